"""Prices through time, on simulated books with no noise: every right value is known exactly."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import workbench as wb
from workbench.data.renewals import renewals_of
from workbench.study.time_assumptions import assumed_of_time
from workbench.tariff.renewal.dates import cover_dates

COLUMNS = {"exposure": "years", "loss": "cost", "period": "when", "premium": "premium"}
DATED = {"start": "from", "end": "to", "id": "firm", "loss": "cost", "premium": "premium"}
STATED = {"effective_date": "2025-07-01", "term_months": 12, "months_in_force": 12}
OBSERVED = {"observed_until": "2024-12-31"}
SIZES = np.tile([0.5, 0.9, 1.1, 1.5], 2)  # of a loss, about its mean


def cost(kind, time, growth=0.08):
    """Of one year's cover, about this time. It is 1,000 for kind A in the middle of 2023."""
    return np.where(kind == "B", 2000, 1000) * (1 + growth) ** (np.asarray(time) - 2023.5)


def undated(months=12, until=2024, growth=0.08):
    """From 2020, with kind B going from a fifth of the book to four fifths."""
    parts = []
    for start in np.arange(2020 * 12, round(until * 12), months):
        year, month = divmod(start, 12)
        label = {12: year, 3: f"{year}Q{month // 3 + 1}", 1: f"{year}-{month + 1:02}"}[months]
        kind = np.repeat(np.where(np.arange(5) <= min(year - 2020, 3), "B", "A"), len(SIZES))
        rate = cost(kind, (start + months / 2) / 12, growth) * np.tile(SIZES, 5)
        columns = {"firm": np.arange(40), "kind": kind, "cost": rate * months / 12}
        parts.append(pd.DataFrame({"when": label, "years": months / 12, **columns}))
    return pd.concat(parts, ignore_index=True).assign(premium=lambda rows: 2000 * rows["years"])


def dated(months=range(1, 13), term=12):
    """Terms from these months of 2021 to 2024, whose premiums rose by 20% from 2024."""
    starts = [pd.Timestamp(year, month, 15) for year in range(2021, 2025) for month in months]
    rows = pd.DataFrame({"from": starts}).merge(pd.DataFrame({"size": SIZES}), how="cross")
    rows["to"] = rows["from"] + pd.DateOffset(months=term) - pd.Timedelta(days=1)
    rows["kind"], rows["firm"] = np.where(rows.index % 8 < 4, "A", "B"), rows.index
    rows["cost"] = cost(rows["kind"], 2023.5) * rows["size"] * term / 12
    rows["premium"] = cost(rows["kind"], 2023.5) * np.where(rows["from"] >= "2024", 1.2, 1)
    return rows


@pytest.fixture
def opened(tmp_path):
    def open_study(book, data=None, **keys):
        document = {
            "data": {"policies": "policies"} | (data or {}),
            "columns": DATED if "from" in book else COLUMNS,
            "factors": ["kind"],
            "selection": {"search": "none", "fuse": "none"},
            "models": {"compare": ["glm"], "power": 1.5},
            "validation": {"folds": 2, "replicates": 100},
            "large_claims": {"threshold": "none"},
        }
        (tmp_path / "book.yaml").write_text(json.dumps(document | keys), encoding="utf-8")
        return wb.Study.open(tmp_path / "book.yaml", tables={"policies": book})

    return open_study


def premiums(study):
    risks = pd.DataFrame({"kind": ["A", "B"], "years": 1.0})
    return study.tariff.quote(risks)["pure_premium"].to_numpy()


def true_cost(time):
    return cost(np.array(["A", "B"]), time)


def mean_accident(study):
    portfolio, settings = study.portfolio, study.settings.tariff
    renewals = renewals_of(portfolio, settings.term_months)
    return cover_dates(renewals, settings).mean_accident


def assumed(study):
    return {each.kind: each for each in assumed_of_time(study)}


