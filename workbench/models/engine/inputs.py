"""Checks of what a user hands to a model, and categorical columns as integer codes."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import issparse

from workbench.errors import DataWarning, InputError, suggest
from workbench.files.labels import MISSING, level_order
from workbench.models.engine.families import Family

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")
_FIRST_ROWS = 5_000  # these often show every level already
_TEXT = pd.Index([], dtype=str).dtype


@dataclass(frozen=True)
class Coded:
    """A categorical column: its levels as text, and each row's position among them."""

    labels: pd.Index
    codes: np.ndarray

    def take(self, positions: np.ndarray) -> "Coded":
        return Coded(self.labels, self.codes.take(positions))

    def used(self) -> "Coded":
        """Without the levels that no row has."""
        codes = self.codes.astype(np.intp)
        present = np.zeros(len(self.labels), dtype=bool)
        present[codes[:_FIRST_ROWS]] = True
        if not present.all():
            present[codes] = True
        if present.all():
            return Coded(self.labels, codes)
        return Coded(self.labels[present], (np.cumsum(present) - 1).take(codes))

    def among(self, labels: pd.Index) -> np.ndarray:
        """Each row's position among other levels, or -1 for a level that is not there."""
        if labels is self.labels or labels.equals(self.labels):
            return self.codes.astype(np.intp)
        return labels.get_indexer(self.labels).take(self.codes)


@dataclass(frozen=True)
class Observations:
    """Rates, their exposures (all above zero) and an optional offset on the link scale."""

    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray | None = None


def names(columns: Any) -> list[str]:
    """An argument that names no column, one or several, as a list without repeats."""
    if columns is None:
        return []
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    return list(dict.fromkeys([columns] if single else columns))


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


def check_frame(X: Any) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame):
        kind = f"{type(X).__module__.partition('.')[0]}.{type(X).__name__}"
        raise InputError(
            f"X must be a pandas DataFrame, or a table of polars or Arrow, not a {kind}. An array "
            "has no column names, so it serves only a model fitted to one with factors='auto'."
        )
    return X


def column_named(X: pd.DataFrame, name: str) -> pd.Series:
    if name not in check_frame(X).columns:
        raise InputError(f"X has no column '{name}'. {suggest(name, X.columns)}")
    if isinstance(column := X[name], pd.DataFrame):
        raise InputError(f"X has several columns named '{name}'. Keep one of them.")
    return column


def _label(value: Any) -> str:
    # A column of whole numbers turns float once it has a gap: 3 and 3.0 are one level.
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value)) if whole else str(value)


def encode(X: pd.DataFrame, name: str) -> Coded:
    """A column of any dtype as levels in their natural order, a missing value being one."""
    column = column_named(X, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.array.codes, column.dtype.categories
        if values.dtype == _TEXT and len(codes) and codes.min() >= 0:
            return Coded(values if values.name is None else values.rename(None), codes)
    else:
        try:
            codes, values = pd.factorize(column, sort=True)
        except TypeError:  # values of mixed types have no order
            codes, values = pd.factorize(column.map(_label, na_action="ignore"))
        if values.inferred_type == "string":
            order = level_order(pd.Series(values, dtype="str"))
            codes, values = np.append(np.argsort(order), -1).take(codes), values[order]
    is_text = values.inferred_type == "string"
    labels = pd.Index(values if is_text else [_label(value) for value in values], dtype=str)
    if len(codes) and codes.min() < 0:
        codes = np.where(codes < 0, len(labels), codes.astype(np.intp))
        labels = labels.append(pd.Index([MISSING], dtype=str))
    if not labels.is_unique:
        position, labels = labels.factorize()
        codes = position.take(codes)
    return Coded(labels, codes)


def cluster_codes(X: pd.DataFrame, clusters: Any, kept: np.ndarray) -> np.ndarray | None:
    """Each row's cluster, from a column of X or a value for each row before `kept` picked X."""
    if clusters is None:
        return None
    if isinstance(clusters, str):
        return encode(X, clusters).codes
    if len(clusters) != len(kept):
        raise InputError(f"clusters has {len(clusters):,} values, but X has {len(kept):,} rows.")
    if isinstance(clusters, np.ndarray) and clusters.dtype == np.intp and kept.all():
        numbered = clusters.min() == 0 and clusters.max() < len(clusters)
        if numbered and np.bincount(clusters).all():
            return clusters
    return pd.factorize(pd.Series(clusters), use_na_sentinel=False)[0][kept]


def floats(values: Any, what: str, n_rows: int) -> np.ndarray:
    try:
        if isinstance(values, pd.Series) and values.dtype.kind not in "mM":
            values = values.to_numpy(dtype=float, na_value=np.nan)
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("it holds dates or times")
        if np.iscomplexobj(np.asarray(values)):
            raise TypeError("it holds complex ones")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}.") from None
    if array.shape not in ((n_rows,), (n_rows, 1)):
        raise InputError(
            f"{what} has shape {array.shape}, but X has {n_rows:,} rows. Give one value a row."
        )
    return array.ravel()


