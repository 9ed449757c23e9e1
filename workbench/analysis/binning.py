"""What a reader judges bands and zones by: the smooth, the claims, the cost, and other cuts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands
from workbench.binning.binning import Binning, Cutter
from workbench.binning.experience import TermExperience
from workbench.binning.zones import Zones, area_keys
from workbench.data.portfolio import client_codes
from workbench.errors import InputError, suggest
from workbench.models.engine.smooths.bases import Curve
from workbench.recipe import catalogue
from workbench.recipe.catalogue import Role, with_role
from workbench.study.fits import recipe_of, rows_of
from workbench.study.stage import stage

if TYPE_CHECKING:
    from workbench.data.target import Target
    from workbench.models.gam import GAM
    from workbench.study.study import Study

_GROUPS = 25  # of equal weight, for the observed effects
_TAIL = 0.002  # the share of the weight, at each end, beyond the range that is drawn


@dataclass(frozen=True, kw_only=True)
class BandReview:
    """Effects are on the link scale, against the column's average, all else held at the GAM."""

    bands: Bands
    steps: pd.DataFrame  # by band: share of the weight, claims, effect
    curve: pd.DataFrame  # value, effect, lower, upper; empty for a column with no values
    observed: pd.DataFrame  # value, effect
    additive: bool
    log: bool
    flat: bool
    missing_aliased: bool  # another term, such as a not-found indicator, holds that effect


@dataclass(frozen=True)
class ZoneReview:
    zones: Zones
    steps: pd.DataFrame  # by zone: share of the weight, claims, effect, areas
    areas: pd.DataFrame  # by area or prefix: effect, zone, share of the weight
    additive: bool


@dataclass(frozen=True)
class Cost:
    """Falls in deviance from the model with categorical factors only, on one set of rows."""

    deviance: float  # of that model
    gam_gain: float
    banded_gain: float
    gain_error: float  # the standard error of `gam_gain`
    kept_error: float  # and of `kept`

    @property
    def kept(self) -> float:
        """The share of the GAM's gain that the bands keep; NaN if there is no clear gain."""
        clear = self.gam_gain > 2 * self.gain_error
        return self.banded_gain / self.gam_gain if clear else np.nan


def review_bands(cutter: Cutter, bands: Bands) -> BandReview:
    model, column = cutter.model, bands.column
    values, experience = cutter.by_value(column)
    curve = pd.DataFrame(columns=["value", "effect", "lower", "upper"], dtype=float)
    observed, log = curve[["value", "effect"]], False
    if column in model.smooths_ and isinstance(smooth := model.smooths_[column].smooth, Curve):
        known, log = ~np.isnan(values), smooth.log
        x, by_value = values[known], experience.take(known)
        weight = by_value.weight
        reached = (np.cumsum(weight) - weight / 2) / weight.sum()
        group = np.unique((reached * _GROUPS).astype(int), return_inverse=True)[1]
        groups = by_value.pooled(group, group[-1] + 1)
        # A group's middle value stands for it, since a long tail would pull its mean away.
        middles = (np.cumsum(groups.weight) - groups.weight / 2) / weight.sum()
        middles = np.quantile(x, middles, weights=weight, method="inverted_cdf")
        observed = pd.DataFrame({"value": middles, "effect": groups.refitted()})
        ends = np.quantile(x, [_TAIL, 1 - _TAIL], weights=weight, method="inverted_cdf")
        low, high = min([ends[0], *bands.cuts]), max([ends[1], *bands.cuts])
        at = np.concatenate([np.linspace(low, high, 80), smooth.spread(80), middles])
        curve = model.smooth_effect(column, np.unique(np.clip(at, low, high)))
        curve = curve.set_axis(["value", *curve.columns[1:]], axis=1)
    return BandReview(
        bands=bands,
        steps=_steps(experience, bands.assign(values)),
        curve=curve,
        observed=observed,
        additive=not model.family_.log_link,
        log=log,
        flat=cutter.is_flat(column),
        missing_aliased="missing" in model.aliased_.get(column, ()),
    )


