from datetime import date

import numpy as np
import pandas as pd
import pytest
from loss_books import RAA, files, triangle

from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.losses.reserves import project
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles import load_triangles

WIDE = pd.DataFrame(triangle(RAA), pd.Index(range(1981, 1991), name="origin"), range(1, 11))
LONG = WIDE.stack().dropna().rename_axis(["origin", "lag"]).rename("amount").reset_index()
YEAR = (LONG.origin + LONG.lag - 1).astype(str)
BY_DATE = LONG.assign(day=YEAR + "-12-31").pivot(index="origin", columns="day", values="amount")
QUARTERLY = pd.concat(
    LONG.assign(lag=4 * LONG.lag - back, day=YEAR + day, amount=LONG.amount * (1 - back / 20))
    for back, day in enumerate(["-12-31", "-09-30", "-06-30", "-03-31"])
)
LONG_KEYS = {"development": "lag", "paid": "amount"}
MOVES = pd.DataFrame(
    [
        ("a", "2020-03-01", "2020-05-01", 10, 40),
        ("a", "2020-03-01", "2021-09-01", 30, 10),
        ("b", "2020-11-01", "2021-02-01", 5, 20),
        ("c", "2022-02-01", "2022-12-20", 0, 7),
    ],
    columns=["claim", "accident_date", "date", "paid", "incurred"],
)


def read(frame, folder, valuation=None, **keys):
    frame.to_csv(folder / "t.csv", index=False)
    settings = Reserving(triangle={"file": "t.csv", **keys}, valuation=valuation)
    return load_triangles(settings, Files(folder, folder))


def from_moves(frame, valuation=None):
    keys = {"file": "m.csv", "claim": "claim", "paid": "paid", "incurred": "incurred"}
    return load_triangles(Reserving(transactions=keys, valuation=valuation), files(m=frame))


