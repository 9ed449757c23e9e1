"""Tariff cells: rows that share every rating variable, and so their linear predictor."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from workbench.models.engine.inputs import Coded, Observations, encode, numbers

_TABLE = 8  # up to so many possible keys a row, they are numbered by a table and not by a hash
_SAMPLED = 50_000  # with more rows, a sample says whether they are worth collapsing
_FEW_REPEATS = 0.8  # they are not if there are so many cells a row

_Columns = Iterable[tuple[np.ndarray, int]]
_SAMPLE = 4_000  # values that show whether a column has few ties


def group(columns: _Columns, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and one row of each group, from (codes, number of levels) pairs."""
    return _groups(*_key(columns, n_rows))


def _key(columns: _Columns, n_rows: int) -> tuple[np.ndarray, int]:
    """A number for each row's combination of codes, and how many there could be."""
    columns, most = list(columns), _TABLE * n_rows
    key, span = np.zeros(n_rows, dtype=np.int64), 1
    if prod(int(size) for _, size in columns) <= most:
        for codes, size in columns:
            key *= size
            key += codes
            span *= int(size)
        return key, span
    # Nested columns, which are the largest, have few combinations. Numbering those that occur
    # before the table is outgrown often spares the hash.
    for codes, size in sorted(columns, key=lambda column: -column[1]):
        if span <= most < span * int(size) or span * int(size) >= 2**62:
            key, span = _compress(key, span)
        key += np.multiply(codes, span, dtype=np.int64)
        span *= int(size)
    return key, span


def _groups(key: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    index, n_groups = _compress(key, span)
    member = np.empty(n_groups, dtype=np.intp)
    member[index] = np.arange(len(key))
    return index, member


def _compress(key: np.ndarray, span: int) -> tuple[np.ndarray, int]:
    if span > _TABLE * len(key):
        index, distinct = pd.factorize(key)
        return index, len(distinct)
    present = np.zeros(span, dtype=bool)
    present[key] = True
    used = np.flatnonzero(present)
    position = np.empty(span, dtype=np.int32 if len(used) < 2**31 else np.intp)
    position[used] = np.arange(len(used))
    return position.take(key).astype(np.intp), len(used)


def _seldom_repeats(key: np.ndarray, span: int) -> bool:
    """Judged on all the rows of one key in 32, which a multiplicative hash picks."""
    if len(key) < _SAMPLED or span <= len(key):
        return False
    sample = key[key.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) < 2**59]
    return len(sample) > len(key) / 40 and len(pd.unique(sample)) > _FEW_REPEATS * len(sample)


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

    @cached_property
    def claimed(self) -> np.ndarray:
        """The cells with a claim."""
        return np.flatnonzero(self.n_claimed > 0)

    def sum(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, by_row, len(self))


def collapse(
    X: pd.DataFrame,
    rows: Observations,
    categorical: Sequence[str],
    numeric: Sequence[str] = (),
    *,
    if_worthwhile: bool = False,
) -> Cells:
    """Sum the rows to the cells of these columns.

    With `if_worthwhile`, many rows that seldom share a cell each stay a cell of their own.
    """
    levels = {name: encode(X, name) for name in categorical}
    values = {name: numbers(X, name) for name in numeric}
    keys = [(coded.codes, len(coded.labels)) for coded in levels.values()]
    key, span = _key([*keys, *map(distinct, values.values())], len(X))
    if if_worthwhile and _seldom_repeats(key, span):
        levels = {name: coded.used() for name, coded in levels.items()}
        sums = rows.weight.copy(), rows.weight * rows.y, (rows.y > 0).astype(np.intp)
        return Cells(np.arange(len(X)), levels, values, *sums)
    index, member = _groups(key, span)
    return Cells(
        index,
        {name: coded.take(member).used() for name, coded in levels.items()},
        {name: column[member] for name, column in values.items()},
        *cell_sums(index, rows),
    )


def cell_sums(index: np.ndarray, rows: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `weight`, `total` and `n_claimed` of `Cells`, from each row's cell."""
    weight, some = np.bincount(index, rows.weight), np.flatnonzero(rows.y != 0)
    cell, y = index.take(some), rows.y.take(some)
    total = np.bincount(cell, rows.weight.take(some) * y, len(weight)).astype(float, copy=False)
    return weight, total, np.bincount(cell[y > 0], minlength=len(weight))


def numbered(x: np.ndarray, sort: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each value's position among the distinct ones, or -1 for NaN, and those."""
    if np.all(x[1:] > x[:-1]) and not np.isnan(x[:1]).any():
        return np.arange(len(x)), x.copy()
    sample = x[:: len(x) // _SAMPLE + 1]
    if len(x) > _SAMPLE and len(pd.unique(sample)) > 0.8 * len(sample):  # a sort is then faster
        order = _rising(x)[: len(x) - np.count_nonzero(np.isnan(x))]
        values, codes = x.take(order), np.full(len(x), -1)
        is_new = np.append(True, values[1:] != values[:-1])
        codes[order] = np.cumsum(is_new) - 1
        return codes, values[is_new]
    # Bits hash faster than numbers do. Adding zero gives 0 and -0 the same ones.
    codes, bits = pd.factorize(np.add(x, 0.0, dtype=float).view(np.int64), size_hint=4096)
    distinct = bits.view(float)
    order = np.flatnonzero(~np.isnan(distinct))
    if not sort and len(order) == len(distinct):
        return codes, distinct
    order = order.take(np.argsort(distinct.take(order))) if sort else order
    position = np.full(len(distinct), -1)
    position[order] = np.arange(len(order))
    return position.take(codes), distinct.take(order)


def _rising(x: np.ndarray) -> np.ndarray:
    """The positions in order of value, any NaN last, sooner than `argsort` gives them.

    A value's last bits give way to its position, so that a plain sort leaves little to mend.
    """
    last = (1 << len(x).bit_length()) - 1
    rough = np.add(x, 0.0, dtype=float).view(np.int64) & ~last
    rough |= np.arange(len(x))
    rough.sort()
    rough &= last
    return rough.take(np.argsort(x.take(rough), kind="stable"))
