"""The large-claim threshold: its evidence, the claims that it caps, and the loading."""

from __future__ import annotations

from typing import TYPE_CHECKING

import ipywidgets as ui
import numpy as np

from workbench.analysis.threshold import basis_under, split_at, threshold_evidence
from workbench.errors import InputError
from workbench.study.drafts.edits import Changes
from workbench.study.fits import training_basis
from workbench.views.blocks import Block, Blocks, Figure, KeyFigures, Text
from workbench.views.large_claims.threshold import threshold_plots
from workbench.views.presentation import formats
from workbench.views.widgets.panel import SavingPanel, control, row

if TYPE_CHECKING:
    from workbench.study.study import Study

_RULES = [("This amount", "amount"), ("Suggested in each fit", "suggested"), ("No cap", "none")]
_EXCESS = [
    ("Segment", "segments"),
    ("A flat loading", "flat"),
    ("Pro rata", "pro_rata"),
    ("The Pareto tail", "pareto"),
]
_STOPS = 80


class Threshold(SavingPanel):
    title = "Large-loss threshold"
    hint = "Move it, and see what it caps in the training rows."

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.names = {"large_claims.threshold": "Threshold"}
        settings = study.settings.large_claims
        self.basis, evidence = training_basis(study), threshold_evidence(study)
        if evidence is None:
            raise InputError("There is no threshold to move: too few claims have a known size.")
        self._evidence = evidence
        middle, high, top = np.quantile(evidence.sizes.size, [0.5, 0.99, 1.0])
        start = self.basis.threshold or evidence.suggested or float(f"{high:.2g}")
        stops = {float(f"{x:.2g}") for x in np.geomspace(middle, top, _STOPS)}
        stops = {*stops, start, evidence.suggested or start}
        self.slider = control(
            ui.SelectionSlider,
            "Threshold",
            "520px",
            options=[(formats.compact(stop), stop) for stop in sorted(stops)],
            value=start,
        )
        self.amount = control(ui.FloatText, "Exactly", "190px", value=start)
        rule = settings.threshold if isinstance(settings.threshold, str) else "amount"
        self.rule = control(ui.Dropdown, "Cap at", options=_RULES, value=rule)
        self.excess = control(ui.Dropdown, "Return the excess by", options=_EXCESS)
        self.excess.value = settings.excess
        self.watch(self.slider, first=lambda: self._move(self.slider.value))
        self.watch(self.amount, first=lambda: self._move(self.amount.value))
        self.watch(self.rule, self.excess)
        self.assemble(row(self.slider, self.amount), row(self.rule, self.excess, self.save))

    def _move(self, amount: float, rule: str = "amount") -> None:
        self.amount.value, self.rule.value = amount, rule
        self.slider.value = min((x for _, x in self.slider.options), key=lambda x: abs(x - amount))

    def changes(self) -> Changes:
        amount = self.amount.value
        amount = int(amount) if amount.is_integer() else amount
        return {
            ("large_claims", "threshold"): amount
            if self.rule.value == "amount"
            else self.rule.value,
            ("large_claims", "excess"): self.excess.value,
        }

    def draw(self) -> Block:
        if self.rule.value == "amount" and not self.amount.value > 0:
            raise InputError(f"The threshold is {self.amount.value:g}. Give an amount above zero.")
        settings, evidence = self.study.with_settings(self.changes()).settings, self._evidence
        basis = basis_under(self.study, self.changes())
        self.basis, currency = basis, settings.report.currency
        if basis.threshold is None:
            notes = " ".join(note.text for note in basis.notes)
            return Text(notes or "No claim is capped, so there is no loading.")
        self._move(basis.threshold, self.rule.value)
        split = split_at(evidence.sizes, basis.threshold, settings.large_claims.largest)
        raised = basis.spread.values() or [basis.loadings["large_claims"]]
        loadings = dict.fromkeys(formats.change(x - 1) for x in (min(raised), max(raised)))
        figures = {
            "Threshold": formats.money(basis.threshold, currency),
            "Claims capped": formats.count(split.exceedances),
            "Money above it": formats.percent(split.excess_share),
            "Spread pro rata" if basis.spread else "Loading": " to ".join(loadings),
            "Pareto shape": formats.fixed(split.tail and split.tail.shape),
        }
        money = f"Amounts are in the money of {basis.year}. " if basis.year else ""
        return Blocks(
            KeyFigures(figures),
            Figure(
                threshold_plots(evidence, split, currency),
                f"{money}The orange line is the threshold. A Pareto tail shows as a straight mean "
                "excess and a level shape.",
            ),
            Text(f"No tail is fitted. {split.refusal}") if split.tail is None else None,
        )
