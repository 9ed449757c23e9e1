"""The notebooks' saved outputs are what the code gives today."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from publish.tiny import write_notebook

from tools.refresh_notebooks import ROOT, machine_path_in, main, refresh
from workbench.errors import RunError

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
TABLE = """\
import pandas as pd
from workbench.views.blocks import Table
Table(pd.DataFrame({"Gini": [0.314]}), "Scores")"""


def nbval(path):
    options = ["--nbval", "--nbval-current-env", "-q", "-x", "--color=no", "-c", os.devnull]
    options += ["--nbval-sanitize-with", Path(__file__).with_name("nbval.cfg")]
    options += ["-p", "no:cacheprovider", "-p", "nbval.plugin", "--rootdir", path.parent]
    return subprocess.run(
        [sys.executable, "-m", "pytest", *options, path],
        env={
            **os.environ,
            "WORKBENCH_BATCH": "1",
            "PYTHONUTF8": "1",
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        },
        capture_output=True,
        encoding="utf-8",
    )


def cells_without_output(path):
    """nbval would pass these, since there is nothing to compare with."""
    lacking = []
    for number, cell in enumerate(nbformat.read(path, 4).cells, 1):
        statements = ast.parse(cell.source).body if cell.cell_type == "code" else []
        shows = statements and isinstance(statements[-1], ast.Expr)
        shows = shows and "empty-unless-asked" not in cell.metadata.get("tags", [])
        if (statements and cell.execution_count is None) or (shows and not cell.outputs):
            lacking.append(number)
    return lacking


@each_notebook
def test_no_cell_lacks_its_saved_output(path):
    assert not cells_without_output(path), "run: python -m tools.refresh_notebooks"
    assert machine_path_in(path.read_text(encoding="utf-8")) is None


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, marks=() if p.stem[0].isdigit() else pytest.mark.slow) for p in NOTEBOOKS],
    ids=lambda path: path.stem,
)
def test_saved_outputs_are_reproduced(path):
    done = nbval(path)
    assert done.returncode == 0, done.stdout[-6000:]


@pytest.mark.slow
def test_a_changed_number_fails(tmp_path):
    path = write_notebook(tmp_path / "scores.ipynb", "x = 1", TABLE)
    assert cells_without_output(path) == [1, 2]
    refresh(path)
    assert cells_without_output(path) == []
    assert nbval(path).returncode == 0

    notebook = nbformat.read(path, 4)
    notebook.cells[1].source = TABLE.replace("0.314", "0.315")
    nbformat.write(notebook, path)
    done = nbval(path)
    assert done.returncode == 1
    assert "0.314" in done.stdout and "0.315" in done.stdout


def test_refreshing_twice_gives_the_same_file(tmp_path):
    path = write_notebook(tmp_path / "sum.ipynb", "1 + 1")
    assert main([str(path)]) == 0
    first = path.read_bytes()
    refresh(path)
    assert path.read_bytes() == first
    assert b"papermill" not in first


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("import os; os.getcwd()", "shows the path"),
        ("import warnings; warnings.warn('x')", "warns"),
    ],
)
def test_refreshing_refuses_a_path_or_a_warning(tmp_path, code, complaint):
    path = write_notebook(tmp_path / "bad.ipynb", code)
    before = path.read_bytes()
    with pytest.raises(RunError, match=complaint):
        refresh(path)
    assert path.read_bytes() == before
