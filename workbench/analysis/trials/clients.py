"""A known client's risk, as a quote would be given it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from workbench.data.portfolio import CLIENT, EXPOSURE, PERIOD, PREMIUM
from workbench.data.renewals import renewals_of
from workbench.files.levels import match_labels, text_series

if TYPE_CHECKING:
    from workbench.study.study import Study


@dataclass(frozen=True)
class ClientRisk:
    name: str  # as the study spells it
    period: str  # that of the row; empty with none
    in_force: bool
    rows: int  # that it has in force, or else in its last period
    values: dict[str, Any]  # of the largest of those, by the tariff's names


def client_risk(study: Study, name: str) -> ClientRisk | None:
    """From its row in the book to be renewed, or else its last. None if it has no row."""
    portfolio, tariff = study.portfolio, study.tariff
    own, ids = tariff.columns, portfolio.rows[CLIENT].cat.categories
    at = match_labels(text_series(pd.Index([name])), text_series(ids), loosely=own.merge_spellings)
    if at[0] < 0:
        return None
    renewing = renewals_of(portfolio, study.settings.tariff.term_months).rows
    rows = renewing[renewing[CLIENT] == ids[at[0]]]
    if not (in_force := len(rows) > 0):
        rows = portfolio.rows[portfolio.rows[CLIENT] == ids[at[0]]]
        rows = rows[rows[PERIOD] == rows[PERIOD].max()] if PERIOD in rows else rows
    if rows.empty:
        return None
    row = rows.iloc[rows[EXPOSURE].argmax()]
    values = {column: row[column] for column in tariff.variables}
    roles = (
        (own.offset, row.get(own.offset)),
        (own.exposure, row[EXPOSURE]),
        (own.premium, row.get(PREMIUM) if in_force else None),
    )
    return ClientRisk(
        name=ids[at[0]],
        period=portfolio.calendar.label(int(row[PERIOD])) if PERIOD in rows else "",
        in_force=in_force,
        rows=len(rows),
        values={column: value for column, value in roles if column} | values,
    )
