import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from workbench.errors import InputError
from workbench.models.classical import (
    BinomialBeta,
    Buhlmann,
    ExponentialGamma,
    NormalNormal,
    PoissonGamma,
    full_credibility_standard,
    limited_fluctuation,
)

parameters = st.floats(0.1, 50)


@pytest.mark.parametrize(
    ("probability", "tolerance", "claims"),
    [(0.9, 0.05, 1082), (0.95, 0.05, 1537), (0.99, 0.05, 2654), (0.9, 0.1, 271)],
)
def test_the_classical_standards_for_full_credibility(probability, tolerance, claims):
    assert round(full_credibility_standard(probability, tolerance)) == claims


def test_the_standard_for_loss_cost_keeps_its_promise():
    standard = full_credibility_standard(0.9, 0.05, severity_cv=2.0)
    random = np.random.default_rng(0)
    totals = random.gamma(random.poisson(standard, 100_000) / 4, 4)  # claims of mean 1 and CV 2
    assert np.mean(abs(totals / standard - 1) < 0.05) == pytest.approx(0.9, abs=0.003)


def test_the_square_root_rule():
    assert limited_fluctuation([0, 250, 1000, 4000], 1000) == pytest.approx([0, 0.5, 1, 1])


def test_buhlmann_premium_and_crossover():
    model = Buhlmann(mean=500, within=80_000, between=5_000)
    assert model.crossover == 16
    assert model.credibility([0, 16, 48]) == pytest.approx([0, 0.5, 0.75])
    assert model.premium(800, 10) == pytest.approx(500 + 300 * 10 / 26)
    assert Buhlmann(500, 1, 0).premium(800, 1e9) == 500


@given(parameters, parameters, parameters, st.integers(1, 40), st.floats(0, 1))
def test_bayes_equals_buhlmann_for_the_conjugate_pairs(a, b, c, periods, mean):
    pairs = (
        PoissonGamma(a, b),
        BinomialBeta(a, b),
        NormalNormal(a, b, c),
        ExponentialGamma(a + 2, b),
    )
    for prior in pairs:
        linear = prior.buhlmann().premium(mean, periods)
        assert prior.update(mean * periods, periods).premium == pytest.approx(linear, rel=1e-9)


@pytest.mark.parametrize(
    ("pair", "prior", "risk", "seen"),
    [
        (PoissonGamma(3, 2), stats.gamma(3, scale=1 / 2), stats.poisson, [0, 4, 1]),
        (BinomialBeta(2, 5), stats.beta(2, 5), stats.bernoulli, [1, 0, 1]),
        (NormalNormal(10, 9, 4), stats.norm(10, 2), lambda m: stats.norm(m, 3), [7.5, 14, 15]),
        (
            ExponentialGamma(9, 40),
            stats.gamma(9, scale=1 / 40),
            lambda rate: stats.expon(scale=1 / rate),
            [2.0, 11.0, 7.0],
        ),
    ],
)
def test_each_pair_against_numerical_integration(pair, prior, risk, seen):
    risks = risk(prior.ppf((np.arange(100_000) + 0.5) / 100_000))
    density = risks.pmf if isinstance(risks.dist, stats.rv_discrete) else risks.pdf
    likelihood = np.prod([density(x) for x in seen], axis=0)
    posterior_mean = np.average(risks.mean(), weights=likelihood)
    assert pair.update(sum(seen), len(seen)).premium == pytest.approx(posterior_mean, rel=1e-4)
    structure = pair.buhlmann()
    moments = risks.mean().mean(), risks.var().mean(), risks.mean().var()
    assert (structure.mean, structure.within, structure.between) == pytest.approx(moments, rel=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: full_credibility_standard(90), "probability is 90"),
        (lambda: Buhlmann(1, 1, -2), "between is -2"),
        (lambda: BinomialBeta(1, 1).update(5, 3), "at most the 3 trials"),
        (lambda: ExponentialGamma(2, 1).buhlmann(), "above 2"),
        (lambda: PoissonGamma(1, 1).update(2, 0), "no exposure"),
    ],
)
def test_impossible_parameters_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
