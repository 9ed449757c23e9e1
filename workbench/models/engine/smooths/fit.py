"""Penalized Newton steps, with the smoothness, power and dispersion updated between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.models.engine.design import Design
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.smooths.smoothness import NewtonStep, Quadratic, choose_smoothness
from workbench.models.engine.solver import LARGEST_STEP, allowing_rounding, line_search

_NEAR = 0.3  # a typical move in η below which the means say something of the shape
_SETTLED = 0.01  # a change in any term's degrees of freedom that no longer matters
_MOST_CHOICES = 25  # choosing smoothness on a moving quadratic can cycle, so it stops here
_TOLERANCE = 1e-4  # on a Newton step in η, which leaves an error near its square


@dataclass(frozen=True)
class Penalized:
    """A design, each cell's leaf if there are random effects, and a row for each penalty."""

    design: Design
    leaf: np.ndarray | None
    shapes: np.ndarray

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        eta = self.design.times(coefficients[: self.design.size])
        return eta if self.leaf is None else eta + coefficients[self.design.size :][self.leaf]

    def quadratic(self, at: np.ndarray, gradient: np.ndarray, weights: np.ndarray) -> Quadratic:
        design, leaf = self.design, self.leaf
        slope, gram = design.transposed(gradient), design.gram(weights)
        if leaf is None:
            return Quadratic(at, slope, gram, np.zeros((0, design.size)), np.zeros(0))
        totals = np.bincount(leaf, weights)
        slope = np.concatenate([slope, np.bincount(leaf, gradient)])
        return Quadratic(at, slope, gram, design.by_group(weights, leaf, len(totals)), totals)


class Fit:
    """The state of a GAM's iteration.

    `dispersion` scales the deviance against the penalties. It is 1 for counts unless `quasi`,
    and otherwise the rows' own by the `estimator`; with `clusters`, it is at least that of the
    clusters' totals.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        problem: Penalized,
        method: str,
        quasi: bool,
        clusters: np.ndarray | None,
        estimator: str = "pearson",
    ) -> None:
        self._estimator = estimator
        self.likelihood, self.problem, self.method = likelihood, problem, method
        self._quasi, self._clusters = quasi or method == "gcv", clusters
        self.coefficients = likelihood.first_coefficients(problem.shapes.shape[1])
        self.eta = problem.times(self.coefficients)
        self.nuisance = likelihood.with_rough_dispersion(likelihood.start(), self.eta)
        self.strengths: np.ndarray | None = None
        self.n_iter, self.converged, self.edf = 0, False, 1.0
        self._rescale()

    def _rescale(self) -> None:
        likelihood, rows = self.likelihood, self.likelihood.rows
        family = likelihood.family_at(self.nuisance)
        self.loss, self.dispersion, self.of_rows = likelihood.loss(self.nuisance), 1.0, 1.0
        if not family.counts or self._quasi or self._clusters is not None:
            eta = self.eta.take(likelihood.cells.index)
            mean = family.mean(eta if rows.offset is None else eta + rows.offset)
            if not family.counts or self._quasi:
                if self._estimator == "scores":
                    squares = len(mean) * family.score_dispersion(rows.y, mean, rows.weight)
                else:
                    residuals = family.pearson_residuals(rows.y, mean, rows.weight)
                    squares = residuals @ residuals
                self.dispersion = self.of_rows = squares / max(len(mean) - self.edf, 1.0)
            if self._clusters is not None:
                of_totals = family.score_dispersion(rows.y, mean, rows.weight, self._clusters)
                self.dispersion = max(self.of_rows, of_totals)
        # A perfect fit has no dispersion to scale by.
        self._scale = 1 / max(self.dispersion / likelihood.dispersion(self.nuisance), 1e-6)

    def slopes(self, expected: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's gradient and curvature of the deviance over 2φ."""
        slopes = self.loss.at(self.eta)
        # The inverse Gaussian's observed curvature can be negative.
        expected = expected or slopes.curvature.min() <= 0
        weights = self.loss.information(self.eta) if expected else slopes.curvature
        return self._scale * slopes.gradient, self._scale * weights

    def switch(self, problem: Penalized) -> None:
        """Carry on with other bases, from the point of theirs that is nearest to the fit."""
        weights, origin = self.slopes(expected=True)[1], np.zeros(problem.shapes.shape[1])
        origin[0] = self.coefficients[0]
        model = problem.quadratic(origin, weights * (origin[0] - self.eta), weights)
        self.strengths, step = self._choose(model, problem, None)
        self.problem, self.coefficients = problem, step.coefficients
        self.eta = problem.times(self.coefficients)

    def _choose(
        self, model: Quadratic, problem: Penalized, start: np.ndarray | None
    ) -> tuple[np.ndarray, NewtonStep]:
        n_rows = len(self.likelihood.rows.y)
        return choose_smoothness(model, problem.shapes, start, self.method, n_rows)

    def run(self, roughly: bool = False) -> None:
        """Iterate to convergence; or `roughly`, until the means are near their estimates."""
        problem, before = self.problem, None
        choosing, shaping = True, self.likelihood.family.shape_name is not None
        for turn in range(200):
            self.n_iter += 1
            gradient, weights = self.slopes()
            model = problem.quadratic(self.coefficients, gradient, weights)
            if choosing:
                self.strengths, step = self._choose(model, problem, self.strengths)
                # Each term's degrees of freedom, and the dispersion in steps of a tenth.
                used = np.append((problem.shapes > 0) @ step.edf, 10 * np.log(self._scale))
                settled = before is not None and np.all(np.abs(used - before) < _SETTLED)
                choosing, before = (shaping or not settled) and turn < _MOST_CHOICES, used
                self.edf = float(step.edf.sum())
            else:
                step = NewtonStep(model, self.strengths @ problem.shapes)
            move, unit = problem.times(step.move), self.loss.unit
            distance = max(move.max(), -move.min()) / unit
            length = min(1.0, LARGEST_STEP / max(distance, 1e-300))
            if not self._advance(step, move, length, weights):
                return
            near = np.sqrt((weights * move) @ move / weights.sum()) < _NEAR * unit
            if roughly and near:
                return self._rescale()
            if distance < _TOLERANCE and not (choosing or shaping):
                self.converged = True
                return
            if choosing or shaping:
                shaping = shaping and (not near or self._reshape())
                self._rescale()

    def _advance(
        self, step: NewtonStep, move: np.ndarray, length: float, weights: np.ndarray
    ) -> bool:
        def objective(coefficients: np.ndarray, eta: np.ndarray) -> float:
            return self._scale * self.loss.value(eta) + step.penalty @ coefficients**2 / 2

        def attempt(length: float) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
            trial = self.coefficients + length * step.move, self.eta + length * move
            return objective(*trial), trial

        current, size = objective(self.coefficients, self.eta), weights.sum() * self.loss.unit**2
        if found := line_search(attempt, allowing_rounding(current, size), length):
            self.coefficients, self.eta = found[2]
        return found is not None

    def _reshape(self) -> bool:
        """Estimate p or θ for the present means, and say whether it still moves."""
        before = self.nuisance[-1]
        self.nuisance = self.likelihood.estimate(self.eta, self.nuisance).values
        return bool(abs(self.nuisance[-1] - before) > 1e-4)

    def posterior(self) -> NewtonStep:
        """The penalized expected information at the estimate, for errors and degrees of freedom."""
        model = self.problem.quadratic(self.coefficients, *self.slopes(expected=True))
        return NewtonStep(model, self.strengths @ self.problem.shapes)
