"""The steps that turn a file's columns into a model's. A study and a quote run the same ones."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar, time_of
from workbench.data.derived.codes import nace_levels, prefixes
from workbench.data.derived.formulas import parse_formula
from workbench.data.period_labels import read_labels
from workbench.errors import InputError, suggest
from workbench.files.date_text import parse_dates
from workbench.files.labels import MISSING
from workbench.files.levels import categorical, match_labels, text_series, written
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error, like

NO_DUMMY = "(other)"  # the level of a row in which no dummy is set
NOT_COVERED, IS_COVERED = "no", "yes"  # the levels of a column of cover
ON_WORDS, OFF_WORDS = ("1", "true", "yes", "y", "x"), ("0", "false", "no", "n", "")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(kw_only=True)
class Sheet:
    """Rows on their way through the steps. With `strict`, a row's problem is an error."""

    raw: pd.DataFrame
    calendar: Calendar
    widths: dict[str, int]
    strict: bool
    made: dict[str, pd.Series] = field(default_factory=dict)
    known_periods: np.ndarray | None = None
    known_starts: np.ndarray | None = None  # of the pieces, where dated cover is split by period
    problems: np.ndarray | None = None

    def has(self, name: str | None) -> bool:
        return name in self.made or name in self.raw.columns

    def get(self, name: str) -> pd.Series:
        if not self.has(name):
            raise InputError(f"The column '{name}' is needed. {suggest(name, self.raw.columns)}")
        return self.made[name] if name in self.made else self.raw[name]

    def put(self, name: str, values: Any) -> None:
        self.made[name] = pd.Series(values, index=self.raw.index, name=name, copy=False)

    def labels(self, name: str) -> tuple[np.ndarray, pd.Series]:
        """Each row's code and each code's label, with "" for a blank."""
        codes, labels = written(self.get(name), self.widths.get(name))
        return codes, labels.mask(labels == MISSING, "")

    def fail(self, column: pd.Series, wrong: np.ndarray, fault: str, remedy: str) -> None:
        if not wrong.any():
            return
        if self.strict:
            raise column_error(column, wrong, fault, remedy)
        if self.problems is None:
            self.problems = np.full(len(self.raw), "", dtype=object)
        new = wrong & (self.problems == "")
        self.problems[new] = f"{column.name} '" + column[new].astype("str") + f"' {fault}"

    def numbers(self, name: str) -> np.ndarray:
        values, wrong = parse_numbers(self.get(name))
        remedy = (
            "Correct it, or list it under `missing` where the study names the file. "
            "If the column holds categories, list it under `factors`."
        )
        self.fail(self.get(name), wrong, "is not a number like the others", remedy)
        return values.to_numpy()

    def dates(self, name: str) -> pd.DatetimeIndex:
        values, wrong = parse_dates(self.get(name))
        self.fail(self.get(name), wrong, "is not a date like the others", "Write it as 2021-04-30.")
        return pd.DatetimeIndex(values)

    def periods(self) -> np.ndarray:
        """Each row's period; where a quote names none, the one after the portfolio's last."""
        if self.known_periods is None:
            values, time = np.full(len(self.raw), np.nan), self.calendar
            if time.period in self.raw.columns:
                parsed, wrong = time.read(self.raw[time.period])
                fault = "is not a period" + ("" if time.months == 12 else f" like {time.example}")
                self.fail(self.raw[time.period], wrong, fault, "")
                values = parsed.to_numpy()
            elif time.start in self.raw.columns and (time.dated or time.months == 12):
                values = time.periods_of(self.dates(str(time.start)))
            self.known_periods = np.where(np.isnan(values), (time.last or 0) + 1, values)
        return self.known_periods.astype(np.int64)

    def starts(self) -> np.ndarray:
        """When each row starts: at its own date, month or quarter, or else with its period."""
        time, own = self.calendar, np.full(len(self.raw), np.nan)
        if self.known_starts is not None:
            own = self.known_starts
        elif time.start in self.raw.columns:
            own = time_of(self.dates(str(time.start)).to_numpy())
        elif time.period in self.raw.columns:
            labels = read_labels(self.raw[time.period])
            own = time.label_starts(labels)[labels.codes]
        return np.where(np.isnan(own), time.starts(self.periods()), own)


