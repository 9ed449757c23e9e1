"""A value for each area on a map: its outline if the study has one, else its Voronoi cell."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.files.levels import match
from workbench.views.presentation import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_VERTICES = 200_000
_REACH = 1.5  # how far the territory runs past a point, in wide gaps between neighbours
_MOST_ACROSS = 200  # or in parts of its width, if that is further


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


def by_outline(values: pd.Series, outlines: Iterable[str]) -> np.ndarray:
    """The value of each outline's area, however its name is spelt; NaN where it has none."""
    places = match(pd.Series(list(outlines), dtype="str"), values.index)
    return np.append(values.to_numpy(), np.nan)[places]


def voronoi_cells(points: np.ndarray) -> list[np.ndarray]:
    """For each point, the polygon of the ground that is nearest to it.

    Unseen points stand wherever no real one is near, so the cells end at the edge of the territory,
    and leave its bays and its large holes empty.
    """
    from scipy.spatial import KDTree, Voronoi

    if not len(points):
        return []
    centre, scale = points.mean(axis=0), np.array([1 / latitude_stretch(points), 1.0])
    distinct, place = np.unique((points - centre) * scale, axis=0, return_inverse=True)
    tree, reach = KDTree(distinct), 1.0
    if len(distinct) > 1:
        reach = _REACH * np.quantile(tree.query(distinct, 2)[0][:, 1], 0.95)
    reach = max(reach, np.ptp(distinct, axis=0).max() / _MOST_ACROSS)
    ends = zip(distinct.min(axis=0) - 2 * reach, distinct.max(axis=0) + 2 * reach, strict=True)
    lines = (np.arange(low, high, reach / 2) for low, high in ends)
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    distance = tree.query(grid)[0]
    shore = grid[(distance > reach) & (distance < 2 * reach)]
    cells = Voronoi(np.concatenate([distinct, shore]))
    corners = cells.vertices / scale + centre
    return [corners[cells.regions[cells.point_region[at]]] for at in place.ravel()]


def latitude_stretch(points: np.ndarray) -> float:
    """How much longer a unit of latitude is than one of longitude; 1 if they are not degrees."""
    in_degrees = (np.abs(points).max(axis=0) <= [360, 85]).all()
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    return float(1 / np.cos(np.radians(middle))) if in_degrees else 1.0
