"""The search for two-way tables: weigh every pair, add the best, and look again."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from workbench.models.engine.graduation.bundles import ColumnBundle, bundled, sums_by, sums_by_both
from workbench.models.engine.graduation.evidence import (
    best_variance,
    needed_evidence,
)
from workbench.models.engine.graduation.fit import Graduation
from workbench.models.engine.graduation.priors import Margin, RandomTable, two_way

Pair = tuple[Margin, Margin]
_SHORTLISTED = 0.3  # the share of the needed evidence that, found roughly, earns a full look


def require_pairs(fit: Graduation, pairs: Sequence[Pair]) -> None:
    """Add these pairs whatever their evidence. Each is still shrunk, if need be to nothing."""
    for pair in pairs:
        fit.tables.append(two_way(*pair))
        fit.tables[-1].required = True
    if pairs:
        fit.learn()


def add_pairs(fit: Graduation, candidates: Sequence[Pair], room: int) -> None:
    """Add up to `room` pairs to a fit that has learned its other tables."""
    search = _PairSearch(fit, candidates)
    added: list[RandomTable] = []
    while True:
        before = len(added)
        while len(added) < room and (table := search.take_best()):
            added.append(table)
            fit.tables.append(table)
            fit.step()
        if len(added) == before:
            return
        fit.learn()
        # A pair may have stood in for others that came later, or for one large claim.
        while added:
            verdicts = fit.verdicts()
            weakest = min(added, key=lambda table: verdicts[table].evidence)
            if verdicts[weakest].evidence > search.needed:
                break
            added.remove(weakest)
            fit.remove(weakest)


class _PairSearch:
    """The pairs that have not been added, each with its evidence when it was last weighed."""

    def __init__(self, fit: Graduation, candidates: Sequence[Pair]) -> None:
        self._fit, self._candidates = fit, candidates
        self.needed = max(needed_evidence(len(candidates)), fit.least_evidence)
        self._waiting = dict.fromkeys(range(len(candidates)), np.inf)
        self._shortlist: dict[int, RandomTable] = {}
        sides = {side: (side.codes, len(side.shapes)) for side in chain(*candidates)}
        self._bundles = {side: bundle for bundle in bundled(sides) for side in bundle.levels}

    def take_best(self) -> RandomTable | None:
        """The pair of most evidence, with its variance, if that evidence is enough.

        Other tables seldom raise a pair's evidence, so only the leaders are weighed again, until
        it seems that none is left.
        """
        fit, waiting = self._fit, self._waiting
        rough = _RoughLook(fit, self._bundles)
        best, most, variance, given_the_fit = None, self.needed, 0.0, None
        for at in sorted(waiting, key=waiting.__getitem__, reverse=True):
            if best is not None and waiting[at] < most:
                break
            table, waiting[at] = (
                self._shortlist.pop(at, None),
                rough.evidence(*self._candidates[at]),
            )
            if waiting[at] > _SHORTLISTED * self.needed:
                table = self._shortlist[at] = table or two_way(*self._candidates[at])
                given_the_fit = given_the_fit or fit.prospects()
                curve = given_the_fit(table).curve(table.roots["pair"], 0.0)
                own, waiting[at] = best_variance(curve)
                if waiting[at] > most:
                    best, most, variance = at, waiting[at], own
        if best is None:
            return None
        del waiting[best]
        self._shortlist[best].variances["pair"] = variance
        return self._shortlist.pop(best)


class _RoughLook:
    """Pairs' evidence from two sums for each entry, with rows and columns free and all other tables
    held still. That understates a pair whose columns go with others, so it draws up a shortlist.

    A pair's shapes are weighed one by one, which is exact where its two sides are independent.
    """

    def __init__(self, fit: Graduation, bundles: dict[Margin, ColumnBundle[Margin]]) -> None:
        actual, expected = fit.experience.at(fit.eta)
        self._by_cell = actual - expected, fit.experience.curvature(actual, expected)
        self._bundles, self._dispersion = bundles, fit.dispersion
        self._sums: dict[tuple[ColumnBundle[Margin], ...], np.ndarray] = {}
        self._shapes: dict[Margin, np.ndarray] = {}

    def _entries(self, first: Margin, second: Margin) -> np.ndarray:
        """The scores and the weights, each as a two-way table."""
        a, b = self._bundles[first], self._bundles[second]
        if (b, a) in self._sums and a is not b:
            return self._entries(second, first).transpose(0, 2, 1)
        if (a, b) not in self._sums:
            sums = [
                np.diag(sums_by(a.codes, a.size, values))
                if a is b
                else sums_by_both(a.codes, b.codes, (a.size, b.size), values)
                for values in self._by_cell
            ]
            self._sums[a, b] = np.array(sums) / self._dispersion
        rows = np.eye(len(first.shapes))[a.levels[first]]
        return rows.T @ self._sums[a, b] @ np.eye(len(second.shapes))[b.levels[second]]

    def _side(self, side: Margin, weights: np.ndarray) -> np.ndarray:
        """A root of its prior, with columns that are centred and orthogonal under the weights."""
        if side not in self._shapes:
            root = side.shapes * side.spread
            root = root - weights @ root / weights.sum()
            self._shapes[side] = root @ np.linalg.eigh((root.T * weights) @ root)[1]
        return self._shapes[side]

    def evidence(self, first: Margin, second: Margin) -> float:
        scores, weights = self._entries(first, second)
        by_row, by_column = weights.sum(axis=1), weights.sum(axis=0)
        a, b = self._side(first, by_row), self._side(second, by_column)
        # The information of the main effects, and that which each shape shares with them.
        main = np.diag(np.concatenate([by_row, by_column]) * (1 + 1e-9) + 1e-12)
        main[: len(a), len(a) :], main[len(a) :, : len(a)] = weights, weights.T
        shared = np.concatenate(
            [a[:, :, None] * (weights @ b)[:, None], (weights.T @ a)[:, :, None] * b[:, None]]
        ).reshape(len(main), -1)
        taken = np.linalg.solve(main, shared)
        sizes = np.maximum(((a**2).T @ weights @ b**2).ravel() - (shared * taken).sum(axis=0), 0)
        main_scores = np.concatenate([scores.sum(axis=1), scores.sum(axis=0)])
        squares = ((a.T @ scores @ b).ravel() - main_scores @ taken) ** 2

        def curve(variances: np.ndarray) -> np.ndarray:
            rest = 1 / (1 + variances[:, None] * sizes)
            return (variances * (rest @ squares) + np.log(rest).sum(axis=1)) / 2

        return best_variance(curve)[1]
