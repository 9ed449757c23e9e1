"""Whether the level of new claims has moved from a tariff's, beyond chance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from workbench.analysis.review.factor_checks import doubt_of_tables
from workbench.analysis.review.maturity import share_not_booked
from workbench.analysis.review.outturn import Outturn
from workbench.analysis.review.ratios import MATERIAL_GAP, RowClaims, Z
from workbench.data.portfolio import EXPOSURE
from workbench.tariff.plan import RatingPlan

# The chances of a false alarm: in all, and of that, by each of the claims' number and size.
_FALSE_ALARM, _OF_A_DRIVER = 0.04, 0.01
_FEWEST_CLAIMS = 30
_DEVELOPMENT_ERROR = 0.1  # the standard error of what development adds, as a share of that
_SETTLED = 0.02  # a share of development that leaves the sizes of claims as they will be


@dataclass(frozen=True)
class LevelSignal:
    """The number of claims, or their typical size, over what the tariff implies."""

    ratio: float
    lower: float
    upper: float
    score: float  # its gap in standard errors, those of the fitted claims included


@dataclass(frozen=True, kw_only=True)
class LevelCheck:
    actual: float
    expected: float
    lower: float
    upper: float
    margin: float  # the gap that chance allows, in these claims, their development and the fit
    drivers: dict[str, LevelSignal]  # `number` and `size`, where they can be read
    shifted: bool
    shown_by: str = ""  # the driver that tells the shift from chance, where the amounts do not

    @property
    def ratio(self) -> float:
        return self.actual / self.expected


def check_level(
    tariff: RatingPlan, outturn: Outturn, used: np.ndarray, claims: RowClaims, *, steady_mix: bool
) -> LevelCheck:
    """A few large claims can hide a shift in the total that the number or size of claims shows.

    Development and a change of mix move those two as well. So they are read only without either,
    and one counts only if the total goes its way and the other does not clearly go against it.
    """
    total, exposure = claims.total(), outturn.portfolio.rows[EXPOSURE].to_numpy()[used]
    variance = total["dispersion"] / total["expected"]
    own_error, of_trend = doubt_of_tables(tariff, exposure.sum()) - 1, 0.0
    if fitted := tariff.fitted_on:
        own_error = exposure.sum() / fitted.level_exposure
        if fitted.trend and fitted.periods and fitted.level_exposure == fitted.exposure:
            times, weights = np.array([(each.time, each.exposure) for each in fitted.periods]).T
            now = np.average(outturn.times[used], weights=exposure)
            of_trend = (fitted.trend[1] * (now - np.average(times, weights=weights))) ** 2
    developed, drivers = share_not_booked(outturn.portfolio, used), {}
    doubt = 1 + min(own_error + of_trend / variance, 1)
    doubt += (_DEVELOPMENT_ERROR * developed) ** 2 / variance
    if steady_mix and developed < _SETTLED:
        drivers = _drivers(outturn, used, claims, 1 + min(own_error, 1), of_trend)

    bar = -ndtri((_FALSE_ALARM - _OF_A_DRIVER * len(drivers)) / 2)
    score, way = abs(total["score"]) / np.sqrt(doubt), np.sign(total["ratio"] - 1)
    material, shown_by = abs(total["ratio"] - 1) > MATERIAL_GAP, ""
    along = {name: way * each.score for name, each in drivers.items()}
    if material and along and 1 < score <= bar and min(along.values()) > -Z:
        clearest = max(along, key=along.__getitem__)
        shown_by = clearest if along[clearest] > -ndtri(_OF_A_DRIVER / 2) else ""
    return LevelCheck(
        actual=float(total["actual"]),
        expected=float(total["expected"]),
        lower=float(total["lower"]),
        upper=float(total["upper"]),
        margin=float(bar * np.sqrt(doubt * variance)),
        drivers=drivers,
        shifted=bool(material and score > bar) or bool(shown_by),
        shown_by=shown_by,
    )


def _drivers(
    outturn: Outturn, used: np.ndarray, claims: RowClaims, doubt: float, of_trend: float
) -> dict[str, LevelSignal]:
    if outturn.counts is None or outturn.log_sizes is None:
        return {}
    row, logs = outturn.log_sizes
    client, logs = claims.client[(np.cumsum(used) - 1)[row[used[row]]]], logs[used[row]]
    if len(logs) < _FEWEST_CLAIMS:
        return {}
    actual, expected = (each[used] for each in outturn.counts)
    count = replace(claims, actual=actual, expected=expected, least_dispersion=1.0).total()
    mean, gaps = logs.mean(), logs - logs.mean()
    error = np.sqrt(max(np.sum(np.bincount(client, gaps) ** 2), gaps @ gaps, 1e-12)) / len(logs)
    # The error of a fitted trend may be in either.
    of_count = doubt + of_trend * count["expected"] / count["dispersion"]
    low, size, high = np.exp(mean + Z * error * np.array([-1, 0, 1])).tolist()
    return {
        "number": LevelSignal(
            count["ratio"], count["lower"], count["upper"], count["score"] / np.sqrt(of_count)
        ),
        "size": LevelSignal(size, low, high, mean / np.sqrt(doubt * error**2 + of_trend)),
    }
