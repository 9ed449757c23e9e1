"""Two-way tables with classes of their own.

A tariff is made and judged over its variables' finest classes. A two-way table of a graduated
model then repeats itself wherever another table has a cut, and is filed without the repeats.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.files.labels import NEW_NODE
from workbench.models.cuts import merged_labels
from workbench.selection.levels import Factor
from workbench.tariff.tables import Component, FactorTable
from workbench.tariff.variables import Variable


def wider_classes(table: FactorTable, variable: Variable) -> dict[str, str]:
    """For each level of one side, its class: neighbouring bands, or any levels, that are alike."""
    side, levels = table.columns.index(variable.column), variable.levels
    size = table.shape[side]  # which counts any class for a new node

    def by_level(*names: str) -> np.ndarray:
        values = table.figures[list(names)].fillna(-1).to_numpy().reshape(*table.shape, -1)
        return np.moveaxis(values, side, 0).reshape(size, -1)[: len(levels)]

    rows = by_level("relativity", "fitted")
    if variable.kind != "bands":
        group = pd.factorize(np.unique(rows, axis=0, return_inverse=True)[1].ravel())[0]
        factor = Factor(variable.column, levels, group, False, {})
        names = factor.names(by_level("exposure").sum(axis=1))
        return {level: names[at] for level, at in zip(levels, group, strict=True)}
    count = len(variable.cuts) + 1  # a missing value may follow, and stays apart
    differs = (rows[1:count] != rows[: count - 1]).any(axis=1)
    kept = list(itertools.compress(variable.cuts, differs))
    bands = merged_labels(variable.cuts, levels[:count], kept)
    own = [*(bands[at] for at in np.cumsum([0, *differs])), *levels[count:]]
    return dict(zip(levels, own, strict=True))


def without_repeats(component: Component, variables: dict[str, Variable]) -> Component:
    """The same prices, with each two-way table over its own classes."""
    tables = [
        _widened(table, variables)
        if isinstance(table, FactorTable) and len(table.columns) == 2
        else table
        for table in component.tables
    ]
    return replace(component, tables=tuple(tables))


def _widened(table: FactorTable, variables: dict[str, Variable]) -> FactorTable:
    classes = {column: wider_classes(table, variables[column]) for column in table.columns}
    sides = ([*own.values(), *[NEW_NODE] * (c in table.of_nodes)] for c, own in classes.items())
    codes, labels = zip(*(pd.factorize(np.array(side, object)) for side in sides), strict=True)
    row = np.ravel_multi_index(np.ix_(*codes), tuple(map(len, labels))).ravel()
    figures = table.figures.iloc[np.unique(row, return_index=True)[1]].reset_index(drop=True)
    return FactorTable(
        table.columns,
        list(itertools.product(*labels)),
        figures.assign(exposure=np.bincount(row, table.figures["exposure"])),
        {column: own for column, own in classes.items() if len(set(own.values())) < len(own)},
        table.of_nodes,
    )
