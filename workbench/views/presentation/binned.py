"""Drawings of a smooth with the bands or zones that are cut from it, for exhibits and widgets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.files.labels import MISSING
from workbench.views.presentation import formats, style
from workbench.views.presentation.maps import draw_map

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

    from workbench.analysis.binning import BandReview, ZoneReview

_MOST_DOTS = 2_000


def shown(effect: Any, additive: bool) -> Any:
    """An effect on the link scale as a relativity, or as the difference that it is."""
    return effect if additive else np.exp(np.minimum(effect, 30.0))


def effect_name(additive: bool) -> str:
    return "Difference in rate" if additive else "Relativity"


def band_figure(
    reviews: Sequence[BandReview], label: Callable[[str], str]
) -> matplotlib.figure.Figure:
    """A panel a column: the smooth with its 95% band, the observed effects and the steps."""
    drawing, axes = style.panels(len(reviews), ncols=2 if len(reviews) <= 4 else 3, row_height=2.0)
    for ax, review in zip(axes, reviews, strict=True):
        _band_panel(ax, review)
        ax.set_xlabel(label(review.bands.column))
        spec = ax.get_subplotspec()
        if spec is not None and spec.is_first_col():
            ax.set_ylabel(effect_name(review.additive))
    style.legend(axes[0], below=True)
    return drawing


def _band_panel(ax: Axes, review: BandReview) -> None:
    additive, x = review.additive, review.curve["value"].to_numpy()
    curve = shown(review.curve[["effect", "lower", "upper"]], additive)
    observed = shown(review.observed["effect"], additive)
    steps = shown(review.steps["effect"].drop(MISSING, errors="ignore").to_numpy(), additive)
    style.reference_line(ax, shown(0.0, additive))
    ax.fill_between(x, curve["lower"], curve["upper"], color=style.LIGHT, label="95% band", lw=0)
    ax.plot(x, curve["effect"], color=style.NAVY, label="Smooth")
    ax.plot(review.observed["value"], observed, "o", color=style.GREY, ms=2.2, label="Observed")
    edges = np.array([x[0], *review.bands.cuts, x[-1]])
    if np.all(np.append(edges, review.observed["value"]) % 1 == 0) and 3 < np.ptp(x) < 40:
        # Whole numbers sit on the treads, not on the risers.
        edges[1:-1] -= 0.5
        ax.locator_params(axis="x", integer=True, nbins=6)
    ax.stairs(steps, edges, baseline=None, color=style.ORANGE, linewidth=1.2, label="Bands")
    # A thin tail's wide band would flatten the rest, so the claims and the smooth set the range.
    marks = np.concatenate([curve["effect"], observed, steps])
    low, high = np.nanmin(marks), np.nanmax(marks)
    margin = 0.12 * (high - low) or 0.1 * abs(high) or 1.0
    ax.set_ylim(low - margin if additive else max(low - margin, 0.0), high + margin)
    middle = float(np.abs(review.observed["value"]).median()) or float(np.abs(x).max()) / 100
    if np.abs(x).max() > 12 * middle:
        if x[0] > 0:
            ax.set_xscale("log")
        elif review.log:
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(middle)))


def zone_figure(
    review: ZoneReview,
    places: pd.DataFrame | None,
    outlines: dict[str, list[np.ndarray]] | None,
    criterion: str,
) -> matplotlib.figure.Figure:
    """The effects that were cut, the zones, and the criterion by number of zones."""
    has_map = places is not None or bool(outlines)
    maps = 2 if has_map and review.areas["zone"].nunique() > 1 else 1  # one zone needs no map
    widths = [1.0] * maps + ([0.5] if len(review.zones.scores) > 1 else [])
    drawing, grid = style.figure(1, len(widths), height=2.5, width_ratios=widths, squeeze=False)
    axes = list(grid[0])
    if has_map:
        _maps(axes[0], axes[1] if maps > 1 else None, review, places, outlines)
    else:
        _ranked(axes[0], review)
    if len(review.zones.scores) > 1:
        _criterion(axes[-1], review, criterion)
    return drawing


def _maps(
    left: Axes,
    right: Axes | None,
    review: ZoneReview,
    places: pd.DataFrame | None,
    outlines: dict[str, list[np.ndarray]] | None,
) -> None:
    from matplotlib import colormaps, colors

    areas, prefix = review.areas, review.zones.prefix
    if prefix:
        names = pd.Index(list(outlines or ()) if outlines or places is None else places.index)
        areas = areas.reindex(names.str[:prefix]).set_axis(names)
    labels = [label for label in review.zones.labels if label != MISSING]
    effects = shown(areas["effect"], review.additive)
    layer = draw_map(left, effects, places, outlines=outlines)
    look: dict[str, Any] = {"location": "bottom", "shrink": 0.8 if right else 0.4, "aspect": 30}
    bar = left.figure.colorbar(layer, ax=left, label=effect_name(review.additive), **look)
    bar.ax.locator_params(nbins=4)
    left.set_title("Credibility effect" if review.zones.method == "prefix" else "Spatial smooth")
    if right is None:
        return
    palette = colormaps[style.SEQUENTIAL](np.linspace(0, 1, max(len(labels), 1)))
    layer = draw_map(
        right,
        areas["zone"].map({label: i for i, label in enumerate(labels)}),
        places,
        outlines=outlines,
        cmap=colors.ListedColormap(palette),
        norm=colors.Normalize(-0.5, len(palette) - 0.5),
    )
    bar = left.figure.colorbar(layer, ax=right, label="Zone", **look)
    bar.set_ticks(range(len(labels)), labels=[label.removeprefix("Zone ") for label in labels])
    right.set_title(formats.count(len(labels), "zone"))


def _ranked(ax: Axes, review: ZoneReview) -> None:
    areas = review.areas.dropna(subset="effect").sort_values("effect", kind="stable")
    areas = areas.iloc[:: len(areas) // _MOST_DOTS + 1]
    steps = shown(areas["zone"].map(review.steps["effect"]), review.additive)
    positions, effects = np.arange(len(areas)), shown(areas["effect"], review.additive)
    style.reference_line(ax, shown(0.0, review.additive))
    ax.plot(positions, effects, "o", color=style.NAVY, ms=2.5, label="Credibility effect")
    ax.step(positions, steps, where="mid", color=style.ORANGE, label="Zone, refitted")
    style.level_axis(ax, areas.index)
    ax.set_ylabel(effect_name(review.additive))
    style.legend(ax)


def _criterion(ax: Axes, review: ZoneReview, criterion: str) -> None:
    scores = pd.Series(review.zones.scores)
    chosen = len([label for label in review.zones.labels if label != MISSING])
    ax.plot(scores.index, scores, **style.series(0, marker=True))
    ax.plot([chosen], [scores[chosen]], "o", color=style.ORANGE, markersize=6)
    ax.set_xticks(scores.index[:: (len(scores) + 4) // 5])
    ax.set(xlabel="Number of zones", ylabel=f"{criterion.upper()} above the least")
