"""What the tariff editor shows: the totals, one table, who pays more or less, and the steps."""

from __future__ import annotations

from typing import Any

import pandas as pd

from workbench.analysis.trials.tariffs import LARGE_MOVE, RateMoves, TriedTariff
from workbench.views.blocks import Block, Blocks, KeyFigures, Table, Text
from workbench.views.presentation import formats
from workbench.views.widgets.tariff_chart import TariffChart

_NAMES = {
    "share": "Exposure",
    "observed": "Observed",
    "fitted": "Fitted",
    "current": "Current",
    "saved": "Saved",
    "edited": "Edited",
}


def key_figures(tried: TriedTariff, saved: TriedTariff, moves: RateMoves) -> Block:
    tariff, impact = tried.pricing.tariff, tried.pricing.impact
    total = "Total premium" if tariff.prices == "amounts" else "Expected claims"
    currency = tariff.currency if tariff.prices == "amounts" else ""
    figures = {
        "Gini, on the rows fitted": formats.percent(tried.gini, 2),
        total: formats.money(impact.charged, currency),
    }
    against = [
        f"Gini {formats.fixed(100 * (tried.gini - saved.gini), sign=True)} points",
        f"{total.lower()} {formats.change(impact.charged / saved.pricing.impact.charged - 1, 2)}",
        f"a mean move in the rate of {formats.percent(moves.mean, 2)}",
    ]
    if moved := impact.dislocation:
        payers = moved.payers.capitalize()
        figures["Against current"] = formats.change(moved.charged_change, 2)
        figures[f"{payers} who move over {LARGE_MOVE:.0%}"] = formats.percent(tried.far_moved)
        more = 100 * ((tried.far_moved or 0) - (saved.far_moved or 0))
        against.append(f"{formats.fixed(more, 1, sign=True)} points in the share of large moves")
    if tried.judgements == saved.judgements:
        return Blocks(KeyFigures(figures), Text("This is the tariff as the study file has it."))
    lead = "Against the saved tariff:"
    return Blocks(KeyFigures(figures), Text(f"{formats.in_words(against)}.", lead))


def chart(
    review: pd.DataFrame | None,
    title: str,
    tried: TriedTariff,
    saved: TriedTariff,
    moves: RateMoves,
) -> TariffChart:
    now, before = (each.pricing.impact.dislocation for each in (tried, saved))
    if not (now and before):
        about = "exposure by the change in its rate from the saved tariff"
        return TariffChart(title, review, moves.shares, None, about)
    shares, earlier = (
        d.distribution["count"] / d.distribution["count"].sum() for d in (now, before)
    )
    payers = now.payers
    about = f"{payers} by the change from their current premium"
    return TariffChart(title, review, shares, None if earlier.equals(shares) else earlier, about)


def classes(review: pd.DataFrame) -> Table:
    frame = review[list(_NAMES)].dropna(axis=1, how="all").rename(columns=_NAMES)
    moved = (review["saved"] - review["edited"]).abs() > 1e-9
    looks: dict[str, Any] = dict.fromkeys(frame.columns, ".3f") | {"Exposure": formats.percent}
    caption = "Relativities. Observed is the fitted one times the class's actual / expected."
    return Table(frame.rename_axis("Class"), caption, looks, bold=review.index[moved])


def steps(tried: TriedTariff) -> Table | None:
    if not (effects := tried.pricing.steps):
        return None
    frame = pd.DataFrame(
        [
            (e.description, e.why, e.net, e.moved, 100 * (e.gini_after - e.gini_before))
            for e in effects
        ],
        columns=["Step", "Reason", "Total", "Mean move", "Gini"],
    )
    looks: dict[str, Any] = {"Total": "+.2%", "Mean move": formats.percent, "Gini": "+.2f"}
    return Table(frame, "The steps in order, as the report will list them.", looks)
