"""Time: periods as whole numbers in time order, and the calendar that gives them dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, overload

import numpy as np
import pandas as pd

from workbench.data.period_labels import (
    FIRST_YEAR,
    MONTHS_IN,
    PeriodLabels,
    month_index,
    read_labels,
)
from workbench.files.levels import match_labels, text_series
from workbench.files.origin import column_error, like

LONGEST_TERM = 60  # years; an end date beyond it is a placeholder such as 31 December 9999
_ROUNDING = 1e-6  # of a month


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """How a row is placed in time, and what a period's number means.

    Period p starts `origin + p × months` months after January of the year 0. So a calendar year
    is its own number, and 2021Q3 is 4 × 2021 + 2. Times are in years: 2021.5 is 1 July 2021.
    """

    period: str | None = None  # the period's column
    start: str | None = None  # the column of the first day of cover
    order: tuple[str, ...] = ()  # the labels of periods 1, 2, 3, where the study lists them
    last: int | None = None  # the portfolio's last period; a quote is for the next unless it says
    end_inclusive: bool = True  # whether the end date is a day of cover
    months: int = 12  # in one period
    origin: int = 0  # 6 for years that start in July
    # These describe the portfolio, and a tariff does not store them.
    observed_until: date | None = field(default=None, compare=False)  # as the study states it
    ends: float | None = field(default=None, compare=False)  # when the observed cover ends

    def __post_init__(self) -> None:
        if self.months not in MONTHS_IN.values() or not isinstance(self.origin, int):
            raise ValueError("a period is 12, 6, 3 or 1 months long, and starts with a month")

    @property
    def length(self) -> float:
        """Of one period, in years."""
        return self.months / 12

    @property
    def unit(self) -> str:
        """The length as a word: year, half, quarter or month."""
        return next(word for word, months in MONTHS_IN.items() if months == self.months)

    @property
    def counted(self) -> bool:
        """Whether the periods are 1, 2, 3, and not named for their years."""
        return bool(self.order) or (self.last is not None and self.last <= FIRST_YEAR)

    @property
    def dated(self) -> bool:
        """Whether times are real dates, and not merely years from some beginning."""
        return not self.counted or self.origin > FIRST_YEAR * 12

    def by(self, months: int) -> Calendar:
        """The same dated calendar, with periods of another length."""
        origin = self.origin if months > 1 and not self.counted else 0
        return replace(self, months=months, origin=origin, order=(), last=None)

    def label(self, period: int) -> str:
        """A period as a heading: 2021, 2020/21, 2021H1, 2021Q3, 2021-03, or as it is listed."""
        if 1 <= period <= len(self.order):
            return self.order[period - 1]
        if self.counted or period <= FIRST_YEAR:
            return str(period)
        if self.months == 12:
            year, month = divmod(self.origin + 12 * period, 12)
            return f"{year}/{(year + 1) % 100:02}" if month else str(period)
        year, part = divmod(period, 12 // self.months)
        if self.months == 1:
            return f"{year}-{part + 1:02}"
        return f"{year}{self.unit[0].upper()}{part + 1}"

    def level(self, period: int) -> str:
        """A period as the level of a rating factor."""
        return str(period) if self.months == 12 and not self.order else self.label(period)

    def name(self, period: int) -> str:
        """A period inside a sentence: a dated one as it is, and any other as "period 3"."""
        return self.label(period) if period > FIRST_YEAR else f"period {self.label(period)}"

    def starts(self, periods: np.ndarray) -> np.ndarray:
        """When each period starts, in years: 2021.25 for the second quarter of 2021."""
        return (self.origin + np.asarray(periods, dtype=float) * self.months) / 12

    def middles(self, periods: np.ndarray) -> np.ndarray:
        return self.starts(periods) + self.length / 2

    def years_of(self, periods: np.ndarray) -> np.ndarray:
        """The calendar year in which each period starts."""
        return np.floor(self.starts(periods) + 1e-9).astype(np.int64)

    def first_days(self, periods: np.ndarray) -> np.ndarray:
        month = self.origin + np.asarray(periods).astype(np.int64) * self.months
        return (month - 1970 * 12).astype("datetime64[M]").astype("datetime64[s]")

    def period_at(self, times: np.ndarray) -> np.ndarray:
        """The period in which each time falls; NaN for a blank."""
        return np.floor((np.asarray(times) * 12 - self.origin + _ROUNDING) / self.months)

    def periods_of(self, days: pd.DatetimeIndex) -> np.ndarray:
        """The period in which each day falls; NaN for a blank."""
        return self.period_at((days.year * 12 + days.month - 1).to_numpy(dtype=float) / 12)

    def label_starts(self, labels: PeriodLabels) -> np.ndarray:
        """When each label starts. Years, halves and quarters are those of the financial year."""
        shift = 0 if self.counted else self.origin
        return (labels.month + np.where(labels.months > 1, shift, 0)) / 12

    def numbers_of(self, labels: PeriodLabels) -> np.ndarray:
        """Each label's period; NaN if it names none, or is longer than one."""
        by_date = self.period_at(self.label_starts(labels))
        by_date[(labels.months > self.months) | (not self.dated and self.months < 12)] = np.nan
        if self.order:
            places = match_labels(labels.texts, text_series(self.order))
            return np.where(places >= 0, places + 1.0, by_date if self.dated else np.nan)
        if self.counted:
            named_year = self.dated & (labels.number > FIRST_YEAR)
            return np.where(np.isnan(labels.number) | named_year, by_date, labels.number)
        return np.where(np.isnan(by_date) & (self.months == 12), labels.number, by_date)

    def read(self, column: pd.Series) -> tuple[pd.Series, np.ndarray]:
        """Each row's period, NaN where blank or unreadable, and which rows were unreadable."""
        labels = read_labels(column)
        values = self.numbers_of(labels)
        return like(column, values[labels.codes]), (np.isnan(values) & ~labels.blank)[labels.codes]

    def refuse(self, column: pd.Series, wrong: np.ndarray) -> None:
        """Stop if any of these rows, which `read` could not place, is marked."""
        if not wrong.any():
            return
        if self.months == 12 or self.order:
            remedy = "Give years or dates, or list every period in time order under `data.periods`."
            raise column_error(column, wrong, "is not a period", remedy)
        remedy = f"Write it as {self.example}, or change `data.period_length`."
        raise column_error(column, wrong, f"does not name one {self.unit}", remedy)

    @property
    def example(self) -> str:
        """A label to show in a remedy."""
        return self.label(self.last or 2021 * 12 // self.months)

    def to_json(self) -> dict[str, Any]:
        """What a quote needs. A calendar of plain years has only the keys of format 1."""
        names = ["period", "start", "order", "last", "end_inclusive"]
        names += ["months", "origin"] if (self.months, self.origin) != (12, 0) else []
        return {name: getattr(self, name) for name in names}


def years(days: np.ndarray) -> np.ndarray:
    """Time in years since 1970, in which every calendar year is 1 long. It measures exposure."""
    year = days.astype("datetime64[Y]")
    opening, closing = year.astype("datetime64[D]"), (year + 1).astype("datetime64[D]")
    return year.astype(np.int64) + (days - opening) / (closing - opening)


@overload
def time_of(days: date) -> float: ...
@overload
def time_of(days: np.ndarray) -> np.ndarray: ...
def time_of(days: date | np.ndarray) -> float | np.ndarray:
    """When each day starts, in years of twelve equal months: 1 July 2021 is 2021.5."""
    day = np.asarray(days, dtype="datetime64[D]")
    month = day.astype("datetime64[M]")
    opening, closing = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]")
    times = (month_index(day) + (day - opening) / (closing - opening)) / 12
    return float(times) if isinstance(days, date) else times


def day_before(time: float) -> date:
    """The last day of something that ends at this time."""
    month, part = divmod(time * 12 + _ROUNDING, 1)
    opening = np.datetime64(int(month) - 1970 * 12, "M")
    first, after = opening.astype("datetime64[D]"), (opening + 1).astype("datetime64[D]")
    return (first + round(part * (after - first).astype(int)) - 1).item()


def periods(column: pd.Series, order: Sequence[str] = ()) -> pd.Series:
    """Each row's year as a float, with NaN for a blank.

    2019, "FY2019", "2019/20", "2019Q3", 201907 and any date in 2019 are all 2019. With an
    `order` of labels, the periods are numbered from 1.
    """
    values, wrong = Calendar(order=tuple(order)).read(column)
    Calendar().refuse(column, wrong)
    return values
