"""Tariff cells: rows that share every rating variable, and so their linear predictor."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.models.engine.inputs import Coded, Observations, encode, numbers


def group(columns: Iterable[tuple[np.ndarray, int]], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and one row of each group, from (codes, number of levels) pairs."""
    key, span = np.zeros(n_rows, dtype=np.int64), 1
    for codes, size in columns:
        if span * size >= 2**62:
            key, span = _compress(key, span)
        key *= size
        key += codes
        span *= size
    index, n_groups = _compress(key, span)
    member = np.empty(n_groups, dtype=np.intp)
    member[index] = np.arange(n_rows)
    return index, member


def _compress(key: np.ndarray, span: int) -> tuple[np.ndarray, int]:
    if span > 4 * len(key):
        index, distinct = pd.factorize(key)
        return index, len(distinct)
    present = np.zeros(span, dtype=bool)
    present[key] = True
    used = np.flatnonzero(present)
    position = np.empty(span, dtype=np.intp)
    position[used] = np.arange(len(used))
    return position.take(key), len(used)


def distinct(values: np.ndarray) -> tuple[np.ndarray, int]:
    """A column of numbers as the pair that `group` takes."""
    codes, uniques = pd.factorize(values)
    return codes, len(uniques)


@dataclass(frozen=True)
class Cells:
    """Every array but `index` has one value a cell."""

    index: np.ndarray  # each row's cell
    levels: dict[str, Coded]
    values: dict[str, np.ndarray]  # the numeric columns
    weight: np.ndarray  # Σw
    total: np.ndarray  # Σwy
    n_claimed: np.ndarray  # the rows with y > 0

    def __len__(self) -> int:
        return len(self.weight)

    def sum(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, by_row, len(self))


def collapse(
    X: pd.DataFrame, rows: Observations, categorical: Sequence[str], numeric: Sequence[str] = ()
) -> Cells:
    """Sum the rows to the cells of these columns."""
    levels = {name: encode(X, name) for name in categorical}
    values = {name: numbers(X, name) for name in numeric}
    keys = [(coded.codes, len(coded.labels)) for coded in levels.values()]
    index, member = group([*keys, *map(distinct, values.values())], len(X))
    return Cells(
        index,
        {name: coded.take(member).used() for name, coded in levels.items()},
        {name: column[member] for name, column in values.items()},
        np.bincount(index, rows.weight),
        np.bincount(index, rows.weight * rows.y),
        np.bincount(index[rows.y > 0], minlength=len(member)),
    )
