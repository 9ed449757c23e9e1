"""`models.complement: current`: the tariff in force times fitted changes, as ordinary tables."""

import numpy as np
import pandas as pd
import pytest
from current_books import LONG, open_book, policies, rates, with_tables
from pytest import approx

import workbench as wb
from truth.complement import errors
from workbench.analysis.review.in_force import three_relativities
from workbench.analysis.summary.facts import facts_of
from workbench.publish.sequence import UNREAD
from workbench.views import current, summary

SHRUNK = {"models.complement": "current", "models.compare": ["graduated"]}


def reloaded(study, folder):
    study.tariff.save(folder / "new.json")
    return wb.Tariff.load(folder / "new.json")


def predicted(study):
    """The model's own rates, which owe nothing to the tariff's tables."""
    model, rows = (
        study.final.candidates[study.tariff.model],
        study.final.basis.apply(study.portfolio),
    )
    return model.predict(rows).rates * rows["_exposure"] / study.portfolio.rows["_exposure"]


def spread(ratios):
    return np.max(ratios) / np.min(ratios) - 1


def test_a_thin_book_keeps_the_right_tariff_and_takes_its_level_from_the_losses(tmp_path):
    study = with_tables(tmp_path, changes=SHRUNK | {"models.compare": ["glm", "graduated"]})
    quotes = reloaded(study, tmp_path).quote(policies().drop(columns="premium"))
    assert study.tariff.model == "graduated"
    moved = quotes["model_rate"] / rates(policies())
    assert spread(moved) < 0.02  # the rated factors move by their credibility, and nothing else
    assert moved.groupby([quotes["fuel"], quotes["region"]]).agg(spread).max() < 1e-9
    assert quotes["pure_premium"].sum() == approx(policies()["loss"].sum())


def test_it_moves_where_the_data_insist_and_shows_all_three_relativities(tmp_path):
    risks = policies()
    risks["loss"] *= np.where(risks["fuel"] == "Diesel", 2.5, 1)
    steps = [{"bound": "fuel", "max": 2}]
    study = with_tables(tmp_path, changes=SHRUNK | {"tariff.steps": steps}, risks=risks)
    table = three_relativities(study).frame.set_index(["table", "level"])
    table = table[["current", "indicated", "proposed"]]
    assert table.loc["Fuel", "Diesel"].tolist() == approx([1.15, 2.5 * 1.15, 2], rel=0.15)
    assert table.loc["Region", "City"].tolist() == approx([1.4] * 3)
    assert table.loc["Driver's age", "under 25"].tolist() == approx([1.8] * 3)
    quotes = reloaded(study.with_settings({"tariff.steps": []}), tmp_path).quote(risks)
    assert quotes["model_rate"].to_numpy() == approx(predicted(study))
    assert "rises most for “Fuel: Diesel”" in repr(current.relativities(study))


@pytest.mark.slow
def test_with_no_tariff_the_current_relativities_are_read_from_the_premium(tmp_path):
    changes = {"factors": ["fuel", "region"], "selection": {"search": "none", "fuse": "none"}}
    study = open_book(tmp_path, changes | {"bands.columns.age.cuts": [25, 40, 65]})
    found = three_relativities(study).frame.set_index("level")["current"]
    assert found["City"] / found["North"] == approx(1.4 / 0.9, rel=1e-3)
    assert found["under 25"] / found["40 to 64"] == approx(1.8, rel=1e-3)


@pytest.mark.slow
def test_fixed_expenses_are_not_charged_twice(tmp_path):
    risks = policies().assign(years=1.0)
    risks["loss"] *= (0.8 * rates(risks) - 60).sum() / risks["loss"].sum()  # the rates are adequate
    terms = {"tariff.commercial": {"fixed_expense": 60, "commission": 0.2}}
    study = with_tables(tmp_path, changes=SHRUNK | terms, risks=risks)
    ratios = study.tariff.quote(risks)["commercial_premium"] / rates(risks)
    assert ratios.groupby(risks["region"]).mean().tolist() == approx([1, 1, 1], abs=0.01)


@pytest.mark.slow
def test_a_given_relativity_takes_the_place_of_its_table(tmp_path):
    risks = policies().assign(excess=np.resize([100, 500], 1500))
    given = {"columns.offset": "given", "derived.given": "1 - 0.3 * (excess > 100)"}
    text = f"{LONG}excess,100,1\nexcess,500,0.9\n"
    tariff = with_tables(tmp_path, text, SHRUNK | given, risks).tariff
    pair = tariff.quote(risks.iloc[[0, 0]].assign(excess=[100, 500]))["model_rate"].tolist()
    assert pair[1] / pair[0] == approx(0.7)


def test_the_premium_alone_is_a_complement_that_a_quote_must_bring(tmp_path):
    risks = policies()
    risks["premium"] = (risks["premium"] + 50) * 1.1 ** (risks["year"] - 2023)
    risks.loc[0, ["year", "premium"]] = 2021, np.nan
    study = open_book(tmp_path, SHRUNK | {"tariff.commercial.fixed_expense": 50}, risks)
    tariff, renewed = reloaded(study, tmp_path), risks[risks["year"] == 2023]
    quotes = tariff.quote(renewed)
    moved = quotes["model_rate"] / rates(renewed)
    assert moved.groupby(quotes["fuel"]).agg(spread).max() < 1e-3  # the region is in no table
    assert quotes["model_rate"].to_numpy() == approx(predicted(study)[renewed.index])
    assert quotes["commercial_premium"].sum() == approx(study.pricing.impact.charged)
    new = tariff.quote(renewed.iloc[:2].assign(premium=[np.nan, 0]), errors="report")
    assert new["model_rate"].isna().all()
    assert "a quote needs 'premium' and 'years'" in repr(current.complement(study))
    assert "new business has no price" in repr(summary.summary(study))
    with pytest.raises(wb.InputError, match="holds changes to the premiums of its day"):
        open_book(tmp_path, {"current": "new.json"}).check()


