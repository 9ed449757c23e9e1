"""Development against the true cost of simulated claims, which is known one by one."""

import json

import numpy as np
import pandas as pd
import pytest

from workbench import Study
from workbench.analysis.development import development_by_year

DATED = {"id": "id", "start": "start", "end": "end", "claim_date": "accident_date"}
MOVES = {
    "transactions": {"file": "m.csv", "claim": "claim", "paid": "paid", "incurred": "incurred"}
}


def simulate(day, growth=0.2):
    """Yearly policies from 2018. A claim is booked at 70% and paid 20% until it is closed."""
    rng, day = np.random.default_rng(3), pd.Timestamp(day)

    def days(count):
        return pd.to_timedelta(np.floor(count), unit="D")

    times = np.concatenate([n + rng.random(int(150 * (1 + growth) ** n)) for n in range(7)])
    start = pd.Timestamp("2018-01-01") + days(times * 365.25)
    policies = pd.DataFrame({"start": start, "end": start + days(364), "year": start.year})
    policies = policies[policies["start"] <= day].rename_axis("id").reset_index()
    policies["line"] = np.where(policies["id"] % 3, "main", "other")
    claims = policies.loc[policies.index.repeat(12), ["id", "start", "year"]].reset_index(drop=True)
    claims["accident_date"] = claims.pop("start") + days(rng.random(len(claims)) * 365)
    claims["cost"], claims["claim"] = rng.gamma(20, 50, len(claims)), claims.index
    claims["seen"] = claims["accident_date"] + days(rng.exponential(40, len(claims)))
    claims["shut"] = claims["seen"] + days(rng.exponential(300, len(claims)))
    every = claims[claims["accident_date"] <= day]
    seen = every[every["seen"] <= day]
    shut, cost = seen["shut"] <= day, seen["cost"]
    moves = pd.concat(
        [
            seen.assign(date=seen["seen"], paid=0.2 * cost, incurred=0.7 * cost),
            seen.assign(date=seen["shut"], paid=0.8 * cost, incurred=0.3 * cost)[shut],
        ]
    )
    booked = seen.assign(paid=cost * np.where(shut, 1, 0.2), incurred=cost * np.where(shut, 1, 0.7))
    return {"p.csv": policies, "c.csv": booked, "m.csv": moves}, every


@pytest.fixture(scope="module")
def december():
    return simulate("2024-12-31")


@pytest.fixture(scope="module")
def september():
    return simulate("2024-09-30")


@pytest.fixture
def opened(tmp_path):
    def open_study(tables, changes, columns=DATED):
        document = {
            "data": {"policies": "p.csv", "claims": "c.csv"},
            "columns": {"loss": "incurred", **columns},
            "reserving": MOVES,
        }
        (tmp_path / "s.yaml").write_text(json.dumps(document), encoding="utf-8")
        return Study.open(tmp_path / "s.yaml", overrides=changes, tables=tables)

    return open_study


def assert_true_cost(study, claims, period, tolerance=0.04):
    truth = claims["cost"].groupby(period).sum().to_numpy()
    found = development_by_year(study.portfolio)["ultimate"].to_numpy()
    np.testing.assert_allclose(found[-4:], truth[-4:], rtol=tolerance)


def assumed(study):
    return {each.kind: each for each in study.portfolio.assumptions}


def triangle_file(moves, days, by="accident_date"):
    moves = moves.assign(origin=moves[by].dt.year if by == "accident_date" else moves[by])
    known = {day: moves[moves["date"] <= day].groupby("origin")["incurred"].sum() for day in days}
    return pd.concat(known, names=["day"]).reset_index()


FILE = {"triangle": {"file": "t.csv", "development": "day", "incurred": "incurred"}}


@pytest.mark.parametrize("key", ["data.observed_until", "reserving.valuation"])
def test_a_part_year_of_a_growing_book_develops_to_the_part_earned(key, september, opened):
    tables, claims = september
    study = opened(tables, {key: "2024-09-30"})
    assert_true_cost(study, claims, claims["accident_date"].dt.year)
    assert set(assumed(study)) == {"paid_or_incurred"}


@pytest.mark.parametrize("month_day", ["09-30", "12-31"], ids=["each September", "year ends"])
def test_so_it_does_by_a_triangle_file(month_day, september, opened):
    tables, claims = september
    days = [*(f"{year}-{month_day}" for year in range(2018, 2024)), "2024-09-30"]
    tables = tables | {"t.csv": triangle_file(tables["m.csv"], days)}
    study = opened(tables, {"reserving": FILE, "data.observed_until": "2024-09-30"})
    assert_true_cost(study, claims, claims["accident_date"].dt.year)


