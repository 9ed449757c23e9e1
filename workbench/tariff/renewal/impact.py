"""What a tariff would charge the book to be renewed, and who would pay more or less than now."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from workbench.data.calendar import day_before
from workbench.data.portfolio import CLIENT, EXPOSURE, PERIOD, PREMIUM
from workbench.data.renewals import Renewals
from workbench.tariff.lines import Kind, PriceLine, amount_after, price_lines
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import model_rate
from workbench.tariff.variables import Variable, classify

_EDGES = np.array([0.025, 0.1, 0.2, 0.3, 0.5])
_MOST_SEGMENTS = 2_000


@dataclass(frozen=True, kw_only=True)
class Dislocation:
    """The change from the current premium, over the rows that have one."""

    unit: str  # client or policy
    current: float
    expected_cost: float  # their experience premium
    technical: float  # with expenses and profit, before caps and the minimum
    charged: float
    # By band of change: `count`, `current` and `charged`, and `count_uncapped` before the caps.
    distribution: pd.DataFrame
    quantiles: dict[float, float]  # of the change
    # By variable (None for size) and level: `current`, `technical` and `charged`.
    segments: dict[str | None, pd.DataFrame]
    without_premium: int  # rows

    @property
    def payers(self) -> str:
        return "clients" if self.unit == "client" else "policies"

    @property
    def indicated_change(self) -> float:
        return self.technical / self.current - 1

    @property
    def charged_change(self) -> float:
        return self.charged / self.current - 1


@dataclass(frozen=True)
class BookLine:
    """A `PriceLine`, summed over the book."""

    kind: Kind
    label: str
    loading: str
    amount: float
    change: float
    rows: int  # that it moves


@dataclass(frozen=True, kw_only=True)
class Impact:
    """The rows in force, renewed at their own exposure. Totals are for a year."""

    period: int | None  # the last of theirs
    at: float  # when they are in force
    times_a_year: float  # what their sums are multiplied by
    rows: int
    exposure: float
    build_up: list[BookLine]  # from the model's rate to the premium charged
    dislocation: Dislocation | None

    def line(self, kind: Kind) -> BookLine:
        """The one line of this kind."""
        (found,) = (line for line in self.build_up if line.kind is kind)
        return found

    @property
    def day(self) -> date:
        """The day on which the rows are in force, if the periods have dates."""
        return day_before(self.at)

    @property
    def pure(self) -> float:
        return self.line(Kind.TREND).amount

    @property
    def experience(self) -> float:
        return self.line(Kind.EXPERIENCE).amount

    @property
    def charged(self) -> float:
        return self.build_up[-1].amount

    @property
    def cost_of_cap(self) -> float:
        """The premium that the caps on changes give up, less what they bring in."""
        caps = (Kind.CAP_ON_INCREASE, Kind.CAP_ON_DECREASE)
        return 0.0 - sum(line.change for line in self.build_up if line.kind in caps)

    @property
    def off_balance(self) -> float:
        """What experience rating adds to the a priori total, as a fraction."""
        return self.experience / self.pure - 1


def rates_of(tariff: RatingPlan, rows: pd.DataFrame) -> np.ndarray:
    """The model rate of some of the study's own rows."""
    rates = model_rate(tariff.components, classify(tariff.variables, rows))
    return rates * rows[tariff.columns.offset].to_numpy() if tariff.columns.offset else rates


def renewal_lines(tariff: RatingPlan, renewals: Renewals) -> list[PriceLine]:
    """The price of each row in force, renewed for one term."""
    rows, term = renewals.rows, tariff.term
    exposure = rows[EXPOSURE].to_numpy()
    client = np.full(len(rows), -1)
    if CLIENT in rows:
        ids = rows[CLIENT].cat
        client = tariff.experience.clients.get_indexer(ids.categories)[ids.codes]
    unknown = np.full(len(rows), np.nan)
    current = rows[PREMIUM].to_numpy() if PREMIUM in rows else unknown
    share = np.ones(len(rows))
    if term:
        share = term.shares(exposure, renewals.lengths if term.end else None, is_part=True)
    return price_lines(
        tariff,
        rate=rates_of(tariff, rows),
        exposure=exposure,
        experience=tariff.experience.factors(client, period=unknown)[0],
        is_new=np.zeros(len(rows), dtype=bool),
        current=current,
        term_share=share,
    )


