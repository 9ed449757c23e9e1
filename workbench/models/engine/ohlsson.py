"""The fixed point of Ohlsson's algorithm: a GLM given the effects, credibility given the GLM.

Taking turns needs hundreds of passes, because each half undoes most of the other's move.
Here a pass is a Newton step that foresees the credibility's answer at fixed variances, and
Anderson acceleration supplies what the variances' own answer adds. The fixed point is the same.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from workbench.models.engine.cell_loss import PowerLoss
from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.nested import Groups
from workbench.models.engine.shrinkage import Shrinkage, shrink, within_variance
from workbench.models.engine.solver import Solution, solve

_MEMORY = 6  # past passes that the acceleration uses
_MAX_PASSES = 80
_MOST_INVERTED = 150  # crossed levels; with more, each step is found by iteration
_RUNAWAY = 4.0  # a collective mean e^4 times below the overall rate is on its way to zero

_Linear = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Credible:
    """Credibility on y / γ with weights w·γ^(2-p), where γ includes the intercept."""

    fit: Shrinkage
    within: float
    relativities: list[np.ndarray]
    collective: float = 1.0  # what the premiums were divided by

    def around_own_mean(self) -> "Credible":
        """Shrunk to the groups' credibility-weighted mean, and stated against it."""
        mean = self.fit.mean
        return Credible(self.fit, self.within, [x / mean for x in self.fit.premiums(mean)], mean)


def credibility_step(
    tree: Tree,
    leaf: np.ndarray,
    sums: tuple[np.ndarray, np.ndarray],
    squares: float,
    n_rows: int,
    method: str,
    inflation: float = 1.0,
) -> Credible:
    """From each cell's Σw̃ and Σw̃ỹ, and Σw̃ỹ² over all rows, which is `inflation` times too large."""
    weight, total = np.bincount(leaf, sums[0]), np.bincount(leaf, sums[1])
    means = total / weight
    within = (
        within_variance(tree, weight, means, squares - float(total @ means), n_rows) / inflation
    )
    fit = shrink(tree, weight / within, means, n_rows, method)
    return Credible(fit, within, fit.premiums(1.0))


@dataclass(frozen=True)
class _Pass:
    eta: np.ndarray  # with every effect
    residual: np.ndarray  # zero at the fixed point
    curvature: np.ndarray
    sums: tuple[np.ndarray, np.ndarray]  # what the hierarchy's credibility ran on
    credible: list[Credible]


