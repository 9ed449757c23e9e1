import pytest
from publish.tiny import write_study

from workbench import Study
from workbench.study.ahead import is_done, lighten, long_work, run_seconds
from workbench.words import roughly


def test_the_pieces_leave_nothing_to_fit(tmp_path, monkeypatch):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / "cache"))
    path = write_study(tmp_path)
    assert not is_done(Study.open(path))
    for number in range(len(long_work(Study.open(path)))):
        long_work(Study.open(path))[number]()
    monkeypatch.setattr("workbench.recipe.recipe.fit_recipe", None)
    assert is_done(Study.open(path)) and Study.open(path).tariff.model == "glm"


def test_the_estimate_grows_with_the_folds_and_falls_with_the_cores(tmp_path, monkeypatch):
    study = Study.open(write_study(tmp_path))
    alone, processes = run_seconds(study)
    assert processes == 1
    assert run_seconds(study.with_settings({"validation.folds": 10}))[0] > alone
    monkeypatch.setenv("WORKBENCH_JOBS", "3")
    shared, processes = run_seconds(study)
    assert processes == 3 and alone / 3 < shared < alone


@pytest.mark.parametrize(
    ("seconds", "said"),
    [
        (20, "under a minute"),
        (50, "about 1 minute"),
        (1700, "about 30 minutes"),
        (9e3, "about 2 hours"),
    ],
)
def test_a_length_of_time_is_rounded(seconds, said):
    assert roughly(seconds) == said


def test_a_book_that_is_dropped_from_memory_between_pieces_gets_the_same_results(
    tmp_path, monkeypatch
):
    path = write_study(tmp_path)
    held = Study.open(path).results()
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("workbench.study.ahead._MANY_ROWS", 0)
    monkeypatch.setattr("workbench.study.cache._LARGE_ARRAY", 1)
    monkeypatch.setattr("workbench.study.cache._MAPPED", 1)
    study = Study.open(path)
    for piece in long_work(study):
        piece()
        lighten(study)
        assert not study.computed
    assert study.results() == held
