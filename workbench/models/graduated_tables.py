"""A graduated fit as look-up tables: those of any model, with bands' cuts and with areas."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from workbench.models.engine.graduation.areas import Places
from workbench.models.engine.graduation.bundles import add_looked_up, sums_by
from workbench.models.engine.graduation.equations import RandomNodes
from workbench.models.engine.graduation.filing import FiledTable, file_one_way, file_two_way
from workbench.models.engine.graduation.fit import Graduation, TableVerdict
from workbench.models.engine.graduation.layout import TableLayout
from workbench.models.engine.graduation.priors import RandomTable
from workbench.models.estimator import critical_value
from workbench.models.node_effects import NodeEffects
from workbench.models.tables import RatingTables, keyed

_ZONE = 0.02  # the step between areas' log relativities, so that a few dozen zones list them all


@dataclass(frozen=True)
class AreaTable:
    """`frame` has a row for each of the `places`: its longitude and latitude, then `relativity`,
    `lower`, `upper` and `exposure`. A risk takes the figure of the nearest place."""

    places: Places
    frame: pd.DataFrame

    def look_up(self, X: pd.DataFrame) -> np.ndarray:
        """Each row's figure. Missing coordinates have a row of their own, or else the figure 1."""
        return np.append(self.frame["relativity"], 1.0).take(self.places.read(X))


@dataclass(frozen=True)
class GraduatedTables(RatingTables):
    """`cuts[key][column]` bands a continuous column for the table `factors[key]`.

    Each cut is the lowest value of a band. A table lists its bands in order, then any for a missing
    value, with its second column running fastest. A two-way table may be keyed by a level of the
    hierarchy or by the crossed factor, and gives a new node there the figure 1.
    """

    cuts: dict[tuple[str, ...], dict[str, tuple[float, ...]]] = field(default_factory=dict)
    areas: AreaTable | None = None


def _figures(
    effect: np.ndarray, error: np.ndarray, exposure: np.ndarray, confidence: float
) -> pd.DataFrame:
    margin = critical_value(confidence) * error
    logs = {"relativity": effect, "lower": effect - margin, "upper": effect + margin}
    table = pd.DataFrame({name: np.exp(values).ravel() for name, values in logs.items()})
    return table.assign(exposure=exposure)


