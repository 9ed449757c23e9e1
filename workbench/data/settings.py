"""The study-file keys that say where the data are and what their columns mean."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from workbench._section import Section
from workbench.data.derived.formulas import parse_formula
from workbench.files.sources import Source


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _written(value: Any) -> Any:
    """YAML reads 2020-01-01 as a date and `true` as a truth value; a filter compares their text."""
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, date) else value


def _named_alike(value: Any) -> Any:
    return value if isinstance(value, dict) else {str(name): name for name in _listed(value)}


_Renamed = Annotated[dict[str, str], BeforeValidator(_named_alike), Field(min_length=1)]
_Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
_Value = Annotated[str, BeforeValidator(_written)]
_Values = Annotated[tuple[_Value, ...], BeforeValidator(_listed)]
_Sum = str | Annotated[tuple[str, ...], Field(min_length=1)]  # a column, or several to add up
_Outcome = _Sum | Annotated[dict[str, _Sum], Field(min_length=1)]


def parts_of(outcome: _Outcome | None) -> dict[str | None, tuple[str, ...]]:
    """The columns to add up, by peril, or under None where there are no perils."""
    if isinstance(outcome, dict):
        return {peril: tuple(_listed(names)) for peril, names in outcome.items()}
    return {None: tuple(_listed(outcome))} if outcome else {}


class Condition(Section):
    """What a column must hold for its row to be kept. Every part that is given must hold."""

    keep: _Values | None = Field(None, description="Keep only these values.")
    drop: _Values = Field((), description="Leave out these values.")
    min: _Value | None = Field(None, description="Keep this number or date, and those above.")
    max: _Value | None = Field(None, description="Keep this number or date, and those below.")
    above: _Value | None = Field(None, description="Keep what is strictly above this.")
    below: _Value | None = Field(None, description="Keep what is strictly below this.")
    missing: bool | None = Field(None, description="`false` leaves out blanks; `true` keeps them.")

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Condition) else {"keep": value}


class Simulate(Section):
    """A simulated workers' compensation or motor portfolio in place of files."""

    companies: int = Field(30_000, ge=1, description="How many companies to simulate.")
    drivers: int | None = Field(
        None,
        ge=1,
        description="In their place, how many drivers of a motor book with three perils.",
    )
    seed: int = Field(1, ge=0, description="The seed of the simulation.")

    @model_validator(mode="after")
    def _one_book(self) -> Self:
        if self.drivers and "companies" in self.model_fields_set:
            raise ValueError("give `companies` or `drivers`, and not both")
        return self


