"""The sizes of single claims, as far as a portfolio shows them, and the suggested threshold."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.data.portfolio import AMOUNT, COUNT, LOSS, PERIL, ROW, Portfolio

_MIN_CLAIMS = 100
_MOST_CAPPED = 0.05
_TIMES_THE_MEDIAN = 5


@dataclass(frozen=True)
class ClaimSizes:
    """One entry a claim. With no claims file, one a row: its average claim, and their count."""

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

    def excess(self, cap: float) -> np.ndarray:
        return np.maximum(self.size - cap, 0) * self.count

    def capped(self, cap: float) -> np.ndarray:
        return np.minimum(self.size, cap) * self.count


def claim_sizes(portfolio: Portfolio) -> ClaimSizes | None:
    """None if the portfolio has no amounts, or only totals of an unknown number of claims."""
    rows, claims = portfolio.rows, portfolio.claims
    if LOSS not in rows:
        return None
    if claims is not None:
        peril = None
        if portfolio.roles.perils:
            peril = claims[PERIL].cat.set_categories(portfolio.roles.perils).cat.codes.to_numpy()
        amount = claims[AMOUNT].to_numpy(dtype=float)
        return ClaimSizes(claims[ROW].to_numpy(dtype=np.intp), amount, np.ones(len(amount)), peril)
    if COUNT not in rows:
        return None
    loss = rows[LOSS].to_numpy(dtype=float)
    row = np.flatnonzero(loss > 0)
    count = rows[COUNT].to_numpy(dtype=float)[row]  # a fraction, in a part of a term
    count = np.where(count > 0, count, 1)
    return ClaimSizes(row, loss[row] / count, count)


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