def review_zones(cutter: Cutter, zones: Zones) -> ZoneReview:
    rows, experience = cutter.rows, cutter.experience(cutter.binning.spatial)
    keys = area_keys(rows[zones.column], zones.prefix)
    weights = np.bincount(keys.codes, cutter.weights, len(keys.categories))
    areas = pd.DataFrame({"zone": pd.Series(zones.zone_of, dtype="str")})
    areas["effect"] = pd.Series(zones.effect_of, dtype=float)
    areas["share"] = pd.Series(weights / weights.sum(), keys.categories).reindex(areas.index)
    steps = _steps(experience, zones.assign(rows[zones.column]))
    steps["areas"] = areas["zone"].value_counts()
    return ZoneReview(zones, steps, areas.fillna({"share": 0.0}), not cutter.model.family_.log_link)


def binning_costs(cutter: Cutter, binning: Binning, samples: list[pd.DataFrame]) -> list[Cost]:
    """What the bands and zones of `binning` lose against the GAM, on each sample of rows."""
    gam, plain, banded = cutter.model, cutter.refit(None), cutter.refit(binning)
    costs = []
    for sample in samples:
        rows, y, weights = binning.target.of(sample)
        base, smooth, stepped = (
            gam.family_.deviances(y, model.predict(X, unseen="base") / model.smearing_, weights)
            for model, X in [(plain, rows), (gam, rows), (banded, binning.transform(rows))]
        )
        # A client's rows are not independent, so errors come from the clients' totals.
        client = client_codes(rows)
        gains, kept = np.bincount(client, base - smooth), np.bincount(client, base - stepped)
        gain = float(gains.sum())
        error = _total_error(kept - gains * kept.sum() / gain) / abs(gain) if gain else np.nan
        costs.append(Cost(float(base.sum()), gain, float(kept.sum()), _total_error(gains), error))
    return costs


@dataclass(frozen=True)
class PlaceValue:
    """What one way of pricing place gains over none, on rows that neither model has seen."""

    target: Target
    form: Literal["smooth", "zones"]
    deviance: float  # the share of the deviance that it removes
    error: float  # and its standard error
    squared_error: float  # the share of the mean squared error that it removes


def place_values(cutter: Cutter, sample: pd.DataFrame) -> list[PlaceValue]:
    """The spatial smooth, and the zones if there are several, against the GAM with neither."""
    binning, gam = cutter.binning, cutter.model
    rows, y, weights = binning.target.of(sample)
    zones = binning.zones if binning.zones and len(binning.zones.labels) > 1 else None
    if not len(y) or not (binning.spatial or zones):
        return []

    def losses(model: GAM, X: pd.DataFrame) -> tuple[np.ndarray, float]:
        rates = model.predict(X, unseen="base")
        return gam.family_.deviances(y, rates / model.smearing_, weights), weights @ (
            y - rates
        ) ** 2

    base, squares = losses(cutter.without_spatial(None) if binning.spatial else gam, rows)
    forms: dict[Literal["smooth", "zones"], tuple[np.ndarray, float]] = {}
    if binning.spatial:
        forms["smooth"] = losses(gam, rows)
    if zones:
        zoned = rows.assign(**{zones.column: zones.assign(rows[zones.column])})
        forms["zones"] = losses(cutter.without_spatial(zones), zoned)
    found = []
    for form, (deviances, own) in forms.items():
        gains = np.bincount(client_codes(rows), base - deviances) / base.sum()
        figures = float(gains.sum()), _total_error(gains), 1 - own / squares
        found.append(PlaceValue(binning.target, form, *figures))
    return found


def _total_error(values: np.ndarray) -> float:
    return float(np.sqrt(len(values) * values.var(ddof=1))) if len(values) > 1 else np.nan


def _steps(experience: TermExperience, levels: pd.Categorical) -> pd.DataFrame:
    sums = experience.pooled(levels.codes, len(levels.categories))
    columns = {"share": sums.weight / sums.weight.sum(), "claims": sums.claims}
    return pd.DataFrame({**columns, "effect": sums.refitted()}, index=levels.categories)


@dataclass(frozen=True)
class BinnedFit:
    aic: float
    deviance: float
    parameters: float  # effective, since random effects and smooths are penalized
    converged: bool

    @classmethod
    def of(cls, model: GAM) -> BinnedFit:
        return cls(model.aic_, model.deviance_, model.n_parameters_, model.converged_)


