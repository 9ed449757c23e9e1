"""Rating tables over other classes than their own, so that two tariffs' can be multiplied."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.binning.zones import area_keys
from workbench.files.labels import MISSING, NEW_NODE
from workbench.files.levels import match, text_series
from workbench.files.numeric_text import parse_numbers
from workbench.models.cuts import band_labels
from workbench.tariff.tables import FactorTable, HierarchyTable, RatingTable, plain_figures
from workbench.tariff.variables import Variable

_PRICES = ["relativity", "fitted", "lower", "upper"]
_NO_ZONE = "other"


def with_bands(column: str, cuts: set[float], values: pd.Series, missing: bool) -> Variable:
    """A variable cut at these numbers, with a class for a blank if `missing` or `values` ask."""
    known, ordered = values.dropna(), tuple(sorted(cuts))
    levels = band_labels(ordered, bool((known % 1 == 0).all()))
    return Variable(
        column=column,
        kind="bands",
        levels=(*levels, MISSING) if missing or len(known) < len(values) else levels,
        cuts=ordered,
        observed=(float(known.min()), float(known.max())) if len(known) else None,
    )


def in_common(old: Variable, new: Variable, values: pd.Series) -> Variable:
    """The coarsest classes that lie within those of both. `values` are the book's."""
    column = new.column
    if new.kind == "bands":
        missing = MISSING in (*old.levels, *new.levels)
        return with_bands(column, {*old.cuts, *new.cuts}, values, missing)
    if "zones" not in (old.kind, new.kind):
        kind = "nodes" if old.kind == new.kind == "nodes" else "levels"
        levels = tuple(dict.fromkeys([*new.levels, *old.levels]))
        return replace(new, kind=kind, levels=levels)  # type: ignore[arg-type]
    prefix = max((old.prefix, new.prefix), key=lambda length: length or np.inf)
    listed = [key for v in (old, new) if v.prefix == prefix for key in v.zone_of or v.levels]
    keys = sorted({*listed, *area_keys(values, prefix).remove_unused_categories().categories})
    areas = pd.Series(pd.Categorical(keys))
    zone_of = {}
    for key, *own in zip(keys, old.classify(areas), new.classify(areas), strict=True):
        names = (name.removeprefix("Zone ") if isinstance(name, str) else _NO_ZONE for name in own)
        zone_of[key] = MISSING if key == MISSING else f"Zone {'/'.join(names)}"
    levels = tuple(sorted(set(zone_of.values()), key=lambda zone: (zone == MISSING, zone)))
    return Variable(column=column, kind="zones", levels=levels, zone_of=zone_of, prefix=prefix)


def _classes_in(old: Variable, new: Variable) -> pd.Categorical:
    """For each level of `new`, the class of `old` that holds it, or NaN."""
    examples = pd.Series(new.examples())
    if old.kind == "bands":
        return old.classify(parse_numbers(examples)[0])
    if old.kind == "zones":
        return old.classify(examples.astype("category"))
    if new.kind == "bands":  # its first band starts at the lowest of the levels
        lowest = parse_numbers(text_series(old.levels))[0].min()
        examples = pd.Series([lowest, *examples[1:]])
    return pd.Categorical.from_codes(match(examples, old.levels), old.levels)


def restated(
    table: FactorTable,
    old: Mapping[str, Variable],
    new: Mapping[str, Variable],
    columns: tuple[str, ...] | None = None,
) -> FactorTable:
    """The table with a row for each of the `new` variables' classes; NaN where it had none."""
    columns = columns or table.columns
    nodes = tuple(c for c in columns if c in table.of_nodes and new[c].kind == "nodes")
    levels = [(*new[c].levels, *[NEW_NODE] * (c in nodes)) for c in columns]
    new = {c: replace(new[c], levels=own) for c, own in zip(columns, levels, strict=True)}
    grid = np.indices(tuple(map(len, levels))).reshape(len(columns), -1)
    classes = {c: _classes_in(old[c], new[c])[at] for c, at in zip(columns, grid, strict=True)}
    figures = table.figures.reindex(table.positions(pd.DataFrame(classes))).reset_index(drop=True)
    figures = figures.assign(exposure=0.0, group=figures["group"].fillna(""))
    return FactorTable(columns, list(itertools.product(*levels)), figures, of_nodes=nodes)


