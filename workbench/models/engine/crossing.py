"""Two trees that cross: the larger is eliminated, and leaves a dense block for the smaller.

Few pairs of their leaves have any exposure. So what joins the two is a sparse table for each level
of the larger tree, and the block's inverse is only ever read at the entries of those tables.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from workbench.models.engine.hierarchy import NodeVariances, Tree, TreeSystem

_ENTRIES = 250_000  # of a table's rows in dense form, at a time
_FULL = 0.08  # a row with this share of its entries is multiplied faster in dense form


class _TablePattern:
    """The entries of a table of one level's nodes by the other tree's leaves, row by row."""

    def __init__(self, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> None:
        pairs, self.entry = np.unique(row * shape[1] + column, return_inverse=True)
        self.row, self.column = np.divmod(pairs, shape[1])
        self.shape, lengths = shape, np.bincount(self.row, minlength=shape[0])
        self._layout = self.column, np.append(0, np.cumsum(lengths))
        full, batch = lengths >= _FULL * shape[1], max(_ENTRIES // shape[1], 1)
        # A row with one entry, as a small node has, needs no product at all.
        self._lone = np.flatnonzero((lengths == 1).take(self.row) & ~full.take(self.row))
        self._thin = _TableRows(self, np.flatnonzero(~full & (lengths > 1)))
        self._batches = [
            _TableRows(self, rows[first : first + batch], dense)
            for rows, dense in ((np.flatnonzero(full), True), (self._thin.rows, False))
            for first in range(0, len(rows), batch)
        ]

    def table(self, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, *self._layout), self.shape)

    def subtract_gram(self, values: np.ndarray, target: np.ndarray) -> None:
        """Take CᵀC from `target`, for the table C of these values."""
        lone = np.bincount(self.column[self._lone], values[self._lone] ** 2, self.shape[1])
        target[np.diag_indices(len(lone))] -= lone
        if len(self._thin.rows):
            part = self._thin.table(values)
            target -= (part.T.tocsr() @ part).toarray()
        for batch in self._batches:
            if batch.dense:
                part = batch.table(values)
                target -= part.T @ part

    def times(self, values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The table of these values times a matrix, at the table's own entries."""
        result = np.empty(len(values))
        result[self._lone] = values[self._lone] * np.diag(matrix)[self.column[self._lone]]
        for batch in self._batches:
            result[batch.entries] = (batch.table(values) @ matrix).take(batch.places)
        return result


class _TableRows:
    """Some rows of a pattern, as a table of their own."""

    def __init__(self, pattern: _TablePattern, rows: np.ndarray, dense: bool = False) -> None:
        self.rows, self.dense, self._shape = rows, dense, (len(rows), pattern.shape[1])
        first, lengths = pattern._layout[1][rows], np.diff(pattern._layout[1])[rows]
        starts = np.append(0, np.cumsum(lengths))
        self.entries = np.arange(starts[-1]) + np.repeat(first - starts[:-1], lengths)
        self._layout = pattern.column[self.entries].astype(np.int32), starts.astype(np.int32)
        self.places = np.repeat(np.arange(len(rows)) * self._shape[1], lengths) + self._layout[0]

    def table(self, values: np.ndarray) -> Any:
        if not self.dense:
            return sparse.csr_array((values.take(self.entries), *self._layout), self._shape)
        table = np.zeros(self._shape)
        table.put(self.places, values.take(self.entries))
        return table


class Crossing:
    """Where the cells join a larger tree's leaves to a smaller tree's."""

    def __init__(
        self, large: Tree, large_leaf: np.ndarray, small: Tree, small_leaf: np.ndarray
    ) -> None:
        # Top first. Each pattern's `entry` places the entries below it, or at the last the cells.
        self.patterns: list[_TablePattern] = []
        row, column = large_leaf, small_leaf
        for level in reversed(range(large.depth)):
            pattern = _TablePattern(row, column, (large.sizes[level], small.n_leaves))
            self.patterns.insert(0, pattern)
            row, column = large.parents[level].take(pattern.row), pattern.column

    def sums(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.patterns[-1].entry, weights)

    def table(self, weights: np.ndarray) -> sparse.csr_array:
        """The cells' weights, by leaf of the larger tree and leaf of the smaller."""
        return self.patterns[-1].table(self.sums(weights))


