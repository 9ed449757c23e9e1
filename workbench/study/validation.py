"""Whole-recipe validation: all that is learned from losses is learned again in every fold."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import partial
from operator import call
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from workbench.data.portfolio import Portfolio
from workbench.errors import InputError, WorkbenchWarning, suggest
from workbench.recipe.catalogue import Role, spec, with_role
from workbench.recipe.choice import Choice, choose_model, rule
from workbench.recipe.outline import outline
from workbench.study.fits import (
    holdout_of,
    perils_ahead,
    portfolio_of,
    recipe_of,
    spread,
    training_of,
)
from workbench.study.scoring import (
    Fault,
    Forecast,
    Scoring,
    ScoringTerms,
    forecast,
    holdout_forecast,
)
from workbench.study.stage import OpenStudy, stage
from workbench.study.workers import local_workers
from workbench.validation.comparison import Comparison, Gain, Scores, compare
from workbench.validation.folds import Scheme, Split, choose_folds
from workbench.validation.samples import Sample, pool

if TYPE_CHECKING:
    from workbench.recipe.recipe import FittedRecipe
    from workbench.study.document.schema import Settings

Where = Literal["folds", "holdout"]

_BUILT_ON = " Only a model that is shrunk towards the rates in force is a candidate."


@dataclass(frozen=True, kw_only=True, repr=False)
class Validation:
    """Every model's scores on rows that it has not seen, and the model that is selected."""

    choice: Choice
    rule: str
    scheme: str  # "5 folds of whole clients"
    scheme_reason: str
    terms: ScoringTerms
    on_folds: Comparison
    on_holdout: Comparison
    fold_samples: tuple[Sample, ...]
    holdout_sample: Sample
    faults: dict[str, str]  # why a model that could be a tariff was passed over, or has no score
    selectable: tuple[str, ...]
    skipped_folds: dict[str, str]  # where no recipe could be fitted, and why

    @property
    def selected(self) -> str:
        return self.choice.selected

    @property
    def reason(self) -> str:
        return self.choice.reason

    @property
    def models(self) -> list[str]:
        """Those with a score, and those that failed."""
        return list(self.holdout | self.cross_validation | self.faults)

    @property
    def cross_validation(self) -> Scores:
        return self.on_folds.scores

    @property
    def holdout(self) -> Scores:
        return self.on_holdout.scores

    def comparison(self, on: Where) -> Comparison:
        if on not in ("folds", "holdout"):
            raise InputError(f"on is '{on}'. {suggest(on, ['folds', 'holdout'])}")
        return self.on_folds if on == "folds" else self.on_holdout

    def gain_over(self, other: str, on: Where = "holdout") -> Gain | None:
        """The selected model's gain with its intervals; None if `other` is it, or has no score.

        The hold-out is the default, because the folds chose the model and so flatter it.
        """
        comparison = self.comparison(on)
        if other == self.selected or not {other, self.selected} <= set(comparison.scores):
            return None
        return comparison.gain(self.selected, other)

    def sample(self, on: Where, keys: Sequence[str]) -> Sample:
        """The hold-out, or the folds end to end, with the predictions of these models."""
        known = self.comparison(on).scores
        for key in keys:
            if key not in known:
                raise InputError(f"No model '{key}' was scored. {suggest(key, known)}")
        return pool(self.fold_samples, keys, "the folds") if on == "folds" else self.holdout_sample

    def __repr__(self) -> str:
        return (
            f"<Validation of {len(self.models)} models on {self.scheme}; {self.selected} selected>"
        )

    def summary(self) -> dict[str, Any]:
        """How the scores were made and the model chosen, as plain figures."""
        gains = {
            on: {
                key: asdict(gain)
                for key in self.comparison(on).scores
                if (gain := self.gain_over(key, on))
            }
            for on in ("folds", "holdout")
        }
        return {
            "scheme": self.scheme,
            "holdout": self.holdout_sample.name,
            "scoring": {
                "cap": self.terms.cap,
                "power": self.terms.power,
                "floor": self.terms.floor,
            },
            "rule": self.rule,
            "reason": self.reason,
            "best": self.choice.best,
            "tied_with_best": list(self.choice.tied),
            "faults": self.faults,
            "skipped_folds": self.skipped_folds,
            "confidence": self.on_folds.confidence,
            "gain_of_selected": {"cross_validation": gains["folds"], "holdout": gains["holdout"]},
        }


@stage("fold plan", training_of, "validation.scheme", "validation.folds")
def scheme_of(study: OpenStudy) -> Scheme:
    """The folds, with positions in the whole portfolio."""
    scheme = choose_folds(training_of(study), study.settings.validation, study.settings.seed)
    at = holdout_of(study).train.astype(np.int32)  # each process holds every fold
    folds = (Split(at[fold.train], at[fold.test], fold.description) for fold in scheme.folds)
    return replace(scheme, folds=tuple(folds))


@stage("fold", scheme_of, recipe_of)
def _fold_forecast(study: OpenStudy, number: int) -> Forecast | str:
    """The forecast, or why there is none."""
    split = scheme_of(study).folds[number]
    perils = perils_ahead(study, split.train)
    (made,) = spread(study, [partial(_fit_and_predict, split, study.settings, perils)])
    return made


def fits_of(study: OpenStudy) -> list[Callable[[], Any]]:
    """The recipe on the training rows, and then in each fold. None needs another."""
    folds = range(len(scheme_of(study).folds))
    return [partial(recipe_of, study), *(partial(_fold_forecast, study, k) for k in folds)]


