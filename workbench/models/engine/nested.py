"""Normal equations with nested random effects, solved in time linear in the nodes.

The leaves' block is diagonal. Eliminating it leaves their parents' block diagonal too, and
so on up the tree. What remains is a small dense border: the fixed coefficients and the
levels of a crossed factor. Nothing divides by a variance, so a variance may be zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.errors import InputError
from workbench.models.engine.cells import Cells
from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.solver import cholesky, solve_factored

_MAX_CROSSED_LEVELS = 2_000
_MAX_ENTRIES = 40_000_000  # leaves times border columns


class Groups:
    """The random structure of a model on its cells.

    `variances` has one value for each level of the tree, then one for a crossed factor.
    A flat vector of effects holds each level's nodes in turn, then the crossed levels.
    `placements` has the hierarchy and any crossed factor, each with every cell's leaf.
    """

    def __init__(
        self, tree: Tree, leaf: np.ndarray, fixed: Design, crossed: tuple[Tree, np.ndarray] | None
    ) -> None:
        self.tree, self.leaf, self.fixed = tree, leaf, fixed
        self.placements = [(tree, leaf), crossed] if crossed else [(tree, leaf)]
        self.crossed = crossed[1] if crossed else None
        self.sizes = tree.sizes + (crossed[0].sizes if crossed else [])
        blocks = [DesignBlock.indicators(crossed[1], np.arange(self.sizes[-1]))] if crossed else []
        self.border = Design(blocks, len(leaf))
        self.full_border = Design([*fixed.blocks, *blocks], len(leaf)) if crossed else fixed

    @classmethod
    def of(cls, cells: Cells, fixed: Design, hierarchy: list[str], crossed: list[str]) -> "Groups":
        tree, leaf = Tree.grow(cells.levels, hierarchy)
        second = Tree.grow(cells.levels, crossed) if crossed else None
        n_crossed = second[0].n_leaves if second else 0
        if n_crossed > _MAX_CROSSED_LEVELS:
            raise InputError(
                f"The crossed factor '{crossed[0]}' has {n_crossed:,} levels, more than the "
                f"{_MAX_CROSSED_LEVELS:,} allowed. Make it the hierarchy, and cross the "
                "smaller one."
            )
        if tree.n_leaves * (fixed.size + n_crossed) > _MAX_ENTRIES:
            raise InputError(
                f"The {tree.n_leaves:,} groups of '{hierarchy[-1]}' times the "
                f"{fixed.size + n_crossed:,} coefficients and crossed levels exceed "
                f"{_MAX_ENTRIES:,}. Group some levels, or leave out the lowest hierarchy level."
            )
        return cls(tree, leaf, fixed, second)

    def by_leaf(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.leaf, values)

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return np.split(flat, np.cumsum(self.sizes)[:-1])

    def times(self, effects: np.ndarray) -> np.ndarray:
        """Zu: each cell's sum of effects."""
        parts = self.split(effects)
        result = self.tree.accumulate(parts)[-1].take(self.leaf)
        return result if self.crossed is None else result + parts[-1].take(self.crossed)


