"""The one figure style. Series differ in lightness, dash and marker as well as in hue."""

from __future__ import annotations

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any, Literal
from weakref import WeakKeyDictionary, WeakSet

from workbench.views.presentation import formats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

PAGE_WIDTH = 6.5  # inches
MOST_PANELS = 12  # in one figure
NAVY, ORANGE, SKY, GREEN = "#17406d", "#d55e00", "#56b4e9", "#009e73"
PURPLE, GOLD, INK, GREY, LIGHT = "#aa4499", "#e69f00", "#222222", "#777777", "#d9dde2"
PALETTE = [NAVY, ORANGE, SKY, GREEN, PURPLE, GOLD, INK, GREY]
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (7, 3)), (0, (1, 3))]
_MARKERS = ["o", "s", "^", "D", "v", "P", "X", "*"]
SEQUENTIAL = "cividis_r"  # darker is higher, in colour and in grey
DIVERGING = "PuOr_r"

_DENSE = 1500  # marks in one layer, above which it is stored as pixels
_PIXELS_AN_INCH = 170  # of such a layer
_LOOK: dict[Any, Any] = {
    "font.family": ["DejaVu Sans", "sans-serif"],
    "font.size": 7.5,
    "text.color": INK,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # else each drawing measures every tick, to see whether one is in the way
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8eaed",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "patch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.handlelength": 2.4,
    "image.cmap": SEQUENTIAL,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
}
_SAVING: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "workbench",
    "text.parse_math": False,
    "savefig.bbox": "standard",
}
_STYLED: WeakSet[Figure] = WeakSet()  # a user's own figure keeps its own style when it is saved
EXPOSURES: WeakKeyDictionary[Any, float] = WeakKeyDictionary()  # what each pale bar stands for
_UNLABELLED = re.compile(r"_(child\d+|container\d+|no_?legend_)?")


@contextmanager
def look() -> Iterator[None]:
    """Draw in this style, and leave the user's own matplotlib settings as they were."""
    import matplotlib as mpl
    from cycler import cycler

    with mpl.rc_context({**_LOOK, "axes.prop_cycle": cycler(color=PALETTE)}):
        yield


def figure(
    nrows: int = 1, ncols: int = 1, *, height: float | None = None, **subplots: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes as from `plt.subplots`. `height` is in inches."""
    from matplotlib.figure import Figure

    height = height or (2.5 if nrows == 1 else 1.9 * nrows)
    with look():
        drawing = Figure(figsize=(PAGE_WIDTH, min(height, 8.2)), layout="constrained")
        axes = drawing.subplots(nrows, ncols, **subplots)
        for ax in drawing.axes:
            ax.grid(axis="y")
    _STYLED.add(drawing)
    return drawing, axes


def panels(
    count: int, ncols: int = 3, *, row_height: float = 1.9, **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of exactly `count` panels, as a flat list."""
    nrows = max(math.ceil(count / ncols), 1)
    ncols = max(math.ceil(count / nrows), 1)
    height = max(row_height * nrows, 2.2)
    drawing, grid = figure(nrows, ncols, height=height, squeeze=False, **subplots)
    for spare in grid.flat[count:]:
        spare.remove()
    return drawing, list(grid.flat[:count])


def series(index: int, *, marker: bool = False) -> dict[str, Any]:
    """Keywords for the line of series `index`: `ax.plot(x, y, **series(1))`."""
    look = {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index % len(DASHES)]}
    return {**look, "marker": _MARKERS[index % len(_MARKERS)]} if marker else look


def is_unlabelled(label: str) -> bool:
    """Whether an artist's label is none, or one that matplotlib made up."""
    return not label or bool(_UNLABELLED.fullmatch(label))


