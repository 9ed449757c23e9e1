"""The tariff in force as a complement of credibility, and the new tariff that is built on it.

The fit multiplies the complement by tables of changes. So the complement is one multiplicative
set of tables for each part that is fitted, with a price for every row of the book.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.binning.zones import area_keys
from workbench.data.derived.derivations import Derivations
from workbench.data.derived.steps import Levels
from workbench.data.portfolio import EXPOSURE, Roles
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.files.levels import match, text_series
from workbench.files.numeric_text import parse_numbers
from workbench.tariff.book import Book
from workbench.tariff.checks import rating_variables
from workbench.tariff.current.restating import (
    as_hierarchy,
    filled,
    in_common,
    product,
    restated,
    same_subject,
    with_bands,
)
from workbench.tariff.judgement.rebalancing import refit
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import (
    Component,
    FactorTable,
    HierarchyTable,
    RatingTable,
    plain_figures,
)
from workbench.tariff.variables import Variable, classify, with_nodes

_STAND_IN = 0.5  # for a cover that a class lacks, until the marginal totals have moved it


@dataclass(frozen=True, kw_only=True)
class Complement:
    """What the graduated tables are shrunk towards."""

    columns: pd.DataFrame  # what the portfolio's rows gain: the rates, and what rates them
    derivations: Derivations  # which make those columns that the study does not
    variables: dict[str, Variable] = field(default_factory=dict)
    components: dict[str | None, Component] = field(default_factory=dict)  # by the perils' name
    offset: str | None = None  # with no tables, the column that carries it into a quote
    needs: tuple[str, ...] = ()  # the columns that a quote then has to give
    departure: float = 0.0  # the mean absolute change from the rates in force, at the same total
    unpriced: int = 0  # rows that had no rate in force, and take a mean in its place


def on_the_book(
    tariff: RatingPlan, rows: pd.DataFrame, roles: Roles
) -> tuple[dict[str, Variable], list[Component]]:
    """The tariff's tables in the study's spelling and kinds of column, with no class unpriced."""
    old = tariff.variables
    new = {column: _variable(each, rows[column], roles) for column, each in old.items()}
    classes, exposure = classify(new, rows), rows[EXPOSURE].to_numpy()
    trees = {(roles.crossed,), *(roles.hierarchy[: n + 1] for n in range(len(roles.hierarchy)))}
    components = []
    for component in tariff.components:
        tables: list[RatingTable] = []
        for table in component.tables:
            if isinstance(table, HierarchyTable):
                table = _tree(table, old, new, roles)
            elif isinstance(table, FactorTable):
                table = restated(table, old, new)
                table = as_hierarchy(table, classes, exposure) if table.columns in trees else table
            tables = _times(tables, _prices_alone(filled(table, classes, exposure)))
        components.append(replace(component, tables=tuple(tables)))
    tabled = {c for each in components for t in each.tables for c in _factor_columns(t)}
    return {c: v if c in tabled else replace(v, kind="nodes") for c, v in new.items()}, components


def _factor_columns(table: RatingTable) -> tuple[str, ...]:
    if not isinstance(table, FactorTable):
        return ()
    return tuple(column for column in table.columns if column not in table.of_nodes)


def _prices_alone(table: RatingTable) -> RatingTable:
    return table.with_figures(**plain_figures(table.relativity).drop(columns="group"))


def _variable(old: Variable, values: pd.Series, roles: Roles) -> Variable:
    column = old.column
    if values.dtype != "category":
        numbers, wrong = parse_numbers(text_series(old.levels))
        if old.kind != "bands" and wrong.any():
            raise InputError(
                f"The tariff in force has the level '{old.levels[wrong.argmax()]}' of '{column}', "
                "which the study lists as `continuous`. List it under `factors`."
            )
        cuts = old.cuts if old.kind == "bands" else sorted(numbers.dropna())[1:]
        return with_bands(column, set(cuts), values, MISSING in old.levels)
    if old.kind == "zones" and (column == roles.area or column not in rating_variables(roles)):
        insured = area_keys(values, old.prefix).remove_unused_categories().categories
        zone_of = {
            key: MISSING if key == MISSING else "Zone other" for key in insured
        } | old.zone_of
        levels = tuple(dict.fromkeys([*old.levels, *zone_of.values()]))
        return replace(old, levels=levels, zone_of=zone_of)
    own = _spelling(old, values.cat.categories) if old.kind in ("levels", "nodes") else {}
    levels = tuple(dict.fromkeys([*own.values(), *values.cat.categories]))
    nested = old.kind == "nodes" and column not in (*roles.factors, roles.area)
    return Variable(column=column, kind="nodes" if nested else "levels", levels=levels)


def _spelling(old: Variable, known: Iterable[str]) -> dict[str, str]:
    """Each of its levels as the book spells it, if the book has it."""
    known = list(known)
    found = match(text_series(old.levels), known)
    return {x: known[at] if at >= 0 else x for x, at in zip(old.levels, found, strict=True)}


def _tree(
    tree: HierarchyTable, old: dict[str, Variable], new: dict[str, Variable], roles: Roles
) -> RatingTable:
    """In the book's spelling; or as a factor's table, where the study has that factor."""
    spelt = [_spelling(old[column], new[column].levels) for column in tree.columns]
    keys = [tuple(own[x] for own, x in zip(spelt, key, strict=False)) for key in tree.keys]
    tree, (column, *others) = replace(tree, keys=keys), tree.columns
    if others or column not in (*roles.factors, roles.area):
        return tree
    levels = new[column].levels
    own = tree.lookup(pd.DataFrame({column: pd.Categorical(levels, levels)}))
    return FactorTable((column,), [(level,) for level in levels], plain_figures(own))


def _times(tables: list[RatingTable], table: RatingTable, power: float = 1.0) -> list[RatingTable]:
    """The tables, with this one multiplied into that of its subject, or else added."""
    for at, each in enumerate(tables):
        if same_subject(each, table):
            return [*tables[:at], product(each, _like(table, each), power), *tables[at + 1 :]]
    return [*tables, product(table, table, power - 1)]


def _like(table: RatingTable, other: RatingTable) -> RatingTable:
    """A factor table with its rows in the order of another's over the same classes."""
    if not isinstance(table, FactorTable) or table.columns == other.columns:
        return table
    axes = [table.columns.index(column) for column in other.columns]
    order = np.arange(len(table.keys)).reshape(table.shape).transpose(axes).ravel()
    return replace(other, figures=table.figures.iloc[order].reset_index(drop=True))