def test_the_published_trend_period(opened):
    # Werner and Modlin: accident year 2023, to annual policies written for a year from July 2025.
    study = opened(undated(), indexation={"claims": 0.08}, tariff=STATED)
    assert study.tariff.trend.years == 3.0
    assert study.tariff.trend.described == "+8.00% a year, from July 2023 to July 2026"
    assert premiums(study) == approx(true_cost(2026.5))


@pytest.mark.parametrize(
    ("months", "length", "indexation"),
    [
        (3, "quarter", {"claims": 0.08}),
        (1, "month", {"claims": {year: 1.08 ** (year - 2000) for year in range(2020, 2024)}}),
        (3, "quarter", {"trend": "fitted"}),
        (1, None, {"trend": "fitted"}),
    ],
)
def test_the_length_of_a_period_changes_no_price(opened, months, length, indexation):
    study = opened(undated(months), {"period_length": length}, indexation=indexation)
    assert premiums(study) == approx(true_cost(2024.5), rel=1e-5)
    assert study.pricing.impact.exposure == approx(40)


def test_listed_quarters_may_be_indexed_by_their_numbers(opened):
    book = undated(3)
    index = {place + 1: 1.08 ** (place / 4) for place in range(16)}
    listed = {"periods": book["when"].unique().tolist()}
    study = opened(book, listed, indexation={"claims": index}, tariff={"trend": {"to": 17}})
    assert premiums(study) == approx(true_cost(2024.125))


def test_a_given_trend_indexes_the_past(opened):
    book = undated()
    study = opened(book, tariff={"trend": 0.08})
    assert premiums(study) == approx(true_cost(2024.5))
    # Years of trend are still counted from the middle of the experience.
    assert premiums(study.with_settings({"tariff.trend": {"annual": 0.08, "years": 1}})) == approx(
        true_cost(2023)
    )
    raw = study.with_settings(
        {"indexation.claims": 0, "tariff.trend": {"annual": 0.08, "years": 1}}
    )
    assert premiums(raw) == approx(1.08 * book.groupby("kind")["cost"].mean().to_numpy())
    other = study.with_settings({"tariff.trend": 0.02})
    assert other.fingerprint(ignoring=["tariff"]) != study.fingerprint(ignoring=["tariff"])


def test_a_given_trend_is_that_of_the_rate_with_indexed_exposure_or_counts(opened):
    study = opened(undated(), indexation={"exposure": 0.03}, tariff={"trend": 0.08})
    rows = study.rows.assign(rate=lambda rows: rows["_loss"] / rows["_exposure"])
    assert rows.groupby("kind", observed=True)["rate"].mean().to_numpy() == approx(
        true_cost(2023.5)
    )
    columns = {"exposure": "years", "claim_count": "cost", "period": "when"}
    counts = opened(undated().round(), columns=columns, tariff={"trend": 0.08}).rows
    means = counts.groupby("kind", observed=True)["_count"].mean().to_numpy()
    assert means == approx(true_cost(2023.5), rel=1e-3)


@pytest.mark.parametrize(
    ("book", "data", "tariff", "expected"),
    [
        (undated(), {}, {}, 2024.5),
        (undated(), {}, {"effective_date": "2025-01-01"}, 2025.5),
        (undated(), {}, {"effective_date": "2025-04-01"}, 2026.25),
        (undated(), {}, {"months_in_force": 12}, 2025),
        (undated(), {}, {"term_months": 6}, 2024.75),
        (undated(), {"observed_until": "2023-09-30"}, {}, 2024.5),
        (undated(1, 2023.25), {}, {}, 2023.75),
        (undated(1), {}, {"term_months": 12}, 2025),
        (dated(), OBSERVED, {}, 2026),
        (dated(), {}, {}, 2025.96),
        (dated(term=6), OBSERVED, {}, 2025.75),
        (dated([1]), OBSERVED, {}, 2025.54),
        (dated([10]), {}, {}, 2026.29),
        (dated([1]), OBSERVED, STATED, 2026.5),
    ],
)
def test_the_mean_accident_date(opened, book, data, tariff, expected):
    assert mean_accident(opened(book, data, tariff=tariff)) == approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tariff": {"effective_date": "2015-01-01"}}, "periods run from 2020 to 2023"),
        ({"tariff": {"effective_date": 2025}}, "give a day"),
        ({"tariff": STATED, "columns": COLUMNS | {"period": None}}, r"needs `columns\.period`"),
        ({"tariff": STATED, "columns": COLUMNS | {"period": "firm"}}, r"data\.periods_start"),
    ],
)
def test_an_effective_date_that_cannot_be_placed_is_refused(opened, keys, message):
    with pytest.raises(wb.InputError, match=message):
        opened(undated(), **keys).check()


