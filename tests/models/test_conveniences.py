"""The estimators as a user of scikit-learn expects them: any table, plots and residuals."""

import pickle
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import workbench as wb

rng = np.random.default_rng(3)
X = pd.DataFrame(
    {
        "use": rng.choice(["$a^$", "business", "fleet"], 600),
        "age": rng.integers(18, 80, 600),
        "trade": rng.choice(list("ABCDEFGH"), 600),
        "lon": rng.integers(0, 5, 600) / 2,
        "lat": rng.integers(0, 4, 600) / 2,
    },
    index=range(1000, 1600),
)
W = np.r_[0, rng.uniform(0.5, 2, 599)]
_RATE = np.exp(X["age"] / 50 + (X["use"] == "fleet") * (X["age"] < 40) + (X["trade"] < "D") / 2)
Y = rng.poisson(W * _RATE * (1 + X["lon"])) / np.maximum(W, 0.5)
COUNTS = {"factors": "auto", "family": "poisson", "hierarchy": ["trade"]}
PLACES = {"spatial": ("lon", "lat")}
MODELS = {
    "glm": wb.GLM("auto", family="poisson"),
    "glmc": wb.GLMC(**COUNTS),
    "glmm": wb.GLMM(**COUNTS),
    "gam": wb.GAM(**COUNTS, **PLACES, spatial_basis_size=6),
    "graduated": wb.GraduatedGLM(**COUNTS, **PLACES, interactions=[("use", "age")]),
    "jewell": wb.Jewell(["trade"]),
}
TERMS = {
    "gam": {"use", "age", "lon,lat", "trade"},
    "graduated": {"use", "age", "use:age", "lon,lat", "trade"},
    "jewell": {"trade"},
}
every_model = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    return clone(MODELS[name]).fit(X, Y, W)


@pytest.mark.parametrize("kind", [wb.GLM, wb.GAM, wb.GraduatedGLM])
def test_an_intercept_alone_names_the_unused_columns(kind):
    with pytest.warns(wb.DataWarning, match="'use', 'age' go unused") as caught:
        model = kind(family="poisson").fit(X[["use", "age"]], Y, W)
    assert caught[0].filename == __file__
    assert model.predict(X) == approx(np.average(Y, weights=W))
    assert kind(factors=[], family="poisson").fit(X, Y, W).notes_ == []


def test_auto_takes_each_column_by_what_it_holds():
    rows = X.assign(big=X["lon"] > 1, lat=X["lat"].astype("category"), age=X["age"].astype(object))
    named = wb.GLM(["use", "trade", "lat", "big"], ["age", "lon"], family="poisson").fit(rows, Y, W)
    model = wb.GLM("auto", family="poisson").fit(rows, Y, W)
    assert model.coef_.to_dict() == approx(named.coef_.to_dict())
    assert model.factors == "auto" and "numeric: 'age', 'lon'" in model.notes_[0]
    with pytest.raises(wb.InputError, match="'day' holds dates"):
        model.fit(X.assign(day=pd.Timestamp("2020-01-01")), Y, W)
    with pytest.warns(wb.DataWarning, match="X has a column 'auto'"):  # as in the first release
        assert list(model.fit(X.rename(columns={"use": "auto"}), Y, W).terms_) == ["auto"]


@pytest.mark.parametrize("how", ["sparse", "mixed", "pandas", "polars"])
def test_auto_serves_behind_a_column_transformer(how):
    text = OneHotEncoder(drop="first") if how == "sparse" else "passthrough"
    columns = make_column_transformer(
        (text, ["use", "trade"]), (StandardScaler(), ["age", "lon", "lat"]), sparse_threshold=1
    )
    rows = pl.from_pandas(X) if how == "polars" else X
    columns.set_output(transform=how if how in ("pandas", "polars") else "default")
    pipeline = make_pipeline(columns, clone(MODELS["glm"])).fit(rows, Y, glm__sample_weight=W)
    assert pipeline.predict(rows) == approx(fitted("glm").predict(X), rel=1e-6)