def nearest_product(
    components: list[Component],
    classes: pd.DataFrame,
    volume: np.ndarray,
    cost: np.ndarray,
    without: set[str],
) -> Component:
    """One set of tables on which each class of the book has the total `cost`, and a mean rate of 1.

    It is the one component itself where that gives the cost. Tables of the columns in `without`
    are left out, and the others take up what they can of them.
    """
    shares = np.array([volume @ component.rate(classes) for component in components])
    tables: list[RatingTable] = []
    for component, share in zip(components, shares / shares.sum(), strict=True):
        for table in component.tables:
            if not without & set(table.columns):
                table = _without_zeros(table, np.nan if len(components) == 1 else _STAND_IN)
                tables = _times(tables, filled(table, classes, volume), share)
    paying = cost > 0
    start, cells = Component(None, 1.0, tuple(tables)), classes[paying]
    ratio = cost[paying] / volume[paying] / start.rate(cells)
    if np.ptp(ratio) > 1e-9 * ratio.mean():
        start = start.times(float(np.average(ratio, weights=volume[paying])))
        start = refit(start, cells, volume[paying], cost[paying], set())
    start = replace(start, tables=tuple(map(_prices_alone, start.tables)))
    return start.times(volume.sum() / (volume @ start.rate(classes)))


def _without_zeros(table: RatingTable, instead: float) -> RatingTable:
    """Which classes lack a cover is for the new study to say."""
    prices = table.figures.columns.intersection(["relativity", "fitted", "new_child"])
    return table.with_figures(**table.figures[prices].replace(0.0, instead))


def built_on(
    complement: Complement, changes: tuple[Component, ...], book: Book, rows: pd.DataFrame
) -> tuple[tuple[Component, ...], Book]:
    """The complement's tables times the fitted `changes`, and the book over their classes."""
    variables = complement.variables | book.variables
    for column in complement.variables.keys() & book.variables.keys():
        variables[column] = in_common(
            complement.variables[column], book.variables[column], rows[column]
        )
    old, book = book.variables, replace(book, variables=variables)
    book = book.with_renewals(rows, rows[EXPOSURE].to_numpy())

    def on_common(table: RatingTable, own: dict[str, Variable]) -> RatingTable:
        if not isinstance(table, FactorTable):
            return table
        return filled(restated(table, own, variables), book.classes, book.exposure)

    built = []
    for component in changes:
        current = complement.components.get(component.peril) or complement.components[None]
        tables = [on_common(table, old) for table in component.tables]
        component = component.times(current.base_rate)
        given = [on_common(table, complement.variables) for table in current.tables]
        for table in given:
            tables = _times(tables, table)
        tables.sort(key=lambda table: (isinstance(table, HierarchyTable), len(table.columns)))
        component = replace(component, tables=tuple(map(book.measured, tables)))
        for table in given:
            component = _with_base_of(table, component)
        built.append(component)
    return tuple(built), replace(book, variables=variables | with_nodes(variables, tuple(built)))


def _with_base_of(current: RatingTable, component: Component) -> Component:
    """A one-way table keeps the base class that it has in force."""
    if not isinstance(current, FactorTable) or len(current.columns) > 1:
        return component
    table = next(each for each in component.tables if same_subject(each, current))
    is_base = np.isclose(current.relativity, 1, rtol=1e-9, atol=0) & (table.relativity > 0)
    if not is_base.any():
        return component
    row = int(np.where(is_base, table.figures["exposure"], -1).argmax())
    return component.with_table(table, table.rebased(row)).times(table.relativity[row])


def with_inputs(
    study: Derivations, complement: Complement, variables: dict[str, Variable]
) -> Derivations:
    """The study's steps, and then those that make the columns which only the complement reads."""
    others = [column for column in complement.derivations.columns if column not in study.columns]
    steps = [
        step
        for step in complement.derivations.only(others).steps
        if getattr(step, "column", None) not in study.columns
    ]
    known = {c: v.levels for c, v in variables.items() if v.kind in ("levels", "nodes")}
    spelt = [
        replace(step, known=tuple(dict.fromkeys([*step.known, *known.get(step.column, ())])))
        if isinstance(step, Levels) and step.known
        else step
        for step in (*study.steps, *steps)
    ]
    return replace(study, steps=tuple(spelt), widths=complement.derivations.widths | study.widths)
