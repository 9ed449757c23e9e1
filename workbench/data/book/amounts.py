"""The columns that hold numbers with a role: exposure, premium, losses and counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np
import pandas as pd

from workbench.data.derived.formulas import parse_formula
from workbench.data.derived.steps import Formula
from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error, origin
from workbench.files.values import refuse_false_amounts


def numbers_in_scope(column: pd.Series, scope: np.ndarray) -> np.ndarray:
    """A column of numbers, with NaN for a blank and for anything unreadable outside the scope."""
    values, wrong = parse_numbers(column)
    if (wrong & scope).any():
        remedy = "Correct it, or list it under `missing` where the study names the file."
        raise column_error(column, wrong & scope, "is not a number like the others", remedy)
    return values.to_numpy()


def amounts_in_scope(column: pd.Series, scope: np.ndarray) -> np.ndarray:
    """The same for what is added up, where a false blank or a copy would change the total."""
    refuse_false_amounts(column if scope.all() else column[scope])
    return numbers_in_scope(column, scope)


def formulas_for(names: Iterable[str | None], settings: DataSettings) -> tuple[Formula, ...]:
    """The formulas of `derived` that these columns need, in the order in which to work them out."""
    needed, steps = set(names), list[Formula]()
    for name, how in reversed(settings.derived.items()):
        if name in needed and how.formula:
            steps.insert(0, Formula(name, how.formula))
            needed = needed - {name} | set(steps[0].sources)
    if others := [name for name in settings.derived if name in needed]:
        raise InputError(
            f"`derived.{others[0]}` is needed for an exposure, an amount or a cover. Only a "
            "`formula` can be, and it must come before the formulas that use it."
        )
    return tuple(steps)


def file_columns(names: Iterable[str | None], settings: DataSettings) -> list[str]:
    """The file's own columns behind these, some of which may be formulas."""
    names = list(names)
    sources = [name for step in formulas_for(names, settings) for name in step.sources]
    return [name for name in (*names, *sources) if name and name not in settings.derived]


def with_formulas(
    table: pd.DataFrame, names: Iterable[str | None], scope: np.ndarray, settings: DataSettings
) -> pd.DataFrame:
    """The table with those of the named columns that formulas make."""
    made = table.copy(deep=False)
    for step in formulas_for(names, settings):
        if step.column in table.columns:
            raise InputError(
                f"{origin(table)['name']} has a column '{step.column}', which `derived` also "
                "makes. Rename one of them."
            )
        arithmetic = parse_formula(step.formula)
        values, undefined = arithmetic.values(lambda name: amounts_in_scope(made[name], scope))
        if (undefined & scope).any():
            fault = f"is in a row where `derived.{step.column}` ({step.formula}) has no value"
            remedy = "Correct the row, leave it out with a filter, or bound the formula with max()."
            raise column_error(made[step.sources[-1]], undefined & scope, fault, remedy)
        made[step.column] = values
    return made


def added(parts: Iterable[np.ndarray]) -> np.ndarray:
    """The sum of some columns, which is blank only where they all are."""
    return reduce(lambda a, b: np.where(np.isnan(a), b, a + np.nan_to_num(b)), parts)


def read_amounts(
    table: pd.DataFrame, names: Mapping[str | None, tuple[str, ...]], scope: np.ndarray
) -> dict[str | None, np.ndarray]:
    """Each peril's amounts, or all of them under None, from the columns that add up to them."""
    return {
        peril: added(amounts_in_scope(table[name], scope) for name in columns)
        for peril, columns in names.items()
    }
