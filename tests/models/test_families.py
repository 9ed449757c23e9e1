"""Densities against R and SciPy, and the cell-level likelihood against the rows'."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_books import RESPONSE, book, r_values
from pytest import approx
from scipy import integrate, special, stats

from workbench import InputError
from workbench.models.engine.cells import collapse
from workbench.models.engine.families import FAMILIES, Family
from workbench.models.engine.inputs import observe
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.tweedie import (
    condensed,
    log_series,
    series_points,
    tweedie_log_density,
)

ROWS = book(n_rows=400)


def test_tweedie_density_matches_mgcv():
    expected = r_values("public")["tweedie_density"]
    cases = zip(*(expected[name] for name in ("y", "mu", "phi", "p")), strict=True)
    densities = [float(tweedie_log_density(*case)) for case in cases]
    assert densities == approx(expected["log_density"], rel=1e-7)


@given(st.floats(-6, 4), st.floats(-3, 3), st.floats(-3, 6), st.floats(1.002, 1.998))
def test_tweedie_density_is_the_full_poisson_gamma_sum(log_y, log_mean, log_phi, p):
    y, mean, phi = np.exp([log_y, log_mean, log_phi])
    claims = np.arange(1, 30_000)
    counts = stats.poisson.logpmf(claims, mean ** (2 - p) / (phi * (2 - p)))
    sizes = stats.gamma.logpdf(y, claims * (2 - p) / (p - 1), scale=phi * (p - 1) * mean ** (p - 1))
    expected = special.logsumexp(counts + sizes)
    assert tweedie_log_density(y, mean, phi, p) == approx(expected, rel=1e-9, abs=1e-8)


def test_tweedie_density_has_mass_one():
    def density(y):
        return np.exp(tweedie_log_density(y, 2.0, 1.5, 1.4))

    assert density(0.0) + integrate.quad(density, 0, 80)[0] == approx(1, abs=1e-7)


@pytest.mark.parametrize("p", [1.0001, 1.5, 1.9999])
def test_tweedie_density_at_the_extremes(p):
    y, phi = np.meshgrid([0, 1e-200, 1e-9, 1, 1e12, 1e100], [1e-30, 1e-9, 1, 1e12])
    assert np.isfinite(tweedie_log_density(y, 1.0, phi, p)).all()
    for tiny in (1e-9, 1e-12, 1e-14, 1e-30):  # the central limit
        assert tweedie_log_density(1, 1, tiny, p) == approx(-np.log(2 * np.pi * tiny) / 2, abs=1e-7)


def test_tweedie_density_tends_to_the_gamma():
    expected = stats.gamma.logpdf(3.0, 1 / 0.7, scale=2 * 0.7)
    assert tweedie_log_density(3.0, 2.0, 0.7, 2 - 1e-7) == approx(expected, abs=1e-5)


@pytest.mark.parametrize("p", [1.05, 1.3, 1.5, 1.8, 1.99])
def test_the_tabulated_series_matches_the_summed_one(p):
    t = np.random.default_rng(1).normal(0, 1.5, 5000)
    points, masses = series_points(t, p)
    assert masses @ log_series(points, p) == approx(log_series(t, p).sum(), abs=1e-8 * len(t))


def test_tweedie_density_refuses_what_has_none():
    with pytest.raises(InputError, match="strictly between 1 and 2"):
        tweedie_log_density(1, 1, 1, 2.5)
    with pytest.raises(InputError, match="y ≥ 0"):
        tweedie_log_density(-1, 1, 1, 1.5)


def test_densities_match_scipy():
    y, w, phi, theta = ROWS["size"].to_numpy(), ROWS.w.to_numpy(), 0.6, 1.7
    mean, count = np.linspace(0.5, 2, len(y)), np.round(ROWS.clumped.to_numpy() * w)
    expected = {
        "poisson": stats.poisson.logpmf(count, w * mean),
        "negative_binomial": stats.nbinom.logpmf(count, theta, theta / (theta + w * mean)),
        "gamma": stats.gamma.logpdf(y, w / phi, scale=mean * phi / w),
        "inverse_gaussian": stats.invgauss.logpdf(y, mean * phi / w, scale=w / phi),
        "lognormal": stats.lognorm.logpdf(y, np.sqrt(phi / w), scale=mean),
        "gaussian": stats.norm.logpdf(y, mean, np.sqrt(phi / w)),
    }
    for name, values in expected.items():
        family = Family.named(name, theta=theta)
        rate = count / w if family.counts else y
        assert family.log_densities(rate, mean, w, phi) == approx(values, rel=1e-9), name


def likelihood_at_a_point(name, with_offset):
    family, offset = Family.named(name), ROWS["shift"] + 0.7 if with_offset else None
    X, rows, _ = observe(ROWS, ROWS[RESPONSE[name]], ROWS.w, offset, family)
    likelihood = Likelihood(family, collapse(X, rows, ["form", "sector"]), rows)
    return likelihood, likelihood.start() + 0.2, np.linspace(-1, 0.3, len(likelihood.cells))


@pytest.mark.parametrize("with_offset", [False, True])
@pytest.mark.parametrize("name", FAMILIES)
def test_cells_give_the_likelihood_of_the_rows(name, with_offset):
    likelihood, nuisance, eta = likelihood_at_a_point(name, with_offset)
    family, rows, phi = (
        likelihood.family_at(nuisance),
        likelihood.rows,
        likelihood.dispersion(nuisance),
    )
    mean = family.mean(eta[likelihood.cells.index] + (rows.offset if with_offset else 0))
    loss = likelihood.loss(nuisance).at(eta).value
    assert 2 * phi * loss == approx(family.deviances(rows.y, mean, rows.weight).sum(), rel=1e-10)
    by_row = family.log_densities(rows.y, mean, rows.weight, phi)
    assert likelihood.saturated(nuisance) - loss == approx(by_row.sum(), rel=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_match_differences(name):
    likelihood, nuisance, eta = likelihood_at_a_point(name, with_offset=True)
    loss, h = likelihood.loss(nuisance), 1e-5

    def ladder(at):
        slopes, details = loss.at(at), loss.details(at)
        return slopes.value, slopes.gradient, slopes.curvature, details.third, details.fourth

    for up, down, exact in zip(ladder(eta + h), ladder(eta - h), ladder(eta)[1:], strict=False):
        exact = exact.sum() if np.isscalar(up) else exact
        assert (up - down) / (2 * h) == approx(exact, rel=1e-5, abs=1e-6)
    if likelihood.family.shape_name:
        step = h * np.eye(len(nuisance))[-1]
        moved = [likelihood.loss(nuisance + sign * step).at(eta) for sign in (1, -1)]
        for up, down, exact in zip(*moved, loss.details(eta).by_shape, strict=True):
            assert (up - down) / (2 * h) == approx(exact, rel=1e-5, abs=1e-6)


def test_condensed_points_give_the_sum_over_all_of_them():
    random = np.random.default_rng(0)
    x, masses = random.normal(size=70_000), random.gamma(2, size=70_000)
    points, spread = condensed(x, masses, 1 / 64)
    assert len(points) < 1_000
    assert spread @ np.exp(0.6 * points) == approx(masses @ np.exp(0.6 * x), rel=1e-11)
