"""The places that a spatial table lists. A risk is priced at the nearest one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from workbench.models.engine.smooths.bases import DistinctPoints
from workbench.models.engine.smooths.terms import read_points


@dataclass(frozen=True)
class Places:
    """Longitudes and latitudes, a row each. A last row of NaN stands for missing ones."""

    columns: tuple[str, ...]
    points: np.ndarray
    aspect: float  # the length on the ground of a unit of longitude, in units of latitude

    @classmethod
    def of(
        cls, X: pd.DataFrame, columns: tuple[str, ...], weights: np.ndarray, aspect: float
    ) -> tuple["Places", np.ndarray]:
        """The places of these rows, and each row's. Too many are pooled with their neighbours."""
        grid = DistinctPoints(read_points(X, columns))
        grid.pool(weights)
        if not grid.pooled:
            return cls(columns, grid.points, aspect), grid.codes
        used, codes = np.unique(cls(columns, grid.points, aspect).read(X), return_inverse=True)
        return cls(columns, grid.points[used], aspect), codes

    def __len__(self) -> int:
        return len(self.points)

    @property
    def name(self) -> str:
        return ",".join(map(str, self.columns))

    @property
    def n_known(self) -> int:
        return len(self) - int(np.isnan(self.points[-1, 0]))

    def read(self, X: pd.DataFrame) -> np.ndarray:
        """Each row's place, or -1 for missing coordinates where training had none."""
        grid, scale = DistinctPoints(read_points(X, self.columns), sort=False), [self.aspect, 1.0]
        known = KDTree(self.points[: self.n_known] * scale)
        nearest = known.query(grid.points[: grid.known] * scale)[1]
        return np.append(nearest, self.n_known if len(self) > self.n_known else -1).take(grid.codes)
