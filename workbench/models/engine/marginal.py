"""Maximizes a GLMM's Laplace likelihood by Newton's method within bounds.

The point searched is the coefficients, each variance as log(1 + v / v₀), then the dispersion
and shape. With v₀ the noise variance of a typical node, that scale is nearly quadratic and
reaches v = 0 in a finite step.
"""

from dataclasses import dataclass

import numpy as np

from workbench.models.engine.laplace import Laplace, find_mode
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.nested import Groups
from workbench.models.engine.shrinkage import shrink
from workbench.models.engine.solver import (
    LARGEST_STEP,
    bounded_step,
    differentiate,
    free_covariance,
    line_search,
    solve,
)

_MAX_ITER = 100
_DIFFERENCE = 1e-5
_LARGEST_VARIANCE = 1e3  # in the squared unit of η


@dataclass(frozen=True, kw_only=True)
class MarginalFit:
    laplace: Laplace
    variances: np.ndarray
    nuisance: np.ndarray
    loglik: float
    coefficient_covariance: np.ndarray
    variance_errors: np.ndarray
    nuisance_covariance: np.ndarray
    n_iter: int
    converged: bool


class Marginal:
    """`pinned` marks the variances that the data cannot inform, which stay at zero."""

    def __init__(
        self, likelihood: Likelihood, groups: Groups, pinned: np.ndarray, restricted: bool
    ) -> None:
        self._likelihood, self._groups, self._restricted = likelihood, groups, restricted
        ends = np.cumsum([groups.fixed.size, len(groups.sizes)])
        self._fixed, self._random = slice(ends[0]), slice(ends[0], ends[1])
        self._nuisance = slice(ends[1], None)
        coefficients, variances, nuisance, self._effects = self._start(pinned)
        self._point = np.concatenate([coefficients, np.log1p(variances / self._noise), nuisance])
        highest = np.log1p(_LARGEST_VARIANCE * self._unit**2 / self._noise) * ~pinned
        self._bounds = np.vstack(
            [
                np.tile([-np.inf, np.inf], (groups.fixed.size, 1)),
                np.column_stack([np.zeros(len(pinned)), highest]),
                likelihood.bounds,
            ]
        )

    def _start(self, pinned: np.ndarray) -> tuple[np.ndarray, ...]:
        """A GLM, credibility's variances on its residuals, then the joint mode."""
        likelihood, groups = self._likelihood, self._groups
        nuisance, first = likelihood.start(), likelihood.first_coefficients(groups.fixed.size)
        fit = solve(groups.fixed, likelihood.loss(nuisance), first, tolerance=0.3)
        nuisance = likelihood.with_rough_dispersion(nuisance, fit.eta)
        loss = likelihood.loss(nuisance)
        information, gradient = loss.information(fit.eta), loss.at(fit.eta).gradient
        estimates: list[float] = []
        precisions: list[np.ndarray] = []
        for tree, leaf in groups.placements:
            precision = np.bincount(leaf, information)
            moments = shrink(tree, precision, -np.bincount(leaf, gradient) / precision, 2**62)
            estimates.extend(moments.variances)
            precisions.extend(moments.precision)
        self._unit, self._noise = loss.unit, np.array([h.sum() / (h @ h) for h in precisions])
        variances = np.minimum(np.maximum(estimates, self._noise / 10), loss.unit**2 / 2) * ~pinned
        effects = np.zeros(sum(groups.sizes))
        mode = find_mode(groups, loss, variances, fit.coefficients, effects, True, 0.1)
        nuisance = likelihood.estimate(mode.eta, nuisance, tolerance=0.2).values
        loss = likelihood.loss(nuisance)
        mode = find_mode(groups, loss, variances, mode.coefficients, mode.effects, True, 0.1)
        return mode.coefficients, variances, nuisance, mode.effects

    def _variances(self, point: np.ndarray) -> np.ndarray:
        return self._noise * np.expm1(point[self._random])

    def _laplace(self, point: np.ndarray) -> Laplace:
        groups, loss = self._groups, self._likelihood.loss(point[self._nuisance])
        mode = find_mode(groups, loss, self._variances(point), point[self._fixed], self._effects)
        return Laplace(groups, loss, mode, self._restricted)

    def _gradient(self, point: np.ndarray, laplace: Laplace) -> np.ndarray:
        by_coefficient, by_variance, by_dispersion, by_shape = laplace.gradient()
        others = [by_dispersion if x == "dispersion" else by_shape for x in self._likelihood.names]
        by_variance = by_variance * self._noise * np.exp(point[self._random])
        return np.concatenate([by_coefficient, by_variance, others])

    def _hessian(self, point: np.ndarray, laplace: Laplace, gradient: np.ndarray) -> np.ndarray:
        """Analytic for the many coefficients, and by differences of the gradient for the rest."""
        hessian, size = np.zeros((len(point), len(point))), self._groups.fixed.size
        hessian[:size, :size] = laplace.coefficient_hessian()
        for column in range(size, len(point)):
            moved = point + _DIFFERENCE * (np.arange(len(point)) == column)
            change = self._gradient(moved, self._laplace(moved)) - gradient
            hessian[:, column] = change / _DIFFERENCE
        hessian[size:, :size] = hessian[:size, size:].T
        return (hessian + hessian.T) / 2

    def _longest(self, point: np.ndarray, step: np.ndarray) -> float:
        """The share of a step that is trusted, and that stops at the first bound."""
        shares = [
            np.abs(self._groups.fixed.times(step[self._fixed])).max() / LARGEST_STEP / self._unit,
            np.abs(step[self._random]).max() / 2,
            np.abs(step[self._nuisance] / self._likelihood.longest_steps).max(initial=1.0),
        ]
        moving = step != 0
        room = (np.where(step > 0, self._bounds[:, 1], self._bounds[:, 0]) - point)[moving]
        return float(np.min(room / step[moving] * (1 + 1e-9), initial=1 / max(shares)))

    def maximize(self) -> MarginalFit:
        point, saturated, rest = self._point, self._likelihood.saturated, self._nuisance
        laplace, level = self._laplace(point), saturated(point[rest])
        gain, stale = np.inf, True

        def attempt(length: float) -> tuple[float, tuple[np.ndarray, Laplace, float]]:
            trial = np.clip(point + length * step, *self._bounds.T)
            tried, new_level = self._laplace(trial), saturated(trial[rest])
            return tried.value - new_level, (trial, tried, new_level)

        for n_iter in range(1, _MAX_ITER + 1):  # noqa: B007
            self._effects = laplace.mode.effects
            gradient = self._gradient(point, laplace)
            slope, bend = differentiate(saturated, point[rest], level)
            if stale:
                hessian = self._hessian(point, laplace, gradient)
                hessian[rest, rest] -= bend
            gradient[rest] -= slope
            step = bounded_step(point, gradient, hessian, self._bounds)
            last, gain = gain, float(-gradient @ step) / 2  # what the log-likelihood can still win
            if gain < 1e-10 or last / 2 < gain < 1e-6:
                break
            ceiling = laplace.value - level + (1e-6 + 1e-11 * abs(level))  # allows for rounding
            if not (found := line_search(attempt, ceiling, self._longest(point, step), tries=20)):
                break
            length, _, (trial, tried, new_level) = found
            stale = gain > 1e-5 or gain > last / 20 or length < 1
            point, laplace, level = trial, tried, new_level
        converged = gain < 1e-4 and laplace.mode.converged
        return self._result(point, laplace, level - laplace.value, hessian, n_iter, converged)

    def _result(
        self,
        point: np.ndarray,
        laplace: Laplace,
        loglik: float,
        hessian: np.ndarray,
        n_iter: int,
        converged: bool,
    ) -> MarginalFit:
        low, high = point <= self._bounds[:, 0], point >= self._bounds[:, 1]
        covariance = free_covariance(hessian, low | high)
        fixed = covariance[self._fixed, self._fixed]
        # A Gaussian model's coefficients are exactly orthogonal to its variances in expectation.
        if self._likelihood.family.power == 0 or np.any(np.diag(fixed) <= 0):
            fixed = laplace.full_system().covariance
        spread = np.diag(covariance)[self._random]
        errors = np.sqrt(np.where(spread > 0, spread, np.nan))
        return MarginalFit(
            laplace=laplace,
            variances=self._variances(point),
            nuisance=point[self._nuisance],
            loglik=float(loglik),
            coefficient_covariance=fixed,
            variance_errors=errors * self._noise * np.exp(point[self._random]),
            nuisance_covariance=covariance[self._nuisance, self._nuisance],
            n_iter=n_iter,
            converged=converged and not np.any((high & ~low)[self._random]),
        )