class BandTrials:
    """The smooths are not refitted: a study that saves these settings cuts the same GAM."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.binning = study.recipe.structure.binning
        if not self.binning.bands and self.binning.zones is None:
            raise InputError("There is nothing to cut: the study has no continuous column or area.")
        self.cutter = Cutter(self.binning, study.rows)
        self._fits: dict[str, BinnedFit] = {}

    def cut(self, changes: Mapping[tuple[str, ...], Any]) -> Binning:
        """The binning under other values for keys of `bands.columns` and `zones`."""
        settings, binning = self._study.with_settings(changes).settings, self.binning
        columns = dict.fromkeys(key[2] for key in changes if key[0] == "bands")
        bands = {column: self.cutter.bands(column, settings.bands) for column in columns}
        if any(key[0] == "zones" for key in changes):
            binning = self.cutter.recut(zones=settings.zones)
        return replace(binning, bands=binning.bands | bands)

    def fit(self, binning: Binning) -> BinnedFit:
        """The GAM refitted with every smooth replaced by its bands or zones."""
        cuts = [bands.cuts for bands in binning.bands.values()]
        key = repr((cuts, binning.zones and binning.zones.zone_of))
        if key not in self._fits:
            self._fits[key] = BinnedFit.of(self.cutter.refit(binning))
        return self._fits[key]


def binnings_of(study: Study) -> list[Binning]:
    """That of the priced rate, then of its other covers, and of each frequency and severity."""
    recipe, found = study.recipe, {}
    keys = [*with_role(Role.DIRECT, recipe.candidates)[:1], catalogue.FREQUENCY_SEVERITY]
    parts = [p for key in keys if key in recipe.candidates for p in recipe.candidates[key].parts]
    for structure in (recipe.structure, *(part.structure for part in parts)):
        found[structure.target.name] = structure.binning
    return list(found.values())


def binning_of(study: Study, target: str | None, peril: str | None) -> Binning:
    binnings = binnings_of(study)
    target = target or binnings[0].target.kind
    if not (chosen := [binning for binning in binnings if binning.target.kind == target]):
        known = dict.fromkeys(binning.target.kind for binning in binnings)
        raise InputError(f"This study has no target '{target}'. {suggest(target, known)}")
    perils = {binning.target.peril: binning for binning in chosen}
    if peril is None and chosen[0] is binnings[0]:  # where covers differ, the largest
        return binnings[0]
    if peril not in perils:
        hint = "Leave it out." if None in perils else suggest(peril, perils)
        raise InputError(f"peril is {peril!r}, which the target '{target}' does not have. {hint}")
    return perils[peril]


@stage("band reviews", recipe_of, rows_of)
def band_reviews(
    study: Study, target: str | None = None, peril: str | None = None
) -> list[BandReview]:
    binning = binning_of(study, target, peril)
    cutter = Cutter(binning, study.rows)
    return [review_bands(cutter, each) for each in binning.bands.values()]


@stage("zone review", recipe_of, rows_of)
def zone_review(
    study: Study, target: str | None = None, peril: str | None = None
) -> ZoneReview | None:
    binning = binning_of(study, target, peril)
    return review_zones(Cutter(binning, study.rows), binning.zones) if binning.zones else None


@stage("binning cost", recipe_of, rows_of)
def costs_of(study: Study) -> list[list[Cost]]:
    """For each binning that has a GAM: the cost on the training rows, and on the hold-out."""
    samples = [study.rows, study.recipe.basis.apply(study.portfolio.take(study.holdout.test))]
    smoothed = [binning for binning in binnings_of(study) if binning.gam is not None]
    return [binning_costs(Cutter(binning, study.rows), binning, samples) for binning in smoothed]


@stage("value of place", recipe_of, rows_of)
def place_values_of(study: Study) -> list[PlaceValue]:
    """On the hold-out, for each target that has a spatial smooth or zones."""
    sample = study.recipe.basis.apply(study.portfolio.take(study.holdout.test))
    cutters = (Cutter(each, study.rows) for each in binnings_of(study) if each.background)
    return [value for cutter in cutters for value in place_values(cutter, sample)]
