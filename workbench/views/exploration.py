"""A first look at the training rows: rates and zeros, one-ways, groups, places, associations.

The hold-out stays unseen, by the reader too.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis import exploration
from workbench.analysis.exploration import outlines_of
from workbench.data.portfolio import LOSS, outcome_column
from workbench.files.labels import MISSING
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Text
from workbench.views.data import explored_columns
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.maps import draw_map
from workbench.views.presentation.wording import rate_axis, rate_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.study.study import Study

_MEASURES = {"loss_cost": "Loss cost", "frequency": "Frequency", "severity": "Severity"}
_MOST_COLUMNS = 24
_MOST_LEVELS = 30
_MOST_TILES = 400
_STRONG = 0.5  # Cramér's V


def _rate(rows: pd.DataFrame) -> tuple[str, str]:
    """The rate that is priced: its column in a one-way table, and its name in a sentence."""
    return ("loss_cost", "loss cost") if LOSS in rows else ("frequency", "frequency")


def _level_ticks(ax: Axes, labels: pd.Index, cuts: list[str]) -> None:
    """Bands are marked at their cuts, which takes less room than their names."""
    if not cuts or len(labels.drop(MISSING, errors="ignore")) != len(cuts) + 1:
        style.level_axis(ax, labels)
        return
    room = ax.get_position().width * style.PAGE_WIDTH / (len(labels) * 0.07)
    step = int(np.ceil((max(map(len, cuts)) + 0.5) / room))
    ticks = {place + 0.5: cuts[place] for place in range(0, len(cuts), step)}
    if labels[-1] == MISSING:
        ticks[len(labels) - 1] = "n/a"
    ax.set_xticks(list(ticks), list(ticks.values()))


@exhibit
def rates(study: Study) -> Block:
    """The distribution of the rows' rates, and how often a row has no claim."""
    rows = study.rows
    key, name = _rate(rows)
    zeros, cuts = exploration.zeros_by_size(rows)
    drawing, axes = style.figure(1, 2 if len(zeros) > 1 else 1, height=1.7, squeeze=False)
    ax = axes[0, 0]
    ax.stairs(*exploration.rate_histogram(rows), fill=True, color=style.NAVY)
    ax.set(xscale="log", xlabel=rate_axis(study), ylabel="Share of rows")
    rate_ticks(study, ax, axis="x")
    ax.set_title(f"{_MEASURES[key]} of the rows with a claim")
    low, high = np.log10(ax.get_xlim())
    if high - low > 4:
        ax.set_xticks(10.0 ** np.arange(np.ceil(low), high, np.ceil((high - low) / 4)))
        ax.minorticks_off()
    style.percent_axis(ax)
    if len(zeros) > 1:
        ax = axes[0, 1]
        ax.bar(range(len(zeros)), zeros, color=style.NAVY)
        unit = study.settings.report.exposure_unit
        ax.set(ylim=(0, 1), ylabel="Share of rows", xlabel=f"The row's exposure ({unit})")
        ax.set_title("Rows with no claim")
        _level_ticks(ax, zeros.index, cuts)
        style.percent_axis(ax)
    report, overall = study.settings.report, exploration.one_way(rows)[key].iloc[0]
    mean = f"{formats.significant(overall)} claims per {report.exposure_unit}"
    mean = formats.cost(overall, report.currency, report.exposure_unit, 3) if LOSS in rows else mean
    free = float((rows[outcome_column(rows)] == 0).mean())
    text = (
        f"{formats.percent(free)} of the {formats.count(len(rows), 'training row')} have no claim, "
        "and the heaviest 1% of all rows hold "
        f"{formats.percent(exploration.concentration(rows), 0)} of "
        f"the {'losses' if LOSS in rows else 'claims'}. The mean {name} is {mean}."
    )
    return Blocks(
        Text(text), Figure(drawing, f"The distribution of the {name} over training rows.")
    )


def _shown_levels(table: pd.DataFrame) -> pd.DataFrame:
    largest = table["exposure"].rank(ascending=False, method="first") <= _MOST_LEVELS
    return table[largest]


