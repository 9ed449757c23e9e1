"""How the rest of a tariff gives way when one table is changed or taken out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.tariff.book import Book
from workbench.tariff.tables import Component, FactorTable, HierarchyTable, RatingTable

_TOLERANCE = 1e-10
_MOST_PASSES = 300


def refit(
    component: Component,
    classes: pd.DataFrame,
    exposure: np.ndarray,
    target: np.ndarray,
    held: set[str],
) -> Component:
    """Move the tables that have no column in `held` until each class pays its `target` again.

    This is Bailey's method of marginal totals. The target is the premium before the step rather
    than the losses, so credibility's shrinkage is kept and no noise comes back. For a Poisson GLM
    the two have the same margins, and this is exactly the GLM's refit. Classes that share a
    relativity go on sharing one, and base classes stay at 1.
    """
    fitted = exposure * component.rate(classes)
    free = [table for table in component.tables if not held & set(table.columns)]
    ties = [np.unique(table.charged, return_inverse=True) for table in free]
    groups = [tie[table.positions(classes)] for table, (_, tie) in zip(free, ties, strict=True)]
    wanted = [
        np.bincount(group, target, len(values))
        for group, (values, _) in zip(groups, ties, strict=True)
    ]
    moves = [np.ones(len(totals)) for totals in wanted]
    for _ in range(_MOST_PASSES):
        largest = 0.0
        for table, (values, _), group, totals, move in zip(
            free, ties, groups, wanted, moves, strict=True
        ):
            got = np.bincount(group, fitted, len(totals))
            ratio = np.divide(totals, got, out=np.ones(len(got)), where=(got > 0) & (totals > 0))
            if isinstance(table, FactorTable) and len(table.columns) > 1:
                ratio[values == 1] = 1  # the main effects carry an interaction's base cells
            move *= ratio
            fitted *= ratio[group]
            largest = max(largest, np.abs(ratio - 1).max())
        fitted *= target.sum() / fitted.sum()
        if largest < _TOLERANCE:
            break
    for table, (_, tie), move in zip(free, ties, moves, strict=True):
        premium = np.bincount(table.positions(classes), target, len(tie))
        component = component.with_table(table, _moved(table, move[tie], premium))
    return rebalance(component, classes, exposure, target)


def _moved(table: RatingTable, move: np.ndarray, premium: np.ndarray) -> RatingTable:
    if isinstance(table, HierarchyTable):
        # A node moves as the risks below it do together, and the root stays where it is.
        after, before = table.summed_up(premium), table.summed_up(premium / move)
        move = np.divide(
            after, before, out=np.full(len(move), after[0] / before[0]), where=after > 0
        )
        return table.scaled(move / move[0])
    base = np.flatnonzero(table.relativity == 1)
    return table.scaled(move / move[base[0]] if len(base) else move)


def rebalance(
    component: Component, classes: pd.DataFrame, exposure: np.ndarray, target: np.ndarray
) -> Component:
    """Move the base rate alone, until the total is that of `target`."""
    total = exposure @ component.rate(classes)
    return component.times(target.sum() / total) if total > 0 and target.any() else component


def averaged(component: Component, column: str, shares: pd.Series) -> Component:
    """The rate of every risk as if its `column` were drawn with these shares, by level.

    One level with a share of 1 prices every risk at that level. The shares are the same for all
    risks, so no other factor takes over as the column's proxy.
    """
    main = component.table((column,))
    weights = shares / shares.sum()
    if isinstance(main, FactorTable):
        weights = weights.reindex(main.levels[0], fill_value=0.0)
        weights *= np.nan_to_num(main.relativity)
        component = component.with_table(main, None).times(weights.sum())
        weights /= weights.sum()
    for table in component.tables:
        if not isinstance(table, FactorTable) or column not in table.columns:
            continue
        axis = table.columns.index(column)
        along = weights.reindex(table.levels[axis], fill_value=0.0).to_numpy()
        cells = table.relativity.reshape(table.shape).compress(along > 0, axis)
        effect = np.tensordot(cells, along[along > 0], (axis, 0)).ravel()
        rest = {
            name: tuple(levels)
            for name, levels in zip(table.columns, table.levels, strict=True)
            if name != column
        }
        other = component.table(tuple(rest))
        if isinstance(other, HierarchyTable):
            factors = pd.Series(effect, table.levels[1 - axis])
            folded_in = _by_node(other, table.columns[1 - axis], factors)
            component = component.with_table(table, None).with_table(other, folded_in)
            continue
        folded = (other or FactorTable.of_ones(rest)).scaled(effect)
        base = np.flatnonzero(other.relativity == 1) if other else np.empty(0, dtype=int)
        level = effect[base[0]] if len(base) and effect[base[0]] > 0 else 1.0
        folded = folded.with_figures(relativity=folded.relativity / level)
        component = component.with_table(table, None).with_table(other, folded).times(level)
    return component


def _by_node(table: HierarchyTable, column: str, factors: pd.Series) -> HierarchyTable:
    """With all below each node of a level multiplied by its factor. The last is a new one's."""
    depth = table.columns.index(column)
    return table.scaled(
        np.array([factors[k[depth]] if len(k) > depth else factors.iloc[-1] for k in table.keys])
    )


def without_level(
    component: Component, table: HierarchyTable, column: str, book: Book
) -> Component:
    """The hierarchy cut above `column`: each node pays the mean of its leaves, by exposure."""
    depth = table.columns.index(column)
    paid = pd.Series(book.exposure * table.lookup(book.classes))
    for level in table.columns[depth:]:  # their two-way tables go with them
        if any(level in getattr(other, "of_nodes", ()) for other in component.tables):
            shares = paid.groupby(book.classes[level].astype(str)).sum()
            component = averaged(component, level, shares)
    exposure = np.where(table.is_leaf, book.measured(table).figures["exposure"], 0.0)
    total, rated = table.summed_up(exposure), table.summed_up(exposure * table.relativity)
    mean = np.divide(rated, total, out=table.relativity.copy(), where=total > 0)
    if depth == 0:
        return component.with_table(table, None).times(mean[0])
    new_leaf, kept = table.depth == depth, table.depth <= depth
    figures = table.figures.assign(
        relativity=np.where(new_leaf, mean, table.relativity),
        new_child=np.where(new_leaf, np.nan, table.figures["new_child"]),
    )
    cut = replace(
        table,
        columns=table.columns[:depth],
        keys=[key for key in table.keys if len(key) <= depth],
        figures=figures[kept].reset_index(drop=True),
    )
    return component.with_table(table, cut)
