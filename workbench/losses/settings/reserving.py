"""The study file's `reserving` and `development` blocks."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from workbench._section import Section
from workbench.files.sources import Source
from workbench.losses.settings.bounds import Positive, YearlyRate


class Transactions(Section):
    """A file with one row for each movement on a claim."""

    file: Source = Field(description="The transaction file.")
    accident_date: str = Field("accident_date", description="The accident's date or year.")
    date: str = Field("date", description="The movement's date or year.")
    paid: str | None = Field(None, description="The amount paid in the movement.")
    incurred: str | None = Field(
        None, description="The change in the incurred amount (paid plus reserve)."
    )
    claim: str | None = Field(
        None, description="The claim's id. It tells late claims from the growth of known ones."
    )
    category: str | None = Field(None, description="The claim's reserve category.")

    @model_validator(mode="after")
    def _has_money(self) -> Self:
        if self.paid is None and self.incurred is None:
            raise ValueError("name the column of `paid` or of `incurred` movements, or both")
        return self


class TriangleFile(Section):
    """A triangle: long (one row for each cell) or wide (one row for each origin)."""

    file: Source = Field(description="The triangle file.")
    origin: str = Field("origin", description="The column of the accident year, quarter or month.")
    development: str | None = Field(
        None,
        description="Long file: the column of lags, months or dates of evaluation. Leave it out "
        "for a wide file, whose headers give them.",
    )
    paid: str | None = Field(None, description="Long file: the column of paid amounts.")
    incurred: str | None = Field(None, description="Long file: the column of incurred amounts.")
    holds: Literal["paid", "incurred"] = Field("paid", description="Wide file: what the cells are.")
    cumulative: bool = Field(True, description="False if the amounts are increments.")
    last_diagonal: Literal["auto", "whole", "short"] = Field(
        "auto",
        description="For lags with a valuation in mid-year: `whole` if every diagonal is as at "
        "that time of year, `short` if those before the last are as at year ends.",
    )
    premium: str | None = Field(
        None, description="The accident year's premium, for Bornhuetter-Ferguson."
    )
    where: dict[str, str] = Field(
        default_factory=dict, description="Keep the rows with these values, such as one company."
    )

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if (self.development is None) != (self.paid is None and self.incurred is None):
            raise ValueError(
                "a long triangle names `development` and `paid` or `incurred`; a wide one, neither"
            )
        return self


class Reserving(Section):
    """Triangles, and the reserves that follow from them."""

    transactions: Transactions | None = Field(None, description="Triangles from claim movements.")
    triangle: TriangleFile | None = Field(None, description="Triangles from a triangle file.")
    valuation: Annotated[int, Field(ge=0, le=9999)] | date | None = Field(
        None,
        description="The valuation date or year; later data are ignored. By default, "
        "`data.observed_until`, or the end of the last month with data.",
    )
    tail: Positive | Literal["fitted"] = Field(
        1.0,
        description="The paid factor beyond the triangle's last age, or `fitted` for an "
        "exponential decay.",
    )
    incurred_tail: Positive | Literal["fitted"] = Field(
        1.0, description="The same, for the incurred triangle."
    )
    expected_loss_ratio: Positive | None = Field(
        None,
        description="Bornhuetter-Ferguson's prior, per unit of premium (of exposure, if there "
        "is no premium). By default, the Cape Cod estimate.",
    )
    spot_curve: YearlyRate | Annotated[dict[Positive, YearlyRate], Field(min_length=1)] | None = (
        Field(None, description="Yearly spot rates by maturity in years, or one flat rate.")
    )

    @property
    def valuation_day(self) -> date | None:
        if isinstance(self.valuation, int):
            return date(max(self.valuation, 1), 12, 31)
        return self.valuation

    def tail_of(self, kind: str) -> float | str:
        return self.tail if kind == "paid" else self.incurred_tail

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.transactions and self.triangle:
            raise ValueError("give `transactions` or `triangle`, not both")
        return self


class ConversionTable(Section):
    """Best-estimate reserve over booked reserve, by accident year and reserve category."""

    file: Source = Field(description="The table's file.")
    year: str = Field("year", description="The accident year's column.")
    category: str | None = Field(None, description="The reserve category's column, if any.")
    factor: str = Field("factor", description="The factor's column.")


class Development(Section):
    """Brings booked claims to their ultimate cost before they are modelled."""

    method: Literal["auto", "none", "chain_ladder", "conversion_factors"] = Field(
        "auto",
        description="`auto` uses the given conversion factors, else the chain ladder where the "
        "`reserving` data cover the portfolio: by `category`, if they have one too.",
    )
    booked: Literal["auto", "incurred", "paid"] = Field(
        "auto",
        description="What the loss column holds. `auto` takes it as incurred unless it follows "
        "the paid triangle.",
    )
    periods: Literal["auto", "origins", "policy"] = Field(
        "auto",
        description="`origins` if the rows' periods are of the same kind as the triangles' "
        "origins; `policy` if they are policy periods, and the triangles are by accident.",
    )
    reserve: str | None = Field(
        None,
        description="The claims file's column of booked reserves. With it, only reserves are "
        "revalued, and closed claims keep their cost.",
    )
    category: str | None = Field(None, description="The claims file's reserve category.")
    conversion_factors: ConversionTable | None = Field(
        None,
        description="Given factors on booked reserves. Without them, the method "
        "`conversion_factors` derives them from each category's triangles.",
    )
    unreported: Literal["auto", "none", "chain_ladder"] | dict[int, Positive] = Field(
        "auto",
        description="The factor for unreported claims, by accident year. `auto` takes it from "
        "the transactions, except beside given conversion factors, which may include it.",
    )
    discount: bool = Field(
        False, description="Discount the estimated reserves by `reserving.spot_curve`."
    )

    @field_validator("method", "unreported", mode="before")
    @classmethod
    def _switches(cls, value: object) -> object:
        return "none" if value is None or value is False or value == "off" else value

    @model_validator(mode="after")
    def _never_twice(self) -> Self:
        if self.conversion_factors and self.method == "chain_ladder":
            raise ValueError("conversion factors and the chain ladder are alternatives: keep one")
        if self.conversion_factors and self.discount:
            raise ValueError("given conversion factors carry their own discount: drop `discount`")
        converts = self.conversion_factors or self.method == "conversion_factors"
        if converts and self.method != "none" and self.reserve is None:
            raise ValueError("conversion factors apply to reserves: name the `reserve` column")
        return self
