"""How the business has moved between a tariff's classes since it was fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import HierarchyTable, RatingTable, level_names


@dataclass(frozen=True)
class MixShift:
    """Of one table."""

    title: str
    columns: tuple[str, ...]
    shares: pd.DataFrame  # of exposure, `then` and `now`, by class; of a hierarchy, its top level
    effect: float  # on the mean rate, which the tariff already charges for

    @property
    def moved(self) -> float:
        """The share of the exposure that would have to change class to restore the mix."""
        return float((self.shares["now"] - self.shares["then"]).abs().sum() / 2)

    @property
    def furthest(self) -> pd.Series:
        return self.shares.iloc[int((self.shares["now"] - self.shares["then"]).abs().argmax())]


def mix_shifts(tariff: RatingPlan, classes: pd.DataFrame, exposure: np.ndarray) -> list[MixShift]:
    """For each variable whose table records its exposure, the largest shift first.

    Where several components rate a variable, each one's effect counts by its share of the cost.
    """
    costs = np.array([each.rate(classes) @ exposure for each in tariff.components])
    shifts: dict[tuple[str, ...], MixShift] = {}
    for component, cost in zip(tariff.components, costs / costs.sum(), strict=True):
        for table in component.tables:
            is_pair = len(table.columns) > 1 and not isinstance(table, HierarchyTable)
            if is_pair or not table.figures["exposure"].sum() > 0:
                continue
            shares, effect = _of_table(table, classes, exposure)
            first = MixShift(tariff.title(table), table.columns, shares, 0.0)
            known = shifts.get(table.columns, first)
            shifts[table.columns] = replace(known, effect=float(known.effect + cost * effect))
    return sorted(shifts.values(), key=lambda each: -each.moved)


def _of_table(
    table: RatingTable, classes: pd.DataFrame, exposure: np.ndarray
) -> tuple[pd.DataFrame, float]:
    then = table.figures["exposure"].fillna(0).to_numpy()
    now = np.bincount(table.positions(classes), exposure, len(table.keys))
    shares, charged = pd.DataFrame({"then": then, "now": now}, level_names(table)), table.charged
    if isinstance(table, HierarchyTable):
        then = then * table.is_leaf
        top = shares.assign(now=table.summed_up(now))[table.depth == 1]
        shares = pd.concat([top, pd.DataFrame({"then": 0.0, "now": now[0]}, ["(new)"])])
    before, after = (np.nan_to_num(charged) @ own / own.sum() for own in (then, now))
    return shares / shares.sum(), float(after / before - 1) if before > 0 else 0.0
