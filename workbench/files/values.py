"""Parse a column by its role. An unreadable value stops with its file, line and remedy."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.files.date_text import parse_dates
from workbench.files.levels import spell_levels
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error, like, origin


def numbers(column: pd.Series) -> pd.Series:
    """Floats, with NaN for a blank."""
    values, wrong = parse_numbers(column)
    if wrong.any():
        remedy = (
            "Correct it, or list it under `missing` where the study names the file. "
            "If the column holds categories, list it under `factors`."
        )
        raise column_error(column, wrong, "is not a number like the others", remedy)
    return values


def refuse_false_amounts(column: pd.Series) -> None:
    """Stop at what may pass in a factor, but would lose or multiply money in an amount."""
    if column.dtype == "str" and (failed := column.str.contains("#N/A", regex=False)).any():
        remedy = "Correct it; or if it means no amount, list it under `missing` for the file."
        raise column_error(column, failed.to_numpy(), "is a lookup that failed", remedy)
    if ranges := origin(column).get("merged", {}).get(column.name):
        edges = np.sort(np.ravel(ranges))  # the row under each merged cell, and the row after it
        copies = np.searchsorted(edges, column.index, side="right") % 2 == 1
        copies &= parse_numbers(column)[0].fillna(0).to_numpy() != 0
        if copies.any():
            fault = "is merged over several rows, and would be counted once for each"
            raise column_error(column, copies, fault, "Unmerge it, and give each row its amount.")


def dates(column: pd.Series) -> pd.Series:
    """Days, with NaT for a blank."""
    values, wrong = parse_dates(column)
    if wrong.any():
        remedy = "Write it as 2021-04-30, or set `date_order` where the study names the file."
        raise column_error(column, wrong, "is not a date like the others", remedy)
    return values


def levels(column: pd.Series, *, merge: bool = True) -> pd.Series:
    """A Categorical of text, with MISSING for a blank; spellings of one level are merged."""
    return like(column, spell_levels(column, merge=merge)[0])
