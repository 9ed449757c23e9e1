"""The `current` block of a study file."""

from datetime import date
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from workbench._section import Section
from workbench.files.sources import Source


class TariffFile(Source):
    """A tariff is kept with the study more often than with the data."""

    beside_study: ClassVar[bool] = True


class Current(Section):
    """The rates in force. With no `tariff`, `columns.premium` stands for them."""

    tariff: TariffFile | None = Field(
        None,
        description="A tariff.json, or rating tables typed in Excel or CSV. It is sought beside "
        "the study file, and then with the data.",
    )
    rate_changes: dict[date, Annotated[float, Field(gt=-0.9, lt=1)]] = Field(
        default_factory=dict,
        description="Past changes of the rate level, by the day from which policies were written "
        "at them: `{2024-07-01: 0.05}` is +5%. They serve where there is no `tariff`.",
    )
    premium_basis: Literal["earned", "written"] = Field(
        "earned",
        description="For `rate_changes` on rows with no dates of cover: whether a period's premium "
        "was `earned` in it, or is that of the policies `written` in it.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"tariff": value} if isinstance(value, str) else value

    @field_validator("rate_changes", mode="before")
    @classmethod
    def _days_and_fractions(cls, changes: Any) -> Any:
        if not isinstance(changes, dict):
            return changes
        for day in changes:
            if str(day).replace(".", "").isdigit():
                raise ValueError(f"{day} is not a day. Give one such as 2024-07-01")
        return {day: _fraction(change) for day, change in changes.items()}


def _fraction(change: Any) -> Any:
    is_percentage = isinstance(change, str) and change.endswith("%")
    return float(change[:-1]) / 100 if is_percentage else change
