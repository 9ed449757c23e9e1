"""The collective risk model: the laws of a claim and a count, the total loss, and ruin."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.losses.large_claims import ParetoTail

_TILT = 20.0
_FEWEST_POINTS, _MOST_POINTS = 2**14, 2**21
_POINTS = 2**15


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


def panjer(count: CountLaw, masses: np.ndarray, points: int) -> np.ndarray:
    """The total's probabilities on the first `points` of the lattice of `masses`.

    P(0) underflows once about 745 claims are expected. The recursion is linear, so it starts
    from 1 instead, and keeps the logarithm of its scale apart.
    """
    a, b = count.recursion
    masses = masses[: max(len(np.trim_zeros(masses[:points], "b")), 1)]
    log_scale = float(count.log_generating(masses[0] - 1))
    plain = masses[:0:-1] / (1 - a * masses[0])
    weighted = plain * np.arange(len(plain), 0, -1)
    total = np.zeros(points)
    total[0] = 1.0
    for point in range(1, points if len(plain) else 1):
        earlier = total[max(point - len(plain), 0) : point]
        reach = slice(len(plain) - len(earlier), None)
        total[point] = a * (plain[reach] @ earlier) + b / point * (weighted[reach] @ earlier)
        if (size := abs(total[point])) > 1e100:
            total[: point + 1] /= size
            log_scale += np.log(size)
    with np.errstate(over="ignore", invalid="ignore"):
        total *= np.exp(log_scale)
    if not (total.min() > -1e-9 and total.sum() < 1 + 1e-6):
        raise InputError(
            "Panjer's recursion is unstable for a binomial count with so high a claim "
            "probability. Use the Fourier transform."
        )
    return np.maximum(total, 0)


def fourier(count: CountLaw, masses: np.ndarray, points: int) -> np.ndarray:
    """The same probabilities. Exponential tilting on a lattice twice as long keeps mass beyond
    the end from wrapping round to the start (Grübel and Hermesmeier, 1999)."""
    tilt = np.exp(-_TILT / (2 * points) * np.arange(points))
    masses = masses[:points]
    transform = np.fft.rfft(masses * tilt[: len(masses)], 2 * points)
    total = np.fft.irfft(np.exp(count.log_generating(transform - 1)), 2 * points)
    return total[:points] / tilt


@dataclass(frozen=True)
class Aggregate:
    """A total loss on the lattice 0, step, 2 step... Its moments are exact, so tail measures
    count what lies beyond the lattice too."""

    step: float
    cdf: np.ndarray
    mean: float
    standard_deviation: float

    @property
    def lost_mass(self) -> float:
        """The probability of a total beyond the lattice."""
        return max(1 - float(self.cdf[-1]), 0.0)

    def value_at_risk(self, level: float) -> float:
        if level > self.cdf[-1]:
            raise InputError(f"The lattice ends below the level {level:g}. Use a longer one.")
        return self.step * int(np.searchsorted(self.cdf, level))

    def stop_loss(self, priority: float) -> float:
        """E[(S - priority)+], as the mean less the integral of the survival function."""
        whole, part = divmod(priority / self.step, 1)
        if whole >= len(self.cdf):
            raise InputError(f"The lattice ends below {priority:,.0f}. Use a longer one.")
        survival = 1 - self.cdf[: int(whole) + 1]
        premium = float(self.mean - self.step * (survival[:-1].sum() + part * survival[-1]))
        return premium if premium > 1e-8 * self.mean else 0.0  # less is round-off

    def tail_value_at_risk(self, level: float) -> float:
        value = self.value_at_risk(level)
        return value + self.stop_loss(value) / (1 - level)


def moments(count: CountLaw, claim: ClaimLaw) -> tuple[float, float]:
    """The total's mean and standard deviation."""
    variance = count.mean * claim.second_moment + (count.variance - count.mean) * claim.mean**2
    return count.mean * claim.mean, float(np.sqrt(variance))


def aggregate_loss(
    count: CountLaw, claim: ClaimLaw, level: float = 0.999, reach: float = 0.0
) -> Aggregate:
    """The total on a lattice that passes the quantile `level` and the amount `reach`."""
    if not np.isfinite(claim.mean):
        raise InputError("A claim's mean is infinite. Give `large_claims.limit`.")
    body = claim.limited(claim.tail.threshold if claim.tail else None)
    mean, deviation = moments(count, claim)
    top = max(mean + 8 * moments(count, body)[1], 1.01 * reach)
    while True:
        # Sharing a claim between two points adds up to step² / 4 to its variance.
        needed = 2 ** np.ceil(np.log2(top / (0.1 * np.sqrt(body.second_moment))))
        points = int(np.clip(needed, _FEWEST_POINTS, _MOST_POINTS))
        step = top / points
        masses = fourier(count, claim.discretize(step, points), points)
        cdf = np.clip(np.maximum.accumulate(masses.cumsum()), 0, 1)
        if cdf[-1] >= level:
            return Aggregate(step, cdf, mean, deviation)
        top *= 2


def methods_gap(count: CountLaw, claim: ClaimLaw, top: float, points: int = 4096) -> float:
    """The largest difference between the distribution functions of the two methods."""
    masses = claim.discretize(top / points, points)
    difference = panjer(count, masses, points) - fourier(count, masses, points)
    return float(np.abs(difference.cumsum()).max())


def exponential_premium(count: CountLaw, claim: ClaimLaw, aversion: float) -> float:
    """log E[exp(aversion S)] / aversion, which a heavy tail makes infinite."""
    growth = claim.exponential_moment(aversion)
    return float(count.log_generating(growth)) / aversion if count.converges_at(growth) else np.inf


def adjustment_coefficient(claim: ClaimLaw, loading: float) -> float | None:
    """The R of Lundberg's bound exp(-R capital); None for a heavy tail, which has none."""
    if claim.heavy:
        return None
    premium = (1 + loading) * claim.mean
    lower, upper = 0.0, 2 * loading * claim.mean / claim.second_moment
    for _ in range(50):  # bisection, since the moment may be infinite inside the bracket
        middle = (lower + upper) / 2
        if claim.exponential_moment(middle) > premium * middle:
            upper = middle
        else:
            lower = middle
    return lower


def ruin_probability(claim: ClaimLaw, loading: float, capital: ArrayLike) -> np.ndarray:
    """The probability of ruin from each initial capital, by Pollaczek and Khinchine's formula.

    The deepest fall of the surplus is a geometric sum of record lows, each with the
    distribution function E[min(X, x)] / E[X].
    """
    capital = np.atleast_1d(np.asarray(capital, dtype=float))
    probability = np.full(len(capital), 1 / (1 + loading))
    lows = CountLaw("negative_binomial", 1 / loading, 1.0)
    left = capital > 0
    while left.any():  # a lattice serves the capitals that are not small beside its step
        top = capital[left].max()
        edges = (np.arange(_POINTS) + 0.5) * top / (_POINTS - 1)
        masses = np.diff(claim.limited_mean(edges) / claim.mean, prepend=0.0)
        survival = 1 - fourier(lows, masses, _POINTS).cumsum()
        served = left & (capital >= top / 32)
        probability[served] = np.interp(capital[served], edges, survival)
        left &= ~served
    return np.where(probability > 1e-8, probability, 0.0)  # less is the transform's round-off
