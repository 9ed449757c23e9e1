"""From a file to a study, a check and a run."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.publish.run import run_study
from workbench.views import interactive


@pytest.fixture
def book(tmp_path):
    """A simulated motor book, in a file."""
    random = np.random.default_rng(5)
    rows = pd.DataFrame(
        {
            "expo": random.uniform(0.3, 1, 3000).round(3),
            "fuel": random.choice(["petrol", "diesel"], 3000),
            "<b>colour</b>": random.choice(["red", "blue", "grey"], 3000),
            "age": random.integers(18, 80, 3000),
        }
    )
    rows["nclaims"] = random.poisson(rows["expo"] * 12 / rows["age"])
    rows["amount"] = (rows["nclaims"] * random.lognormal(7, 1, 3000)).round(2)
    rows.to_csv(tmp_path / "motor.csv", index=False)
    return rows


def builder(path, data=None, run=run_study):
    return interactive.study_builder(path, data, run=run)


def test_roles_are_guessed_corrected_saved_and_checked(tmp_path, book):
    path = tmp_path / "study.yaml"
    widget = builder(path)
    assert widget.policies.options == ("motor.csv",) and widget.run.disabled
    widget.policies.value = "motor.csv"
    assert widget.roles["expo", False].value == "exposure"
    assert widget.uses["age"].value == "continuous" and not path.exists()
    widget.uses["<b>colour</b>"].value = ""
    widget.uses["fuel"].value = "hierarchy 2"
    widget.roles["amount", False].value = ""
    widget.check.click()

    settings = wb.Study.open(path).settings
    assert (settings.factors, settings.hierarchy, settings.columns.loss) == ((), ("fuel",), None)
    assert widget.shown[0].figures["Claim count"] == f"{book['nclaims'].sum():,}"
    assert "# Warning: rate only on what is known" in path.read_text(encoding="utf-8")
    widget.uses["<b>colour</b>"].value = "hierarchy 1"
    widget.check.click()
    assert wb.Study.open(path).settings.hierarchy == ("<b>colour</b>", "fuel")


def test_mistakes_are_explained_and_nothing_is_written(tmp_path, book):
    widget = builder(tmp_path / "study.yaml")
    widget.policies.value = "moter.csv"
    assert "does not exist" in widget.error and widget.check.disabled
    widget.policies.value = "motor.csv"
    widget.roles["age", False].value = "exposure"
    widget.check.click()
    assert "'expo' and 'age' are both set to exposure" in widget.error
    for name in ("age", "amount", "nclaims"):
        widget.roles[name, False].value = ""
    widget.check.click()
    assert "`loss`, `claim_count` or both" in widget.error
    assert not (tmp_path / "study.yaml").exists()


def test_an_existing_study_changes_only_where_a_role_does(study):
    before = study.path.read_text(encoding="utf-8")
    widget = builder(study.path)
    assert widget.roles["incurred", True].value == "loss"
    assert widget.uses["branch"].value == "hierarchy 2"
    widget.check.click()
    assert not widget.error and study.path.read_text(encoding="utf-8") == before

    study.save({"large_claims.threshold": 50_000})
    widget.uses["billing"].value = ""
    widget.check.click()
    expected = study.with_settings(
        {"large_claims.threshold": 50_000, "factors": ["legal_form", "risk_level"]}
    )
    assert wb.Study.open(study.path).settings == expected.settings
    assert "# as the brokers give them" in study.path.read_text(encoding="utf-8")


def test_derived_columns_stay_and_another_file_gets_another_study(tmp_path, book):
    folder = tmp_path / "pricing"
    folder.mkdir()
    path = folder / "study.yaml"
    text = (
        "data: {policies: motor.csv}\ncolumns: {exposure: 0.5, claim_count: NClaims}\n"
        "derived: {initial: {prefix: fuel, length: 1}}\nfactors: initial\n"
    )
    path.write_text(text, encoding="utf-8")
    widget = builder(path, tmp_path)
    widget.uses["<b>colour</b>"].value = "factors"
    widget.check.click()
    text = text.replace("factors: initial", "factors: [initial, <b>colour</b>]")
    assert path.read_text(encoding="utf-8") == text

    book.to_csv(tmp_path / "other.csv", index=False)
    widget.policies.value = "other.csv"
    widget.check.click()
    assert path.read_text(encoding="utf-8") == text
    assert wb.Study.open(folder / "other.yaml", tmp_path).check()["rows_used"] == 3000
    assert "These notebooks read study.yaml" in widget.notes[0][1]


@pytest.mark.slow
def test_a_run_shows_its_progress_and_reproduces_what_the_widgets_saved(tmp_path, book):
    path = tmp_path / "study.yaml"
    widget = builder(path, run=partial(run_study, notebooks=["03"]))
    widget.policies.value = "motor.csv"
    widget.check.click()
    study = wb.Study.open(path).save({"validation.folds": 2, "models.compare": ["glm"]})
    threshold, bands = interactive.threshold(study), interactive.band_editor(study)
    model = interactive.model_builder(study)
    threshold.amount.value, bands.cuts.value = 5000, "25; 40"
    model.model.value = "frequency_severity"
    for name, box in model.factors.items():
        box.value = name in ("fuel", "age")
    for each in (model, threshold, bands):
        each.save.click()

    shares = []
    widget.progress.observe(lambda change: shares.append(change["new"]), "value")
    widget.run.click()
    assert not widget.error, widget.error
    assert shares == sorted(shares) and len(shares) > 5 and shares[-1] == 1
    assert widget.output == tmp_path / "reports" / "motor"
    tariff = wb.Tariff.load(widget.output / "tariff.json")
    assert (tariff.model, set(tariff.variables)) == ("frequency_severity", {"fuel", "age"})
    assert tariff.variables["age"].cuts == (25, 40)
    capped = np.minimum(book["amount"], 5000 * book["nclaims"]).sum()
    assert tariff.loadings["large_claims"] == pytest.approx(book["amount"].sum() / capped)
    executed = json.loads((widget.output / "notebooks" / "03_gam_binning.ipynb").read_bytes())
    assert "jupyter.widget" not in json.dumps(executed)
    assert "In JupyterLab" not in (widget.output / "report.html").read_text(encoding="utf-8")
