import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from smooth_book import age_effect, smooth_book

import workbench as wb
from workbench.models.engine.families import FAMILIES

BOOK = smooth_book()
TERMS = {"factors": ["fuel"], "smooth": ["age"], "spatial": ("east", "north")}


def fit(book=BOOK, family="poisson", **arguments):
    return wb.GAM(family=family, **arguments).fit(book, book[family], book["exposure"])


def counts(mean, seed=1, **columns):
    claims = np.random.default_rng(seed).poisson(mean)
    return pd.DataFrame({"poisson": claims, "exposure": 1.0, **columns})


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_finds_the_truth(family):
    model = fit(family=family, **TERMS, hierarchy="group")
    miss = np.abs(model.predict(BOOK) - BOOK["truth"]).mean() / BOOK["truth"].mean()
    assert model.converged_
    assert miss < (0.15 if family == "gaussian" else 0.1)
    if family == "tweedie":
        assert model.power_ == pytest.approx(4 / 3, abs=0.03)
    if family == "negative_binomial":
        assert model.theta_ == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_smooth_of_two_values_is_the_glm(family):
    book = BOOK.assign(old=(BOOK["age"] > 40) * 1.0)
    data = book, book[family], book["exposure"], 0.2 * book["east"]
    gam = wb.GAM(["fuel"], "north", family=family, smooth="old").fit(*data)
    glm = wb.GLM(["fuel"], ["north", "old"], family=family).fit(*data)
    np.testing.assert_allclose(gam.predict(book, data[3]), glm.predict(book, data[3]), rtol=1e-4)
    assert gam.aic_ == pytest.approx(glm.aic_, abs=1e-3)
    errors = [model.summary()["std_error"].iloc[1:3] for model in (gam, glm)]
    np.testing.assert_allclose(*errors, rtol=2e-3)


def test_the_likelihood_is_that_of_the_rows_and_counts_effective_parameters():
    model = fit(family="tweedie", **TERMS)
    rows = BOOK["tweedie"].to_numpy(), model.predict(BOOK), BOOK["exposure"].to_numpy()
    assert model.loglik_ == pytest.approx(
        model.family_.log_densities(*rows, model.dispersion_).sum()
    )
    assert model.aic_ == pytest.approx(2 * (2 + model.edf_.sum() + 2 - model.loglik_))


def test_units_and_row_order_change_no_premium():
    other = BOOK.assign(
        exposure=BOOK["exposure"] * 1e6,
        tweedie=BOOK["tweedie"] / 1e6,
        age=BOOK["age"] * 365 + 7,
        east=BOOK["east"] * 1e5,
        north=BOOK["north"] * 1e5,
    )
    first, second = fit(BOOK, "tweedie", **TERMS), fit(other[::-1], "tweedie", **TERMS)
    np.testing.assert_allclose(second.predict(other) * 1e6, first.predict(BOOK), rtol=1e-4)


def test_the_band_covers_the_truth():
    age, covered = np.tile(np.arange(18.0, 81), 30), []
    truth = age_effect(age[:63]) - age_effect(age).mean()
    for seed in range(25):
        model = fit(counts(np.exp(age_effect(age)), seed, age=age), smooth="age")
        band = model.smooth_effect("age", age[:63])
        covered.append((band["lower"] < truth) & (truth < band["upper"]))
    assert 0.9 < np.mean(covered) < 0.99


def test_overdispersion_makes_a_smooth_no_wigglier():
    book = BOOK.assign(poisson=BOOK["poisson"] * 20)
    plain, quasi = (fit(book, smooth="noise", quasi=quasi) for quasi in (False, True))
    assert plain.edf_["noise"] > 6 > 3 > quasi.edf_["noise"]
    assert quasi.smoothing_dispersion_ == pytest.approx(quasi.pearson_dispersion_, rel=1e-3)


def test_repeating_a_clients_rows_adds_no_evidence():
    book, model = pd.concat([BOOK] * 6), wb.GAM(family="poisson", smooth="age", quasi=True)
    once = clone(model).fit(BOOK, BOOK["poisson"], BOOK["exposure"], clusters=BOOK.index)
    model.fit(book, book["poisson"], book["exposure"], clusters=book.index)
    pd.testing.assert_frame_equal(model.smooth_effect("age"), once.smooth_effect("age"), atol=2e-3)


