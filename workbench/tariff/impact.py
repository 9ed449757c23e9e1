"""What a tariff would charge the latest book, and who would pay more or less than now."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from workbench.data.portfolio import CLIENT, EXPOSURE, PERIOD, PREMIUM, TERM_SHARE
from workbench.tariff.lines import commercial_stages
from workbench.tariff.tables import model_rate
from workbench.tariff.tariff import LOADING_LABELS, Tariff
from workbench.tariff.variables import Variable, classify

SIZE = "_size"  # the segments by exposure, among those by rating variable
_EDGES = np.array([0.025, 0.1, 0.2, 0.3, 0.5])
_MOST_SEGMENTS = 2_000


@dataclass(frozen=True)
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
    segments: dict[str, pd.DataFrame]  # by variable and level: `current`, `technical`, `charged`
    without_premium: int  # rows

    @property
    def indicated_change(self) -> float:
        return self.technical / self.current - 1

    @property
    def charged_change(self) -> float:
        return self.charged / self.current - 1


@dataclass(frozen=True)
class Impact:
    """The last period's rows, or all rows, renewed at their own exposure."""

    period: int | None
    rows: int
    exposure: float
    # A line at a time from the model's rate to the premium charged: the running `amount`, the
    # `change`, and the `rows` that it moves.
    build_up: pd.DataFrame
    pure: float
    experience: float
    charged: float
    dislocation: Dislocation | None

    @property
    def off_balance(self) -> float:
        """What experience rating adds to the a priori total, as a fraction."""
        return self.experience / self.pure - 1


def measure_impact(tariff: Tariff, rows: pd.DataFrame, variables: dict[str, Variable]) -> Impact:
    """`rows` are a portfolio's, in their own money. `variables` define the segments."""
    period = int(rows[PERIOD].max()) if PERIOD in rows else None
    rows = rows if period is None else rows[rows[PERIOD] == period]
    classes, exposure = classify(variables, rows), rows[EXPOSURE].to_numpy()
    amount = exposure * model_rate(tariff.components, classes)
    lines = [("Model rate × exposure", float(amount.sum()), len(rows))]

    def reach(name: str, new: np.ndarray) -> None:
        nonlocal amount
        moved = ~np.isclose(new, amount, rtol=1e-12, atol=0)
        lines.append((name, float(new.sum()), int(moved.sum())))
        amount = new

    for name, factor in tariff.loadings.items():
        reach(LOADING_LABELS.get(name, name), amount * factor)
    reach("Trend", amount * tariff.trend.factor)
    pure = float(amount.sum())
    client = np.full(len(rows), -1)
    if CLIENT in rows:
        ids = rows[CLIENT].cat
        client = tariff.experience.clients.get_indexer(ids.categories)[ids.codes]
    future = np.full(len(rows), np.nan)
    reach("Experience rating", amount * tariff.experience.factors(client, future)[0])
    cost, dislocation = amount, None
    if tariff.prices == "amounts":
        current = rows[PREMIUM].to_numpy() if PREMIUM in rows else future
        renewing = np.zeros(len(rows), dtype=bool)
        # A part of a term bears that part of its policy's fixed expense and minimum premium.
        share = _term_share(rows)
        whole = commercial_stages(
            tariff.commercial, cost / share, exposure / share, renewing, current / share
        )
        stages = {name: premium * share for name, premium in whole.items()}
        for name, premium in stages.items():
            reach(name, premium)
        if (current > 0).any():
            premiums = {"current": current, "technical": stages["Profit"], "charged": amount}
            dislocation = _dislocation(rows, classes, pd.DataFrame(premiums), cost)
    build_up = pd.DataFrame(lines, columns=["item", "amount", "rows"])
    build_up["change"] = np.diff(build_up["amount"], prepend=0.0) * (build_up["rows"] > 0)
    totals = (pure, float(cost.sum()), float(amount.sum()))
    return Impact(period, len(rows), float(exposure.sum()), build_up, *totals, dislocation)


def _term_share(rows: pd.DataFrame) -> np.ndarray | float:
    return rows[TERM_SHARE].to_numpy() if TERM_SHARE in rows else 1.0


def _dislocation(
    rows: pd.DataFrame, classes: pd.DataFrame, premiums: pd.DataFrame, cost: np.ndarray
) -> Dislocation:
    paying = (premiums["current"] > 0).to_numpy()
    premiums, classes = premiums[paying], classes[paying]
    payers = premiums
    if CLIENT in rows:
        payers = premiums.groupby(rows[CLIENT].cat.codes.to_numpy()[paying]).sum()
    change = payers["charged"] / payers["current"] - 1
    band, names = _bands(change.to_numpy())
    distribution = pd.DataFrame(index=pd.Index(names))
    distribution["count"] = np.bincount(band, minlength=len(names))
    uncapped = _bands((payers["technical"] / payers["current"] - 1).to_numpy())[0]
    distribution["count_uncapped"] = np.bincount(uncapped, minlength=len(names))
    for name in ("current", "charged"):
        distribution[name] = np.bincount(band, payers[name], len(names))

    groups = {c: classes[c] for c in classes if len(classes[c].cat.categories) <= _MOST_SEGMENTS}
    sizes = (rows[EXPOSURE].to_numpy() / _term_share(rows))[paying]
    if len(cuts := np.unique(np.quantile(sizes, np.linspace(0, 1, 6)))) == 6:
        fifths = ["smallest fifth", "second fifth", "middle fifth", "fourth fifth", "largest fifth"]
        groups[SIZE] = pd.cut(sizes, cuts, labels=fifths, include_lowest=True)
    return Dislocation(
        "client" if CLIENT in rows else "policy",
        float(premiums["current"].sum()),
        float(cost[paying].sum()),
        float(premiums["technical"].sum()),
        float(premiums["charged"].sum()),
        distribution,
        change.quantile([0.05, 0.5, 0.95]).to_dict(),
        {name: premiums.groupby(by, observed=True).sum() for name, by in groups.items()},
        int((~paying).sum()),
    )


def _bands(change: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each change's band. One on an edge, as at a cap, is in the band nearer to no change."""
    away = np.searchsorted(_EDGES, np.abs(change).round(9), side="left")
    edges = [f"{100 * edge:g}" for edge in _EDGES]
    spans = [f"{low}–{high}%" for low, high in pairwise(edges)]
    spans.append(f"over {edges[-1]}%")
    names = [f"down {span}" for span in reversed(spans)]
    names += [f"within {edges[0]}%", *(f"up {span}" for span in spans)]
    return len(_EDGES) + np.sign(change).astype(int) * away, names
