"""A model that a person puts together, fitted and scored on one fold of the training rows."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from workbench.data.portfolio import EXPOSURE, LOSS, Roles, outcome_column
from workbench.data.target import Target
from workbench.errors import InputError, WorkbenchWarning
from workbench.losses.basis import Basis, fit_basis
from workbench.recipe import catalogue
from workbench.recipe.catalogue import MODELS, Role, inapplicable, with_role
from workbench.recipe.fitter import Fitter
from workbench.recipe.recipe import fit_model
from workbench.selection.choices import without_excluded
from workbench.selection.structure import Structure, learn_structure
from workbench.study.drafts.edits import on_disk
from workbench.study.fits import portfolio_of
from workbench.study.scoring import Forecast, Scoring
from workbench.study.stage import stage
from workbench.study.validation import scheme_of
from workbench.validation.comparison import Gain, compare
from workbench.validation.folds import Split
from workbench.validation.ranking import checked
from workbench.validation.samples import Sample

if TYPE_CHECKING:
    from workbench.study.document.schema import Settings
    from workbench.study.study import Study

_ADDITIVE = {row.variant_of: key for key, row in MODELS.items() if Role.ADDITIVE in row.roles}


class Trial:
    """The study's last fold: fit any model on `train`, and score its rates for `test`.

    Both are rows as in `study.rows`, but with a cap and a trend that are learned from `train`
    alone. `split` has their positions in `study.portfolio`.
    """

    def __init__(self, study: Study) -> None:
        self.split, self.basis = _last_fold(study), _fold_basis(study)
        self.train, self.test = (
            self.basis.apply(study.portfolio.take(rows))
            for rows in (self.split.train, self.split.test)
        )
        self._settings, scoring = study.settings, Scoring(study)
        self.terms, self._blank = scoring.terms, scoring.sample(self.split, Forecast(self.basis))

    def sample(self, predicted: ArrayLike, fitted: ArrayLike | None = None) -> Sample:
        """The test rows with `predicted` under the key `trial`, for lift charts and curves.

        `fitted`, the same model's rates for `train`, balance it to the losses of those rows.
        """
        rates, train = _rates("predicted", predicted, len(self.test)), self.train
        if fitted is not None:
            total = train[EXPOSURE] @ _rates("fitted", fitted, len(train))
            rates = rates * (train[outcome_column(train)].sum() / total if total > 0 else 1.0)
        return replace(self._blank, predictions={"trial": rates})

    def score(self, predicted: ArrayLike, fitted: ArrayLike | None = None) -> dict[str, float]:
        """Gini, deviance, loss ratio and the other scores of `study.validation`."""
        return self.sample(predicted, fitted).scores("trial", self.terms.power)

    def gain(self, sample: Sample, over: Sample) -> Gain:
        """Of one model over another, with the intervals of the study's paired bootstrap."""
        rates = {"trial": sample.predictions["trial"], "other": over.predictions["trial"]}
        chosen = self._settings.validation
        return compare(
            [replace(sample, predictions=rates)],
            [{}],
            power=self.terms.power,
            replicates=chosen.replicates,
            confidence=chosen.confidence,
            seed=self._settings.seed,
        ).gain("trial", "other")


def _rates(name: str, values: ArrayLike, rows: int) -> np.ndarray:
    rates, _ = checked(None, **{name: values})
    if len(rates) != rows:
        raise InputError(f"{name} has {len(rates):,} rates for {rows:,} rows. Give one a row.")
    return rates


@dataclass(frozen=True)
class ModelChoice:
    """`family` is that of loss cost or of the counts; `severity` is for frequency-severity."""

    model: str
    factors: tuple[str, ...] | None  # None leaves them to the study's selection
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
        if self.family != "tweedie" and Role.GRADUATED in MODELS[self.model].roles:
            return {}
        return {"power": self.power} if self.family == "tweedie" else {"frequency": self.family}


@dataclass(frozen=True)
class TrialResult:
    choice: ModelChoice
    factors: tuple[str, ...]  # those that it has
    sample: Sample  # the fold's test rows, with the rates under the key `trial`
    scores: dict[str, float]
    power: float | None
    converged: bool


