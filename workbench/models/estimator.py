"""What every model shares: the scikit-learn protocol, its notes and its display."""

import warnings
from collections.abc import Mapping
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from workbench.errors import InputError
from workbench.models.engine.inputs import finite
from workbench.models.tables import RatingTables

_SHOWN_ROWS = 40


def critical_value(confidence: float) -> float:
    """The half-width of a normal interval, in standard errors."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence!r}. Give a fraction, such as 0.95.")
    return float(ndtri(0.5 + confidence / 2))


def check_choice(argument: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{argument} is {value!r}, but must be one of {allowed}.")


def _number(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.1f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else str(value)


class Estimator(RegressorMixin, BaseEstimator):
    """`notes_` holds the remarks on the last fit, every warning included."""

    converged_: bool
    notes_: list[str]
    n_parameters_: float
    off_balance_: float
    power_: float | None  # these two, of a model with a family
    aic_: float

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        raise NotImplementedError

    def predict(self, X: pd.DataFrame, offset: Any = None, *, unseen: str = "error") -> np.ndarray:
        raise NotImplementedError

    def unseen_rows(self, X: pd.DataFrame) -> np.ndarray:
        raise NotImplementedError

    def rating_tables(self) -> RatingTables:
        raise NotImplementedError

    def _cluster_errors(
        self, X: pd.DataFrame, y: np.ndarray, weights: np.ndarray, clients: np.ndarray | None
    ) -> None:
        """From now on report a study's errors (see `sandwich`), given the training rows.

        `clients` numbers each row's client from 0, and is None if none recurs. A model that
        allows for clients as it is fitted has nothing to do.
        """

    def _begin(self) -> None:
        """Forget the last fit, so that a failed refit cannot answer with it."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.notes_ = []

    def _saw(self, X: pd.DataFrame, kept: np.ndarray, offset: Any) -> None:
        """Record the input, of which X has the `kept` rows: those with exposure."""
        self.n_rows_, self.n_left_out_ = len(X), len(kept) - len(X)
        self.has_offset_ = offset is not None
        self.feature_names_in_, self.n_features_in_ = np.asarray(X.columns, object), X.shape[1]

    def _note(self, message: str, category: type[Warning]) -> None:
        self.notes_.append(message)
        warnings.warn(message, category, stacklevel=4)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "converged_")

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first.")

    def _offset(self, offset: Any, n_rows: int) -> np.ndarray | float:
        if self.has_offset_ and offset is None:
            raise InputError("The model was fitted with an offset, so give offset= here too.")
        return 0.0 if offset is None else finite(offset, "offset", n_rows)

    def _facts(self) -> Mapping[str, Any]:
        """The headline figures of the display."""
        raise NotImplementedError

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        """The tables of the display, by title."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        parts = [f"<p><code>{escape(repr(self))}</code></p>"]
        if not self.__sklearn_is_fitted__():
            return f"<div>{parts[0]}<p>Not fitted yet.</p></div>"
        facts = (f"{name}: <b>{escape(_number(x))}</b>" for name, x in self._facts().items())
        parts.append(f"<p>{' · '.join(facts)}</p>")
        for title, table in self._tables().items():
            if len(table):
                cut = (
                    f" (first {_SHOWN_ROWS} of {len(table):,})" if len(table) > _SHOWN_ROWS else ""
                )
                html = table.head(_SHOWN_ROWS).to_html(
                    index=False, escape=True, float_format=_number, na_rep="", border=0
                )
                parts.append(f"<p><b>{escape(title)}</b>{cut}</p>{html}")
        if self.notes_:
            parts.append(f"<ul>{''.join(f'<li>{escape(n)}</li>' for n in self.notes_)}</ul>")
        # The classes keep MathJax away from a label with dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}
