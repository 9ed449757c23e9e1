"""The study-file keys for indexation, large claims, development, reserving and risk."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from workbench._section import Section
from workbench.files.sources import Source

_Positive = Annotated[float, Field(gt=0)]
_Rate = Annotated[float, Field(gt=-0.5, lt=1)]  # a fraction, so that 3 for 3% is refused
_Index = _Rate | Annotated[dict[int, _Positive], Field(min_length=1)]


class Indexation(Section):
    """Brings the claims and the exposure of every period to one common year."""

    claims: _Index | None = Field(
        None, description="Claims inflation: a yearly rate (0.03), or an index by year."
    )
    exposure: _Index | None = Field(
        None,
        description="Inflation of an exposure that is money, such as payroll: a yearly rate, "
        "or an index by year.",
    )
    trend: Literal["none", "fitted"] = Field(
        "none",
        description="`fitted` estimates the yearly trend in the rate that the indexes leave, "
        "and claims inflation too if no index gives it.",
    )
    year: int | None = Field(None, description="The common year. By default, the last period.")

    @property
    def active(self) -> bool:
        return self.claims is not None or self.exposure is not None or self.trend == "fitted"


class LargeClaims(Section):
    """Caps each claim before modelling, and says how the excess returns to the price."""

    threshold: _Positive | Literal["suggested", "none"] = Field(
        "suggested",
        description="The cap on one claim, in the common year's money: an amount, `suggested`, "
        "or `none` for no cap.",
    )
    excess: Literal["flat", "pro_rata", "pareto"] = Field(
        "flat",
        description="How the excess returns: one `flat` loading; `pro_rata` over the capped "
        "claims of the same peril; or a loading from the `pareto` tail.",
    )
    limit: _Positive | None = Field(
        None,
        description="The most that one claim can cost, in the common year's money. It bounds "
        "the Pareto tail.",
    )

    @field_validator("threshold", mode="before")
    @classmethod
    def _switches(cls, value: object) -> object:
        if value is None or value is False or value == "off":
            return "none"
        return "suggested" if value is True else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.threshold, float) and self.limit and self.limit <= self.threshold:
            raise ValueError("`limit` must be above `threshold`")
        return self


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
    """A yearly triangle: long (a row a cell) or wide (a row an accident year)."""

    file: Source = Field(description="The triangle file.")
    origin: str = Field("origin", description="The accident year's column.")
    development: str | None = Field(
        None,
        description="Long file: the column of lags, months or calendar years. Leave it out "
        "for a wide file, whose headers give them.",
    )
    paid: str | None = Field(None, description="Long file: the column of paid amounts.")
    incurred: str | None = Field(None, description="Long file: the column of incurred amounts.")
    holds: Literal["paid", "incurred"] = Field("paid", description="Wide file: what the cells are.")
    cumulative: bool = Field(True, description="False if the amounts are yearly increments.")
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
        description="The valuation date or year; later data are ignored. By default, the end "
        "of the last month with data.",
    )
    tail: _Positive | Literal["fitted"] = Field(
        1.0,
        description="The paid factor beyond the triangle's last age, or `fitted` for an "
        "exponential decay.",
    )
    incurred_tail: _Positive | Literal["fitted"] = Field(
        1.0, description="The same, for the incurred triangle."
    )
    expected_loss_ratio: _Positive | None = Field(
        None,
        description="Bornhuetter-Ferguson's prior, per unit of premium (of exposure, if there "
        "is no premium). By default, the Cape Cod estimate.",
    )
    spot_curve: _Rate | Annotated[dict[_Positive, _Rate], Field(min_length=1)] | None = Field(
        None, description="Yearly spot rates by maturity in years, or one flat rate."
    )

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
        "`reserving` data cover the portfolio.",
    )
    booked: Literal["auto", "incurred", "paid"] = Field(
        "auto",
        description="What the loss column holds. `auto` takes it as incurred unless it matches "
        "the paid triangle.",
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
    unreported: Literal["auto", "none", "chain_ladder"] | dict[int, _Positive] = Field(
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


class Risk(Section):
    """One period's aggregate loss, its premium principles, and ruin."""

    frequency: Literal["auto", "poisson", "negative_binomial", "binomial"] = Field(
        "auto",
        description="The law of the claim count. `auto` is negative binomial if the periods "
        "vary significantly more than Poisson allows.",
    )
    expected_claims: _Positive | None = Field(
        None, description="The expected count. By default, that of the last period's exposure."
    )
    retention: _Positive | None = Field(
        None, description="The most kept of one claim. By default, the large-claim threshold."
    )
    levels: list[Annotated[float, Field(gt=0, le=0.9999)]] = Field(
        [0.9, 0.99, 0.995], min_length=1, description="The levels of VaR and TVaR."
    )
    stop_loss: list[_Positive] = Field(
        [1.0, 1.1, 1.25], description="Stop-loss priorities, as multiples of the expected loss."
    )
    safety_loading: _Positive = Field(
        0.1, description="The margin of the expected-value principle and of the ruin model."
    )
    deviation_loading: _Positive = Field(
        0.5, description="Standard deviations added by the standard-deviation principle."
    )
    risk_aversion: _Positive | None = Field(
        None,
        description="The exponential principle's parameter, per unit of money. By default, one "
        "over the retained loss's standard deviation.",
    )
    capital: list[Annotated[float, Field(ge=0)]] = Field(
        default_factory=list, description="Initial capitals for the ruin table. By default, five."
    )
