"""Credits the recoveries that exceed their own row's claims to the segments that make them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.data.assumption import MATERIAL
from workbench.data.portfolio import LOSS, RECOVERED, Portfolio

_BEYOND_CHANCE = 3.5  # standard errors, which allows for the number of levels that are tried
_LEAST_KEPT = 0.05  # of a level's losses
_PASSES = 10


@dataclass(frozen=True)
class Recoveries:
    """By column and level, what multiplies the losses. It moves money, and keeps the total."""

    tables: dict[str, dict[str, float]] = field(default_factory=dict)
    scale: float = 1.0

    def factor(self, rows: pd.DataFrame) -> np.ndarray:
        factor = np.full(len(rows), self.scale)
        for column, table in self.tables.items():
            levels = rows[column].cat
            factor *= np.array([table.get(level, 1.0) for level in levels.categories])[levels.codes]
        return factor


def fit_recoveries(portfolio: Portfolio, modelled: np.ndarray) -> Recoveries:
    """Factors join one at a time, while a level recovers more or less than its share.

    `modelled` is each row's indexed and capped loss, whose total is kept. So the total credit is
    still the loading `net_recoveries`.
    """
    rows, roles = portfolio.rows, portfolio.roles
    if RECOVERED not in rows or LOSS not in rows:
        return Recoveries()
    gross, back = rows[LOSS].to_numpy(), rows[RECOVERED].to_numpy()
    if not 0 < back.sum() < gross.sum():
        return Recoveries()
    kept = 1 - back.sum() / gross.sum()
    columns = [name for name in (*roles.factors, *roles.hierarchy[:1]) if name != roles.period]
    tables: dict[str, dict[str, float]] = {}

    def gaps(column: str) -> tuple[np.ndarray, np.ndarray]:
        """Each level's net losses over those that it is charged, and the gap in standard errors."""
        levels, charged = rows[column].cat, kept * gross * Recoveries(tables).factor(rows)
        gap, charge, own, squares = (
            np.bincount(levels.codes, values, len(levels.categories))
            for values in (gross - back - charged, charged, gross, back**2)
        )
        error = np.sqrt(np.maximum(squares, own / gross.sum() * (back @ back)))
        ratio = 1 + np.divide(gap, charge, out=np.zeros(len(gap)), where=charge > 0)
        scores = np.divide(gap, error, out=np.zeros(len(gap)), where=error > 0)
        return ratio, np.where(np.abs(ratio - 1) > MATERIAL, np.abs(scores), 0.0)

    while left := {name: gaps(name)[1].max() for name in columns if name not in tables}:
        if left[best := max(left, key=left.__getitem__)] < _BEYOND_CHANCE:
            break
        tables[best] = dict.fromkeys(rows[best].cat.categories, 1.0)
        for column in _PASSES * list(tables):
            moved = np.array(list(tables[column].values())) * gaps(column)[0]
            factors = np.maximum(moved, _LEAST_KEPT).tolist()
            tables[column] = dict(zip(tables[column], factors, strict=True))
    if not tables:
        return Recoveries()
    return Recoveries(tables, float(modelled.sum() / (modelled @ Recoveries(tables).factor(rows))))