def _draw_levels(ax: Axes, table: pd.DataFrame, lines: dict[str, Any], ordered: bool) -> None:
    """Values by level over bars of exposure. Only ordered levels are joined by a line."""
    x = np.arange(len(table))
    style.exposure_bars(ax, x, table["exposure"], label="Exposure")
    joined = np.asarray(table.index != MISSING) & ordered
    for measure, values in lines.items():
        look = style.series(list(_MEASURES).index(measure), marker=True)
        look |= {"zorder": 3} if measure == next(iter(lines)) else {"markersize": 2.5, "lw": 0.8}
        ax.plot(x[joined], values[joined], **look)
        look["linestyle"] = "none"
        ax.plot(x, values, label=_MEASURES[measure], **look)
    ax.set_ylim(bottom=0)


@exhibit
def one_ways(study: Study) -> Block:
    """Every candidate's experience relative to the whole, the widest spread of rates first."""
    rows, roles = study.rows, study.portfolio.roles
    key, name = _rate(rows)
    overall = exploration.one_way(rows).iloc[0]
    tables = {
        column: exploration.ordered_one_way(study, column) for column in explored_columns(roles)
    }
    tables = {column: table for column, table in tables.items() if len(table) > 1}
    if not tables:
        return Skipped("There are no one-way charts, since the study has no rating factor.")
    spread = {
        c: np.average(abs(t[key] - overall[key]), weights=t["exposure"]) for c, t in tables.items()
    }
    ranked = sorted(tables, key=lambda column: -spread[column])[:_MOST_COLUMNS]
    figures = []
    for start in range(0, len(ranked), style.MOST_PANELS):
        columns = ranked[start : start + style.MOST_PANELS]
        drawing, axes = style.panels(len(columns), row_height=1.6)
        for ax, column in zip(axes, columns, strict=True):
            table = _shown_levels(tables[column])
            lines = {m: (table[m] / overall[m]).to_numpy() for m in _MEASURES if m in table}
            style.reference_line(ax)
            _draw_levels(ax, table, lines, column in roles.continuous)
            _level_ticks(ax, table.index, exploration.printed_cuts(rows, column))
            # A tiny level's wild ratio would flatten the rest.
            solid = (table["exposure"] >= 0.005 * overall["exposure"]).to_numpy()
            top = np.nanmax(lines[key][solid], initial=1.0)
            ax.set_ylim(0, min(1.05 * ax.get_ylim()[1], 2 * top))
            ax.set_title(study.label(column))
        drawing.supylabel("Ratio to the whole portfolio", fontsize="medium")
        style.legend(axes[0], below=True)
        caption = (
            f"One-way experience on the training rows, for at most {_MOST_LEVELS} levels each."
        )
        figures.append(Figure(drawing, caption, appendix=start > 0))

    first = _shown_levels(tables[ranked[0]])
    large = first[first["exposure"] >= min(0.01 * overall["exposure"], first["exposure"].median())]
    ratios = large[key] / overall[key]
    text = (
        f"Taken alone, {study.label(ranked[0])} spreads the {name} most: among its larger levels, "
        f"from {formats.fixed(ratios.min())} times the mean ({ratios.idxmin()}) to "
        f"{formats.fixed(ratios.max())} times ({ratios.idxmax()}). A one-way also carries the "
        "effects of whatever goes with the factor, which the models separate."
    )
    if free := exploration.claim_free_levels(rows, roles.factors):
        named = formats.in_words(f"{study.label(column)} {level}" for column, level in free)
        text += (
            f" No claim was seen in {named}. A GLM merges such a level, and graduation shrinks it."
        )
    return Blocks(Text(text), *figures)


def _ratio_colours(ratios: pd.Series, weights: pd.Series) -> dict[str, Any]:
    """A scale on which half and double the mean are equally far from it."""
    from matplotlib.colors import LogNorm

    sizes = np.abs(np.log(ratios.clip(0.1, 10)))
    widest = np.quantile(sizes, 0.85, weights=weights, method="inverted_cdf")
    reach = next((each for each in (1.5, 2, 3, 5) if np.log(each) >= widest), 10)
    return {"cmap": style.DIVERGING, "norm": LogNorm(1 / reach, reach)}


