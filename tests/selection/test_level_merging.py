"""Thin levels, the study's own groups, and the fused lasso."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from selection_books import GAMMA, POISSON, TWEEDIE, book, learn

from workbench.binning.settings import BandSettings
from workbench.binning.zones import UNPLACED
from workbench.data.portfolio import COUNT, LOSS, PERIOD, Roles
from workbench.data.target import Target
from workbench.files.labels import MISSING, natural_order
from workbench.models.glm import GLM
from workbench.selection.criterion import Criterion
from workbench.selection.fusion import fuse_levels
from workbench.selection.lasso import lasso_path
from workbench.selection.levels import Factor, merge_thin
from workbench.selection.refits import Refitter
from workbench.selection.settings import SelectionSettings

STEPS = {"size": [0, 0, 0, 0.4, 0.4, 0.4, 0.9, 0.9], "other": [0, 0.3, 0.1]}


def factor(labels, ordered=False):
    return Factor("f", tuple(labels), np.arange(len(labels)), ordered, {})


def merged(labels, weight, claims, ordered=False):
    weight, claims = np.array(weight, dtype=float), np.array(claims, dtype=float)
    result, merges = merge_thin(factor(labels, ordered), weight, 100 * claims, claims, 10)
    return result.names(weight), merges


def test_labels_sort_as_a_person_sorts_them():
    labels = ["-3", "-1", "2", "9.5", "10", "A2", "a10", "B", MISSING]
    assert natural_order(reversed(labels)) == labels


def test_a_thin_level_joins_the_most_exposed_and_is_named():
    names, (merge,) = merged("abc", [500, 1000, 20], [60, 100, 1])
    assert names == ["a", "b + c"]
    assert (merge.levels, merge.into, merge.reason) == (("c",), ("b",), "too little experience")


def test_thin_levels_that_are_enough_together_form_a_group():
    assert merged("abcde", [1000, 30, 40, 30, 30], [100, 3, 4, 0, 5])[0] == ["a", "c + 3 others"]


def test_a_good_risk_is_not_taken_for_a_thin_one():
    assert merged("abc", [1000, 800, 500], [200, 80, 2])[0] == ["a", "b", "c"]
    names, (merge,) = merged("abc", [1000, 800, 500], [200, 80, 0])
    assert (names, merge.reason) == (["a", "b + c"], "no claims")  # with the lowest rate


def test_an_ordered_level_joins_a_neighbour_and_an_unknown_one_the_base():
    names, _ = merged([*"abcd", UNPLACED], [1000, 300, 10, 10, 0], [100, 30, 1, 0, 0], ordered=True)
    assert names == [f"a + {UNPLACED}", "b to d"]


def test_a_group_never_takes_the_name_of_another_level():
    assert len(set(merged(["a", "b", "a + b"], [900, 5, 800], [90, 0, 80])[0])) == 2


@given(
    st.lists(st.tuples(st.integers(1, 500), st.integers(0, 30)), min_size=1, max_size=12),
    st.booleans(),
)
def test_every_merged_group_has_claims_and_enough_experience(levels, ordered):
    weight, claims = np.array(levels, dtype=float).T
    labels = [f"L{i}" for i in range(len(levels))]
    result, merges = merge_thin(factor(labels, ordered), weight, 7 * claims, claims, 10)
    seen = np.bincount(result.group, claims)
    expected = np.bincount(result.group, weight) * claims.sum() / weight.sum()
    assert result.size == 1 or (seen.min() > 0 and np.maximum(seen, expected).min() >= 10 - 1e-9)
    assert not ordered or np.all(np.diff(result.group) >= 0)
    shared = {x for x, g in zip(labels, result.group, strict=True) if (result.group == g).sum() > 1}
    assert shared == {label for merge in merges for label in merge.levels + merge.into}


def test_a_level_with_no_claim_is_priced_by_both_frequency_and_severity():
    rows = book(0, {"a": [0, 0.5, 0.2]})
    rows[LOSS] *= np.where(rows["a"] == "L1", 2.0, 1.0)
    rows.loc[rows["a"] == "L2", [COUNT, LOSS]] = 0.0
    for target in (POISSON, GAMMA, TWEEDIE):
        structure = learn(rows, ["a"], target)
        X, y, weight = target.of(rows)
        model = GLM(["a"], family=target.family, power=target.power)
        rates = model.fit(structure.transform(X), y, weight).predict(structure.transform(rows))
        assert rates.min() > 0.1 * rates.max()
        assert [(m.levels, m.reason) for m in structure.selection.merges] == [
            (("L2",), "no claims")
        ]


def test_the_studys_groups_are_used_as_given():
    rows = book(0, STEPS)
    structure = learn(rows, STEPS, merge={"size": {"big": ["l7", "L6"], "L0": ["L1"]}}, fuse="all")
    levels = structure.transform(rows)["size"]
    assert list(levels.cat.categories) == ["L0", "L2", "L3", "L4", "L5", "big"]
    assert ((levels == "big") == rows["size"].isin(["L6", "L7"])).all()


def test_a_new_level_stays_new_and_a_new_period_is_the_last():
    rows = book(0, {"a": [0, 0.5]}, 500, years=3)
    rows["year"] = rows[PERIOD].astype(str).astype("category")
    structure = learn(rows, Roles(factors=("a", "year"), period="year"), search="none")
    new = structure.transform(pd.DataFrame({"a": ["L9", "L0"], "year": ["2023", "2020"]}))
    assert new.astype(str).to_numpy().tolist() == [["L9", "2022"], ["L0", "2020"]]


def test_the_fused_lasso_recovers_the_steps_of_an_ordered_factor():
    structure = learn(book(0, STEPS, 20_000), STEPS, ordered=["size"], criterion="bic")
    assert list(dict.fromkeys(structure.merges["size"].values())) == [
        "L0 to L2",
        "L3 to L5",
        "L6 + L7",
    ]
    assert learn(book(0, STEPS), STEPS, ordered=["size"], fuse="none").merges == {}


def test_levels_with_no_order_are_fused_by_their_effects():
    effects = {"make": [0, 0.8, 0, 0.8, 0, 0.8, 0, 0.8]}
    groups = learn(book(0, effects, 20_000), effects, criterion="bic").merges["make"]
    assert pd.factorize(np.array(list(groups.values())))[0].tolist() == [0, 1] * 4


def test_fused_bands_are_named_as_one_band_and_given_cuts_stay():
    rows = book(0, STEPS, 20_000)
    rows["age"] = 20.0 + rows["size"].cat.codes
    roles = Roles(continuous=("age",))
    structure = learn(rows, roles, POISSON, BandSettings(method="quantile"), criterion="bic")
    levels = structure.transform(rows)["age"]
    assert list(levels.cat.categories) == ["under 23", "23 to 25", "26 and over"]
    given = BandSettings(columns={"age": {"cuts": [21, 22, 23, 26]}})
    assert learn(rows, roles, POISSON, given, criterion="bic").merges == {}


@given(st.integers(0, 10_000), st.floats(0.01, 5))
def test_the_lasso_on_a_quadratic_meets_its_optimality_conditions(seed, penalty):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(30, 7)).cumsum(axis=1)
    hessian, linear = columns.T @ columns, columns.T @ rng.normal(size=30)
    weights = np.append([0, 0], rng.uniform(0.2, 3, 5))
    solution = lasso_path(hessian, linear, weights, penalty)[1][-1]
    pull, active = linear - hessian @ solution, solution != 0
    bound = penalty * weights
    np.testing.assert_allclose(pull[active], (bound * np.sign(solution))[active], atol=1e-5)
    assert np.all(np.abs(pull[~active]) <= bound[~active] + 1e-5)


def fused(target, penalty):
    """The rows, the hierarchy's offset, the dispersion and the solution."""
    rows = book(1, STEPS, 1500, years=2, client_variance=0.3, branch_sd=0.3)
    levels = {name: target.of(rows)[0][name].cat.codes.to_numpy() for name in STEPS}
    roles = Roles(hierarchy=("industry", "branch"))
    refitter = Refitter(rows, target, levels, roles, SelectionSettings())
    fit = refitter.calibrate(refitter.codes)
    criterion = Criterion.of("aic", refitter, fit)
    fusion = fuse_levels(refitter, fit, criterion, {"size": range(8)}, penalty)
    offset = refitter.hierarchy_offset(fit).take(refitter.cells.index)
    return levels, *target.of(rows)[1:], offset, criterion.dispersion, fusion


