"""Ruin in the Cramér-Lundberg model: Poisson claims against a steady premium, for ever."""

import numpy as np
from numpy.typing import ArrayLike

from workbench.losses.aggregate import fourier
from workbench.losses.claim_law import ClaimLaw, CountLaw

_POINTS = 2**15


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