class Data(Section):
    """The files, the rows in scope, and the limits on what may be set aside."""

    policies: Source | None = Field(
        None,
        description="The policy file: a row for each risk and period. A study of triangles alone "
        "has none.",
    )
    claims: Source | None = Field(None, description="The claims file: a row for each claim.")
    folder: str | None = Field(None, description="Where the files are; `--data` sets it.")
    simulate: Simulate | None = Field(None, description="Simulate the files instead.")
    credit: str | None = Field(None, description="Whose data these are, for the report.")
    filter: dict[str, Condition] = Field(
        default_factory=dict, description="By column, which policy rows are in scope."
    )
    claim_filter: dict[str, Condition] = Field(
        default_factory=dict, description="By column of the claims file, which claims are in scope."
    )
    duplicates: Literal["keep", "drop", "stop"] = Field(
        "keep", description="What to do with a policy row that repeats another, id included."
    )
    claim_lines: Literal["add", "distinct", "last"] = Field(
        "add",
        description="Add every line of the claims file; or drop those that repeat another's "
        "policy, number, date, peril and amount; or take the last of each `claim_id`.",
    )
    merge_spellings: bool = Field(
        True, description="Merge levels that differ only in letter case or spaces."
    )
    code_widths: dict[str, Annotated[int, Field(ge=1, le=30)]] = Field(
        default_factory=dict, description="By column, pad codes with zeros to this many digits."
    )
    periods: _Names = Field((), description="The periods in time order, if they name no year.")
    period_length: Literal["year", "half", "quarter", "month"] | None = Field(
        None,
        description="The periods by which the study validates and trends. By default years, "
        "unless the periods are listed or numbered as shorter ones.",
    )
    periods_start: date | None = Field(
        None,
        description="The first day of the file's earliest period. It dates financial years, and "
        "periods that are only numbered or listed.",
    )
    split_years: bool | None = Field(
        None, description="Split dated cover by period; by default, if claims have dates."
    )
    end_inclusive: bool | None = Field(
        None, description="Whether the end date is a day of cover; by default, seen from the terms."
    )
    observed_until: date | None = Field(
        None,
        description="The last day observed: later cover and claims are out of scope. By default, "
        "`reserving.valuation`.",
    )
    exposure_earned: bool | None = Field(
        None,
        description="Whether rows that run past the observation date hold only the exposure "
        "earned by then. By default, seen from their size.",
    )
    blank_outcome: Literal["auto", "zero", "unknown"] = Field(
        "auto",
        description="A blank loss or count is no claim, or sets its row aside. `auto` takes it as "
        "zero beside a count, or if the column never holds 0.",
    )
    counts_without_amount: Literal["nil", "average"] = Field(
        "nil",
        description="What counted claims with no amount cost: nothing, or the average of the "
        "others, as a loading.",
    )
    recoveries: Literal["segments", "flat"] = Field(
        "segments",
        description="How recoveries beyond their own row's claims are credited: to the `segments` "
        "that make them, where any show evidence, or as one `flat` loading.",
    )
    max_set_aside: float = Field(
        0.05, ge=0, le=1, description="Stop if a larger share of rows or money is set aside."
    )
    max_levels: int = Field(1_000, ge=2, description="The most levels that a factor may have.")
    max_parameters: int = Field(
        3_000, ge=2, description="The most levels that all factors may have together."
    )

    @property
    def policy_file(self) -> str:
        """The policy file's name in a message."""
        return self.policies.path if self.policies else "the policy file"

    @field_validator("periods_start")
    @classmethod
    def _opens_a_month(cls, day: date | None) -> date | None:
        if day and day.day != 1:
            raise ValueError(f"periods start with a month: give {day.replace(day=1)}")
        return day


