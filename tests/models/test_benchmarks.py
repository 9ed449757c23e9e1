"""The benchmark harness: its verdicts, and a missing peer. Nothing here is timed."""

import pytest
from model_books import book

from benchmarks import runner
from benchmarks.__main__ import compare, table_row
from benchmarks.books import BOOKS
from benchmarks.comparisons import COMPARISONS, Comparison
from benchmarks.personal_lines import write_study
from workbench import Study

RIVAL = {"seconds": 70.0, "megabytes": 800.0, "loglik": -100.0}


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "yes"),
        ({"seconds": 1.5}, "no: 50× faster"),
        ({"megabytes": 401}, "no: 0.5× the memory"),
        ({"loglik": -100.02}, "no: as good a fit"),
    ],
)
def test_a_missed_target_is_named(change, verdict):
    ours = {"seconds": 1.0, "megabytes": 300.0, "loglik": -100.0} | change
    assert table_row(COMPARISONS["glmm"], ours, RIVAL)[-1] == verdict


@pytest.mark.parametrize(("score", "verdict"), [(23.65, "yes"), (23.67, "no: 23.66 or less")])
def test_the_french_score_is_held_to_its_own_target(score, verdict):
    ours, rival = (RIVAL | {"test_deviance": value} for value in (score, 23.5))
    assert table_row(COMPARISONS["french_lightgbm"], ours, rival)[-1] == verdict


def test_a_missing_peer_or_file_is_skipped_with_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(runner.shutil, "which", lambda _: None)
    monkeypatch.setitem(BOOKS, "tiny", lambda _: book().rename(columns={"cost": "y"}))
    model = {"estimator": "GLM", "factors": ["form"]}
    fits = (runner.Fit(program, "tiny", model) for program in ("workbench", "glmmTMB"))
    harness, notes = runner.Runner(tmp_path, tmp_path, threads=1), []
    row = compare(harness, Comparison("Tiny", *fits, time=1), notes)
    assert row[1].endswith(" MB") and row[2:] == [""] * 5
    assert compare(harness, COMPARISONS["glm"], notes) is None
    assert compare(harness, COMPARISONS["french_monotone"], notes) is None
    assert "R with glmmTMB" in notes[0] and "not in the --data folder" in notes[1]


def test_the_simulated_motor_book_is_a_study_with_few_claims(tmp_path):
    study = Study.open(write_study(20_000, tmp_path))
    totals = study.check()
    assert totals["rows_read"] == totals["rows_used"] == 20_000
    assert 0.05 < totals["claim_count"] / 20_000 < 0.07
