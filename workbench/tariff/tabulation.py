"""A fitted candidate as one set of rating tables for each peril.

Frequency and severity each have their own bands, zones and groups. Their product is exact on the
common refinement: every cut of either, and a zone for each combination of their zones.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.binning.zones import UNPLACED, Zones, area_keys
from workbench.data.portfolio import EXPOSURE, PERIOD, Roles, outcome_column
from workbench.files.labels import MISSING, NEW_NODE
from workbench.models.cuts import band_labels
from workbench.models.tables import NodeTable
from workbench.recipe.catalogue import Role, spec
from workbench.tariff.book import Book, cells_of
from workbench.tariff.checks import rating_variables
from workbench.tariff.tables import Component, FactorTable, HierarchyTable, plain_figures
from workbench.tariff.variables import Variable, classify

if TYPE_CHECKING:
    from workbench.losses.perils import Exclusion
    from workbench.models.tables import RatingTables
    from workbench.recipe.recipe import FittedRecipe
    from workbench.selection.structure import Structure

_Fitted = tuple["Structure", "RatingTables"]
_RANGE = ["relativity", "lower", "upper"]


def tabulate(
    recipe: FittedRecipe,
    key: str,
    rows: pd.DataFrame,
    roles: Roles,
    also: Iterable[str] = (),
    *,
    excess: bool = True,
) -> tuple[tuple[Component, ...], Book]:
    """The tables, and `rows` (on the model's basis) as cells.

    The cells also keep the columns in `also`, which a judgement may bring into the tariff.
    With `excess`, a component that charges its large claims by segment is followed by their own.
    """
    candidate = recipe.candidates[key]
    fitted = {
        peril: [(part.structure, part.rating_tables()) for part in parts]
        for peril, parts in candidate.components.items()
    }
    large = {
        peril: (own.structure, own.tables)
        for peril, own in (recipe.excess.get(key, {}) if excess else {}).items()
    }
    # Pooled perils have one cover, so the first speaks for all.
    exclusions = {
        peril: [e for e in recipe.basis.exclusions if e.peril == part.structure.target.perils[0]]
        for peril, (part, *_) in candidate.components.items()
    }
    every = [*itertools.chain(*fitted.values()), *large.values()]
    book = _book(every, rows, roles, also, list(itertools.chain(*exclusions.values())))
    book, components = replace(book, graduated=Role.GRADUATED in spec(key).roles), []
    for peril, parts in fitted.items():
        own = [_component(peril, parts, book)]
        if peril in large:
            own.append(_excess_component(own[0], [*parts, large[peril]], book))
        components += [_covering(each, exclusions[peril], book, roles) for each in own]
    return tuple(component.times(candidate.scale) for component in components), book


def _excess_component(capped: Component, parts: list[_Fitted], book: Book) -> Component:
    """With the base levels and group names of the `capped` one, so that a step means the same."""
    component = _component(capped.peril, parts, book)
    for table in component.tables:
        if not isinstance(table, FactorTable) or len(table.columns) > 1:
            continue
        exposure, named = table.figures["exposure"].to_numpy(), table
        if (twin := capped.table(table.columns)) is not None:
            exposure = np.where(twin.relativity == 1, exposure, -1)
            named = table.with_figures(group=twin.figures["group"].to_numpy())
        base = int(exposure.argmax())
        rebased = _with_intervals_against(base, named.rebased(base), parts, book)
        component = component.with_table(table, rebased).times(table.relativity[base])
    return replace(component, excess=True)


def _covering(
    component: Component, exclusions: list[Exclusion], book: Book, roles: Roles
) -> Component:
    """With a relativity of 0 for each class that does not cover its peril."""
    for exclusion in exclusions:
        columns, table = exclusion.columns, component.table(exclusion.columns[-1:])
        if table is not None:
            edited = table
        elif tree := _tree_of(exclusion, roles):
            edited = _hierarchy_table(tree, [_flat(tree)], book)
        else:
            edited = book.new_table(columns)
        lacking = np.array([key[: len(columns)] in exclusion.classes for key in edited.keys])
        figures = edited.figures.copy()
        figures.loc[lacking, ["relativity", "fitted"]] = 0.0
        figures.loc[lacking, ["lower", "upper"]] = np.nan
        figures.loc[lacking, "group"] = ""
        if "new_child" in figures:
            figures.loc[lacking & figures["new_child"].notna(), "new_child"] = 0.0
        component = component.with_table(table, replace(edited, figures=figures))
    return component


def _tree_of(exclusion: Exclusion, roles: Roles) -> tuple[str, ...]:
    """The columns of the hierarchy whose nodes it names; none if it names a factor's levels."""
    if exclusion.columns[0] in roles.hierarchy:
        return roles.hierarchy
    return exclusion.columns if exclusion.columns[0] == roles.crossed else ()


def _flat(columns: tuple[str, ...]) -> NodeTable:
    return NodeTable(columns, [], 1.0)


def _book(
    parts: list[_Fitted],
    rows: pd.DataFrame,
    roles: Roles,
    also: Iterable[str],
    exclusions: list[Exclusion],
) -> Book:
    users: dict[str, list[Structure]] = {}
    for structure, tables in parts:
        nested = [column for nodes in tables.nodes for column in nodes.columns]
        for column in dict.fromkeys(itertools.chain(*tables.factors)):
            if column not in nested:
                users.setdefault(column, []).append(structure)
    binning = parts[0][0].binning
    for column in also:
        if column in (*roles.factors, *binning.bands) or _zones(parts[0][0], column):
            users.setdefault(column, [parts[0][0]])
    variables = {
        column: _variable(rows[column], users[column])
        for column in rating_variables(roles)
        if column in users
    }
    trees = [nodes.columns for _, tables in parts for nodes in tables.nodes]
    for exclusion in exclusions:
        column = exclusion.columns[0]
        if tree := _tree_of(exclusion, roles):
            trees.append(tree)
        elif column in roles.cover.values():  # a quote may give either answer
            levels = tuple(rows[column].cat.categories)
            variables[column] = Variable(column=column, kind="levels", levels=levels)
        elif column not in variables:
            variables[column] = Variable(column=column, kind="levels", levels=_levels(rows[column]))
    for column in itertools.chain(*trees):
        variables.setdefault(
            column, Variable(column=column, kind="nodes", levels=_levels(rows[column]))
        )

    classes = classify(variables, rows)
    period = roles.period if roles.period in variables else None
    last_level = None
    if period:
        last = classes[period][(rows[PERIOD] == rows[PERIOD].max()).to_numpy()]
        last_level = last.cat.categories[last.cat.codes.max()]
    cell, cells = cells_of(classes)
    exposure = np.bincount(cell, rows[EXPOSURE])
    observed = np.bincount(cell, rows[outcome_column(rows)])
    return Book(variables, cells, exposure, observed, period, last_level)


def _levels(values: pd.Series) -> tuple[str, ...]:
    """Those that occur."""
    codes = values.cat.codes.unique()
    return tuple(values.cat.categories[np.sort(codes[codes >= 0])])


def _zones(structure: Structure, column: str) -> Zones | None:
    zones = structure.binning.zones
    return zones if zones is not None and zones.column == column else None


def _variable(values: pd.Series, users: list[Structure]) -> Variable:
    """The coarsest classes in which every one of the `users` has a single level."""
    column = str(values.name)
    if any(_zones(user, column) for user in users):
        return _zoned(values, users)
    if isinstance(values.dtype, pd.CategoricalDtype):
        seen = _levels(values)
        ordered = [label for label in _groups(users[0], column) if label in seen]
        return Variable(
            column=column, kind="levels", levels=tuple(dict.fromkeys([*ordered, *seen]))
        )
    cuts = sorted({float(cut) for user in users for cut in user.binning.bands[column].cuts})
    fitted = list(zip(*(_model_levels(u, column, [-np.inf, *cuts]) for u in users), strict=True))
    cuts = [cut for at, cut in enumerate(cuts) if fitted[at] != fitted[at + 1]]
    known = values.dropna()
    labels = band_labels(cuts, bool((known % 1 == 0).all()))
    labels = (*labels, MISSING) if len(known) < len(values) else labels
    observed = (float(known.min()), float(known.max())) if len(known) else None
    return Variable(column=column, kind="bands", levels=labels, cuts=tuple(cuts), observed=observed)


def _zoned(areas: pd.Series, users: list[Structure]) -> Variable:
    column = str(areas.name)
    zonings = [zones for user in users if (zones := _zones(user, column))]
    prefix = max((zones.prefix for zones in zonings), key=lambda length: length or np.inf)
    insured = set(area_keys(list(_levels(areas)), prefix))
    mapped = {key for zones in zonings if zones.prefix == prefix for key in zones.zone_of}
    keys, zone_of = sorted(insured | mapped), {}
    for key, *own in zip(keys, *(_model_levels(u, column, keys) for u in users), strict=True):
        # An area with no policy, which one part cannot place, has no price.
        if key in insured or UNPLACED not in own:
            letters = (zone.replace("Zone ", "").replace(" + ", "+") for zone in own)
            whole = set(own) == {MISSING} or len(own) == 1
            zone_of[key] = own[0] if whole else f"Zone {'/'.join(letters)}"
    levels = sorted(set(zone_of.values()), key=lambda zone: (zone == MISSING, zone))
    return Variable(
        column=column, kind="zones", levels=tuple(levels), zone_of=zone_of, prefix=prefix
    )


def _groups(structure: Structure, column: str) -> dict[str, str]:
    return structure.groups(column) if column in structure.factors else {}


def _model_levels(structure: Structure, column: str, values: list[Any]) -> list[str]:
    """The level by which one part's model knows each raw value."""
    classes = structure.binning.bands.get(column) or _zones(structure, column)
    labels, groups = classes.assign(values) if classes else values, _groups(structure, column)
    if groups and column == structure.roles.period:
        # A period with no claim is priced as the last that has one.
        last = [group for label, group in groups.items() if label != MISSING][-1]
        return [groups.get(label, last) for label in labels]
    return [groups.get(label, label) for label in labels]


def _component(peril: str | None, parts: list[_Fitted], book: Book) -> Component:
    base = float(np.prod([tables.base for _, tables in parts]))
    order = list(book.variables)
    terms: dict[tuple[str, ...], list[tuple[Structure, pd.DataFrame, tuple[str, ...]]]] = {}
    trees: dict[tuple[str, ...], list[NodeTable]] = {}
    for structure, tables in parts:
        for own, frame in tables.factors.items():
            terms.setdefault(tuple(sorted(own, key=order.index)), []).append(
                (structure, frame, own)
            )
        for nodes in tables.nodes:
            trees.setdefault(tuple(nodes.columns), []).append(nodes)
    factors = []
    for columns in sorted(terms, key=lambda term: (len(term), *map(order.index, term))):
        table = _factor_table(columns, terms[columns], book)
        if len(columns) == 1 and not (table.relativity == 1).any():
            # The parts have different base levels.
            largest = int(table.figures["exposure"].argmax())
            table, base = table.rebased(largest), base * float(table.relativity[largest])
            table = _with_intervals_against(largest, table, parts, book)
        factors.append(table)
    nested = [_hierarchy_table(columns, nodes, book) for columns, nodes in trees.items()]
    return Component(peril, base, (*factors, *nested))


def _with_intervals_against(
    row: int, table: FactorTable, parts: list[_Fitted], book: Book
) -> FactorTable:
    """A one-way table whose intervals are of each class against this one, in every part."""
    (column,) = table.columns
    restated: list[tuple[Structure, pd.DataFrame, tuple[str, ...]]] = []
    for structure, tables in parts:
        if (column,) in tables.factors:
            level = _model_levels(structure, column, book.variables[column].examples())[row]
            restated.append((structure, tables.against(column, level).factors[column,], (column,)))
    other = _factor_table((column,), restated, book)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = table.relativity / other.relativity
    ends = {end: scale * other.figures[end].to_numpy() for end in ("lower", "upper")}
    return table.with_figures(**ends)


def _factor_table(
    columns: tuple[str, ...],
    parts: list[tuple[Structure, pd.DataFrame, tuple[str, ...]]],
    book: Book,
) -> FactorTable:
    nodes = tuple(c for c in columns if book.variables[c].kind == "nodes")
    new = {c: [NEW_NODE] * (c in nodes) for c in columns}
    table = FactorTable.of_ones({c: (*book.variables[c].levels, *new[c]) for c in columns})
    table = book.measured(replace(table, of_nodes=nodes))
    sides = ([*(book.shares(c) > 0), *map(bool, new[c])] for c in columns)
    insured = np.array([all(each) for each in itertools.product(*sides)])
    ranges, groupings = [], []
    for structure, frame, own in parts:
        keys = list(
            itertools.product(
                *(
                    _model_levels(structure, c, book.variables[c].examples() + new[c])
                    for c in columns
                )
            )
        )
        known = pd.MultiIndex.from_arrays([frame.iloc[:, own.index(c)] for c in columns])
        at = known.get_indexer(pd.MultiIndex.from_tuples(keys))
        figures = frame.iloc[:, len(own) :][_RANGE].to_numpy(dtype=float)[at]
        # A class with policies but no claims is unknown to severity, and has its base rate.
        figures[at < 0] = np.nan
        figures[(at < 0) & insured, 0] = 1.0
        ranges.append(figures)
        groupings.append([key[0] for key in keys])
    relativity, lower, upper = _product(ranges)
    group = pd.Series(groupings[0])
    named = len(columns) == 1 and all(each == groupings[0] for each in groupings)
    group = group.where(named & group.duplicated(keep=False), "").to_numpy()
    return table.with_figures(
        relativity=relativity, fitted=relativity, lower=lower, upper=upper, group=group
    )


def _hierarchy_table(
    columns: tuple[str, ...], parts: list[NodeTable], book: Book
) -> HierarchyTable:
    leaves = book.classes[list(columns)].drop_duplicates().sort_values(list(columns))
    paths = list(leaves.itertuples(index=False, name=None))
    keys = list(dict.fromkeys(path[:depth] for depth in range(len(columns) + 1) for path in paths))
    ranges, new_child = [], np.ones(len(keys))
    for nodes in parts:
        known: dict[tuple[str, ...], tuple[float, ...]] = {(): (1.0, np.nan, np.nan, nodes.unseen)}
        for depth, frame in enumerate(nodes.levels, 1):
            figures = frame.iloc[:, depth:].reindex(columns=[*_RANGE, "unseen_child"])
            named = frame.iloc[:, :depth].itertuples(index=False, name=None)
            known |= zip(named, figures.itertuples(index=False, name=None), strict=True)
        for key in keys:
            if key not in known:  # such as a branch with no claim, to the severity model
                expected = known[key[:-1]][-1]
                known[key] = (expected, np.nan, np.nan, expected)
        values = np.array([known[key] for key in keys], dtype=float)
        ranges.append(values[:, :3])
        new_child *= values[:, 3]
    relativity, lower, upper = _product(ranges)
    new_child[[len(key) == len(columns) for key in keys]] = np.nan
    figures = plain_figures(relativity).assign(lower=lower, upper=upper, new_child=new_child)
    return book.measured(HierarchyTable(columns, keys, figures))


def _product(ranges: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The product of relativities, with its interval.

    Frequency and severity are estimated independently, so their errors add in squares on the
    log scale.
    """
    relativity, lower, upper = np.stack(ranges).transpose(2, 0, 1)
    product = relativity.prod(axis=0)
    if len(ranges) == 1:
        return product, np.maximum(lower[0], 0), upper[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        down, up = (np.sqrt((np.log(end / relativity) ** 2).sum(axis=0)) for end in (lower, upper))
    return product, product * np.exp(-down), product * np.exp(up)