class CrossedBlock:
    """The smaller tree's information S once the larger is eliminated: a Schur complement.

    It runs over all that tree's nodes, which are solved for in units of their standard deviation.
    """

    def __init__(
        self, crossing: Crossing, weights: np.ndarray, large: TreeSystem, small: TreeSystem
    ) -> None:
        self._patterns, self._large, self._small = crossing.patterns, large, small
        schur, values = np.diag(small.precision[-1]), crossing.sums(weights)
        self._table = self._patterns[-1].table(values)
        self._values: list[np.ndarray] = []
        for level, pattern in reversed(list(enumerate(self._patterns))):
            self._values.insert(0, values)
            rest = large.rest[level].take(pattern.row)
            if large.variances[level]:
                pattern.subtract_gram(values * np.sqrt(large.variances[level] * rest), schur)
            if level:
                values = np.bincount(self._patterns[level - 1].entry, rest * values)
        if small.tree.depth > 1:
            schur = self._by_node(np.ascontiguousarray(self._by_node(schur).T))
        self._schur = schur
        self._scale = np.sqrt(np.repeat(small.variances, small.tree.sizes))
        self._factor = self._factorize()
        self.log_determinant = 2 * float(np.log(np.diag(self._factor)).sum())

    def _factorize(self) -> np.ndarray:
        """The lower Cholesky factor of I + D^½ S D^½."""
        for ridge in (0.0, 1e-9):  # with full credibility, rounding can leave S indefinite
            scaled = self._schur * self._scale
            scaled *= self._scale[:, None]
            scaled[np.diag_indices(len(scaled))] += 1 + ridge * np.abs(np.diag(scaled)).max()
            factor, failed = linalg.lapack.dpotrf(scaled.T, lower=True, overwrite_a=True)
            if not failed:
                return factor
        raise linalg.LinAlgError("The information of the crossed groups is not positive definite.")

    def _by_node(self, by_leaf: np.ndarray) -> np.ndarray:
        tree = self._small.tree
        return by_leaf if tree.depth == 1 else np.concatenate(tree.totals(by_leaf))

    def _by_level(self, flat: np.ndarray) -> list[np.ndarray]:
        return np.split(flat, np.cumsum(self._small.tree.sizes)[:-1])

    def solve(
        self, large_right: np.ndarray, small_right: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each tree's effects over v, for right sides by leaf."""
        large, table = self._large, self._table
        reduced = self._by_node(small_right - table.T @ large.leaf_sums(large.solve(large_right)))
        solved = linalg.cho_solve(
            (self._factor, True), (self._scale * reduced.T).T, check_finite=False
        )
        effects = (self._scale * solved.T).T
        # A subtraction would lose the digits of well-known nodes, so it serves only where v is 0.
        flat = self._scale == 0
        scaled = (solved.T / np.where(flat, 1.0, self._scale)).T
        scaled[flat] = reduced[flat] - self._schur[flat] @ effects
        by_leaf = self._small.tree.accumulate(self._by_level(effects))[-1]
        return large.solve(large_right - table @ by_leaf), self._by_level(scaled)

    @cached_property
    def posterior(self) -> tuple[NodeVariances, NodeVariances, np.ndarray]:
        """The larger tree's, the smaller's, and the covariance of each cell's two leaves."""
        information, variances, covariance = self._of_small()
        large, more, shared = self._large, np.zeros(1), np.zeros(0)
        own: NodeVariances = [], []
        # With C a node's row of its table, it falls by R = rest × (its parent's R + vC) for a unit
        # of each leaf of the smaller tree. `more` is RΣRᵀ, and `shared` is RΣ at the entries.
        for level, (pattern, values) in enumerate(zip(self._patterns, self._values, strict=True)):
            v, rest, h = large.variances[level], large.rest[level], large.precision[level]
            more, moved = more[large.tree.parents[level]], pattern.times(values, covariance)
            above = shared.take(self._patterns[level - 1].entry) if level else np.zeros(len(values))
            alone, mixed = (np.bincount(pattern.row, values * x) for x in (moved, above))
            lost = rest**2 * (alone - 2 * h * mixed + h**2 * more)
            more = rest**2 * (more + 2 * v * mixed + v**2 * alone)
            shared = rest.take(pattern.row) * (above + v * moved)
            own[0].append(large.posterior[0][level] - lost)
            own[1].append(large.posterior[1][level] + more)
        return own, (information, variances), -shared.take(self._patterns[-1].entry)

    def _of_small(self) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
        """Its `NodeVariances`, and the covariance Σ of its leaves' sums of effects."""
        tree, schur, scale = self._small.tree, self._schur, self._scale
        lower = linalg.lapack.dpotri(self._factor, lower=True)[0]
        covariance = np.ascontiguousarray(lower + lower.T)
        covariance[np.diag_indices(len(scale))] /= 2
        covariance *= scale
        covariance *= scale[:, None]
        # The diagonal of S - SΣS. Where v is above 0 that is SΣ / v, which is far cheaper.
        flat = scale == 0
        information = np.einsum("ij,ij->i", schur, covariance) / np.where(flat, 1.0, scale**2)
        information[flat] = np.diag(schur)[flat]
        if not flat.all():
            information[flat] -= np.einsum("ij,ij->i", schur[flat] @ covariance, schur[flat])
        variances = []
        for level, rows in enumerate(tree.accumulate(self._by_level(covariance))):
            by_node = np.ascontiguousarray(rows.T) if tree.depth > 1 else rows
            sums = tree.accumulate(self._by_level(by_node))[level]
            variances.append(np.diag(sums).copy())
        return self._by_level(information), variances, sums
