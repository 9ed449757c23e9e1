"""The GLMM against a dense Laplace approximation, and its intervals against the truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from model_books import AGE_SLOPE, FORM_EFFECTS, NESTED, RESPONSE, book, fitted
from pytest import approx

import workbench as wb
from workbench.models.engine import marginal

ROWS = book()


def dense_laplace(model, rows):
    """The log-likelihood as a function of coefficients, log variances, log φ and the shape."""
    y, w = rows[RESPONSE[model.family]].to_numpy(), rows.w.to_numpy()
    X = np.column_stack([np.ones(len(rows)), rows.form == "b", rows.form == "c"])
    blocks = [pd.get_dummies(rows[name], dtype=float) for name in model.variances_.index]
    Z, sizes = np.hstack(blocks), [block.shape[1] for block in blocks]

    def loglik(at):
        beta, variances, rest = np.split(at, [3, 3 + len(sizes)])
        precision, tweedie = np.repeat(np.exp(-variances), sizes), model.family == "tweedie"
        phi, p = (np.exp(rest[0]), rest[1]) if tweedie else (1.0, 1.0)
        u = np.zeros(Z.shape[1])
        for _ in range(9):
            mean = np.exp(X @ beta + Z @ u)
            a, b = w * y * mean ** (1 - p) / phi, w * mean ** (2 - p) / phi
            hessian = Z.T * ((p - 1) * a + (2 - p) * b) @ Z + np.diag(precision)
            u += np.linalg.solve(hessian, Z.T @ (a - b) - precision * u)
        rows_part = model.family_.named(model.family, p).log_densities(y, mean, w, phi).sum()
        determinant = np.linalg.slogdet(hessian / precision)[1]
        return rows_part - (precision @ u**2 + determinant) / 2, mean

    return loglik


@pytest.mark.parametrize(
    ("family", "groups", "trades"),
    [
        ("tweedie", {"hierarchy": NESTED, "crossed": "region"}, 4),
        ("poisson", {"hierarchy": NESTED}, 15),  # three rows a leaf: far from the joint mode
    ],
)
def test_the_fit_is_the_maximum_of_the_dense_likelihood(family, groups, trades):
    rows = book(seed=3, n_rows=360, trades=trades)
    model = fitted(wb.GLMM(["form"], family=family, **groups), rows)
    rest = [np.log(model.dispersion_), model.power_] if family == "tweedie" else []
    at, loglik = np.r_[model.coef_, np.log(model.variances_), rest], dense_laplace(model, rows)
    assert model.loglik_ == approx(loglik(at)[0], abs=1e-6)
    assert model.predict(rows) == approx(loglik(at)[1])
    steps = 1e-3 * np.eye(len(at))
    up, down = (np.array([loglik(at + sign * step)[0] for step in steps]) for sign in (1, -1))
    assert (up - down) / 2e-3 == approx(0, abs=0.02)
    centre = loglik(at)[0]
    hessian = np.diag(up + down - 2 * centre)
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        both = loglik(at + steps[i] + steps[j])[0]
        hessian[i, j] = hessian[j, i] = both - up[i] - up[j] + centre
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian / 1e-6)))
    assert model.summary().std_error.to_numpy() == approx(errors[:3], rel=0.005)
    of_variances = model.parameters_.std_error.filter(like="variance").to_numpy()
    assert of_variances == approx(
        errors[3 : 3 + len(model.variances_)] * model.variances_, rel=0.02
    )
    assert model.aic_ == approx(2 * len(at) - 2 * model.loglik_)


@pytest.mark.slow
def test_intervals_cover_the_true_coefficients_95_times_in_100():
    truth, covered = np.array([0.0, *FORM_EFFECTS[1:], AGE_SLOPE]), []
    for seed in range(150):
        rows = book(seed, n_rows=700, sectors=25, trades=3, region_sd=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wb.BoundaryWarning)
            model = fitted(wb.GLMM(["form"], ["age"], hierarchy=NESTED), rows)
        assert model.converged_
        table = model.summary()
        covered.append((table.lower < truth) & (truth < table.upper))
    # Three binomial standard errors: over all 600 intervals, and over each coefficient's 150.
    assert np.mean(covered) == approx(0.95, abs=0.027)
    assert np.mean(covered, axis=0).min() > 0.95 - 0.054


@pytest.mark.slow
def test_intervals_cover_the_true_effects():
    random = np.random.RandomState(0)
    effects, group = random.normal(0, 0.4, 2000), np.arange(10_000) // 5
    counts = random.poisson(np.exp(effects[group]))
    model = wb.GLMM(hierarchy="g", family="poisson").fit(pd.DataFrame({"g": group}), counts)
    nodes = model.effects()
    assert model.variances_["g"] == approx(0.16, rel=0.15)
    assert np.mean((nodes.lower < np.exp(effects)) & (np.exp(effects) < nodes.upper)) == approx(
        0.95, abs=0.015
    )


def test_the_lmm_is_credibility_at_its_own_variances():
    model = fitted(wb.GLMM(hierarchy=NESTED, family="gaussian"), ROWS)
    nodes = model.effects().set_index("node")
    leaves = nodes.query("level == 'trade'")
    k = model.dispersion_ / model.variances_["trade"]
    assert leaves.credibility.to_numpy() == approx(leaves.weight / (leaves.weight + k))
    assert model.half_credibility_["trade"] == approx(k)
    assert leaves.experience.to_numpy() == approx(leaves.observed)
    above = nodes.premium.reindex(nodes.parent).fillna(model.coef_["intercept"]).to_numpy()
    assert nodes.premium.to_numpy() == approx(
        above + nodes.credibility * (nodes.experience - above)
    )
    assert nodes.effect.to_numpy() == approx(nodes.premium - above)


def test_the_lognormal_is_the_lmm_of_the_logarithm():
    model = fitted(wb.GLMM(["form"], hierarchy=NESTED, family="lognormal"), ROWS)
    logs = np.log(ROWS["size"])
    lmm = wb.GLMM(["form"], hierarchy=NESTED, family="gaussian").fit(ROWS, logs, ROWS.w)
    assert model.loglik_ == approx(lmm.loglik_ - logs.sum())
    assert model.predict(ROWS) == approx(np.exp(lmm.predict(ROWS)) * model.smearing_)


def test_a_variance_at_zero_is_reported_and_leaves_the_smaller_model():
    twins = pd.concat([ROWS.assign(half=x + ROWS.sector) for x in "xy"], ignore_index=True)
    with pytest.warns(wb.BoundaryWarning, match="'half' is at its bound of 0"):
        model = fitted(wb.GLMM(["form"], hierarchy=["sector", "half"]), twins)
    smaller = fitted(wb.GLMM(["form"], hierarchy=["sector"]), twins)
    row = model.parameters_.loc["variance[half]"]
    assert model.converged_ and row.at_bound and row.estimate == 0 and np.isnan(row.std_error)
    assert model.loglik_ == approx(smaller.loglik_)
    assert model.predict(twins) == approx(smaller.predict(twins), rel=1e-5)


def test_a_level_of_only_children_is_left_at_zero():
    rows = ROWS.assign(copy=ROWS.sector)
    with pytest.warns(wb.BoundaryWarning, match="'copy' cannot be estimated"):
        model = fitted(wb.GLMM(hierarchy=["sector", "copy"], family="poisson"), rows)
    alone = fitted(wb.GLMM(hierarchy=["sector"], family="poisson"), rows)
    assert list(model.variances_) == approx([alone.variances_["sector"], 0], rel=1e-4)


def test_swapping_hierarchy_and_crossed_factor_changes_nothing():
    one = fitted(wb.GLMM(["form"], hierarchy="trade", crossed="region"), ROWS)
    other = fitted(wb.GLMM(["form"], hierarchy="region", crossed="trade"), ROWS)
    assert one.predict(ROWS) == approx(other.predict(ROWS), rel=1e-5)
    first, second = (x.effects().set_index("node").sort_index() for x in (one, other))
    assert first.upper.to_numpy() == approx(second.upper, rel=1e-4)


def test_clustered_errors_see_through_repeated_rows():
    options = {"hierarchy": NESTED, "crossed": "region", "family": "gaussian"}
    noise = np.random.RandomState(0).normal(0, ROWS.w**-0.5)
    effects = sum(pd.factorize(ROWS[name])[0] % 3 for name in [*NESTED, "region"])
    rows = ROWS.assign(client=np.arange(len(ROWS)), cost=effects + noise)
    once = fitted(wb.GLMM(["form"], ["age"], **options), rows)
    repeated = pd.concat([rows] * 4)
    model = fitted(wb.GLMM(["form"], ["age"], **options), repeated)
    clustered = model.clustered_covariance(repeated, repeated.cost, repeated.w, "client")
    errors = once.summary().std_error.to_numpy()[1:]
    assert model.summary().std_error.to_numpy()[1:] == approx(errors / 2, rel=0.1)
    assert np.diag(clustered)[1:] ** 0.5 == approx(errors, rel=0.1)


def test_no_convergence_is_a_warning(monkeypatch):
    monkeypatch.setattr(marginal, "_MAX_ITER", 1)
    with pytest.warns(wb.ConvergenceWarning, match="did not converge"):
        assert not fitted(wb.GLMM(["form"], hierarchy=NESTED), ROWS).converged_
