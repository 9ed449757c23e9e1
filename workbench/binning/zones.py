"""Zones: groups of areas, not necessarily adjacent, with a like effect."""

from __future__ import annotations

from dataclasses import dataclass, field
from string import ascii_uppercase

import numpy as np
import pandas as pd

from workbench.binning.experience import TermExperience
from workbench.binning.partition import equal_partition, optimal_partitions
from workbench.binning.settings import ZoneSettings
from workbench.files.labels import MISSING
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import Coded
from workbench.models.engine.shrinkage import shrink

UNPLACED = "(no zone)"  # no model is ever fitted to this level
_MANY_AREAS = 100


@dataclass(frozen=True)
class Zones:
    """`zone_of` is keyed by area, or by its first `prefix` characters. Zone A is the lowest."""

    column: str
    zone_of: dict[str, str]
    prefix: int | None = None
    method: str = "given"
    scores: dict[int, float] = field(default_factory=dict)  # the criterion, by number of zones
    effect_of: dict[str, float] = field(default_factory=dict)  # what was cut, on the link scale

    @property
    def labels(self) -> list[str]:
        return sorted(set(self.zone_of.values()), key=lambda label: (label == MISSING, label))

    def assign(self, areas: pd.Series | pd.Categorical | list[str]) -> pd.Categorical:
        """Each area's zone, or UNPLACED."""
        keys = area_keys(areas, self.prefix)
        labels = pd.Index([*self.labels, UNPLACED])
        of_key = labels.get_indexer([self.zone_of.get(key, UNPLACED) for key in keys.categories])
        codes = of_key[keys.codes]
        unplaced = (codes == len(labels) - 1).any()
        return pd.Categorical.from_codes(codes, labels if unplaced else labels[:-1])


def area_keys(areas: pd.Series | pd.Categorical | list[str], prefix: int | None) -> pd.Categorical:
    """Areas as text, cut to their prefix. A missing area stays whole."""
    areas = pd.Categorical(areas)
    names = [*map(str, areas.categories), MISSING]
    codes, keys = pd.factorize(pd.Index([n if n == MISSING else n[:prefix] for n in names]))
    return pd.Categorical.from_codes(codes[areas.codes], keys)


def default_prefix(areas: pd.Series) -> int | None:
    """Two characters of a postcode locate it; two of a town's name do not."""
    names = pd.Categorical(areas).categories.astype(str).drop(MISSING, errors="ignore")
    return 2 if len(names) > _MANY_AREAS and names.str.contains(r"\d").mean() > 0.95 else None


def credible_effects(keys: pd.Categorical, experience: TermExperience) -> tuple[pd.Series, bool]:
    """Each prefix's effect on the link scale, and whether they differ by chance alone.

    This is GLMC's credibility step, on y/μ with weights w·μ^(2-p), where μ is the GAM's mean.
    """
    sums = experience.pooled(keys.codes, len(keys.categories))
    known = (sums.weight > 0) & (keys.categories != MISSING)
    names, sums = keys.categories[known], sums.take(known)
    if len(names) < 2:
        return pd.Series(0.0, names), True
    tree = Tree.grow({"prefix": Coded(names, np.arange(len(names)))}, ["prefix"])[0]
    ratio = sums.observed / sums.expected
    fit = shrink(tree, sums.expected, ratio, experience.n_rows)
    if not fit.variances[0]:
        return pd.Series(0.0, names), True
    premiums = fit.premiums(fit.mean)[0]
    effects = np.log(premiums / fit.mean) if experience.power else premiums - fit.mean
    # Clusters of noise always seem to fit, so the variance has to lower the AIC first.
    # Under chance alone the spread is chi-square, and this is its likelihood ratio.
    spread = sums.expected @ (ratio - np.average(ratio, weights=sums.expected)) ** 2
    excess = spread / (len(names) - 1)
    return pd.Series(effects, names), (len(names) - 1) * (excess - 1 - np.log(excess)) <= 2


def learn_zones(
    column: str,
    keys: pd.Categorical,
    effects: pd.Series,
    experience: TermExperience,
    settings: ZoneSettings,
    *,
    method: str,
    flat: bool,
    prefix: int | None = None,
) -> Zones:
    """Cut `effects`, indexed by area, into zones. `keys` and `experience` describe each row.

    An area with an effect and no rows goes to the zone nearest its effect. Areas with rows and
    no effect, for want of coordinates, form the zone MISSING.
    """
    levels, level_of_area = np.unique(effects.to_numpy(dtype=float), return_inverse=True)
    area_of_key = effects.index.get_indexer(keys.categories)
    level_of_key = np.append(level_of_area, len(levels))[area_of_key]
    by_level = experience.pooled(level_of_key[keys.codes], len(levels))
    occupied = by_level.weight > 0
    levels, by_level = levels[occupied], by_level.take(occupied)

    borders: np.ndarray = np.empty(0)
    scores: dict[int, float] = {}
    if len(levels) > 1 and (settings.count or not flat):
        most = settings.count or settings.max_count
        least = settings.min_share * experience.weight.sum()
        minimums = [(by_level.weight, least), (by_level.claims, settings.min_claims)]
        if method == "equal_exposure":
            options = [equal_partition(by_level.weight, k, minimums) for k in range(1, most + 1)]
        else:
            options = optimal_partitions(levels, by_level.information, most, minimums)
        if method != "equal_exposure" and not settings.count:
            options = [by_level.without_reversals(breaks, "increasing") for breaks in options]
        breaks, scores = by_level.choose(options, settings.criterion, settings.count)
        borders = (levels[breaks - 1] + levels[breaks]) / 2

    has_rows = np.bincount(keys.codes, minlength=len(keys.categories)) > 0
    zone_of = dict.fromkeys(keys.categories[has_rows & (area_of_key < 0)], MISSING)
    if len(levels):
        zones = np.searchsorted(borders, effects.to_numpy())
        zone_of |= {
            area: f"Zone {ascii_uppercase[zone]}"
            for area, zone in zip(effects.index, zones, strict=True)
        }
    return Zones(column, zone_of, prefix, method, scores, effects.to_dict())