def test_each_quarter_has_its_own_factor(december, opened):
    tables, claims = december
    study = opened(tables, {"data.observed_until": "2024-12-31", "data.period_length": "quarter"})
    assert_true_cost(study, claims, claims["accident_date"].dt.to_period("Q"))
    late = list(study.portfolio.unreported.values())
    assert (late[-1], late[-4]) == (pytest.approx(1.65, rel=0.05), pytest.approx(1, abs=0.01))


def test_policy_years_develop_by_when_their_cover_was_earned(december, opened):
    tables, claims = december
    study = opened(tables, {"data.observed_until": "2024-12-31", "data.split_years": False})
    assert_true_cost(study, claims, claims["year"])


def test_a_triangle_by_policy_year_is_told_from_one_by_accident_year(december, opened):
    tables, claims = december
    days = [f"{year}-12-31" for year in range(2018, 2025)]
    tables = tables | {"t.csv": triangle_file(tables["m.csv"], days, "year")}
    changes = {"data.observed_until": "2024-12-31", "data.split_years": False, "reserving": FILE}
    assert_true_cost(opened(tables, changes), claims, claims["year"], 0.06)


def test_policy_years_with_no_dates_are_recognized_and_recorded(december, opened):
    tables, _ = december
    study = opened(tables, {}, {"id": "id", "period": "year", "exposure": 1})
    rates = (
        development_by_year(study.portfolio)["ultimate"] / tables["p.csv"].groupby("year").size()
    )
    np.testing.assert_allclose(rates, 12_000, rtol=0.08)
    assert {"policy_periods", "part_period"} <= set(assumed(study))


@pytest.mark.parametrize("kind", ["paid", "incurred"])
@pytest.mark.parametrize("how", ["by the study", "beforehand"])
def test_paid_is_told_from_incurred_under_a_filter(kind, how, december, opened):
    tables, claims = december
    changes = {"data.observed_until": "2024-12-31", "columns.loss": kind}
    if how == "beforehand":
        tables = tables | {n: tables[n][tables[n]["id"] % 3 == 0] for n in ("p.csv", "c.csv")}
    study = opened(tables, changes | {"data.filter": {"line": "other"}})
    claims = claims[claims["id"] % 3 == 0]
    assert_true_cost(study, claims, claims["accident_date"].dt.year, 0.06)
    other = study.with_settings({"development.booked": "paid" if kind != "paid" else "incurred"})
    now, then = (development_by_year(s.portfolio)["ultimate"].sum() for s in (study, other))
    assert assumed(study)["paid_or_incurred"].effect == pytest.approx(then / now - 1)


def test_the_observation_date_bounds_the_triangles(september, opened):
    later = dict(september[0])
    moves = september[0]["m.csv"]
    later["m.csv"] = pd.concat([moves, moves.assign(date=pd.Timestamp("2025-03-01"))])
    study = opened(later, {"data.observed_until": "2024-09-30"})
    assert_true_cost(study, september[1], september[1]["accident_date"].dt.year)
    assert study.portfolio.triangles.elapsed == 0.75


def test_losses_valued_after_the_observation_date_are_not_developed_twice(december, opened):
    tables, claims = december
    claims = claims[claims["accident_date"] <= "2024-06-30"]
    study = opened(tables, {"data.observed_until": "2024-06-30"})
    assert_true_cost(study, claims, claims["accident_date"].dt.year)


def test_immature_years_with_no_triangles_are_recorded_with_their_effect(december, opened):
    tables, claims = december
    study = opened(tables, {"data.observed_until": "2024-12-31", "reserving": {}})
    truth = claims["cost"].sum() / tables["c.csv"]["incurred"].sum() - 1
    assert assumed(study)["no_development"].effect == pytest.approx(truth, rel=0.25)
    final = {"c.csv": claims, "p.csv": tables["p.csv"]}
    changes = {"data.observed_until": "2024-12-31", "reserving": {}, "columns.loss": "cost"}
    assert not assumed(opened(final, changes))


@pytest.mark.parametrize(("source", "kind"), [(MOVES, "part_period"), (FILE, "valuation_date")])
def test_a_part_year_that_nothing_dates_is_guessed_and_recorded(source, kind, september, opened):
    tables, claims = september
    truth = claims.groupby(claims["accident_date"].dt.year)["cost"].sum()
    booked = tables["c.csv"].groupby(tables["c.csv"]["accident_date"].dt.year)["incurred"].sum()
    rows = pd.DataFrame({"units": truth, "incurred": booked}).reset_index(names="year")
    cells = triangle_file(tables["m.csv"], [f"{year}-09-30" for year in truth.index])
    cells["day"] = cells["day"].str[:4].astype(int) - cells["origin"] + 1
    changes = {"data.claims": None, "reserving": source}
    columns = {"period": "year", "exposure": "units"}
    study = opened(tables | {"p.csv": rows, "t.csv": cells}, changes, columns)
    assert_true_cost(study, claims, claims["accident_date"].dt.year, 0.05)
    assert assumed(study)[kind].effect > 0.05
