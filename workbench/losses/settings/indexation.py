"""The study file's `indexation` block."""

from typing import Annotated, Literal

from pydantic import Field

from workbench._section import Section
from workbench.losses.settings.bounds import Positive, YearlyRate

_Index = YearlyRate | Annotated[dict[int, Positive], Field(min_length=1)]


class Indexation(Section):
    """Brings the claims and the exposure of every period to one common year."""

    claims: _Index | None = Field(
        None, description="Claims inflation: a yearly rate (0.03), or an index by year."
    )
    perils: dict[str, YearlyRate] | None = Field(
        None,
        description="By peril, a yearly claims inflation in place of `claims`. By default a fitted "
        "trend gives perils their own where they clearly differ; `{}` gives them one.",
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
    seasons: Literal["auto", "fitted", "none"] = Field(
        "auto",
        description="Bring losses to a whole year's mix of seasons, where the data show seasons "
        "and hold more of some than of others. `fitted` confirms that, and `none` leaves them.",
    )
    year: int | None = Field(None, description="The common year. By default, the last.")

    @property
    def active(self) -> bool:
        given = self.claims is not None or self.exposure is not None or bool(self.perils)
        return given or self.trend == "fitted"

    @property
    def follows_given_trend(self) -> bool:
        return isinstance(self, StudyIndexation) and self.rate_trend is not None


class StudyIndexation(Indexation):
    """The block, with what the study's other keys add to it. No study file writes these two.

    They are kept here so that whatever is cached under `indexation` depends on them.
    """

    rate_trend: float | None = None  # `tariff.trend.annual`, where nothing else indexes the claims
    listed_periods: tuple[str, ...] = ()  # `data.periods`
