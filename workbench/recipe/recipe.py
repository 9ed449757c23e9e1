"""The recipe: all that is learned from losses, fitted on the given rows and no others."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from workbench.data.assumption import Assumption
from workbench.data.portfolio import Portfolio, outcome_column
from workbench.data.target import Target
from workbench.errors import InputError, WorkbenchWarning
from workbench.losses.basis import Basis, fit_basis
from workbench.recipe.catalogue import MODELS, models_to_fit, opening
from workbench.recipe.excess import Excess, allocate_excess
from workbench.recipe.fitted import FittedModel, sharing_frames
from workbench.recipe.fitter import Fitter
from workbench.recipe.intervals import measure_intervals
from workbench.recipe.kept import warn_of_new_targets
from workbench.recipe.settings import RecipeSettings
from workbench.selection.structure import Structure
from workbench.words import brief


@dataclass(frozen=True, kw_only=True)
class FittedRecipe:
    """The basis, the structure and the models. `warnings` pairs a model's key with a message."""

    basis: Basis
    target: Target
    structure: Structure
    candidates: dict[str, FittedModel] = field(default_factory=dict)  # by catalogue key
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, str]] = field(default_factory=list)
    assumptions: tuple[Assumption, ...] = ()  # those that need a fit; the basis has its own
    # By key and peril, the excess of a model that charges it by segment, and not as a loading.
    excess: dict[str, dict[str | None, Excess]] = field(default_factory=dict)

    __repr__ = brief

    def loadings(self, key: str, *, excess: bool = True) -> dict[str, float]:
        """The loadings that the tables of this model still need, with or without its `excess`."""
        tabulated = excess and self.excess.get(key)
        return self.basis.loadings | ({"large_claims": 1.0} if tabulated else {})


@threadpool_limits.wrap(limits=1)  # sums then come in one order, whatever the number of jobs
@sharing_frames()
def fit_recipe(
    portfolio: Portfolio,
    settings: RecipeSettings,
    only: Iterable[str] | None = None,
    *,
    intervals: bool = True,
    kept: FittedRecipe | None = None,
    peril: str | None = None,
    perils: Sequence[FittedRecipe] = (),
) -> FittedRecipe:
    """Index and cap, band, zone and select, then fit each model, or `only` those keys.

    A model that cannot be fitted to these rows is named in `failures`, and stops no other.
    Models are compared on capped losses, so the excess is allocated only for a model that is named,
    as it is to make a tariff. Folds need no `intervals`. A `kept` recipe, of fewer rows, lends
    its structure to the models that are named.

    With a `peril`, only its share of the models by peril is fitted. A call that is then given
    such a recipe for all the `perils` joins them, and fits the rest.
    """
    outcome = portfolio.rows[outcome_column(portfolio.rows)]
    if not outcome.sum() > 0:
        raise InputError(
            f"None of the {len(outcome):,} rows that a model is fitted on has a claim. Use more "
            "data, or another `validation.holdout` or `validation.scheme`."
        )
    noted: list[tuple[str, str]] = []
    keys = models_to_fit(portfolio, settings.models) if only is None else list(only)
    if peril is not None:
        keys = [key for key in keys if MODELS[key].by_peril]
    lent = [
        part
        for key in keys
        if kept and key in kept.candidates
        for part in kept.candidates[key].parts
    ]
    with _noting("recipe", noted):
        basis = fit_basis(portfolio, settings.indexation, settings.large_claims)
        rows = basis.apply(portfolio)
        fitter = Fitter(rows, portfolio.roles, settings, kept.structure if kept else None, lent)
        fitter.peril = peril
    recipe = FittedRecipe(
        basis=basis, target=fitter.target, structure=fitter.structure, warnings=noted
    )
    for key in keys:
        try:
            with _noting(key, noted):
                if perils and all(key in each.candidates for each in perils):
                    recipe.candidates[key] = _joined(key, perils, fitter)
                else:
                    recipe.candidates[key] = fit_model(key, fitter)
                if kept and peril is None:
                    warn_of_new_targets(recipe.candidates[key].parts, lent)
                if intervals:
                    measure_intervals(recipe.candidates[key], rows, settings.selection)
        except (InputError, np.linalg.LinAlgError, FloatingPointError) as error:
            recipe.failures[key] = str(error)
    for key, model in recipe.candidates.items():
        if only is not None and peril is None and MODELS[key].tariff and model.converged:
            recipe.excess[key], assumed = allocate_excess(
                model, portfolio, basis, rows, settings, kept=bool(kept)
            )
            recipe = replace(recipe, assumptions=(*recipe.assumptions, *assumed))
    return recipe


def fit_model(key: str, fitter: Fitter) -> FittedModel:
    """The model of one row of the catalogue."""
    if (fit := MODELS[key].fit) is None:
        raise InputError(f"{opening(key)} is read from the data, and is not fitted.")
    return fit(fitter) if MODELS[key].by_peril else fitter.by_cover(fit)


def _joined(key: str, perils: Sequence[FittedRecipe], fitter: Fitter) -> FittedModel:
    for message in (said for each in perils for about, said in each.warnings if about == key):
        warnings.warn(message, WorkbenchWarning, stacklevel=1)
    shares = (each.candidates[key].components for each in perils)
    return fitter.summed({peril: parts for share in shares for peril, parts in share.items()})


@contextmanager
def _noting(key: str, noted: list[tuple[str, str]]) -> Iterator[None]:
    """Keep the library's warnings with the result, where a cached run can still show them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WorkbenchWarning)
        yield
    for warning in caught:
        if not issubclass(warning.category, WorkbenchWarning):
            warnings.warn(warning.message, stacklevel=1)
        elif (key, str(warning.message)) not in noted:
            noted.append((key, str(warning.message)))
