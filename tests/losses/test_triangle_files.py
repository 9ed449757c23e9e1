from datetime import date

import numpy as np
import pandas as pd
import pytest
from loss_books import RAA, files, triangle

from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles import load_triangles

WIDE = pd.DataFrame(triangle(RAA), pd.Index(range(1981, 1991), name="origin"), range(1, 11))
LONG = WIDE.stack().dropna().rename_axis(["origin", "lag"]).rename("amount").reset_index()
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
        (LONG.assign(lag=LONG.lag * 3), LONG_KEYS, "whole number of years"),
        (pd.concat([LONG, LONG[:1]]), LONG_KEYS, "more rows than others"),
        (LONG, {}, "not a wide triangle"),
        (FORMS["increments"][0], LONG_KEYS, "not cumulative"),
        (LONG, LONG_KEYS | {"where": {"lag": 99}}, "no row left"),
        (LONG.assign(origin=LONG.origin.mask(LONG.index == 3)), LONG_KEYS, "line 5 is blank"),
        (LONG.assign(origin=[f"2020Q{n % 4 + 1}" for n in LONG.origin]), LONG_KEYS, "not yearly"),
        (WIDE.assign(**{"2007": 1}).reset_index(), {}, "2007"),
    ],
)
def test_a_file_that_is_not_a_yearly_triangle_is_refused(frame, keys, message, tmp_path):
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
