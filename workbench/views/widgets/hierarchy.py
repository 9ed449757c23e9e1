"""The hierarchy explorer: each group's experience, credibility and rate under each model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import ipywidgets as ui
import numpy as np
import pandas as pd

from workbench.analysis.groups import NodeProfiles
from workbench.recipe.catalogue import model_label
from workbench.views.blocks import Block, Blocks, Figure, Table
from workbench.views.presentation import formats, style
from workbench.views.presentation.wording import rate_axis, rate_ticks, rate_writer
from workbench.views.widgets.panel import Panel, control, offer, row, show_if

if TYPE_CHECKING:
    from workbench.study.study import Study

_MOST_GROUPS = 40
_RATES = [("The group's own mix of risks", "fitted"), ("The base class", "premium")]


class HierarchyExplorer(Panel):
    title = "Hierarchy explorer"
    hint = "Choose a group to see those under it."

    def __init__(self, study: Study) -> None:
        super().__init__(study.simulated)
        self.study, self._groups = study, NodeProfiles(study)
        self.nodes = [control(ui.Dropdown, study.label(name)) for name in self._groups.levels[:-1]]
        self.rates = control(ui.Dropdown, "Rates for", options=_RATES)
        self.watch(*self.nodes, self.rates)
        self.assemble(row(*self.nodes, self.rates))

    def _path(self) -> list[str]:
        """The chosen node. Each list offers the children of the choice before it."""
        path: list[str] = []
        for depth, dropdown in enumerate(self.nodes):
            reached = depth == len(path)
            names = sorted(next(iter(self._groups.under(path).values())).index) if reached else []
            offer(dropdown, [("(all)", None), *((name, name) for name in names)])
            show_if(reached, dropdown)
            path += [dropdown.value] if dropdown.value is not None else []
        return path

    def draw(self) -> Block:
        path, rate = self._path(), self.rates.value
        self.tables = self._groups.under(path)
        tables = {model_label(key): table.iloc[:_MOST_GROUPS] for key, table in self.tables.items()}
        first, level = next(iter(tables.values())), self.study.label(self._groups.levels[len(path)])
        tables = {name: table.loc[first.index] for name, table in tables.items()}
        caption = f"{level}{' under ' + ' > '.join(path) if path else ''}, on the training rows."
        if (count := len(next(iter(self.tables.values())))) > len(first):
            caption += f" Of {count:,} groups, the {len(first)} largest are shown."
        if rate == "premium":
            caption += " A hollow mark is the own experience that a model's credibility applies to."
            caption += " Jewell has no classes, so its rates are for the group's own mix."
        columns = {"Exposure": first["weight"], "Observed": first["observed"]}
        looks: dict[str, Any] = {"Exposure": formats.compact}
        for name, table in tables.items():
            columns[f"{name} rate"] = table[rate]
        for name, table in tables.items():
            columns[f"{name} Z"], looks[f"{name} Z"] = table["credibility"], ".2f"
        frame = pd.DataFrame(columns).rename_axis(level)
        looks = dict.fromkeys(frame.columns, rate_writer(self.study)) | looks
        return Blocks(
            Figure(self._drawing(tables, first), caption),
            Table(frame, f"Z is the credibility. Rates: {rate_axis(self.study)}.", looks),
        )

    def _drawing(self, tables: dict[str, pd.DataFrame], first: pd.DataFrame) -> Any:
        rate, y = self.rates.value, np.arange(len(first))
        drawing, (rates, weights) = style.figure(
            1, 2, height=max(1.0 + 0.14 * len(y), 1.8), width_ratios=[2.3, 1], sharey=True
        )
        if rate == "fitted":
            rates.barh(y, first["observed"], 0.8, color=style.LIGHT, label="Own experience")
        for number, (name, table) in enumerate(tables.items()):
            at = y + 0.24 * (number - (len(tables) - 1) / 2)
            look = style.series(number, marker=True) | {"linestyle": "", "markersize": 2.8}
            if rate == "premium":
                rates.hlines(at, table["experience"], table[rate], color=look["color"], lw=0.5)
                rates.plot(table["experience"], at, mfc="white", mew=0.5, **look)
            rates.plot(table[rate], at, label=name, **look)
            weights.plot(table["credibility"], at, **look)
        style.level_axis(rates, first.index, "y")
        rates.set(title="Rate", xlabel=rate_axis(self.study), ylim=(len(y) - 0.5, -0.5))
        rate_ticks(self.study, rates, axis="x")
        weights.set(title="Credibility", xlabel="Z", xlim=(-0.04, 1.04))
        style.reference_line(weights, 0.5, "x")
        style.legend(rates, below=True)
        return drawing
