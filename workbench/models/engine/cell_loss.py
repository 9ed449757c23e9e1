"""Half the deviance over φ, as a function of each cell's linear predictor η."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import xlogy

_MANY_CELLS = 1_000
_ALL = ...  # as an index


class Slopes(NamedTuple):
    """The loss, and for each cell its first two derivatives in η."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray  # the observed information


class Details(NamedTuple):
    """What Laplace's approximation needs beyond the slopes."""

    third: np.ndarray
    fourth: np.ndarray
    by_shape: Slopes | None  # the derivatives of the slopes in p, or in log θ


class CellLoss(Protocol):
    def at(self, eta: np.ndarray) -> Slopes: ...

    def value(self, eta: np.ndarray) -> float:
        """The loss without its slopes."""

    def information(self, eta: np.ndarray) -> np.ndarray:
        """The expected curvature."""

    def details(self, eta: np.ndarray) -> Details: ...

    @property
    def unit(self) -> float:
        """The size of a large change in η."""


@dataclass(frozen=True, kw_only=True)
class PowerLoss:
    """A log link with variance μ^p, which needs only each cell's Σw and Σwy.

    With an offset o these are Σw·e^((2-p)o) and Σwy·e^((1-p)o). `constant` is the part of
    the value that has no mean in it, and η is measured from `origin`.
    """

    power: float
    weight: np.ndarray
    total: np.ndarray
    constant: float = 0.0
    origin: float = 0.0
    # For the derivative in p: that of `constant`, and the mean offsets under the two sums.
    constant_by_power: float = 0.0
    offsets: tuple[Any, Any] = (0.0, 0.0)
    unit: float = 1.0

    def sums(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σw·μ^(2-p) and Σwy·μ^(1-p), whose difference is the gradient."""
        cells, observed = self._claimed[0], self._observed(eta)
        if cells is not _ALL:
            claimed, observed = observed, np.zeros(len(eta))
            observed[cells] = claimed
        return self.information(eta), observed

    def _observed(self, eta: np.ndarray) -> np.ndarray:
        """The second sum, in the `_claimed` cells."""
        cells, totals = self._claimed
        return self._times_mean(totals, eta[cells], 1 - self.power)

    @cached_property
    def _claimed(self) -> tuple[Any, np.ndarray]:
        """The cells with a claim and their totals; or all, where skipping would save no time."""
        if 1 < self.power < 2 and np.ndim(self.total) == 1 and len(self.total) >= _MANY_CELLS:
            cells = np.flatnonzero(self.total != 0)
            if len(cells) < 0.6 * len(self.total):
                return cells, self.total.take(cells)
        return _ALL, self.total

    def _times_mean(self, amounts: np.ndarray, eta: np.ndarray, exponent: float) -> np.ndarray:
        if not exponent:
            return amounts
        result = np.subtract(eta, self.origin, dtype=float)  # the rest is in place, for speed
        result *= exponent
        np.exp(result, out=result)
        result *= amounts
        return result

    def at(self, eta: np.ndarray) -> Slopes:
        up, down = 2 - self.power, self.power - 1
        expected, cells, observed = self.information(eta), self._claimed[0], self._observed(eta)
        value, curvature = self._value(eta, expected, observed), up * expected
        gradient = expected if up else expected.astype(float)  # at 2 they are the weights
        gradient[cells] -= observed
        if down:
            curvature[cells] += down * observed
        return Slopes(value, gradient, curvature)

    def value(self, eta: np.ndarray) -> float:
        return self._value(eta, self.information(eta), self._observed(eta))

    def _value(self, eta: np.ndarray, expected: np.ndarray, observed: np.ndarray) -> float:
        up, down = 2 - self.power, self.power - 1
        value = self.constant
        value += expected.sum() / up if up else expected @ (eta - self.origin)
        value += observed.sum() / down if down else -observed @ (eta - self.origin)
        return float(value)

    def information(self, eta: np.ndarray) -> np.ndarray:
        return self._times_mean(self.weight, eta, 2 - self.power)

    def details(self, eta: np.ndarray) -> Details:
        expected, observed = self.sums(eta)
        up, down = 2 - self.power, self.power - 1
        third, fourth = up**2 * expected - down**2 * observed, up**3 * expected + down**3 * observed
        if up <= 0 or down <= 0:
            return Details(third, fourth, None)
        d_expected = (self.origin - self.offsets[0] - eta) * expected
        d_observed = (self.origin - self.offsets[1] - eta) * observed
        value = (d_expected.sum() + expected.sum() / up) / up
        value += (d_observed.sum() - observed.sum() / down) / down + self.constant_by_power
        curvature = up * d_expected + down * d_observed + observed - expected
        return Details(third, fourth, Slopes(float(value), d_expected - d_observed, curvature))


@dataclass(frozen=True)
class SquaredLoss:
    """The Gaussian family. `constant` is half the sum of squares within the cells."""

    weight: np.ndarray
    mean: np.ndarray
    constant: float = 0.0
    unit: float = 1.0

    def at(self, eta: np.ndarray) -> Slopes:
        error = eta - self.mean
        gradient = self.weight * error
        return Slopes(self.constant + float(gradient @ error) / 2, gradient, self.weight)

    def value(self, eta: np.ndarray) -> float:
        return self.at(eta).value

    def information(self, eta: np.ndarray) -> np.ndarray:
        return self.weight

    def details(self, eta: np.ndarray) -> Details:
        return Details(np.zeros(len(eta)), np.zeros(len(eta)), None)


@dataclass(frozen=True, kw_only=True)
class CountGroups:
    """Claim counts, in groups of rows that share a cell and an exposure."""

    cell: np.ndarray
    exposure: np.ndarray  # of one row
    n_rows: np.ndarray
    count: np.ndarray  # of all the rows
    cell_count: np.ndarray
    distinct_counts: np.ndarray  # the counts that rows have,
    frequencies: np.ndarray  # and how many rows have each
    count_log_exposure: float


@dataclass(frozen=True)
class NegativeBinomialLoss:
    """A count with mean m has variance m + m² / θ, so unequal exposures stay apart."""

    groups: CountGroups
    theta: float
    unit: float = 1.0

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.groups.cell, values, len(self.groups.cell_count))

    def _parts(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """m / θ, m / (m + θ), and the count plus θ for each row."""
        groups = self.groups
        odds = (np.exp(eta) / self.theta).take(groups.cell) * groups.exposure
        return odds, odds / (1 + odds), groups.count + self.theta * groups.n_rows

    def at(self, eta: np.ndarray) -> Slopes:
        groups, counts = self.groups, self.groups.distinct_counts
        odds, share, size = self._parts(eta)
        saturated = (counts + self.theta) * np.log1p(counts / self.theta) - xlogy(counts, counts)
        value = size @ np.log1p(odds) - groups.cell_count @ eta - groups.count_log_exposure
        expected = size * share
        return Slopes(
            float(value - groups.frequencies @ saturated),
            self._sum(expected) - groups.cell_count,
            self._sum(expected * (1 - share)),
        )

    def value(self, eta: np.ndarray) -> float:
        return self.at(eta).value

    def information(self, eta: np.ndarray) -> np.ndarray:
        return self.theta * self._sum(self.groups.n_rows * self._parts(eta)[1])

    def details(self, eta: np.ndarray) -> Details:
        groups, counts = self.groups, self.groups.distinct_counts
        odds, share, size = self._parts(eta)
        prior, spread = self.theta * groups.n_rows, share * (1 - share)
        curvature = size * spread
        third = self._sum(curvature * (1 - 2 * share))
        saturated = self.theta * np.log1p(counts / self.theta) - counts
        by_theta = Slopes(
            float(prior @ np.log1p(odds) - size @ share - groups.frequencies @ saturated),
            self._sum(prior * share - curvature),
            self._sum(prior * spread) - third,
        )
        return Details(third, self._sum(curvature * (1 - 6 * spread)), by_theta)
