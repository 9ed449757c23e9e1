"""A structure that was learned on some rows, kept for a fit to more of them."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from workbench.binning.binning import aspect_of, places_of
from workbench.binning.zones import UNPLACED, Zones, area_keys
from workbench.errors import DataWarning
from workbench.files.labels import MISSING
from workbench.models.engine.inputs import encode
from workbench.selection.refits import claims_of
from workbench.words import listed

if TYPE_CHECKING:
    from collections.abc import Sequence

    from workbench.recipe.fitted import Part
    from workbench.selection.structure import Structure


def extended(structure: Structure, book: pd.DataFrame, min_claims: int) -> Structure:
    """With a class for each area and level that only the added rows of the `book` have.

    An area joins the zone of its nearest neighbour, or the largest zone if it has no coordinates.
    A level with `min_claims` stands alone. A thinner one joins the largest, or a period the last.
    """
    target, zones = structure.target, structure.binning.zones
    insured = target.insured(book)
    if zones is not None and zones.column in structure.factors:
        placed = _with_new_areas(zones, insured, structure)
        structure = replace(structure, binning=replace(structure.binning, zones=placed))
    banded = structure.binning.transform(insured)
    rows, y, weights = target.of(banded)
    claims = claims_of(rows, y, target)
    grouped, merges = dict(structure.selection.grouped), dict(structure.merges)
    for name in structure.factors:
        groups, factor = dict(structure.groups(name)), grouped[name]
        if not (new := [x for x in encode(banded, name).used().labels if x not in groups]):
            continue
        labels = rows[name].astype(str).to_numpy()
        exposure = pd.Series(weights).groupby(pd.Series(labels).map(groups)).sum()
        is_period = name == structure.roles.period
        host = groups[factor.labels[-1]] if is_period else str(exposure.idxmax())
        for label in new:
            alone = claims[labels == label].sum() >= min_claims
            groups[label] = label if alone else host
            host = groups[label] if is_period else host
            how = "has a relativity of its own" if alone else f"is priced as '{host}'"
            _warn(f"'{label}' of '{name}' is in no training row, and {how}.")
        merges[name], apart = groups, [x for x in new if groups[x] == x and x != MISSING]
        grouped[name] = replace(
            factor,
            labels=tuple(groups),
            group=pd.factorize(np.array(list(groups.values())))[0],
            unplaced=factor.unplaced if is_period else (*factor.unplaced, *apart),
        )
    selection = replace(structure.selection, grouped=grouped)
    return replace(structure, merges=merges, selection=selection)


def _with_new_areas(zones: Zones, rows: pd.DataFrame, structure: Structure) -> Zones:
    of_row = pd.Series(zones.assign(rows[zones.column]))
    keys = pd.Series(area_keys(rows[zones.column], zones.prefix))
    if not (new := list(keys[of_row == UNPLACED].unique())):
        return zones
    joined = dict.fromkeys(new, str(of_row[of_row != UNPLACED].mode().iloc[0]))
    if structure.roles.coordinates and not zones.prefix:
        places = places_of(rows, structure.roles)
        places = places * [aspect_of(places.iloc[:, 1]), 1.0]
        known, added = (places[places.index.isin(list(each))] for each in (zones.zone_of, new))
        if len(known) and len(added):
            nearest = known.index[KDTree(known).query(added)[1]]
            joined |= {a: zones.zone_of[b] for a, b in zip(added.index, nearest, strict=True)}
    _warn(
        f"No training row has {listed(new)} of '{zones.column}'. Each joins the zone of the "
        "nearest area, or the largest zone if it cannot be located."
    )
    return replace(zones, zone_of=zones.zone_of | joined)


def with_classes_of(parts: Sequence[Part], structure: Structure) -> Structure:
    """With the bands and zones by which these parts rate, so that it adds no cut to theirs."""
    binning = structure.binning
    grouped, merges = dict(structure.selection.grouped), dict(structure.merges)
    for part in reversed(parts):
        own = part.structure
        for name in set(part.factors) & set(structure.factors):
            if name in own.binning.bands:
                binning = replace(binning, bands=binning.bands | {name: own.binning.bands[name]})
            elif own.binning.zones and name == own.binning.zones.column:
                binning = replace(binning, zones=own.binning.zones)
            else:
                continue
            grouped[name], merges[name] = own.selection.grouped[name], own.groups(name)
    selection = replace(structure.selection, grouped=grouped)
    return replace(structure, binning=binning, merges=merges, selection=selection)


def warn_of_new_targets(parts: Sequence[Part], kept: Sequence[Part]) -> None:
    """A peril, or a pool of perils, that the training rows lack has nothing to keep."""
    known = {part.structure.target.name for part in kept}
    if new := [name for part in parts if (name := part.structure.target.name) not in known]:
        _warn(f"They have none for {listed(new)}, whose structure is learned from all rows.")


def _warn(text: str) -> None:
    warnings.warn(f"The study keeps the training rows' structure. {text}", DataWarning, 3)
