"""Rating variables: how a column's values fall into the classes that the tables list."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from workbench.binning.zones import area_keys
from workbench.tariff.tables import Component, HierarchyTable, all_tables, codes_in


@dataclass(frozen=True, kw_only=True)
class Variable:
    """One column's classes, the same for every table and peril.

    Bands: each of `cuts` is the lowest value of a band, and a last extra level is MISSING.
    Zones: `zone_of` is keyed by area, or by its first `prefix` characters.
    Nodes: a level of a hierarchy, where a new label may still be priced.
    """

    column: str
    kind: Literal["levels", "bands", "zones", "nodes"]
    levels: tuple[str, ...]
    cuts: tuple[float, ...] = ()
    observed: tuple[float, float] | None = None  # the range of a banded column in the study
    zone_of: dict[str, str] = field(default_factory=dict)
    prefix: int | None = None

    def examples(self) -> list[Any]:
        """A value in each class."""
        if self.kind == "bands":
            lowest, first = (self.observed or (0.0,))[0], (*self.cuts, np.inf)[0]
            low = max(first - 1, lowest) if self.cuts else lowest
            low = low if low < first else float(np.nextafter(first, -np.inf))
            return [low, *self.cuts, np.nan][: len(self.levels)]
        area_in = {zone: area for area, zone in reversed(self.zone_of.items())}
        return [area_in.get(level, level) for level in self.levels]

    def classify(self, values: pd.Series) -> pd.Categorical:
        """The class of each value as the study spells it, or NaN where it has none."""
        if self.kind == "bands":
            numbers = values.to_numpy(dtype=float)
            codes = np.searchsorted(self.cuts, numbers, side="right")
            has_band = len(self.levels) > len(self.cuts) + 1
            codes[np.isnan(numbers)] = len(self.levels) - 1 if has_band else -1
        elif self.kind == "zones":
            areas = area_keys(values, self.prefix)
            zones = [self.zone_of.get(area) for area in areas.categories]
            codes = pd.Index(self.levels).get_indexer(zones)[areas.codes]
        else:
            codes = codes_in(pd.Index(self.levels), values)
        return pd.Categorical.from_codes(codes, self.levels)


def classify(variables: dict[str, Variable], rows: pd.DataFrame) -> pd.DataFrame:
    """The classes of rows whose columns are already derived and parsed."""
    classes = {column: variable.classify(rows[column]) for column, variable in variables.items()}
    return pd.DataFrame(classes, index=pd.RangeIndex(len(rows)))


def with_nodes(
    variables: dict[str, Variable], components: tuple[Component, ...]
) -> dict[str, Variable]:
    """The variables that the tables use, with one for each level of a hierarchy."""
    used: dict[str, Variable] = {}
    for table in all_tables(components):
        for column in table.columns:
            known = (
                used.get(column)
                or variables.get(column)
                or Variable(column=column, kind="nodes", levels=())
            )
            if isinstance(table, HierarchyTable) and known.kind == "nodes":
                labels = dict.fromkeys([*known.levels, *table.labels(column)])
                known = Variable(column=column, kind="nodes", levels=tuple(labels))
            used[column] = known
    return used
