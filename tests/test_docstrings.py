"""Every public name explains its arguments, has a type, and has an example that runs."""

import doctest
import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from test_public_names import PROMISED

import workbench as wb
from workbench.views.blocks import Blocks

NAMES = [*wb.__all__, *(name for name in PROMISED["calls"] if name.startswith("views."))]


def resolve(name):
    return pkgutil.resolve_name(f"workbench.{name}")


@pytest.fixture(scope="module")
def folder(small_study, tmp_path_factory):
    """The examples speak of `study.yaml` and its policies."""
    folder = tmp_path_factory.mktemp("examples")
    shutil.copy(small_study.path, folder / "study.yaml")
    shutil.copy(small_study.files.folder / "policies.csv", folder)
    return folder


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("WORKBENCH_BATCH", "1")
    text = inspect.getdoc(resolve(name))
    assert "Examples\n--------" in text
    with warnings.catch_warnings():
        test = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
        failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    assert attempted and not failed
    for block in Blocks(test.globs.get("shown")):  # every view gives its data
        assert isinstance(frame := block.to_frame(), pd.DataFrame) and len(frame), block


@pytest.mark.parametrize("name", PROMISED["calls"])
def test_every_argument_is_described(name):
    described = re.findall(r"^\**(\w+) : ", inspect.getdoc(resolve(name)), re.M)
    assert set(inspect.signature(resolve(name)).parameters) - {"self"} <= set(described)


@pytest.mark.parametrize(("name", "attributes"), PROMISED["attributes"].items())
def test_every_fitted_attribute_is_described(name, attributes):
    section = inspect.getdoc(resolve(name)).partition("Attributes\n")[2]
    assert set(attributes) <= set(re.findall(r"\w+_\b", section))


def test_help_shows_a_short_signature():
    assert (
        max(len(str(inspect.signature(getattr(wb, name)))) for name in ("gini", "deviance")) < 130
    )


def test_the_names_have_types(tmp_path):
    script = "import workbench as wb\n" + "".join(f"reveal_type(wb.{n})\n" for n in wb.__all__)
    command = [sys.executable, "-m", "mypy", "--no-site-packages", "--follow-imports=silent"]
    (tmp_path / "user.py").write_text(script, encoding="utf-8")
    command += ["--cache-dir", str(tmp_path), str(tmp_path / "user.py")]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert said.count('Revealed type is "def ') == len(wb.__all__), said