@pytest.mark.parametrize("penalty", [None, 0.3, 3.0])
@pytest.mark.parametrize(
    ("target", "p"),
    [(TWEEDIE, 1.5), (POISSON, 1), (Target("loss_cost", "gaussian"), 0)],
    ids=["tweedie", "poisson", "gaussian"],
)
def test_the_fused_lasso_meets_its_optimality_conditions_on_the_rows(target, p, penalty):
    levels, y, weight, offset, dispersion, fusion = fused(target, penalty)
    eta = offset + sum(fusion.effects[name][codes] for name, codes in levels.items())
    if p:  # the intercept is not penalized, so it makes the total score zero
        mean = np.exp(eta)
        mean *= (weight * y * mean ** (1 - p)).sum() / (weight * mean ** (2 - p)).sum()
        score = weight * (y - mean) * mean ** (1 - p) / dispersion
    else:
        score = weight * (y - eta - np.average(y - eta, weights=weight)) / dispersion
    # A step's gradient is the score of all the levels above it.
    pull = np.bincount(levels["size"], score)[::-1].cumsum()[::-1][1:]
    steps, bound = np.diff(fusion.effects["size"]), fusion.penalty * fusion.weights["size"]
    active = np.diff(fusion.groups["size"]) != 0
    assert 0 < active.sum() < len(active)
    np.testing.assert_allclose(steps[~active], 0, atol=1e-12 * np.abs(steps).max())
    np.testing.assert_allclose(pull[active], (bound * np.sign(steps))[active], rtol=1e-4)
    assert np.all(np.abs(pull[~active]) <= bound[~active])
    np.testing.assert_allclose(np.bincount(levels["other"], score), 0, atol=1e-4 * bound.min())


