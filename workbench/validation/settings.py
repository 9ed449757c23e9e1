"""The `validation` block of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from workbench._section import Section


class ValidationSettings(Section):
    """How models are tested on rows that they have not seen, and how one is selected."""

    holdout: Literal["auto", "last_period", "clients", "rows"] = Field(
        "auto",
        description="The rows kept aside: with auto, the last of three or more periods, "
        "else a fifth of the clients, else of the rows.",
    )
    scheme: Literal["auto", "clients", "periods", "rows"] = Field(
        "auto",
        description="Folds of whole clients, rolling periods or single rows; "
        "auto takes the one that suits the data.",
    )
    folds: int = Field(5, ge=2, le=50, description="The number of folds, at most.")
    scoring_cap: Literal["auto", "none"] | Annotated[float, Field(gt=0)] | None = Field(
        "auto",
        description="The cap a claim under which every model is scored: an amount, none, "
        "or auto for the study's large-claim threshold.",
    )
    scoring_power: float | None = Field(
        None,
        ge=1,
        lt=2,
        description="The Tweedie power of the one deviance; by default the training rows' power, "
        "and 1 for claim counts.",
    )
    floor: float = Field(
        0.01,
        gt=0,
        le=1,
        description="A prediction of zero or less is scored at this share of the average rate.",
    )
    replicates: int = Field(
        1000, ge=100, le=10_000, description="The number of bootstrap samples of clients."
    )
    confidence: float = Field(
        0.95, ge=0.5, lt=1, description="The confidence level of every interval of a comparison."
    )
    prefer_simpler: bool = Field(
        True, description="Select the simplest model that is within `simpler_within` of the best."
    )
    simpler_within: Literal["one_standard_error", "interval"] = Field(
        "one_standard_error",
        description="How near the best a simpler model must be: within one standard error of the "
        "paired difference in deviance, or within the paired interval in both deviance and Gini.",
    )
    select: str | None = Field(
        None,
        description="The key of the model to price with, such as glmm, whatever the scores. "
        "`{graduated: 2}` also sets `models.max_interactions`.",
    )
