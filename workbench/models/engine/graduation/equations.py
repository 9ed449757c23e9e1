"""The normal equations of all the tables at once, with a hierarchy eliminated from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.graduation.evidence import TableEvidence, best_variance
from workbench.models.engine.graduation.priors import RandomTable
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.nested import Groups, NestedSystem

_DENSE_ENTRIES = 500_000  # a larger cross table is kept sparse


class RandomNodes:
    """A hierarchy's effects: independent within each level, and added down each path."""

    def __init__(self, tree: Tree, leaf: np.ndarray) -> None:
        self.tree, self.leaf = tree, leaf
        intercept = Design([DesignBlock.intercept(tree.n_leaves)], tree.n_leaves)
        self._groups = Groups(tree, np.arange(tree.n_leaves), intercept, None)
        self.variances, self.evidence = np.zeros(tree.depth), np.zeros(tree.depth)
        self.effects = [np.zeros(size) for size in tree.sizes]
        self.upward = [  # for each level, what sums its nodes' rows by parent
            sparse.csr_array((np.ones(len(parents)), (parents, np.arange(len(parents)))))
            for parents in tree.parents
        ]

    def by_leaf(self) -> np.ndarray:
        return self.tree.accumulate(self.effects)[-1]

    def sums(self, by_cell: np.ndarray) -> np.ndarray:
        return np.bincount(self.leaf, by_cell, self.tree.n_leaves)

    def system(self, weights: np.ndarray, with_intercept: bool) -> NestedSystem:
        return NestedSystem(self._groups, weights, self.variances.copy(), with_intercept)

    def solve(self, system: NestedSystem, right: np.ndarray) -> tuple[float, list[np.ndarray]]:
        """The intercept, if the system has one, and each level's effects."""
        intercept, scaled = system.solve(right)
        levels = zip(system.variances, self._groups.split(scaled), strict=True)
        return float(intercept.sum()), [variance * part for variance, part in levels]

    def learn_variances(
        self, weights: np.ndarray, scores: np.ndarray, hurdle: float, may_enter: bool
    ) -> None:
        """Give each level its best variance, given the tables. The arguments run over leaves."""
        right = scores + weights * self.by_leaf()

        def evidence(level: int, tried: np.ndarray) -> np.ndarray:
            """Against a variance of zero. Each level is integrated out, from the leaves upward."""
            tried, twice = np.append(0.0, tried), np.zeros(len(tried) + 1)
            precision, score = weights[:, None], right[:, None]
            for at in reversed(range(self.tree.depth)):
                variance = tried if at == level else self.variances[at]
                rest = 1 / (1 + variance * precision)
                twice += (variance * score**2 * rest + np.log(rest)).sum(axis=0)
                precision, score = (
                    self.upward[at] @ (precision * rest),
                    self.upward[at] @ (score * rest),
                )
            twice += score[0] ** 2 / precision[0] - np.log(precision[0])  # the intercept
            return (twice[1:] - twice[0]) / 2

        for level, uninformed in enumerate(self.tree.uninformed()):
            if uninformed or not (may_enter or self.variances[level]):
                continue
            best, gain = best_variance(partial(evidence, level))
            kept = gain > hurdle
            self.variances[level], self.evidence[level] = (best, gain) if kept else (0.0, 0.0)

    def edf(self, weights: np.ndarray) -> np.ndarray:
        information = self.system(weights, with_intercept=True).posterior.information
        return self.variances * [part.sum() for part in information]


def _cross_table(rows: np.ndarray, n_rows: int, table: RandomTable, weights: np.ndarray) -> Any:
    shape = (n_rows, len(table.basis))
    if shape[0] * shape[1] > _DENSE_ENTRIES:
        return sparse.csr_array((weights, (rows, table.codes)), shape=shape)
    index = rows * shape[1]
    index += table.codes
    return np.bincount(index, weights, shape[0] * shape[1]).reshape(shape)


class CrossTables:
    """Sums of the cells' `weights` by each two tables. They are most of a fit's work, so they
    are kept for as long as the weights stay about the same."""

    def __init__(self, weights: np.ndarray, nodes: RandomNodes | None) -> None:
        self.weights, self._nodes = weights, nodes
        self._blocks: dict[tuple[RandomTable, RandomTable], np.ndarray] = {}
        self._leaves: dict[RandomTable, Any] = {}

    def block(self, first: RandomTable, second: RandomTable) -> np.ndarray:
        if (first, second) not in self._blocks:
            if first is second:
                left = first.basis.T * first.sums(self.weights)
            else:
                left = first.basis.T @ _cross_table(
                    first.codes, len(first.basis), second, self.weights
                )
            self._blocks[first, second] = left @ second.basis
        return self._blocks[first, second]

    def by_leaf(self, table: RandomTable) -> Any:
        assert self._nodes is not None
        if table not in self._leaves:
            leaf, count = self._nodes.leaf, self._nodes.tree.n_leaves
            self._leaves[table] = _cross_table(leaf, count, table, self.weights)
        return self._leaves[table]


