"""The best partition of a weighted sequence into runs, by dynamic programming (Fisher, 1958)."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError

# An amount for each element (its exposure, say), and the least total that a run may have.
Minimum = tuple[np.ndarray, float]
_Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]


def optimal_partitions(
    values: ArrayLike, weights: ArrayLike | None, most: int, minimums: Sequence[Minimum] = ()
) -> list[np.ndarray]:
    """The partitions into 1, 2, ... `most` runs with the least weighted sum of squares.

    Each is given by the positions at which its second and later runs start. The list ends early
    where the elements or the `minimums` allow no more runs; one run is always allowed.
    """
    values, weights = _checked(values, weights, most)
    n = len(values)
    centred = values - np.average(values, weights=weights)
    weight, total = _cumulative(weights), _cumulative(weights * centred)
    latest = _latest_starts(n, minimums)
    # Sorted values meet the quadrangle inequality, so a run's best start never moves back
    # as its end moves on.
    search = _halving_search if np.all(np.diff(values) >= 0) else _full_search

    def cost(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        # A run's sum of squares, less the sum of w·x², which no partition changes.
        mass = weight[end] - weight[start]
        return -((total[end] - total[start]) ** 2) / np.where(mass > 0, mass, np.inf)

    ends = np.arange(n + 1)
    best = np.where(latest >= 0, cost(np.zeros_like(ends), ends), np.inf)
    starts: list[np.ndarray] = []
    partitions = [np.empty(0, dtype=np.intp)]
    for _ in range(1, min(most, n)):
        best, start = search(best, cost, latest)
        if not np.isfinite(best[n]):
            break
        starts.append(start)
        breaks = [n]
        for step in reversed(starts):
            breaks.append(step[breaks[-1]])
        partitions.append(np.array(breaks[:0:-1], dtype=np.intp))
    return partitions


def optimal_partition(values: ArrayLike, weights: ArrayLike | None, k: int) -> np.ndarray:
    """Each value's run, from 0, in the best partition into `k` runs (or as many as can be)."""
    breaks = optimal_partitions(values, weights, k)[-1]
    return run_of(breaks, len(np.asarray(values)))


def natural_breaks(values: ArrayLike, weights: ArrayLike | None, k: int) -> np.ndarray:
    """Each value's Fisher-Jenks class, from 0 for the lowest. Equal values share a class."""
    values, weights = _checked(values, weights, k)
    distinct, position = np.unique(values, return_inverse=True)
    pooled = np.bincount(position, weights)
    return optimal_partition(distinct, pooled, k)[position]


def equal_partition(amounts: np.ndarray, k: int, minimums: Sequence[Minimum] = ()) -> np.ndarray:
    """Where runs start so that up to `k` of them hold totals as equal as they can be."""
    # Points spread evenly over a run of total m have a sum of squares of m³/12, and equal
    # totals minimize the sum of those. An element above a fair share then stands alone.
    middle = np.cumsum(amounts) - amounts / 2
    return optimal_partitions(np.maximum.accumulate(middle), amounts, k, minimums)[-1]


def run_of(breaks: np.ndarray, n: int) -> np.ndarray:
    """The run of each of `n` elements, given where the runs start."""
    return np.searchsorted(breaks, np.arange(n), side="right")


def _checked(values: ArrayLike, weights: ArrayLike | None, k: int) -> tuple[np.ndarray, np.ndarray]:
    x = np.asarray(values, dtype=float)
    w = np.ones(x.shape) if weights is None else np.asarray(weights, dtype=float)
    if x.ndim != 1 or x.shape != w.shape or not len(x):
        raise InputError("A partition needs one or more values, and one weight for each.")
    if not (np.isfinite(x).all() and np.isfinite(w).all() and w.min() >= 0 and w.max() > 0):
        raise InputError("A partition needs finite values, and weights of 0 or more, not all 0.")
    if k < 1:
        raise InputError(f"A partition needs at least one class, not {k}.")
    return x, w


def _cumulative(amounts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(amounts)])


def _latest_starts(n: int, minimums: Sequence[Minimum]) -> np.ndarray:
    """For each end, the latest start of a run that meets every minimum, or -1."""
    latest = np.arange(n + 1) - 1
    for amounts, least in minimums:
        total = _cumulative(amounts)
        reach = total - least + 1e-12 * total[-1]
        latest = np.minimum(latest, np.searchsorted(total, reach, side="right") - 1)
    return latest


def _best_starts(
    before: np.ndarray, cost: _Cost, ends: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each end, the least cost over the starts from `low` to `high`, and that start."""
    sizes = np.maximum(high - low + 1, 1)
    first = np.cumsum(sizes) - sizes
    start = np.arange(sizes.sum()) + np.repeat(low - first, sizes)
    costs = before[start] + cost(start, np.repeat(ends, sizes))
    least = np.minimum.reduceat(costs, first)
    chosen = np.minimum.reduceat(np.where(costs == np.repeat(least, sizes), start, 2**62), first)
    return np.where(high >= low, least, np.inf), chosen


def _full_search(
    before: np.ndarray, cost: _Cost, latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    blocks = np.array_split(np.arange(len(before)), 1 + len(before) ** 2 // 2_000_000)
    found = [_best_starts(before, cost, e, np.zeros_like(e), latest[e]) for e in blocks if len(e)]
    least, chosen = zip(*found, strict=True)
    return np.concatenate(least), np.concatenate(chosen)


def _halving_search(
    before: np.ndarray, cost: _Cost, latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solves every other end in turn, between the starts that its solved neighbours chose."""
    n = len(before) - 1
    least, chosen = np.full(n + 1, np.inf), np.zeros(n + 2, dtype=np.intp)
    chosen[n + 1] = n
    stride = 1 << (n.bit_length() - 1)
    while stride:
        ends = np.arange(stride, n + 1, 2 * stride)
        high = np.minimum(chosen[np.minimum(ends + stride, n + 1)], latest[ends])
        least[ends], chosen[ends] = _best_starts(before, cost, ends, chosen[ends - stride], high)
        stride //= 2
    return least, chosen[: n + 1]
