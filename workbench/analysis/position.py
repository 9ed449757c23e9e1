"""Where the tariff stands against outside prices, on the book to be renewed (Stassen 3.3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from workbench.data.portfolio import outside_price
from workbench.models.cuts import rough_bands
from workbench.study.pricing import renewals_charged
from workbench.tariff.lines import Kind, amount_after
from workbench.tariff.renewal.impact import renewal_lines

if TYPE_CHECKING:
    from workbench.study.study import Study

_MOST_CLASSES = 5  # of a continuous column


@dataclass(frozen=True)
class Position:
    """Over the rows in force that have an outside price.

    `whole`, and each row of `segments`, has `rows`, their `share` of our premium, `ratio` (our
    premium over theirs), `cheaper` (the share of rows where ours is lower) and `loss_ratio` (our
    expected cost over their price).
    """

    whole: pd.Series
    segments: pd.DataFrame  # by column and level
    unpriced: int  # rows in force that have none


def position_against(study: Study, name: str) -> Position | None:
    """None if no row in force has such a price."""
    portfolio = study.portfolio
    renewals = renewals_charged(study)
    lines, theirs = renewal_lines(study.tariff, renewals), renewals.rows[outside_price(name)]
    offered = theirs.notna().to_numpy()
    if not offered.any():
        return None
    sums = pd.DataFrame(
        {
            "rows": 1,
            "ours": lines[-1].amount,
            "theirs": theirs,
            "cheaper": lines[-1].amount < theirs,
            "cost": amount_after(lines, Kind.EXPERIENCE),
        }
    )[offered]
    rows, roles = renewals.rows[offered], portfolio.roles
    # Their prices may vary by a column that ours ignore, so every rating column is a segment.
    classes = {c: rows[c] for c in (*roles.factors, *roles.hierarchy[:1], *roles.cover.values())}
    classes |= {column: rough_bands(rows[column], _MOST_CLASSES) for column in roles.continuous}
    if roles.area in study.tariff.variables:
        classes[str(roles.area)] = study.tariff.variables[str(roles.area)].classify(
            rows[roles.area]
        )
    parts = {column: sums.groupby(by, observed=True).sum() for column, by in classes.items()}
    parts = {column: each.set_axis(each.index.astype(str)) for column, each in parts.items()}
    segments = pd.concat(parts) if parts else sums.iloc[:0]
    whole, total = sums.sum().to_frame().T, float(sums["ours"].sum())
    return Position(_ratios(whole, total).iloc[0], _ratios(segments, total), int((~offered).sum()))


def _ratios(sums: pd.DataFrame, total: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "rows": sums["rows"].astype(int),
            "share": sums["ours"] / total,
            "ratio": sums["ours"] / sums["theirs"],
            "cheaper": sums["cheaper"] / sums["rows"],
            "loss_ratio": sums["cost"] / sums["theirs"],
        }
    )
