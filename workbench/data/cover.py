"""How much cover each policy row gives, and when: its exposure, split by year if it has dates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.calendar import parse_periods, periods, years
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings
from workbench.files.date_text import parse_dates
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error
from workbench.files.values import dates

_DAY = np.timedelta64(1, "D")
_LONGEST_TERM = 60  # years; an end date beyond it is a placeholder such as 31 December 9999


@dataclass(frozen=True, kw_only=True)
class Cover:
    """Pieces of cover: a policy row each, or its part in one calendar year."""

    source: np.ndarray  # the piece's position in the policy file
    exposure: np.ndarray
    share: np.ndarray | float  # of the row's observed cover
    earned: np.ndarray | float  # of the row's whole term
    period: np.ndarray | None  # floats, NaN where missing
    first: np.ndarray | None = None  # the first day of cover
    after: np.ndarray | None = None  # the first day without it
    end_inclusive: bool = True
    notes: tuple[Note, ...] = ()


def _in_scope(
    parsed: tuple[pd.Series, np.ndarray],
    strictly: Callable[[pd.Series], pd.Series],
    column: pd.Series,
    scope: np.ndarray,
) -> np.ndarray:
    """The parsed values. What cannot be read stops the study only in a row that is in scope."""
    values, wrong = parsed
    if (wrong & scope).any():
        strictly(column[scope])
    return values.to_numpy()


def numbers_in_scope(column: pd.Series, scope: np.ndarray) -> np.ndarray:
    """A column of numbers, with NaN for a blank and for anything unreadable outside the scope."""
    values, wrong = parse_numbers(column)
    if (wrong & scope).any():
        remedy = "Correct it, or list it under `missing` where the study names the file."
        raise column_error(column, wrong & scope, "is not a number like the others", remedy)
    return values.to_numpy()


def _ends_are_covered(start: np.ndarray, end: np.ndarray) -> bool:
    """A term from 1 May to 30 April covers its last day; one from 1 May to 1 May does not."""
    day = pd.DatetimeIndex(start).day
    return bool(
        (pd.DatetimeIndex(end + _DAY).day == day).sum() >= (pd.DatetimeIndex(end).day == day).sum()
    )


def _terms(
    table: pd.DataFrame, scope: np.ndarray, settings: DataSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Each row's first day, the day after its observed cover, and the day after its term."""
    data, columns = settings.data, settings.columns
    start, end = (
        _in_scope(parse_dates(table[name]), dates, table[name], scope).astype("datetime64[D]")
        for name in (columns.start, columns.end)
    )
    inclusive = _ends_are_covered(start, end) if data.end_inclusive is None else data.end_inclusive
    after = term = end + _DAY if inclusive else end
    endless = years(term) - years(start) > _LONGEST_TERM
    if data.observed_until:
        horizon = np.maximum(np.datetime64(data.observed_until) + _DAY, start)
        after = np.fmin(term, horizon)
        term = np.where(endless | np.isnat(term), after, term)
    elif (endless & scope).any():
        remedy = "Set `data.observed_until` to the last day for which claims are known."
        raise column_error(table[columns.end], endless & scope, "leaves the cover open", remedy)
    return start, after, term, inclusive


def read_cover(table: pd.DataFrame, scope: np.ndarray, settings: DataSettings) -> Cover:
    """The pieces of cover of every row, in scope or not, so that every claim can find its own."""
    data, columns = settings.data, settings.columns
    if isinstance(columns.exposure, str):
        size = numbers_in_scope(table[columns.exposure], scope)
    else:
        size = np.full(len(table), columns.exposure or 1.0)
    period = None
    if columns.period:
        column, order = table[columns.period], data.periods
        period = _in_scope(parse_periods(column, order), lambda c: periods(c, order), column, scope)
    source = np.arange(len(table))
    if not columns.start:
        return Cover(source=source, exposure=size, share=1.0, earned=1.0, period=period)

    first, after, term, inclusive = _terms(table, scope, settings)
    text = f"The end date is {'' if inclusive else 'not '}counted as a day of cover."
    text += f" Cover after {data.observed_until} is left out." if data.observed_until else ""
    observed, whole = years(after) - years(first), years(term) - years(first)
    earned = np.divide(observed, whole, out=np.ones(len(table)), where=whole > 0)
    if columns.exposure_per_year or not isinstance(columns.exposure, str):
        exposure = np.where((size < 0) & (observed < 0), -1, 1) * size * observed
    else:  # the column is for the whole term
        exposure = np.where(observed > 0, size * earned, np.abs(size) * np.sign(observed))
    split = bool(columns.claim_date) if data.split_years is None else data.split_years
    year = np.floor(years(first))
    if period is None and not split:
        period = year + 1970
        text += " A row's period is the year in which its cover starts."
    if period is not None:
        notes = (Note("dates", text),)
        return Cover(
            source=source,
            exposure=exposure,
            share=1.0,
            earned=earned,
            period=period,
            first=first,
            after=after,
            end_inclusive=inclusive,
            notes=notes,
        )

    spans = np.floor(years(after - _DAY)) - year + 1
    pieces = np.where(scope & (exposure > 0), spans, 1).astype(np.int64)
    source = np.repeat(source, pieces)
    year = year[source] + np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]
    cut = pieces[source] > 1
    opening = year.astype("datetime64[Y]")
    first = np.where(cut, np.maximum(first[source], opening), first[source])
    after = np.where(cut, np.minimum(after[source], opening + 1), after[source])
    share = np.divide(
        years(after) - years(first), observed[source], out=np.ones(len(cut)), where=cut
    )
    text += f" {(pieces > 1).sum():,} rows were split by calendar year."
    note = Note("dates", text, int((pieces > 1).sum()))
    exposure, earned = exposure[source] * share, earned[source] * share
    return Cover(
        source=source,
        exposure=exposure,
        share=share,
        earned=earned,
        period=year + 1970,
        first=first,
        after=after,
        end_inclusive=inclusive,
        notes=(note,),
    )
