"""From the model's rate to the premium charged: for the book, by client, and for one risk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.tariff.lines import Kind, loading_label
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.study.pricing import Pricing
    from workbench.study.study import Study
    from workbench.tariff.renewal.impact import Dislocation
    from workbench.tariff.tariff import Tariff

_LEAST_SEGMENT = 0.02  # of the current premium
_SEGMENTS_EACH_WAY = 6
_SCALES = ((1e6, "million"), (1e3, "thousand"), (1.0, ""))


def _amount(tariff: Tariff, value: float) -> str:
    if tariff.prices == "claims":
        return f"{formats.significant(value, 4)} claims"
    return formats.money(value, tariff.currency, short=True)


def _terms(tariff: Tariff) -> dict[Kind, str]:
    """What the study sets for each line of the build-up, but for the loadings."""
    terms, currency = tariff.commercial, tariff.currency
    fixed = (
        [f"{formats.money(terms.fixed_expense, currency)} a policy"] if terms.fixed_expense else []
    )
    if terms.expense_per_exposure:
        fixed.append(formats.cost(terms.expense_per_exposure, currency, tariff.exposure_unit))
    return {
        Kind.TREND: tariff.trend.described,
        Kind.DISCOUNT: f"× {terms.discount_factor:g}",
        Kind.FIXED_EXPENSE: " and ".join(fixed),
        Kind.VARIABLE_EXPENSE: f"{formats.percent(terms.variable_expense)} of premium",
        Kind.COMMISSION: f"{formats.percent(terms.commission)} of premium",
        Kind.PROFIT: f"{formats.percent(terms.profit)} of premium",
        Kind.CAP_ON_INCREASE: f"at most +{formats.stated(terms.max_increase or 0)}",
        Kind.CAP_ON_DECREASE: f"at most −{formats.stated(terms.max_decrease or 0)}",
        Kind.MINIMUM: f"{formats.money(terms.minimum_premium, currency)} a policy",
    }


@exhibit
def build_up(study: Study) -> Block:
    """The renewal book's premium, line by line, and the indicated rate change."""
    pricing = study.pricing
    tariff, impact, terms = pricing.tariff, pricing.impact, _terms(pricing.tariff)
    amounts = tariff.prices == "amounts"
    totals = {
        Kind.TREND: "Pure premium" if amounts else "Expected claims",
        Kind.PROFIT: "Technical premium" if pricing.has_expenses else "",
        Kind.MINIMUM: "Commercial premium",
    }
    lines: list[tuple[str, str, float, float, float]] = []
    bold = []
    for line in impact.build_up:
        if line.rows:
            said = terms.get(line.kind, "")
            if line.kind is Kind.LOADING:
                said = f"× {tariff.loadings[line.loading]:.4f}"
            elif line.kind is Kind.MODEL and any(each.excess for each in tariff.components):
                said = "with large claims"
            some = line.rows if line.rows < impact.rows else np.nan
            lines.append((line.label, said, some, line.change if lines else np.nan, line.amount))
        if totals.get(line.kind) and not (line.kind is Kind.MINIMUM and len(lines) - 1 in bold):
            bold.append(len(lines))
            lines.append((totals[line.kind], "", np.nan, np.nan, line.amount))
    scale, size = next(pair for pair in _SCALES if impact.pure >= 1000 * pair[0] or pair[0] == 1)
    unit = f"{tariff.currency if amounts else 'claims'} {size}".strip()
    headings = ["Line", "Terms", "Rows moved", "Change", f"Total ({unit})" if unit else "Total"]
    frame = pd.DataFrame(lines, columns=headings)
    decimals = max(formats.decimals_for(impact.pure / scale, 4), 0)
    for name, by, digits in zip(
        headings[2:], (1, scale, scale), (0, decimals, decimals), strict=True
    ):
        frame[name] = [
            "" if np.isnan(value) else formats.fixed(value / by, digits, sign=name == "Change")
            for value in frame[name]
        ]
    frame = frame.loc[:, (frame != "").any()]
    book = renewed_book(study)
    table = Table(
        frame,
        f"From the model's rate to the {'premium' if amounts else 'expected claims'}, for {book}"
        ", renewed at their own exposure.",
        bold=bold,
    )
    return Blocks(_indication(pricing, book), *_caveats(pricing), table)


def renewed_book(study: Study) -> str:
    """The book to be renewed, in words."""
    impact, calendar = study.pricing.impact, study.portfolio.calendar
    book = f"the {impact.rows:,} rows"
    if impact.period is None:
        return book
    is_one_period = calendar.months * impact.times_a_year == 12 and not calendar.start
    if is_one_period or not calendar.dated:
        book += f" of {calendar.name(impact.period)}"
    else:
        book += f" in force on {impact.day.day} {impact.day:%B %Y}"
    return book if impact.times_a_year == 1 else f"a year of {book}"