@dataclass(frozen=True)
class Levels:
    """A categorical column, in the spelling of the `known` levels wherever one matches."""

    column: str
    known: tuple[str, ...] = ()
    loosely: bool = True

    def run(self, sheet: Sheet) -> None:
        codes, labels = sheet.labels(self.column)
        known = text_series(self.known)
        found = match_labels(labels, known, loosely=self.loosely)
        labels[found >= 0] = known.array[found[found >= 0]]
        sheet.put(self.column, categorical(codes, labels))


@dataclass(frozen=True)
class Number:
    """A continuous column."""

    column: str

    def run(self, sheet: Sheet) -> None:
        sheet.put(self.column, sheet.numbers(self.column))


@dataclass(frozen=True)
class Period:
    """The period as a rating factor."""

    column: str

    def run(self, sheet: Sheet) -> None:
        calendar, order, periods = sheet.calendar, sheet.calendar.order, sheet.periods()
        if order:
            sheet.put(
                self.column, pd.Categorical.from_codes(periods.clip(1, len(order)) - 1, order)
            )
        elif calendar.months < 12 and not calendar.counted:
            codes, distinct = pd.factorize(periods, sort=True)
            levels = [calendar.level(period) for period in distinct]
            sheet.put(self.column, pd.Categorical.from_codes(codes, levels))
        else:
            sheet.put(self.column, periods)


@dataclass(frozen=True)
class PeriodStart:
    """A period shorter than a year as a number: the time at which it starts."""

    column: str

    def run(self, sheet: Sheet) -> None:
        sheet.put(self.column, sheet.calendar.starts(sheet.periods()))


@dataclass(frozen=True)
class Formula:
    """Arithmetic on other columns. It is missing where an input is, or where it has no value."""

    column: str
    formula: str

    def __post_init__(self) -> None:
        parse_formula(self.formula)

    @property
    def sources(self) -> tuple[str, ...]:
        return parse_formula(self.formula).columns

    def run(self, sheet: Sheet) -> None:
        sheet.put(self.column, parse_formula(self.formula).values(sheet.numbers)[0])


@dataclass(frozen=True)
class Covered:
    """Whether a row covers a peril: by its level, or else by yes or no, or an amount above 0."""

    column: str
    source: str
    covering: tuple[str, ...] = ()
    others: tuple[str, ...] = ()  # with `covering`, the levels that are known not to cover it
    blanks: bool = False  # whether a blank is allowed, as no cover

    def run(self, sheet: Sheet) -> None:
        codes, labels = sheet.labels(self.source)
        column, blank = sheet.get(self.source), (labels == "").to_numpy()
        if self.covering:
            place = match_labels(labels, text_series([*self.covering, *self.others]))
            on, off = (place >= 0) & (place < len(self.covering)), place >= len(self.covering)
        else:
            on, off = (labels.str.lower().isin(words).to_numpy() for words in (ON_WORDS, OFF_WORDS))
            if not (on | off).all():
                amount = np.full(len(labels), np.nan)
                amount[codes] = parse_numbers(column)[0].to_numpy()
                on, off = on | (amount > 0), off | (amount == 0)
        remedy = (
            "Write yes or no, or an amount; or list the values that cover the peril, as in "
            f"`{{column: {self.source}, levels: [...]}}` under `columns.cover`."
        )
        wrong = np.where(blank, not self.blanks, ~on & ~off)[codes]
        shown = column.astype("str").fillna("") if wrong.any() else column
        sheet.fail(shown, wrong, "does not say whether the peril is covered", remedy)
        levels = pd.Index([NOT_COVERED, IS_COVERED])
        sheet.put(self.column, pd.Categorical.from_codes(on[codes].astype(np.int8), levels))


