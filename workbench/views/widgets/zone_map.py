"""A map of zones that zooms, and names the area under the pointer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors

from workbench.analysis.exploration import by_outline, latitude_stretch
from workbench.files.labels import MISSING
from workbench.views.presentation import formats, style
from workbench.views.widgets.drawing import Drawing

if TYPE_CHECKING:
    from workbench.analysis.binning import ZoneReview

_SIZE = 100_000  # the longer side, in whole units
_MOST_DOTS = 20_000
_MOST_VERTICES = 200_000
_BUTTONS = (("+", "Zoom in", 2), ("−", "Zoom out", 0.5), ("All", "Show the whole map", 1e-9))


@dataclass(repr=False)
class ZoneMap(Drawing):
    """Filled `outlines` if the study has them, else a dot at each of the `places`."""

    review: ZoneReview
    places: pd.DataFrame | None
    outlines: dict[str, list[np.ndarray]] | None

    @property
    def caption(self) -> str:
        return "The zones. Scroll to zoom, drag to move, and point at an area for its zone."

    def html(self) -> str:
        zones = [label for label in self.review.zones.labels if label != MISSING]
        shades = colormaps[style.SEQUENTIAL](np.linspace(0.05, 1, len(zones)))
        colour = dict(zip(zones, map(colors.to_hex, shades), strict=True))
        shapes = list(self._shapes())
        every = np.concatenate([ring for _, ring in shapes])
        low, high = every.min(axis=0), every.max(axis=0)
        stretch = np.array([1 / latitude_stretch(every), -1])
        scale = stretch * _SIZE / (np.abs((high - low) * stretch).max() or 1)
        described, paths = self._described(list(dict.fromkeys(name for name, _ in shapes))), []
        for name, ring in shapes:
            zone, tip = described[name]
            shade = colour.get(zone, style.LIGHT)
            line = " ".join(map(str, ((ring - (low[0], high[1])) * scale).astype(int).ravel()))
            look = f'Z" fill="{shade}" stroke="white' if self.outlines else f'h1" stroke="{shade}'
            paths.append(f'<path d="M{line}{look}" data-tip="{escape(tip)}"/>')
        width, height = np.abs((high - low) * scale).astype(int) + _SIZE // 20
        dot = np.clip(260 / np.sqrt(len(shapes)), 2.5, 16)
        buttons = "".join(
            f'<button data-zoom="{by}" aria-label="{name}" title="{name}">{sign}</button>'
            for sign, name, by in _BUTTONS
        )
        key = " ".join(
            f'<span><i style="background:{shade}"></i>{escape(zone)}</span>'
            for zone, shade in colour.items()
        )
        return (
            f'<div class="wb-map"><svg viewBox="{-_SIZE // 40} {-_SIZE // 40} {width} {height}" '
            f'class="{"" if self.outlines else "wb-dots"}" style="--dot:{dot:.1f}px" role="img" '
            f'aria-label="Map of the zones">{"".join(paths)}</svg>'
            f'<div class="wb-zoom">{buttons}</div><div class="wb-key">{key}</div></div>'
        )

    def _shapes(self) -> Iterator[tuple[str, np.ndarray]]:
        if self.outlines:
            rings = [(name, ring) for name, parts in self.outlines.items() for ring in parts]
            stride = sum(len(ring) for _, ring in rings) // _MOST_VERTICES + 1
            # The largest come first, so that an enclave is on top.
            for name, ring in sorted(rings, key=lambda each: -np.ptp(each[1], axis=0).prod()):
                yield name, ring[:: min(stride, max(len(ring) // 6, 1))]
        elif self.places is not None:
            places = self.places.dropna()
            places = places.iloc[:: len(places) // _MOST_DOTS + 1]
            yield from zip(map(str, places.index), places.to_numpy(float)[:, None], strict=True)

    def _described(self, names: list[str]) -> dict[str, tuple[str, str]]:
        """Each area's zone, and its text."""
        areas, prefix = self.review.areas, self.review.zones.prefix
        rows = pd.Series(np.arange(len(areas), dtype=float), areas.index.astype("str"))
        records, described = areas.to_dict("records"), {}
        for name, at in zip(names, by_outline(rows, (n[:prefix] for n in names)), strict=True):
            if np.isnan(at):
                described[name] = "", f"{name}\nIn no zone"
                continue
            area = records[int(at)]
            if self.review.additive:
                effect = f"Effect: {formats.significant(area['effect'])}"
            else:
                effect = f"Relativity before zoning: {formats.fixed(np.exp(area['effect']), 3)}"
            share = f"Share of exposure: {formats.percent(area['share'], 2)}"
            described[name] = area["zone"], "\n".join([name, str(area["zone"]), effect, share])
        return described