@pytest.mark.parametrize("split", [False, True])
def test_the_indicated_change_is_that_of_the_quotes_on_the_policies_in_force(opened, split):
    book = dated()
    terms = {"fixed_expense": 100, "commission": 0.2}
    study = opened(book, OBSERVED | {"split_years": split}, tariff={"commercial": terms})
    live = book[book["from"] >= "2024"]
    quoted, found = study.tariff.quote(live), study.pricing.summary()
    assert found["current_premium"] == approx(live["premium"].sum())
    assert found["commercial_premium"] == approx(quoted["commercial_premium"].sum())
    change = quoted["commercial_premium"].sum() / live["premium"].sum() - 1
    assert found["indicated_rate_change"] == approx(change)


def test_open_ended_cover_is_renewed_for_a_year_however_long_it_has_run(opened):
    book = dated().assign(to="9999-12-31")
    renewals = renewals_of(opened(book, OBSERVED | {"split_years": True}).portfolio)
    assert (len(renewals.rows), renewals.times_a_year, renewals.terms.months) == (len(book), 1, 12)
    assert renewals.rows["_exposure"].to_numpy() == approx(1, abs=0.02)


def test_a_part_earned_year_is_renewed_whole(opened):
    book = undated()
    book.loc[book["when"] == 2023, ["years", "cost", "premium"]] *= 0.75
    renewals = renewals_of(opened(book, {"observed_until": "2023-09-30"}).portfolio)
    assert renewals.rows[["_exposure", "_premium"]].sum().tolist() == approx([40, 80_000])


@pytest.mark.parametrize("exposure", ["years", "payroll", "dates"])
def test_monthly_rows_pay_one_fixed_expense_and_one_minimum_a_year(opened, exposure, tmp_path):
    book = undated(1, 2022, growth=0).assign(payroll=lambda rows: 100.0 + rows["firm"])
    columns = COLUMNS | {"exposure": exposure}
    if exposure == "dates":
        first = pd.to_datetime(book.pop("when"))
        book["from"], book["to"], columns = first, first + pd.offsets.MonthEnd(), DATED
    study = opened(book, columns=columns, tariff={"commercial": {"fixed_expense": 120}})
    impact = study.pricing.impact
    assert impact.charged - impact.experience == approx(40 * 120)
    (term,) = study.pricing.assumptions
    assert term.effect == approx(11 * 40 * 120 / impact.charged)
    study.tariff.save(tmp_path / "tariff.json")
    quotes = wb.Tariff.load(tmp_path / "tariff.json").quote(book.tail(12 * 40))
    assert (quotes["commercial_premium"] - quotes["experience_premium"]).sum() == approx(40 * 120)
    whole = study.tariff.quote(pd.DataFrame({"kind": ["A"], "years": 1, "payroll": 1200}))
    assert (whole["commercial_premium"] - whole["experience_premium"]).item() == approx(120)
    floored = study.with_settings({"tariff.commercial.minimum_premium": 1e6})
    assert floored.pricing.impact.charged == approx(40 * 1e6)
    monthly = study.with_settings({"tariff.term_months": 1}).pricing.impact
    assert monthly.charged - monthly.experience == approx(12 * 40 * 120)


