"""A study's rows in the shape that scikit-learn takes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, Portfolio, Roles, outcome_column
from workbench.errors import InputError, suggest
from workbench.study.fits import holdout_of, portfolio_of, training_basis
from workbench.study.stage import OpenStudy
from workbench.study.validation import scheme_of
from workbench.tariff.checks import rating_variables

if TYPE_CHECKING:
    from workbench.losses.basis import Basis

Data = tuple[pd.DataFrame, pd.Series, pd.Series]
_PARTS = ("training", "holdout", "all")
_TARGETS = {
    "loss_cost": (LOSS, EXPOSURE),
    "frequency": (COUNT, EXPOSURE),
    "severity": (LOSS, COUNT),
}


def rating_names(roles: Roles) -> list[str]:
    """Every column that a model may read."""
    names = [*rating_variables(roles), *(roles.coordinates or ()), *roles.cover.values()]
    return list(dict.fromkeys(filter(None, names)))


def on_basis(portfolio: Portfolio, basis: Basis, target: str | None = None) -> Data:
    """The rating columns, the rate and its weight."""
    rows = basis.apply(portfolio)
    total, weight = _TARGETS[target] if target else (outcome_column(rows), EXPOSURE)
    if weight == COUNT:
        rows = rows[(rows[COUNT] > 0) & (rows[LOSS] > 0)]
    rate = rows[total] / rows[weight]
    return rows[rating_names(portfolio.roles)], rate.rename("rate"), rows[weight].rename("weight")


def data_of(study: OpenStudy, part: str, target: str | None) -> Data:
    if part not in _PARTS:
        raise InputError(f"part is '{part}'. {suggest(str(part), _PARTS)}")
    portfolio, split = portfolio_of(study), holdout_of(study)
    known = [name for name, columns in _TARGETS.items() if {*columns} <= {*portfolio.rows}]
    if target not in (None, *known):
        raise InputError(f"This study has no target '{target}'. {suggest('', known)}")
    if part != "all":
        portfolio = portfolio.take(split.train if part == "training" else split.test)
    return on_basis(portfolio, training_basis(study), target)


def fold_positions(study: OpenStudy) -> list[tuple[np.ndarray, np.ndarray]]:
    at = holdout_of(study).train.searchsorted
    return [(at(fold.train), at(fold.test)) for fold in scheme_of(study).folds]
