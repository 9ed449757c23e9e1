"""The graduated engine against mgcv, and against dense matrices that use none of its algebra."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from graduated_books import RESPONSES, for_mgcv, motor
from pytest import approx
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, minimize
from scipy.stats import multivariate_normal

import workbench as wb
from workbench.models.engine.graduation import bundles, equations, pairs
from workbench.models.engine.graduation.axes import Axis
from workbench.models.engine.graduation.evidence import TableEvidence, best_variance
from workbench.models.engine.graduation.experience import CellExperience
from workbench.models.engine.graduation.fit import Graduation
from workbench.models.engine.graduation.layout import TableLayout
from workbench.models.engine.graduation.priors import one_way, two_way
from workbench.models.engine.graduation.request import TableRequest
from workbench.models.engine.inputs import Observations

MGCV = json.loads((Path(__file__).parent / "r_mgcv.json").read_text(encoding="utf-8"))
POWERS = {"poisson": 1.0, "gamma": 2.0, "tweedie": 1.5}


def like_mgcv(family):
    """A fit with mgcv's two penalties, and each table's step variance at a variance of 1."""
    rows, tables, units = for_mgcv(), [], []
    for name, part in (("band", "walk"), ("region", "own")):
        codes, labels = rows[name].factorize(sort=True)
        axis = Axis(name, labels, len(labels) if part == "walk" else 0)
        table = one_way(axis, codes, np.bincount(codes, rows.w))
        table.roots, table.variances = {part: table.roots[part]}, {part: 0.0}
        tables.append(table)
        units.append((table.roots[part][1, 0] - table.roots[part][0, 0]) ** 2)
    observed = Observations(rows[RESPONSES[family]].to_numpy(), rows.w.to_numpy())
    fit = Graduation(
        CellExperience(observed, np.arange(len(rows)), POWERS[family], None), tables, None
    )
    fit.dispersion, fit.experience.dispersion = 1.0, lambda *_: 1.0
    return fit, units


@pytest.mark.parametrize("family", POWERS)
def test_one_way_tables_match_mgcv_with_the_same_penalty(family):
    (fit, units), theirs = like_mgcv(family), MGCV[family]
    for table, unit, penalty in zip(fit.tables, units, theirs["penalties"], strict=True):
        table.variances = dict.fromkeys(table.variances, 1 / penalty / unit)
    assert fit.solve()
    shown = theirs["fitted_rate"]
    assert np.exp(fit.eta[shown["row"]]) == approx(shown["value"], rel=1e-5)
    if family == "poisson":  # of the others, mgcv reports the expected information
        verdict = fit.verdicts()[fit.tables[0]]
        covariance = verdict.covariance
        against_first = np.diag(covariance) - 2 * covariance[0] + covariance[0, 0]
        assert np.sqrt(against_first[1:]) == approx(theirs["age_se"], rel=1e-4)
        assert verdict.edf == approx(theirs["age_edf"], rel=1e-4)


def test_the_variances_are_close_to_those_of_mgcvs_reml():
    (fit, units), theirs = like_mgcv("poisson"), MGCV["poisson_reml"]
    fit.learn()
    penalties = [1 / sum(t.variances.values()) / u for t, u in zip(fit.tables, units, strict=True)]
    assert penalties == approx(theirs["penalties"], rel=0.03)
    shown = theirs["fitted_rate"]
    assert np.exp(fit.eta[shown["row"]]) == approx(shown["value"], rel=3e-3)


class Twin:
    """A small fit with every kind of table, and the same model as one dense penalized GLM."""

    def __init__(self, family, **arguments):
        rows = motor(2, 900, interaction=1.0, group_sd=0.4).assign(age=lambda x: x.age // 12 * 12)
        rows = rows.assign(east=np.arange(900) % 3, north=np.arange(900) % 4)
        model = wb.GraduatedGLM(["fuel"], ["age"], ["make", "model"], "region", ("east", "north"))
        request = TableRequest.checked(model.set_params(**arguments).get_params())
        self.y, self.w, self.p = (
            rows[RESPONSES[family]].to_numpy(),
            rows.w.to_numpy(),
            POWERS[family],
        )
        self.offset = np.log(rows.value.to_numpy() / 1e4) / 5
        observed = Observations(self.y, self.w, self.offset)
        self.layout = layout = TableLayout(request, rows, observed, self.y > 0)
        self.pair = two_way(*layout.margins([("age", "fuel")])[0])
        tables = [*layout.one_way.values(), layout.areas, self.pair]
        self.cell = layout.cells.index
        self.fit = Graduation(
            CellExperience(observed, self.cell, self.p, None), tables, layout.nodes
        )
        self.fit.dispersion, layout.nodes.variances[:] = 1.3, [0.1, 0.05]
        for table in tables:
            table.variances = dict.fromkeys(table.variances, 0.04)

    def design(self):
        """The intercept, each table's standard normal effects, and those of the nodes."""
        parts = [np.ones((len(self.y), 1))]
        parts += [(t.basis @ t.root())[t.codes[self.cell]] for t in self.fit.tables]
        tree, leaf = self.layout.nodes.tree, self.layout.nodes.leaf[self.cell]
        for size, node, v in zip(
            tree.sizes, (tree.parents[1][leaf], leaf), (0.1, 0.05), strict=True
        ):
            parts.append(np.eye(size)[node] * v**0.5)
        return np.hstack(parts), np.cumsum([part.shape[1] for part in parts])

    def slopes(self, Z, u):
        mean, prior = np.exp(Z @ u + self.offset), np.r_[0, np.ones(len(u) - 1)]
        weight = self.w * mean ** (1 - self.p) / 1.3
        curvature = weight * ((self.p - 1) * self.y + (2 - self.p) * mean)
        gradient = Z.T @ (weight * (self.y - mean)) - prior * u
        return gradient, (Z.T * curvature) @ Z + np.diag(prior)

    def mode(self, Z):
        u = np.zeros(Z.shape[1])
        for _ in range(25):
            gradient, hessian = self.slopes(Z, u)
            u += np.linalg.solve(hessian, gradient) * 0.7
        return u, hessian


