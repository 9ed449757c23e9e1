"""The rating variables as axes of tables: levels, narrow bands, and a two-way table's wider ones.

Nothing here looks at a rate. Bands follow from where the exposure and the claims are.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from workbench.files.labels import MISSING
from workbench.models.cuts import band_labels, roundest
from workbench.models.engine.graduation.bundles import chunks, narrowed
from workbench.models.engine.inputs import column_named, encode
from workbench.models.engine.smooths.terms import read_points

NARROW_BANDS = 40
WIDE_BANDS = 12
_WIDE_LEVELS = 24  # of a factor in a two-way table; the thinnest others are pooled
_TAILS = (0.25, 0.5)  # shares of a band: the ends are cut finer, since rates move fastest there
_SAMPLED = 10_000
_SLACK = 0.35  # of a band: how far a cut may move to find a round number


@dataclass(frozen=True)
class Axis:
    """A column's levels or bands. The first `n_ordered` are neighbours in that order.

    A continuous column has `cuts`, each the lowest value of a band. If training had a missing
    value, that is the last level.
    """

    column: str
    labels: pd.Index
    n_ordered: int = 0
    cuts: tuple[float, ...] | None = None
    whole: bool = False  # every value is a whole number

    @classmethod
    def banded(cls, column: str, cuts: tuple[float, ...], whole: bool, missing: bool) -> "Axis":
        labels = [*band_labels(cuts, whole), *([MISSING] if missing else [])]
        return cls(column, pd.Index(labels, dtype=str), len(cuts) + 1, cuts, whole)

    def __len__(self) -> int:
        return len(self.labels)

    def read(self, X: pd.DataFrame) -> np.ndarray:
        """Each row's level, or -1 for one that training did not see."""
        if self.cuts is None:
            coded = encode(X, self.column)
            return narrowed(self.labels.get_indexer(coded.labels), len(self)).take(coded.codes)
        return self.bands_of(read_points(X, [self.column])[:, 0])

    def bands_of(self, values: np.ndarray) -> np.ndarray:
        """Counts the cuts at or below each value, which is several times faster than a search."""
        codes, cuts = narrowed(np.zeros(len(values), np.int8), len(self)), np.array(self.cuts)
        for at in chunks(len(values)):
            (values[at] >= cuts[:, None]).view(np.int8).sum(
                axis=0, dtype=codes.dtype, out=codes[at]
            )
        codes[np.isnan(values)] = self.n_ordered if len(self) > self.n_ordered else -1
        return codes

    def merged(self, band: np.ndarray) -> "Axis":
        """With only the cuts at which `band`, the new band of each old one, changes."""
        if self.cuts is None:
            return self
        kept = np.array(self.cuts)[np.diff(band[: self.n_ordered]) > 0]
        missing = len(self) > self.n_ordered
        return Axis.banded(self.column, tuple(kept.tolist()), self.whole, missing)


def factor_axis(X: pd.DataFrame, column: str, in_order: bool) -> tuple[Axis, np.ndarray]:
    """A factor's axis, and each row's level. `in_order` heeds an ordered categorical."""
    coded, dtype = encode(X, column).used(), column_named(X, column).dtype
    axis = Axis(column, coded.labels)
    if in_order and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        axis = replace(axis, n_ordered=len(axis) - int(coded.labels[-1] == MISSING))
    return axis, narrowed(coded.codes, len(axis))


def banded_axis(X: pd.DataFrame, column: str, shares: np.ndarray) -> tuple[Axis, np.ndarray]:
    """A continuous column in narrow bands with about equal `shares`, and each row's band."""
    numbers = read_points(X, [column])[:, 0]
    values, by_value = _by_value(numbers, shares)
    found = [roundest(values[low], values[high]) for low, high in _windows(by_value, NARROW_BANDS)]
    # Two cuts with no value between them would make an empty band.
    first = np.unique(np.searchsorted(values, found), return_index=True)[1]
    cuts = tuple(float(found[at]) for at in first)
    whole, missing = bool(np.all(values == np.floor(values))), bool(np.isnan(numbers).any())
    axis = Axis.banded(column, cuts, whole, missing)
    return axis, axis.bands_of(numbers)


