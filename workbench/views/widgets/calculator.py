"""The credibility calculator: Bühlmann's parameters on sliders, from the study's own estimates."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import ipywidgets as ui

from workbench.analysis.groups import groupings, structure_parameters
from workbench.data.portfolio import CLIENT
from workbench.errors import InputError
from workbench.views.blocks import Block
from workbench.views.credibility.curve import NO_GROUPS, OWN_OVER_COLLECTIVE, credibility_curve
from workbench.views.widgets.panel import Panel, control, row

if TYPE_CHECKING:
    from workbench.study.study import Study

_DECADES = 3  # each way from the study's estimate


def _slider(kind: type, label: str) -> ui.Widget:
    slider = control(kind, label, "420px", readout_format=".3g")
    slider.style.description_width = "170px"
    return slider


def _set(slider: ui.Widget, value: float, low: float, high: float) -> None:
    # The range only ever widens on the way, so that the slider accepts each step.
    slider.min, slider.max = min(low, slider.min), max(high, slider.max)
    slider.value = value
    slider.min, slider.max, slider.step = low, high, (high - low) / 200


class CredibilityCalculator(Panel):
    title = "Credibility calculator"
    hint = "It starts from the study's own estimates."

    def __init__(self, study: Study) -> None:
        super().__init__(study.simulated)
        self.study, client = study, study.portfolio.roles.client or ""
        columns = [(study.label(client if c == CLIENT else c), c) for c in groupings(study)]
        if not columns:
            raise InputError(NO_GROUPS)
        self.groups = control(ui.Dropdown, "Estimates for the groups of", options=columns)
        self.within = _slider(ui.FloatLogSlider, "Variance within a group")
        self.between = _slider(ui.FloatSlider, "Variance between groups")
        self.mean = _slider(ui.FloatSlider, "Collective rate")
        self.own = _slider(ui.FloatSlider, "The group's own rate")
        self.exposure = _slider(ui.FloatLogSlider, "The group's exposure")
        self.reset = self.button("Back to the estimates", lambda: self.update(self._estimate))
        self._estimated = False
        self.watch(self.within, self.between, self.mean, self.own, self.exposure)
        self.watch(self.groups, first=self._estimate)
        self.assemble(
            row(self.groups, self.reset),
            row(self.within, self.between, self.mean, self.own, self.exposure),
        )

    def _estimate(self) -> None:
        self._estimated = False

    def draw(self) -> Block:
        if not self._estimated:
            model, exposure = structure_parameters(self.study, self.groups.value)
            for slider, value in ((self.within, model.within), (self.exposure, exposure)):
                _set(slider, value, math.log10(value) - _DECADES, math.log10(value) + _DECADES)
            _set(self.between, model.between, 0, 5 * model.between or model.mean**2)
            _set(self.mean, model.mean, 0, 4 * model.mean)
            _set(self.own, OWN_OVER_COLLECTIVE * model.mean, 0, 4 * model.mean)
            self.model, self._estimated = model, True
        self.model = replace(
            self.model, mean=self.mean.value, within=self.within.value, between=self.between.value
        )
        return credibility_curve(self.study, self.model, self.exposure.value, self.own.value)
