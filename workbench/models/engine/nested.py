"""Normal equations with nested random effects, solved in time linear in the nodes.

The leaves' block is diagonal. Eliminating it leaves their parents' block diagonal too, and so on
up the tree. Where two trees cross, the one with more nodes is eliminated so, and the other is left
as a dense block (`crossing`). The fixed coefficients are solved for last. Nothing divides by a
variance that may be zero.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from workbench.errors import InputError
from workbench.models.engine.cells import Cells
from workbench.models.engine.crossing import CrossedBlock, Crossing
from workbench.models.engine.design import Design
from workbench.models.engine.hierarchy import Tree, TreeSystem
from workbench.models.engine.solver import cholesky, solve_factored

_MAX_DENSE_NODES = 2_000  # of the smaller of two trees that cross
_MAX_ENTRIES = 40_000_000  # leaves times coefficients


class Groups:
    """The random structure of a model on its cells.

    `variances` has one value for each level of the tree, then one for a crossed factor.
    A flat vector of effects holds each level's nodes in turn, then the crossed levels.
    `placements` has the hierarchy and any crossed factor, each with every cell's leaf.
    `largest` is the position there of the one with more nodes.
    """

    def __init__(
        self, tree: Tree, leaf: np.ndarray, fixed: Design, crossed: tuple[Tree, np.ndarray] | None
    ) -> None:
        self.tree, self.leaf, self.fixed = tree, leaf, fixed
        self.placements = [(tree, leaf), crossed] if crossed else [(tree, leaf)]
        self.crossed = crossed[1] if crossed else None
        self.sizes = tree.sizes + (crossed[0].sizes if crossed else [])
        self.levels = [slice(tree.depth), slice(tree.depth, None)][: len(self.placements)]
        self.largest = int(np.argmax([sum(self.sizes[levels]) for levels in self.levels]))

    @classmethod
    def of(cls, cells: Cells, fixed: Design, hierarchy: list[str], crossed: list[str]) -> "Groups":
        second = Tree.grow(cells.levels, crossed) if crossed else None
        groups = cls(*Tree.grow(cells.levels, hierarchy), fixed, second)
        nodes = [sum(tree.sizes) for tree, _ in groups.placements]
        if crossed and min(nodes) > _MAX_DENSE_NODES:
            raise InputError(
                f"The crossed factor '{crossed[0]}' has {nodes[1]:,} levels and the hierarchy "
                f"{nodes[0]:,} groups, but one of the two may have at most "
                f"{_MAX_DENSE_NODES:,}. Group the rare levels of the smaller one."
            )
        for tree, _ in groups.placements:
            if tree.n_leaves * fixed.size > _MAX_ENTRIES:
                raise InputError(
                    f"The {tree.n_leaves:,} groups of '{tree.columns[-1]}' times the "
                    f"{fixed.size:,} coefficients exceed {_MAX_ENTRIES:,}. Group some levels, "
                    "or leave out the lowest hierarchy level."
                )
        return groups

    @cached_property
    def crossing(self) -> Crossing:
        return Crossing(*self.placements[self.largest], *self.placements[1 - self.largest])

    def with_fixed(self, fixed: Design) -> Self:
        """The same groups beside other fixed columns."""
        other = copy(self)
        other.fixed = fixed
        return other

    def by_leaf(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.leaf, values)

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return [flat[start:end] for start, end in pairwise([0, *accumulate(self.sizes)])]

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
    """ZᵀWZ + D⁻¹, bordered by the fixed columns if `with_fixed`.

    `log_determinant` is that of I + DZᵀWZ, and of the fixed columns' information.
    """

    def __init__(
        self, groups: Groups, weights: np.ndarray, variances: np.ndarray, with_fixed: bool = False
    ) -> None:
        self.groups, self.weights, self.variances, self.n_fixed = groups, weights, variances, 0
        self._trees = [
            TreeSystem(tree, np.bincount(leaf, weights), variances[levels])
            for (tree, leaf), levels in zip(groups.placements, groups.levels, strict=True)
        ]
        self.eliminated = self._trees[groups.largest]
        self.log_determinant, self._block = self.eliminated.log_determinant, None
        if groups.crossed is not None:
            other = self._trees[1 - groups.largest]
            self._block = CrossedBlock(groups.crossing, weights, self.eliminated, other)
            self.log_determinant += self._block.log_determinant
        if with_fixed:
            self._border()

    def bordered(self) -> Self:
        """The system with the fixed columns."""
        if self.n_fixed:
            return self
        other = copy(self)
        vars(other).pop("posterior", None)
        other._border()
        return other

    def _border(self) -> None:
        fixed, self.n_fixed = self.groups.fixed, self.groups.fixed.size
        sums = self._fixed_sums(self.weights)
        # For a unit of each fixed column: how far each node's effect falls, over its variance.
        self._scaled = self._solve_effects(sums)
        self._falls = [
            own.tree.accumulate([v * x for v, x in zip(own.variances, scaled, strict=True)])
            for own, scaled in zip(self._trees, self._scaled, strict=True)
        ]
        taken = sum(own.T @ fall for own, fall in zip(sums, self.responses, strict=True))
        self._information = fixed.gram(self.weights) - taken
        self._factor = cholesky(self._information)
        self.log_determinant += 2 * float(np.log(np.diag(self._factor[0])).sum())

    def _fixed_sums(self, weights: np.ndarray) -> list[np.ndarray]:
        fixed = self.groups.fixed
        return [fixed.by_group(weights, at, tree.n_leaves) for tree, at in self.groups.placements]

    def _solve_effects(self, sides: list[np.ndarray]) -> list[list[np.ndarray]]:
        """From each placement's right side by leaf, its effects over v, level by level."""
        if self._block is None:
            return [self.eliminated.solve(sides[0])]
        order = -1 if self.groups.largest else 1
        return list(self._block.solve(*sides[::order]))[::order]

    @property
    def precision(self) -> list[np.ndarray]:
        """Of each node's own experience, level by level, were the other placement known."""
        return [level for own in self._trees for level in own.precision]

    @property
    def responses(self) -> list[np.ndarray]:
        """For each placement, how far each leaf falls for a unit of each fixed column."""
        return [falls[-1] for falls in self._falls]

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the fixed coefficients."""
        return solve_factored(self._factor, np.eye(self.n_fixed))

    def fixed_information(self) -> np.ndarray:
        """XᵀV⁻¹X."""
        return self._information

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a right side given by cell: the fixed coefficients, and the flat effects over v."""
        sides = [np.bincount(leaf, right) for _, leaf in self.groups.placements]
        scaled = np.concatenate([level for own in self._solve_effects(sides) for level in own])
        if not self.n_fixed:
            return np.zeros(0), scaled
        taken = sum(side @ fall for side, fall in zip(sides, self.responses, strict=True))
        fixed = solve_factored(self._factor, self.groups.fixed.transposed(right) - taken)
        return fixed, scaled - np.concatenate([x @ fixed for own in self._scaled for x in own])

    @cached_property
    def posterior(self) -> Posterior:
        parts = [self.eliminated.posterior]
        if self._block is not None:
            large, small, _ = self._block.posterior
            parts = [small, large] if self.groups.largest else [large, small]
        information, cumulative = ([x for own in parts for x in own[kind]] for kind in (0, 1))
        if self.n_fixed:
            scaled, falls = (
                [_forms(level, self.covariance) for own in each for level in own]
                for each in (self._scaled, self._falls)
            )
            information = [own - more for own, more in zip(information, scaled, strict=True)]
            cumulative = [own + more for own, more in zip(cumulative, falls, strict=True)]
        return Posterior(information, cumulative)

    def leverage(self) -> np.ndarray:
        """The variance of each cell's sum of effects, in a system without the fixed columns."""
        variances, groups = self.posterior.cumulative, self.groups
        result = variances[groups.tree.depth - 1].take(groups.leaf)
        if self._block is None or groups.crossed is None:
            return result
        return result + variances[-1].take(groups.crossed) + 2 * self._block.posterior[2]

    def adjusted_sums(self, weights: np.ndarray) -> list[np.ndarray]:
        """ZᵀWX̃ by leaf of each placement, where X̃ is the move in η for a unit of each column."""
        return self._adjusted(weights, self._fixed_sums(weights))

    def _adjusted(self, weights: np.ndarray, sums: list[np.ndarray]) -> list[np.ndarray]:
        groups, falls = self.groups, self.responses
        result = [
            own - np.bincount(leaf, weights)[:, None] * fall
            for own, fall, (_, leaf) in zip(sums, falls, groups.placements, strict=True)
        ]
        if self._block is not None:
            table, large = groups.crossing.table(weights), groups.largest
            result[large] -= table @ falls[1 - large]
            result[1 - large] -= table.T @ falls[large]
        return result

    def adjusted_gram(self, weights: np.ndarray) -> np.ndarray:
        """X̃ᵀWX̃."""
        sums, gram = self._fixed_sums(weights), self.groups.fixed.gram(weights)
        for own, left, fall in zip(
            sums, self._adjusted(weights, sums), self.responses, strict=True
        ):
            gram -= own.T @ fall + fall.T @ left
        return gram


def _forms(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows @ matrix, rows)
