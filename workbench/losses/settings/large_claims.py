"""The study file's `large_claims` and `risk` blocks."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from workbench._section import Section
from workbench.losses.settings.bounds import Positive


class LargeClaims(Section):
    """Caps each claim before modelling, and says how the excess returns to the price."""

    threshold: Positive | Literal["suggested", "none"] = Field(
        "suggested",
        description="The cap on one claim, in the common year's money: an amount, `suggested`, "
        "or `none` for no cap.",
    )
    excess: Literal["segments", "flat", "pro_rata", "pareto"] = Field(
        "segments",
        description="How the excess returns: to the `segments` that cause it, where any show "
        "evidence; as one `flat` loading; `pro_rata` over the capped claims of the same peril; or "
        "as a loading from the `pareto` tail.",
    )
    per_row: bool | None = Field(
        None,
        description="With no claims file and no count, a stated threshold caps each row's total. "
        "`true` confirms that, and `false` stops the study instead.",
    )
    limit: Positive | None = Field(
        None,
        description="The most that one claim can cost, in the common year's money. It bounds "
        "the Pareto tail.",
    )
    policy_limit: Positive | Literal["none"] | None = Field(
        None,
        description="The most that a policy pays for one claim, where that amount does not rise "
        "with inflation. `none` confirms that there is no such limit.",
    )

    @property
    def largest(self) -> float | None:
        """The lower of the two limits, which bounds a tail."""
        given = [each for each in (self.limit, self.policy_limit) if isinstance(each, float)]
        return min(given, default=None)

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


class Risk(Section):
    """One period's aggregate loss, its premium principles, and ruin."""

    frequency: Literal["auto", "poisson", "negative_binomial", "binomial"] = Field(
        "auto",
        description="The law of the claim count. `auto` is negative binomial if the periods "
        "vary significantly more than Poisson allows.",
    )
    expected_claims: Positive | None = Field(
        None, description="The expected count. By default, that of the last period's exposure."
    )
    retention: Positive | None = Field(
        None, description="The most kept of one claim. By default, the large-claim threshold."
    )
    levels: list[Annotated[float, Field(gt=0, le=0.9999)]] = Field(
        [0.9, 0.99, 0.995], min_length=1, description="The levels of VaR and TVaR."
    )
    stop_loss: list[Positive] = Field(
        [1.0, 1.1, 1.25], description="Stop-loss priorities, as multiples of the expected loss."
    )
    safety_loading: Positive = Field(
        0.1, description="The margin of the expected-value principle and of the ruin model."
    )
    deviation_loading: Positive = Field(
        0.5, description="Standard deviations added by the standard-deviation principle."
    )
    risk_aversion: Positive | None = Field(
        None,
        description="The exponential principle's parameter, per unit of money. By default, one "
        "over the retained loss's standard deviation.",
    )
    capital: list[Annotated[float, Field(ge=0)]] = Field(
        default_factory=list, description="Initial capitals for the ruin table. By default, five."
    )
