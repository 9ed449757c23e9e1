"""A quote: one risk's rating variables, and its price from the base rate to the premium."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import ipywidgets as ui

from workbench.tariff.tables import HierarchyTable, all_tables
from workbench.views.blocks import Block, Blocks, KeyFigures, Text
from workbench.views.premium import waterfall
from workbench.views.presentation import formats
from workbench.views.widgets.panel import Panel, control, offer, row

if TYPE_CHECKING:
    from workbench.tariff.tariff import Tariff

_NEW = "(a new one)"
_MOST_LISTED = 2_000  # a larger choice is typed


class Quote(Panel):
    title = "Quote"
    hint = "Enter a risk, and follow its price from the base rate."

    def __init__(self, tariff: Tariff) -> None:
        super().__init__(tariff.simulated)
        self.tariff, start, own = tariff, tariff.typical_risk(), tariff.columns
        self._trees = [t for t in all_tables(tariff.components) if isinstance(t, HierarchyTable)]
        self.fields: dict[str, Any] = {}
        for column, variable in tariff.variables.items():
            listed = variable.kind in ("levels", "nodes") and len(variable.levels) <= _MOST_LISTED
            levels = variable.levels if listed else None
            self._add(column, tariff.label(column), start.get(column), levels)
        if own.offset:
            self._add(own.offset, tariff.label(own.offset), start[own.offset])
        if own.exposure:
            self._add(own.exposure, f"Exposure ({tariff.exposure_unit})", start[own.exposure])
        if own.id and tariff.experience.applies:
            self._add(own.id, "Client, if known", None)
        if own.premium and tariff.prices == "amounts" and tariff.commercial.capped:
            self._add(own.premium, "Current premium, if any", None)
        self.watch(*self.fields.values())
        self.assemble(row(*self.fields.values()))

    def _add(self, column: str, label: str, value: Any, levels: Any = None) -> None:
        if column in self.fields:
            return
        if levels:
            field = control(ui.Dropdown, label, "420px", options=levels, value=value or levels[0])
        else:
            text = "" if formats.is_missing(value) else value
            text = text if isinstance(text, str) else f"{text:.15g}"
            field = control(ui.Text, label, "420px", value=text)
        field.style.description_width = "180px"
        self.fields[column] = field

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
        note = lines.attrs["note"]
        return Blocks(
            KeyFigures(figures),
            waterfall(lines, tariff, tariff.subtitle),
            Text(f"{note}.", lead="Note:") if note else None,
        )
