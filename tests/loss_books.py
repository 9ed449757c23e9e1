"""Small portfolios and triangles for the tests of losses."""

from pathlib import Path

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    AMOUNT,
    COUNT,
    EXPOSURE,
    LOSS,
    PERIL,
    PERIOD,
    ROW,
    Portfolio,
    Roles,
)
from workbench.files.reader import Files

# Mack (1994), "Measuring the variability of chain ladder reserve estimates": the RAA triangle.
RAA = [
    [5012, 8269, 10907, 11805, 13539, 16181, 18009, 18608, 18662, 18834],
    [106, 4285, 5396, 10666, 13782, 15599, 15496, 16169, 16704],
    [3410, 8992, 13873, 16141, 18735, 22214, 22863, 23466],
    [5655, 11555, 15766, 21266, 23425, 26083, 27067],
    [1092, 9565, 15836, 22169, 25955, 26180],
    [1513, 6445, 11702, 12935, 15852],
    [557, 4020, 10946, 12314],
    [1351, 6947, 13112],
    [3133, 5395],
    [2063],
]


def triangle(rows):
    width = max(map(len, rows))
    return np.array([[*row, *[None] * (width - len(row))] for row in rows], dtype=float)


def files(**frames):
    return Files(Path(), Path(), {f"{name}.csv": frame for name, frame in frames.items()})


def book(years, row, amount, exposure=1.0, perils=None, **claim_columns):
    """One policy row for each of `years`, and claims of `amount` on the rows `row`."""
    row = np.asarray(row, dtype=int)
    claims = pd.DataFrame({ROW: row, AMOUNT: np.asarray(amount, dtype=float), **claim_columns})
    roles = Roles()
    if perils is not None:
        claims[PERIL] = pd.Categorical(perils)
        roles = Roles(perils=tuple(claims[PERIL].cat.categories))
    rows = pd.DataFrame({PERIOD: years, EXPOSURE: exposure})
    rows[LOSS] = np.bincount(row, claims[AMOUNT], len(rows)).astype(float)
    rows[COUNT] = np.bincount(row, minlength=len(rows)).astype(float)
    return Portfolio(
        rows=rows, roles=roles, claims=claims, ledger={"read": float(rows[LOSS].sum())}
    )
