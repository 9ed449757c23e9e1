"""What each kind of table is expected to look like before the data are seen."""

from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from workbench.models.engine.graduation.areas import Places
from workbench.models.engine.graduation.axes import Axis, widened
from workbench.models.engine.graduation.bundles import joint_codes, narrowed, sums_by
from workbench.models.engine.smooths.bases import Surface

_AREA_SHAPES = (30, 150)  # the fewest and the most
_CLAIMS_FOR_A_SHAPE = 30
_PAIR_SHAPES = 300  # a larger two-way table keeps its likeliest shapes
_MISSING_SPREAD = 0.5  # the greatest prior standard deviation of a missing value's effect
# The log evidence that a rough shape needs. Every ordered table is tried for one, so a book has
# many chances of a false zigzag, which no customer can be told the reason for.
_ROUGH, _FEW_BANDS = {"walk": 2.0, "own": 4.0}, 4
_BLURRED = 0.15  # the typical log relativity that a wide band may hide


@dataclass(eq=False, kw_only=True)
class RandomTable:
    """A table's effects on the log scale: `basis @ coefficients`, looked up by `codes`.

    The coefficients are normal, with mean zero and covariance Σ variance × root × rootᵀ over the
    parts of the prior. Each root is scaled so that its variance is that of a typical entry.
    """

    columns: tuple[str, ...]
    codes: np.ndarray  # each cell's entry
    basis: np.ndarray
    roots: dict[str, np.ndarray]
    groups: tuple[np.ndarray, ...] = ()  # for each axis, the row or column of each of its levels
    doubts: dict[str, float] = field(default_factory=dict)  # the least evidence of a part
    required: bool = False
    revises: bool = False  # whether it holds changes to a factor's rates in force
    variances: dict[str, float] = field(init=False)
    coefficients: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        sizes = {part: np.sum((self.basis @ root) ** 2) for part, root in self.roots.items()}
        self.roots = {
            part: root * np.sqrt(len(self.basis) / sizes[part])
            for part, root in self.roots.items()
            if sizes[part] > 1e-18
        }
        self.variances = dict.fromkeys(self.roots, 0.0)
        self.coefficients = np.zeros(self.size)
        self._root: tuple[dict[str, float], np.ndarray] | None = None

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def is_pair(self) -> bool:
        return len(self.groups) == 2

    @property
    def kept(self) -> bool:
        return any(self.variances.values())

    @property
    def effects(self) -> np.ndarray:
        return self.basis @ self.coefficients

    def most(self, part: str) -> float:
        """The greatest variance. That of a missing value rests on one class alone, so a few rows
        with no claim would otherwise be given their cover almost free."""
        if part != "missing":
            return np.inf
        return _MISSING_SPREAD**2 / float(np.ptp(self.basis @ self.roots[part])) ** 2

    def sums(self, by_cell: np.ndarray) -> np.ndarray:
        return sums_by(self.codes, len(self.basis), by_cell)

    @cached_property
    def squares(self) -> dict[str, np.ndarray]:
        """Each part's covariance at a variance of 1."""
        return {part: root @ root.T for part, root in self.roots.items()}

    def covariance(self, variances: dict[str, float]) -> np.ndarray:
        parts = (v * self.squares[part] for part, v in variances.items() if v)
        return sum(parts, np.zeros((self.size, self.size)))

    def root(self) -> np.ndarray:
        """A root of the whole prior covariance, with no more columns than coefficients."""
        if self._root is None or self._root[0] != self.variances:
            parts = [np.sqrt(v) * self.roots[part] for part, v in self.variances.items() if v]
            root = np.hstack([np.zeros((self.size, 0)), *parts])
            if root.shape[1] > self.size:
                root = np.asarray(np.linalg.qr(root.T, mode="r")).T
            self._root = dict(self.variances), root
        return self._root[1]

    def spreads(self) -> np.ndarray:
        """A pair's root is diagonal, and this is its diagonal."""
        return np.sqrt(self.variances["pair"]) * np.diag(self.roots["pair"])

    def entries(self) -> np.ndarray:
        """The entry of each level of the axis, or of each pair of levels of the two."""
        return reduce(lambda a, b: np.add.outer(a * (b.max() + 1), b), self.groups)


