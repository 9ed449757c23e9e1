"""Every built-in notebook, on a study whose names would break any markup."""

import base64
import json
import shutil
from html import unescape
from pkgutil import resolve_name

import nbformat
import numpy as np
import openpyxl
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from publish.tiny import pdf_pages, quiet, squeezed

from workbench import Study, Tariff
from workbench.publish import course, run, sequence
from workbench.report import pdf

TITLE = "<script>alert(1)</script> #1 $x$ _a_ *b* @c \\d \"e\" 'f' =1+1 é Ω"
FACTOR, CONTINUOUS, TOP, LOW = "<b>#$f$_*@\\", "âge_ $μ$", '"Τομέας"', "=2+2"
LEVELS = ["<script>", "=1+1", "$a$ #_*@", "\\é \"Ω\" 'q'", "_first"]
EXPENSES = {"tariff.commercial.variable_expense": 0.25}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole") / "my {study} é"
    folder.mkdir()
    rng, rows = np.random.default_rng(1), 6000
    client = np.arange(rows) // 4
    level, branch, age = client % 5, client % 12, 20 + client % 41
    effect = 1.7**level * rng.gamma(6, 1 / 6, 12)[branch] * np.exp((age - 40) / 30)
    claims = rng.poisson(0.1 * effect)
    policies = {
        "client": client,
        "year": 2020 + np.arange(rows) % 4,
        "claims": claims,
        "cost": rng.gamma(2 * claims, 500).round(2),
        "charged": 500,
        FACTOR: np.array(LEVELS)[level],
        CONTINUOUS: age,
        TOP: [f"<i>${number % 3}$" for number in branch],
        LOW: [f"@{number}_]" for number in branch],
    }
    pd.DataFrame(policies).to_csv(folder / "policies.csv", index=False)
    columns = {"exposure": 1, "loss": "cost", "claim_count": "claims", "premium": "charged"}
    settings = {
        "data": {"policies": "policies.csv", "credit": "Simulated."},
        "columns": {**columns, "id": "client", "period": "year"},
        "factors": [FACTOR],
        "continuous": [CONTINUOUS],
        "hierarchy": [TOP, LOW],
        "models": {"compare": ["jewell", "glm", "glmc"], "power": 1.5},
        "validation": {"folds": 2, "replicates": 100, "select": "glmc"},
        "report": {"title": TITLE, "organization": TITLE[::-1], "currency": "$"},
    }
    (folder / "study.yaml").write_text(json.dumps(settings, ensure_ascii=False), encoding="utf-8")
    return folder / "study.yaml"


@pytest.fixture(scope="module")
def out(study):
    return run.run_study(study, out=study.parent / "out {0}", progress=quiet)


@pytest.mark.slow
def test_text_stays_text_in_the_html_and_its_figures(out):
    page = BeautifulSoup((out / "report.html").read_bytes(), "html.parser")
    assert page.title.get_text() == page.h1.get_text() == TITLE
    assert not page.find("script")
    for name in (FACTOR, CONTINUOUS, TOP, LOW, *LEVELS):
        assert name in page.main.get_text()
    pictures = (base64.b64decode(tag["src"].partition(",")[2]) for tag in page.find_all("img"))
    drawn = unescape(b"".join(pictures).decode())
    for name in (FACTOR, CONTINUOUS, *LEVELS):
        assert name in drawn


@pytest.mark.slow
def test_text_stays_text_in_the_pdf(out):
    pages = pdf_pages((out / "report.pdf").read_bytes())
    assert squeezed(TITLE) in squeezed(pages[0]) and "Summary" in pages[0]
    text = squeezed("".join(pages))
    for name in (TITLE[::-1], FACTOR, CONTINUOUS, TOP, LOW, *LEVELS):
        assert squeezed(name) in text
    for stray in ("study_file", "Warning:", "Traceback", "np.float"):
        assert stray not in text


@pytest.mark.slow
def test_text_stays_text_in_the_workbook(out):
    book = openpyxl.load_workbook(out / "tariff.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    texts = {cell.value for cell in cells if cell.data_type == "s"}
    assert {FACTOR, CONTINUOUS, TOP, LOW, *LEVELS} <= texts
    assert not any(cell.data_type == "f" and cell.value in ("=1+1", LOW) for cell in cells)


def test_each_slow_analysis_is_stored_for_its_notebook(study, out):
    assert sequence.SLOW_ANALYSES.keys() <= sequence.UNREAD.keys()
    for name in sequence.SLOW_ANALYSES.values():
        assert resolve_name(f"workbench.analysis.{name}").time_taken(Study.open(study))


@pytest.mark.slow
def test_reused_notebooks_show_what_two_fresh_kernels_would(study, out, tmp_path, monkeypatch):
    def shown(folder):
        paths = sorted((folder / "notebooks").glob("0[1-8]*.ipynb"))
        cells = (cell for path in paths for cell in nbformat.read(path, 4).cells)
        return [
            each["data"] for cell in cells for each in cell.get("outputs", []) if "data" in each
        ]

    assert sequence.UNREAD.keys() <= {path.stem for path in sequence.built_in_notebooks()}
    reused = shutil.copytree(out, tmp_path / "reused")
    monkeypatch.setenv("WORKBENCH_JOBS", "2")
    rehearsed = []
    monkeypatch.setattr(course, "rehearse", lambda earlier: rehearsed.append(pdf.rehearse(earlier)))
    run.run_study(study, out=reused, overrides=EXPENSES, progress=quiet)
    assert len(rehearsed) == 1
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / "cache"))
    executed = run.run_study(study, out=tmp_path / "executed", overrides=EXPENSES, progress=quiet)
    assert shown(reused) == shown(executed) != shown(out)
    pages = [pdf_pages((each / "report.pdf").read_bytes()) for each in (reused, executed, out)]
    assert pages[0] == pages[1] != pages[2]
    for name in ("results.json", "tariff.json"):
        assert (reused / name).read_bytes() == (executed / name).read_bytes()
    assert Tariff.load(reused / "tariff.json").commercial.variable_expense == 0.25
