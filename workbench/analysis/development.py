"""Each period's losses, from booked to ultimate."""

from __future__ import annotations

import pandas as pd

from workbench.data.portfolio import (
    EXPOSURE,
    PERIOD,
    TRUE_RATE,
    Portfolio,
    outcome_column,
)
from workbench.losses.basis import capped_losses
from workbench.losses.development import BOOKED, Developed
from workbench.study.study import Study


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


def development_of(study: Study) -> Developed | None:
    """The portfolio, if it has been through development."""
    return study.portfolio if isinstance(study.portfolio, Developed) else None
