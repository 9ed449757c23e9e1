"""A fitted model's terms, each drawn on one Axes in the user's own matplotlib style."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Callable[["Axes"], None]
_MOST_LABELS = 30
_ACROSS = 3


def draw(panels: Mapping[str, Panel], term: str | None, ax: Axes | None) -> Any:
    """One term's Axes; or an array of them all, on a new figure."""
    import matplotlib.pyplot as plt

    if not panels:
        raise InputError("The model has an intercept alone, so there is nothing to plot.")
    if term is not None and term not in panels:
        raise InputError(f"The model has no term '{term}'. {suggest(term, panels)}")
    names = list(panels) if term is None else [term]
    if ax is not None and len(names) > 1:
        raise InputError(f"One Axes holds one term, so name it. {suggest('', panels)}")
    axes = [ax]
    if ax is None:
        across, down = min(len(names), _ACROSS), math.ceil(len(names) / _ACROSS)
        figure = plt.figure(figsize=(4.6 * across, 3.5 * down), layout="constrained")
        axes = [figure.add_subplot(down, across, place + 1) for place in range(len(names))]
    for name, each in zip(names, axes, strict=True):
        assert each is not None
        panels[name](each)
        each.set_title(str(name), parse_math=False)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def level_panels(relativities: pd.DataFrame) -> dict[str, Panel]:
    tables = relativities.groupby("factor", sort=False)
    return {name: partial(_levels, table) for name, table in tables}


def group_panels(effects: pd.DataFrame, measure: str) -> dict[str, Panel]:
    tables = effects.groupby("level", sort=False)
    return {name: partial(_groups, table, measure) for name, table in tables}


def _name_ticks(axis: Any, labels: Iterable[str]) -> None:
    """A long list shows every second label, or third."""
    labels = list(labels)
    step = math.ceil(len(labels) / _MOST_LABELS)
    crowded = axis.axis_name == "x" and sum(map(len, labels[::step])) > 36
    turned = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    places = range(0, len(labels), step)
    axis.set_ticks(places, labels[::step], parse_math=False, fontsize="small", **turned)


def _points(ax: Axes, values: pd.Series, table: pd.DataFrame, measure: str) -> None:
    places = np.arange(len(table))
    ax.axhline(0 if measure == "difference" else 1, color="0.6", linewidth=0.8)
    ax.plot(places, values, "o", markersize=4 if len(table) < 60 else 1.5, label=measure)
    # The interval of a thin level may be vast, and must not flatten the other levels.
    reach = 1.5 * np.ptp([*values.dropna(), *ax.get_ylim()]) or 1.0
    reach = max(reach, float((table["upper"] - table["lower"]).median()))
    ends = table[["lower", "upper"]].clip(values.min() - 2 * reach, values.max() + 2 * reach)
    ax.vlines(places, ends["lower"], ends["upper"], linewidth=1, alpha=0.6)
    ax.set_ylim(
        max(ax.get_ylim()[0], values.min() - reach), min(ax.get_ylim()[1], values.max() + reach)
    )
    ax.set_xlim(-0.6, len(table) - 0.4)
    ax.set_ylabel(measure.capitalize())


def _levels(table: pd.DataFrame, ax: Axes) -> None:
    """Over bars of exposure, of which the tallest fills a quarter of the height."""
    measure = "relativity" if "relativity" in table else "difference"
    if len(table) > 1:
        heights = 0.25 * table["exposure"] / table["exposure"].max()
        up = ax.get_xaxis_transform()
        ax.bar(range(len(table)), heights, color="0.88", transform=up, zorder=0, label="exposure")
    _points(ax, table[measure], table, measure)
    _name_ticks(ax.xaxis, table["level"])


def _groups(table: pd.DataFrame, measure: str, ax: Axes) -> None:
    """Each group against its parent, from the lowest."""
    table = table.sort_values("effect")
    _points(ax, table["effect"], table, measure)
    if len(table) <= _MOST_LABELS:
        _name_ticks(ax.xaxis, table["node"])
    else:
        ax.set_xlabel(f"{len(table):,} groups, by rank")


def curve(smooth: pd.DataFrame, log_link: bool, log_scale: bool, ax: Axes) -> None:
    """`smooth` is a GAM's `smooth_effect`."""
    figures = smooth[["effect", "lower", "upper"]]
    effect, lower, upper = (np.exp(figures) if log_link else figures).to_numpy().T
    ax.axhline(1 if log_link else 0, color="0.6", linewidth=0.8)
    ax.plot(smooth.iloc[:, 0], effect, label="smooth")
    ax.fill_between(smooth.iloc[:, 0], lower, upper, alpha=0.2, linewidth=0)
    if log_scale and smooth.iloc[:, 0].min() > 0:
        ax.set_xscale("log")
    ax.set_ylabel("Relativity" if log_link else "Difference")


def places(points: pd.DataFrame, values: np.ndarray, measure: str, aspect: float, ax: Axes) -> None:
    """A dot at each longitude and latitude."""
    size = float(np.clip(4000 / len(points), 2, 40))
    dots = ax.scatter(points.iloc[:, 0], points.iloc[:, 1], c=values, s=size, linewidths=0)
    ax.figure.colorbar(dots, ax=ax, label=measure.capitalize())
    ax.set_aspect(1 / aspect, adjustable="datalim")


def two_way(table: pd.DataFrame, ax: Axes) -> None:
    """A heat map of a table whose first two columns are its classes."""
    from matplotlib.colors import CenteredNorm

    (down, rows), (across, columns) = (pd.factorize(table.iloc[:, side]) for side in (0, 1))
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[down, across] = table["relativity"]
    cells = ax.imshow(grid, cmap="RdBu_r", norm=CenteredNorm(1), aspect="auto", origin="lower")
    ax.figure.colorbar(cells, ax=ax, label="Relativity")
    _name_ticks(ax.xaxis, columns)
    _name_ticks(ax.yaxis, rows)