@pytest.mark.parametrize(("family", "entries"), [("poisson", 0), ("gamma", 1e6), ("tweedie", 100)])
def test_the_fit_and_its_verdicts_match_a_dense_twin(family, entries, monkeypatch):
    monkeypatch.setattr(equations, "_DENSE_ENTRIES", entries)
    monkeypatch.setattr(bundles, "_CHUNK", 100)
    twin = Twin(family)
    assert twin.fit.solve()
    Z, ends = twin.design()
    u, hessian = twin.mode(Z)
    assert twin.fit.eta[twin.cell] == approx(Z @ u, abs=2e-5)
    inverse, verdicts = np.linalg.inv(hessian), twin.fit.verdicts()
    for table, start, end in zip(twin.fit.tables, ends, ends[1:], strict=False):
        own, root = inverse[start:end, start:end], table.root()
        assert verdicts[table].covariance == approx(root @ own @ root.T, rel=1e-3, abs=1e-7)
        assert verdicts[table].edf == approx(end - start - np.trace(own), rel=1e-4)
        # The Laplace evidence with the table and without it, in the quadratic model at the mode.
        right, rest = hessian @ u, np.r_[:start, end : len(u)]
        with_it, without = (
            right[at] @ np.linalg.solve(hessian[np.ix_(at, at)], right[at])
            - np.linalg.slogdet(hessian[np.ix_(at, at)])[1]
            for at in (np.arange(len(u)), rest)
        )
        assert verdicts[table].evidence == approx((with_it - without) / 2, abs=2e-3)


def test_a_new_pairs_evidence_matches_a_dense_twin():
    twin = Twin("poisson")
    twin.fit.tables.remove(twin.pair)
    twin.fit.solve()
    curve = twin.fit.prospects()(twin.pair).curve(twin.pair.roots["pair"], 0.0)
    variance, evidence = best_variance(curve)
    Z = twin.design()[0]
    u, hessian = twin.mode(Z)
    new = (twin.pair.basis @ twin.pair.roots["pair"])[twin.pair.codes[twin.cell]]

    def dense(v):
        gradient, larger = twin.slopes(
            np.hstack([Z, new * v**0.5]), np.r_[u, np.zeros(new.shape[1])]
        )
        logs = np.linalg.slogdet(larger)[1] - np.linalg.slogdet(hessian)[1]
        return (gradient @ np.linalg.solve(larger, gradient) - logs) / 2

    assert evidence == approx(dense(variance), abs=2e-3) and evidence > 1
    assert dense(variance) > max(dense(variance * 1.1), dense(variance / 1.1))


