"""The factors that selection may choose from, with every level fit to be estimated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.data.portfolio import COUNT, PERIOD, Roles
from workbench.data.target import Target
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.models.cuts import merged_labels
from workbench.models.engine.inputs import encode
from workbench.models.engine.terms import MAX_COEFFICIENTS
from workbench.selection.choices import declared_factor, rating_columns
from workbench.selection.levels import Factor, Merge, merge_thin
from workbench.selection.refits import claims_of
from workbench.selection.settings import SelectionSettings

if TYPE_CHECKING:
    from workbench.binning.bands import Bands
    from workbench.binning.binning import Binning

# With no counts, one row may sum many claims, so a level with this share of them is not thin.
_AMPLE_SHARE = 0.02


@dataclass
class CandidateFactors:
    factors: dict[str, Factor] = field(default_factory=dict)
    exposure: dict[str, np.ndarray] = field(default_factory=dict)  # by original label
    merges: list[Merge] = field(default_factory=list)
    needs: dict[str, str] = field(default_factory=dict)  # a factor's "not found" indicator

    def levels(self, banded: pd.DataFrame, target: Target) -> dict[str, np.ndarray]:
        """For the target's rows, each row's group of every factor that has more than one."""
        rows = target.of(banded)[0]
        return {
            name: factor.group.astype(np.int16).take(_positions(rows, factor))
            for name, factor in self.factors.items()
            if factor.size > 1
        }


def candidate_factors(
    banded: pd.DataFrame,
    target: Target,
    roles: Roles,
    binning: Binning,
    selection: SelectionSettings,
) -> CandidateFactors:
    """Apply the study's groups, then merge thin levels. `banded` holds all training rows.

    A level that has exposure and no claim has no row in a severity model, and must still be priced.
    """
    rows, y, weight = target.of(banded)
    claims, minimum = claims_of(rows, y, target), float(selection.min_claims)
    if COUNT not in rows:
        minimum = min(minimum, _AMPLE_SHARE * claims.sum())
    result, some = CandidateFactors(), np.flatnonzero((y != 0) | (claims != 0))
    outcomes = weight.take(some) * y.take(some), claims.take(some)
    for name in rating_columns(roles):
        if name in (*roles.hierarchy, roles.crossed):
            continue
        factor = unmerged_factor(banded, name, roles, binning, selection)
        position = _positions(rows, factor)
        sums = [np.bincount(position, weight, len(factor.labels))]
        sums += [np.bincount(position.take(some), x, len(factor.labels)) for x in outcomes]
        result.factors[name], merges = merge_thin(factor, sums[0], sums[1], sums[2], minimum)
        result.exposure[name] = sums[0]
        result.merges += merges
    for name in roles.external:
        if name in result.factors and name not in roles.indicators:
            _leave_missing_to_indicator(result, rows, name, roles)

    sizes = {name: factor.size for name, factor in result.factors.items()}
    if sum(sizes.values()) > MAX_COEFFICIENTS:
        largest = max(sizes, key=lambda name: sizes[name])
        raise InputError(
            f"The factors have {sum(sizes.values()):,} levels in all, more than the "
            f"{MAX_COEFFICIENTS:,} allowed. Make '{largest}', which has {sizes[largest]:,}, a "
            "`hierarchy` level, or group its levels."
        )
    return result


def with_band_names(factor: Factor, bands: Bands) -> Factor:
    """Merged bands are named as the one band that they make."""
    group = factor.group[: len(bands.labels)]
    starts = np.flatnonzero(np.diff(group))
    labels = merged_labels(bands.cuts, bands.labels, [bands.cuts[i] for i in starts])
    given = {}
    for g, label in zip(group[np.append(0, starts + 1)], labels, strict=True):
        members = factor.members([g])
        given[frozenset(members)] = f"{label} + {MISSING}" if MISSING in members else label
    return replace(factor, given=given)


def _positions(rows: pd.DataFrame, factor: Factor) -> np.ndarray:
    return encode(rows, factor.name).among(pd.Index(factor.labels))


def unmerged_factor(
    banded: pd.DataFrame, name: str, roles: Roles, binning: Binning, selection: SelectionSettings
) -> Factor:
    """A column's bands, zones, periods or levels, with the study's own groups and no others."""
    column = encode(banded, name)
    seen = list(column.used().labels)
    if name in binning.bands:
        labels = [*binning.bands[name].labels, *([MISSING] if MISSING in seen else [])]
    elif binning.zones is not None and name == binning.zones.column:
        labels = list(dict.fromkeys([*binning.zones.labels, *seen]))
    elif name == roles.period and PERIOD in banded and name not in selection.merge:
        labels = list(banded.groupby(name, observed=True)[PERIOD].min().sort_values().index)
        labels = [str(label) for label in labels] if set(labels) == set(seen) else seen
    else:
        return declared_factor(name, list(column.labels), seen, selection)
    return Factor(name, tuple(labels), np.arange(len(labels)), True, {})


def _leave_missing_to_indicator(
    result: CandidateFactors, rows: pd.DataFrame, name: str, roles: Roles
) -> None:
    """Where a value is missing just when the record is not found, the two levels are aliased.

    The indicator then prices those rows, and they join a typical level of the factor: the median
    one if it has an order, and otherwise the most exposed.
    """
    factor = result.factors[name]
    known = factor.sequence()
    if MISSING not in factor.labels or not known:
        return
    missing_group = int(factor.group[factor.labels.index(MISSING)])
    if missing_group in known:  # it was too thin to stand alone
        return
    missing = factor.group.take(_positions(rows, factor)) == missing_group
    for indicator in roles.indicators:
        flag = result.factors.get(indicator)
        if flag is None or flag.size != 2:
            continue
        level = flag.group.take(_positions(rows, flag))
        if np.array_equal(missing, level == level[missing.argmax()]):
            exposure = np.bincount(factor.group, result.exposure[name])[known]
            past_half = np.cumsum(exposure) >= exposure.sum() / 2
            groups = np.arange(factor.size)
            groups[missing_group] = known[int(np.argmax(past_half if factor.ordered else exposure))]
            result.factors[name] = factor.regrouped(groups)
            result.needs[name] = indicator
            return
