"""Dates and periods, as `Calendar` reads them for a quote, by arithmetic alone.

SQL reads the forms that have one meaning, such as 2021-04-30 and 2021Q3, and refuses the others.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from workbench.data.calendar import Calendar
from workbench.data.period_labels import DAY, FIRST_YEAR, read_labels
from workbench.files.levels import text_series
from workbench.files.numeric_text import BLANKS
from workbench.tariff.sql.sheet import SqlSheet
from workbench.tariff.sql.spelling import known_label
from workbench.tariff.sql.syntax import (
    DIGITS,
    FALSE,
    NO_NUMBER,
    TRUE,
    all_of,
    any_of,
    case,
    in_any_row,
    is_digits,
    not_,
    one_if,
    only,
    remainder,
)

_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_D = "[0-9]"
_YEAR = _D * 4
_ROUNDING = "1e-6"  # of a month, as in the calendar
_YEAR_PREFIXES = ("fy", "ay", "uy", "py", "cy")


@dataclass(frozen=True)
class SqlDate:
    """All three are null for a blank."""

    year: str
    month: str
    day: str

    @property
    def month_index(self) -> str:
        return f"({self.year} * 12 + {self.month} - 1)"

    def unless(self, condition: str, other: SqlDate) -> SqlDate:
        pairs = zip(vars(other).values(), vars(self).values(), strict=True)
        return SqlDate(*(case((condition, new), otherwise=old) for new, old in pairs))

    def _leap_day(self) -> str:
        by_4, by_100, by_400 = (f"{remainder(self.year, n)} = 0" for n in (4, 100, 400))
        return one_if(f"{by_4} AND (NOT {by_100} OR {by_400})")

    def _by_month(self, values: Iterable[int]) -> str:
        whens = " ".join(f"WHEN {month} THEN {value}" for month, value in enumerate(values, 1))
        return f"CASE {self.month} {whens} END"

    def month_length(self) -> str:
        leap = case((f"{self.month} = 2", self._leap_day()), otherwise="0")
        return f"({self._by_month(_MONTH_LENGTHS)} + {leap})"

    def years(self, days_later: int = 0) -> str:
        """As `calendar.years`, of this day or the next."""
        leap = case((f"{self.month} > 2", self._leap_day()), otherwise="0")
        past = f"{self._by_month(accumulate(_MONTH_LENGTHS[:-1], initial=0))} + {leap} + {self.day}"
        return f"({self.year} - 1970 + ({past} - {1 - days_later}) / (365 + {self._leap_day()}))"

    def time(self, days_later: int = 0) -> str:
        """As `calendar.time_of`."""
        return (
            f"(({self.month_index} + ({self.day} - {1 - days_later}) / {self.month_length()}) / 12)"
        )


@dataclass(frozen=True)
class _Label:
    """As `PeriodLabels`, for the column of periods."""

    text: str
    month: str
    months: str
    number: str
    date: SqlDate


class SqlTimes:
    def __init__(self, sheet: SqlSheet) -> None:
        self.sheet, self.query, self.calendar = sheet, sheet.query, sheet.calendar
        self.like = sheet.dialect.like
        self.has_period = sheet.raw(self.calendar.period).present
        self.has_start = sheet.raw(self.calendar.start).present

    def _figure(self, text: str, start: int, length: int) -> str:
        return self.sheet.dialect.read_number(f"substr({text}, {start}, {length})")

    def _date(self, name: str, text: str) -> SqlDate:
        """From 2021-04-30, with or without a time of day, or from 20210430."""
        like, query = self.like, self.query
        timed = all_of(
            like(text, f"??????????[Tt ]{_D}{_D}:{_D}{_D}*"),
            only(f"substr({text}, 17)", f"{DIGITS}:.+-Zz"),
        )
        dashed = all_of(
            like(text, f"{_YEAR}-{_D}{_D}-{_D}{_D}*"), any_of(f"length({text}) = 10", timed)
        )
        packed = any_of(like(text, f"[12]{_D * 7}"), like(text, f"9999{_YEAR}"))
        digits = case((dashed, f"replace(substr({text}, 1, 10), '-', '')"), (packed, text))
        digits = query.let(f"{name} date", digits)
        places = {"year": (1, 4), "month": (5, 2), "day": (7, 2)}
        read = SqlDate(
            *(query.let(f"{name} {part}", self._figure(digits, *at)) for part, at in places.items())
        )
        real = f"{read.year} >= 1000 AND {read.day} BETWEEN 1 AND {read.month_length()}"
        real = query.let(f"{name} is a date", real)
        return SqlDate(*(query.let(f"{name} {n}", case((real, v))) for n, v in vars(read).items()))

    def _blank(self, text: str) -> str:
        return self.sheet.dialect.among(self.sheet.dialect.lower(text), BLANKS)

    def dates(self, name: str, *, or_years: bool = False) -> SqlDate:
        """As `Sheet.dates`. With `or_years`, a year stands for its first day."""
        text = self.sheet.trimmed(self.sheet.need(name))
        if or_years:
            label = self.sheet.labels(name)
            year = any_of(self.like(label, f"1[5-9]{_D}{_D}"), self.like(label, f"2[01]{_D}{_D}"))
            text = self.query.let(name, case((year, f"{label} || '-01-01'"), otherwise=text))
        date = self._date(name, text)
        wrong = all_of(f"{date.year} IS NULL", not_(self._blank(text)))
        self.sheet.fail(name, wrong, "is not a date such as 2021-04-30")
        return date

    @cached_property
    def _label(self) -> _Label:
        name, like, query = str(self.calendar.period), self.like, self.query
        written = self.sheet.written(self.sheet.raw(name))
        lower = query.let(f"{name} lower", self.sheet.dialect.lower(written))
        date = self._date(name, lower)
        prefixed = self.sheet.dialect.among(f"substr({lower}, 1, 2)", _YEAR_PREFIXES)
        text = query.let(name, case((prefixed, f"ltrim(substr({lower}, 3))"), otherwise=lower))
        # Q3 2021 is read as 2021 Q3.
        turned = f"substr({text}, 4) || substr({text}, 1, 2)"
        text = query.let(name, case((like(text, f"[qh]{_D}[-/ ]{_YEAR}"), turned), otherwise=text))
        year = case((like(text, f"{_YEAR}*"), self._figure(text, 1, 4)))
        year = query.let(f"{name} year", year)
        year = query.let(f"{name} year", case((f"{year} BETWEEN 1800 AND 2199", year)))
        rest = query.let(f"{name} rest", f"substr({text}, 5)")
        part = query.let(f"{name} part", f"ltrim({rest}, '-/ qhm')")
        is_short = all_of(is_digits(part), f"length({part}) <= 2")
        part = query.let(f"{name} part", case((is_short, self._figure(part, 1, 2))))

        def lettered(letter: str, digits: str) -> str:
            return any_of(like(rest, f"{letter}{digits}"), like(rest, f"[-/ ]{letter}{digits}"))

        # 2011-12 is a month, unless every such label of the column is of two years in a row.
        paired = any_of(like(rest, _D * 2), like(rest, f"[-/]{_D}{_D}"))
        follows = all_of(paired, f"{part} = {remainder(f'({year} + 1)', 100)}")
        monthly = query.let(f"{name} monthly", in_any_row(all_of(paired, not_(follows))))
        two_years = any_of(f"{part} NOT BETWEEN 1 AND 12", like(rest, "/*"))
        months = case(
            (f"{date.year} IS NOT NULL", str(DAY)),
            (f"{year} IS NULL", "NULL"),
            (any_of(f"{rest} = ''", all_of(follows, not_(monthly), two_years)), "12"),
            (lettered("h", "[12]"), "6"),
            (lettered("q", "[1-4]"), "3"),
            (f"{part} NOT BETWEEN 1 AND 12", "NULL"),
            (any_of(lettered("m", _D * 2), all_of(paired, monthly)), "1"),
        )
        months = query.number(f"{name} months", months)
        month = case(
            (f"{months} = {DAY}", date.month_index),
            (f"{months} = 12", f"{year} * 12"),
            otherwise=f"{year} * 12 + ({part} - 1) * {months}",
        )
        count = query.let(f"{name} count", f"ltrim(ltrim({lower}, 'abcdefghijklmnopqrstuvwxyz'))")
        # A word before a number of two digits or more may make it a year or a month, as in Jan 21.
        sure = any_of(f"{count} = {lower}", f"length({count}) = 1", f"{months} = 12")
        sure = any_of(sure, like(lower, f"y{_D}{_D}"), like(lower, f"year {_D}{_D}"))
        is_number = all_of(is_digits(count), f"length({count}) <= 4", sure)
        number = query.let(f"{name} number", case((is_number, self._figure(count, 1, 4))))
        return _Label(written, query.let(f"{name} month", month), months, number, date)

    def _label_start(self) -> str:
        """As `Calendar.label_starts`."""
        shift, label = 0 if self.calendar.counted else self.calendar.origin, self._label
        return f"(({label.month} + {one_if(f'{label.months} > 1')} * ({shift})) / 12)"

    @cached_property
    def _named(self) -> str:
        """As `Calendar.numbers_of`."""
        calendar, label, name = self.calendar, self._label, str(self.calendar.period)
        by_date = period_at(calendar, self._label_start())
        by_date = case((f"{label.months} <= {calendar.months}", by_date))
        if not calendar.dated and (calendar.months < 12 or calendar.order):
            by_date = NO_NUMBER
        if calendar.order:
            found = known_label(self.sheet, name, label.text, calendar.order)
            text = self.sheet.dialect.text
            places = [(f"{found} = {text(x)}", str(n)) for n, x in enumerate(calendar.order, 1)]
            period = case(*places, otherwise=by_date)
        elif calendar.counted:
            named_year = f"{label.number} > {FIRST_YEAR}" if calendar.dated else FALSE
            period = case(
                (any_of(f"{label.number} IS NULL", named_year), by_date), otherwise=label.number
            )
        else:
            period = f"coalesce({by_date}, {label.number})" if calendar.months == 12 else by_date
        return self.query.number(f"{name} named", period)

    def periods(self) -> str:
        """As `Sheet.periods`."""
        calendar, branches = self.calendar, []
        if calendar.period:
            wrong = all_of(f"{self._named} IS NULL", not_(self._blank(self._label.text)))
            shown = self.sheet.raw(calendar.period).text
            fault = f"' is not a period such as {calendar.example}"
            self.sheet.refuse(wrong, self.sheet.quoting(f"{calendar.period} '", shown, fault))
            branches.append((self.has_period, self._named))
        if calendar.start and (calendar.dated or calendar.months == 12):
            with self.sheet.only_if(all_of(not_(self.has_period), self.has_start)):
                month = self.dates(calendar.start).month_index
            branches.append((TRUE, period_at(calendar, f"({month} / 12)")))
        named = case(*branches, otherwise=NO_NUMBER)
        return self.query.number("period", f"coalesce({named}, {(calendar.last or 0) + 1})")

    def _timed_label(self) -> _Label:
        """The period's label, for a step that takes more from it than the period's number."""
        calendar, label = self.calendar, self._label
        if calendar.order and not np.isnan(read_labels(text_series(calendar.order)).month).all():
            unread = all_of(f"{label.month} IS NULL", not_(self._blank(label.text)))
            fault = "is not written as 2021, 2021Q3, 2021-03 or a date, so SQL cannot date it"
            self.sheet.fail(str(calendar.period), unread, fault)
        return label

    def starts(self) -> str:
        """As `Sheet.starts`."""
        calendar, branches = self.calendar, []
        if calendar.start:
            with self.sheet.only_if(self.has_start):
                branches.append((self.has_start, self.dates(calendar.start).time()))
        if calendar.period:
            with self.sheet.only_if(not_(self.has_start)):
                self._timed_label()
            branches.append((TRUE, self._label_start()))
        own = case(*branches, otherwise=NO_NUMBER)
        return self.query.let("start", f"coalesce({own}, {period_start(calendar, self.periods())})")

    def opening(self) -> SqlDate:
        """The date that the period's column gives, or else the period's first day."""
        month = f"({self.calendar.origin} + {self.periods()} * {self.calendar.months})"
        first = SqlDate(f"floor({month} / 12)", f"({remainder(month, 12)} + 1)", "1")
        if not self.calendar.period:
            return first
        date = self._timed_label().date
        return first.unless(f"{date.year} IS NOT NULL", date)


def period_at(calendar: Calendar, time: str) -> str:
    return f"floor(({time} * 12 - ({calendar.origin}) + {_ROUNDING}) / {calendar.months})"


def period_start(calendar: Calendar, period: str) -> str:
    return f"(({calendar.origin} + {period} * {calendar.months}) / 12)"
