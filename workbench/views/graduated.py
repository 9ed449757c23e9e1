"""Graduated tables: each over its raw experience, the two-way ones, and accuracy against size."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.graduation import (
    TableOverExperience,
    TariffSize,
    followed,
    over_experience,
    parts_of,
    plainer_tariffs,
    two_way_tables,
)
from workbench.analysis.structure import tariff_structure
from workbench.recipe.catalogue import model_label, name, opening
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.grids import MOST_GRIDS, draw_grid
from workbench.views.presentation.wording import deviance_change, share

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.recipe.graduated import GraduatedPart
    from workbench.study.study import Study

_NONE = "The study has no graduated model that could be selected."
_FLAT = "no one-way table"
_IN_THE_BODY = 6  # one-way tables; an earlier section has drawn those of the tariff
_MOST_MARKS = 60  # a factor with more levels is drawn in the order of its relativities
_RAW_REACH = 2.0  # raw experience is drawn up to this many times beyond the intervals


def _titled(part: GraduatedPart, title: str, parts: list[GraduatedPart]) -> str:
    """With the peril and the measure, where the model has more than one of either."""
    targets, own = [each.structure.target for each in parts], part.structure.target
    words = [own.peril] if len({target.peril for target in targets}) > 1 else []
    words += [own.kind] if len({target.kind for target in targets}) > 1 else []
    return f"{title} ({' '.join(map(str, words))})" if words else title


@exhibit
def evidence(study: Study) -> Block:
    """Each graduated table's size, effective degrees of freedom and evidence."""
    if (key := followed(study)) is None:
        return Skipped(_NONE)
    parts, records, flat = parts_of(study, key), [], []
    for part in parts:
        columns = {":".join(pair): pair for pair in part.model.interactions_}
        for table, row in part.model.summary().iterrows():
            named = (part.structure.roles.area,) if row["kind"] == "areas" else (table,)
            title = " × ".join(study.label(str(c)) for c in columns.get(str(table), named))
            title, kind = _titled(part, title, parts), row["kind"] + ", zigzags" * row["zigzag"]
            if row["edf"] > 0:
                records.append((title, kind, row["cells"], row["edf"], row["evidence"]))
            else:
                flat.append(title)
    if not records:
        flat_rate = "finds no evidence for any table, so it charges a flat rate"
        return Blocks(
            _the_tariff(study, key), Text(f"On the training rows, {name(key)} {flat_rate}.")
        )
    frame = pd.DataFrame(records, columns=["Table", "Kind", "Cells", "Freedom", "Evidence"])
    pairs = sum(len(part.structure.interactions) for part in parts)
    said = (
        f"On the training rows, {name(key)} keeps "
        f"{formats.count(len(frame), 'table')}{f', {pairs} of them two-way' * bool(pairs)}. "
        f"{'Counted for each target, the' if len(parts) > 1 else 'The'} "
        f"{formats.count(frame['Cells'].sum(), 'cell')} "
        f"are shrunk to {formats.fixed(frame['Freedom'].sum(), 0)} effective degrees of freedom."
    )
    if flat:
        said += f" It finds too little evidence for {formats.in_words(flat, limit=6)}."
    caption = (
        "The graduated tables, fitted without the hold-out. Freedom is effective degrees of "
        "freedom. Evidence is the log of the Bayes factor against no such table, given the "
        "others: 3 is odds of 20 to 1."
    )
    if (frame["Freedom"] > frame["Cells"]).any():
        caption += " Areas are fitted before they are zoned, so may have more freedom than cells."
    writers: dict[str, Any] = {"Cells": formats.count, "Freedom": ".1f", "Evidence": ",.1f"}
    return Blocks(_the_tariff(study, key), Text(said), Table(frame, caption, writers))


def _the_tariff(study: Study, key: str) -> Text:
    """How the model of this section stands to the one that is signed."""
    selected = study.validation.selected
    if key != selected:
        said = f"It is {name(selected)}, so the tables of this section are not in the price."
        return Text(said, lead="The tariff.")
    pairs = {pair for each in tariff_structure(study) for pair in each.final.pairs}
    has = formats.count(len(pairs), "two-way table") if pairs else "no two-way table"
    return Text(
        f"It is {name(key)}. Refitted on all rows, it has {has}. This section shows that model "
        "on the training rows, where its tables may differ.",
        lead="The tariff.",
    )


