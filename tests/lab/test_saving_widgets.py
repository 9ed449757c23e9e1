"""The widgets that change a study: each shows the library's figures, and saves what it shows."""

import numpy as np
import pytest

import workbench as wb
from workbench.analysis.trials.models import Trial
from workbench.binning.binning import Cutter
from workbench.losses.basis import fit_basis
from workbench.views import interactive
from workbench.views.presentation import formats


def figures(widget):
    return widget.shown[0].figures


def reopened(study):
    return wb.Study.open(study.path)


def test_the_threshold_caps_the_training_claims_above_it(study):
    widget = interactive.threshold(study)
    widget.amount.value = 40_000
    amounts = study.training.claims["_amount"]
    loading = amounts.sum() / amounts.clip(upper=40_000).sum()
    assert figures(widget)["Claims capped"] == formats.count((amounts > 40_000).sum())
    assert figures(widget)["Loading"] == formats.change(loading - 1)
    assert widget.rule.value == "amount"

    widget.slider.index += 5
    assert widget.amount.value == widget.slider.value > 40_000
    widget.excess.value = "pareto"
    widget.save.click()
    settings = reopened(study).settings
    basis = fit_basis(study.training, settings.indexation, settings.large_claims)
    assert basis.threshold == widget.slider.value and basis.tail is not None
    assert figures(widget)["Loading"] == formats.change(basis.loadings["large_claims"] - 1)
    assert "Run All Cells" in widget.notes[0][1]


def test_a_bad_threshold_is_explained_and_leaves_no_figure(study):
    widget = interactive.threshold(study)
    widget.amount.value = -5
    assert widget.error == "The threshold is -5. Give an amount above zero."
    assert len(widget.shown) == 0 and widget.save.disabled
    widget.rule.value = "suggested"
    assert not widget.error and not widget.save.disabled
    assert widget.amount.value == study.recipe.basis.threshold
    widget.rule.value = "none"
    widget.save.click()
    assert reopened(study).settings.large_claims.threshold == "none"


def test_edited_bands_and_zones_are_those_of_the_next_fit(study):
    widget = interactive.band_editor(study)
    widget.cuts.value = "20; 5, 2.5"
    widget.column.value = "manual_share"
    widget.method.value = "quantile"
    widget.count.value = 6
    widget.column.value = "postcode"
    widget.count.value = 4
    widget.column.value = "company_age"
    assert widget.cuts.value == "2.5; 5; 20" and widget.count.value == 4
    widget.save.click()

    again = reopened(study).with_settings({"models.compare": ["glm"]})
    binning, before = again.recipe.structure.binning, study.recipe.structure.binning
    assert binning.bands["company_age"].cuts == (2.5, 5, 20)
    assert len(binning.bands["manual_share"].labels) == 6 and len(binning.zones.labels) == 4
    assert widget.binning.bands["manual_share"].cuts == binning.bands["manual_share"].cuts
    assert widget.binning.zones.zone_of == binning.zones.zone_of
    new, old = (Cutter(each, study.rows).refit(each) for each in (binning, before))
    assert figures(widget)["Change in AIC"] == formats.fixed(new.aic_ - old.aic_, 1, sign=True)
    assert widget.fit.deviance == pytest.approx(new.deviance_)


def test_a_count_replaces_saved_cuts_and_undo_restores_the_study(study):
    widget = interactive.band_editor(study)
    widget.cuts.value = "3 9"
    widget.save.click()
    widget.count.value = 5
    widget.save.click()
    own = reopened(study).settings.bands.columns["company_age"]
    assert (own.count, own.cuts) == (5, None)
    widget.undo.click()
    assert figures(widget)["Change in AIC"] == "0.0"
    widget.save.click()
    assert reopened(study).settings.bands.columns["company_age"].count is None


@pytest.mark.parametrize("cuts", ["2,5", "ten", "nan"])
def test_cuts_that_are_not_plain_numbers_are_refused(study, cuts):
    widget = interactive.band_editor(study)
    widget.cuts.value = cuts
    assert widget.error.startswith(f"'{cuts}' is not a number") and widget.save.disabled


def test_an_empty_band_is_warned_of(study):
    widget = interactive.band_editor(study)
    widget.cuts.value = "10; 9000"
    (text,) = (text for _, text in widget.notes if "No training row has “Company age”" in text)
    assert text.endswith("Remove a cut from “Cut at”.")


