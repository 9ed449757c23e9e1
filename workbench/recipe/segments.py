"""The ways to divide a book that the excess over the large-claim threshold may follow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands
from workbench.files.labels import MISSING
from workbench.models.cuts import band_labels, candidate_cuts
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import encode
from workbench.recipe.graduated import FOUND_BY_GRADUATION
from workbench.recipe.settings import RecipeSettings
from workbench.selection.choices import declared_factor, rating_columns
from workbench.selection.levels import Factor
from workbench.selection.structure import Structure

_CUT_AT = (0.2, 0.4, 0.6, 0.8, 0.92)  # shares of the capped cost
_NARROWEST = 0.06


@dataclass(frozen=True)
class Segments:
    """The levels of one column, or the nodes at one depth of a hierarchy."""

    keys: pd.DataFrame  # a row for each, with a column for each level of its path
    codes: np.ndarray  # each row's
    ordered: int = 0  # how many of them, from the first, are in order
    nested_in: tuple[str, ...] = ()  # of nodes, all the columns of their hierarchy

    @property
    def column(self) -> str:
        return str(self.keys.columns[-1])

    def sums(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """By level, the total of one value for each row, or for each of these `rows`."""
        return np.bincount(self.codes[rows], values, len(self.keys))


def every_level(
    structure: Structure, rows: pd.DataFrame, cost: np.ndarray, settings: RecipeSettings
) -> Structure:
    """The structure with every rating column as a factor, and only the study's own merges.

    Selection drops and merges what is alike in capped losses, which says nothing of large claims.
    """
    roles, binning = structure.roles, structure.binning
    bands = {name: _finer(structure, name, rows, cost, settings) for name in binning.bands}
    zones = binning.zones
    if zones is not None and len(set(zones.labels) - {MISSING}) < 2:  # each area stands alone
        alone = {area: MISSING if area == MISSING else f"Zone {area}" for area in zones.zone_of}
        zones = replace(zones, zone_of=alone)
    binning = replace(binning, bands=bands, zones=zones)
    banded, grouped, merges = binning.transform(rows), {}, {}
    for name in rating_columns(roles):
        if name in (roles.period, *roles.hierarchy, roles.crossed):
            continue
        column = encode(banded, name)
        labels = tuple(column.labels)
        if name in bands or name == roles.area:
            factor = Factor(name, labels, np.arange(len(labels)), name in bands, {})
        else:
            factor = declared_factor(name, labels, list(column.used().labels), settings.selection)
        names = factor.names(np.ones(len(factor.labels)))
        grouped[name] = factor
        merges[name] = {x: names[g] for x, g in zip(factor.labels, factor.group, strict=True)}
    return replace(
        structure,
        binning=binning,
        merges=merges,
        factors=tuple(grouped),
        interactions=(),
        selection=replace(structure.selection, grouped=grouped),
    )


def _finer(
    structure: Structure, name: str, rows: pd.DataFrame, cost: np.ndarray, settings: RecipeSettings
) -> Bands:
    """The bands that the model rates by, with the wide ones cut, unless the study sets them."""
    bands, own = structure.binning.bands[name], settings.bands.columns.get(name)
    values = rows[name].to_numpy(dtype=float)
    known = ~np.isnan(values)
    distinct, position = np.unique(values[known], return_inverse=True)
    given = settings.bands.count or (own and (own.count or own.cuts is not None))
    if given or len(distinct) < 2:
        return bands
    groups = structure.groups(name) if name in structure.factors else {}
    steps = zip(bands.cuts, bands.labels, bands.labels[1:], strict=False)
    cuts = [cut for cut, below, above in steps if groups.get(below) != groups.get(above)]
    weights = np.bincount(position, cost[known])
    below = np.append(0, np.cumsum(weights)) / weights.sum()
    offered = candidate_cuts(distinct, weights)
    if bands.method == FOUND_BY_GRADUATION and len(cuts) > len(
        _CUT_AT
    ):  # too narrow for a few large claims
        offered, cuts = np.array(cuts), []
    shares = below[np.searchsorted(distinct, offered)]
    for wanted in _CUT_AT:
        at = np.abs(shares - wanted).argmin()
        taken = np.append(below[np.searchsorted(distinct, cuts)], [0, 1])
        if np.abs(taken - shares[at]).min() >= _NARROWEST:
            cuts = sorted([*cuts, float(offered[at])])
    return Bands(name, tuple(cuts), band_labels(cuts, bool((distinct % 1 == 0).all())))


def segments_of(structure: Structure, rows: pd.DataFrame) -> list[Segments]:
    """By each of the structure's factors, and by each depth of the hierarchy and crossed factor."""
    frame, roles, found = structure.transform(rows), structure.roles, []
    for name in structure.factors:
        levels = frame[name].cat
        in_order = structure.selection.grouped[name].ordered
        ordered = int((levels.categories != MISSING).sum()) if in_order else 0
        keys = pd.DataFrame({name: levels.categories})
        found.append(Segments(keys, levels.codes.to_numpy().astype(np.intp), ordered))
    for columns in filter(None, (roles.hierarchy, (roles.crossed,) if roles.crossed else ())):
        tree, _ = Tree.grow({name: encode(rows, name) for name in columns}, columns)
        for depth, codes in enumerate(tree.locate(rows)):
            found.append(Segments(tree.keys(depth), codes, nested_in=columns))
    return found
