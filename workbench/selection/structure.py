"""A tariff's structure: its bands, zones, factors and merged levels, learned from given rows."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.binning.binning import Binning, learn_binning
from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.data.portfolio import Roles
from workbench.data.target import Target
from workbench.errors import DataWarning, InputError
from workbench.files.labels import MISSING
from workbench.models.engine.inputs import encode
from workbench.selection.candidates import candidate_factors, with_band_names
from workbench.selection.choices import check_selection, without_excluded
from workbench.selection.selection import Selection, select
from workbench.selection.settings import SelectionSettings
from workbench.words import brief, listed


@dataclass(frozen=True, kw_only=True)
class Structure:
    """Turns raw rows into a model's columns. It holds no row of its own."""

    target: Target
    roles: Roles  # without the excluded columns
    binning: Binning
    # For each column with a merge, the group of every one of its labels after binning, in order.
    merges: dict[str, dict[str, str]]
    factors: tuple[str, ...]
    internal: tuple[str, ...]  # the best set with no external factor
    interactions: tuple[tuple[str, str], ...]
    power: float | None  # of the variance function under which all this was chosen
    selection: Selection

    __repr__ = brief

    def transform(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The chosen factors, banded and merged, then the hierarchy and the crossed factor.

        A level that training did not see keeps its label, for the model to refuse or count.
        A period that it did not see is priced as the last that it did.
        """
        banded = self.binning.transform(rows)
        columns = {name: self._levels(banded, name) for name in self.factors}
        groups = [*self.roles.hierarchy, *filter(None, [self.roles.crossed])]
        return pd.DataFrame(columns | {name: rows[name] for name in groups}, index=rows.index)

    def groups(self, name: str) -> dict[str, str]:
        """Each label of a candidate factor that training saw, in order, with its model level."""
        labels = self.selection.grouped[name].labels
        return self.merges.get(name) or dict(zip(labels, labels, strict=True))

    def _levels(self, banded: pd.DataFrame, name: str) -> pd.Categorical:
        column, groups = encode(banded, name), self.groups(name)
        last = [group for label, group in groups.items() if label != MISSING][-1]
        named = [groups.get(x, last if name == self.roles.period else x) for x in column.labels]
        levels = pd.Index(list(dict.fromkeys([*groups.values(), *named])))
        return pd.Categorical.from_codes(levels.get_indexer(named), levels)[column.codes]


def learn_structure(
    rows: pd.DataFrame,
    target: Target,
    roles: Roles,
    bands: BandSettings,
    zones: ZoneSettings,
    selection: SelectionSettings,
) -> Structure:
    """Band and zone, merge thin levels, choose the factors, fuse levels, and add interactions."""
    check_selection(rows, roles, selection)
    if not np.any(target.of(rows)[1] > 0):
        raise InputError(
            "No training row has a claim, so there is no rate to learn. Check the study's "
            "`columns`, its filter and its hold-out."
        )
    roles = without_excluded(roles, selection)
    kept = {name: own for name, own in bands.columns.items() if name not in selection.exclude}
    zones = zones if roles.area else ZoneSettings()  # the area may be excluded
    wanted = bands.model_copy(update={"columns": kept})
    binning = learn_binning(rows, target, roles, wanted, zones, selection.dispersion)
    banded = binning.transform(rows)

    settled = [name for name in binning.bands if bands_are_given(name, bands)]
    settled += [roles.area] if roles.area and zones.count else []
    working = replace(target, power=target.power or binning.power)
    candidates = candidate_factors(banded, working, roles, binning, selection)
    record = select(banded, working, roles, candidates, selection, settled)

    merges = {}
    for name, factor in record.grouped.items():
        if name in binning.bands:
            factor = record.grouped[name] = with_band_names(factor, binning.bands[name])
        names = factor.names(candidates.exposure[name])
        groups = {label: names[g] for label, g in zip(factor.labels, factor.group, strict=True)}
        if any(label != group for label, group in groups.items()):
            merges[name] = groups
    _warn(record, selection)
    return Structure(
        target=target,
        roles=roles,
        binning=binning,
        merges=merges,
        factors=record.chosen,
        internal=tuple(name for name in record.chosen if name not in roles.external),
        interactions=record.interactions,
        power=record.power
        if working.power is None and target.family == "tweedie"
        else working.power,
        selection=record,
    )


def bands_are_given(name: str, bands: BandSettings) -> bool:
    own = bands.columns.get(name)
    return bool(bands.count or (own and (own.count or own.cuts is not None)))


def _warn(record: Selection, selection: SelectionSettings) -> None:
    wanted = [*selection.include, *(name for pair in selection.interactions for name in pair)]
    if flat := [name for name in dict.fromkeys(wanted) if name not in record.chosen]:
        warnings.warn(
            f"The study asks for {listed(flat)} in the model, but banding and the merging of thin "
            "levels leave a single level. Give cuts or a count under `bands` or `zones`, or lower "
            "`selection.min_claims`.",
            DataWarning,
            stacklevel=3,
        )
