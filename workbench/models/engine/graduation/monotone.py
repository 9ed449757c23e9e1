"""Prices that only rise, or only fall, along a column, whatever the other columns are.

From one band to the next, a price moves by the step of the one-way table plus a step of each
two-way table that has the column. The worst case takes the worst row of each, so the constraint
is that their sum has the right sign. Such sums are linear, and only those that bind are built.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from workbench.models.engine.graduation.equations import TablePosterior
from workbench.models.engine.graduation.priors import RandomTable

_TOLERANCE = 1e-9
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Direction:
    column: str
    sign: int  # 1 for increasing, -1 for decreasing
    n_bands: int  # a missing value, which may follow them, is free


def _worst_steps(
    direction: Direction, spans: Mapping[RandomTable, slice], coefficients: np.ndarray
) -> np.ndarray:
    """For each cut, the row that turns coefficients into the least favourable step there."""
    rows, cut = (
        np.zeros((direction.n_bands - 1, len(coefficients))),
        np.arange(direction.n_bands - 1),
    )
    for table, span in spans.items():
        if direction.column in table.columns and table.groups:
            entries = np.moveaxis(table.entries(), table.columns.index(direction.column), 0)
            entries = entries.reshape(len(entries), -1)[: direction.n_bands]
            steps = np.diff((table.basis @ coefficients[span])[entries], axis=0)
            worst = (direction.sign * steps).argmin(axis=1)
            rows[:, span] = table.basis[entries[cut + 1, worst]] - table.basis[entries[cut, worst]]
    return direction.sign * rows


def constrain(
    posterior: TablePosterior,
    spans: Mapping[RandomTable, slice],
    directions: Sequence[Direction],
    likely: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest coefficients that obey the directions, and the constraints that bind them.

    `likely` are constraints that bound the last solution, to start from.
    """
    free = posterior.root @ posterior.mean
    coefficients, rows = free, np.zeros((0, len(free)))
    spread, centre = np.zeros((len(posterior.mean), 0)), posterior.factor.T @ posterior.mean
    for turn in range(_MOST_ROUNDS if directions else 0):
        if turn == 0 and likely is not None and len(likely):
            broken = likely
        else:
            worst = np.vstack([_worst_steps(each, spans, coefficients) for each in directions])
            broken = worst[worst @ coefficients < -_TOLERANCE]
        if not len(broken):
            break
        # In units of the posterior's spread this is a projection on a cone, whose dual is
        # least squares with weights of zero or more.
        new = posterior.spread(broken)
        rows, spread = (
            np.vstack([rows, broken]),
            np.hstack([spread, new / linalg.norm(new, axis=0)]),
        )
        reduced = np.asarray(np.linalg.qr(np.column_stack([spread, -centre]), mode="r"))
        force = nnls(reduced[:, :-1], reduced[:, -1], maxiter=30 * len(rows) + 100)[0]
        moved = linalg.solve_triangular(
            posterior.factor, spread @ force, lower=True, trans="T", check_finite=False
        )
        coefficients = free + posterior.root @ moved
        rows, spread = rows[force > 0], spread[:, force > 0]
    return coefficients, rows
