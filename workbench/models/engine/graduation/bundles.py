"""Passes over the cells, which are most of a large fit's work.

Columns of few levels are bundled into one, so that a pass serves them all. Codes are kept narrow
and widened a chunk at a time, so that a pass needs no memory and stays in the processor's cache.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

_CHUNK = 1 << 15
_BUNDLED = (128, 700)  # the levels that a bundle may have: on the smallest book, and on any
Member = TypeVar("Member")


def chunks(length: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, length, _CHUNK))


def narrowed(codes: np.ndarray, size: int) -> np.ndarray:
    """Codes from -1 to below `size`, in the fewest bytes. Widen them before any arithmetic."""
    return codes.astype(np.min_scalar_type(-size - 1), copy=False)


def joint_codes(first: np.ndarray, n_first: int, second: np.ndarray, n_second: int) -> np.ndarray:
    codes = np.multiply(first, n_second, dtype=np.min_scalar_type(-n_first * n_second - 1))
    codes += second
    return codes


def sums_by(codes: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
    sums = np.zeros(size)
    for at in chunks(len(codes)):
        np.add.at(sums, codes[at].astype(np.intp), values[at])
    return sums


def sums_by_both(
    first: np.ndarray, second: np.ndarray, shape: tuple[int, int], values: np.ndarray
) -> np.ndarray:
    sums = np.zeros(shape[0] * shape[1])
    for at in chunks(len(values)):
        index = np.multiply(first[at], shape[1], dtype=np.int32)
        index += second[at]
        np.add.at(sums, index.astype(np.intp), values[at])
    return sums.reshape(shape)


def add_looked_up(totals: np.ndarray, values: np.ndarray, codes: np.ndarray) -> None:
    """`totals += values[codes]`."""
    for at in chunks(len(codes)):
        totals[at] += values.take(codes[at])


@dataclass(frozen=True, eq=False)
class ColumnBundle(Generic[Member]):
    """Each cell's joint level of some columns, and each member's own level at every joint one."""

    codes: np.ndarray
    size: int
    levels: dict[Member, np.ndarray]

    def joined(self, member: Member, codes: np.ndarray, size: int) -> "ColumnBundle[Member]":
        levels = {each: own.repeat(size) for each, own in self.levels.items()}
        levels[member] = np.tile(np.arange(size), self.size)
        joint = joint_codes(self.codes, self.size, codes, size)
        return ColumnBundle(joint, self.size * size, levels)


def bundled(columns: Mapping[Member, tuple[np.ndarray, int]]) -> list[ColumnBundle[Member]]:
    """Few bundles of these codes, each given with its number of levels.

    The cross table of two bundles has fewer entries than there are cells, on all but small books.
    """
    bundles: list[ColumnBundle[Any]] = []
    for member, (codes, size) in sorted(columns.items(), key=lambda item: -item[1][1]):
        most = np.clip(np.sqrt(len(codes) / 2), *_BUNDLED)
        at = next((at for at, each in enumerate(bundles) if each.size * size <= most), None)
        if at is None:
            bundles.append(ColumnBundle(narrowed(codes, size), size, {member: np.arange(size)}))
        else:
            bundles[at] = bundles[at].joined(member, codes, size)
    return bundles