@exhibit
def one_way(study: Study) -> Block:
    """Each one-way table over its raw experience and exposure."""
    if (key := followed(study)) is None:
        return Skipped(_NONE)
    parts = parts_of(study, key)
    tables = [table for part in parts for table in over_experience(study, part)]
    if not tables:
        return Skipped(
            f"{opening(key)} has no table of a factor, a number or an area.", cause=_FLAT
        )
    caption = (
        "The training rows' graduated relativities, "
        "with 95% intervals. Raw experience is the relativity at which a "
        "class would just pay its own claims, given the other tables; a triangle marks one beyond "
        "the axis. Pale bars show exposure, or claims for a severity."
    )
    figures: list[Figure] = []
    for first in range(0, len(tables), style.MOST_PANELS):
        shown = tables[first : first + style.MOST_PANELS]
        figure, axes = style.panels(len(shown), ncols=3, row_height=2.0)
        for ax, table in zip(axes, shown, strict=True):
            _draw_one_way(ax, table)
            ax.set_title(_titled(table.part, study.label(table.column), parts))
        figure.supylabel("Relativity", fontsize="medium")
        style.legend(*axes, below=True)
        said = f"The other tables. {caption}" if figures else caption
        figures.append(Figure(figure, said, appendix=len(tables) > _IN_THE_BODY))
    return Blocks(*figures)


def _draw_one_way(ax: Axes, table: TableOverExperience) -> None:
    frame, joined = table.frame, table.in_order if table.in_order > 2 else 0
    if not joined and len(frame) > _MOST_MARKS:
        frame, joined = frame.sort_values("relativity"), len(frame)
    x, curve, apart = np.arange(len(frame)), frame.iloc[:joined], frame.iloc[joined:]
    style.reference_line(ax)
    style.exposure_bars(ax, x, frame["weight"])
    if joined:
        ends = x[:joined], curve["lower"], curve["upper"]
        ax.fill_between(*ends, step="mid", color=style.SKY, alpha=0.4, linewidth=0)
        ax.step(x[:joined], curve["relativity"], where="mid", color=style.NAVY, label="Graduated")
    if len(apart):
        ax.vlines(x[joined:], apart["lower"], apart["upper"], color=style.SKY, linewidth=2.5)
        ax.plot(x[joined:], apart["relativity"], "_", color=style.NAVY, markersize=7, mew=1.5)
    reach = frame[["lower", "relativity", "upper"]].stack().dropna()
    raw = frame["raw"].clip(reach.min() / _RAW_REACH, reach.max() * _RAW_REACH)
    for marker, which, label in (
        ("o", raw == frame["raw"], "Raw experience"),
        ("v", raw > frame["raw"], None),
        ("^", raw < frame["raw"], None),
    ):
        ax.plot(x[which], raw[which], marker, color=style.ORANGE, markersize=2.2, label=label)
    ax.set_yscale("log")
    style.level_axis(ax, frame.index)


@exhibit
def two_way(study: Study) -> Block:
    """The two-way tables as heat maps."""
    if (key := followed(study)) is None:
        return Skipped(_NONE)
    parts = parts_of(study, key)
    grids = [
        (_titled(part, " × ".join(map(study.label, pair)), parts), grid)
        for part in parts
        for pair, grid in two_way_tables(part).items()
    ]
    if not grids and not any(part.factors for part in parts):
        return Skipped(f"{opening(key)} has no two-way table.", cause=_FLAT)
    if not grids:
        why = "No pair of columns has enough evidence"
        why = why if study.settings.models.max_interactions else "models.max_interactions is 0"
        return Text(f"{why}, so on the training rows {name(key)} has no two-way table.")
    caption = (
        "The training rows' two-way tables, which the tariff's may differ from, "
        "each with its first column down the side. They multiply the one-way "
        "tables, and are shrunk towards 1. A grey cell has no exposure."
    )
    figures: list[Figure] = []
    for first in range(0, len(grids), MOST_GRIDS):
        shown = grids[first : first + MOST_GRIDS]
        figure, axes = style.panels(len(shown), ncols=2, row_height=2.3)
        for ax, (title, grid) in zip(axes, shown, strict=True):
            draw_grid(ax, grid)
            ax.set_title(textwrap.fill(formats.shorten(title, 100), 34))  # names narrow the axes
        said = f"The other pairs. {caption}" if figures else caption
        figures.append(Figure(figure, said, appendix=bool(figures)))
    return Blocks(*figures)


