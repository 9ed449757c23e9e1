"""A two-way table of relativities as a heat map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.views.presentation import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GRIDS = 6  # in one figure
_LEAST_REACH = 0.05  # of the colours, on the log scale, so that a trifle looks like one


def draw_grid(ax: Axes, relativities: pd.DataFrame) -> None:
    """The index runs down the side. A relativity of 1 is white, and a blank is grey."""
    from matplotlib import colormaps

    logs = np.log(relativities.where(relativities > 0).to_numpy(dtype=float))
    reach = max(float(np.nanmax(np.abs(logs), initial=0)), _LEAST_REACH)
    colours = colormaps[style.DIVERGING].with_extremes(bad="#b8bcc2")
    layer = ax.imshow(logs, colours, aspect="auto", interpolation="none", vmin=-reach, vmax=reach)
    ax.grid(False)
    style.level_axis(ax, relativities.columns)
    style.level_axis(ax, relativities.index, "y")
    ticks = np.array([-reach, 0, reach])
    bar = ax.figure.colorbar(layer, ax=ax, aspect=25, pad=0.02)
    bar.set_ticks(list(ticks), labels=[f"{value:.2f}" for value in np.exp(ticks)])
    bar.outline.set_visible(False)
