import os
import time

import pytest
from nbclient.output_widget import OutputWidget
from publish.tiny import markdown, notebook, write_notebook

from workbench.errors import InputError
from workbench.publish.kernels.client import NotebookFailure
from workbench.publish.kernels.documents import read_notebook, with_parameters
from workbench.publish.kernels.kernel import Kernel


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    with Kernel(tmp_path_factory.mktemp("kernel")) as started:
        yield started


def test_a_kernel_can_start_with_some_code(tmp_path):
    with Kernel(tmp_path) as own:
        own.start("import sys; sys.loaded = print('a') or 'early'")
        done = own.execute("a", prepared(tmp_path, "import sys; print(sys.loaded)"))
    assert [each.text for each in done.cells[-1].outputs] == ["early\n"]


def prepared(folder, *cells):
    source = read_notebook(write_notebook(folder / "a.ipynb", *cells))
    return with_parameters(source, {"study_file": 'C:\\new "é" {x}.yaml'})


def test_a_notebook_gets_the_path_and_knows_it_is_a_batch(kernel, tmp_path):
    code = "import os; print(study_file, os.environ['WORKBENCH_BATCH'])"
    shares = []
    done = kernel.execute("a", prepared(tmp_path, code), shares.append)
    assert done.cells[-1].outputs[0].text == 'C:\\new "é" {x}.yaml 1\n'
    assert shares == [0, 0.5]
    assert "WORKBENCH_BATCH" not in os.environ


def test_no_variable_passes_from_one_notebook_to_the_next(kernel, tmp_path):
    kernel.execute("a", prepared(tmp_path, "left_over = 1"))
    with pytest.raises(NotebookFailure, match="NameError"):
        kernel.execute("b", prepared(tmp_path, "left_over"))


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import sys; sys.exit(0)", "SystemExit"),
        ("import ipywidgets\nwith ipywidgets.Output():\n    1 / 0", "ZeroDivisionError"),
        ("input()", "StdinNotImplementedError"),
    ],
)
def test_a_failure_names_the_notebook_and_the_cell(kernel, tmp_path, code, reason):
    with pytest.raises(NotebookFailure, match=rf"(?s)a.ipynb failed in cell 3.*{reason}") as caught:
        kernel.execute("a.ipynb", prepared(tmp_path, markdown("# A"), "print('kept')", code, "2"))
    assert caught.value.notebook.cells[2].outputs[0].text == "kept\n"
    assert not caught.value.mistake


@pytest.mark.parametrize(
    ("code", "reason"),
    [("import os; os._exit(0)", "kernel died"), ("import time; time.sleep(600)", "over 5 s")],
)
def test_a_dead_or_stuck_kernel_is_a_failure(tmp_path, monkeypatch, code, reason):
    if "sleep" in code:
        monkeypatch.setenv("WORKBENCH_CELL_TIMEOUT", "5")
    failing = pytest.raises(NotebookFailure, match=rf"(?s)cell 2.*{reason}")
    with failing as caught, Kernel(tmp_path) as own:
        own.execute("a.ipynb", prepared(tmp_path, "print('kept')", code))
    assert caught.value.notebook.cells[1].outputs[0].text == "kept\n"


def test_another_python3_kernel_does_not_win(tmp_path, monkeypatch):
    other = tmp_path / "kernels" / "python3"
    other.mkdir(parents=True)
    spec = '{"argv": ["no-such-python"], "display_name": "Other", "language": "python"}'
    (other / "kernel.json").write_text(spec, encoding="utf-8")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    with Kernel(tmp_path) as own:
        assert own.execute("a", prepared(tmp_path, "6 * 7")).cells[-1].outputs[0].data == {
            "text/plain": "42"
        }


def test_the_path_is_injected_after_the_parameters_cell():
    source = notebook("study_file = 'default'", "use(study_file)")
    source.cells[0].metadata.tags, source.cells[1].metadata.tags = ["parameters"], []
    cells = with_parameters(source, {"study_file": "given"}).cells
    assert ["given" in cell.source for cell in cells] == [False, True, False]
    assert len(source.cells) == 2


@pytest.mark.parametrize("text", ["print(1)", "[]", "{}"])
def test_a_file_that_is_no_notebook_is_the_users_mistake(tmp_path, text):
    (tmp_path / "a.ipynb").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="is not a notebook"):
        read_notebook(tmp_path / "a.ipynb")


def test_a_reply_that_comes_while_a_widget_is_answered_is_not_missed(kernel, tmp_path, monkeypatch):
    answer = OutputWidget.send

    def late(*arguments, **named):
        time.sleep(0.3)
        answer(*arguments, **named)

    monkeypatch.setattr(OutputWidget, "send", late)
    monkeypatch.setenv("WORKBENCH_CELL_TIMEOUT", "90")
    code = "import ipywidgets\nwith ipywidgets.Output():\n    display(1)"
    started = time.monotonic()
    done = kernel.execute("a", prepared(tmp_path, code, "print('after')"))
    assert time.monotonic() - started < 90  # a missed reply is found only at the timeout
    assert done.cells[-1].outputs[0].text == "after\n"
