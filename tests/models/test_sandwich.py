"""A study's intervals: against dense twins, and against the truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from node_books import NESTED, RELATIVITIES, node_book

import workbench as wb
from workbench.models import sandwich
from workbench.recipe.hierarchy_glm import HierarchyGLM

pytestmark = pytest.mark.filterwarnings("ignore::workbench.errors.BoundaryWarning")
TWEEDIE = {"factors": ["k"], "power": 1.5, "balance": True}


def clustered(model, rows, outcome="loss"):
    y, weights = (rows[outcome] / rows["exposure"]).to_numpy(), rows["exposure"].to_numpy()
    model.fit(rows, y, weights)._cluster_errors(rows, y, weights, rows["client"].to_numpy())
    return model


def test_a_glms_errors_are_statsmodels_clustered_ones(monkeypatch):
    monkeypatch.setattr(sandwich, "_FEW_CLAIMANTS", 0)
    rows = node_book(0, 4000, (1, 1, 1), (0, 0, 0), years=3).query("k < 3").reset_index()
    rows["client"] = pd.factorize(rows["client"])[0]
    X = sm.add_constant(pd.get_dummies(rows["k"], drop_first=True, dtype=float))
    twin = sm.GLM(rows["claims"], X, sm.families.Poisson(), exposure=rows["exposure"])
    errors = twin.fit(cov_type="cluster", cov_kwds={"groups": rows["client"]}).bse
    model = clustered(wb.GLM(["k"], family="poisson"), rows, "claims")
    np.testing.assert_allclose(model.summary()["std_error"], errors, rtol=0.005)
    assert (errors > 1.2 * twin.fit().bse).all()


def test_a_mixed_models_errors_are_those_of_dense_matrices(monkeypatch):
    monkeypatch.setattr(sandwich, "_FEW_CLAIMANTS", 0)
    monkeypatch.setattr(sandwich, "MOST_LEVERAGE", 0)
    rows = node_book(0, 300, (4, 3, 5), (0.6, 0.6, 0.6), years=2, frequency=1.0)
    model = wb.GLMM(["k"], family="poisson", hierarchy=NESTED, crossed="crossed")
    clustered(model, rows, "claims")
    parts = [pd.get_dummies(rows[name], dtype=float) for name in ("k", *NESTED, "crossed")]
    X = np.column_stack([np.ones(len(rows)), parts[0].iloc[:, 1:], *parts[1:]])
    ridge = np.repeat([0, *1 / model.variances_], [part.shape[1] for part in parts])
    expected = (model.predict(rows) * rows["exposure"]).to_numpy()
    bread = np.linalg.inv(X.T * expected @ X + np.diag(ridge))
    scores = pd.DataFrame(X * (rows["claims"].to_numpy() - expected)[:, None])
    totals = scores.groupby(rows["client"]).sum().to_numpy()
    twin = bread @ (totals.T @ totals + np.diag(ridge)) @ bread
    np.testing.assert_allclose(model.covariance_, twin[:4, :4], rtol=1e-6)


def test_a_level_of_one_client_has_no_narrow_interval():
    rows = node_book(0, 500, (1, 1, 1), (0, 0, 0), years=4, frequency=2.0)
    rows.loc[rows["client"] == rows["client"][rows["claims"].idxmax()], "k"] = 9
    errors = clustered(wb.GLM(["k"], family="poisson"), rows, "claims").summary()["std_error"]
    assert errors.iloc[-1] > 1 / np.sqrt(rows["claims"][rows["k"] == 9].sum())


def test_intervals_against_another_level_are_those_of_a_fit_with_that_base():
    rows = node_book(0, 500, (1, 1, 1), (0, 0, 0))
    X = sm.add_constant(pd.get_dummies(rows["k"], dtype=float).drop(columns=2))
    twin = sm.GLM(rows["claims"], X, sm.families.Poisson(), exposure=rows["exposure"]).fit()
    model = wb.GLM(["k"], family="poisson")
    model.fit(rows, rows["claims"] / rows["exposure"], rows["exposure"])
    tables = model.rating_tables().against("k", "2")
    ends = tables.factors["k",].drop(index=2)[["lower", "upper"]]
    np.testing.assert_allclose(ends, np.exp(twin.conf_int()[1:]), rtol=1e-5)
    assert tables.base == pytest.approx(np.exp(twin.params["const"]))


def test_groups_whose_rows_never_vary_still_have_intervals():
    rows = pd.DataFrame({"top": np.repeat(range(4), 10), "client": range(40), "exposure": 1.0})
    model = clustered(wb.Jewell(["top"]), rows.assign(loss=rows["top"] + 1.0))
    assert model.effects()[["lower", "upper"]].notna().all().all()


def covered(table, truth):
    return list(
        ((table["lower"] < truth) & (truth < table["upper"]))[table["upper"] > table["lower"]]
    )


BOOKS = {"clients recur": {"clients": 600, "years": 4}, "short": {"clients": 2400, "short": 5}}


@pytest.mark.parametrize("kind", BOOKS)
def test_a_factors_intervals_cover_the_truth(kind):
    hits = []
    for seed in range(80):
        rows = node_book(seed, sizes=(4, 1, 1), spreads=(0, 0, 0), skew=0, **BOOKS[kind])
        tables = clustered(wb.GLM(**TWEEDIE), rows).rating_tables()
        hits += covered(tables.factors["k",], RELATIVITIES)
    assert 0.90 <= np.mean(hits) <= 0.98


def test_a_hierarchy_as_a_factor_has_the_intervals_of_that_glm():
    rows = node_book(0, sizes=(4, 1, 1), spreads=(0.4, 0, 0), **BOOKS["clients recur"])
    nodes = clustered(HierarchyGLM(hierarchy=["top"], **TWEEDIE), rows).rating_tables().nodes
    plain = clustered(wb.GLM(["k", "top"], power=1.5), rows).rating_tables().factors["top",]
    ends = ["lower", "upper"]
    np.testing.assert_allclose(nodes[0].levels[0][ends], plain[ends], rtol=1e-6)


@pytest.mark.parametrize("kind", BOOKS)
@pytest.mark.parametrize(
    "model",
    [
        wb.Jewell(NESTED, dispersion="scores"),
        wb.GLMC(hierarchy=NESTED, collective="credibility", dispersion="scores", **TWEEDIE),
        wb.GLMM(hierarchy=NESTED, price_at="mean", **TWEEDIE),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_nodes_intervals_cover_the_truth(model, kind):
    hits = []
    for seed in range(8):
        rows = node_book(seed, sizes=(20, 4, 1), spreads=(0.4, 0.35, 0), **BOOKS[kind])
        leaves = clustered(model, rows).rating_tables().nodes[0].levels[-1]
        truth = (rows["of_top"] * rows["of_leaf"]).groupby(rows["leaf"]).first()
        hits += covered(leaves, truth[leaves["leaf"].astype(int)].to_numpy())
    assert 0.90 <= np.mean(hits) <= 0.98
