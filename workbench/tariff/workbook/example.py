"""The risk that the calculator opens with, priced here so that a preview has figures to show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.tariff.lines import PriceLine, price_lines
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import model_rate
from workbench.tariff.variables import classify


@dataclass(frozen=True, kw_only=True)
class OpeningRisk:
    """A typical new client, from its rating variables, as the calculator takes them."""

    values: dict[str, Any]
    classes: pd.DataFrame
    exposure: float
    term_share: float
    rate: float
    lines: list[PriceLine]

    @classmethod
    def of(cls, tariff: RatingPlan) -> OpeningRisk:
        values, rows = tariff.typical_risk(), pd.DataFrame(index=[0])
        exposure = np.array([tariff.typical_exposure])
        for column, variable in tariff.variables.items():
            is_number = variable.kind == "bands"
            rows[column] = pd.Series([values[column]], dtype=float if is_number else "category")
            if is_number and column == tariff.columns.exposure:
                exposure = rows[column].to_numpy()
        classes = classify(tariff.variables, rows)
        rate = model_rate(tariff.components, classes) * values.get(str(tariff.columns.offset), 1)
        share = tariff.term.shares(exposure, None, is_part=False) if tariff.term else np.ones(1)
        lines = price_lines(
            tariff,
            rate=rate,
            exposure=exposure,
            experience=np.ones(1),
            is_new=np.array([True]),
            current=np.array([np.nan]),
            term_share=share,
        )
        return cls(
            values=values,
            classes=classes,
            exposure=exposure[0],
            term_share=share[0],
            rate=rate[0],
            lines=lines,
        )

    def class_of(self, column: str) -> str:
        return self.classes[column].astype("str").fillna("").iloc[0]
