import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from workbench.models.engine.smooths.bases import Curve, DistinctPoints, Surface, is_skewed
from workbench.models.engine.smooths.smoothness import NewtonStep, Quadratic
from workbench.models.engine.solver import differentiate


def test_a_curve_is_a_natural_spline_penalized_by_its_curvature():
    rng = np.random.default_rng(1)
    x, weights = np.sort(rng.gamma(3, size=60)), rng.uniform(1, 3, 60)
    curve, knots = Curve(x[:, None], weights, 8, log=False), np.quantile(x, np.linspace(0, 1, 8))
    basis, fine = curve.basis(x[:, None]), np.linspace(x[0], x[-1], 20_001)
    twin = CubicSpline(knots, curve.basis(knots[:, None]), bc_type="natural")
    np.testing.assert_allclose(basis, twin(x), atol=1e-9)
    np.testing.assert_allclose(weights @ basis, 0, atol=1e-9)
    np.testing.assert_allclose(basis.T * weights @ basis / weights.sum(), np.eye(7), atol=1e-9)
    bending = twin(fine, 2).T @ twin(fine, 2)
    np.testing.assert_allclose(bending / bending[1, 1], np.diag(curve.penalty), atol=1e-3)


@pytest.mark.parametrize("places", [1, 2, 3, 4, 12, 40])
@pytest.mark.parametrize("on_a_line", [False, True])
def test_a_surface_of_few_places_has_independent_columns(places, on_a_line):
    points = np.random.default_rng(places).random((places, 2))
    points[:, 1] = 2 * points[:, 0] if on_a_line else points[:, 1]
    basis = Surface(points, np.ones(places), 30, 1.0).basis(points)
    assert min(places - 1, 3) <= basis.shape[1] < places
    np.testing.assert_allclose(basis.T @ basis / places, np.eye(basis.shape[1]), atol=1e-6)


def test_pooling_keeps_the_ends_the_mean_and_the_missing():
    rng = np.random.default_rng(2)
    x = np.concatenate([rng.lognormal(0, 2, 5000), np.zeros(900), [np.nan] * 5])
    grid = DistinctPoints(x[:, None])
    grid.pool(np.ones(len(x)))
    pooled = grid.points[grid.codes, 0]
    assert grid.known <= 402
    assert np.array_equal(np.isnan(pooled), np.isnan(x))
    assert np.array_equal(pooled == 0, x == 0)
    assert np.nanmax(pooled) == np.nanmax(x)
    assert np.nanmean(pooled) == pytest.approx(np.nanmean(x))


def test_long_tails_count_as_skewed():
    rng, ones = np.random.default_rng(3), np.ones(3000)
    tail = rng.lognormal(0, 1.5, (1500, 1))
    assert is_skewed(np.vstack([tail, tail]), ones)
    assert is_skewed(np.vstack([tail, -tail]), ones)
    assert not is_skewed(rng.normal(size=(3000, 1)), ones)


def test_eliminating_the_leaves_equals_the_dense_algebra():
    rng = np.random.default_rng(4)
    X = np.hstack([rng.normal(size=(90, 7)), np.eye(6)[rng.integers(6, size=90)]])
    full, at, gradient = X.T @ X, rng.normal(size=13), rng.normal(size=13)
    model = Quadratic(at, gradient, full[:7, :7], full[7:, :7], np.diag(full)[7:])
    shapes = np.zeros((3, 13))
    shapes[0, 1:4], shapes[1, 4:7], shapes[2, 7:] = [1, 3, 9], [1, 2, 5], 1
    rho = np.array([1.0, 2.5, 0.5])
    penalty = np.exp(rho) @ shapes
    step, inverse = NewtonStep(model, penalty), np.linalg.inv(full + np.diag(penalty))
    np.testing.assert_allclose(step.coefficients, inverse @ (full @ at - gradient))
    np.testing.assert_allclose(step.covariance, inverse[:7, :7])
    np.testing.assert_allclose(step.edf, np.diag(inverse @ full))
    numerical = differentiate(
        lambda point: NewtonStep(model, np.exp(point) @ shapes).reml(shapes), rho, step.reml(shapes)
    )
    exact = step.reml_slopes(np.exp(rho)[:, None] * shapes)
    np.testing.assert_allclose(exact[0], numerical[0], rtol=1e-6)
    np.testing.assert_allclose(exact[1], numerical[1], atol=1e-3)


@pytest.mark.parametrize("sort", [True, False])
@pytest.mark.parametrize(("columns", "values"), [(1, 20), (1, 10**6), (2, 20), (2, 10**6)])
def test_each_row_has_its_own_distinct_point(sort, columns, values):
    random = np.random.default_rng(0)
    x = random.integers(values, size=(5000, columns)) / 7
    x[:40, -1], x[40:50], x[50:60] = np.nan, 0.0, -0.0
    grid, known = DistinctPoints(x, sort), np.unique(x[40:] + 0.0, axis=0)
    assert grid.known == len(known) and (grid.codes[:40] == grid.known).all()
    assert np.array_equal(grid.points[grid.codes[40:]], x[40:])
    assert not sort or np.array_equal(grid.points[:-1], known)
