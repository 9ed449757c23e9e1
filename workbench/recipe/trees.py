"""Small boosted trees as look-up tables, which price many rows ten times as fast as a descent.

Each column is cut into bins before the trees are grown. A tree's leaves are then the bits of a
byte: each bin of a column rules some of them out, and a row's leaf is the one bit that all its
columns leave.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from sklearn.ensemble import HistGradientBoostingRegressor

BINS = 64  # of a column's values; one more is for a missing one
_CHUNK = 512  # rows that are priced together
_CHECKED = 200  # rows on which the tables must agree with the trees


@dataclass(frozen=True)
class ColumnBins:
    """A value's bin is the number of `edges` below it. A category must be one of them."""

    edges: np.ndarray
    categorical: bool

    @classmethod
    def learn(cls, values: np.ndarray, weights: np.ndarray, categorical: bool) -> ColumnBins:
        """A bin for each of a few values, and otherwise bins of equal weight."""
        known = ~np.isnan(values)
        values, weights = values[known], weights[known]
        distinct = np.unique(values)
        if categorical:
            return cls(distinct, True)
        if len(distinct) <= BINS:
            return cls((distinct[:-1] + distinct[1:]) / 2, False)
        order = np.argsort(values)
        values, reached = values[order], np.cumsum(weights[order])
        wanted = np.linspace(0, 100, BINS + 1)[1:-1] / 100 * reached[-1]
        at = np.searchsorted(reached, wanted)
        after = np.minimum(at + (reached[at] == wanted), len(values) - 1)
        return cls(np.unique((values[at] + values[after]) / 2), False)

    @property
    def varies(self) -> bool:
        return len(self.edges) > self.categorical

    def assign(self, values: np.ndarray) -> np.ndarray:
        bins = np.zeros(len(values), dtype=np.uint8)
        if not self.varies:
            return bins
        values = np.ascontiguousarray(values)
        for edge in self.edges:  # for so few, several times faster than a search
            bins += (values > edge).view(np.uint8)
        if self.categorical:
            bins[np.append(self.edges, np.nan).take(bins) != values] = BINS
        else:
            bins[np.isnan(values)] = BINS
        return bins


def as_features(bins: np.ndarray) -> np.ndarray:
    """Bins, a row for each column, as the trees take them."""
    return np.where(bins == BINS, np.nan, bins).T


class TreeTables:
    """Trees of at most eight leaves and a log link, which were grown on `as_features(bins)`.

    scikit-learn does not promise to keep the form of its nodes. If they cannot be read, or the
    tables differ from its own answer on some of these `bins`, it prices the rows itself.
    """

    def __init__(
        self, trees: HistGradientBoostingRegressor, columns: Sequence[ColumnBins], bins: np.ndarray
    ) -> None:
        self.trees, self.columns = trees, columns
        sample = bins[:, :: max(bins.shape[1] // _CHECKED, 1)]
        own = trees.predict(as_features(sample))
        try:
            self._read(trees)
            self.tabulated = bool(np.allclose(self._look_up(sample), own, rtol=1e-10, atol=0))
        except (AttributeError, LookupError, TypeError, ValueError):
            self.tabulated = False

    def predict(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(self.columns, columns, strict=True)
        return self.of_bins(np.array([own.assign(values) for own, values in pairs]))

    def of_bins(self, bins: np.ndarray) -> np.ndarray:
        return self._look_up(bins) if self.tabulated else self.trees.predict(as_features(bins))

    def _read(self, trees: Any) -> None:
        grown = [tree for (tree,) in trees._predictors]
        self._start = float(trees._baseline_prediction.item())
        self._open = np.full((len(self.columns), BINS + 1, len(grown)), 255, dtype=np.uint8)
        self._values = np.zeros((len(grown), 256))
        for position, tree in enumerate(grown):
            nodes, bits = tree.nodes, (1 << bit for bit in range(8))
            leaves = [0] * len(nodes)  # under each node, whose children follow it
            for index in reversed(range(len(nodes))):
                node = nodes[index]
                if node["is_leaf"]:
                    leaves[index] = next(bits)
                    self._values[position, leaves[index]] = node["value"]
                    continue
                left, right = leaves[node["left"]], leaves[node["right"]]
                closed = np.where(_goes_left(tree, node), right, left).astype(np.uint8)
                self._open[node["feature_idx"], :, position] &= ~closed
                leaves[index] = left | right
            self._open[0, :, position] &= leaves[0]

    def _look_up(self, bins: np.ndarray) -> np.ndarray:
        result, values = np.empty(bins.shape[1]), self._values.ravel()
        first, ones = 256 * np.arange(len(self._values)), np.ones(len(self._values))
        for start in range(0, len(result), _CHUNK):
            rows = slice(start, start + _CHUNK)
            leaf = self._open[0].take(bins[0, rows], axis=0)
            for table, column in zip(self._open[1:], bins[1:, rows], strict=True):
                leaf &= table.take(column, axis=0)
            result[rows] = values.take(leaf + first, mode="clip") @ ones
        return np.exp(self._start + result)


def _goes_left(tree: Any, node: Any) -> np.ndarray:
    """For each bin of the node's column."""
    bins = np.arange(BINS + 1)
    if node["is_categorical"]:
        left = (tree.raw_left_cat_bitsets[node["bitset_idx"]][bins // 32] >> bins % 32) % 2 > 0
    else:
        left = bins <= node["num_threshold"]
    left[BINS] = node["missing_go_to_left"]
    return left
