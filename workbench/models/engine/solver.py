"""Newton on tariff cells, and a bounded Newton step for variance parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import linalg

from workbench.models.engine.cell_loss import CellLoss, Slopes
from workbench.models.engine.design import Design

LARGEST_STEP = 4.0  # in η: further than this, an exponential is far from its parabola
_DIFFERENCE = 1e-4
T = TypeVar("T")


@dataclass(frozen=True)
class Solution:
    coefficients: np.ndarray
    eta: np.ndarray  # Xβ for each cell
    n_iter: int
    converged: bool


def allowing_rounding(objective: float, size: float = 0.0) -> float:
    """The most that counts as no worse than `objective`, for sums of about this `size`."""
    return objective + 1e-12 * (abs(objective) + size)


def line_search(
    attempt: Callable[[float], tuple[float, T]],
    ceiling: float,
    length: float = 1.0,
    tries: int = 30,
) -> tuple[float, float, T] | None:
    """Halve a step until its objective is at most `ceiling`; None if it never is.

    `attempt(length)` gives the objective there, with whatever else it computed on the way. The
    result is the length that was accepted, and those two.
    """
    for _ in range(tries):
        objective, computed = attempt(length)
        if objective <= ceiling:
            return length, objective, computed
        length /= 2
    return None


def cholesky(matrix: np.ndarray) -> Any:
    """The factor of a matrix that is positive definite but for rounding."""
    try:
        return linalg.cho_factor(matrix, check_finite=False)
    except linalg.LinAlgError:
        diagonal = np.abs(np.diag(matrix))
        ridge = 1e-9 * diagonal + 1e-14 * diagonal.max() + np.finfo(float).tiny
        return linalg.cho_factor(matrix + np.diag(ridge), check_finite=False)


def solve_factored(factor: Any, right: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(factor, right, check_finite=False)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix."""
    return solve_factored(cholesky(matrix), np.eye(len(matrix))) if len(matrix) else matrix


def solve(
    design: Design,
    loss: CellLoss,
    start: np.ndarray,
    tolerance: float = 1e-9,
    max_iter: int = 100,
) -> Solution:
    """Minimize loss(Xβ), until no cell's η moves by `tolerance`."""

    def attempt(length: float) -> tuple[float, Slopes]:
        trial = loss.at(eta + length * move)
        return trial.value, trial

    beta = np.array(start, dtype=float)
    eta = design.times(beta)
    slopes = loss.at(eta)
    factor, drift = None, np.inf
    for iteration in range(1, max_iter + 1):
        gradient = design.transposed(slopes.gradient)
        if drift > 0.01:  # the Hessian costs most, and hardly changes near the optimum
            try:
                factor = linalg.cho_factor(design.gram(slopes.curvature), check_finite=False)
            except linalg.LinAlgError:
                factor = cholesky(design.gram(loss.information(eta)))
            drift = 0.0
        step = -solve_factored(factor, gradient)
        move = design.times(step)
        distance = float(np.abs(move).max()) / loss.unit
        if distance < tolerance:
            return Solution(beta + step, eta + move, iteration, True)
        size = np.abs(slopes.curvature).sum() * loss.unit**2
        ceiling = allowing_rounding(slopes.value, size)
        if not (found := line_search(attempt, ceiling, min(1.0, LARGEST_STEP / distance))):
            break
        length, _, slopes = found
        beta, eta = beta + length * step, eta + length * move
        drift += length * distance if length == 1 else np.inf
    return Solution(beta, eta, iteration, False)


def differentiate(
    function: Callable[[np.ndarray], float], at: np.ndarray, value: float
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian of a smooth function of a few numbers, by central differences."""
    steps = _DIFFERENCE * np.eye(len(at))
    up = np.array([function(at + step) for step in steps]) - value
    down = np.array([function(at - step) for step in steps]) - value
    hessian = np.diag(up + down)
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        hessian[i, j] = hessian[j, i] = function(at + steps[i] + steps[j]) - value - up[i] - up[j]
    return (up - down) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2


def bounded_step(
    at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """A downhill Newton step that holds still whatever presses against its bound.

    `bounds` has a row of (lower, upper) for each number. Negative curvature counts as positive.
    """
    low, high = at <= bounds[:, 0], at >= bounds[:, 1]
    free = ~(low & (gradient > 0) | high & (gradient < 0))
    while free.any():
        part = hessian[np.ix_(free, free)]
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(part)), 1e-100))
        values, vectors = np.linalg.eigh(part * scale * scale[:, None])
        rotated = vectors.T @ (scale * gradient[free]) / np.maximum(np.abs(values), 1e-10)
        step = np.zeros(len(at))
        step[free] = -scale * (vectors @ rotated)
        outward = low & (step < 0) | high & (step > 0)
        if not outward.any():
            return step
        free &= ~outward
    return np.zeros(len(at))


def free_covariance(hessian: np.ndarray, at_bound: np.ndarray) -> np.ndarray:
    """The inverse Hessian of the numbers that are not at a bound, and zero for the others."""
    free, result = np.ix_(~at_bound, ~at_bound), np.zeros_like(hessian)
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian[free])), 1e-100))
    scales = np.outer(scale, scale)
    if scales.size:
        result[free] = np.linalg.pinv(hessian[free] * scales, rcond=1e-11, hermitian=True) * scales
    return result
