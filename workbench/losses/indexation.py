"""Price indexes, and the yearly trend of a rate."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.data.portfolio import EXPOSURE, PERIOD, Roles
from workbench.errors import InputError


@dataclass(frozen=True)
class Index:
    """A price level by year: the given `values`, and a steady `growth` outside them."""

    growth: float = 0.0
    values: dict[int, float] = field(default_factory=dict)

    def to_year(self, year: int | None, periods: np.ndarray) -> np.ndarray:
        """The factors that turn money of `periods` into money of `year`."""
        if year is None:
            return np.ones(len(periods))
        code, years = pd.factorize(periods)
        return np.exp(self._log_level(np.array([year])) - self._log_level(years))[code]

    def _log_level(self, years: np.ndarray) -> np.ndarray:
        given = self.values or {0: 1.0}
        known = sorted(given)
        inside = np.interp(years, known, np.log([given[year] for year in known]))
        return inside + (years - np.clip(years, known[0], known[-1])) * np.log1p(self.growth)


def given_index(given: float | dict[int, float] | None, years: list[int], key: str) -> Index:
    """The index of the study key `key`, which must cover `years`.

    The growth of an index by year is its log-linear slope over the span of `years`.
    """
    if not isinstance(given, dict):
        return Index(given or 0.0)
    if missing := sorted(set(years) - set(given)):
        raise InputError(
            f"`{key}` has no index for {', '.join(map(str, missing[:10]))}. "
            "Add each period and the common year, or give one yearly rate."
        )
    span = [year for year in given if min(years) <= year <= max(years)]
    span = span if len(span) > 1 else list(given)
    if len(span) == 1:
        return Index(0.0, given)
    logs = np.log([given[year] for year in sorted(span)])
    if (np.abs(np.diff(logs)) / np.diff(sorted(span))).max() > np.log(5):
        raise InputError(
            f"`{key}` changes more than fivefold in a year. Give levels such as 100, 103, 106, "
            "not yearly rates."
        )
    return Index(float(np.expm1(_slope(np.array(sorted(span)), logs))), given)


def size_index(periods: np.ndarray, sizes: np.ndarray) -> Index:
    """Claims inflation as the slope of log claim size, which a few large claims cannot move."""
    if len(periods) == 0 or np.ptp(periods) == 0:
        return Index()
    return Index(float(np.expm1(_slope(periods, np.log(sizes)))))


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    centred = x - x.mean()
    return float(centred @ (y - y.mean()) / (centred @ centred))


@dataclass(frozen=True)
class Trend:
    """A rate's yearly growth at a constant mix of business."""

    growth: float
    standard_error: float  # of log(1 + growth)
    mix: dict[int, float]  # by period, the rate that its mix alone gives, over the book's

    def interval(self) -> tuple[float, float]:
        """The 95% interval of the growth."""
        lower, upper = np.expm1(np.log1p(self.growth) + np.array([-2, 2]) * self.standard_error)
        return float(lower), float(upper)


def fit_trend(
    rows: pd.DataFrame, roles: Roles, total: np.ndarray, exposure: np.ndarray
) -> Trend | None:
    """The log-linear trend of total / exposure; None unless two periods have claims.

    It is a quasi-Poisson fit beside the rating columns, by marginal totals, so that growth
    in a costly segment is not taken for a trend that the tariff would then charge again.
    """
    periods = rows[PERIOD].to_numpy()
    if not total.any() or np.ptp(periods[total > 0]) == 0:
        return None
    code, labels = pd.factorize(periods, sort=True)
    years = labels - np.average(periods, weights=total)
    segments = _segments(rows, roles, years[code], exposure)
    observed = [np.bincount(segment, total) for segment in segments]
    expected, slope = exposure.astype(float), 0.0
    for _ in range(100):
        for segment, target in zip(segments, observed, strict=True):
            fitted = np.bincount(segment, expected)
            ratio = np.divide(target, fitted, out=np.zeros(len(fitted)), where=fitted > 0)
            expected *= ratio[segment]
        by_year = np.bincount(code, expected)
        mean = by_year @ years / by_year.sum()
        spread = by_year @ (years - mean) ** 2
        step = float(np.clip(-mean * by_year.sum() / spread, -0.2, 0.2))
        slope += step
        expected *= np.exp(step * (years - mean))[code]
        if abs(step) < 1e-6:
            break

    # The larger of two errors: from the rows, and from the periods' scatter about the line.
    variance = np.sum(((total - expected) * years[code]) ** 2) / spread**2
    if len(years) > 3:
        seen = by_year > 0
        scatter = np.sum((np.bincount(code, total) - by_year)[seen] ** 2 / by_year[seen])
        variance = max(variance, scatter / (len(years) - 2) / spread)
    untrended, volume = by_year * np.exp(-slope * years), np.bincount(code, exposure)
    mix = untrended / volume * volume.sum() / untrended.sum()
    by_period = {int(label): float(value) or 1.0 for label, value in zip(labels, mix, strict=True)}
    return Trend(float(np.expm1(slope)), float(np.sqrt(variance)), by_period)


def risk_volume(rows: pd.DataFrame, roles: Roles, column: str) -> pd.Series:
    """Each period's exposure, weighted by how much of `column` its mix of business brings."""
    trend = fit_trend(rows, roles, rows[column].to_numpy(), rows[EXPOSURE].to_numpy())
    exposure = rows.groupby(PERIOD)[EXPOSURE].sum()
    return exposure * pd.Series(trend.mix) if trend else exposure


def _segments(
    rows: pd.DataFrame, roles: Roles, time: np.ndarray, exposure: np.ndarray
) -> list[np.ndarray]:
    """The codes of each rating column, except those that mostly tell the time themselves."""
    time = time - np.average(time, weights=exposure)
    segments = [np.zeros(len(rows), dtype=np.int32)]
    for column in (*roles.factors, *roles.continuous, *roles.hierarchy):
        code = _classes(rows[column])
        weight, moment = np.bincount(code, exposure), np.bincount(code, exposure * time)
        explained = np.sum(moment[weight > 0] ** 2 / weight[weight > 0])
        if explained < 0.5 * (exposure @ time**2):
            segments.append(code)
    return segments


def _classes(column: pd.Series) -> np.ndarray:
    """A factor's levels, or twenty classes of a number and one more for a missing one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    values = column.to_numpy(dtype=float)
    known = values[~np.isnan(values)]
    cuts = np.quantile(known, np.arange(1, 21) / 20) if len(known) else known
    return np.searchsorted(cuts, values).astype(np.int8)
