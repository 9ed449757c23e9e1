"""When each period's accidents happen: its exposure, spread over time. Times are in months."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from workbench.data.portfolio import EXPOSURE, PERIOD, TERM_END, TERM_START, Portfolio

_STEPS = 4  # in a month
_POLICY_TERM = 12  # of a row with no dates


@dataclass(frozen=True)
class Accidents:
    """`exposure[period, step]` is earned between `edges[step]` and the next edge."""

    periods: np.ndarray
    opens: np.ndarray  # when each period does
    length: int  # of a period
    edges: np.ndarray
    exposure: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def spills(self) -> bool:
        """Whether much cover is earned after its period has closed, as a policy year's is."""
        after = self.middles > self.opens[:, None] + self.length
        return bool(self.exposure[after].sum() > 0.05 * self.exposure.sum())

    def share_by(self, times: np.ndarray | float) -> np.ndarray:
        """The share of each period's exposure that is earned by a time, or by its own time."""
        run = np.clip((np.reshape(times, (-1, 1)) - self.edges[:-1]) * _STEPS, 0, 1)
        return (self.exposure * run).sum(axis=1) / self.exposure.sum(axis=1)

    def until(self, time: float) -> Accidents:
        """The same exposures, taken to have been earned by this time."""
        kept = self.exposure * np.clip((time - self.edges[:-1]) * _STEPS, 0, 1)
        share = self.share_by(time)[:, None]
        exposure = np.divide(kept, share, self.exposure.copy(), where=share > 0)
        steps = np.flatnonzero(exposure.any(axis=0))[-1] + 1
        return replace(self, edges=self.edges[: steps + 1], exposure=exposure[:, :steps])


def accidents_of(portfolio: Portfolio, *, policy_periods: bool = False) -> Accidents:
    """By the rows' dates of cover. With none, evenly over each period; or with `policy_periods`,
    over yearly terms that start evenly in it."""
    rows, calendar = portfolio.rows, portfolio.calendar
    periods, code = np.unique(rows[PERIOD].to_numpy(), return_inverse=True)
    opens, length = (12 * calendar.starts(periods)).round(), calendar.months
    ends = np.inf if calendar.ends is None else 12 * calendar.ends
    weight = rows[EXPOSURE].to_numpy()
    if TERM_START in rows:
        first = 12 * rows[TERM_START].to_numpy()
        after = np.minimum(12 * rows[TERM_END].to_numpy(), ends)
        # A term that was split by period stands in the middle of its part in the period.
        part = np.maximum(first, opens[code]), np.minimum(after, opens[code] + length)
        twice = 24 * portfolio.times()
        split = np.abs(sum(part) - twice) < np.abs(first + after - twice)
        first, after = np.where(split, part[0], first), np.where(split, part[1], after)
    else:
        weight, code = np.bincount(code, weight), np.arange(len(periods))
        first, after = opens, np.minimum(opens + length, ends)
        if policy_periods:
            offsets = np.arange(length * _STEPS) / _STEPS
            code, first = np.repeat(code, len(offsets)), np.add.outer(opens, offsets).ravel()
            weight, after = weight[code] / len(offsets), first + _POLICY_TERM
    origin = np.floor(first.min())
    low = np.round((first - origin) * _STEPS).astype(int)
    high = np.maximum(np.round((after - origin) * _STEPS).astype(int), low + 1)
    width, rate = high.max() + 1, weight / (high - low)
    changes = np.bincount(code * width + low, rate, len(periods) * width)
    changes -= np.bincount(code * width + high, rate, len(periods) * width)
    exposure = changes.reshape(-1, width).cumsum(axis=1)[:, :-1]
    exposure[exposure < 1e-9 * exposure.max(axis=1, keepdims=True)] = 0
    return Accidents(periods, opens, length, origin + np.arange(width) / _STEPS, exposure)