class PerilCover(Section):
    """Which rows cover a peril."""

    column: str = Field(description="The column that says so: yes or no, or an amount above 0.")
    levels: _Values = Field((), description="Its values that cover the peril, if it has others.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value


class Columns(Section):
    """The columns that have a role."""

    exposure: float | str | None = Field(
        None, description="The exposure column, or a number for every row; optional with dates."
    )
    loss: _Outcome | None = Field(
        None,
        description="The amount, in the claims file if there is one: a column, a list of columns "
        "to add up, or {peril: column}.",
    )
    claim_count: _Outcome | None = Field(
        None, description="The policy file's number of claims, in the same forms as `loss`."
    )
    id: str | None = Field(None, description="The client or policy; claims are joined on it.")
    match: _Renamed | None = Field(
        None,
        description="The columns that join claims to policies, where `id` does not: a list, or "
        "{policies': claims'}.",
    )
    period: str | None = Field(
        None, description="The year, half, quarter or month, as a number, a date or a label."
    )
    premium: str | None = Field(None, description="The amount now charged for the row.")
    outside_prices: tuple[str, ...] = Field(
        (),
        description="Columns of the amounts that others, such as competitors, would charge for "
        "the row. Each is scored as the premium is, and compared with the tariff.",
    )
    offset: str | None = Field(
        None,
        description="A given relativity above zero, such as a deductible's. It multiplies the "
        "rate in every fit and quote, and is never estimated.",
    )
    true_rate: str | None = Field(None, description="The true rate, in simulated data.")
    start: str | None = Field(None, description="The first day of cover.")
    end: str | None = Field(None, description="The day on which cover ends.")
    exposure_per_year: bool = Field(
        False, description="With dates: the exposure column is for a full year, as a sum insured."
    )
    peril: str | None = Field(None, description="The peril, in the claims file.")
    cover: dict[str, Literal[True] | PerilCover] = Field(
        default_factory=dict,
        description="By peril, the policy column that says whether a row covers it, or `true` "
        "if every row does.",
    )
    claim_date: str | None = Field(None, description="The accident date, in the claims file.")
    claim_id: str | None = Field(
        None, description="The claim's number, if several lines of the claims file make one claim."
    )
    claim_policy: str | None = Field(None, description="The claims file's name for `id`.")
    claim_period: str | None = Field(None, description="The claims file's name for `period`.")

    @property
    def period_name(self) -> str | None:
        """The period's column; with dates of cover and no such column, it is called `year`."""
        return self.period or ("year" if self.start else None)

    @property
    def loss_columns(self) -> tuple[str, ...]:
        return tuple(name for names in parts_of(self.loss).values() for name in names)

    @property
    def count_columns(self) -> tuple[str, ...]:
        return tuple(name for names in parts_of(self.claim_count).values() for name in names)

    @property
    def join(self) -> dict[str, str]:
        """The policy columns that identify a policy, with the claims file's names for them."""
        names = self.match or ({self.id: self.id} if self.id else {})
        renamed = {self.id: self.claim_policy, self.period: self.claim_period}
        return {ours: renamed.get(ours) or theirs for ours, theirs in names.items()}

    @field_validator("exposure")
    @classmethod
    def _positive(cls, value: float | str | None) -> float | str | None:
        if isinstance(value, float) and value <= 0:
            raise ValueError("give a column's name, or a number above zero")
        return value

    @model_validator(mode="after")
    def _complete(self) -> Columns:
        if (self.start is None) != (self.end is None):
            raise ValueError("give both `start` and `end`, or neither")
        if self.exposure is None and self.start is None:
            raise ValueError("give `exposure` (a column, or 1 for one unit a row)")
        if self.loss is None and self.claim_count is None:
            raise ValueError("give `loss`, `claim_count` or both")
        if self.exposure_per_year and self.start is None:
            raise ValueError("`exposure_per_year` needs `start` and `end`")
        if isinstance(self.loss, dict) and self.peril:
            raise ValueError("`loss` names the perils already: remove `peril`")
        for names in (self.loss_columns, self.count_columns):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"'{twice[0]}' is named twice, and would be counted twice")
        both = isinstance(self.loss, dict) and isinstance(self.claim_count, dict)
        if both and parts_of(self.loss).keys() != parts_of(self.claim_count).keys():
            raise ValueError("`loss` and `claim_count` must name the same perils")
        return self


class Spatial(Section):
    """Where each risk is."""

    area: str | None = Field(None, description="The postcode or other area.")
    longitude: str | None = Field(None, description="Longitude, in the policies or `centroids`.")
    latitude: str | None = Field(None, description="Latitude, in the policies or `centroids`.")
    centroids: Source | None = Field(None, description="A table of each area's coordinates.")
    boundaries: Source | None = Field(None, description="The areas' outlines, as GeoJSON.")
    key: str | None = Field(
        None, description="The name of `area` in the centroids and boundaries, if it differs."
    )

    @model_validator(mode="after")
    def _complete(self) -> Spatial:
        if (self.longitude is None) != (self.latitude is None):
            raise ValueError("give both `longitude` and `latitude`, or neither")
        if self.area is None and (self.centroids or self.boundaries):
            raise ValueError("`centroids` and `boundaries` need `area`")
        if self.centroids and self.longitude is None:
            raise ValueError("`centroids` needs the names of its `longitude` and `latitude`")
        return self


