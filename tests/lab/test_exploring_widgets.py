"""The widgets that only look: each figure is worked out again from the rows and the models."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.views import interactive
from workbench.views.blocks import Skipped
from workbench.views.presentation import formats

TARIFF = Path(__file__).parent.parent / "fixtures" / "format_1"


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs.set_axis(theirs.index.astype(str))[ours.index])


def test_the_factor_explorer_by_period_and_model(study):
    widget, rows = interactive.factor_explorer(study), study.rows
    widget.column.value, widget.model.value, widget.period.value = "risk_level", "glm", 2020
    glm = study.recipe.candidates["glm"]
    rows = rows[rows["_period"] == 2020]
    rows = rows.assign(fitted=glm.predict(rows)[0] * rows["_exposure"])
    sums = rows.groupby("risk_level")[["_exposure", "_loss", "fitted"]].sum()
    assert_same(widget.table["weight"], sums["_exposure"])
    assert_same(widget.table["observed"], sums["_loss"] / sums["_exposure"])
    assert_same(widget.table["fitted"], sums["fitted"] / sums["_exposure"])
    relativities = glm.model.relativities().query("factor == 'risk_level'").set_index("level")
    assert_same(widget.table["relativity"], relativities["relativity"])
    assert study.portfolio.rows["_period"].max() not in dict(widget.period.options).values()

    for _, column in widget.column.options:
        widget.column.value = column
        assert not widget.error
        assert widget.table["weight"].sum() == pytest.approx(rows["_exposure"].sum())


def test_the_factor_explorer_by_peril(study):
    changes = {"columns.peril": "category", "models.compare": ["glm", "frequency_severity"]}
    study = study.with_settings(changes | {"continuous": [], "spatial": {}, "hierarchy": []})
    widget, rows, peril = (
        interactive.factor_explorer(study),
        study.rows,
        study.portfolio.roles.perils[0],
    )
    widget.peril.value = peril
    assert widget.model.value == "frequency_severity" and "no single table" in repr(widget.shown)
    sums = rows.groupby("legal_form")[["_exposure", f"_loss:{peril}", f"_count:{peril}"]].sum()
    exposure, loss, count = (sums[name] for name in sums)
    assert_same(widget.table["observed"], loss / exposure)
    widget.measure.value = "severity"
    assert_same(widget.table["observed"], loss / count)
    widget.measure.value = "frequency"
    frequency = study.recipe.candidates["frequency_severity"].components[peril][0]
    claims = (frequency.predict(rows)[0] * rows["_exposure"]).groupby(rows["legal_form"]).sum()
    assert_same(widget.table["fitted"], claims / exposure)
    widget.peril.index, widget.measure.value = 0, "severity"
    assert widget.table["fitted"].isna().all() and "fitted no model" in repr(widget.shown)


def test_the_hierarchy_explorer_goes_down_to_the_branches(study):
    widget, rows = interactive.hierarchy_explorer(study), study.rows
    assert set(widget.tables["glmm"].index) == set(rows["industry"])
    industry = widget.nodes[0].value = widget.nodes[0].options[3][1]
    rows = rows[rows["industry"] == industry]
    exposure = rows.groupby("branch", observed=True)["_exposure"].sum()
    for key in ("jewell", "glmc", "glmm"):
        table, candidate = widget.tables[key], study.recipe.candidates[key]
        nodes = candidate.model.effects().query("parent == @industry").set_index("node")
        fitted = candidate.predict(rows)[0] * rows["_exposure"]
        assert set(table.index) == set(rows["branch"])
        assert_same(table["credibility"], nodes["credibility"])
        assert_same(table["fitted"], fitted.groupby(rows["branch"], observed=True).sum() / exposure)
    assert_same(widget.shown[1].frame["GLMM rate"], table["fitted"])
    widget.rates.value = "premium"
    assert_same(widget.shown[1].frame["GLMM rate"], nodes["premium"])


def test_the_calculator_starts_from_jewell(study):
    widget, jewell = interactive.credibility_calculator(study), study.recipe.candidates["jewell"]
    leaf = jewell.model.effects().query("level == 'branch'").iloc[7]
    widget.exposure.value = leaf["weight"]
    shown = widget.shown[0].figures
    assert shown["Credibility Z"] == formats.fixed(leaf["credibility"], 3)
    assert shown["Crossover exposure"] == formats.compact(jewell.model.half_credibility_["branch"])

    widget.exposure.value = 3 * widget.within.value / widget.between.value
    widget.own.value = 2 * widget.mean.value
    shown = widget.shown[0].figures
    assert shown["Credibility Z"] == "0.750"
    assert shown["Credibility-weighted rate"] == f"{175 * widget.mean.value:.3f}%"
    widget.between.value = 0
    assert widget.shown[0].figures["Crossover exposure"] == "never"

    widget.groups.value = "_client"
    clients = wb.BuhlmannStraub("_client").fit(*study.recipe.target.of(study.rows))
    assert widget.model.within == pytest.approx(clients.within_variance_)
    assert widget.model.between == pytest.approx(clients.variances_["_client"])


def test_a_quote_is_the_tariffs(study):
    study = study.with_settings(
        {
            "models.compare": ["glmc"],
            "tariff.commercial": {"commission": 0.1, "max_increase": 0.2},
            "selection.include": ["legal_form", "manual_share"],
        }
    )
    widget = interactive.quote(study)
    risk = study.files.read(study.settings.data.policies).iloc[[40]].drop(columns="year")
    for column, field in widget.fields.items():
        field.value = str(risk[column].iloc[0])
    quoted = study.tariff.quote(risk).iloc[0]
    assert widget.lines["amount"].iloc[-1] == pytest.approx(quoted["commercial_premium"])
    assert widget.shown[0].figures["Pure premium"] == formats.money(quoted["pure_premium"], "EUR")

    industry = widget.fields["industry"].value
    branches = set(study.portfolio.rows.query("industry == @industry")["branch"])
    assert set(dict(widget.fields["branch"].options)) == {*branches, "(a new one)"}
    widget.fields["branch"].value = "(a new one)"
    assert f"priced from {industry}" in repr(widget.shown)
    widget.fields["manual_share"].value = "many"
    assert widget.error.startswith("“Manual share” is 'many'") and not len(widget.shown)
    widget.fields["manual_share"].value = ""
    assert "“Manual share” is blank" in widget.error

    rows = study.files.read(study.settings.data.policies)
    risk = rows[rows["year"].astype(int) == study.pricing.impact.period].iloc[[7]]
    widget.fields["company"].value = str(risk["company"].iloc[0])
    quoted = study.tariff.quote(risk.drop(columns="year")).iloc[0]
    assert widget.lines["amount"].iloc[-1] == pytest.approx(quoted["commercial_premium"])
    assert widget.fields["branch"].value == risk["branch"].iloc[0]
    widget.fields["company"].value = "nobody"
    assert widget.notes == [("warning", "No client is called 'nobody', so the fields stay.")]


def test_a_saved_tariff_can_be_quoted():
    tariff = wb.Tariff.load(TARIFF / "tariff.json")
    widget = interactive.quote(tariff)
    quoted = tariff.quote(pd.DataFrame([widget.risk]))
    assert widget.lines["amount"].iloc[-1] == pytest.approx(quoted["commercial_premium"].iloc[0])


def test_a_study_of_counts_with_no_columns_says_what_it_lacks(tmp_path):
    path = tmp_path / "bare.yaml"
    path.write_text("data: {policies: b}\ncolumns: {exposure: 1, claim_count: n}", encoding="utf-8")
    study = wb.Study.open(path, tables={"b": pd.DataFrame({"n": np.arange(300) % 3})})
    for name in ("threshold", "band_editor", "factor_explorer", "hierarchy_explorer"):
        assert isinstance(getattr(interactive, name)(study), Skipped)
    assert isinstance(interactive.credibility_calculator(study), Skipped)
    builder = interactive.model_builder(study)
    builder.family.value = "negative_binomial"
    assert not builder.error and builder.outcome.scores["gini"] == pytest.approx(0)
    assert interactive.quote(study).shown[0].figures["Expected claims"] == "1.000"


BATCH = """
import sys
import workbench as wb
from workbench.views import interactive

