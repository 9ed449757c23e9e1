"""Development patterns: volume-weighted factors, the tail, and the timing of payments.

They need NumPy alone, since every study with triangles passes through here before modelling.
"""

from dataclasses import dataclass

import numpy as np

from workbench.errors import InputError
from workbench.losses.triangles import latest

_TAIL_YEARS = 100


@dataclass(frozen=True)
class Pattern:
    """`factors[j]` takes the cumulative amount from age j to j + 1, and `beyond` continues it."""

    factors: np.ndarray
    beyond: np.ndarray

    @property
    def tail(self) -> float:
        return float(self.beyond.prod())

    @property
    def to_ultimate(self) -> np.ndarray:
        """The factor from each age of the triangle to the ultimate."""
        return np.append(self.factors, self.tail)[::-1].cumprod()[::-1]

    def discount(self, ages: np.ndarray, spot_curve: float | dict[float, float]) -> np.ndarray:
        """The present value of one unit of reserve at each age, paid in mid-year by the pattern."""
        steps = np.concatenate([self.factors, self.beyond])
        values = []
        for age in ages:
            flows = np.maximum(np.diff(steps[age:].cumprod(), prepend=1.0), 0)
            present = discount_factors(np.arange(len(flows)) + 0.5, spot_curve)
            values.append(flows @ present / flows.sum() if flows.sum() > 0 else present[0])
        return np.array(values)


def discount_factors(times: np.ndarray, spot_curve: float | dict[float, float]) -> np.ndarray:
    """Spot rates are linear between the given maturities, and flat outside them."""
    curve = spot_curve if isinstance(spot_curve, dict) else {1.0: spot_curve}
    maturities = sorted(curve)
    return (1 + np.interp(times, maturities, [curve[term] for term in maturities])) ** -times


def fit_pattern(triangle: np.ndarray, tail: float | str = 1.0) -> Pattern:
    """The chain ladder's pattern. A zero counts in a factor; only NaN is left out."""
    before, after = triangle[:, :-1], triangle[:, 1:]
    both = ~np.isnan(before + after)
    base, grown = np.where(both, before, 0).sum(axis=0), np.where(both, after, 0).sum(axis=0)
    usable = (base > 0) & (grown >= 0)
    factors = np.divide(grown, base, out=np.ones(len(base)), where=usable)

    age, amount = latest(triangle)
    still = both.any(axis=0) & (base == grown)
    needed = np.arange(len(base)) >= age[amount != 0].min(initial=len(base))
    for step in np.flatnonzero(needed & ~usable & ~still):
        raise InputError(
            f"The chain ladder has no factor from age {step + 1} to {step + 2}: the accident "
            f"years known at both add up to {base[step]:,.0f} and {grown[step]:,.0f}. "
            "Use a triangle with more business in it, or set `development.method` to none."
        )
    beyond = _decay(factors) if isinstance(tail, str) else np.array([float(tail)])
    return Pattern(factors, beyond)


def _decay(factors: np.ndarray) -> np.ndarray:
    """Factors past the last age, from a straight line through log(factor - 1)."""
    growing = np.flatnonzero(factors > 1.00001)
    if len(factors) > 1 and (factors[-2:] <= 1.00001).all():
        return np.ones(1)  # development has ended within the triangle
    if len(growing) > 1:
        slope, intercept = np.polyfit(growing, np.log(factors[growing] - 1), 1)
        if slope < -0.05:
            return 1 + np.exp(intercept + slope * (len(factors) + np.arange(_TAIL_YEARS)))
    raise InputError(
        "The development factors do not decay towards 1, so no tail can be fitted. "
        "Give `reserving.tail` and `reserving.incurred_tail` as numbers."
    )
