"""The GLM against statsmodels, and the repairs that awkward data need."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from model_books import RESPONSE, book, fitted
from pytest import approx

import workbench as wb
from workbench.models.engine import design, likelihood, solver
from workbench.models.engine.families import FAMILIES

ROWS = book()
TERMS = {"factors": ["form", "fleet"], "numeric": ["age"], "interactions": [("form", "fleet")]}


def dummies(rows):
    b, c, fleet = rows.form == "b", rows.form == "c", rows.fleet == "yes"
    columns = [np.ones(len(rows)), b, c, fleet, rows.age, b & fleet, c & fleet]
    return np.column_stack(columns).astype(float)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_matches_statsmodels_on_dummy_columns(family):
    model = fitted(wb.GLM(**TERMS, family=family), ROWS, "shift")
    y, w, log = ROWS[RESPONSE[family]].to_numpy(), ROWS.w.to_numpy(), sm.families.links.Log()
    twin = {
        "tweedie": sm.families.Tweedie(log, var_power=model.family_.p),
        "poisson": sm.families.Poisson(),
        "negative_binomial": sm.families.NegativeBinomial(alpha=1 / (model.theta_ or 1)),
        "gamma": sm.families.Gamma(log),
        "inverse_gaussian": sm.families.InverseGaussian(log),
    }.get(family, sm.families.Gaussian())
    response, weights = (
        (y * w, {"exposure": w}) if model.family_.counts else (y, {"var_weights": w})
    )
    response = np.log(y) if family == "lognormal" else response
    result = sm.GLM(response, dummies(ROWS), twin, offset=ROWS["shift"].to_numpy(), **weights)
    result = result.fit(tol=1e-11, tol_criterion="params")
    assert model.coef_.to_numpy() == approx(result.params, abs=1e-6)
    assert model.summary().std_error.to_numpy() == approx(result.bse, rel=1e-5)
    assert model.summary().p_value.to_numpy() == approx(result.pvalues, abs=1e-5)
    assert model.deviance_ == approx(result.deviance)
    assert model.pearson_dispersion_ == approx(result.pearson_chi2 / result.df_resid)
    exported = model.to_statsmodels()
    assert exported.params.to_dict() == approx(model.coef_.to_dict(), abs=1e-6)
    assert exported.bse.to_numpy() == approx(result.bse, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_is_the_rows_and_is_at_its_maximum(family):
    model = fitted(wb.GLM(**TERMS, family=family), ROWS)
    y, w, fit = ROWS[RESPONSE[family]].to_numpy(), ROWS.w.to_numpy(), model.family_
    mean = model.predict(ROWS) / model.smearing_

    def loglik(phi=1.0, shape=1.0):
        moved = fit.named(family, fit.p * shape, fit.theta and fit.theta * shape)
        return moved.log_densities(y, mean, w, model.dispersion_ * phi).sum()

    assert model.loglik_ == approx(loglik(), abs=1e-5)
    assert all(loglik(phi=x) <= loglik() >= loglik(shape=x) for x in (0.999, 1.001))
    count = 7 + {"tweedie": 2, "poisson": 0}.get(family, 1)
    assert model.aic_ == approx(2 * count - 2 * model.loglik_)
    assert model.bic_ == approx(np.log(len(ROWS)) * count - 2 * model.loglik_)


def test_the_errors_of_power_and_dispersion_come_from_the_likelihood():
    y, w = ROWS.cost.to_numpy() * 50, ROWS.w.to_numpy()
    model = wb.GLM([]).fit(ROWS, y, w)

    def objective(at):
        family = model.family_.named("tweedie", at[1])
        return -family.log_densities(y, model.predict(ROWS), w, np.exp(at[0])).sum()

    at = np.array([np.log(model.dispersion_), model.power_])
    errors = np.sqrt(np.diag(np.linalg.inv(solver.differentiate(objective, at, objective(at))[1])))
    assert model.parameters_.std_error.to_numpy() == approx(
        errors * [model.dispersion_, 1], rel=0.02
    )


def test_clustered_errors_match_statsmodels_also_in_batches(monkeypatch):
    model = fitted(wb.GLM(**TERMS, family="poisson"), ROWS)
    w = ROWS.w.to_numpy()
    twin = sm.GLM(ROWS.frequency * w, dummies(ROWS), sm.families.Poisson(), exposure=w)
    options = {"groups": pd.factorize(ROWS.firm)[0], "use_correction": False}
    n = ROWS.firm.nunique()
    expected = twin.fit(cov_type="cluster", cov_kwds=options).cov_params().to_numpy() * n / (n - 1)
    covariance = model.clustered_covariance(ROWS, ROWS.frequency, ROWS.w, "firm")
    assert covariance.to_numpy() == approx(expected, rel=1e-5)
    assert model.summary(covariance=covariance).std_error.to_numpy() == approx(
        np.diag(expected) ** 0.5
    )
    monkeypatch.setattr(design, "_CLUSTER_ENTRIES", 100)
    batched = model.clustered_covariance(ROWS, ROWS.frequency, ROWS.w, ROWS.firm.to_numpy())
    assert batched.to_numpy() == approx(expected, rel=1e-5)


def test_a_count_model_uses_pearson_only_when_asked():
    plain, quasi = (
        wb.GLM(["form"], family="poisson", quasi=q).fit(ROWS, ROWS.clumped, ROWS.w)
        for q in (False, True)
    )
    assert plain.pearson_dispersion_ > 1.3
    assert quasi.covariance_.values == approx(plain.covariance_.values * plain.pearson_dispersion_)


def test_the_null_model_keeps_offset_and_weights():
    model = fitted(wb.GLM([], family="poisson"), ROWS, "shift")
    expected = (ROWS.frequency @ ROWS.w) / (ROWS.w @ np.exp(ROWS["shift"]))
    assert model.predict(ROWS, ROWS["shift"]) == approx(expected * np.exp(ROWS["shift"].to_numpy()))
    with pytest.raises(wb.InputError, match="fitted with an offset"):
        model.predict(ROWS)


def test_the_lognormal_predicts_the_mean():
    y = np.random.default_rng(0).lognormal(0, 0.8, len(ROWS))
    assert wb.GLM([], family="lognormal").fit(ROWS, y).predict(ROWS) == approx(y.mean())


def test_the_base_is_the_most_exposed_level():
    rows = ROWS.assign(w=ROWS.w * np.where(ROWS.form == "c", 10, 1))
    table = fitted(wb.GLM(["form"]), rows).relativities().set_index("level")
    assert table.loc["c", ["relativity", "lower", "upper"]].tolist() == [1, 1, 1]
    assert table.exposure.to_dict() == approx(rows.groupby("form").w.sum().to_dict())


def test_a_slope_may_differ_by_level():
    model = fitted(wb.GLM(["fleet"], ["age"], ["fleet:age"], family="poisson"), ROWS)
    for _, part in ROWS.groupby("fleet"):
        apart = fitted(wb.GLM(numeric=["age"], family="poisson"), part)
        assert model.predict(part) == approx(apart.predict(part))


@pytest.mark.parametrize(("n_free", "host"), [(3, "a"), (100, "c")])
def test_a_level_with_no_claims_is_named_and_merged(n_free, host):
    rows = ROWS.copy()
    rows.loc[: n_free - 1, ["form", "cost"]] = ["quiet", 0.0]
    with pytest.warns(wb.DataWarning, match=f"no claims at 'quiet': merged with '{host}'"):
        model = fitted(wb.GLM(["form"]), rows)
    by_hand = fitted(wb.GLM(["form"]), rows.replace({"form": {"quiet": host}}))
    assert model.merged_levels_ == {"form": {"quiet": host}}
    assert model.predict(rows) == approx(by_hand.predict(rows.replace({"form": {"quiet": host}})))
    assert model.relativities().relativity.min() > 0.5


def test_a_relativity_near_zero_from_one_small_claim_is_named():
    rows = ROWS.copy()
    rows.loc[:9, ["form", "cost"]] = ["thin", 0.0]
    rows.loc[0, "cost"] = 1e-3
    with pytest.warns(wb.DataWarning, match=r"relativity of 'form\[thin\]' is below 0.01"):
        fitted(wb.GLM(["form"]), rows)


@pytest.mark.parametrize(("form", "fleet"), [("c", "yes"), ("a", "yes"), ("a", "no")])
def test_a_claim_free_cell_of_an_interaction_is_not_priced_at_zero(form, fleet):
    rows = ROWS.assign(cost=ROWS.cost.mask((ROWS.form == form) & (ROWS.fleet == fleet), 0))
    with pytest.warns(wb.DataWarning, match="form:fleet"):
        model = fitted(wb.GLM(interactions=[("form", "fleet")]), rows)
    assert model.converged_
    assert model.predict(rows).min() > 0.02 * np.average(rows.cost, weights=rows.w)


@pytest.mark.parametrize("factors", [["sector", "trade"], ["trade", "sector"]])
def test_of_aliased_factors_the_finer_is_kept(factors):
    with pytest.warns(wb.DataWarning, match="Dropped 'sector': aliased with 'trade'"):
        model = fitted(wb.GLM(factors), ROWS)
    alone = fitted(wb.GLM(["trade"]), ROWS)
    assert model.terms_["sector"] == []
    assert model.aic_ == approx(alone.aic_)
    assert model.predict(ROWS) == approx(alone.predict(ROWS))


def test_a_shared_missing_level_and_a_redundant_number_are_dropped():
    rows = ROWS.assign(twice=2 * ROWS.age + 1, constant=0.1)
    rows.loc[:199, ["form", "fleet"]] = None
    with pytest.warns(wb.DataWarning) as caught:
        model = fitted(wb.GLM(["form", "fleet"], ["age", "twice", "constant"]), rows)
    expected = {"fleet": ["fleet[(missing)]"], "twice": ["twice"], "constant": ["constant"]}
    assert model.aliased_ == expected
    assert model.notes_ == [str(warning.message) for warning in caught]
    assert np.isfinite(model.summary().to_numpy()).all()


def test_a_power_or_theta_at_its_bound_is_reported_without_an_error():
    with pytest.warns(wb.BoundaryWarning, match="power is at its bound of 1.99"):
        model = wb.GLM(["form"]).fit(ROWS, np.random.default_rng(0).lognormal(0, 1, len(ROWS)))
    assert model.converged_ and model.parameters_.at_bound["power"]
    assert np.isnan(model.parameters_.std_error["power"])
    steady = np.arange(len(ROWS)) % 2 + 1
    with pytest.warns(wb.BoundaryWarning, match="theta is at its bound"):
        model = wb.GLM(["form"], family="negative_binomial").fit(ROWS, steady)
    assert model.converged_ and np.isnan(model.parameters_.std_error["theta"])


@pytest.mark.parametrize("family", ["tweedie", "gamma", "inverse_gaussian", "gaussian"])
def test_an_exact_fit_has_its_dispersion_at_the_bound(family):
    X, y = pd.DataFrame({"form": list("abc")}), [120.0, 340.0, 56.0]
    with pytest.warns(wb.BoundaryWarning):
        model = wb.GLM(["form"], family=family).fit(X, y)
    assert model.predict(X) == approx(y)
    assert model.parameters_.at_bound["dispersion"]
    assert model.summary().std_error.isna().all()


def test_no_convergence_is_a_warning(monkeypatch):
    def one_step(*arguments, **options):
        return solver.solve(*arguments, **options, max_iter=1)

    monkeypatch.setattr(likelihood, "solve", one_step)
    with pytest.warns(wb.ConvergenceWarning, match="do not price with it"):
        assert not fitted(wb.GLM(["form"], family="poisson"), ROWS).converged_


def test_a_pickle_holds_no_rows():
    model = fitted(wb.GLM(["form"], power=1.5), ROWS)
    stored = pickle.dumps(model)
    assert len(stored) < 8 * len(ROWS)
    with pytest.raises(wb.InputError, match="no longer holds its rows"):
        pickle.loads(stored).to_statsmodels()
    again = model.drop_rows().to_statsmodels(ROWS, ROWS.cost, ROWS.w)
    assert again.params.to_numpy() == approx(model.coef_.to_numpy())