def _centred(root: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return root - weights @ root / weights.sum()


def _ordered_parts(weights: np.ndarray, n_ordered: int) -> dict[str, np.ndarray]:
    """A straight trend, a random walk in its slope, a random walk, and independent departures."""
    position = np.arange(n_ordered, dtype=float)
    past = position[:, None] - position[1:]  # how far each band lies beyond each cut
    line, hinges = np.column_stack([np.ones(n_ordered), position]), np.maximum(past[:, :-1], 0)
    parts = {
        "trend": position[:, None],
        "bend": hinges - line @ np.linalg.lstsq(line, hinges)[0],
        "walk": (past >= 0).astype(float),
        "own": np.eye(n_ordered),
    }
    if len(weights) == n_ordered:
        return parts
    # A missing value has no neighbours: it starts from the average, and has a variance of its own.
    known = weights[:-1] / weights[:-1].sum()
    parts = {name: np.vstack([root, known @ root]) for name, root in parts.items()}
    return parts | {"missing": np.eye(len(weights))[:, -1:]}


def one_way(axis: Axis, codes: np.ndarray, weights: np.ndarray) -> RandomTable:
    """Ordered levels lean on their neighbours, and others are independent."""
    unit = np.eye(len(axis))
    parts = _ordered_parts(weights, axis.n_ordered) if axis.n_ordered > 2 else {"own": unit}
    return RandomTable(
        columns=(axis.column,),
        codes=codes,
        basis=unit,
        roots={name: _centred(root, weights) for name, root in parts.items()},
        groups=(np.arange(len(axis)),),
        doubts=_ROUGH if axis.n_ordered > _FEW_BANDS else {},
    )


@dataclass(frozen=True, eq=False)
class Margin:
    """One side of any two-way table that has this column."""

    column: str
    group: np.ndarray  # the row of each level of the axis
    codes: np.ndarray  # each cell's row
    shapes: np.ndarray  # orthonormal and centred, a column each
    spread: np.ndarray  # the prior standard deviation of each shape

    @classmethod
    def of(
        cls, axis: Axis, codes: np.ndarray, weights: np.ndarray, pattern: np.ndarray | None
    ) -> "Margin":
        """A random walk over wide bands, or independent levels.

        `pattern` is the column's one-way effect. Where single bands stand far from their
        neighbours, wide bands would blur them. The side then keeps its narrow bands, and may
        also strengthen or weaken that pattern.
        """
        group = widened(axis, weights)
        wide = np.bincount(group, weights)
        root = np.eye(len(wide))
        if axis.n_ordered and (n := group[axis.n_ordered - 1] + 1) > 2:
            root[:n, :n] = _centred(np.tri(n), wide[:n]) / np.sqrt(n / 6)
        root = _centred(root, wide)
        if pattern is not None and axis.n_ordered:
            blurred = pattern - (np.bincount(group, weights * pattern) / wide)[group]
            if _size(blurred[:, None], weights) > _BLURRED:
                parts = root[group], _centred(pattern[:, None], weights)
                root = np.hstack([part / _size(part, weights) for part in parts])
                group = np.arange(len(axis))
        shapes, spread, _ = np.linalg.svd(root, full_matrices=False)
        real = spread > 1e-9
        rows = narrowed(group, len(root)).take(codes)
        return cls(axis.column, group, rows, shapes[:, real], spread[real])

    @property
    def varies(self) -> bool:
        return bool(len(self.spread))


def _size(root: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(np.average((root**2).sum(axis=1), weights=weights)))


def two_way(first: Margin, second: Margin) -> RandomTable:
    """The Kronecker product of centred covariances, which leaves main effects to one-way tables."""
    spread = np.kron(first.spread, second.spread)
    likeliest = spread >= np.sort(spread)[-_PAIR_SHAPES:][0] * (1 - 1e-9)
    return RandomTable(
        columns=(first.column, second.column),
        codes=joint_codes(first.codes, len(first.shapes), second.codes, len(second.shapes)),
        basis=np.kron(first.shapes, second.shapes)[:, likeliest],
        roots={"pair": np.diag(spread[likeliest])},
        groups=(first.group, second.group),
    )


def over_areas(
    places: Places, codes: np.ndarray, weights: np.ndarray, claims: float
) -> RandomTable:
    """A thin-plate surface and a rougher one, as fine as so many claims could show."""
    most = int(np.clip(claims / _CLAIMS_FOR_A_SHAPE, *_AREA_SHAPES))
    surface = Surface(places.points, weights, most, places.aspect)
    n_shapes = len(surface.penalty) - surface.has_missing
    stiffness, unit = np.maximum(surface.penalty[:n_shapes], 1), np.eye(len(surface.penalty))
    roots = {
        "smooth": unit[:, :n_shapes] * stiffness**-0.5,
        "rough": unit[:, :n_shapes] * stiffness**-0.25,
        "missing": unit[:, n_shapes:],
    }
    return RandomTable(
        columns=places.columns, codes=codes, basis=surface.basis(places.points), roots=roots
    )
