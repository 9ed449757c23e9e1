"""Price indexes, which bring losses and exposure from their own dates to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from workbench.data.assumption import Assumption
from workbench.data.calendar import Calendar
from workbench.data.period_labels import FIRST_YEAR
from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, Portfolio, Roles, outcome_column
from workbench.errors import InputError
from workbench.files.levels import text_series
from workbench.losses.large_claims import ClaimSizes, claim_sizes
from workbench.losses.settings.indexation import Indexation, StudyIndexation
from workbench.losses.trend import Trend, fit_trend, size_slope

FURTHEST = 50  # years from the data; a year beyond them is on another scale
_BEYOND_CHANCE = 0.01
_FEWEST_CLAIMS = 30  # for a peril to show an inflation of its own


def middle_of(number: float, calendar: Calendar, listed: Sequence[str] = ()) -> float:
    """The middle of the year that a study key names, or of the period with that small number.

    `listed` is the study's own list of periods, which may be counted from 1.
    """
    if number > FIRST_YEAR and (calendar.counted or calendar.months < 12):
        return number + 0.5
    if number <= FIRST_YEAR and listed and not calendar.counted:
        number += calendar.read(text_series(listed[:1]))[0].iloc[0] - 1
    return float(calendar.middles(np.array(number)))


@dataclass(frozen=True)
class Index:
    """A price level: the given `values` by time, and a steady yearly `growth` outside them."""

    growth: float = 0.0
    values: dict[float, float] = field(default_factory=dict)

    def factors(self, times: np.ndarray, to: float) -> np.ndarray:
        """What turns money of these times into money of one."""
        return np.exp(self._log_level(np.array([to])) - self._log_level(times))

    def _log_level(self, times: np.ndarray) -> np.ndarray:
        if not self.values:
            return times * np.log1p(self.growth)
        known = sorted(self.values)
        inside = np.interp(times, known, np.log([self.values[time] for time in known]))
        return inside + (times - np.clip(times, known[0], known[-1])) * np.log1p(self.growth)


@dataclass(frozen=True, kw_only=True)
class Indexes:
    """What brings every row's claims and exposure to the level of one time."""

    year: int | None = None  # the common year
    time: float = 0.0  # its middle
    claims_index: Index = field(default_factory=Index)
    # Where perils differ, every peril's. `claims_index` is then their mean, weighted by cost.
    peril_indexes: dict[str, Index] = field(default_factory=dict)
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

    def rate_at(self, time: float) -> float:
        """The factor that turns a rate on this basis into one of that time."""
        claims, left, exposure = (
            index.factors(np.array([time]), self.time)[0]
            for index in (self.claims_index, self._trend_index, self.exposure_index)
        )
        return float(exposure / claims / left)

    def claims_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self.claims_index, portfolio)

    def indexed(self, sizes: ClaimSizes, portfolio: Portfolio) -> ClaimSizes:
        """The portfolio's claims in the common year's money, each by its peril's index."""
        if not self.peril_indexes:
            return sizes.indexed(self.claims_factor(portfolio))
        times, size = portfolio.times()[sizes.row], sizes.size.copy()
        for position, peril in enumerate(portfolio.roles.perils):
            own = sizes.peril == position
            size[own] *= self.peril_indexes[peril].factors(times[own], self.time)
        return replace(sizes, size=size)

    def grown_by(self, time: float) -> float:
        """What turns a claim of the common year into one of that time."""
        return float(self.claims_index.factors(np.array([self.time]), time)[0])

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
        return index.factors(portfolio.times(), self.time)


