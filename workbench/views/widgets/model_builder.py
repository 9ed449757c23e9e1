"""The model builder: tick factors, choose a model, and compare it with a pinned one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import ipywidgets as ui
import pandas as pd

from workbench.analysis.curves import double_lift_of, lift_of
from workbench.analysis.trials.models import ModelChoice, ModelTrials, TrialResult
from workbench.recipe import catalogue
from workbench.recipe.catalogue import model_label
from workbench.study.drafts.edits import Changes
from workbench.views.blocks import Block, Blocks, Figure, KeyFigures, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.wording import FAMILY_NAMES, rate_axis, rate_ticks
from workbench.views.validation.curves import draw_lift
from workbench.views.widgets.panel import SavingPanel, control, offer, row, show_if
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.study.study import Study

_SEVERITIES = ("gamma", "inverse_gaussian", "lognormal")
_VERDICTS = {
    "better": "Better than the pinned model.",
    "worse": "Worse than the pinned model.",
    "mixed": "Gini and deviance disagree.",
    "tied": "This fold cannot tell the two apart.",
}


def _family(name: str) -> str:
    return capitalized(FAMILY_NAMES[name])


class ModelBuilder(SavingPanel):
    title = "Model builder"
    hint = "Each change is refitted, and scored on a fold that it has not seen."

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._trials = trials = ModelTrials(study)
        self.selection = control(ui.Checkbox, "Let the study choose the factors", value=True)
        start = trials.start
        self.factors = {
            name: control(
                ui.Checkbox,
                formats.shorten(study.label(name), 40) + (" (one level)" if levels < 2 else ""),
            )
            for name, levels in trials.factors.items()
        }
        for box in self.factors.values():
            box.layout.min_width = "195px"
        models = [(model_label(key), key) for key in trials.models]
        self.model = control(ui.Dropdown, "Model", options=models, value=start.model)
        self.family = control(ui.Dropdown, "Family", options=[start.family])
        severities = [(_family(name), name) for name in _SEVERITIES]
        self.severity = control(ui.Dropdown, "Severity", options=severities, value=start.severity)
        self.estimate = control(ui.Checkbox, "Estimate it", value=start.power is None)
        power = start.power or 1.5
        ends = {"min": min(1.01, power), "max": max(1.99, power)}
        self.power = control(ui.FloatSlider, "Power", "280px", value=power, step=0.01, **ends)
        self.pin = self.button("Pin this model", lambda: self.update(self._pin))
        self.outcome: TrialResult | None = None
        self.pinned: TrialResult | None = None
        self.watch(self.selection, self.model, self.family, self.severity, self.estimate)
        self.watch(*self.factors.values(), first=lambda: setattr(self.selection, "value", False))
        self.watch(self.power, first=lambda: setattr(self.estimate, "value", False))
        self.assemble(
            row(self.selection),
            row(*self.factors.values()),
            row(self.model, self.family, self.severity, self.power, self.estimate),
            row(self.pin, self.save),
        )

    def _pin(self) -> None:
        self.pinned = self.outcome

    @property
    def choice(self) -> ModelChoice:
        ticked = tuple(name for name, box in self.factors.items() if box.value)
        return ModelChoice(
            self.model.value,
            None if self.selection.value or self.model.value == catalogue.JEWELL else ticked,
            self.family.value,
            None if self.estimate.value else round(self.power.value, 10),
            self.severity.value,
        )

    def changes(self) -> Changes:
        return self._trials.changes(self.choice)

    def _show_what_applies(self) -> None:
        model = self.model.value
        offer(self.family, [(_family(name), name) for name in self._trials.families(model)])
        show_if(model != catalogue.JEWELL, self.family)
        show_if(
            model != catalogue.JEWELL and self.family.value == "tweedie", self.power, self.estimate
        )
        show_if(model == catalogue.FREQUENCY_SEVERITY, self.severity)
        for box in (self.selection, *self.factors.values()):
            box.disabled = model == catalogue.JEWELL

    def draw(self) -> Block:
        self._show_what_applies()
        if self.outcome is None or self.outcome.choice != self.choice:
            self.outcome = None
            self.outcome = self._trials.fit(self.choice)
        now, pinned = self.outcome, self.pinned or self.outcome
        self.pinned = pinned
        if self.estimate.value and now.power:
            self.power.value = round(now.power, 2)
        if self.selection.value:
            for name, box in self.factors.items():
                box.value = name in now.factors
        self.gain = gain = self._trials.trial.gain(now.sample, pinned.sample)
        figures = {
            "Gini": formats.percent(now.scores["gini"]),
            "Points against pinned": formats.fixed(100 * gain.gini.estimate, sign=True),
            "Deviance against pinned": formats.change(-gain.deviance.estimate, 2),
            "Actual / expected": formats.fixed(now.scores["loss_ratio"], 3),
        }
        return Blocks(
            KeyFigures(figures),
            None if now.choice == pinned.choice else self._verdict(),
            None if now.converged else Text("This model did not converge, so do not rely on it."),
            self._lifts(now, pinned),
            self._table({"This model": now, "Pinned": pinned}),
        )

    def _verdict(self) -> Text:
        gini, deviance = self.gain.gini, self.gain.deviance
        low, high = (formats.fixed(100 * end, sign=True) for end in (gini.lower, gini.upper))
        least, most = (formats.change(-end, 2) for end in (deviance.upper, deviance.lower))
        return Text(
            f"The {formats.stated(self.study.settings.validation.confidence)} intervals of the "
            f"differences are {low} to {high} points of Gini, and {least} to {most} of deviance.",
            _VERDICTS[self.gain.verdict],
        )

    def _lifts(self, now: TrialResult, pinned: TrialResult) -> Figure:
        sample, rival = now.sample, pinned.sample.rates("trial")
        drawing, (own, double) = style.figure(1, 2, height=2.3)
        draw_lift(own, lift_of(sample, "trial"), "Lift")
        own.lines[0].set_label("This model")
        own.set(xlabel="Bucket, by predicted rate", ylabel=rate_axis(self.study))
        rate_ticks(self.study, own)
        double.set_title("Double lift")
        if now.choice == pinned.choice:
            words = "This is the pinned model.\nChange it to compare the two."
            double.text(0.5, 0.5, words, ha="center", color=style.GREY, transform=double.transAxes)
            double.set(xticks=[], yticks=[])
        else:
            chart = double_lift_of(sample, "trial", rival)
            double.plot(chart.index, chart["challenger"], **style.series(0))
            double.plot(chart.index, chart["base"], label="Pinned", **style.series(2))
            double.plot(chart.index, chart["observed"], "o", color=style.ORANGE)
            double.set(xlabel="Bucket, by this model's rate over the pinned", xticks=[1, 5, 10])
        style.legend(own, double, below=True)
        return Figure(
            drawing,
            f"Ten buckets of equal exposure, from {len(sample.y):,} test rows of {sample.name}. "
            "The cap, the bands and the zones are learned without them.",
        )

    def _table(self, outcomes: dict[str, TrialResult]) -> Table:
        records = [
            (self._described(each), *(each.scores[k] for k in ("gini", "deviance", "loss_ratio")))
            for each in outcomes.values()
        ]
        looks: dict[str, Any] = {
            "Gini": lambda gini: formats.percent(gini, 2),
            "Deviance": lambda deviance: formats.significant(deviance, 5),
            "Actual / expected": ".3f",
        }
        frame = pd.DataFrame(records, list(outcomes), ["Model", *looks])
        power = formats.fixed(self._trials.trial.terms.power)
        return Table(frame, f"Every deviance is taken at power {power}.", looks)

    def _described(self, outcome: TrialResult) -> str:
        choice = outcome.choice
        if choice.model == catalogue.JEWELL:
            return model_label(choice.key)
        family = _family(choice.family) + (f" {outcome.power:.2f}" if outcome.power else "")
        if choice.model == catalogue.FREQUENCY_SEVERITY:
            family += f" × {_family(choice.severity)}"
        factors = formats.in_words(map(self.study.label, outcome.factors), limit=12)
        return f"{model_label(choice.key)}, {family}; factors: {factors}"