def _ratio_bar(ax: Axes, layer: Any, name: str) -> None:
    bar = ax.figure.colorbar(layer, ax=ax, shrink=0.85, aspect=25, extend="both")
    ticks = [layer.norm.vmin, 1, layer.norm.vmax]
    bar.set_ticks(ticks, labels=[formats.compact(tick, 2) for tick in ticks])
    bar.minorticks_off()
    bar.set_label(f"{name.capitalize()}, ratio to the mean")


def _tiles(sizes: pd.Series, x: float, y: float, dx: float, dy: float) -> list[dict[str, float]]:
    import squarify

    return squarify.squarify(squarify.normalize_sizes(list(sizes), dx, dy), x, y, dx, dy)


def _corners(x: float, y: float, dx: float, dy: float) -> list[tuple[float, float]]:
    return [(x, y), (x + dx, y), (x + dx, y + dy), (x, y + dy)]


def _largest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The groups by falling exposure, with all beyond `count` pooled as one."""
    table = table.sort_values("exposure", ascending=False, kind="stable")
    if len(table) <= count + 1:
        return table
    return pd.concat([table[:count], table[count:].sum().to_frame("(others)").T])


@exhibit
def treemap(study: Study) -> Block:
    """The first two levels of the hierarchy: area is exposure, and colour the observed rate."""
    from matplotlib.collections import PolyCollection

    levels = study.portfolio.roles.hierarchy[:2]
    if not levels:
        return Skipped(
            "There is no treemap, since the study has no hierarchy.", cause="no hierarchy"
        )
    rows = study.rows
    name, total = _rate(rows)[1], "loss" if LOSS in rows else "claims"
    tops, leaves = (exploration.one_way(rows, d)[["exposure", total]] for d in (levels[0], levels))
    mean, groups = tops[total].sum() / tops["exposure"].sum(), _largest(tops, _MOST_TILES // 2)
    width, height = 5.7, 2.4
    drawing, ax = style.figure(height=height + 0.1)
    frames, shapes, parts = _tiles(groups["exposure"], 0, 0, width, height), [], []
    for (group, line), frame in zip(groups.iterrows(), frames, strict=True):
        room = max(int(_MOST_TILES * line["exposure"] / groups["exposure"].sum()), 8)
        nested = len(levels) > 1 and group in tops.index
        parts.append(_largest(leaves.loc[group], room) if nested else line.to_frame().T)
        shapes += [_corners(**tile) for tile in _tiles(parts[-1]["exposure"], **frame)]
        if (letters := int(frame["dx"] / 0.07) - 1) >= min(len(str(group)), 6) and frame[
            "dy"
        ] > 0.2:
            plate = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            corner = frame["x"] + 0.04, frame["y"] + 0.04
            ax.text(*corner, formats.shorten(group, letters), va="top", bbox=plate)
    tiles = pd.concat(parts)
    ratios = tiles[total] / tiles["exposure"] / mean
    colours = _ratio_colours(ratios, tiles["exposure"])
    layer = PolyCollection(shapes, array=ratios.clip(lower=0.01), ec="white", lw=0.3, **colours)
    ax.add_collection(layer)
    outlines = [_corners(**frame) for frame in frames]
    ax.add_collection(PolyCollection(outlines, fc="none", ec=style.INK, lw=0.6))
    ax.set(xlim=(-0.01, width + 0.01), ylim=(height + 0.01, -0.01))
    ax.set_axis_off()
    _ratio_bar(ax, layer, name)

    free = int((leaves[total] == 0).sum())
    top_tenth = leaves["exposure"].nlargest(tenth := max(len(leaves) // 10, 1)).sum()
    text = (
        f"Of the {formats.count(len(leaves), 'group')} of {study.label(levels[-1])}, the largest "
        f"{'holds' if tenth == 1 else f'{tenth:,} hold'} "
        f"{formats.percent(top_tenth / leaves['exposure'].sum(), 0)} of the exposure, and "
        f"{formats.count(free) if free else 'none'} {'are' if free > 1 else 'is'} free of claims. "
        "The smaller a group, the less its own rate can be trusted."
    )
    within = " within ".join(study.label(level) for level in reversed(levels))
    return Blocks(Text(text), Figure(drawing, f"{within}. A tile's area is its exposure."))


@exhibit
def geography(study: Study) -> Block:
    """Exposure and the observed rate by area."""
    from matplotlib.colors import LogNorm

    roles = study.portfolio.roles
    if roles.area is None or roles.areas is None or roles.areas.empty:
        return Skipped("There is no map, since the study gives no coordinates or boundaries.")
    rows, outlines = study.rows, outlines_of(study)
    key, name = _rate(rows)
    table = exploration.one_way(rows, roles.area).drop(index=MISSING, errors="ignore")
    ratios = table[key] / exploration.one_way(rows)[key].iloc[0]
    drawing, (left, right) = style.figure(1, 2, height=2.3)
    label = f"Exposure ({study.settings.report.exposure_unit})"
    draw_map(left, table["exposure"], roles.areas, outlines=outlines, label=label, norm=LogNorm())
    colours = _ratio_colours(ratios, table["exposure"])
    layer = draw_map(right, ratios.clip(lower=0.01), roles.areas, outlines=outlines, **colours)
    _ratio_bar(right, layer, name)
    caption = (
        f"Exposure and observed {name} by {study.label(roles.area)}, before any smoothing. Of "
        f"{formats.count(len(table), 'area')} with policies, {formats.count((ratios == 0).sum())} "
        "had no claim. Any area with no policy is pale grey."
    )
    return Figure(drawing, caption)


@exhibit
def associations(study: Study) -> Block:
    """Cramér's V between the candidates, with numbers cut into bands of equal exposure."""
    rows = study.training.rows
    columns = [name for name in explored_columns(study.portfolio.roles) if rows[name].nunique() > 1]
    if len(columns) < 2:
        return Skipped("There are no associations to show, with fewer than two rating factors.")
    matrix = exploration.cramers_v(rows, columns[:60]).fillna(0.0)
    pairs = matrix.where(np.tri(len(matrix), k=-1, dtype=bool)).stack().dropna()
    pairs = pairs.sort_values(ascending=False, kind="stable")
    kept = list(dict.fromkeys(name for pair in pairs.index for name in pair))[:_MOST_COLUMNS]
    kept = [name for name in columns if name in kept]
    values = matrix.loc[kept, kept].to_numpy()
    lower = np.tri(len(kept), k=-1, dtype=bool)
    drawing, ax = style.figure(height=max(0.4 + 0.15 * len(kept), 1.3))
    edges = np.arange(len(kept) + 1) - 0.5
    mesh = ax.pcolormesh(
        edges, edges, np.where(lower, values, np.nan), cmap="Blues", vmin=0, vmax=1
    )
    for i, j in np.argwhere(lower & (values >= (0 if len(kept) <= 14 else _STRONG))):
        colour = "white" if values[i, j] > 0.55 else style.INK
        ax.text(j, i, formats.fixed(values[i, j]), ha="center", va="center", color=colour)
    ax.invert_yaxis()
    ax.grid(visible=False)
    names = [f"{formats.shorten(study.label(name), 32)}  {n}" for n, name in enumerate(kept, 1)]
    ax.set_yticks(range(len(kept)), names)
    ax.set_xticks(range(len(kept)), [str(n) for n in range(1, len(kept) + 1)])
    drawing.colorbar(mesh, ax=ax, label="Cramér's V", aspect=25)

    # That a figure is missing just where its table has no row is no finding.
    roles = study.portfolio.roles
    trivial = [
        {*pair} <= {*roles.external} and bool({*pair} & {*roles.indicators}) for pair in pairs.index
    ]
    pairs = pairs if all(trivial) else pairs[~np.array(trivial)]
    strong = pairs[pairs >= _STRONG]
    named = [
        f"{study.label(b)} with {study.label(a)} ({formats.fixed(value)})"
        for (a, b), value in (strong if len(strong) else pairs[:1]).items()
    ]
    aside = (
        " That leaves aside each external figure with its own not-found indicator."
        if any(trivial)
        else ""
    )
    text = f"No two candidates are strongly associated; the closest are {named[0]}.{aside}"
    if len(strong):
        text = (
            f"Some candidates largely say the same: {formats.in_words(named, limit=4)}. Their "
            "effects are hard to tell apart, and selection may keep only one of a pair."
        )
    caption = "Cramér's V, corrected for bias: 0 for independent columns, 1 if one fixes the other."
    return Blocks(Text(text), Figure(drawing, caption))
