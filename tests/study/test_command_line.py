import json
import sys

import pytest

from workbench.cli import main

STUDY = "data: {policies: book.csv}\ncolumns: {exposure: years, loss: amount}\nfactors: [region]\n"
BOOK = "years,amount,region\n" + "".join(f"1,{n % 3 * 50},r{n % 2}\n" for n in range(60))


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, study=STUDY, book=BOOK):
        (tmp_path / "study.yaml").write_text(study, encoding="utf-8")
        (tmp_path / "book.csv").write_text(book, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["workbench", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


def test_check_prints_the_totals(command):
    status, out, _ = command("check", "study.yaml", "--json")
    totals = json.loads(out)
    assert status == 0
    assert (totals["rows_read"], totals["exposure"], totals["loss"]) == (60, 60, 3000)


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_check_refuses_folds_that_the_data_cannot_give(command, flags):
    status, out, error = command(
        "check", "study.yaml", "--set", "validation.scheme=periods", *flags
    )
    assert status == 2 and not out and "columns.period" in error


@pytest.mark.parametrize("verb", ["check", "run"])
@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"study": STUDY + "factor: [a]"}, ["study.yaml", "'factor'", "Did you mean 'factors'"]),
        ({"study": STUDY.replace("years", "yaers")}, ["book.csv", "yaers", "Did you mean 'years'"]),
        ({"book": BOOK + "1,ten,r1\n"}, ["book.csv", "amount", "ten", "62"]),
        ({"study": STUDY + "validation: {select: glmm}"}, ["study.yaml", "needs a `hierarchy`"]),
        ({"study": STUDY + "validation: {select: gam}"}, ["rating tables"]),
        ({"study": STUDY + "notebooks: [mine.ipynb]"}, ["mine.ipynb", "does not exist"]),
    ],
)
def test_a_mistake_exits_with_2_before_any_notebook(command, tmp_path, verb, mistake, named):
    status, _, message = command(verb, "study.yaml", **mistake)
    assert status == 2
    assert all(words in message for words in named), message
    assert "Traceback" not in message
    assert not list(tmp_path.rglob("*.ipynb"))


def test_a_missing_study_file_exits_with_2(command):
    status, _, message = command("check", "other.yaml")
    assert (status, "other.yaml" in message) == (2, True)


def test_simulate_writes_a_study_that_passes_its_check(command):
    assert command("simulate", "--companies", "300", "--out", "made up")[0] == 0
    status, out, _ = command("check", "made up/study.yaml", "--json")
    assert status == 0
    assert json.loads(out)["rows_used"] == pytest.approx(300 * 6.7, rel=0.1)
