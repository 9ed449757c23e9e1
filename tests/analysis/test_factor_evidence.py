"""The tests and intervals of notebook 04, and the comparisons of notebook 02."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from selection_books import GAMMA, POISSON, TWEEDIE, book, learn, with_claims

from workbench.analysis import factor_tests
from workbench.analysis.distributions import (
    compare_count_families,
    compare_size_families,
    profile_power,
)
from workbench.analysis.factor_tests import examine_factors
from workbench.data.portfolio import CLIENT, COUNT, EXPOSURE, LOSS, PERIOD, Roles
from workbench.data.target import Target
from workbench.models.engine import design
from workbench.models.glm import GLM
from workbench.selection import refits
from workbench.selection.settings import SelectionSettings

EFFECTS = {"a": [0, 0.5, 0.2], "b": [0, 0.3], "useless": [0, 0, 0]}
BIC = {"criterion": "bic"}


def examined(rows, target, **choices):
    structure = learn(rows, EFFECTS, target, **choices)
    return examine_factors(rows, structure, SelectionSettings(**choices))


def twin(rows, names, **options):
    """A Tweedie GLM by statsmodels, against the first level of each factor."""
    X = sm.add_constant(pd.get_dummies(rows[list(names)], drop_first=True, dtype=float))
    _, y, weight = TWEEDIE.of(rows)
    family = sm.families.Tweedie(sm.families.links.Log(), var_power=1.5)
    return sm.GLM(y, X, family, var_weights=weight).fit(tol=1e-12, **options)


def test_f_tests_and_intervals_agree_with_statsmodels():
    rows = book(0, EFFECTS)
    found = examined(rows, TWEEDIE, dispersion="pearson", **BIC)
    full, chosen = twin(rows, EFFECTS), twin(rows, "ab")
    for name, smaller, larger in [("a", twin(rows, "b"), chosen), ("useless", chosen, full)]:
        test = found.factors[name].test
        ratio = (smaller.deviance - larger.deviance) / 2 / full.scale
        assert (test.degrees, test.statistic / 2) == (2, pytest.approx(ratio, rel=1e-3))
        assert test.p_value == pytest.approx(stats.f.sf(ratio, 2, larger.df_resid), rel=0.02)
    levels = found.factors["b"].levels
    other = levels.loc[levels["exposure"].idxmin()]
    assert abs(np.log(other["effect"])) == pytest.approx(chosen.params["b_L1"], rel=1e-4)
    error = np.log(other["upper"] / other["effect"]) / stats.norm.ppf(0.975)
    assert error == pytest.approx(chosen.bse["b_L1"], rel=2e-3)
    assert [each.passes_line for each in found.factors.values()] == [True, True, False]


def test_clustered_errors_agree_with_statsmodels():
    rows = book(0, EFFECTS, 800, years=5, client_variance=0.5)
    evidence = examined(rows, POISSON, search="none")
    found, criterion = evidence.factors["b"], learn(rows, EFFECTS, POISSON).selection.criterion
    X = sm.add_constant(pd.get_dummies(rows[list(EFFECTS)], drop_first=True, dtype=float))
    model = sm.GLM(rows[COUNT], X, sm.families.Poisson(), exposure=rows[EXPOSURE])
    plain = model.fit().bse["b_L1"]
    fit, client = model.fit(), rows[CLIENT].cat.codes.to_numpy()
    leverage = np.bincount(client, fit.get_hat_matrix_diag())
    scores = pd.DataFrame(model.score_obs(fit.params)).groupby(client).sum().to_numpy()
    influence = scores / np.sqrt(1 - leverage)[:, None] @ fit.cov_params()["b_L1"].to_numpy()
    clustered = np.linalg.norm(influence)
    uncorrected = model.fit(cov_type="cluster", cov_kwds={"groups": client}).bse["b_L1"]
    assert clustered == pytest.approx(uncorrected, rel=0.01)
    error = np.log(found.levels["upper"] / found.levels["effect"]).max() / stats.norm.ppf(0.975)
    assert error == pytest.approx(clustered, rel=2e-3)
    # The lasting effect is counted once: in the dispersion, and not again in the design effect.
    inflation = found.test.design_effect * criterion.dispersion
    assert inflation == pytest.approx((clustered / plain) ** 2, rel=4e-3)
    assert found.test.design_effect == pytest.approx(1, abs=0.1)
    assert evidence.client_inflation > 2


def _clustered(rows):
    roles = Roles(factors=tuple(EFFECTS), hierarchy=("industry", "branch"))
    structure = learn(rows, roles, search="none")
    found = examine_factors(rows, structure, SelectionSettings(search="none"))
    levels = pd.concat([each.levels for each in found.factors.values()])
    effects = [found.interactions[pair].design_effect for pair in sorted(found.interactions)]
    return found, np.append(np.log(levels["upper"] / levels["effect"]), effects)


def test_clustered_errors_depend_on_neither_the_batches_nor_the_order_of_rows(monkeypatch):
    rows = book(0, EFFECTS, 800, years=3, client_variance=0.5, branch_sd=0.3)
    found, whole = _clustered(rows)
    monkeypatch.setattr(refits, "_ENTRIES", 3000)
    shuffled = rows.sample(frac=1, random_state=0).reset_index(drop=True)
    assert _clustered(shuffled)[1] == pytest.approx(whole, rel=1e-6)
    assert found.n_sampled == 0


def test_sparse_sums_by_node_give_the_errors_of_dense_ones(monkeypatch):
    rows = book(0, EFFECTS, 800, years=3, client_variance=0.5, branch_sd=0.3)
    dense = _clustered(rows)[1]
    monkeypatch.setattr(design, "_DENSE_SUMS", 0)
    monkeypatch.setattr(design, "_EMPTY", 0)
    assert _clustered(rows)[1] == pytest.approx(dense, rel=1e-6)


def test_a_sample_of_a_huge_books_clients_gives_nearly_the_same_errors(monkeypatch):
    rows = book(0, EFFECTS, 30_000, years=3, client_variance=2.0, branch_sd=0.3, rate=0.1)
    whole = _clustered(rows)[1]
    monkeypatch.setattr(factor_tests, "_MOST_CLIENTS", 8_000)
    found, sampled = _clustered(rows)
    assert 4_000 < found.n_sampled < 8_300 and found.n_clients == 30_000
    assert sampled == pytest.approx(whole, rel=0.02)


def test_a_relativity_that_drifts_is_inconsistent_over_time():
    rows = book(0, EFFECTS, 3000, years=4)
    a, b = rows["a"].cat.codes.to_numpy(), rows["b"].cat.codes.to_numpy()
    slope = np.array([0.0, 0.2, 0.5, 0.8])
    log_rate = 0.3 * a + b * slope[rows[PERIOD] - 2020]
    rows = with_claims(rows, 0.5 * np.exp(log_rate), np.random.default_rng(0))
    factors = examined(rows, POISSON, **BIC).factors
    assert factors["b"].over_time.p_value < 1e-6 < 0.01 < factors["a"].over_time.p_value
    by_period = factors["b"].by_period
    assert list(by_period.index) == [2020, 2021, 2022, 2023]
    np.testing.assert_allclose(np.log(by_period["L1"] / by_period["L0"]), slope, atol=0.1)


def test_a_poisson_model_fits_the_levels_it_has_and_not_those_it_lacks():
    factors = examined(book(0, EFFECTS), POISSON, **BIC).factors
    kept, left = factors["a"].levels, factors["useless"].levels
    np.testing.assert_allclose(kept["fitted"], kept["observed"], rtol=1e-4)
    assert (left["fitted"] / left["observed"] - 1).abs().max() > 0.005
    assert left["merged"].isna().all()


@pytest.mark.parametrize("variance", [0.0, 0.5])
def test_overdispersion_is_found_where_there_is_some(variance):
    rows = book(1, EFFECTS, 6000, client_variance=variance, rate=1.0)
    found = compare_count_families(rows, learn(rows, EFFECTS, POISSON, **BIC), seed=1)
    tests, table = found.overdispersion, found.table
    X = sm.add_constant(pd.get_dummies(rows[["a", "b"]], drop_first=True, dtype=float))
    poisson = sm.Poisson(rows[COUNT], X, exposure=rows[EXPOSURE]).fit(disp=0)
    assert table.at["poisson", "aic"] == pytest.approx(poisson.aic)
    # Its first test is Dean's, against a variance of m (1 + a m).
    assert tests.score == pytest.approx(
        poisson.get_diagnostic().test_dispersion().statistic[1], rel=1e-5
    )
    assert (tests.p_value < 0.05) == (tests.score_p_value < 0.05) == (variance > 0)
    critical = 1.63 / np.sqrt(len(rows))  # Kolmogorov's test at 1%
    assert found.residuals["negative_binomial"].distance < critical
    assert (found.residuals["poisson"].distance > critical) == (variance > 0)
    if variance:
        assert table.at["negative_binomial", "theta"] == pytest.approx(1 / variance, rel=0.15)


def test_counts_raised_for_late_claims_are_judged_as_they_were_seen():
    rows = book(1, EFFECTS, 1500, years=2, rate=1.0)
    gross_up = np.where(rows[PERIOD] == 2021, 1.4, 1.0)
    raised = rows.assign(**{COUNT: rows[COUNT] * gross_up, EXPOSURE: rows[EXPOSURE] * gross_up})
    structure = learn(rows, EFFECTS, POISSON)
    seen = compare_count_families(rows, structure, 1)
    found = compare_count_families(raised, structure, 1, gross_up)
    pd.testing.assert_series_equal(found.table["aic"], seen.table["aic"])
    assert found.residuals and not compare_count_families(raised, structure, 1).residuals


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", "lognormal"])
def test_the_true_family_of_claim_sizes_wins_and_has_normal_residuals(family):
    rng = np.random.default_rng(0)
    rows = book(0, EFFECTS, 6000, rate=1.0)
    n, mean = np.maximum(rows[COUNT], 1), 1000 * np.exp(0.5 * rows["b"].cat.codes.to_numpy())
    average = {
        "gamma": rng.gamma(n / 0.8, mean * 0.8 / n),
        "inverse_gaussian": rng.wald(mean, n * 800),
        "lognormal": rng.lognormal(np.log(mean), 1 / np.sqrt(n)),
    }[family]
    rows[LOSS] = rows[COUNT] * average
    found = compare_size_families(rows, learn(rows, EFFECTS, GAMMA), seed=1)
    assert found.table["aic"].idxmin() == found.table["bic"].idxmin() == family
    assert found.residuals[family].distance < 1.63 / np.sqrt(found.n_rows)


def test_the_powers_interval_ends_where_the_profile_has_fallen_by_1_92():
    rows = book(0, EFFECTS)
    structure = learn(rows, EFFECTS, Target("loss_cost", "tweedie"))
    profile = profile_power(rows, structure)
    assert profile.lower < 1.5 < profile.upper

    def loglik(power):
        return GLM(structure.factors, power=power).fit(*TWEEDIE.of(rows)).loglik_

    for end in (profile.lower, profile.upper):
        assert loglik(profile.estimate) - loglik(end) == pytest.approx(1.9207, abs=0.02)


def test_the_hierarchy_is_not_mistaken_for_overdispersion():
    rows = book(0, EFFECTS, 8000, branch_sd=0.5, rate=1.0)
    p_values = [
        compare_count_families(
            rows, learn(rows, Roles(factors=tuple(EFFECTS), hierarchy=hierarchy), POISSON), 1
        ).overdispersion.p_value
        for hierarchy in ((), ("industry", "branch"))
    ]
    assert p_values[0] < 1e-6 < 0.05 < p_values[1]


def test_a_power_at_its_bound_is_reported_as_such():
    rows = book(0, EFFECTS, 500, rate=1.0).assign(**{EXPOSURE: 1.0})
    rows[LOSS] = 100 * rows[COUNT]
    profile = profile_power(rows, learn(rows, EFFECTS))
    assert profile.at_bound and profile.lower == profile.estimate <= profile.upper < 1.1
