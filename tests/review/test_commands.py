"""`workbench compare` and `workbench monitor`, from their files to their reports."""

import json
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from publish.tiny import pdf_pages, quiet
from typer.testing import CliRunner

import workbench as wb
from workbench.cli import app
from workbench.publish.review import run_comparison, run_monitor

TARIFFS = Path(__file__).parents[2] / "params" / "tariffs"
OLD, NEW = TARIFFS / "until_2023.json", TARIFFS / "until_2025.json"
MARKUP = "<script>#$x$"


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def parameters(path):
    return nbformat.read(path, 4).metadata.papermill["parameters"]


@pytest.mark.slow
def test_compare_publishes_a_report_and_every_risks_change(small_study, tmp_path):
    risks = pd.read_csv(small_study.files.folder / "policies.csv").query("year == 2025").head(60)
    risks = risks.assign(company=MARKUP + risks["company"]).reset_index(drop=True)
    risks.loc[0, "legal_form"] = "Guild"
    risks.to_csv(file := tmp_path / "my risks {1}.csv", index=False, sep=";", decimal=",")
    said = command("compare", OLD, NEW, file, "--out", out := tmp_path / "out", "--decimal", ",")
    assert "On 59 risks" in said and "cannot price them: 1." in said
    changes = pd.read_csv(out / "changes.csv", sep=";", decimal=",")
    for column, path in (("old_premium", OLD), ("new_premium", NEW)):
        quoted = wb.Tariff.load(path).quote(risks, errors="report")["commercial_premium"]
        assert changes[column].tolist() == pytest.approx(quoted.tolist(), nan_ok=True)
    total = changes["new_premium"].sum() / changes["old_premium"].sum() - 1
    page = BeautifulSoup((out / "report.html").read_bytes(), "html.parser")
    pages = pdf_pages((out / "report.pdf").read_bytes())
    assert f"{abs(total):.1%}" in pages[0] and "Left out" in pages[0]
    assert MARKUP in page.get_text() and MARKUP in "".join(pages) and not page.find("script")
    assert parameters(out / "notebooks" / "compare.ipynb")["reading"] == {"decimal": ","}


@pytest.mark.slow
def test_monitor_publishes_a_report_and_its_verdict(small_study, tmp_path):
    out, only = tmp_path / "out", "data.filter={year: {min: 2025}}"
    said = command("monitor", OLD, small_study.path, "--out", out, "--set", only)
    results = json.loads((out / "monitor.json").read_bytes())
    assert (results["verdict"], results["span"]) == ("keep", ["2025", "2025"])
    assert f"Verdict: keep. {results['reason']}" in said
    # The notebook saw the same rows as the command, by way of the resolved study.
    first = pdf_pages((out / "report.pdf").read_bytes())[0]
    assert f"{results['level']['ratio']:.1%}" in first and "simulated" in first
    assert (
        results["reason"] in BeautifulSoup((out / "report.html").read_bytes(), "html.parser").text
    )
    given = parameters(out / "notebooks" / "monitor.ipynb")
    assert (out / "notebooks" / given["study_file"]).is_file()


def test_neither_replaces_the_output_of_a_run(small_study, tmp_path):
    tariff = shutil.copy(OLD, tmp_path / "tariff.json")
    (tmp_path / "manifest.json").write_text('{"outputs": {"tariff.json": ""}}', encoding="utf-8")
    with pytest.raises(wb.InputError, match="holds the output of another command"):
        run_monitor(tariff, small_study.path, tmp_path, progress=quiet)
    with pytest.raises(wb.InputError, match="holds the output of another command"):
        run_comparison(tariff, NEW, small_study.path, tmp_path, progress=quiet)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["manifest.json", "tariff.json"]
