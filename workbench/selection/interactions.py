"""Tests of added terms, and the screen of pairwise interactions."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, fdtrc

from workbench.selection.cell_fit import CellFit
from workbench.selection.criterion import Criterion
from workbench.selection.refits import Refitter

LEVEL = 0.05  # of every test, and of the screen as a whole
_SCREENED = 7  # the strongest factors, whose 21 pairs are tried
_MOST_PAIRS_OF_LEVELS = 400
_FEWEST_EXPECTED = 5  # claims in a pair of levels, for the χ² approximation to hold


@dataclass(frozen=True)
class TermTest:
    """A likelihood-ratio test where the dispersion is known, and otherwise an F test."""

    degrees: int
    statistic: float  # the scaled deviance that the term explains, over its design effect
    design_effect: float
    p_value: float
    change: float  # in the criterion, on adding the term


def compare_fits(
    refitter: Refitter, criterion: Criterion, smaller: CellFit, larger: CellFit, name: str
) -> TermTest:
    """Test the one term, `name`, that `larger` has beyond `smaller`."""
    degrees = larger.rank(larger.terms) - larger.rank(smaller.terms)
    if not degrees:
        return TermTest(0, np.nan, np.nan, np.nan, np.nan)
    design_effect = criterion.covering(refitter, larger, [name]).design_effects[name]
    explained = max(smaller.deviance - larger.deviance, 0.0) / criterion.dispersion
    statistic = explained / design_effect
    if refitter.known_dispersion:
        p_value = chdtrc(degrees, statistic)
    else:
        p_value = fdtrc(degrees, max(refitter.spare_rows(larger), 1.0), statistic / degrees)
    change = criterion.charge * design_effect * degrees - explained
    return TermTest(degrees, statistic, design_effect, float(p_value), change)


def _interaction_term(refitter: Refitter, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each cell's pair of levels; 0 for a pair with a base level or too few expected claims."""
    weight, width = refitter.cells.weight, int(second.max()) + 1
    joint = first.astype(np.intp) * width + second
    exposure = np.bincount(joint, weight, (int(first.max()) + 1) * width).reshape(-1, width)
    own = exposure * refitter.claims.sum() / weight.sum() >= _FEWEST_EXPECTED
    own[exposure.sum(axis=1).argmax()] = own[:, exposure.sum(axis=0).argmax()] = False
    own.flat[np.argsort(-exposure * own, axis=None, kind="stable")[_MOST_PAIRS_OF_LEVELS:]] = False
    return (np.cumsum(own) * own.ravel()).astype(np.int16).take(joint)


def try_interaction(
    refitter: Refitter, criterion: Criterion, fit: CellFit, first: np.ndarray, second: np.ndarray
) -> TermTest:
    """Test the interaction of two sets of levels, which are given by cell of the refitter."""
    name = ":" * (1 + max(map(len, fit.terms), default=0))  # unlike any other
    larger = refitter.extend(fit, name, _interaction_term(refitter, first, second))
    return compare_fits(refitter, criterion, fit, larger, name)


def screen_interactions(
    refitter: Refitter,
    criterion: Criterion,
    fit: CellFit,
    factors: Sequence[str],
    skip: Collection[tuple[str, str]] = (),
) -> dict[tuple[str, str], TermTest]:
    """Each pair of the strongest `factors`, added alone to `fit`; the most significant first."""
    lost = {f: fit.deviance_with([name for name in fit.terms if name != f]) for f in factors}
    strongest = sorted(factors, key=lambda name: -lost[name])[:_SCREENED]
    codes = {name: fit.terms[name].take(fit.index) for name in factors if name in strongest}
    tests = {
        (a, b): try_interaction(refitter, criterion, fit, codes[a], codes[b])
        for a, b in combinations(codes, 2)
        if (a, b) not in skip and (b, a) not in skip
    }
    testable = [(pair, test) for pair, test in tests.items() if test.degrees]
    return dict(sorted(testable, key=lambda item: (item[1].p_value, item[1].change)))


def worth_adding(tests: dict[tuple[str, str], TermTest]) -> list[tuple[str, str]]:
    """Pairs that lower the criterion, and are significant given how many were tried (Holm)."""
    pairs = []
    for passed, (pair, test) in enumerate(tests.items()):
        if test.p_value * (len(tests) - passed) >= LEVEL:
            break
        if test.change < 0:
            pairs.append(pair)
    return pairs


def with_interactions(
    refitter: Refitter, terms: dict[str, np.ndarray], pairs: Collection[tuple[str, str]]
) -> dict[str, np.ndarray]:
    """These terms, and one for each pair among them."""
    joint = {f"{a}:{b}": (terms[a], terms[b]) for a, b in pairs if a in terms and b in terms}
    return terms | {name: _interaction_term(refitter, *codes) for name, codes in joint.items()}