def fit_indexes(
    portfolio: Portfolio, settings: Indexation, policy_limit: float | None = None
) -> Indexes:
    """The first step of `fit_basis`: the common year, and the indexes of claims and exposure."""
    rows, calendar = portfolio.rows, portfolio.calendar
    own = settings if isinstance(settings, StudyIndexation) else StudyIndexation(**dict(settings))
    if not (own.active or (own.follows_given_trend and PERIOD in rows)):
        return Indexes()
    if PERIOD not in rows:
        raise InputError(
            "`indexation` needs each row's year. Name it in `columns.period`, "
            "or remove `indexation`."
        )
    year = _common_year(portfolio, own)
    exposure = _given_index("exposure", own, portfolio)
    claims, trend, by_peril = Index(), None, own.perils or {}
    if own.rate_trend is not None:
        growth = (1 + own.rate_trend) * (1 + exposure.growth) - 1
        if LOSS in rows:
            claims = Index(growth)
        else:
            trend = Trend(growth, 0.0, {})
    elif LOSS in rows and own.claims is not None:
        claims = _given_index("claims", own, portfolio)
    elif own.trend == "fitted" and (sizes := claim_sizes(portfolio)):
        given = [at for at, peril in enumerate(portfolio.roles.perils) if peril in by_peril]
        others = np.ones(len(sizes.row), dtype=bool)
        if sizes.peril is not None:
            others = ~np.isin(sizes.peril, given)
        slope = _size_slope(portfolio, sizes, others, policy_limit)[0]
        claims = Index(float(np.expm1(slope)))
        if own.perils is None:
            by_peril = _fitted_by_peril(portfolio, sizes, slope, policy_limit)
    indexes = Indexes(
        year=year,
        time=middle_of(year, calendar, own.listed_periods),
        claims_index=claims,
        exposure_index=exposure,
        trend=trend,
    )
    return _with_perils(indexes, portfolio, by_peril) if by_peril else indexes


def _size_slope(
    portfolio: Portfolio, sizes: ClaimSizes, among: np.ndarray, limit: float | None
) -> tuple[float, float]:
    """Of these claims before any limit, since those that are at it cannot grow."""
    row, size = sizes.row[among], sizes.size[among]
    peril = None if sizes.peril is None else sizes.peril[among]
    claimants, times = portfolio.rows.iloc[row], portfolio.times()[row]
    slope, error = size_slope(claimants, portfolio.roles, times, size, peril)
    free = max(float(np.mean(size < limit)), 0.2) if limit and len(size) else 1.0
    return slope / free, error / free


def _fitted_by_peril(
    portfolio: Portfolio, sizes: ClaimSizes, pooled: float, limit: float | None
) -> dict[str, float]:
    """Each peril's inflation, shrunk toward the `pooled` slope; none unless they clearly differ."""
    found = {}
    for position, peril in enumerate(portfolio.roles.perils):
        if (own := np.asarray(sizes.peril == position)).sum() >= _FEWEST_CLAIMS:
            slope, error = _size_slope(portfolio, sizes, own, limit)
            if np.isfinite(error):
                found[peril] = slope, max(error, 1e-6) ** -2
    if len(found) < 2:
        return {}
    slopes, weights = np.array(list(found.values())).T
    scatter, spare = weights @ (slopes - np.average(slopes, weights=weights)) ** 2, len(found) - 1
    if chdtrc(spare, scatter) > _BEYOND_CHANCE:
        return {}
    between = (scatter - spare) / (weights.sum() - weights @ weights / weights.sum())
    shrunk = pooled + (slopes - pooled) * between / (between + 1 / weights)
    return dict(zip(found, np.expm1(shrunk).tolist(), strict=True))


def _with_perils(indexes: Indexes, portfolio: Portfolio, growths: dict[str, float]) -> Indexes:
    perils, sizes = portfolio.roles.perils, claim_sizes(portfolio, per_row=True)
    if unknown := [peril for peril in growths if sizes is None or peril not in perils]:
        known = ", ".join(perils) if perils and sizes else "none"
        raise InputError(
            f"`indexation.perils` names '{unknown[0]}', which is not a peril with amounts in this "
            f"study (it has: {known}). Correct the name, or use `indexation.claims`."
        )
    assert sizes is not None and sizes.peril is not None
    own = {p: Index(growths[p]) if p in growths else indexes.claims_index for p in perils}
    indexes = replace(indexes, peril_indexes=own)
    money = indexes.indexed(sizes, portfolio).size * sizes.count
    shares = np.bincount(sizes.peril, money, len(perils)) / money.sum()
    times = np.array(list(indexes.claims_index.values))
    levels = shares @ np.array([1 / index.factors(times, indexes.time) for index in own.values()])
    growth = float(shares @ [index.growth for index in own.values()])
    values = dict(zip(times.tolist(), levels.tolist(), strict=True))
    return replace(indexes, claims_index=Index(growth, values))


