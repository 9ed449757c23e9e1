"""The laws of a claim's size and of the number of claims, for the collective risk model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.losses.pareto import ParetoTail


@dataclass(frozen=True)
class ClaimLaw:
    """Observed sizes, continued over the threshold by a Pareto tail, and cut at a limit."""

    sizes: np.ndarray  # sorted; those of the tail stand at its threshold
    masses: np.ndarray
    tail: ParetoTail | None = None
    tail_share: float = 0.0
    limit: float = np.inf

    @classmethod
    def observed(
        cls, sizes: np.ndarray, weights: np.ndarray, tail: ParetoTail | None = None
    ) -> "ClaimLaw":
        order = np.argsort(sizes)
        sizes, masses = sizes[order], weights[order] / weights.sum()
        if tail is None:
            return cls(sizes, masses)
        share = float(masses[sizes > tail.threshold].sum())
        return cls(np.minimum(sizes, tail.threshold), masses, tail, share)

    def limited(self, limit: float | None) -> "ClaimLaw":
        return replace(self, limit=min(self.limit, limit or np.inf))

    @property
    def heavy(self) -> bool:
        """Whether no exponential moment exists."""
        return self.tail is not None and self.tail.shape > 0 and np.isinf(self.limit)

    @property
    def mean(self) -> float:
        return float(self.limited_mean(np.inf))

    @property
    def second_moment(self) -> float:
        moment = float(self.masses @ np.minimum(self.sizes, self.limit) ** 2)
        if self.tail is None:
            return moment
        cross = 2 * self.tail.threshold * self.tail.mean_excess(self.limit)
        return float(moment + self.tail_share * (cross + self.tail.mean_square_excess(self.limit)))

    def limited_mean(self, amount: ArrayLike) -> np.ndarray:
        """E[min(X, amount)]."""
        amount = np.minimum(amount, self.limit)
        within = np.minimum(amount, self.sizes[-1])
        below = np.searchsorted(self.sizes, within, side="right")
        money = np.append(0, np.cumsum(self.masses * self.sizes))[below]
        mean = money + within * np.append(np.cumsum(self.masses[::-1])[::-1], 0)[below]
        return mean + self.tail_share * self.tail.mean_excess(amount) if self.tail else mean

    def exponential_moment(self, rate: float) -> float:
        """E[exp(rate X)] - 1."""
        if self.heavy:
            return np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            moment = self.masses @ np.expm1(rate * np.minimum(self.sizes, self.limit))
            if self.tail and self.limit > self.tail.threshold:
                start = np.exp(rate * self.tail.threshold)
                moment += self.tail_share * start * self.tail.exponential_moment(rate, self.limit)
        return float(moment) if np.isfinite(moment) else np.inf

    def discretize(self, step: float, points: int) -> np.ndarray:
        """Masses on 0, step, 2 step... Each claim is shared between its two neighbours so that
        the mean is kept. Mass beyond the last point is left out."""
        survival = np.diff(self.limited_mean(step * np.arange(points + 1))) / step
        masses = np.maximum(-np.diff(survival, prepend=1.0), 0)
        return masses * (1 - survival[-1]) / masses.sum()  # undoes the clipping of round-off


@dataclass(frozen=True)
class CountLaw:
    """A count of Panjer's (a, b, 0) class. `size` is the binomial's number of trials, or the
    negative binomial's θ, where the variance is mean + mean² / θ."""

    family: Literal["poisson", "negative_binomial", "binomial"]
    mean: float
    size: float = np.inf

    def __post_init__(self) -> None:
        if self.family == "binomial" and self.mean >= self.size:
            raise InputError(
                f"A binomial count allows one claim a policy, and {self.size:,.0f} policies are "
                f"expected to have {self.mean:,.0f}. Set `risk.frequency` to poisson."
            )

    @property
    def _spread(self) -> float:
        """Variance over mean, less one."""
        sign = {"poisson": 0, "negative_binomial": 1, "binomial": -1}[self.family]
        return sign * self.mean / self.size

    @property
    def variance(self) -> float:
        return self.mean * (1 + self._spread)

    @property
    def recursion(self) -> tuple[float, float]:
        """The a and b of P(n) = (a + b / n) P(n - 1)."""
        spread = self._spread
        return spread / (1 + spread), (self.mean - spread) / (1 + spread)

    def log_generating(self, growth: ArrayLike) -> np.ndarray:
        """log E[z^N] at z = 1 + growth."""
        growth, spread = np.asarray(growth), self._spread
        if spread == 0:
            return self.mean * growth
        return -self.mean / spread * np.log1p(-spread * growth)

    def converges_at(self, growth: float) -> bool:
        return bool(np.isfinite(growth) and self._spread * growth < 1)