def test_a_pair_that_has_joined_is_weighed_as_any_table_is():
    twin = Twin("tweedie")
    twin.fit.step()
    system = twin.fit._equations()
    short, long = system.pairs_evidence()[twin.pair], system.evidence(system.spans[twin.pair])
    assert short.information == approx(long.information) and short.score == approx(long.score)


def test_the_rough_evidence_is_the_full_one_in_a_balanced_book():
    grid = pd.DataFrame(product(range(9), range(20, 50), range(3)), columns=["a", "x", "b"])
    y = np.random.RandomState(0).poisson(50 * np.exp(0.002 * (grid.a - 4) * (grid.x - 35))) / 1.0
    request = TableRequest.checked(wb.GraduatedGLM(["a", "b"], ["x"]).get_params())
    observed = Observations(y, np.ones(len(y)))
    layout = TableLayout(request, grid, observed, y)
    experience = CellExperience(observed, layout.cells.index, 1.0, None)
    fit = Graduation(experience, list(layout.one_way.values()), None)
    for table in fit.tables:
        table.variances["own"] = 1.0
    fit.solve()
    (sides,) = layout.margins([("a", "x")])
    table = two_way(*sides)
    full = best_variance(fit.prospects()(table).curve(table.roots["pair"], 0.0))[1]
    rough = pairs._RoughLook(fit, pairs._PairSearch(fit, [sides])._bundles)
    assert full > 3 and rough.evidence(*sides) == approx(full, rel=0.01)


@pytest.mark.parametrize("size", [1, 2, 30])
def test_the_evidence_curve_matches_a_normal_density(size):
    random = np.random.RandomState(size)
    Z, root, y = random.randn(20, size), random.randn(size, size), random.randn(20)
    variances = np.array([1e-4, 0.3, 5.0])

    def log_density(v):
        return multivariate_normal.logpdf(y, cov=np.eye(20) + v * Z @ root @ root.T @ Z.T)

    own = TableEvidence(Z.T @ Z, Z.T @ y)
    own.add(0.3 * root @ root.T)
    expected = [log_density(v) - log_density(0) for v in variances]
    assert own.curve(root, 0.3)(variances) == approx(expected, abs=1e-6)
    # Where rounding leaves more information than the prior allows, the evidence stays finite.
    beyond = TableEvidence(np.eye(size) * (1 + 1e-9), np.ones(size)).curve(np.eye(size), 1.0)
    assert np.isfinite(beyond(variances)).all() and best_variance(beyond)[1] > 1e6


def test_bundles_keep_each_columns_codes():
    random = np.random.RandomState(0)
    columns = {size: (random.randint(size, size=50_000), size) for size in (1, 2, 3, 40, 64, 300)}
    found = bundles.bundled(columns)
    assert len(found) == 3
    for bundle in found:
        for size, levels in bundle.levels.items():
            assert np.array_equal(levels[bundle.codes], columns.pop(size)[0])
    assert not columns


def test_the_monotone_fit_matches_a_general_solver_given_every_constraint():
    twin = Twin("poisson", monotone={"age": "decreasing"})
    assert twin.fit.solve(list(twin.layout.directions.values()))
    Z = twin.design()[0]
    age, rows = twin.layout.one_way["age"], []
    roots = block_diag(1, *(t.basis @ t.root() for t in twin.fit.tables))
    starts = dict(
        zip(twin.fit.tables, np.cumsum([1, *(len(t.basis) for t in twin.fit.tables)]), strict=False)
    )
    for band, fuel in product(range(len(age.basis) - 1), range(2)):
        price = [
            roots[starts[age] + at] + roots[starts[twin.pair] + twin.pair.entries()[at, fuel]]
            for at in (band, band + 1)
        ]
        rows.append(np.r_[price[0] - price[1], np.zeros(Z.shape[1] - roots.shape[1])])
    free = twin.mode(Z)[0]
    assert (np.array(rows) @ free).min() < -0.01

    def loss(u):
        eta = Z @ u + twin.offset
        return twin.w @ (np.exp(eta) - twin.y * eta) / 1.3 + u[1:] @ u[1:] / 2

    best = minimize(
        loss,
        free,
        jac=lambda u: -twin.slopes(Z, u)[0],
        constraints=LinearConstraint(np.array(rows), 0),
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 300},
    )
    assert twin.fit.eta[twin.cell] == approx(Z @ best.x, abs=1e-4)