def test_the_fused_lasso_agrees_with_glum():
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    levels, y, weight, offset, dispersion, fusion = fused(TWEEDIE, 1.0)
    above = levels["size"][:, None] > np.arange(7)
    X = np.column_stack([above, levels["other"][:, None] == [1, 2]]).astype(float)
    # glum divides the half deviance by the total weight.
    twin = GeneralizedLinearRegressor(
        family=TweedieDistribution(1.5),
        link="log",
        alpha=dispersion / weight.sum(),
        l1_ratio=1,
        P1=np.append(fusion.weights["size"], [0, 0]),
        gradient_tol=1e-6,  # its line search stalls in rounding below this
    ).fit(X, y, sample_weight=weight, offset=offset)
    ours = np.append(np.diff(fusion.effects["size"]), fusion.effects["other"][1:])
    np.testing.assert_allclose(ours, twin.coef_, atol=1e-5)


def test_three_hundred_levels_are_fused_to_a_few():
    effects = {"model": np.repeat([0, 0.6, 1.2], 100)}
    rows = book(0, effects, 30_000)
    groups = learn(rows, effects, POISSON, ordered=["model"], criterion="bic").merges["model"]
    assert 3 <= len(set(groups.values())) <= 8
    assert len({groups["L50"], groups["L150"], groups["L250"]}) == 3


@pytest.mark.parametrize("ordered", [False, True])
def test_one_tiny_claim_earns_no_relativity_near_zero(ordered):
    weight, claims = np.array([1000.0, 800, 500]), np.array([200.0, 80, 1])
    total = np.array([200_000, 80_000, 0.5])
    result, _ = merge_thin(factor("abc", ordered), weight, total, claims, 10)
    assert result.names(weight) == ["a", "b + c"]


def test_a_pool_of_thin_levels_with_one_stray_claim_gets_no_rate_of_its_own():
    weight, claims = np.array([1000.0, 70, 70, 70]), np.array([100.0, 1, 0, 0])
    pooled = merge_thin(factor("abcd"), weight, np.array([2e5, 5, 0, 0]), claims, 10)[0]
    assert pooled.size == 1
