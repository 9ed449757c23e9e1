"""A quote: one risk's rating variables, and its price from the base rate to the premium."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, Self

import ipywidgets as ui

from workbench.analysis.trials.clients import client_risk
from workbench.errors import InputError
from workbench.study.study import Study
from workbench.tariff.tables import HierarchyTable, all_tables
from workbench.views.blocks import Block, Blocks, KeyFigures, Text
from workbench.views.premium import waterfall
from workbench.views.presentation import formats
from workbench.views.widgets.panel import Panel, control, number_in, offer, row

if TYPE_CHECKING:
    from workbench.tariff.tariff import Tariff

_NEW = "(a new one)"
_MOST_LISTED = 2_000  # a larger choice is typed


class Quote(Panel):
    title = "Quote"
    hint = "Enter a risk, and follow its price from the base rate."

    def __init__(self, priced: Study | Tariff) -> None:
        """Only a study knows its clients' risks."""
        self._study = priced if isinstance(priced, Study) else None
        tariff = priced.tariff if isinstance(priced, Study) else priced
        super().__init__(tariff.simulated)
        self.tariff, start, own = tariff, tariff.typical_risk(), tariff.columns
        self._trees = [t for t in all_tables(tariff.components) if isinstance(t, HierarchyTable)]
        self.fields: dict[str, Any] = {}
        self._labels: dict[str, str] = {}
        self._client = own.id if self._study or tariff.experience.applies else None
        if self._client and self._client not in tariff.variables:
            self._add(self._client, "Client, if known", None)
        for column, variable in tariff.variables.items():
            listed = variable.kind in ("levels", "nodes") and len(variable.levels) <= _MOST_LISTED
            levels = variable.levels if listed else None
            self._add(column, tariff.label(column), start.get(column), levels)
        if own.offset:
            self._add(own.offset, tariff.label(own.offset), start[own.offset])
        if own.exposure:
            self._add(own.exposure, f"Exposure ({tariff.exposure_unit})", start[own.exposure])
        if own.premium and tariff.prices == "amounts" and tariff.commercial.capped:
            self._add(own.premium, "Current premium, if any", None)
        self.watch(*(field for name, field in self.fields.items() if name != self._client))
        if self._client:
            self.watch(self.fields[self._client], first=self._fill_in)
        self.assemble(row(*self.fields.values()))

    def _add(self, column: str, label: str, value: Any, levels: Any = None) -> None:
        if column in self.fields:
            return
        if levels:
            field = control(ui.Dropdown, label, "420px", options=levels, value=value or levels[0])
        else:
            field = control(ui.Text, label, "420px", value=_typed(value))
        field.style.description_width = "180px"
        self.fields[column], self._labels[column] = field, label

    def resume(self, earlier: Self) -> None:
        self.update(lambda: self._enter({name: f.value for name, f in earlier.fields.items()}))

    def _fill_in(self) -> None:
        name = self.fields[str(self._client)].value.strip()
        if self._study is None or not name:
            return
        if (risk := client_risk(self._study, name)) is None:
            self.notes.append(("warning", f"No client is called '{name}', so the fields stay."))
            return
        said = f"Filled in from {risk.name}'s "
        said += "row" if risk.rows == 1 else f"largest of {risk.rows} rows"
        said += f" of {risk.period}" if risk.period else ""
        said += "." if risk.in_force else ". It is no longer in force."
        self.notes.append(("done", f"{said} Bring up to date what has changed, such as an age."))
        self._enter(risk.values)

    def _enter(self, values: dict[str, Any]) -> None:
        """From the top of each hierarchy down, since a list depends on those above it."""
        nested = [column for tree in self._trees for column in tree.columns]
        for column in dict.fromkeys([*nested, *values]):
            if column not in values or (field := self.fields.get(column)) is None:
                continue
            self._offer_children()
            text = _typed(values[column])
            listed = [o if isinstance(o, str) else o[1] for o in getattr(field, "options", [text])]
            if text in listed or _NEW in listed:
                field.value = text if text in listed else _NEW
            else:
                said = f"“{self._labels[column]}” cannot be '{text}' in this tariff, so check it."
                self.notes.append(("warning", said))

    def in_own_terms(self, message: str) -> str:
        """A tariff names a column just before it says what is wrong with it."""
        for column, label in self._labels.items():
            named = re.compile(rf"(^|[:;] |new ){re.escape(column)}(?= '| is )")
            message = named.sub(r"\1" + f"“{label}”".replace("\\", "\\\\"), message)
        return message

    def _check_numbers(self) -> None:
        own, variables = self.tariff.columns, self.tariff.variables
        for column, field in self.fields.items():
            banded = column in variables and variables[column].kind == "bands"
            if banded or column in {own.exposure, own.premium, own.offset} - set(variables):
                value = number_in(field.value, self._labels[column])
                if value is None and column == own.exposure:
                    raise InputError(f"Give the “{self._labels[column]}”.")

    def _offer_children(self) -> None:
        """Each level of a hierarchy lists the groups under the choice above it."""
        for tree in {tree.columns: tree for tree in self._trees}.values():
            path: tuple[str, ...] = ()
            for column in tree.columns:
                field = self.fields[column]
                if isinstance(field, ui.Dropdown) and self.tariff.variables[column].kind == "nodes":
                    names = sorted(key[-1] for key in tree.keys if key and key[:-1] == path)
                    offer(field, [(name, name) for name in (*names, _NEW)])
                path += (field.value,)

    def draw(self) -> Block:
        self._offer_children()
        self._check_numbers()
        tariff = self.tariff
        self.risk = {column: field.value.strip() or None for column, field in self.fields.items()}
        self.lines = lines = tariff.explain(self.risk)
        totals = lines[lines["total"]].iloc[1:]
        figures = {
            line.item: formats.money(line.amount, tariff.currency)
            if tariff.prices == "amounts"
            else formats.significant(line.amount, 4)
            for line in totals.itertuples()
        }
        note = self.in_own_terms(lines.attrs["note"])
        return Blocks(
            KeyFigures(figures),
            waterfall(lines, tariff, tariff.subtitle),
            Text(f"{note}.", lead="Note:") if note else None,
        )


def _typed(value: Any) -> str:
    if formats.is_missing(value):
        return ""
    return value if isinstance(value, str) else f"{value:.15g}"
