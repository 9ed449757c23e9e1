"""One table of relativities for a count, shrunk by credibility, with the evidence that it is real.

Each level has an observed count, and an expected one under the rest of the model. The variance
between levels is that of greatest likelihood, with the overall level integrated out. The
evidence is the log of that likelihood over the one with no variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, polygamma

_VARIANCES = np.geomspace(0.003, 10, 22)  # of a relativity, or of the log step between neighbours
_MOST_STEPS = 60
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class CredibleTable:
    """`relativity` is 1 for a level with no experience, and `error` is that of its logarithm."""

    evidence: float
    relativity: np.ndarray
    error: np.ndarray


def credible_table(observed: np.ndarray, expected: np.ndarray, ordered: int = 0) -> CredibleTable:
    """The first `ordered` levels follow a random walk; otherwise levels are independent."""
    flat = CredibleTable(0.0, np.ones(len(observed)), np.zeros(len(observed)))
    if (expected > 0).sum() < 2 or not observed.sum() > 0:
        return flat
    expected = expected * observed.sum() / expected.sum()
    found = _walk(observed, expected, ordered) if ordered > 2 else _independent(observed, expected)
    return found if found.evidence > 0 else flat


def _independent(observed: np.ndarray, expected: np.ndarray) -> CredibleTable:
    """Poisson counts with gamma relativities, whose posterior mean is Bühlmann and Straub's."""
    total, counts = observed.sum(), observed[observed > 0]
    best = CredibleTable(-np.inf, observed, observed)
    for prior in 1 / _VARIANCES:
        level = 0.0
        for _ in range(_MOST_STEPS):
            mean = expected * np.exp(level)
            credibility, relativity = mean / (prior + mean), (prior + observed) / (prior + mean)
            information = prior * credibility @ relativity
            step = (total - mean @ relativity) / information
            if abs(step) < _TOLERANCE:
                break
            level += np.clip(step, -1, 1)
        evidence = (
            (gammaln(prior + counts) - gammaln(prior) - counts * np.log(prior)).sum()
            - (prior + observed) @ np.log1p(mean / prior)
            + total * (level + 1)
            - np.log(information / total) / 2
        )
        if evidence > best.evidence:
            best = CredibleTable(float(evidence), relativity, prior + observed)
    return CredibleTable(best.evidence, best.relativity, np.sqrt(polygamma(1, best.error)))


def _walk(observed: np.ndarray, expected: np.ndarray, ordered: int) -> CredibleTable:
    """Normal steps between log relativities, by Laplace's method."""
    size, total = len(observed), observed.sum()
    # The first column is the overall level, and each other a step. A level with no place in the
    # order steps away from the middle one.
    design = np.tril(np.ones((size, size)))
    design[ordered:] = design[ordered // 2] + np.eye(size)[ordered:]
    shares = expected / total
    steps, best = np.zeros(size), CredibleTable(-np.inf, observed, observed)
    for variance in _VARIANCES[_VARIANCES < 3]:
        penalty = np.append(0.0, np.full(size - 1, 1 / variance))
        for _ in range(_MOST_STEPS):
            effect = design @ steps
            mean = expected * np.exp(effect)
            information = design.T * mean @ design + np.diag(penalty)
            move = np.linalg.solve(information, design.T @ (observed - mean) - penalty * steps)
            if (largest := np.abs(design @ move).max()) < _TOLERANCE:
                break
            steps = steps + move / max(largest, 1)
        volume = np.linalg.slogdet(information)[1] + (size - 1) * np.log(variance) - np.log(total)
        evidence = observed @ effect - mean.sum() + total - (penalty @ steps**2 + volume) / 2
        if evidence > best.evidence:
            centred = design - shares @ design
            error = np.sqrt(np.diag(centred @ np.linalg.solve(information, centred.T)))
            best = CredibleTable(float(evidence), np.exp(effect), error)
    return best
