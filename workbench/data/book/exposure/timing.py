"""Which calendar a study has, and the stretch of time that a row's period stands for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.calendar import Calendar, time_of
from workbench.data.period_labels import DAY, MONTHS_IN, PeriodLabels, read_labels
from workbench.data.settings import DataSettings
from workbench.files.levels import text_series

_ONE_DAY = np.timedelta64(1, "D")
_JULY = 6  # where a year written 2019/20 is taken to start: never over half a year wrong
_FULL = (0.9, 1.05)  # the largest exposures, over the length of a row that is in force throughout


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Each row's period, and its own stretch of time where that is not the whole period."""

    calendar: Calendar
    period: np.ndarray  # floats, NaN where missing
    first: np.ndarray | None = None
    after: np.ndarray | None = None
    closing: bool = False  # the labels are dates that were taken to close a year, and may open it
    assumptions: tuple[Assumption, ...] = ()


def dated_calendar(settings: DataSettings, months: int | None = None) -> Calendar:
    """The calendar of a study whose rows have real dates or months."""
    data, columns = settings.data, settings.columns
    months = MONTHS_IN[data.period_length] if data.period_length else months or 12
    origin = (data.periods_start.month - 1) % months if data.periods_start else 0
    return Calendar(period=columns.period, start=columns.start, months=months, origin=origin)


def read_timing(
    column: pd.Series,
    scope: np.ndarray,
    size: np.ndarray,
    policy: np.ndarray | None,
    settings: DataSettings,
) -> Timing:
    """Place rows by their period's column. `size` is their exposure, and `policy` their ids."""
    labels = read_labels(column)
    present = labels.among(scope)
    listed, length = _listed(settings)
    if listed or not (present & ~np.isnan(labels.month)).any():
        calendar, assumed = _counted_calendar(labels, present, listed, length, size, settings)
    else:
        calendar, assumed = _named_calendar(labels, present, length, settings)
    numbers = calendar.numbers_of(labels)
    if not calendar.counted:
        numbers[np.isnan(labels.month)] = np.nan  # a 3 among years
    calendar.refuse(column, (np.isnan(numbers) & ~labels.blank)[labels.codes] & scope)
    timing = Timing(calendar=calendar, period=numbers[labels.codes], assumptions=assumed)
    if calendar.counted or settings.columns.start or (labels.months[present] == 12).all():
        return timing
    return _with_own_times(timing, labels, scope, size, policy, settings)


def _listed(settings: DataSettings) -> tuple[tuple[str, ...], int | None]:
    """The labels that are to be counted from 1, and the length that the study's list shows.

    Labels that name their dates need no counting. But consecutive years are counted all the same
    while nothing asks for dates, since the study's other keys may refer to them by number.
    """
    data, columns = settings.data, settings.columns
    if not data.periods:
        return (), None
    labels = read_labels(text_series(data.periods))
    month, months = labels.month[labels.codes], labels.months[labels.codes]
    length = _step(month) if (months == DAY).all() else _shared(months)
    if not (np.diff(month, prepend=-np.inf) > 0).all():  # some name no year, or run backwards
        return data.periods, length
    asked = data.period_length or data.periods_start or data.observed_until or columns.claim_date
    return data.periods if (np.diff(month) == 12).all() and not asked else (), length


def _shared(months: np.ndarray) -> int | None:
    """The length that every label names, if there is one."""
    return int(months[0]) if len(months) and (months == months[0]).all() else None


def _step(month: np.ndarray) -> int:
    """The longest period that fits between every two of these months."""
    gaps = (month - month[0]).astype(np.int64)
    return next(each for each in MONTHS_IN.values() if not (gaps % each).any())


def _top(size: np.ndarray) -> float:
    """The exposure of a row that is in force throughout, if exposures are in years."""
    sizes = size[size > 0]
    return float(np.quantile(sizes, 0.99)) if len(sizes) else np.nan


