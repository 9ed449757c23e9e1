"""Several tariffs' relativities on the classes that they have in common.

Tariffs differ in their bands, zones, hierarchies and base classes. So each table is read at the
risks themselves, and a common class is the risks that share a class in every tariff.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from workbench.files.labels import MISSING
from workbench.models.cuts import band_labels
from workbench.models.engine.cells import group
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import (
    PATH_MARK,
    Component,
    FactorTable,
    HierarchyTable,
    RatingTable,
    all_tables,
    codes_in,
)

_UNKNOWN = "(new)"  # a label that no tariff lists
_TRACE = 1e-12  # of exposure, so that a class with none still has a mean


@dataclass(frozen=True)
class Classified:
    """A tariff, and its own classes of the risks on which it is compared."""

    tariff: RatingPlan
    classes: pd.DataFrame
    _positions: dict[RatingTable, np.ndarray] = field(default_factory=dict)

    def product(self, tables: Iterable[RatingTable]) -> np.ndarray:
        """Each risk's relativities multiplied: 1 with no table, and NaN where it has no price."""
        product = np.ones(len(self.classes))
        for table in tables:
            if table not in self._positions:
                self._positions[table] = table.positions(self.classes)
            product *= np.append(table.charged, np.nan)[self._positions[table]]
        return product


@dataclass(frozen=True)
class Subject:
    """What a table rates: a variable, a pair, or a hierarchy with any tables of its levels."""

    columns: tuple[str, ...]
    nested: bool = False

    def holds(self, table: RatingTable) -> bool:
        if not self.nested:
            return isinstance(table, FactorTable) and set(table.columns) == set(self.columns)
        is_pair = isinstance(table, FactorTable) and len(table.columns) > 1
        return not is_pair and table.columns[0] in self.columns

    def relativity(self, component: Component, side: Classified) -> np.ndarray:
        return side.product(filter(self.holds, component.tables))

    @property
    def mark(self) -> str:
        return PATH_MARK if self.nested else " × "


def subjects_of(tariffs: Sequence[RatingPlan]) -> list[Subject]:
    """Every table of these tariffs is held by exactly one."""
    tables = [table for tariff in tariffs for table in all_tables(tariff.components)]
    trees: list[tuple[str, ...]] = []
    nested = (table.columns for table in tables if isinstance(table, HierarchyTable))
    for columns in sorted(nested, key=len, reverse=True):
        joined = [tree for tree in trees if set(tree) & set(columns)]
        merged = tuple(dict.fromkeys(name for tree in (*joined, columns) for name in tree))
        trees = [*(tree for tree in trees if tree not in joined), merged]
    hierarchies, plain = [Subject(tree, nested=True) for tree in trees], list[Subject]()
    for table in sorted(tables, key=lambda table: len(table.columns)):
        if not any(subject.holds(table) for subject in (*hierarchies, *plain)):
            plain.append(Subject(table.columns))
    return [*plain, *hierarchies]


