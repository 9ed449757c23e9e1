import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loss_books import book
from scipy import stats

from workbench.errors import InputError
from workbench.losses.aggregate import (
    Aggregate,
    ClaimLaw,
    CountLaw,
    adjustment_coefficient,
    aggregate_loss,
    exponential_premium,
    fourier,
    panjer,
    ruin_probability,
)
from workbench.losses.basis import fit_basis
from workbench.losses.large_claims import ParetoTail
from workbench.losses.risk import assess_risk
from workbench.losses.settings.indexation import Indexation
from workbench.losses.settings.large_claims import LargeClaims, Risk

MASSES = np.array([0, 0.25, 0.2, 0.15, 0.1, 0.1, 0.1, 0.05, 0.05])
# R actuar 3.3.2: aggregateDist("recursive", model.freq, model.sev = MASSES, ..., tol = 1e-13),
# with lambda = 5; size = 12, prob = 0.4; and size = 3, prob = 0.4.
AT = [0, 1, 5, 10, 20, 40, 60]
ACTUAR = {
    CountLaw("poisson", 5): [
        0.00673794699909,
        0.0151603807479,
        0.0849933780701,
        0.261168095626,
        0.69284185996,
        0.988411254912,
        0.999896834827,
    ],
    CountLaw("binomial", 4.8, 12): [
        0.002176782336,
        0.006530347008,
        0.060350282496,
        0.238391019613,
        0.739123558511,
        0.997925008744,
        0.999999484134,
    ],
    CountLaw("negative_binomial", 4.5, 3): [
        0.064,
        0.0928,
        0.22725046,
        0.425007374556,
        0.730477569535,
        0.959832021025,
        0.995401492955,
    ],
}


def pareto_claims(scale, shape):
    return ClaimLaw(np.zeros(1), np.ones(1), ParetoTail(0, scale, shape), 1.0)


@pytest.mark.parametrize("method", [panjer, fourier])
@pytest.mark.parametrize("count", ACTUAR, ids=lambda count: count.family)
def test_matches_actuar(method, count):
    np.testing.assert_allclose(method(count, MASSES, 61).cumsum()[AT], ACTUAR[count], 0, 1e-10)


@pytest.mark.parametrize("method", [panjer, fourier])
@pytest.mark.parametrize(
    ("count", "thinned"),
    [
        (CountLaw("poisson", 4000), stats.poisson(3000)),
        (CountLaw("binomial", 4000, 20_000), stats.binom(20_000, 0.15)),
        (CountLaw("negative_binomial", 4000, 6000), stats.nbinom(6000, 2 / 3)),
    ],
)
def test_thousands_of_claims_do_not_underflow(method, count, thinned):
    found = method(count, np.array([0.25, 0.75]), 3500)
    np.testing.assert_allclose(found.cumsum(), thinned.cdf(np.arange(3500)), 0, 1e-7)


def test_mass_beyond_the_lattice_is_reported_and_does_not_wrap_round():
    cdf = fourier(CountLaw("poisson", 1000), np.array([0, 1.0]), 1000).cumsum()
    total = Aggregate(1.0, cdf, 1000, 1000**0.5)
    assert total.lost_mass == pytest.approx(stats.poisson.sf(999, 1000))
    assert total.stop_loss(990) == pytest.approx(
        stats.poisson(1000).expect(lambda n: n - 990, lb=990)
    )
    with pytest.raises(InputError, match="lattice ends"):
        total.value_at_risk(0.9)


def test_an_unstable_binomial_recursion_is_refused():
    with pytest.raises(InputError, match="unstable"):
        panjer(CountLaw("binomial", 99, 100), MASSES, 900)


@given(st.lists(st.floats(0.01, 1e4), min_size=1, max_size=30), st.floats(20, 1e4))
def test_discretization_keeps_the_mean(sizes, step):
    claim = ClaimLaw.observed(np.array(sizes), np.ones(len(sizes)), ParetoTail(100, 50, 0.7))
    claim = claim.limited(9000)
    masses = claim.discretize(step, 500)
    assert masses.sum() == pytest.approx(1)
    assert step * masses @ np.arange(500) == pytest.approx(claim.mean, rel=1e-6)


