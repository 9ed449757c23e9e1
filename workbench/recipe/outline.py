"""What is remembered of a fit to set it beside others: its classes and one-way relativities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands
from workbench.files.labels import MISSING

if TYPE_CHECKING:
    from workbench.binning.zones import Zones
    from workbench.recipe.fitted import FittedModel, Part


@dataclass(frozen=True)
class RatedColumn:
    """One column of one part of a model."""

    classes: Bands | Zones | None  # None for a factor
    groups: dict[str, str]  # the model's level for each band, zone or label
    figures: pd.DataFrame  # by the model's level: relativity, lower, upper

    @property
    def cuts(self) -> tuple[float, ...]:
        """Those that are left between bands once levels are merged."""
        if not isinstance(self.classes, Bands):
            return ()
        levels = [self.groups.get(label) for label in self.classes.labels]
        steps = zip(self.classes.cuts, levels, levels[1:], strict=False)
        return tuple(cut for cut, below, above in steps if below != above)

    @property
    def size(self) -> int:
        """Its bands, zones or levels, without any for missing values alone."""
        if isinstance(self.classes, Bands):
            return len(self.cuts) + 1
        return len({level for label, level in self.groups.items() if label != MISSING})

    def levels(self, values: pd.Series) -> pd.Series:
        """The model's level of each raw value, or NaN where it has none."""
        labels = self.classes.assign(values) if self.classes else values
        return pd.Series(np.asarray(labels, dtype=object)).map(self.groups)

    def at(self, values: pd.Series) -> pd.DataFrame:
        """The `figures` of each raw value."""
        return self.figures.reindex(self.levels(values)).reset_index(drop=True)


@dataclass(frozen=True)
class PartOutline:
    columns: dict[str, RatedColumn]
    pairs: frozenset[frozenset[str]]
    power: float | None
    variances: dict[str, float]  # between the groups of each level


def outline(model: FittedModel) -> dict[str, PartOutline]:
    """Each part, by the name of its target."""
    return {part.structure.target.name: _outline(part) for part in model.parts}


def _outline(part: Part) -> PartOutline:
    structure, zones = part.structure, part.structure.binning.zones
    tables = part.rating_tables().factors if part.factors else {}
    columns = {}
    for (name, *other), table in tables.items():
        if not other and name in part.factors:
            figures = table.iloc[:, 1:4]  # relativity, lower, upper
            columns[name] = RatedColumn(
                zones if zones and zones.column == name else structure.binning.bands.get(name),
                structure.groups(name),
                figures.set_axis(table.iloc[:, 0].to_numpy()),
            )
    pairs = frozenset(frozenset(key) for key in tables if len(key) > 1)
    return PartOutline(columns, pairs, part.power, dict(getattr(part.model, "variances_", {})))
