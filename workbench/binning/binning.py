"""Bands and zones, cut from one GAM of all the rating variables."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands, learn_bands
from workbench.binning.experience import TermExperience
from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.binning.zones import Zones, area_keys, credible_effects, default_prefix, learn_zones
from workbench.data.portfolio import Roles, client_codes
from workbench.data.target import Target
from workbench.errors import BoundaryWarning, DataWarning, InputError, suggest
from workbench.files.labels import MISSING
from workbench.models.engine.cells import group
from workbench.models.engine.inputs import encode
from workbench.models.engine.smooths.bases import DistinctPoints
from workbench.models.engine.smooths.terms import read_points

if TYPE_CHECKING:
    from workbench.models.gam import GAM

# The GAM's cost grows with the cube of its columns, so it leaves out what would swamp it.
_MOST_LEVELS = 150  # of a factor
_MOST_NODES = 5_000  # of the largest level of random effects
_MOST_OTHER_NODES = 400


@dataclass(frozen=True)
class Binning:
    """`background` is the model that the bands and zones were cut from, or judged against."""

    target: Target
    roles: Roles
    background: GAM | None = None
    bands: dict[str, Bands] = field(default_factory=dict)
    zones: Zones | None = None

    @property
    def gam(self) -> GAM | None:
        """The unbinned model; None with nothing to smooth."""
        return self.background if self.background and self.background.smooths_ else None

    @property
    def power(self) -> float | None:
        """The Tweedie power: the target's own, else the GAM's estimate if one was fitted."""
        if self.target.family != "tweedie" or self.background is None:
            return self.target.power
        return self.background.power_

    @property
    def spatial(self) -> str | None:
        """The name of the GAM's spatial smooth."""
        name = ",".join(self.roles.coordinates or ())
        return name if self.gam and name in self.gam.smooths_ else None

    def transform(self, rows: pd.DataFrame) -> pd.DataFrame:
        """`rows` with each continuous column replaced by its band, and the area by its zone."""
        binned = rows.copy(deep=False)
        for column, bands in self.bands.items():
            binned[column] = bands.assign(rows[column])
        if self.zones is not None:
            binned[self.zones.column] = self.zones.assign(rows[self.zones.column])
        return binned


class Cutter:
    """Cuts bands and zones from a fitted GAM and its training rows, as often as asked."""

    def __init__(self, binning: Binning, rows: pd.DataFrame) -> None:
        if binning.background is None:
            raise InputError("There is nothing to cut: name `continuous` or `spatial` columns.")
        self.binning, self.model = binning, binning.background
        self.rows, self.y, self.weights = binning.target.of(rows)

    @cached_property
    def _smooths(self) -> dict[str, tuple[DistinctPoints, np.ndarray]]:
        """Each smooth's distinct points in these rows, and its effect there."""
        terms = self.model.smooths_
        grids = {
            name: DistinctPoints(read_points(self.rows, terms[name].columns)) for name in terms
        }
        return {name: (grid, terms[name].at(grid)) for name, grid in grids.items()}

    @cached_property
    def _whole(self) -> TermExperience:
        model, eta = self.model, self.model._without_smooths(self.rows)
        for grid, effect in self._smooths.values():
            eta += effect.take(grid.codes)
        return TermExperience.of_rows(
            model.family_, model.smoothing_dispersion_, self.y, self.weights, eta
        )

    def experience(self, smooth: str | None) -> TermExperience:
        """Each row's claims against the GAM without this smooth."""
        if smooth not in self._smooths:
            return self._whole
        grid, effect = self._smooths[smooth]
        return self._whole.without(effect, grid.codes)

    def by_value(self, column: str) -> tuple[np.ndarray, TermExperience]:
        """A column's distinct values in order, any NaN last, and the `experience` of each."""
        if column in self._smooths:
            grid, effect = self._smooths[column]
        else:
            grid = DistinctPoints(read_points(self.rows, [column]))
            effect = np.zeros(len(grid.points))
        pooled = self._whole.pooled(grid.codes, len(effect))
        return grid.points[:, 0], pooled.without(effect, np.arange(len(effect)))

    def is_flat(self, smooth: str | None) -> bool:
        """Whether a smooth fails to lower the AIC, so that any cut would follow noise."""
        term = self.model.smooths_.get(smooth or "")
        return term is None or term.wald() <= 2 * term.edf

    def bands(self, column: str, settings: BandSettings) -> Bands:
        return learn_bands(column, *self.by_value(column), settings, self.is_flat(column))

    def zones(self, settings: ZoneSettings) -> Zones | None:
        roles, spatial = self.binning.roles, self.binning.spatial
        if roles.area is None:
            return None
        experience = self.experience(spatial)
        if settings.method == "prefix" or spatial is None:
            method, prefix = "prefix", settings.prefix or default_prefix(self.rows[roles.area])
            keys = area_keys(self.rows[roles.area], prefix)
            effects, flat = credible_effects(keys, experience)
        else:
            method = "natural_breaks" if settings.method == "auto" else settings.method
            prefix, keys = None, area_keys(self.rows[roles.area], None)
            places = self.places()
            effects = pd.Series(self.model.smooths_[spatial].effect(places), places.index)
            flat = self.is_flat(spatial)
        return learn_zones(
            roles.area, keys, effects, experience, settings, method=method, flat=flat, prefix=prefix
        )

    def places(self) -> pd.DataFrame:
        return places_of(self.rows, self.binning.roles)

    def refit(self, binning: Binning | None) -> GAM:
        """The GAM with the bands and zones of `binning` for its smooths, or with neither."""
        model, rows = self.model, self.rows
        factors = list(model.factors)
        if binning is not None:
            rows = binning.transform(rows)
            factors += [*binning.bands, *([binning.zones.column] if binning.zones else [])]
        changes = {"factors": factors, "smooth": None, "spatial": None, "power": model.power_}
        return _fit(type(model)(**model.get_params() | changes), rows, self.y, self.weights)

    def without_spatial(self, zones: Zones | None) -> GAM:
        """The GAM with these zones for its spatial smooth, or with nothing for place."""
        model, rows, factors = self.model, self.rows, list(self.model.factors)
        if zones is not None:
            rows = rows.assign(**{zones.column: zones.assign(rows[zones.column])})
            factors.append(zones.column)
        changes = {"factors": factors, "spatial": None, "power": model.power_}
        return _fit(type(model)(**model.get_params() | changes), rows, self.y, self.weights)

    def recut(
        self,
        bands: BandSettings | None = None,
        zones: ZoneSettings | None = None,
        only: str | None = None,
    ) -> Binning:
        """The binning under other settings, for every column or `only` one, from the same GAM."""
        binning, roles = self.binning, self.binning.roles
        check_binning(roles, bands or BandSettings(), zones or ZoneSettings())
        if bands is not None:
            cut = {c: self.bands(c, bands) for c in roles.continuous if only in (None, c)}
            binning = replace(binning, bands=binning.bands | cut)
        return binning if zones is None else replace(binning, zones=self.zones(zones))


