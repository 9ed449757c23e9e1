"""The normal equations of all the tables at once, with a hierarchy eliminated from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.graduation.bundles import bundled, narrowed, sums_by, sums_by_both
from workbench.models.engine.graduation.evidence import TableEvidence, best_variance
from workbench.models.engine.graduation.priors import RandomTable
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.nested import Groups, NestedSystem

_DENSE_ENTRIES = 500_000  # a larger cross table is kept sparse


class RandomNodes:
    """A hierarchy's effects: independent within each level, and added down each path."""

    def __init__(self, tree: Tree, leaf: np.ndarray) -> None:
        self.tree, self.leaf = tree, narrowed(leaf, tree.n_leaves)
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
        return sums_by(self.leaf, self.tree.n_leaves, by_cell)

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


def stacked(tables: Sequence[RandomTable]) -> dict[RandomTable, list[RandomTable]]:
    """The intercept and these tables in a few stacks, each with its members, the intercept first.

    A stack is one table over its members' joint levels, with all their coefficients in turn.
    """
    intercept, stacks = tables[0], {}
    bundles = bundled({table: (table.codes, len(table.basis)) for table in tables})
    for bundle in sorted(bundles, key=lambda bundle: intercept not in bundle.levels):
        members = [table for table in tables if table in bundle.levels]
        basis = np.hstack([table.basis[bundle.levels[table]] for table in members])
        stacks[RandomTable(columns=(), codes=bundle.codes, basis=basis, roots={})] = members
    return stacks


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(accumulate(sizes, initial=0))]


def _cross_table(rows: np.ndarray, n_rows: int, table: RandomTable, weights: np.ndarray) -> Any:
    shape = (n_rows, len(table.basis))
    if shape[0] * shape[1] > max(_DENSE_ENTRIES, len(weights)):
        return sparse.csr_array((weights, (rows, table.codes)), shape=shape)
    return sums_by_both(rows, table.codes, shape, weights)


class CrossTables:
    """Sums of the cells' `weights` by each two stacks. They are most of a fit's work, so they
    are kept for as long as the weights stay about the same."""

    def __init__(self, weights: np.ndarray, nodes: RandomNodes | None) -> None:
        self.weights, self.total, self._nodes = weights, float(weights.sum()), nodes
        self.leaf_weights = np.zeros(0) if nodes is None else nodes.sums(weights)
        self._blocks: dict[tuple[RandomTable, RandomTable], np.ndarray] = {}
        self._leaves: dict[RandomTable, Any] = {}

    def block(self, first: RandomTable, second: RandomTable) -> np.ndarray:
        if (first, second) not in self._blocks:
            if first is second:
                block = (first.basis.T * first.sums(self.weights)) @ first.basis
            else:
                cross = _cross_table(first.codes, len(first.basis), second, self.weights)
                if sparse.issparse(cross):
                    block = first.basis.T @ (cross @ second.basis)
                else:
                    block = np.linalg.multi_dot([first.basis.T, cross, second.basis])
            self._blocks[first, second] = block
        return self._blocks[first, second]

    def by_leaf(self, table: RandomTable) -> Any:
        """A row for each leaf. Its columns are the table's coefficients; or, to keep a large one
        sparse, the table's entries."""
        assert self._nodes is not None
        if table not in self._leaves:
            leaf, count = self._nodes.leaf, self._nodes.tree.n_leaves
            cross = _cross_table(leaf, count, table, self.weights)
            if count * table.size <= _DENSE_ENTRIES:
                self._leaves[table] = cross @ table.basis
            else:
                self._leaves[table] = sparse.csr_array(cross)
        return self._leaves[table]


@dataclass(frozen=True)
class BlockDiagonal:
    """A block of one dimension is itself diagonal."""

    blocks: list[np.ndarray]

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        rows, columns = (_spans([block.shape[side] for block in self.blocks]) for side in (0, -1))
        product = np.empty_like(other, shape=(rows[-1].stop, *other.shape[1:]))
        for block, own, taken in zip(self.blocks, rows, columns, strict=True):
            if block.ndim == 1:
                np.multiply(other[taken].T, block, out=product[own].T)
            else:
                product[own] = block @ other[taken]
        return product

    def transposed(self) -> "BlockDiagonal":
        return BlockDiagonal([block.T for block in self.blocks])


