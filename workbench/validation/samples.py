"""Test rows with every model's predictions for them, on the one basis of the scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.validation import metrics
from workbench.validation.ranking import Ranking
from workbench.words import brief


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The rows of one fold, or of the hold-out.

    `predictions` are rates on the basis of the recipe that made them, so they depend on that
    recipe's training rows alone. `conversion` moves them to the basis of `y`.
    """

    name: str
    positions: np.ndarray  # in the study's portfolio
    y: np.ndarray
    weights: np.ndarray
    clients: np.ndarray
    has_clients: bool
    predictions: dict[str, np.ndarray]
    floor: float
    conversion: np.ndarray | float = 1.0
    uncapped: np.ndarray | None = None  # `y` with no cap, where the scores have one

    __repr__ = brief

    def rates(self, key: str) -> np.ndarray:
        """A model's rates as they are scored: converted, and at the floor where not above zero."""
        rates = self.predictions[key].astype(float) * self.conversion
        return np.where(rates > 0, rates, self.floor)

    @cached_property
    def perfect_gini(self) -> float:
        return metrics.gini(self.y, self.y, self.weights)

    def rated(self, key: str, power: float) -> RatedSample:
        rates = self.rates(key)
        deviances = self.weights * metrics.unit_deviances(self.y, rates, power)
        return RatedSample(self, key, rates, Ranking.of(rates), deviances)

    def scores(self, key: str, power: float) -> dict[str, float]:
        return self.rated(key, power).scores()


@dataclass(frozen=True)
class RatedSample:
    """A sample under one model. One sort serves every form of the index, and the bootstrap."""

    sample: Sample
    key: str
    rates: np.ndarray
    ranking: Ranking
    deviances: np.ndarray  # each row's, weight included

    def scores(self) -> dict[str, float]:
        sample, rates, ranking = self.sample, self.rates, self.ranking
        y, weights = sample.y, sample.weights
        gini, perfect = ranking.gini(y * weights, weights), sample.perfect_gini
        scores = {
            "gini": gini,
            "normalized_gini": gini / perfect if perfect > 0 else float("nan"),
            "unweighted_gini": ranking.gini(y, np.ones(len(y))),
            "deviance": float(self.deviances.sum() / weights.sum()),
            "mse": metrics.mean_squared_error(y, rates, weights),
            "loss_ratio": metrics.loss_ratio(y, rates, weights),
            "floored": int((sample.predictions[self.key] <= 0).sum()),
        }
        if sample.uncapped is not None:
            scores["uncapped_gini"] = ranking.gini(sample.uncapped * weights, weights)
        return scores


def pool(samples: Sequence[Sample], keys: Sequence[str], name: str) -> Sample:
    """The samples end to end, for lift charts and observed against expected, never for Gini."""
    positions, y, weights, clients = (
        np.concatenate([getattr(sample, field) for sample in samples])
        for field in ("positions", "y", "weights", "clients")
    )
    rates = {key: np.concatenate([sample.rates(key) for sample in samples]) for key in keys}
    first = samples[0]
    return Sample(
        name=name,
        positions=positions,
        y=y,
        weights=weights,
        clients=clients,
        has_clients=first.has_clients,
        predictions=rates,
        floor=first.floor,
    )
