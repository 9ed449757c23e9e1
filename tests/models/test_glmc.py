"""GLMC against Ohlsson's algorithm as printed, and Coskun's example."""

import numpy as np
import pandas as pd
import pytest
from model_books import NESTED, RESPONSE, book, fitted
from pytest import approx
from sklearn.base import clone

import workbench as wb
from workbench.models.engine import ohlsson
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import Coded

ROWS = book()


def credibility_on_rows(hierarchy, y, w, gamma, power, own_mean=False, method="ohlsson"):
    """Each row's relativity from Jewell's model on y / γ, shrunk to 1 or to its own mean."""
    jewell = wb.Jewell(hierarchy, method).fit(ROWS, y / gamma, w * gamma ** (2 - power))
    collective = jewell.collective_ if own_mean else 1.0
    nodes, premium = jewell.effects().set_index("node"), collective
    for name in hierarchy:
        z, own = nodes.loc[ROWS[name], ["credibility", "experience"]].to_numpy().T
        premium = z * own + (1 - z) * premium
    return premium / collective, jewell


@pytest.mark.parametrize(
    "options",
    [
        {"family": "tweedie"},
        {"family": "tweedie", "power": 1.3, "method": "iterative"},
        {"family": "tweedie", "collective": "credibility"},
        {"family": "poisson", "crossed": "region"},
        {"family": "gamma", "method": "buhlmann_gisler"},
        {"family": "tweedie", "crossed": "region"},
    ],
)
def test_a_plain_pass_of_the_algorithm_changes_nothing(options):
    model = fitted(wb.GLMC(["form"], ["age"], hierarchy=NESTED, **options), ROWS, "shift")
    y, w, p = ROWS[RESPONSE[model.family]].to_numpy(), ROWS.w.to_numpy(), model.power_
    nodes, rates = model.effects().set_index("node"), model.predict(ROWS, ROWS["shift"])
    u = nodes.relativity[ROWS.trade].to_numpy()
    c = nodes.relativity[ROWS.region].to_numpy() if model.crossed else 1.0

    glm = wb.GLM(["form"], ["age"], family=model.family, power=model.power)
    glm.fit(ROWS, y, w, np.log(u * c) + ROWS["shift"])
    assert glm.coef_.to_dict() == approx(model.coef_.to_dict(), abs=1e-6)
    assert (glm.power_, glm.aic_) == approx((p, model.aic_))
    assert glm.covariance_.to_numpy() == approx(model.covariance_.to_numpy(), rel=1e-4)

    own_mean = model.collective == "credibility"
    again, jewell = credibility_on_rows(NESTED, y, w, rates / u, p, own_mean, model.method)
    assert again == approx(u)
    scale = jewell.collective_**2 if own_mean else 1.0
    assert model.variances_[NESTED].to_numpy() == approx(jewell.variances_.to_numpy() / scale)
    assert model.within_variance_ == approx(jewell.within_variance_ / scale)
    if model.crossed:
        assert credibility_on_rows(["region"], y, w, rates / c, p)[0] == approx(c)


def test_the_plain_algorithm_arrives_at_the_same_rates():
    y, w, u = ROWS.cost.to_numpy(), ROWS.w.to_numpy(), np.ones(len(ROWS))
    for _ in range(60):
        gamma = wb.GLM(["form"], family="poisson").fit(ROWS, y, w, np.log(u)).predict(ROWS, 0 * u)
        u = credibility_on_rows(NESTED, y, w, gamma, 1)[0]
    model = wb.GLMC(["form"], hierarchy=NESTED, family="poisson").fit(ROWS, y, w)
    assert model.predict(ROWS) == approx(gamma * u, rel=1e-5)
    assert model.n_iter_ < 15


