"""The recipe: all that is learned from losses, fitted on the given rows and no others."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from workbench.data.portfolio import COUNT, LOSS, PERIOD, Portfolio, Roles, by_peril, outcome_column
from workbench.data.target import Target
from workbench.errors import InputError, WorkbenchWarning
from workbench.losses.basis import Basis, fit_basis
from workbench.models.credibility import Jewell
from workbench.models.glm import GLM
from workbench.models.glmc import GLMC
from workbench.models.glmm import GLMM
from workbench.recipe.catalogue import YARDSTICKS, models_to_fit
from workbench.recipe.fitted import Candidate, Part, Yardstick
from workbench.recipe.hierarchy_glm import HierarchyGLM
from workbench.selection.structure import Structure, learn_structure

if TYPE_CHECKING:
    from workbench.study.document.schema import Settings


@dataclass(frozen=True)
class FittedRecipe:
    """The basis, the structure and the models. `warnings` pairs a model's key with a message."""

    basis: Basis
    target: Target
    structure: Structure
    candidates: dict[str, Any] = field(default_factory=dict)  # Candidate or Yardstick
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, str]] = field(default_factory=list)


@threadpool_limits.wrap(limits=1)  # sums then come in one order, whatever the number of jobs
def fit_recipe(
    portfolio: Portfolio, settings: Settings, only: Iterable[str] | None = None
) -> FittedRecipe:
    """Index and cap, band, zone and select, then fit each model, or `only` those keys.

    A model that cannot be fitted to these rows is named in `failures`, and stops no other.
    """
    outcome = portfolio.rows[outcome_column(portfolio.rows)]
    if not outcome.sum() > 0:
        raise InputError(
            f"None of the {len(outcome):,} rows that a model is fitted on has a claim. Use more "
            "data, or another `validation.holdout` or `validation.scheme`."
        )
    noted: list[tuple[str, str]] = []
    with _noting("recipe", noted):
        basis = fit_basis(portfolio, settings.indexation, settings.large_claims)
        fitter = Fitter(basis.apply(portfolio), portfolio.roles, settings)
        recipe = FittedRecipe(basis, fitter.target, fitter.structure, warnings=noted)
    for key in models_to_fit(portfolio, settings) if only is None else only:
        try:
            with _noting(key, noted):
                recipe.candidates[key] = fitter.fit(key)
        except (InputError, np.linalg.LinAlgError, FloatingPointError) as error:
            recipe.failures[key] = str(error)
    return recipe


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


