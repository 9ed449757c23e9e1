"""The trend of a price: from when the rates stand, to when the claims that it covers happen."""

from __future__ import annotations

import numpy as np

from workbench.data.portfolio import EXPOSURE, PERIOD, Portfolio
from workbench.losses.indexation import Indexes, middle_of
from workbench.tariff.plan import PriceTrend
from workbench.tariff.renewal.dates import CoverDates
from workbench.tariff.settings import TrendSettings


def trend_end(
    portfolio: Portfolio, chosen: TrendSettings, dates: CoverDates, listed: tuple[str, ...]
) -> float:
    """The mean accident date, or the middle of the period that the study names in its place."""
    if chosen.to is None:
        return dates.mean_accident
    return middle_of(chosen.to, portfolio.calendar, listed)


def price_trend(
    portfolio: Portfolio,
    indexes: Indexes,
    chosen: TrendSettings,
    end: float,
    *,
    period_priced: float | None,
    indexed_by_trend: bool,
) -> tuple[PriceTrend, dict[str, float]]:
    """The trend, and the loading that indexes the rates to its start, if they need one.

    The trend starts at the period whose level the rates have, where the period is a factor; else
    at the common year of indexed losses; else at the middle of the experience. So no year is
    counted twice, and no slope stands in for a year whose index is known.
    """
    rows = portfolio.rows
    annual = float(indexes.annual_trend if chosen.annual is None else chosen.annual)
    if PERIOD not in rows:  # they are taken to be of one year, from time 0
        return PriceTrend(annual, end - 0.5 if chosen.years is None else chosen.years), {}
    known = [*indexes.claims_index.values, *indexes.exposure_index.values]
    if known and chosen.annual is None and chosen.years is None:
        start = min(max(known), end)
    elif period_priced is not None:
        start = period_priced
    elif indexes.year is None or (indexed_by_trend and chosen.years is not None):
        start = float(np.average(portfolio.times(), weights=rows[EXPOSURE]))
    else:
        start = indexes.time
    years = round(end - start, 12) if chosen.years is None else chosen.years
    trend, indexed = PriceTrend(annual, years, start - 0.5), indexes.rate_at(start)
    name = f"Index from {indexes.year} to {round(start - 0.5, 2):g}"
    return trend, {name: indexed} if indexed != 1 else {}
