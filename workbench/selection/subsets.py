"""Searches over subsets of factors, for any score that is to be minimised."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations

Subset = frozenset[str]


def search_subsets(
    free: Sequence[str], score: Callable[[Subset], float], search: str, max_exhaustive: int
) -> tuple[str, list[tuple[Subset, float]]]:
    """The search that was used, and every subset that it scored, best first.

    Ties go to the smaller subset, then to the factors that come first in `free`.
    """
    scores: dict[Subset, float] = {}

    @cache
    def scored(subset: Subset) -> float:
        scores[subset] = score(subset)
        return scores[subset]

    def rank(subset: Subset) -> tuple:
        return round(scored(subset), 6), len(subset), sorted(map(free.index, subset))

    def descend(subset: Subset) -> None:
        """Add or drop one factor at a time for as long as that helps."""
        while (best := min([subset, *(subset ^ {name} for name in free)], key=rank)) != subset:
            subset = best

    if search == "none":
        scored(frozenset(free))
    elif search == "auto" and len(free) <= max_exhaustive:
        search = "best subsets"
        for size in range(len(free) + 1):
            for names in combinations(free, size):
                scored(frozenset(names))
    else:
        if search != "backward":
            descend(frozenset())
        if search != "forward":
            descend(frozenset(free))
        search = "forward and backward" if search == "auto" else search
    return search, [(subset, scores[subset]) for subset in sorted(scores, key=rank)]