@dataclass(frozen=True)
class TablePosterior:
    """The coefficients are `root @ u`, where u has this mean and this root of its precision."""

    root: BlockDiagonal
    mean: np.ndarray
    factor: np.ndarray

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """A root of the covariance of `rows @ coefficients`, with a column for each row."""
        return linalg.solve_triangular(
            self.factor, self.root.transposed() @ rows.T, lower=True, check_finite=False
        )

    def last(self, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mean and covariance of u, for each of the last `count` tables that have any."""
        if not count:
            return []
        sizes = [size for block in self.root.blocks if (size := block.shape[-1])][-count:]
        start = len(self.mean) - sum(sizes)
        inverse = linalg.lapack.dtrtri(self.factor[start:, start:], lower=True)[0]
        roots = {own.start: inverse[own.start :, own] for own in _spans(sizes)}
        return [(self.mean[start + at :][: r.shape[1]], r.T @ r) for at, r in roots.items()]


class NormalEquations:
    """`information @ coefficients = right`, before the tables' priors are added.

    `spans` has each table's coefficients, in order and the intercept's first. `aim` sets `right`.
    """

    def __init__(
        self,
        stacks: Mapping[RandomTable, Sequence[RandomTable]],
        nodes: RandomNodes | None,
        sums: CrossTables,
        dispersion: float,
    ) -> None:
        self._nodes, self._sums, self._dispersion = nodes, sums, dispersion
        self._taken = dict[RandomTable, Any]()
        self._factored: tuple[list[dict[str, float]], BlockDiagonal, np.ndarray] | None = None
        tables = list(chain(*stacks.values()))
        self.spans = dict(zip(tables, _spans([table.size for table in tables]), strict=True))
        self.stacks = dict(zip(stacks, _spans([stack.size for stack in stacks]), strict=True))
        self._has_nodes = nodes is not None and bool(nodes.variances.any())
        if nodes is not None:
            self._system = nodes.system(sums.leaf_weights / dispersion, False)
        self.information = np.empty((sum(table.size for table in tables),) * 2)
        for first, rows in self.stacks.items():
            for second, columns in self.stacks.items():
                if columns.start <= rows.start:
                    block = self._block(first, second)
                    self.information[rows, columns] = block
                    self.information[columns, rows] = block.T

    def aim(self, right: np.ndarray) -> None:
        """`right` is given by cell, at a dispersion of 1."""
        self._right = right
        if (nodes := self._nodes) is not None and self._has_nodes:
            self._leaf_right = nodes.sums(right) / self._dispersion
            self._alone = nodes.tree.accumulate(nodes.solve(self._system, self._leaf_right)[1])[-1]
        self.right = np.concatenate([self._side(stack) for stack in self.stacks])

    def _side(self, table: RandomTable) -> np.ndarray:
        side = table.sums(self._right) @ table.basis
        if self._has_nodes:
            taken = self._alone @ (cross := self._sums.by_leaf(table))
            side -= taken @ table.basis if sparse.issparse(cross) else taken
        return side / self._dispersion

    def _block(self, first: RandomTable, second: RandomTable) -> np.ndarray:
        block = self._sums.block(first, second) / self._dispersion
        if self._has_nodes:
            left, right = self._taken_by_nodes(first), self._taken_by_nodes(second)
            taken = left.T @ right
            taken = first.basis.T @ taken if sparse.issparse(left) else taken
            block -= taken @ second.basis if sparse.issparse(right) else taken
        return block

    def _taken_by_nodes(self, table: RandomTable) -> Any:
        """A root of the information that the nodes take up, a row for each that has a variance."""
        nodes = self._nodes
        assert nodes is not None
        if table not in self._taken:
            cross, levels = self._sums.by_leaf(table) / self._dispersion, []
            is_sparse = sparse.issparse(cross)
            for level in reversed(range(nodes.tree.depth)):
                variance = self._system.variances[level]
                rest = 1 / (1 + variance * self._system.precision[level][:, None])
                levels += [cross * np.sqrt(variance * rest)] if variance else []
                cross = nodes.upward[level] @ (cross * rest) if level else cross
            self._taken[table] = sparse.vstack(levels, "csr") if is_sparse else np.vstack(levels)
        return self._taken[table]

    def prospect(self, posterior: TablePosterior, table: RandomTable) -> TableEvidence:
        """What the data say of one more table, with all those here integrated out."""
        cross = np.hstack([self._block(table, stack) for stack in self.stacks])
        return _beside(posterior, cross, self._block(table, table), self._side(table))

    def evidence(self, span: slice) -> TableEvidence:
        """What the data say of these coefficients, with all the priors as they are."""
        rows = self.information[span]
        return _beside(self.posterior(), rows, rows[:, span], self.right[span])

    def pairs_evidence(self) -> dict[RandomTable, TableEvidence]:
        """The same of each pair. That of one with a variance is read off its posterior."""
        posterior, pairs = self.posterior(), [table for table in self.spans if table.is_pair]
        found = {pair: self.evidence(self.spans[pair]) for pair in pairs if not pair.kept}
        kept = [pair for pair in pairs if pair.kept]
        for pair, (mean, covariance) in zip(kept, posterior.last(len(kept)), strict=True):
            spreads = pair.spreads()
            information = (np.eye(len(mean)) - covariance) / np.outer(spreads, spreads)
            found[pair] = TableEvidence(information, mean / spreads)
        return found

    def posterior(self) -> TablePosterior:
        tables = list(self.spans)[1:]
        variances = [dict(table.variances) for table in tables]
        if self._factored is None or self._factored[0] != variances:
            roots = (t.spreads() if t.is_pair and t.kept else t.root() for t in tables)
            root = BlockDiagonal([np.ones((1, 1)), *roots])
            precision = root.transposed() @ (root.transposed() @ self.information).T
            random = np.arange(1, len(precision))  # the intercept has no prior
            precision[random, random] += 1
            factor = linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
            self._factored = variances, root, factor
        _, root, factor = self._factored
        mean = linalg.cho_solve((factor, True), root.transposed() @ self.right, check_finite=False)
        return TablePosterior(root, mean, factor)

    def node_effects(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """The hierarchy's effects that go with these coefficients."""
        assert self._nodes is not None
        if not self._has_nodes:
            return [np.zeros(size) for size in self._nodes.tree.sizes]
        right = self._leaf_right.copy()
        for stack, span in self.stacks.items():
            cross, own = self._sums.by_leaf(stack), coefficients[span] / self._dispersion
            right -= cross @ (stack.basis @ own if sparse.issparse(cross) else own)
        return self._nodes.solve(self._system, right)[1]


def _beside(
    posterior: TablePosterior, cross: np.ndarray, information: np.ndarray, right: np.ndarray
) -> TableEvidence:
    """Of coefficients that have this `cross` information with those of the posterior."""
    spread = posterior.spread(cross)
    score = right - cross @ (posterior.root @ posterior.mean)
    return TableEvidence(information - spread.T @ spread, score)
