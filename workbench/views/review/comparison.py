"""Two tariffs on the same risks. Each view takes the result of `wb.compare_tariffs`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.review.comparison import FAR
from workbench.recipe.catalogue import model_label
from workbench.views.blocks import Block, Blocks, Bullets, Figure, KeyFigures, Skipped, Table, Text
from workbench.views.presentation import formats, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.analysis.review.comparison import TariffComparison

_MOST_MARKS = 30  # a table with more classes is drawn as new against old
_MOST_LISTED = 40  # of a table with more, only the largest are listed
_SEGMENTS = 6  # each way
_VISIBLE = 5e-4  # a change that shows as 0.1%


def _noun(compared: TariffComparison) -> str:
    return "premium" if compared.new.prices == "amounts" else "expected claims"


def _amount(compared: TariffComparison, value: float) -> str:
    if compared.new.prices == "claims":
        return formats.compact(value, 4)
    return formats.money(value, compared.new.currency, short=True)


@style.look()
def summary(compared: TariffComparison) -> Block:
    """The total change, its spread and its main causes."""
    low, median, high = map(formats.change, compared.quantiles.values())
    noun, parts = _noun(compared), compared.parts
    figures = {
        f"Old {noun}": _amount(compared, compared.old_total),
        f"New {noun}": _amount(compared, compared.new_total),
        "Total change": formats.change(compared.change),
        f"Risks that move by over {FAR:.0%}": formats.percent(compared.share_far, 0),
    }
    risks = formats.count(compared.compared, "risk")
    if parts.empty:
        same = Text(f"The two tariffs give each of the {risks} the same price.", "No change.")
        return Blocks(KeyFigures(figures), same, *_cautions(compared))
    spread = Text(
        f"Of {risks}, the median changes by {median}, and nine in ten by between {low} and {high}."
        f" Rises and falls together move {formats.percent(compared.mean_move)} of the {noun}.",
        "Spread.",
    )
    return Blocks(
        KeyFigures(figures),
        spread,
        _causes(compared),
        _extremes(compared),
        *_cautions(compared),
        _distribution_figure(compared),
    )


def _causes(compared: TariffComparison) -> Text | None:
    parts, said = compared.parts, []
    largest = parts["change"][parts["change"].abs().nlargest(3).index]
    if named := [f"{n} ({formats.change(c)})" for n, c in largest.items() if abs(c) >= _VISIBLE]:
        said.append(f"The largest parts of the change are {formats.in_words(named)}.")
    if parts["spread"].max() >= _VISIBLE:
        said.append(f"Risks move apart most by {parts['spread'].idxmax()}.")
    return Text(" ".join(said), "Causes.") if said else None


def _extremes(compared: TariffComparison) -> Text | None:
    segments = compared.segments
    if segments.empty or np.ptp(segments["change"]) < _VISIBLE:
        return None
    high, low = (
        f"{formats.change(each.change)} for {each.factor} {each.level}"
        for each in segments.iloc[[0, -1]].itertuples()
    )
    text = f"Among classes with 1% of the exposure or more, the change runs from {low} to {high}."
    return Text(text, "Who moves.")


def _cautions(compared: TariffComparison) -> list[Text]:
    old, new, cautions = compared.old, compared.new, []
    if left := len(compared.changes) - compared.compared:
        text = (
            f"One tariff or both cannot price {left:,} of the {len(compared.changes):,} risks, and"
            " no figure here covers those."
        )
        cautions.append(Text(text, "Left out."))
    if old.currency and new.currency and old.currency != new.currency:
        text = f"The old tariff is in {old.currency} and the new in {new.currency}, unconverted."
        cautions.append(Text(text, "Currency."))
    return cautions


def _distribution_figure(compared: TariffComparison) -> Figure:
    bands = compared.distribution
    figure, ax = style.figure(height=2.3)
    x, middle = np.arange(len(bands)), len(bands) // 2
    colours = np.select([x < middle, x > middle], [style.SKY, style.ORANGE], style.GREY)
    shares = bands["risks"] / bands["risks"].sum()
    labels = [formats.percent(share, 0) if share >= 0.005 else "" for share in shares]
    ax.bar_label(ax.bar(x, shares, color=colours), labels, padding=2)
    ax.set_xticks(x, [name.replace(" ", "\n", 1) for name in bands.index])
    ax.set_ylabel("Share of the risks")
    ax.margins(y=0.1)
    style.percent_axis(ax)
    return Figure(figure, f"The change in each risk's {_noun(compared)}, from old to new.")


@style.look()
def parts(compared: TariffComparison) -> Block:
    """The total change by table and by line of the price."""
    own = compared.parts
    if own.empty:
        return Skipped("No price changes.")
    frame = own[["amount", "change", "spread"]].copy()
    total = compared.new_total - compared.old_total, compared.change, np.nan
    frame = pd.concat([frame, pd.DataFrame([total], ["Total"], frame.columns)])
    table = Table(
        frame.set_axis(["Amount", "Change", "Spread"], axis=1).rename_axis("Part"),
        f"The change in total {_noun(compared)}, by part.",
        {
            "Amount": lambda v: formats.fixed(v, 0 if compared.old_total > 1e4 else 2, sign=True),
            "Change": lambda v: formats.change(v, 2),
            "Spread": formats.percent,
        },
        note="The spread is what a part moves between risks, beyond the same percentage for all.",
        bold=["Total"],
    )
    figure, ax = style.figure(height=0.9 + 0.19 * len(frame))
    change, y = frame["change"].to_numpy(), np.arange(len(frame))
    starts = np.r_[0, np.cumsum(change[:-2]), 0]
    colours = [*np.where(change[:-1] < 0, style.SKY, style.ORANGE), style.NAVY]
    ax.barh(y, change, 0.65, left=starts, color=colours)
    for place, start, size in zip(y, starts, change, strict=True):
        end = max(start, start + size), place
        ax.annotate(formats.change(size), end, (3, 0), textcoords="offset points", va="center")
    ax.use_sticky_edges = False
    ax.margins(x=0.09)
    style.level_axis(ax, frame.index, "y")
    ax.set_ylim(len(frame) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.set_xlabel(f"Change in total {_noun(compared)}")
    style.percent_axis(ax, "x")
    style.reference_line(ax, 0, "x")
    return Blocks(Figure(figure, "From the old total to the new, a part at a time."), table)


@style.look()
def relativities(compared: TariffComparison) -> Block:
    """The tables side by side, on the classes that they have in common."""
    every = compared.relativities
    if every.empty:
        return Skipped("Neither tariff has a rating table.")
    whole = every[every["peril"] == ""]
    panels = [rows for _, rows in whole.groupby("factor", sort=False)]
    spreads = [compared.parts["spread"].get(rows["table"].iloc[0], 0.0) for rows in panels]
    drawn = sorted(np.argsort(-np.array(spreads), kind="stable")[: style.MOST_PANELS])
    figure, axes = style.panels(len(drawn), ncols=3, row_height=2.1)
    for ax, at in zip(axes, drawn, strict=True):
        _draw_table(ax, panels[at])
        ax.set_title(_title(compared, panels[at]))
    style.legend(*axes, below=True)
    caption = "Old and new relativities. Pale bars, or the sizes of dots, show exposure."
    if len(drawn) < len(panels):
        caption += f" These are the {len(drawn)} of {len(panels)} tables that move risks most."
    blended = None
    if max(len(compared.old.components), len(compared.new.components)) > 1:
        blended = Text(
            "Where a tariff has several perils, or tables for its large claims, a relativity is the"
            " mean of theirs, weighted by their cost on these risks."
        )
    return Blocks(blended, Figure(figure, caption), _relativity_table(compared))


def _title(compared: TariffComparison, rows: pd.DataFrame) -> str:
    """Each level of a hierarchy has its own."""
    labels = compared.old.labels | compared.new.labels
    return str(labels.get(rows["factor"].iloc[0], rows["table"].iloc[0]))


def _draw_table(ax: Axes, rows: pd.DataFrame) -> None:
    values = rows[["old", "new"]]
    positive = values[values > 0]
    wide = positive.max(axis=None) > 5 * positive.min(axis=None) and not (values == 0).any(
        axis=None
    )
    if wide:
        ax.set_yscale("log")
    if len(rows) > _MOST_MARKS:
        sizes = 2 + 40 * rows["exposure"] / (rows["exposure"].max() or 1)
        ax.scatter(rows["old"], rows["new"], sizes, color=style.NAVY, alpha=0.5, linewidths=0)
        ends = positive.min(axis=None), positive.max(axis=None)
        ax.plot(ends, ends, color=style.GREY, linewidth=0.7)
        ax.set(xscale=ax.get_yscale(), xlabel=f"Old, in {len(rows):,} classes", ylabel="New")
        return
    x = np.arange(len(rows))
    style.exposure_bars(ax, x, rows["exposure"])
    style.reference_line(ax)
    ax.vlines(x, rows["old"], rows["new"], color=style.GREY, linewidth=0.7)
    ax.plot(x, rows["old"], "o", color=style.ORANGE, markerfacecolor="white", ms=5, label="Old")
    ax.plot(x, rows["new"], "o", color=style.NAVY, label="New")
    style.level_axis(ax, [name.replace("Zone ", "") for name in rows["level"]])


def _relativity_table(compared: TariffComparison) -> Table:
    parts, long = [], []
    for (peril, _), rows in compared.relativities.groupby(["peril", "factor"], sort=False):
        title = ", ".join(filter(None, [_title(compared, rows), peril]))
        whole = rows["exposure"].sum() or 1
        if len(rows) > _MOST_LISTED:
            long.append(title)
            rows = rows.nlargest(_MOST_MARKS // 3, "exposure")
        columns = {
            "Table": [title, *[""] * (len(rows) - 1)],
            "Class": rows["level"],
            "Exposure": rows["exposure"] / whole,
            "Old": rows["old"],
            "New": rows["new"],
            "Its price": rows["new_premium"] / rows["old_premium"].where(rows["old_premium"] > 0)
            - 1,
        }
        parts.append(pd.DataFrame(columns))
    return Table(
        pd.concat(parts, ignore_index=True),
        "The relativities side by side. The last column is the change in what the class's risks"
        " pay, from all causes.",
        {"Exposure": formats.percent, "Old": ".3f", "New": ".3f", "Its price": formats.change},
        note=f"Of {formats.in_words(long)}, these are the largest classes." if long else "",
        rest="relativities.csv",
    )


def movers(compared: TariffComparison) -> Block:
    """The classes and the single risks that move most."""
    if compared.movers.empty:
        return Skipped("No price changes.")
    segments, classes = compared.segments, None
    if len(segments) > 2 * _SEGMENTS:
        segments = pd.concat([segments.head(_SEGMENTS), segments.tail(_SEGMENTS)])
    names = {"old_premium": "Old", "new_premium": "New", "change": "Change"}
    if len(segments):
        shown = {"factor": "Variable", "level": "Class", "share": "Exposure", **names}
        classes = Table(
            segments[list(shown)].rename(columns=shown).reset_index(drop=True),
            "The classes that move most, among those with 1% of the exposure or more.",
            {"Exposure": formats.percent, "Change": formats.change},
        )
    client = compared.new.label(compared.new.columns.id or "")
    risks = compared.movers.rename(columns={**names, "id": client, "main_cause": "Main cause"})
    largest = Table(
        risks.rename_axis("Risk"),
        "The largest rises and falls in amount. Risks are numbered by their place in changes.csv.",
        {"Change": formats.change},
    )
    return Blocks(classes, largest)


def tariffs(compared: TariffComparison) -> Block:
    """What was compared, and what the tariffs say of the risks."""
    facts = {
        name: {
            "Study": own.name,
            "Model": model_label(own.model),
            "Rating variables": formats.in_words(map(own.label, own.variables), limit=20),
            "Components": formats.in_words(each.label or "all claims" for each in own.components),
            "Trend": own.trend.described,
            "Experience rating": "yes" if own.experience.applies else "no",
            "Judgements": formats.count(len(own.judgements)),
        }
        for name, own in (("Old", compared.old), ("New", compared.new))
    }
    remarks = [
        f"The {row.tariff} tariff {verb} {formats.count(row.risks, 'risk')}: {row.reason}."
        for verb, frame in (("refuses", compared.unpriced), ("remarks on", compared.notes))
        for row in frame.itertuples()
    ]
    return Blocks(
        Table(pd.DataFrame(facts), "The two tariffs."), Bullets(remarks) if remarks else None
    )
