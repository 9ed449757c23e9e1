"""The Tweedie density for 1 < p < 2: a Poisson number of gamma claims.

For y > 0, log f = R(t) - log y - deviance / 2φ, where the series R has no mean in it.
It depends on the row through t = log(y^(2-p) / ((2-p) φ)) alone, and e^t is the likeliest
number of claims behind y (Dunn and Smyth, 2005).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from workbench.errors import InputError

_LOG_2PI = float(np.log(2 * np.pi))
_WINDOW = np.arange(96.0)  # the terms summed: at least 8 standard deviations each way
_BELOW = 42  # of which this many lie below the largest
_NORMAL_LIMIT = 28.0  # beyond e^28 claims the sum equals its normal integral
_FEW_CLAIMS = 2.5  # up to e^2.5 likeliest claims, the terms beyond
_FIRST_TERMS = np.arange(1.0, 65.0)  # these are below e^-50 of the largest
_CHUNK = 4096
_AT_ONCE = 30_000  # points to condense, whose arrays then stay in the processor's cache
# Turns six equally spaced values into the quintic through them, on the middle interval.
_QUINTIC = np.linalg.inv(np.vander(np.arange(-2.0, 4.0)))


def stirling_remainder(x: ArrayLike) -> np.ndarray:
    """log Γ(x) less Stirling's formula, without the cancellation of that difference."""
    x = np.asarray(x, dtype=float)
    small, inverse = np.minimum(x, 25.0), 1 / np.maximum(x, 25.0)
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    direct = gammaln(small) - (small - 0.5) * np.log(small) + small - _LOG_2PI / 2
    return np.where(x < 25, direct, series)


def log_series(t: np.ndarray, power: float) -> np.ndarray:
    """R(t), summed term by term in bounded memory."""
    shape = (2 - power) / (power - 1)
    result = np.empty(len(t))
    for start in range(0, len(t), _CHUNK):
        part, summed = t[start : start + _CHUNK], result[start : start + _CHUNK]
        few = part < _FEW_CLAIMS
        summed[few] = _first_terms_sum(part[few], shape)
        if len(many := part[~few]):
            beyond = np.maximum(many - _NORMAL_LIMIT, 0)
            summed[~few] = _window_sum(np.minimum(many, _NORMAL_LIMIT), shape) + beyond / 2
    return result


def _first_terms_sum(t: np.ndarray, shape: float) -> np.ndarray:
    # Every row sums the same numbers of claims, and each term's logarithm is linear in t.
    claims, sizes = _FIRST_TERMS, shape * _FIRST_TERMS
    own = sizes * np.log(shape) - gammaln(claims + 1) - gammaln(sizes)
    terms = np.multiply.outer(t, claims + sizes) + own
    largest = terms.max(axis=1, keepdims=True)
    terms -= largest
    total = np.exp(terms, out=np.zeros(terms.shape), where=terms > -40).sum(axis=1)
    return largest[:, 0] + np.log(total) - (1 + shape) * np.exp(t)


def _window_sum(t: np.ndarray, shape: float) -> np.ndarray:
    # A wide bell is summed exactly by every n-th term, so the window has a fixed length.
    t = t[:, None]
    mode = np.exp(t)
    stride = np.maximum(np.floor(np.sqrt(mode / (1 + shape)) / 2.5), 1)
    claims = np.maximum(np.round(mode) - _BELOW * stride, 1) + stride * _WINDOW
    anchor = np.maximum(mode, 1)
    log_ratio = np.log1p((claims - anchor) / anchor) - np.minimum(t, 0)
    terms = -(1 + shape) * (claims * log_ratio - (claims - mode))
    # Neighbouring windows overlap, so the gamma functions are looked up where they can be.
    table = np.arange(1.0, min(claims[:, -1].max(), 8 * len(t)) + 1)
    near = claims[:, -1] <= len(table)
    remainders = stirling_remainder(table) + stirling_remainder(shape * table)
    terms[near] -= remainders[claims[near].astype(np.intp) - 1]
    terms[~near] -= stirling_remainder(claims[~near]) + stirling_remainder(shape * claims[~near])
    largest = terms.max(axis=1, keepdims=True)
    total = np.exp(np.maximum(terms - largest, -60)).sum(axis=1, keepdims=True) * stride
    return (largest + np.log(total))[:, 0] + np.log(shape) / 2 - _LOG_2PI