def _common_year(portfolio: Portfolio, settings: StudyIndexation) -> int:
    calendar, periods = portfolio.calendar, portfolio.rows[PERIOD]
    first, last = int(periods.min()), int(portfolio.last_period or periods.max())
    if settings.year is None:
        is_part_of_a_year = calendar.months < 12 and calendar.dated
        return int(calendar.years_of(np.array(last))) if is_part_of_a_year else last
    earliest, latest = calendar.middles(np.array([first, last]))
    time = middle_of(settings.year, calendar, settings.listed_periods)
    if not earliest - FURTHEST <= time <= latest + FURTHEST:
        raise InputError(
            f"`indexation.year` is {settings.year}, but the periods run from "
            f"{calendar.label(first)} to {calendar.label(last)}. Give it on the same scale as the "
            "periods."
        )
    return settings.year


def _given_index(key: str, settings: StudyIndexation, portfolio: Portfolio) -> Index:
    """The index under this key. One by year grows by its log-linear slope over the data's years."""
    given: float | dict[int, float] | None = getattr(settings, key)
    if not isinstance(given, dict):
        return Index(given or 0.0)
    calendar, listed = portfolio.calendar, settings.listed_periods
    needed = _numbers_needed(portfolio, settings, by_year=min(given) > FIRST_YEAR)
    if missing := sorted(needed - set(given)):
        raise InputError(
            f"`indexation.{key}` has no index for {', '.join(map(str, missing[:10]))}. "
            "Add each of the data's years and the common year, or give one yearly rate."
        )
    values = {middle_of(number, calendar, listed): level for number, level in given.items()}
    span = [number for number in sorted(given) if min(needed) <= number <= max(needed)]
    span = span if len(span) > 1 else sorted(given)
    if len(span) == 1:
        return Index(0.0, values)
    logs = np.log([given[number] for number in span])
    if (np.abs(np.diff(logs)) / np.diff(span)).max() > np.log(5):
        raise InputError(
            f"`indexation.{key}` changes more than fivefold in a year. Give levels such as 100, "
            "103, 106, not yearly rates."
        )
    times = np.array([middle_of(number, calendar, listed) for number in span])
    times -= times.mean()
    return Index(float(np.expm1(times @ (logs - logs.mean()) / (times @ times))), values)


def _numbers_needed(portfolio: Portfolio, settings: StudyIndexation, by_year: bool) -> set[int]:
    """The years, or the periods' numbers, that an index must list."""
    calendar = portfolio.calendar
    periods = np.unique(portfolio.rows[PERIOD])
    periods = np.append(periods, portfolio.last_period or periods[-1])
    if settings.listed_periods and not (by_year or calendar.counted):
        first = middle_of(1, calendar, settings.listed_periods)
        periods = periods - int(calendar.period_at(np.array(first))) + 1
    elif (by_year or not calendar.counted) and (calendar.months < 12 or calendar.counted):
        periods = calendar.years_of(periods)
    return {*periods.tolist(), *filter(None, [settings.year])}


def fitted_trend(portfolio: Portfolio, rows: pd.DataFrame) -> Trend | None:
    """The trend that is left in `rows`, which are the portfolio's once indexed and capped."""
    total, times = rows[outcome_column(rows)].to_numpy(), portfolio.times()
    # Months that are grouped into years still have their seasons.
    seasons = max(12 // portfolio.calendar.months, _steps_a_year(times))
    return fit_trend(rows, portfolio.roles, total, rows[EXPOSURE].to_numpy(), times, seasons)


def _steps_a_year(times: np.ndarray) -> int:
    """12 where the rows stand a month apart, 4 or 2 likewise, and else 1."""
    gaps = np.diff(np.unique(times.round(6)))
    steps = round(1 / np.median(gaps)) if len(gaps) else 1
    return steps if steps in (2, 4, 12) else 1


def risk_volume(rows: pd.DataFrame, roles: Roles, column: str) -> pd.Series:
    """Each period's exposure, weighted by how much of `column` its mix of business brings."""
    # Only the mix is used, and that is the same on any scale of time.
    steps = rows[PERIOD].to_numpy(dtype=float)
    trend = fit_trend(rows, roles, rows[column].to_numpy(), rows[EXPOSURE].to_numpy(), steps)
    exposure = rows.groupby(PERIOD)[EXPOSURE].sum()
    return exposure * pd.Series(trend.mix) if trend else exposure
