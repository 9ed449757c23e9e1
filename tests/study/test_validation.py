import json
from dataclasses import replace

import numpy as np
import pytest
from validation_books import make_book, open_study

import workbench as wb
from workbench.analysis.trials.models import Trial
from workbench.data.portfolio import EXPOSURE, LOSS
from workbench.recipe import recipe
from workbench.validation import metrics

EVERYTHING = {
    "columns.premium": "charged",
    "columns.true_rate": "truth",
    "indexation.trend": "fitted",
}
QUICK = {"continuous": [], "spatial": None, "models.compare": ["jewell", "glm", "glmc"]}


@pytest.fixture(scope="module")
def book():
    return make_book()


@pytest.fixture(scope="module")
def study(tmp_path_factory, book):
    return open_study(tmp_path_factory.mktemp("study"), book, EVERYTHING)


def with_other_losses(book, positions):
    """Other counts and far larger amounts, which would move a cap, a trend, a band or a zone."""
    book, random = book.copy(), np.random.default_rng(1)
    claims = random.poisson(np.where(book.loc[positions, "cover"] == "full", 2.0, 0.1))
    book.loc[positions, "claims"] = claims
    book.loc[positions, "paid"] = claims * random.uniform(5e3, 5e4, len(claims))
    return book


def differing(one, other):
    assert list(one.predictions) == list(other.predictions)
    assert np.array_equal(one.positions, other.positions)
    return {k for k, rates in one.predictions.items() if (rates != other.predictions[k]).any()}


def test_every_model_is_scored_in_the_folds_and_on_the_hold_out(study):
    result = study.validation
    expected = {*study.recipe.candidates, "current_premium", "true_rate"}
    assert {"jewell", "glm", "glmc", "glmm", "lmm", "frequency_severity", "gam"} < expected
    assert set(result.holdout) == set(result.cross_validation) == expected
    chosen = study.recipe.candidates[result.selected].parts[0].model.get_params()
    assert chosen["hierarchy"] and chosen["factors"]  # the truth has both
    assert result.gain_over("jewell").verdict == "better"
    assert result.gain_over("current_premium").gini.lower > 0
    assert result.gain_over(result.selected) is None
    assert result.gain_over("true_rate", "folds").verdict == "worse"
    json.dumps(result.summary(), allow_nan=False)


def test_a_folds_test_losses_change_none_of_its_predictions(study, book, tmp_path):
    before = study.validation.fold_samples
    changed = open_study(tmp_path, with_other_losses(book, before[0].positions), EVERYTHING)
    after = changed.validation.fold_samples
    assert study.recipe.basis.threshold < changed.recipe.basis.threshold
    assert study.recipe.structure.binning.bands and study.recipe.structure.binning.zones
    assert differing(before[0], after[0]) == set()
    assert differing(before[1], after[1]) == set(before[1].predictions)  # it learns from them


def test_the_hold_outs_losses_change_no_prediction_and_no_choice(study, book, tmp_path):
    before = study.validation
    after = open_study(tmp_path, with_other_losses(book, study.holdout.test), EVERYTHING).validation
    assert differing(before.holdout_sample, after.holdout_sample) == set()
    assert np.array_equal(before.holdout_sample.rates("glmm"), after.holdout_sample.rates("glmm"))
    assert (before.cross_validation, before.terms) == (after.cross_validation, after.terms)
    assert before.choice == after.choice
    assert after.holdout["glmm"]["loss_ratio"] > 2 * before.holdout["glmm"]["loss_ratio"]


def test_a_rolling_fold_knows_its_clients_and_nothing_of_later_periods(tmp_path):
    book = make_book(firms=200, years=5)
    settings = {**QUICK, "hierarchy": ["sector", "firm"], "indexation.trend": "fitted"}
    before = open_study(tmp_path, book, settings).validation
    later = with_other_losses(book, book.index[book["year"] >= 2022])
    after = open_study(tmp_path, later, settings).validation
    assert [fold.name for fold in before.fold_samples] == ["period 2022", "period 2023"]
    assert len(set(before.fold_samples[0].predictions["jewell"])) > 100
    assert differing(before.fold_samples[0], after.fold_samples[0]) == set()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_model_ranks_pure_noise(tmp_path, seed):
    noise = make_book(seed, signal=0)
    study = open_study(tmp_path, noise)
    folds = study.validation.on_folds
    assert {"gam", "boosted", "glm_grouped", "frequency_severity"} < set(folds.scores)
    assert [key for key in folds.scores if folds.ranks_risks(key)] == []
    # The same rows do flatter a model that is scored on what it has learned.
    rows, y, weights = study.recipe.target.of(study.rows)
    fitted, _ = study.recipe.candidates["glm_hierarchy"].predict(rows)
    assert wb.gini(y, fitted, weights) > 3 * folds.replicates.values["glm_hierarchy"]["gini"].std()


def test_hold_out_scores_are_the_plain_metrics_of_the_recipe(study):
    result = study.validation
    held_out = study.recipe.basis.apply(study.portfolio.take(study.holdout.test))
    rows, y, weights = study.recipe.target.of(held_out)
    rates, _ = study.recipe.candidates["glmm"].predict(rows)
    expected = {
        "gini": wb.gini(y, rates, weights),
        "normalized_gini": metrics.normalized_gini(y, rates, weights),
        "unweighted_gini": metrics.unweighted_gini(y, rates),
        "deviance": metrics.deviance(y, rates, weights, power=result.terms.power),
        "loss_ratio": y @ weights / (rates @ weights),
    }
    assert {k: result.holdout["glmm"][k] for k in expected} == pytest.approx(expected, rel=1e-5)


