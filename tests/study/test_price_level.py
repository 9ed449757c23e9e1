"""Whole studies of small simulated books, whose right prices can be worked out by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import workbench as wb
from workbench.errors import DataWarning
from workbench.tariff.judgement.steps import take_steps
from workbench.tariff.tabulation import tabulate
from workbench.views import summary

COLUMNS = {"exposure": "years", "loss": "paid", "claim_count": "claims", "period": "year"}
DATED = {"start": "from", "end": "to", "id": "firm", "loss": "paid"}
BY_YEAR = {"factors": ["year"], "selection": {"include": ["year"]}}
TEN_PERCENT = {"trend": {"annual": 0.1}}


def open_study(folder, book, claims=None, *, data=None, **keys):
    tables = {"policies": book} | ({} if claims is None else {"claims": claims})
    document = {
        "data": {name: name for name in tables} | (data or {}),
        "columns": COLUMNS,
        "models": {"compare": ["glm"], "power": 1.5},
        "validation": {"folds": 2, "replicates": 100},
        "large_claims": {"threshold": "none"},
    }
    (folder / "book.yaml").write_text(json.dumps(document | keys), encoding="utf-8")
    return wb.Study.open(folder / "book.yaml", tables=tables)


def pure_premium(study, risks):
    study.tariff.save(study.path.with_name("tariff.json"))
    return wb.Tariff.load(study.path.with_name("tariff.json")).quote(risks)["pure_premium"]


@pytest.fixture
def book():
    """200 firms over 2020 to 2024, whose claims grow by 10% a year."""
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"firm": np.tile(np.arange(200), 5), "year": np.arange(2020, 2025).repeat(200)}
    )
    rows["years"], rows["claims"] = 1.0, random.poisson(0.8, len(rows))
    rows["paid"] = random.gamma(rows["claims"], 1000) * 1.1 ** (rows["year"] - 2020)
    return rows


@pytest.fixture
def terms(book):
    """The same as yearly terms from 1 July."""
    year = book.pop("year")
    return book.assign(
        **{"from": year.map("{}-07-01".format), "to": (year + 1).map("{}-06-30".format)}
    )


def dated_claims(terms):
    claims = terms.loc[terms["paid"] > 0, ["firm", "from", "paid"]]
    days = pd.to_timedelta(np.arange(len(claims)) * 37 % 365, "D")
    claims["day"] = pd.to_datetime(claims.pop("from")) + days
    return claims[claims["day"] < "2025"]


@pytest.mark.parametrize("year", [2020, 2024, 2027])
def test_a_period_factor_is_trended_once_whatever_the_common_year(tmp_path, book, year):
    indexation = {"claims": 0.03, "exposure": 0.01, "year": year}
    study = open_study(tmp_path, book, **BY_YEAR, indexation=indexation, tariff=TEN_PERCENT)
    last = book[book["year"] == 2024]
    assert pure_premium(study, last).sum() == approx(1.1 * last["paid"].sum())


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({"selection": {"include": ["year"], "merge": {"year": {"late": [2023, 2024]}}}}, []),
        ({}, [{"merge": "year", "levels": [2023, 2024]}]),
        (
            {
                "factors": [],
                "continuous": ["year"],
                "bands": {"columns": {"year": {"cuts": [2023]}}},
            },
            [],
        ),
    ],
)
def test_a_pooled_last_period_is_trended_from_the_middle_of_its_pool(tmp_path, book, keys, steps):
    study = open_study(tmp_path, book, **BY_YEAR | keys, tariff=TEN_PERCENT | {"steps": steps})
    late = book[book["year"] >= 2023]
    assert study.tariff.trend.start == approx(2023.5)
    assert pure_premium(study, late).sum() == approx(late["paid"] @ 1.1 ** (2025 - late["year"]))


@pytest.mark.parametrize("year", [2020, 2024])
def test_the_slope_of_an_index_replaces_no_known_year(tmp_path, book, year):
    index = {2020: 100, 2021: 101, 2022: 102, 2023: 103, 2024: 140}
    study = open_study(tmp_path, book, indexation={"claims": index, "year": year})
    growth = np.exp(np.polyfit(list(index), np.log(list(index.values())), 1)[0])
    in_2024 = (book["paid"] * 140 / book["year"].map(index)).sum()
    assert pure_premium(study, book).sum() == approx(in_2024 * growth)
    forecast = study.with_settings({"indexation.claims": index | {2025: 147, 2026: 200}})
    assert pure_premium(forecast, book).sum() == approx(in_2024 * 1.05)


def test_a_policy_split_between_years_pays_one_fixed_expense_and_one_minimum(tmp_path, terms):
    study = open_study(
        tmp_path,
        terms.drop(columns="paid"),
        dated_claims(terms),
        columns=DATED | {"claim_date": "day"},
        data={"observed_until": "2024-12-31"},
        tariff={"commercial": {"fixed_expense": 100}},
    )
    impact = study.pricing.impact
    assert impact.rows == 200
    assert impact.charged - impact.experience == approx(200 * 100)
    floored = study.with_settings({"tariff.commercial.minimum_premium": 1e5}).pricing.impact
    assert floored.charged == approx(200 * 1e5)


def test_a_loss_shared_between_years_is_capped_once_and_is_no_clients_record(tmp_path, terms):
    study = open_study(
        tmp_path,
        terms,
        columns=DATED | {"claim_count": "claims"},
        data={"split_years": True},
        large_claims={"threshold": 1500},
    )
    capped = np.minimum(terms["paid"], 1500 * terms["claims"]).sum()
    assert study.tariff.loadings == {"large_claims": approx(terms["paid"].sum() / capped)}
    assert "shared between years" in study.tariff.experience.reason


def test_cover_after_the_last_claim_is_left_out_as_an_assumption(tmp_path, terms):
    columns = DATED | {"claim_date": "day"}
    study = open_study(tmp_path, terms.drop(columns="paid"), dated_claims(terms), columns=columns)
    (found,) = [each for each in study.portfolio.assumptions if each.kind == "observation_date"]
    assert (found.effect, found.keys) == (approx(-0.1, abs=0.005), ("data.observed_until",))


@pytest.mark.parametrize("year", [2020, 2024])
def test_a_period_with_no_claims_is_on_page_one(tmp_path, book, year):
    book.loc[book["year"] == year, ["claims", "paid"]] = 0
    study = open_study(tmp_path, book, columns=COLUMNS | {"id": "firm"})
    with pytest.warns(DataWarning, match=f"no claim in {year}, with 20% of the exposure"):
        study.check()
    assumed = study.assumptions().set_index("kind").loc["period_without_claims"]
    assert str(year) in assumed["assumed"] and assumed["assumed"] in repr(summary.summary(study))
    assert (study.pricing.experience_test == "the last period, 2024, has no claim") == (
        year == 2024
    )


def test_a_crossed_factor_with_nothing_to_cross_is_refused(tmp_path, book):
    with pytest.raises(wb.InputError, match="List it under `hierarchy`"):
        open_study(tmp_path, book, crossed="firm").check()


def test_a_factor_may_be_called_exposure(tmp_path, book):
    book["exposure"] = book["firm"] % 3
    study = open_study(tmp_path, book, factors=["exposure"], selection={"search": "none"})
    means = book.groupby("exposure")["paid"].transform("mean")
    assert pure_premium(study, book).to_numpy() == approx(means.to_numpy())
    with pytest.raises(wb.InputError, match="Rename yours"):
        open_study(tmp_path, book, hierarchy=["exposure"]).check()


def test_bands_that_the_final_fit_reverses_are_pooled_at_the_same_total(tmp_path, book):
    book["age"] = book["firm"] % 4
    book["paid"] *= book["age"].map({0: 1, 1: 4, 2: 2, 3: 8})
    bands = {"columns": {"age": {"cuts": [1, 2, 3]}}}
    study = open_study(tmp_path, book, continuous=["age"], bands=bands)
    rows = study.final.basis.apply(study.portfolio)
    fitted, cells = tabulate(study.final, "glm", rows, study.portfolio.roles)
    (pooled,), (effect,) = take_steps(fitted, [], cells, monotone={"age": "increasing"})
    means = book.groupby(book["age"].replace(2, 1))["paid"].mean()
    assert pooled.base_rate * pooled.tables[0].relativity == approx(means[[0, 1, 1, 3]].to_numpy())
    assert effect.net == approx(0, abs=1e-12)
    assert not take_steps((pooled,), [], cells, monotone={"age": "increasing"})[1]


def test_a_fully_credible_group_with_no_claims_is_not_priced_at_nothing(tmp_path, book):
    book["class"] = book["firm"] % 4
    book["paid"], book["claims"] = 100.0 * book["class"], book["class"]
    study = open_study(tmp_path, book, hierarchy=["class"], models={"compare": ["jewell"]})
    with pytest.raises(wb.InputError, match="price '0' in 'class' at next to nothing"):
        study.results()
    step = {"bound": "class", "min": 0.1, "rest": "keep"}
    premiums = pure_premium(study.with_settings({"tariff.steps": [step]}), book.head(4))
    assert premiums.to_numpy() == approx([15, 100, 200, 300])
