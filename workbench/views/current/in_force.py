"""The tariff in force against the premium charged, and against the new tariff."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.review.in_force import CurrentSide, three_relativities
from workbench.study.current.in_force import in_force_of
from workbench.views.blocks import Block, Blocks, Bullets, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.study.study import Study
    from workbench.tariff.current.rerating import RerateCheck

_NO_TARIFF = Skipped(
    "The study names no tariff in force under current.tariff.", cause="no indication"
)
_MOST_PANELS = 9
_MOST_ROWS = 1_000  # more come of a long list of groups or areas, and are cut
_MOST_MARKS = 24  # a table with more classes is drawn as steps
_LEAST_SHARE = 0.02  # of the exposure, for a class to be named
_SOURCES = {
    CurrentSide.TARIFF: "The current relativities are those of the tariff in force.",
    CurrentSide.PREMIUM: "With no tariff named, the current relativities are those at which"
    " each class would pay the premium that it does, less any fixed expenses.",
    CurrentSide.UNCHANGED: "The tables are changes to each risk's own current premium, so every"
    " current relativity is 1.",
}


@exhibit
def rerating(study: Study) -> Block:
    """Whether the tariff in force gives the premium that was charged, and where it does not."""
    if (in_force := in_force_of(study)) is None:
        return _NO_TARIFF
    remarks = [note.text for note in in_force.notes if note.rule != "rerating"]
    listed = Bullets(remarks) if remarks else None
    opening = f"The tariff in force is {in_force.file}."
    if (check := in_force.check) is None:
        stands = in_force.tariff.prices == "amounts" and not study.portfolio.roles.premium
        said = " With no premium column to check it against, its prices stand for the premium."
        return Blocks(Text(opening + said * stands), listed)
    share = 1.0 if check.agreeing == check.rows else min(check.agreeing / check.rows, 0.999)
    said = (
        f"{opening} Of the {check.rows:,} rows in force that have both premiums,"
        f" {formats.percent(share)} were charged within 1% of the rerated."
        f" In all they were charged {formats.percent(check.ratio)} of it."
    )
    if check.agreeing == check.rows:
        return Blocks(Text(said, "Rerating gives the premium charged."), listed)
    if in_force.tariff.commercial.capped:
        said += " Rerating leaves out that tariff's caps on changes, which need the premium before."
    if not check.causes:
        said += " No rating column explains the differences, as with individual discounts."
    lead = "Rerating differs from the premium charged."
    return Blocks(Text(said, lead), listed, _causes(study, check), _largest(study, check))


def _causes(study: Study, check: RerateCheck) -> Table | None:
    rows = [
        (
            study.label(each.column) if each.column else "The whole book",
            each.level,
            each.rows,
            each.ratio,
        )
        for each in check.causes
    ]
    frame = pd.DataFrame(rows, columns=["Column", "Class", "Rows", "Charged / rerated"])
    caption = (
        "Where the premium charged differs from the rerated one: the median ratio in each class,"
        " beyond what the columns above it explain."
    )
    return Table(frame, caption, {"Charged / rerated": ".3f"}) if rows else None


def _largest(study: Study, check: RerateCheck) -> Table:
    client = study.label(study.portfolio.roles.client or "")
    names = {"client": client, "row": "Row of data", "charged": "Charged", "rerated": "Rerated"}
    return Table(
        check.largest.rename(columns=names),
        "The rows in force whose rerated premium differs most from the premium charged.",
        {"Row of data": "d", "Charged": ",.2f", "Rerated": ",.2f"},
        appendix=True,
    )


@exhibit
def complement(study: Study) -> Block:
    """What the tables were shrunk towards, and what that asks of a quote."""
    if (given := study.pricing.complement) is None:
        return Blocks()
    if given.offset:
        needs = formats.in_words(f"'{name}'" for name in given.needs)
        said = (
            "The tables are changes to the premium that each risk pays now, less any fixed"
            f" expenses, and are shrunk towards no change. So a quote needs {needs}, and a risk"
            " with no current premium has no price. To price new business, name the tables under"
            " current.tariff."
        )
    else:
        said = (
            "The tables are those in force times fitted changes, shrunk towards no change."
            " Their level comes from the losses alone. Earlier sections show the changes."
        )
        if given.departure >= 5e-4:
            said += (
                " The rates in force were first restated as one product of tables, without fixed"
                " expenses or what the study gives as an offset. That moves a risk's share of the"
                f" cost by {formats.percent(given.departure)} on average."
            )
    if given.unpriced:
        said += f" An average stands in for {formats.count(given.unpriced, 'row')} with no rate."
    return Text(said, "Built on the rates in force.")


@exhibit
def relativities(study: Study) -> Block:
    """Current, indicated and proposed relativities side by side."""
    if (found := three_relativities(study)) is None:
        why = "The study has no tariff in force and no premium, so it has no current relativities."
        return Skipped(why, cause="no indication")
    if (frame := found.frame).empty:
        return Skipped("Neither the rates in force nor the new ones have a table to compare.")
    said = (
        f"{_SOURCES[found.source]} The indicated ones are the model's, and the proposed ones follow"
        " the study's judgements."
    )
    large = frame[frame["exposure"] >= _LEAST_SHARE].dropna(subset="change").sort_values("change")
    ends = [
        f"{verb} most for “{row['table']}: {row['level']}” ({formats.change(row['change'])})"
        for verb, sign, at in (("rises", 1, -1), ("falls", -1, 0))
        if len(large) and sign * (row := large.iloc[at])["change"] >= 5e-4
    ]
    if ends:
        said += (
            f" Among classes with {_LEAST_SHARE:.0%} of the exposure or more, and against the book"
            f" as a whole, the rate {' and '.join(ends)}."
        )
    if found.has_pairs:
        said += " Two-way tables apply on top, and the change of each class takes them in."
    return Blocks(Text(said), _figure(frame), _table(frame))


def _figure(frame: pd.DataFrame) -> Figure:
    moves = (frame["exposure"] * frame["change"].abs()).groupby(frame["table"], sort=False).sum()
    shown = [title for title in moves.index if title in moves.nlargest(_MOST_PANELS)]
    figure, axes = style.panels(len(shown), ncols=3, row_height=1.95)
    for ax, title in zip(axes, shown, strict=True):
        _draw(ax, frame[frame["table"] == title])
        ax.set_title(title)
    figure.supylabel("Relativity", fontsize="medium")
    style.legend(*axes, below=True)
    caption = "Current, indicated and proposed relativities. Pale bars show the exposure in force."
    if len(shown) < len(moves):
        caption += f" These are the {len(shown)} of {len(moves)} tables whose classes move most."
    return Figure(figure, caption)


def _draw(ax: Axes, table: pd.DataFrame) -> None:
    x = np.arange(len(table))
    style.reference_line(ax)
    style.exposure_bars(ax, x, table["exposure"])
    for name, colour, marker, size in (
        ("current", style.GREY, "s", 5.5),
        ("indicated", style.ORANGE, "x", 5.5),
        ("proposed", style.NAVY, "o", 3),
    ):
        look: dict[str, Any] = {"color": colour, "label": name.capitalize()}
        if len(table) > _MOST_MARKS:
            ax.step(x, table[name], where="mid", linewidth=size / 3, **look)
        else:
            ax.plot(x, table[name], marker, markersize=size, **look)
    style.level_axis(ax, table["level"])
    values = table[["current", "indicated", "proposed"]].stack()
    if values.max() > 5 * values[values > 0].min():
        ax.set_yscale("log")


def _table(frame: pd.DataFrame) -> Table:
    size = frame.groupby("table")["level"].transform("size")
    frame = frame.iloc[np.argsort((size > _MOST_MARKS).to_numpy(), kind="stable")]
    frame = frame.assign(table=frame["table"].mask(frame["table"].duplicated(), ""))
    frame = frame.rename(columns={"level": "class"}).rename(columns=str.capitalize)
    return Table(
        frame.reset_index(drop=True),
        "Relativities side by side, on one base class. The change is that of the class's share of"
        " the book's cost, from the current rates to the proposed ones, so it takes in the"
        " other tables. A group of a hierarchy has the average of those under it.",
        {"Exposure": formats.percent, "Change": formats.change}
        | dict.fromkeys(("Current", "Indicated", "Proposed"), ".3f"),
        whole=len(frame) <= _MOST_ROWS,
    )
