"""Bühlmann-Straub and Jewell: published values, the textbook formulas and thin data."""

import numpy as np
import pandas as pd
import pytest
from model_books import NESTED, book, fitted
from pytest import approx

import workbench as wb

ROWS = book()


def test_coskuns_buhlmann_straub_example():
    X = pd.DataFrame({"company": list("AAABBB")})
    w = np.array([35, 50, 80, 105, 115, 140])
    y = np.array([8000, 12000, 13000, 14000, 16000, 15000]) / w
    model = wb.BuhlmannStraub("company", collective="exposure").fit(X, y, w)
    assert model.within_variance_ == approx(73_991.98, abs=0.005)
    assert model.variances_["company"] == approx(2_485.52, abs=0.005)
    assert model.effects().credibility.tolist() == approx([0.847, 0.924], abs=5e-4)
    assert model.effects().premium.tolist() == approx([192.14, 126.80], abs=0.005)
    assert model.half_credibility_["company"] == approx(73_991.98 / 2_485.52, rel=1e-5)
    balanced = wb.BuhlmannStraub("company").fit(X, y, w)
    assert balanced.effects().premium.tolist() == approx([194.02, 127.74], abs=0.005)


def test_coskuns_buhlmann_example_as_corrected():
    # The paper takes a wrong mean, and divides the between variance by n for n - 1.
    X = pd.DataFrame({"risk": list("AAABBB")})
    model = wb.BuhlmannStraub("risk").fit(X, [8, 12, 13, 14, 16, 15])
    assert model.collective_ == approx(13)
    assert model.variances_["risk"] == approx(6.667, abs=5e-4)
    assert model.effects().credibility.tolist() == approx([0.833, 0.833], abs=5e-4)
    assert model.effects().premium.tolist() == approx([11.33, 14.67], abs=0.005)


@pytest.mark.parametrize("method", ["ohlsson", "buhlmann_gisler", "iterative"])
def test_three_levels_give_the_best_linear_prediction_and_balance(method):
    rows, hierarchy = ROWS.iloc[:500].copy(), [*NESTED, "firm"]
    rows["cost"] += pd.factorize(rows.firm)[0] % 3
    model = fitted(wb.Jewell(hierarchy, method), rows)
    same = {name: rows[name].to_numpy()[:, None] == rows[name].to_numpy() for name in hierarchy}
    between = sum(model.variances_[name] * same[name] for name in hierarchy)
    weights = np.linalg.inv(between + np.diag(model.within_variance_ / rows.w))
    mean = (weights @ rows.cost).sum() / weights.sum()
    assert model.collective_ == approx(mean)
    assert model.predict(rows) == approx(mean + between @ weights @ (rows.cost - mean))
    assert model.predict(rows) @ rows.w == approx(rows.cost @ rows.w)
    error = np.sqrt(np.diag(between - between @ weights @ between))
    leaves = rows.merge(model.rating_tables().nodes[0].levels[-1], on=hierarchy)
    assert ((leaves.upper - leaves.relativity) * mean).to_numpy() == approx(1.959964 * error)


def test_effects_come_in_additive_and_multiplicative_form():
    model = fitted(wb.Jewell(NESTED), ROWS)
    effects = model.effects().set_index("node")
    top, leaves = effects.loc[ROWS.sector], effects.loc[ROWS.trade]
    assert leaves.parent.tolist() == ROWS.sector.tolist()
    premiums = model.predict(ROWS)
    assert model.collective_ + top.additive.values + leaves.additive.values == approx(premiums)
    assert model.collective_ * top.effect.values * leaves.effect.values == approx(premiums)
    z = leaves.credibility.values
    assert z * leaves.experience.values + (1 - z) * top.premium.values == approx(premiums)
    assert effects.weight["S00"] == approx(ROWS.w[ROWS.sector == "S00"].sum())


def test_a_negative_variance_is_shown_and_its_weights_pass_upward():
    twins = pd.concat([ROWS.assign(half=f"{x}" + ROWS.sector) for x in "xy"], ignore_index=True)
    with pytest.warns(wb.BoundaryWarning, match=r"'half' is estimated at -0\.\d+ and set to 0"):
        model = fitted(wb.Jewell(["sector", "half"]), twins)
    assert model.variances_["half"] == 0 > model.raw_variances_["half"]
    top = model.effects().query("level == 'sector'")
    k = model.within_variance_ / model.variances_["sector"]
    assert top.credibility.to_numpy() == approx(top.weight / (top.weight + k))


def test_a_label_under_two_parents_is_two_groups():
    rows = ROWS.assign(short=ROWS.trade.str[1:].astype(int) % 4)
    with pytest.warns(wb.DataWarning, match="'0', '1', '2', '3' occurs under more than one"):
        model = fitted(wb.Jewell(["sector", "short"]), rows)
    assert model.predict(rows) == approx(fitted(wb.Jewell(NESTED), rows).predict(rows))


@pytest.mark.parametrize("method", ["ohlsson", "buhlmann_gisler", "iterative"])
def test_a_lone_row_is_priced_and_leaves_the_lower_variances_alone(method):
    lone = ROWS.iloc[:1].assign(sector="new", trade="only", cost=2.0)
    before = fitted(wb.Jewell(NESTED, method), ROWS)
    after = fitted(wb.Jewell(NESTED, method), pd.concat([ROWS, lone]))
    assert after.within_variance_ == approx(before.within_variance_)
    assert after.variances_["trade"] == approx(before.variances_["trade"])
    assert after.collective_ < after.predict(lone)[0] < 2


@pytest.mark.parametrize("lowest", ["row", "copy"])
@pytest.mark.parametrize("estimator", [wb.Jewell, wb.GLMC])
def test_a_level_that_cannot_be_measured_changes_nothing(estimator, lowest):
    rows = ROWS.assign(row=np.arange(len(ROWS)), copy=ROWS.trade)
    with pytest.warns(wb.BoundaryWarning, match=f"'{lowest}' cannot be estimated"):
        model = fitted(estimator(hierarchy=[*NESTED, lowest]), rows)
    assert model.predict(rows) == approx(fitted(estimator(hierarchy=NESTED), rows).predict(rows))


def test_groups_that_never_vary_get_full_credibility():
    X = pd.DataFrame({"risk": list("AABBCC")})
    y = [1.0, 1.0, 2.0, 2.0, 6.0, 6.0]
    assert wb.BuhlmannStraub("risk").fit(X, y).predict(X) == approx(y)
    with pytest.warns(wb.BoundaryWarning):
        assert wb.BuhlmannStraub("risk").fit(X, [0.0] * 6).predict(X) == approx(0)
