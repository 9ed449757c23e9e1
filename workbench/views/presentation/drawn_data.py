"""The data of a figure, read back from what it draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.patches import Rectangle

from workbench.views.presentation.style import LEVELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_Marks = Iterator[tuple[Any, str, dict[str, Any]]]  # an artist, its kind of mark, and its columns
_COLUMNS = ["panel", "series", "mark", "x", "y", "x_end", "y_end", "value", "x_label", "y_label"]


def drawn_data(figure: Figure) -> pd.DataFrame:
    """One row for each point, bar, interval or cell. Columns that no mark uses are left out."""
    frames = []
    for ax in figure.axes:
        if ax.get_label() == "<colorbar>":
            continue
        for artist, mark, columns in (*_lines(ax), *_bars(ax), *_collections(ax), *_images(ax)):
            label = str(artist.get_label())
            frame = pd.DataFrame({k: np.ma.filled(v, np.nan) for k, v in columns.items()})
            names = {
                "x_label": _named(ax.xaxis, frame["x"]),
                "y_label": _named(ax.yaxis, frame["y"]),
            }
            series = "" if label.startswith("_") else label
            frames.append(frame.assign(panel=_title(ax), series=series, mark=mark, **names))
    if not frames:
        return pd.DataFrame(columns=_COLUMNS[:5])
    data = pd.concat(frames, ignore_index=True).reindex(columns=_COLUMNS)
    return data.dropna(axis=1, how="all").dropna(subset=["x", "y"]).reset_index(drop=True)


def _title(ax: Axes) -> str:
    """A second axis, such as that of exposure, has the title of its twin."""
    box = ax.get_position().bounds
    twins = [other for other in ax.figure.axes if other.get_position().bounds == box]
    titles = (each.get_title(place) for each in twins for place in ("left", "center"))
    return next(filter(None, titles), ax.get_xlabel() or ax.get_ylabel())


def _named(axis: Axis, places: pd.Series) -> pd.Series:
    """The name of the level at each place, on an axis of levels."""
    return places.round().map(dict(enumerate(map(str, LEVELS.get(axis.major, ()))))).astype(object)


def _lines(ax: Axes) -> _Marks:
    for line in ax.lines:
        if line.get_transform() == ax.transData:  # not a line of reference
            x, y = np.asarray(line.get_xydata(), dtype=float).T
            yield line, "point" if line.get_linestyle() == "None" else "line", {"x": x, "y": y}


def _bars(ax: Axes) -> _Marks:
    boxed = set()
    for bars in ax.containers:
        if boxes := [each for each in bars if isinstance(each, Rectangle)]:
            boxed |= set(boxes)
            left, bottom, width, height = np.array([each.get_bbox().bounds for each in boxes]).T
            if boxes[0].get_data_transform() != ax.transData:  # the pale bars along the foot
                yield bars, "share of exposure", {"x": left + width / 2, "y": height / height.sum()}
                continue
            if getattr(bars, "orientation", "") == "horizontal":
                ends = {"x": left + width, "y": bottom + height / 2, "value": width}
            else:
                ends = {"x": left + width / 2, "y": bottom + height, "value": height}
            yield bars, "bar", ends
    for patch in ax.patches:
        if patch not in boxed and patch.get_data_transform() == ax.transData:
            x, y = patch.get_patch_transform().transform(patch.get_path().vertices).T
            yield patch, "outline", {"x": x, "y": y}


def _collections(ax: Axes) -> _Marks:
    for each in ax.collections:
        shades = each.get_array()
        value: dict[str, Any] = {} if shades is None else {"value": shades.astype(float).ravel()}
        if isinstance(each, PathCollection):
            x, y = np.ma.asarray(each.get_offsets(), dtype=float).T
            yield each, "point", {"x": x, "y": y, **value}
        elif isinstance(each, LineCollection):
            if ends := [[*line[0], *line[-1]] for line in each.get_segments() if len(line)]:
                yield each, "interval", dict(zip(_COLUMNS[3:7], np.array(ends).T, strict=True))
        elif hasattr(each, "get_coordinates"):  # a mesh
            corners = each.get_coordinates()
            x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2).T
            yield each, "cell", {"x": x, "y": y, **value}
        elif shapes := [np.asarray(p.vertices) for p in each.get_paths() if len(p)]:
            if value and len(value["value"]) == len(shapes):
                x, y = np.array([shape.mean(axis=0) for shape in shapes]).T
                yield each, "cell", {"x": x, "y": y, **value}
            elif isinstance(each, PolyCollection):
                x, y = np.concatenate(shapes).T
                yield each, "outline", {"x": x, "y": y}


def _images(ax: Axes) -> _Marks:
    for image in ax.images:
        if (cells := image.get_array()) is not None and cells.ndim == 2:
            left, right, bottom, top = image.get_extent()
            first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
            down, across = ((np.arange(size) + 0.5) / size for size in cells.shape)
            x, y = np.meshgrid(left + across * (right - left), first + down * (last - first))
            yield (
                image,
                "cell",
                {"x": x.ravel(), "y": y.ravel(), "value": cells.astype(float).ravel()},
            )
