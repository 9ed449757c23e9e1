"""The seasons of a year's claims, where the experience holds more of one season than a policy."""

from __future__ import annotations

from calendar import month_name
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import AMOUNT, EXPOSURE, PERIOD, ROW, TIME, Portfolio, outcome_column
from workbench.data.terms import DAY, spans_of
from workbench.losses.trend import is_told_by_a_class

_BEYOND_CHANCE = 0.01
_LEAST_INDEX = 0.2  # so that a stray claim in a dead season is not multiplied without bound
_FEWEST_DATES = 10
_PASSES = 200


@dataclass(frozen=True)
class Seasons:
    """The rate in each month from January, over the rate of the cover that is priced."""

    index: tuple[float, ...]

    def factor(self, portfolio: Portfolio) -> np.ndarray:
        """What turns each row's losses into those of a year's mix of seasons."""
        first, after = earned_spans(portfolio)
        running = np.concatenate([[0], np.cumsum(self.index)]) / 12

        def area(times: np.ndarray) -> np.ndarray:
            years, part = np.divmod(times, 1)
            return years * running[-1] + np.interp(12 * part, np.arange(13), running)

        return (after - first) / (area(after) - area(first))


def fit_seasons(
    portfolio: Portfolio, rows: pd.DataFrame
) -> tuple[Seasons, tuple[Assumption, ...]] | None:
    """None unless seasons show beyond chance, move the price or its trend, and are not rated.

    `rows` are the portfolio's, indexed and capped. Seasons and a trend are fitted together to the
    totals by month or quarter, so the data must see some seasons twice.
    """
    if PERIOD not in rows or not portfolio.calendar.dated:
        return None
    first, after = earned_spans(portfolio)
    losses = rows[outcome_column(rows)].to_numpy()
    if (dated := _dated_losses(portfolio, losses, first, after)) is None:
        return None
    times, amounts, a_year = dated
    opening = np.floor(first.min() * a_year + 1e-6)
    edges = np.arange(opening, np.ceil(after.max() * a_year - 1e-6) + 1) / a_year
    exposure = np.diff(_earned_by(edges, first, after, rows[EXPOSURE].to_numpy()))
    step = np.clip(np.searchsorted(edges, times + 1e-9, "right") - 1, 0, len(exposure) - 1)
    total = np.bincount(step, amounts, len(exposure))
    seen = np.flatnonzero(exposure > 0.02 * exposure.mean())
    season, when = (seen + int(opening)) % a_year, edges[seen]
    total, exposure, spare = total[seen], exposure[seen], len(seen) - a_year - 1
    if spare < 1 or len(np.unique(season)) < a_year or not total.any():
        return None

    index, deviance = _by_season(total, exposure, season, when)
    gain = _by_season(total, exposure, np.zeros_like(season), when)[1] - deviance
    # One storm is no season: the months must also agree from year to year.
    dispersion = max(deviance / spare, amounts @ amounts / amounts.sum())
    if not fdtrc(a_year - 1, spare, gain / (a_year - 1) / dispersion) < _BEYOND_CHANCE:
        return None
    # Yearly policies cover every season alike. Shorter ones keep the book's own seasons of cover.
    spans, mix = spans_of(portfolio), None
    if np.median(spans.end - spans.start) < 0.9:
        mix = _by_season(exposure, np.ones(len(seen)), season, when)[0]
    index = np.maximum(index / np.average(index, weights=mix), _LEAST_INDEX)
    seasons = Seasons(tuple(np.repeat(index, 12 // a_year).tolist()))
    factor = seasons.factor(portfolio)
    effect = float(losses.sum() / (losses @ factor)) - 1
    # Part years at each end tilt a trend, which holds the season constant only in short rows.
    in_short_rows = np.quantile(after - first, 0.95) < 0.3 and spare >= a_year - 1
    tilt = 0.0 if in_short_rows else _tilt(np.log(factor), portfolio.times(), losses * factor)
    if max(abs(effect), abs(tilt)) <= MATERIAL:
        return None
    if is_told_by_a_class(rows, portfolio.roles, np.log(factor)):
        return None
    high, low = (month_name[1 + int(pick(seasons.index))] for pick in (np.argmax, np.argmin))
    assumed = Assumption(
        kind="seasons",
        assumed="Claims follow the seasons, and the experience holds more of some seasons than a "
        "year of cover will. Its losses are brought to a whole year's mix.",
        evidence=f"Beside a trend, {high} costs {index.max():.0%} of the year's mean, and {low} "
        f"{index.min():.0%}.",
        otherwise="the months differ for reasons that will not recur",
        effect=effect,
        keys=("indexation.seasons",),
    )
    return seasons, (assumed,) if abs(effect) > MATERIAL else ()


def _tilt(logs: np.ndarray, times: np.ndarray, weights: np.ndarray) -> float:
    """How far a line through the logs moves, from the mean time to a year after the last."""
    times = times - np.average(times, weights=weights)
    spread = weights @ times**2
    return float((weights * times) @ logs / spread * (times.max() + 1)) if spread > 1e-9 else 0.0


def earned_spans(portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """When each row's earned cover starts and ends."""
    spans = spans_of(portfolio)
    half = np.maximum((spans.end - spans.start) * spans.earned, DAY) / 2
    return portfolio.times() - half, portfolio.times() + half


def _dated_losses(
    portfolio: Portfolio, losses: np.ndarray, first: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The losses' times and amounts, and the number of seasons that those can tell apart."""
    claims = portfolio.claims
    if claims is not None and TIME in claims and claims[TIME].nunique() >= _FEWEST_DATES:
        row, times, amounts = (claims[name].to_numpy() for name in (ROW, TIME, AMOUNT))
        inside = (times > first[row] - 1 / 12) & (times < after[row] + 1 / 12)
        if inside.mean() > 0.95:
            amounts = amounts * losses[row] / np.bincount(row, amounts)[row]
            return times[inside], amounts[inside], 12
    months = 12 * np.quantile(after - first, 0.95)
    if months > 3.1:
        return None
    return portfolio.times(), losses, 12 if months < 1.1 else 4


def _earned_by(
    times: np.ndarray, first: np.ndarray, after: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """The exposure earned by each time, each row's evenly through its cover."""
    turns, at = np.unique(np.concatenate([first, after]).round(9), return_inverse=True)
    pace = exposure / (after - first)
    in_force = np.cumsum(np.bincount(at, np.concatenate([pace, -pace])))
    return np.interp(times, turns, np.concatenate([[0], np.cumsum(in_force[:-1] * np.diff(turns))]))


def _by_season(
    total: np.ndarray, exposure: np.ndarray, season: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each season's rate in a Poisson fit beside a trend, and the fit's deviance."""
    times, slope = times - times.mean(), 0.0
    for _ in range(_PASSES):
        volume = exposure * np.exp(slope * times)
        rates = np.bincount(season, total) / np.bincount(season, volume)
        fitted = volume * rates[season]
        left = times - (np.bincount(season, volume * times) / np.bincount(season, volume))[season]
        if (information := fitted @ left**2) <= 0:
            break
        step = np.clip((total - fitted) @ left / information, -0.2, 0.2)
        if abs(step) < 1e-9 or abs(slope) > 3:
            break
        slope += step
    some = total > 0
    return rates, float(2 * total[some] @ np.log(total[some] / fitted[some]))
