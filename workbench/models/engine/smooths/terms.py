"""A GAM's penalized terms, and their place in its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import column_named, floats
from workbench.models.engine.smooths.bases import DistinctPoints, Smooth
from workbench.models.engine.smooths.fit import Penalized
from workbench.models.engine.smooths.smoothness import Quadratic, choose_smoothness
from workbench.models.engine.terms import independent_columns

_MOST_DENSE_NODES = 2_000


def read_points(X: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """A row of numbers for each row of X, with NaN for a missing one."""
    points = np.column_stack(
        [floats(column_named(X, name), f"The smoothed column '{name}'", len(X)) for name in columns]
    )
    for name, values in zip(columns, points.T, strict=True):
        if infinite := np.count_nonzero(np.isinf(values)):
            raise InputError(
                f"The smoothed column '{name}' is infinite in {infinite:,} rows. Leave those "
                "values missing, or give a number."
            )
    return points


def near_claims(points: np.ndarray, claimed: np.ndarray) -> np.ndarray:
    """Draw in one column's values that lie far beyond every claim.

    Nothing holds a log-link trend up out there, so it would run on to a rate of zero.
    """
    values = points[claimed & ~np.isnan(points[:, 0]), 0]
    if points.shape[1] > 1 or not len(values):
        return points
    margin = np.ptp(values) / 2
    return np.clip(points, values.min() - margin, values.max() + margin)


@dataclass(kw_only=True)
class SmoothTerm:
    """A smooth with its estimates. A column of the basis that was dropped keeps a zero."""

    columns: tuple[str, ...]
    smooth: Smooth
    kept: np.ndarray = field(init=False)
    coefficients: np.ndarray = field(init=False)
    covariance: np.ndarray = field(init=False)
    edf: float = 0.0  # without the indicator of a missing value
    span: slice = field(init=False)
    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def name(self) -> str:
        return ",".join(map(str, self.columns))

    def keep(
        self, coefficients: np.ndarray, covariance: np.ndarray, edf: np.ndarray, basis: np.ndarray
    ) -> None:
        """Take this term's part of the whole model's estimates. `basis` is that of the fit."""
        spread = np.eye(len(self.kept))[:, self.kept]
        self.coefficients = spread @ coefficients[self.span]
        self.covariance = spread @ covariance[self.span, self.span] @ spread.T
        self.edf = float((spread @ edf[self.span])[self._shape].sum())
        # A thin plate slopes on for ever beyond the map, and a spline can swing across a gap.
        fitted = basis[: len(basis) - self.smooth.has_missing] @ self.coefficients
        self.limits = fitted.min(), fitted.max()

    @property
    def _shape(self) -> slice:
        return slice(len(self.kept) - self.smooth.has_missing)

    def dropped(self) -> list[str]:
        """What other terms determine: the linear "trend", or the effect of being "missing"."""
        lost = {"trend": self.kept[self._shape], "missing": self.kept[self._shape.stop :]}
        return [name for name, kept in lost.items() if not kept.all()]

    def effect(self, X: pd.DataFrame) -> np.ndarray:
        grid = DistinctPoints(read_points(X, self.columns), sort=False)
        return self.at(grid).take(grid.codes)

    def at(self, grid: DistinctPoints) -> np.ndarray:
        """The effect of each point."""
        effect = self.smooth.basis(grid.points, self.coefficients)
        effect[: grid.known] = np.clip(effect[: grid.known], *self.limits)
        return effect

    def wald(self) -> float:
        """The rise in penalized deviance, over φ, if the smooth were level."""
        used = np.flatnonzero(self.kept[self._shape])
        beta = self.coefficients[used]
        return float(beta @ np.linalg.solve(self.covariance[np.ix_(used, used)], beta))


@dataclass
class RandomTerm:
    """Normal effects of the leaves of a tree."""

    tree: Tree
    effects: np.ndarray = field(init=False)  # a last one is for a new leaf

    def effect(self, X: pd.DataFrame) -> np.ndarray:
        return self.effects[self.tree.locate(X)[-1]]


def assemble(
    fixed: Design,
    smooths: Sequence[tuple[SmoothTerm, DesignBlock]],
    nodes: Sequence[np.ndarray],
    informative: np.ndarray,
) -> Penalized:
    """The fixed columns, the smooths, then the random effects, of which the last are the leaves.

    A smooth loses any free column that earlier columns determine on the `informative` cells,
    such as an indicator of missing values that repeats a factor.
    """
    free = [DesignBlock(b.codes, b.basis[:, term.smooth.penalty == 0]) for term, b in smooths]
    chosen = [block.take(informative) for block in (*fixed.blocks, *free)]
    gram = Design(chosen, len(informative)).gram(np.ones(len(informative)))
    independent = iter(independent_columns(gram)[fixed.size :])
    blocks, diagonals = list(fixed.blocks), [np.zeros(fixed.size)]
    for term, block in smooths:
        term.kept = np.array([p > 0 or next(independent) for p in term.smooth.penalty], dtype=bool)
        start = sum(map(len, diagonals))
        term.span = slice(start, start + int(term.kept.sum()))
        blocks.append(DesignBlock(block.codes, block.basis[:, term.kept]))
        diagonals.append(term.smooth.penalty[term.kept])
    sizes = [int(node.max()) + 1 for node in nodes]
    if sum(sizes[:-1]) > _MOST_DENSE_NODES:
        raise InputError(
            f"A GAM takes {_MOST_DENSE_NODES:,} random effects beside its largest level, not "
            f"{sum(sizes[:-1]):,}. Leave a level out of hierarchy or crossed."
        )
    blocks += [
        DesignBlock.indicators(n, np.arange(size))
        for n, size in zip(nodes, sizes[:-1], strict=False)
    ]
    diagonals += [np.ones(size) for size in sizes]
    owner = np.repeat(np.arange(len(diagonals)), [len(diagonal) for diagonal in diagonals])
    shapes = (owner == np.arange(len(diagonals))[:, None]) * np.concatenate(diagonals)
    leaf = nodes[-1] if nodes else None
    return Penalized(Design(blocks, fixed.n_cells), leaf, shapes[shapes.any(axis=1)])


def aic_alone(
    smooth: Smooth, points: np.ndarray, gradient: np.ndarray, weights: np.ndarray
) -> float:
    """The AIC, up to a constant, of one smooth fitted to each point's gradient and curvature."""
    basis = smooth.basis(points)[:, : len(smooth.penalty) - smooth.has_missing]
    basis = np.column_stack([np.ones(len(points)), basis])
    shapes, size = np.append(0, smooth.penalty)[None, : basis.shape[1]], basis.shape[1]
    gram = (basis.T * weights) @ basis
    model = Quadratic(np.zeros(size), basis.T @ gradient, gram, np.zeros((0, size)), np.zeros(0))
    step = choose_smoothness(model, shapes[shapes.any(axis=1)], None, "reml", len(points))[1]
    return step.deviance_change + 2 * float(step.edf.sum())
