"""The batch file: one study, and the settings that vary."""

import hashlib
import json
import re
from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator
from pydantic_core import to_jsonable_python

from workbench._section import Section
from workbench.errors import InputError
from workbench.publish.sequence import chosen_notebooks
from workbench.study.document.mistakes import explain
from workbench.study.document.yaml_file import plain, read_yaml

_RESERVED = r"con|prn|aux|nul|com\d|lpt\d"  # Windows' device names


class Listed(Section):
    """One entry of `variants`."""

    name: str | None = Field(default=None, description="Its name; by default, its settings.")
    set: dict[str, Any] = Field(default_factory=dict, description="Dotted keys and their values.")
    notebooks: tuple[str, ...] | None = Field(
        default=None, description="The built-in notebooks that it runs."
    )


class Grid(Section):
    """A whole batch file."""

    format: Literal[1] = Field(1, description="The version of the batch file's format.")
    study: str = Field(description="The study file, relative to this one.")
    title: str | None = Field(default=None, description="The title of the comparison.")
    set: dict[str, Any] = Field(default_factory=dict, description="Keys set in every variant.")
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(
        default_factory=dict, description="Dotted keys, each with a list; all combinations run."
    )
    variants: tuple[Listed, ...] = Field((), description="Variants, each crossed with the grid.")
    notebooks: tuple[str, ...] | None = Field(
        default=None, description="The built-in notebooks; by default, all."
    )

    @model_validator(mode="after")
    def _something_varies(self) -> Self:
        if not self.grid and not self.variants:
            raise ValueError("give `grid`, `variants` or both, such as grid: {seed: [1, 2]}")
        for key in self.grid:
            if key in self.set or any(key in listed.set for listed in self.variants):
                raise ValueError(f"'{key}' is under both `grid` and `set`; keep one")
        return self


@dataclass(frozen=True)
class Variant:
    """`folder` depends on the variant alone, so that a grid can grow and still resume."""

    name: str
    folder: str
    varied: dict[str, Any]
    overrides: dict[str, Any]
    notebooks: tuple[str, ...] | None


def read_grid(path: Path) -> tuple[Grid, list[Variant]]:
    document = read_yaml(path)
    try:
        grid = Grid.model_validate(to_jsonable_python(plain(document)))
    except ValidationError as error:
        raise InputError(explain(error, Grid, document, path.name)) from None
    variants = [
        _variant(grid, listed, dict(zip(grid.grid, values, strict=True)))
        for listed in grid.variants or (Listed(),)
        for values in product(*grid.grid.values())
    ]
    folders = Counter(variant.folder for variant in variants)
    for variant in variants:
        chosen_notebooks(variant.notebooks)
        if folders[variant.folder] > 1:
            raise InputError(
                f"{path.name}: two variants are called '{variant.name}'. Remove or rename one."
            )
    return grid, variants


def in_words(settings: dict[str, Any]) -> str:
    """`seed = 1; models.power = 1.5`."""
    return "; ".join(f"{key} = {_shown(value)}" for key, value in settings.items())


def short_names(variants: list[Variant]) -> list[str]:
    """Their names without what they all share, and with each key cut to its last word."""
    keys = {key for variant in variants for key in variant.varied}
    last = Counter(key.rpartition(".")[2] for key in keys)
    names = []
    for variant in variants:
        name = variant.name
        for key, value in variant.varied.items():
            if all(key in other.varied and other.varied[key] == value for other in variants):
                name = f"; {name}; ".replace(f"; {in_words({key: value})}; ", "; ")[2:-2] or name
        for key in sorted(variant.varied, key=len, reverse=True):
            if last[word := key.rpartition(".")[2]] == 1:
                name = name.replace(f"{key} = ", f"{word} = ")
        names.append(name)
    return names if len(set(names)) == len(names) else [variant.name for variant in variants]


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _variant(grid: Grid, listed: Listed, point: dict[str, Any]) -> Variant:
    varied = {**listed.set, **point}
    notebooks = grid.notebooks if listed.notebooks is None else listed.notebooks
    name = "; ".join(filter(None, [listed.name or in_words(listed.set), in_words(point)])) or "base"
    folder = name
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,47}", name) or re.fullmatch(_RESERVED, name):
        # Any other name is cut to what every file system accepts, and told apart by its hash.
        words = re.sub(r"[^a-z0-9_]+", "-", re.sub(r"\w+\.(?=[a-z])", "", name.lower()))[:32].strip(
            "-"
        )
        folder = f"{words}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")
    return Variant(name, folder, varied, {**grid.set, **varied}, notebooks)