@dataclass(frozen=True)
class CommonClasses:
    """Each risk's place among `names`."""

    codes: np.ndarray
    names: list[str]

    def totals(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.codes, values, len(self.names))

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Over the risks that have a value; NaN for a class with none."""
        known = np.isfinite(values)
        weight = self.totals(weights * known)
        total = self.totals(np.where(known, values, 0) * weights)
        return total / np.where(weight > 0, weight, np.nan)


class Alignment:
    """Some tariffs on the same risks. The first keeps its own base classes, and lends them."""

    def __init__(self, sides: Mapping[str, Classified], exposure: np.ndarray) -> None:
        self.sides = dict(sides)
        self.exposure = np.where(exposure > 0, exposure, 0.0)
        self.weights = self.exposure + _TRACE * (self.exposure.max(initial=0) or 1)
        self.subjects = subjects_of([side.tariff for side in sides.values()])
        self._classes: dict[tuple[Subject, int], CommonClasses] = {}

    def label(self, column: str) -> str:
        """The last tariff that names a column has the say."""
        named = (side.tariff.labels.get(column) for side in reversed(self.sides.values()))
        return next(filter(None, named), column)

    def title(self, subject: Subject) -> str:
        return subject.mark.join(map(self.label, subject.columns))

    def classes(self, subject: Subject, depth: int | None = None) -> CommonClasses:
        """Those that some risk is in. Of a hierarchy, the top level unless `depth` says."""
        depth = depth or (1 if subject.nested else len(subject.columns))
        if (subject, depth) not in self._classes:
            columns = [self._column(subject, column) for column in subject.columns[:depth]]
            codes, members = _combined([(each.codes, len(each.names)) for each in columns])
            names = [subject.mark.join(c.names[c.codes[row]] for c in columns) for row in members]
            self._classes[subject, depth] = CommonClasses(codes, names)
        return self._classes[subject, depth]

    def at_base(self, subject: Subject, relativity: np.ndarray) -> float:
        """The relativity of the common base class; 1 where there is none, or it has no cover."""
        if (base := self._bases[subject]) is None:
            return 1.0
        value = self.classes(subject).means(relativity, self.weights)[base]
        return float(value) if value > 0 else 1.0

    def relativities(self, totals: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """One row for each common class, and a column for each tariff and each of `totals`.

        `peril` is empty for the tariff as a whole. Components that every tariff has follow.
        """
        labels = [[each.label for each in side.tariff.components] for side in self.sides.values()]
        alike = len(labels[0]) > 1 and all(set(own) == set(labels[0]) for own in labels)
        frames = [
            frame
            for label in (None, *(labels[0] if alike else ()))
            for subject in self.subjects
            for frame in self._frames(subject, label, {} if label is not None else totals or {})
        ]
        columns = ["peril", "table", "factor", "level", "exposure", *self.sides, *(totals or ())]
        if not frames:
            return pd.DataFrame(columns=columns)
        return pd.concat(frames, ignore_index=True).reindex(columns=columns)

    def _frames(
        self, subject: Subject, label: str | None, totals: Mapping[str, np.ndarray]
    ) -> list[pd.DataFrame]:
        values, rated = {}, False
        for name, side in self.sides.items():
            chosen = [each for each in side.tariff.components if label in (None, each.label)]
            rated |= any(map(subject.holds, all_tables(tuple(chosen))))
            values[name] = self.blended(subject, chosen, side)
        if not rated:
            return []
        base = self.at_base(subject, next(iter(values.values())))
        values = {name: own * (base / self.at_base(subject, own)) for name, own in values.items()}
        frames, last = [], len(subject.columns)
        for depth in range(1 if subject.nested else last, last + 1):
            classes = self.classes(subject, depth)
            frame = pd.DataFrame(
                {
                    "peril": "" if label is None else label or "capped claims",
                    "table": self.title(subject),
                    "factor": subject.columns[depth - 1]
                    if subject.nested
                    else subject.mark.join(subject.columns),
                    "level": classes.names,
                    "exposure": classes.totals(self.exposure),
                    **{name: classes.means(own, self.weights) for name, own in values.items()},
                    **{name: classes.totals(own) for name, own in totals.items()},
                }
            )
            frames.append(frame.dropna(subset=list(values), how="all"))
        return frames

    def blended(
        self, subject: Subject, components: Sequence[Component], side: Classified
    ) -> np.ndarray:
        """The components' relativities, each weighted by its cost on these risks without them."""
        if len(components) == 1:
            return subject.relativity(components[0], side)
        costs = np.zeros(len(components))
        for at, component in enumerate(components):
            others = side.product(table for table in component.tables if not subject.holds(table))
            costs[at] = component.base_rate * np.nansum(others * self.weights)
        shares = costs / costs.sum() if costs.any() else np.ones(len(costs)) / len(costs)
        return shares @ np.array([subject.relativity(each, side) for each in components])

    @cached_property
    def _bases(self) -> dict[Subject, int | None]:
        return {subject: self._base(subject) for subject in self.subjects}

    def _base(self, subject: Subject) -> int | None:
        """The largest base class of the first tariff that has the table, else the largest class.

        Hierarchies have no base class, since their relativities stand around 1.
        """
        sides, classes = self.sides.values(), self.classes(subject)
        held = (t for side in sides for t in all_tables(side.tariff.components) if subject.holds(t))
        if not classes.names or all(isinstance(table, HierarchyTable) for table in held):
            return None
        blends = (self.blended(subject, side.tariff.components, side) for side in sides)
        means = np.array([classes.means(each, self.weights) for each in blends])
        ones, priced = np.abs(means - 1) < 1e-9, means.min(axis=0) > 0
        first = next((own for own in ones if not own.all()), ones[0])
        best = np.lexsort((classes.totals(self.weights), first, priced))[-1]
        return int(best) if priced[best] else None

    def _column(self, subject: Subject, column: str) -> CommonClasses:
        own = [
            _OwnClasses.of(side, table, column)
            for side in self.sides.values()
            for table in all_tables(side.tariff.components)
            if subject.holds(table) and column in table.columns
        ]
        lowest = [each.lowest for each in own if each.lowest is not None]
        if len(lowest) == len(own):
            return _common_bands(own, np.max(lowest, axis=0))
        codes, members = _combined([(each.codes, len(each.names)) for each in own])
        zoned = len({each.zoning for each in own}) > 1
        return CommonClasses(codes, [_joint_name(own, row, zoned) for row in members])