class Derived(Section):
    """A new column, from one of `formula`, `age`, `prefix`, `nace`, `mapping` and `dummies`."""

    formula: str | None = Field(
        None, description="Arithmetic on columns, such as `days / 365`. It may be given alone."
    )
    age: str | None = Field(None, description="Completed years since the date in this column.")
    at: str | None = Field(
        None, description="With `age`: a date or its column; by default the row's first day."
    )
    prefix: str | None = Field(None, description="The first characters of the code in this column.")
    length: int | None = Field(None, ge=1, description="With `prefix`: how many characters.")
    nace: str | None = Field(None, description="A level of the NACE Rev. 2 code in this column.")
    level: Literal["section", "division", "group", "class", "subclass"] | None = Field(
        None, description="With `nace`: which level."
    )
    mapping: Source | None = Field(None, description="A table with `key` and the new column.")
    key: str | None = Field(None, description="With `mapping`: the column to look up.")
    dummies: _Renamed | None = Field(
        None, description="A factor from columns of 0 and 1: a list, or {column: its level}."
    )

    _dates_as_text = field_validator("at", mode="before")(_written)

    @model_validator(mode="before")
    @classmethod
    def _from_formula(cls, value: Any) -> Any:
        return {"formula": value} if isinstance(value, str) else value

    @field_validator("formula")
    @classmethod
    def _arithmetic(cls, formula: str | None) -> str | None:
        if formula is not None:
            parse_formula(formula)
        return formula

    @model_validator(mode="after")
    def _one_kind(self) -> Derived:
        partners = {"age": "at", "prefix": "length", "nace": "level", "mapping": "key"}
        every = (*partners, "dummies", "formula")
        kinds = [kind for kind in every if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise ValueError(f"give exactly one of `{'`, `'.join(every)}`")
        for kind, partner in partners.items():
            if kind not in kinds and getattr(self, partner) is not None:
                raise ValueError(f"`{partner}` goes with `{kind}`")
            if kind in kinds and kind != "age" and getattr(self, partner) is None:
                raise ValueError(f"`{kind}` needs `{partner}`")
        return self


class Zombie(Section):
    """An old firm whose earnings have not covered its interest for some years running."""

    earnings: str = Field(description="The column of earnings before interest and tax.")
    interest: str = Field(description="The column of interest charges.")
    age: str | None = Field(None, description="The column of the firm's age; else any age counts.")
    min_age: float = Field(10, ge=0, description="The age from which a firm can be a zombie.")
    years: int = Field(3, ge=1, description="How many years running the cover must be below 1.")


class External(Section):
    """A table from outside the portfolio, joined to each row."""

    table: Source = Field(description="The table's file.")
    name: str | None = Field(
        None, description="The indicator is `<name>_found`; by default the file's stem."
    )
    keys: _Renamed = Field(description="The columns to join on: a list, or {policies': table's}.")
    period: str | None = Field(
        None, description="The table's period; by default its column named as `columns.period`."
    )
    lag: int = Field(
        0, ge=0, description="Use the figures of this many of the table's periods earlier."
    )
    factors: _Names = Field((), description="The table's categorical columns to offer.")
    continuous: _Names = Field((), description="The table's numeric columns to offer.")
    growth: _Names = Field((), description="Offer `<column>_growth`, the change on a year before.")
    zombie: Zombie | None = Field(None, description="Offer the factor `zombie`.")


class DataSettings(Section):
    """The top-level keys that describe the portfolio."""

    data: Data = Field(Data.model_construct(), description="The files, and the rows in scope.")
    columns: Columns = Field(Columns.model_construct(), description="The columns that have a role.")
    factors: _Names = Field((), description="Categorical rating factors to consider.")
    continuous: _Names = Field((), description="Numeric rating factors, to be banded.")
    spatial: Spatial = Field(Spatial.model_construct(), description="Where each risk is.")
    hierarchy: _Names = Field((), description="Nested groups for credibility, top level first.")
    crossed: str | None = Field(None, description="A many-level factor outside the hierarchy.")
    derived: dict[str, Derived] = Field(
        default_factory=dict, description="New columns by name: formulas, ages, levels of a code."
    )
    external: Annotated[tuple[External, ...], BeforeValidator(_listed)] = Field(
        (), description="Tables to join to the policies."
    )