def _indication(pricing: Pricing, book: str) -> Text:
    tariff, impact, moved = pricing.tariff, pricing.impact, pricing.impact.dislocation
    if tariff.prices == "claims":
        return Text(
            f"The tariff expects {_amount(tariff, impact.experience)} from {book}. The study has"
            " no amounts, so there is no premium."
        )
    said = f"For {book}, the pure premium is {_amount(tariff, impact.pure)}"
    if impact.charged != impact.pure:
        said += f" and the premium charged is {_amount(tariff, impact.charged)}"
    if moved is None:
        return Text(f"{said}. With no current premium in the data, no rate change is indicated.")
    some = f" for all but {moved.without_premium:,} of them" if moved.without_premium else ""
    said += (
        f". The premium in force{some} is {_amount(tariff, moved.current)}, at which the expected"
        f" loss ratio{', with the loadings,' * bool(tariff.loadings)} is"
        f" {formats.percent(moved.expected_cost / moved.current)}."
    )
    if abs(moved.charged_change - moved.indicated_change) >= 5e-4:
        said += (
            f" After caps and the minimum, the change is {formats.change(moved.charged_change)}."
        )
    before = "" if pricing.has_expenses else " before any expenses or profit"
    return Text(
        said, f"The indicated rate change{before} is {formats.change(moved.indicated_change)}."
    )


def _caveats(pricing: Pricing) -> list[Text]:
    tariff, impact = pricing.tariff, pricing.impact
    said = []
    if tariff.commercial.capped:
        up, down = impact.line(Kind.CAP_ON_INCREASE), impact.line(Kind.CAP_ON_DECREASE)
        cost = impact.cost_of_cap
        said.append(
            f"The cap holds back the increase of {formats.count(up.rows, 'row')} and the"
            f" decrease of {down.rows:,.0f}. In all it {'costs' if cost >= 0 else 'brings in'}"
            f" {_amount(tariff, abs(cost))}, or"
            f" {formats.percent(abs(cost) / impact.line(Kind.PROFIT).amount)} of the technical"
            " premium."
        )
    if tariff.commercial.new_business != 1:
        adjustment = formats.change(tariff.commercial.new_business - 1)
        said.append(f"New business is adjusted by {adjustment}, which these renewals do not show.")
    if pricing.waived:
        waived = (
            f"{loading_label(name).lower()} ({formats.change(factor - 1, 2)})"
            for name, factor in pricing.waived.items()
        )
        said.append(f"The study switches off the loading for {formats.in_words(waived)}.")
    if not tariff.trend.annual:
        said.append("No trend is applied, so prices are in the money of the experience.")
    if tariff.prices == "amounts" and not pricing.has_expenses:
        said.append("The study sets no expenses or profit under tariff.commercial.")
    return [Text(" ".join(said))] if said else []


@exhibit
def dislocation(study: Study) -> Block:
    """Who would pay more and who less, by how much, and in which segments."""
    tariff, moved = study.tariff, study.pricing.impact.dislocation
    if moved is None:
        why = "has no amounts" if tariff.prices == "claims" else "has no current premium"
        return Skipped(
            f"The study {why}, so there is no dislocation to show.", cause="no indication"
        )
    payers = moved.payers
    shares = moved.distribution["count"] / moved.distribution["count"].sum()
    middle = len(shares) // 2
    said = (
        f"Of {moved.distribution['count'].sum():,} {payers},"
        f" {formats.percent(shares.iloc[middle + 1 :].sum(), 0)} would pay more and"
        f" {formats.percent(shares.iloc[:middle].sum(), 0)} less, and the rest stay"
        f" {shares.index[middle]}. The median change is {formats.change(moved.quantiles[0.5])}, and"
        f" nine in ten lie between {formats.change(moved.quantiles[0.05], 0)} and"
        f" {formats.change(moved.quantiles[0.95], 0)}."
    )
    figure, segments = draw_changes(study, moved, height=2.6, each_way=_SEGMENTS_EACH_WAY)
    caption = "The change from the current premium."
    if len(segments):
        for word, (name, row) in (
            ("highest", next(segments.iloc[::-1].iterrows())),
            ("lowest", next(segments.iterrows())),
        ):
            opening = " Among segments, the change is" if word == "highest" else ", and"
            said += f"{opening} {word} for “{name}” ({formats.change(row['charged'])})"
        said += "."
        caption += (
            f" The segments shown move most, among those with {_LEAST_SEGMENT:.0%} of the premium"
            " or more."
        )
    return Blocks(Text(said), Figure(figure, caption))


def draw_changes(
    study: Study, moved: Dislocation, *, height: float, each_way: int
) -> tuple[Any, pd.DataFrame]:
    """A figure of the sizes of change and of the segments that move most; and every segment."""
    segments = _segments(study, moved)
    figure, axes = style.panels(2 if len(segments) else 1, ncols=2, row_height=height)
    _draw_distribution(axes[0], moved, moved.payers)
    if len(segments):
        _draw_segments(axes[1], segments, each_way)
    style.legend(*axes, below=True)
    return figure, segments


