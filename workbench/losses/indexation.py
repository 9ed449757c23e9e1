"""Price indexes, which bring losses and exposure from their own dates to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.calendar import Calendar
from workbench.data.period_labels import FIRST_YEAR
from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, Portfolio, Roles, outcome_column
from workbench.errors import InputError
from workbench.files.levels import text_series
from workbench.losses.large_claims import claim_sizes
from workbench.losses.settings.indexation import Indexation, StudyIndexation
from workbench.losses.trend import Trend, fit_trend, size_growth

FURTHEST = 50  # years from the data; a year beyond them is on another scale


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
        given = self.values or {0.0: 1.0}
        known = sorted(given)
        inside = np.interp(times, known, np.log([given[time] for time in known]))
        return inside + (times - np.clip(times, known[0], known[-1])) * np.log1p(self.growth)


@dataclass(frozen=True, kw_only=True)
class Indexes:
    """What brings every row's claims and exposure to the level of one time."""

    year: int | None = None  # the common year
    time: float = 0.0  # its middle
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

    def rate_at(self, time: float) -> float:
        """The factor that turns a rate on this basis into one of that time."""
        claims, left, exposure = (
            index.factors(np.array([time]), self.time)[0]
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
        return index.factors(portfolio.times(), self.time)


def fit_indexes(portfolio: Portfolio, settings: Indexation) -> Indexes:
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
    claims, trend = Index(), None
    if own.rate_trend is not None:
        growth = (1 + own.rate_trend) * (1 + exposure.growth) - 1
        if LOSS in rows:
            claims = Index(growth)
        else:
            trend = Trend(growth, 0.0, {})
    elif LOSS in rows and own.claims is not None:
        claims = _given_index("claims", own, portfolio)
    elif own.trend == "fitted" and (sizes := claim_sizes(portfolio)):
        claimants, times = rows.iloc[sizes.row], portfolio.times()[sizes.row]
        claims = Index(size_growth(claimants, portfolio.roles, times, sizes.size, sizes.peril))
    return Indexes(
        year=year,
        time=middle_of(year, calendar, own.listed_periods),
        claims_index=claims,
        exposure_index=exposure,
        trend=trend,
    )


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
