"""What a model is fitted to: loss cost, claim frequency or claim severity."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from workbench.data.portfolio import COUNT, COVERED, EXPOSURE, LOSS, by_peril


@dataclass(frozen=True)
class Target:
    """A rate with its family. A Tweedie `power` of None is to be estimated."""

    kind: Literal["loss_cost", "frequency", "severity"]
    family: str
    power: float | None = None
    peril: str | None = None
    pooled: tuple[str, ...] = ()  # where `peril` names several with the same cover, those

    @property
    def name(self) -> str:
        return f"{self.kind}, {self.peril}" if self.peril else self.kind

    @property
    def perils(self) -> tuple[str | None, ...]:
        return self.pooled or (self.peril,)

    def of(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The rows that inform this target, their rates and their weights."""
        rows = self.insured(rows)
        if self.kind == "severity":
            claimed = (self.total(rows, COUNT) > 0) & (self.total(rows, LOSS) > 0)
            rows = rows[claimed].reset_index(drop=True)
            weights = self.total(rows, COUNT)
        else:
            weights = rows[EXPOSURE].to_numpy(dtype=float)
        return (
            rows,
            self.total(rows, COUNT if self.kind == "frequency" else LOSS) / weights,
            weights,
        )

    def total(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """Each row's LOSS or COUNT of this target's perils."""
        first, *others = (rows[by_peril(column, p)].to_numpy(dtype=float) for p in self.perils)
        return sum(others, first)

    def covered(self, rows: pd.DataFrame) -> np.ndarray:
        """Whether each row has this target's cover."""
        return covers(rows, self.perils[0])

    def insured(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows that have it."""
        covered = self.covered(rows)
        return rows if covered.all() else rows[covered].reset_index(drop=True)


def covers(rows: pd.DataFrame, peril: str | None) -> np.ndarray:
    """Whether each row covers the peril, as all do unless a column says otherwise."""
    column = by_peril(COVERED, peril)
    return rows[column].to_numpy(dtype=bool) if column in rows else np.ones(len(rows), dtype=bool)
