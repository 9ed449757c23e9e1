"""The `tariff` block of a study file."""

from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from workbench._section import Section

# For each kind of step, the keys that it needs and the keys that it may also have.
_STEP_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "fix": ({"level", "relativity"}, {"rest"}),
    "bound": (set(), {"min", "max", "level", "rest"}),
    "merge": ({"levels"}, {"name", "rest"}),
    "monotone": ({"direction"}, {"rest"}),
    "round": (set(), {"factor", "rest"}),
    "rebase": ({"level"}, set()),
    "average_out": (set(), set()),
    "drop": (set(), {"rest"}),
}


class TrendSettings(Section):
    """From the money of the experience to that of the claims that the tariff will cover."""

    annual: float | None = Field(
        default=None,
        gt=-0.5,
        lt=1,
        description="Yearly change of the rate (0.03 is 3%), which also indexes the past unless"
        " `indexation` has `claims` or a fitted trend. Default: that of `indexation`, or 0.",
    )
    to: float | None = Field(
        default=None,
        description="The year, or numbered period, at whose middle the trend ends. Default: it ends"
        " at the mean accident date of the cover that is priced.",
    )
    years: float | None = Field(
        default=None,
        ge=0,
        le=50,
        description="Years of trend, in place of `to`; 1 with no period column.",
    )

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if self.to is not None and self.years is not None:
            raise ValueError("give `to` or `years`, not both")
        return self


class Loadings(Section):
    """Which of the money that is in scope but not modelled is charged for."""

    large_claims: bool = Field(
        default=True, description="Load the excess over the large-claim threshold."
    )
    set_aside_rows: bool = Field(
        default=True, description="Load the money of rows that were set aside."
    )
    orphan_claims: bool = Field(
        default=True, description="Load the money of claims with no policy."
    )
    net_recoveries: bool = Field(
        default=True, description="Credit recoveries beyond a policy's claims."
    )
    other: dict[str, float] = Field(
        default={}, description="More loadings by name, as multipliers: `{claims handling: 1.05}`."
    )

    @field_validator("other")
    @classmethod
    def _positive(cls, other: dict[str, float]) -> dict[str, float]:
        for name, factor in other.items():
            if name in cls.model_fields:
                raise ValueError(f"'{name}' is a built-in loading; choose another name")
            if not 0.5 <= factor <= 10:
                raise ValueError(f"'{name}' is {factor}; give a multiplier, such as 1.05 for 5%")
        return other


class ExperienceSettings(Section):
    """Each client's Bühlmann-Straub factor on its a priori rate."""

    apply: bool = Field(
        default=True, description="Rate each client on its own past, where data allow."
    )
    floor: float | None = Field(
        default=None, gt=0, le=1, description="The lowest factor, such as 0.7."
    )
    ceiling: float | None = Field(
        default=None, ge=1, description="The highest factor, such as 1.5."
    )
    variance: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="The variance of clients' true factors. Default: estimated from the data.",
    )
    balance: bool = Field(
        default=False,
        description="Scale the factors so that they leave the latest book's total unchanged.",
    )
    max_clients: int = Field(
        default=1_000_000,
        ge=1,
        description="The most clients that tariff.json lists: the most recent, then most credible.",
    )


class Step(Section):
    """One judgement. Steps are taken in order, and each has exactly one of the first eight keys."""

    fix: str | list[str] | None = Field(
        default=None,
        description="Set this factor's `relativity` at `level`. A pair is an interaction.",
    )
    bound: str | list[str] | None = Field(
        default=None, description="Hold this factor's relativities between `min` and `max`."
    )
    merge: str | None = Field(
        default=None, description="Give this factor's `levels` one relativity."
    )
    monotone: str | None = Field(
        default=None, description="Pool this factor's neighbours that step against `direction`."
    )
    round: int | None = Field(
        default=None, ge=0, le=10, description="Round the relativities to this many decimals."
    )
    rebase: str | None = Field(
        default=None, description="Make `level` this factor's base. No price changes."
    )
    average_out: str | None = Field(
        default=None, description="Keep this variable in the fit and out of the price."
    )
    drop: str | list[str] | None = Field(
        default=None,
        description="Remove this variable, and let the others take up what they can of it.",
    )
    level: str | list[str] | None = Field(
        default=None,
        description="A level, a group, a number in a band, or a list: a pair or a path.",
    )
    levels: list[str | list[str]] | None = Field(
        default=None, min_length=2, description="The levels to merge."
    )
    name: str | None = Field(default=None, description="The name of the merged level.")
    relativity: float | None = Field(default=None, gt=0, description="The relativity to fix.")
    min: float | None = Field(default=None, gt=0, description="The lowest relativity allowed.")
    max: float | None = Field(default=None, gt=0, description="The highest relativity allowed.")
    direction: Literal["increasing", "decreasing"] | None = Field(
        default=None, description="The way in which a monotone table goes."
    )
    factor: str | list[str] | None = Field(
        default=None, description="The one factor to round. Default: all."
    )
    peril: str | None = Field(
        default=None, description="The one peril that the step is for. Default: all."
    )
    rest: Literal["refit", "rebalance", "keep"] | None = Field(
        default=None,
        description="`refit` the other tables (default for `drop`), `rebalance` the base rate"
        " (default otherwise), or `keep` both, so that the total moves.",
    )
    why: str | None = Field(default=None, description="The reason, for the report.")

    @field_validator("level", "levels", mode="before")
    @classmethod
    def _truth_as_text(cls, value: Any) -> Any:
        if isinstance(value, list):
            return [cls._truth_as_text(item) for item in value]
        return str(value) if isinstance(value, bool) else value

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        given = {key for key, value in self if value is not None} - {"peril", "why"}
        kinds = given & set(_STEP_KEYS)
        if len(kinds) != 1:
            raise ValueError(f"a step has exactly one of {', '.join(_STEP_KEYS)}")
        needed, allowed = _STEP_KEYS[self.kind]
        if lacking := needed - given:
            raise ValueError(f"a `{self.kind}` step needs `{'` and `'.join(sorted(lacking))}`")
        if extra := given - kinds - needed - allowed:
            raise ValueError(f"a `{self.kind}` step takes no `{'` or `'.join(sorted(extra))}`")
        if self.kind == "bound" and self.min is None and self.max is None:
            raise ValueError("a `bound` step needs `min` or `max`")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"`min` ({self.min}) is above `max` ({self.max})")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in _STEP_KEYS if getattr(self, kind) is not None)

    @property
    def columns(self) -> tuple[str, ...]:
        """The factor that the step is about, the two of an interaction, or none for all."""
        named = self.factor if self.kind == "round" else getattr(self, self.kind)
        return (named,) if isinstance(named, str) else tuple(named or ())


