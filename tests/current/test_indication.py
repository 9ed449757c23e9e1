"""The indication, against published values, chainladder, and the study's own quotes."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from current_books import open_book, policies, with_tables
from pytest import approx

import workbench as wb
from workbench.study.indication.exhibit import Difference
from workbench.study.indication.sensitivity import Varied, sensitivities_of
from workbench.tariff.current.rate_level import on_level_factors
from workbench.views import current

# Werner and Modlin, Basic Ratemaking, chapter 5.
CHANGES = {date(2010, 7, 1): 0.05, date(2011, 1, 1): 0.10, date(2012, 4, 1): -0.01}
PUBLISHED = {12: [1.136348, 1.043056, 0.992792], 6: [1.129333, 1.013023, 0.994975]}
TERMS = {"fixed_expense": 12, "variable_expense": 0.15, "commission": 0.1, "profit": 0.05}


@pytest.mark.parametrize("months", PUBLISHED)
def test_a_study_gives_the_published_on_level_factors(months, tmp_path):
    risks = policies().assign(year=policies()["year"] - 11)
    changes = {"current.rate_changes": CHANGES, "tariff.term_months": months}
    study = open_book(tmp_path, changes, risks)
    assert study.indication.years["on_level"].tolist() == approx(PUBLISHED[months], abs=5e-7)
    assert "premium_is_earned" in set(study.assumptions()["kind"])


@pytest.mark.parametrize("months", [12, 6])
def test_the_parallelogram_agrees_with_chainladder(months):
    with warnings.catch_warnings(action="ignore"):
        import chainladder as cl

        random = np.random.default_rng(months)
        days = (
            pd.date_range("2015-01-01", "2019-12-01", freq="MS")
            .to_series()
            .sample(6, random_state=1)
        )
        history = pd.DataFrame(
            {"day": days.sort_values().array, "change": random.normal(0.03, 0.06, 6)}
        )
        years = pd.DataFrame({"year": range(2015, 2020), "premium": 1.0})
        triangle = cl.Triangle(years, origin="year", columns="premium", cumulative=True)
        oracle = cl.ParallelogramOLF(history, "change", "day", policy_length=months).fit(triangle)
    changes = dict(zip(history["day"].dt.date, history["change"], strict=True))
    starts = np.arange(2015.0, 2020)
    ours = on_level_factors(changes, starts, starts + 1, months / 12)
    assert ours == approx(oracle.olf_.values.ravel(), abs=1e-6)


def test_the_published_indication_and_trend_period(tmp_path):
    risks = policies().assign(year=2023, premium=100.0)
    risks["loss"] *= 0.65 / 1.04**3 * risks["premium"].sum() / risks["loss"].sum()
    tariff = {
        "effective_date": "2025-07-01",
        "trend": 0.04,
        "commercial": {"fixed_expense": 6.5, "variable_expense": 0.25, "profit": 0.1},
    }
    study = open_book(tmp_path, {"tariff": tariff}, risks)
    found = study.indication
    assert found.years["trend"].tolist() == approx([1.04**3])
    assert (found.loaded_ratio, found.fixed_ratio, found.change) == approx((0.65, 0.065, 0.10))
    assert study.results()["tariff"]["indicated_rate_change"] == approx(0.10)
    assert "indicates +10.0%, as quoting" in repr(current.indicated_change(study))


def dated(risks):
    """Annual policies that start on any day, charged by the changes that were then in force."""
    start = pd.to_datetime((risks["year"] - 11).astype(str)) + pd.to_timedelta(
        risks.index % 365, "D"
    )
    level = np.prod(
        [np.where(start.dt.date >= day, 1 + c, 1) for day, c in CHANGES.items()], axis=0
    )
    end = start + pd.DateOffset(years=1, days=-1)
    return risks.assign(start=start, end=end, premium=risks["premium"] * level / 1.14345)


@pytest.mark.slow
def test_rerating_and_the_history_and_like_risks_agree_where_each_is_exact(tmp_path):
    columns = {"columns.period": None, "columns.start": "start", "columns.end": "end"}
    by_history = open_book(tmp_path, columns | {"current.rate_changes": CHANGES}, dated(policies()))
    by_history = by_history.indication.years["current_premium"]
    by_rerating = with_tables(tmp_path, changes=columns, risks=dated(policies()))
    assert by_history.tolist() == approx(
        by_rerating.indication.years["current_premium"].tolist(), rel=1e-4
    )

    risks = policies()
    risks = risks[(risks["year"] > 2021) | (risks["fuel"] == "Petrol")]  # the mix shifts too
    risks["premium"] = 100 * risks["years"] * np.where(risks["fuel"] == "Diesel", 2, 1)
    risks["premium"] *= 1.1 ** (risks["year"] - 2023)
    assert open_book(tmp_path, risks=risks).indication.years["on_level"].tolist() == approx(
        [1.21, 1.1, 1]
    )


def test_the_exhibit_reconciles_to_the_quotes(small_study):
    found, rows = small_study.indication, small_study.portfolio.rows
    years = found.years
    premium = years[["premium", "on_level", "exposure_trend"]].prod(axis=1)
    losses = years[["booked", "development", "trend", "large_claims"]].prod(axis=1)
    assert (losses / premium).tolist() == approx(years["loss_ratio"].tolist())
    assert years["premium"].sum() == approx(rows["_premium"].sum())
    quoted = small_study.results()["tariff"]["indicated_rate_change"]
    assert found.reconciliation[Difference.IN_FORCE] == approx(quoted)
    # Only the judgements, which are balanced on another book, part the tables from the losses.
    unjudged = small_study.with_settings({"tariff.steps": []}).indication
    assert unjudged.reconciliation[Difference.TABLES] == approx(found.change)


@pytest.fixture(scope="module")
def perils(tmp_path_factory, _scratch_cache):
    random, risks = np.random.default_rng(2), policies().rename_axis("id").reset_index()
    claims = risks.loc[risks.index.repeat(risks["claims"]), ["id"]]
    claims["peril"] = random.choice(["glass", "injury"], len(claims))
    claims["loss"] = random.lognormal(5, np.where(claims["peril"] == "glass", 0.2, 1.5))
    changes = {
        "data.claims": "claims.csv",
        "columns.id": "id",
        "columns.peril": "peril",
        "large_claims": {"threshold": 1000, "excess": "flat"},
        "development.unreported": {2023: 1.2},
        "tariff": {"trend": 0.05, "commercial": TERMS, "loadings": {"other": {"Handling": 1.1}}},
    }
    folder = tmp_path_factory.mktemp("perils")
    return open_book(folder, changes, risks.drop(columns="loss"), claims=claims), risks, claims


def test_each_peril_bears_its_own_claims(perils):
    study, risks, claims = perils
    year = claims["id"].map(risks["year"])
    trended = claims["loss"] * 1.05 ** (2024 - year) * np.where(year == 2023, 1.2, 1)
    found = study.indication
    assert found.perils.sum().to_dict() == approx(trended.groupby(claims["peril"]).sum().to_dict())
    assert found.reconciliation[Difference.TABLES] == approx(found.change)
    assert "injury" in repr(current.loss_ratios(study))


@pytest.mark.parametrize(
    ("varied", "value", "changes"),
    [
        (Varied.TREND, 0.07, {"tariff.trend": 0.07}),
        (Varied.DEVELOPMENT, 0.25, {"development.unreported": {2023: 1.25}}),
        (Varied.THRESHOLD, 500, {"large_claims.threshold": 500}),
        (Varied.PARETO, 1000, {"large_claims.excess": "pareto"}),
    ],
)
@pytest.mark.slow
def test_a_sensitivity_is_what_the_study_gives_when_run_so(perils, varied, value, changes):
    study = perils[0]
    cases = (each for each in sensitivities_of(study) if each.varied is varied)
    (case,) = (each for each in cases if each.value == approx(value))
    rerun = study.with_settings(changes).pricing.impact.dislocation.indicated_change
    assert case.indicated_change == approx(rerun, abs=0.002)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"current.rate_changes": {2022: 0.05}}, "2022 is not a day"),
        ({"current.rate_changes": {"2022-01-01": 5}}, "less than 1"),
        ({"current.rate_changes": CHANGES, "columns.period": None}, "the rows have none"),
        ({"current.rate_changes": CHANGES, "columns.premium": None}, "needs the premium"),
    ],
)
def test_a_history_that_cannot_be_used_is_refused(changes, message, tmp_path):
    with pytest.raises(wb.InputError, match=message):
        open_book(tmp_path, changes).check()