@stage("folds", _fold_forecast, stored=False)
def _fold_forecasts(study: OpenStudy) -> list[Forecast | str]:
    fits = fits_of(study)
    own = None if study.workers else local_workers(portfolio_of(study), min(study.jobs, len(fits)))
    if not (own or study.workers):
        return [fit() for fit in fits][1:]
    # Each thread only waits for a worker, and stores what it sends.
    given, threads = study.workers, ThreadPoolExecutor(len(fits))
    study.workers = given or own
    try:
        return list(threads.map(call, fits))[1:]
    finally:
        study.workers = given
        if own:
            own.close()
        threads.shutdown(wait=False)


@stage("forecasts", _fold_forecasts, holdout_forecast, stored=False)
def forecasts_of(study: OpenStudy) -> list[tuple[Split, Forecast]]:
    """Those of the folds in which a recipe could be fitted, and last that of the hold-out."""
    scheme, results = scheme_of(study), _fold_forecasts(study)
    folds = [(s, r) for s, r in zip(scheme.folds, results, strict=True) if isinstance(r, Forecast)]
    if not folds:
        raise InputError(
            f"No model could be fitted in any of the {scheme.description}: {results[-1]} "
            "Give more data, or set validation.scheme or validation.folds."
        )
    return [*folds, (holdout_of(study), holdout_forecast(study))]


def compared(
    study: OpenStudy, samples: list[Sample], fallbacks: list[Mapping[str, int]], power: float
) -> Comparison:
    """The same samples are always resampled alike, whatever models they hold."""
    from threadpoolctl import threadpool_limits

    settings = study.settings.validation
    with threadpool_limits(1):
        return compare(
            samples,
            fallbacks,
            power=power,
            replicates=settings.replicates,
            confidence=settings.confidence,
            seed=study.settings.seed,
        )


@stage("validation", forecasts_of, "validation")
def validation_of(study: OpenStudy) -> Validation:
    scheme = scheme_of(study)
    results = zip(scheme.folds, _fold_forecasts(study), strict=True)
    skipped = {split.description: why for split, why in results if isinstance(why, str)}
    settings, recipe, scoring = study.settings.validation, recipe_of(study), Scoring(study)
    *folds, (_, held_out) = forecasts_of(study)

    def scored(made: list[tuple[Split, Forecast]]) -> tuple[list[Sample], Comparison]:
        samples = [scoring.sample(split, result) for split, result in made]
        fallbacks: list[Mapping[str, int]] = [result.fallbacks for _, result in made]
        return samples, compared(study, samples, fallbacks, scoring.terms.power)

    fold_samples, on_folds = scored(folds)
    (holdout_sample,), on_holdout = scored([(holdout_of(study), held_out)])

    tables = [key for key in recipe.candidates if spec(key).tariff]
    # Those of the fits on all the training rows.
    broken = {key: fault.worded() for key, fault in held_out.faults.items()}
    unproven = _fold_faults(folds, list(recipe.candidates))
    yardsticks = {
        key: "is a yardstick that cannot be written as rating tables"
        for key in (*on_folds.scores, *recipe.candidates)
        if key not in tables
    }
    # A tariff in force has seen the folds' losses, so scores cannot set it against a fresh fit.
    shrunk = with_role(Role.GRADUATED, [key for key in tables if key not in unproven | broken])
    is_built_on = bool(study.settings.models.complement and shrunk)
    fresh = {key: "is fitted from nothing" for key in tables if is_built_on and key not in shrunk}
    choice = choose_model(
        on_folds,
        yardsticks | broken,
        fresh | unproven,
        prefer_simpler=settings.prefer_simpler,
        within=settings.simpler_within,
        select=settings.select,
    )
    return Validation(
        choice=choice,
        rule=rule(settings) + _BUILT_ON * is_built_on,
        scheme=scheme.description,
        scheme_reason=scheme.reason,
        terms=scoring.terms,
        on_folds=on_folds,
        on_holdout=on_holdout,
        fold_samples=tuple(fold_samples),
        holdout_sample=holdout_sample,
        faults=unproven | broken,
        selectable=tuple(key for key in tables if key not in unproven | broken),
        skipped_folds=skipped,
    )


def _fold_faults(folds: list[tuple[Split, Forecast]], keys: list[str]) -> dict[str, str]:
    """Each model's first fault in a fold."""
    faults: dict[str, str] = {}
    for split, result in folds:
        for key in keys:
            if key in result.faults or key not in result.rates:
                fault = result.faults.get(key, Fault("could not be fitted"))
                faults.setdefault(key, fault.worded(split.description))
    return faults


def _fit_and_predict(
    split: Split, settings: Settings, perils: list[FittedRecipe], book: Portfolio
) -> Forecast | str:
    """One thread sums in one order, for any number of jobs."""
    from threadpoolctl import threadpool_limits

    from workbench.recipe.recipe import fit_recipe

    train = book.take(split.train)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # the study's own fit reports them
        try:
            recipe = fit_recipe(train, settings, intervals=False, perils=perils)
        except InputError as error:
            return str(error)
        if not any(spec(key).tariff for key in recipe.candidates):
            return next(iter(recipe.failures.values()), "The study fits yardsticks alone.")
        made = forecast(recipe, train, book.take(split.test))
        sound = [key for key in made.rates if spec(key).tariff and key not in made.faults]
        made.outlines.update({k: outline(m) for k, m in recipe.candidates.items() if k in sound})
        return made
