"""How much cover each policy row gives, and when: its exposure, split by period if it has dates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.book.amounts import numbers_in_scope
from workbench.data.book.exposure.earning import CutRows
from workbench.data.book.exposure.timing import Timing, dated_calendar, read_timing
from workbench.data.calendar import LONGEST_TERM, Calendar, time_of, years
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings
from workbench.files.date_text import parse_dates
from workbench.files.origin import column_error
from workbench.files.values import dates

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, kw_only=True)
class Cover:
    """Pieces of cover: a policy row each, or its part in one period. Times are in years."""

    calendar: Calendar
    source: np.ndarray  # the piece's position in the policy file
    exposure: np.ndarray
    period: np.ndarray | None  # floats, NaN where missing
    unobserved: np.ndarray  # it starts after the observation date
    share: np.ndarray | float = 1.0  # of the row's observed cover, and so of its losses
    earned: np.ndarray | float = 1.0  # of the row's premium
    first: np.ndarray | None = None  # when it starts; None if every piece is a whole period
    after: np.ndarray | None = None  # when its observed cover ends
    term: tuple[np.ndarray, np.ndarray] | None = None  # the whole term's, with dates of cover
    closing: bool = False  # its period is a date that was taken to close a year, and may open it
    notes: tuple[Note, ...] = ()
    assumptions: tuple[Assumption, ...] = ()

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """When each piece starts and ends. It must have a period."""
        if self.first is not None and self.after is not None:
            return self.first, self.after
        assert self.period is not None
        return self.calendar.starts(self.period), self.calendar.starts(self.period + 1)


@dataclass(frozen=True)
class _DaysOfCover:
    """Each row's days of cover."""

    first: np.ndarray
    after: np.ndarray  # the first day that is not covered, or not observed
    expiry: np.ndarray  # the first day after the whole term
    inclusive: bool  # whether the file's end date is a day of cover


def read_cover(
    table: pd.DataFrame,
    scope: np.ndarray,
    policy: np.ndarray | None,
    settings: DataSettings,
    observed: date | None,
) -> Cover:
    """The pieces of cover of every row, in scope or not, so that every claim can find its own.

    `policy` numbers the rows' policies. Dates of cover are cut after the day `observed`.
    """
    columns = settings.columns
    if isinstance(columns.exposure, str):
        size = numbers_in_scope(table[columns.exposure], scope)
    else:
        size = np.full(len(table), columns.exposure or 1.0)
    cover = Cover(
        calendar=dated_calendar(settings),
        source=np.arange(len(table)),
        exposure=size,
        period=None,
        unobserved=np.zeros(len(table), dtype=bool),
    )
    if columns.period:
        cover = _placed(cover, read_timing(table[columns.period], scope, size, policy, settings))
    return _dated(cover, table, scope, settings, observed) if columns.start else cover


def _placed(cover: Cover, timing: Timing) -> Cover:
    return replace(
        cover,
        calendar=timing.calendar,
        period=timing.period,
        first=timing.first,
        after=timing.after,
        closing=timing.closing,
        assumptions=timing.assumptions,
    )


def _days_in_scope(column: pd.Series, scope: np.ndarray) -> np.ndarray:
    """What cannot be read stops the study only in a row that is in scope."""
    values, wrong = parse_dates(column)
    if (wrong & scope).any():
        dates(column[scope])
    return values.to_numpy().astype("datetime64[D]")


def _whole_months(start: np.ndarray, after: np.ndarray) -> np.ndarray:
    return pd.DatetimeIndex(after).day == pd.DatetimeIndex(start).day


def _terms(
    table: pd.DataFrame, scope: np.ndarray, settings: DataSettings, observed: date | None
) -> _DaysOfCover:
    columns, inclusive = settings.columns, settings.data.end_inclusive
    start, end = (_days_in_scope(table[name], scope) for name in (columns.start, columns.end))
    if inclusive is None:  # 1 May to 30 April covers its last day; 1 May to 1 May does not
        inclusive = bool(_whole_months(start, end + _DAY).sum() >= _whole_months(start, end).sum())
    after = expiry = end + _DAY if inclusive else end
    endless = years(expiry) - years(start) > LONGEST_TERM
    if observed:
        after = np.fmin(expiry, np.maximum(np.datetime64(observed) + _DAY, start))
        expiry = np.where(endless | np.isnat(expiry), after, expiry)
    elif (endless & scope).any():
        remedy = "Set `data.observed_until` to the last day for which claims are known."
        raise column_error(table[columns.end], endless & scope, "leaves the cover open", remedy)
    return _DaysOfCover(start, after, expiry, inclusive)


