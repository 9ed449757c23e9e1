"""Notebook 04's figures: each factor's levels, with intervals, against the data and over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.data.portfolio import PERIOD
from workbench.views import formats, style
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Text

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

    from workbench.structure.factor_tests import Evidence
    from workbench.study.study import Study

MOST_PANELS = 12
_MOST_LINES = 5
NO_FACTORS = "The study has no factor with more than one level"


def evidence(study: Study) -> Evidence:
    """The tests of every candidate factor, computed once."""
    from workbench.structure.factor_tests import examine_factors

    structure, settings = study.recipe.structure, study.settings.selection
    return study.stage("factor tests", lambda: examine_factors(study.rows, structure, settings))


def factor_panels(count: int) -> tuple[matplotlib.figure.Figure, list[Axes]]:
    """A panel for each factor, with room for slanted level names."""
    return style.panels(count, ncols=3 if count <= 6 else 4, row_height=2.25)


def intervals(study: Study) -> Block:
    """Each level's relativity and 95% interval, and the step that the final model gives it."""
    found = evidence(study)
    if not found.factors:
        return Skipped(f"{NO_FACTORS}, so there are no relativities to draw.")
    names, rest = _shown(study, list(found.factors))
    drawing, axes = factor_panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        table, x = found.factors[name].levels, _levels(study, ax, name)
        effect = table["effect"].to_numpy()
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        if found.log_link:  # an interval with no end runs off the panel
            upper = np.minimum(upper, 4 * effect.max())
        ax.vlines(x, lower, upper, color=style.NAVY, linewidth=0.9)
        ax.plot(
            x,
            effect,
            "o",
            color=style.NAVY,
            markersize=2.8,
            label="Before merging, with its interval",
        )
        if table["merged"].notna().all():
            edges = np.arange(len(x) + 1) - 0.5
            ax.stairs(
                table["merged"], edges, baseline=None, color=style.ORANGE, label="In the model"
            )
        else:
            ax.set_title(f"{study.label(name)} (left out)")
        style.reference_line(ax, float(found.log_link))
    axes[0].set_ylabel("Relativity" if found.log_link else "Difference")
    style.legend(*axes, below=True)
    errors = ", clustered by client" if found.n_clients else ""
    return Figure(
        drawing,
        f"Each level against the most exposed one, with its 95% interval{errors}. A factor fails "
        f"the horizontal-line test if the grey line passes through every interval.{rest}",
    )


def observed_against_fitted(study: Study) -> Block:
    """Observed and fitted rates by level, also for the factors that were left out."""
    found = evidence(study)
    if not found.factors:
        return Skipped(f"{NO_FACTORS}, so there are no levels to compare.")
    names, rest = _shown(study, list(found.factors))
    drawing, axes = factor_panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        table, x = found.factors[name].levels, _levels(study, ax, name)
        for i, column in enumerate(("observed", "fitted")):
            look = style.series(i, marker=len(x) <= 30)
            ax.plot(x, table[column], label=column.capitalize(), markersize=2.8, **look)
    what = "Loss cost" if study.recipe.target.kind == "loss_cost" else "Claims"
    unit = study.settings.report.exposure_unit or "unit of exposure"
    drawing.supylabel(f"{what} per {unit}", fontsize="medium")
    style.legend(axes[0], below=True)

    def gaps(name: str) -> tuple[float, str, str]:
        table = found.factors[name].levels
        ample = table[(table["exposure"] >= 0.05 * table["exposure"].sum()) & (table["fitted"] > 0)]
        gap = ample["observed"] / ample["fitted"] - 1
        return (gap[gap.abs().idxmax()], name, gap.abs().idxmax()) if len(gap) else (0.0, name, "")

    gap, name, level = max(map(gaps, found.factors), key=lambda item: abs(item[0]))
    text = Text(
        "Among the levels with at least 5% of the exposure, the observed rate is furthest from "
        f"the fitted at {study.label(name)} “{level}” ({formats.change(gap)}).",
        lead="Observed against fitted.",
    )
    caption = f"Observed and fitted rates by level on the training rows, before balancing.{rest}"
    return Blocks(text if level else None, Figure(drawing, caption, appendix=len(names) > 8))


def over_time(study: Study) -> Block:
    """Each chosen factor's relativities by period: lines that keep their order are consistent."""
    if PERIOD not in study.rows or study.rows[PERIOD].nunique() < 2:
        return Skipped("The training rows have one period, so consistency over time is not tested.")
    found = evidence(study)
    tested = {name: each.over_time for name, each in found.factors.items() if each.over_time}
    if not tested:
        return Skipped("The model has no factor whose consistency over time could be tested.")
    names, rest = _shown(study, list(tested))
    drawing, axes = style.panels(len(names), row_height=1.9)
    for name, ax in zip(names, axes, strict=True):
        table = found.factors[name].by_period
        assert table is not None
        ranked = table.mean().sort_values(ascending=False).index
        picked = np.unique(np.linspace(0, len(ranked) - 1, _MOST_LINES).round().astype(int))
        for i, level in enumerate(ranked[picked]):
            label = formats.shorten(level, 14)
            ax.plot(np.arange(len(table)), table[level], label=label, **style.series(i))
        ax.set_title(study.label(name))
        style.level_axis(ax, table.index)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.2 * (high - low) * np.ceil(len(picked) / 2))
        style.legend(ax, loc="upper center", ncols=2, fontsize=5.5, columnspacing=0.8, borderpad=0)
    axes[0].set_ylabel("Relativity" if found.log_link else "Difference")

    testable = {name: test for name, test in tested.items() if test.degrees}
    moving = [study.label(n) for n, t in testable.items() if t.p_value * len(testable) < 0.05]
    text = "There are too few claims in a period to test whether relativities change."
    if moving:
        text = f"The relativities of {formats.in_words(moving)} change between periods"
    elif testable:
        text = "No factor's relativities change between periods"
    if testable:
        tests = formats.count(len(testable), "test")
        text += f" by more than chance explains, at 5% over the {tests}."
    caption = (
        f"Relativities by period, against each period's average, for up to {_MOST_LINES} levels "
        f"from the highest to the lowest.{rest}"
    )
    figure = Figure(drawing, caption, appendix=len(names) > 6)
    return Blocks(Text(text, lead="Consistency over time."), figure)


def _shown(study: Study, names: list[str]) -> tuple[list[str], str]:
    """At most a page of factors, the chosen and most significant first; and a note if not all."""
    chosen, factors = study.recipe.structure.factors, evidence(study).factors
    ranked = sorted(names, key=lambda n: (n not in chosen, np.nan_to_num(factors[n].test.change)))
    shown = [name for name in names if name in ranked[:MOST_PANELS]]
    note = f" The {len(shown)} strongest of {len(names)} factors are shown."
    return shown, note if len(shown) < len(names) else ""


def _levels(study: Study, ax: Axes, name: str) -> np.ndarray:
    table = evidence(study).factors[name].levels
    x = np.arange(len(table))
    style.exposure_bars(ax, x, table["exposure"], label="Exposure")
    style.level_axis(ax, table.index)
    ax.set_title(study.label(name))
    return x
