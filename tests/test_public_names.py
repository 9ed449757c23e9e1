"""What a release promises. Removing a name, argument, flag or key fails; adding one does not.

To promise something new, add its line to `fixtures/public_names.yaml`. Never take one out.
"""

import inspect
import json
import pkgutil
from pathlib import Path
from typing import Literal, get_args, get_origin

import pandas as pd
import pytest
from typer.main import get_command

import workbench as wb
from workbench.cli import app
from workbench.publish.grid import Grid
from workbench.recipe.catalogue import MODELS
from workbench.study.document.mistakes import key_paths
from workbench.study.document.schema import Settings
from workbench.study.document.yaml_file import plain, read_yaml

FIXTURES = Path(__file__).parent / "fixtures"
FORMAT_1 = FIXTURES / "format_1"
PROMISED = plain(read_yaml(FIXTURES / "public_names.yaml"))


def check_arguments(function, promised):
    """Every call that fits `a, b=, *, c=` still binds, each value to the same argument."""
    signature = inspect.signature(function)
    by_position, _, by_name = (part.replace(",", " ").split() for part in promised.partition("*"))
    positional = [name.rstrip("=") for name in by_position]
    keywords = {name.rstrip("="): name for name in by_name}
    assert list(signature.bind(*positional, **keywords).arguments)[: len(positional)] == positional
    assert {*positional, *keywords} <= set(signature.parameters)
    signature.bind(**{name: name for name in by_position + by_name if not name.endswith("=")})


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def paths(value, above=()):
    """The path of every key in a document. The items of a list share one."""
    if isinstance(value, list):
        return {path for item in value for path in paths(item, above)}
    if not isinstance(value, dict):
        return set()
    below = (paths(item, (*above, str(key))) for key, item in value.items())
    return {(*above, str(key)) for key in value}.union(*below)


def check_read(written, read):
    """The settings hold every value that a study file gives."""
    if isinstance(written, dict):
        for key, value in written.items():
            check_read(value, read[key])
    elif isinstance(written, list):
        for value, item in zip(written, read, strict=True):
            check_read(value, item)
    else:  # a file may be named by its path alone, and a filter's bound is kept as text
        assert (read["path"] if isinstance(read, dict) else read) in (written, str(written))


def test_the_package_exports_its_names():
    assert set(PROMISED["names"]) <= set(wb.__all__)
    assert all(callable(getattr(wb, name)) for name in wb.__all__)


@pytest.mark.parametrize(("name", "arguments"), PROMISED["calls"].items())
def test_a_call_takes_its_arguments(name, arguments):
    check_arguments(pkgutil.resolve_name(f"workbench.{name}"), arguments)


@pytest.mark.parametrize(
    "today",
    [
        lambda a, *, c=0: 0,
        lambda a, b=0: 0,
        lambda a, b=0, **others: 0,
        lambda a, b, *, c=0: 0,
        lambda a, new=0, b=0, *, c=0: 0,
        lambda a, b=0, *, c=0, new: 0,
    ],
)
def test_a_broken_signature_is_noticed(today):
    check_arguments(lambda a, b=0, new=0, *, c=0, newer=0: 0, "a, b=, *, c=")
    with pytest.raises((AssertionError, TypeError)):
        check_arguments(today, "a, b=, *, c=")


@pytest.mark.parametrize("name", PROMISED["properties"])
def test_a_property_is_there(name):
    assert inspect.isdatadescriptor(pkgutil.resolve_name(f"workbench.{name}"))


@pytest.mark.parametrize(("name", "flags"), PROMISED["commands"].items())
def test_a_command_takes_its_flags(name, flags):
    root = get_command(app)
    command = root if name == "workbench" else root.commands[name]
    today = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert set(flags) <= today


def test_a_study_takes_its_keys_and_their_choices():
    today = {".".join(path): choices(field.annotation) for path, field in key_paths(Settings)}
    assert set(PROMISED["keys"]) - set(today) == set()
    lost = {key: set(words or ()) - set(today[key]) for key, words in PROMISED["keys"].items()}
    assert {key: words for key, words in lost.items() if words} == {}


def test_the_keys_of_models_and_of_a_batch_are_there():
    assert set(PROMISED["models"]) <= set(MODELS)
    assert set(PROMISED["batch_keys"]) <= {".".join(path) for path, _ in key_paths(Grid)}


@pytest.mark.parametrize(("name", "attributes"), PROMISED["attributes"].items())
def test_a_fitted_model_has_its_attributes(name, attributes):
    X = pd.DataFrame({"trade": list("aabbccdd") * 10, "age": range(80)})
    model = getattr(wb, name)()
    columns = {"group": "trade", "hierarchy": ["trade"], "smooth": ["age"], "family": "poisson"}
    columns["factors"] = []
    model.set_params(**{key: columns[key] for key in columns.keys() & model.get_params()})
    model.fit(X, [0, 1, 1, 3, 2, 4, 5, 9] * 10)
    assert [attribute for attribute in attributes if not hasattr(model, attribute)] == []


@pytest.fixture(scope="module")
def stored_study():
    return wb.Study.open(FORMAT_1 / "study.yaml")


def test_a_format_1_study_opens_whole(stored_study):
    written = plain(read_yaml(stored_study.path))
    assert set(written) <= set(PROMISED["keys"])
    check_read(written, stored_study.settings.model_dump(by_alias=True))
    assert stored_study.check()["rows_used"] > 0


def test_results_hold_every_key_of_format_1(stored_study):
    stored = json.loads((FORMAT_1 / "results.json").read_text(encoding="utf-8"))
    today = stored_study.results()
    assert paths(stored) - paths(today) == set()
    assert (today["format"], today["selected"]) == (stored["format"], stored["selected"])
