"""Which rows the study is about: its filter, and repeated rows."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from workbench.data.calendar import time_of
from workbench.data.derived.steps import ISO_DATE
from workbench.data.period_labels import DAY, FIRST_YEAR, PeriodLabels, read_labels
from workbench.data.settings import Condition
from workbench.errors import InputError, suggest
from workbench.files.date_text import parse_dates
from workbench.files.levels import match_labels, text_series, written
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error, origin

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


def _within(column: pd.Series, key: str, bound: str) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are within a bound on a number or a date, and which are blank."""
    parse = parse_dates if ISO_DATE.fullmatch(bound) else parse_numbers
    limit = parse(text_series([bound]))[0]
    values, wrong = parse(column)
    _check_bound(column, key, bound, not limit.isna().any(), wrong)
    return _BOUNDS[key](values, limit.iloc[0]).to_numpy(), values.isna().to_numpy()


def _check_bound(column: pd.Series, key: str, bound: str, read: bool, wrong: np.ndarray) -> None:
    if not read:
        raise InputError(
            f"The filter on '{column.name}' has `{key}: {bound}`. Give a number, or a date such "
            "as 2021-04-30."
        )
    if wrong.any():
        remedy = "Correct it, or filter this column with `keep` or `drop`."
        raise column_error(column, wrong, f"cannot be compared with `{key}: {bound}`", remedy)


def _stretches(labels: PeriodLabels, order: Sequence[str]) -> np.ndarray:
    """Where each label starts and ends: in time, else in the study's list, else by its number."""
    if order:
        places = match_labels(labels.texts, text_series(order))
        number = np.where(places < 0, np.nan, places + 1.0)
        return np.array([number, number + 1])
    in_months = [labels.month / 12, (labels.month + labels.months) / 12]
    in_days = [time_of(labels.day), time_of(labels.day + 1)]
    dated = np.where(labels.months == DAY, in_days, in_months)
    return np.where(np.isnan(labels.month), [labels.number, labels.number + 1], dated)


def _stretch_named(value: str, labels: PeriodLabels, order: Sequence[str]) -> np.ndarray:
    """The same for a value in the study file, which may be spelt as the column spells it."""
    place = match_labels(text_series([value]), labels.texts)[0]
    if place >= 0:
        return _stretches(labels, order)[:, place]
    return _stretches(read_labels(text_series([value])), order)[:, 0]


def _within_periods(
    column: pd.Series, key: str, bound: str, order: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """A bound takes in the whole of the period that it names: `max: 2021` keeps 2021Q4."""
    labels = read_labels(column)
    order = order if (match_labels(text_series([bound]), text_series(order)) >= 0).all() else ()
    (first, after), (since, until) = _stretches(labels, order), _stretch_named(bound, labels, order)
    if since < FIRST_YEAR and not order:  # 20 is FY20
        first, after = labels.number, labels.number + 1
    wrong = (np.isnan(first) & ~labels.blank)[labels.codes]
    _check_bound(column, key, bound, not np.isnan(since), wrong)
    inside = {
        "min": after > since,
        "max": first < until,
        "above": first >= until,
        "below": after <= since,
    }
    return inside[key][labels.codes], labels.blank[labels.codes]


def _among_periods(column: pd.Series, values: Sequence[str], strict: bool) -> np.ndarray:
    """The rows whose period is one of these, or lies inside one: 2021 names every date in it."""
    labels = read_labels(column)
    first, after = _stretches(labels, ())
    inside, rest = np.zeros(len(first), dtype=bool), []
    for value in values:
        since, until = _stretch_named(value, labels, ())
        within = (first >= since) & (after <= until) & ~np.isnan(labels.month)
        inside |= within
        rest += [] if within.any() else [value]
    return (inside | _listed(column, labels.texts, rest, strict))[labels.codes]


def _among(column: pd.Series, values: Sequence[str], strict: bool) -> np.ndarray:
    codes, labels = written(column)
    return _listed(column, labels, values, strict)[codes]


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
        column, among = table[name], _among_periods if name == period else _among
        codes, labels = written(column)
        meets, blank = np.ones(len(table), dtype=bool), (labels == "").to_numpy()[codes]
        if condition.keep is not None:
            meets &= among(column, condition.keep, strict)
        if condition.drop:
            meets &= ~among(column, condition.drop, strict)
        for key in _BOUNDS:
            if (bound := getattr(condition, key)) is None:
                continue
            if name == period:
                inside, blank = _within_periods(column, key, bound, order)
            else:
                inside, blank = _within(column, key, bound)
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
