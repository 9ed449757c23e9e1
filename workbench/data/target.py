"""What a model is fitted to: loss cost, claim frequency or claim severity."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, by_peril


@dataclass(frozen=True)
class Target:
    """A rate with its family. A Tweedie `power` of None is to be estimated."""

    kind: Literal["loss_cost", "frequency", "severity"]
    family: str
    power: float | None = None
    peril: str | None = None

    def of(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The rows that inform this target, their rates and their weights."""
        loss, count = by_peril(LOSS, self.peril), by_peril(COUNT, self.peril)
        total, weight = {
            "loss_cost": (loss, EXPOSURE),
            "frequency": (count, EXPOSURE),
            "severity": (loss, count),
        }[self.kind]
        if self.kind == "severity":
            rows = rows[(rows[count] > 0) & (rows[loss] > 0)].reset_index(drop=True)
        weights = rows[weight].to_numpy(dtype=float)
        return rows, rows[total].to_numpy(dtype=float) / weights, weights
