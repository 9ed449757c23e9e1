"""A design matrix that is never built: each block is a small basis, looked up by a code."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

_DENSE_ENTRIES = 20_000  # a larger indicator basis is kept sparse
_CACHED_CELLS = 1_000_000  # up to here, the joint codes of each pair of blocks are kept
_DENSE_SUMS = 1_000_000  # more sums by group than this are kept sparse,
_EMPTY = 20  # if there are also so many of them for each entry of the design
_CLUSTER_ENTRIES = 10_000_000  # scores by cluster are summed this many at a time


@dataclass(frozen=True)
class DesignBlock:
    """The columns `basis[codes]`. With no codes, `basis` has a row for every cell."""

    codes: np.ndarray | None
    basis: Any  # a dense or sparse array: distinct values by columns

    @classmethod
    def intercept(cls, n_cells: int) -> "DesignBlock":
        return cls(np.zeros(n_cells, dtype=np.intp), np.ones((1, 1)))

    @classmethod
    def indicators(cls, codes: np.ndarray, column_of: np.ndarray) -> "DesignBlock":
        """Level i has a 1 in column `column_of[i]`, or none if that is -1."""
        levels = np.flatnonzero(column_of >= 0)
        shape = (len(column_of), int(column_of.max()) + 1)
        if shape[0] * shape[1] > _DENSE_ENTRIES:
            entries = (np.ones(len(levels)), (levels, column_of[levels]))
            return cls(codes, sparse.csr_array(entries, shape=shape))
        basis = np.zeros(shape)
        basis[levels, column_of[levels]] = 1
        return cls(codes, basis)

    @property
    def n_values(self) -> int:
        return self.basis.shape[0]

    def take(self, cells: np.ndarray) -> "DesignBlock":
        if self.codes is None:
            return DesignBlock(None, self.basis[cells])
        return DesignBlock(self.codes[cells], self.basis)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return values if self.codes is None else np.bincount(self.codes, values, self.n_values)


def as_dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def real_and_imaginary(matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """As the parts of one complex matrix, two with the same entries share a sparse product."""
    real, imaginary = (
        sparse.csr_array((part.copy(), matrix.indices, matrix.indptr), matrix.shape)
        for part in (matrix.data.real, matrix.data.imag)
    )
    return real, imaginary


def summed_rows(
    matrix: sparse.csr_array, rows: np.ndarray, weights: np.ndarray, starts: np.ndarray
) -> sparse.csr_array:
    """For each run that `starts` marks, the weighted sum of these `rows` of the matrix.

    The rows are taken first, since a product converts the whole of a matrix to its own types.
    """
    taken = matrix[rows]
    layout = (each.astype(taken.indices.dtype) for each in (np.arange(len(rows)), starts))
    return sparse.csr_array((weights, *layout), (len(starts) - 1, len(rows))) @ taken


def _fuse(blocks: Sequence[DesignBlock], n_cells: int) -> list[DesignBlock]:
    """Join small neighbours, since a pass over the cells costs the same for any block."""
    limit = min(np.sqrt(n_cells), 256)
    fused: list[DesignBlock] = []
    for block in blocks:
        last = fused[-1] if fused else None
        if block.codes is None or last is None or last.codes is None:
            fused.append(block)
            continue
        large = last.n_values > 1 and last.n_values * block.n_values > limit
        if large or sparse.issparse(last.basis) or sparse.issparse(block.basis):
            fused.append(block)
        else:
            left = np.repeat(last.basis, block.n_values, axis=0)
            right = np.tile(block.basis, (last.n_values, 1))
            codes = last.codes.astype(np.intp) * block.n_values + block.codes
            fused[-1] = DesignBlock(codes, np.hstack([left, right]))
    return [
        b if b.codes is None else DesignBlock(np.asarray(b.codes, np.intp), b.basis) for b in fused
    ]


class Design:
    """The matrix X whose columns are those of the blocks, in order."""

    def __init__(self, blocks: Sequence[DesignBlock], n_cells: int) -> None:
        self.n_cells = n_cells
        self.blocks = _fuse([block for block in blocks if block.basis.shape[1]], n_cells)
        ends = np.cumsum([0, *(block.basis.shape[1] for block in self.blocks)])
        self.size = int(ends[-1])
        self._spans = [slice(ends[i], ends[i + 1]) for i in range(len(self.blocks))]
        self._joint: dict[tuple[int, int], np.ndarray] = {}

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """Xβ."""
        result = np.zeros(self.n_cells)
        for block, span in zip(self.blocks, self._spans, strict=True):
            values = block.basis @ coefficients[span]
            result += values if block.codes is None else values.take(block.codes)
        return result

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Xᵀv."""
        return np.concatenate([np.zeros(0), *(b.basis.T @ b.sums(values) for b in self.blocks)])

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """XᵀWX."""
        result = np.empty((self.size, self.size))
        margins: dict[int, np.ndarray] = {}  # a block's weight by value, where a table shows it
        for i, span in enumerate(self._spans):
            for j, other in enumerate(self._spans[:i]):
                result[span, other] = self._cross(i, j, weights, margins)
                result[other, span] = result[span, other].T
        for i, (block, span) in enumerate(zip(self.blocks, self._spans, strict=True)):
            sums = margins[i] if i in margins else block.sums(weights)
            result[span, span] = as_dense((block.basis.T * sums) @ block.basis)
        return result

    def _cross(
        self, i: int, j: int, weights: np.ndarray, margins: dict[int, np.ndarray]
    ) -> np.ndarray:
        first, second = self.blocks[i], self.blocks[j]
        if first.codes is None:
            if second.codes is None:
                return (first.basis.T * weights) @ second.basis
            return self._cross(j, i, weights, margins).T
        if second.codes is None or not self._tabulates(first.n_values, second):
            return as_dense(
                first.basis.T @ self._summed(second, weights, first.codes, first.n_values)
            )
        joint = self._joint.get((i, j))
        if joint is None:
            joint = first.codes * second.n_values + second.codes
            if self.n_cells <= _CACHED_CELLS:
                self._joint[i, j] = joint
        table = np.bincount(joint, weights, first.n_values * second.n_values)
        table = table.reshape(first.n_values, -1)
        for block, axis in ((i, 1), (j, 0)):
            if block not in margins:
                margins[block] = table.sum(axis=axis)
        if first.basis.shape[1] > second.basis.shape[1]:
            return first.basis.T @ (table @ second.basis)
        return first.basis.T @ table @ second.basis

    def _tabulates(self, n_groups: int, block: DesignBlock) -> bool:
        return n_groups * block.n_values <= 4 * self.n_cells + 4096

    def _summed(
        self, block: DesignBlock, weights: np.ndarray, index: np.ndarray, n_groups: int
    ) -> Any:
        codes = np.arange(self.n_cells) if block.codes is None else block.codes
        shape = (n_groups, block.n_values)
        if self._tabulates(n_groups, block):
            table = np.bincount(index * shape[1] + codes, weights, shape[0] * shape[1])
            return table.reshape(shape) @ block.basis
        return sparse.coo_array((weights, (index, codes)), shape=shape) @ block.basis

    def by_group(self, weights: np.ndarray, index: np.ndarray, n_groups: int) -> np.ndarray:
        """The weighted sum of the rows of X in each group: ZᵀWX."""
        result = np.empty((n_groups, self.size))
        for block, span in zip(self.blocks, self._spans, strict=True):
            result[:, span] = as_dense(self._summed(block, weights, index, n_groups))
        return result

    def dense(self) -> np.ndarray:
        """X itself."""
        parts = [b.basis if b.codes is None else b.basis[b.codes] for b in self.blocks]
        return np.hstack([np.zeros((self.n_cells, 0)), *map(as_dense, parts)])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """X as a sparse matrix."""
        values, columns = self.factored()
        return values @ columns

    def factored(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """X as a product: each cell's value of every block, times the columns of those values."""
        widths = [b.basis.shape[1] if b.codes is None else 1 for b in self.blocks]
        index_type = np.int32 if self.n_cells * sum(widths) < 2**31 else np.int64
        columns = np.empty((self.n_cells, sum(widths)), dtype=index_type)
        are_ones = all(block.codes is not None for block in self.blocks)
        entries = np.ones(columns.shape, dtype=np.int8 if are_ones else float)
        bases, entry, value = [], 0, 0
        for block, width in zip(self.blocks, widths, strict=True):
            if block.codes is None:
                columns[:, entry : entry + width] = value + np.arange(width)
                entries[:, entry : entry + width] = block.basis
            else:
                columns[:, entry] = value + block.codes
            bases.append(sparse.coo_array(np.eye(width) if block.codes is None else block.basis))
            entry, value = entry + width, value + bases[-1].shape[0]
        starts = np.arange(0, columns.size + 1, entry, dtype=index_type)
        values = sparse.csr_array((entries.ravel(), columns.ravel(), starts), (self.n_cells, value))
        return values, sparse.csr_array(sparse.block_diag(bases))


class GroupedDesign:
    """A design beside groups of its cells, such as the leaves of a hierarchy.

    A block that is constant within each group, as their parents are, needs no pass over the cells.
    """

    def __init__(self, design: Design, index: np.ndarray, n_groups: int) -> None:
        self._design, self._index, self._n_groups = design, index, n_groups
        entries, filled = n_groups * design.size, design.n_cells * len(design.blocks)
        self._is_sparse = entries > max(_DENSE_SUMS, _EMPTY * filled)

    @cached_property
    def _split(self) -> tuple[Design, Design, np.ndarray]:
        """The blocks that vary within groups, the others by group, and which columns those are."""
        index, member = self._index, np.zeros(self._n_groups, dtype=np.intp)
        member[index] = np.arange(len(index))

        def is_constant(codes: np.ndarray | None) -> bool:
            return codes is not None and all(
                np.array_equal(codes.take(member).take(index[cells]), codes[cells])
                for cells in (slice(200), slice(None))
            )

        blocks = self._design.blocks
        constant = [is_constant(block.codes) for block in blocks]
        within = [block for block, same in zip(blocks, constant, strict=True) if not same]
        above = [block.take(member) for block, same in zip(blocks, constant, strict=True) if same]
        is_above = np.repeat(constant, [block.basis.shape[1] for block in blocks])
        return Design(within, len(index)), Design(above, self._n_groups), is_above

    @cached_property
    def _above(self) -> np.ndarray:
        return self._split[1].dense()

    def products(self, weights: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        """XᵀWX, ZᵀWX and the diagonal of ZᵀWZ. The second is sparse if it is large and empty."""
        index, n_groups = self._index, self._n_groups
        totals = np.bincount(index, weights, n_groups)
        if self._is_sparse:
            sums = sparse.csc_array((weights, index, np.arange(len(index) + 1)))
            return self._design.gram(weights), sums.tocsr() @ self._design.matrix, totals
        within, above, is_above = self._split
        if not above.size:
            return within.gram(weights), within.by_group(weights, index, n_groups), totals
        gram, cross = np.empty((len(is_above),) * 2), np.empty((n_groups, len(is_above)))
        cross[:, ~is_above] = within.by_group(weights, index, n_groups)
        cross[:, is_above] = totals[:, None] * self._above
        gram[np.ix_(~is_above, ~is_above)] = within.gram(weights)
        gram[is_above] = self._above.T @ cross
        gram[:, is_above] = gram[is_above].T
        return gram, cross, totals


def cluster_products(
    blocks: list[DesignBlock], scores: np.ndarray, cluster: np.ndarray
) -> np.ndarray:
    """Σ ssᵀ over the clusters' scores s, times G / (G - 1) for G clusters."""
    n_clusters, size = int(cluster.max()) + 1, sum(block.basis.shape[1] for block in blocks)
    result, batch = np.zeros((size, size)), max(_CLUSTER_ENTRIES // size, 1)
    for first in range(0, n_clusters, batch):
        rows = np.flatnonzero((cluster >= first) & (cluster < first + batch))
        design = Design([block.take(rows) for block in blocks], len(rows))
        sums = design.by_group(scores[rows], cluster[rows] - first, min(batch, n_clusters - first))
        result += sums.T @ sums
    return result * n_clusters / (n_clusters - 1)
