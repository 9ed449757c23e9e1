import subprocess
import sys
import time
import uuid

import pandas as pd
import pytest

from workbench import InputError, Study
from workbench.files.sources import cache_folder
from workbench.study import cache
from workbench.study.fits import recipe_of
from workbench.study.stage import Stage


@pytest.fixture
def path(tmp_path):
    (tmp_path / "book.csv").write_text(f"years,amount\n1,10\n2,{uuid.uuid4().int}\n", "utf-8")
    text = "data: {policies: book.csv}\ncolumns: {exposure: years, loss: amount}\n"
    (tmp_path / "study.yaml").write_text(text, "utf-8")
    return tmp_path / "study.yaml"


def token(study, reads=()):
    return Stage("token", lambda _: uuid.uuid4(), recipe_of.keys | set(reads), True)(study)


def test_a_result_is_reused_until_something_that_it_reads_changes(path, monkeypatch):
    first = token(Study.open(path))
    assert token(Study.open(path)) == first
    assert token(Study.open(path, data=path.parent)) == first
    assert token(Study.open(path, overrides={"report.title": "New"})) == first
    assert token(Study.open(path, overrides={"models.power": 1.4})) != first
    monkeypatch.setattr(cache, "code_hash", lambda: "another version")
    assert token(Study.open(path)) != first


def test_a_stage_can_read_further_keys(path):
    titled = Study.open(path, overrides={"report.title": "New"})
    assert token(titled, ["report.title"]) != token(Study.open(path), ["report.title"])


def test_a_changed_file_is_never_answered_from_the_cache(path):
    first = token(Study.open(path))
    book = path.with_name("book.csv")
    book.write_text(book.read_text("utf-8").replace("1,10", "1,11"), "utf-8")
    assert token(Study.open(path)) != first


def test_a_changed_data_frame_is_not_either(path):
    frames = [pd.DataFrame({"years": [1.0], "amount": [amount]}) for amount in (5.0, 5.0, 6.0)]
    first, same, other = (token(Study.open(path, tables={"book.csv": f})) for f in frames)
    assert first == same != other


def test_a_file_that_changes_under_an_open_study_stores_nothing(path):
    study = Study.open(path)
    study.input_hashes()
    path.with_name("book.csv").write_text("years,amount\n1,99\n", "utf-8")
    with pytest.raises(InputError, match="changed after the study was opened"):
        token(study)


def test_a_damaged_entry_is_computed_again():
    key = uuid.uuid4().hex
    cache.cached(key, lambda: list(range(1000)))
    entry = cache_folder() / "stages" / f"{key}.pickle"
    entry.write_bytes(entry.read_bytes()[:100])
    assert cache.cached(key, lambda: "again")[0] == "again"


STUCK_WHILE_WRITING = """
import sys, time
from pathlib import Path
from workbench.study.cache import cached

class Slow:
    def __reduce__(self):
        Path(sys.argv[2]).touch()
        time.sleep(600)

cached(sys.argv[1], lambda: [bytes(10**6), Slow()])
"""


def test_a_run_killed_while_writing_leaves_no_entry_and_no_lock(tmp_path):
    key, writing = uuid.uuid4().hex, tmp_path / "writing"
    with subprocess.Popen([sys.executable, "-c", STUCK_WHILE_WRITING, key, writing]) as process:
        while not writing.exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert writing.exists()
    assert cache.cached(key, lambda: "whole")[0] == "whole"


def test_runs_at_the_same_time_compute_once_and_agree():
    script = (
        "import sys, time, uuid; from workbench.study.cache import cached;"
        "print(cached(sys.argv[1], lambda: time.sleep(0.5) or uuid.uuid4()))"
    )
    command = [sys.executable, "-c", script, uuid.uuid4().hex]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (run.communicate()[0].strip() for run in runs)
    assert first and first == second