@dataclass(frozen=True)
class Age:
    """Completed years since a date, or since 1 January of a year."""

    column: str
    source: str
    at: str | None = None  # a date or a column; else the start of cover, or of the period

    def _reference(self, sheet: Sheet) -> pd.DatetimeIndex:
        if self.at and ISO_DATE.fullmatch(self.at):
            return pd.DatetimeIndex(np.full(len(sheet.raw), np.datetime64(self.at, "s")))
        if self.at or sheet.has(sheet.calendar.start):
            return self._days(sheet, self.at or str(sheet.calendar.start))
        opening = sheet.calendar.first_days(sheet.periods())
        if sheet.calendar.period not in sheet.raw.columns:
            return pd.DatetimeIndex(opening)
        days = parse_dates(sheet.raw[sheet.calendar.period])[0].to_numpy()
        return pd.DatetimeIndex(np.where(np.isnat(days), opening, days))

    @staticmethod
    def _days(sheet: Sheet, name: str) -> pd.DatetimeIndex:
        codes, labels = sheet.labels(name)
        years = labels.str.fullmatch(r"1[5-9]\d\d|2[01]\d\d")
        if not years.any():
            return sheet.dates(name)
        column = like(sheet.get(name), labels.mask(years, labels + "-01-01").array[codes])
        values, wrong = parse_dates(column)
        sheet.fail(column, wrong, "is not a date or a year", "Write it as 2021-04-30.")
        return pd.DatetimeIndex(values)

    def run(self, sheet: Sheet) -> None:
        born, now = self._days(sheet, self.source), self._reference(sheet)
        before_birthday = now.month * 32 + now.day < born.month * 32 + born.day
        age = (now.year - born.year).to_numpy(dtype=float) - before_birthday
        # What began during the row's first year, a new car or a newborn, is aged 0.
        remedy = "Correct it, and write its year in four digits."
        sheet.fail(sheet.get(self.source), age < -1, "is after the row's own date", remedy)
        sheet.put(self.column, np.maximum(age, 0))


@dataclass(frozen=True)
class Prefix:
    """The first characters of a code."""

    column: str
    source: str
    length: int

    def run(self, sheet: Sheet) -> None:
        codes, labels = sheet.labels(self.source)
        sheet.put(self.column, categorical(codes, prefixes(labels, self.length)))


@dataclass(frozen=True)
class Nace:
    """One level of a NACE Rev. 2 code."""

    column: str
    source: str
    level: str

    def run(self, sheet: Sheet) -> None:
        codes, labels = sheet.labels(self.source)
        stored_as_number = pd.api.types.is_float_dtype(sheet.get(self.source).dtype)
        found = nace_levels(labels, self.level, stored_as_number=stored_as_number)
        remedy = "Write it as 01.11, or list it under `missing` where the study names the file."
        wrong = found.isna().to_numpy()[codes]
        sheet.fail(sheet.get(self.source), wrong, "is not a NACE Rev. 2 code", remedy)
        sheet.put(self.column, categorical(codes, found.fillna("")))


@dataclass(frozen=True)
class Dummies:
    """A factor that the file holds as one column of 0 and 1 for each level."""

    column: str
    sources: tuple[str, ...]
    levels: tuple[str, ...]

    def run(self, sheet: Sheet) -> None:
        chosen = np.full(len(sheet.raw), len(self.levels))
        for place, name in enumerate(self.sources):
            codes, labels = sheet.labels(name)
            on, off = (
                labels.str.lower().isin(words).to_numpy()[codes] for words in (ON_WORDS, OFF_WORDS)
            )
            sheet.fail(sheet.get(name), ~on & ~off, "is neither 0 nor 1", "Correct it.")
            twice = on & (chosen < place)
            sheet.fail(sheet.get(name), twice, f"is a second {self.column}", "Mark only one.")
            chosen[on] = place
        sheet.put(self.column, categorical(chosen, text_series([*self.levels, NO_DUMMY])))


@dataclass(frozen=True)
class GridSquare:
    """An area for risks that have only coordinates: the square of a grid that holds them."""

    column: str
    longitude: str
    latitude: str
    side: float

    def centres(self, across: np.ndarray, up: np.ndarray) -> pd.DataFrame:
        """The centres of the squares with these numbers, by name."""
        x, y = (across + 0.5) * self.side, (up + 0.5) * self.side
        names = [f"lon {a:.10g}, lat {b:.10g}" for a, b in zip(x, y, strict=True)]
        return pd.DataFrame(
            {self.longitude: x, self.latitude: y}, pd.Index(names, name=self.column)
        )

    def run(self, sheet: Sheet) -> None:
        across, up = (
            np.floor(sheet.numbers(n) / self.side) for n in (self.longitude, self.latitude)
        )
        codes, squares = pd.factorize(across + 1j * up)
        names = [*self.centres(squares.real, squares.imag).index, ""]
        sheet.put(self.column, categorical(codes, text_series(names)))
