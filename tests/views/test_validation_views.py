import re

import numpy as np
import pytest
from validation_books import make_book, open_study

import workbench as wb
from workbench.analysis.appraisal import appraise, fit_by_level
from workbench.recipe.catalogue import name
from workbench.views import credibility, validation
from workbench.views.blocks import Blocks, Figure, Table, Text
from workbench.views.presentation import formats

VIEWS = [getattr(module, view) for module in (credibility, validation) for view in module.__all__]
PLAIN = """
data: {policies: book.csv}
columns: {exposure: years, claim_count: claims}
validation: {folds: 2, replicates: 200}
"""


def words(study):
    """Every view's text, without the cost of drawing its figures."""
    blocks = [block for view in VIEWS for block in Blocks(view(study))]
    text = "\n".join(b.caption if isinstance(b, Figure) else repr(b) for b in blocks)
    assert not re.search(r"\b(nan|inf|None(?! assumed| of))\b|glm_|_internal|_factors", text)
    return text


def first(blocks, kind):
    return next(block for block in blocks if isinstance(block, kind))


def test_the_findings_state_the_studys_own_figures(small_study):
    result, text = small_study.validation, words(small_study)
    gini = result.cross_validation[result.selected]["gini"]
    assert f"cross-validated Gini of {formats.percent(gini)}" in text
    assert result.rule in text and result.reason in text and result.scheme in text
    gain = result.on_folds.gain("glmm", "jewell").gini
    assert f"The GLMM beats Jewell: Gini +{100 * gain.estimate:.1f} points" in text
    assert f"{name(result.selected)} trails the simulated true rate" in text
    rates, _ = small_study.recipe.candidates["lmm"].predict(small_study.rows)
    assert f"gives {(rates <= 0).sum():,} rows" in text
    main, every, _ = (b.frame for b in validation.scores(small_study) if isinstance(b, Table))
    assert len(main) <= 9 < len(every) == len(result.holdout)
    assert (main["Role"] == "selected").sum() == 1 and main.equals(every.loc[main.index])


def test_the_body_compares_one_list_of_models(small_study):
    scored = first(validation.scores(small_study), Table).frame.index
    fitted = first(credibility.comparison(small_study), Table).frame.index
    assert list(scored.drop(["Boosted trees", "Current premium"])) == list(fitted)


def test_both_notebooks_show_the_same_hold_out_scores(small_study):
    for key, scores in appraise(small_study).holdout.items():
        assert scores.items() <= small_study.validation.holdout[key].items()


def test_the_levels_of_every_column_add_up_to_the_hold_out(small_study):
    tables = fit_by_level(small_study, "glmm", "holdout")
    assert {"industry", "branch", "billing", "postcode"} < set(tables)
    assert all(len(tables[column]) >= 5 for column in small_study.portfolio.roles.continuous)
    assert list(tables["risk_level"].index) == ["Low", "Medium", "High", "Very high"]
    ratio = small_study.validation.holdout["glmm"]["loss_ratio"]
    for table in tables.values():
        observed, expected = table["exposure"] @ table[["observed", "expected"]]
        assert observed / expected == pytest.approx(ratio)
    assert not fit_by_level(small_study, "glmm", "folds")["postcode"]["tested"].any()


def test_a_factor_that_the_model_lacks_shows_in_observed_against_expected(small_study):
    assert (
        "in Risk level"
        in first(validation.observed_expected(small_study, "jewell", "folds"), Text).text
    )


def test_a_wrong_model_or_level_gets_a_suggestion(small_study):
    with pytest.raises(wb.InputError, match="Did you mean 'glmm'"):
        validation.lift(small_study, models=["glmmm"])
    with pytest.raises(wb.InputError, match="Did you mean 'branch'"):
        credibility.effects(small_study, level="brnch")


def test_counts_with_no_hierarchy_still_get_both_notebooks(tmp_path):
    changes = {"factors": ["use"], "models.omit": ["graduated"]}
    text = words(open_study(tmp_path, make_book(years=1), changes, PLAIN))
    assert "The study has no hierarchy" in text and "no current premium" in text
    assert "scored on claim counts, by the Poisson deviance" in text
    assert "The GLM is the only model that may be selected" in text
    assert "The relativities of the papers' models on the training rows" in text


def test_with_no_rating_column_nothing_is_said_to_rank_risks(tmp_path):
    text = words(open_study(tmp_path, make_book(firms=40, years=1), text=PLAIN))
    assert "No model's cross-validated Gini is significantly above zero" in text


def test_a_hold_out_with_no_claim_and_groups_that_do_not_differ(tmp_path):
    book = make_book(firms=60, signal=0)
    book["claims"], book["years"] = np.where(book["year"] < 2022, 1, 0), 1.0
    book["sector"] = book["sector"] + " $x_1$ <b>" + "very long " * 9
    overrides = {"hierarchy": ["sector"], "columns.period": "year", "columns.id": "firm"}
    study = open_study(tmp_path, book, overrides, PLAIN)
    with pytest.warns(wb.DataWarning, match="no claim in 2022"):
        study.check()
    text = words(study)
    assert np.isnan(study.validation.holdout["glm"]["gini"])
    assert "There are no claims on the hold-out" in text and "groups do not differ" in text
    assert any("$x_1$" in label for label in first(credibility.effects(study), Figure).texts)
