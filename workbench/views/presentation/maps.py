"""A value for each area on a map: its outline if the study has one, else its Voronoi cell."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.exploration import by_outline, latitude_stretch, voronoi_cells
from workbench.views.presentation import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        layer = _cells(ax, values, areas, colours)
    ax.set_aspect(latitude_stretch(ax.dataLim.get_points()))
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


def _cells(ax: Axes, values: pd.Series, areas: pd.DataFrame, colours: dict[str, Any]) -> Any:
    from matplotlib.collections import PolyCollection

    places = areas.iloc[:, :2].dropna()
    shades = values.reindex(places.index.astype("str")).to_numpy()
    order = np.argsort(~np.isnan(shades), kind="stable")  # of two at one place, a value is on top
    shapes = voronoi_cells(places.to_numpy(dtype=float)[order])
    layer = PolyCollection(
        shapes, array=shades[order], edgecolors="face", linewidths=0.1, **colours
    )
    ax.add_collection(layer)
    ax.autoscale_view()
    return layer
