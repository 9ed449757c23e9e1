"""The six plots by which an actuary judges a large-claim threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.views import formats, style

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from workbench.losses.diagnostics import Diagnostics, Split


def threshold_plots(evidence: Diagnostics, split: Split, unit: str = "") -> Figure:
    """Draw the evidence with one threshold marked on it. `unit` names the money."""
    drawing, axes = style.panels(6, row_height=1.65)
    index, excess, hill, crossing, shape, quantiles = axes
    unit = f" ({unit})" if unit else ""

    index.plot(evidence.sequence, ".", color=style.NAVY, markersize=2)
    index.axhline(split.threshold, color=style.ORANGE, linewidth=1)
    index.set(title="Index plot", yscale="log", ylabel=f"Claim{unit}")
    index.set_xlabel("Claim number")
    index.locator_params(axis="x", nbins=4)

    curves = evidence.curves
    _with_band(excess, curves["mean_excess"], curves["mean_excess_error"])
    excess.set(title="Mean excess", ylabel=f"Excess{unit}")
    excess.locator_params(axis="x", nbins=4)
    _with_band(hill, curves["hill"], curves["hill_error"])
    hill.set(title="Hill plot", ylabel="Hill's index", xscale="log")
    _with_band(shape, evidence.shapes["shape"], evidence.shapes["error"])
    shape.set(title="Pareto shape", ylabel="Shape", xscale="log")
    for position, direction in enumerate(evidence.gertensgarbe):
        curve = evidence.gertensgarbe[direction]
        crossing.plot(curve.iloc[::-4], style.DASHES[position], color=style.NAVY)
    crossing.set(title="Gertensgarbe plot", ylabel="Mann-Kendall", xscale="log")
    for ax in (excess, hill, crossing, shape):
        ax.axvline(split.threshold, color=style.ORANGE, linewidth=1)
        ax.set_xlabel(f"Threshold{unit}")

    quantiles.set_title("Pareto QQ plot")
    if split.tail is None:
        _leave_empty(quantiles)
    else:
        ends = [split.threshold, split.quantiles.to_numpy().max()]
        quantiles.plot(ends, ends, color=style.GREY, linewidth=0.7)
        quantiles.plot("fitted", "observed", ".", data=split.quantiles, color=style.NAVY)
        quantiles.set(xscale="log", yscale="log", xlabel=f"Fitted{unit}", ylabel=f"Observed{unit}")
    if evidence.shapes.empty:
        shape.clear()
        shape.set_title("Pareto shape")
        _leave_empty(shape)
    for ax in (hill, crossing, shape, quantiles):
        _few_ticks(ax)
    return drawing


def _with_band(ax: Axes, estimate: pd.Series, error: pd.Series) -> None:
    lower, upper = estimate - 1.96 * error, estimate + 1.96 * error
    ax.fill_between(estimate.index, lower, upper, color=style.LIGHT, linewidth=0)
    ax.plot(estimate, color=style.NAVY)


def _few_ticks(ax: Axes) -> None:
    """At most four round amounts on a logarithmic axis, which is all that a panel has room for."""
    if ax.get_xscale() == "log":
        low, high = ax.get_xlim()
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for steps in ([1, 2, 5], [1, 3], [1]):
            ticks = [tick for tick in np.outer(powers, steps).ravel() if low <= tick <= high]
            if 2 <= len(ticks) <= 4:
                ax.set_xticks(ticks, [formats.compact(tick) for tick in ticks])
                return


def _leave_empty(ax: Axes) -> None:
    ax.text(0.5, 0.5, "No tail can be fitted", ha="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