class Commercial(Section):
    """From the expected cost of claims to the premium charged. Shares are fractions: 0.1 is 10%."""

    fixed_expense: float = Field(default=0.0, ge=0, description="An amount for each policy term.")
    expense_per_exposure: float = Field(
        default=0.0, ge=0, description="An amount for each unit of exposure."
    )
    variable_expense: float = Field(default=0.0, ge=0, lt=1, description="A share of the premium.")
    commission: float = Field(default=0.0, ge=0, lt=1, description="A share of the premium.")
    profit: float = Field(default=0.0, gt=-1, lt=1, description="A share of the premium.")
    discount_factor: float = Field(
        default=1.0,
        ge=0.3,
        le=1.5,
        description="Multiplies the claims cost. With discounted reserves, only the extra part.",
    )
    minimum_premium: float = Field(
        default=0.0,
        ge=0,
        description="The lowest premium of a policy term. It outranks `max_increase`.",
    )
    new_business: float = Field(
        default=1.0, ge=0.3, le=3, description="Multiplies a new client's premium: 0.95 is 5% off."
    )
    max_increase: float | None = Field(
        default=None,
        ge=0,
        le=4,
        description="The largest rise from the current premium: 0.2 is 20%.",
    )
    max_decrease: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="The largest fall from the current premium: 0.1 is 10%.",
    )

    @model_validator(mode="after")
    def _leaves_room_for_claims(self) -> Self:
        if self.retained <= 0:
            raise ValueError(
                "variable_expense, commission and profit take the whole premium;"
                " they are shares of it, and must add up to less than 1"
            )
        return self

    @property
    def retained(self) -> float:
        """The share of the premium that is left for claims and fixed expenses."""
        return 1 - self.variable_expense - self.commission - self.profit

    @property
    def capped(self) -> bool:
        return self.max_increase is not None or self.max_decrease is not None


class TariffSettings(Section):
    """From the selected model to a price that can be charged."""

    effective_date: date | None = Field(
        default=None, description="The day on which the rates start. Default: as the data end."
    )
    term_months: float | None = Field(
        default=None,
        gt=0,
        le=120,
        description="A policy's term. Default: that of the dated rows, or 12.",
    )
    months_in_force: float | None = Field(
        default=None,
        ge=0,
        le=120,
        description="The months over which policies are written evenly at these rates; 0 if all"
        " start on the effective date. Default: a year of the book's own renewal dates.",
    )
    keep_structure: bool = Field(
        default=False,
        description="Keep the bands, zones, factors, merges and pairs that the training rows gave, "
        "and refit only the relativities on all rows. By default, all are learned again.",
    )
    trend: TrendSettings = Field(
        default_factory=TrendSettings, description="The trend to the cover that is priced."
    )
    loadings: Loadings = Field(default_factory=Loadings, description="The named loadings.")
    experience: ExperienceSettings = Field(
        default_factory=ExperienceSettings, description="Experience rating."
    )
    steps: list[Step] = Field(default=[], description="Judgements on the rating tables, in order.")
    commercial: Commercial = Field(
        default_factory=Commercial, description="Expenses, profit, minimum premium and caps."
    )

    @field_validator("effective_date", mode="before")
    @classmethod
    def _no_bare_number(cls, value: Any) -> Any:
        if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
            raise ValueError("give a day, such as 2026-01-01")
        return value

    @field_validator("experience", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return {"apply": value} if isinstance(value, bool) else value

    @field_validator("trend", mode="before")
    @classmethod
    def _rate_alone(cls, value: Any) -> Any:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return {"annual": value} if is_number else value
