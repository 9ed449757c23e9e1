"""A model that a person puts together, fitted and scored on one fold of the training rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.data.portfolio import LOSS
from workbench.data.target import Target
from workbench.errors import InputError
from workbench.recipe import catalogue
from workbench.recipe.catalogue import MODELS, Role, inapplicable, with_role
from workbench.recipe.fitter import Fitter
from workbench.recipe.recipe import fit_model
from workbench.selection.structure import Structure, learn_structure
from workbench.study.drafts.edits import on_disk
from workbench.study.fits import recipe_of, rows_of
from workbench.study.scoring import Scoring
from workbench.study.stage import stage
from workbench.study.validation import in_portfolio
from workbench.validation.folds import choose_folds
from workbench.validation.ranking import checked
from workbench.validation.samples import Sample

if TYPE_CHECKING:
    from workbench.study.document.schema import Settings
    from workbench.study.study import Study

_ADDITIVE = {row.variant_of: key for key, row in MODELS.items() if Role.ADDITIVE in row.roles}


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


@dataclass(frozen=True)
class ModelChoice:
    """`family` is that of loss cost or of the counts; `severity` is for frequency-severity."""

    model: str
    factors: tuple[str, ...]
    family: str
    power: float | None = None  # None estimates it
    severity: str = "gamma"

    @property
    def key(self) -> str:
        """The model's key in a study."""
        return _ADDITIVE[self.model] if self.family == "gaussian" else self.model

    @property
    def model_settings(self) -> dict[str, Any]:
        """The keys of the study's `models` block that it needs."""
        if self.model == catalogue.JEWELL or self.family == "gaussian":
            return {}
        if self.model == catalogue.FREQUENCY_SEVERITY:
            return {"frequency": self.family, "severity": self.severity}
        return {"power": self.power} if self.family == "tweedie" else {"frequency": self.family}


@dataclass(frozen=True)
class TrialResult:
    choice: ModelChoice
    sample: Sample  # the fold's test rows, with the rates under the key `trial`
    scores: dict[str, float]
    power: float | None
    converged: bool


class ModelTrials:
    """Fits models on the bands, zones and merged levels that the study has already learned."""

    def __init__(self, study: Study) -> None:
        self._study, self.trial = study, Trial(study)
        recipe = study.recipe
        split = recipe.candidates.get(catalogue.FREQUENCY_SEVERITY)
        learned = [recipe.structure, *(part.structure for part in (split.parts if split else ()))]
        spare = _without_exclusions(study)
        self._structures = {
            (each.target.kind, each.target.peril): _with_every_factor(each, spare)
            for each in learned
        }
        self._main = next(iter(self._structures.values()))
        needs = inapplicable(study.portfolio, study.settings.models)
        self.models = [key for key in with_role(Role.BUILDER, MODELS) if key not in needs]
        # By factor, its number of levels.
        self.factors = {
            name: len(set(self._main.groups(name).values())) for name in spare.selection.grouped
        }

    def families(self, model: str) -> list[str]:
        if model == catalogue.FREQUENCY_SEVERITY or LOSS not in self._study.rows:
            return ["poisson"] if model == catalogue.GLMC else ["poisson", "negative_binomial"]
        return ["tweedie", "gaussian"] if model in _ADDITIVE else ["tweedie"]

    @property
    def start(self) -> ModelChoice:
        """The study's own choices, as far as they are known without its validation."""
        settings = self._study.settings
        wanted = (settings.validation.select, catalogue.GLMC, catalogue.GLM)
        model = next(key for key in wanted if key in self.models)
        families, models = self.families(model), settings.models
        family = models.frequency if models.frequency in families else families[0]
        factors = tuple(name for name in self.factors if name in self._main.factors)
        return ModelChoice(model, factors, family, models.power, models.severity)

    def fit(self, choice: ModelChoice) -> TrialResult:
        trial = self.trial
        changes = {("models", key): value for key, value in choice.model_settings.items()}
        settings = self._study.with_settings(changes).settings
        structures = {key: _keeping(s, choice.factors) for key, s in self._structures.items()}
        candidate = fit_model(choice.key, _OnGivenLevels(trial.train, settings, structures))
        sample = trial.sample(
            candidate.predict(trial.test).rates, candidate.predict(trial.train).rates
        )
        power = candidate.parts[0].power
        return TrialResult(
            choice,
            sample,
            sample.scores("trial", trial.terms.power),
            power if choice.family == "tweedie" else None,
            candidate.converged,
        )

    def changes(self, choice: ModelChoice) -> dict[tuple[str, ...], Any]:
        """The keys that make the study price with this model."""
        if choice.family == "gaussian":
            raise InputError(
                "A Gaussian model adds its effects, so it cannot be written as a tariff's tables. "
                "Choose another family, and save that."
            )
        settings = on_disk(self._study).settings
        changes: dict[tuple[str, ...], Any] = {}
        if choice.model != catalogue.JEWELL:
            pairs = settings.selection.interactions
            left_out = [name for name in self.factors if name not in choice.factors]
            changes["selection", "include"] = list(choice.factors)
            changes["selection", "exclude"] = left_out
            changes["selection", "interactions"] = [
                list(pair) for pair in pairs if not set(pair) & set(left_out)
            ]
        changes |= {("models", key): value for key, value in choice.model_settings.items()}
        if (compared := settings.models.compare) and choice.key not in compared:
            changes["models", "compare"] = [k for k in MODELS if k in (*compared, choice.key)]
        if choice.key in settings.models.omit:
            changes["models", "omit"] = [k for k in settings.models.omit if k != choice.key]
        return changes | {("validation", "select"): choice.key}


class _OnGivenLevels(Fitter):
    """The recipe's own estimators, with no binning and no selection."""

    def __init__(
        self,
        rows: pd.DataFrame,
        settings: Settings,
        structures: dict[tuple[Any, str | None], Structure],
    ) -> None:
        self._structures, self._main = structures, next(iter(structures.values()))
        super().__init__(rows, self._main.roles, settings)

    def _learn(self, target: Target) -> Structure:
        return replace(self._structures.get((target.kind, target.peril), self._main), target=target)


@stage("no exclusions", recipe_of, rows_of)
def _without_exclusions(study: Study) -> Structure:
    """A structure with levels for every rating column, those that the study excludes too."""
    settings, structure = study.settings, study.recipe.structure
    if not settings.selection.exclude:
        return structure
    selection = settings.selection.model_copy(update={"exclude": ()})
    arguments = structure.target, study.portfolio.roles, settings.bands, settings.zones, selection
    return learn_structure(structure.target.insured(study.rows), *arguments)


def _with_every_factor(structure: Structure, spare: Structure) -> Structure:
    """Levels for each factor that could be ticked: the structure's own, else those of `spare`."""
    grouped, merges = {}, {}
    for source in (spare, structure):
        record = source.selection
        for name, factor in record.grouped.items():
            grouped[name], merges[name] = factor, source.groups(name)
            if name in record.fused_away:  # a factor that is asked for keeps its levels
                factor = record.candidates.factors[name]
                names = factor.names(record.candidates.exposure[name])
                merges[name] = dict(
                    zip(factor.labels, (names[g] for g in factor.group), strict=True)
                )
    own, other = structure.binning, spare.binning
    return replace(
        structure,
        binning=replace(own, bands=other.bands | own.bands, zones=own.zones or other.zones),
        merges=merges,
        selection=replace(structure.selection, grouped=grouped),
    )


def _keeping(structure: Structure, factors: tuple[str, ...]) -> Structure:
    varied = tuple(name for name in factors if len(set(structure.groups(name).values())) > 1)
    return replace(structure, factors=varied)
