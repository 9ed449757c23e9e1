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
    def _perfect_gini(self) -> float:
        return metrics.gini(self.y, self.y, self.weights)

    def scores(self, key: str, power: float) -> dict[str, float]:
        y, rates, weights = self.y, self.rates(key), self.weights
        ranking = Ranking.of(rates)  # one sort serves every form of the index
        gini, perfect = ranking.gini(y * weights, weights), self._perfect_gini
        scores = {
            "gini": gini,
            "normalized_gini": gini / perfect if perfect > 0 else float("nan"),
            "unweighted_gini": ranking.gini(y, np.ones(len(y))),
            "deviance": metrics.deviance(y, rates, weights, power=power),
            "mse": metrics.mean_squared_error(y, rates, weights),
            "loss_ratio": metrics.loss_ratio(y, rates, weights),
            "floored": int((self.predictions[key] <= 0).sum()),
        }
        if self.uncapped is not None:
            scores["uncapped_gini"] = ranking.gini(self.uncapped * weights, weights)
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
