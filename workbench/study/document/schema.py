"""The study file's schema: the blocks that each step defines, and those of the study itself."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from workbench._section import Section, block
from workbench.errors import InputError, suggest
from workbench.losses.settings.indexation import StudyIndexation
from workbench.losses.settings.large_claims import Risk
from workbench.losses.settings.reserving import Development, Reserving
from workbench.recipe.settings import ModelSettings, RecipeSettings
from workbench.study.document.challengers import Challenger, name_fault
from workbench.study.document.mistakes import explain
from workbench.study.document.yaml_file import plain
from workbench.tariff.current.settings import Current
from workbench.tariff.settings import TariffSettings
from workbench.validation.settings import ValidationSettings

_FORMAT = 1


class _KnownModels(ModelSettings):
    """Which models are compared, and how they are fitted."""

    challengers: dict[str, Challenger] = Field(
        default_factory=dict,
        description="By name, your own models. They are refitted in each fold and scored, and "
        "cannot be selected.",
    )

    @field_validator("compare", "omit")
    @classmethod
    def _known_models(cls, keys: tuple[str, ...] | None) -> tuple[str, ...] | None:
        from workbench.recipe.catalogue import MODELS

        for key in keys or ():
            if key not in MODELS:
                raise ValueError(f"'{key}' is not a model. {suggest(key, MODELS)}")
        return keys


class ReportSettings(Section):
    """The report's title page, and its words for the data."""

    title: str | None = Field(None, description="The title; by default, from the study's name.")
    author: str | None = Field(None, description="Who wrote the study.")
    reviewer: str | None = Field(None, description="Who reviewed it.")
    purpose: str | None = Field(None, description="What it is for, in a sentence or two.")
    reliance: str | None = Field(
        None, description="Who supplied the data, and how they were reconciled."
    )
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


class Settings(RecipeSettings):
    """A whole study file."""

    format: Literal[1] = Field(1, description="The version of the study file's format.")
    name: str = Field("study", description="The study's name; by default, the file's stem.")
    development: Development = block(Development, "Booked claims brought to ultimate.")
    current: Current = block(Current, "The rates in force.")
    models: _KnownModels = block(_KnownModels, "The models that are compared.")
    validation: ValidationSettings = block(ValidationSettings, "How one model is selected.")
    tariff: TariffSettings = block(TariffSettings, "From the selected model to a price.")
    reserving: Reserving = block(Reserving, "Triangles and reserves.")
    risk: Risk = block(Risk, "Aggregate loss and ruin.")
    report: ReportSettings = block(ReportSettings, "The report's title page and labels.")
    notebooks: tuple[str, ...] = Field(
        (), description="Your own notebooks, relative to the study; they run after the others."
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_block_is_default(cls, document: Any) -> Any:
        return {key: value for key, value in document.items() if value is not None}

    @model_validator(mode="before")
    @classmethod
    def _select_with_most_pairs(cls, document: Any) -> Any:
        """`validation.select: {graduated: 2}` also sets `models.max_interactions`."""
        from workbench.recipe.catalogue import MODELS, Role, with_role

        validation, models = document.get("validation"), document.get("models") or {}
        chosen = validation.get("select") if isinstance(validation, dict) else None
        if not (isinstance(chosen, dict) and isinstance(models, dict)):
            return document
        keys = with_role(Role.GRADUATED, MODELS)
        key, most = next(iter(chosen.items()), (None, None))
        if len(chosen) != 1 or key not in keys or type(most) is not int or most < 0:
            raise ValueError(
                f"`validation.select` is {chosen}. Give a model's key, or a graduated model's "
                f"with its most two-way tables, as `{{{keys[0]}: 2}}`"
            )
        if models.get("max_interactions", most) != most:
            raise ValueError(
                f"`validation.select` allows {most} two-way tables, and `models.max_interactions` "
                f"{models['max_interactions']}. Remove `models.max_interactions`"
            )
        return document | {
            "validation": document["validation"] | {"select": key},
            "models": models | {"max_interactions": most},
        }

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        has_columns = "columns" in self.model_fields_set
        has_triangles = self.reserving.triangle or self.reserving.transactions
        if self.data.policies is None and (self.data.claims or has_columns or not has_triangles):
            raise ValueError(
                "`data.policies` is missing. Name the policy file; only a study of `reserving` "
                "triangles alone has none"
            )
        if self.data.policies is not None and not has_columns:
            raise ValueError("`columns` is missing. Name the columns of exposure and of losses")
        return self

    @model_validator(mode="after")
    def _names_each_model_once(self) -> Self:
        if fault := name_fault([*self.models.challengers, *self.columns.outside_prices]):
            raise ValueError(f"in `models.challengers` or `columns.outside_prices`, {fault}")
        return self

    @model_validator(mode="after")
    def _counts_a_reserve_once(self) -> Self:
        if self.development.reserve and self.data.claims and isinstance(self.columns.loss, dict):
            raise ValueError(
                "`development.reserve` is one column, and `columns.loss` has one for each peril. "
                "Remove it, or give the claims one line for each peril"
            )
        return self

    @model_validator(mode="after")
    def _complete_indexation(self) -> Self:
        """A yearly trend that the study gives also indexes the past, unless an index does."""
        given, annual = self.indexation, self.tariff.trend.annual
        moves = annual or given.exposure is not None
        if given.claims is not None or given.trend == "fitted" or not moves:
            annual = None
        listed = self.data.periods if given.active else ()
        if annual is not None or listed:
            added = {"rate_trend": annual, "listed_periods": listed}
            own = StudyIndexation.model_construct(given.model_fields_set, **dict(given) | added)
            object.__setattr__(self, "indexation", own)  # the settings are frozen
        return self

    @model_validator(mode="after")
    def _waive_recoveries(self) -> Self:
        """Recoveries that are not credited at all move no money between segments either."""
        if not self.tariff.loadings.net_recoveries:
            object.__setattr__(self, "data", self.data.model_copy(update={"recoveries": "flat"}))
        return self

    @property
    def complement_inputs(self) -> list[Any]:
        """What the complement depends on, and with it every fit; nothing if there is none."""
        if not self.models.complement:
            return []
        terms = self.tariff.commercial
        fixed = [
            each / terms.retained for each in (terms.fixed_expense, terms.expense_per_exposure)
        ]
        labels = self.current.tariff and self.report.labels
        return [self.current.tariff, labels, fixed, self.tariff.term_months]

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
