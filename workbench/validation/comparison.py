"""Every model's scores on the same test rows, and an interval for each difference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from workbench.validation.bootstrap import ClientBootstrap, Replicates
from workbench.validation.samples import RatedSample, Sample
from workbench.words import brief

Scores = dict[str, dict[str, float]]  # by model, then metric
_GINIS = ("gini", "normalized_gini", "unweighted_gini", "uncapped_gini")
_ROUNDING = 1e-7  # of single-precision predictions: a smaller difference is none


@dataclass(frozen=True)
class Interval:
    """An estimate with its bootstrap percentile interval. NaN where there was no loss to score."""

    estimate: float
    lower: float
    upper: float

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval is above or below zero, and else 0."""
        return int(self.lower > 0) - int(self.upper < 0)


@dataclass(frozen=True)
class Gain:
    """How much better one model is than another. Above zero is better, in both."""

    gini: Interval  # the difference of the indices, as a fraction
    deviance: Interval  # the share of the other model's deviance that is removed

    @property
    def verdict(self) -> str:
        """better, worse, mixed (one interval says each) or tied (they cannot be told apart)."""
        signs = {self.gini.sign, self.deviance.sign} - {0}
        return "mixed" if len(signs) == 2 else {1: "better", -1: "worse", 0: "tied"}[sum(signs)]


@dataclass(frozen=True)
class Comparison:
    """The scores of the folds together, or of the hold-out."""

    scores: Scores
    by_fold: dict[str, Scores]
    replicates: Replicates
    confidence: float

    __repr__ = brief

    def joined(self, other: Comparison) -> Comparison:
        """With more models, which were compared on the same rows and bootstrap samples."""
        return Comparison(
            self.scores | other.scores,
            {fold: scores | other.by_fold[fold] for fold, scores in self.by_fold.items()},
            replace(self.replicates, values=self.replicates.values | other.replicates.values),
            self.confidence,
        )

    def interval(self, key: str, metric: str, confidence: float | None = None) -> Interval:
        """For one model's `gini`, `deviance` or `loss_ratio`."""
        drawn = self.replicates.values[key][metric]
        return _interval(self.scores[key][metric], drawn, confidence or self.confidence)

    def gain(self, key: str, over: str) -> Gain:
        own, other = self.scores[key], self.scores[over]
        own_drawn, other_drawn = self.replicates.values[key], self.replicates.values[over]
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect model has no deviance
            removed = 1 - np.divide(own["deviance"], other["deviance"])
            removed_drawn = 1 - own_drawn["deviance"] / other_drawn["deviance"]
        gini, gini_drawn = own["gini"] - other["gini"], own_drawn["gini"] - other_drawn["gini"]
        return Gain(
            _interval(gini, gini_drawn, self.confidence),
            _interval(removed, removed_drawn, self.confidence),
        )

    def errors_behind(self, key: str, best: str) -> float:
        """How far a model's deviance is above another's, in errors of the paired difference."""
        own, other = self.scores[key]["deviance"], self.scores[best]["deviance"]
        if own - other <= _ROUNDING * abs(other):
            return 0.0
        drawn = self.replicates.values[key]["deviance"] - self.replicates.values[best]["deviance"]
        error = float(drawn.std(ddof=1))
        return (own - other) / error if error > 0 else float("inf")

    def ranks_risks(self, key: str) -> bool:
        """Whether a Gini index is above zero, at a level that allows for the number of models."""
        drawn = self.replicates.values[key]["gini"]
        drawn = drawn[np.isfinite(drawn)]
        z = NormalDist().inv_cdf(1 - (1 - self.confidence) / (2 * len(self.scores)))
        return len(drawn) > 1 and bool(self.scores[key]["gini"] > z * drawn.std(ddof=1) + _ROUNDING)


def _interval(estimate: float, drawn: np.ndarray, confidence: float) -> Interval:
    drawn = drawn[np.isfinite(drawn)]
    if not (len(drawn) and np.isfinite(estimate)):
        return Interval(*[float("nan")] * 3)
    bounds = np.quantile(drawn, [(1 - confidence) / 2, (1 + confidence) / 2])
    return Interval(*(float(v) if abs(v) > _ROUNDING else 0.0 for v in (estimate, *bounds)))


def compare(
    samples: Sequence[Sample],
    fallbacks: Sequence[Mapping[str, int]],
    *,
    power: float,
    replicates: int,
    confidence: float,
    seed: int,
) -> Comparison:
    """Score the models that have a prediction in every sample."""
    keys = [key for key in samples[0].predictions if all(key in s.predictions for s in samples)]
    bootstrap, scores, drawn = ClientBootstrap(samples, replicates, seed), {}, {}
    by_fold: dict[str, Scores] = {sample.name: {} for sample in samples}
    for key in keys:
        rated = [sample.rated(key, power) for sample in samples]
        for own, counts in zip(rated, fallbacks, strict=True):
            by_fold[own.sample.name][key] = {**own.scores(), "fallbacks": counts.get(key, 0)}
        scores[key] = _combine(rated, [fold[key] for fold in by_fold.values()])
        drawn[key] = bootstrap.of(rated)
    resampled = Replicates(drawn, bootstrap.unit, bootstrap.units)
    return Comparison(scores, by_fold, resampled, confidence)


def _combine(rated: Sequence[RatedSample], folds: Sequence[dict[str, float]]) -> dict[str, float]:
    """Gini is averaged over the folds, since each fold's own level would bias a pooled one down."""
    exposure = np.array([own.sample.weights.sum() for own in rated])
    combined: dict[str, float] = {}
    for metric in folds[0]:
        values = np.array([fold[metric] for fold in folds])
        if metric in _GINIS:
            known = values[np.isfinite(values)]
            combined[metric] = float(known.mean()) if len(known) else float("nan")
        elif metric == "loss_ratio":
            premium = [np.sum(own.rates * own.sample.weights) for own in rated]
            combined[metric] = float(np.average(values, weights=premium))
        elif metric in ("floored", "fallbacks"):
            combined[metric] = int(values.sum())
        else:
            combined[metric] = float(np.average(values, weights=exposure))
    return combined