def test_coskuns_one_step_example_as_corrected():
    # The paper adds the six σ²_k where its equation 3.24 averages them.
    exposure = [
        [1000, 1074, 791, 920, 652, 1350],
        [589, 158, 655, 408, 974, 358],
        [2354, 69, 628, 1864, 2047, 1265],
        [974, 977, 458, 1050, 614, 106],
        [654, 1810, 602, 1760, 2013, 900],
        [175, 97, 105, 40, 35, 36],
    ]
    percent = [
        [8.0, 10.2, 11.2, 8.1, 10.7, 11.9],
        [8.2, 10.4, 12.5, 9.8, 11.8, 12.9],
        [10.9, 12.1, 13.8, 11.0, 13.0, 15.2],
        [12.3, 13.3, 15.5, 12.0, 14.3, 18.4],
        [10.4, 11.8, 14.2, 11.1, 12.2, 15.0],
        [13.8, 15.2, 17.2, 13.9, 16.3, 18.8],
    ]
    w, y = np.ravel(exposure), np.ravel(percent) / 100
    mean = np.tile([0.100, 0.117, 0.130, 0.107, 0.125, 0.139], 6)
    tree, leaf = Tree.grow({"k": Coded(pd.Index(list("ABCDEF")), np.arange(36) // 6)}, ["k"])
    step = ohlsson.credibility_step(tree, leaf, (w * mean, w * y), w @ (y**2 / mean), 36, "coskun")
    assert step.fit.experience[0] == approx([0.837, 0.920, 1.061, 1.166, 1.024, 1.335], abs=2e-3)
    assert step.within == approx(0.176, abs=5e-4)
    assert step.within / step.fit.variances[0] == approx(14.16, abs=5e-3)


def test_coskuns_estimator_holds_at_the_fixed_point():
    model = fitted(wb.GLMC(["form"], hierarchy="trade", power=1.5, method="coskun"), ROWS)
    nodes = model.effects().set_index("node")
    gamma = model.predict(ROWS) / nodes.relativity[ROWS.trade].to_numpy()
    weight = (ROWS.w * gamma**0.5).groupby(ROWS.trade).sum()
    own = (ROWS.w * ROWS.cost / gamma**0.5).groupby(ROWS.trade).sum() / weight
    between = (weight @ (own - 1) ** 2 - len(own) * model.within_variance_) / weight.sum()
    assert model.variances_["trade"] == approx(between)
    z = weight / (weight + model.within_variance_ / between)
    assert nodes.relativity.to_numpy() == approx(z * own + 1 - z)
    with pytest.raises(wb.InputError, match="for one level"):
        fitted(wb.GLMC(hierarchy=NESTED, method="coskun"), ROWS)


def test_rows_can_be_summed_to_tariff_class_and_period_first():
    classes = ROWS.assign(loss=ROWS.cost * ROWS.w).groupby(["form", *NESTED, "year"])
    classes = classes[["loss", "w"]].sum().reset_index()
    plain = wb.GLMC(["form"], hierarchy=NESTED)
    expected = plain.fit(classes, classes.loss / classes.w, classes.w).predict(ROWS)
    model = fitted(wb.GLMC(["form"], hierarchy=NESTED, aggregate_by="year"), ROWS)
    assert model.predict(ROWS.drop(columns="year")) == approx(expected)
    assert fitted(plain, ROWS).predict(ROWS) != approx(expected, rel=1e-3)


def test_with_no_fixed_point_the_credibility_weighted_mean_is_used_and_said():
    spread = np.random.RandomState(1).normal(0, 1.5, 100)[pd.factorize(ROWS.trade)[0]]
    spread += pd.factorize(ROWS.sector)[0]
    rows = ROWS.assign(size=ROWS["size"] * np.exp(spread))
    model = wb.GLMC(["form"], hierarchy=NESTED, family="gamma")
    with pytest.warns(wb.ConvergenceWarning, match="no fixed point"):
        fitted(model, rows)
    asked = fitted(clone(model).set_params(collective="credibility"), rows)
    assert model.converged_ and model.collective_used_ == "credibility"
    assert model.predict(rows) == approx(asked.predict(rows))


def test_an_intercept_far_below_the_groups_mean_is_noted():
    spread = np.random.RandomState(1).normal(0, 0.6, 100)[pd.factorize(ROWS.trade)[0]]
    rows = ROWS.assign(size=ROWS["size"] * np.exp(spread))
    model = fitted(wb.GLMC(hierarchy="trade", family="gamma"), rows)
    nodes, base = model.effects(), model.rating_tables().base
    mean = np.average(nodes.experience, weights=nodes.credibility)
    assert model.mean_over_collective_ == approx(mean / base)
    assert f"{mean / base:.1f} times the GLM's intercept" in model.notes_[0]


def test_no_convergence_is_a_warning(monkeypatch):
    monkeypatch.setattr(ohlsson, "_MAX_PASSES", 2)
    model = wb.GLMC(["form"], hierarchy=NESTED, power=1.5)
    with pytest.warns(wb.ConvergenceWarning, match="did not converge"):
        assert not fitted(model, ROWS).converged_
