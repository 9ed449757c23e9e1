"""Fitting any scikit-learn regressor to a study's rating columns."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

_MOST_DUMMIES = 200  # of one column; its rarest levels share one


@dataclass(frozen=True)
class FittedRegressor:
    """A user's estimator, behind an `encoder` if it takes numbers alone."""

    estimator: Any
    weighted: bool
    encoder: Any = None

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        given = X.copy() if self.encoder is None else self.encoder.transform(X)
        rates = np.asarray(self.estimator.predict(given), dtype=float)
        if rates.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(f"it gave an array of shape {rates.shape} for {len(X):,} rows")
        return rates.ravel()


def fit_regressor(
    estimator: Any, X: pd.DataFrame, y: pd.Series, weight: pd.Series, seed: int
) -> FittedRegressor:
    """Fit a copy. One that refuses categories or blanks gets dummies and medians in their place."""
    argument = _weight_argument(estimator)

    def fitted(features: Any) -> Any:
        own = clone(estimator, safe=False)
        parameters = own.get_params() if hasattr(own, "get_params") else {}
        if unset := [k for k, v in parameters.items() if k.endswith("random_state") and v is None]:
            own.set_params(**dict.fromkeys(unset, seed))
        own.fit(features, y.copy(), **({argument: weight.to_numpy(copy=True)} if argument else {}))
        return own

    try:
        return FittedRegressor(fitted(X.copy()), bool(argument))
    except (ValueError, TypeError) as refusal:
        encoder = _encoder()
        try:
            return FittedRegressor(fitted(encoder.fit_transform(X)), bool(argument), encoder)
        except Exception as error:
            raise (error if "could not convert" in str(refusal) else refusal) from None


def _encoder() -> Any:
    dummies = OneHotEncoder(
        handle_unknown="ignore", max_categories=_MOST_DUMMIES, sparse_output=False
    )
    return make_column_transformer(
        (dummies, make_column_selector(dtype_include="category")),
        remainder=SimpleImputer(strategy="median", add_indicator=True),
    )


def _weight_argument(estimator: Any) -> str | None:
    """The argument of `fit` that carries weights to the regressor itself, if there is one."""
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return None
    if get_config()["enable_metadata_routing"]:
        return "sample_weight"
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return (inner := _weight_argument(last)) and f"{step}__{inner}"
    wrapped = [getattr(estimator, name, None) for name in ("estimator", "regressor")]
    return next((_weight_argument(each) for each in wrapped if each is not None), "sample_weight")
