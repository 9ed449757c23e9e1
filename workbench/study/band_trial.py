"""Other bands and zones for a study's GAM, and the fit that they give on the training rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from workbench.errors import InputError
from workbench.structure.binning import Binning, Cutter

if TYPE_CHECKING:
    from workbench.study.study import Study


@dataclass(frozen=True)
class BinnedFit:
    aic: float
    deviance: float
    parameters: float  # effective, since random effects and smooths are penalized
    converged: bool

    @classmethod
    def of(cls, model: Any) -> BinnedFit:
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
