"""What every model shares: the scikit-learn protocol, its notes and its display."""

import warnings
from collections.abc import Mapping
from html import escape
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from workbench.errors import DataWarning, InputError
from workbench.models.engine.families import Family
from workbench.models.engine.inputs import (
    array_table,
    check_frame,
    column_named,
    finite,
    holds_numbers,
    named_table,
    names,
    observe,
    stack_level,
)
from workbench.models.plots import Panel, draw
from workbench.models.tables import RatingTables
from workbench.words import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_ROWS = 40
_AUTO = "auto"
# The arguments, of any model, that give a column a part.
_NAMING = ("numeric", "continuous", "smooth", "spatial", "hierarchy", "crossed", "aggregate_by")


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
    _found: Mapping[str, list[str]] = {}  # the arguments as `factors="auto"` fills them in
    _rows: tuple[Any, ...] | None = None  # X, y, sample_weight and offset, as they were fitted
    _array_width: int | None = None  # of X, if it was an array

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

    def _begin(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, clusters: Any = None
    ) -> pd.DataFrame:
        """Start a fit, and give X as a DataFrame. A failed refit cannot answer with the last."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.notes_, self._found, self._array_width = [], {}, None
        factors, table = getattr(self, "factors", ()), named_table(X)
        is_auto = isinstance(factors, str) and factors == _AUTO
        if table is None and is_auto:
            table = array_table(X)
            self._array_width = table.shape[1]
        X = check_frame(X if table is None else table)
        self._rows = (X.copy(deep=False), y, sample_weight, offset)
        if is_auto:
            self._find_columns(X, [clusters] if isinstance(clusters, str) else [])
        return X

    def _names_a_column(self) -> bool:
        given = [getattr(self, name, None) for name in _NAMING]
        has_pairs = getattr(self, "interactions", None) not in (None, _AUTO)
        return has_pairs or any(each is not None for each in given)

    def _find_columns(self, X: pd.DataFrame, others: list[str]) -> None:
        """Give a part, by what it holds, to each column that no argument names."""
        if _AUTO in X.columns:
            self._note(
                "X has a column 'auto', so factors='auto' names it alone. Write factors=['auto'] "
                "for that, or rename the column to use every one.",
                DataWarning,
            )
            return
        if not len(X.columns):
            raise InputError(
                f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required. "
                "Pass factors=[] for an intercept alone."
            )
        given = {name: names(getattr(self, name, None)) for name in _NAMING}
        taken, found = {*others, *chain(*given.values())}, dict[str, list[str]](factors=[])
        for name in (name for name in X.columns if name not in taken):
            column = column_named(X, name)
            part = self._part_of_numbers(column) if holds_numbers(column) else "factors"
            found.setdefault(part, []).append(name)
        self._found = {part: [*given.get(part, ()), *columns] for part, columns in found.items()}
        said = "; ".join(f"{part}: {listed(each)}" for part, each in found.items() if each)
        self.notes_.append(f"factors='auto' found {said or 'no other column'}.")

    def _part_of_numbers(self, column: pd.Series) -> str:
        """The argument that takes a column of numbers."""
        return "numeric"

    def _argument(self, name: str) -> Any:
        return self._found.get(name, getattr(self, name))

    def _frame(self, X: Any) -> pd.DataFrame:
        """Rows for a fitted model. Only one that was fitted to an array takes an array."""
        if (table := named_table(X)) is not None or self._array_width is None:
            return check_frame(X if table is None else table)
        table = array_table(X)
        if table.shape[1] != self._array_width:
            raise InputError(
                f"X has {table.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self._array_width} features as input."
            )
        return table

    def drop_rows(self) -> Self:
        """Let go of the training rows, which serve only as a default. A pickle has none."""
        self._rows = None
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_rows"}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.sparse = True
        tags.target_tags.positive_only = getattr(self, "family", "gaussian") != "gaussian"
        return tags

    def _given_or_own(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Any, ...]:
        self._check_fitted()
        if X is not None:
            return self._frame(X), y, sample_weight, offset
        if any(each is not None for each in (y, sample_weight, offset)):
            raise InputError("X is missing. Pass it too, or nothing for the training rows.")
        if self._rows is None:
            raise InputError("The model no longer holds its rows: pass X, y and sample_weight.")
        return self._rows

    def _family(self) -> Family:
        raise NotImplementedError

    def residuals(
        self,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        offset: Any = None,
        *,
        kind: str = "deviance",
    ) -> pd.Series:
        """Each row's residual, under X's index. A row with no exposure has NaN.

        Parameters
        ----------
        X : DataFrame, optional
            The rating columns. By default the training rows, which a pickle does not keep.
        y : array-like
            Each row's observed rate: its loss or count over its exposure.
        sample_weight : array-like
            Each row's exposure.
        offset : array-like, optional
            A known part of each row's linear predictor, on the link scale.
        kind : {"deviance", "pearson", "response"}
            The first two allow for the exposure and the variance function, and are not divided
            by the dispersion. The last is the observed less the predicted rate.
        """
        check_choice("kind", kind, ("deviance", "pearson", "response"))
        X, y, sample_weight, offset = self._given_or_own(X, y, sample_weight, offset)
        family = self._family()
        exposed, rows, kept = observe(X, y, sample_weight, offset, family, needs_claims=False)
        mean, values = self.predict(exposed, rows.offset), np.full(len(X), np.nan)
        if kind == "response":
            values[kept] = rows.y - mean
        else:
            mean = mean / getattr(self, "smearing_", 1.0)  # a lognormal's are about its median
            values[kept] = family.pearson_residuals(rows.y, mean, rows.weight)
        if kind == "deviance":
            deviances = np.maximum(family.deviances(rows.y, mean, rows.weight), 0)
            values[kept] = np.sign(values[kept]) * np.sqrt(deviances)
        return pd.Series(values, index=X.index, name=f"{kind}_residual")

    def plot(
        self, term: str | None = None, *, ax: "Axes | None" = None, confidence: float = 0.95
    ) -> Any:
        """Draw relativities over their exposure, smooths and group effects, with intervals.

        Parameters
        ----------
        term : str, optional
            A column, a pair as "age:fuel", or the coordinates as "long,lat". By default, all.
        ax : Axes, optional
            Where to draw one term.
        confidence : float, default 0.95
            The level of the intervals.

        Returns
        -------
        Axes, or an array of them for several terms
        """
        self._check_fitted()
        return draw(self._panels(confidence), term, ax)

    def _panels(self, confidence: float) -> dict[str, Panel]:
        """How to draw each term, by name."""
        raise NotImplementedError

    def _saw(self, X: pd.DataFrame, kept: np.ndarray, offset: Any) -> None:
        """Record the input, of which X has the `kept` rows: those with exposure."""
        self.n_rows_, self.n_left_out_ = len(X), len(kept) - len(X)
        self.has_offset_ = offset is not None
        columns = (self._rows or [X])[0].columns  # a fit may have added some of its own
        self.n_features_in_ = len(columns)
        if self._array_width is None:
            self.feature_names_in_ = np.asarray(columns, object)
        if getattr(self, "factors", ()) is None and len(columns) and not self._names_a_column():
            self._note(
                f"No column is named, so the model is an intercept alone and {listed(columns)} "
                f"go{'es' * (len(columns) == 1)} unused. Pass factors='auto' to use every column, "
                "or factors=[] for an intercept alone.",
                DataWarning,
            )

    def _note(self, message: str, category: type[Warning]) -> None:
        self.notes_.append(message)
        warnings.warn(message, category, stacklevel=stack_level())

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
