"""The study file's schema: the blocks that each step defines, and those of the study itself."""

from typing import Any, Literal

from pydantic import Field, ValidationError, field_validator, model_validator

from workbench._section import Section
from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.data.settings import DataSettings
from workbench.errors import InputError, suggest
from workbench.losses.settings import Development, Indexation, LargeClaims, Reserving, Risk
from workbench.selection.settings import SelectionSettings
from workbench.study.document.mistakes import explain
from workbench.study.document.yaml_file import plain
from workbench.tariff.settings import TariffSettings
from workbench.validation.settings import ValidationSettings

_FORMAT = 1


class ModelSettings(Section):
    """Which models are compared, and how they are fitted."""

    compare: tuple[str, ...] | None = Field(
        None, min_length=1, description="The keys of the models to fit; by default, all that apply."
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
        "intercept",
        description="What GLMC shrinks towards: the GLM's intercept, as Ohlsson does, or the "
        "groups' credibility-weighted mean, which prices thin and new groups higher.",
    )
    glmc_on_classes: bool = Field(
        False, description="Sum rows to tariff class and period before GLMC's variances."
    )
    reml: bool = Field(False, description="Fit the LMM by restricted maximum likelihood.")
    groups: int = Field(8, ge=2, le=100, description="The most groups of the grouped hierarchy.")

    @field_validator("compare")
    @classmethod
    def _known_models(cls, keys: tuple[str, ...] | None) -> tuple[str, ...] | None:
        from workbench.recipe.fitted import MODEL_LABELS

        for key in keys or ():
            if key not in MODEL_LABELS:
                raise ValueError(f"'{key}' is not a model. {suggest(key, MODEL_LABELS)}")
        return keys


class ReportSettings(Section):
    """The report's title page, and its words for the data."""

    title: str | None = Field(None, description="The title; by default, from the study's name.")
    author: str | None = Field(None, description="Who wrote the study.")
    organization: str | None = Field(None, description="For whom.")
    logo: str | None = Field(None, description="A PNG, JPEG or SVG file, relative to the study.")
    paper: Literal["a4", "letter"] = Field("a4", description="The paper size.")
    currency: str = Field("", description="The currency of every amount, such as EUR or $.")
    exposure_unit: str = Field(
        "unit of exposure", description="One unit of exposure, such as `policy-year`."
    )
    labels: dict[str, str] = Field(
        default_factory=dict, description="By column, the name that a reader sees."
    )
    fonts: tuple[str, ...] = Field(
        (), description="Font files or folders for other scripts, relative to the study."
    )

    @field_validator("paper", mode="before")
    @classmethod
    def _any_case(cls, paper: Any) -> Any:
        return paper.lower() if isinstance(paper, str) else paper


def _block(section: type[Section], description: str) -> Any:
    return Field(default_factory=section, description=description)


class Settings(DataSettings):
    """A whole study file."""

    format: Literal[1] = Field(1, description="The version of the study file's format.")
    name: str = Field("study", description="The study's name; by default, the file's stem.")
    seed: int = Field(1, ge=0, lt=2**31, description="The seed of folds and bootstrap samples.")
    indexation: Indexation = _block(Indexation, "Claims and exposure in one year's money.")
    large_claims: LargeClaims = _block(LargeClaims, "The cap on a claim, and its loading.")
    development: Development = _block(Development, "Booked claims brought to ultimate.")
    bands: BandSettings = _block(BandSettings, "How continuous columns are banded.")
    zones: ZoneSettings = _block(ZoneSettings, "How areas are grouped into zones.")
    selection: SelectionSettings = _block(SelectionSettings, "How factors are chosen and merged.")
    models: ModelSettings = _block(ModelSettings, "The models that are compared.")
    validation: ValidationSettings = _block(ValidationSettings, "How one model is selected.")
    tariff: TariffSettings = _block(TariffSettings, "From the selected model to a price.")
    reserving: Reserving = _block(Reserving, "Triangles and reserves.")
    risk: Risk = _block(Risk, "Aggregate loss and ruin.")
    report: ReportSettings = _block(ReportSettings, "The report's title page and labels.")
    notebooks: tuple[str, ...] = Field(
        (), description="Your own notebooks, relative to the study; they run after the others."
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_block_is_default(cls, document: Any) -> Any:
        return {key: value for key, value in document.items() if value is not None}

    @field_validator("name")
    @classmethod
    def _names_a_folder(cls, name: str) -> str:
        if not name.strip(". ") or any(mark in name for mark in "/\\:\0"):
            raise ValueError("it names the output folder, so leave out / \\ and :")
        return name


def parse_settings(document: Any, source: str, name: str) -> Settings:
    """Check a study file's keys. `name` is the study's name if it gives none."""
    version = document.get("format")
    if isinstance(version, int) and version > _FORMAT:
        raise InputError(
            f"{source} has format {version}, and this version reads up to format {_FORMAT}. "
            "Upgrade Ratemaking Workbench."
        )
    try:
        return Settings.model_validate({**plain(document), "name": document.get("name") or name})
    except ValidationError as error:
        raise InputError(explain(error, Settings, document, source)) from None