@dataclass(frozen=True)
class Posterior:
    """Conditional variances given the data. Lists run over the levels, the crossed one last."""

    information: list[np.ndarray]  # i such that a node's own effect has variance v - v²·i
    cumulative: list[np.ndarray]  # the variance of a node's sum of effects
    given_border: np.ndarray  # that of a leaf, were the border known
    response: np.ndarray  # how far each leaf falls for a unit of each border column

    def errors(
        self, variances: np.ndarray, levels: slice
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For these levels, the standard errors of each node's own effect and of its sum."""
        own = zip(variances[levels], self.information[levels], strict=True)
        return (
            [np.sqrt(np.maximum(v - v * v * part, 0)) for v, part in own],
            [np.sqrt(np.maximum(part, 0)) for part in self.cumulative[levels]],
        )


class NestedSystem:
    """ZᵀWZ + D⁻¹, bordered by the fixed columns if `with_fixed`."""

    def __init__(
        self, groups: Groups, weights: np.ndarray, variances: np.ndarray, with_fixed: bool = False
    ) -> None:
        self.groups, self.variances, tree = groups, variances, groups.tree
        self.border = groups.full_border if with_fixed else groups.border
        self.n_fixed = groups.fixed.size if with_fixed else 0
        self.schur = self.border.gram(weights)  # the border's information beside the tree
        self.precision: list[np.ndarray] = []
        self._rest: list[np.ndarray] = []  # 1 - credibility
        self._cross: list[np.ndarray] = []
        self.log_determinant = 0.0  # of I + DZᵀWZ, and of the fixed columns' information
        precision = groups.by_leaf(weights)
        cross = self.border.by_group(weights, groups.leaf, tree.n_leaves)
        for level in reversed(range(tree.depth)):
            rest = 1 / (1 + variances[level] * precision)
            self.log_determinant += float(np.log1p(variances[level] * precision).sum())
            self.precision.insert(0, precision)
            self._rest.insert(0, rest)
            self._cross.insert(0, cross)
            precision = tree.to_parents(level, rest * precision)
            if self.border.size:
                shrunk = rest[:, None] * cross
                self.schur -= variances[level] * (cross.T @ shrunk)
                cross = tree.to_parents(level, shrunk)
            else:
                cross = np.zeros((len(precision), 0))
        if self.border.size:
            # The crossed effects are solved for in units of their standard deviation.
            random = np.arange(self.border.size) >= self.n_fixed
            self._scale = np.where(random, np.sqrt(variances[-1]), 1.0)
            scaled = self.schur * np.outer(self._scale, self._scale)
            self._factor = cholesky(scaled + np.diag(random.astype(float)))
            self.log_determinant += 2 * float(np.log(np.diag(self._factor[0])).sum())

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the border."""
        if not self.border.size:
            return self.schur
        return self._scale[:, None] * solve_factored(self._factor, np.diag(self._scale))

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a right side given by cell: the fixed coefficients, and the flat effects over v."""
        tree, sides = self.groups.tree, [self.groups.by_leaf(right)]
        reduced = self.border.transposed(right)
        for level in reversed(range(tree.depth)):
            shrunk = self._rest[level] * sides[0]
            reduced = reduced - self.variances[level] * (shrunk @ self._cross[level])
            sides.insert(0, tree.to_parents(level, shrunk))
        border = reduced
        if self.border.size:
            border = self._scale * solve_factored(self._factor, self._scale * reduced)
        scaled, above = [], np.zeros(1)
        for level, parents in enumerate(tree.parents):
            explained = self._cross[level] @ border + self.precision[level] * above[parents]
            scaled.append(self._rest[level] * (sides[level + 1] - explained))
            above = above[parents] + self.variances[level] * scaled[-1]
        scaled.append((reduced - self.schur @ border)[self.n_fixed :])
        return border[: self.n_fixed], np.concatenate(scaled)

    @cached_property
    def posterior(self) -> Posterior:
        covariance, information, cumulative = self.covariance, [], []
        variance, response = np.zeros(1), np.zeros((1, self.border.size))
        for level, parents in enumerate(self.groups.tree.parents):
            v, rest, precision = self.variances[level], self._rest[level], self.precision[level]
            variance, response, passed = variance[parents], response[parents], rest * precision
            own = rest[:, None] * self._cross[level] - passed[:, None] * response
            information.append(passed - passed**2 * variance - _forms(own, covariance))
            variance, response = v * rest + rest**2 * variance, response + v * own
            cumulative.append(variance + _forms(response, covariance))
        if self.groups.crossed is not None:
            rows = self.schur[self.n_fixed :]
            information.append(np.diag(self.schur)[self.n_fixed :] - _forms(rows, covariance))
            cumulative.append(np.diag(covariance)[self.n_fixed :])
        return Posterior(information, cumulative, variance, response)

    def leverage(self) -> np.ndarray:
        """The variance of each cell's sum of effects, in a system without the fixed columns."""
        posterior, leaf, crossed = self.posterior, self.groups.leaf, self.groups.crossed
        result = posterior.cumulative[self.groups.tree.depth - 1].take(leaf)
        if crossed is None:
            return result
        shared = (posterior.response @ self.covariance)[leaf, crossed]
        return result - 2 * shared + posterior.cumulative[-1].take(crossed)

    @cached_property
    def directions(self) -> np.ndarray:
        """How the border moves for a unit of each fixed coefficient, as the effects adjust."""
        fixed = self.covariance[:, : self.n_fixed]
        if self.n_fixed == self.border.size:
            return np.eye(self.n_fixed)
        return solve_factored(cholesky(fixed[: self.n_fixed]), fixed.T).T

    def adjusted_sums(self, weights: np.ndarray) -> np.ndarray:
        """ZᵀWX̃ by leaf, where X̃ is the move in η for a unit of each fixed coefficient."""
        sums = self.border.by_group(weights, self.groups.leaf, self.groups.tree.n_leaves)
        sums -= self.groups.by_leaf(weights)[:, None] * self.posterior.response
        return sums @ self.directions

    def adjusted_gram(self, weights: np.ndarray) -> np.ndarray:
        """X̃ᵀWX̃."""
        response = self.posterior.response
        sums = self.border.by_group(weights, self.groups.leaf, self.groups.tree.n_leaves)
        sums -= self.groups.by_leaf(weights)[:, None] / 2 * response
        mixed = response.T @ sums
        return self.directions.T @ (self.border.gram(weights) - mixed - mixed.T) @ self.directions

    def fixed_information(self) -> np.ndarray:
        """XᵀV⁻¹X."""
        return self.schur[: self.n_fixed] @ self.directions


def _forms(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows @ matrix, rows)
