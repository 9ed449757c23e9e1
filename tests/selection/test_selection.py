"""Which factors selection keeps, and how often."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from selection_books import GAMMA, POISSON, TWEEDIE, book, labelled, learn, with_claims

from workbench.data.portfolio import CLIENT, COUNT, EXPOSURE, LOSS, Roles
from workbench.data.simulation.book import simulate
from workbench.data.target import Target
from workbench.errors import DataWarning, InputError
from workbench.files.labels import MISSING
from workbench.models.glm import GLM
from workbench.models.glmc import GLMC
from workbench.selection.subsets import search_subsets

ONE_USELESS = {"real": [0, 0.5], "useless": [0, 0, 0]}
MIXED = {"a": [0, 0.4], "b": [0, 0.08, -0.08], "c": [0, 0], "d": [0, 0.1, 0, 0.1], "e": [0, 0.07]}
NESTED = ("industry", "branch")
AIC_RATE = stats.chi2.sf(4, 2)  # a useless factor with two degrees of freedom gains over 2 each


def times_kept(make, roles, seeds, **choices):
    chosen = [learn(make(seed), roles, **choices).factors for seed in range(seeds)]
    assert np.mean(["real" in factors for factors in chosen]) > 0.9
    return sum("useless" in factors for factors in chosen)


def assert_as_often_as_aic_should(kept, seeds):
    assert stats.binomtest(kept, seeds, AIC_RATE).pvalue > 0.01


def test_a_useless_factor_is_kept_as_often_as_aic_should():
    kept = times_kept(lambda seed: book(seed, ONE_USELESS, 1500), ONE_USELESS, 200)
    assert_as_often_as_aic_should(kept, 200)


def test_the_simulated_studys_billing_is_kept_as_often_as_aic_should():
    """Age, place and the company's own effect are left out, so all of them are lasting effects."""
    names = {"risk_level": "real", "billing": "useless", "company": CLIENT}

    def companies(seed):
        tables = simulate(1500, seed)
        policies, keys = tables["policies"], ["company", "year"]
        counts = tables["claims"].groupby(keys).size().reindex(policies.set_index(keys).index)
        rows = policies[[*names, *NESTED]].rename(columns=names).astype("category")
        return rows.assign(**{EXPOSURE: policies["payroll"], COUNT: counts.fillna(0).to_numpy()})

    roles = Roles(factors=("real", "useless"), hierarchy=NESTED)
    assert_as_often_as_aic_should(times_kept(companies, roles, 40, target=POISSON), 40)


def test_bic_hardly_ever_keeps_it():
    kept = times_kept(lambda seed: book(seed, ONE_USELESS), ONE_USELESS, 40, criterion="bic")
    assert kept == 0  # the chance is 1 in 3,000 a seed


@pytest.mark.parametrize("target", [TWEEDIE, POISSON], ids=["tweedie", "poisson"])
def test_a_lasting_client_effect_does_not_make_it_look_real(target):
    def panel(seed):
        return book(seed, ONE_USELESS, clients=400, years=6, client_variance=1.0)

    assert_as_often_as_aic_should(times_kept(panel, ONE_USELESS, 120, target=target), 120)
    assert times_kept(panel, ONE_USELESS, 40, target=target, cluster=False) > 40 * 2 * AIC_RATE


def test_an_attribute_of_the_branch_is_judged_against_the_spread_of_branches():
    def by_branch(seed):
        rows = book(seed, {"real": [0, 0.5]}, branch_sd=0.4)
        level = np.random.default_rng(seed).permutation(np.arange(40) % 3)
        return rows.assign(useless=labelled(level[rows["branch"].cat.codes]))

    roles = Roles(factors=tuple(ONE_USELESS), hierarchy=NESTED)
    assert_as_often_as_aic_should(times_kept(by_branch, roles, 80), 80)


def test_overdispersed_counts_are_judged_by_their_own_dispersion():
    def spread(seed):
        return book(seed, ONE_USELESS, 800, client_variance=1.0, rate=3.0)

    mixed = Target("frequency", "negative_binomial")
    assert_as_often_as_aic_should(times_kept(spread, ONE_USELESS, 60, target=mixed), 60)
    for choices in ({}, {"dispersion": "pearson", "quasi_poisson": True}):
        kept = times_kept(spread, ONE_USELESS, 60, target=POISSON, **choices)
        assert_as_often_as_aic_should(kept, 60)
    kept = times_kept(spread, ONE_USELESS, 30, target=POISSON, dispersion="pearson")
    assert kept > 30 * 3 * AIC_RATE


