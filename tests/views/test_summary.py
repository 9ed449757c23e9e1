import numpy as np
import pandas as pd

from workbench import Study
from workbench.views import appendix, large_claims, premium, summary, tariff
from workbench.views.presentation import formats

QUICK = {"models.compare": ["glm", "jewell", "glmm"], "validation.folds": 2}


def study_of(tmp_path, effect, columns="", **changes):
    """A simulated book in which `kind` b has `effect` times the claims, and `group` has none."""
    rng = np.random.default_rng(5)
    kind = rng.choice(["a", "b"], 4000)
    claims = rng.poisson(0.3 * np.where(kind == "b", effect, 1))
    book = pd.DataFrame({"kind": kind, "group": rng.integers(0, 20, 4000), "claims": claims})
    book = book.assign(loss=rng.gamma(2 * claims, 500), premium=1000.0, given=1.1)
    (tmp_path / "s.yaml").write_text(
        f"data: {{policies: b.csv}}\ncolumns: {{exposure: 1, claim_count: claims{columns}}}\n"
        "factors: [kind]\nhierarchy: [group]\nselection: {criterion: bic}\n",
        encoding="utf-8",
    )
    return Study.open(tmp_path / "s.yaml", overrides=QUICK | changes, tables={"b.csv": book})


def test_page_one_quotes_the_results(small_study):
    text, results = repr(summary.summary(small_study)), small_study.results()
    assert "The data are simulated" in text
    assert formats.percent(results["holdout"][results["selected"]]["gini"]) in text
    assert formats.change(results["tariff"]["indicated_rate_change"]) in text
    gain = small_study.validation.gain_over("current_premium").gini
    assert (
        f"current premium: Gini {formats.fixed(100 * gain.estimate, 1, sign=True)} points" in text
    )


def test_the_simple_model_can_win(tmp_path):
    study = study_of(tmp_path, 3, ", loss: loss, premium: premium")
    text = repr(summary.summary(study))
    assert "Price with the GLM." in text
    assert "It beats Jewell" in text
    assert "The study gives no expenses" in text
    assert "simulated" not in text


def test_when_no_factor_helps_it_says_so(tmp_path):
    study = study_of(tmp_path, 1, ", loss: loss")
    text = repr(summary.summary(study))
    assert "The tariff has no rating factor" in text
    assert "beats Jewell" not in text
    assert "no rate change is indicated" in text
    assert "booked amounts" in repr(appendix.limits(study))


def test_a_study_of_counts_quotes_no_money(tmp_path):
    study = study_of(tmp_path, 3, **{"report.currency": "EUR"})
    text = repr(summary.summary(study))
    assert (
        f"prices frequency: {formats.count(study.portfolio.totals['claim_count'], 'claim')}" in text
    )
    assert "EUR" not in text


def test_the_appendix_names_each_file_and_its_checksum(small_study):
    text = repr(appendix.manifest(small_study))
    assert all(digest in text for digest in small_study.input_hashes().values())
    assert "No company, claim or postcode is real" in repr(appendix.credit(small_study))


def test_the_report_gives_the_settings_that_made_the_price_as_they_were_stated(tmp_path):
    changes = {
        "columns.offset": "given",
        "validation.confidence": 0.975,
        "tariff.commercial.max_decrease": 0.075,
        "tariff.loadings.large_claims": False,
        "large_claims.threshold": 2000,
    }
    study = study_of(tmp_path, 3, ", loss: loss, premium: premium", **changes)
    assert "97.5%" in repr(summary.summary(study))
    assert "at most −7.5%" in repr(premium.build_up(study))
    assert "“Given” multiplies the rate" in repr(tariff.rating_tables(study))
    assert "switches that loading off" in repr(large_claims.large_claims(study))
