import json
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from publish.tiny import markdown, pdf_pages, quiet, wait_for_end, write_notebook, write_study

from workbench import Study, Tariff
from workbench.errors import InputError, RunError
from workbench.publish import output, sequence
from workbench.publish.run import run_study

OUTPUTS = {"report.pdf", "report.html", "tariff.json", "tariff.xlsx", "results.json"}
OWN = """\
import os, pathlib, sys, time
exec(pathlib.Path("script.txt").read_text(encoding="utf-8"))"""


@pytest.fixture
def study(tmp_path):
    """A study whose own notebook executes whatever is in script.txt."""
    folder = tmp_path / "my {study} é"
    write_notebook(folder / "own.ipynb", markdown("# My checks"), "print('begun')", OWN)
    script(folder, "")
    return write_study(folder, "notebooks: [own.ipynb]\n")


def script(folder, code):
    (folder / "script.txt").write_text(code, encoding="utf-8")


def run(study, progress=quiet, notebooks=(), **options):
    out = study.parent / "out"
    return run_study(study, out=out, progress=progress, notebooks=notebooks, **options)


def test_a_run_writes_every_output_with_its_overrides(study):
    script(study.parent, "import workbench; print(workbench.Study.open(study_file).settings.seed)")
    told = []
    out = run(study, lambda *step: told.append(step), overrides={"seed": 4321})
    manifest = output.whole_manifest(out)
    assert manifest["outputs"].keys() >= {*OUTPUTS, "rejected_rows.csv", "notebooks/own.ipynb"}
    assert manifest["seed"] == manifest["settings"]["seed"] == 4321
    assert manifest["inputs"] == {"policies.csv": output.checksum(study.parent / "policies.csv")}
    assert "validation" in manifest["stage_times"] and "numpy" in manifest["versions"]
    assert json.loads((out / "results.json").read_bytes())["data"]["rows_read"] == 900
    assert Tariff.load(out / "tariff.json").relativities() is not None
    assert "1 My checks begun 4321" in pdf_pages((out / "report.pdf").read_bytes())[0]
    shares = [share for _, share in told]
    assert shares == sorted(shares) and shares[-1] == 1

    # The executed notebook can be opened again: its study file is beside it.
    executed = nbformat.read(out / "notebooks" / "own.ipynb", 4)
    resolved = out / "notebooks" / executed.metadata.papermill.parameters.study_file
    assert Study.open(resolved).check()["rows_read"] == 900


@pytest.mark.slow
def test_a_failure_keeps_the_partial_notebook_and_the_earlier_output(study):
    out = run(study)
    earlier = output.whole_manifest(out)
    for code, kind, message in [
        ("sys.exit(0)", RunError, "own.ipynb failed in cell 3"),
        ("os._exit(1)", RunError, "(?s)own.ipynb failed in cell 3.*kernel died"),
        ("import workbench; raise workbench.InputError('No such level.')", InputError, "^No such"),
    ]:
        script(study.parent, code)
        with pytest.raises(kind, match=message) as caught:
            run(study, overrides={"seed": 2})
        (partial,) = (out / "failed").glob("*.ipynb")
        assert str(partial) in str(caught.value)
        assert nbformat.read(partial, 4).cells[2].outputs[0].text == "begun\n"
        assert output.whole_manifest(out) == earlier


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"factors": ["regoin"]}, "region"),
        ({"report.logo": "script.txt"}, "not a picture"),
        ({"report.fonts": ["script.txt"]}, "not a font"),
        ({"notebooks": ["policies.csv"]}, "notebook"),
    ],
)
def test_a_mistake_stops_the_run_before_any_notebook(study, overrides, message):
    with pytest.raises(InputError, match=message):
        run(study, overrides=overrides)
    assert not (study.parent / "out").exists()


def test_a_run_does_not_write_over_the_notebook_that_it_executes(study):
    write_notebook(study.parent / "out" / "notebooks" / "mine.ipynb", "1")
    with pytest.raises(InputError, match="would replace the notebook"):
        run(study, overrides={"notebooks": ["out/notebooks/mine.ipynb"]})


def test_data_that_changes_during_a_run_is_not_published(study):
    script(study.parent, "open('policies.csv', 'a').write('north,1,500,0\\n')")
    with pytest.raises(InputError, match="changed during the run"):
        run(study)
    assert not (study.parent / "out" / "report.pdf").exists()


@pytest.mark.slow
def test_a_notebook_is_reused_only_while_all_that_it_reads_is_unchanged(study, monkeypatch):
    path = study.parent / "01_data_preparation.ipynb"
    monkeypatch.setattr(sequence, "built_in_notebooks", lambda: [path])

    def token(**overrides):
        out = run(study, notebooks=None, overrides={"notebooks": [], **overrides})
        return nbformat.read(out / "notebooks" / path.name, 4).cells[-1].outputs[0].text

    write_notebook(path, "import uuid; print(uuid.uuid4())")
    tokens = [token()]
    assert token(**{"tariff.commercial.variable_expense": 0.2}) == tokens[0]
    tokens.append(token(**{"report.currency": "CHF"}))
    write_notebook(path, "import uuid; print(uuid.uuid4())  # edited")
    tokens.append(token())
    with (study.parent / "policies.csv").open("a", encoding="utf-8") as policies:
        policies.write("north,1,500,0\n")
    tokens.append(token())
    assert len(set(tokens)) == 4


@pytest.mark.slow
def test_a_killed_run_leaves_the_earlier_output_and_no_kernel(study):
    out = run(study)
    earlier = output.whole_manifest(out)
    marker = study.parent / "pid"
    script(study.parent, "pathlib.Path('pid').write_text(str(os.getpid())); time.sleep(600)")
    code = "import sys; from workbench.publish.run import run_study as run; "
    code += "run(sys.argv[1], out=sys.argv[2], notebooks=[])"
    with subprocess.Popen([sys.executable, "-c", code, study, out]) as process:
        while not (marker.exists() and marker.stat().st_size):
            assert process.poll() is None
            time.sleep(0.1)
        kernel = psutil.Process(int(marker.read_bytes()))
        process.kill()
    wait_for_end(kernel)
    assert output.whole_manifest(out) == earlier
    script(study.parent, "")
    run(study)
    assert not list(out.glob(".workbench/scratch-*"))
