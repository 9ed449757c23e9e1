"""A quick score for a judgement that is being tried out, which never touches the hold-out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.study.scoring import Scoring
from workbench.study.validating import in_portfolio
from workbench.validation.folds import choose_folds
from workbench.validation.ranking import checked
from workbench.validation.samples import Sample

if TYPE_CHECKING:
    from workbench.study.study import Study


class Trial:
    """The study's last fold: fit any model on `train`, and score its rates for `test`.

    Both are rows as in `study.rows`; `split` has their positions in `study.portfolio`. Nothing is
    refitted to make them, so their cap and trend are those of all the training rows. The score
    guides a judgement, and `study.validation` tests it.
    """

    def __init__(self, study: Study) -> None:
        settings = study.settings
        fold = choose_folds(study.training, settings.validation, settings.seed).folds[-1]
        self.split = in_portfolio(study, fold)
        self._scoring = Scoring(study)
        self.terms = self._scoring.terms
        self.train = study.rows.iloc[fold.train].reset_index(drop=True)
        self.test = study.rows.iloc[fold.test].reset_index(drop=True)

    def sample(self, predicted: ArrayLike, fitted: ArrayLike) -> Sample:
        """The test rows with `predicted` under the key `trial`, for lift charts and curves.

        `fitted` are the same model's rates for `train`. They balance it to the scoring cap, so
        models fitted under different thresholds compare fairly.
        """
        rates = _rates("predicted", predicted, len(self.test))
        loading = self._scoring.loading(_rates("fitted", fitted, len(self.train)), self.split.train)
        return self._scoring.of_rates(self.split, {"trial": rates}, loading)

    def score(self, predicted: ArrayLike, fitted: ArrayLike) -> dict[str, float]:
        """Gini, deviance, loss ratio and the other scores of `study.validation`."""
        return self.sample(predicted, fitted).scores("trial", self.terms.power)


def _rates(name: str, values: ArrayLike, rows: int) -> np.ndarray:
    rates, _ = checked(None, **{name: values})
    if len(rates) != rows:
        raise InputError(f"{name} has {len(rates):,} rates for {rows:,} rows. Give one a row.")
    return rates
