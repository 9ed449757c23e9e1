"""What a tariff holds: everything that is needed to price a risk from its raw columns."""

from __future__ import annotations

from calendar import month_name
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from workbench.data.derived.derivations import Derivations
from workbench.data.derived.lookup import FOUND, Lookup
from workbench.data.derived.steps import Levels
from workbench.data.period_labels import FIRST_YEAR
from workbench.files.labels import MISSING
from workbench.losses.fitted_on import FittedOn
from workbench.recipe.catalogue import model_label
from workbench.tariff.experience import Experience
from workbench.tariff.settings import Commercial
from workbench.tariff.tables import (
    PATH_MARK,
    Component,
    FactorTable,
    HierarchyTable,
    RatingTable,
    all_tables,
)
from workbench.tariff.variables import Variable


@dataclass(frozen=True, kw_only=True)
class RoleColumns:
    """The names, in a file of risks, of the columns that are not rating variables."""

    exposure: str | None = None  # None where the study gave every row the same exposure
    exposure_of_a_row: float = 1.0  # that exposure
    end: str | None = None  # the end of cover, where the exposure is for each year of it
    id: str | None = None
    merge_spellings: bool = True  # whether ids match whatever their letter case and spaces
    premium: str | None = None
    new_business: str = "new_business"
    # A given relativity above zero, which multiplies the model's rate. A `Number` step of the
    # tariff's derivations reads it, so it may be derived from other columns.
    offset: str | None = None


@dataclass(frozen=True, kw_only=True)
class PolicyTerm:
    """A policy's term, where the study's rows are parts of one, such as its months."""

    months: float
    row_months: float
    exposure: float | None = None  # of a whole term, where exposure is time in force
    end: str | None = None  # the column of the end of cover, where rows have dates

    def shares(self, exposure: np.ndarray, years: np.ndarray | None, is_part: bool) -> np.ndarray:
        """Each row's part of a term: by its `years` of cover, or its exposure, or `is_part`."""
        if years is not None:
            return np.clip(12 * years / self.months, 0, 1)
        if self.exposure:
            return np.clip(exposure / self.exposure, 0, 1)
        return np.full(len(exposure), self.row_months / self.months if is_part else 1.0)


def reason_key(number: int) -> str:
    """Where `labels` holds a judgement's reason, since format 1 allows no key of its own."""
    return f"reason for judgement {number}"


def _pairs_last(table: RatingTable) -> tuple[bool, int]:
    return isinstance(table, FactorTable) and len(table.columns) > 1, len(table.columns)


def month_of(time: float) -> str:
    """A time in years, by the month that starts nearest to it."""
    year, month = divmod(round(time * 12), 12)
    return f"{month_name[month + 1]} {year}"


@dataclass(frozen=True)
class PriceTrend:
    """The trend from when the rates stand to when the claims that they cover will happen.

    In `start` and `end`, a year's number stands for its middle: 2024.5 is 1 January 2025.
    """

    annual: float = 0.0
    years: float = 0.0
    start: float | None = None

    @property
    def factor(self) -> float:
        return float((1 + self.annual) ** self.years)

    @property
    def end(self) -> float | None:
        return None if self.start is None else round(self.start + self.years, 9)

    @property
    def described(self) -> str:
        span = f"over {self.years:.3g} year{'' if self.years == 1 else 's'}"
        if self.start is not None and self.start > FIRST_YEAR:
            span = f"from {month_of(self.start + 0.5)} to {month_of(self.start + 0.5 + self.years)}"
        return f"{self.annual:+.2%} a year, {span}" if self.annual else "none"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatingPlan:
    """A tariff's contents. `Tariff` adds what can be done with them."""

    name: str
    model: str
    prices: Literal["amounts", "claims"]
    variables: dict[str, Variable]
    components: tuple[Component, ...]
    derivations: Derivations
    columns: RoleColumns = field(default_factory=RoleColumns)
    loadings: dict[str, float] = field(default_factory=dict)
    trend: PriceTrend = field(default_factory=PriceTrend)
    experience: Experience = field(default_factory=lambda: Experience.without("it is not set"))
    commercial: Commercial = field(default_factory=Commercial)
    term: PolicyTerm | None = None  # None where each row bears a whole fixed expense and minimum
    judgements: tuple[str, ...] = ()
    typical_exposure: float = 1.0
    simulated: bool = False
    currency: str = ""
    exposure_unit: str = "unit of exposure"
    labels: dict[str, str] = field(default_factory=dict)
    lookups_from: int | None = None  # the first period of a long external table that was kept
    fitted_on: FittedOn | None = None  # None for tables that were typed, or saved by release 0.1.0

    @property
    def loading(self) -> float:
        """All loadings and the trend, as one multiplier."""
        factor = self.trend.factor
        for each in self.loadings.values():
            factor *= each
        return factor

    @property
    def outputs(self) -> tuple[str, ...]:
        """The figures that `quote` adds, from the model's rate to the last."""
        if self.prices == "claims":
            return ("model_rate", "expected_claims", "experience_claims")
        return ("model_rate", "pure_premium", "experience_premium", "commercial_premium")

    @property
    def subtitle(self) -> str:
        model = model_label(self.model)
        return f"Model: {model}{', on simulated data' if self.simulated else ''}."

    @property
    def reasons(self) -> list[str]:
        """Why each of `judgements` was made, or ""."""
        return [self.labels.get(reason_key(n + 1), "") for n in range(len(self.judgements))]

    def label(self, column: str) -> str:
        return self.labels.get(column, column)

    def title(self, table: RatingTable) -> str:
        """A table's name for a reader."""
        mark = PATH_MARK if isinstance(table, HierarchyTable) else " × "
        return mark.join(map(self.label, table.columns))

    def spelling_of(self, column: str) -> Levels:
        """The step by which a quote finds the study's own spelling of a label."""
        steps = (step for step in self.derivations.steps if isinstance(step, Levels))
        return next((step for step in steps if step.column == column), Levels(column))

    def width_with_zero(self, column: str) -> int:
        """The length of the column's shortest code that starts with a zero; 0 if none does."""
        known = self.spelling_of(column).known
        return min((len(code) for code in known if code.isdigit() and code[0] == "0"), default=0)

    def typical_risk(self, rank: int = 1) -> dict[str, Any]:
        """A new client of typical size, in each table's class of this rank by exposure."""
        risk: dict[str, Any] = {}
        for table in sorted(all_tables(self.components), key=_pairs_last):
            known = np.array(
                [len(k) == len(table.columns) and MISSING not in k for k in table.keys]
            )
            exposure = table.figures["exposure"].fillna(0).to_numpy()
            priced = table.charged > 0
            place = max(min(rank, int((known & priced).sum())), 1)
            key = table.keys[np.lexsort((exposure, known, priced))[-place]]
            for column, level in zip(table.columns, key, strict=False):
                if column in risk:
                    continue
                variable = self.variables[column]
                levels = list(variable.levels)
                own = (
                    table.own_classes(column, levels) if isinstance(table, FactorTable) else levels
                )
                risk[column] = variable.examples()[own.index(level)]
        for step in self.derivations.steps:  # it has external figures, so they were found
            if isinstance(step, Lookup) and step.indicator in risk:
                risk[str(step.indicator)] = FOUND
        if self.columns.offset:
            risk[self.columns.offset] = 1.0
        if self.columns.exposure:
            risk.setdefault(self.columns.exposure, self.typical_exposure)
        return risk
