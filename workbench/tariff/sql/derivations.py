"""The steps from raw columns to rating variables, as `Derivations` runs them for a quote."""

from __future__ import annotations

import re
from typing import Never, NoReturn

import numpy as np
import pandas as pd

from workbench.data.derived.derivations import Derivations, Step, step_inputs, step_outputs
from workbench.data.derived.lookup import FOUND, NOT_FOUND, Lookup
from workbench.data.derived.steps import (
    IS_COVERED,
    ISO_DATE,
    NO_DUMMY,
    NOT_COVERED,
    OFF_WORDS,
    ON_WORDS,
    Age,
    Covered,
    Dummies,
    Formula,
    GridSquare,
    Levels,
    Nace,
    Number,
    Period,
    PeriodStart,
    Prefix,
)
from workbench.data.period_labels import FIRST_YEAR
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.tariff.sql.arithmetic import formula_value
from workbench.tariff.sql.codes import nace_of, prefix_of
from workbench.tariff.sql.query import Stored
from workbench.tariff.sql.sheet import SqlSheet
from workbench.tariff.sql.spelling import known_label, refuse_doubtful
from workbench.tariff.sql.syntax import (
    FALSE,
    TRUE,
    all_of,
    any_of,
    case,
    greater,
    lesser,
    not_,
    one_if,
    remainder,
)
from workbench.tariff.sql.times import SqlDate, SqlTimes, period_at, period_start

_SQUARE = re.compile(r"lon (\S+), lat (\S+)")


def no_sql_for(what: str, unknown: Never) -> NoReturn:
    """Ends a `match`. A kind that it lacks fails the type check, and is refused when it comes."""
    raise InputError(f"{what} cannot be written in SQL. Quote from tariff.json.")


def make_amounts(sheet: SqlSheet, derivations: Derivations) -> None:
    """As `Derivations.with_amounts`."""
    for step in derivations.amounts:
        given, rating = sheet.has(step.column), derivations.inputs()
        others = (sheet.has(name) for name in step.sources if name not in rating)
        meant = any_of(all_of(*map(sheet.has, step.sources)), *others)
        with sheet.only_if(all_of(not_(given), meant)):
            value = formula_value(sheet, step)
            sheet.amounts[step.column] = sheet.made_from(step.column, number=value, keep=given)


