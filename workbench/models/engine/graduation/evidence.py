"""The Laplace evidence as a function of the tables' variances.

Near the current fit the log-likelihood is quadratic, and every effect can be integrated out. What
is left for one variance is a function of one small tridiagonal matrix.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from workbench.models.engine.graduation.priors import RandomTable

EvidenceCurve = Callable[[np.ndarray], np.ndarray]  # from variances to their log evidence
HURDLE = 1.0  # the log evidence that a variance must earn to be above zero, as in the AIC
_GRID = np.linspace(np.log(1e-8), np.log(10), 15)
_ZOOMS, _NOTHING = 2, 1e-6
_ZOOM = np.linspace(0, 1, 9)
_NEAR_ENOUGH = 0.002  # a variance stays as it is unless it can gain more log evidence than this
# The standard deviation of a table's changes is lognormal: 95 times in 100, from 1.5% to 16%.
_TYPICAL_CHANGE, _CHANGE_DOUBT = 0.05, 0.6
_CHANGE_GRID = np.linspace(np.log(1e-5), np.log(4), 81)
_ROUNDS = 3  # over the parts of one table's prior, which compete for the same pattern


def needed_evidence(n_tried: int) -> float:
    """The log evidence that the best of so many tries reaches by chance in about 1 book in 50."""
    return max(3.0, float(np.log(max(n_tried, 1))) + 2)


def best_variance(evidence: EvidenceCurve) -> tuple[float, float]:
    """The variance of greatest log evidence, and that evidence. A variance of zero has none."""
    logs, values = _GRID, evidence(np.exp(_GRID))
    if values.argmax() == 0:
        return 0.0, 0.0
    for _ in range(_ZOOMS):
        at = int(values.argmax())
        low, high = logs[max(at - 1, 0)], logs[min(at + 1, len(logs) - 1)]
        logs = low + (high - low) * _ZOOM
        values = evidence(np.exp(logs))
    at = int(values.argmax())
    log, most = logs[at], values[at]
    if 0 < at < len(logs) - 1:  # the top of the parabola through the best three
        slope = (values[at + 1] - values[at - 1]) / 2
        shift = slope / (2 * most - values[at + 1] - values[at - 1])
        log, most = log + shift * (logs[1] - logs[0]), most + slope * shift / 2
    return (float(np.exp(log)), float(most)) if most > _NOTHING else (0.0, 0.0)


def variance_of_changes(evidence: EvidenceCurve) -> float:
    """The geometric mean of its posterior, where rates in force are expected to be a little off.

    On a thin book, all or nothing would miss most real errors, and overstate the few that it found.
    """
    prior = -(((_CHANGE_GRID / 2 - np.log(_TYPICAL_CHANGE)) / _CHANGE_DOUBT) ** 2) / 2
    posterior = evidence(np.exp(_CHANGE_GRID)) + prior
    return float(np.exp(np.average(_CHANGE_GRID, weights=np.exp(posterior - posterior.max()))))


@dataclass
class TableEvidence:
    """ZᵀV⁻¹Z and ZᵀV⁻¹y of some coefficients, where V holds every prior that was `add`ed."""

    information: np.ndarray
    score: np.ndarray

    def of(self, span: slice) -> "TableEvidence":
        return TableEvidence(self.information[span, span].copy(), self.score[span].copy())

    def add(self, covariance: np.ndarray, span: slice = slice(None)) -> None:
        """Raise the prior covariance of the coefficients in `span`, by Woodbury's identity.

        Those before the span are done with, and are not kept up to date.
        """
        rest = slice(span.start, None)
        own = np.eye(len(covariance)) + covariance @ self.information[span, span]
        gain = self.information[rest, span] @ np.linalg.solve(own, covariance)
        self.score[rest] -= gain @ self.score[span]
        self.information[rest, rest] -= gain @ self.information[span, rest]

    def curve(self, root: np.ndarray, held: float) -> EvidenceCurve:
        """The log evidence of v × root × rootᵀ against none, where V now holds v = `held`.

        With T and s the information and score of the root's columns, and d = v - held, twice the
        evidence is d·sᵀ(I + d·T)⁻¹s - log|I + d·T|, less the same at v = 0. A rotation makes T
        tridiagonal and s its last axis, so that both terms follow from the pivots of I + d·T.
        """
        size = root.shape[1]
        bordered = np.zeros((size + 1, size + 1), order="F")
        bordered[:-1, :-1], bordered[:-1, -1] = root.T @ self.information @ root, self.score @ root
        _, diagonal, beside, _, _ = lapack.dsytrd(bordered, lwork=32 * size, overwrite_a=True)
        square, diagonal = beside[-1] ** 2, diagonal[:-1]
        beside[-1] = 0.0  # so that the matrices of many variances can be factored as one

        def twice(changes: np.ndarray) -> np.ndarray:
            d = changes[:, None]
            pivots, _, failed = lapack.dpttrf((1 + d * diagonal).ravel(), (d * beside).ravel()[:-1])
            pivots = pivots.reshape(-1, size)
            if failed:  # by rounding, where the data all but fix the coefficients
                sizes, axes = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))
                pivots = np.maximum(1 + d * np.maximum(sizes, 0), 1e-12)
                return (d * square * axes[-1] ** 2 / pivots - np.log(pivots)).sum(axis=1)
            return changes * square / pivots[:, -1] - np.log(pivots).sum(axis=1)

        def evidence(variances: np.ndarray) -> np.ndarray:
            values = twice(np.concatenate([[0.0], variances]) - held)
            return (values[1:] - values[0]) / 2

        return evidence


def learn_variances(
    table: RandomTable, own: TableEvidence, hurdle: float, may_enter: Collection[str]
) -> None:
    """Give each part of the table's prior its best variance, given all the others, and keep `own`
    up to date. Of the parts that have no variance, only those named may get one."""
    if table.revises and len(table.roots) == 1:
        ((part, old),) = table.variances.items()
        table.variances[part] = new = variance_of_changes(own.curve(table.roots[part], old))
        own.add((new - old) * table.squares[part])
        return
    hurdle = 0.0 if table.required else hurdle
    found: dict[str, tuple[float, float]] = {}  # each holds until another part's variance moves

    def best(part: str) -> tuple[float, float]:
        """Its variance, and the evidence that it has to spare."""
        if part not in found:
            old = table.variances[part]
            curve = own.curve(table.roots[part], old)
            new, most = best_variance(curve)
            stays = old and new and most - curve(np.array([old]))[0] < _NEAR_ENOUGH
            found[part] = old if stays else new, most - max(hurdle, table.doubts.get(part, 0.0))
        return found[part]

    for _ in range(_ROUNDS):
        # Of the parts that are out, only the best enters, so their order decides nothing.
        held = [part for part, v in table.variances.items() if v]
        out = [part for part in may_enter if part not in held]
        if len(out) > 1:
            out = [max(out, key=lambda part: best(part)[1])]
        for part in out + held:
            old = table.variances[part]
            new, evidence = best(part)
            table.variances[part] = new = min(new, table.most(part)) if evidence > 0 else 0.0
            if new != old:
                own.add((new - old) * table.squares[part])
                found = {part: found[part]}
        if not table.kept:
            return