@dataclass(frozen=True)
class TablePosterior:
    """The coefficients are `root @ u`, where u has this mean and this root of its precision."""

    root: Any
    mean: np.ndarray
    factor: np.ndarray

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """A root of the covariance of `rows @ coefficients`, with a column for each row."""
        return linalg.solve_triangular(
            self.factor, self.root.T @ rows.T, lower=True, check_finite=False
        )


class NormalEquations:
    """`information @ coefficients = right`, before the tables' priors are added.

    The first of the `tables` is the intercept. `right` is given by cell, at a dispersion of 1.
    """

    def __init__(
        self,
        tables: Sequence[RandomTable],
        nodes: RandomNodes | None,
        sums: CrossTables,
        right: np.ndarray,
        dispersion: float,
    ) -> None:
        self.tables, self._nodes, self._sums, self._dispersion = tables, nodes, sums, dispersion
        self._right, self._taken = right, dict[RandomTable, Any]()
        ends = np.cumsum([0, *(table.size for table in tables)])
        self.spans = {table: slice(ends[i], ends[i + 1]) for i, table in enumerate(tables)}
        if nodes is not None:
            self._leaf_right = nodes.sums(right) / dispersion
            self._system = nodes.system(nodes.sums(sums.weights) / dispersion, False)
            self._alone = nodes.tree.accumulate(nodes.solve(self._system, self._leaf_right)[1])[-1]
        self.right = np.concatenate([self._side(table) for table in tables])
        self.information = np.empty((ends[-1], ends[-1]))
        for i, first in enumerate(tables):
            for second in tables[: i + 1]:
                block = self._block(first, second)
                self.information[self.spans[first], self.spans[second]] = block
                self.information[self.spans[second], self.spans[first]] = block.T

    def _side(self, table: RandomTable) -> np.ndarray:
        side = table.sums(self._right)
        if self._nodes is not None and self._nodes.variances.any():
            side -= self._alone @ self._sums.by_leaf(table)
        return side @ table.basis / self._dispersion

    def _block(self, first: RandomTable, second: RandomTable) -> np.ndarray:
        block = self._sums.block(first, second) / self._dispersion
        if self._nodes is not None and self._nodes.variances.any():
            left, right = self._taken_by_nodes(first), self._taken_by_nodes(second)
            taken = left.T @ right
            taken = first.basis.T @ taken if sparse.issparse(left) else taken
            block -= taken @ second.basis if sparse.issparse(right) else taken
        return block

    def _taken_by_nodes(self, table: RandomTable) -> Any:
        """A root of the information that the nodes take up, a row for each that has a variance.

        Its columns are the table's coefficients; or, to keep it sparse, the table's entries.
        """
        nodes = self._nodes
        assert nodes is not None
        if table not in self._taken:
            cross, levels = self._sums.by_leaf(table) / self._dispersion, []
            is_sparse = sparse.issparse(cross)
            cross = cross if is_sparse else cross @ table.basis
            for level in reversed(range(nodes.tree.depth)):
                variance = nodes.variances[level]
                rest = 1 / (1 + variance * self._system.precision[level][:, None])
                levels += [cross * np.sqrt(variance * rest)] if variance else []
                cross = nodes.upward[level] @ (cross * rest)
            self._taken[table] = sparse.vstack(levels, "csr") if is_sparse else np.vstack(levels)
        return self._taken[table]

    def prospect(self, posterior: TablePosterior, table: RandomTable) -> TableEvidence:
        """What the data say of one more table, with all those here integrated out."""
        cross = np.hstack([self._block(table, other) for other in self.tables])
        spread = posterior.spread(cross)
        score = self._side(table) - cross @ (posterior.root @ posterior.mean)
        return TableEvidence(self._block(table, table) - spread.T @ spread, score)

    def posterior(self) -> TablePosterior:
        roots = [np.ones((1, 1)), *(table.root() for table in self.tables[1:])]
        pieces = list(zip(roots, self.spans.values(), strict=True))
        half = np.vstack([root.T @ self.information[span] for root, span in pieces])
        precision = np.hstack([half[:, span] @ root for root, span in pieces])
        random = np.arange(1, len(precision))  # the intercept has no prior
        precision[random, random] += 1
        factor = linalg.cholesky(precision, lower=True, check_finite=False)
        root = sparse.block_diag([sparse.csr_array(root) for root in roots], format="csr")
        return TablePosterior(root, linalg.cho_solve((factor, True), self.right @ root), factor)

    def node_effects(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """The hierarchy's effects that go with these coefficients."""
        assert self._nodes is not None
        right = self._leaf_right.copy()
        for table, span in self.spans.items():
            effects = table.basis @ coefficients[span]
            right -= self._sums.by_leaf(table) @ effects / self._dispersion
        return self._nodes.solve(self._system, right)[1]
