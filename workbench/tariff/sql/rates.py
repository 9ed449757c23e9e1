"""From the rating columns to the model's rate: each risk's classes, and their relativities."""

from __future__ import annotations

import numpy as np

from workbench.errors import InputError
from workbench.files.labels import MISSING, NEW_NODE
from workbench.tariff.plan import RatingPlan
from workbench.tariff.sql.derivations import Deriver, no_sql_for
from workbench.tariff.sql.query import Stored
from workbench.tariff.sql.risks import SqlRemarks
from workbench.tariff.sql.syntax import FALSE, all_of, case, first_of, is_digits, not_
from workbench.tariff.tables import PATH_MARK, FactorTable, HierarchyTable, RatingTable, all_tables
from workbench.tariff.variables import Variable


class Rater:
    """`readable` is whether a row's rating columns had no fault."""

    def __init__(
        self,
        tariff: RatingPlan,
        deriver: Deriver,
        *,
        readable: str,
        problems: SqlRemarks,
        notes: SqlRemarks,
    ) -> None:
        self.tariff, self.deriver, self.readable = tariff, deriver, readable
        self.query, self.dialect, self.values = deriver.query, deriver.dialect, deriver.values
        self.problems, self.notes = problems, notes
        self.classes: dict[str, str] = {}
        self._noted: dict[str, str] = {}  # by level of a hierarchy, where it is noted as new
        self._sides = max((len(t.columns) for t in all_tables(tariff.components)), default=0)

    def rate(self) -> str:
        offset = self._offset()
        for column, variable in self.tariff.variables.items():
            self.classes[column] = self._class(variable)
        sound, products, unrated = f"{self.problems.joined()} IS NULL", [], []
        for component in self.tariff.components:
            factors = [self.dialect.number(component.base_rate)]
            for table in component.tables:
                name = " × ".join(table.columns)
                factors.append(self._relativity(table, component.titled(name)))
                fault = f"the tariff has no relativity for this class of {name}"
                unrated.append((f"{factors[-1]} IS NULL", self.dialect.text(fault)))
            products.append(self.query.number(component.titled("rate"), " * ".join(factors)))
        self.problems.add(sound if unrated else FALSE, expression=case(*unrated))
        return self.query.let("model rate", f"({' + '.join(products)}) * {offset}")

    def _offset(self) -> str:
        if (name := self.tariff.columns.offset) is None:
            return "1"
        offset = self.values[name]
        blank = all_of(f"{offset} IS NULL", self.readable)
        self.problems.add(blank, f"{name} is blank, and a relativity is needed")
        self.problems.add(f"{offset} <= 0", f"{name} is not above zero")
        return offset

    def _mapped(self, name: str, value: str, classes: dict[str, str]) -> str:
        rows = {"value": list(classes), "class": list(classes.values())}
        keys = {"list": self.query.store(Stored.CLASSES, name, rows), "value": value}
        return self.query.find(f"{name} class", Stored.CLASSES, "class", keys)

    def _class(self, variable: Variable) -> str:
        """As `Variable.classify`, with the remarks of `read_risks`."""
        name, value = variable.column, self.values[variable.column]
        blank = f"{value} = {self.dialect.text(MISSING)}"
        match variable.kind:
            case "nodes":
                return value
            case "bands":
                found, blank = self._band(variable), f"{value} IS NULL"
            case "zones":
                area = f"substr({value}, 1, {variable.prefix})" if variable.prefix else value
                area = self.query.let(f"{name} area", case((blank, value), otherwise=area))
                found = self._mapped(name, area, variable.zone_of)
            case "levels":
                found = self._mapped(name, value, {level: level for level in variable.levels})
            case _:
                no_sql_for(f"The variable '{name}', of the kind {variable.kind},", variable.kind)
        unknown = all_of(f"{found} IS NULL", self.readable)
        self.problems.add(
            all_of(unknown, blank), f"{name} is blank, and the study had no such risk"
        )
        self.notes.add(all_of(f"{found} IS NOT NULL", blank), f"{name} is priced as missing")
        if variable.kind != "bands":
            fault = "is in no zone" if variable.kind == "zones" else "is not a level of the tariff"
            said = self.deriver.sheet.quoting(f"{name} '", value, f"' {fault}")
            self.problems.add(all_of(unknown, not_(blank)), expression=said)
        elif variable.observed:
            low, high = variable.observed
            outside = f"{value} < {self.dialect.cut(low)} OR {value} > {self.dialect.number(high)}"
            self.notes.add(outside, f"{name} is outside the study's range, {low:.6g} to {high:.6g}")
        if variable.prefix and (width := self.tariff.width_with_zero(name)):
            short = f"length({value}) > {variable.prefix} AND length({value}) < {width}"
            new = all_of(f"{found} IS NOT NULL", not_(self.deriver.is_known[name]))
            lost = all_of(new, is_digits(value), self.dialect.like(value, "[1-9]*"), short)
            self.problems.add(lost, f"{name} is too short, and may have lost a leading zero")
        return found

    def _band(self, variable: Variable) -> str:
        name, value, cuts = variable.column, self.values[variable.column], variable.cuts
        bands, missing = variable.levels[: len(cuts) + 1], variable.levels[len(cuts) + 1 :]
        rows = {"lowest": [-np.inf, *cuts], "below": [*cuts, np.inf], "class": bands}
        keys = {"list": self.query.store(Stored.BANDS, name, rows)}
        band = self.query.find(f"{name} band", Stored.BANDS, "class", keys, within=value)
        return self.query.let(f"{name} class", first_of([band, *map(self.dialect.text, missing)]))

    def _relativity(self, table: RatingTable, title: str) -> str:
        """As `RatingTable.lookup`."""
        rows: dict[str, object] = {
            f"class_{at + 1}": [key[at] if at < len(key) else "" for key in table.keys]
            for at in range(self._sides)
        }
        listed = self.query.store(Stored.RELATIVITIES, title, rows | {"relativity": table.charged})

        def row(classes: list[str]) -> tuple[str, str]:
            padded = [*classes, *["''"] * (self._sides - len(classes))]
            keys = {"list": listed} | {f"class_{at}": each for at, each in enumerate(padded, 1)}
            return self.query.find_row(title, Stored.RELATIVITIES, "relativity", keys)

        classes = [self.classes[column] for column in table.columns]
        if isinstance(table, FactorTable):
            for at, column in enumerate(table.columns):
                if column in table.wider or column in table.of_nodes:
                    levels = self.tariff.variables[column].levels
                    wider = dict(zip(levels, table.own_classes(column, levels), strict=True))
                    classes[at] = self._mapped(f"{column} in {title}", classes[at], wider)
                if column in table.of_nodes:
                    classes[at] = first_of([classes[at], self.dialect.text(NEW_NODE)])
            return row(classes)[1]
        if not isinstance(table, HierarchyTable):
            raise InputError(
                f"The table of {title} cannot be written in SQL. Quote from tariff.json."
            )
        nodes = [row(classes[:depth]) for depth in range(len(classes) + 1)]
        for depth, column in enumerate(table.columns):
            self._note_new(
                column, all_of(nodes[depth][0], not_(nodes[depth + 1][0])), classes[:depth]
            )
        return self.query.let(title, case(*reversed(nodes)))

    def _note_new(self, column: str, is_new: str, ancestors: list[str]) -> None:
        """Perils share a hierarchy, and a new node is noted once."""
        above = f" || '{PATH_MARK}' || ".join(ancestors) or "'the whole book'"
        said = self.deriver.sheet.quoting(f"new {column} '", self.values[column], "', priced from ")
        noted = self._noted.get(column, FALSE)
        self.notes.add(all_of(is_new, not_(noted)), expression=f"{said} || {above}")
        self._noted[column] = self.query.let(
            f"new {column}", case((noted, "TRUE"), otherwise=is_new)
        )
