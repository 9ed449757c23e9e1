"""Scores of anyone's model, as plain functions of observed rates, predicted rates and exposure."""

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.validation.ranking import Ranking, checked, require_positive


def gini(y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
    """How well predicted rates rank observed rates, as a fraction.

    Rows are ranked by predicted rate, and the index is twice the area between the diagonal and
    the curve of cumulative loss against cumulative exposure. Ties are pooled, so a constant model
    scores 0, row order never matters, and an integer weight equals repeated rows. With no loss at
    all there is nothing to rank, and the result is NaN.
    """
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    return Ranking.of(prediction).gini(y * weights, weights)


def normalized_gini(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """The Gini index over that of a model that knows every outcome; NaN if they are all equal."""
    perfect = gini(y, y, sample_weight)
    return gini(y, prediction, sample_weight) / perfect if perfect > 0 else float("nan")


def unweighted_gini(y: ArrayLike, prediction: ArrayLike) -> float:
    """Campo and Antonio's form: cumulative observed rates against the cumulative count of rows."""
    return gini(y, prediction)


def unit_deviances(y: np.ndarray, prediction: np.ndarray, power: float) -> np.ndarray:
    """Each row's Tweedie deviance for one unit of exposure. The inputs are not checked."""
    if power == 0:
        return (y - prediction) ** 2
    ratio = y / prediction
    if power == 1:
        return 2 * (y * np.log(np.where(y > 0, ratio, 1.0)) - y + prediction)
    if power == 2:
        return 2 * (ratio - np.log(ratio) - 1)
    a, b = 1 - power, 2 - power
    return 2 * prediction**b * (ratio**b / (a * b) - ratio / a + 1 / b)


def deviance(
    y: ArrayLike,
    prediction: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    power: float = 1.5,
) -> float:
    """The mean Tweedie deviance a unit of exposure: power 1 is Poisson's, and 2 the gamma's."""
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    if not (power == 0 or power >= 1):
        raise InputError(f"No Tweedie deviance has the power {power}. Give 0, or 1 or more.")
    if power > 0:
        require_positive("prediction", prediction)
        if y.min() < 0 or (power >= 2 and y.min() == 0):
            raise InputError(
                f"y holds {y.min():g}, which a deviance of power {power:g} cannot score. "
                "Rates must be zero or more, and above zero from power 2."
            )
    return float(np.average(unit_deviances(y, prediction, power), weights=weights))


def mean_squared_error(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """The exposure-weighted mean of the squared errors in the rate."""
    return deviance(y, prediction, sample_weight, power=0)


def loss_ratio(
    y: ArrayLike, prediction: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """The observed total over the predicted total; NaN if the latter is not above zero."""
    y, prediction, weights = checked(sample_weight, y=y, prediction=prediction)
    expected = np.sum(prediction * weights)
    return float(np.sum(y * weights) / expected) if expected > 0 else float("nan")