class FiledModel:
    """Everything that prices a row, and nothing of the training rows.

    `base_levels` has the level of each factor, and the narrow band of each continuous column,
    whose relativity is 1.
    """

    def __init__(
        self, layout: TableLayout, fit: Graduation, verdicts: Mapping[RandomTable, TableVerdict]
    ) -> None:
        request, weight = layout.request, layout.cells.weight
        self.intercept, self.places = fit.intercept, layout.places
        self.base_levels = {}
        for name in (*request.factors, *request.continuous):
            exposure = sums_by(layout.codes[name], len(layout.axes[name]), weight)
            self.base_levels[name] = int(np.round(exposure / exposure.sum(), 12).argmax())
        pairs = [
            file_two_way(
                table,
                verdicts[table].covariance,
                [layout.axes[name] for name in table.columns],
                [layout.weights(name) for name in table.columns],
                layout.directions,
            )
            for table in fit.tables
            if table.is_pair
        ]
        self.tables: list[FiledTable] = []
        for name, base in self.base_levels.items():
            table = layout.one_way[name]
            self.intercept += table.effects[base]
            self.tables.append(
                file_one_way(
                    table,
                    verdicts[table].covariance,
                    layout.axes[name],
                    layout.weights(name),
                    base,
                    layout.directions.get(name),
                    [pair for pair in pairs if name in pair.columns],
                )
            )
        self.tables += pairs
        self.axes = {name: layout.axes[name] for table in self.tables for name in table.columns}
        self._exposures = [table.totals(layout.codes, weight) for table in self.tables]
        if (areas := layout.areas) is not None:
            error = np.sqrt(((areas.basis @ verdicts[areas].covariance) * areas.basis).sum(axis=1))
            zoned = np.round(areas.effects / _ZONE) * _ZONE
            self.areas = zoned, error, areas.sums(weight)
        for name in request.crossed:
            table, crossed = layout.one_way[name], layout.groups[-1]
            crossed.effects, crossed.variances[0] = [table.effects], sum(table.variances.values())
        self.nodes = [_node_effects(part, layout, fit) for part in layout.groups]

    def read(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each row's level, narrow band or place, or -1 for one that training did not see."""
        codes = {name: axis.read(X) for name, axis in self.axes.items()}
        return codes | ({} if self.places is None else {self.places.name: self.places.read(X)})

    def predictor(self, X: pd.DataFrame, codes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's log rate. An unseen level takes the base, and unseen coordinates 1."""
        return self._without_nodes(codes, len(X)) + sum(part.lookup(X) for part in self.nodes)

    def cell_predictor(self, layout: TableLayout) -> np.ndarray:
        """The log rate of each cell that it was fitted to."""
        eta = self._without_nodes(layout.codes, len(layout.cells))
        for part, nodes in zip(self.nodes, layout.groups, strict=True):
            add_looked_up(eta, part.cumulative[-1], nodes.leaf)
        return eta

    def _without_nodes(self, codes: Mapping[str, np.ndarray], length: int) -> np.ndarray:
        eta = np.full(length, self.intercept)
        for table in self.tables:
            if table.effect.any():
                table.add_to(eta, codes, self.base_levels)
        if self.places is not None:
            add_looked_up(eta, np.append(self.areas[0], 0.0), codes[self.places.name])
        return eta

    @property
    def base(self) -> float:
        return float(np.exp(self.intercept))

    def frames(self, confidence: float) -> dict[tuple[str, ...], pd.DataFrame]:
        frames = {}
        for table, exposure in zip(self.tables, self._exposures, strict=True):
            grid = pd.MultiIndex.from_product([axis.labels for axis in table.axes])
            keys = grid.to_frame(index=False, name=list(table.columns))
            figures = _figures(table.effect, table.error, exposure, confidence)
            frames[table.columns] = keyed(keys, figures)
        return frames

    def rating_tables(self) -> GraduatedTables:
        areas = None
        if self.places is not None:
            keys = pd.DataFrame(self.places.points, columns=list(self.places.columns))
            areas = AreaTable(self.places, keyed(keys, _figures(*self.areas, 0.95)))
        return GraduatedTables(
            base=self.base,
            factors=self.frames(0.95),
            nodes=[part.table(self.base) for part in self.nodes],
            covariances={t.columns: t.covariance for t in self.tables if t.covariance is not None},
            cuts={
                table.columns: {a.column: a.cuts for a in table.axes if a.cuts is not None}
                for table in self.tables
            },
            areas=areas,
        )


def summarize(
    filed: FiledModel,
    layout: TableLayout,
    fit: Graduation,
    verdicts: Mapping[RandomTable, TableVerdict],
) -> pd.DataFrame:
    """A row for each table, and for each level of the hierarchy."""
    judged = {table.columns: (each.edf, each.evidence) for table, each in verdicts.items()}
    rows: list[tuple[Any, ...]] = []
    for table in filed.tables:
        name, kind = ":".join(map(str, table.columns)), ("one-way", "two-way")[len(table.axes) - 1]
        rows.append((name, kind, table.effect.size, *judged[table.columns], table.zigzags()))
    if (places := layout.places) is not None:
        zones = len(np.unique(filed.areas[0]))
        rows.append((places.name, "areas", zones, *judged[places.columns], False))
    if (nodes := layout.nodes) is not None:
        edf = nodes.edf(fit.leaf_weights())
        levels = zip(nodes.tree.columns, nodes.tree.sizes, edf, nodes.evidence, strict=True)
        rows += [(name, "hierarchy", *figures, False) for name, *figures in levels]
    for name in layout.request.crossed:
        rows.append((name, "crossed", len(layout.axes[name]), *judged[name,], False))
    columns = ["table", "kind", "cells", "edf", "evidence", "zigzag"]
    return pd.DataFrame(rows, columns=columns).set_index("table")


def _node_effects(nodes: RandomNodes, layout: TableLayout, fit: Graduation) -> NodeEffects:
    tree, variances, cumulative = nodes.tree, nodes.variances, nodes.tree.accumulate(nodes.effects)
    actual, expected = (nodes.sums(x) / fit.dispersion for x in fit.experience.at(fit.eta))
    system = nodes.system(fit.experience.curvature(actual, expected), with_intercept=True)
    own = [np.exp(cumulative[-1]) * actual / expected]  # where a leaf's rows alone would put it
    for level in range(tree.depth - 1, 0, -1):
        passed = 1 / (1 / system.precision[level] + variances[level])
        own.insert(0, tree.to_parents(level, passed * own[0]) / system.precision[level - 1])
    errors = system.posterior.errors(variances, slice(None))
    return NodeEffects(
        tree=tree,
        log_link=True,
        variances=variances,
        exposure=nodes.sums(layout.cells.weight),
        total=nodes.sums(layout.cells.total),
        precision=system.precision,
        experience=own,
        cumulative=cumulative,
        effect_error=errors[0],
        cumulative_error=errors[1],
    )