@every_model
def test_polars_and_arrow_give_the_same_prices(name):
    frame = pl.from_pandas(X).with_columns(pl.col("use").cast(pl.Categorical))
    model, rates = (
        clone(MODELS[name]).fit(frame, pl.Series(Y), pa.array(W)),
        fitted(name).predict(X),
    )
    for rows in (frame, pa.Table.from_pandas(X)):
        assert model.predict(rows) == approx(rates, rel=1e-5)
        assert not model.unseen_rows(rows).any()
    with pytest.raises(wb.InputError, match=r"Pass X\.collect\(\)"):
        model.predict(frame.lazy())
    with pytest.raises(wb.InputError, match=r"not a numpy\.ndarray"):
        model.predict(X.to_numpy())


@every_model
def test_plot_draws_every_term(name):
    axes = np.atleast_1d(fitted(name).plot())
    assert {ax.get_title() for ax in axes} == TERMS.get(name, set(X))
    axes[0].figure.draw_without_rendering()  # a label with dollars is no formula
    plt.close(axes[0].figure)


def test_a_plot_shows_the_models_own_figures():
    figure, axes = plt.subplots(3)

    def drawn(name, term, ax):
        assert fitted(name).plot(term, ax=ax) is ax
        return ax.lines[-1].get_ydata()

    levels = fitted("glm").relativities().query("factor == 'use'")
    assert list(drawn("glm", "use", axes[0])) == list(levels["relativity"])
    assert [label.get_text() for label in axes[0].get_xticklabels()] == list(levels["level"])
    assert list(drawn("glmm", "trade", axes[1])) == sorted(fitted("glmm").effects()["effect"])
    smooth = fitted("gam").smooth_effect("age")["effect"]
    assert np.log(drawn("gam", "age", axes[2])) == approx(smooth.to_numpy())
    with pytest.raises(wb.InputError, match="Did you mean 'use'"):
        fitted("glm").plot("uses")
    plt.close(figure)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "tweedie", "gaussian"])
@pytest.mark.filterwarnings("ignore::workbench.BoundaryWarning")
def test_residuals_are_those_of_statsmodels(family):
    model = wb.GLM(["use"], family=family, power=1.5).fit(X, Y, W, offset=X["lon"] / 3)
    twin = model.to_statsmodels()
    for kind, theirs in {"deviance": twin.resid_deviance, "pearson": twin.resid_pearson}.items():
        assert model.residuals(kind=kind).to_numpy()[1:] == approx(np.asarray(theirs), abs=1e-5)


@every_model
def test_residuals_of_the_training_rows_and_of_others(name):
    model = fitted(name)
    own = model.residuals()
    assert own.index.equals(X.index) and list(own.isna()) == list(W == 0)
    assert model.residuals(kind="response").to_numpy()[1:] == approx((Y - model.predict(X))[1:])
    if name in ("glm", "gam", "graduated"):
        assert (own**2).sum() == approx(model.deviance_, rel=1e-4)
    loaded = pickle.loads(pickle.dumps(model))
    assert (loaded.residuals(X.head(3), [0, 0, 0]) < 0).all()
    with pytest.raises(wb.InputError, match="no longer holds its rows"):
        loaded.residuals()


@pytest.mark.parametrize("metric", [wb.gini, wb.deviance, wb.loss_ratio, wb.lorenz_curve])
def test_a_metric_warns_of_series_in_another_order(metric):
    y, rates = pd.Series(Y, X.index), pd.Series(fitted("glm").predict(X), X.index)
    metric(y, rates, W), metric(y, rates.reset_index(drop=True))
    with pytest.warns(wb.DataWarning, match=r"Pass prediction\.loc\[y\.index\]"):
        metric(y, rates.sort_values())
    with pytest.warns(wb.DataWarning, match="sample_weight has the index of prediction"):
        metric(Y, rates, pd.Series(W, X.index).sort_values())


EXPOSURE = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]


@pytest.mark.parametrize(
    ("model", "failing"),
    [
        (wb.GLM("auto", family="poisson"), []),
        pytest.param(wb.GAM("auto", family="gaussian"), EXPOSURE, marks=pytest.mark.slow),
        pytest.param(
            wb.GraduatedGLM("auto", family="poisson", interactions=None), [], marks=pytest.mark.slow
        ),
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass_but_for_those_that_the_manual_lists(model, failing):
    results = check_estimator(model, on_fail=None, on_skip=None)
    failed = {each["check_name"] for each in results if each["status"] == "failed"}
    assert len(results) > 50 and failed == {*failing, "check_supervised_y_2d"}
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in manual for name in failed)
