"""A value for each area on a map: filled outlines if the study has them, else points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.exploration import by_outline
from workbench.views.presentation import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 5_000
_MAX_VERTICES = 200_000


def draw_map(
    ax: Axes,
    values: pd.Series,
    areas: pd.DataFrame | None,
    *,
    outlines: dict[str, list[np.ndarray]] | None = None,
    label: str = "",
    **colours: Any,
) -> Any:
    """Colour each area by its value, and return the layer. An area with no value is pale.

    `areas` holds each area's two coordinates. `colours` are matplotlib's `cmap` and `norm`.
    A `label` adds a colour bar.
    """
    from matplotlib import colormaps

    colours["cmap"] = colormaps.get_cmap(colours.get("cmap", style.SEQUENTIAL)).with_extremes(
        bad=style.LIGHT
    )
    values = values.set_axis(values.index.astype("str")).astype(float)
    if outlines:
        layer = _filled(ax, values, outlines, colours)
    else:
        assert areas is not None
        layer = _points(ax, values, areas, colours)
    (left, bottom), (right, top) = ax.dataLim.get_points()
    in_degrees = max(abs(left), abs(right)) <= 360 and max(abs(bottom), abs(top)) <= 85
    ax.set_aspect(1 / np.cos(np.radians((bottom + top) / 2)) if in_degrees else 1.0)
    ax.set_axis_off()
    if label:
        bar = ax.figure.colorbar(layer, ax=ax, shrink=0.75, aspect=25, label=label)
        bar.outline.set_visible(False)
    return layer


def _filled(
    ax: Axes, values: pd.Series, outlines: dict[str, list[np.ndarray]], colours: dict[str, Any]
) -> Any:
    from matplotlib.collections import PolyCollection

    shades = by_outline(values, outlines)
    rings = [ring for parts in outlines.values() for ring in parts]
    shades = np.repeat(shades, [len(parts) for parts in outlines.values()])
    stride = sum(map(len, rings)) // _MAX_VERTICES + 1
    order = np.argsort([-np.ptp(ring, axis=0).prod() for ring in rings])  # enclaves on top
    shapes = [rings[n][:: min(stride, max(len(rings[n]) // 6, 1))] for n in order]
    layer = PolyCollection(
        shapes, array=shades[order], edgecolors="face", linewidths=0.1, **colours
    )
    ax.add_collection(layer)
    ax.autoscale_view()
    return layer


def _points(ax: Axes, values: pd.Series, areas: pd.DataFrame, colours: dict[str, Any]) -> Any:
    points = areas.set_axis(["x", "y"], axis=1).assign(value=values.reindex(areas.index))
    points = points.dropna(subset=["x", "y"])
    points = points.iloc[:: len(points) // _MAX_POINTS + 1]
    points = points.sort_values("value", key=lambda value: value.notna(), kind="stable")
    size = float(np.clip(12_000 * ax.get_position().width / max(len(points), 1), 1.5, 60))
    return ax.scatter(
        points["x"], points["y"], size, points["value"], linewidths=0, plotnonfinite=True, **colours
    )
