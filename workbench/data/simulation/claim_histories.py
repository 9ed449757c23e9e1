"""Simulated claims: their cost, when they are reported, and how they are reserved and paid."""

import numpy as np
import pandas as pd

# Cost is a gamma body, with a generalized Pareto tail for a few claims.
_BODY_MEAN, _BODY_SHAPE = 12_000.0, 0.7
_TAIL_SHARE, _TAIL_START, _TAIL_SCALE, _TAIL_SHAPE = 0.012, 80_000.0, 70_000.0, 0.35
MEAN_COST = (1 - _TAIL_SHARE) * _BODY_MEAN + _TAIL_SHARE * (
    _TAIL_START + _TAIL_SCALE / (1 - _TAIL_SHAPE)
)

# By development year: the share of claims first reported, the share of the ultimate cost
# that is booked, and the share that is typically paid.
# Every claim is settled in the last one.
_REPORTED = np.array([0.88, 0.09, 0.03, 0.0, 0.0, 0.0])
_BOOKED = np.array([0.80, 0.90, 0.96, 0.99, 1.0, 1.0])
_PAID = np.array([0.30, 0.58, 0.76, 0.88, 0.96, 1.0])


def draw(
    rng: np.random.Generator,
    rows: pd.DataFrame,
    expected_claims: np.ndarray,
    cost_level: np.ndarray,
    last_year: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The claims known at the end of `last_year`, and their yearly movements."""
    row = np.repeat(np.arange(len(rows)), rng.poisson(expected_claims))
    size = len(row)
    tail = _TAIL_START + _TAIL_SCALE * rng.pareto(1 / _TAIL_SHAPE, size) / _TAIL_SHAPE
    body = rng.gamma(_BODY_SHAPE, _BODY_MEAN / _BODY_SHAPE, size)
    ultimate = np.maximum(np.where(rng.random(size) < _TAIL_SHARE, tail, body) * cost_level[row], 1)
    year = rows["year"].to_numpy()[row]
    delay = rng.choice(len(_REPORTED), size, p=_REPORTED)
    known = year + delay <= last_year
    row, ultimate, year, delay = row[known], ultimate[known], year[known], delay[known]
    size = len(row)

    age = np.arange(len(_PAID))
    seen = (age >= delay[:, None]) & (year[:, None] + age <= last_year)
    cost = np.where(age >= delay[:, None], ultimate[:, None], 0.0)
    misjudged = rng.gamma(16.0, 1 / 16.0, (size, 1))
    incurred = (cost * (_PAID + (_BOOKED - _PAID) * misjudged)).round(2)
    # Each claim has its own pace of payment, and is never paid more than is later booked.
    pace = rng.spawn(1)[0].lognormal(0.0, 0.5, (size, 1))
    ceiling = np.minimum.accumulate(incurred[:, ::-1], axis=1)[:, ::-1]
    paid = np.minimum(cost * _PAID**pace, ceiling).round(2)
    latest = np.arange(size), np.minimum(last_year - year, age[-1])

    accident = _dates(year, rng.integers(0, 365, size))
    claims = pd.DataFrame(
        {
            "claim": [f"K{number:07d}" for number in range(1, size + 1)],
            "company": rows["company"].to_numpy()[row],
            "year": year,
            "accident_date": accident,
            "category": np.where(rng.random(size) < 0.8, "Workplace", "Commute"),
            "paid": paid[latest],
            "reserve": (incurred - paid)[latest].round(2),
            "incurred": incurred[latest],
        }
    )
    claim, step = np.nonzero(seen)
    payments = pd.DataFrame(
        {
            "claim": claims["claim"].array[claim],
            "accident_date": accident[claim],
            "category": claims["category"].array[claim],
            "date": _dates(year[claim] + step + 1, np.full(len(claim), -1)),
            "paid": np.diff(paid, prepend=0.0)[seen].round(2),
            "incurred": np.diff(incurred, prepend=0.0)[seen].round(2),
        }
    )
    return claims, payments


def _dates(year: np.ndarray, day: np.ndarray) -> pd.api.extensions.ExtensionArray:
    """ISO dates, from a year and the days since its start."""
    start = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    days, place = np.unique(start + day.astype("timedelta64[D]"), return_inverse=True)
    return pd.array(days.astype(str), dtype="str").take(place)
