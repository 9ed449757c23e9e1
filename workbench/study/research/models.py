"""One of a study's fitted models, as a user holds it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import DataWarning, InputError, suggest
from workbench.losses.perils import with_cover
from workbench.recipe.catalogue import model_label, opening
from workbench.recipe.fitted import Prediction
from workbench.study.fits import portfolio_of, recipe_of
from workbench.study.research.challengers import challenger_names, fitted_on_training_rows
from workbench.study.research.rows import rating_names
from workbench.study.stage import OpenStudy
from workbench.words import counted


class StudyModel:
    """A model fitted on a study's training rows. Get one from `Study.model`.

    Attributes
    ----------
    key : str
        Its key in the study.
    estimators : dict
        Its fitted estimators, by what each predicts: `loss_cost`, `frequency` or `severity`, and
        then the peril if it has one.
    """

    def __init__(
        self,
        study: OpenStudy,
        key: str,
        estimators: dict[str, Any],
        rates: Callable[[pd.DataFrame], Prediction],
    ) -> None:
        self.key, self.estimators, self._rates = key, estimators, rates
        portfolio = portfolio_of(study)
        self._derivations = portfolio.derivations.only(rating_names(portfolio.roles))

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's rate, on the basis of `Study.data`.

        Parameters
        ----------
        rows : DataFrame
            Rows as the policy file has them, or as `Study.data` gives them.
        """
        if not isinstance(rows, pd.DataFrame):
            raise InputError(f"`predict` takes a pandas DataFrame, not a {type(rows).__name__}.")
        values, problems = self._derivations.apply(rows)
        if len(wrong := np.flatnonzero(problems != "")):
            raise InputError(
                f"{counted(len(wrong), 'row')} cannot be read. Row {wrong[0] + 1}: "
                f"{problems[wrong[0]]}"
            )
        rates, fell_back = self._rates(values.reset_index(drop=True))
        if fell_back.any():
            warnings.warn(
                f"Priced {counted(int(fell_back.sum()), 'row')} at a base level, for a value that "
                f"the training rows lack. The first is row {fell_back.argmax() + 1}.",
                DataWarning,
                stacklevel=2,
            )
        return rates

    def __repr__(self) -> str:
        kinds = [f"{name}: {type(each).__name__}" for name, each in self.estimators.items()]
        return f"<{model_label(self.key)}, fitted on the training rows; {', '.join(kinds)}>"


def model_of(study: OpenStudy, key: str) -> StudyModel:
    recipe, own = recipe_of(study), challenger_names(study)
    if key in own:
        fitted, names = fitted_on_training_rows(study, key), rating_names(portfolio_of(study).roles)
        estimators = {recipe.target.name: fitted.estimator}
        return StudyModel(
            study, key, estimators, lambda rows: Prediction.of(fitted.predict(rows[names]))
        )
    if key in recipe.failures:
        raise InputError(f"{opening(key)} could not be fitted. {recipe.failures[key]}")
    if key not in recipe.candidates:
        raise InputError(
            f"The study fits no model '{key}'. {suggest(str(key), [*recipe.candidates, *own])}"
        )
    model, exclusions = recipe.candidates[key], recipe.basis.exclusions
    estimators = model.estimators(recipe.target)
    return StudyModel(study, key, estimators, lambda r: model.predict(with_cover(r, exclusions)))