class ModelTrials:
    """Fits models on bands, zones and merged levels that are learned without the test rows.

    The study's own choices therefore score as they do in that fold of its validation.
    """

    def __init__(self, study: Study) -> None:
        self._study, self.trial = study, Trial(study)
        self._selected = study.settings.validation.select or study.validation.selected
        needs = inapplicable(study.portfolio, study.settings.models)
        offered = {*with_role(Role.BUILDER, MODELS), self._selected} - set(needs)
        self.models = [key for key in MODELS if key in offered]
        main = _FoldFitter(self.trial.train, study.portfolio.roles, study.settings, self._own)
        self._spare = _fold_structure(study, main.structure.target, excluding=False)
        every = _with_every_factor(main.structure, self._spare)
        # By factor, its number of levels.
        self.factors = {
            name: len(set(every.groups(name).values())) for name in self._spare.selection.grouped
        }

    def families(self, model: str) -> list[str]:
        counted = LOSS not in self._study.rows
        if Role.GRADUATED in MODELS[model].roles:
            return ["poisson" if counted or Role.PRODUCT in MODELS[model].roles else "tweedie"]
        if model == catalogue.FREQUENCY_SEVERITY or counted:
            return ["poisson"] if model == catalogue.GLMC else ["poisson", "negative_binomial"]
        return ["tweedie", "gaussian"] if model in _ADDITIVE else ["tweedie"]

    @property
    def start(self) -> ModelChoice:
        """The selected model, as the study fits it."""
        families, models = self.families(self._selected), self._study.settings.models
        family = models.frequency if models.frequency in families else families[0]
        return ModelChoice(self._selected, None, family, models.power, models.severity)

    def fit(self, choice: ModelChoice) -> TrialResult:
        trial, study, factors = self.trial, self._study, choice.factors
        settings = study.with_settings(self._keys(choice, study.settings)).settings

        def structure(target: Target) -> Structure:
            own = self._own(target)
            if factors is not None:
                own = _keeping(_with_every_factor(own, self._spare), factors)
                own = replace(own, roles=without_excluded(self._spare.roles, settings.selection))
            return replace(own, target=target)

        fitter = _FoldFitter(trial.train, study.portfolio.roles, settings, structure)
        candidate = fit_model(choice.key, fitter)
        sample = trial.sample(candidate.predict(trial.test).rates)
        used = {name for part in candidate.parts for name in part.factors}
        return TrialResult(
            choice,
            tuple(name for name in self.factors if name in used),
            sample,
            sample.scores("trial", trial.terms.power),
            candidate.parts[0].power if choice.family == "tweedie" else None,
            candidate.converged,
        )

    def _own(self, target: Target) -> Structure:
        """Under the study's own family and power, so that trying others learns no new bands."""
        models = self._study.settings.models
        if target.kind != "loss_cost":
            family = models.frequency if target.kind == "frequency" else models.severity
            target = replace(target, family=family if target.family != "gaussian" else "gaussian")
        elif target.family == "tweedie":
            target = replace(target, power=models.power)
        return _fold_structure(self._study, target, excluding=True)

    def _keys(self, choice: ModelChoice, settings: Settings) -> dict[tuple[str, ...], Any]:
        changes: dict[tuple[str, ...], Any] = {}
        if choice.factors is not None:
            left_out = [name for name in self.factors if name not in choice.factors]
            changes["selection", "include"] = list(choice.factors)
            changes["selection", "exclude"] = left_out
            changes["selection", "interactions"] = [
                list(pair) for pair in settings.selection.interactions if not {*pair} & {*left_out}
            ]
        return changes | {("models", key): value for key, value in choice.model_settings.items()}

    def changes(self, choice: ModelChoice) -> dict[tuple[str, ...], Any]:
        """The keys that make the study price with this model."""
        if choice.family == "gaussian":
            raise InputError(
                "A Gaussian model adds its effects, so it cannot be written as a tariff's tables. "
                "Choose another family, and save that."
            )
        settings = on_disk(self._study).settings
        changes = self._keys(choice, settings)
        if (compared := settings.models.compare) and choice.key not in compared:
            changes["models", "compare"] = [k for k in MODELS if k in (*compared, choice.key)]
        if choice.key in settings.models.omit:
            changes["models", "omit"] = [k for k in settings.models.omit if k != choice.key]
        return changes | {("validation", "select"): choice.key}


class _FoldFitter(Fitter):
    """The recipe's own estimators, on structures that are learned once for all trials."""

    def __init__(
        self,
        rows: pd.DataFrame,
        roles: Roles,
        settings: Settings,
        structure: Callable[[Target], Structure],
    ) -> None:
        self._structure_of = structure
        super().__init__(rows, roles, settings)

    def _learn(self, target: Target) -> Structure:
        return self._structure_of(target)


@stage("last fold", scheme_of, stored=False)
def _last_fold(study: Study) -> Split:
    return scheme_of(study).folds[-1]


@stage("fold basis", _last_fold, "indexation", "large_claims")
def _fold_basis(study: Study) -> Basis:
    train = portfolio_of(study).take(_last_fold(study).train)
    return fit_basis(train, study.settings.indexation, study.settings.large_claims)


def _fold_structure(study: Study, target: Target, *, excluding: bool) -> Structure:
    """Unless `excluding`, it has levels for the columns that the study excludes too."""
    return _learned(study, target, excluding or not study.settings.selection.exclude)


@stage("fold structure", _fold_basis, "bands", "zones", "selection")
def _learned(study: Study, target: Target, excluding: bool) -> Structure:
    settings, train = study.settings, portfolio_of(study).take(_last_fold(study).train)
    selection = settings.selection.model_copy(update={} if excluding else {"exclude": ()})
    rows = target.insured(_fold_basis(study).apply(train))
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # the study's own fit reports them
        return learn_structure(rows, target, train.roles, settings.bands, settings.zones, selection)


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
        roles=spare.roles,
        binning=replace(own, bands=other.bands | own.bands, zones=own.zones or other.zones),
        merges=merges,
        selection=replace(structure.selection, grouped=grouped),
    )


def _keeping(structure: Structure, factors: tuple[str, ...]) -> Structure:
    varied = tuple(name for name in factors if len(set(structure.groups(name).values())) > 1)
    internal = tuple(name for name in varied if name not in structure.roles.external)
    return replace(structure, factors=varied, internal=internal)