FORMS = {
    "lags from 1": (LONG, LONG_KEYS),
    "lags from 0": (LONG.assign(lag=LONG.lag - 1), LONG_KEYS),
    "months": (LONG.assign(lag=LONG.lag * 12), LONG_KEYS),
    "calendar years": (LONG.assign(lag=LONG.origin + LONG.lag - 1), LONG_KEYS),
    "dates": (LONG.assign(lag=(LONG.origin + LONG.lag - 1).astype(str) + "-12-31"), LONG_KEYS),
    "shuffled": (LONG.sample(frac=1, random_state=1), LONG_KEYS),
    "two segments": (pd.concat([LONG, LONG]).assign(amount=lambda t: t.amount / 2), LONG_KEYS),
    "one company": (
        pd.concat([LONG.assign(firm=7), LONG.assign(firm=8, amount=1)]),
        LONG_KEYS | {"where": {"firm": 7}},
    ),
    "increments": (
        LONG.assign(amount=LONG.groupby("origin").amount.diff().fillna(LONG.amount)),
        LONG_KEYS | {"cumulative": False},
    ),
    "wide": (WIDE.reset_index(), {}),
    "wide in months": (WIDE.rename(columns=lambda lag: f"{12 * lag}m").reset_index(), {}),
    "wide with a prefix": (WIDE.add_prefix("Dev ").reset_index(), {}),
    "wide, padded with zeros": (WIDE.fillna(0).reset_index(), {}),
    "wide, padded with its last amounts": (WIDE.ffill(axis=1).reset_index(), {}),
    "wide increments, padded with zeros": (
        WIDE.diff(axis=1).fillna(WIDE).fillna(0).reset_index(),
        {"cumulative": False},
    ),
    "year and month": (LONG.assign(lag=YEAR + "12"), LONG_KEYS),
    "dates in figures": (LONG.assign(lag=YEAR + "1231"), LONG_KEYS),
    "last working days": (LONG.assign(lag="29/12/" + YEAR), LONG_KEYS),
    "named months": (LONG.assign(lag="Dec-" + YEAR.str[2:]), LONG_KEYS),
    "first days after": (
        LONG.assign(lag=(LONG.origin + LONG.lag).astype(str) + "-01-01"),
        LONG_KEYS,
    ),
    "origins as dates": (LONG.assign(origin=LONG.origin.astype(str) + "-01-01"), LONG_KEYS),
    "origins as last days": (LONG.assign(origin=LONG.origin.astype(str) + "-12-31"), LONG_KEYS),
    "dates as headers": (BY_DATE.reset_index(), {}),
    "dates as headers, padded": (BY_DATE.fillna(0).reset_index(), {}),
    "years as headers": (BY_DATE.rename(columns=lambda day: day[:4]).reset_index(), {}),
    "quarterly, by date": (QUARTERLY.assign(lag=QUARTERLY.day), LONG_KEYS),
    "quarterly, in months": (QUARTERLY.assign(lag=QUARTERLY.lag * 3), LONG_KEYS),
    "quarterly lags": (QUARTERLY, LONG_KEYS),
    "quarterly origins, yearly evaluations": (
        pd.concat(
            LONG.assign(origin=LONG.origin.astype(str) + f"Q{n}", lag=YEAR, amount=LONG.amount / 4)
            for n in range(1, 5)
        ),
        LONG_KEYS,
    ),
    "wide, with other columns": (WIDE.assign(premium=5, note="x").reset_index(), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_triangle(form, tmp_path):
    frame, keys = FORMS[form]
    found = read(frame, tmp_path, **keys)
    np.testing.assert_array_equal(found.amounts["paid"], triangle(RAA))
    assert list(found.years) == list(range(1981, 1991))


def test_the_valuation_cuts_later_cells_and_a_repeated_premium_counts_once(tmp_path):
    found = read(LONG.assign(earned=9), tmp_path, 1982, premium="earned", **LONG_KEYS)
    np.testing.assert_array_equal(found.amounts["paid"], triangle([[5012, 8269], [106]]))
    assert list(found.premium) == [9, 9]


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (LONG.assign(lag=LONG.lag * 3), LONG_KEYS, "do not end on one diagonal"),
        (pd.concat([LONG, LONG[:1]]), LONG_KEYS, "more rows than others"),
        (LONG, {}, "not a wide triangle"),
        (FORMS["increments"][0], LONG_KEYS, "not cumulative"),
        (LONG, LONG_KEYS | {"where": {"lag": 99}}, "no row left"),
        (LONG.assign(origin=LONG.origin.mask(LONG.index == 3)), LONG_KEYS, "line 5 is blank"),
        (LONG.assign(lag=LONG.origin - 1), LONG_KEYS, "evaluated before it begins"),
        (LONG.assign(origin="soon"), LONG_KEYS, "'soon' is not a year, quarter, month or date"),
        (WIDE.assign(**{"2007": 1}).reset_index(), {}, "2007"),
    ],
)
def test_a_file_that_is_not_a_triangle_is_refused(frame, keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(frame, tmp_path, **keys)


def test_movements_accumulate_and_a_quiet_year_is_zero():
    found = from_moves(MOVES)
    np.testing.assert_array_equal(found.amounts["paid"], triangle([[10, 45, 45], [0, 0], [0]]))
    np.testing.assert_array_equal(found.amounts["incurred"], triangle([[40, 70, 70], [0, 0], [7]]))
    np.testing.assert_array_equal(found.claim_counts, triangle([[1, 2, 2], [0, 0], [1]]))
    np.testing.assert_array_equal(found.cohorts["incurred"][0, :2], [[40, 50, 50], [0, 20, 20]])
    assert found.elapsed == 1


def test_years_serve_as_dates():
    years = MOVES.assign(**{c: MOVES[c].str[:4].astype(int) for c in ("accident_date", "date")})
    np.testing.assert_array_equal(
        from_moves(years).amounts["paid"], from_moves(MOVES).amounts["paid"]
    )


def test_ages_run_from_a_valuation_in_mid_year():
    found = from_moves(MOVES, date(2021, 6, 30))
    np.testing.assert_array_equal(found.amounts["incurred"], [[40, 60]])


def test_a_movement_before_its_accident_is_refused():
    with pytest.raises(InputError, match="before its accident year 2022"):
        from_moves(MOVES.assign(date="2021-12-31"))


def known(age):
    """The share paid at this age, in months, of an origin of a year whose claims take 18 months."""
    lags = age - (np.arange(1200) + 0.5) / 100
    return np.where(lags > 0, 1 - np.exp(-lags / 18), 0).mean()


def run_off(ages_of):
    """Ten years that each cost 1,000 in the end, at the ages that each has been evaluated."""
    cells = [(year, age, 1000 * known(age)) for year in range(2014, 2024) for age in ages_of(year)]
    return pd.DataFrame(cells, columns=["origin", "lag", "amount"])


def ultimates(triangles):
    return project(triangles, "paid", Reserving()).years["ultimate"].to_numpy()


JUNE = run_off(lambda year: range(6, 12 * (2023 - year) + 7, 12))
SHORT = run_off(lambda year: [*range(12, 12 * (2023 - year) + 1, 12), 12 * (2023 - year) + 6])


@pytest.mark.parametrize("frame", [JUNE, SHORT], ids=["every June", "a short last diagonal"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_valuation_in_june_finds_the_true_ultimates(frame, dated, tmp_path):
    if not dated:
        frame = frame.assign(lag=-(-frame.lag // 12))
    found = read(frame, tmp_path, None if dated else "2023-06-30", **LONG_KEYS)
    assert (found.elapsed, found.pace is None) == (0.5, dated)
    np.testing.assert_allclose(ultimates(found), 1000, rtol=0.01)


def test_increments_from_before_the_records_are_estimated_and_not_taken_as_zeros(tmp_path):
    whole = run_off(lambda year: range(12, 12 * (2024 - year) + 1, 12))
    steps = whole.assign(amount=whole.groupby("origin").amount.diff().fillna(whole.amount))
    found = read(
        steps[steps.origin + steps.lag / 12 > 2018], tmp_path, cumulative=False, **LONG_KEYS
    )
    assert found.estimated == 4
    np.testing.assert_allclose(ultimates(found), 1000 * known(120))


@pytest.mark.parametrize(("grain", "unit"), [(3, 1), (3, 3), (1, 1)])
def test_origins_may_be_quarters_or_months(grain, unit, tmp_path):
    names = pd.period_range("2020-01", periods=10, freq="Q" if grain == 3 else "M").astype(str)
    frame = LONG.assign(origin=names[LONG.origin - 1981], lag=LONG.lag * unit)
    found = read(frame, tmp_path, **LONG_KEYS)
    np.testing.assert_array_equal(found.amounts["paid"], triangle(RAA))
    assert (found.grain, list(found.years)) == (grain, list(names))


def test_a_short_diagonal_shows_what_no_curve_through_year_ends_could(tmp_path):
    """Of each claim, 60% is paid at once and the rest just a year later."""
    amount = 600 * np.clip(SHORT.lag / 12, 0, 1) + 400 * np.clip(SHORT.lag / 12 - 1, 0, 1)
    found = read(SHORT.assign(amount=amount), tmp_path, **LONG_KEYS)
    np.testing.assert_allclose(ultimates(found), 1000, rtol=0.001)


def test_the_youngest_origin_leans_on_the_earlier_ones_unless_the_volume_has_jumped(tmp_path):
    amount = 1000 * (1 - np.exp(-((SHORT.lag / 22) ** 1.4)))  # no curve of ours has this shape
    steady = ultimates(read(SHORT.assign(amount=amount), tmp_path, **LONG_KEYS))
    assert steady.sum() == pytest.approx(10_000, rel=0.02)
    tripled = SHORT.assign(amount=SHORT.amount * np.where(SHORT.origin == 2023, 3, 1))
    assert ultimates(read(tripled, tmp_path, **LONG_KEYS))[-1] == pytest.approx(3000, rel=0.05)
