"""The cells of a long or a wide triangle file, each with its origin and its time of evaluation."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar
from workbench.data.period_labels import FIRST_YEAR
from workbench.errors import InputError
from workbench.files.levels import match, text_series, written
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import mark_origin, origin
from workbench.files.reader import Files
from workbench.files.values import numbers
from workbench.losses.settings.reserving import TriangleFile
from workbench.losses.triangles.months import (
    Spans,
    evaluations_of,
    origins_of,
    refuse_blanks,
    required_spans,
    spans_of,
)
from workbench.losses.triangles.triangles import GRAINS, origin_name

_AGE = re.compile(
    r"(?:x|d|dy|dq|q|m|dev|development|lag|age|year|yr|quarter|months?)?[ _.]*(\d{1,3})(?:\.0)?"
    r"[ _]*(?:m|mos?|mths?|months?|y|years?)?",
    re.IGNORECASE,
)
_DATE_PREFIX = re.compile(r"^(?:x|as[ _]?(?:at|of))[ _]*(?=\d)", re.IGNORECASE)


@dataclass(frozen=True)
class TriangleCells:
    """`table` has a row for each amount in the file: `start`, `when`, and `paid` or `incurred`."""

    table: pd.DataFrame
    grain: int
    undated: bool  # `when` is the end of a whole origin's length, for want of a date
    premium: pd.Series | None  # by `start`


def read_cells(spec: TriangleFile, files: Files, calendar: Calendar) -> TriangleCells:
    name = spec.file.path
    kinds = {"paid": spec.paid, "incurred": spec.incurred}
    named = [spec.origin, spec.development, spec.premium, *kinds.values(), *spec.where]
    wide = spec.development is None
    table = files.read(spec.file, [column for column in named if column], others=wide, text=True)
    for column, value in spec.where.items():
        table = table[np.asarray(match(table[column], [value])) == 0]
        if table.empty:
            raise InputError(
                f"{name} has no row left with {column} = '{value}'. "
                "Correct `reserving.triangle.where`."
            )
    if table.empty:
        raise InputError(f"{name} has no amounts. Check the columns of `reserving.triangle`.")
    start, grain = origins_of(required_spans(table[spec.origin], name, calendar))
    if wide:
        amounts, labels = _melt(table.drop(columns=list(set(filter(None, named)))), name, calendar)
        cells = pd.DataFrame({spec.holds: amounts, "start": np.resize(start, len(amounts))})
    else:
        cells = pd.DataFrame({k: numbers(table[c]).to_numpy() for k, c in kinds.items() if c})
        cells["start"], labels = start, _labels(table[spec.development], start, name, calendar)
    money = cells.drop(columns="start")
    filled, moved = money.notna().any(axis=1), money.fillna(0).any(axis=1).to_numpy()
    if not filled.any():
        raise InputError(f"{name} has no amounts. Check the columns of `reserving.triangle`.")

    starts = cells["start"].to_numpy()
    if isinstance(labels, Spans):
        cells["when"], undated = evaluations_of(labels, starts), labels.shortest >= max(grain, 3)
    else:
        ages = _ages(labels, starts, moved, grain, name)
        cells["when"], undated = starts + ages, not (ages % grain).any()
    if (early := (cells["when"] <= starts).to_numpy() & moved).any():
        raise InputError(
            f"{name}: origin {origin_name(starts[early][0], grain)} has an amount that is "
            "evaluated before it begins. Check `origin` and `development`."
        )
    cells = cells[filled & (cells["when"] > starts)]
    premium = None
    if spec.premium:
        premium = pd.Series(numbers(table[spec.premium]).to_numpy(), start)
        if not wide:  # repeated at each age, so the first age counts it once
            first = cells["when"] == cells.groupby("start")["when"].transform("min")
            premium = premium.iloc[cells.index[first]]
        premium = premium.groupby(level=0).sum(min_count=1)
    return TriangleCells(cells, grain, undated, premium)


def _labels(
    column: pd.Series, start: np.ndarray, name: str, calendar: Calendar
) -> np.ndarray | Spans:
    """A long file's development: lags as numbers, or else the dates of evaluation."""
    codes, labels = written(column)
    if labels.str.fullmatch(_AGE.pattern, case=False).all():
        lags = np.array([float(_AGE.findall(label)[0]) for label in labels])[codes]
    elif labels.str.fullmatch(r"\d{0,3}(?:[.,]\d{1,2})?").all():
        lags = refuse_blanks(parse_numbers(column)[0], name).astype(float)
    else:
        return required_spans(column, name, calendar)
    first = pd.Series(lags).groupby(start).min()
    if len(first) > 1 and (12 * first == first.index).all():  # both count calendar years
        return Spans(12 * lags, 12 * lags + 12)
    return lags


