"""Totals by period at each step from booked to modelled, which show whether the steps worked."""

from dataclasses import replace

import pandas as pd

from workbench.data.portfolio import (
    EXPOSURE,
    PERIOD,
    TRUE_RATE,
    Portfolio,
    outcome_column,
)
from workbench.losses.basis import Basis, capped_losses
from workbench.losses.indexation import Trend, fit_trend
from workbench.losses.revaluation import BOOKED


def development_by_year(portfolio: Portfolio) -> pd.DataFrame:
    """`booked`, `known` and `ultimate`; and in a simulated book the expected loss, `truth`."""
    rows = portfolio.rows
    known = rows[outcome_column(rows)]
    table = pd.DataFrame(
        {
            "booked": rows.get(BOOKED, known),
            "known": known,
            "ultimate": capped_losses(portfolio, None),
        }
    )
    if TRUE_RATE in rows:
        table["truth"] = rows[TRUE_RATE] * rows[EXPOSURE]
    return table.groupby(rows[PERIOD]).sum()


def indexation_by_year(portfolio: Portfolio, basis: Basis) -> pd.DataFrame:
    """Each period's factors to the common year, and its capped rate before and after them.

    `constant_mix` is the indexed rate if every period had the whole book's mix of business.
    """
    rows, indexed = portfolio.rows, replace(basis, spread={}).apply(portfolio)
    period = rows[PERIOD]
    first = portfolio.take(period.drop_duplicates().sort_values().index.to_numpy())
    claims, exposure = basis.claims_factor(first), basis.exposure_factor(first)
    totals = indexed.groupby(period)[[outcome_column(rows), EXPOSURE]].sum()
    rate = totals.iloc[:, 0] / totals[EXPOSURE]
    trend = remaining_trend(portfolio, basis)
    return pd.DataFrame(
        {
            "claims": claims,
            "exposure": exposure,
            "trend": exposure / claims / basis.nominal(first),
            "threshold": (basis.threshold or float("nan")) / claims,
            "nominal_rate": rate * basis.nominal(first),
            "indexed_rate": rate,
            "constant_mix": rate / (pd.Series(trend.mix) if trend else 1.0),
        }
    )


def remaining_trend(portfolio: Portfolio, basis: Basis) -> Trend | None:
    """The trend that is left in the rate on the basis."""
    rows = basis.apply(portfolio)
    total = rows[outcome_column(rows)].to_numpy()
    return fit_trend(rows, portfolio.roles, total, rows[EXPOSURE].to_numpy())
