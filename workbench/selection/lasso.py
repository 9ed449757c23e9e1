"""The weighted lasso on a quadratic, and on a deviance by proximal Newton steps.

Both minimise f(δ) + λ Σ wⱼ|δⱼ|, where a weight of zero leaves a coefficient unpenalized.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from workbench.models.engine.solver import line_search

# The value of f, minus its gradient, and its Hessian.
Expansion = tuple[float, np.ndarray, np.ndarray]

_RIDGE = 1e-9  # relative; makes the solution unique where columns are aliased


def lasso_path(
    hessian: np.ndarray, linear: np.ndarray, weights: np.ndarray, stop: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """For f = ½δ'Hδ - linear'δ: each λ where the path bends, falling to `stop`, and δ there."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path_gram

    hessian = hessian + _RIDGE * np.diag(np.diag(hessian))
    free, held = np.flatnonzero(weights == 0), np.flatnonzero(weights > 0)
    cross = hessian[np.ix_(free, held)]
    solved = np.linalg.solve(hessian[np.ix_(free, free)], np.column_stack([linear[free], cross]))
    scale = 1 / weights[held]
    gram = (hessian[np.ix_(held, held)] - cross.T @ solved[:, 1:]) * np.outer(scale, scale)
    with warnings.catch_warnings():
        # LARS drops one of two aliased columns with a warning; either gives the same fit.
        warnings.simplefilter("ignore", ConvergenceWarning)
        penalties, _, scaled = lars_path_gram(
            (linear[held] - cross.T @ solved[:, 0]) * scale,
            gram,
            n_samples=1,
            method="lasso",
            alpha_min=stop,
            max_iter=20 * len(held) + 20,
        )
    scaled[np.abs(scaled) < 1e-12] = 0.0
    path = np.empty((len(penalties), len(weights)))
    path[:, held] = scaled.T * scale
    path[:, free] = solved[:, 0] - path[:, held] @ solved[:, 1:].T
    return penalties, path


def solve_lasso(
    expand: Callable[[np.ndarray], Expansion],
    start: np.ndarray,
    weights: np.ndarray,
    penalty: float,
    tolerance: float = 1e-8,
) -> np.ndarray:
    """The minimiser for a smooth convex f, which `expand` describes at any δ."""

    def charge(at: np.ndarray) -> float:
        return penalty * float(weights @ np.abs(at))

    def attempt(length: float) -> tuple[float, tuple[np.ndarray, Expansion]]:
        trial = current + length * step
        expansion = expand(trial)
        return expansion[0] + charge(trial), (trial, expansion)

    current, (value, score, hessian) = start, expand(start)
    for _ in range(100):
        proposal = lasso_path(hessian, hessian @ current + score, weights, penalty)[1][-1]
        step = proposal - current
        if step @ hessian @ step < tolerance:
            return proposal
        if not (found := line_search(attempt, value + charge(current))):
            return proposal  # no step helps: the objective is flat to rounding
        current, (value, score, hessian) = found[2]
    return current
