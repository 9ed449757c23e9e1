"""One row of the catalogue is all that a new model needs."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
ROW = """
    ModelSpec(
        key="toy",
        label="Toy flat rate",
        name="the toy",
        fit=lambda fitter: fitter.binned(import_module("workbench").GLM([], balance=True)),
    ),
"""
RUN = """import pytest

import workbench as wb
assert "toy" in wb.Study.open("study.yaml").validation.cross_validation
wb.run_study("study.yaml", out="out", notebooks=["05", "06", "07", "09"])
"""


@pytest.mark.slow
def test_a_toy_model_reaches_validation_the_results_and_the_report(tmp_path, monkeypatch):
    for folder in ("workbench", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    catalogue = tmp_path / "workbench" / "recipe" / "catalogue.py"
    opening = "from importlib import import_module\n_ROWS = ("
    catalogue.write_text(catalogue.read_text("utf-8").replace("_ROWS = (", opening + ROW), "utf-8")
    random = np.random.default_rng(1)
    risky = random.integers(0, 2, 2_000)
    book = pd.DataFrame({"risky": risky, "claims": random.poisson(0.2 + 0.4 * risky)})
    book.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "study.yaml").write_text(
        "data: {policies: book.csv}\ncolumns: {exposure: 1, claim_count: claims}\n"
        "factors: [risky]\nvalidation: {folds: 2, select: toy}\n",
        "utf-8",
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")[-4000:]

    results = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))
    assert results["selected"] == "toy"
    assert results["holdout"]["toy"]["gini"] == 0 < results["holdout"]["glm"]["gini"]
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Price with the toy." in report and report.count("Toy flat rate") > 5
