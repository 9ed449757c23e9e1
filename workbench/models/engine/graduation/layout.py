"""A graduated model's rows as cells, and its tables before they are fitted."""

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.models.engine.cells import Cells, cell_sums, group
from workbench.models.engine.graduation.areas import Places
from workbench.models.engine.graduation.axes import Axis, banded_axis, factor_axis, mostly_pooled
from workbench.models.engine.graduation.bundles import narrowed, sums_by
from workbench.models.engine.graduation.equations import RandomNodes
from workbench.models.engine.graduation.monotone import Direction
from workbench.models.engine.graduation.priors import Margin, RandomTable, one_way, over_areas
from workbench.models.engine.graduation.request import TableRequest
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import Coded, Observations, names
from workbench.words import listed

_MOST_LEVELS = 2_000


class TableLayout:
    """The rows as cells: `codes` has each cell's level, narrow band or place, by column."""

    def __init__(
        self, request: TableRequest, X: pd.DataFrame, rows: Observations, claims: np.ndarray
    ) -> None:
        self.request = request
        shares = rows.weight / rows.weight.sum() + claims / claims.sum()
        categorical = [*request.factors, *request.hierarchy, *request.crossed]
        read = {name: factor_axis(X, name, name in request.factors) for name in categorical}
        read |= {name: banded_axis(X, name, shares) for name in request.continuous}
        self.axes: dict[str, Axis] = {name: axis for name, (axis, _) in read.items()}
        keys = [(codes, len(axis)) for axis, codes in read.values()]
        self.places: Places | None = None
        if request.spatial:
            self.places, place = Places.of(X, tuple(request.spatial), shares, request.aspect)
            keys.append((place, len(self.places)))
        self._check()
        index, member = group(keys, len(X))
        self.codes = {name: codes.take(member) for name, (_, codes) in read.items()}
        if self.places is not None:
            self.codes[self.places.name] = narrowed(place, len(self.places)).take(member)
        by_cell = np.bincount(index, shares)
        self.cells = Cells(index, {}, {}, *cell_sums(index, rows))
        self.directions = {
            name: Direction(name, sign, self.axes[name].n_ordered)
            for name, sign in request.signs.items()
        }
        self._weights = {
            # A column that is always missing has an empty band.
            name: np.maximum(sums_by(self.codes[name], len(axis), by_cell), 1e-30)
            for name, axis in self.axes.items()
        }
        self._random_tables(by_cell, float(claims.sum()))

    def _check(self) -> None:
        request = self.request
        for name in (*request.factors, *request.crossed):
            if (count := len(self.axes[name])) > _MOST_LEVELS:
                raise InputError(
                    f"'{name}' has {count:,} levels, more than the {_MOST_LEVELS:,} allowed. "
                    "Make it the hierarchy, or make a number continuous."
                )
        for name in request.signs:
            if not self.axes[name].n_ordered:
                raise InputError(
                    f"The factor '{name}' has no order, so it cannot be monotone. Make it "
                    "continuous, or an ordered pandas Categorical."
                )
        if self.places is not None and not self.places.n_known:
            raise InputError(f"No row has both {listed(request.spatial)}. Leave spatial out.")

    def weights(self, name: str) -> np.ndarray:
        """Each level's share of the exposure plus its share of the claims."""
        return self._weights[name]

    def _grown(self, columns: list[str]) -> RandomNodes:
        keys = [(self.codes[name], len(self.axes[name])) for name in columns]
        path, member = group(keys, len(self.cells))
        levels = {c: Coded(self.axes[c].labels, self.codes[c][member].astype(int)) for c in columns}
        tree, leaf = Tree.grow(levels, columns)
        return RandomNodes(tree, narrowed(leaf, tree.n_leaves).take(path))

    def _random_tables(self, shares: np.ndarray, claims: float) -> None:
        request = self.request
        self.one_way = {
            name: one_way(self.axes[name], self.codes[name], self.weights(name))
            for name in (*request.factors, *request.continuous, *request.crossed)
        }
        self.areas: RandomTable | None = None
        if self.places is not None:
            place = self.codes[self.places.name]
            self.areas = over_areas(self.places, place, np.bincount(place, shares), claims)
        for table in (*self.one_way.values(), *filter(None, [self.areas])):
            table.required = table.columns[0] in request.kept or table.columns[-1] in request.kept
            table.revises = table.columns[0] in request.revised
        self.nodes = self._grown(request.hierarchy) if request.hierarchy else None
        # The hierarchy, and the crossed factor as one of a single level.
        self.groups = [*filter(None, [self.nodes]), *(self._grown([c]) for c in request.crossed)]

    def unmodelled(self, clients: np.ndarray | None) -> np.ndarray | None:
        """The rows' clients, numbered from 0, unless a group's effect already stands for each."""
        if clients is None:
            return None
        number = np.cumsum(np.bincount(clients) > 0) - 1
        if number[-1] < 1:
            raise InputError(
                "clusters has a single value. Give each row's client, or leave it out."
            )
        clients = number.take(clients)
        for nodes in self.groups:
            if nodes.tree.n_leaves > number[-1]:
                leaf, one = (
                    nodes.leaf.take(self.cells.index),
                    np.empty(nodes.tree.n_leaves, np.intp),
                )
                one[leaf] = clients
                if np.array_equal(one.take(leaf), clients):
                    return None
        return clients

    def searched(self) -> list[tuple[str, str]]:
        """The pairs to try. A lower level of the hierarchy joins none if its side would pool most
        of the book."""
        thin = {name for name in self.request.hierarchy[1:] if mostly_pooled(self.weights(name))}
        return [pair for pair in self.request.candidates if thin.isdisjoint(pair)]

    def margins(self, pairs: list[tuple[str, str]]) -> list[tuple[Margin, Margin]]:
        """The sides of each pair, once the one-way tables are fitted. A side needs two levels."""
        sides = {}
        for name in names([name for pair in pairs for name in pair]):
            is_free = name in self.one_way and name not in self.directions
            pattern = self.one_way[name].effects if is_free else None
            sides[name] = Margin.of(self.axes[name], self.codes[name], self.weights(name), pattern)
        return [(sides[a], sides[b]) for a, b in pairs if sides[a].varies and sides[b].varies]
