import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from workbench.analysis.threshold import excess_curves, gertensgarbe
from workbench.errors import InputError
from workbench.losses.large_claims import ParetoTail, fit_pareto, suggest_threshold

# R evd 2.3.6.1: evd::fpot(x, threshold, control = list(reltol = 1e-14))
EVD = [
    (
        "danish_fire.csv",
        "Total",
        1,
        10,
        (109, 6.97545059525, 0.496987731347, 0.136283385037, -374.892991622),
    ),
    (
        "secura_re.csv",
        "Loss",
        1e6,
        2.5,
        (101, 0.759568947904, 0.221288627422, 0.130378144935, -95.5746144623),
    ),
]


@pytest.mark.parametrize(("file", "column", "unit", "threshold", "expected"), EVD)
def test_matches_evd(shared, file, column, unit, threshold, expected):
    tail = fit_pareto(pd.read_csv(shared / file)[column] / unit, threshold)
    found = (tail.exceedances, tail.scale, tail.shape, tail.shape_se, tail.loglik)
    assert found == pytest.approx(expected, rel=1e-3)
    assert tail.threshold == threshold


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3, 1.5, 3.0])
def test_reaches_scipys_likelihood_in_any_unit(shape):
    excess = stats.genpareto.rvs(shape, scale=2, size=400, random_state=1)
    tail = fit_pareto(5 + excess, 5)
    own = stats.genpareto.logpdf(excess, tail.shape, scale=tail.scale).sum()
    assert tail.loglik == pytest.approx(own)
    assert own >= stats.genpareto.logpdf(excess, *stats.genpareto.fit(excess, floc=0)).sum() - 1e-6
    assert fit_pareto(1e9 * (5 + excess), 5e9).shape == pytest.approx(tail.shape, abs=1e-5)
    assert tail.infinite_mean == (shape > 1) == bool(np.isinf(tail.mean_excess()))


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.5, 1.0, 1.4])
def test_limited_moments_match_integration(shape):
    tail, law = ParetoTail(10, 3, shape), stats.genpareto(shape, scale=3)

    def integral(weight):
        return integrate.quad(lambda x: weight(x) * law.sf(x), 0, 40, points=[10])[0]

    assert tail.mean_excess(50) == pytest.approx(integral(lambda x: 1))
    assert tail.mean_square_excess(50) == pytest.approx(integral(lambda x: 2 * x))
    assert tail.exponential_moment(0.1, 50) == pytest.approx(
        integral(lambda x: np.exp(x / 10) / 10)
    )
    assert tail.quantile(0.9) == pytest.approx(10 + law.ppf(0.9))


def test_too_few_or_equal_exceedances_are_refused():
    with pytest.raises(InputError, match="leaves 9"):
        fit_pareto(np.arange(100), 90)
    with pytest.raises(InputError, match="same amount"):
        fit_pareto([1] * 50 + [9] * 50, 5)


def test_claims_piled_at_a_policy_limit_give_a_bounded_tail():
    amounts = np.minimum(np.random.default_rng(1).exponential(10, 500), 12)
    tail = fit_pareto(amounts, 5)
    assert tail.shape == -1
    assert np.isnan(tail.shape_se)
    assert tail.threshold - tail.scale / tail.shape == pytest.approx(12, rel=1e-3)


def test_the_suggestion_caps_about_root_n_claims_and_is_stable():
    rng = np.random.default_rng(1)
    amounts = 1000 * rng.pareto(1.5, 10_000)
    threshold = suggest_threshold(amounts)
    assert (amounts > threshold).sum() == pytest.approx(100, rel=0.1)
    for fold in np.array_split(np.arange(len(amounts)), 5):
        assert suggest_threshold(np.delete(amounts, fold)) == pytest.approx(threshold, rel=0.2)


@pytest.mark.parametrize(
    "amounts",
    [
        [],
        [1.0] * 98 + [1e6],
        [1204.0] * 500,
        [500.0] * 990 + [2000.0] * 10,
        [1.0] * 900 + [1249.0] * 100,
    ],
    ids=["none", "few", "all tied", "fixed benefits", "tied at the top"],
)
def test_no_threshold_is_suggested_without_large_claims(amounts):
    assert suggest_threshold(np.array(amounts)) is None


def test_the_suggestion_stands_clear_of_tied_amounts():
    assert suggest_threshold(np.array([1204.0] * 995 + [1e5] * 5)) == 6000


def test_curves_match_their_definitions_with_ties():
    amounts = np.sort(np.random.default_rng(2).lognormal(3, 1, 300).round() + 1)
    for threshold, row in excess_curves(amounts).iterrows():
        large = amounts[amounts > threshold]
        assert row["mean_excess"] == pytest.approx((large - threshold).mean())
        assert row["mean_excess_error"] == pytest.approx(stats.sem(large))
        assert row["hill"] == pytest.approx(np.log(large / threshold).mean())


def test_gertensgarbe_is_the_sequential_mann_kendall_test():
    amounts = np.sort(np.random.default_rng(3).pareto(2, 200))
    curves, crossing = gertensgarbe(amounts)
    gaps = np.diff(amounts)
    for column, position, part in (("forward", 79, gaps[:80]), ("backward", 120, gaps[120:])):
        p_value = stats.kendalltau(np.arange(len(part)), part, method="asymptotic").pvalue
        assert 2 * stats.norm.sf(abs(curves[column].iloc[position])) == pytest.approx(p_value)
    assert (curves["forward"] > curves["backward"])[curves.index >= crossing].all()
