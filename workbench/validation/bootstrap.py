"""The paired bootstrap over clients.

Every model is scored on the same resampled clients, so the luck that they share cancels in a
difference. The fitted models stay fixed: the intervals measure the noise of the test rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.models.engine.tweedie import tweedie_deviance
from workbench.validation.ranking import Ranking
from workbench.validation.samples import Sample

_FEWEST_CLIENTS = 20  # with fewer, rows are resampled
_MOST_BLOCKS = 2_000  # more clients are pooled at random, as sums of independent clients
_MOST_EXACT_ROWS = 2_500


@dataclass(frozen=True)
class Replicates:
    """`gini`, `deviance` and `loss_ratio` of each model in each bootstrap sample."""

    values: dict[str, dict[str, np.ndarray]]  # by model, then metric
    unit: str  # what was resampled: clients or rows
    units: int


def bootstrap(
    samples: Sequence[Sample], keys: Sequence[str], power: float, replicates: int, seed: int
) -> Replicates:
    """Resample the clients of all the samples together, so that a client keeps all its periods.

    As in the point estimates, Gini is averaged over the samples, and the others are pooled.
    """
    random = np.random.default_rng([seed, 4])
    blocks, unit, units = _blocks(samples, random)
    size = min(units, _MOST_BLOCKS)
    draws = random.multinomial(size, np.full(size, 1 / size), replicates).astype(float)
    exact = sum(len(sample.y) for sample in samples) <= _MOST_EXACT_ROWS
    gini_of = reweighted_ginis if exact else projected_ginis

    def total(amounts: Sequence[np.ndarray]) -> np.ndarray:
        return draws @ sum(np.bincount(b, a, size) for b, a in zip(blocks, amounts, strict=True))

    exposure = total([sample.weights for sample in samples])
    loss = total([sample.y * sample.weights for sample in samples])
    values = {}
    for key in keys:
        ginis, deviances, premiums = [], [], []
        for sample, block in zip(samples, blocks, strict=True):
            rates, weights = sample.rates(key), sample.weights
            ginis.append(gini_of(Ranking.of(rates), sample.y * weights, weights, block, draws))
            deviances.append(weights * tweedie_deviance(sample.y, rates, power))
            premiums.append(weights * rates)
        values[key] = {
            "gini": _ratio(np.nansum(ginis, axis=0), np.isfinite(ginis).sum(axis=0)),
            "deviance": total(deviances) / exposure,
            "loss_ratio": loss / total(premiums),
        }
    return Replicates(values, unit, units)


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