def test_policies_labelled_by_the_month_of_their_start_are_whole_terms(opened):
    book = undated(1).assign(years=1.0, firm=lambda rows: rows.index)
    renewals = renewals_of(opened(book, columns=COLUMNS | {"id": "firm"}).portfolio)
    assert (len(renewals.rows), renewals.times_a_year) == (12 * 40, 1)
    assert not renewals.terms.in_parts


@pytest.mark.parametrize(
    "step",
    [
        {"average_out": "kind"},
        {"drop": "kind"},
        {"bound": "kind", "min": 0.8, "max": 1.25},
        {"merge": "kind", "levels": ["A", "B"]},
    ],
)
def test_a_step_keeps_the_total_of_the_book_to_be_renewed(opened, step):
    book = undated()
    study = opened(book, indexation={"claims": 0.08}, tariff={"steps": [step]})
    last = book[book["when"] == 2023]
    assert study.tariff.quote(last)["pure_premium"].sum() == approx(1.08 * last["cost"].sum())
    assert study.pricing.steps[0].net == approx(0, abs=1e-9)


def test_a_quote_notes_that_its_period_skips_known_experience(tariff):
    risks = pd.DataFrame([tariff.typical_risk()] * 3).assign(year=[2023, 2024, 2023])
    notes = tariff.quote(risks.assign(client=["K0001", "K0001", "new"]))["quote_note"]
    assert notes.str.contains("leaves out known experience").tolist() == [True, False, False]


def test_the_count_of_the_risk_model_is_a_years(opened):
    columns = COLUMNS | {"claim_count": "claims"}
    book = undated(3, 2023.5, growth=0).assign(claims=1)
    for length in ("quarter", "year"):
        study = opened(book, {"period_length": length}, columns=columns)
        assert study.reserving.risk.count.mean == approx(4 * 40)


def test_no_inflation_is_sized_by_the_trend_in_the_data(opened):
    book = undated()
    found = assumed(opened(book))
    right = (book["cost"] * 1.08 ** (2024 - book["when"])).sum() / book["cost"].sum() - 1
    assert set(found) == {"no_inflation"}
    assert found["no_inflation"].effect == approx(right, rel=1e-4)
    by_period = assumed(opened(book, factors=["kind", "when"]))
    assert by_period["no_inflation"].effect == approx(0.08, rel=1e-4)
    assert set(assumed(opened(book, columns=COLUMNS | {"period": None}))) == {"no_periods"}


def test_a_trend_beyond_the_index_and_the_dates_are_assumptions(opened):
    found = assumed(opened(undated(growth=0.25), indexation={"claims": 0.05}))
    assert set(found) == {"unpriced_trend", "effective_date", "renewal_dates"}
    assert "+19.0% a year" in found["unpriced_trend"].evidence
    assert found["renewal_dates"].effect == approx(1.05**0.5 - 1)
    assert not assumed(
        opened(undated(), indexation={"claims": 0.08}, tariff={"trend": {"to": 2025}})
    )


def test_a_book_that_renews_on_one_day_contradicts_even_writing(opened):
    tariff = STATED | {"effective_date": "2025-01-01", "trend": 0.08}
    found = assumed(opened(dated([1]), OBSERVED, tariff=tariff))["renewal_dates"]
    assert found.effect == approx(1.08 ** (0.04 - 0.5) - 1, abs=1e-3)
    assert "renewal_dates" not in assumed(opened(dated(), OBSERVED, tariff=tariff))


def test_undated_premiums_that_rose_may_not_be_those_in_force(opened):
    book = undated()
    book.loc[book["when"] == 2023, "premium"] *= 1.21
    assert assumed(opened(book))["premium_in_force"].effect == approx(1 / 1.1 - 1)