def _refuse(bad: np.ndarray, values: np.ndarray, what: str, remedy: str) -> None:
    if bad.any():
        row, count = int(bad.argmax()), int(bad.sum())
        others = f" (the first of {count:,} such rows)" if count > 1 else ""
        raise InputError(f"{what} is {values[row]:g} at row position {row:,}{others}. {remedy}")


def finite(values: Any, what: str, n_rows: int) -> np.ndarray:
    array = floats(values, what, n_rows)
    _refuse(
        ~np.isfinite(array), array, what, "Fill in a number for NaN or inf, or leave such rows out."
    )
    return array


def numbers(X: pd.DataFrame, name: str) -> np.ndarray:
    return finite(column_named(X, name), f"The numeric column '{name}'", len(X))


def warn_of_order(columns: Mapping[str, Any]) -> None:
    """Where a Series has the index of the first pandas object, in another order."""
    indexed = {n: v.index for n, v in columns.items() if isinstance(v, pd.Series | pd.DataFrame)}
    first, index = next(iter(indexed.items()), ("", pd.Index([])))
    for what, own in indexed.items():
        if len(own) == len(index) and not own.equals(index) and own.isin(index).all():
            warnings.warn(
                f"{what} has the index of {first} in another order, and rows are matched by "
                f"position. Pass {what}.loc[{first}.index] to match by index, or an array if the "
                "order is right.",
                DataWarning,
                stacklevel=stack_level(),
            )


def stack_level() -> int:
    """For a warning to name the line of the first caller outside this package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("workbench."):
        frame, level = frame.f_back, level + 1
    return level


def observe(
    X: Any, y: Any, sample_weight: Any, offset: Any, family: Family, needs_claims: bool = True
) -> tuple[pd.DataFrame, Observations, np.ndarray]:
    """The rows that have exposure, their checked values, and the mask that picked them."""
    n_rows = len(check_frame(X))
    if y is None:
        raise InputError(
            "y is missing: the model requires y to be passed, but the target y is None. Give each "
            "row's rate, which is its loss or count over its exposure."
        )
    warn_of_order({"X": X, "y": y, "sample_weight": sample_weight, "offset": offset})
    rate = floats(y, "y", n_rows)
    weight = np.ones(n_rows)
    if sample_weight is not None:
        weight = finite(sample_weight, "sample_weight", n_rows)
    _refuse(weight < 0, weight, "sample_weight", "An exposure cannot be negative.")
    kept = weight > 0
    _refuse(np.isinf(rate), rate, "y", "A claim needs exposure: set such rows aside.")
    _refuse(np.isnan(rate) & kept, rate, "y", "Use 0 for no claim, or leave such rows out.")
    if not family.allows_zero:
        remedy = f"The {family.name} family needs rates above 0: fit it to the rows with a claim."
        _refuse((rate <= 0) & kept, rate, "y", remedy)
    elif family.log_link:
        remedy = f"The {family.name} family needs rates of 0 or more: net recoveries first."
        _refuse((rate < 0) & kept, rate, "y", remedy)
    if not kept.any():
        raise InputError(
            "No row has an exposure above 0, so there is nothing to fit: every weight is zero."
        )
    if not kept.all():
        offset = None if offset is None else floats(offset, "offset", n_rows)[kept]
        X, rate, weight = X[kept], rate[kept], weight[kept]
    if needs_claims and family.log_link and not rate.any():
        raise InputError("No row has a claim, so there is no rate to estimate.")
    shift = None if offset is None else finite(offset, "offset", len(rate))
    return X, Observations(rate, weight, shift), kept
