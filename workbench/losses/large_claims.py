"""The sizes of single claims, the suggested threshold, and the Pareto tail over it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from workbench.data.portfolio import AMOUNT, COUNT, LOSS, PERIL, ROW, Portfolio, by_peril
from workbench.errors import InputError

_MIN_CLAIMS = 100
_MOST_CAPPED = 0.05
_TIMES_THE_MEDIAN = 5
MIN_EXCEEDANCES = 20
_NEAR_ZERO = 1e-9


@dataclass(frozen=True)
class ClaimSizes:
    """One entry a claim. With no claims file, one a row and peril: the average, and the count."""

    row: np.ndarray
    size: np.ndarray
    count: np.ndarray
    peril: np.ndarray | None = None  # positions in `roles.perils`

    @property
    def single(self) -> np.ndarray:
        """The sizes that are one claim's, not an average of several."""
        return self.size[self.count <= 1]

    def indexed(self, row_factor: np.ndarray) -> "ClaimSizes":
        return replace(self, size=self.size * row_factor[self.row])

    def limited(self, limit: float | None) -> "ClaimSizes":
        return self if limit is None else replace(self, size=np.minimum(self.size, limit))

    def excess(self, cap: float) -> np.ndarray:
        return np.maximum(self.size - cap, 0) * self.count

    def capped(self, cap: float) -> np.ndarray:
        return np.minimum(self.size, cap) * self.count


def claim_sizes(portfolio: Portfolio, *, per_row: bool = False) -> ClaimSizes | None:
    """None if the portfolio has no amounts, or only totals of an unknown number of claims.

    With `per_row`, such a total is taken for one claim.
    """
    rows, claims = portfolio.rows, portfolio.claims
    if LOSS not in rows:
        return None
    if claims is not None:
        peril = None
        if portfolio.roles.perils:
            peril = claims[PERIL].cat.set_categories(portfolio.roles.perils).cat.codes.to_numpy()
        amount = claims[AMOUNT].to_numpy(dtype=float)
        return ClaimSizes(claims[ROW].to_numpy(dtype=np.intp), amount, np.ones(len(amount)), peril)
    if COUNT not in rows and not per_row:
        return None
    perils: tuple[str | None, ...] = portfolio.roles.perils or (None,)
    losses = rows[[by_peril(LOSS, each) for each in perils]].to_numpy(dtype=float)
    row, peril = np.nonzero(losses > 0)
    counts = [by_peril(COUNT, each) for each in perils]
    if counts[0] in rows:
        count = rows[counts].to_numpy(dtype=float)[row, peril]  # a fraction, in a part of a term
    elif COUNT in rows:  # one count serves all perils, so those with a loss share it
        total = rows[COUNT].to_numpy(dtype=float)[row]
        count = np.maximum(total / np.bincount(row)[row], np.minimum(total, 1))
    else:
        count = np.ones(len(row))
    count = np.where(count > 0, count, 1)
    size = losses[row, peril] / count
    return ClaimSizes(row, size, count, peril if portfolio.roles.perils else None)


def suggest_threshold(amounts: np.ndarray) -> float | None:
    """The amount that the √n largest of n claims exceed, to two digits; None if none is large.

    With √n exceedances both the tail sample and the threshold grow with the book, and an
    order statistic moves little between folds, unlike a search for the best fit. At most 5% of
    claims are capped, and none below five times the median, so that fixed benefits and light
    tails are left alone.
    """
    size = len(amounts)
    if size < _MIN_CLAIMS:
        return None
    share = min(size**-0.5, _MOST_CAPPED)
    median, upper = np.quantile(amounts, [0.5, 1 - share])
    threshold = float(f"{max(upper, _TIMES_THE_MEDIAN * median):.2g}")
    return threshold if amounts.max() > 1.1 * threshold else None  # more than the rounding