@pytest.mark.parametrize(
    "target",
    [
        TWEEDIE,
        POISSON,
        GAMMA,
        Target("severity", "inverse_gaussian"),
        Target("severity", "lognormal"),
        Target("loss_cost", "gaussian"),
    ],
    ids=lambda target: target.family,
)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_agrees_with_fitting_every_subset(target, seed):
    rows = book(seed, MIXED)
    X, y, weight = target.of(rows)
    subsets = [names for size in range(6) for names in combinations(MIXED, size)]
    fits = {s: GLM(s, family=target.family, power=target.power).fit(X, y, weight) for s in subsets}
    dispersion = 1.0 if target is POISSON else fits[tuple(MIXED)].pearson_dispersion_
    criterion = {s: fit.deviance_ / dispersion + 2 * len(fit.coef_) for s, fit in fits.items()}

    structure = learn(rows, MIXED, target, dispersion="pearson")
    assert structure.factors == min(criterion, key=criterion.get)
    assert structure.selection.criterion.dispersion == pytest.approx(dispersion, rel=1e-3)
    for trial in structure.selection.searches["internal"].best[:4]:
        excess = criterion[trial.factors] - criterion[structure.factors]
        assert trial.excess == pytest.approx(excess, abs=0.01 if trial.refitted else 0.3)


def test_with_a_hierarchy_it_agrees_with_best_subsets_by_glmc():
    effects = {"a": [0, 0.4], "b": [0, 0.2, -0.2], "c": [0, 0, 0, 0]}
    X, y, weight = TWEEDIE.of(book(1, effects, 6000, branch_sd=0.4))
    fits = {
        names: GLMC(names, power=1.5, hierarchy=NESTED).fit(X, y, weight)
        for size in range(4)
        for names in combinations(effects, size)
    }
    dispersion = fits[tuple(effects)].pearson_dispersion_
    best = min(fits, key=lambda s: fits[s].deviance_ / dispersion + 2 * len(fits[s].coef_))
    assert learn(X, Roles(factors=tuple(effects), hierarchy=NESTED)).factors == best == ("a", "b")


def test_the_unit_of_money_and_exposure_changes_no_choice():
    rows = book(3, MIXED, 1000, years=3, client_variance=0.3, branch_sd=0.3)
    roles = Roles(factors=tuple(MIXED), hierarchy=NESTED)
    scaled = rows.assign(**{EXPOSURE: rows[EXPOSURE] * 1e6, LOSS: rows[LOSS] * 1e-3})
    for target in (Target("loss_cost", "tweedie"), Target("loss_cost", "gaussian"), POISSON):
        first, second = (learn(each, roles, target, fuse="all") for each in (rows, scaled))
        assert (first.factors, first.merges) == (second.factors, second.merges)
        excess = [
            [t.excess for t in s.selection.searches["internal"].best] for s in (first, second)
        ]
        np.testing.assert_allclose(*excess, atol=1e-3)


@pytest.mark.parametrize("search", ["forward", "backward", "auto"])
def test_stepwise_searches_find_clear_factors_among_many(search):
    effects = {f"f{i}": [0, 0.4 * (i % 4 == 0)] for i in range(14)}
    structure = learn(book(0, effects), effects, search=search, criterion="bic")
    assert structure.factors == ("f0", "f4", "f8", "f12")
    assert structure.selection.searches["internal"].n_tried < 200


def test_searching_both_ways_finds_a_pair_that_is_useless_apart():
    def score(subset):
        return len(subset) - 10 * (subset >= {"a", "b"})

    assert search_subsets(list("abc"), score, "forward", 0)[1][0][0] == set()
    assert search_subsets(list("abc"), score, "auto", 0)[1][0][0] == {"a", "b"}


def test_factors_can_be_forced_in_and_out():
    rows = book(0, ONE_USELESS)
    forced = learn(rows, ONE_USELESS, include="useless", exclude="real", fuse="all")
    assert forced.factors == ("useless",)
    assert forced.transform(rows)["useless"].nunique() > 1  # the lasso may not fuse it away
    assert learn(rows, ONE_USELESS, search="none").factors == ("real", "useless")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"include": ["rael"]}, "selection.include.*'rael'.*Did you mean 'real'"),
        ({"interactions": [["real", "age"]]}, "selection.interactions.*'age'"),
        ({"merge": {"useless": {"g": ["L0", "L7"]}}}, "level 'L7', which the column 'useless'"),
        ({"merge": {"useless": {"g": ["L0"], "h": ["l0"]}}}, "two spellings"),
        ({"ordered": {"useless": ["L2", "L0"]}}, "leaves out the level 'L1'"),
    ],
)
def test_a_choice_that_the_data_cannot_meet_is_refused(choices, message):
    with pytest.raises(InputError, match=message):
        learn(book(0, ONE_USELESS, 100), ONE_USELESS, **choices)


def test_contradictory_choices_are_refused():
    with pytest.raises(ValueError, match="'real' is in `exclude` and also"):
        learn(book(0, ONE_USELESS, 100), ONE_USELESS, include="real", exclude="real")