def _last_day_assumed(terms: _DaysOfCover, scope: np.ndarray) -> tuple[Assumption, ...]:
    """One day matters in short terms, unless they are plainly whole months."""
    days = (terms.after - terms.first) / _DAY
    counted = scope & (days >= 0)
    if not counted.any() or _whole_months(terms.first, terms.expiry)[counted].mean() > 0.5:
        return ()
    mean = days[counted].mean()
    other = mean - 1 if terms.inclusive else mean + 1
    if other <= 0 or abs(mean / other - 1) <= MATERIAL:
        return ()
    assumed = Assumption(
        kind="end_date",
        assumed=f"The end date is {'' if terms.inclusive else 'not '}a day of cover.",
        evidence=f"Terms last {mean:.0f} days on average, and few are whole months.",
        otherwise="it is not" if terms.inclusive else "it is",
        effect=float(mean / other - 1),
        keys=("data.end_inclusive",),
    )
    return (assumed,)


def _dated(
    cover: Cover,
    table: pd.DataFrame,
    scope: np.ndarray,
    settings: DataSettings,
    observed: date | None,
) -> Cover:
    data, columns, size = settings.data, settings.columns, cover.exposure
    terms = _terms(table, scope, settings, observed)
    seen, whole = (years(end) - years(terms.first) for end in (terms.after, terms.expiry))
    earned = np.divide(seen, whole, out=np.ones(len(table)), where=whole > 0)
    if columns.exposure_per_year or not isinstance(columns.exposure, str):
        exposure = np.where((size < 0) & (seen < 0), -1, 1) * size * seen
        assumed = _last_day_assumed(terms, scope)
    else:  # the column is for the whole term, unless it is seen to be the earned part of that
        live = scope & (size > 0) & (seen > 0)
        rows, already = CutRows.among(live, earned, years(terms.first)), data.exposure_earned
        if already is None:
            already = rows.look_earned(size / np.where(live, whole, 1))
        exposure = np.where(
            seen > 0, size if already else size * earned, np.abs(size) * np.sign(seen)
        )
        assumed = rows.assumed(size, live, True) if already else ()
    text = f"The end date is {'' if terms.inclusive else 'not '}counted as a day of cover."
    text += f" Cover after {observed} is left out." if observed else ""
    first, calendar = time_of(terms.first), replace(cover.calendar, end_inclusive=terms.inclusive)
    cover = replace(
        cover,
        calendar=calendar,
        exposure=exposure,
        earned=earned,
        first=first,
        after=time_of(terms.after),
        term=(first, time_of(terms.expiry)),
        unobserved=first > time_of(observed) if observed else cover.unobserved,
        notes=(Note("dates", text),),
        assumptions=(*cover.assumptions, *assumed),
    )
    if cover.period is not None:
        return cover
    if bool(columns.claim_date) if data.split_years is None else data.split_years:
        return _split(cover, terms, scope & (seen > 0) & (np.abs(exposure) > 0))
    text += f" A row's period is the {calendar.unit} in which its cover starts."
    return replace(cover, period=calendar.period_at(first), notes=(Note("dates", text),))


def _split(cover: Cover, terms: _DaysOfCover, wanted: np.ndarray) -> Cover:
    """A piece for each period that a wanted row's cover touches."""
    assert cover.term is not None
    calendar = cover.calendar
    period = calendar.period_at(cover.term[0])
    spanned = calendar.period_at(time_of(terms.after - _DAY)) - period + 1
    pieces = np.where(wanted, spanned, 1).astype(np.int64)
    source = np.repeat(cover.source, pieces)
    period = period[source] + np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]
    cut, first, after = pieces[source] > 1, terms.first[source], terms.after[source]
    first[cut] = np.maximum(first[cut], calendar.first_days(period[cut]))
    after[cut] = np.minimum(after[cut], calendar.first_days(period[cut] + 1))
    seen = (years(terms.after) - years(terms.first))[source]
    share = np.divide(years(after) - years(first), seen, out=np.ones(len(cut)), where=cut)
    rows = int((pieces > 1).sum())
    unit = calendar.unit if calendar.origin else f"calendar {calendar.unit}"
    return replace(
        cover,
        source=source,
        exposure=cover.exposure[source] * share,
        period=period,
        unobserved=cover.unobserved[source],
        share=share,
        earned=np.asarray(cover.earned)[source] * share,
        first=time_of(first),
        after=time_of(after),
        term=(cover.term[0][source], cover.term[1][source]),
        notes=(Note("dates", f"{cover.notes[0].text} {rows:,} rows were split by {unit}.", rows),),
    )