class FixedPoint:
    """The state is the coefficients, then the log relativities of a crossed factor.

    Groups are shrunk to the intercept, or with `own_mean` to their credibility-weighted mean. The
    variance within them is divided by `inflation`.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        groups: Groups,
        method: str,
        own_mean: bool,
        inflation: float = 1.0,
    ) -> None:
        self._own_mean, self._inflation = own_mean, inflation
        self._likelihood, self._groups, self._method = likelihood, groups, method
        self._state: np.ndarray | None = None
        self._inverse: _Linear | None = None
        self._n_crossed = sum(groups.sizes[groups.tree.depth :])
        crossed = [
            DesignBlock.indicators(level, np.arange(self._n_crossed))
            for _, level in groups.placements[1:]
        ]
        blocks, n_cells = [*groups.fixed.blocks, *crossed], len(groups.leaf)
        self._design = Design(blocks, n_cells) if crossed else groups.fixed
        self._first_intercept = 0.0
        self.credible: list[Credible] = []

    def _credible(
        self, tree: Tree, leaf: np.ndarray, sums: tuple[np.ndarray, np.ndarray], squares: float
    ) -> Credible:
        n_rows = len(self._likelihood.rows.y)
        step = credibility_step(tree, leaf, sums, squares, n_rows, self._method, self._inflation)
        return step.around_own_mean() if self._own_mean else step

    def _evaluate(self, state: np.ndarray, loss: PowerLoss, squares: np.ndarray) -> _Pass:
        groups, p = self._groups, loss.power
        eta = self._design.times(state)
        sums = loss.sums(eta)
        squares = squares * np.exp(-p * (eta - loss.origin))
        main = self._credible(groups.tree, groups.leaf, sums, squares.sum())
        u, credible = main.relativities[-1], [main]
        eta += np.log(u).take(groups.leaf)
        expected = sums[0] * (u ** (2 - p)).take(groups.leaf)
        observed = sums[1] * (u ** (1 - p)).take(groups.leaf)
        residual = self._design.transposed(observed - expected)
        for tree, level in groups.placements[1:]:
            c = np.exp(state[groups.fixed.size :])
            own = expected * (c ** (p - 2)).take(level), observed * (c ** (p - 1)).take(level)
            total = (squares * (u**-p).take(groups.leaf)) @ (c**p).take(level)
            credible.append(self._credible(tree, level, own, total))
            # Zero where c is its credibility estimate, also when the variance is zero.
            gap = credible[1].relativities[0] - c
            residual[groups.fixed.size :] = c ** (1 - p) * gap / credible[1].fit.complement(0)
        return _Pass(eta, residual, (2 - p) * expected + (p - 1) * observed, sums, credible)

    def _jacobian(self, state: np.ndarray, now: _Pass, loss: PowerLoss) -> _Linear:
        """Its product with a matrix. With many crossed levels the sums that make it are sparse."""
        groups, p, main = self._groups, loss.power, now.credible[0]
        premium = main.relativities[-1] * main.collective
        pull = (2 - p) * now.sums[0] * premium.take(groups.leaf) + (p - 1) * now.sums[1]
        by_leaf: list[Any]
        if self._n_crossed > _MOST_INVERTED:
            layout = groups.leaf, np.arange(len(groups.leaf) + 1)
            gram = self._design.matrix.T @ (sparse.diags_array(now.curvature) @ self._design.matrix)
            by_leaf = [
                sparse.csc_array((x, *layout)) @ self._design.matrix for x in (pull, now.curvature)
            ]
        else:
            gram, leaves = self._design.gram(now.curvature), (groups.leaf, groups.tree.n_leaves)
            by_leaf = [self._design.by_group(x, *leaves) for x in (pull, now.curvature)]
        rows, transposed = slice(groups.fixed.size, None), by_leaf[1].T
        totals = [np.bincount(level, now.curvature) for _, level in groups.placements[1:]]

        def times(moves: np.ndarray) -> np.ndarray:
            fall, mean = main.fit.solve(by_leaf[0] @ moves / main.within, self._own_mean)
            result = gram @ moves - transposed @ (fall / premium[:, None] - mean / main.collective)
            for crossed, total in zip(now.credible[1:], totals, strict=True):
                fit, fall = crossed.fit, result[rows] / total[:, None] - moves[rows]
                result[rows] *= fit.variances[0] / crossed.within
                if self._own_mean:  # the mean falls with the levels' experience, and lifts them all
                    shares = fit.complement(0) * fit.precision[0] * fit.experience[0]
                    odds = fit.variances[0] * fit.precision[0]
                    lift = np.exp((1 - p) * state[rows]) * odds * fit.experience[0] / fit.mean
                    result[rows] -= np.outer(lift, shares @ fall / shares.sum())
                result[rows] += np.exp((2 - p) * state[rows])[:, None] * moves[rows]
            return result

        return times

    def _newton(self, state: np.ndarray, now: _Pass, loss: PowerLoss) -> _Linear:
        """What turns a residual into a step."""
        times, size, n_fixed = self._jacobian(state, now, loss), len(state), self._groups.fixed.size
        if self._n_crossed <= _MOST_INVERTED:
            return _invert(times(np.eye(size))).dot
        from scipy.sparse.linalg import LinearOperator, gmres

        # The rough step is exact in the coefficients, and then moves each crossed level alone.
        columns, crossed = times(np.eye(size, n_fixed)), now.credible[1]
        fixed = _invert(columns[:n_fixed])
        own = np.bincount(self._groups.placements[1][1], now.curvature)
        own = own * crossed.fit.variances[0] / crossed.within
        own += np.exp((2 - loss.power) * state[n_fixed:])

        def roughly(residual: np.ndarray) -> np.ndarray:
            first = fixed @ residual[:n_fixed]
            return np.append(first, (residual[n_fixed:] - columns[n_fixed:] @ first) / own)

        operator = LinearOperator(
            (size, size), lambda x: roughly(times(x[:, None])[:, 0]), dtype=float
        )
        return lambda residual: gmres(
            operator, roughly(residual), rtol=1e-6, restart=80, maxiter=2
        )[0]

    def solve(self, nuisance: np.ndarray, tolerance: float) -> Solution:
        """Iterate from the last solution until no coefficient and no effect moves."""
        likelihood, groups = self._likelihood, self._groups
        loss = likelihood.power_loss(likelihood.family_at(nuisance).p)
        squares, state = likelihood.squares(loss.power), self._state
        if state is None:
            first = likelihood.first_coefficients(groups.fixed.size)
            state = solve(groups.fixed, loss, first, tolerance=0.3).coefficients
            state = np.concatenate([state, np.zeros(self._n_crossed)])
            self._first_intercept = state[0]
        history: list[tuple[np.ndarray, np.ndarray]] = []
        drift, before, last, longest = 0.0, np.array(np.inf), np.inf, 1.0
        for n_passes in range(1, _MAX_PASSES + 1):
            now = self._evaluate(state, loss, squares)
            if self._inverse is None or drift > 0.25 or n_passes % 25 == 0:
                self._inverse = self._newton(state, now, loss)
                history, drift = [], 0.0
            step = self._inverse(now.residual)
            distance = float(np.abs(step).max())
            converged = distance < tolerance and np.abs(now.eta - before).max() < 100 * tolerance
            # With full credibility everywhere, rounding alone would drive the steps.
            converged |= np.abs(now.residual).max() < 1e-14 * now.curvature.sum()
            if converged or n_passes == _MAX_PASSES or state[0] < self._first_intercept - _RUNAWAY:
                break
            longest = max(longest / 2, 0.02) if distance > last else min(longest * 1.5, 1.0)
            history = [*history[-_MEMORY:], (state, step)]
            move = _accelerated(history)
            move *= longest / max(float(np.abs(move).max()), longest)
            state, before, last = state + move, now.eta, distance
            drift += float(np.abs(move).max())
        self._state, self.credible = state, now.credible
        return Solution(state[: groups.fixed.size], now.eta, n_passes, bool(converged))


def _invert(jacobian: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(jacobian)
    except np.linalg.LinAlgError:  # full credibility everywhere leaves the intercept free
        return np.linalg.inv(jacobian + 1e-9 * (np.abs(jacobian).max() + 1) * np.eye(len(jacobian)))


def _accelerated(history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's move: to the mix of past states whose mixed step is shortest, plus that step."""
    states, steps = (np.array(part) for part in zip(*history, strict=True))
    if len(history) == 1:
        return steps[-1]
    mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-8)[0]
    move = steps[-1] - mix @ np.diff(states + steps, axis=0)
    # An extrapolation that turns back has straddled a variance reaching zero.
    return move if move @ steps[-1] > 0 else steps[-1] / 2