def test_of_aliased_factors_only_one_is_kept_and_the_other_is_named():
    rows = book(0, {"town": [0, 0.5, 1.0, 0.2]})
    rows["copy"], rows["region"] = rows["town"], labelled(rows["town"].cat.codes.to_numpy() // 2)
    for search in ("auto", "none"):
        structure = learn(rows, ["region", "town", "copy"], search=search)
        assert structure.factors == ("town",)
        aliased = structure.selection.searches["internal"].aliased
        assert aliased == {"region": ("town",), "copy": ("town",)}


def test_external_variables_are_screened_and_must_add_to_the_internal_ones():
    effects = {"own": [0, 0.5], "rating": [0, 0.3, 0.6], "noise": [0] * 4}
    rows = book(2, effects, 8000)
    lost = np.random.default_rng(0).random(len(rows)) < 0.3
    agrees = np.random.default_rng(1).random(len(rows)) < 0.8
    rows["proxy"] = labelled(np.where(agrees, rows["own"].cat.codes, 1 - rows["own"].cat.codes))
    external = ("rating", "noise", "proxy")
    for name in external:
        rows[name] = rows[name].cat.add_categories(MISSING).mask(lost, MISSING)
    rows["found"] = labelled(lost.astype(int))
    roles = Roles(
        factors=("own", *external, "found"), external=(*external, "found"), indicators=("found",)
    )

    structure = learn(rows, roles, criterion="bic")
    assert (structure.internal, structure.factors) == (("own",), ("own", "rating", "found"))
    screen = structure.selection.screen
    assert screen["rating"] < 0 and screen["proxy"] < 0 < screen["noise"]
    # The indicator alone prices a missing record, so the model has no aliased coefficient.
    model = GLM(structure.factors, power=1.5).fit(structure.transform(rows), *TWEEDIE.of(rows)[1:])
    assert not model.aliased_
    assert learn(rows, roles, max_external=0, criterion="bic").factors == ("own",)


def test_an_interaction_enters_only_when_the_study_asks():
    effects = {"a": [0, 0], "b": [0, 0, 0], "c": [0, 0]}
    rows = book(0, effects, 8000)
    a, b, c = (rows[name].cat.codes.to_numpy() for name in effects)
    log_rate = 0.3 * a + 0.3 * b + 0.3 * c + 0.7 * a * (b == 2)
    rows = with_claims(rows, 0.3 * np.exp(log_rate), np.random.default_rng(1))
    assert learn(rows, effects).interactions == ()
    assert learn(rows, effects, add_interactions=3).interactions == (("a", "b"),)
    given = learn(rows, effects, interactions=[["c", "a"], ["a", "c"]], add_interactions=1)
    assert given.interactions == (("c", "a"), ("a", "b"))


def test_books_with_little_to_learn_from():
    rows = book(0, MIXED, 60, years=2, rate=0.05)
    roles = Roles(factors=tuple(MIXED), hierarchy=NESTED)
    assert 0 < rows[COUNT].sum() < 15
    for target in (TWEEDIE, POISSON, GAMMA, Target("loss_cost", "gaussian")):
        assert learn(rows, roles, target).factors == ()
        assert set(learn(rows, roles, target, min_claims=1).factors) <= set(MIXED)
    assert list(learn(rows, Roles(hierarchy=NESTED)).transform(rows)) == list(NESTED)
    with pytest.warns(DataWarning, match="asks for 'a' in the model"):
        learn(rows, roles, include="a")
    with pytest.raises(InputError, match="No training row has a claim"):
        learn(rows.assign(**{LOSS: 0.0}), roles)


def test_claims_of_one_fixed_size_select_nothing():
    rows = book(0, MIXED)
    rows[LOSS] = 250.0 * rows[COUNT]
    roles = Roles(factors=tuple(MIXED), hierarchy=NESTED)
    for family in ("gamma", "lognormal"):
        assert learn(rows, roles, Target("severity", family)).factors == ()


def test_a_summary_table_with_a_row_for_each_class_keeps_its_levels():
    grid = pd.MultiIndex.from_product([range(4), range(4)]).to_frame(index=False, name=["a", "b"])
    noise = np.random.default_rng(0).lognormal(0, 0.02, 16)
    rows = pd.DataFrame({name: labelled(grid[name].to_numpy()) for name in grid})
    rows[EXPOSURE], rows[LOSS] = 1000.0, 1e5 * np.exp(0.3 * grid["a"] + 0.2 * grid["b"]) * noise
    structure = learn(rows, ["a", "b"])
    assert (structure.factors, structure.merges) == (("a", "b"), {})


def test_the_client_as_a_level_and_a_crossed_factor():
    rows = book(0, ONE_USELESS, 3000, years=3, client_variance=0.5, branch_sd=0.3)
    rows["firm"] = rows[CLIENT]
    roles = Roles(
        factors=tuple(ONE_USELESS), hierarchy=("industry", "firm"), crossed="branch", client="firm"
    )
    structure = learn(rows, roles, criterion="bic")
    assert list(structure.transform(rows)) == ["real", "industry", "firm", "branch"]
    assert len(pickle.dumps(structure)) < 10_000  # it holds no rows
