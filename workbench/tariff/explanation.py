"""One price, a line at a time from the base rate to the premium charged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.tariff.lines import Kind
from workbench.tariff.plan import RatingPlan
from workbench.tariff.quotes import price_risks
from workbench.tariff.risks import read_risks
from workbench.tariff.tables import HierarchyTable, level_names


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


def explain(tariff: RatingPlan, risk: Mapping[str, Any] | pd.Series | pd.DataFrame) -> pd.DataFrame:
    frame = risk if isinstance(risk, pd.DataFrame) else pd.DataFrame([dict(risk)])
    if len(frame) != 1:
        raise InputError(f"`explain` takes one risk, and was given {len(frame)}. Choose one row.")
    risks = read_risks(tariff, frame)
    priced = price_risks(tariff, risks)[1]
    if risks.problems.flagged[0]:
        raise InputError(f"The risk cannot be priced: {risks.problems.texts[0]}")

    lines = _Lines(float(risks.exposure[0]))
    for component in tariff.components:
        others = lines.amount
        own = component.base_rate * lines.exposure
        said = f"{component.base_rate:.4g} × {lines.exposure:,.10g}"
        lines.reach(others + own, component.titled("Base rate"), said)
        for table in component.tables:
            at = table.positions(risks.classes)[0]
            level, factor = level_names(table)[at], float(table.charged[at])
            if isinstance(table, HierarchyTable) and not table.is_leaf[at]:
                level = f"new under {level}" if at else "new"
            if factor == 0:
                level += " (not covered)"
            own *= factor
            lines.reach(others + own, component.titled(tariff.title(table)), level, factor)
    if name := tariff.columns.offset:
        given = float(risks.offset[0])
        lines.reach(lines.amount * given, tariff.label(name), "given", given)
    client = tariff.experience.clients[risks.client[0]] if risks.client[0] >= 0 else "no history"
    levels = {Kind.TREND: tariff.trend.described, Kind.EXPERIENCE: client}
    if risks.term_share[0] < 1:
        part = f"{risks.term_share[0]:.3g} of a term"
        levels |= {Kind.FIXED_EXPENSE: part, Kind.MINIMUM: part}
    idle = {Kind.TREND: not tariff.trend.annual, Kind.EXPERIENCE: not tariff.experience.applies}
    for line in priced:
        before, amount = lines.amount, float(line.amount[0])
        if line.factor is not None and not idle.get(line.kind):
            lines.reach(amount, line.label, levels.get(line.kind, ""), np.ravel(line.factor)[0])
        elif not np.isclose(amount, before, rtol=1e-12, atol=0):
            factor = amount / before if before else np.nan
            lines.reach(amount, line.label, levels.get(line.kind, ""), factor)
        if line.kind is Kind.MODEL:
            lines.reach(amount, line.label, total=True)
        elif line.output and (line.kind is not Kind.EXPERIENCE or tariff.experience.applies):
            lines.reach(amount, line.output.replace("_", " ").capitalize(), total=True)
    explained = pd.DataFrame(lines.lines)
    explained.attrs["note"] = risks.notes.texts[0]
    return explained
