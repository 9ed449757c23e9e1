"""The factors that bring past premium to the rate level now in force."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.calendar import time_of
from workbench.data.portfolio import EXPOSURE, PERIOD, TERM_START, Portfolio, offsets
from workbench.data.terms import DAY, spans_of
from workbench.losses.indexation import risk_volume


def on_level_factors(
    changes: Mapping[date, float], starts: np.ndarray, ends: np.ndarray, term: float
) -> np.ndarray:
    """By the parallelogram method, for the premium that is earned between these times.

    Policies are written evenly, and run for `term` years. With a term of 0, the factors are
    those of the premium that is written between the times.
    """
    level, mean = 1.0, np.ones(len(starts))
    for day in sorted(changes):
        by_end, by_start = (_earned_since(each - time_of(day), term) for each in (ends, starts))
        mean += level * changes[day] * (by_end - by_start) / (ends - starts)
        level *= 1 + changes[day]
    return level / mean


def _earned_since(years: np.ndarray, term: float) -> np.ndarray:
    """The years of premium earned at new rates, this long after they came in."""
    phasing = np.clip(years, 0, term)
    return (phasing**2 / (2 * term) if term else 0.0) + np.maximum(years - term, 0)


def from_rate_changes(
    portfolio: Portfolio, changes: Mapping[date, float], term: float
) -> np.ndarray:
    """Each row's factor. A row with dates was written on a known day, and needs no geometry."""
    rows, spans = portfolio.rows, spans_of(portfolio)
    if TERM_START not in rows:
        ends = spans.start + (spans.end - spans.start) * spans.earned
        return on_level_factors(changes, spans.start, ends, term)
    factors = np.ones(len(rows))
    for day, change in changes.items():
        factors[spans.start < time_of(day) - DAY / 2] *= 1 + change
    return factors


def levels_charged(portfolio: Portfolio, premium: np.ndarray) -> np.ndarray:
    """For each row, what a unit of exposure paid in its period, at a constant mix of business.

    Rows with no premium above zero take no part, and a period with none has the level NaN.
    """
    rows, paying = portfolio.rows, premium > 0
    volume = rows[EXPOSURE].to_numpy() * offsets(rows)
    if PERIOD not in rows:
        return np.full(len(rows), premium[paying].sum() / volume[paying].sum())
    paid = rows.assign(**{EXPOSURE: volume, "_paid": premium})[paying]
    levels: pd.Series = paid.groupby(PERIOD)["_paid"].sum() / risk_volume(
        paid, portfolio.roles, "_paid"
    )
    return rows[PERIOD].map(levels).to_numpy(dtype=float)
