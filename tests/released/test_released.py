"""What release 0.1.0 computed is still computed, and its notebooks still run."""

import ast
import json
from pathlib import Path

import pandas as pd
import pytest
from frozen_studies import AS_RELEASED, FROZEN, NAMES, PLAIN, open_frozen, prices

import workbench as wb
from workbench.views.blocks import Block

NOTEBOOKS = json.loads((FROZEN / "notebooks.json").read_text(encoding="utf-8"))


def stored(name):
    return json.loads((FROZEN / name).read_text(encoding="utf-8"))


def check_same(then, now, place=()):
    """To the six digits that tariff.json keeps of a figure that is only for information."""
    if isinstance(then, dict):
        for key, value in then.items():
            check_same(value, now[key], (*place, key))
    elif isinstance(then, list):
        for at, pair in enumerate(zip(then, now, strict=True)):
            check_same(*pair, (*place, at))
    else:
        assert now == (pytest.approx(then, rel=2e-5) if isinstance(then, float) else then), place


def without_mixed_scores(results):
    """A mixed model's rate for a new node is corrected, and that moves its scores."""
    mixed = [key for key in results["holdout"] if key.startswith("glmm")]
    if mixed:
        del results["validation"]
        for key in (*mixed, "frequency_severity"):
            results["holdout"].pop(key, None)
            results["cross_validation"].pop(key, None)
    return results


@pytest.mark.parametrize("name", ["small_plain", "counts", "perils"])
@pytest.mark.slow
def test_a_study_gives_its_frozen_outputs(name, tmp_path):
    plain = PLAIN if name == "small_plain" else {}
    study, risks = open_frozen(name.removesuffix("_plain"), AS_RELEASED | plain)
    check_same(without_mixed_scores(stored(f"{name}.results.json")), study.results())
    study.tariff.save(path := tmp_path / "tariff.json")
    check_same(stored(f"{name}.tariff.json"), json.loads(path.read_text(encoding="utf-8")))
    quotes = pd.read_csv(FROZEN / f"{name}.quotes.csv")
    pd.testing.assert_frame_equal(prices(study.tariff, risks), quotes, rtol=1e-6, atol=0)


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_tariff_gives_its_frozen_quotes(name):
    tariff, risks = wb.Tariff.load(FROZEN / f"{name}.tariff.json"), open_frozen(name)[1]
    quotes = pd.read_csv(FROZEN / f"{name}.quotes.csv", engine="pyarrow")  # keeps every digit
    pd.testing.assert_frame_equal(prices(tariff, risks), quotes, rtol=1e-14, atol=0)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_released_notebook_runs_unchanged(name, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "notebooks")
    monkeypatch.setenv("WORKBENCH_BATCH", "1")
    names, shown = {}, []
    for cell in NOTEBOOKS[name]:
        statements = ast.parse(cell)
        last = statements.body.pop() if isinstance(statements.body[-1], ast.Expr) else None
        exec(compile(statements, name, "exec"), names)
        if last:
            shown.append(eval(compile(ast.Expression(last.value), name, "eval"), names))
    assert shown and all(isinstance(block, Block) for block in shown)