def _counted_calendar(
    labels: PeriodLabels,
    present: np.ndarray,
    listed: tuple[str, ...],
    length: int | None,
    size: np.ndarray,
    settings: DataSettings,
) -> tuple[Calendar, tuple[Assumption, ...]]:
    """Periods 1, 2, 3: their length is stated, or named as in Q1, or seen from the exposures."""
    data, columns = settings.data, settings.columns
    months = MONTHS_IN.get(data.period_length or "") or length or _shared(labels.months[present])
    assumed: tuple[Assumption, ...] = ()
    if months is None:
        top = _top(size)
        fits = [each for each in MONTHS_IN.values() if _FULL[0] <= top * 12 / each <= _FULL[1]]
        months = fits[0] if fits and isinstance(columns.exposure, str) else 12
        if present.sum() > 1 and (months < 12 or not _says_year(str(columns.period))):
            assumed = (_length_assumed(str(columns.period), months, top if months < 12 else None),)
    origin = 0
    if data.periods_start:
        first = 1 if listed else int(np.nanmin(labels.number, initial=9999))
        origin = round(time_of(data.periods_start) * 12) - first * months
    calendar = replace(dated_calendar(settings, months), order=listed, origin=origin, last=1)
    return calendar, assumed


def _says_year(name: str) -> bool:
    words = ("year", "yr", "jaar", "jahr", "ann", "año", "ano", "exercice")
    return any(word in name.lower() for word in words) or name.lower() in ("ay", "uy", "py", "fy")


def _length_assumed(name: str, months: int, top: float | None) -> Assumption:
    unit = Calendar(months=months).unit
    seen = "" if top is None else f", and a full row's exposure is {top:.3g}"
    return Assumption(
        kind="period_length",
        assumed=f"Each period of '{name}' is one {unit} long.",
        evidence=f"The periods name no dates{seen}. Yearly rates and expenses follow their length.",
        otherwise="they are months, quarters or halves" if months == 12 else "they are years",
        effect=None,
        keys=("data.period_length",),
    )


def _named_calendar(
    labels: PeriodLabels, present: np.ndarray, length: int | None, settings: DataSettings
) -> tuple[Calendar, tuple[Assumption, ...]]:
    """Periods that name their year. They are grouped into years unless the study says otherwise."""
    data, columns = settings.data, settings.columns
    calendar = dated_calendar(settings, length)
    if not (labels.months[present] > 1).any():
        return calendar, ()
    if data.periods_start:
        origin = round(time_of(data.periods_start) * 12) - int(np.nanmin(labels.month))
        return replace(calendar, origin=origin), ()
    if not labels.two_years:
        return calendar, ()
    assumed = Assumption(
        kind="financial_year",
        assumed=f"The years of '{columns.period}' start on 1 July.",
        evidence=f"They are written as '{labels.texts[present].iloc[0]}', which names no month. "
        "Claims, indexes and the observation date are placed in them by date.",
        otherwise="they start in another month",
        effect=None,
        keys=("data.periods_start",),
    )
    return replace(calendar, origin=_JULY), () if columns.start else (assumed,)


def _usual_gap(labels: PeriodLabels, rows: np.ndarray, policy: np.ndarray | None) -> int | None:
    """The months from one row of a policy to its next, if policies recur at a steady pace."""
    if policy is None:
        return None
    # Two dates are whole months apart if they have the same day of the month, or are both late.
    day = np.nan_to_num(np.minimum(pd.DatetimeIndex(labels.day).day, 28))
    month, policy = (labels.month + day / 32)[labels.codes[rows]], policy[rows]
    order = np.lexsort((month, policy))
    gaps = np.diff(month[order])[np.diff(policy[order]) == 0]
    gaps = gaps[gaps > 0]
    steady = [each for each in MONTHS_IN.values() if (gaps == each).sum() > len(gaps) / 2]
    return steady[0] if steady and len(gaps) >= len(month) / 10 else None


