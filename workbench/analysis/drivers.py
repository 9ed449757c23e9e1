"""Which rating tables move the price the most."""

from dataclasses import dataclass

import numpy as np

from workbench.tariff.tables import HierarchyTable, RatingTable, all_tables
from workbench.tariff.tariff import Tariff


@dataclass(frozen=True)
class Driver:
    columns: tuple[str, ...]
    spread: float  # the exposure-weighted standard deviation of the log relativity
    ratio: float  # the mean relativity of the dearest tenth of exposure over the cheapest tenth's


def drivers(tariff: Tariff) -> list[Driver]:
    """The tables that vary, the strongest first. Over several perils, each is at its strongest."""
    capped = tuple(each for each in tariff.components if not each.excess)
    rated = {table.columns for table in all_tables(capped)}
    # A table of large claims moves a small part of the rate, so it counts only if it is alone.
    tables = [
        table
        for each in tariff.components
        for table in each.tables
        if not (each.excess and table.columns in rated)
    ]
    measured = sorted(map(measure, tables), key=lambda one: one.spread)
    strongest = {one.columns: one for one in measured if one.spread > 1e-9}
    return sorted(strongest.values(), key=lambda one: -one.spread)


def measure(table: RatingTable) -> Driver:
    """Over the classes that cover the table's peril."""
    exposure = table.figures["exposure"].to_numpy()
    priced = (exposure > 0) & (table.relativity > 0)
    if isinstance(table, HierarchyTable):
        priced &= table.is_leaf
    if not priced.any():
        return Driver(table.columns, 0.0, 1.0)
    order = np.argsort(table.relativity[priced])
    relativity, share = table.relativity[priced][order], exposure[priced][order]
    share = share / share.sum()
    logs = np.log(relativity)
    spread = np.sqrt(share @ (logs - share @ logs) ** 2)
    cheapest, dearest = (_first_tenth(relativity[::step], share[::step]) for step in (1, -1))
    return Driver(table.columns, float(spread), dearest / cheapest)


def _first_tenth(values: np.ndarray, share: np.ndarray) -> float:
    inside = np.diff(np.minimum(share.cumsum(), 0.1), prepend=0.0)
    return float(np.average(values, weights=inside))
