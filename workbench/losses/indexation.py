"""Price indexes, and the yearly trend of a rate."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, Portfolio, Roles, outcome_column
from workbench.errors import InputError
from workbench.losses.large_claims import claim_sizes
from workbench.losses.settings.indexation import Indexation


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


@dataclass(frozen=True, kw_only=True)
class Indexes:
    """What brings every period's claims and exposure to the level of one."""

    year: int | None = None
    claims_index: Index = field(default_factory=Index)
    exposure_index: Index = field(default_factory=Index)
    trend: Trend | None = None
    assumptions: tuple[Assumption, ...] = ()

    @property
    def annual_trend(self) -> float:
        """The yearly growth of the rate: claims over exposure, each in its own year's money."""
        left = self.trend.growth if self.trend else 0.0
        return (1 + self.claims_index.growth) * (1 + left) / (1 + self.exposure_index.growth) - 1

    def nominal(self, portfolio: Portfolio) -> np.ndarray:
        """The factors that turn a rate on this basis into one in each row's money and exposure."""
        moved = self.claims_factor(portfolio) * self.trend_factor(portfolio)
        return self.exposure_factor(portfolio) / moved

    def rate_in(self, period: float) -> float:
        """The factor that turns a rate on this basis into one of that period."""
        claims, left, exposure = (
            index.to_year(self.year, np.array([period]))[0]
            for index in (self.claims_index, self._trend_index, self.exposure_index)
        )
        return float(exposure / claims / left)

    def claims_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self.claims_index, portfolio)

    def exposure_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self.exposure_index, portfolio)

    def trend_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self._trend_index, portfolio)

    @property
    def _trend_index(self) -> Index:
        return Index(self.trend.growth if self.trend else 0.0)

    def _factor(self, index: Index, portfolio: Portfolio) -> np.ndarray:
        if self.year is None or index == Index():
            return np.ones(len(portfolio.rows))
        return index.to_year(self.year, portfolio.rows[PERIOD].to_numpy())


def fit_indexes(portfolio: Portfolio, settings: Indexation) -> Indexes:
    """The first step of `fit_basis`: the common year, and the indexes of claims and exposure."""
    rows = portfolio.rows
    if not settings.active:
        return Indexes()
    if PERIOD not in rows:
        raise InputError(
            "`indexation` needs each row's year. Name it in `columns.period`, "
            "or remove `indexation`."
        )
    periods = [int(period) for period in rows[PERIOD].unique()]
    year = settings.year
    if year is None:
        year = max(periods) if portfolio.last_period is None else portfolio.last_period
    elif not min(periods) - 50 <= year <= max(periods) + 50:
        raise InputError(
            f"`indexation.year` is {year}, but the periods run from {min(periods)} to "
            f"{max(periods)}. Give it on the same scale as the periods."
        )
    exposure = given_index(settings.exposure, [*periods, year], "indexation.exposure")
    claims = Index()
    if LOSS in rows and settings.claims is not None:
        claims = given_index(settings.claims, [*periods, year], "indexation.claims")
    elif settings.trend == "fitted" and (sizes := claim_sizes(portfolio)):
        claims = size_index(rows[PERIOD].to_numpy()[sizes.row], sizes.size)
    return Indexes(year=year, claims_index=claims, exposure_index=exposure)


def fitted_trend(portfolio: Portfolio, rows: pd.DataFrame) -> Trend | None:
    """The trend that is left in `rows`, which are the portfolio's once indexed and capped."""
    total = rows[outcome_column(rows)].to_numpy()
    return fit_trend(rows, portfolio.roles, total, rows[EXPOSURE].to_numpy())