def test_a_hierarchy_is_not_mistaken_for_size():
    rng = np.random.default_rng(5)
    branch, effects = rng.integers(60, size=6000), rng.normal(0, 0.5, 60)
    size = (effects + rng.normal(0, 0.3, 60))[branch] + rng.normal(0, 0.5, 6000)
    book = counts(np.exp(effects[branch]), size=size, industry=branch // 6, branch=branch % 6)
    model = fit(book, smooth="size", hierarchy=["industry", "branch"])
    naive = fit(book, smooth="size")
    assert (
        model.smooth_summary()["chi_square"].item()
        < naive.smooth_summary()["chi_square"].item() / 10
    )
    assert model.variances_.sum() == pytest.approx(effects.var(), rel=0.2)
    assert np.corrcoef(np.log(model.predict(book)), effects[branch])[0, 1] > 0.97


def test_a_skewed_column_takes_the_scale_that_fits():
    size = np.random.default_rng(6).lognormal(0, 1.2, 8000)
    on_log = fit(counts(np.exp(0.5 * np.sin(2 * np.log(size))), size=size), smooth="size")
    straight = fit(counts(np.exp(1 - 0.1 * size), size=size), smooth="size")
    assert on_log.smooth_summary()["scale"].item() == "log"
    assert straight.smooth_summary()["scale"].item() == "own"
    assert straight.smooth_effect("size", [1, 11])["effect"].diff()[1] == pytest.approx(-1, abs=0.1)


def test_a_mass_at_zero_may_differ_from_its_neighbours():
    rng = np.random.default_rng(7)
    share = rng.random(8000) * (rng.random(8000) < 0.6)
    model = fit(counts(np.where(share == 0, 2.0, 1.0), share=share), smooth="share")
    rates = model.predict(pd.DataFrame({"share": [0, 0.01, 0.5]}))
    np.testing.assert_allclose(rates, [2, 1, 1], rtol=0.08)


def test_balance_is_exact_when_values_are_pooled():
    book = BOOK.assign(age=BOOK["age"] + np.linspace(0, 1, len(BOOK)))
    model = fit(book, "gamma", smooth="age", balance=True)
    assert book["exposure"] @ model.predict(book) == pytest.approx(
        book["exposure"] @ book["gamma"], rel=1e-12
    )


def test_missing_values_get_their_own_rate_once():
    gap = BOOK["noise"] < 20
    book = BOOK.assign(age=BOOK["age"].mask(gap), noise=BOOK["noise"].mask(gap), found=~gap)
    observed = np.average(book["poisson"][gap], weights=book["exposure"][gap])
    alone, both = fit(book, smooth="age"), fit(book, factors="found", smooth=["age", "noise"])
    for model in (alone, both):
        np.testing.assert_allclose(model.predict(book[gap]), observed, rtol=1e-6)
    assert both.aliased_ == {"age": ["missing"], "noise": ["missing"]}


def test_missing_values_with_no_claims_get_the_average_effect():
    book = BOOK.assign(age=BOOK["age"].mask((BOOK["poisson"] == 0) & (BOOK["noise"] == 1)))
    assert fit(book, smooth="age").smooth_effect("age", [np.nan])["effect"].item() == 0


def test_a_missing_value_that_training_lacked_is_never_priced_silently():
    model, new = fit(smooth="age"), pd.DataFrame({"age": [30, None]})
    with pytest.raises(wb.InputError, match="'age' is missing in 1 rows"):
        model.predict(new)
    assert list(model.unseen_rows(new)) == [False, True]
    assert model.predict(new, unseen="base")[1] == pytest.approx(np.exp(model.coef_.iloc[0]))


def test_nothing_is_extrapolated():
    model = fit(**TERMS)
    ages = model.smooth_effect("age", [-5, 18, 80, 1e9])["effect"]
    assert (ages[0], ages[2]) == (ages[1], ages[3])
    inside = model.smooth_effect("east,north", BOOK)["effect"]
    far = pd.DataFrame({"east": [-90, 90, 0], "north": [0, 0, 90]})
    effects = model.smooth_effect("east,north", far)["effect"]
    assert effects.between(inside.min() - 1e-9, inside.max() + 1e-9).all()


def test_a_far_value_sends_no_rate_to_zero_or_infinity():
    x = np.append(np.random.default_rng(8).random(2000), [1e4, 1e9])
    new = pd.DataFrame({"x": [2, 50, 1e4, 1e6, 1e9]})
    for last in (0, 5):
        book = counts(np.append(np.exp(-2 * x[:-2]), [0, last]), x=x)
        rates = fit(book, smooth="x").predict(new)
        assert 0.01 < rates.min() <= rates.max() < 20


def test_columns_that_cannot_be_smoothed_are_named():
    book = BOOK.assign(same=3.0, empty=np.nan, twin=2 * BOOK["age"])
    with pytest.warns(wb.DataWarning) as caught:
        model = fit(book, smooth=["age", "same", "empty", "twin"])
    assert ["'empty'" in str(w.message) for w in caught] == [True, False]
    assert (model.aliased_, model.edf_["same"]) == ({"twin": ["trend"]}, 0)
    np.testing.assert_allclose(model.predict(book), fit(smooth="age").predict(book), rtol=0.02)


def test_it_is_an_estimator_that_pickles_small_and_displays():
    book = BOOK.assign(exposure=BOOK["exposure"].mask(BOOK.index < 10, 0)).rename(
        columns={"age": "<b>"}
    )
    model = fit(book, smooth="<b>")
    stored = pickle.dumps(model)
    assert (model.n_rows_, model.n_left_out_, len(stored) < 20_000) == (3990, 10, True)
    assert np.array_equal(pickle.loads(stored).predict(book), model.predict(book))
    assert clone(model).get_params() == model.get_params()
    assert "<td>&lt;b&gt;</td>" in model._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"smooth": "aeg"}, "Did you mean 'age'"),
        ({"smooth": "fuel"}, "must hold numbers"),
        ({"smooth": "huge"}, "'huge' is infinite"),
        ({"smooth": "age", "numeric": "age"}, "Name it once"),
        ({"spatial": "east"}, "pair"),
        ({"method": "ml"}, "one of 'reml'"),
        ({"basis_size": 2}, "from 3 to 300"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(wb.InputError, match=message):
        fit(BOOK.assign(huge=np.inf), **arguments)
