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
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.study.fits import portfolio_of, spread
from workbench.study.research.loading import Parcel, loaded
from workbench.study.research.rows import on_basis
from workbench.study.scoring import Fault
from workbench.study.stage import OpenStudy
from workbench.study.validation import forecasts_of
from workbench.study.workers import WorkersLost
from workbench.validation.folds import Split

if TYPE_CHECKING:
    from workbench.data.portfolio import Portfolio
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
    from workbench.study.research.regressors import fit_regressor

    split, made = forecasts_of(study)[-1]
    with _estimator(study, name) as estimator:
        train = portfolio_of(study).take(split.train)
        return fit_regressor(estimator, *on_basis(train, made.basis), study.settings.seed)


def _enter(study: OpenStudy, name: str) -> Entry:
    entry, where, seed = Entry(), "", study.settings.seed
    *folds, held_out = forecasts_of(study)
    places = ["", *(split.description for split, _ in folds)]
    try:
        with _quietly(entry.warnings), _estimator(study, name) as estimator:
            if study.workers:
                estimator = Parcel(estimator, _folder(study, name))
            tasks = [
                partial(_try, estimator, split, made.basis, seed, not place)
                for place, (split, made) in zip(places, (held_out, *folds), strict=True)
            ]
            results = iter(spread(study, tasks))
            for where in places:
                tried = next(results)
                entry.encoded |= tried.encoded
                entry.weighted = tried.weighted
                for message in tried.warnings:
                    warnings.warn(message, stacklevel=1)
                if not tried.rates:
                    entry.fault = Fault("gave a rate that is not finite").worded(where)
                    break
                entry.rates |= tried.rates
                entry.in_sample = entry.in_sample if where else tried.in_sample
    except WorkersLost:
        raise
    except (Exception, SystemExit) as error:
        entry.fault = Fault("failed", _one_line(f"{type(error).__name__}: {error}")).worded(where)
    return entry


def _estimator(study: OpenStudy, name: str) -> Any:
    if name in study.estimators:
        return nullcontext(study.estimators[name])
    return loaded(study.settings.models.challengers[name], study.path.parent)


def _folder(study: OpenStudy, name: str) -> Path:
    challenger = study.settings.models.challengers.get(name)
    return (study.path.parent / (challenger.folder if challenger else "")).resolve()


def _try(
    estimator: Any, split: Split, basis: Basis, seed: int, in_sample: bool, book: Portfolio
) -> Entry:
    """The entry for one split, with no rates if any is not finite."""
    from workbench.study.research.regressors import fit_regressor

    entry = Entry()
    with _quietly(entry.warnings):
        X, y, weight = on_basis(book.take(split.train), basis)
        own = estimator.opened() if isinstance(estimator, Parcel) else estimator
        model = fit_regressor(own, X, y, weight, seed)
        entry.encoded, entry.weighted = model.encoder is not None, model.weighted
        rates = model.predict(on_basis(book.take(split.test), basis)[0])
        if (np.abs(rates) < np.finfo(np.float32).max).all():
            entry.rates[split.description] = rates.astype(np.float32)
            entry.in_sample = model.predict(X).astype(np.float32) if in_sample else None
    return entry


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