def grouped_book():
    """With a hierarchy, areas, two perils of which one is optional, and an interaction."""
    random, risks = np.random.default_rng(8), policies(2500).rename_axis("id").reset_index()
    risks["trade"] = risks["region"] + random.integers(0, 3, len(risks)).astype(str)
    risks["postcode"] = random.choice(["1010", "1020", "2010", "2020", "3010"], len(risks))
    risks["full"] = random.random(len(risks)) < 0.5
    mean = rates(risks) / 200 * np.where(risks["postcode"] < "2", 2, 1)
    mean *= np.where((risks["age"] < 40) & (risks["fuel"] == "Diesel"), 2, 1)
    for peril, share in (("liability", 1), ("damage", risks["full"] * risks["age"] / 40)):
        risks[f"n_{peril}"] = random.poisson(mean * share)
        risks[peril] = random.gamma(2 * risks[f"n_{peril}"], 100)
    return risks


@pytest.mark.slow
@pytest.mark.parametrize("model", ["graduated", "graduated_frequency_severity"])
def test_the_tables_are_exactly_the_model_whatever_the_two_tariffs_classes(model, tmp_path):
    risks, perils = grouped_book(), ("liability", "damage")
    changes = {
        "columns.loss": {peril: peril for peril in perils},
        "columns.claim_count": {peril: f"n_{peril}" for peril in perils},
        "columns.cover": {"damage": "full"},
        "hierarchy": ["region", "trade"],
        "spatial": {"area": "postcode"},
        "zones": {"prefix": 1},
        "models.max_interactions": 1,
    }
    typed = LONG + "postcode,1010,1.5\npostcode,other,1\ntrade,City0,1.2\ntrade,other,1\n"
    typed += "fuel × age,Diesel × <30,1.5\nfuel × age,all × all,1\nfuel,Electric,0.8\n"
    first = with_tables(tmp_path, typed, changes | SHRUNK | {"models.compare": [model]}, risks)
    tariff = reloaded(first, tmp_path)
    assert tariff.quote(risks)["model_rate"].to_numpy() == approx(predicted(first))
    assert tariff.quote(risks.iloc[:1].assign(fuel="Electric"))["model_rate"].item() > 0
    # Next year, that tariff is the one in force. On the same book, only a rated factor moves, by
    # the credibility of what the first fit left.
    if model == "graduated":
        second = first.with_settings({"current.tariff": "new.json"})
        again = second.tariff.quote(risks)["model_rate"].to_numpy()
        assert again == approx(predicted(second))
        assert again == approx(predicted(first), rel=0.02)
        assert second.pricing.complement.departure == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"columns.premium": None}, "the study has no rates in force"),
        ({"models.compare": ["glm"]}, "shrinks graduated tables alone, and the study fits none"),
    ],
)
def test_a_complement_that_cannot_act_is_refused(changes, message, tmp_path):
    with pytest.raises(wb.InputError, match=message):
        open_book(tmp_path, SHRUNK | changes).check()


@pytest.mark.parametrize(("noise", "stale"), [(0.05, 1.5), (0.12, 1.0)])
def test_on_thin_books_it_is_closer_to_the_truth_than_either_of_its_parents(noise, stale):
    found = pd.DataFrame(errors(seed, 500, noise, stale) for seed in range(3)).mean()
    assert found["complement"] < min(found["current"], found["from nothing"])


def test_an_expense_makes_the_notebooks_of_the_fits_stale_only_under_a_complement(tmp_path):
    for changes, read_by_the_fits in (({}, False), (SHRUNK, True)):
        study = open_book(tmp_path, changes)
        dearer = study.with_settings({"tariff.commercial.fixed_expense": 60})
        before, after = (each.fingerprint(ignoring=["tariff"]) for each in (study, dearer))
        assert (before != after) == read_by_the_fits


def test_a_change_to_the_tables_makes_the_notebooks_that_describe_them_stale(tmp_path):
    study, unread = open_book(tmp_path), UNREAD["03_gam_binning"]
    changes = {"keep_structure": True, "steps": [{"round": 1}], "commercial.profit": 0.1}
    stale = [
        study.with_settings({f"tariff.{key}": value}).fingerprint(unread)
        != study.fingerprint(unread)
        for key, value in changes.items()
    ]
    assert stale == [True, True, False]


def test_page_ones_drivers_weigh_each_risk_by_the_premium_that_it_builds_on(tmp_path):
    risks = policies()
    risks["loss"] *= np.where((risks["fuel"] == "Diesel") & (risks["region"] == "City"), 5, 1)
    pair = {"factors": ["fuel", "region"], "selection.interactions": [["fuel", "region"]]}
    study = open_book(tmp_path, SHRUNK | pair | {"continuous": []}, risks)
    renewed = risks[risks["year"] == 2023].drop(columns="year")
    diesel, petrol = (
        study.tariff.quote(renewed.assign(fuel=fuel))["pure_premium"].sum()
        for fuel in ("Diesel", "Petrol")
    )
    ratios = {each.columns: each.ratio for each in facts_of(study).drivers}
    assert ratios["fuel",] == approx(diesel / petrol)
    assert "on top of each risk's current premium" in summary.summary(study)[-4].text
