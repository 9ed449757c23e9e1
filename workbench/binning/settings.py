"""The study file's `bands` and `zones` keys."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from workbench._section import Section

BandMethod = Literal["smooth", "quantile", "experience"]


class ColumnBands(Section):
    """How one continuous column is banded. A key left out follows `bands`."""

    method: BandMethod | None = Field(default=None, description="This column's banding method.")
    count: int | None = Field(
        default=None, ge=1, le=50, description="This column's number of bands."
    )
    cuts: list[float] | None = Field(
        default=None, description="Your own cut points; each is the lowest value of a band."
    )
    monotone: Literal["increasing", "decreasing"] | None = Field(
        default=None, description="Keep only bands whose effect moves in this direction."
    )
    min_share: float | None = Field(
        default=None, ge=0, le=0.5, description="This column's least share of exposure in a band."
    )

    @field_validator("cuts")
    @classmethod
    def _increasing(cls, cuts: list[float] | None) -> list[float] | None:
        if cuts is not None and cuts != sorted(set(cuts)):
            raise ValueError(f"list the cuts {cuts} in increasing order, each once")
        return cuts

    @model_validator(mode="after")
    def _cuts_stand_alone(self) -> Self:
        others = [key for key, value in self if key != "cuts" and value is not None]
        if self.cuts is not None and others:
            raise ValueError(f"cuts are used as given, so remove '{others[0]}' or remove 'cuts'")
        return self


class BandSettings(Section):
    """How continuous columns become bands."""

    method: BandMethod = Field(
        default="smooth",
        description="Cut the GAM's smooth, or make bands of equal exposure (quantile) or of "
        "equal claims (experience).",
    )
    count: int | None = Field(
        default=None,
        ge=1,
        le=50,
        description="The number of bands; by default the criterion chooses.",
    )
    max_count: int = Field(
        default=12, ge=1, le=50, description="The most bands the criterion may choose."
    )
    criterion: Literal["aic", "bic"] = Field(
        default="aic", description="Chooses the number of bands."
    )
    min_share: float = Field(
        default=0.02, ge=0, le=0.5, description="The least share of exposure in a band."
    )
    min_claims: int = Field(default=10, ge=1, description="The fewest rows with a claim in a band.")
    smoothing: Literal["reml", "gcv", "ubre"] = Field(
        default="reml", description="How the GAM chooses its smoothness."
    )
    log_scale: bool = Field(
        default=True, description="Try a skewed column's smooth on the log scale."
    )
    columns: dict[str, ColumnBands] = Field(
        default_factory=dict, description="Choices for single columns, by column name."
    )


class ZoneSettings(Section):
    """How areas become zones."""

    method: Literal["auto", "natural_breaks", "equal_exposure", "prefix"] = Field(
        default="auto",
        description="Cut the spatial smooth by natural_breaks or into equal_exposure, or cluster "
        "area codes by prefix; auto is natural_breaks with coordinates, else prefix.",
    )
    count: int | None = Field(
        default=None,
        ge=1,
        le=26,
        description="The number of zones; by default the criterion chooses.",
    )
    max_count: int = Field(
        default=10, ge=1, le=26, description="The most zones the criterion may choose."
    )
    criterion: Literal["aic", "bic"] = Field(
        default="aic", description="Chooses the number of zones."
    )
    min_share: float = Field(
        default=0.02, ge=0, le=0.5, description="The least share of exposure in a zone."
    )
    min_claims: int = Field(default=10, ge=1, description="The fewest rows with a claim in a zone.")
    prefix: int | None = Field(
        default=None,
        ge=1,
        description="Characters of the area code that the prefix method keeps; by default 2 "
        "for over 100 codes with digits, else the whole code.",
    )