def test_the_model_builder_scores_the_estimator_that_it_names(study):
    widget = interactive.model_builder(study)
    pinned = widget.outcome
    for name, box in widget.factors.items():
        box.value = name in ("legal_form", "risk_level")
    widget.model.value = "glmm"
    widget.power.value = 1.7

    trial = Trial(study)
    assert not np.isin(trial.split.test, study.holdout.test).any()
    assert not np.isin(trial.split.train, study.holdout.test).any()
    rows, y, weights = study.recipe.target.of(trial.train)
    assert not np.isin(trial.split.test, trial.split.train).any()
    model = wb.GLMM(["legal_form", "risk_level"], hierarchy=["industry", "branch"], power=1.7)
    model.set_params(balance=True, price_at="mean").fit(rows, y, weights)
    scores = trial.score(model.predict(trial.test), model.predict(rows))
    assert widget.outcome.scores == pytest.approx(scores, rel=1e-6)
    gain = 100 * (scores["gini"] - pinned.scores["gini"])
    assert figures(widget)["Points against pinned"] == formats.fixed(gain, sign=True) != "0.00"
    assert "Pinned" in widget.shown[2].texts
    assert widget.gain.gini.lower < gain / 100 < widget.gain.gini.upper
    assert formats.fixed(100 * widget.gain.gini.upper, sign=True) in repr(widget.shown[1])

    widget.pin.click()
    assert figures(widget)["Points against pinned"] == "0.00"
    widget.save.click()
    again = reopened(study)
    saved = again.with_settings({"models.compare": ["glmm"]}).recipe.candidates["glmm"].model
    assert (saved.factors, saved.power_) == (["legal_form", "risk_level"], 1.7)
    assert again.settings.validation.select == "glmm"


def test_the_model_builder_starts_on_the_selected_model_and_scores_as_validation_does(study):
    widget, validation = interactive.model_builder(study), study.validation
    assert widget.model.value == validation.selected and widget.selection.value
    last_fold = validation.on_folds.by_fold[validation.fold_samples[-1].name]
    for key in ("glm", "frequency_severity", validation.selected):
        widget.model.value = key
        for metric in ("gini", "deviance", "loss_ratio"):
            assert widget.outcome.scores[metric] == pytest.approx(last_fold[key][metric], rel=1e-5)
    widget.save.click()
    settings = reopened(study).settings
    assert (settings.validation.select, settings.selection.exclude) == (validation.selected, ())


def test_an_excluded_factor_can_be_ticked_again(study):
    study = study.save({"selection.exclude": ["manual_share"], "models.compare": ["glm"]})
    widget = interactive.model_builder(study)
    assert not widget.factors["manual_share"].value
    widget.factors["manual_share"].value = True
    assert widget.outcome.scores["gini"] != widget.pinned.scores["gini"]
    widget.model.value = "glmc"
    widget.save.click()
    settings = reopened(study).settings
    assert "manual_share" in settings.selection.include
    assert "manual_share" not in settings.selection.exclude
    assert settings.models.compare == ("glm", "glmc")


def test_every_model_and_family_can_be_fitted(study):
    widget = interactive.model_builder(study)
    widget.selection.value = False
    for name, box in widget.factors.items():
        box.value = name in ("risk_level", "manual_share")
    for _, model in widget.model.options:
        widget.model.value = model
        for _, family in widget.family.options:
            widget.family.value = family
            assert not widget.error and widget.outcome.choice.family == family
            assert set(widget.outcome.factors) <= {"risk_level", "manual_share"}
            assert 0 < widget.outcome.scores["gini"] < 1


def test_a_choice_that_cannot_be_a_tariff_is_not_saved(study):
    before = study.path.read_bytes()
    widget = interactive.model_builder(study)
    widget.model.value = "glmm"
    widget.family.value = "gaussian"
    widget.save.click()
    assert widget.error.startswith("Nothing was saved. A Gaussian model adds its effects")
    assert study.path.read_bytes() == before


def test_a_choice_that_the_file_now_contradicts_is_not_saved(study):
    widget = interactive.threshold(study)
    study.save({"large_claims.limit": 50_000})
    before = study.path.read_bytes()
    widget.amount.value = 80_000
    widget.save.click()
    assert widget.error.startswith("Nothing was saved.") and "`limit` must be above" in widget.error
    assert study.path.read_bytes() == before


def test_saves_add_up_and_keep_the_comments_in_place(study):
    before = study.path.read_text(encoding="utf-8")
    threshold, bands = interactive.threshold(study), interactive.band_editor(study)
    threshold.amount.value, threshold.excess.value = 60_000, "pro_rata"
    bands.cuts.value = "4; 12"
    threshold.save.click()
    bands.save.click()
    threshold.save.click()
    assert threshold.notes == [("done", "study.yaml already says this.")]
    expected = before.replace(
        "  threshold: suggested  # to be reviewed\n",
        "  threshold: 60000      # to be reviewed\n  excess: pro_rata\n",
    )
    expected += "\nbands:\n  columns:\n    company_age:\n      cuts: [4, 12]\n"
    assert study.path.read_text(encoding="utf-8") == expected


def test_a_users_text_stays_text(study):
    label = interactive.model_builder(study).factors["billing"].description
    assert "&lt;b&gt;Billing&lt;/b&gt; in <span>$</span> or <span>$</span>" in label
    widget = interactive.band_editor(study)
    widget.cuts.value = "<i>"
    html = "".join(getattr(child, "value", "") for child in widget.box.children)
    assert "&lt;i&gt;" in html and "<i>" not in html
