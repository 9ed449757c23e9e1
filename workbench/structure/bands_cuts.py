"""Cut points and labels that a person would print."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

_FEW_VALUES = 100
_MASS = 0.05


def roundest(low: float, high: float) -> float:
    """The roundest number above `low` and not above `high`: 50 before 45, and 45 before 47."""
    if low < 0 <= high:
        return 0.0
    top = math.floor(math.log10(max(abs(low), abs(high))))
    for exponent in range(top, top - 15, -1):
        for step in (10, 5):
            nearest = round((low + high) / 2 / (step * 10.0**exponent))
            for multiple in (nearest, nearest + 1):
                cut = float(f"{multiple * step}e{exponent}")
                if low < cut <= high:
                    return cut
    return high


def candidate_cuts(values: np.ndarray, weights: np.ndarray, windows: int = 50) -> np.ndarray:
    """Where sorted distinct `values` may be cut, with some of them between any two cuts.

    A short list of round values, such as ages or deductibles, may be cut at any. Otherwise each
    of about `windows` stretches of equal weight offers its roundest number.
    """
    if len(values) <= _FEW_VALUES and all(_is_round(value) for value in values):
        return values[1:]
    reached = np.cumsum(weights) / weights.sum()
    tails = np.array([0.125, 0.25, 0.5]) / windows
    # A window that closes just past a mass lets the mass have a band of its own.
    past_masses = reached[weights >= _MASS * weights.sum()] + 0.001
    shares = np.concatenate([np.linspace(0, 1, windows + 1), tails, 1 - tails, past_masses])
    edges = values[np.unique(np.minimum(np.searchsorted(reached, shares), len(values) - 1))]
    cuts = np.array([roundest(low, high) for low, high in pairwise(edges)])
    return cuts[np.unique(np.searchsorted(values, cuts), return_index=True)[1]]


def band_labels(cuts: Sequence[float], whole: bool = False) -> tuple[str, ...]:
    """Names for the bands between `cuts`. A band of `whole` numbers names its last one."""
    if not len(cuts):
        return ("all",)
    whole = whole and all(float(cut).is_integer() for cut in cuts)
    # Years and engine sizes read better with no separator.
    grouped = max(abs(cut) for cut in cuts) >= 10_000

    def text(number: float) -> str:
        digits, point, decimals = np.format_float_positional(abs(number), trim="-").partition(".")
        return ("-" if number < 0 else "") + f"{int(digits):{',' * grouped}}{point}{decimals}"

    def between(low: float, high: float) -> str:
        if not whole or grouped:
            return f"{text(low)} to under {text(high)}"
        return text(low) if high == low + 1 else f"{text(low)} to {text(high - 1)}"

    inner = (between(low, high) for low, high in pairwise(cuts))
    return (f"under {text(cuts[0])}", *inner, f"{text(cuts[-1])} and over")


def _is_round(value: float) -> bool:
    return float(f"{value:.3g}") == value or (float(value).is_integer() and abs(value) < 10_000)
