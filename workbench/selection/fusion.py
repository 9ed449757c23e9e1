"""The fused lasso: an L1 penalty on the steps between neighbouring levels merges some of them.

The hierarchy's effects are an offset, as in Campo and Antonio. Each step is weighted by its
design effect over its unpenalized size (the adaptive lasso), so that a step goes when it is small
against its own error. The criterion of the unpenalized refit chooses the penalty.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from workbench.selection.cell_fit import CellFit
from workbench.selection.criterion import Criterion
from workbench.selection.lasso import Expansion, lasso_path, solve_lasso
from workbench.selection.refits import Refitter

_PENALTIES_TRIED = 40


@dataclass(frozen=True)
class Fusion:
    """The solution at the chosen penalty. Arrays run over each factor's levels before fusing."""

    penalty: float = 0.0
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # equal for merged levels
    effects: dict[str, np.ndarray] = field(default_factory=dict)  # penalized, on the link scale
    weights: dict[str, np.ndarray] = field(default_factory=dict)  # of each step along the chain
    chains: Mapping[str, Sequence[int]] = field(default_factory=dict)


def fuse_levels(
    refitter: Refitter,
    fit: CellFit,
    criterion: Criterion,
    chains: Mapping[str, Sequence[int]],
    penalty: float | None = None,
) -> Fusion:
    """Fuse the levels that are neighbours in each factor's chain; other levels stay apart.

    It minimises deviance / (2 × dispersion) + penalty × Σ weight × |step|.
    """
    chains = {name: chain for name, chain in chains.items() if len(chain) > 1}
    if not chains:
        return Fusion()
    staircases = {
        name: _staircase(len(columns) + 1, chains.get(name, ()))
        for name, columns in fit.columns.items()
    }
    basis = linalg.block_diag(1.0, *(stairs[1:] - stairs[0] for stairs in staircases.values()))
    unpenalized = np.linalg.solve(basis, fit.coefficients[: fit.n_fixed])
    steps = {name: fit.columns[name][: len(chain) - 1] for name, chain in chains.items()}
    design_effect = np.zeros(fit.n_fixed)
    for name, positions in steps.items():
        design_effect[positions] = criterion.design_effects[name]
    weights = design_effect / np.maximum(np.abs(unpenalized), 1e-8 * fit.loss.unit)
    held = refitter.with_hierarchy_as_offset(fit)

    def expand(at: np.ndarray) -> Expansion:
        eta = held.design.times(basis @ at)
        slopes = held.loss.at(eta)
        curvature = slopes.curvature if refitter.convex else held.loss.information(eta)
        return (
            slopes.value / criterion.dispersion,
            -basis.T @ held.design.transposed(slopes.gradient) / criterion.dispersion,
            basis.T @ held.design.gram(curvature) @ basis / criterion.dispersion,
        )

    def refitted(at: np.ndarray) -> float:
        kept = (at != 0) | (weights == 0)
        deviance = fit.deviance_within(basis[:, kept])
        return deviance / criterion.dispersion + criterion.charge * design_effect[kept].sum()

    start = unpenalized
    if penalty is None:
        _, score, hessian = expand(unpenalized)
        knots, path = lasso_path(hessian, hessian @ unpenalized + score, weights)
        # The merges are the same all the way between two knots, so try the middles.
        penalties = np.append(2 * knots[0], (knots[1:] + knots[:-1]) / 2)
        middles = np.vstack([path[0], (path[1:] + path[:-1]) / 2])
        tried = np.unique(np.geomspace(1, len(knots), 2 * _PENALTIES_TRIED).round().astype(int) - 1)
        tried = np.arange(len(knots)) if len(knots) <= _PENALTIES_TRIED else tried
        best = min(tried, key=lambda i: round(refitted(middles[i]) - refitted(unpenalized), 6))
        if np.all(middles[best][weights > 0] != 0):
            return Fusion()
        penalty, start = float(penalties[best]), middles[best]
    solution = solve_lasso(expand, start, weights, penalty, tolerance=1e-6)

    groups, effects = {}, {}
    for name, chain in chains.items():
        groups[name] = len(chain) + np.arange(len(staircases[name]))
        groups[name][list(chain)] = np.append(0, np.cumsum(solution[steps[name]] != 0))
    for name, stairs in staircases.items():
        effects[name] = (stairs - stairs[0]) @ solution[fit.columns[name]]
    step_weights = {name: weights[positions] for name, positions in steps.items()}
    return Fusion(penalty, groups, effects, step_weights, chains)


def _staircase(size: int, chain: Sequence[int]) -> np.ndarray:
    """A level's effect as a sum of steps: those of the chain, then one for each other level."""
    chain = list(chain) or [0]
    stairs = np.zeros((size, size - 1))
    stairs[chain, : len(chain) - 1] = np.tri(len(chain), len(chain) - 1, -1)
    stairs[np.setdiff1d(np.arange(size), chain), len(chain) - 1 :] = np.eye(size - len(chain))
    return stairs
