"""Like risks cost the same on average in large, thin and new nodes."""

import numpy as np
import pytest
from node_books import NESTED, node_book
from scipy import integrate, stats

import workbench as wb
from workbench.recipe.settings import ModelSettings

OPTIONS = {"factors": ["k"], "hierarchy": NESTED, "crossed": "crossed", "balance": True}
STUDY = ModelSettings()


@pytest.fixture(scope="module")
def books():
    return [node_book(seed, 8000, (60, 15, 60), (0.5, 0.8, 0.6), skew=1.3) for seed in range(3)]


@pytest.mark.parametrize(
    "model",
    [
        wb.GLMC(power=1.5, collective=STUDY.glmc_collective, **OPTIONS),
        wb.GLMM(power=1.5, price_at=STUDY.glmm_price_at, **OPTIONS),
    ],
    ids=lambda model: type(model).__name__,
)
def test_each_kind_of_node_pays_its_true_cost(model, books):
    ratios = []
    for rows in books:
        weight = rows["exposure"]
        assert model.fit(rows, rows["loss"] / weight, weight).converged_
        found = []
        for new in (["leaf"], NESTED, ["crossed"]):
            true = rows["true"] / rows[[f"of_{name}" for name in new]].prod(axis=1)
            found.append(
                weight @ model.predict(rows.assign(**dict.fromkeys(new, -1))) / (weight @ true)
            )
        size = weight.groupby(rows["leaf"]).transform("sum")
        for part in (size < size.quantile(0.2), size > size.median()):
            found.append((weight * part) @ model.predict(rows) / ((weight * part) @ rows["true"]))
        ratios.append(found)
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.08)


@pytest.mark.parametrize("price_at", ["mode", "mean"])
def test_a_balanced_glmm_does_not_charge_a_new_leaf_its_variance_twice(price_at):
    rows = node_book(0, 6000, (10, 200, 1), (0.4, 0.9, 0), skew=0.3, frequency=0.2)
    model = wb.GLMM(["k"], family="poisson", hierarchy=NESTED, balance=True, price_at=price_at)
    model.fit(rows, rows["claims"] / rows["exposure"], rows["exposure"])
    new = rows.assign(leaf=-1)
    assert model.variances_["leaf"] > 0.5
    assert rows["exposure"] @ model.predict(new) == pytest.approx(rows["claims"].sum(), rel=0.03)
    tables = model.rating_tables()
    factor = tables.factors["k",]["relativity"].to_numpy()[rows["k"]]
    looked_up = tables.base * factor * tables.nodes[0].look_up(new[NESTED].astype(str))
    np.testing.assert_allclose(looked_up, model.predict(new))


def test_a_nodes_price_is_its_posterior_mean_by_quadrature():
    rows = node_book(0, 2000, (1, 300, 1), (0, 0.7, 0), skew=1.3)
    model = wb.GLMM(family="poisson", hierarchy=["leaf"], price_at="mean")
    model.fit(rows, rows["claims"] / rows["exposure"], rows["exposure"])
    sums = rows.groupby("leaf", as_index=False)[["claims", "exposure"]].sum()
    effect = np.linspace(-4, 4, 801)[:, None]
    rate = np.exp(model.coef_.iloc[0] + effect)
    density = stats.poisson.pmf(sums["claims"], rate * sums["exposure"].to_numpy())
    density *= stats.norm.pdf(effect, scale=np.sqrt(model.variances_["leaf"]))
    exact = integrate.trapezoid(rate * density, axis=0) / integrate.trapezoid(density, axis=0)
    np.testing.assert_allclose(model.predict(sums), exact, rtol=0.01)
