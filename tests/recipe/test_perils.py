import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from priced_books import by_level, fitted, insured, premiums, risks, settings, tabulated

from workbench import Study, Tariff
from workbench.data.portfolio import COVERED, LOSS, by_peril
from workbench.losses.basis import fit_basis
from workbench.losses.settings.indexation import Indexation
from workbench.losses.settings.large_claims import LargeClaims
from workbench.recipe.recipe import fit_recipe
from workbench.study.scoring import forecast


def motor(size=12_000, damage=0.0, **roles):
    """Third-party policies have this much of the own damage, which is heavy and falls with age."""
    random = np.random.default_rng(1)
    shares = {"cover": {"third": 0.3, "full": 0.7}, "age": {"young": 0.5, "old": 0.5}}
    rows = risks(random, size, **shares, office=dict.fromkeys("abcdef", 1 / 6))
    own = by_level(rows, "cover", third=damage) * by_level(rows, "age", young=0.25)
    perils = {
        "liability": (0.5 * by_level(rows, "age", young=3), 0.6),
        "theft": (0.2, 0.6),
        "damage": (own, 1.3),
    }
    return insured(random, rows, perils, **(roles or {"factors": ("cover", "age")}))


def declared(portfolio):
    covered = (portfolio.rows["cover"] == "full").to_numpy()
    answer = pd.Categorical(np.where(covered, "yes", "no"))
    rows = portfolio.rows.assign(**{"has_damage": answer, by_peril(COVERED, "damage"): covered})
    roles = replace(portfolio.roles, factors=("age",), cover={"damage": "has_damage"})
    return replace(portfolio, rows=rows, roles=roles)


def basis_of(portfolio):
    return fit_basis(portfolio, Indexation(), LargeClaims())


@pytest.mark.parametrize("key", ["glm", "frequency_severity"])
@pytest.mark.parametrize("known", ["detected", "declared", "in the hierarchy"])
def test_each_class_pays_for_the_perils_that_it_covers(key, known):
    roles = {"factors": ("age",), "hierarchy": ("cover", "office")}
    portfolio, true = motor(**roles if known == "in the hierarchy" else {})
    portfolio = declared(portfolio) if known == "declared" else portfolio
    recipe, rows = fitted(portfolio, key), portfolio.rows
    assert bool(recipe.basis.assumptions) == (known != "declared")

    money = pd.DataFrame({"price": premiums(recipe, portfolio), "true": true})
    sums = money.groupby([rows["cover"], rows["age"]]).sum()
    assert (sums["price"] / sums["true"]).to_numpy() == pytest.approx(1, abs=0.07)
    assert money["price"].sum() == pytest.approx(rows[LOSS].sum())

    components, book = tabulated(recipe, portfolio)
    third = book.classes.isin(["third", "no"]).any(axis=1)
    damage = [each.rate(book.classes) for each in components if each.peril == "damage"]
    assert len(damage) == 2  # capped, and the excess
    assert all(np.array_equal(rates == 0, third) for rates in damage)


def test_the_assumption_sizes_the_other_reading():
    (assumed,) = basis_of(motor()[0]).assumptions
    assert (assumed.kind, assumed.keys) == ("peril_not_covered", ("columns.cover.damage",))
    portfolio, _ = motor()
    capped = basis_of(portfolio).apply(portfolio).groupby("cover")[LOSS].mean()
    assert assumed.effect == pytest.approx(capped["full"] / capped["third"] - 1, rel=0.1)


def test_a_class_is_taken_to_cover_a_peril_unless_many_claims_are_missing():
    assert not basis_of(motor(size=60)[0]).exclusions
    assert not basis_of(motor(damage=0.01)[0]).exclusions
    portfolio, _ = motor(size=2_000)
    stated = portfolio.rows.assign(**{by_peril(COVERED, "damage"): True})
    assert basis_of(portfolio).exclusions
    assert not basis_of(replace(portfolio, rows=stated)).exclusions


def test_a_class_with_no_claim_of_any_peril_is_not_given_its_cover_free():
    portfolio, _ = motor(size=2_000)
    full = (portfolio.rows["cover"] == "full").to_numpy()
    claims = portfolio.claims[full[portfolio.claims["_row"]]]
    assert not basis_of(replace(portfolio, claims=claims)).exclusions


def test_new_rows_are_forecast_by_their_cover_in_every_kind_of_model():
    portfolio, true = motor(size=6_000)
    train, test = portfolio.take(np.arange(4_000)), portfolio.take(np.arange(4_000, 6_000))
    keys = ["glm", "frequency_severity", "boosted"]
    given = {"models": {"compare": keys, "power": 1.6}, "large_claims": {"threshold": "none"}}
    made = forecast(fit_recipe(train, settings(**given)), train, test)
    assert not made.faults
    assert made.fallbacks == dict.fromkeys(keys, 0)
    third = (test.rows["cover"] == "third").to_numpy()
    for rates in made.rates.values():
        assert rates[third].sum() == pytest.approx(true[4_000:][third].sum(), rel=0.07)


def test_a_declared_cover_reaches_a_quote_from_the_saved_tariff(tmp_path):
    random, size = np.random.default_rng(2), 3_000
    policies = pd.DataFrame({"plan": random.choice(["basic", "full"], size)})
    policies["fire"] = random.gamma(2, 500, size) * (random.random(size) < 0.2)
    policies["flood"] = policies["fire"].to_numpy()[::-1] * (policies["plan"] == "full")
    policies.to_csv(tmp_path / "policies.csv", index=False)
    cover = {"flood": {"column": "plan", "levels": ["full"]}}
    study = {
        "data": {"policies": "policies.csv"},
        "columns": {"exposure": 1, "loss": {"fire": "fire", "flood": "flood"}, "cover": cover},
        "models": {"compare": ["glm"], "power": 1.5},
        "validation": {"folds": 2, "replicates": 200},
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    Study.open(tmp_path / "study.yaml").tariff.save(tmp_path / "tariff.json")
    quotes = Tariff.load(tmp_path / "tariff.json").quote(pd.DataFrame({"plan": ["basic", "full"]}))
    fire, flood = policies["fire"].mean(), policies["flood"][policies["plan"] == "full"].mean()
    assert list(quotes["pure_premium"]) == pytest.approx([fire, fire + flood])