def condensed(x: np.ndarray, masses: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Fewer points with masses, over which any smooth function has the same weighted sum.

    They lie `step` apart, and each x hands its mass to its six neighbours as quintic
    interpolation would. Points that are few already stay as they are.
    """
    low, high = np.floor(x.min() / step), np.floor(x.max() / step)
    if not high - low + 6 <= len(x) / 2:
        return x, masses
    moments = np.zeros((6, int(high - low) + 1))
    batch = max(_AT_ONCE, 4 * moments.shape[1])
    for first in range(0, len(x), batch):
        position, powered = x[first : first + batch] / step, masses[first : first + batch]
        floor = np.floor(position)
        interval, fraction = (floor - low).astype(np.intp), position - floor
        for moment in moments:
            moment += np.bincount(interval, powered, len(moment))
            powered = powered * fraction
    shares, spread = _QUINTIC.T @ moments[::-1], np.zeros(len(moments[0]) + 5)
    for neighbour, share in enumerate(shares):
        spread[neighbour : neighbour + len(share)] += share
    return np.arange(low - 2, high + 4) * step, spread


def series_points(t: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The points and masses that give the sum of R over many rows, to about 1e-9 a row."""
    # R bends on the scale of p - 1, where one more claim becomes the likeliest number.
    return condensed(t, np.ones(len(t)), (power - 1) / 8)


def check_power(power: float) -> float:
    """A Tweedie power as a float, if it is that of a compound Poisson-gamma."""
    if not isinstance(power, int | float | np.number) or not 1 < float(power) < 2:
        raise InputError(
            f"The Tweedie power is {power!r}, but must lie strictly between 1 and 2. For 1, 2 "
            "and 3 use the poisson, gamma and inverse_gaussian families."
        )
    return float(power)


def tweedie_deviance(y: np.ndarray, mean: np.ndarray, power: float) -> np.ndarray:
    """The unit deviance at a power of 0, or 1 or more; accurate also where y is near the mean."""
    if power == 0:
        return (y - mean) ** 2
    if power == 1:
        return np.maximum(2 * (xlogy(y, y / mean) - (y - mean)), 0)
    if power == 2:
        return np.maximum(2 * (y / mean - 1 - np.log(y / mean)), 0)
    if power == 3:
        return (y / mean - 1) ** 2 / y
    result = 2 / (2 - power) * mean ** (2 - power)
    claimed = np.flatnonzero(y > 0)
    ratio = y[claimed] / mean[claimed]
    log_ratio = np.log(ratio)
    first = ratio * np.expm1((1 - power) * log_ratio) * (2 - power) / (1 - power)
    result[claimed] = np.maximum(result[claimed] * (first - np.expm1((2 - power) * log_ratio)), 0)
    return result


def tweedie_log_density(
    y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: float
) -> np.ndarray:
    """The log density, or at zero the log probability. For a weighted row pass φ / w."""
    power = check_power(power)
    arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (y, mean, dispersion)))
    values, means, scales = (array.ravel() for array in arrays)
    if not (np.all(values >= 0) and np.all(means > 0) and np.all(scales > 0)):
        raise InputError("The Tweedie density needs y ≥ 0, and a mean and dispersion above 0.")
    result = -tweedie_deviance(values, means, power) / (2 * scales)
    claimed = values > 0
    log_y = np.log(values[claimed])
    t = (2 - power) * log_y - np.log((2 - power) * scales[claimed])
    result[claimed] += log_series(t, power) - log_y
    return result.reshape(arrays[0].shape)
