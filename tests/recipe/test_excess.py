import numpy as np
import pandas as pd
import pytest
from priced_books import by_level, fitted, insured, premiums, risks, tabulated
from scipy.integrate import quad
from scipy.stats import nbinom, poisson

from workbench.data.portfolio import LOSS
from workbench.recipe import credible_table as engine
from workbench.tariff.judgement.steps import take_steps
from workbench.tariff.settings import Step
from workbench.tariff.tables import model_rate

TRADES, SIZES = {"office": 0.8, "roofer": 0.2}, {"small": 0.5, "large": 0.5}


def trades(seed, size, spread):
    random = np.random.default_rng(seed)
    rows = risks(random, size, trade=TRADES, size=SIZES)
    peril = by_level(rows, "size", large=1.5), by_level(rows, "trade", roofer=spread)
    return insured(random, rows, {"all": peril}, factors=("trade", "size"))


@pytest.fixture(scope="module")
def roofers():
    portfolio, true = trades(1, 12_000, 1.8)
    return portfolio, true, fitted(portfolio)


def test_a_heavy_tailed_segment_pays_its_own_cost(roofers):
    portfolio, true, recipe = roofers
    flat = fitted(portfolio, large_claims={"excess": "flat"})
    money = {"true": true, "price": premiums(recipe, portfolio), "flat": premiums(flat, portfolio)}
    sums = pd.DataFrame(money).groupby(portfolio.rows["trade"]).sum()
    assert (sums["price"] / sums["true"]).to_numpy() == pytest.approx(1, abs=0.07)
    assert sums["flat"]["roofer"] < 0.8 * sums["true"]["roofer"]
    assert sums["price"].sum() == pytest.approx(sums["flat"].sum(), rel=1e-12)
    assert sums["price"].sum() == pytest.approx(portfolio.rows[LOSS].sum(), rel=1e-9)
    # Only the flat loading leaves the suggested threshold anything to answer for.
    (assumed,) = flat.assumptions
    assert (assumed.segment, recipe.assumptions) == ("trade 'roofer'", ())
    had = portfolio.rows[LOSS][portfolio.rows["trade"] == "roofer"].sum()
    assert assumed.effect == pytest.approx(had / sums["flat"]["roofer"] - 1, abs=0.02)


def test_switching_the_excess_off_leaves_capped_cost_and_names_the_loading(roofers):
    portfolio, _, recipe = roofers
    (capped,), book = tabulated(recipe, portfolio, excess=False)
    assert book.exposure @ capped.rate(book.classes) == pytest.approx(book.observed.sum())
    loading = recipe.loadings("glm", excess=False)["large_claims"]
    assert loading == pytest.approx(portfolio.rows[LOSS].sum() / book.observed.sum())


@pytest.mark.parametrize(
    ("step", "ratio"),
    [
        ({"fix": "trade", "level": "roofer", "relativity": 1.3}, 1.3),
        ({"bound": "trade", "max": 1.1}, 1.1),
        ({"drop": "trade"}, 1.0),
    ],
)
def test_a_judgement_holds_for_the_whole_rate(roofers, step, ratio):
    components, book = tabulated(roofers[2], roofers[0])
    before = model_rate(components, book.classes)
    after = model_rate(take_steps(components, [Step(**step)], book)[0], book.classes)
    rates = book.classes.assign(rate=after).pivot(index="size", columns="trade", values="rate")
    assert (rates["roofer"] / rates["office"]).to_numpy() == pytest.approx(ratio)
    assert book.exposure @ after == pytest.approx(book.exposure @ before)


def test_with_no_evidence_it_is_the_flat_loading():
    books = [trades(seed, 1_500, 1.0)[0] for seed in range(8)]
    recipes = [fitted(portfolio) for portfolio in books]
    assert not any(recipe.excess["glm"] or recipe.assumptions for recipe in recipes)
    flat = fitted(books[0], large_claims={"excess": "flat"})
    assert flat.loadings("glm")["large_claims"] > 1
    assert np.array_equal(premiums(recipes[0], books[0]), premiums(flat, books[0]))


