"""The shape that docs/architecture.md describes. `make lint` checks the imports that run."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

from workbench.recipe.catalogue import MODELS

ROOT = Path(__file__).resolve().parent.parent
SOURCES = {path: ast.parse(path.read_text("utf-8")) for path in (ROOT / "workbench").rglob("*.py")}


def test_types_too_are_imported_with_no_cycle_and_only_from_lower_layers():
    graph = grimp.build_graph("workbench", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    TopologicalSorter(imports).prepare()
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = [
        set(each.split(" | "))
        for each in settings["tool"]["importlinter"]["contracts"][0]["layers"]
    ]
    assert not graph.find_illegal_dependencies_for_layers(layers, containers={"workbench"})


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder.name: size for folder, size in sizes.items() if size > 17} == {}


def test_each_class_has_a_name_of_its_own():
    classes = (
        node for tree in SOURCES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_catalogue_spells_a_models_key():
    keys = set(MODELS) - {"true_rate", "current_premium"}  # these name a column and a total too
    spelt = {
        (path.name, node.value)
        for path, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in keys and path.name != "catalogue.py"
    }
    assert spelt == set()


def test_views_leave_the_users_matplotlib_settings_alone():
    script = """
import importlib, pkgutil, matplotlib as mpl
before = dict(mpl.rcParams.copy(), backend=None)
import workbench.views
for module in pkgutil.walk_packages(workbench.views.__path__, "workbench.views."):
    importlib.import_module(module.name)
from workbench.views.presentation import style
style.to_svg(style.figure()[0])
assert dict(mpl.rcParams.copy(), backend=None) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
