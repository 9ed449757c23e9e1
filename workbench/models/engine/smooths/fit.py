"""Penalized Newton steps, with the smoothness, power and dispersion updated between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.models.engine.cell_loss import Slopes
from workbench.models.engine.design import Design, GroupedDesign, as_dense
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

    @cached_property
    def _grouped(self) -> GroupedDesign:
        assert self.leaf is not None
        return GroupedDesign(self.design, self.leaf, self.shapes.shape[1] - self.design.size)

    def quadratic(self, at: np.ndarray, gradient: np.ndarray, weights: np.ndarray) -> Quadratic:
        design, slope = self.design, self.design.transposed(gradient)
        if self.leaf is None:
            no_leaves = np.zeros((0, design.size)), np.zeros(0)
            return Quadratic(at, slope, design.gram(weights), *no_leaves)
        gram, cross, totals = self._grouped.products(weights)
        slope = np.concatenate([slope, np.bincount(self.leaf, gradient)])
        return Quadratic(at, slope, gram, as_dense(cross), totals)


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
        self.loss = likelihood.loss(self.nuisance)
        self._slopes = self.loss.at(self.eta)
        self._rescale()

    def _rescale(self) -> None:
        likelihood, self.dispersion, self.of_rows = self.likelihood, 1.0, 1.0
        measured = not likelihood.family.counts or self._quasi
        if measured or self._clusters is not None:
            rows = likelihood.row_scores(self.nuisance, self.eta)
            if measured:
                spare = max(len(rows.scores) - self.edf, 1.0)
                self.dispersion = self.of_rows = rows.squares(self._estimator) / spare
            if self._clusters is not None:
                self.dispersion = max(self.of_rows, rows.dispersion(self._clusters))
        # A perfect fit has no dispersion to scale by.
        self._scale = 1 / max(self.dispersion / likelihood.dispersion(self.nuisance), 1e-6)

    def slopes(self, expected: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's gradient and curvature of the deviance over 2φ."""
        slopes = self._slopes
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
        self._slopes = self.loss.at(self.eta)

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
            del gradient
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
        def objective(coefficients: np.ndarray, slopes: Slopes) -> float:
            return self._scale * slopes.value + step.penalty @ coefficients**2 / 2

        def attempt(length: float) -> tuple[float, tuple[np.ndarray, np.ndarray, Slopes]]:
            coefficients, eta = self.coefficients + length * step.move, self.eta + length * move
            slopes = self.loss.at(eta)
            return objective(coefficients, slopes), (coefficients, eta, slopes)

        current, size = (
            objective(self.coefficients, self._slopes),
            weights.sum() * self.loss.unit**2,
        )
        if found := line_search(attempt, allowing_rounding(current, size), length):
            self.coefficients, self.eta, self._slopes = found[2]
        return found is not None

    def _reshape(self) -> bool:
        """Estimate p or θ for the present means, and say whether it still moves."""
        before = self.nuisance[-1]
        self.nuisance = self.likelihood.estimate(self.eta, self.nuisance).values
        self.loss = self.likelihood.loss(self.nuisance)
        self._slopes = self.loss.at(self.eta)
        return bool(abs(self.nuisance[-1] - before) > 1e-4)

    def posterior(self) -> NewtonStep:
        """The penalized expected information at the estimate, for errors and degrees of freedom."""
        model = self.problem.quadratic(self.coefficients, *self.slopes(expected=True))
        return NewtonStep(model, self.strengths @ self.problem.shapes)
