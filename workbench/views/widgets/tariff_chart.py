"""The tariff editor's chart, written as SVG: matplotlib takes longer than pricing the edit does."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from workbench.views.presentation import formats, style
from workbench.views.widgets.drawing import Drawing

_WIDTH, _HEIGHT, _TOP = 780, 310, 26
_LEFT, _RIGHT, _FOOT = 44, 520, 206  # of the relativities
_BARS_LEFT, _BARS_RIGHT, _BARS_FOOT = 640, 765, 250  # of the dislocation
_MOST_CLASSES = 48
_MOST_NAMED = 24
# Each series' name, colour and outline, in the order of drawing.
_SERIES = {
    "observed": ("Observed", style.ORANGE, "m-3.5 0a3.5 3.5 0 107 0a3.5 3.5 0 10-7 0"),
    "fitted": ("Fitted", style.SKY, "m-6-1h12v2h-12z"),
    "current": ("Current", style.GREEN, "m0-4l4 7h-8z"),
    "saved": ("Saved", style.NAVY, "m-3.5-3.5h7v7h-7zm1 1v5h5v-5z"),
    "edited": ("Edited", style.NAVY, "m-3.5-3.5h7v7h-7z"),
}
_BEFORE = ("Before the edits", style.ORANGE, "m-1-8h2v16h-2z")


@dataclass(repr=False)
class TariffChart(Drawing):
    """One table's `review`, and the `shares` by band of change, `earlier` too if they differ."""

    title: str
    review: pd.DataFrame | None
    shares: pd.Series
    earlier: pd.Series | None
    about_shares: str

    @property
    def caption(self) -> str:
        said = "Pale bars show exposure, and pale lines the model's 95% intervals. "
        if self.review is None:
            said = ""
        elif len(self.review) > _MOST_CLASSES:
            said += f"Of {len(self.review):,} classes, the {_MOST_CLASSES} largest are drawn. "
        return f"{said}On the right, {self.about_shares}."

    def html(self) -> str:
        parts, keys = [*self._dislocation()], [] if self.earlier is None else [_BEFORE]
        if (review := self.review) is not None:
            table = review.iloc[np.sort(np.argsort(-review["share"].to_numpy())[:_MOST_CLASSES])]
            table = table.assign(saved=table["saved"].mask(table["saved"] == table["edited"]))
            parts += self._relativities(table)
            keys = [look for name, look in _SERIES.items() if table[name].notna().any()] + keys
        x = _LEFT
        for name, colour, outline in keys:
            parts += [_mark(x, _HEIGHT - 10, colour, outline), _text(x + 10, _HEIGHT - 6, name)]
            x += 36 + 7 * len(name)
        return (
            f'<div class="wb-plot"><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
            f'aria-label="{escape(self.caption)}">{"".join(parts)}</svg></div>'
        )

    def _relativities(self, table: pd.DataFrame) -> Iterator[str]:
        # A thin class's experience must not flatten the prices.
        top = table[["fitted", "current", "saved", "edited"]].max(axis=None)
        top = 1.08 * min(max(top, table["observed"].max()), 1.6 * top)
        top, step = top if top > 0 else 1.0, (_RIGHT - _LEFT) / len(table)

        def y(value: float) -> float:
            return _FOOT - (_FOOT - _TOP) * min(max(value / top, 0), 1)

        yield _text(_LEFT, 14, formats.shorten(self.title, 60), 'font-weight="bold"')
        for tick in (1, *_ticks(top, 6)):
            yield _box(_LEFT, y(tick), _RIGHT - _LEFT, 0.7, style.LIGHT)
            yield _text(_LEFT - 6, y(tick) + 4, formats.compact(tick), 'text-anchor="end"')
        yield _box(_LEFT, y(1), _RIGHT - _LEFT, 0.7, style.GREY)
        tallest, every = table["exposure"].max() or 1, math.ceil(len(table) / _MOST_NAMED)
        names = [formats.shorten(name, 15) for name in table.index]
        upright = 7 * max(map(len, names)) < step
        for at, row in enumerate(table.to_dict("records")):
            x, bar = _LEFT + (at + 0.5) * step, 0.3 * (_FOOT - _TOP) * row["exposure"] / tallest
            yield _box(x - 0.4 * step, _FOOT - bar, 0.8 * step, bar, style.LIGHT)
            if row["upper"] > row["lower"]:
                high, low = y(row["upper"]), y(row["lower"])
                yield _box(x - 1.5, high, 3, low - high, f"{style.SKY}70")
            said = [str(table.index[at]), f"Exposure: {formats.percent(row['share'])}"]
            for key, (name, colour, outline) in _SERIES.items():
                if not math.isnan(row[key]):
                    said.append(f"{name}: {formats.fixed(row[key], 3)}")
                    yield _mark(x, y(row[key]), colour, outline) if row[key] <= top else ""
            if at % every == 0:
                slant = f'text-anchor="end" transform="rotate(-45 {x:.1f} {_FOOT + 12})"'
                yield _text(x, _FOOT + 14, names[at], 'text-anchor="middle"' if upright else slant)
            yield _target(x - step / 2, _TOP, step, _FOOT - _TOP, said)

    def _dislocation(self) -> Iterator[str]:
        shares, earlier = self.shares, self.shares if self.earlier is None else self.earlier
        top = 1.05 * max(shares.max(), earlier.max())
        scale, step = (_BARS_RIGHT - _BARS_LEFT) / top, (_BARS_FOOT - _TOP) / len(shares)
        yield _text(_BARS_LEFT, 14, "Dislocation", 'font-weight="bold"')
        for tick in _ticks(top, 3):
            x = _BARS_LEFT + scale * tick
            yield _box(x, _TOP, 0.7, _BARS_FOOT - _TOP, style.LIGHT)
            yield _text(x, _BARS_FOOT + 14, formats.percent(tick, 0), 'text-anchor="middle"')
        for at, (name, share, was) in enumerate(zip(shares.index, shares, earlier, strict=True)):
            y, said = _BARS_FOOT - (at + 0.5) * step, [name, formats.percent(share)]
            yield _box(_BARS_LEFT, y - 0.36 * step, scale * share, 0.72 * step, style.NAVY)
            yield _text(_BARS_LEFT - 6, y + 4, name, 'text-anchor="end"')
            if self.earlier is not None:
                yield _mark(_BARS_LEFT + scale * was, y, *_BEFORE[1:])
                said.append(f"{_BEFORE[0]}: {formats.percent(was)}")
            yield _target(_BARS_LEFT, y - step / 2, _BARS_RIGHT - _BARS_LEFT, step, said)


def _ticks(top: float, most: int) -> list[float]:
    return [at for at in MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, top) if at <= top]


def _text(x: float, y: float, text: str, more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {more}>{escape(text)}</text>'


def _mark(x: float, y: float, colour: str, outline: str) -> str:
    return f'<path d="M{x:.1f} {y:.1f}{outline}" fill="{colour}"/>'


def _box(x: float, y: float, width: float, height: float, colour: str, more: str = "") -> str:
    size = f'width="{width:.1f}" height="{height:.1f}"'
    return f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="{colour}" {more}/>'


def _target(x: float, y: float, width: float, height: float, lines: list[str]) -> str:
    tip = escape("\n".join(lines))
    return _box(x, y, width, height, "transparent", f'data-tip="{tip}"')