def filled(table: RatingTable, classes: pd.DataFrame, weights: np.ndarray) -> RatingTable:
    """With the mean relativity of these risks for each class that has no price."""
    own = table.lookup(classes)
    mean = float(np.average(own[own > 0], weights=weights[own > 0])) if (own > 0).any() else 1.0
    gaps = dict.fromkeys(("relativity", "fitted"), mean)
    figures = table.figures.fillna(gaps)
    if isinstance(table, HierarchyTable):
        new_child = figures["new_child"].fillna(figures["relativity"])
        figures["new_child"] = new_child.where(~table.is_leaf)
    return replace(table, figures=figures)


def as_hierarchy(table: FactorTable, classes: pd.DataFrame, weights: np.ndarray) -> HierarchyTable:
    """A table of nested columns as a tree. A node, and a new one under it, has its leaves' mean."""
    priced = np.flatnonzero(np.isfinite(table.relativity))
    leaves = [table.keys[at] for at in priced]
    depths = range(len(table.columns) + 1)
    keys = list(dict.fromkeys(leaf[:depth] for depth in depths for leaf in leaves))
    own = np.zeros(len(keys))
    own[len(keys) - len(leaves) :] = table.relativity[priced]
    tree = HierarchyTable(table.columns, keys, plain_figures(own))
    held = np.bincount(tree.positions(classes), weights, len(keys))
    held = (held + 1e-9 * weights.mean()) * tree.is_leaf
    mean = np.where(tree.is_leaf, own, tree.summed_up(held * own) / tree.summed_up(held))
    figures = plain_figures(mean).assign(new_child=np.where(tree.is_leaf, np.nan, mean))
    return replace(tree, figures=figures)


def same_subject(one: RatingTable, other: RatingTable) -> bool:
    """Whether the two make one table: of the same factors, or of one hierarchy to any depth."""
    if isinstance(one, HierarchyTable) and isinstance(other, HierarchyTable):
        return all(a == b for a, b in zip(one.columns, other.columns, strict=False))
    return type(one) is type(other) and set(one.columns) == set(other.columns)


def product(table: RatingTable, by: RatingTable, power: float = 1.0) -> RatingTable:
    """`table` and its intervals, times the relativities of `by` to a power.

    Factor tables must have the same rows. A node that one tree lacks is new to that tree.
    """
    if isinstance(table, HierarchyTable) and isinstance(by, HierarchyTable):
        columns = max(table.columns, by.columns, key=len)
        keys = sorted(dict.fromkeys([*table.keys, *by.keys]), key=len)
        figures, factors = _at_nodes(table, keys), _at_nodes(by, keys)
        is_leaf = np.array([len(key) == len(columns) for key in keys])
        figures["new_child"] = (figures["new_child"] * factors["new_child"] ** power).mask(is_leaf)
        table, factor = HierarchyTable(columns, keys, figures), factors["relativity"].to_numpy()
    else:
        factor = by.relativity
    return table.with_figures(**{n: table.figures[n].to_numpy() * factor**power for n in _PRICES})


def _at_nodes(tree: HierarchyTable, keys: list[tuple[str, ...]]) -> pd.DataFrame:
    """The tree's figures at each key. `new_child` is what a risk pays that goes no deeper."""
    position = {key: at for at, key in enumerate(tree.keys)}
    nearest = [
        next(key[:n] for n in range(len(key), -1, -1) if key[:n] in position) for key in keys
    ]
    at = [position[key] for key in nearest]
    figures = tree.figures.iloc[at].reset_index(drop=True).assign(new_child=tree.charged[at])
    new = np.array([len(a) < len(b) for a, b in zip(nearest, keys, strict=True)])
    figures.loc[new, "relativity"] = figures.loc[new, "fitted"] = figures.loc[new, "new_child"]
    figures.loc[new, ["lower", "upper"]] = np.nan
    return figures
