"""Scores of anyone's model, as plain functions of observed rates, predicted rates and exposure."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.models.engine.tweedie import tweedie_deviance
from workbench.validation.ranking import Ranking, checked, require_positive


def gini(y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
    """How well predicted rates rank observed rates, as a fraction.

    Rows are ranked by predicted rate, and the index is twice the area between the diagonal and
    the curve of cumulative loss against cumulative exposure. Ties are pooled, so a constant model
    scores 0, row order never matters, and an integer weight equals repeated rows. With no loss at
    all there is nothing to rank, and the result is NaN.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.

    Returns
    -------
    float
        At most 1, and below 0 for a ranking that is upside down.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.gini([0, 0, 1, 3], [0.1, 0.2, 0.3, 0.4])
    0.625
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    return Ranking.of(prediction).gini(y * weights, weights)


def normalized_gini(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """The Gini index over that of a model that knows every outcome; NaN if they are all equal.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.

    Returns
    -------
    float
        1 for a perfect ranking.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.normalized_gini([0, 0, 1, 3], [0.1, 0.2, 0.4, 0.3])
    0.6
    """
    perfect = gini(y, y, sample_weight)
    return gini(y, prediction, sample_weight) / perfect if perfect > 0 else float("nan")


def unweighted_gini(y: ArrayLike, prediction: ArrayLike) -> float:
    """Campo and Antonio's form: cumulative observed rates against the cumulative count of rows.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.

    Returns
    -------
    float
        The index with every row counted once.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.unweighted_gini([0, 0, 1, 3], [0.1, 0.2, 0.3, 0.4])
    0.625
    """
    return gini(y, prediction)


def deviance(
    y: ArrayLike,
    prediction: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    power: float = 1.5,
) -> float:
    """The mean Tweedie deviance a unit of exposure: power 1 is Poisson's, and 2 the gamma's.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.
    power : float, default 1.5
        The Tweedie power: 0, or 1 or more.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.deviance([0, 1], [0.5, 1], power=1)
    0.5
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    return float(np.average(unit_deviances(y, prediction, power), weights=weights))


def unit_deviances(y: np.ndarray, prediction: np.ndarray, power: float) -> np.ndarray:
    """Each row's deviance at a weight of 1. Rates that the power cannot score are refused."""
    if not (power == 0 or power >= 1):
        raise InputError(f"No Tweedie deviance has the power {power}. Give 0, or 1 or more.")
    if power > 0:
        require_positive("prediction", prediction)
        if y.min() < 0 or (power >= 2 and y.min() == 0):
            raise InputError(
                f"y holds {y.min():g}, which a deviance of power {power:g} cannot score. "
                "Rates must be zero or more, and above zero from power 2."
            )
    return tweedie_deviance(y, prediction, power)


def mean_squared_error(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """The exposure-weighted mean of the squared errors in the rate.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.mean_squared_error([0, 4], [1, 1], [3, 1])
    3.0
    """
    return deviance(y, prediction, sample_weight, power=0)


def loss_ratio(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """The observed total over the predicted total; NaN if the latter is not above zero.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    prediction : array-like
        Each row's predicted rate.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.

    Returns
    -------
    float
        Actual / expected.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.loss_ratio([0, 3], [1, 1])
    1.5
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    expected = np.sum(prediction * weights)
    return float(np.sum(y * weights) / expected) if expected > 0 else float("nan")
