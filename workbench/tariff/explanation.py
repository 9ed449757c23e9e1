"""One price, a line at a time from the base rate to the premium charged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.derived.lookup import FOUND, Lookup
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.tariff.display import level_names
from workbench.tariff.quotes import price_risks
from workbench.tariff.risks import read_risks
from workbench.tariff.tables import HierarchyTable, all_tables
from workbench.tariff.tariff import LOADING_LABELS, Tariff


class _Lines:
    """The running price, as an amount and for one unit of exposure."""

    def __init__(self, exposure: float) -> None:
        self.exposure, self.amount = exposure, 0.0
        self.lines: list[dict[str, Any]] = []

    def reach(
        self, amount: float, item: str, level: str = "", factor: float = np.nan, total: bool = False
    ) -> None:
        rate = amount / self.exposure if self.exposure else np.nan
        change, self.amount = 0.0 if total else amount - self.amount, amount
        figures = {"factor": factor, "change": change, "amount": amount, "rate": rate}
        self.lines.append({"item": item, "level": level, **figures, "total": total})

    def times(self, factor: float, item: str, level: str = "") -> None:
        self.reach(self.amount * factor, item, level, factor)

    def total(self, name: str) -> None:
        self.reach(self.amount, name.replace("_", " ").capitalize(), total=True)


def explain(tariff: Tariff, risk: Mapping[str, Any] | pd.Series | pd.DataFrame) -> pd.DataFrame:
    frame = risk if isinstance(risk, pd.DataFrame) else pd.DataFrame([dict(risk)])
    if len(frame) != 1:
        raise InputError(f"`explain` takes one risk, and was given {len(frame)}. Choose one row.")
    risks = read_risks(tariff, frame)
    priced = price_risks(tariff, risks)
    if risks.problems.flagged[0]:
        raise InputError(f"The risk cannot be priced: {risks.problems.texts[0]}")

    lines = _Lines(float(risks.exposure[0]))
    for component in tariff.components:
        others, peril = lines.amount, f", {component.peril}" if component.peril else ""
        own = component.base_rate * lines.exposure
        said = f"{component.base_rate:.4g} × {lines.exposure:,.10g}"
        lines.reach(others + own, f"Base rate{peril}", said)
        for table in component.tables:
            at = table.positions(risks.classes)[0]
            level, factor = level_names(table)[at], float(table.charged[at])
            if isinstance(table, HierarchyTable) and not table.is_leaf[at]:
                level = f"new under {level}" if at else "new"
            own *= factor
            lines.reach(others + own, tariff.title(table) + peril, level, factor)
    lines.total("model_rate × exposure")
    for name, factor in tariff.loadings.items():
        lines.times(factor, LOADING_LABELS.get(name, name))
    if tariff.trend.annual:
        lines.times(tariff.trend.factor, "Trend", tariff.trend.described)
    lines.total(tariff.outputs[1])
    if tariff.experience.applies:
        client = (
            tariff.experience.clients[risks.client[0]] if risks.client[0] >= 0 else "no history"
        )
        lines.times(float(priced.factor[0]), "Experience factor", client)
        lines.total(tariff.outputs[2])
    for item, amounts in priced.stages.items():
        if (amount := float(amounts[0])) != lines.amount and not np.isclose(
            amount, lines.amount, rtol=1e-12, atol=0
        ):
            lines.reach(amount, item, factor=amount / lines.amount if lines.amount else np.nan)
    if priced.stages:
        lines.total("commercial_premium")
    explained = pd.DataFrame(lines.lines)
    explained.attrs["note"] = risks.notes.texts[0]
    return explained


def typical_risk(tariff: Tariff, rank: int = 1) -> dict[str, Any]:
    """A new client of typical size, in each table's most exposed class, or that of this rank."""
    risk: dict[str, Any] = {}
    for table in sorted(all_tables(tariff.components), key=lambda table: len(table.columns)):
        known = np.array([len(k) == len(table.columns) and MISSING not in k for k in table.keys])
        exposure = table.figures["exposure"].fillna(0).to_numpy()
        priced = np.isfinite(table.charged)
        place = max(min(rank, int((known & priced).sum())), 1)
        key = table.keys[np.lexsort((exposure, known, priced))[-place]]
        for column, level in zip(table.columns, key, strict=False):
            variable = tariff.variables[column]
            risk.setdefault(column, variable.examples()[variable.levels.index(level)])
    for step in tariff.derivations.steps:  # it has external figures, so they were found
        if isinstance(step, Lookup) and step.indicator in risk:
            risk[str(step.indicator)] = FOUND
    if tariff.columns.exposure:
        risk.setdefault(tariff.columns.exposure, tariff.typical_exposure)
    return risk
