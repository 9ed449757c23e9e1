"""Each period's rate before and after indexation, which shows whether it worked."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from workbench.data.portfolio import (
    EXPOSURE,
    PERIOD,
    Portfolio,
    outcome_column,
)
from workbench.losses.basis import Basis
from workbench.losses.indexation import fitted_trend


def indexation_by_year(portfolio: Portfolio, basis: Basis) -> pd.DataFrame:
    """Each period's mean factors to the common year, and its capped rate before and after them.

    `constant_mix` is the indexed rate if every period had the whole book's mix of business.
    """
    rows, indexed = portfolio.rows, replace(basis, spread={}).apply(portfolio)
    period = rows[PERIOD]
    factors = {
        "claims": basis.claims_factor(portfolio),
        "exposure": basis.exposure_factor(portfolio),
        "trend": basis.trend_factor(portfolio),
        "nominal": basis.nominal(portfolio),
    }
    volume = rows[EXPOSURE].groupby(period).sum()
    means = (
        pd.DataFrame(factors).mul(rows[EXPOSURE], axis=0).groupby(period).sum().div(volume, axis=0)
    )
    totals = indexed.groupby(period)[[outcome_column(rows), EXPOSURE]].sum()
    rate = totals.iloc[:, 0] / totals[EXPOSURE]
    trend = fitted_trend(portfolio, basis.apply(portfolio))
    return pd.DataFrame(
        {
            **means[["claims", "exposure", "trend"]],
            "threshold": (basis.threshold or float("nan")) / means["claims"],
            "nominal_rate": rate * means["nominal"],
            "indexed_rate": rate,
            "constant_mix": rate / (pd.Series(trend.mix) if trend else 1.0),
        }
    )
