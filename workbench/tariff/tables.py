"""Rating tables: a base rate and one relativity from each table, summed over perils."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

# `fitted` is the model's relativity before any judgement, and `lower` and `upper` its interval.
FIGURES = ("relativity", "fitted", "lower", "upper", "exposure", "group")
PATH_MARK = " > "
_POSITIONS: dict[int, dict[object, np.ndarray]] = {}  # by the id of a frame of classes


def keep_positions(classes: pd.DataFrame) -> None:
    """Find these risks in each table only once, for as long as the frame lives unchanged."""
    if id(classes) not in _POSITIONS:
        _POSITIONS[id(classes)] = {}
        weakref.finalize(classes, _POSITIONS.pop, id(classes))


@dataclass(frozen=True, eq=False)
class RatingTable:
    """Relativities by class, with the columns FIGURES, in the order of `keys`.

    Tables read `classes`: a frame of Categoricals that gives each risk's level, band or zone.
    """

    columns: tuple[str, ...]
    keys: list[tuple[str, ...]]
    figures: pd.DataFrame

    @property
    def relativity(self) -> np.ndarray:
        return self.figures["relativity"].to_numpy()

    @property
    def charged(self) -> np.ndarray:
        """What a risk at each position pays."""
        return self.relativity

    def positions(self, classes: pd.DataFrame) -> np.ndarray:
        """Each risk's row, or -1."""
        if (kept := _POSITIONS.get(id(classes))) is None:
            return self._positions(classes)
        if (layout := self._layout) not in kept:
            kept[layout] = self._positions(classes).astype(np.intp)
            kept[layout].flags.writeable = False
        return kept[layout]

    @property
    def _layout(self) -> tuple[object, ...]:
        """All that decides a risk's row."""
        return type(self), self.columns, *self.keys

    def _positions(self, classes: pd.DataFrame) -> np.ndarray:
        raise NotImplementedError

    def lookup(self, classes: pd.DataFrame) -> np.ndarray:
        """Each risk's relativity, or NaN."""
        return np.append(self.charged, np.nan).take(self.positions(classes))

    def with_figures(self, **figures: np.ndarray) -> Self:
        return replace(self, figures=self.figures.assign(**figures))

    def scaled(self, by: np.ndarray | float) -> Self:
        """With its prices multiplied, and its record of the model left alone."""
        prices = [name for name in ("relativity", "new_child") if name in self.figures]
        return self.with_figures(**{name: self.figures[name].to_numpy() * by for name in prices})

    def rebased(self, row: int) -> Self:
        """With this row at 1, both in the prices and in the record of the model."""
        bases = dict.fromkeys(("fitted", "lower", "upper"), self.figures["fitted"].iloc[row])
        bases |= dict.fromkeys(("relativity", "new_child"), self.relativity[row])
        names = self.figures.columns.intersection(list(bases))
        return self.with_figures(**{n: self.figures[n].to_numpy() / bases[n] for n in names})

    def to_frame(self) -> pd.DataFrame:
        """The figures, indexed by class."""
        padded = [key + ("",) * (len(self.columns) - len(key)) for key in self.keys]
        index = pd.MultiIndex.from_tuples(padded, names=self.columns)
        return self.figures.set_axis(index if index.nlevels > 1 else index.get_level_values(0))


@dataclass(frozen=True, eq=False)
class FactorTable(RatingTable):
    """One factor, or an interaction with a row for each combination of its levels.

    A side of an interaction may have wider classes than its variable. `wider` then gives, by
    column, the table's own class for each of the variable's levels. A side in `of_nodes` is a level
    of a hierarchy, and ends with the class NEW_NODE.
    """

    wider: dict[str, dict[str, str]] = field(default_factory=dict)
    of_nodes: tuple[str, ...] = ()

    @classmethod
    def of_ones(cls, levels: dict[str, tuple[str, ...]]) -> FactorTable:
        keys = list(itertools.product(*levels.values()))
        return cls(tuple(levels), keys, plain_figures(np.ones(len(keys))))

    @cached_property
    def levels(self) -> list[pd.Index]:
        return [pd.Index(list(dict.fromkeys(labels))) for labels in zip(*self.keys, strict=True)]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    def own_classes(self, column: str, levels: Iterable[str]) -> list[str]:
        """The table's class for each of these levels of a variable."""
        wider = self.wider.get(column, {})
        return [wider.get(level, level) for level in levels]

    @property
    def _layout(self) -> tuple[object, ...]:
        return *super()._layout, repr(self.wider)

    def _positions(self, classes: pd.DataFrame) -> np.ndarray:
        position = np.zeros(len(classes), dtype=np.int32)
        unknown = np.zeros(len(classes), dtype=bool)
        for column, levels in zip(self.columns, self.levels, strict=True):
            values = classes[column].cat
            found = levels.get_indexer(self.own_classes(column, values.categories))
            code = np.append(found, -1).astype(np.int32)[values.codes.to_numpy()]
            if column in self.of_nodes:
                code[code < 0] = len(levels) - 1
            position = position * len(levels) + code
            unknown |= code < 0
        return np.where(unknown, -1, position)


