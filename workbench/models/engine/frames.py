"""Whatever table a user hands to a model, as a pandas DataFrame; and what its columns hold."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import issparse

from workbench.errors import InputError

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")


def named_table(X: Any) -> pd.DataFrame | None:
    """A table of pandas, polars or Arrow; None for what has no column names, such as an array."""
    if isinstance(X, pd.DataFrame):
        return X
    if hasattr(X, "collect"):
        raise InputError(f"X is a {type(X).__name__}, which holds no rows yet. Pass X.collect().")
    if hasattr(X, "to_pandas"):
        table = X.to_pandas()
        return table if isinstance(table, pd.DataFrame) else None
    if hasattr(X, "__arrow_c_stream__") and not isinstance(X, pd.Series):
        return pa.table(X).to_pandas()
    return None


def array_table(X: Any) -> pd.DataFrame:
    """An array, such as a `ColumnTransformer` gives, with the columns x0, x1 and so on."""
    # A list of rows would turn its numbers into text, beside a column of text.
    values = X.toarray() if issparse(X) else np.asarray(X, object if isinstance(X, list) else None)
    if values.ndim != 2:
        raise InputError(
            f"X has the shape {values.shape}, and needs rows and columns. Reshape your data: "
            "X.reshape(-1, 1) makes one column."
        )
    if values.dtype.kind == "c":
        raise InputError("Complex data not supported: X must hold real numbers or labels.")
    return pd.DataFrame(values, columns=[f"x{place}" for place in range(values.shape[1])])


def holds_numbers(column: pd.Series) -> bool:
    """Text, categories and truth values do not. Dates are neither a number nor a factor."""
    kind = pd.api.types.infer_dtype(column)
    if kind in _TIMES:
        raise InputError(
            f"The column '{column.name}' holds dates or times, which factors='auto' cannot rate. "
            "Turn it into an age or a year, or drop it."
        )
    return kind in _NUMBERS
