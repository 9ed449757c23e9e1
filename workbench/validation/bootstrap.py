"""The paired bootstrap over clients.

Every model is scored on the same resampled clients, so the luck that they share cancels in a
difference. The fitted models stay fixed: the intervals measure the noise of the test rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.validation.ranking import Ranking
from workbench.validation.samples import RatedSample, Sample

_FEWEST_CLIENTS = 20  # with fewer, rows are resampled
_MOST_BLOCKS = 2_000  # more clients are pooled at random, as sums of independent clients
_MOST_EXACT_ROWS = 2_500


@dataclass(frozen=True)
class Replicates:
    """`gini`, `deviance` and `loss_ratio` of each model in each bootstrap sample."""

    values: dict[str, dict[str, np.ndarray]]  # by model, then metric
    unit: str  # what was resampled: clients or rows
    units: int


class ClientBootstrap:
    """Resamples the clients of all the samples together, so that a client keeps all its periods."""

    def __init__(self, samples: Sequence[Sample], replicates: int, seed: int) -> None:
        random = np.random.default_rng([seed, 4])
        self._blocks, self.unit, self.units = _blocks(samples, random)
        size = min(self.units, _MOST_BLOCKS)
        self._draws = random.multinomial(size, np.full(size, 1 / size), replicates).astype(float)
        self._is_exact = sum(len(sample.y) for sample in samples) <= _MOST_EXACT_ROWS
        self._exposure = self._total(sample.weights for sample in samples)
        self._loss = self._total(sample.y * sample.weights for sample in samples)

    def of(self, rated: Sequence[RatedSample]) -> dict[str, np.ndarray]:
        """As in the point estimates, Gini is averaged over the samples, and the rest are pooled."""
        gini_of, ginis = reweighted_ginis if self._is_exact else projected_ginis, []
        for own, block in zip(rated, self._blocks, strict=True):
            y, weights = own.sample.y, own.sample.weights
            ginis.append(gini_of(own.ranking, y * weights, weights, block, self._draws))
        return {
            "gini": _ratio(np.nansum(ginis, axis=0), np.isfinite(ginis).sum(axis=0)),
            "deviance": self._total(own.deviances for own in rated) / self._exposure,
            "loss_ratio": self._loss / self._total(own.sample.weights * own.rates for own in rated),
        }

    def _total(self, amounts: Iterable[np.ndarray]) -> np.ndarray:
        pairs, size = zip(self._blocks, amounts, strict=True), self._draws.shape[1]
        return self._draws @ sum(np.bincount(block, amount, size) for block, amount in pairs)


def _blocks(
    samples: Sequence[Sample], random: np.random.Generator
) -> tuple[list[np.ndarray], str, int]:
    """The block of each row of each sample, with what the blocks are made of and how many."""
    distinct, units = np.unique(np.concatenate([s.clients for s in samples]), return_inverse=True)
    count, unit = len(distinct), "clients" if samples[0].has_clients else "rows"
    if count < _FEWEST_CLIENTS:
        units, count, unit = np.arange(len(units)), len(units), "rows"
    block = (random.permutation(count) % _MOST_BLOCKS)[units]
    return np.split(block, np.cumsum([len(s.y) for s in samples])[:-1]), unit, count


def reweighted_ginis(
    ranking: Ranking, losses: np.ndarray, weights: np.ndarray, block: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """The exact Gini index of each draw: sorted once, with each row repeated as its block is."""
    order = np.argsort(ranking.place, kind="stable")
    starts = np.flatnonzero(np.diff(ranking.place[order], prepend=-1))
    repeats = draws.T[block[order]]
    loss, weight = (np.add.reduceat(repeats * a[order, None], starts) for a in (losses, weights))
    running = np.cumsum(weight, axis=0)
    area = np.sum(loss * (2 * running - weight - running[-1]), axis=0)
    return _ratio(area, loss.sum(axis=0) * running[-1])


def projected_ginis(
    ranking: Ranking, losses: np.ndarray, weights: np.ndarray, block: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """The Gini index of each draw by Hájek's projection, at a cost that is free of the rows.

    The index is a sum over pairs of a unit of loss and a unit of exposure. Reweighting the losses
    and the exposures one at a time gives two ratios of sums over blocks. What is left out is the
    product of the two changes, which shrinks as 1/n while the error shrinks as 1/sqrt(n).
    """
    if losses.sum() <= 0:
        return np.full(len(draws), np.nan)
    by_loss = losses * (2 * ranking.mid_shares(weights) - 1)
    by_exposure = weights * (1 - 2 * ranking.mid_shares(losses))
    sums = [np.bincount(block, a, draws.shape[1]) for a in (by_loss, losses, by_exposure, weights)]
    drawn = np.array(sums) @ draws.T
    return _ratio(drawn[0], drawn[1]) + _ratio(drawn[2], drawn[3]) - by_loss.sum() / losses.sum()


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