def legend(ax: Axes, *others: Axes, below: bool = False, **options: Any) -> None:
    """One legend for the axes, which keeps a label that starts with an underscore.

    With `below` it goes under the whole figure, where it can cover no data.
    """
    drawn: list[Any] = [
        artist
        for each in (ax, *others)
        for artist in (*each.lines, *each.collections, *each.patches, *each.containers)
    ]
    entries = {
        str(artist.get_label()): artist
        for artist in drawn
        if not is_unlabelled(str(artist.get_label() or ""))
    }
    if not entries:
        return
    labels = [formats.shorten(label, 48) for label in entries]
    if below:
        fit = max(105 // (max(map(len, labels)) + 8), 1)
        columns = math.ceil(len(labels) / math.ceil(len(labels) / fit))
        options = {"loc": "outside lower center", "ncols": columns, **options}
    (ax.figure if below else ax).legend(list(entries.values()), labels, **options)


# The whole names along each axis of levels, by its ticker, which shared axes have in common.
LEVELS: WeakKeyDictionary[object, list[object]] = WeakKeyDictionary()


def level_axis(ax: Axes, levels: Iterable[object], axis: Literal["x", "y"] = "x") -> None:
    """Name positions 0, 1, 2... Names are shortened, slanted and thinned until they fit."""
    whole = LEVELS[getattr(ax, f"{axis}axis").major] = list(levels)
    names = [formats.shorten(level, 18 if axis == "x" else 32) for level in whole]
    width, height = _inches(ax)
    room = int(width / 0.15 if axis == "x" else height / 0.105)
    ticks = range(0, len(names), max(math.ceil(len(names) / max(room, 1)), 1))
    shown = [names[tick] for tick in ticks]
    if axis == "y":
        ax.set_yticks(ticks, shown)
    elif (max(map(len, shown), default=0) + 1.5) * len(shown) * 0.062 <= width:
        ax.set_xticks(ticks, shown)
    else:
        ax.set_xticks(ticks, shown, rotation=45, ha="right", rotation_mode="anchor")


def percent_axis(ax: Axes, axis: Literal["x", "y"] = "y") -> None:
    """Show fractions as percentages."""
    getattr(ax, f"{axis}axis").set_major_formatter(lambda x, _: formats.compact(100 * x, 4) + "%")


def exposure_bars(ax: Axes, x: Any, exposure: Any, *, width: Any = 0.8, label: str = "") -> None:
    """Pale bars along the foot of the axes, behind the lines, in proportion to exposure."""
    import numpy as np

    sizes = np.asarray(exposure, dtype=float)
    heights = 0.3 * sizes / (np.nanmax(sizes, initial=0) or 1)
    foot = ax.get_xaxis_transform()
    bars = ax.bar(x, heights, width, color=LIGHT, zorder=0.6, transform=foot, label=label or None)
    EXPOSURES.update(zip(bars, sizes, strict=True))


def reference_line(ax: Axes, value: float = 1.0, axis: Literal["x", "y"] = "y") -> None:
    """A thin line at the value that means "no effect"."""
    (ax.axhline if axis == "y" else ax.axvline)(value, color=GREY, linewidth=0.7, zorder=1)


def to_svg(drawing: Figure) -> str:
    """The figure as SVG: the same bytes each time, and all text as literal text."""
    buffer, metadata = io.StringIO(), {"Date": None, "Creator": None}
    with _saving(drawing):
        if drawing in _STYLED:  # `savefig` would draw it all twice
            canvas, dpi = drawing.canvas, drawing.dpi
            try:
                drawing.dpi = _PIXELS_AN_INCH
                _svg_canvas()(drawing).print_svg(buffer, metadata=metadata)
            finally:
                drawing.set_canvas(canvas)
                drawing.dpi = dpi
        else:
            drawing.savefig(buffer, format="svg", dpi=_PIXELS_AN_INCH, metadata=metadata)
    svg = buffer.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], count=1, flags=re.S)
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", re.sub(r" *\n\s*", " ", svg))


