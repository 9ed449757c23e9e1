"""Which rating variables move the price the most."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.derived.steps import Covered
from workbench.data.portfolio import EXPOSURE
from workbench.files.labels import MISSING
from workbench.tariff.book import cells_of
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import Component, HierarchyTable, RatingTable, all_tables
from workbench.tariff.variables import classify

_MOST_ROWS = 20_000  # of a larger book, a sample stands for the other variables
_JUMP = np.log(1.25)  # between neighbouring bands


@dataclass(frozen=True)
class Driver:
    """The book's pure premium, if all its risks had one class of a variable and nothing else moved.

    Every peril, two-way table and large claim counts for what it adds to a quote.
    """

    columns: tuple[str, ...]  # several for a hierarchy
    spread: float  # the standard deviation of its logarithm, over the classes by exposure
    ratio: float  # its mean over the dearest tenth of exposure, over that of the cheapest tenth
    # Of bands between which it jumps up twice and down twice: the lesser of its largest rise and
    # its largest fall, as a ratio.
    zigzag: float | None = None


def drivers(tariff: RatingPlan, rows: pd.DataFrame) -> list[Driver]:
    """The variables that move the price of a study's `rows`, the strongest first."""
    classes = classify(tariff.variables, rows)
    exposure = rows[EXPOSURE].to_numpy()
    volume = _volume(tariff, rows)
    trees = {t.columns for t in all_tables(tariff.components) if isinstance(t, HierarchyTable)}
    # Buying a further cover raises a premium, and is no difference between risks.
    covers = {step.column for step in tariff.derivations.steps if isinstance(step, Covered)}
    single = [c for c in classes if c not in covers and not any(c in tree for tree in trees)]
    sample = np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS]
    others, found = classes.iloc[sample].reset_index(drop=True), []
    for columns in (*((c,) for c in single), *sorted(trees)):
        level, levels = cells_of(classes[list(columns)])
        totals = sum(_totals(each, levels, others, volume[sample]) for each in tariff.components)
        spread, ratio = _dispersion(np.asarray(totals), np.bincount(level, exposure))
        is_banded = tariff.variables[columns[0]].kind == "bands"
        zigzag = _zigzag(levels[columns[0]], np.asarray(totals)) if is_banded else None
        found.append(Driver(columns, spread, ratio, zigzag))
    return sorted((each for each in found if each.spread > 1e-9), key=lambda each: -each.spread)


def component_shares(tariff: RatingPlan, rows: pd.DataFrame) -> list[float]:
    """Each component's share of the pure premium of a study's `rows`."""
    classes, volume = classify(tariff.variables, rows), _volume(tariff, rows)
    costs = np.array([np.nansum(volume * each.rate(classes)) for each in tariff.components])
    return [float(cost) for cost in costs / (costs.sum() or 1)]


def _volume(tariff: RatingPlan, rows: pd.DataFrame) -> np.ndarray:
    """Exposure times the tariff's offset, which may be each risk's current relativity."""
    given = rows[tariff.columns.offset].to_numpy() if tariff.columns.offset else 1.0
    return np.nan_to_num(rows[EXPOSURE].to_numpy() * given)


def _totals(
    component: Component, levels: pd.DataFrame, classes: pd.DataFrame, volume: np.ndarray
) -> np.ndarray:
    """The cost of the risks in `classes` at each of the `levels`."""
    moved = tuple(table for table in component.tables if set(table.columns) & set(levels))
    held = replace(component, tables=tuple(t for t in component.tables if t not in moved))
    partners = list(dict.fromkeys(c for t in moved for c in t.columns if c not in levels))
    cell, cells = cells_of(classes[partners])
    cost = np.bincount(cell, volume * np.nan_to_num(held.rate(classes)))
    own, other = np.divmod(np.arange(len(levels) * len(cost)), len(cost))
    pairs = pd.DataFrame(
        {c: levels[c].array[own] for c in levels} | {c: cells[c].array[other] for c in partners}
    )
    factors = np.nan_to_num(Component(None, 1.0, moved).rate(pairs), nan=1.0)
    return factors.reshape(len(levels), len(cost)) @ cost


def _zigzag(bands: pd.Series, totals: np.ndarray) -> float | None:
    known = (bands.notna() & (bands != MISSING)).to_numpy() & (totals > 0)
    steps = np.diff(np.log(totals[known][np.argsort(bands.cat.codes.to_numpy()[known])]))
    if min((steps > _JUMP).sum(), (steps < -_JUMP).sum()) < 2:
        return None
    return float(np.exp(min(steps.max(), -steps.min())))


def table_spread(table: RatingTable) -> float:
    """The standard deviation of its log relativities, over the exposure that covers its peril."""
    priced = table.is_leaf if isinstance(table, HierarchyTable) else slice(None)
    return _dispersion(table.relativity[priced], table.figures["exposure"].to_numpy()[priced])[0]


def _dispersion(prices: np.ndarray, exposure: np.ndarray) -> tuple[float, float]:
    priced = (exposure > 0) & (prices > 0)
    if not priced.any():
        return 0.0, 1.0
    order = np.argsort(prices[priced])
    prices, share = prices[priced][order], exposure[priced][order] / exposure[priced].sum()
    logs = np.log(prices)
    cheapest, dearest = (_first_tenth(prices[::step], share[::step]) for step in (1, -1))
    return float(np.sqrt(share @ (logs - share @ logs) ** 2)), dearest / cheapest


def _first_tenth(values: np.ndarray, share: np.ndarray) -> float:
    inside = np.diff(np.minimum(share.cumsum(), 0.1), prepend=0.0)
    return float(np.average(values, weights=inside))