def _with_own_times(
    timing: Timing,
    labels: PeriodLabels,
    scope: np.ndarray,
    size: np.ndarray,
    policy: np.ndarray | None,
    settings: DataSettings,
) -> Timing:
    """A label covers what it names, or a year from then if each policy comes back yearly."""
    codes, calendar = labels.codes, timing.calendar
    placed, present = scope & ~np.isnan(timing.period), labels.among(scope)
    gap = _usual_gap(labels, placed, policy)
    first, months = calendar.label_starts(labels), labels.months.copy()
    if gap == 12 or (_step(labels.month[present]) == 12 and len(set(labels.month[present])) > 1):
        closing = ((labels.month + labels.months)[present] % 12 == 0).all()  # as 202112 does
        first, months = first + (months - 12) / 12 if closing else first, np.full(len(first), 12.0)
    elif gap is None and not (settings.data.period_length or settings.data.periods):
        assumed = _short_rows_assumed(_shared(months[present]), size[placed], settings)
        timing = replace(timing, assumptions=(*timing.assumptions, *assumed))
    if (dates := present & (labels.months == DAY)).any():
        is_date, days = labels.months == DAY, labels.day[dates]
        closes = bool(pd.DatetimeIndex(days + _ONE_DAY).is_month_start.all())
        length, assumed = _length_of_dated_rows(labels, dates, closes, gap, size[placed], settings)
        months[is_date] = length
        own = (time_of(labels.day + _ONE_DAY) * 12 - length) / 12 if closes else time_of(labels.day)
        first = np.where(is_date, own, first)
        doubtful = closes and length == 12 and bool((pd.DatetimeIndex(days).month != 12).any())
        timing = replace(timing, closing=doubtful, assumptions=(*timing.assumptions, *assumed))
    first, after = _on_months(first), _on_months(first + months / 12)
    return replace(timing, first=first[codes], after=after[codes])


def _short_rows_assumed(
    months: int | None, size: np.ndarray, settings: DataSettings
) -> tuple[Assumption, ...]:
    """A month beside exposures of up to a year may be that in which a yearly policy starts."""
    if not months or not _FULL[0] <= _top(size) <= _FULL[1] or (size == 1).all():
        return ()
    unit = Calendar(months=months).unit
    assumed = Assumption(
        kind="row_length",
        assumed=f"Each row's cover lies within its {unit} of '{settings.columns.period}'.",
        evidence=f"Exposures reach 1, as a year's would, and no policy comes back each {unit}. "
        "The losses' dates, and so the trend, follow from this.",
        otherwise=f"that is the {unit} in which a year of cover starts",
        effect=None,
        keys=("data.period_length", "columns.start"),
    )
    return (assumed,)


def _on_months(times: np.ndarray) -> np.ndarray:
    """With no rounding error where a month starts, so that its first day falls inside it."""
    return np.round(times * 12, 6) / 12


def _length_of_dated_rows(
    labels: PeriodLabels,
    dates: np.ndarray,
    closes: bool,
    gap: int | None,
    size: np.ndarray,
    settings: DataSettings,
) -> tuple[int, tuple[Assumption, ...]]:
    """The months of cover in a row whose period is a date, which may be a policy's first day."""
    data, step = settings.data, _step(labels.month[dates])
    if gap:
        return gap, ()
    if not closes and pd.DatetimeIndex(labels.day[dates]).day.nunique() > 1:
        return 12, ()
    if step == 12 and dates.sum() > 1:
        return 12, ()
    if dates.sum() == 1:
        return MONTHS_IN[data.period_length or "year"], ()
    if closes or data.periods or _top(size) * 12 / step <= _FULL[1]:
        return step, ()
    if data.period_length:
        return (12 if data.period_length == "year" else step), ()
    unit = Calendar(months=step).unit
    assumed = Assumption(
        kind="row_length",
        assumed=f"Each row covers a year from its date in '{settings.columns.period}'.",
        evidence=f"The dates are one {unit} apart, but no policy comes back each {unit}, and "
        f"exposures reach {_top(size):.3g}. The losses' dates, and so the trend, follow from this.",
        otherwise=f"each row covers one {unit}",
        effect=None,
        keys=("data.period_length",),
    )
    return 12, (assumed,)
