"""A fitted table as it is filed: against a base level, and with no cut that changes nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.models.engine.graduation.axes import Axis
from workbench.models.engine.graduation.bundles import chunks, joint_codes, sums_by
from workbench.models.engine.graduation.monotone import Direction
from workbench.models.engine.graduation.priors import RandomTable

_LEVEL = 1e-7  # a smaller step on the log scale is rounding error
_SWING = 0.05  # a smaller rise or fall on the log scale is no turn
_MANY_TURNS, _SHARP_TURN = 4, 2


@dataclass(frozen=True)
class FiledTable:
    """Log relativities, with a dimension for each axis."""

    axes: tuple[Axis, ...]
    effect: np.ndarray
    error: np.ndarray
    bands: tuple[np.ndarray, ...]  # for each axis, where each of its narrow bands went
    covariance: np.ndarray | None = None  # of a one-way table

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(axis.column for axis in self.axes)

    def totals(self, narrow: Mapping[str, np.ndarray], values: np.ndarray) -> np.ndarray:
        """The sum of the rows' values in each entry, from their narrow bands and levels."""
        sizes, codes = [len(band) for band in self.bands], [narrow[c] for c in self.columns]
        joint = codes[0] if len(codes) == 1 else joint_codes(codes[0], sizes[0], codes[1], sizes[1])
        entries = np.ravel_multi_index(np.ix_(*self.bands), self.effect.shape).ravel()
        return np.bincount(entries, sums_by(joint, len(entries), values), self.effect.size)

    def add_to(
        self, eta: np.ndarray, narrow: Mapping[str, np.ndarray], bases: Mapping[str, int]
    ) -> None:
        """Add each row's effect. A code of -1 takes its column's base if it has one, or else 0."""
        effect = self.effect[np.ix_(*self.bands)]
        for side, name in enumerate(self.columns):
            unseen = effect.take([bases.get(name, 0)], side) * (name in bases)
            effect = np.concatenate([effect, unseen], side)
        for at in chunks(len(eta)):
            eta[at] += effect[tuple(narrow[name][at].astype(np.intp) for name in self.columns)]

    def worst_steps(self, direction: Direction) -> np.ndarray:
        """At each narrow cut, the step that goes least in the direction."""
        side = self.columns.index(direction.column)
        rows = np.moveaxis(self.effect, side, 0)[self.bands[side][: direction.n_bands]]
        steps = direction.sign * np.diff(rows.reshape(len(rows), -1), axis=0)
        return steps.min(axis=1)

    def zigzags(self) -> bool:
        """Whether an ordered one-way table turns many times, or turns straight back."""
        if len(self.axes) > 1:
            return False
        curve = self.effect[: self.axes[0].n_ordered]
        turns: list[int] = []
        heading, high, low = 0, 0, 0
        for at, value in enumerate(curve):
            high, low = at if value > curve[high] else high, at if value < curve[low] else low
            if heading >= 0 and value < curve[high] - _SWING:
                turns, heading, low = [*turns, high] if heading else turns, -1, at
            elif heading <= 0 and value > curve[low] + _SWING:
                turns, heading, high = [*turns, low] if heading else turns, 1, at
        return len(turns) >= _MANY_TURNS or bool((np.diff(turns) <= _SHARP_TURN).any())


def _rounded(effect: np.ndarray) -> np.ndarray:
    """Relativities to two decimals, and to more where they are so low that this would matter."""
    relativity = np.exp(effect)
    unit = 10.0 ** np.minimum(np.floor(np.log10(2 * relativity)) - 2, -2)
    return np.round(relativity / unit) * unit


def _runs(alike: np.ndarray, axis: Axis, group: np.ndarray) -> np.ndarray:
    """Each row's run, where `alike` says which neighbours may merge. Only bands do."""
    starts = ~alike if axis.cuts is not None else np.ones(len(alike), dtype=bool)
    if axis.cuts is not None:
        starts[group[axis.n_ordered - 1] :] = True
    return np.concatenate([[0], np.cumsum(starts)])


def _averaging(run: np.ndarray, weights: np.ndarray) -> np.ndarray:
    matrix = (np.arange(run[-1] + 1)[:, None] == run) * weights
    return matrix / matrix.sum(axis=1, keepdims=True)


def file_two_way(
    table: RandomTable,
    covariance: np.ndarray,
    axes: Sequence[Axis],
    weights: Sequence[np.ndarray],
    directions: Mapping[str, Direction],
) -> FiledTable:
    """`weights` has, for each axis, what each of its narrow bands counts for in an average."""
    basis = table.basis.reshape(*(group.max() + 1 for group in table.groups), -1)
    runs = [np.arange(size) for size in basis.shape[:2]]
    size = 0
    while size != basis.size:  # merging columns can leave two rows alike
        size = basis.size
        for side, (axis, group) in enumerate(zip(axes, table.groups, strict=True)):
            rows, held = np.moveaxis(basis, side, 0), runs[side][group]
            effect = rows @ table.coefficients
            if axis.column in directions:  # an average of two rows could step the wrong way
                alike = np.abs(np.diff(effect, axis=0)).max(axis=1) < _LEVEL
            else:
                alike = (np.diff(_rounded(effect), axis=0) == 0).all(axis=1)
            run = _runs(alike, axis, held)
            rows = np.tensordot(_averaging(run, np.bincount(held, weights[side])), rows, 1)
            basis, runs[side] = np.moveaxis(rows, 0, side), run[runs[side]]
    bands = [run[group] for run, group in zip(runs, table.groups, strict=True)]
    effect, error = basis @ table.coefficients, np.sqrt(((basis @ covariance) * basis).sum(axis=2))
    for side, axis in enumerate(axes):
        if axis.cuts is None:  # pooled levels are listed one by one
            effect, error = effect.take(bands[side], side), error.take(bands[side], side)
            bands[side] = np.arange(len(axis))
    merged = tuple(axis.merged(band) for axis, band in zip(axes, bands, strict=True))
    return FiledTable(merged, effect, error, tuple(bands))


def file_one_way(
    table: RandomTable,
    covariance: np.ndarray,
    axis: Axis,
    weights: np.ndarray,
    base: int,
    direction: Direction | None,
    pairs: Sequence[FiledTable],
) -> FiledTable:
    """The table against its `base` level. `pairs` are the two-way tables that have its column."""
    alike = np.diff(_rounded(table.effects - table.effects[base])) == 0
    owed = np.zeros(len(alike))  # the step that makes up for the two-way tables' worst
    if direction is not None:
        for pair in pairs:
            owed[: direction.n_bands - 1] -= pair.worst_steps(direction)
    run = _runs(alike & (owed <= 0), axis, table.groups[0])
    contrast = _averaging(run, weights)
    contrast[:, base] -= 1
    contrast[run[base]] = 0
    covariance = contrast @ covariance @ contrast.T
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    filed = FiledTable((axis.merged(run),), contrast @ table.effects, error, (run,), covariance)
    if direction is None:
        return filed
    # The solver meets a constraint to within its tolerance. A filed table meets it exactly.
    short = owed[: direction.n_bands - 1] - filed.worst_steps(direction)
    is_cut = np.diff(run[: direction.n_bands]) > 0
    lift = np.zeros(len(filed.effect))
    lift[1 : is_cut.sum() + 1] = np.cumsum(np.maximum(short[is_cut] + 1e-12, 0))
    return replace(filed, effect=filed.effect + direction.sign * (lift - lift[run[base]]))
