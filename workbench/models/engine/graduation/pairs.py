"""The search for two-way tables: weigh every pair, add the best, and look again."""

from collections.abc import Sequence

import numpy as np

from workbench.models.engine.graduation.evidence import (
    TableEvidence,
    best_variance,
    needed_evidence,
)
from workbench.models.engine.graduation.fit import Graduation
from workbench.models.engine.graduation.priors import Margin, RandomTable, two_way

Pair = tuple[Margin, Margin]
_SHORTLISTED = 0.3  # the rough evidence that earns a pair a full look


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

    def take_best(self) -> RandomTable | None:
        """The pair of most evidence, with its variance, if that evidence is enough.

        Other tables seldom raise a pair's evidence, so only the leaders are weighed again, until
        it seems that none is left.
        """
        fit, waiting = self._fit, self._waiting
        actual, expected = (sums / fit.dispersion for sums in fit.experience.at(fit.eta))
        scores, weights = actual - expected, fit.experience.curvature(actual, expected)
        best, most, variance, given_the_fit = None, self.needed, 0.0, None
        for at in sorted(waiting, key=waiting.__getitem__, reverse=True):
            if best is not None and waiting[at] < most:
                break
            table = self._shortlist.pop(at, None) or two_way(*self._candidates[at])
            waiting[at] = _weigh(table, _roughly(table, scores, weights))[1]
            if waiting[at] > _SHORTLISTED:
                self._shortlist[at], given_the_fit = table, given_the_fit or fit.prospects()
                own, waiting[at] = _weigh(table, given_the_fit(table))
                if waiting[at] > most:
                    best, most, variance = at, waiting[at], own
        if best is None:
            return None
        del waiting[best]
        self._shortlist[best].variances["pair"] = variance
        return self._shortlist.pop(best)


def _weigh(table: RandomTable, evidence: TableEvidence) -> tuple[float, float]:
    return best_variance(evidence.curve(table.roots["pair"], 0.0))


def _roughly(table: RandomTable, scores: np.ndarray, weights: np.ndarray) -> TableEvidence:
    """From two sums for each entry, with rows and columns free and all other tables held still.

    That understates a pair whose columns go with others, so it only draws up a shortlist.
    """
    scores, weights = table.sums(scores), table.sums(weights)
    n_rows, n_columns = (group.max() + 1 for group in table.groups)
    main = np.hstack(
        [np.repeat(np.eye(n_rows), n_columns, axis=0), np.tile(np.eye(n_columns), (n_rows, 1))]
    )
    weighted = main.T * weights
    taken = np.linalg.pinv(weighted @ main, 1e-10, hermitian=True) @ (weighted @ table.basis)
    shapes = table.basis - main @ taken
    return TableEvidence((shapes.T * weights) @ shapes, scores @ shapes)