study = wb.Study.open(sys.argv[1], overrides={"models.compare": ["glmc"]})
for name in sys.argv[2:]:
    assert "Figure: " in repr(getattr(interactive, name)(study)), name
    assert repr(getattr(interactive, name)(study, static=False)).startswith("In JupyterLab"), name
assert "study builder" in repr(interactive.study_builder(sys.argv[1], run=print))
assert "ipywidgets" not in sys.modules
"""


@pytest.mark.slow
def test_a_batch_run_gets_figures_and_never_imports_ipywidgets(study):
    names = "threshold band_editor factor_explorer model_builder hierarchy_explorer quote"
    names += " tariff_editor"
    command = [sys.executable, "-c", BATCH, study.path, *names.split(), "credibility_calculator"]
    environment = {**os.environ, "WORKBENCH_BATCH": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr


def test_the_factor_explorer_names_quarters_as_the_data_do(tmp_path):
    rng = np.random.default_rng(0)
    quarters = rng.choice(["2021Q3", "2021Q4", "2022Q1", "2022Q2"], 1500)
    book = pd.DataFrame(
        {"q": quarters, "kind": rng.choice(["a", "b"], 1500), "n": rng.poisson(1, 1500)}
    )
    (tmp_path / "s.yaml").write_text(
        "data: {policies: b.csv, period_length: quarter}\n"
        "columns: {exposure: 1, claim_count: n, period: q}\n"
        "factors: [kind]\nmodels: {compare: [glm]}\n",
        encoding="utf-8",
    )
    widget = interactive.factor_explorer(wb.Study.open(tmp_path / "s.yaml", tables={"b.csv": book}))
    widget.column.value = "_period"
    assert [name for name, _ in widget.period.options][:3] == ["All", "2021Q3", "2021Q4"]
    assert list(widget.table.index[:2]) == ["2021Q3", "2021Q4"]