def _melt(
    table: pd.DataFrame, name: str, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray | Spans]:
    """A wide file's amounts, column after column, and what the header of each says."""
    headers = text_series([_DATE_PREFIX.sub("", str(each).strip()) for each in table.columns])
    mark_origin(headers, **origin(table))
    lags = np.array([float(m[1]) if (m := _AGE.fullmatch(text)) else np.nan for text in headers])
    spans = spans_of(headers.where(headers.str.contains(r"\d\d"), ""), calendar)
    aged, dated = ~np.isnan(lags), np.isnan(lags) & (spans.opens > 12 * FIRST_YEAR)
    if aged.any() and (clash := dated & headers.str.match(r"\d").to_numpy()).any():
        raise InputError(
            f"{name} has both ages and the date {headers[clash].iloc[0]} among its headers. "
            "Rename the columns that are not part of the triangle."
        )
    used = np.flatnonzero(aged if aged.any() else dated)
    if len(used) < 2:
        raise InputError(
            f"{name} has no headers such as 1, 2, 3 or 12, 24, 36 or dates, so it is not a wide "
            "triangle. For a long one, name `development` and `paid` or `incurred`."
        )
    amounts = np.concatenate([numbers(table.iloc[:, at]).to_numpy(dtype=float) for at in used])
    each = np.repeat(used, len(table))
    return amounts, lags[each] if aged.any() else Spans(spans.opens[each], spans.closes[each])


def _ages(
    lags: np.ndarray, start: np.ndarray, moved: np.ndarray, grain: int, name: str
) -> np.ndarray:
    """Ages in months, out of lags from 0 or 1, of years or of months."""
    distinct = np.unique(lags)
    step = np.diff(distinct).min() if len(distinct) > 1 else 1 if distinct[0] <= 1 else grain
    if (lags % 1).any():
        unit = 12
    elif step > 1:
        unit = 1
    else:
        unit = _lag_unit(pd.Series(lags[moved]).groupby(start[moved]).max(), grain)
    ages = (lags + (step if distinct[0] == 0 else 0)) * unit
    last = pd.Series(start + ages)[moved].groupby(start[moved]).max()
    behind = (last < last.max() - 12) & (last - last.index < ages.max() - step * unit)
    if (np.abs(ages - ages.round()) > 0.1).any() or (step * unit < grain and behind.mean() > 0.5):
        shown = ", ".join(f"{lag:g}" for lag in distinct[:3])
        raise InputError(
            f"{name}: read as months or as lags, the ages {shown} do not end on one diagonal. "
            "Give lags (1, 2, 3), months (12, 24, 36) or dates of evaluation."
        )
    return ages.round()


def _lag_unit(last: pd.Series, grain: int) -> int:
    """The months in a lag, from each origin's `last`: four more than the next year's are quarters.

    Unless most origins agree on another, a lag is as long as an origin.
    """
    a_year_on = last - last.reindex(last.index + 12).to_numpy()
    falls = a_year_on[a_year_on > 0]
    return next((unit for unit in GRAINS if (falls == 12 / unit).mean() > 0.5), grain)