@exhibit
def zigzags(study: Study) -> Block:
    """What it would cost to hold each table that zigzags to one direction."""
    if (key := followed(study)) is None:
        return Skipped(_NONE)
    costs = plainer_tariffs(study, key).monotone
    held = [f"{study.label(c)} ({way})" for c, way in study.settings.monotone.items()]
    stated = (
        Text(f"The study holds the price monotone in {formats.in_words(held)}.") if held else None
    )
    if not (stated or any(part.factors for part in parts_of(study, key))):
        return Skipped(f"{opening(key)} has no table that could zigzag.", cause=_FLAT)
    if not costs:
        return Blocks(stated, Text("No table zigzags."))
    return Blocks(
        stated,
        *(
            Text(
                f"Holding it {cost.direction} in {name(key)} would change the hold-out's "
                f"deviance by {deviance_change(cost.gain, 2)}, and a price by "
                f"{formats.percent(cost.moved)} on average. To do so, write models.monotone: "
                f"{{{cost.column}: {cost.direction}}}.",
                lead=f"{study.label(cost.column)} zigzags on the training rows.",
            )
            for cost in costs
        ),
    )


def _size_label(size: TariffSize) -> str:
    if size.most_pairs is None:
        return model_label(size.key)
    return f"{model_label(size.key)}, {formats.count(size.most_pairs, 'pair')}"


@exhibit
def accuracy_and_size(study: Study) -> Block:
    """Accuracy against the number of table cells, from the plain GLM to boosted trees."""
    if (key := followed(study)) is None:
        return Skipped(_NONE)
    found, selected = plainer_tariffs(study, key), study.validation.selected
    sizes = found.sizes
    if not all(np.isfinite(size.over_flat) for size in sizes):
        return Skipped("The hold-out cannot tell the models' deviances apart.")
    figure, ax = style.figure(height=2.7)
    path = sorted((s for s in sizes if s.key == key), key=lambda s: (s.most_pairs is None, s.cells))
    x, y = [size.cells for size in path], [size.over_flat for size in path]
    ax.plot(x, y, "o-", color=style.NAVY, label=model_label(key))
    for size in path[:-1]:
        place = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
        ax.annotate(str(size.most_pairs), (size.cells, size.over_flat), **place)
    for number, size in enumerate((size for size in sizes if size.key != key), 1):
        look = style.series(number, marker=True) | {"linestyle": "none", "markersize": 5}
        ax.plot(size.cells, size.over_flat, label=model_label(size.key), **look)
    if found.boosted is not None:
        ax.axhline(
            found.boosted, color=style.GREY, linestyle="--", label="Boosted trees, no tables"
        )
    ax.set(xscale="log", xlabel="Cells in the rating tables", ylabel="Deviance removed")
    ax.margins(0.08, 0.12)
    style.percent_axis(ax)
    style.legend(ax, below=True)
    caption = "The share of a flat rate's deviance that each tariff removes on the hold-out."
    if len(path) > 1:
        caption += " A number is the most two-way tables allowed."
    frame = pd.DataFrame(
        {
            "Cells": [size.cells for size in sizes],
            "Removed": [size.over_flat for size in sizes],
            "Against graduated": [
                "" if size is path[-1] else share(size.over_graduated) for size in sizes
            ],
            "validation.select": [
                size.key if size.most_pairs is None else f"{{{size.key}: {size.most_pairs}}}"
                for size in sizes
            ],
        },
        pd.Index(map(_size_label, sizes), name="Tariff"),
    )
    table = Table(
        frame,
        "Each tariff of the training rows: its cells as they would be published, with base rates; "
        "the deviance that it removes from a flat rate's and from that of "
        f"{name(key)}; and the value of the key that chooses it.",
        {"Cells": formats.count, "Removed": lambda value: formats.percent(value, 2)},
        bold=[model_label(selected)],
    )
    said = (
        f"The study prices with {name(selected)}, which is in bold."
        " To price with another point, set validation.select as in the table. A choice made by"
        " these scores leaves the hold-out a little flattering."
    )
    return Blocks(Figure(figure, caption), table, Text(said))