class Deriver:
    """After `run`, `values` has each rating column: a number, or a label as the study spells it."""

    def __init__(self, sheet: SqlSheet, times: SqlTimes, derivations: Derivations) -> None:
        self.sheet, self.times, self.derivations = sheet, times, derivations
        self.query, self.dialect = sheet.query, sheet.dialect
        self.values: dict[str, str] = {}
        self.is_known: dict[str, str] = {}  # whether the study had the label

    def run(self) -> None:
        for step, needed in zip(self.derivations.steps, self._needed(), strict=True):
            with self.sheet.only_if(needed):
                self._step(step)

    def _needed(self) -> list[str]:
        """Whether each step runs, which depends on the columns that `risks` has."""
        needed, runs = dict.fromkeys(self.derivations.columns, TRUE), []
        for step in reversed(self.derivations.steps):
            if isinstance(step, Levels | Number | Period | PeriodStart):
                runs.append(TRUE)
                continue
            lacks = {name: not_(self.sheet.has(name)) for name in step_outputs(step)}
            wanted = any_of(*(all_of(needed.get(name, FALSE), lacks[name]) for name in lacks))
            runs.append(reads := self.query.let("runs", wanted))
            if isinstance(step, Lookup) and len(step.values.columns):
                reads = all_of(reads, any_of(*(lacks[name] for name in step.values.columns)))
            needed |= {name: any_of(needed.get(name, FALSE), reads) for name in step_inputs(step)}
        return runs[::-1]

    def _step(self, step: Step) -> None:
        sheet = self.sheet
        match step:
            case Levels():
                self._levels(step)
            case Number():
                self.values[step.column] = sheet.numbers(step.column)
            case Period():
                self._period(step)
            case PeriodStart():
                start = period_start(sheet.calendar, self.times.periods())
                sheet.made[step.column] = sheet.made_from(step.column, number=start, keep=FALSE)
            case Formula():
                sheet.put(step.column, number=formula_value(sheet, step))
            case Covered():
                self._covered(step)
            case Age():
                self._age(step)
            case Prefix():
                self._put_label(step.column, prefix_of(sheet, step, self._labels()))
            case Nace():
                self._put_label(step.column, nace_of(sheet, step))
            case Dummies():
                self._dummies(step)
            case GridSquare():
                self._square(step)
            case Lookup():
                self._lookup(step)
            case _:
                no_sql_for(f"The step {type(step).__name__} of the rating columns", step)

    def _put_label(self, name: str, label: str) -> None:
        self.sheet.put(name, text=self._or_missing(label))

    def _or_missing(self, label: str) -> str:
        return f"coalesce(nullif({label}, ''), {self.dialect.text(MISSING)})"

    def _labels(self) -> list[str]:
        """Every label that a derived one may have to match."""
        labels: list[str] = []
        for step in self.derivations.steps:
            labels += step.known if isinstance(step, Levels) else ()
            for _, key in step.keys.items() if isinstance(step, Lookup) else ():
                labels += key.cat.categories.tolist()
        return labels

    def _levels(self, step: Levels) -> None:
        name, label = step.column, self.sheet.labels(step.column, step.known or None)
        found = known_label(self.sheet, name, label, step.known, loosely=step.loosely)
        refuse_doubtful(self.sheet, name, label, found, step.known)
        self.values[name] = self.query.let(name, self._or_missing(f"coalesce({found}, {label})"))
        self.is_known[name] = f"{found} IS NOT NULL"

    def _period(self, step: Period) -> None:
        sheet, calendar, period = self.sheet, self.sheet.calendar, self.times.periods()
        text, written = "", self.dialect.number_text
        if calendar.order:
            *earlier, last = map(self.dialect.text, calendar.order)
            text = case(
                *((f"{period} <= {n}", x) for n, x in enumerate(earlier, 1)), otherwise=last
            )
        elif calendar.months < 12 and not calendar.counted:
            parts = 12 // calendar.months
            year = self.query.let("year", f"floor({period} / {parts})")
            part = self.query.let("part", f"{remainder(period, parts)} + 1")
            mark = f"'{calendar.unit[0].upper()}'"
            mark = case((f"{part} < 10", "'-0'"), otherwise="'-'") if parts == 12 else mark
            dated = f"{written(year)} || {mark} || {written(part)}"
            text = case((f"{period} <= {FIRST_YEAR}", written(period)), otherwise=dated)
        number = "" if text else period
        sheet.made[step.column] = sheet.made_from(step.column, text=text, number=number, keep=FALSE)

    def _switch(self, label: str) -> tuple[str, str]:
        """Whether a label says yes, and whether it says no."""
        lower = self.dialect.lower(label)
        return self.dialect.among(lower, ON_WORDS), self.dialect.among(lower, OFF_WORDS)

    def _covered(self, step: Covered) -> None:
        sheet, label = self.sheet, self.sheet.labels(step.source)
        if step.covering:
            found = known_label(sheet, step.source, label, [*step.covering, *step.others])
            on, off = self.dialect.among(found, step.covering), f"{found} IS NOT NULL"
        else:
            (on, off), amount = self._switch(label), sheet.parsed(sheet.get(step.source))[0]
            on, off = any_of(on, f"{amount} > 0"), any_of(off, f"{amount} = 0")
        blank = (f"{label} = ''", FALSE if step.blanks else TRUE)
        wrong = case(blank, otherwise=not_(any_of(on, off)))
        sheet.fail(step.source, wrong, "does not say whether the peril is covered")
        sheet.put(step.column, text=case((on, f"'{IS_COVERED}'"), otherwise=f"'{NOT_COVERED}'"))

    def _age(self, step: Age) -> None:
        born, times, start = (
            self.times.dates(step.source, or_years=True),
            self.times,
            self.sheet.calendar.start,
        )
        if step.at and ISO_DATE.fullmatch(step.at):
            now = SqlDate(*(str(int(part)) for part in step.at.split("-")))
        elif step.at:
            now = times.dates(step.at, or_years=True)
        else:
            with self.sheet.only_if(not_(times.has_start)):
                now = times.opening()
            if start:
                with self.sheet.only_if(times.has_start):
                    now = now.unless(times.has_start, times.dates(start, or_years=True))
        early = one_if(f"{now.month} * 32 + {now.day} < {born.month} * 32 + {born.day}")
        age = self.query.number(step.column, f"{now.year} - {born.year} - {early}")
        self.sheet.fail(step.source, f"{age} < -1", "is after the row's own date")
        self.sheet.put(step.column, number=greater(age, "0"))

    def _dummies(self, step: Dummies) -> None:
        chosen: list[tuple[str, str]] = []
        for name, level in zip(step.sources, step.levels, strict=True):
            on, off = self._switch(self.sheet.labels(name))
            on = self.query.let(f"{name} on", on)
            self.sheet.fail(name, not_(any_of(on, off)), "is neither 0 nor 1")
            twice = all_of(on, any_of(*(earlier for earlier, _ in chosen)))
            self.sheet.fail(name, twice, f"is a second {step.column}")
            chosen.append((on, self.dialect.text(level)))
        self._put_label(step.column, case(*chosen, otherwise=self.dialect.text(NO_DUMMY)))

    def _square(self, step: GridSquare) -> None:
        """A square's name is a rounded float, so those that the tariff knows are listed."""
        named = filter(None, map(_SQUARE.fullmatch, dict.fromkeys(self._labels())))
        centres = np.array([each.groups() for each in named], dtype=float).reshape(-1, 2)
        across, up = np.unique(np.floor(centres / step.side).astype(np.int64), axis=0).T
        rows = {"key_1": across.astype(str), "key_2": up.astype(str), "period": 0.0}
        rows["label"] = step.centres(across, up).index.tolist()
        keys = {"list": self.query.store(Stored.EXTERNAL, step.column, rows), "period": "0"}
        for key, name in (("key_1", step.longitude), ("key_2", step.latitude)):
            place = f"floor({self.sheet.numbers(name)} / {self.dialect.number(step.side)})"
            keys[key] = self.query.let(name, self.dialect.number_text(self.query.let(name, place)))
        found = self.query.find(step.column, Stored.EXTERNAL, "label", keys)
        unknown = f"'square ' || {keys['key_1']} || ' by ' || {keys['key_2']}"
        self._put_label(step.column, f"coalesce({found}, {unknown})")

    def _lookup(self, step: Lookup) -> None:
        sheet, query = self.sheet, self.query
        given = {name: sheet.has(name) for name in step.values.columns}
        wanted = any_of(*map(not_, given.values())) if given else TRUE
        searches = query.let("searches", any_of(wanted, all_of(*map(sheet.has, step.keys.columns))))
        with sheet.only_if(searches):
            rows, keys = self._keys(step)

        def find(name: str, values: pd.Series | str) -> str:
            column = (
                "figure" if isinstance(values, pd.Series) and values.dtype == float else "label"
            )
            cells = values if isinstance(values, str) else values.to_numpy(dtype=object)
            listed = query.store(Stored.EXTERNAL, name, rows | {column: cells})
            return query.find(name, Stored.EXTERNAL, column, {"list": listed, **keys})

        if step.indicator:
            found = [all_of(searches, f"{find(step.indicator, FOUND)} IS NOT NULL")]
            for name in given:  # figures that come with the risk were found by someone
                found.append(f"{sheet.written(sheet.get(name), known=())} <> ''")
            said = case((any_of(*found), f"'{FOUND}'"), otherwise=f"'{NOT_FOUND}'")
            sheet.put(step.indicator, text=said)
        for name in given:
            kind = "number" if step.values[name].dtype == float else "text"
            sheet.put(name, **{kind: find(name, step.values[name])})

    def _keys(self, step: Lookup) -> tuple[dict[str, object], dict[str, str]]:
        """The table's keys and periods, and each risk's, as in `Lookup.positions`."""
        sheet, rows, keys = self.sheet, dict[str, object](), {}
        for place, name in enumerate(step.keys.columns, 1):
            known = step.keys[name].cat.categories.tolist()
            label = sheet.labels(name, known)
            keys[f"key_{place}"] = found = known_label(sheet, name, label, known)
            refuse_doubtful(sheet, name, label, found, known)
            rows[f"key_{place}"] = step.keys[name].to_numpy(dtype=object)
        if step.periods is None:
            return rows | {"period": 0.0}, keys | {"period": "0"}
        if step.months is None:
            period = self.times.periods()
        else:
            period = period_at(sheet.calendar.by(step.months), self.times.starts())
        period = self.query.let("period", period)
        lagged, last = f"{period} - ({step.lag})", step.last or sheet.calendar.last or 0
        latest = lesser(lagged, str(step.periods.max()))
        sought = self.query.let("period", case((f"{period} > {last}", latest), otherwise=lagged))
        return rows | {"period": step.periods}, keys | {"period": sought}