@dataclass(frozen=True, eq=False)
class HierarchyTable(RatingTable):
    """A row for each node, keyed by its path. The root, (), comes first, and parents precede.

    Relativities are cumulative. A risk in a known leaf pays the leaf's relativity, and any other
    pays `new_child` of its nearest known ancestor; where that is NaN, it cannot be priced.
    """

    @cached_property
    def depth(self) -> np.ndarray:
        return np.array([len(key) for key in self.keys])

    @cached_property
    def parent(self) -> np.ndarray:
        position = {key: at for at, key in enumerate(self.keys)}
        return np.array([position[key[:-1]] for key in self.keys])

    @property
    def is_leaf(self) -> np.ndarray:
        return self.depth == len(self.columns)

    @property
    def charged(self) -> np.ndarray:
        return np.where(self.is_leaf, self.relativity, self.figures["new_child"].to_numpy())

    def labels(self, column: str) -> pd.Index:
        """The distinct labels of one level."""
        depth = self.columns.index(column) + 1
        return pd.Index(list(dict.fromkeys(key[-1] for key in self.keys if len(key) == depth)))

    def _positions(self, classes: pd.DataFrame) -> np.ndarray:
        """Each risk's deepest known node."""
        node = np.zeros(len(classes), dtype=np.int64)
        for depth, column in enumerate(self.columns, 1):
            nodes = np.flatnonzero(self.depth == depth)
            own, labels = pd.factorize(pd.Index([self.keys[at][-1] for at in nodes]))
            code = codes_in(labels, classes[column])
            pairs = pd.Index(self.parent[nodes] * len(labels) + own)
            found = pairs.get_indexer(np.where(code < 0, -1, node * len(labels) + code))
            node = np.where(found < 0, node, nodes[found])
        return node.astype(np.int32)

    def summed_up(self, values: np.ndarray) -> np.ndarray:
        """For each node, its own value and those of all nodes below it."""
        totals = values.astype(float)
        for depth in range(len(self.columns), 0, -1):
            at = self.depth == depth
            totals += np.bincount(self.parent[at], totals[at], len(totals))
        return totals

    def passed_down(self, factors: np.ndarray) -> np.ndarray:
        """For each node, its own factor times those of its ancestors."""
        factors = factors.copy()
        for depth in range(1, len(self.columns) + 1):
            at = self.depth == depth
            factors[at] *= factors[self.parent[at]]
        return factors


@dataclass(frozen=True)
class Component:
    """The rate of one peril, or with `peril` None, of all together.

    A relativity of exactly 0 marks a class that does not cover the peril.
    """

    peril: str | None
    base_rate: float
    tables: tuple[RatingTable, ...]
    excess: bool = False  # whether it is the rate of the claims' parts above the threshold

    @property
    def label(self) -> str:
        """What tells it from the tariff's other components; empty for the one of all claims."""
        if self.excess:
            return f"large claims of {self.peril}" if self.peril else "large claims"
        return self.peril or ""

    def titled(self, title: str) -> str:
        return f"{title}, {self.label}" if self.label else title

    def rate(self, classes: pd.DataFrame) -> np.ndarray:
        rate = np.full(len(classes), self.base_rate)
        for table in self.tables:
            rate *= table.lookup(classes)
        return rate

    def table(self, columns: tuple[str, ...]) -> RatingTable | None:
        """The table of a factor, of an interaction, or of the hierarchy that has this level."""
        for table in self.tables:
            nested = isinstance(table, HierarchyTable)
            if nested and len(columns) == 1 and columns[0] in table.columns:
                return table
            if not nested and set(columns) == set(table.columns):
                return table
        return None

    def with_table(self, old: RatingTable | None, new: RatingTable | None) -> Component:
        """With a table replaced, added or removed."""
        tables = [new if table is old else table for table in self.tables]
        tables += [new] if old is None else []
        return replace(self, tables=tuple(table for table in tables if table is not None))

    def times(self, factor: float) -> Component:
        return replace(self, base_rate=float(self.base_rate * factor))


def model_rate(components: tuple[Component, ...], classes: pd.DataFrame) -> np.ndarray:
    return sum((component.rate(classes) for component in components), np.zeros(len(classes)))


def all_tables(components: tuple[Component, ...]) -> Iterator[RatingTable]:
    return (table for component in components for table in component.tables)


def plain_figures(relativity: np.ndarray) -> pd.DataFrame:
    """Figures with no interval, exposure or group."""
    values = (relativity, relativity, np.nan, np.nan, 0.0, "")
    return pd.DataFrame(dict(zip(FIGURES, values, strict=True)))


def codes_in(levels: pd.Index, values: pd.Series) -> np.ndarray:
    """The position in `levels` of each value of a Categorical, or -1."""
    found = levels.get_indexer(values.cat.categories)
    return np.append(found, -1).astype(np.int32)[values.cat.codes.to_numpy()]


def level_names(table: RatingTable) -> list[str]:
    mark = PATH_MARK if isinstance(table, HierarchyTable) else " × "
    return [mark.join(key) or "(all)" for key in table.keys]