def measure_impact(
    tariff: RatingPlan, renewals: Renewals, variables: dict[str, Variable]
) -> Impact:
    """`variables` define the segments."""
    rows, times = renewals.rows, renewals.times_a_year
    classes, exposure = classify(variables, rows), rows[EXPOSURE].to_numpy()
    current = rows[PREMIUM].to_numpy() if PREMIUM in rows else np.full(len(rows), np.nan)
    lines = [replace(line, amount=line.amount * times) for line in renewal_lines(tariff, renewals)]
    dislocation = None
    if tariff.prices == "amounts" and (current > 0).any():
        premiums = {
            "current": current * times,
            "technical": amount_after(lines, Kind.PROFIT),
            "charged": lines[-1].amount,
        }
        cost = amount_after(lines, Kind.EXPERIENCE)
        dislocation = _dislocation(rows, classes, pd.DataFrame(premiums), cost)
    return Impact(
        period=int(rows[PERIOD].max()) if PERIOD in rows else None,
        at=renewals.at,
        times_a_year=times,
        rows=len(rows),
        exposure=float(exposure.sum() * times),
        build_up=_totalled(lines),
        dislocation=dislocation,
    )


def _totalled(lines: list[PriceLine]) -> list[BookLine]:
    first, amount = lines[0], float(lines[0].amount.sum())
    totals = [BookLine(first.kind, first.label, "", amount, amount, len(first.amount))]
    for before, line in pairwise(lines):
        moved = int((~np.isclose(line.amount, before.amount, rtol=1e-12, atol=0)).sum())
        amount = float(line.amount.sum())
        change = amount - totals[-1].amount if moved else 0.0
        totals.append(BookLine(line.kind, line.label, line.loading, amount, change, moved))
    return totals


def _dislocation(
    rows: pd.DataFrame, classes: pd.DataFrame, premiums: pd.DataFrame, cost: np.ndarray
) -> Dislocation:
    paying = (premiums["current"] > 0).to_numpy()
    premiums, classes = premiums[paying], classes[paying]
    payers = premiums
    if CLIENT in rows:
        payers = premiums.groupby(rows[CLIENT].cat.codes.to_numpy()[paying]).sum()
    change = payers["charged"] / payers["current"] - 1
    band, names = change_bands(change.to_numpy())
    distribution = pd.DataFrame(index=pd.Index(names))
    distribution["count"] = np.bincount(band, minlength=len(names))
    uncapped = change_bands((payers["technical"] / payers["current"] - 1).to_numpy())[0]
    distribution["count_uncapped"] = np.bincount(uncapped, minlength=len(names))
    for name in ("current", "charged"):
        distribution[name] = np.bincount(band, payers[name], len(names))

    groups: dict[str | None, pd.Series | pd.Categorical] = {
        c: classes[c] for c in classes if len(classes[c].cat.categories) <= _MOST_SEGMENTS
    }
    sizes = rows[EXPOSURE].to_numpy()[paying]
    if len(cuts := np.unique(np.quantile(sizes, np.linspace(0, 1, 6)))) == 6:
        fifths = ["smallest fifth", "second fifth", "middle fifth", "fourth fifth", "largest fifth"]
        groups[None] = pd.cut(sizes, cuts, labels=fifths, include_lowest=True)
    return Dislocation(
        unit="client" if CLIENT in rows else "policy",
        current=float(premiums["current"].sum()),
        expected_cost=float(cost[paying].sum()),
        technical=float(premiums["technical"].sum()),
        charged=float(premiums["charged"].sum()),
        distribution=distribution,
        quantiles=change.quantile([0.05, 0.5, 0.95]).to_dict(),
        segments={name: premiums.groupby(by, observed=True).sum() for name, by in groups.items()},
        without_premium=int((~paying).sum()),
    )


def change_bands(change: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each change's band. One on an edge, as at a cap, is in the band nearer to no change."""
    away = np.searchsorted(_EDGES, np.abs(change).round(9), side="left")
    edges = [f"{100 * edge:g}" for edge in _EDGES]
    spans = [f"{low}–{high}%" for low, high in pairwise(edges)]
    spans.append(f"over {edges[-1]}%")
    names = [f"down {span}" for span in reversed(spans)]
    names += [f"within {edges[0]}%", *(f"up {span}" for span in spans)]
    return len(_EDGES) + np.sign(change).astype(int) * away, names