def learn_binning(
    rows: pd.DataFrame,
    target: Target,
    roles: Roles,
    bands: BandSettings,
    zones: ZoneSettings,
    dispersion: str = "scores",
) -> Binning:
    """Fit the GAM to the training `rows`, then cut its smooths."""
    from workbench.models.gam import GAM

    check_binning(roles, bands, zones)
    if not roles.continuous and roles.area is None and roles.coordinates is None:
        return Binning(target, roles)
    X, y, weights = target.of(rows)
    hierarchy, crossed = _random_effects(X, roles)
    model = GAM(
        factors=[name for name in roles.factors if X[name].nunique() <= _MOST_LEVELS],
        smooth=[name for name in roles.continuous if X[name].notna().any()],
        spatial=roles.coordinates,
        aspect=aspect_of(X[roles.coordinates[1]]) if roles.coordinates else 1.0,
        hierarchy=hierarchy,
        crossed=crossed,
        # A measured dispersion allows for overdispersed counts more cheaply than θ does.
        family="poisson" if target.family == "negative_binomial" else target.family,
        power=target.power,
        quasi=True,
        dispersion=dispersion,
        method=bands.smoothing,
        log_scale=bands.log_scale,
    )
    return Cutter(Binning(target, roles, _fit(model, X, y, weights)), rows).recut(bands, zones)


def _fit(model: GAM, X: pd.DataFrame, y: np.ndarray, weights: np.ndarray) -> GAM:
    with warnings.catch_warnings():
        # Its repairs are in `notes_`. The tariff's own models warn of those that touch a price.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", BoundaryWarning)
        return model.fit(X, y, weights, clusters=client_codes(X))


def check_binning(roles: Roles, bands: BandSettings, zones: ZoneSettings) -> None:
    """Refuse settings that the study's columns cannot meet."""
    for column in bands.columns:
        if column not in roles.continuous:
            raise InputError(
                f"`bands.columns` names '{column}', which is not a continuous column. "
                f"{suggest(column, roles.continuous)}"
            )
    if zones.method != "auto" and roles.area is None:
        raise InputError(f"`zones.method` is '{zones.method}', which needs `spatial.area`.")
    if zones.method in ("natural_breaks", "equal_exposure") and roles.coordinates is None:
        raise InputError(
            f"`zones.method` is '{zones.method}', which needs `spatial.longitude` and "
            "`spatial.latitude`. Add them, or use `prefix`."
        )


def _random_effects(X: pd.DataFrame, roles: Roles) -> tuple[list[str], str | None]:
    """The top levels of the hierarchy, and the crossed factor, that the GAM has room for."""

    def nodes(columns: tuple[str, ...]) -> int:
        coded = [encode(X, name) for name in columns]
        return len(group([(c.codes, len(c.labels)) for c in coded], len(X))[1])

    def has_room(sizes: list[int]) -> bool:
        return max(sizes) <= _MOST_NODES and sum(sizes) - max(sizes) <= _MOST_OTHER_NODES

    sizes: list[int] = []
    for depth in range(1, len(roles.hierarchy) + 1):
        if not has_room(more := [*sizes, nodes(roles.hierarchy[:depth])]):
            break
        sizes = more
    fits = roles.crossed is not None and has_room([*sizes, nodes((roles.crossed,))])
    return list(roles.hierarchy[: len(sizes)]), roles.crossed if fits else None


def places_of(rows: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """The coordinates of each area that has them, with or without policies."""
    columns, places = list(roles.coordinates or ()), roles.areas
    if places is None:
        places = rows.groupby(roles.area, observed=True)[columns].mean()
    places = places[columns].dropna()
    return places.set_axis(places.index.astype(str)).drop(MISSING, errors="ignore")


def aspect_of(latitude: pd.Series) -> float:
    """A degree of longitude shrinks away from the equator; projected coordinates do not."""
    return float(np.cos(np.radians(latitude.mean()))) if latitude.abs().max() < 85 else 1.0