def test_a_geometric_sum_of_exponential_claims_has_its_closed_forms():
    count, claim = CountLaw("negative_binomial", 4, 1), pareto_claims(10, 0.0)
    total = aggregate_loss(count, claim)  # P(S > x) = 0.8 exp(-x / 50)
    assert (total.mean, total.standard_deviation**2) == pytest.approx((40, 2400))
    assert total.value_at_risk(0.99) == pytest.approx(50 * np.log(80), abs=total.step)
    assert total.tail_value_at_risk(0.99) == pytest.approx(50 * np.log(80) + 50, rel=1e-5)
    assert total.stop_loss(60) == pytest.approx(40 * np.exp(-1.2), rel=1e-5)
    assert exponential_premium(count, claim, 0.01) == pytest.approx(np.log(1.8) / 0.01)
    assert exponential_premium(count, claim, 0.03) == np.inf


def test_a_million_claims_keep_their_spread():
    total = aggregate_loss(CountLaw("poisson", 1e6), pareto_claims(10, 0.0).limited(100))
    normal = stats.norm.ppf(0.995) * total.standard_deviation
    assert total.value_at_risk(0.995) - total.mean == pytest.approx(normal, rel=0.03)


def test_ruin_is_exact_for_exponential_claims():
    claim, capital = pareto_claims(10, 0.0), np.array([0, 0.001, 1, 50, 300, 1000])
    coefficient = 0.2 / (1.2 * 10)
    assert adjustment_coefficient(claim, 0.2) == pytest.approx(coefficient, rel=1e-9)
    exact = np.exp(-coefficient * capital) / 1.2
    np.testing.assert_allclose(ruin_probability(claim, 0.2, capital), exact, 1e-5, 1e-10)


def test_a_heavy_tail_has_no_adjustment_coefficient_until_it_is_limited():
    claim = pareto_claims(10, 0.4)
    assert adjustment_coefficient(claim, 0.1) is None
    assert exponential_premium(CountLaw("poisson", 3), claim, 1e-9) == np.inf
    # Embrechts and Veraverbeke: far out, ruin is the integrated tail over the loading.
    far = (1 - claim.limited_mean(2e5) / claim.mean) / 0.1
    assert ruin_probability(claim, 0.1, 2e5) == pytest.approx([far], rel=0.05)
    limited, capital = claim.limited(100), np.array([100, 500, 2000])
    ruin, coefficient = (
        ruin_probability(limited, 0.1, capital),
        adjustment_coefficient(limited, 0.1),
    )
    assert (ruin < np.exp(-coefficient * capital)).all()
    assert (ruin > np.exp(-coefficient * (capital + 100))).all()


def assessed(counts, shape=0.3, **settings):
    rng = np.random.default_rng(1)
    row = np.repeat(np.arange(len(counts)), counts)
    portfolio = book(np.arange(len(counts)), row, 100 * rng.random(len(row)) ** -shape)
    basis = fit_basis(portfolio, Indexation(), LargeClaims(threshold=300))
    return assess_risk(portfolio, basis, Risk(**settings)), basis.apply(portfolio)


def test_the_retained_mean_is_the_capped_loss_of_a_period():
    model, rows = assessed([1000, 1010, 990])
    assert model.count == CountLaw("poisson", pytest.approx(1000))
    assert model.covers["retained"].mean == pytest.approx(rows["_loss"].mean())
    assert (
        model.covers["gross"].value_at_risk[0.995] > model.covers["retained"].value_at_risk[0.995]
    )
    assert model.methods_gap < 1e-8


def test_periods_that_vary_make_the_count_negative_binomial():
    counts = [700, 1300, 900, 1100]
    count = assessed(counts)[0].count
    assert (count.family, count.variance) == (
        "negative_binomial",
        pytest.approx(np.var(counts, ddof=1)),
    )


def test_an_infinite_mean_leaves_only_the_retained_loss():
    model, _ = assessed([2000], shape=1.4)
    assert list(model.covers) == ["retained"]
    assert any("infinite mean" in note for note in model.notes)


def test_a_binomial_count_needs_more_policies_than_claims():
    with pytest.raises(InputError, match="one claim a policy"):
        assessed([500], frequency="binomial")
