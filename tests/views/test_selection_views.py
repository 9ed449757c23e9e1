"""The findings of notebooks 02 and 04."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from workbench import Study
from workbench.data.portfolio import EXPOSURE, LOSS
from workbench.views import distributions, selection
from workbench.views.blocks import Blocks, Figure, Skipped

PARAMS = Path(__file__).resolve().parents[2] / "params"
FAMILY_VIEWS = [
    distributions.counts,
    distributions.sizes,
    distributions.power,
    distributions.side_by_side,
]
SELECTION_VIEWS = [
    selection.search,
    selection.other_family,
    selection.tests,
    selection.intervals,
    selection.observed_against_fitted,
    selection.over_time,
    selection.merges,
    selection.interactions,
]


@pytest.fixture(scope="module")
def tables():
    """Young drivers claim more often and for less. Fuel matters only in town, and colour never."""
    rng, n = np.random.default_rng(0), 6000
    policies = pd.DataFrame(
        {
            "id": np.arange(n),
            "driver": rng.choice(["young", "old"], n),
            "fuel": rng.choice(["diesel", "petrol"], n),
            "place": rng.choice(["town", "country"], n),
            "colour": rng.choice(["red", "blue", "$x_1$"], n),
        }
    )
    policies.loc[:2, "driver"] = "learner"
    young, town = policies["driver"] == "young", policies["place"] == "town"
    rate = 0.3 * np.exp(0.9 * young + 0.9 * town * (policies["fuel"] == "diesel"))
    policies["n"] = np.where(policies["driver"] == "learner", 0, rng.poisson(rate))
    claims = policies.loc[policies.index.repeat(policies["n"]), ["id"]].reset_index(drop=True)
    claims["peril"] = rng.choice(["glass", "theft"], len(claims))
    mean = np.where(young[claims["id"]], 600, 1000) * np.where(claims["peril"] == "theft", 3, 1)
    claims["paid"] = rng.gamma(2, mean / 2).round(2)
    policies["loss"] = np.bincount(claims["id"], claims["paid"], n)
    return {"policies.csv": policies, "claims.csv": claims}


@pytest.fixture
def open_study(tables, tmp_path):
    def opened(columns, factors="[driver, fuel, place, colour]", claims=False, **overrides):
        path = tmp_path / "study.yaml"
        path.write_text(
            f"data: {{policies: policies.csv{', claims: claims.csv' * claims}}}\n"
            f"columns: {{exposure: 1, {columns}}}\nfactors: {factors}\n"
            "large_claims: {threshold: none}\nselection: {criterion: bic}\n"
            "models: {compare: [glm, frequency_severity]}\n",
            encoding="utf-8",
        )
        return Study.open(path, overrides=overrides, tables=tables)

    return opened


def skipped(study, views):
    blocks = {view: Blocks(view(study)).items for view in views}
    return [view for view, items in blocks.items() if all(isinstance(x, Skipped) for x in items)]


def test_the_findings_match_the_truth(open_study):
    study = open_study("loss: loss, claim_count: n")
    assert "the gamma has the lowest AIC" in repr(distributions.sizes(study))
    assert "The likelihood peaks at p = 1.4" in repr(distributions.power(study))
    assert "They pull against each other in Driver" in repr(distributions.side_by_side(study))
    assert "keeps Driver, Fuel and Place. It leaves out Colour." in repr(selection.search(study))
    assert "No claims: joins" in repr(selection.merges(study))
    assert "“learner”" in repr(selection.merges(study))
    screened = repr(selection.interactions(study))
    assert "Fuel × Place lowers the criterion" in screened and "keeps no interaction" in screened
    assert "$x_1$" in selection.intervals(study).texts
    assert skipped(study, FAMILY_VIEWS + SELECTION_VIEWS) == [selection.over_time]


def test_an_interaction_that_the_study_names_is_in_the_models(open_study):
    study = open_study(
        "loss: loss, claim_count: n", **{"selection.interactions": [["fuel", "place"]]}
    )
    assert "fuel:place" in study.recipe.candidates["glm"].model.terms_
    assert "The search keeps Fuel × Place." in repr(selection.interactions(study))
    assert "vary no more than a Poisson's" in repr(distributions.counts(study))


def test_perils_are_compared_apart_and_summed(open_study):
    study = open_study("loss: paid, id: id, peril: peril, claim_count: n", claims=True)
    text = repr(distributions.sizes(study))
    assert text.index("Claim sizes for theft") < text.index("Claim sizes for glass")
    assert "Poisson: glass" in repr(distributions.counts(study))
    compared = repr(distributions.side_by_side(study))
    assert "Severity (theft)" in compared and "gives 100.0% of the modelled losses" in compared


def test_a_study_with_no_counts_skips_frequency_and_severity(open_study):
    study = open_study("loss: loss")
    assert skipped(study, FAMILY_VIEWS) == [v for v in FAMILY_VIEWS if v is not distributions.power]
    assert "no claim counts" in repr(distributions.counts(study))


def test_a_study_with_no_losses_skips_severity_and_tweedie(open_study):
    study = open_study("claim_count: n")
    assert skipped(study, FAMILY_VIEWS) == FAMILY_VIEWS[1:]
    assert "rows' frequency, judged by its quasi-BIC" in repr(selection.search(study))
    assert skipped(study, SELECTION_VIEWS) == [selection.over_time]


def test_a_study_with_no_factors_skips_selection(open_study):
    study = open_study("loss: loss, claim_count: n", factors="[]")
    assert skipped(study, FAMILY_VIEWS + SELECTION_VIEWS) == SELECTION_VIEWS
    assert all("\n" not in repr(view(study)) for view in SELECTION_VIEWS)


def test_a_gaussian_study_is_compared_with_the_tweedie(open_study):
    study = open_study("loss: loss, claim_count: n", **{"models.family": "gaussian"})
    assert "Tweedie comparison" in repr(selection.other_family(study))
    assert "Difference" in selection.intervals(study).texts
    assert "The likelihood peaks" in repr(distributions.power(study))


def test_the_simulated_study_is_selected_by_glmc_with_clustered_errors(small_study):
    text = repr(selection.search(small_study))
    assert "GLMC" in text and "clustered over" in text and "External screen" in text
    assert any(isinstance(x, Figure) for x in selection.over_time(small_study))


@pytest.mark.slow
def test_french_frequency_times_severity_reproduces_the_losses_before_balancing(shared):
    """Most new cars with a count have no amount; counting those claims would treble their price."""
    only = {"models.compare": ["frequency_severity"]}
    study = Study.open(PARAMS / "french_motor.yaml", shared / "original", only)
    rows, product = study.rows, study.recipe.candidates["frequency_severity"]
    parts = [
        part.predict(rows)[0] * part.model.off_balance_**-part.model.balance
        for part in product.parts
    ]
    fitted, observed = rows[EXPOSURE] * np.prod(parts, axis=0), rows[LOSS]
    new = rows["VehAge"] == 0
    assert fitted.sum() == pytest.approx(observed.sum(), rel=0.01)
    assert fitted[~new].sum() == pytest.approx(observed[~new].sum(), rel=0.01)
    # New cars have few claims, so allow twice the sampling error of their total.
    error = np.sqrt((observed[new] ** 2).sum())
    assert error < 0.1 * observed[new].sum()
    assert fitted[new].sum() == pytest.approx(observed[new].sum(), abs=2 * error)
