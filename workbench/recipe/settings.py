"""The study-file keys that a recipe reads."""

from typing import Literal

from pydantic import Field

from workbench._section import Section, block
from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.data.settings import DataSettings
from workbench.losses.settings.indexation import Indexation
from workbench.losses.settings.large_claims import LargeClaims
from workbench.selection.settings import SelectionSettings


class ModelSettings(Section):
    """Which models are compared, and how they are fitted."""

    compare: tuple[str, ...] | None = Field(
        None, min_length=1, description="The keys of the models to fit; by default, all that apply."
    )
    omit: tuple[str, ...] = Field((), description="The keys of models to leave out of those.")
    complement: Literal["current"] | None = Field(
        None,
        description="`current` shrinks the graduated tables towards the rates in force: those of "
        "`current.tariff`, or else `columns.premium`.",
    )
    family: Literal["tweedie", "gaussian"] = Field(
        "tweedie",
        description="The family under which loss cost is banded, zoned and selected. With "
        "`gaussian`, the models that can become a tariff are still fitted as Tweedie.",
    )
    power: float | None = Field(
        None, gt=1, lt=2, description="The Tweedie power; by default, it is estimated."
    )
    frequency: Literal["poisson", "negative_binomial"] = Field(
        "poisson", description="The family of claim counts."
    )
    severity: Literal["gamma", "inverse_gaussian", "lognormal"] = Field(
        "gamma", description="The family of the cost of a claim."
    )
    jewell: Literal["ohlsson", "buhlmann_gisler", "iterative"] = Field(
        "ohlsson", description="The estimator of Jewell's variances."
    )
    glmc: Literal["ohlsson", "coskun"] = Field(
        "ohlsson", description="The estimator of GLMC's variances; `coskun` is for one level."
    )
    glmc_collective: Literal["intercept", "credibility"] = Field(
        "credibility",
        description="What GLMC shrinks towards: the groups' credibility-weighted mean, or the "
        "GLM's intercept, as Ohlsson does, which prices thin and new groups too low.",
    )
    glmc_on_classes: bool = Field(
        False, description="Sum rows to tariff class and period before GLMC's variances."
    )
    glmm_price_at: Literal["mean", "mode"] = Field(
        "mean",
        description="Price a GLMM's group at its posterior mean, or at the mode of its effect, "
        "which undercharges thin groups and overcharges large ones.",
    )
    reml: bool = Field(False, description="Fit the LMM by restricted maximum likelihood.")
    groups: int = Field(8, ge=2, le=100, description="The most groups of the grouped hierarchy.")
    monotone: dict[str, Literal["increasing", "decreasing"]] = Field(
        default_factory=dict,
        description="The direction of the price along continuous columns and ordered factors. "
        "Graduated tables are fitted under it, and another model's table is pooled to obey it.",
    )
    max_interactions: int = Field(
        8,
        ge=0,
        le=50,
        description="The most two-way tables of a graduated model for each peril, counting those "
        "that `selection.interactions` requires.",
    )
    forbidden_interactions: tuple[str | tuple[str, str], ...] = Field(
        (),
        description="Pairs that a graduated model may not add, as `[[age, sex]]`. A single column "
        "forbids all of its pairs.",
    )


class RecipeSettings(DataSettings):
    """All that the fit of a recipe may depend on."""

    seed: int = Field(1, ge=0, lt=2**31, description="The seed of folds and bootstrap samples.")
    indexation: Indexation = block(Indexation, "Claims and exposure in one year's money.")
    large_claims: LargeClaims = block(LargeClaims, "The cap on a claim, and its loading.")
    bands: BandSettings = block(BandSettings, "How continuous columns are banded.")
    zones: ZoneSettings = block(ZoneSettings, "How areas are grouped into zones.")
    selection: SelectionSettings = block(SelectionSettings, "How factors are chosen and merged.")
    models: ModelSettings = block(ModelSettings, "The models that are compared.")

    @property
    def monotone(self) -> dict[str, str]:
        """Each column's direction, wherever the study states it."""
        banded = {name: own.monotone for name, own in self.bands.columns.items() if own.monotone}
        return {**banded, **self.models.monotone}
