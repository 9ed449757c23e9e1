"""Time: periods as whole numbers in time order, and the calendar that gives them dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from workbench.files.date_text import parse_dates
from workbench.files.levels import match, written
from workbench.files.numeric_text import BLANKS
from workbench.files.origin import column_error, like, mark_origin, origin

_YEAR = re.compile(r"(?<!\d)(1[89]\d\d|2[01]\d\d)(?:[01]\d(?:[0-3]\d)?)?(?!\d)")
_NUMBERED = re.compile(r"[^\W\d]*\s*(-?\d{1,4})")  # 3, Y3, year 3
_FIRST_YEAR = 1000  # a lower number counts periods, and is no year
_SHORT_DATE = r"\d\d?[-/. ]?(?:\d\d?|[^\W\d]{3,})[-/. ]?\d\d\b"


@dataclass(frozen=True)
class Calendar:
    """How a row is placed in time, and what a period's number means."""

    period: str | None = None  # the period's column
    start: str | None = None  # the column of the first day of cover
    order: tuple[str, ...] = ()
    last: int | None = None  # the portfolio's last period; a quote is for the next unless it says
    end_inclusive: bool = True  # whether the end date is a day of cover

    def label(self, period: int) -> str:
        """A period as the study's files write it."""
        return self.order[period - 1] if self.order else str(period)

    def name(self, period: int) -> str:
        """A period inside a sentence: a year as it is, and any other as "period 3"."""
        return self.label(period) if period > _FIRST_YEAR else f"period {self.label(period)}"

    @property
    def length(self) -> float:
        """Of one period, in years."""
        return 1.0

    @property
    def observed_until(self) -> date | None:
        """The last day of exposure, claims and triangles alike, if it is known."""
        return None

    def starts(self, periods: np.ndarray) -> np.ndarray:
        """When each period starts, in years: 2021.25 for the second quarter of 2021."""
        return np.asarray(periods, dtype=float)

    def middles(self, periods: np.ndarray) -> np.ndarray:
        return self.starts(periods) + self.length / 2

    def years_of(self, periods: np.ndarray) -> np.ndarray:
        """The calendar year in which each period starts."""
        return np.floor(self.starts(periods) + 1e-9).astype(np.int64)

    def first_days(self, periods: np.ndarray) -> np.ndarray:
        return (periods - 1970).astype("datetime64[Y]").astype("datetime64[s]")

    def periods_of(self, days: pd.DatetimeIndex) -> np.ndarray:
        """The period in which each day falls; NaN for a blank."""
        return days.year.to_numpy(dtype=float)


def years(days: np.ndarray) -> np.ndarray:
    """Time in years since 1970, in which every calendar year is 1 long."""
    year = days.astype("datetime64[Y]")
    opening, closing = year.astype("datetime64[D]"), (year + 1).astype("datetime64[D]")
    return year.astype(np.int64) + (days - opening) / (closing - opening)


def _period(label: str) -> float:
    found = _YEAR.search(label) or _NUMBERED.fullmatch(label)
    return float(found[1]) if found else np.nan


def parse_periods(column: pd.Series, order: Sequence[str] = ()) -> tuple[pd.Series, np.ndarray]:
    """Each row's period, NaN where blank or unreadable, and which rows were unreadable.

    2019, "FY2019", "2019/20", "2019Q3", 201907 and any date in 2019 are all 2019. With an
    `order` of labels, the periods are numbered from 1.
    """
    if pd.api.types.is_datetime64_any_dtype(column.dtype) and not order:
        return like(column, column.dt.year.to_numpy(dtype=float)), np.zeros(len(column), bool)
    codes, labels = written(column)
    blank = labels.str.lower().isin(BLANKS).to_numpy()
    if order:
        places = match(labels, order)
        values = np.where(places < 0, np.nan, places + 1.0)
    else:
        values = np.array([_period(label) for label in labels], dtype=float)
        dated = np.isnan(values) & labels.str.match(_SHORT_DATE).to_numpy()
        if origin(column).get("excel"):
            dated |= labels.str.fullmatch(r"\d{5}").to_numpy()
        if dated.any():  # the year ends the date, whichever of day and month leads
            texts = labels[dated].rename(column.name)
            mark_origin(texts, **(origin(column) | {"date_order_seen": "dmy"}))
            values[dated] = parse_dates(texts)[0].dt.year.to_numpy(dtype=float)
    return like(column, values[codes]), (np.isnan(values) & ~blank)[codes]


def periods(column: pd.Series, order: Sequence[str] = ()) -> pd.Series:
    """Each row's period as a float, with NaN for a blank."""
    values, wrong = parse_periods(column, order)
    if wrong.any():
        remedy = "Give years or dates, or list every period in time order under `data.periods`."
        raise column_error(column, wrong, "is not a period", remedy)
    return values
