"""The rows' losses as two sums for each cell, and the dispersion that weighs them."""

import numpy as np

from workbench.models.engine.inputs import Observations

_MOST_INFORMATION = 1e7  # in claims. More adds nothing to a tariff, and would cost digits


class CellExperience:
    """With the log rate η of a cell, its score is `actual - expected`, both from `at(η)`."""

    def __init__(
        self,
        rows: Observations,
        cell: np.ndarray,
        power: float,
        clusters: np.ndarray | None,
    ) -> None:
        self.rows, self.cell, self.power, self.clusters = rows, cell, power, clusters
        self._claimed = np.flatnonzero(rows.y != 0)
        weight, total = rows.weight, (rows.weight * rows.y)[self._claimed]
        self.whole_counts = power == 1 and np.allclose(total, np.round(total), 0, 1e-6)
        if rows.offset is not None:
            weight = weight * np.exp((2 - power) * rows.offset)
            total = total * np.exp((1 - power) * rows.offset[self._claimed])
        self.weight = np.bincount(cell, weight)
        self.total = np.bincount(cell[self._claimed], total, len(self.weight))
        self._claimed_cells = np.flatnonzero(self.total != 0)
        # Each row's share of its cell's two sums.
        self._of_weight = weight / self.weight.take(cell)
        self._of_total = total / self.total.take(cell[self._claimed])
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def with_power(self, power: float) -> "CellExperience":
        return CellExperience(self.rows, self.cell, power, self.clusters)

    def at(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ w·y·μ^(1-p) and Σ w·μ^(2-p). The last answer is kept, so alter none of the arrays."""
        if self._last is None or self._last[0] is not eta:
            actual, expected, claimed = self.total, self.weight, self._claimed_cells
            if self.power != 1:
                actual = actual.copy()
                actual[claimed] *= np.exp((1 - self.power) * eta[claimed])
            if self.power != 2:
                expected = (2 - self.power) * eta
                np.exp(expected, out=expected)
                expected *= self.weight
            self._last = eta, actual, expected
        return self._last[1:]

    def curvature(self, actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The observed information, by which one huge claim counts as one claim and no more."""
        if self.power in (1, 2):
            return expected if self.power == 1 else actual
        return (self.power - 1) * actual + (2 - self.power) * expected

    def level(self, eta: np.ndarray) -> float:
        """The shift of every η that fits best."""
        actual, expected = self.at(eta)
        return float(np.log(actual.sum() / expected.sum()))

    def dispersion(self, eta: np.ndarray, edf: float) -> float:
        """Σ s² / Σ w·μ^(2-p), allowing for the fitted `edf`. The scores s are those of the rows,
        or their sums by client if that gives more."""
        scores = self._row_scores(eta)
        squares = scores @ scores * len(scores) / max(len(scores) - edf, 0.5)
        if self.clusters is not None:
            totals = np.bincount(self.clusters, scores)
            # With few clients, much of the edf is spent within them.
            squares = max(squares, totals @ totals / max(1 - edf / len(totals), 0.5))
        return self.bounded(float(squares / self.at(eta)[1].sum()), eta)

    def _row_scores(self, eta: np.ndarray) -> np.ndarray:
        actual, expected = self.at(eta)
        scores = np.negative(expected).take(self.cell)
        scores *= self._of_weight
        scores[self._claimed] += self._of_total * actual.take(self.cell[self._claimed])
        return scores

    def bounded(self, dispersion: float, eta: np.ndarray) -> float:
        """Claim counts are taken to vary at least as much as a Poisson's."""
        least = float(self.at(eta)[1].sum()) / _MOST_INFORMATION
        return max(dispersion, least, 1.0 if self.whole_counts else 0.0)
