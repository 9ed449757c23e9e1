"""pyproject.toml asks for what the package needs, and no advice leads to a package index."""

import re
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tools.lower_bounds import lower_bounds

ROOT = Path(__file__).resolve().parent.parent
SOURCES = sorted((ROOT / "workbench").rglob("*.py"))
NOT_IMPORTED = {
    "pypandoc-binary",  # its program is run
    "ipykernel",  # the notebooks run in it
    "tzdata",  # zoneinfo reads it where the system has no time zones
}
FROM_AN_INDEX = re.compile(r"(?i)\b(?:install|add|uvx|pipx)\b.{0,40}ratemaking[-_]workbench")


def normal(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def imported():
    """The top-level names of the other packages that ours imports."""
    lines = "\n".join(path.read_text("utf-8") for path in SOURCES)
    statements = re.findall(r"(?m)^ *(?:import [\w.]+$|import [\w.]+ as|from [\w.]+ import)", lines)
    names = {statement.split()[1].partition(".")[0] for statement in statements}
    return names - sys.stdlib_module_names - {"workbench"}


def test_the_dependencies_are_the_packages_that_are_imported():
    declared, providers = set(map(normal, lower_bounds())), packages_distributions()
    used = {name: set(map(normal, providers[name])) & declared for name in imported()}
    assert [name for name, found in used.items() if not found] == []
    assert declared - set().union(*used.values()) == NOT_IMPORTED


def test_every_dependency_has_a_lower_bound_for_make_test_oldest_to_try():
    bounds = lower_bounds()
    assert [name for name, least in bounds.items() if not least] == ["pydantic-core"]
    assert {"numpy", "distributed", "psycopg"} <= bounds.keys() and "pytest" not in bounds


@pytest.mark.parametrize("advice", ["pip install", "uv add", "pipx install"])
def test_such_advice_would_be_found(advice):
    assert FROM_AN_INDEX.search(f"Run {advice} -U 'ratemaking-workbench[dask]'.")


def test_nothing_says_to_install_our_name_from_an_index():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "params").rglob("*.yaml")]
    paths = [*SOURCES, *pages, *(ROOT / "notebooks").glob("*.ipynb")]
    assert [path.name for path in paths if FROM_AN_INDEX.search(path.read_text("utf-8"))] == []
