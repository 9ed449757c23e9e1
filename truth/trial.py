"""One simulated book priced by the product, and the price held against the truth."""

import json
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import workbench as wb
from truth.simulator import FREQUENCY, SEGMENTS, SimulatedBook
from workbench.views.summary import summary

TOTAL, SEGMENT, UNSTATED = 0.02, 0.07, 0.03  # the errors that are allowed
COVERAGE = (0.90, 0.98)
MODELS = ["glm", "glmc", "glmm", "frequency_severity", "graduated", "graduated_frequency_severity"]

_LARGE = 0.1  # a segment's share of the true cost
# An assumption names a cause if one of these keys would settle it.
_KEYS = {
    "inflation": ("indexation", "tariff.trend"),
    "development": ("development", "reserving"),
    "unearned cover": ("data.observed_until",),
}


@dataclass(frozen=True)
class Stated:
    """Errors are of the premium over the true cost, after the book's luck, less 1."""

    model: str
    total: float
    segments: dict[str, float]
    covered: list[bool]  # whether each interval holds its true relativity

    @property
    def worst_segment(self) -> str:
        return max(self.segments, key=lambda name: abs(self.segments[name]))

    @property
    def holds(self) -> bool:
        return abs(self.total) <= TOTAL and abs(self.segments[self.worst_segment]) <= SEGMENT


@dataclass(frozen=True)
class Unstated:
    total: float
    cause: str  # the one that misleads most
    named: bool  # by an unconfirmed assumption on page one

    @property
    def holds(self) -> bool:
        return abs(self.total) <= UNSTATED or self.named


def with_the_facts(book: SimulatedBook, models: list[str] = MODELS) -> Stated:
    """The study states all that an actuary would know: dates, inflation, cover and movements."""
    effective = book.observed + pd.offsets.MonthBegin(4)
    facts: dict[str, Any] = {
        "data.observed_until": f"{book.observed:%Y-%m-%d}",
        "indexation.claims": float(book.inflation),
        "tariff.effective_date": f"{effective:%Y-%m-%d}",
        "tariff.term_months": 12,
        "tariff.months_in_force": 12,
        "development.method": "none",
    }
    if book.layout != "dated":
        facts["data.period_length"] = book.layout
    if "immature" in book.traits:
        columns = {name: name for name in ("claim", "paid", "incurred")}
        facts["reserving.transactions"] = {"file": "movements.csv", **columns}
        facts |= {"development.method": "chain_ladder", "development.booked": "incurred"}
    if "peril not covered" in book.traits:
        facts["columns.cover"] = {"theft": "has_theft"}
    with _study(book, models, facts) as study:
        total, segments = _errors(book, study.tariff, book.inflated(effective, 12))
        return Stated(study.tariff.model, total, segments, list(_covered(study.tariff)))


def without_the_facts(book: SimulatedBook, models: list[str] = MODELS) -> Unstated:
    """The study names its columns alone. The price is for the renewals of the next year."""
    if book.layout == "year":  # they all fall on 1 January
        level = book.inflated(pd.Timestamp(book.observed.year + 1, 1, 1), 0)
    else:
        level = book.inflated(book.observed + pd.Timedelta(days=1), 12)
    cause = max(book.distortions, key=lambda name: abs(book.distortions[name]))
    with _study(book, models, {}) as study:
        page, assumed = repr(summary(study)), study.assumptions()
        named = any(
            any(key.startswith(_KEYS[cause]) for key in row.keys) and row.assumed in page
            for row in assumed[~assumed["confirmed"]].itertuples()
        )
        return Unstated(_errors(book, study.tariff, level)[0], cause, named)


@contextmanager
def _study(book: SimulatedBook, models: list[str], facts: dict[str, Any]) -> Iterator[wb.Study]:
    columns = {"id": "id", "loss": "incurred"}
    if book.layout == "dated":
        columns |= {"start": "start", "end": "end", "claim_date": "accident_date"}
    else:
        columns |= {"exposure": "years", "period": "period"}
    if "peril not covered" in book.traits:
        columns["peril"] = "peril"
    document = {
        "data": {"policies": "policies.csv", "claims": "claims.csv"},
        "columns": columns,
        "factors": list(SEGMENTS),
        "hierarchy": ["industry", "branch"] if "thin and new nodes" in book.traits else [],
        "models": {"compare": models},
        "validation": {"folds": 2, "replicates": 200},
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.WorkbenchWarning)
        for name, table in book.files.items():
            table.to_csv(Path(folder, name), index=False)
        Path(folder, "study.yaml").write_text(json.dumps(document), encoding="utf-8")
        yield wb.Study.open(Path(folder, "study.yaml"), overrides=facts)


def _luck(book: SimulatedBook) -> np.ndarray:
    """For each renewal, how the claims of risks like it happened to run, by marginal totals."""
    past, luck = book.experience, np.ones(len(book.renewals))
    fitted = past["expected"]
    for column in [*SEGMENTS, "industry"] * 10:
        ratio = past["actual"].groupby(past[column]).sum() / fitted.groupby(past[column]).sum()
        fitted = fitted * past[column].map(ratio)
        luck *= book.renewals[column].map(ratio).to_numpy()
    return luck


def _errors(book: SimulatedBook, tariff: wb.Tariff, level: float) -> tuple[float, dict[str, float]]:
    """A price may follow its own risks' luck, or only the whole book's, or lie between the two."""
    risks, past = book.renewals, book.experience
    cost = risks["cost"] * level
    amounts = pd.DataFrame(
        {
            "premium": tariff.quote(risks.drop(columns="cost"))["pure_premium"],
            "own": cost * _luck(book),
            "whole": cost * past["actual"].sum() / past["expected"].sum(),
        }
    )

    def error(sums: pd.Series) -> float:
        low, high = sorted(sums[["own", "whole"]])
        return float(sums["premium"] / np.clip(sums["premium"], low, high) - 1)

    segments = {
        f"{column} {name}": error(sums)
        for column in (*SEGMENTS, "node")
        for name, sums in amounts.groupby(risks[column]).sum().iterrows()
        if sums["whole"] >= _LARGE * amounts["whole"].sum()
    }
    return float(amounts["premium"].sum() / amounts["own"].sum() - 1), segments


def _covered(tariff: wb.Tariff) -> Iterator[bool]:
    """For each level of the factors of frequency, in the tables of capped claims."""
    tables = tariff.relativities()
    perils = tables["peril"].fillna("") if "peril" in tables else pd.Series("", tables.index)
    chosen = tables["factor"].isin(FREQUENCY) & perils.isin(["", "damage", "theft"])
    for (_, factor), table in tables[chosen].groupby([perils[chosen], "factor"]):
        truth = table["level"].map(FREQUENCY[factor])
        base = table["lower"] == table["upper"]
        if base.sum() == 1:
            truth = truth / truth[base].item()
            yield from ((table["lower"] <= truth) & (truth <= table["upper"]))[~base].tolist()