@dataclass(frozen=True)
class ParetoTail:
    """P(X > x | X > threshold) = (1 + shape (x - threshold) / scale) ** (-1 / shape)."""

    threshold: float
    scale: float
    shape: float
    exceedances: int = 0
    shape_se: float = np.nan  # NaN at a shape of -0.5 or less, where the theory fails
    loglik: float = np.nan

    @property
    def infinite_mean(self) -> bool:
        return self.shape >= 1

    def _hazard(self, amount: ArrayLike) -> np.ndarray:
        excess = np.maximum(np.asarray(amount, dtype=float) - self.threshold, 0) / self.scale
        if abs(self.shape) < _NEAR_ZERO:
            return excess
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(self.shape * excess, -1)) / self.shape

    def survival(self, amount: ArrayLike) -> np.ndarray:
        return np.exp(-self._hazard(amount))

    def quantile(self, level: ArrayLike) -> np.ndarray:
        hazard = -np.log1p(-np.asarray(level, dtype=float))
        return self.threshold + self.scale * _grown(self.shape, hazard)

    def mean_excess(self, limit: ArrayLike = np.inf) -> np.ndarray:
        """The expected part of a large claim that lies between the threshold and `limit`."""
        return self.scale * _grown(self.shape - 1, self._hazard(limit))

    def mean_square_excess(self, limit: float = np.inf) -> float:
        """The second moment of that part."""
        hazard, shape = self._hazard(limit), self.shape
        if np.isinf(hazard):
            return 2 * self.scale**2 / ((1 - shape) * (1 - 2 * shape)) if shape < 0.5 else np.inf
        if abs(shape) < 1e-6:
            return float(2 * self.scale**2 * (1 - (1 + hazard) * np.exp(-hazard)))
        difference = _grown(2 * shape - 1, hazard) - _grown(shape - 1, hazard)
        return float(2 * self.scale**2 * difference / shape)

    def exponential_moment(self, rate: float, limit: float) -> float:
        """E[exp(rate Y)] - 1 for that part Y, by Gauss's rule over the cumulative hazard."""
        nodes, weights = np.polynomial.legendre.leggauss(8)
        width = min(float(self._hazard(limit)), 700.0) / 500
        hazard = width * (np.arange(500)[:, None] + (nodes + 1) / 2)
        exponent = rate * self.scale * _grown(self.shape, hazard) + (self.shape - 1) * hazard
        return float(rate * self.scale * width / 2 * (np.exp(exponent) @ weights).sum())


def _grown(rate: float, time: np.ndarray) -> np.ndarray:
    """The integral of exp(rate t) from 0 to `time`."""
    return time if abs(rate) < _NEAR_ZERO else np.expm1(rate * time) / rate


def fit_pareto(amounts: ArrayLike, threshold: float) -> ParetoTail:
    """Maximum likelihood on the amounts over `threshold`, which is the fixed location."""
    from scipy.optimize import minimize_scalar

    amounts = np.asarray(amounts, dtype=float)
    excess = amounts[amounts > threshold] - threshold
    if len(excess) < MIN_EXCEEDANCES:
        raise InputError(
            f"A Pareto tail needs {MIN_EXCEEDANCES} claims over the threshold, and "
            f"{threshold:,.0f} leaves {len(excess)}. Lower `large_claims.threshold`."
        )
    if np.ptp(excess) <= 1e-9 * excess.max():
        raise InputError(
            f"Every claim over {threshold:,.0f} has the same amount, so there is no tail to fit. "
            "Lower `large_claims.threshold`."
        )
    largest = excess.max()
    scaled = excess / largest

    # Given shape / scale, the best shape is the mean of log(1 + excess shape / scale), which
    # leaves one dimension. Below a shape of -1 the likelihood has no bound.
    def estimates(position: float) -> tuple[float, float]:
        ratio = np.expm1(position) or _NEAR_ZERO
        shape = max(float(np.log1p(ratio * scaled).mean()), -1.0)
        return shape, shape / ratio

    def cost(position: float) -> float:
        shape, scale = estimates(position)
        return np.log(scale) + shape + 1

    grid = np.linspace(-12, 30, 43)
    best = grid[np.argmin([cost(position) for position in grid])]
    found = minimize_scalar(
        cost, bounds=(best - 1, best + 1), method="bounded", options={"xatol": 1e-9}
    )
    shape, scale = estimates(found.x)
    scale *= largest
    return ParetoTail(
        float(threshold),
        float(scale),
        shape,
        len(excess),
        _shape_error(excess / scale, shape),
        float(-len(excess) * (np.log(scale) + shape + 1)),
    )


def _shape_error(excess: np.ndarray, shape: float) -> float:
    """From the observed information in shape and log scale; `excess` is in units of scale."""
    if shape <= -0.5:
        return np.nan
    ratio = excess / (1 + shape * excess)
    scale_scale = (1 + shape) * (ratio / (1 + shape * excess)).sum()
    shape_scale = ((1 + shape) * ratio**2 - ratio).sum()
    if abs(shape) < 1e-4:
        shape_shape = (2 * excess**3 / 3 - excess**2).sum()
    else:
        logs = 2 * np.log1p(shape * excess) / shape**3
        shape_shape = (logs - 2 * ratio / shape**2 - (1 + 1 / shape) * ratio**2).sum()
    information = shape_shape - shape_scale**2 / scale_scale
    return float(information**-0.5) if information > 0 else np.nan
