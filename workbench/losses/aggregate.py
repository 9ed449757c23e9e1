"""The distribution of a period's total loss, by Panjer's recursion and by the Fourier transform."""

from dataclasses import dataclass

import numpy as np

from workbench.errors import InputError
from workbench.losses.claim_law import ClaimLaw, CountLaw

_TILT = 20.0
_FEWEST_POINTS, _MOST_POINTS = 2**14, 2**21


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
