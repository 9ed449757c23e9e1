"""The seven families, row by row: variance, deviance and likelihood.

A row is a rate y with exposure w, and its variance is φ V(μ) / w. A count family's
likelihood is that of the count y·w.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from workbench.errors import InputError, suggest
from workbench.models.engine.tweedie import (
    check_power,
    stirling_remainder,
    tweedie_deviance,
    tweedie_log_density,
)

# The power of the mean in the variance; the lognormal's is that of log y.
_POWERS = {
    "tweedie": None,
    "poisson": 1.0,
    "negative_binomial": 1.0,
    "gamma": 2.0,
    "inverse_gaussian": 3.0,
    "lognormal": 0.0,
    "gaussian": 0.0,
}
FAMILIES = tuple(_POWERS)
DISPERSIONS = ("pearson", "scores")


class RowScores(NamedTuple):
    """Each row's score and Fisher information in its linear predictor, at φ = 1."""

    scores: np.ndarray
    information: np.ndarray

    def dispersion(self, clients: np.ndarray | None = None) -> float:
        """Σs² over the information, with the scores s of each client's rows summed first.

        Pearson's dispersion counts every row alike, so one claim on a day's cover can multiply
        it. Here a row counts by its information, as it does in any estimate.
        """
        totals = self.scores if clients is None else np.bincount(clients, self.scores)
        return float(totals @ totals / self.information.sum())

    def squares(self, estimator: str = "pearson") -> float:
        """The number of rows times their dispersion, by one of `DISPERSIONS`."""
        if estimator == "scores":
            return len(self.scores) * self.dispersion()
        return float(self.scores @ (self.scores / self.information))


@dataclass(frozen=True)
class Family:
    """A distribution with its shape: the Tweedie `power`, or the negative binomial's `theta`.

    A shape of None is still to be estimated. The lognormal's `mean` arguments are medians.
    """

    name: str
    power: float | None = None
    theta: float | None = None

    @classmethod
    def named(cls, name: str, power: float | None = None, theta: float | None = None) -> "Family":
        """The family of this name. Only the Tweedie reads `power`."""
        if not isinstance(name, str) or name not in _POWERS:
            raise InputError(f"There is no family {name!r}. {suggest(name, FAMILIES)}")
        if name == "tweedie":
            return cls(name, None if power is None else check_power(power))
        return cls(name, _POWERS[name], theta if name == "negative_binomial" else None)

    @property
    def log_link(self) -> bool:
        return self.name != "gaussian"

    @property
    def counts(self) -> bool:
        """Whether the likelihood is that of a count, and so has no dispersion."""
        return self.name in ("poisson", "negative_binomial")

    @property
    def allows_zero(self) -> bool:
        return self.counts or self.name in ("tweedie", "gaussian")

    @property
    def shape_name(self) -> str | None:
        """The parameter that is still to be estimated, beside the dispersion."""
        if self.name == "negative_binomial" and self.theta is None:
            return "theta"
        return "power" if self.power is None else None

    @property
    def p(self) -> float:
        if self.power is None:
            raise InputError("The Tweedie family needs a power here: give one between 1 and 2.")
        return self.power

    @property
    def _theta(self) -> float:
        if self.theta is None:
            raise InputError("The negative binomial family needs its theta here.")
        return self.theta

    def with_shape(self, value: float) -> "Family":
        if self.shape_name == "theta":
            return replace(self, theta=value)
        return replace(self, power=value)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The inverse link."""
        return np.exp(eta) if self.log_link else eta

    def variance(self, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """V(μ), which for the negative binomial depends on the exposure."""
        if self.name == "negative_binomial":
            return mean * (1 + weight * mean / self._theta)
        return mean**self.p

    def pearson_residuals(self, y: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
        error = np.log(y / mean) if self.name == "lognormal" else y - mean
        return error * np.sqrt(weight / self.variance(mean, weight))

    def information(self, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Each row's Fisher information about its linear predictor, at φ = 1."""
        if self.name == "negative_binomial":
            return weight * mean * mean / self.variance(mean, weight)
        return weight if self.p == 0 else weight * mean ** (2 - self.p)

    def row_scores(self, y: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> RowScores:
        information = self.information(mean, weight)
        if self.p == 0:
            error = np.log(y / mean) if self.log_link else y - mean
        else:
            error = (y - mean) / mean
        return RowScores(information * error, information)

    def scores_in_cells(
        self, y: np.ndarray, weight: np.ndarray, eta: np.ndarray, cell: np.ndarray
    ) -> RowScores:
        """The same, where a row's linear predictor is its `cell`'s: powers are taken by cell."""
        if self.p == 0 or self.name == "negative_binomial":
            return self.row_scores(y, self.mean(eta).take(cell), weight)
        if self.p == 2:
            return RowScores(weight * (y * np.exp(-eta).take(cell) - 1), weight)
        information = np.exp((2 - self.p) * eta).take(cell)
        information *= weight
        if self.p == 1:
            return RowScores(weight * y - information, information)
        scores, claimed = -information, np.flatnonzero(y != 0)
        scores[claimed] *= 1 - y.take(claimed) * np.exp(-eta.take(cell.take(claimed)))
        return RowScores(scores, information)

    def deviances(self, y: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Each row's share of the deviance, weight included."""
        if self.name == "lognormal":
            return weight * np.log(y / mean) ** 2
        if self.name != "negative_binomial":
            return weight * tweedie_deviance(y, mean, self.p)
        size = self._theta / weight
        unit = 2 * (xlogy(y, y / mean) - (y + size) * np.log1p((y - mean) / (mean + size)))
        return weight * np.maximum(unit, 0)

    def log_densities(
        self, y: np.ndarray, mean: np.ndarray, weight: np.ndarray, dispersion: float = 1.0
    ) -> np.ndarray:
        """Each row's log f(y; μ, φ / w). The lognormal's includes its Jacobian."""
        if self.name == "tweedie":
            return tweedie_log_density(y, mean, dispersion / weight, self.p)
        if self.counts:
            return self.saturated_counts(y * weight) - self.deviances(y, mean, weight) / 2
        saturated = self.saturated_weights(weight / dispersion)
        if self.log_link:
            saturated = saturated - (1.5 if self.p == 3 else 1.0) * np.log(y)
        return saturated - self.deviances(y, mean, weight) / (2 * dispersion)

    def saturated_counts(self, count: np.ndarray) -> np.ndarray:
        """The log probability of a count whose mean is that count."""
        result = xlogy(count, count) - count - gammaln(count + 1)
        if self.name == "negative_binomial":
            theta = self._theta
            result += stirling_remainder(count + theta) - stirling_remainder(theta)
            result -= np.log1p(count / theta) / 2
        return result

    def saturated_weights(self, precision: np.ndarray) -> np.ndarray:
        """The part of a continuous log density that depends on w / φ alone."""
        result = np.log(precision / (2 * np.pi)) / 2
        return result - stirling_remainder(precision) if self.name == "gamma" else result
