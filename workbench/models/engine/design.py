"""A design matrix that is never built: each block is a small basis, looked up by a code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

_DENSE_ENTRIES = 20_000  # a larger indicator basis is kept sparse
_CACHED_CELLS = 1_000_000  # up to here, the joint codes of each pair of blocks are kept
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


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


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
        for i, (block, span) in enumerate(zip(self.blocks, self._spans, strict=True)):
            result[span, span] = _dense((block.basis.T * block.sums(weights)) @ block.basis)
            for j, other in enumerate(self._spans[:i]):
                result[span, other] = self._cross(i, j, weights)
                result[other, span] = result[span, other].T
        return result

    def _cross(self, i: int, j: int, weights: np.ndarray) -> np.ndarray:
        first, second = self.blocks[i], self.blocks[j]
        if first.codes is None:
            if second.codes is None:
                return (first.basis.T * weights) @ second.basis
            return self._cross(j, i, weights).T
        if second.codes is None or not self._tabulates(first.n_values, second):
            return _dense(
                first.basis.T @ self._summed(second, weights, first.codes, first.n_values)
            )
        joint = self._joint.get((i, j))
        if joint is None:
            joint = first.codes * second.n_values + second.codes
            if self.n_cells <= _CACHED_CELLS:
                self._joint[i, j] = joint
        table = np.bincount(joint, weights, first.n_values * second.n_values)
        return first.basis.T @ table.reshape(first.n_values, -1) @ second.basis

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
            result[:, span] = _dense(self._summed(block, weights, index, n_groups))
        return result

    def dense(self) -> np.ndarray:
        """X itself."""
        parts = [b.basis if b.codes is None else b.basis[b.codes] for b in self.blocks]
        return np.hstack([np.zeros((self.n_cells, 0)), *map(_dense, parts)])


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
