"""Nested groups. A node is its whole path, so a label may recur under two parents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from workbench.models.engine.inputs import Coded, encode
from workbench.words import listed

_MANY_VALUES = 50_000  # from here a sparse product sums rows faster than numpy does


@dataclass(frozen=True)
class Tree:
    """Lists run over the levels, top first. A level's nodes are sorted by parent, then label."""

    columns: tuple[str, ...]
    labels: list[pd.Index]
    parents: list[np.ndarray]  # each node's position in the level above; 0 at the top
    codes: list[np.ndarray]  # each node's position in `labels`

    @classmethod
    def grow(cls, levels: Mapping[str, Coded], columns: Sequence[str]) -> tuple["Tree", np.ndarray]:
        """The tree of these columns, and each cell's leaf."""
        tree = cls(tuple(columns), [], [], [])
        node, n_nodes = np.zeros(len(levels[columns[0]].codes), dtype=np.intp), 1
        for coded in (levels[name] for name in columns):
            key, span = node * len(coded.labels) + coded.codes, n_nodes * len(coded.labels)
            if span > len(key):
                node, paths = pd.factorize(key, sort=True)
            else:  # a table is faster than a hash
                present = np.bincount(key, minlength=span) > 0
                node, paths = (np.cumsum(present) - 1).take(key), np.flatnonzero(present)
            n_nodes = len(paths)
            tree.labels.append(coded.labels)
            tree.parents.append(paths // len(coded.labels))
            tree.codes.append(paths % len(coded.labels))
        return tree, node

    @property
    def depth(self) -> int:
        return len(self.columns)

    @property
    def sizes(self) -> list[int]:
        return [len(parents) for parents in self.parents]

    @property
    def n_leaves(self) -> int:
        return len(self.parents[-1])

    def to_parents(self, level: int, values: np.ndarray) -> np.ndarray:
        """The sums of a level's values (along the first axis) for each parent."""
        parents = self.parents[level]
        if values.ndim == 1:
            return np.bincount(parents, values)
        starts = np.searchsorted(parents, np.arange(parents[-1] + 2))
        if values.size < _MANY_VALUES:
            return np.add.reduceat(values, starts[:-1])
        return sparse.csr_array((np.ones(len(parents)), np.arange(len(parents)), starts)) @ values

    def totals(self, by_leaf: np.ndarray) -> list[np.ndarray]:
        """The sums of the leaves' values under each node of each level."""
        totals = [by_leaf]
        for level in range(self.depth - 1, 0, -1):
            totals.insert(0, self.to_parents(level, totals[0]))
        return totals

    def accumulate(self, effects: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each node's effect plus those of its ancestors."""
        cumulative = [effects[0]]
        for level in range(1, self.depth):
            cumulative.append(cumulative[-1][self.parents[level]] + effects[level])
        return cumulative

    def keys(self, level: int) -> pd.DataFrame:
        """The path of each node of a level, as text."""
        columns, node = {}, np.arange(self.sizes[level])
        for above in range(level, -1, -1):
            columns[self.columns[above]] = self.labels[above].take(self.codes[above][node])
            node = self.parents[above][node]
        return pd.DataFrame(dict(reversed(columns.items())))

    def locate(self, X: pd.DataFrame) -> list[np.ndarray]:
        """Each row's node at each level, or -1 from the first level that is new."""
        nodes, node = [], np.zeros(len(X), dtype=np.intp)
        for level, (name, labels) in enumerate(zip(self.columns, self.labels, strict=True)):
            code = encode(X, name).among(labels)
            paths = self.parents[level] * len(labels) + self.codes[level]
            wanted = node * len(labels) + code
            wanted[code < 0] = -1
            span = (self.sizes[level - 1] if level else 1) * len(labels)
            if span > len(X):
                node = pd.Index(paths).get_indexer(wanted)
            else:  # a table is faster than a hash, and its spare end takes the negative paths
                table = np.full(span + len(labels), -1)
                table[paths] = np.arange(len(paths))
                node = table.take(wanted)
            nodes.append(node)
        return nodes

    def uninformed(self) -> list[bool]:
        """The levels at which no node has a sibling, so that nothing measures their spread."""
        return [size == above for size, above in zip(self.sizes, [1, *self.sizes], strict=False)]

    def recurring_notes(self) -> list[str]:
        notes = []
        for level in range(1, self.depth):
            recurring = self.labels[level][np.bincount(self.codes[level]) > 1]
            if len(recurring):
                notes.append(
                    f"In '{self.columns[level]}', {listed(recurring)} occurs under more than one "
                    f"'{self.columns[level - 1]}'. Each pair is priced as a group of its own."
                )
        return notes


# By level: i such that a node's own effect has variance v - v²·i, and the variance of its sum.
NodeVariances = tuple[list[np.ndarray], list[np.ndarray]]


class TreeSystem:
    """ZᵀWZ + D⁻¹ of one tree, eliminated from the leaves up. `precision` is ZᵀWZ of the leaves."""

    def __init__(self, tree: Tree, precision: np.ndarray, variances: np.ndarray) -> None:
        self.tree, self.variances = tree, variances
        self.precision: list[np.ndarray] = []
        self.rest: list[np.ndarray] = []  # 1 - credibility
        self.log_determinant = 0.0  # of I + DZᵀWZ
        for level in reversed(range(tree.depth)):
            self.precision.insert(0, precision)
            self.rest.insert(0, 1 / (1 + variances[level] * precision))
            self.log_determinant += float(np.log1p(variances[level] * precision).sum())
            precision = tree.to_parents(level, self.rest[0] * precision)

    def solve(self, right: np.ndarray) -> list[np.ndarray]:
        """Each level's effects over v, for one right side by leaf or a column of each."""
        tree, rows = self.tree, (slice(None), *[None] * (right.ndim - 1))
        scaled = [self.rest[-1][rows] * right]
        for level in range(tree.depth - 1, 0, -1):
            scaled.insert(0, self.rest[level - 1][rows] * tree.to_parents(level, scaled[0]))
        above = self.variances[0] * scaled[0]
        for level in range(1, tree.depth):
            above = above.take(tree.parents[level], axis=0)
            scaled[level] -= (self.rest[level] * self.precision[level])[rows] * above
            above += self.variances[level] * scaled[level]
        return scaled

    def leaf_sums(self, scaled: list[np.ndarray]) -> np.ndarray:
        """Each leaf's sum of effects, from the result of `solve`."""
        return self.tree.accumulate([v * x for v, x in zip(self.variances, scaled, strict=True)])[
            -1
        ]

    @cached_property
    def posterior(self) -> NodeVariances:
        information, cumulative, variance = [], [], np.zeros(1)
        for level, parents in enumerate(self.tree.parents):
            rest, variance = self.rest[level], variance[parents]
            passed = rest * self.precision[level]
            information.append(passed - passed**2 * variance)
            variance = self.variances[level] * rest + rest**2 * variance
            cumulative.append(variance)
        return information, cumulative