def with_vast_claims(random, rows, chance, **roles):
    """Vast claims too rare to show in the capped cost, on each row with this chance."""
    portfolio, _ = insured(random, rows, {"all": (1.0, 1.0)}, **roles)
    claims = portfolio.claims
    vast = random.random(len(claims)) < chance[claims["_row"]]
    claims["_amount"] = np.where(vast, random.uniform(3e5, 5e5, len(vast)), claims["_amount"])
    claims["_amount"] = claims["_amount"].where(vast, claims["_amount"].clip(upper=9_000))
    portfolio.rows[LOSS] = np.bincount(claims["_row"], claims["_amount"], len(rows))
    return portfolio


@pytest.mark.parametrize("role", ["factors", "continuous", "hierarchy", "area", "crossed"])
def test_a_column_that_capped_losses_do_not_use_still_takes_its_excess(role):
    random = np.random.default_rng(2)
    rows = risks(random, 6_000, group=dict.fromkeys("abcde", 0.2), unit={"p": 0.5, "q": 0.5})
    exposed = (rows["group"] == "e").to_numpy()
    if role == "continuous":
        rows["group"] = 20.0 * rows["group"].cat.codes + random.integers(0, 20, len(rows))
    columns = {"hierarchy": ("group", "unit"), "area": "group", "crossed": "group"}.get(
        role, ("group",)
    )
    portfolio = with_vast_claims(random, rows, np.where(exposed, 0.04, 0.002), **{role: columns})
    recipe = fitted(portfolio, large_claims={"threshold": 10_000}, selection={"criterion": "bic"})
    assert recipe.structure.factors == ()
    price, loss = premiums(recipe, portfolio), portfolio.rows[LOSS].to_numpy()
    assert price.sum() == pytest.approx(loss.sum())
    assert price[exposed].sum() == pytest.approx(loss[exposed].sum(), rel=0.15)


def test_an_excluded_column_takes_none(roofers):
    recipe = fitted(roofers[0], selection={"exclude": ["trade"]})
    assert "trade" not in tabulated(recipe, roofers[0])[1].variables


@pytest.mark.parametrize("key", ["glm", "frequency_severity"])
def test_the_excess_of_one_peril_follows_that_peril(key):
    random = np.random.default_rng(3)
    rows = risks(random, 8_000, trade={"office": 0.5, "roofer": 0.5})
    perils = {
        "injury": (by_level(rows, "trade", office=0.1), 1.7),
        "glass": (by_level(rows, "trade", roofer=0.1), 0.5),
    }
    portfolio, _ = insured(random, rows, perils, factors=("trade",))
    money = {"price": premiums(fitted(portfolio, key), portfolio), "had": portfolio.rows[LOSS]}
    sums = pd.DataFrame(money).groupby(rows["trade"]).sum()
    assert (sums["price"] / sums["had"]).to_numpy() == pytest.approx(1, abs=0.07)


def test_the_evidence_is_a_ratio_of_integrated_likelihoods(monkeypatch):
    observed, expected = np.array([3, 30, 12, 0, 9]), np.array([10.0, 14.0, 15.0, 5.0, 10.0])
    monkeypatch.setattr(engine, "_VARIANCES", np.array([0.5]))

    def integrated(law):
        return quad(lambda x: law(expected * np.exp(x)).prod(), -4, 4, epsabs=0, points=[0])[0]

    varied = integrated(lambda mean: nbinom.pmf(observed, 2, 2 / (2 + mean)))
    flat = integrated(lambda mean: poisson.pmf(observed, mean))
    table = engine.credible_table(observed.astype(float), expected)
    assert table.evidence == pytest.approx(np.log(varied / flat), abs=0.05)
    assert (np.abs(table.relativity - 1) < np.abs(observed / expected - 1) + 0.15).all()


def test_a_gradient_is_more_evidence_in_order_than_shuffled():
    observed, expected = np.array([4.0, 7, 10, 14, 20, 27]), np.ones(6)
    ordered = engine.credible_table(observed, expected, 6)
    assert (np.diff(ordered.relativity) > 0).all()
    assert ordered.evidence > engine.credible_table(observed, expected).evidence
    assert (
        ordered.evidence > engine.credible_table(observed[[0, 5, 1, 4, 2, 3]], expected, 6).evidence
    )
