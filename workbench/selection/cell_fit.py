"""One model of a search: factors and shrunken hierarchy effects, fitted on tariff cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from workbench.models.engine.cell_loss import CellLoss, Slopes
from workbench.models.engine.design import Design, DesignBlock, GroupedDesign, as_dense
from workbench.models.engine.solver import (
    LARGEST_STEP,
    allowing_rounding,
    cholesky,
    line_search,
    solve_factored,
)

_RIDGE = 1e-11  # relative; lets a fit pass through aliased columns
_ALIASED = 1e-8  # a column is aliased if the others leave less than this share of its information

_Eliminated = tuple[np.ndarray, np.ndarray, Any]


@dataclass(frozen=True)
class Nodes:
    """A level of the hierarchy: each cell's node, and the credibility constant that shrinks it."""

    codes: np.ndarray
    size: int
    constant: float

    def take(self, cells: np.ndarray) -> Nodes:
        return Nodes(self.codes[cells], self.size, self.constant)


class CellFit:
    """Minimises half the deviance plus half of Σ constant × effect², by Newton's method.

    The coefficients are the intercept, each term's levels but its first, then the effects of
    each level of `nodes`. The last of those is diagonal, so it may have any number of nodes.
    """

    def __init__(
        self,
        terms: Mapping[str, np.ndarray],
        nodes: Sequence[Nodes],
        loss: CellLoss,
        index: np.ndarray,
    ) -> None:
        self.terms, self.loss = terms, loss
        self.index = index  # from the finest cells of the search to the cells of this model
        n_cells = int(index.max()) + 1
        sizes = {name: int(codes.max()) + 1 for name, codes in terms.items()}
        ends = np.cumsum([1, *(size - 1 for size in sizes.values())])
        self.columns = {name: np.arange(*ends[i : i + 2]) for i, name in enumerate(terms)}
        self.n_fixed = int(ends[-1])
        *upper, self.finest = nodes or [Nodes(np.zeros(n_cells, dtype=np.intp), 1, np.inf)]
        self.blocks = [DesignBlock.intercept(n_cells)]
        self.blocks += [
            DesignBlock.indicators(terms[t], np.arange(n) - 1) for t, n in sizes.items()
        ]
        self.blocks += [
            DesignBlock.indicators(level.codes, np.arange(level.size)) for level in upper
        ]
        self.design, self._nodes = Design(self.blocks, n_cells), nodes
        self._grouped = GroupedDesign(self.design, self.finest.codes, self.finest.size)
        constants = (np.full(level.size, level.constant) for level in upper)
        self.constants = np.concatenate([np.zeros(self.n_fixed), *constants])
        self.shrunk = bool(nodes)
        self.coefficients = np.zeros(self.design.size)
        self.effects = np.zeros(self.finest.size)
        self.eta = np.zeros(n_cells)
        self.deviance = np.inf  # penalized, and up to a constant that the search's models share

    def levels(self, name: str) -> np.ndarray:
        """A term's effect at each level, on the link scale and relative to its first."""
        return np.append(0.0, self.coefficients[self.columns[name]])

    def fixed_part(self) -> np.ndarray:
        """Each cell's linear predictor without the hierarchy's effects."""
        fixed = np.arange(self.design.size) < self.n_fixed
        return self.design.times(self.coefficients * fixed)

    def converge(self, guess: np.ndarray, tolerance: float, newton: bool) -> None:
        """Fit from a guess at each cell's predictor, until the deviance is within `tolerance`."""
        weights = self.loss.information(guess)
        pull = self.design.transposed(weights * guess), self._by_node(weights * guess)
        self.coefficients, self.effects = self._solve(weights, *pull)
        self._descend(tolerance, newton)

    def extended(self, name: str, codes: np.ndarray, tolerance: float, newton: bool) -> CellFit:
        """The fit with one more term, which has these levels on the same cells."""
        larger = CellFit({**self.terms, name: codes}, self._nodes, self.loss, self.index)
        new = np.zeros(len(larger.columns[name]))
        larger.coefficients = np.insert(self.coefficients, self.n_fixed, new)
        larger.effects = self.effects
        larger._descend(tolerance, newton)
        return larger

    def _descend(self, tolerance: float, newton: bool) -> None:
        self.eta = self._predictor(self.coefficients, self.effects)
        slopes = self.loss.at(self.eta)
        value = slopes.value + self._penalty(self.coefficients, self.effects)

        def attempt(length: float) -> tuple[float, tuple[Slopes, np.ndarray, np.ndarray]]:
            trial = self.coefficients + length * step, self.effects + length * node_step
            tried = self.loss.at(self.eta + length * move)
            return tried.value + self._penalty(*trial), (tried, *trial)

        for _ in range(60):
            weights = slopes.curvature if newton else self.loss.information(self.eta)
            score = -self.design.transposed(slopes.gradient) - self.constants * self.coefficients
            node_score = -self._by_node(slopes.gradient) - self._shrinkage(self.effects)
            step, node_step = self._solve(weights, score, node_score)
            move = self._predictor(step, node_step)
            length = LARGEST_STEP / max(np.abs(move).max() / self.loss.unit, LARGEST_STEP)
            if not (found := line_search(attempt, allowing_rounding(value), length, tries=20)):
                break
            length, value, (slopes, self.coefficients, self.effects) = found
            self.eta = self.eta + length * move
            if score @ step + node_score @ node_step < tolerance:
                break
        self.deviance = 2 * value

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.finest.codes, values, self.finest.size)

    def _shrinkage(self, effects: np.ndarray) -> np.ndarray:
        return self.finest.constant * effects if self.shrunk else effects

    def _penalty(self, coefficients: np.ndarray, effects: np.ndarray) -> float:
        return float(self.constants @ coefficients**2 + effects @ self._shrinkage(effects)) / 2

    def _predictor(self, coefficients: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return self.design.times(coefficients) + effects.take(self.finest.codes)

    def _eliminated(self, weights: np.ndarray) -> _Eliminated:
        """The Hessian without the finest nodes, their own diagonal, and their regression on it."""
        gram, cross, totals = self._grouped.products(weights)
        diagonal = totals + self.finest.constant
        absorbed = _rows_times(cross, 1 / diagonal)
        return gram + np.diag(self.constants) - as_dense(cross.T @ absorbed), diagonal, absorbed

    def _solve(
        self, weights: np.ndarray, right: np.ndarray, node_right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        hessian, diagonal, absorbed = self._eliminated(weights)
        solution = solve_ridged(hessian, right - absorbed.T @ node_right)
        return solution, node_right / diagonal - absorbed @ solution

    @cached_property
    def partialled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The information on the fixed coefficients once the hierarchy's effects may adjust.

        Then, for a unit step in each of them, the step in all coefficients and in the finest
        effects that costs least.
        """
        return self._partial(self._expected)

    @cached_property
    def _curvature(self) -> np.ndarray:
        """The observed information, which is the deviance's own second derivative."""
        return self._partial(self._eliminated(self.loss.at(self.eta).curvature))[0]

    @cached_property
    def _expected(self) -> _Eliminated:
        return self._eliminated(self.loss.information(self.eta))

    @property
    def node_degrees(self) -> float:
        """The finest nodes' degrees of freedom: each uses as much of one as it has credibility."""
        return float((1 - self.finest.constant / self._expected[1]).sum()) if self.shrunk else 0.0

    def _partial(self, eliminated: _Eliminated) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hessian, _, absorbed = eliminated
        k = self.n_fixed
        steps = np.vstack([np.eye(k), -solve_ridged(hessian[k:, k:], hessian[k:, :k])])
        return hessian[:k] @ steps, steps, -absorbed @ steps

    @property
    def information(self) -> np.ndarray:
        return self.partialled[0]

    def indicators(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A row a cell, with a 1 for its value of each block and then for its finest node.

        The second matrix turns those columns into the coefficients, and then the finest nodes.
        """
        nodes = DesignBlock(self.finest.codes, sparse.eye_array(self.finest.size, format="csr"))
        return Design([*self.design.blocks, nodes], self.design.n_cells).factored()

    def leverage(self, columns: sparse.csr_array) -> Callable[[sparse.csr_array], np.ndarray]:
        """How much of a common shift in each group of rows the fit takes up, times its information.

        The function takes each group's information, summed over the first of `indicators`;
        `columns` is the second.
        """
        hessian, diagonal, absorbed = self._expected
        upper = cholesky(hessian + np.diag(_RIDGE * np.diag(hessian)))[0]
        root = linalg.solve_triangular(upper, np.eye(len(upper)), check_finite=False)
        root = columns @ np.vstack([root, -absorbed @ root])
        own = np.append(np.zeros(len(root) - len(diagonal)), 1 / diagonal)

        def of_groups(sums: sparse.csr_array) -> np.ndarray:
            rest = sums @ root
            squares = sparse.csr_array((sums.data**2, sums.indices, sums.indptr), sums.shape)
            return np.einsum("ij,ij->i", rest, rest) + squares @ own

        return of_groups

    def taken_up(self, weights: np.ndarray) -> float:
        """The sum over the cells of these weights times the variance of the predictor, at φ = 1."""
        hessian, diagonal, absorbed = self._expected
        gram, cross, totals = self._grouped.products(weights)
        mixed = as_dense(absorbed.T @ (cross - _rows_times(absorbed, totals / 2)))
        adjusted = gram - mixed - mixed.T
        return float(np.trace(solve_ridged(hessian, adjusted)) + totals @ (1 / diagonal))

    def positions(self, names: Iterable[str]) -> np.ndarray:
        """The intercept and the coefficients of these terms."""
        return np.concatenate([[0], *(self.columns[name] for name in names)])

    def rank(self, names: Iterable[str]) -> int:
        """How many coefficients these terms and the intercept can tell apart."""
        kept = self.positions(names)
        matrix = self.information[np.ix_(kept, kept)]
        scale = 1 / np.sqrt(np.maximum(np.diag(matrix), np.finfo(float).tiny))
        return int(linalg.lapack.dpstrf(matrix * scale * scale[:, None], tol=_ALIASED)[2])

    def deviance_within(self, basis: np.ndarray) -> float:
        """To second order, the deviance if the fixed coefficients must lie in a span."""
        pull = self._curvature @ self.coefficients[: self.n_fixed]
        nearest = basis @ solve_ridged(basis.T @ self._curvature @ basis, basis.T @ pull)
        return self._deviance_at(nearest)

    def deviance_with(self, names: Iterable[str]) -> float:
        """To second order, the deviance of the model with only these terms."""
        kept, nearest = self.positions(names), np.zeros(self.n_fixed)
        rows = self._curvature[kept]
        nearest[kept] = solve_ridged(rows[:, kept], rows @ self.coefficients[: self.n_fixed])
        return self._deviance_at(nearest)

    def _deviance_at(self, coefficients: np.ndarray) -> float:
        gap = coefficients - self.coefficients[: self.n_fixed]
        return self.deviance + float(gap @ self._curvature @ gap)


def _rows_times(matrix: Any, factors: np.ndarray) -> Any:
    """Each row of a dense or sparse matrix times its factor."""
    return (
        sparse.diags_array(factors) @ matrix
        if sparse.issparse(matrix)
        else matrix * factors[:, None]
    )


def solve_ridged(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A solution of consistent normal equations, also where some columns are aliased."""
    if not len(matrix):
        return right
    return solve_factored(cholesky(matrix + np.diag(_RIDGE * np.diag(matrix))), right)
