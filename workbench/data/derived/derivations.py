"""Everything that turns raw columns into model columns, in a form that a tariff can carry."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar
from workbench.data.derived.lookup import Lookup
from workbench.data.derived.steps import (
    ISO_DATE,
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
    Sheet,
)
from workbench.files.layout import Wanted
from workbench.files.origin import origin

_Made = Formula | Covered | Age | Prefix | Nace | Dummies | GridSquare | Lookup
Step = Levels | Number | Period | PeriodStart | _Made
_KINDS: dict[str, Any] = {
    "levels": Levels,
    "number": Number,
    "period": Period,
    "period_start": PeriodStart,
    "formula": Formula,
    "covered": Covered,
    "age": Age,
    "prefix": Prefix,
    "nace": Nace,
    "dummies": Dummies,
    "grid_square": GridSquare,
    "lookup": Lookup,
}


def step_outputs(step: Step) -> list[str]:
    return step.outputs if isinstance(step, Lookup) else [step.column]


def step_inputs(step: Step) -> list[str]:
    match step:
        case Levels() | Number():
            return [step.column]
        case Age() if step.at and not ISO_DATE.fullmatch(step.at):
            return [step.source, step.at]
        case Age() | Prefix() | Nace() | Covered():
            return [step.source]
        case Dummies() | Formula():
            return list(step.sources)
        case GridSquare():
            return [step.longitude, step.latitude]
        case Lookup():
            return list(step.keys.columns)
    return []


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        key: tuple(v) if isinstance(v, list) else v for key, v in fields.items() if key != "kind"
    }


@dataclass(frozen=True)
class Derivations:
    """The steps from a file of risks to the columns that a model reads. None depends on losses."""

    steps: tuple[Step, ...] = ()
    calendar: Calendar = field(default_factory=Calendar)
    widths: dict[str, int] = field(default_factory=dict)
    amounts: tuple[Formula, ...] = ()  # those that make the exposure and the premium, in order

    @property
    def columns(self) -> list[str]:
        """The model columns that `apply` returns."""
        return [step.column for step in self.steps if isinstance(step, Levels | Number)]

    def inputs(self, given: Iterable[str] = ()) -> list[str]:
        """The raw columns that are needed, if those of `given` are there to be used as they are."""
        given, needed = set(given), dict.fromkeys(self.columns)
        for step in reversed(self.steps):
            made = [name for name in step_outputs(step) if name in needed and name not in given]
            if made and not isinstance(step, Levels | Number):
                needed = {name: None for name in (*needed, *step_inputs(step)) if name not in made}
        return list(needed)

    def only(self, columns: Iterable[str]) -> Derivations:
        """Just the steps that these model columns need."""
        columns = set(columns)
        needed, kept = set(columns), []
        for step in reversed(self.steps):
            wanted = columns if isinstance(step, Levels | Number) else needed
            if wanted.intersection(step_outputs(step)):
                kept.append(step.only(needed) if isinstance(step, Lookup) else step)
                needed.update(step_inputs(step))
        widths = {name: width for name, width in self.widths.items() if name in needed}
        return replace(self, steps=tuple(reversed(kept)), widths=widths)

    def since_last_period(self, most: int) -> tuple[Derivations, int | None]:
        """Without the old figures of any table of over `most` rows; and the first period left."""
        calendar, steps, first = self.calendar, list(self.steps), None
        for place, step in enumerate(steps):
            if isinstance(step, Lookup) and len(step.keys) > most and calendar.last is not None:
                own = calendar.by(step.months) if step.months else calendar
                recent = step.since(int(own.period_at(calendar.starts(np.array(calendar.last)))))
                if len(recent.keys) < len(step.keys):
                    steps[place], first = recent, calendar.last
        return replace(self, steps=tuple(steps)), first

    def with_amounts(self, raw: pd.DataFrame) -> pd.DataFrame:
        """`raw` with the exposure and premium that formulas make, unless it gives them itself.

        With none of a formula's inputs, the column stays absent. It is blank where one is wrong.
        """
        file = origin(raw).get("name", "The table of risks")
        for step in self.amounts:
            places = Wanted(file, (), (step.column, *step.sources), False).positions(list(raw))
            rates_only = places.keys() < set(step.sources) and places.keys() <= set(self.inputs())
            if step.column in places or rates_only:
                continue
            Wanted(file, step.sources, (), False).positions(list(raw))
            table = raw.iloc[:, list(places.values())].set_axis(list(places), axis=1)
            sheet = Sheet(raw=table, calendar=self.calendar, widths={}, strict=False)
            step.run(sheet)
            raw = raw.assign(**{step.column: sheet.made[step.column].to_numpy()})
        return raw

    def apply(self, raw: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The model columns under `raw`'s index, and each row's problem ("" if it has none).

        A derived column that `raw` already has is used as given. A row that names no period is
        taken to be of the period after the portfolio's last.
        """
        file = origin(raw).get("name", "The table of risks")
        time = [name for name in (self.calendar.period, self.calendar.start) if name]
        named = [name for step in self.steps for name in (*step_outputs(step), *step_inputs(step))]
        places = Wanted(file, (), (*named, *time), False).positions(list(raw.columns))
        table = raw.iloc[:, list(places.values())].set_axis(list(places), axis=1)
        # Figures given in place of a lookup also say that they were found.
        implied = [
            step.indicator
            for step in self.steps
            if isinstance(step, Lookup) and step.indicator and places.keys() & set(step.values)
        ]
        required = [name for name in self.inputs([*places, *implied]) if name not in implied]
        Wanted(file, tuple(required), (), False).positions(list(raw.columns))

        sheet = Sheet(raw=table, calendar=self.calendar, widths=self.widths, strict=False)
        for step in self._still_needed(set(places)):
            step.run(sheet)
        frame = pd.DataFrame({name: sheet.made[name].array for name in self.columns}, raw.index)
        return frame, np.full(len(raw), "", object) if sheet.problems is None else sheet.problems

    def _still_needed(self, given: set[str]) -> list[Step]:
        needed = set(self.columns)
        kept: list[Step] = []
        for step in reversed(self.steps):
            if isinstance(step, Levels | Number | Period | PeriodStart):
                kept.append(step)
            elif needed.intersection(step_outputs(step)) - given:
                kept.append(step)
                figures = set(step.values) if isinstance(step, Lookup) else set()
                needed.update(() if figures and figures <= given else step_inputs(step))
        return kept[::-1]

    def to_json(self) -> dict[str, Any]:
        """Plain lists and dictionaries, with every table that is looked up."""
        kinds = {kind: name for name, kind in _KINDS.items()}
        steps = [
            {"kind": kinds[type(s)], **(s.to_json() if isinstance(s, Lookup) else vars(s))}
            for s in self.steps
        ]
        stored = {"steps": steps, "calendar": self.calendar.to_json(), "widths": self.widths}
        return stored | ({"amounts": list(map(vars, self.amounts))} if self.amounts else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Derivations:
        """The inverse of `to_json`."""
        steps = tuple(
            Lookup.from_json(s) if s["kind"] == "lookup" else _KINDS[s["kind"]](**_with_tuples(s))
            for s in stored["steps"]
        )
        amounts = tuple(Formula(**each) for each in stored.get("amounts", ()))
        calendar = Calendar(**_with_tuples(stored["calendar"]))
        return cls(steps, calendar, dict(stored["widths"]), amounts)
