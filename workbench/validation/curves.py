"""Lorenz and gain curves, lift charts, and observed against expected, as tables."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.validation.ranking import Ranking, checked, require_positive


def lorenz_curve(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None, points: int = 201
) -> pd.DataFrame:
    """The share of `loss` in each share of `exposure`, from the lowest predicted rate upward.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.
    points : int, default 201
        The number of evenly spaced shares of exposure.

    Returns
    -------
    DataFrame
        `exposure` and `loss`, each from 0 to 1.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.lorenz_curve([1, 3], [0.1, 0.2], points=3)["loss"].tolist()
    [0.0, 0.25, 1.0]
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    return share_curve(Ranking.of(prediction), y * weights, weights, points, "exposure")


def gain_curve(lorenz: pd.DataFrame) -> pd.DataFrame:
    """A Lorenz curve read from the highest predicted rate downward."""
    return 1 - lorenz[::-1].reset_index(drop=True)


def share_curve(
    ranking: Ranking, losses: np.ndarray, weights: np.ndarray, points: int, name: str
) -> pd.DataFrame:
    """Cumulative shares of losses at evenly spaced shares of the weights, which get `name`."""
    shares = np.linspace(0, 1, points)
    running = _running_at(shares, ranking, losses, weights)
    return pd.DataFrame({name: shares, "loss": running / (running[-1] or np.nan)})


def _running_at(
    shares: np.ndarray, ranking: Ranking, amounts: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """A tie that straddles a share is split in proportion, so row order never matters."""
    running = ranking.cumulative(weights)
    return np.interp(shares, running / running[-1], ranking.cumulative(amounts))


def _bucket_means(
    ranking: Ranking, weights: np.ndarray, buckets: int, **rates: np.ndarray
) -> pd.DataFrame:
    if buckets < 1:
        raise InputError(f"buckets is {buckets}. Ask for one bucket or more.")
    edges, exposure = np.linspace(0, 1, buckets + 1), weights.sum() / buckets
    means = {
        name: np.diff(_running_at(edges, ranking, rate * weights, weights)) / exposure
        for name, rate in rates.items()
    }
    index = pd.RangeIndex(1, buckets + 1, name="bucket")
    return pd.DataFrame({"exposure": exposure, **means}, index=index)


def lift_chart(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None, buckets: int = 10
) -> pd.DataFrame:
    """`observed` and `predicted` rates in buckets of equal exposure, by rising prediction.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.
    buckets : int, default 10
        The number of buckets of equal exposure.

    Returns
    -------
    DataFrame
        `exposure`, `observed` and `predicted`, by bucket.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.lift_chart([0, 2, 1, 5], [1, 2, 3, 4], buckets=2)["observed"].tolist()
    [1.0, 3.0]
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    return _bucket_means(Ranking.of(prediction), weights, buckets, observed=y, predicted=prediction)


def lift_fit(chart: pd.DataFrame) -> tuple[float, float]:
    """A lift chart's mean squared error, and R²: the share of the buckets' variance predicted.

    R² is measured about the line observed = predicted, so a wrong level lowers it.
    """
    error = float(((chart["observed"] - chart["predicted"]) ** 2).mean())
    spread = float(chart["observed"].var(ddof=0))
    flat = spread <= (1e-9 * chart["observed"].mean()) ** 2
    return error, float("nan") if flat else 1 - error / spread


def double_lift(
    y: ArrayLike,
    base: ArrayLike,
    challenger: ArrayLike,
    sample_weight: ArrayLike | None = None,
    buckets: int = 10,
) -> pd.DataFrame:
    """`observed`, `base` and `challenger` rates in equal buckets, by challenger over base.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    base : array-like
        The rates of the model that is challenged, all above zero.
    challenger : array-like
        The rates of its rival.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.
    buckets : int, default 10
        The number of buckets of equal exposure.

    Returns
    -------
    DataFrame
        `exposure`, `observed`, `base` and `challenger`, by bucket.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.double_lift([1, 3], [2, 2], [1, 3], buckets=2)["challenger"].tolist()
    [1.0, 3.0]
    """
    y, base, challenger, weights = checked(sample_weight, y=y, base=base, challenger=challenger)
    require_positive("base", base)
    ranking = Ranking.of_ratio(challenger, base)
    return _bucket_means(ranking, weights, buckets, observed=y, base=base, challenger=challenger)


def observed_expected(
    y: ArrayLike,
    prediction: ArrayLike,
    levels: ArrayLike,
    sample_weight: ArrayLike | None = None,
    clients: ArrayLike | None = None,
) -> pd.DataFrame:
    """By level: `exposure`, `observed` and `expected` rates, their `ratio` and its `error`.

    The standard error comes from the spread of the clients' residuals about the level's own ratio
    (the rows', with no `clients`). It is NaN for a level with one client or no loss, and is rough
    with few `losses`, the number of rows that have one.
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    series = pd.Series(levels)
    if len(series) != len(y):
        raise InputError(f"levels has {len(series)} values and y has {len(y)}. Give one a row.")
    codes, labels = pd.factorize(series, sort=True, use_na_sentinel=False)
    exposure, observed, expected = (
        np.bincount(codes, amounts) for amounts in (weights, y * weights, prediction * weights)
    )
    exposure, expected = (np.where(total > 0, total, np.nan) for total in (exposure, expected))
    ratio = observed / expected
    residuals, level = (y - ratio[codes] * prediction) * weights, codes
    if clients is not None:
        pair, pairs = pd.factorize(pd.factorize(pd.Series(clients))[0] * len(labels) + codes)
        residuals, level = np.bincount(pair, residuals), pairs % len(labels)
    count = np.bincount(level)
    usable = np.where((count > 1) & (observed > 0), count - 1, np.nan)
    error = np.sqrt(np.bincount(level, residuals**2) * count / usable) / expected
    columns = {
        "exposure": np.nan_to_num(exposure),
        "losses": np.bincount(codes[y * weights > 0], minlength=len(labels)),
        "observed": observed / exposure,
        "expected": expected / exposure,
        "ratio": ratio,
        "error": error,
    }
    return pd.DataFrame(columns, index=pd.Index(list(labels), name="level", tupleize_cols=False))
