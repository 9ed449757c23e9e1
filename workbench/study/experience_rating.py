"""A study's experience factors, and whether they would have helped in its last period."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    CLIENT,
    EXPOSURE,
    LOSS,
    PERIOD,
    TERM_SHARE,
    Portfolio,
    outcome_column,
)
from workbench.errors import InputError
from workbench.study.fits import final_of, holdout_of, portfolio_of, recipe_of
from workbench.study.scoring import Scoring, forecast
from workbench.study.stage import OpenStudy, stage
from workbench.study.validation import validation_of
from workbench.tariff.experience import Experience, History, rate_experience
from workbench.tariff.settings import ExperienceSettings
from workbench.validation.comparison import Gain, compare
from workbench.validation.folds import Split, rates_clients

if TYPE_CHECKING:
    from workbench.recipe.recipe import FittedRecipe

_GROUPS = 8


@dataclass(frozen=True, kw_only=True)
class ExperienceTest:
    """The last period, priced by a recipe and by factors that saw only the periods before it."""

    period: int
    a_priori: dict[str, float]  # the scores of `study.validation`
    experience: dict[str, float]
    gain: Gain
    confidence: float
    variance: float | None  # between clients, before the period
    # Groups of about equal premium, by rising factor: the mean `factor`, and `observed` over a
    # priori losses.
    groups: pd.DataFrame

    def summary(self) -> dict[str, Any]:
        scores = {"a_priori": self.a_priori, "experience": self.experience}
        return {"period": self.period, **scores, "gain": asdict(self.gain)}


@stage("experience", final_of, "tariff.experience")
def rate_clients(study: OpenStudy, model: str) -> Experience:
    """Factors on the final model's own rates, so that they undo no judgement on the tables."""
    settings = study.settings.tariff.experience
    reason = _obstacle(study) if settings.apply else "the study file switches it off"
    if reason:
        return Experience.without(reason)
    return _rated(final_of(study, model), model, portfolio_of(study), settings)


def _obstacle(study: OpenStudy) -> str:
    portfolio, data = portfolio_of(study), study.settings.data
    rows = portfolio.rows
    if CLIENT not in rows:
        return "the data have no client id"
    if PERIOD not in rows or rows[PERIOD].nunique() < 2:
        return "the data cover one period"
    if rates_clients(rows, portfolio.roles):
        return "the client is already a rating level, so its own losses would count twice"
    if data.split_years and not data.claims and TERM_SHARE in rows:
        return "each loss is shared between years, so one claim would pass for a lasting risk"
    return ""


def _rated(
    recipe: FittedRecipe, key: str, portfolio: Portfolio, settings: ExperienceSettings
) -> Experience:
    rows, candidate = recipe.basis.apply(portfolio), recipe.candidates[key]
    power = 1.0
    if LOSS in rows:
        powers = [part.power for part in candidate.parts]
        power = next((p for p in (*powers, recipe.structure.power) if p and 1 < p < 2), 1.5)
    history = History.of(
        rows[CLIENT],
        rows[PERIOD].to_numpy(),
        rows[EXPOSURE].to_numpy(),
        rows[outcome_column(rows)].to_numpy(),
        candidate.predict(rows).rates,
        power,
    )
    return rate_experience(history, settings)


@stage("experience test", validation_of, "tariff.experience")
def try_out_of_time(study: OpenStudy) -> ExperienceTest | str:
    """The test, or why none can be made. It runs even if the study switches the factors off."""
    from workbench.recipe.recipe import fit_recipe

    portfolio, settings, key = portfolio_of(study), study.settings, validation_of(study).selected
    if reason := _obstacle(study):
        return reason
    period = portfolio.rows[PERIOD].to_numpy()
    if len(np.unique(period)) < 3:
        return "it needs two periods to learn from and a third to test on"
    latest = int(period.max())
    last = portfolio.calendar.label(latest)
    split = Split(np.flatnonzero(period < latest), np.flatnonzero(period == latest), last)
    train, test = portfolio.take(split.train), portfolio.take(split.test)
    if not test.rows[outcome_column(test.rows)].any():
        return f"the last period, {last}, has no claim"
    try:
        held_out = np.array_equal(split.test, holdout_of(study).test)
        recipe = recipe_of(study) if held_out else fit_recipe(train, settings, [key])
    except InputError:
        return f"no model can be fitted to the periods before {last}"
    if key in recipe.candidates:
        made = forecast(replace(recipe, candidates={key: recipe.candidates[key]}), train, test)
    if key not in recipe.candidates or key in made.faults:
        return f"the selected model cannot be fitted to the periods before {last}"
    experience = _rated(recipe, key, train, settings.tariff.experience)
    if not experience.applies:
        return f"before {last}, {experience.reason}"

    ids = test.rows[CLIENT].cat
    client = experience.clients.get_indexer(ids.categories)[ids.codes]
    factor = experience.factors(client, period[split.test])[0]
    rates = {"a_priori": made.rates[key], "experience": made.rates[key] * factor}
    scoring, chosen = Scoring(study), settings.validation
    sample = scoring.sample(split, replace(made, rates=rates))
    compared = compare(
        [sample],
        [dict.fromkeys(rates, made.fallbacks[key])],
        power=scoring.terms.power,
        replicates=chosen.replicates,
        confidence=chosen.confidence,
        seed=settings.seed,
    )
    groups = _groups(factor, sample.rates("a_priori") * sample.weights, sample.y * sample.weights)
    gain = compared.gain("experience", "a_priori")
    before, after = compared.scores.values()
    return ExperienceTest(
        period=latest,
        a_priori=before,
        experience=after,
        gain=gain,
        confidence=chosen.confidence,
        variance=experience.between,
        groups=groups,
    )


def _groups(factor: np.ndarray, expected: np.ndarray, observed: np.ndarray) -> pd.DataFrame:
    sums = pd.DataFrame({"factor": factor * expected, "observed": observed, "expected": expected})
    sums = sums.groupby(factor).sum()
    middle = (sums["expected"].cumsum() - sums["expected"] / 2) / expected.sum()
    sums = sums.groupby((middle * _GROUPS).astype(int)).sum().reset_index(drop=True)
    return sums[["factor", "observed"]].div(sums["expected"], axis=0)
