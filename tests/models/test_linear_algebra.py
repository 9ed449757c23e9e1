"""Cells, the design and the tree elimination, each against a dense twin."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_books import NESTED, book, fitted
from pytest import approx

from workbench.models.engine import crossing, ohlsson
from workbench.models.engine.cell_loss import PowerLoss, SquaredLoss
from workbench.models.engine.cells import collapse, group, numbered
from workbench.models.engine.design import Design, DesignBlock, GroupedDesign, as_dense
from workbench.models.engine.inputs import Observations
from workbench.models.engine.nested import Groups, NestedSystem
from workbench.models.engine.solver import solve
from workbench.models.glmc import GLMC
from workbench.models.glmm import GLMM


@given(st.lists(st.sampled_from([1, 2, 7, 10**6, 10**9]), max_size=6), st.integers(0, 99))
def test_rows_share_a_group_exactly_when_they_share_their_codes(sizes, seed):
    random = np.random.default_rng(seed)
    columns = [(random.choice([0, size // 2, size - 1], 60), size) for size in sizes]
    index, member = group(columns, 60)
    keys = [tuple(codes[row] for codes, _ in columns) for row in range(60)]
    assert [keys[row] for row in member[index]] == keys
    assert len(member) == len(set(keys))


@pytest.mark.parametrize(("levels", "collapsed"), [(100, True), (3000, False)])
def test_rows_that_seldom_repeat_are_left_as_cells_with_the_same_sums(levels, collapsed):
    random, n = np.random.default_rng(0), 60_000
    a, b = random.integers(levels, size=(2, n))
    X = pd.DataFrame({"a": a, "b": b, "parent": a // 10})
    rows = Observations(random.poisson(0.2, n).astype(float), random.random(n))
    exact, loose = (collapse(X, rows, list(X), if_worthwhile=flag) for flag in (False, True))
    assert len(exact) == len(X.drop_duplicates()) < n
    assert len(loose) == (len(exact) if collapsed else n)
    for name in ("weight", "total", "n_claimed"):
        sums = [np.bincount(each.levels["b"].codes, getattr(each, name)) for each in (exact, loose)]
        np.testing.assert_allclose(*sums)


def random_design(kinds, random, n):
    blocks, dense = [DesignBlock.intercept(n)], [np.ones((n, 1))]
    for kind in kinds:
        if kind == "numeric":
            blocks.append(DesignBlock(None, random.normal(size=(n, 2))))
            dense.append(blocks[-1].basis)
        elif kind == "basis":
            blocks.append(DesignBlock(random.integers(150, size=n), random.normal(size=(150, 3))))
            dense.append(blocks[-1].basis[blocks[-1].codes])
        else:
            codes = random.integers(kind, size=n).astype(np.int16)
            blocks.append(DesignBlock.indicators(codes, np.arange(kind) - 1))
            dense.append(np.eye(kind)[codes, 1:])
    return Design(blocks, n), np.hstack(dense)


@given(st.lists(st.sampled_from([1, 2, 5, 200, "numeric", "basis"]), max_size=4))
def test_the_design_acts_as_its_dense_matrix(kinds):
    random, n = np.random.default_rng(0), 300
    design, dense = random_design(kinds, random, n)
    w, beta, index = random.random(n), random.normal(size=design.size), random.integers(40, size=n)
    np.testing.assert_allclose(design.dense(), dense)
    np.testing.assert_allclose(design.times(beta), dense @ beta, atol=1e-10)
    np.testing.assert_allclose(design.transposed(w), w @ dense, atol=1e-10)
    np.testing.assert_allclose(design.gram(w), dense.T * w @ dense, atol=1e-10)
    expected = np.eye(40)[index].T * w @ dense
    np.testing.assert_allclose(design.by_group(w, index, 40), expected, atol=1e-10)
    values, columns = design.factored()
    np.testing.assert_allclose((values @ columns).toarray(), dense, atol=1e-10)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_design_beside_groups_gives_the_dense_products(monkeypatch, is_sparse):
    for name in ("_DENSE_SUMS", "_EMPTY") if is_sparse else ():
        monkeypatch.setattr(f"workbench.models.engine.design.{name}", 0)
    random, n = np.random.default_rng(0), 300
    leaf, w = np.arange(n) % 60, random.random(n)
    varying = random_design([5, "numeric", "basis"], random, n)[0].blocks
    parents = DesignBlock.indicators(leaf // 2, np.arange(30))
    design = Design([varying[0], parents, *varying[1:]], n)
    grouped, X, Z = GroupedDesign(design, leaf, 60), design.dense(), np.eye(60)[leaf]
    expected = X.T * w @ X, Z.T * w @ X, w @ Z
    for found, twin in zip(grouped.products(w), expected, strict=True):
        np.testing.assert_allclose(as_dense(found), twin, atol=1e-10)


def test_the_solver_gives_weighted_least_squares():
    random, n = np.random.default_rng(0), 200
    design, dense = random_design([5, "basis"], random, n)
    y, w = random.normal(size=n), random.random(n)
    fit = solve(design, SquaredLoss(w, y), np.zeros(design.size))
    root = np.sqrt(w)
    expected = dense @ np.linalg.lstsq(dense * root[:, None], y * root)[0]
    assert fit.converged
    assert fit.eta == approx(expected)


@pytest.mark.parametrize(
    ("hierarchy", "crossed", "full"),
    [
        ([*NESTED, "firm"], [], 0.08),
        *(([*NESTED, "firm"], ["region"], full) for full in (0.08, 0.3, 2)),  # dense to sparse
        *(([*NESTED, "firm"], ["commune"], full) for full in (0.0, 0.08)),  # the larger tree
        (["region"], ["firm"], 0.3),
    ],
)
@pytest.mark.parametrize("variances", [[0.3, 0.2, 0.1, 0.4], [0.3, 0, 0.1, 0], [0, 5.0, 0, 2.0]])
def test_eliminating_the_tree_equals_the_dense_system(
    monkeypatch, hierarchy, crossed, full, variances
):
    monkeypatch.setattr(crossing, "_FULL", full)
    monkeypatch.setattr(crossing, "_ENTRIES", 500)
    rows = book(n_rows=200).assign(commune=np.arange(200) % 150)
    seen = Observations(rows.cost.to_numpy(), rows.w.to_numpy())
    cells = collapse(rows, seen, ["form", *hierarchy, *crossed])
    fixed = Design([DesignBlock.indicators(cells.levels["form"].codes, np.arange(3))], len(cells))
    groups = Groups.of(cells, fixed, hierarchy, crossed)
    variances = np.array(variances[: len(groups.sizes)], dtype=float)
    X, w, right = fixed.dense(), cells.weight, cells.total
    Z = np.hstack([pd.get_dummies(cells.levels[c].codes, dtype=float) for c in hierarchy + crossed])
    D = np.repeat(variances, groups.sizes)
    marginal = np.linalg.inv(np.diag(1 / w) + Z * D @ Z.T)  # V⁻¹ of the working response
    information = X.T @ marginal @ X
    projection = marginal - marginal @ X @ np.linalg.solve(information, X.T @ marginal)

    system = NestedSystem(groups, w, variances)
    assert system.log_determinant == approx(
        np.linalg.slogdet(np.diag(w) @ np.linalg.inv(marginal))[1]
    )
    assert system.solve(right)[1] == approx(Z.T @ marginal @ (right / w))
    assert np.concatenate(system.posterior.information) == approx(np.diag(Z.T @ marginal @ Z))
    assert system.leverage() == approx(1 / w - np.diag(marginal) / w**2)

    system = NestedSystem(groups, w, variances, with_fixed=True)
    beta, scaled = system.solve(right)
    assert beta == approx(np.linalg.solve(information, X.T @ marginal @ (right / w)))
    assert scaled == approx(Z.T @ projection @ (right / w))
    assert system.fixed_information() == approx(information)
    assert np.concatenate(system.posterior.information) == approx(np.diag(Z.T @ projection @ Z))
    adjusted = marginal @ X / w[:, None]
    assert system.adjusted_gram(right) == approx(adjusted.T * right @ adjusted)
    covariance = np.diag(D) - (D * Z).T @ projection @ (D * Z)
    sums = [
        np.vstack(tree.accumulate(groups.split(np.eye(len(D)))[levels]))
        for (tree, _), levels in zip(groups.placements, groups.levels, strict=True)
    ]
    expected = np.diag(np.vstack(sums) @ covariance @ np.vstack(sums).T)
    assert np.concatenate(system.posterior.cumulative) == approx(expected)


@pytest.mark.parametrize("family", ["tweedie", "poisson", "gaussian"])
def test_either_of_two_crossed_factors_may_be_the_hierarchy(family):
    rows = book(n_rows=600)
    one, other = (
        fitted(GLMM(["form"], family=family, hierarchy=[a], crossed=b, price_at="mean"), rows)
        for a, b in (("firm", "region"), ("region", "firm"))
    )
    assert one.loglik_ == approx(other.loglik_, abs=1e-7)
    assert one.predict(rows) == approx(other.predict(rows), rel=1e-5)
    np.testing.assert_allclose(one.covariance_, other.covariance_, rtol=1e-3)


@pytest.mark.parametrize("collective", ["intercept", "credibility"])
def test_glmc_steps_by_iteration_reach_the_fixed_point_of_dense_ones(monkeypatch, collective):
    rows, rates = book(n_rows=600), []
    for most in (1000, 0):
        monkeypatch.setattr(ohlsson, "_MOST_INVERTED", most)
        model = GLMC(["form"], power=1.5, hierarchy=["region"], crossed="firm")
        rates.append(fitted(model.set_params(collective=collective), rows).predict(rows))
        assert model.converged_
    assert rates[0] == approx(rates[1], rel=1e-7)


@pytest.mark.parametrize("spread", [1.0, 1e-9, 1e-12])
def test_many_distinct_values_are_numbered_as_a_plain_sort_numbers_them(spread):
    random = np.random.default_rng(0)
    x = random.choice([-1.0, 1.0], 9_000) * (1 + spread * random.lognormal(0, 2, 9_000))
    x[:8], x[8:50] = [0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan, 5e-324, -5e-324], x[50:92]
    codes, distinct = numbered(x, sort=True)
    known = ~np.isnan(x)
    assert np.array_equal(distinct, np.unique(x[known]))
    assert np.array_equal(distinct[codes[known]], x[known]) and (codes[~known] == -1).all()


@pytest.mark.parametrize("power", [1.0, 1.4, 2.0, 3.0])
def test_skipping_the_cells_with_no_claim_changes_no_slope(power, monkeypatch):
    random = np.random.default_rng(0)
    weight, eta = random.gamma(2, size=2_000), random.normal(size=2_000)
    sums = {"power": power, "weight": weight, "total": weight * (random.random(2_000) < 0.1)}
    quick, value = PowerLoss(**sums).at(eta), PowerLoss(**sums).value(eta)
    monkeypatch.setattr("workbench.models.engine.cell_loss._MANY_CELLS", 10**6)
    plain = PowerLoss(**sums).at(eta)
    assert value == approx(plain.value, rel=1e-12)
    for ours, theirs in zip(quick, plain, strict=True):
        assert ours == approx(theirs, rel=1e-12)
