"""A factor's levels, and the merging of those with too little experience."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.binning.zones import UNPLACED
from workbench.files.labels import MISSING

_UNKNOWN = (MISSING, UNPLACED)  # these have no place in an order
_NEAR_ZERO = 0.01  # of the book's rate
_NAMED_IN_FULL = 3  # a larger group is named after its ends, or its most exposed level


@dataclass(frozen=True)
class Merge:
    """Levels of a factor that share one relativity, and why."""

    factor: str
    levels: tuple[str, ...]
    into: tuple[str, ...]  # the levels that they joined
    reason: str
    fused: bool = False  # by the lasso, and not for want of experience


@dataclass(frozen=True)
class Factor:
    """A candidate factor: its original labels, in order, and the group that each is in."""

    name: str
    labels: tuple[str, ...]
    group: np.ndarray  # a label's group, numbered from 0 in order of first appearance
    ordered: bool
    given: Mapping[frozenset[str], str]  # the study's own names for groups
    unplaced: tuple[str, ...] = ()  # labels, such as "other", with no place in the order

    @property
    def size(self) -> int:
        return int(self.group.max()) + 1

    def members(self, groups: Iterable[int]) -> tuple[str, ...]:
        return tuple(np.array(self.labels, dtype=object)[np.isin(self.group, list(groups))])

    def sequence(self) -> list[int]:
        """The groups that have a place in the order; an unknown value has none."""
        return np.unique(self.group[[self._has_place(label) for label in self.labels]]).tolist()

    def _has_place(self, label: str) -> bool:
        return label not in _UNKNOWN and not (self.ordered and label in self.unplaced)

    def regrouped(self, new_group: np.ndarray) -> Factor:
        """The same factor with each present group g put in `new_group[g]`."""
        group = pd.factorize(new_group[self.group])[0]
        return replace(self, group=group)

    def names(self, exposure: np.ndarray) -> list[str]:
        """A distinct name for each group, given each original label's exposure."""
        names: list[str] = []
        taken = set(self.labels) | set(self.given.values())
        for g in range(self.size):
            members = self.members([g])
            name = self.given.get(frozenset(members))
            if name is None and len(members) == 1 and members[0] not in self.given.values():
                name = members[0]
            if name is None:
                name = self._describe(np.flatnonzero(self.group == g), exposure)
                while name in taken:
                    name += "*"
                taken.add(name)
            names.append(name)
        return names

    def _describe(self, positions: np.ndarray, exposure: np.ndarray) -> str:
        known = [i for i in positions if self._has_place(self.labels[i])]
        if self.ordered and len(known) > 2 and known[-1] - known[0] == len(known) - 1:
            run = f"{self.labels[known[0]]} to {self.labels[known[-1]]}"
            return " + ".join([run, *(self.labels[i] for i in positions if i not in known)])
        if len(positions) <= _NAMED_IN_FULL:
            return " + ".join(self.labels[i] for i in positions)
        largest = positions[np.argmax(exposure[positions])]
        return f"{self.labels[largest]} + {len(positions) - 1} others"


def merge_thin(
    factor: Factor, weight: np.ndarray, total: np.ndarray, claims: np.ndarray, minimum: float
) -> tuple[Factor, list[Merge]]:
    """Merge each group that has no claims, or too few both observed and expected.

    The sums are by original label. A level with ample exposure and few claims is a good risk,
    not a thin one, which is why expected claims count. In an ordered factor a thin level joins
    the neighbour with less experience. Otherwise thin levels are pooled, and a pool that is still
    thin joins the most exposed level. A claim-free level with ample exposure joins the lowest rate.
    """
    expected = weight * claims.sum() / weight.sum()
    sums = np.array(
        [np.bincount(factor.group, x, factor.size) for x in (weight, total, claims, expected)]
    )
    target = np.arange(factor.size)
    merges: list[Merge] = []
    chain = factor.sequence() if factor.ordered else []

    def experience(groups: list[int], pooled: bool = False) -> np.ndarray:
        exposed, lost, seen, due = sums[:, groups].sum(axis=1) if pooled else sums[:, groups]
        # A stray small claim is no more ground for a rate near zero than no claim at all.
        stray = (seen < minimum) & (lost * weight.sum() < _NEAR_ZERO * exposed * total.sum())
        return np.where((lost > 0) & (seen > 0) & ~stray, np.maximum(seen, due), 0.0)

    def join(groups: list[int], into: int, hosted: bool = True) -> None:
        moved = np.isin(target, groups)
        reason = "too little experience" if sums[1, groups].sum() > 0 else "no claims"
        host = factor.members(np.flatnonzero(target == into).tolist()) if hosted else ()
        levels = factor.members(np.flatnonzero(moved).tolist())
        merges.append(Merge(factor.name, levels, host, reason))
        sums[:, into] = sums[:, list({*groups, into})].sum(axis=1)
        target[moved] = into

    while len(chain) > 1 and experience(chain).min() < minimum:
        at = int(experience(chain).argmin())
        thinnest = chain.pop(at)
        neighbours = chain[max(at - 1, 0) : at + 1]
        join([thinnest], neighbours[int(experience(neighbours).argmin())])

    alive = np.unique(target).tolist()
    sound = [g for g, own in zip(alive, experience(alive), strict=True) if own >= minimum]
    thin = sorted(set(alive) - set(sound))
    if not sound:
        if len(thin) > 1:
            join(thin, thin[0], hosted=False)
        return factor.regrouped(target), merges
    lowest = min(sound, key=lambda g: sums[1, g] / sums[0, g])
    for g in [g for g in thin if sums[3, g] >= minimum]:
        join([g], lowest)
        thin.remove(g)
    if thin and experience(thin, pooled=True) >= minimum:
        join(thin, thin[0], hosted=False)
    elif thin:
        join(thin, max(sound, key=lambda g: sums[0, g]))
    return factor.regrouped(target), merges
