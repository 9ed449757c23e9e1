"""Every model against R, on public portfolios and on the tests' own simulated book."""

import numpy as np
import pandas as pd
import pytest
from model_books import NESTED, book, fitted, in_r_coding, r_values
from pytest import approx

import workbench as wb

PUBLIC, SIMULATED = r_values("public"), r_values("simulated")
PANEL_FACTORS = ["legal_form", "risk_level", "zone", "size_band"]
PANEL_GROUPS = ["industry", "branch"]
BELGIAN_TERMS = {"factors": ["coverage", "fuel", "sex"], "numeric": ["bm", "ageph"]}


@pytest.fixture(scope="module")
def belgium(shared):
    return pd.read_csv(shared / "beMTPL97.csv.gz")


@pytest.fixture(scope="module")
def panel(shared):
    rows = pd.read_csv(shared / "simulated_panel.csv.gz")
    return rows, rows.loss / rows.payroll, rows.payroll / 1e6


@pytest.fixture(scope="module")
def classes(shared):
    rows = pd.read_csv(shared / "WorkersComp.csv").query("PR > 0")
    return rows, rows.LOSS / rows.PR, rows.PR / 1e6


@pytest.fixture(scope="module")
def hachemeister(shared):
    rows = pd.read_csv(shared / "hachemeisterLong.csv")
    return rows, rows.ratio, rows.weight


def check_rates(model, rows, expected, offset=None, **tolerance):
    rates = model.predict(rows, offset)[expected["fitted_rate"]["row"]]
    assert rates == approx(expected["fitted_rate"]["value"], **tolerance)


def check_mixed(model, rows, expected, offset=None):
    assert model.converged_
    assert model.loglik_ == approx(expected["loglik"], abs=0.01)
    variances = {name.split(":")[0]: value for name, value in expected["variances"].items()}
    assert model.variances_.to_dict() == approx(variances, rel=0.01, abs=1e-7)
    coefficients, errors = in_r_coding(model)
    assert errors == approx(expected["se"], rel=0.01)
    for name, value in expected["coef"].items():
        assert coefficients[name] == approx(value, abs=0.01 * errors[name])
    check_rates(model, rows, expected, offset, rel=0.01)


@pytest.mark.parametrize(
    ("family", "tolerance"), [("poisson", 1e-6), ("negative_binomial", 1e-5), ("gamma", 1e-5)]
)
def test_glm_on_belgian_motor(belgium, family, tolerance):
    expected, rows = PUBLIC[f"glm_{family}_belgium"], belgium
    y, w = rows.nclaims / rows.expo, rows.expo
    if family == "gamma":
        rows = rows[rows.nclaims > 0]
        y, w = rows.average, rows.nclaims
    model = wb.GLM(**BELGIAN_TERMS, family=family).fit(rows, y, w)
    coefficients, errors = in_r_coding(model)
    assert coefficients == approx(expected["coef"], rel=tolerance)
    assert errors == approx(expected["se"], rel=tolerance)
    for name in {"loglik", "aic", "deviance", "theta"} & set(expected):
        assert getattr(model, f"{name}_") == approx(expected[name], rel=tolerance)
    check_rates(model, rows, expected, rel=tolerance)


def test_tweedie_glm_on_the_panel(panel):
    model, expected = wb.GLM(PANEL_FACTORS).fit(*panel), PUBLIC["glm_tweedie_panel"]
    assert model.loglik_ == approx(expected["loglik"], abs=0.01)
    assert model.power_ == approx(expected["power"], abs=1e-4)
    assert model.dispersion_ == approx(expected["dispersion"], rel=1e-3)
    assert in_r_coding(model)[0] == approx(expected["coef"], rel=1e-3)
    check_rates(model, panel[0], expected, rel=1e-3)


def test_glmc_on_the_panel(panel):
    model = wb.GLMC(PANEL_FACTORS, hierarchy=PANEL_GROUPS, power=1.77).fit(*panel)
    check_rates(model, panel[0], PUBLIC["glmc_panel"], rel=1e-3)
    assert in_r_coding(model)[0] == approx(PUBLIC["glmc_panel"]["coef"], abs=1e-3)
    assert model.mean_over_collective_ == approx(2.1, abs=0.05)
    assert model.n_iter_ < 20  # R takes 221 plain passes


