"""Cut points and labels that a person would print."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

_FEW_VALUES = 100
_MASS = 0.05
_GROUPED = 10_000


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


def printed(numbers: Sequence[float]) -> list[str]:
    """Numbers in full. Years and engine sizes read better with no thousands separator."""
    separator = "," if any(abs(number) >= _GROUPED for number in numbers) else ""
    parts = (np.format_float_positional(abs(x), trim="-").partition(".") for x in numbers)
    return [
        f"{'-' if number < 0 else ''}{int(digits):{separator}}{point}{decimals}"
        for number, (digits, point, decimals) in zip(numbers, parts, strict=True)
    ]


def band_labels(cuts: Sequence[float], whole: bool = False) -> tuple[str, ...]:
    """Names for the bands between `cuts`. A band of small `whole` numbers names its last one."""
    if not len(cuts):
        return ("any value",)
    texts = printed(cuts)
    if whole and all(float(cut).is_integer() and abs(cut) < _GROUPED for cut in cuts):
        ends = [(int(low), int(high) - 1) for low, high in pairwise(cuts)]
        inner = [f"{first} to {last}" if last > first else f"{first}" for first, last in ends]
    else:
        inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    return (f"under {texts[0]}", *inner, f"{texts[-1]} and over")


def merged_labels(
    cuts: Sequence[float], labels: Sequence[str], kept: Sequence[float]
) -> tuple[str, ...]:
    """Names for the bands between the `kept` cuts, in the manner of the `cuts`' `labels`."""
    return band_labels(kept, whole=band_labels(cuts, True) == tuple(labels) != band_labels(cuts))


def _is_round(value: float) -> bool:
    return float(f"{value:.3g}") == value or (float(value).is_integer() and abs(value) < _GROUPED)


def rough_bands(values: pd.Series, count: int) -> pd.Categorical:
    """Bands with about as many rows each, at round cuts, for an exhibit. NaN stays missing."""
    known = values.dropna()
    cuts = np.zeros(0)
    if len(known):
        shares = np.arange(1, count)[:, None] / count + np.array([-0.02, 0.02])
        windows = np.quantile(known, shares, method="nearest")
        cuts = np.unique([roundest(low, high) if low < high else high for low, high in windows])
        cuts = cuts[cuts > known.min()]
    codes = np.where(values.isna(), -1, np.searchsorted(cuts, values, side="right"))
    return pd.Categorical.from_codes(
        codes, band_labels(cuts.tolist(), bool((known % 1 == 0).all()))
    )
