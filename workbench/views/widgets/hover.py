"""What a chart says under the pointer, read from the marks that matplotlib has drawn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import collections, container, ticker

from workbench.views.presentation import formats, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MOST_POINTS = 250  # of one series; a longer one is thinned


class _Mark(NamedTuple):
    place: np.ndarray  # in pixels
    along: float  # its class, or its position on the axis that is not the value's
    series: str
    value: str


def marks_of(drawing: Figure) -> dict[str, list[Any]]:
    """Of a figure that has been laid out: `texts`, and `points` as [x, y, which text].

    Positions are shares of the picture, from its top left. The marks of one class share a text.
    """
    points: list[Any] = []
    texts: list[str] = []
    for ax in drawing.axes:
        if not ax.axison or ax.get_label() == "<colorbar>":
            continue
        sideways = ax.yaxis.major in style.LEVELS or any(
            getattr(bars, "orientation", "") == "horizontal" for bars in ax.containers
        )
        across = ax.yaxis if sideways else ax.xaxis
        classes: dict[float, list[_Mark]] = {}
        named = across.major in style.LEVELS
        for mark in _marks(ax, sideways):
            if np.isfinite(mark.place).all() and ax.bbox.padded(2).contains(*mark.place):
                classes.setdefault(round(mark.along) if named else mark.along, []).append(mark)
        for along, marks in classes.items():
            said = dict.fromkeys(f"{mark.series}: {mark.value}" for mark in marks)
            label = "" if named else _one_line(across.get_label_text())
            heading = _reading(across, along)
            texts.append("\n".join([f"{label}: {heading}" if label else heading, *said]))
            for mark in marks:
                x, y = mark.place / drawing.bbox.size
                points.append([round(x, 4), round(1 - y, 4), len(texts) - 1])
    return {"points": points, "texts": texts}


def _marks(ax: Axes, sideways: bool) -> Iterator[_Mark]:
    values = ax.xaxis if sideways else ax.yaxis
    unnamed = _one_line(values.get_label_text() or ax.get_title("left")) or "Value"

    def name(artist: Any) -> str:
        label = str(artist.get_label() or "")
        return unnamed if style.is_unlabelled(label) else label

    series: list[tuple[Any, Any]] = [
        (line, line.get_xydata()) for line in ax.lines if line.get_transform() == ax.transData
    ]
    dots = (each for each in ax.collections if isinstance(each, collections.PathCollection))
    for artist, drawn in (*series, *((each, each.get_offsets()) for each in dots)):
        points = np.asarray(drawn, dtype=float)
        points = points[:: len(points) // _MOST_POINTS + 1]
        points = points[np.isfinite(points).all(axis=1)]
        for place, (x, y) in zip(ax.transData.transform(points), points, strict=True):
            along, value = (y, x) if sideways else (x, y)
            yield _Mark(place, along, name(artist), _reading(values, value))
    for bars in ax.containers:
        for bar in bars if isinstance(bars, container.BarContainer) else ():
            x, y = bar.get_center()
            along, size = (y, bar.get_width()) if sideways else (x, bar.get_height())
            place = bar.get_data_transform().transform((x, y))
            if bar in style.EXPOSURES:
                label = "Exposure" if name(bars) == unnamed else name(bars)
                yield _Mark(place, along, label, formats.compact(style.EXPOSURES[bar], 4))
            else:
                yield _Mark(place, along, name(bars), _reading(values, size))


def _reading(axis: Axis, value: float) -> str:
    """A position in the axis's own terms: a level's whole name, a percentage or a number."""
    if (levels := style.LEVELS.get(axis.major)) is not None and 0 <= round(value) < len(levels):
        return str(levels[round(value)])
    formatter = axis.get_major_formatter()
    if isinstance(formatter, ticker.FuncFormatter) and (text := formatter(round(value, 9))):
        return text
    return formats.count(value) if float(value).is_integer() else formats.significant(value, 4)


def _one_line(text: str) -> str:
    return " ".join(text.split())
