"""Bühlmann's credibility against exposure, for one set of structure parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.analysis.groups import groupings, structure_parameters
from workbench.views.blocks import Blocks, Figure, KeyFigures, Skipped
from workbench.views.presentation import formats, style
from workbench.views.presentation.wording import rate_axis, rate_ticks, rate_writer

if TYPE_CHECKING:
    from workbench.models.classical import Buhlmann
    from workbench.study.study import Study

OWN_OVER_COLLECTIVE = 1.5  # the group that is shown first
NO_GROUPS = "The study has no groups from which to estimate credibility."


def estimated_curve(study: Study) -> Blocks:
    """The curve at the study's own estimates, for a group of median size."""
    if not (columns := groupings(study)):
        return Blocks(Skipped(NO_GROUPS))
    model, exposure = structure_parameters(study, columns[0])
    return credibility_curve(study, model, exposure, OWN_OVER_COLLECTIVE * model.mean)


@style.look()
def credibility_curve(study: Study, model: Buhlmann, exposure: float, own: float) -> Blocks:
    """Z and the premium of a group with this `exposure` and `own` rate, as its exposure grows."""
    crosses = np.isfinite(model.crossover)
    marks = [exposure, model.crossover] if crosses else [exposure]
    x = np.geomspace(min(marks) / 30, max(marks) * 30, 150)
    z, premium = float(model.credibility(exposure)), float(model.premium(own, exposure))
    drawing, (left, right) = style.figure(1, 2, height=2.4, sharex=True)
    left.plot(x, model.credibility(x), color=style.NAVY)
    left.plot(exposure, z, "o", color=style.ORANGE, markersize=6, label="This group")
    left.set(title="Credibility", ylabel="Z", xscale="log", ylim=(-0.03, 1.03))
    if crosses:
        left.plot(model.crossover, 0.5, "D", color=style.GREEN, label="Crossover: Z = 0.5")
    right.plot(x, model.premium(own, x), color=style.NAVY)
    right.axhline(own, color=style.GREY, linestyle="--", linewidth=0.8, label="Own rate")
    right.axhline(model.mean, color=style.GREY, linestyle=":", linewidth=1, label="Collective rate")
    right.plot(exposure, premium, "o", color=style.ORANGE, markersize=6)
    right.set(title="Credibility-weighted rate", ylabel=rate_axis(study))
    rate_ticks(study, right)
    for ax in (left, right):
        ax.set_xlabel(f"Exposure ({study.settings.report.exposure_unit})")
    style.legend(left, right, below=True)
    figures = {
        "Credibility Z": formats.fixed(z, 3),
        "Crossover exposure": formats.compact(model.crossover) if crosses else "never",
        "Credibility-weighted rate": rate_writer(study, 4)(premium),
    }
    caption = (
        "Z = exposure / (exposure + crossover). The crossover is the variance within a group over "
        "the variance between groups."
    )
    return Blocks(KeyFigures(figures), Figure(drawing, caption))
