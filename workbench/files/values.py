"""Parse a column by its role. An unreadable value stops with its file, line and remedy."""

from __future__ import annotations

import pandas as pd

from workbench.files.date_text import parse_dates
from workbench.files.levels import spell_levels
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error, like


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