def test_every_prediction_is_loaded_to_the_declared_cap(book, tmp_path):
    """A hard cap removes half the money, and inflation adds 30% a year. Neither is a misprice."""
    inflation = 1.3 ** (book["year"] - 2020)
    book = book.assign(**{c: book[c] * inflation for c in ("paid", "charged", "truth")})
    settings = {**QUICK, **EVERYTHING, "indexation": {"claims": 0.3}, "large_claims.threshold": 900}
    capped = open_study(tmp_path, book, settings)
    whole = capped.with_settings({"validation.scoring_cap": "none"})
    assert (capped.validation.terms.cap, whole.validation.terms.cap) == (900, None)
    assert whole.validation.terms.mean > 1.8 * capped.validation.terms.mean
    for result in (capped.validation, whole.validation):
        held_out = result.holdout_sample  # the same firms, so the same average rate
        for key in result.holdout:
            average = np.average(held_out.rates(key), weights=held_out.weights)
            assert average == pytest.approx(result.terms.mean, rel=0.03)
            assert result.cross_validation[key]["loss_ratio"] == pytest.approx(1, abs=0.07)
    uncapped = capped.validation.holdout["glmc"]["uncapped_gini"]
    assert whole.validation.holdout["glmc"]["gini"] == pytest.approx(uncapped)


def test_a_new_level_falls_back_and_is_counted(book, tmp_path):
    book = book.copy()
    book.loc[book.index[-7:], "use"] = "ship"
    scores = open_study(tmp_path, book, QUICK).validation.holdout
    assert (scores["glm"]["fallbacks"], scores["jewell"]["fallbacks"]) == (7, 0)


def test_a_period_factor_prices_the_next_period_at_its_last_level(tmp_path):
    book = make_book(firms=400, years=4)
    book["paid"] *= np.where(book["year"] >= 2022, 4, 1)
    settings = {**QUICK, "factors": ["use", "year"], "large_claims.threshold": "none"}
    scores = open_study(tmp_path, book, settings).validation.holdout["glm"]
    assert scores["fallbacks"] == 0
    assert scores["loss_ratio"] == pytest.approx(1, abs=0.3)


def test_a_model_that_does_not_converge_in_one_fold_is_passed_over(book, tmp_path, monkeypatch):
    fit, calls = recipe.fit_recipe, []

    def fit_with_trouble(*arguments, **options):
        calls.append(fitted := fit(*arguments, **options))
        if len(calls) == 3:
            fitted.candidates["glmc"].model.converged_ = False
            return replace(fitted, failures={"glm": "Singular."}, candidates=_but(fitted, "glm"))
        return fitted

    monkeypatch.setattr(recipe, "fit_recipe", fit_with_trouble)
    result = open_study(tmp_path, book, {**QUICK, "seed": 77}).validation
    assert result.faults == {
        "glm": "failed in fold 2 (Singular)",
        "glmc": "did not converge in fold 2",
    }
    assert result.selected == "jewell"
    assert (
        result.cross_validation["glmc"]["deviance"] < result.cross_validation["jewell"]["deviance"]
    )


def _but(fitted, key):
    return {other: model for other, model in fitted.candidates.items() if other != key}


@pytest.mark.slow
def test_parallel_folds_give_the_same_bits(study, book, tmp_path, monkeypatch):
    serial = study.validation
    monkeypatch.setattr("workbench.study.workers._FEWEST_PARALLEL_ROWS", 0)
    monkeypatch.setenv("WORKBENCH_JOBS", "2")
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path))
    parallel = open_study(tmp_path, book, EVERYTHING).validation
    for pair in zip(serial.fold_samples, parallel.fold_samples, strict=True):
        assert differing(*pair) == set()
    assert serial.summary() == parallel.summary()


def test_an_override_refits_no_fold(study, monkeypatch):
    by_rule = study.validation.selected
    monkeypatch.setattr(recipe, "fit_recipe", None)
    result = study.with_settings({"validation.select": "jewell"}).validation
    assert (result.selected, result.choice.by_rule) == ("jewell", by_rule)


def test_a_trial_scores_any_model_without_the_hold_out(study):
    trial = Trial(study)
    assert not {*trial.split.train, *trial.split.test} & set(study.holdout.test)
    train, weights = trial.train, trial.train[EXPOSURE]
    model = wb.GLM(factors=["use"], power=1.5).fit(train, train[LOSS] / weights, weights)
    predicted, fitted = model.predict(trial.test), model.predict(train)
    scores = trial.score(predicted, fitted)
    fold = study.validation.fold_samples[-1]  # its rows have a cap and a trend of their own
    gini = wb.gini(fold.y, predicted * fold.conversion, fold.weights)
    assert scores["gini"] == pytest.approx(gini)
    assert trial.score(predicted / 2, fitted / 2) == pytest.approx(scores)
    with pytest.raises(wb.InputError, match="Give one a row"):
        trial.score(predicted[1:], fitted)
