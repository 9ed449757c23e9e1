"""The factor explorer: exposure, observed and fitted rates and relativities, level by level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import ipywidgets as ui
import numpy as np
import pandas as pd

from workbench.analysis.profiles import factor_profile, measures, models_of, profiled_columns
from workbench.data.portfolio import COUNT, EXPOSURE, PERIOD
from workbench.errors import InputError
from workbench.recipe.catalogue import Role, by_lead, model_label, with_role
from workbench.views.blocks import Block, Blocks, Figure, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.wording import frequency_unit, rate_axis, rate_ticks, rate_writer
from workbench.views.widgets.panel import Panel, control, offer, row, show_if

if TYPE_CHECKING:
    from workbench.study.study import Study

_MOST_LEVELS = 30


class FactorExplorer(Panel):
    title = "Factor explorer"
    hint = "The training rows, as the models see them: indexed, capped and developed."
    kept = ("column", "measure", "peril", "period")

    def __init__(self, study: Study) -> None:
        super().__init__(study.simulated)
        self.study, rows, perils = study, study.rows, study.portfolio.roles.perils
        columns = [
            ("Period" if c == PERIOD else study.label(c), c) for c in profiled_columns(study)
        ]
        if not columns:
            raise InputError("The study has no factor, hierarchy or period to explore.")
        kinds = [(kind.replace("_", " ").capitalize(), kind) for kind in measures(study)]
        periods = sorted(map(int, rows[PERIOD].unique())) if PERIOD in rows else []
        self.column = control(ui.Dropdown, "Factor", options=columns)
        self.measure = control(ui.Dropdown, "Show", options=kinds)
        self.model = control(ui.Dropdown, "Model")
        self.peril = control(
            ui.Dropdown, "Peril", options=[("All", None), *zip(perils, perils, strict=True)]
        )
        named = [(study.portfolio.calendar.label(period), period) for period in periods]
        self.period = control(ui.Dropdown, "Period", options=[("All", None), *named])
        self.peril.index = self.period.index = 0
        show_if(perils, self.peril)
        show_if(len(periods) > 1, self.period)
        controls = self.column, self.measure, self.model, self.peril, self.period
        self.watch(*controls)
        self.assemble(row(*controls))

    def draw(self) -> Block:
        study, measure, peril = self.study, self.measure.value, self.peril.value
        models = list(models_of(study, measure, peril))
        wanted = (
            self.model.value,
            study.settings.validation.select,
            *by_lead(with_role(Role.DIRECT, models)),
        )
        chosen = next((key for key in wanted if key in models), None)
        offer(self.model, [(model_label(key), key) for key in models], chosen)
        show_if(models, self.model)
        column, model = self.column.value, self.model.value
        self.table = whole = factor_profile(study, column, measure, model, peril, self.period.value)
        table = whole[whole.index.isin(whole["weight"].nlargest(_MOST_LEVELS).index)]
        scale = self._unit()[0]
        table = table.assign(observed=scale * table["observed"], fitted=scale * table["fitted"])
        remarks = []
        if len(table) < len(whole):
            remarks.append(f"Of {len(whole):,} levels, the {len(table)} largest are shown.")
        if model is None:
            remarks.append("The study fitted no model of this measure and peril.")
        elif table["relativity"].isna().all():
            remarks.append(
                f"{model_label(model)} has no single table of relativities for this column."
            )
        weight = "Claims" if measure == "severity" else "Exposure"
        return Blocks(
            self._figure(table, weight),
            Text(" ".join(remarks)) if remarks else None,
            self._table(table, weight),
        )

    def _unit(self) -> tuple[float, str]:
        """What the rates are multiplied by to be shown, and their unit then."""
        study = self.study
        if self.measure.value == "frequency":
            return frequency_unit(study, study.rows[COUNT].sum() / study.rows[EXPOSURE].sum())
        if self.measure.value == "severity":
            return 1.0, f"{study.settings.report.currency or 'Loss'} per claim"
        return 1.0, rate_axis(study)

    def _figure(self, table: pd.DataFrame, weight: str) -> Figure:
        rated, x = table["relativity"].notna().any(), np.arange(len(table))
        drawing, axes = style.panels(2 if rated else 1, row_height=2.7)
        style.exposure_bars(axes[0], x, table["weight"], label=weight)
        axes[0].plot(x, table["observed"], "o", color=style.ORANGE, label="Observed", zorder=3)
        if table["fitted"].notna().any():
            axes[0].plot(x, table["fitted"], label="Fitted", **style.series(0, marker=True))
        axes[0].set(title=self.measure.label, ylabel=self._unit()[1])
        if self.measure.value == "loss_cost":
            rate_ticks(self.study, axes[0])
        rates = table[["observed", "fitted"]].fillna(0).to_numpy()
        axes[0].set_ylim(min(0, rates.min()), 1.08 * rates.max() or 1)
        if rated:
            upper = table["upper"].clip(upper=3 * table["relativity"].max())
            axes[1].vlines(x, table["lower"], upper, color=style.GREEN, linewidth=0.9)
            axes[1].plot(x, table["relativity"], "D", color=style.GREEN, label="Relativity")
            axes[1].set_title("Relativity, all else equal")
            style.reference_line(axes[1])
        for ax in axes:
            style.level_axis(ax, table.index)
        style.legend(*axes, below=True)
        about = " Relativities are those of all periods, with 95% intervals." if rated else ""
        return Figure(drawing, f"{self.column.label}, level by level.{about}")

    def _table(self, table: pd.DataFrame, weight: str) -> Table:
        names = {"weight": weight, "observed": "Observed", "fitted": "Fitted"}
        names |= {"relativity": "Relativity", "lower": "From", "upper": "To"}
        frame = table.rename(columns=names).dropna(axis=1, how="all").rename_axis(self.column.label)
        looks: dict[str, Any] = dict.fromkeys(["Relativity", "From", "To"], ".3f")
        looks |= dict.fromkeys(["Observed", "Fitted"], lambda rate: formats.significant(rate, 4))
        if self.measure.value == "loss_cost":
            looks |= dict.fromkeys(["Observed", "Fitted"], rate_writer(self.study, 4))
        return Table(frame, f"Rates: {self._unit()[1]}.", looks | {weight: formats.compact})
