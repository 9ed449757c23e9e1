"""The exhibits of the papers, each against a computation of its own."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import workbench as wb
from workbench.analysis.credibility import bayes_check, class_fits, group_arithmetic
from workbench.analysis.distributions import tweedie_tails
from workbench.analysis.groups import comparable_effects, variance_components
from workbench.data.portfolio import CLIENT, COUNT, EXPOSURE, LOSS
from workbench.models.engine.tweedie import tweedie_log_density
from workbench.views import credibility


@pytest.mark.parametrize(
    ("y", "dispersion", "power"),
    [(0.5, 3.0, 1.5), (30.0, 2.0, 1.7), (2.1, 0.002, 1.3), (2.002, 1e-6, 1.5)],
)
def test_the_tweedie_tails_are_integrals_of_its_density(y, dispersion, power):
    def density(x):
        return np.exp(tweedie_log_density(np.array([x]), np.array([2.0]), dispersion, power))[0]

    reach = 60 * np.sqrt(dispersion * 2**power)
    expected = integrate.quad(density, y, y + reach, points=[y + reach / 30])[0]
    below, above = tweedie_tails(*np.array([[y], [2.0], [dispersion]]), power, np.array([0.5]))
    assert above[0] == pytest.approx(expected, rel=1e-5)
    assert below[0] + above[0] == pytest.approx(1, abs=1e-7)


def test_true_tweedie_rates_have_uniform_chances():
    rng, mean, dispersion = np.random.default_rng(1), np.full(5000, 2.0), np.full(5000, 4.0)
    y = rng.gamma(rng.poisson(2**0.5 / (4 * 0.5), 5000), 4 * 0.5 * 2**0.5)
    below = tweedie_tails(y, mean, dispersion, 1.5, rng.random(5000))[0]
    assert np.abs(np.sort(below) - np.linspace(0, 1, 5000)).max() < 1.63 / np.sqrt(5000)


@pytest.mark.parametrize("key", ["glmc", "jewell"])
@pytest.mark.parametrize("level", ["industry", "branch"])
def test_a_groups_factor_is_its_credibility_weighted_experience(small_study, key, level):
    table = group_arithmetic(small_study, key, level)
    blend = table["credibility"] * table["own"] + 1 - table["credibility"]
    assert table["factor"].to_numpy() == pytest.approx(blend.to_numpy(), rel=1e-6)
    exposure = small_study.rows.groupby(level, observed=True)[EXPOSURE].sum()
    assert table["weight"].droplevel(0).to_dict() == pytest.approx(exposure.to_dict())


def test_the_plain_factor_is_that_of_a_glm_with_a_level_for_each_group(small_study):
    rows, recipe = small_study.rows, small_study.recipe
    plain = group_arithmetic(small_study, "glmc", "branch")["plain"].droplevel(0)
    frame = recipe.structure.transform(rows)
    twin = wb.GLM(
        factors=[*recipe.structure.factors, "branch"],
        family="tweedie",
        power=recipe.candidates["glm_hierarchy"].model.power_,
    )
    with pytest.warns(wb.DataWarning):
        twin.fit(frame, rows[LOSS] / rows[EXPOSURE], rows[EXPOSURE])
    free = twin.rating_tables().factors["branch",].set_index("branch")["relativity"]
    ratio = (plain / free).dropna()
    assert ratio.to_numpy() == pytest.approx(ratio.iloc[0], rel=1e-3)
    claimed = rows.groupby("branch", observed=True)[LOSS].sum() > 0
    assert plain.notna().to_dict() == claimed.to_dict()


def test_a_chosen_class_has_its_own_rows_rates(small_study):
    rows = small_study.rows
    rows = rows[(rows["industry"] == "I01") & (rows["billing"] == "Yearly")]
    (found,) = class_fits(small_study, ["glmm"], [{"industry": "I01", "billing": "Yearly"}])
    fitted = small_study.recipe.candidates["glmm"].predict(rows).rates @ rows[EXPOSURE]
    totals = found.rates["mean"] * rows[EXPOSURE].sum()
    assert totals.to_dict() == pytest.approx({"observed": rows[LOSS].sum(), "glmm": fitted})
    with pytest.raises(wb.InputError, match="no level 'I1'"):
        credibility.within_classes(small_study, [{"industry": "I1"}])
    with pytest.raises(wb.InputError, match="'industy', which is not a rating column"):
        credibility.within_classes(small_study, [{"industy": "I01"}])


def test_bayes_premium_is_buhlmanns_under_the_conjugate_prior_alone(small_study):
    found = bayes_check(small_study)
    mean, variance = found.parameters.mean, found.parameters.between
    prior = wb.PoissonGamma(mean**2 / variance, mean / variance)
    for group in found.groups:
        rows = small_study.rows[small_study.rows["branch"] == group.label]
        exact = prior.update(rows[COUNT].sum(), rows[EXPOSURE].sum()).premium
        assert [group.linear / exact, group.conjugate / exact] == pytest.approx([1, 1], rel=1e-4)
    assert max(abs(group.lognormal / group.linear - 1) for group in found.groups) > 0.01


def test_a_class_of_one_client_has_a_standard_error(small_study):
    rows = small_study.rows.groupby("branch", observed=True)
    alone = rows.agg(clients=(CLIENT, "nunique"), rows=(LOSS, "size"), loss=(LOSS, "sum"))
    branch = alone.query("clients == 1 and rows > 2 and loss > 0").index[0]
    (found,) = class_fits(small_study, ["glmm"], [{"branch": branch}])
    assert found.error > 0.1 * found.rates.loc["observed", "mean"]


def test_the_methods_agree_on_groups_whose_largest_are_the_cheapest(tmp_path):
    book = pd.DataFrame({"group": np.repeat(np.arange(20), 6), "year": np.tile(np.arange(6), 20)})
    book["payroll"] = np.where(book["group"] < 3, 50e6, 1e6)
    rate = np.where(book["group"] < 3, 0.002, 0.01 + 0.001 * book["group"])
    book["loss"] = book["payroll"] * rate * np.random.default_rng(0).gamma(100, 0.01, len(book))
    (tmp_path / "s.yaml").write_text(
        "data: {policies: b.csv}\ncolumns: {exposure: payroll, loss: loss, period: year}\n"
        "hierarchy: [group]\nmodels: {compare: [jewell, glmc, lmm], power: 1.5}\n"
        "validation: {folds: 2, replicates: 100, select: jewell}"
    )
    study = wb.Study.open(tmp_path / "s.yaml", tables={"b.csv": book})
    spread = variance_components(study).set_index("model")["spread"]
    assert spread["jewell"] == pytest.approx(spread["glmc"], rel=0.01)
    effects = comparable_effects(study, "group")
    assert effects["lmm"]["effect"].tolist() == pytest.approx(
        effects["jewell"]["effect"].tolist(), abs=0.05
    )
    assert "Under Jewell, a typical group" in credibility.shrinkage(study)[1].text