@cache
def _svg_canvas() -> Any:
    """Its figures are all laid out by one renderer, which remembers the size of each text."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG

    measuring = RendererSVG(1, 1, io.StringIO())

    class MeasuredCanvas(FigureCanvasSVG):
        def get_renderer(self) -> RendererSVG:
            return measuring

    return MeasuredCanvas


def to_png(drawing: Figure, dpi: int = 130) -> bytes:
    """The figure as PNG."""
    buffer = io.BytesIO()
    with _saving(drawing):
        drawing.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


@contextmanager
def _saving(drawing: Figure) -> Iterator[None]:
    import matplotlib as mpl
    from matplotlib.text import Text

    own = look() if drawing in _STYLED else nullcontext()  # ticks are made as it is drawn
    with own, mpl.rc_context(_SAVING), warnings.catch_warnings():
        # The reader's fonts draw the text, and the PDF exporter reports what they lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for ax in drawing.axes:
            _finish(ax)
        for text in drawing.findobj(Text):
            text.set_parse_math(False)
        yield


def _inches(ax: Axes) -> tuple[float, float]:
    box = ax.get_position()
    whole = ax.figure.bbox
    return box.width * whole.width / ax.figure.dpi, box.height * whole.height / ax.figure.dpi


def _finish(ax: Axes) -> None:
    """Wrap long titles, write numbers plainly, and keep the file small whatever the rows."""
    width, height = _inches(ax)
    title = ax.get_title("left")
    if title and "\n" not in title:
        ax.set_title(_wrap(title, width / 0.064), loc="left")
    for axis, length in ((ax.xaxis, width), (ax.yaxis, height)):
        if "\n" not in axis.get_label_text():
            axis.label.set_text(_wrap(axis.get_label_text(), length / 0.052))
        if not axis.get_label_text():  # likewise to place a label that is not there
            axis.set_label_coords(0.5, 0.5)
        _plain_numbers(axis)
    _space_ticks(ax.xaxis, width)
    for layer in ax.collections:
        paths: Any = layer.get_paths() or []
        offsets: Any = layer.get_offsets()
        if max(len(offsets), len(paths), sum(len(path) for path in paths) // 10) > _DENSE:
            layer.set_rasterized(True)
    for line in ax.lines:
        points: Any = line.get_xydata()
        if len(points) > _DENSE * (10 if line.get_marker() in ("None", "") else 1):
            line.set_rasterized(True)


def _wrap(text: str, width: float) -> str:
    characters = max(int(width), 16)
    return textwrap.fill(formats.shorten(text, 4 * characters), characters)


def _space_ticks(axis: Axis, inches: float) -> None:
    """matplotlib spaces ticks for short numbers, so labels such as 40.25% would touch."""
    from matplotlib import ticker

    locator = axis.get_major_locator()
    if not isinstance(locator, ticker.MaxNLocator):
        return
    labels = axis.get_major_formatter().format_ticks(list(locator()))
    longest = max(map(len, labels), default=0)
    if longest > 3:
        locator.set_params(nbins=min(max(int(inches / (0.07 * (longest + 1.5))), 2), 8))


def _plain_numbers(axis: Axis) -> None:
    """Replace matplotlib's own formatters, whose powers of ten need maths text."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    current = axis.get_major_formatter()
    if axis.get_scale() == "log" and isinstance(axis.get_major_locator(), ticker.LogLocator):
        if high < 6 * low:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        elif high < 150 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_minor_locator(ticker.NullLocator())
    if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
        axis.set_minor_formatter(ticker.NullFormatter())
    large = isinstance(current, ticker.ScalarFormatter) and max(-low, high) >= 1e4
    if large or isinstance(current, ticker.LogFormatter):
        axis.set_major_formatter(lambda value, _: formats.compact(value, 6))
    elif isinstance(current, ticker.ScalarFormatter):
        current.set_useMathText(False)


def factor_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A panel for each factor, with room for slanted level names."""
    return panels(count, ncols=3 if count <= 6 else 4, row_height=2.25)
