"""Checked inputs, and rows pooled by rank: what every metric and curve starts from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.models.engine.cells import numbered
from workbench.models.engine.inputs import warn_of_order


def checked(sample_weight: ArrayLike | None, **columns: ArrayLike) -> list[np.ndarray]:
    """The columns and then the weights, as finite float vectors of one length."""
    if sample_weight is not None:
        columns["sample_weight"] = sample_weight
    warn_of_order(columns)
    vectors = [_vector(name, values) for name, values in columns.items()]
    if len({len(vector) for vector in vectors}) > 1:
        lengths = ", ".join(f"{n} has {len(v)}" for n, v in zip(columns, vectors, strict=True))
        raise InputError(f"The lengths differ: {lengths}. Give one value a row in each.")
    if sample_weight is None:
        vectors.append(np.ones(len(vectors[0])))
    weights = vectors[-1]
    if (weights < 0).any():
        raise InputError(f"sample_weight holds {weights.min():g}. Give exposures of zero or more.")
    if not weights.any():
        raise InputError("There is no exposure to score. Give a row with a weight above zero.")
    return vectors


def _vector(name: str, values: ArrayLike) -> np.ndarray:
    try:
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise InputError(f"{name} has the shape {vector.shape}. Give one value a row.")
    if not np.isfinite(vector).all():
        row = int(np.argmin(np.isfinite(vector)))
        raise InputError(f"{name} holds {vector[row]} at position {row}. Fill or drop that row.")
    return vector


def require_positive(name: str, values: np.ndarray) -> None:
    if (values <= 0).any():
        raise InputError(
            f"{name} holds {values.min():g}, and must be above zero. Raise such rates to a floor."
        )


@dataclass(frozen=True)
class Ranking:
    """Each row's place in rising order of a score. Rows with one score share a place."""

    place: np.ndarray
    size: int

    @classmethod
    def of(cls, score: np.ndarray) -> Ranking:
        place, distinct = numbered(score, sort=True)
        return cls(place, len(distinct))

    @classmethod
    def of_ratio(cls, top: np.ndarray, bottom: np.ndarray) -> Ranking:
        """Ratios that differ by rounding error alone are ties, so a multiple ranks nothing."""
        mantissa, exponent = np.frexp(top / bottom)
        return cls.of(np.ldexp(np.round(mantissa * 2.0**40), exponent))

    def totals(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self.place, amounts, self.size)

    def cumulative(self, amounts: np.ndarray) -> np.ndarray:
        """Running totals by place, starting from zero."""
        return np.concatenate([[0.0], np.cumsum(self.totals(amounts))])

    def mid_shares(self, amounts: np.ndarray) -> np.ndarray:
        """For each row, the share of the amounts ranked below it, with half of its ties."""
        running = self.cumulative(amounts)
        return ((running[:-1] + running[1:]) / (2 * running[-1]))[self.place]

    def gini(self, losses: np.ndarray, weights: np.ndarray) -> float:
        """Twice the area between the diagonal and cumulative losses against weights."""
        claimed = np.flatnonzero(losses != 0)
        loss, place = losses.take(claimed), self.place.take(claimed)
        if loss.sum() <= 0:
            return float("nan")
        weight = self.totals(weights)
        running = np.cumsum(weight)
        below_less_above = 2 * running.take(place) - weight.take(place) - running[-1]
        return float(np.sum(loss * below_less_above) / (loss.sum() * running[-1]))