@dataclass(frozen=True)
class _OwnClasses:
    """Each risk's class on one side of one table. The last of `names` is for a risk in none."""

    codes: np.ndarray
    names: list[str]
    lowest: np.ndarray | None  # of each risk's band, if it has bands; infinite for a blank
    cuts: frozenset[float]
    zoning: int  # the same for the same zones

    @classmethod
    def of(cls, side: Classified, table: RatingTable, column: str) -> _OwnClasses:
        variable = side.tariff.variables[column]
        levels = list(variable.levels)
        own = table.own_classes(column, levels) if isinstance(table, FactorTable) else levels
        place, names = pd.factorize(pd.Index(own))
        level = codes_in(pd.Index(levels), side.classes[column])
        lowest, cuts = None, list[float]()
        if variable.kind == "bands":
            edges = np.array([-np.inf, *variable.cuts, np.inf])[: len(levels)]
            starts = (np.diff(place, prepend=-1) != 0) | (edges == np.inf)
            edges = np.maximum.accumulate(np.where(starts, edges, -np.inf))
            lowest, cuts = np.append(edges, np.inf)[level], edges[np.isfinite(edges)].tolist()
        codes, zoning = np.append(place, len(names))[level], frozenset(variable.zone_of.items())
        return cls(codes, [*names, ""], lowest, frozenset(cuts), hash(zoning))


def _combined(coded: list[tuple[np.ndarray, int]]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's combination of some codes, numbered in their order, and one row of each."""
    cell, members = group(iter(coded), len(coded[0][0]))
    order = np.lexsort([codes[members] for codes, _ in reversed(coded)])
    return np.argsort(order)[cell], members[order]


def _common_bands(own: list[_OwnClasses], lowest: np.ndarray) -> CommonClasses:
    """Cut wherever any of the tables is."""
    cuts = sorted({cut for each in own for cut in each.cuts})
    # Bands of whole numbers are named by their last one, as in "25 to 29".
    whole = not any("to under" in name for each in own for name in each.names)
    whole &= any(len(each.cuts) > 1 for each in own)
    codes = np.where(lowest == np.inf, len(cuts) + 1, np.searchsorted(cuts, lowest, side="right"))
    return CommonClasses(codes, [*band_labels(cuts, whole), MISSING])


def _joint_name(own: list[_OwnClasses], row: int, rezoned: bool) -> str:
    """One name where the tariffs agree on it. Zones of one name may hold different areas."""
    names = {
        (each.zoning if rezoned else 0, name.casefold()): name
        for each in own
        if (name := each.names[each.codes[row]])
    }
    return " → ".join(names.values()) or _UNKNOWN
