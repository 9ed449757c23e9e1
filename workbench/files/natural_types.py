"""Give each column of a table the type that its values suggest, when no role says what it is."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.files.date_text import parse_dates
from workbench.files.labels import MISSING
from workbench.files.levels import spell_levels
from workbench.files.numeric_text import BLANKS, parse_numbers
from workbench.files.origin import like

_CODE = r"^0\d|^\d{16,}$|^\d+[Ee]\d+$"  # 01234, a long policy number, the code 12E3
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:\D|$)|.*\d.*[^\W\d]{3}.*\d\d|.*[^\W\d]{3}.*\d.*\d{4}"


def _whole_if_possible(values: pd.Series) -> pd.Series:
    figures = values.to_numpy()
    whole = np.all((figures == np.round(figures)) & (np.abs(figures) < 2.0**53))
    return values.astype(np.int64) if whole else values


def _natural(column: pd.Series) -> pd.Series:
    if column.dtype == float or (column.dtype.kind in "iu" and not column.hasnans):
        # Whole numbers get 64 bits: a sum of payrolls overflows R's 32.
        return _whole_if_possible(column) if column.dtype == float else column.astype(np.int64)
    if column.dtype != "str":
        return column
    text = column.str.strip()
    filled = text.notna() & ~text.str.lower().isin(set(BLANKS) - {"none"})
    some = text[filled].head(50)
    if len(some) and text[filled].str.contains(r"[\d０-９]").all():
        if not some.str.match(_DATE).all() and not text.str.contains(_CODE).any():
            if some.str.contains(r"^[^\W\d]\d|\d[^\W\deE]+\d").any():
                return _as_text(column)
            values, wrong = parse_numbers(column)
            if not wrong.any():
                return _whole_if_possible(values)
        elif some.str.match(_DATE).all():
            for parse in (parse_dates, parse_numbers):
                values, wrong = parse(column)
                if not wrong.any():
                    return values
    return _as_text(column)


def _as_text(column: pd.Series) -> pd.Series:
    labels = pd.Series(spell_levels(column, merge=False)[0]).astype("str")
    return like(column, labels.mask(labels == MISSING).array)


def with_natural_types(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers as numbers and dates as dates; codes and words as trimmed text; a plain index."""
    columns = {name: _natural(column).array for name, column in table.items()}
    result = pd.DataFrame(columns, copy=False)
    result.attrs = dict(table.attrs)
    return result
