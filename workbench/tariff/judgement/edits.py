"""What each kind of judgement does to the table that it names."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.errors import InputError, suggest
from workbench.files.labels import MISSING, NEW_NODE
from workbench.files.levels import match
from workbench.tariff.book import Book
from workbench.tariff.judgement.rebalancing import averaged, without_level
from workbench.tariff.settings import Step
from workbench.tariff.tables import PATH_MARK, Component, FactorTable, HierarchyTable, RatingTable
from workbench.tariff.variables import Variable
from workbench.tariff.wider import wider_classes

_LEVEL = 1e-10  # a smaller step on the log scale is rounding error


def edit(component: Component, step: Step, book: Book, premium: np.ndarray) -> Component:
    """The component after the step, or the same object if it has nothing that the step names.

    `premium` is what each of the book's cells pays before the step. A class that does not cover
    the peril keeps its relativity of 0, unless its variable is taken out of the price.
    """
    table = component.table(step.columns)
    if step.kind in ("average_out", "drop"):
        return _removed(component, step.columns, table, book)
    if step.kind == "round":
        for each in component.tables:
            if each is table or set(step.columns) <= set(each.columns):
                component = component.with_table(each, _rounded(each, step.round or 0))
        return component
    if table is None and not (step.kind == "fix" or (step.kind == "bound" and step.level)):
        return component
    if step.kind == "monotone":
        return monotone(component, step.columns[0], str(step.direction), book)
    edited = table or book.new_table(step.columns)
    if step.kind == "rebase":
        rows = _rows(edited, step, step.level, book)
        base = float(edited.relativity[rows[0]])
        if np.isnan(base):
            raise InputError(f"'{step.level}' has no relativity. Choose another level.")
        if base == 0:
            return component
        return component.with_table(table, edited.rebased(rows[0])).times(base)
    if step.kind == "merge":
        return _merged(component, edited, step, book, premium)
    rows = _rows(edited, step, step.level, book)
    low, high = step.relativity or step.min or 0, step.relativity or step.max or np.inf
    values = np.clip(edited.relativity[rows], low, high) if step.kind == "bound" else low
    edited = _set(edited, rows, values)
    if isinstance(edited, HierarchyTable) and step.level is None:
        # A new node at the bounded level is priced from above it, and is bounded too.
        above = edited.depth < edited.depth[rows[0]]
        fallback = edited.figures["new_child"].to_numpy()
        edited = edited.with_figures(
            new_child=np.where(above & (fallback != 0), np.clip(fallback, low, high), fallback)
        )
    return component.with_table(table, edited)


def monotone(component: Component, column: str, direction: str, book: Book) -> Component:
    """With neighbouring bands that step the wrong way pooled, or the same object if none does.

    Bands are cut with the other terms held still, so the final fit can reverse a small step.
    Weighting by the premium at a relativity of 1 keeps what each pool pays. In a graduated tariff,
    each step must also make up for the worst step of each two-way table.
    """
    table = component.table((column,))
    if table is None:
        return component
    premium = book.exposure * component.rate(book.classes)
    paid = np.bincount(table.positions(book.classes), premium, len(table.keys))
    placed = np.array([key != (MISSING,) for key in table.keys])
    rows = np.flatnonzero(placed & (table.relativity > 0 if book.graduated else paid > 0))
    relativity, sign = table.relativity.copy(), 1 if direction == "increasing" else -1
    owed = _owed(component, column, rows, sign) if book.graduated else 1.0
    free = relativity[rows] / owed
    if (np.diff(np.log(free)) * sign >= -_LEVEL).all():
        return component
    from scipy.optimize import isotonic_regression

    base = int(np.nanargmin(np.abs(relativity - 1)))
    weights = np.maximum(paid[rows], _LEVEL * paid[paid > 0].min()) / free
    relativity[rows] = owed * isotonic_regression(free, weights=weights, increasing=sign > 0).x
    pooled = table.with_figures(relativity=relativity).rebased(base)
    return component.with_table(table, pooled).times(relativity[base])


def _owed(component: Component, column: str, rows: np.ndarray, sign: int) -> np.ndarray:
    """The least steep one-way table, over these rows, under which no price steps the wrong way."""
    steps = np.zeros(len(rows))
    for table in component.tables:
        if isinstance(table, FactorTable) and len(table.columns) > 1 and column in table.columns:
            cells = np.moveaxis(
                table.relativity.reshape(table.shape), table.columns.index(column), 0
            )
            logs = np.log(np.where(cells > 0, cells, np.nan))[rows]
            steps[1:] -= np.nan_to_num(np.fmin.reduce(sign * np.diff(logs, axis=0), axis=1))
    return np.exp(sign * steps.cumsum())


def _removed(
    component: Component, columns: tuple[str, ...], table: RatingTable | None, book: Book
) -> Component:
    if len(columns) > 1:
        return component.with_table(table, None) if table else component
    if isinstance(table, HierarchyTable):
        return without_level(component, table, columns[0], book)
    if not any(columns[0] in each.columns for each in component.tables):
        return component
    return averaged(component, columns[0], book.shares(columns[0]))


def _rounded(table: RatingTable, decimals: int) -> RatingTable:
    prices = [name for name in ("relativity", "new_child") if name in table.figures]
    rounded = {name: table.figures[name].to_numpy().round(decimals) for name in prices}
    if any(((rounded[name] == 0) & (table.figures[name] > 0)).any() for name in prices):
        lowest = table.relativity[table.relativity > 0].min()
        raise InputError(
            f"a relativity of {' × '.join(table.columns)}, {lowest:.2g},"
            " would be rounded to zero. Keep more decimals, or bound it first."
        )
    return table.with_figures(**rounded)


def _set(table: RatingTable, rows: np.ndarray, values: np.ndarray | float) -> RatingTable:
    """With these rows at these relativities. The nodes below a node move with it."""
    covered = table.relativity[rows] != 0
    rows, values = rows[covered], np.broadcast_to(values, len(rows))[covered]
    if isinstance(table, HierarchyTable):
        move = np.ones(len(table.keys))
        move[rows] = values / table.relativity[rows]
        table = table.scaled(table.passed_down(move))
    relativity = table.relativity.copy()
    relativity[rows] = values
    return table.with_figures(relativity=relativity)


def _pooled(relativity: np.ndarray, premium: np.ndarray) -> float:
    """The one relativity at which these classes together pay what they pay now."""
    priced = premium > 0
    if priced.any():
        return float(premium.sum() / (premium[priced] / relativity[priced]).sum())
    return float(pd.Series(relativity[relativity != 0]).mean())  # no exposure to weigh them by


def _merged(
    component: Component, table: RatingTable, step: Step, book: Book, premium: np.ndarray
) -> Component:
    column = step.columns[0]
    rows = np.unique(np.concatenate([_rows(table, step, each, book) for each in step.levels or []]))
    labels = [table.keys[row][-1] for row in rows]
    paid = np.bincount(table.positions(book.classes), premium, len(table.keys))
    paid = table.summed_up(paid) if isinstance(table, HierarchyTable) else paid
    group = table.figures["group"].to_numpy(dtype=object, copy=True)
    group[rows] = step.name or " + ".join(labels[:4]) + (" + …" if len(labels) > 4 else "")
    merged = _set(table, rows, _pooled(table.relativity[rows], paid[rows]))
    component = component.with_table(table, merged.with_figures(group=group))
    # Merged levels must cost the same, so their interactions are pooled too, in such a way that
    # together they pay what they paid at each level of the other factor.
    for other in component.tables:
        if isinstance(other, FactorTable) and len(other.columns) > 1 and column in other.columns:
            position, axis = other.positions(book.classes), other.columns.index(column)
            paid, now = (
                np.bincount(position, amounts, len(other.keys))
                for amounts in (premium, book.exposure * component.rate(book.classes))
            )
            cells = np.moveaxis(np.arange(len(other.keys)).reshape(other.shape), axis, -1)
            cells = cells[..., other.levels[axis].get_indexer(labels)].reshape(-1, len(labels))
            relativity = other.relativity.copy()
            for merging in cells:
                same = merging[relativity[merging] != 0]
                regained = paid[same].sum() / now[same].sum() if now[same].any() else 1.0
                relativity[same] = _pooled(relativity[same], now[same]) * regained
            component = component.with_table(other, other.with_figures(relativity=relativity))
    return component


def _rows(table: RatingTable, step: Step, level: str | list[str] | None, book: Book) -> np.ndarray:
    """The rows of the table that a step's level names; with no level, all of its factor's."""
    names = [] if level is None else [level] if isinstance(level, str) else level
    if isinstance(table, HierarchyTable):
        return _nodes(table, step.columns[0], names)
    if not names:
        return np.arange(len(table.keys))
    if len(names) != len(step.columns):
        raise InputError(f"give one level for each of {', '.join(step.columns)}, not {names}.")
    chosen = np.ones(len(table.keys), dtype=bool)
    for column, name in zip(step.columns, names, strict=True):
        variable, own = book.variables[column], {}
        if book.graduated and isinstance(table, FactorTable) and len(table.columns) == 2:
            own = wider_classes(table, variable)
            own |= {NEW_NODE: NEW_NODE} if column in table.of_nodes else {}
        labels = _labels(variable, name, table, own)
        at = table.columns.index(column)
        chosen &= [key[at] in labels for key in table.keys]
    return np.flatnonzero(chosen)


def _labels(variable: Variable, name: str, table: RatingTable, own: dict[str, str]) -> set[str]:
    """The levels meant by a level's name, a group's name, or a number in a band.

    `own` has each level's class in a two-way table that has its own, where a number means that.
    """
    at = match(pd.Series([name]), variable.levels)[0]
    number = pd.to_numeric(name, errors="coerce") if variable.kind == "bands" else np.nan
    if at >= 0 and not (own and np.isfinite(number)):
        return {variable.levels[at]}
    groups = pd.Series(own, dtype=str)
    if len(table.columns) == 1:
        groups = table.figures["group"].set_axis([key[0] for key in table.keys])
    if members := set(groups.index[groups == name]):
        return members
    if np.isfinite(number):
        band = variable.classify(pd.Series([number]))[0]
        return set(groups.index[groups == own[band]]) if own else {band}
    known = list(dict.fromkeys([*own.values(), *variable.levels, *filter(None, groups)]))
    also = " A number inside a band names it too." if variable.kind == "bands" else ""
    raise InputError(
        f"'{name}' is not a level of '{variable.column}'. {suggest(name, known)}{also}"
    )


def _nodes(table: HierarchyTable, column: str, names: list[str]) -> np.ndarray:
    """The nodes at one level whose path ends with `names`, or that are in the group so named."""
    depth = table.columns.index(column) + 1
    rows = at_depth = np.flatnonzero(table.depth == depth)
    if not names:
        return rows
    if len(names) > depth:
        raise InputError(f"the path {names} is longer than {', '.join(table.columns[:depth])}.")
    for back, name in enumerate(reversed(names), 1):
        labels = table.labels(table.columns[depth - back])
        at = match(pd.Series([name]), labels)[0]
        rows = rows[[at >= 0 and table.keys[row][-back] == labels[at] for row in rows]]
        if not len(rows):
            grouped = at_depth[table.figures["group"].to_numpy()[at_depth] == name]
            if len(names) == 1 and len(grouped):
                return grouped
            advice = suggest(name, labels) if at < 0 else "Check the parent."
            raise InputError(f"'{PATH_MARK.join(names)}' is not a node of '{column}'. {advice}")
    if len(rows) > 1:
        raise InputError(
            f"'{names[-1]}' occurs under {len(rows)} parents. Give its path, such as"
            f" {list(table.keys[rows[0]])}."
        )
    return rows
