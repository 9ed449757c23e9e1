"""A tariff: everything that is needed to price a risk from its raw columns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from workbench.recipe.fitted import model_label
from workbench.tariff.experience import Experience
from workbench.tariff.settings import Commercial
from workbench.tariff.tables import PATH_MARK, Component, HierarchyTable, RatingTable
from workbench.tariff.variables import Variable

if TYPE_CHECKING:
    from workbench.data.derived.derivations import Derivations

_Location = str | os.PathLike[str]

LOADING_LABELS = {
    "large_claims": "Large claims",
    "set_aside_rows": "Rows set aside",
    "orphan_claims": "Claims with no policy",
    "net_recoveries": "Net recoveries",
}


@dataclass(frozen=True)
class RoleColumns:
    """The names, in a file of risks, of the columns that are not rating variables."""

    exposure: str | None = None  # None where the study gave every row the same exposure
    exposure_of_a_row: float = 1.0  # that exposure
    end: str | None = None  # the end of cover, where the exposure is for each year of it
    id: str | None = None
    merge_spellings: bool = True  # whether ids match whatever their letter case and spaces
    premium: str | None = None
    new_business: str = "new_business"


@dataclass(frozen=True)
class PriceTrend:
    """The trend from the period whose money the rates are in to the period priced."""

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
        if self.start is not None:
            span = f"from {round(self.start, 2):g} to {round(self.start + self.years, 2):g}"
        return f"{self.annual:+.2%} a year, {span}" if self.annual else "none"


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """Rating tables, loadings, experience factors and commercial terms.

    Get one from `Tariff.load(path)` or `Study.tariff`.
    """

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
    judgements: tuple[str, ...] = ()
    typical_exposure: float = 1.0
    simulated: bool = False
    currency: str = ""
    exposure_unit: str = "unit of exposure"
    labels: dict[str, str] = field(default_factory=dict)
    lookups_from: int | None = None  # the first period of a long external table that was kept

    @classmethod
    def load(cls, path: _Location) -> Tariff:
        """Read and check a `tariff.json`."""
        from workbench.tariff.document import read_tariff

        return read_tariff(Path(path))

    def save(self, path: _Location) -> None:
        """Write `tariff.json`; or, if the name ends in .xlsx, the workbook."""
        if Path(path).suffix.lower() == ".xlsx":
            from workbench.tariff.workbook.workbook import write_workbook

            write_workbook(self, path)
        else:
            from workbench.tariff.document import write_tariff

            write_tariff(self, Path(path))

    def quote(
        self, risks: pd.DataFrame, *, errors: Literal["raise", "report"] = "raise"
    ) -> pd.DataFrame:
        """The risks with `model_rate`, the premiums and `quote_note` added.

        A risk that cannot be priced raises an `InputError` that names its row. With
        `errors="report"` it gets no price, and the reason in `quote_problem`.
        """
        from workbench.tariff.quotes import quote_frame

        return quote_frame(self, risks, errors)

    def explain(self, risk: Mapping[str, Any] | pd.Series | pd.DataFrame) -> pd.DataFrame:
        """One price, a line at a time from the base rate to the premium charged.

        `factor` is the line's multiplier, `change` what it adds, and `amount` and `rate` the
        running price. A line with `total` set repeats one of the figures that `quote` gives.
        """
        from workbench.tariff.explanation import explain

        return explain(self, risk)

    def relativities(self) -> pd.DataFrame:
        """Every rating table in one frame: a row for each level, combination or node."""
        from workbench.tariff.display import relativities

        return relativities(self)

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

    def label(self, column: str) -> str:
        return self.labels.get(column, column)

    def title(self, table: RatingTable) -> str:
        """A table's name for a reader."""
        mark = PATH_MARK if isinstance(table, HierarchyTable) else " × "
        return mark.join(map(self.label, table.columns))

    def __repr__(self) -> str:
        return f"<Tariff {self.name!r}: {self.model}, {len(self.variables)} rating variables>"

    def _repr_html_(self) -> str:
        from workbench.tariff.display import tariff_html

        return tariff_html(self)
