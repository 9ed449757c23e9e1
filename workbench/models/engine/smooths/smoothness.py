"""The choice of smoothness, on the quadratic model of one Newton step (Wood and others, 2015).

Coefficients run over the design's columns, then over the `leaves`: the largest set of random
effects, whose own block of the Hessian is diagonal and is eliminated.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.models.engine.solver import (
    bounded_step,
    cholesky,
    differentiate,
    line_search,
    solve_factored,
)

METHODS = ("reml", "gcv", "ubre")
_LEAST_EDF = 0.002  # a penalty that leaves this little of its columns counts as infinite
_RANGE = 30.0  # of each log λ, below that
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Quadratic:
    """The deviance over 2φ near `at`, by its gradient and the blocks of its Hessian."""

    at: np.ndarray
    gradient: np.ndarray
    gram: np.ndarray
    cross: np.ndarray  # leaves by columns
    leaves: np.ndarray

    @property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([np.diag(self.gram), self.leaves])


class NewtonStep:
    """The minimum of a quadratic plus Σ penalty·β² / 2."""

    def __init__(self, model: Quadratic, penalty: np.ndarray) -> None:
        self.model, self.penalty, size = model, penalty, len(model.gram)
        self._pivots = model.leaves + penalty[size:]
        self._loadings = model.cross / self._pivots[:, None]
        self._factor = cholesky(
            model.gram + np.diag(penalty[:size]) - model.cross.T @ self._loadings
        )
        self.move = -self.solve(model.gradient + penalty * model.at)
        self.coefficients = model.at + self.move

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse of the penalized Hessian, times `right`."""
        top, bottom = np.split(right, [len(self.model.gram)])
        top = solve_factored(self._factor, top - self._loadings.T @ bottom)
        return np.concatenate([top, (bottom.T / self._pivots).T - self._loadings @ top])

    @cached_property
    def covariance(self) -> np.ndarray:
        """The Bayesian covariance of the design's coefficients."""
        return solve_factored(self._factor, np.eye(len(self.model.gram)))

    @cached_property
    def _spread(self) -> np.ndarray:
        return self._loadings @ self.covariance

    @cached_property
    def _variances(self) -> np.ndarray:
        leaves = 1 / self._pivots + np.einsum("ij,ij->i", self._spread, self._loadings)
        return np.concatenate([np.diag(self.covariance), leaves])

    @property
    def edf(self) -> np.ndarray:
        """Each coefficient's effective degrees of freedom."""
        return 1 - self.penalty * self._variances

    @property
    def deviance_change(self) -> float:
        """Over φ, from the model's own point to this minimum."""
        return float(self.move @ (self.model.gradient - self.penalty * self.coefficients))

    def reml(self, parts: np.ndarray) -> float:
        """Minus twice the log marginal likelihood, up to a constant."""
        volume = 2 * np.log(np.diag(self._factor[0])).sum() + np.log(self._pivots).sum()
        prior = np.log(self.penalty[parts.any(axis=0)]).sum()
        return self.deviance_change + self.penalty @ self.coefficients**2 + volume - prior

    def reml_slopes(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Hessian of `reml` in log λ. `parts` are the penalties, a row each."""
        size, pulls = len(self.model.gram), parts * self.coefficients
        first = pulls @ self.coefficients + parts @ self._variances
        # tr(H⁻¹ Sj H⁻¹ Sk) is Sj' (H⁻¹)² Sk with the square taken entry by entry.
        dense, leaf = parts[:, :size], parts[:, size:]
        traces = dense @ self.covariance**2 @ dense.T
        if leaf.size:
            mixed = leaf @ self._spread**2 @ dense.T
            shared = self._loadings.T @ self._spread
            own = 1 / self._pivots
            within = own @ (2 * self._variances[size:] - own) + np.sum(shared * shared.T)
            traces += mixed + mixed.T + within * np.outer(leaf[:, 0], leaf[:, 0])
        hessian = np.diag(first) - 2 * pulls @ self.solve(pulls.T) - traces
        return first - np.count_nonzero(parts, axis=1), hessian


def choose_smoothness(
    model: Quadratic, shapes: np.ndarray, start: np.ndarray | None, method: str, n_rows: int
) -> tuple[np.ndarray, NewtonStep]:
    """The λ for each row of `shapes`, a diagonal penalty, and the step that they give."""
    if not len(shapes):
        return np.zeros(0), NewtonStep(model, np.zeros(len(model.at)))
    reach = np.divide(model.diagonal, shapes, out=np.zeros(shapes.shape), where=shapes > 0)
    top = np.log(reach.sum(axis=1) / _LEAST_EDF)
    bounds = np.column_stack([top - _RANGE, top])
    at = np.clip(np.log(0.03 * reach.max(axis=1) if start is None else start), *bounds.T)
    step = NewtonStep(model, np.exp(at) @ shapes)
    # φ is measured on the residuals, so the scaled residual sum of squares is about their number.
    residual = max(n_rows - step.edf.sum(), 1.0)

    def score(step: NewtonStep) -> float:
        if method == "reml":
            return step.reml(shapes)
        if method == "ubre":
            return step.deviance_change + 2 * step.edf.sum()
        fit = np.log1p(max(step.deviance_change / residual, -1 + 1e-12))
        return n_rows * (fit - 2 * np.log(max(n_rows - step.edf.sum(), 1e-6) / residual))

    def attempt(length: float) -> tuple[float, tuple[np.ndarray, NewtonStep]]:
        trial = np.clip(at + length * move, *bounds.T)
        tried = NewtonStep(model, np.exp(trial) @ shapes)
        return score(tried), (trial, tried)

    value = score(step)
    for _ in range(40):
        if method == "reml":
            gradient, hessian = step.reml_slopes(np.exp(at)[:, None] * shapes)
        else:
            gradient, hessian = differentiate(
                lambda point: score(NewtonStep(model, np.exp(point) @ shapes)), at, value
            )
        if not np.diag(hessian).all():  # the criterion is level to rounding
            break
        move = bounded_step(at, gradient, hessian, bounds)
        if abs(gradient @ move) < 1e-5:
            break
        move /= max(np.abs(move).max() / _LONGEST_STEP, 1.0)
        if not (found := line_search(attempt, np.nextafter(value, -np.inf), tries=12)):
            break
        _, value, (at, step) = found
    return np.exp(at), step
