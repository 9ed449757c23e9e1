"""Origins and dates of evaluation, however they are written, as times in months."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar, time_of
from workbench.data.period_labels import read_labels
from workbench.errors import InputError
from workbench.files.origin import column_error
from workbench.losses.triangles.triangles import GRAINS


@dataclass(frozen=True)
class Spans:
    """The stretch of time that each label names; NaN for a label that names none."""

    opens: np.ndarray
    closes: np.ndarray

    @property
    def are_days(self) -> bool:
        return bool(np.nanmax(self.closes - self.opens) < 0.5)

    @property
    def shortest(self) -> int:
        """The length of the shortest label, or 1 for a day."""
        return max(1, round(float(np.nanmin(self.closes - self.opens))))


def end_of(day: date) -> float:
    """The time at which a day ends."""
    return float(_months(np.array([day], dtype="datetime64[D]") + 1)[0])


def _months(days: np.ndarray) -> np.ndarray:
    return (12 * time_of(days)).round(6)


def refuse_blanks(column: pd.Series, file: str) -> np.ndarray:
    """The values of a parsed column that must be complete."""
    if column.isna().any():
        raise InputError(
            f"{file}, column '{column.name}': line {column.index[column.isna()][0]} is blank. "
            "Fill it in, or remove the line."
        )
    return column.to_numpy()


def spans_of(column: pd.Series, calendar: Calendar) -> Spans:
    """Years, halves, quarters, months and days: 2023, 2023H2, Q4 2023, 202312, Dec-23, 20231231.

    Years are the portfolio's, which may be financial ones, and 1, 2, 3 are its numbered periods.
    """
    labels = read_labels(column)
    opens, length = (12 * calendar.label_starts(labels)).round(), labels.months
    if labels.two_years and calendar.last is None:  # with no portfolio to say otherwise, from July
        opens += 6
    if (numbered := np.isnan(opens) & ~np.isnan(labels.number)).any():
        own = calendar if calendar.counted else Calendar()
        opens = np.where(numbered, (12 * own.starts(labels.number)).round(), opens)
        length = np.where(numbered, own.months, length)
    closes, days = opens + length, ~np.isnat(labels.day)
    opens[days], closes[days] = _months(labels.day[days]), _months(labels.day[days] + 1)
    return Spans(opens[labels.codes], closes[labels.codes])


def required_spans(column: pd.Series, file: str, calendar: Calendar) -> Spans:
    """The spans of a column in which every line needs one."""
    refuse_blanks(column.mask(column.astype("str").str.strip() == ""), file)
    spans = spans_of(column, calendar)
    if (wrong := np.isnan(spans.opens)).any():
        remedy = "Write it as 2021, 2021Q2, 2021-04 or 2021-04-30."
        raise column_error(column, wrong, "is not a year, quarter, month or date", remedy)
    return spans


def coarsest_grain(months: np.ndarray) -> int:
    """The longest usual step of which every gap between these whole months is a multiple."""
    distinct = np.unique(months)
    return next(grain for grain in GRAINS if not ((distinct - distinct[0]) % grain).any())


def origins_of(spans: Spans) -> tuple[np.ndarray, int]:
    """When each line's origin opens, and the origins' length."""
    if spans.shortest > 1:
        return spans.opens.astype(int), spans.shortest
    month = np.floor(spans.opens + 1e-9).astype(int)
    grain = coarsest_grain(month)
    if (spans.closes % 1 == 0).all() and (spans.are_days or ((month + 1) % 3 == 0).all()):
        return month + 1 - grain, grain  # named by its last day or month
    if (spans.opens % 1 == 0).all():
        return month, grain
    return month - month % grain, grain


def evaluations_of(spans: Spans, starts: np.ndarray) -> np.ndarray:
    """When each cell was evaluated, to the nearest month's end."""
    if not (spans.are_days and (spans.opens % 1 == 0).all()):
        return np.maximum(np.round(spans.closes), np.where(spans.opens >= starts, starts + 1, 0))
    # The first of a month names the stretch that it opens, or else the one that has just closed.
    if ((spans.opens + 1) % 3 == 0).all():
        return spans.opens + 1
    return spans.opens + (coarsest_grain(spans.opens) if (spans.opens == starts).any() else 0)
