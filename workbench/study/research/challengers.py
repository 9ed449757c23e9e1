"""A user's own models, refitted in each fold on that fold's basis.

Nothing can tell that a user's code, or a file that it opens, is unchanged. So a challenger's fits
outlive neither the open study nor the run that made them.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.study.fits import holdout_of, portfolio_of
from workbench.study.research.loading import loaded
from workbench.study.research.rows import on_basis
from workbench.study.scoring import Fault
from workbench.study.stage import OpenStudy
from workbench.study.validation import forecasts_of
from workbench.validation.folds import Split

if TYPE_CHECKING:
    from workbench.losses.basis import Basis
    from workbench.study.research.regressors import FittedRegressor

_MOST_WARNINGS = 2
_LONGEST_MESSAGE = 300


@dataclass
class Entry:
    """One challenger's rates for the test rows of each split, as far as it got."""

    rates: dict[str, np.ndarray] = field(default_factory=dict)  # by the split's description
    in_sample: np.ndarray | None = None  # for the training rows
    fault: str = ""
    encoded: bool = False
    weighted: bool = True
    warnings: list[str] = field(default_factory=list)


def challenger_names(study: OpenStudy) -> list[str]:
    return list(dict.fromkeys([*study.settings.models.challengers, *study.estimators]))


def entry_of(study: OpenStudy, name: str) -> Entry:
    key, compute = f"challenger {name!r}", partial(_enter, study, name)
    if key not in study.computed:
        # The notebooks of one run must all show the same fits.
        if study.run and name not in study.estimators:
            salt = study.run + study.settings.models.challengers[name].model_dump_json(
                exclude={"folder"}
            )
            compute = partial(study.cached, key, compute, forecasts_of.keys, salt)
        study.computed[key] = compute()
    entry: Entry = study.computed[key]
    return entry


def fitted_on_training_rows(study: OpenStudy, name: str) -> FittedRegressor:
    """Its errors are raised as they are, for its author to read."""
    split, made = forecasts_of(study)[-1]
    with _estimator(study, name) as estimator:
        return _fit(study, estimator, split, made.basis)


def _enter(study: OpenStudy, name: str) -> Entry:
    entry, portfolio, where = Entry(), portfolio_of(study), ""
    *folds, held_out = forecasts_of(study)
    try:
        with _quietly(entry.warnings), _estimator(study, name) as estimator:
            for split, made in (held_out, *folds):
                where = "" if split is holdout_of(study) else split.description
                model = _fit(study, estimator, split, made.basis)
                entry.encoded |= model.encoder is not None
                entry.weighted = model.weighted
                rates = model.predict(on_basis(portfolio.take(split.test), made.basis)[0])
                if not (np.abs(rates) < np.finfo(np.float32).max).all():
                    entry.fault = Fault("gave a rate that is not finite").worded(where)
                    break
                if not where:
                    own = on_basis(portfolio.take(split.train), made.basis)[0]
                    entry.in_sample = model.predict(own).astype(np.float32)
                entry.rates[split.description] = rates.astype(np.float32)
    except (Exception, SystemExit) as error:
        entry.fault = Fault("failed", _one_line(f"{type(error).__name__}: {error}")).worded(where)
    return entry


def _estimator(study: OpenStudy, name: str) -> Any:
    if name in study.estimators:
        return nullcontext(study.estimators[name])
    return loaded(study.settings.models.challengers[name], study.path.parent)


def _fit(study: OpenStudy, estimator: Any, split: Split, basis: Basis) -> FittedRegressor:
    from workbench.study.research.regressors import fit_regressor

    train = portfolio_of(study).take(split.train)
    return fit_regressor(estimator, *on_basis(train, basis), study.settings.seed)


@contextmanager
def _quietly(kept: list[str]) -> Iterator[None]:
    """What a library prints would land in the report. Its first warnings are kept, as notes."""
    chatter = io.StringIO()
    with (
        warnings.catch_warnings(record=True) as caught,
        redirect_stdout(chatter),
        redirect_stderr(chatter),
    ):
        warnings.simplefilter("always")
        for about_code in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", about_code)
        yield
    kept += list(dict.fromkeys(_one_line(str(each.message)) for each in caught))[:_MOST_WARNINGS]


def _one_line(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + "…"