class Fitter:
    """Fits the models on one set of rows, sharing what they have in common."""

    def __init__(self, rows: pd.DataFrame, roles: Roles, settings: Settings) -> None:
        self.rows, self.roles, self.settings = rows, roles, settings
        models = settings.models
        if LOSS in rows:
            self.target = Target("loss_cost", "tweedie", models.power)
        else:
            self.target = Target("frequency", models.frequency)
        gaussian = Target(self.target.kind, "gaussian")
        self.structure = self._learn(gaussian if models.family == "gaussian" else self.target)
        _, self.y, self.weights = self.target.of(rows)
        self._fitted: dict[str, Any] = {}

    def fit(self, key: str) -> Candidate | Yardstick:
        if key == "frequency_severity":
            return self._frequency_severity()
        if key == "gam":
            return self._gam()
        if key == "boosted":
            from workbench.recipe.boosted import fit_boosted

            return Yardstick(
                key, fit_boosted(self.rows, self.target, self.roles, self.settings.seed)
            )
        model = self._estimator(key)
        # Two keys mean the same model where selection kept no external factor, or no factor.
        twin = repr((type(model), model.get_params()))
        if twin not in self._fitted:
            self._fitted[twin] = model.fit(self._frame, self.y, sample_weight=self.weights)
        part = Part(self.structure, self._fitted[twin])
        return Candidate(key, {None: (part,)}, multiplicative=key not in YARDSTICKS)

    def _learn(self, target: Target) -> Structure:
        settings = self.settings
        return learn_structure(
            self.rows, target, self.roles, settings.bands, settings.zones, settings.selection
        )

    @cached_property
    def _frame(self) -> pd.DataFrame:
        frame = self.structure.transform(self.rows)
        return frame.assign(**{PERIOD: self.rows[PERIOD]}) if PERIOD in self.rows else frame

    @property
    def _groups(self) -> dict[str, Any]:
        return {"hierarchy": list(self.roles.hierarchy), "crossed": self.roles.crossed}

    def _estimator(self, key: str) -> Any:
        models, structure = self.settings.models, self.structure
        hierarchy = list(self.roles.hierarchy)
        kind, _, variant = key.partition("_")
        factors = {"no_factors": [], "internal": structure.internal}.get(variant, structure.factors)
        terms = _terms(structure, factors)
        target = self.target
        family: dict[str, Any] = {"family": target.family, "power": target.power, "balance": True}
        if kind == "jewell":
            return Jewell(hierarchy=hierarchy, method=models.jewell)
        if kind == "linear":
            return GLM(**terms, family="gaussian", balance=True)
        if kind == "lmm":
            return GLMM(**terms, **self._groups, family="gaussian", reml=models.reml, balance=True)
        if kind == "glmm":
            return GLMM(**terms, **self._groups, **family)
        if kind == "glmc":
            # Credibility needs a power variance function, and the Poisson's is the nearest.
            if target.family == "negative_binomial":
                family["family"] = "poisson"
            by = PERIOD if models.glmc_on_classes else None
            options: dict[str, Any] = {"method": models.glmc, "collective": models.glmc_collective}
            return GLMC(**terms, **self._groups, **family, **options, aggregate_by=by)
        if variant:
            groups = models.groups if variant == "grouped" else None
            return HierarchyGLM(**terms, hierarchy=hierarchy, groups=groups, **family)
        return GLM(**terms, **family)

    def _frequency_severity(self) -> Candidate:
        models = self.settings.models
        components: dict[str | None, tuple[Part, ...]] = {
            peril: (
                self._part(Target("frequency", models.frequency, peril=peril)),
                self._part(Target("severity", models.severity, peril=peril)),
            )
            for peril in self.roles.perils or (None,)
            if self.rows[by_peril(COUNT, peril)].sum() > 0
        }
        candidate = Candidate("frequency_severity", components, multiplicative=True)
        return replace(candidate, scale=self._balance(candidate.predict(self.rows)[0]))

    def _part(self, target: Target) -> Part:
        structure = self._learn(target)
        rows, y, weights = target.of(self.rows)
        terms = _terms(structure, structure.factors)
        mixed = self.roles.hierarchy and target.family not in ("inverse_gaussian", "lognormal")
        if mixed:
            model = GLMM(**terms, **self._groups, family=target.family, balance=True)
        else:
            model = GLM(**terms, family=target.family)
        return Part(structure, model.fit(structure.transform(rows), y, sample_weight=weights))

    def _gam(self) -> Yardstick:
        if self.structure.binning.gam is None:
            raise InputError("No continuous column varies enough in these rows to be smoothed.")
        yardstick = Yardstick("gam", _Smooth(self.structure.binning))
        return replace(yardstick, scale=self._balance(yardstick.predict(self.rows)[0]))

    def _balance(self, rates: np.ndarray) -> float:
        return float(self.weights @ self.y / (self.weights @ rates))


def _terms(structure: Structure, factors: Iterable[str]) -> dict[str, Any]:
    factors = list(factors)
    pairs = [pair for pair in structure.interactions if set(pair) <= set(factors)]
    return {"factors": factors, "interactions": pairs}


@dataclass(frozen=True)
class _Smooth:
    """The GAM that the bands were cut from, pricing raw rows."""

    binning: Any

    @property
    def converged_(self) -> bool:
        return bool(self.binning.gam.converged_)

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        return self.binning.gam.predict(self.binning.gam_frame(rows), unseen="base")