def _segments(study: Study, moved: Dislocation) -> pd.DataFrame:
    """The change of each sizeable segment, from the largest fall to the largest rise."""
    changes = {}
    for column, totals in moved.segments.items():
        name = "Size" if column is None else study.label(column)
        sizeable = totals[
            totals["current"].between(_LEAST_SEGMENT * moved.current, 0.999 * moved.current)
        ]
        for level, row in sizeable.iterrows():
            changes[f"{name}: {level}"] = row[["technical", "charged"]] / row["current"] - 1
    frame = pd.DataFrame.from_dict(changes, "index", columns=["technical", "charged"])
    return frame.astype(float).round(6).sort_values(["charged", "technical"])


def _draw_distribution(ax: Any, moved: Dislocation, payers: str) -> None:
    counts = moved.distribution[["count", "count_uncapped"]]
    shares, y = counts / counts.sum(), np.arange(len(counts))
    ax.barh(y, shares["count"], color=style.NAVY, label="Premium charged")
    if (counts["count"] != counts["count_uncapped"]).any():
        ax.plot(
            shares["count_uncapped"], y, "D", color=style.ORANGE, label="Before caps and minimum"
        )
    ax.set(title="Size of the change", xlabel=f"Share of {payers}")
    style.level_axis(ax, counts.index, "y")
    style.percent_axis(ax, "x")
    ax.grid(axis="y", visible=False)


def _draw_segments(ax: Any, segments: pd.DataFrame, each_way: int) -> None:
    if len(segments) > 2 * each_way:
        segments = segments.iloc[np.r_[:each_way, -each_way:0]]
    y = np.arange(len(segments))
    ax.barh(y, segments["charged"], color=style.NAVY)
    if not np.allclose(segments["charged"], segments["technical"]):
        ax.plot(segments["technical"], y, "D", color=style.ORANGE, label="Before caps and minimum")
    ax.set(title="By segment", xlabel="Change in premium")
    style.reference_line(ax, 0, "x")
    style.level_axis(ax, segments.index, "y")
    style.percent_axis(ax, "x")
    ax.grid(axis="y", visible=False)


@exhibit
def one_price(study: Study, risk: Mapping[str, Any] | None = None) -> Block:
    """One risk's price factor by factor; by default, a new client's."""
    tariff = study.tariff
    lines = tariff.explain(tariff.typical_risk(2) if risk is None else risk)
    if lines["total"].iloc[-2:].all() and tariff.prices == "amounts":
        lines = lines.iloc[:-1]  # nothing is added to the pure premium
    typical = "a new client of median size in the second largest class of each table"
    whose = typical if risk is None else "one risk"
    caption = f"The price of {whose}, from the base rate on."
    return waterfall(_large_claims_whole(lines, tariff), tariff, caption)


def _large_claims_whole(lines: pd.DataFrame, tariff: Tariff) -> pd.DataFrame:
    """One line for each peril's large claims, in place of its base rate and every table again."""
    lines, first = lines.copy(), 0
    for component in tariff.components:
        last = first + len(component.tables)
        if component.excess:
            whole = capitalized(component.label), "", np.nan, lines.loc[first:last, "change"].sum()
            lines.loc[last, ["item", "level", "factor", "change"]] = whole
            lines = lines.drop(index=range(first, last))
        first = last + 1
    return lines.reset_index(drop=True)


@style.look()
def waterfall(lines: pd.DataFrame, tariff: Tariff, caption: str = "One price.") -> Figure:
    """Draw the result of `Tariff.explain`."""
    figure, ax = style.figure(height=0.55 + 0.15 * len(lines))
    y = np.arange(len(lines))[::-1]
    whole = (lines["total"] | (lines.index == 0)).to_numpy()
    start = np.where(whole, 0.0, lines["amount"] - lines["change"])
    colours = np.where(whole, style.NAVY, np.where(lines["change"] > 0, style.ORANGE, style.SKY))
    ax.barh(y, lines["amount"] - start, 0.7, left=start, color=colours)
    for place, line, end in zip(
        y, lines.itertuples(), np.maximum(start, lines["amount"]), strict=True
    ):
        if line.total or np.isnan(line.factor):
            text = _amount(tariff, line.amount if line.total else line.change)
        else:
            text = f"× {line.factor:.3f}"
        ax.annotate(text, (end, place), (3, 0), textcoords="offset points", va="center")
    names = [
        formats.shorten(line.item, 40)
        + (f": {formats.shorten(line.level, max(60 - len(line.item), 28))}" if line.level else "")
        for line in lines.itertuples()
    ]
    ax.set_yticks(y, names)
    unit = tariff.currency if tariff.prices == "amounts" else ""
    noun = "Premium" if tariff.prices == "amounts" else "Expected claims"
    ax.set(xlabel=f"{noun} ({unit})" if unit else noun, ylim=(-0.6, len(lines) - 0.4))
    ax.set_xlim(0, 1.2 * lines["amount"].max() or 1)
    ax.grid(axis="y", visible=False)
    return Figure(figure, caption)
