"""The roles of a file's columns, as a person reviews them before they go into a study file."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

import pandas as pd

from workbench.errors import InputError
from workbench.files.formats.tables import TABLE_SUFFIXES
from workbench.study.document.schema import parse_settings
from workbench.study.document.yaml_file import changed, read_yaml, write_yaml
from workbench.study.drafts.choices import columns_in
from workbench.study.drafts.edits import differences, save_choices, value_at
from workbench.study.drafts.new_study import guess_files
from workbench.study.drafts.study_text import study_text
from workbench.study.study import Study

_Key = tuple[str, ...]
_MOST_FILES, _FEWEST_DEPTHS = 200, 4

# A column has at most one role, and at most one use in rating: a year can also be a factor.
_ROLES = ("exposure", "loss", "claim_count", "id", "period", "premium", "start", "end", "true_rate")
_CLAIM_ROLES = ("loss", "claim_policy", "claim_period", "claim_date", "claim_id", "peril")
_LISTS = ("factors", "continuous")
_SINGLE_USES: dict[str, _Key] = {
    "crossed": ("crossed",),
    **{name: ("spatial", name) for name in ("area", "longitude", "latitude")},
}


@dataclass(frozen=True)
class Column:
    """`role` is a key of `columns`. `use` is one of `Draft.uses`. Either may be empty."""

    name: str
    in_claims: bool
    summary: str
    note: str = ""
    role: str = ""
    use: str = ""


def data_files(folder: Path) -> list[str]:
    """Files that look like tables, in a folder and in those directly under it."""
    found = (
        path.relative_to(folder)
        for pattern in ("*", "*/*")
        for path in folder.glob(pattern)
        if path.suffix.lower() in TABLE_SUFFIXES
    )
    shown = (path for path in found if not path.parts[0].startswith("."))
    return sorted(path.as_posix() for path in islice(shown, _MOST_FILES))


class Draft:
    """A study file's columns with their roles. Nothing is written until `save`."""

    def __init__(
        self,
        path: Path,
        data: Path | None,
        document: Any,
        tables: list[pd.DataFrame],
        notes: Mapping[str, str] | None = None,
    ) -> None:
        """Use `of_study` or `of_files`. `tables` are the policies, and the claims if any."""
        self.path, self._data, self._document = path, data, document
        self.is_new, self.rows = notes is not None, [len(table) for table in tables]
        self._has_claims = len(tables) > 1
        depths = max(len(self._names("hierarchy")) + 1, _FEWEST_DEPTHS)
        self._depths = [f"hierarchy {depth + 1}" for depth in range(depths)]
        self.uses = [*_LISTS, *self._depths, *_SINGLE_USES]
        self.columns = [
            self._column(str(name), table[name], bool(number), notes or {})
            for number, table in enumerate(tables)
            for name in table
        ]
        self._saved = self._keys(self.columns)

    @classmethod
    def of_study(cls, path: Path, data: Path | None = None) -> Draft:
        study = Study.open(path, data)
        sources = filter(None, [study.settings.data.policies, study.settings.data.claims])
        return cls(path, data, read_yaml(path), [study.files.read(each) for each in sources])

    @classmethod
    def of_files(
        cls, path: Path, policies: Path, claims: Path | None = None, data: Path | None = None
    ) -> Draft:
        """A guess at the roles. If `path` exists, the draft takes a new name beside it."""
        tables, guess = guess_files(policies, claims)
        with tempfile.TemporaryDirectory() as scratch:
            text = Path(scratch) / path.name
            drafted = study_text(guess, policies, claims, data or path.parent)
            text.write_text(drafted, encoding="utf-8")
            document = read_yaml(text)
        notes = dict.fromkeys(guess.outcomes, "it may be known only after the claims")
        notes |= guess.left_out | guess.doubted
        notes |= {
            name: why
            for role, why in guess.unsure.items()
            for name in columns_in(guess.roles.get(role))
        }
        names = (f"{document['name']}{f'_{n}' if n > 1 else ''}.yaml" for n in count(1))
        while path.exists():
            path = path.with_name(next(names))
        return cls(path, data, document, tables, notes)

    def roles(self, in_claims: bool) -> tuple[str, ...]:
        """With a claims file, the amounts are there."""
        if in_claims:
            return _CLAIM_ROLES
        return tuple(role for role in _ROLES if role != "loss" or not self._has_claims)

    def save(self, columns: list[Column]) -> Study:
        """Write the roles that differ from those last saved, and return the study."""
        keys = self._keys(columns)
        changes = {key: value for key, value in keys.items() if value != self._saved[key]}
        if not self.is_new:
            save_choices(Study.open(self.path, self._data), changes)
        elif os.path.lexists(self.path):
            raise InputError(f"{self.path.name} has appeared meanwhile. Choose the file again.")
        else:
            document = changed(self._document, differences(self._document, changes))
            parse_settings(document, self.path.name, self.path.stem)
            write_yaml(document, self.path, edited_from=self._document)
        self.is_new, self._document = False, read_yaml(self.path)
        self._saved = self._keys(columns)
        return Study.open(self.path, self._data)

    def _names(self, *key: str) -> list[str]:
        value = value_at(self._document, key)
        return [] if value is None else list(map(str, value if type(value) is list else [value]))

    def _column(
        self, name: str, values: pd.Series, in_claims: bool, notes: Mapping[str, str]
    ) -> Column:
        def first(keys: Mapping[str, list[str]]) -> str:
            return next((k for k, names in keys.items() if _plain(name) in map(_plain, names)), "")

        # A role that several columns share, as perils do, stays as the file has it.
        held = {role: self._names("columns", role) for role in self.roles(in_claims)}
        role = first({role: names for role, names in held.items() if len(names) == 1})
        if in_claims:
            return Column(name, True, _summary(values), role=role)
        uses = {use: self._names(use) for use in _LISTS}
        uses |= {use: [x] for use, x in zip(self._depths, self._names("hierarchy"), strict=False)}
        uses |= {use: self._names(*key) for use, key in _SINGLE_USES.items()}
        return Column(name, False, _summary(values), notes.get(name, ""), role, first(uses))

    def _keys(self, columns: list[Column]) -> dict[_Key, Any]:
        """What the study file should say. It keeps derived columns, which no file shows."""
        in_files = {_plain(column.name) for column in columns}

        def single(choice: str, held: list[Any]) -> Any:
            chosen = [column.name for column in columns if choice in (column.role, column.use)]
            if len(chosen) > 1:
                raise InputError(
                    f"'{chosen[0]}' and '{chosen[1]}' are both set to {choice.replace('_', ' ')}, "
                    "which takes one column. Change one of them."
                )
            kept = [name for name in held if name and _plain(name) not in in_files]
            return next(iter([*chosen, *kept]), None)

        single_keys = {role: ("columns", role) for role in (*_ROLES, *_CLAIM_ROLES)} | _SINGLE_USES
        keys: dict[_Key, Any] = {
            key: single(choice, [value_at(self._document, key)])
            for choice, key in single_keys.items()
        }
        if keys["columns", "exposure"] is None and keys["columns", "start"] is None:
            keys["columns", "exposure"] = 1
        for use in _LISTS:
            chosen = {_plain(column.name): column.name for column in columns if column.use == use}
            kept = [x for x in self._names(use) if _plain(x) in chosen or _plain(x) not in in_files]
            added = [name for known, name in chosen.items() if known not in map(_plain, kept)]
            keys[use,] = [*kept, *added]
        held = self._names("hierarchy")
        levels = [single(use, held[depth : depth + 1]) for depth, use in enumerate(self._depths)]
        return keys | {("hierarchy",): list(filter(None, levels))}


def _plain(name: object) -> str:
    return " ".join(str(name).split()).casefold()


def _summary(values: pd.Series) -> str:
    known, blank = values.dropna(), values.isna().mean()
    if known.empty:
        return "all blank"
    if known.dtype.kind in "iuf":
        low, high = (f"{x:.{'0f' if abs(x) >= 1e3 else '4g'}}" for x in (known.min(), known.max()))
        what = f"from {low} to {high}"
    elif known.dtype.kind == "M":
        what = f"from {known.min():%Y-%m-%d} to {known.max():%Y-%m-%d}"
    else:
        what = "such as " + ", ".join(map(str, known.iloc[:1000].unique()[:3]))
    return f"{known.nunique():,} values, {what}" + (f"; {blank:.1%} blank" if blank else "")