def _by_value(numbers: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers in order, and the shares of each. Few are hashed, and many sorted."""
    sample = numbers[:: len(numbers) // _SAMPLED + 1]
    if len(pd.unique(sample)) < _SAMPLED / 2:
        codes, values = pd.factorize(numbers, use_na_sentinel=False)
        numbers, shares = values, np.bincount(codes, shares)
    known = np.flatnonzero(~np.isnan(numbers))  # NaN would halve the speed of the sort
    order = known.take(numbers.take(known).argsort())
    numbers = numbers.take(order)
    starts = np.flatnonzero(np.diff(numbers, prepend=-np.inf))
    return numbers.take(starts), np.add.reduceat(shares.take(order), starts)


def widened(axis: Axis, shares: np.ndarray) -> np.ndarray:
    """The wider band or pooled level in which a two-way table holds each of the axis's own."""
    if not axis.n_ordered:
        rank = np.argsort(np.argsort(-np.round(shares / shares.sum(), 9), kind="stable"))
        return np.minimum(rank, _WIDE_LEVELS - 1)
    starts = np.zeros(len(axis), dtype=np.intp)
    starts[axis.n_ordered :] = 1
    for low, high in _windows(shares[: axis.n_ordered], WIDE_BANDS):
        if axis.cuts is None:
            starts[(low + high + 1) // 2] = 1
            continue
        cuts = np.array(axis.cuts[low:high])
        ideal = roundest(np.nextafter(cuts[0], -np.inf), cuts[-1]) if len(cuts) > 1 else cuts[0]
        starts[low + 1 + np.abs(cuts - ideal).argmin()] = 1
    return np.cumsum(starts)


def mostly_pooled(shares: np.ndarray) -> bool:
    """Whether the levels that a two-way table would pool hold more than the others."""
    return bool(np.sort(shares)[::-1][_WIDE_LEVELS:].sum() > shares.sum() / 2)


def _windows(shares: np.ndarray, count: int) -> list[tuple[int, int]]:
    """For each cut of sorted values into about `count` bands, two values that it lies between.

    A value that would fill a band is one by itself, and the rest share the other bands.
    """
    if len(shares) < 2:
        return []
    shares = np.round(shares / shares.sum(), 12)
    heavy, width = np.zeros(len(shares), dtype=bool), 1 / count
    while (more := ~heavy & (shares >= width)).any():
        heavy |= more
        width = max(shares[~heavy].sum() / max(count - heavy.sum(), 1), 0.2 / count)
    reached = np.cumsum(shares)

    def window(low: float, high: float, start: int, end: int) -> tuple[int, int]:
        first, last = np.searchsorted(reached, [low - 1e-9, high + 1e-9])
        first = int(np.clip(first, start, end - 2))
        return first, int(np.clip(last, first + 1, end - 1))

    ties = np.flatnonzero(heavy)
    edges = np.unique(np.concatenate([[0, len(shares)], ties, ties + 1])).tolist()
    windows = []
    for start, end in pairwise(edges):
        before, total = reached[start] - shares[start], shares[start:end].sum()
        if start:  # beside a tie, a sliver of its neighbours may join it to make the cut round
            sliver = width / 50
            low = start - 1 if heavy[start - 1] else np.searchsorted(reached, before - sliver)
            high = start if heavy[start] else np.searchsorted(reached, before + sliver)
            windows.append((int(low), int(min(high, end - 1))))
        if end - start < 2:
            continue
        n_bands = max(round(total / width + 1e-6), 1)
        places = [(total * at / n_bands, total / n_bands) for at in range(1, n_bands)]
        for tail in (share * width for share in _TAILS if share * width < total / 2):
            places += [(tail, tail / 2)] if start == 0 else []
            places += [(total - tail, tail / 2)] if end == len(shares) else []
        windows += [
            window(before + at - _SLACK * room, before + at + _SLACK * room, start, end)
            for at, room in places
        ]
    return sorted(set(windows))
