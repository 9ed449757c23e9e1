"""Rating tables that were typed in Excel or CSV, as an ordinary tariff."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.derived.derivations import Derivations, Step
from workbench.data.derived.steps import Levels, Number
from workbench.errors import InputError
from workbench.files.levels import spell_levels
from workbench.files.numeric_text import numbers_of_cells, parse_numbers
from workbench.tariff.current.typed_classes import (
    TypedClasses,
    is_banded,
    typed_bands,
    typed_levels,
)
from workbench.tariff.current.typed_layout import LoneFigure, TypedFigure
from workbench.tariff.plan import RoleColumns
from workbench.tariff.settings import Commercial
from workbench.tariff.tables import Component, FactorTable, plain_figures
from workbench.tariff.tariff import Tariff

TYPED = "typed tables"  # such a tariff's `model`
_MOST_CLASSES = 2_000_000

_TableKey = tuple[str | None, tuple[str, ...]]  # a peril, and columns


@dataclass(frozen=True)
class _Priced:
    entry: TypedFigure
    value: float


def typed_tariff(
    file: str,
    entries: list[TypedFigure],
    book: Mapping[str, pd.Series],
    derivations: Derivations,
    columns: RoleColumns,
    decimal: str | None = None,
) -> tuple[Tariff, list[str]]:
    """The tariff, and sentences on what had to be decided in reading it.

    `book` has each column that the entries name: as the study made it if it is one of the
    `derivations`, and else as the policy file has it.
    """
    tables: dict[_TableKey, list[_Priced]] = {}
    terms: dict[tuple[str | None, LoneFigure], _Priced] = {}
    for each in _with_values(entries, decimal):
        entry = each.entry
        if entry.term is None:
            tables.setdefault((entry.peril, entry.columns), []).append(each)
        elif terms.setdefault((entry.peril, entry.term), each).value != each.value:
            raise InputError(f"{entry.place}: '{entry.heading}' is given twice. Keep one.")
    classes, steps = _classes(tables, book, derivations)
    made = {key: _table(key, rows, classes) for key, rows in tables.items()}
    variables = {column: each.variable for (_, column), each in classes.items()}
    own = derivations.only(variables)
    known = {name: v.levels for name, v in variables.items()}
    steps = [
        replace(step, known=tuple(dict.fromkeys([*step.known, *known[step.column]])))
        if isinstance(step, Levels)
        else step
        for step in (*own.steps, *steps)
    ]
    fee, minimum = (
        sum(each.value for (_, term), each in terms.items() if term is wanted)
        for wanted in (LoneFigure.FEE, LoneFigure.MINIMUM)
    )
    tariff = Tariff(
        name=file.rpartition(".")[0] or file,
        model=TYPED,
        prices="amounts",
        variables=variables,
        components=_components(file, tables, made, terms),
        derivations=replace(own, steps=tuple(steps), widths=derivations.widths),
        columns=columns,
        commercial=Commercial(fixed_expense=fee, minimum_premium=minimum),
    )
    return tariff, list(dict.fromkeys(text for each in classes.values() for text in each.remarks))


def _with_values(entries: list[TypedFigure], decimal: str | None) -> list[_Priced]:
    values = numbers_of_cells([e.figure for e in entries], [e.place for e in entries], decimal)
    tables: dict[_TableKey, list[_Priced]] = {}
    for entry, value in zip(entries, values, strict=True):
        tables.setdefault((entry.peril, entry.columns), []).append(_Priced(entry, value))
    changes = {key for key, rows in tables.items() if _are_changes(rows)}
    priced = []
    for entry, value in zip(entries, values, strict=True):
        if entry.term is None and re.search(r"\b(?:discount|credit)s?\W*$", entry.heading):
            value = 1 - abs(value)
        elif entry.term is None and (entry.peril, entry.columns) in changes:
            value = 1 + value
        may_be_zero = entry.term in (LoneFigure.FEE, LoneFigure.MINIMUM) or (
            entry.peril and not entry.term
        )
        if not (value > 0 or (value == 0 and may_be_zero)):
            raise InputError(
                f"{entry.place}: '{entry.figure}' under '{entry.heading}' gives no price above "
                "zero. Write a relativity as a multiplier, such as 0.9, or as a change, as in -10%."
            )
        is_rate = entry.term in (LoneFigure.BASE, None)
        priced.append(_Priced(entry, float(value / entry.per if is_rate else value)))
    return priced


def _are_changes(rows: list[_Priced]) -> bool:
    """Whether a table holds changes, as in +15%, so that its 0 is a relativity of 1."""
    if any(re.fullmatch(r"[-+−].*%", str(row.entry.figure)) for row in rows):
        return True
    values = [row.value for row in rows]
    adds = re.search(r"\b(?:loading|surcharge)s?\W*$", rows[0].entry.heading)
    return bool(adds) and (min(values) <= 0 or max(values) < 1)


def _classes(
    tables: dict[_TableKey, list[_Priced]], book: Mapping[str, pd.Series], derivations: Derivations
) -> tuple[dict[tuple[_TableKey, str], TypedClasses], list[Step]]:
    """Each side of each table, and the steps that read the columns which the study does not."""
    sides: dict[str, dict[_TableKey, dict[str, str]]] = {}
    for key, rows in tables.items():
        for at, column in enumerate(key[1]):
            places = {each.entry.labels[at]: each.entry.place for each in rows}
            sides.setdefault(column, {})[key] = places
    classes: dict[tuple[_TableKey, str], TypedClasses] = {}
    steps: list[Step] = []
    for column, by_table in sides.items():
        values = book[column]
        every = {label: place for each in by_table.values() for label, place in each.items()}
        if column not in derivations.columns and is_banded(list(every), values):
            values = parse_numbers(values)[0]
            steps.append(Number(column))
        elif column not in derivations.columns:
            width = derivations.widths.get(column)
            values = pd.Series(spell_levels(values, width=width)[0], name=column)
            steps.append(Levels(column, tuple(values.cat.categories)))
        if values.dtype == "category":
            found = [typed_levels(every, values)] * len(by_table)
        else:
            found = typed_bands(list(by_table.values()), values)
        classes |= {(key, column): each for key, each in zip(by_table, found, strict=True)}
    return classes, steps


def _table(
    key: _TableKey, rows: list[_Priced], classes: dict[tuple[_TableKey, str], TypedClasses]
) -> FactorTable:
    """A class that no row names has no relativity."""
    columns = key[1]
    sides = [classes[key, column] for column in columns]
    if np.prod([float(len(side.variable.levels)) for side in sides]) > _MOST_CLASSES:
        raise InputError(
            f"{rows[0].entry.place}: the table of {' × '.join(columns)} has over "
            f"{_MOST_CLASSES:,} combinations. Give each column a table of its own."
        )
    given: dict[tuple[str, ...], _Priced] = {}
    rest: dict[tuple[str, ...], _Priced] = {}
    for row in rows:
        pairs = list(zip(sides, row.entry.labels, strict=True))
        into = rest if any(label in side.rest for side, label in pairs) else given
        levels = (side.named.get(label, side.variable.levels) for side, label in pairs)
        for each in itertools.product(*levels):
            if (first := into.setdefault(each, row)).value != row.value and into is given:
                raise InputError(
                    f"{row.entry.place}: {' × '.join(columns)} '{' × '.join(each)}' has the "
                    f"relativity {row.value:g} here, and {first.value:g} at {first.entry.place}. "
                    "Keep one."
                )
    keys = list(itertools.product(*(side.variable.levels for side in sides)))
    values = {each: row.value for each, row in (rest | given).items()}
    return FactorTable(
        columns, keys, plain_figures(np.array([values.get(k, np.nan) for k in keys]))
    )


def _components(
    file: str,
    rows: dict[_TableKey, list[_Priced]],
    tables: dict[_TableKey, FactorTable],
    terms: dict[tuple[str | None, LoneFigure], _Priced],
) -> tuple[Component, ...]:
    """One for each peril that is named. A table with no peril serves all that lack their own."""
    bases = {peril: each.value for (peril, term), each in terms.items() if term is LoneFigure.BASE}
    named = dict.fromkeys(peril for peril in (*bases, *(key[0] for key in tables)) if peril)
    components = []
    for peril in named or [None]:
        own = {key[1]: key for wanted in (None, peril) for key in tables if key[0] == wanted}
        has_rates = any(re.search(r"\brates?\b", rows[k][0].entry.heading) for k in own.values())
        if peril not in bases and not has_rates:
            raise InputError(
                f"{file} has no base rate{f' for {peril}' if peril else ''}. Add a row such as "
                "'Base rate, 250', for one unit of exposure."
            )
        base = bases.get(peril, 1.0)
        components.append(Component(peril, base, tuple(tables[key] for key in own.values())))
    return tuple(components)
