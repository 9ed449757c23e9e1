"""The first stages: the portfolio, the hold-out, and the recipe's fits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from workbench.errors import InputError
from workbench.recipe.settings import RecipeSettings
from workbench.study.current.developed import developed_of
from workbench.study.stage import OpenStudy, stage

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from workbench.data.portfolio import Portfolio
    from workbench.losses.basis import Basis
    from workbench.recipe.recipe import FittedRecipe
    from workbench.study.document.schema import Settings
    from workbench.study.workers import Task
    from workbench.validation.folds import Split

T = TypeVar("T")


@stage("rated portfolio", developed_of, "models.complement", "complement_inputs", stored=False)
def portfolio_of(study: OpenStudy) -> Portfolio:
    """The rows in scope, with their claims developed to ultimate, and any complement."""
    portfolio = developed_of(study)
    if not study.settings.models.complement:
        return portfolio
    from workbench.study.current.complement import complement_of

    complement = complement_of(study)
    assert complement is not None
    rated = portfolio.roles.factors if complement.offset else tuple(complement.variables)
    roles = replace(portfolio.roles, rated_now=rated)
    return replace(portfolio, rows=portfolio.rows.join(complement.columns), roles=roles)


@stage("hold-out", portfolio_of, "validation.holdout", "seed")
def holdout_of(study: OpenStudy) -> Split:
    from workbench.validation.folds import choose_holdout

    settings = study.settings
    return choose_holdout(portfolio_of(study), settings.validation, settings.seed)


@stage("training", holdout_of)
def training_of(study: OpenStudy) -> Portfolio:
    """The portfolio without the hold-out."""
    return portfolio_of(study).take(holdout_of(study).train)


@stage("training basis", training_of, "indexation", "large_claims")
def training_basis(study: OpenStudy) -> Basis:
    """The recipe's indexes, threshold and loadings, without the wait for its models."""
    from workbench.losses.basis import fit_basis

    return fit_basis(training_of(study), study.settings.indexation, study.settings.large_claims)


@stage("book basis", portfolio_of, "indexation", "large_claims")
def book_basis(study: OpenStudy) -> Basis:
    """The same as learned from all rows, which the tariff uses."""
    from workbench.losses.basis import fit_basis

    return fit_basis(portfolio_of(study), study.settings.indexation, study.settings.large_claims)


@stage("recipe", training_of, *RecipeSettings.model_fields)
def recipe_of(study: OpenStudy) -> FittedRecipe:
    """The cap, bands, zones, factors and every model, fitted without the hold-out."""
    return fitted(study, holdout_of(study).train)


@stage("rows", training_basis)
def rows_of(study: OpenStudy) -> pd.DataFrame:
    """The training rows as the models see them: indexed, capped and developed."""
    return training_basis(study).apply(training_of(study))


@stage("final", recipe_of, "tariff.keep_structure")
def final_of(study: OpenStudy, model: str) -> FittedRecipe:
    """One model's recipe, refitted on all rows."""
    kept = recipe_of(study) if study.settings.tariff.keep_structure else None
    return fitted(study, None, only=[model], kept=kept)


def spread(study: OpenStudy, tasks: Sequence[Task[T]]) -> Iterable[T]:
    """The results of these tasks, from the study's workers, or else one by one as they are read."""
    if study.workers:
        return study.workers.run(tasks)
    return (task(portfolio_of(study)) for task in tasks)


def fitted(study: OpenStudy, train: np.ndarray | None, **options: Any) -> FittedRecipe:
    """`fit_recipe` on these rows of the portfolio, or on all."""
    options["perils"] = perils_ahead(study, train, **options)
    (recipe,) = spread(study, [partial(_fit, train, study.settings, options)])
    return recipe


def perils_ahead(study: OpenStudy, train: np.ndarray | None, **options: Any) -> list[FittedRecipe]:
    """On a cluster, each peril's models are a task. That repeats some work, so no one else does."""
    perils = portfolio_of(study).roles.perils
    if not (study.workers and study.workers.is_cluster and len(perils) > 1):
        return []
    each = [options | {"intervals": False, "peril": peril} for peril in perils]
    try:
        return list(spread(study, [partial(_fit, train, study.settings, own) for own in each]))
    except InputError:  # the whole recipe meets it too
        return []


def _fit(
    train: np.ndarray | None, settings: Settings, options: dict[str, Any], book: Portfolio
) -> FittedRecipe:
    from workbench.recipe.recipe import fit_recipe

    return fit_recipe(book if train is None else book.take(train), settings, **options)
