"""The study's validation with its challengers, and its scores and predictions as tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.study.fits import holdout_of
from workbench.study.research.challengers import challenger_names, entry_of
from workbench.study.scoring import Scoring, holdout_forecast
from workbench.study.stage import OpenStudy, stage
from workbench.study.validation import Validation, Where, compared, validation_of
from workbench.validation.comparison import Comparison, Scores
from workbench.validation.folds import Split
from workbench.validation.samples import Sample


@stage("with challengers", validation_of, "models.challengers", stored=False)
def with_challengers(study: OpenStudy) -> Validation:
    """They are scored after the model is chosen, so they can move no price."""
    own = validation_of(study)
    entries = {name: entry_of(study, name) for name in challenger_names(study)}
    if not entries:
        return own

    def joined(samples: tuple[Sample, ...], known: Comparison) -> tuple[list[Sample], Comparison]:
        whole = {k: e.rates for k, e in entries.items() if {s.name for s in samples} <= {*e.rates}}
        added = [{key: rates[each.name] for key, rates in whole.items()} for each in samples]
        pairs = list(zip(samples, added, strict=True))
        alone = [replace(sample, predictions=rates) for sample, rates in pairs]
        return (
            [replace(sample, predictions=sample.predictions | rates) for sample, rates in pairs],
            known.joined(compared(study, alone, [{}] * len(alone), own.terms.power)),
        )

    fold_samples, on_folds = joined(own.fold_samples, own.on_folds)
    (holdout_sample,), on_holdout = joined((own.holdout_sample,), own.on_holdout)
    return replace(
        own,
        on_folds=on_folds,
        on_holdout=on_holdout,
        fold_samples=tuple(fold_samples),
        holdout_sample=holdout_sample,
        faults=own.faults | {key: each.fault for key, each in entries.items() if each.fault},
    )


def challengers_in_sample(study: OpenStudy) -> Scores:
    """Their scores on the rows that they were fitted to."""
    entries = {name: entry_of(study, name) for name in challenger_names(study)}
    rates = {key: each.in_sample for key, each in entries.items() if each.in_sample is not None}
    if not rates:
        return {}
    scoring, train = Scoring(study), holdout_of(study).train
    made = replace(holdout_forecast(study), rates=rates)
    sample = scoring.sample(Split(train, train, "the training rows"), made)
    return {key: sample.scores(key, scoring.terms.power) for key in rates}


def predictions_of(study: OpenStudy, on: Where) -> pd.DataFrame:
    validation = with_challengers(study)
    keys = list(validation.comparison(on).scores)
    sample, split = validation.sample(on, keys), holdout_of(study)
    places = pd.Index(split.train if on == "folds" else split.test).get_indexer(sample.positions)
    return pd.DataFrame({key: sample.rates(key) for key in keys}, np.asarray(places)).sort_index()


def scores_of(study: OpenStudy) -> pd.DataFrame:
    validation = with_challengers(study)
    keys = pd.Index(validation.models, name="model")
    folds, held = (
        pd.DataFrame.from_dict(scores, orient="index").reindex(keys)
        for scores in (validation.cross_validation, validation.holdout)
    )
    return folds.join(held.add_prefix("holdout_")).assign(
        selected=keys == validation.selected, fault=[validation.faults.get(k, "") for k in keys]
    )
