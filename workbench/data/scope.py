"""Which rows the study is about: its filter, and repeated rows."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from workbench.data.calendar import parse_periods
from workbench.data.derived.steps import ISO_DATE
from workbench.data.settings import Condition
from workbench.errors import InputError, suggest
from workbench.files.date_text import parse_dates
from workbench.files.levels import match_labels, text_series, written
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error, origin

_Parser = Callable[[pd.Series], tuple[pd.Series, np.ndarray]]
_BOUNDS = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}


def _listed(
    column: pd.Series, labels: pd.Series, values: Sequence[str], strict: bool
) -> np.ndarray:
    """Which labels are among the values. A word that no row has is most likely a slip."""
    places = match_labels(labels, text_series(list(dict.fromkeys(values))))
    for place, value in enumerate(dict.fromkeys(values)):
        if strict and place not in places and not value.isdigit():
            raise InputError(
                f"{origin(column).get('name')}, column '{column.name}': no row has the value "
                f"'{value}' that the filter names. {suggest(value, labels[:2_000])}"
            )
    return places >= 0


def _within(column: pd.Series, key: str, bound: str, parse: _Parser) -> tuple[np.ndarray, ...]:
    """Which rows are within a bound, and which are blank."""
    parse = parse_dates if ISO_DATE.fullmatch(bound) else parse
    limit = parse(text_series([bound]))[0]
    if limit.isna().any():
        raise InputError(
            f"The filter on '{column.name}' has `{key}: {bound}`. Give a number, or a date such "
            "as 2021-04-30."
        )
    values, wrong = parse(column)
    if wrong.any():
        remedy = "Correct it, or filter this column with `keep` or `drop`."
        raise column_error(column, wrong, f"cannot be compared with `{key}: {bound}`", remedy)
    return _BOUNDS[key](values, limit.iloc[0]).to_numpy(), values.isna().to_numpy()


def passing(
    table: pd.DataFrame,
    conditions: Mapping[str, Condition],
    *,
    period: str | None = None,
    order: Sequence[str] = (),
    strict: bool = True,
) -> np.ndarray:
    """The rows that meet every condition. A blank fails a bound or `keep` unless it is let in."""
    passed = np.ones(len(table), dtype=bool)
    for name, condition in conditions.items():
        column = table[name]
        codes, labels = written(column)
        fits, blank = np.ones(len(labels), dtype=bool), (labels == "").to_numpy()[codes]
        named = [*(condition.keep or ()), *condition.drop]
        if (
            name == period
            and not order
            and named
            and all(len(v) == 4 and v.isdigit() for v in named)
        ):
            codes, labels = written(parse_periods(column)[0])  # 2019 names every date in it
            fits = np.ones(len(labels), dtype=bool)
        if condition.keep is not None:
            fits &= _listed(column, labels, condition.keep, strict)
        if condition.drop:
            fits &= ~_listed(column, labels, condition.drop, strict)
        meets = fits[codes]
        parse: _Parser = (lambda c: parse_periods(c, order)) if name == period else parse_numbers
        for key in _BOUNDS:
            if (bound := getattr(condition, key)) is not None:
                inside, blank = _within(column, key, bound, parse)
                meets &= inside
        passed &= meets if condition.missing is None else np.where(blank, condition.missing, meets)
    return passed


def repeated_rows(table: pd.DataFrame, keys: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The rows that equal an earlier one in every column. Equal rows have equal `keys`."""
    suspects = np.flatnonzero(among)
    ordered = np.sort(keys[suspects])
    suspects = suspects[np.isin(keys[suspects], ordered[1:][np.diff(ordered) == 0])]
    repeated = np.zeros(len(table), dtype=bool)
    repeated[suspects] = table.iloc[suspects].duplicated().to_numpy()
    return repeated