@pytest.mark.parametrize("name", ["panel", "workers_comp"])
def test_tweedie_glmm(panel, classes, name):
    data, model = panel, wb.GLMM(PANEL_FACTORS, hierarchy=PANEL_GROUPS)
    if name == "workers_comp":
        data, model = classes, wb.GLMM(hierarchy=["CL"])
    expected = PUBLIC[f"glmm_tweedie_{name}"]
    check_mixed(model.fit(*data), data[0], expected)
    assert model.power_ == approx(expected["power"], abs=1e-3)
    assert model.dispersion_ == approx(expected["dispersion"], rel=0.01)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_count_glmm_on_mine_injuries(shared, family):
    rows = pd.read_csv(shared / "usMSHA1316.csv.gz").dropna(subset="PRIMARY")
    hours, expected = rows.EMP_HRS_TOTAL / 2e5, PUBLIC[f"glmm_{family}_mines"]
    model = wb.GLMM(["TYPE_OF_MINE"], hierarchy=["COMMODITY", "PRIMARY"], family=family)
    with pytest.warns(wb.DataWarning, match="under more than one 'COMMODITY'"):
        model.fit(rows, rows.NUM_INJURIES / hours, hours)
    check_mixed(model, rows, expected)
    if family == "negative_binomial":
        assert model.theta_ == approx(expected["theta"], rel=0.01)


def test_lmm_on_the_panel(panel):
    model = wb.GLMM(PANEL_FACTORS, hierarchy=PANEL_GROUPS, family="gaussian").fit(*panel)
    expected = PUBLIC["lmm_panel"]
    assert model.loglik_ == approx(expected["loglik"], abs=0.01)
    assert model.dispersion_ == approx(expected["dispersion"], rel=0.01)
    assert list(model.variances_)[::-1] == approx(list(expected["variances"].values()), rel=0.01)
    check_rates(model, panel[0], expected, abs=1e-5)


def test_jewell_on_the_panel(panel):
    model, expected = wb.Jewell(PANEL_GROUPS).fit(*panel), PUBLIC["jewell_panel"]
    variances = {"within": model.within_variance_, **model.variances_}
    assert variances == approx(expected["variances"], rel=1e-8, abs=0)
    assert model.collective_ == approx(expected["collective"], rel=1e-8)
    check_rates(model, panel[0], expected, rel=1e-8)


def check_credibility(model, expected, tolerance):
    variances = [*model.variances_, model.within_variance_]
    assert variances == approx(expected["variances_top_down_then_within"], rel=tolerance, abs=0)
    assert model.collective_ == approx(expected["collective"], rel=tolerance)
    for key, column in [("credibility", "credibility"), ("premiums", "premium")]:
        values = expected[key]
        values = np.concatenate(list(values.values())) if isinstance(values, dict) else values
        assert model.effects()[column].to_numpy() == approx(values, rel=tolerance)


@pytest.mark.parametrize(
    ("method", "tolerance"), [("ohlsson", 1e-8), ("buhlmann_gisler", 1e-8), ("iterative", 1e-6)]
)
def test_jewell_on_hachemeister(hachemeister, method, tolerance):
    model = wb.Jewell(["cohort", "state"], method).fit(*hachemeister)
    check_credibility(model, PUBLIC[f"jewell_hachemeister_{method}"], tolerance)


def test_buhlmann_straub(hachemeister, classes):
    states, by_class = wb.BuhlmannStraub("state"), wb.BuhlmannStraub("CL")
    check_credibility(states.fit(*hachemeister), PUBLIC["buhlmann_straub_hachemeister"], 1e-8)
    check_credibility(by_class.fit(*classes), PUBLIC["buhlmann_straub_workers_comp"], 1e-8)


@pytest.mark.parametrize(
    ("name", "options", "offset"),
    [
        ("tweedie_crossed", {"crossed": "region"}, "shift"),
        ("negative_binomial", {"family": "negative_binomial"}, "shift"),
        ("gamma", {"family": "gamma"}, None),
        ("lmm_ml", {"family": "gaussian", "crossed": "region"}, None),
        ("lmm_reml", {"family": "gaussian", "crossed": "region", "reml": True}, None),
    ],
)
def test_mixed_models_on_the_simulated_book(name, options, offset):
    rows = book()
    model = fitted(wb.GLMM(["form"], ["age"], hierarchy=NESTED, **options), rows, offset)
    check_mixed(model, rows, SIMULATED[name], rows[offset] if offset else None)


def test_three_levels_and_a_crossed_factor_on_the_simulated_book():
    rows = book()
    groups = {"hierarchy": [*NESTED, "firm"], "crossed": "region"}
    model = wb.GLMM(["form"], ["age"], family="poisson", **groups).fit(rows, rows.clumped, rows.w)
    check_mixed(model, rows, SIMULATED["poisson_deep"])
