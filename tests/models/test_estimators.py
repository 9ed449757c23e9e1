"""What holds for every model: the protocol, the invariances, the tables and the refusals."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from model_books import NESTED, RESPONSE, book, fitted
from pytest import approx
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import workbench as wb

ROWS = book()
GROUPS = {"hierarchy": NESTED, "crossed": "region"}
MODELS = {
    "glm": wb.GLM(["form", "fleet"], interactions=[("form", "fleet")]),
    "lognormal": wb.GLM(["form"], family="lognormal"),
    "jewell": wb.Jewell(NESTED),
    "buhlmann_straub": wb.BuhlmannStraub("trade"),
    "glmc": wb.GLMC(["form"], **GROUPS),
    "glmm": wb.GLMM(["form"], **GROUPS),
    "gamma": wb.GLMM(["form"], hierarchy=NESTED, family="gamma"),
    "lmm": wb.GLMM(["form"], hierarchy=NESTED, family="gaussian", reml=True),
    "counts": wb.GLMM(["form"], hierarchy=NESTED, family="negative_binomial"),
}
FITS = {}
every_model = pytest.mark.parametrize("name", MODELS)


def fit_of(name):
    if name not in FITS:
        FITS[name] = fitted(clone(MODELS[name]), ROWS)
    return FITS[name]


def response(name):
    return ROWS[RESPONSE[getattr(MODELS[name], "family", "gaussian")]]


@every_model
def test_clone_pickle_and_pipeline(name):
    rates = fit_of(name).predict(ROWS)
    assert clone(fit_of(name)).get_params() == MODELS[name].get_params()
    assert np.array_equal(pickle.loads(pickle.dumps(fit_of(name))).predict(ROWS), rates)
    pipeline = Pipeline([("same", FunctionTransformer()), ("model", clone(MODELS[name]))])
    pipeline.fit(ROWS, response(name), model__sample_weight=ROWS.w)
    assert np.array_equal(pipeline.predict(ROWS), rates)
    assert fit_of(name).predict(ROWS.iloc[:0]).shape == (0,)
    with pytest.raises(NotFittedError):
        clone(fit_of(name)).predict(ROWS)


def test_a_grid_search_finds_the_factor_that_matters():
    search = GridSearchCV(wb.GLM(family="poisson"), {"factors": [["fleet"], ["form"]]}, cv=3)
    search.fit(ROWS, ROWS.frequency, sample_weight=ROWS.w)
    assert search.best_params_ == {"factors": ["form"]}


@every_model
@settings(max_examples=4, phases=[Phase.generate])
@given(money=st.floats(-15, 15), unit=st.floats(-20, 20), seed=st.integers(0, 9))
def test_units_and_row_order_change_no_premium(name, money, unit, seed):
    money, unit = 1.0 if name == "counts" else np.exp(money), np.exp(unit)
    order = np.random.default_rng(seed).permutation(len(ROWS))
    y, w = response(name).iloc[order] * money / unit, ROWS.w.iloc[order] * unit
    model, plain = clone(MODELS[name]).fit(ROWS.iloc[order], y, w), fit_of(name)
    assert model.predict(ROWS) * unit / money == approx(plain.predict(ROWS), rel=1e-5)
    if hasattr(model, "power_"):
        assert (model.power_, model.theta_) == approx((plain.power_, plain.theta_))
        assert model.summary().z.iloc[1:].to_numpy() == approx(plain.summary().z.iloc[1:], rel=1e-3)


@every_model
def test_rows_without_exposure_are_left_out_and_counted(name):
    idle = ROWS.iloc[:3].assign(w=0.0, form="never", trade="never")
    y = np.r_[np.nan, 0, 0, response(name)]
    rows = pd.concat([idle, ROWS])
    model = clone(MODELS[name]).fit(rows, y, rows.w)
    assert (model.n_rows_, model.n_left_out_) == (len(ROWS), 3)
    assert model.predict(ROWS) == approx(fit_of(name).predict(ROWS))


@pytest.mark.parametrize("name", ["glm", "lognormal", "glmc", "glmm", "gamma", "lmm", "counts"])
def test_balance_moves_the_level_alone(name):
    model = fitted(clone(MODELS[name]).set_params(balance=True), ROWS)
    assert model.predict(ROWS) @ ROWS.w == approx(response(name) @ ROWS.w, rel=1e-9)
    assert model.coef_.iloc[1:].to_numpy() == approx(fit_of(name).coef_.iloc[1:])


def look_up(tables, row):
    rate = tables.base
    for columns, table in tables.factors.items():
        rate *= table[(table[list(columns)] == row[list(columns)]).all(axis=1)].relativity.item()
    for nodes in tables.nodes:
        relativity = nodes.unseen
        for depth, level in enumerate(nodes.levels, start=1):
            keys = list(nodes.columns[:depth])
            found = level[(level[keys] == row[keys]).all(axis=1)]
            if len(found):
                relativity = found["relativity" if depth == len(nodes.columns) else "unseen_child"]
                relativity = relativity.item()
        rate *= relativity
    return rate


@pytest.mark.parametrize("name", [name for name in MODELS if name != "lmm"])
def test_the_rating_tables_multiply_to_the_prediction(name):
    few = ROWS.iloc[:4]
    rows = pd.concat([few, *(few.assign(**{x: "new"}) for x in ("sector", "trade", "region"))])
    tables = fit_of(name).rating_tables()
    rates = [look_up(tables, row) for _, row in rows.iterrows()]
    assert rates == approx(fit_of(name).predict(rows), rel=1e-12)


@pytest.mark.parametrize("name", ["jewell", "glmc", "glmm", "lmm"])
def test_a_new_node_takes_what_its_nearest_ancestor_leads_to_expect(name):
    model = fit_of(name)
    rows = pd.DataFrame({"sector": ["S00", "S00", "?"], "trade": ["?", "T031", "T000"]})
    rows = rows.assign(form="a", region="?")
    premium = model.effects().set_index("node").premium["S00"]
    top = model.coef_["intercept"] if name == "lmm" else model.rating_tables().base
    expected = np.array([premium, premium, top])
    if name == "glmm":
        v = model.variances_
        expected *= np.exp((v["trade"] + v["region"] + np.array([0, 0, v["sector"]])) / 2)
    assert model.predict(rows) == approx(expected)
    assert model.new_nodes(rows).all() and not model.new_nodes(ROWS).any()
    assert not model.unseen_rows(rows).any()


@pytest.mark.parametrize("name", ["glm", "glmc", "glmm"])
def test_a_new_fixed_level_is_an_error_unless_the_base_is_asked_for(name):
    model, rows = fit_of(name), ROWS.iloc[:3].assign(form=["b", "bb", None])
    with pytest.raises(wb.InputError, match=r"'form' has 'bb', '\(missing\)' in 2 rows.*mean 'b'"):
        model.predict(rows)
    assert model.unseen_rows(rows).tolist() == [False, True, True]
    assert model.predict(rows, unseen="base") == approx(
        model.predict(rows.assign(form=list("baa")))
    )


@pytest.mark.parametrize("dtype", [int, float, str, object, "category", "Int64"])
def test_a_factor_is_categorical_whatever_its_dtype(dtype):
    model = fitted(wb.GLM(["year"], family="poisson"), ROWS.astype({"year": dtype}))
    totals = ROWS.assign(count=ROWS.frequency * ROWS.w).groupby("year")[["count", "w"]].sum()
    assert model.predict(ROWS) == approx((totals["count"] / totals.w)[ROWS.year].to_numpy())


def test_a_hierarchy_named_like_a_figure_of_the_rating_tables_is_refused_there():
    model = wb.Jewell(["exposure"])
    fitted(model, ROWS.rename(columns={"sector": "exposure"}))
    with pytest.raises(wb.InputError, match="a column 'exposure' of their own"):
        model.rating_tables()


def test_missing_mixed_and_unused_levels():
    values = pd.Series([1, "x", None, np.nan, 1.0] * 300, dtype=object)
    for column in (values, values.astype("category").cat.add_categories("unused")):
        model = fitted(wb.GLM(["odd"], family="poisson"), ROWS.assign(odd=column))
        assert model.relativities().level.tolist() == ["1", "x", "(missing)"]


@every_model
def test_the_display_escapes_a_users_text(name):
    text, model = "<script>$x$</script>", clone(MODELS[name])
    assert "Not fitted" in model._repr_html_()
    rows = ROWS.replace({"form": {"b": text}, "trade": {"T000": text}})
    html = fitted(model, rows)._repr_mimebundle_()["text/html"]
    assert "&lt;script&gt;" in html and "<script" not in html
    assert len(html) < 40_000


def spoiled(column, value):
    rows = ROWS.astype({column: object if isinstance(value, str) else float})
    rows.loc[7, column] = value
    return rows


@pytest.mark.parametrize(
    ("model", "rows", "message"),
    [
        (wb.GLM(["from"]), ROWS, "no column 'from'. Did you mean 'form'"),
        (wb.GLM(), spoiled("cost", -1), "y is -1 at row position 7"),
        (wb.GLM(), spoiled("cost", np.nan), "y is nan at row position 7"),
        (wb.Jewell(NESTED), spoiled("cost", np.inf), "A claim needs exposure"),
        (wb.GLM(), spoiled("cost", "n/a"), "y must hold numbers.*n/a"),
        (wb.GLM(), spoiled("w", -2), "sample_weight is -2"),
        (wb.GLM(), spoiled("w", np.nan), "sample_weight is nan"),
        (wb.GLM(family="gamma"), spoiled("size", 0), "gamma family needs rates above 0"),
        (wb.GLM(numeric=["age"]), spoiled("age", np.nan), "'age' is nan at row position 7"),
        (wb.GLM(numeric=["form"]), ROWS, "'form' must hold numbers"),
        (wb.GLM(), ROWS.assign(cost=0.0), "No row has a claim"),
        (wb.GLM(), ROWS.iloc[:0], "nothing to fit"),
        (wb.GLM(power=2.5), ROWS, "strictly between 1 and 2"),
        (wb.GLM(["age"], ["age"]), ROWS, "both a factor and numeric"),
        (wb.GLM(interactions=["form"]), ROWS, "not a pair"),
        (wb.GLMM(["form"]), ROWS, "needs a hierarchy"),
        (wb.GLMM(["trade"], hierarchy=NESTED), ROWS, "both a factor and a random effect"),
        (wb.GLMM(hierarchy=NESTED, crossed="trade"), ROWS, "both crossed and in the hierarchy"),
        (wb.GLMM(hierarchy=NESTED, reml=True), ROWS, "REML is for"),
        (wb.GLMM(hierarchy=NESTED, family="inverse_gaussian"), ROWS, "Use the gamma"),
        (wb.GLMC(hierarchy=NESTED, family="gaussian"), ROWS, "or another model"),
        (wb.Jewell(NESTED, method="olsson"), ROWS, "must be one of 'ohlsson'"),
        (wb.BuhlmannStraub(NESTED), ROWS, "use Jewell"),
    ],
)
def test_bad_input_is_named_with_its_remedy(model, rows, message):
    with pytest.raises(wb.InputError, match=message):
        fitted(model, rows)


def test_arguments_of_the_wrong_kind_and_a_failed_refit():
    model = fitted(wb.GLM(["form"]), ROWS)
    with pytest.raises(wb.InputError, match="must be a pandas DataFrame"):
        model.predict(ROWS.to_numpy())
    with pytest.raises(wb.InputError, match="one value a row"):
        model.fit(ROWS, ROWS.cost[:5])
    with pytest.raises(NotFittedError):
        model.predict(ROWS)
    with pytest.raises(wb.InputError, match="Did you mean 'poisson'"):
        wb.GLM(family="Poison").fit(ROWS, ROWS.cost)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (wb.GLM(["id"]), "'id' has 30,000 levels"),
        (wb.GLMM(hierarchy=["a", "b"], crossed="id"), "one of the two may have at most 2,000"),
        (wb.GLM(interactions=[("a", "b")]), "'a:b' has .* levels"),
        (wb.GLM(["a", "b", "c"]), "coefficients, more than"),
        (wb.GLMM(["d"], hierarchy="id"), "leave out the lowest hierarchy level"),
    ],
)
def test_a_model_that_is_too_large_is_refused_before_it_takes_memory(monkeypatch, model, message):
    monkeypatch.setattr("workbench.models.engine.nested._MAX_ENTRIES", 1_000_000)
    ids = np.arange(30_000)
    X = pd.DataFrame({"id": ids, "a": ids % 1499, "b": ids % 1493, "c": ids % 1489})
    X["d"] = ids % 40
    tracemalloc.start()
    with pytest.raises(wb.InputError, match=message):
        model.fit(X, 1.0 + ids % 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize("estimator", [wb.Jewell, wb.GLMC, wb.GLMM])
def test_memory_is_linear_in_the_leaves(estimator):
    random, client = np.random.RandomState(0), np.arange(60_000) // 3
    X = pd.DataFrame({"top": client // 2000, "middle": client // 4, "client": client})
    eta = sum(random.normal(0, 0.3, 20_000)[X[name]] for name in X)
    model = estimator(
        hierarchy=list(X), **({} if estimator is wb.Jewell else {"family": "poisson"})
    )
    tracemalloc.start()
    model.fit(X, random.poisson(np.exp(eta)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.converged_ and peak < 2000 * 20_000


@settings(max_examples=25, phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from([1, 2, 5, 12, 40]), st.sampled_from(list(MODELS)))
def test_a_tiny_book_is_priced_or_refused(seed, n_rows, name):
    rows = book(seed, n_rows, sectors=3, trades=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.WorkbenchWarning)
        try:
            model = fitted(clone(MODELS[name]), rows)
        except wb.InputError as error:
            assert "No row has a claim" in str(error)
            return
    assert np.isfinite(model.predict(rows)).all()
    assert "<table" in model._repr_html_()


def test_weights_in_another_order_than_the_rows_are_not_taken_in_silence():
    X, y = pd.DataFrame(index=range(3)), np.array([1.0, 2, 6])
    weights, model = pd.Series([1.0, 1, 2], index=[2, 1, 0]), wb.GLM(family="poisson")
    with pytest.warns(wb.DataWarning, match="sample_weight has the index of X in another order"):
        assert model.fit(X, y, weights).predict(X) == approx(15 / 4)
    assert model.fit(X, y, weights.loc[X.index]).predict(X) == approx(10 / 4)
