"""The choice of factors: internal ones first, then a screen and a search of the external ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from workbench.selection.cell_fit import CellFit
from workbench.selection.criterion import Criterion
from workbench.selection.refits import Refitter
from workbench.selection.settings import SelectionSettings
from workbench.selection.subsets import Subset, search_subsets

_MOST_REFITS = 6
_TRUST = 0.75  # a subset is taken to lose at least this share of its second-order deviance
_KEPT_ON_RECORD = 20


@dataclass(frozen=True)
class ScoredSubset:
    """A subset and its criterion, less that of the subset that was chosen."""

    factors: tuple[str, ...]
    coefficients: int
    excess: float
    refitted: bool  # otherwise the criterion is its second-order approximation


@dataclass(frozen=True)
class Search:
    """The search among `free` factors, beside those that are `fixed` in every model."""

    method: str
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    n_tried: int
    best: tuple[ScoredSubset, ...]
    aliased: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # with what


def search_factors(
    refitter: Refitter,
    full: CellFit,
    criterion: Criterion,
    fixed: Sequence[str],
    needs: Mapping[str, str],
    selection: SelectionSettings,
) -> tuple[CellFit, Search]:
    """The best model within `full`. A factor in `needs` enters only with the one that it names.

    Every subset is scored on the second-order expansion of the deviance about the full model
    (Lawless and Singhal), which needs no data. Those that could be the best are then refitted.
    """
    free = [name for name in full.terms if name not in fixed]

    def model(subset: Subset) -> tuple[str, ...]:
        wanted = {*subset, *fixed}
        wanted |= {needs[name] for name in wanted if name in needs}
        return tuple(name for name in full.terms if name in wanted)

    def approximate(subset: Subset) -> float:
        names = model(subset)
        lost = (full.deviance_with(names) - full.deviance) / criterion.dispersion
        return lost + criterion.cost(full, names)

    method, scored = search_subsets(free, approximate, selection.search, selection.max_exhaustive)
    scores = {_identifiable(full, model(subset), fixed): s for subset, s in scored[:1]}
    for subset, score in scored[1:]:
        scores.setdefault(model(subset), score)
    fits: dict[tuple[str, ...], CellFit] = {}
    exact: dict[tuple[str, ...], float] = {}
    for names, score in scores.items():
        cost = criterion.cost(full, names)
        if exact and cost + _TRUST * (score - cost) >= min(exact.values()):
            continue
        if _identifiable(full, names, fixed) != names:
            continue
        fits[names] = full if len(names) == len(full.terms) else refitter.fit(refitter.terms(names))
        exact[names] = criterion(fits[names]) - full.deviance / criterion.dispersion
        if len(fits) == _MOST_REFITS:
            break
    chosen = min(exact, key=lambda names: round(exact[names], 4))
    scores |= exact
    ranked = sorted(scores, key=lambda names: (names != chosen, round(scores[names], 4)))
    best = tuple(
        ScoredSubset(
            names, len(full.positions(names)), scores[names] - exact[chosen], names in exact
        )
        for names in ranked[:_KEPT_ON_RECORD]
    )
    aliased = {
        name: partners
        for name in full.terms
        if name not in chosen and (partners := _determined_by(full, name, chosen))
    }
    return fits[chosen], Search(method, tuple(free), tuple(fixed), len(scores), best, aliased)


def screen_external(
    refitter: Refitter, criterion: Criterion, names: Sequence[str], indicators: Sequence[str]
) -> dict[str, float]:
    """What each variable alone adds to the criterion of the hierarchy and `indicators`."""
    if not names:
        return {}
    plain = refitter.fit(refitter.terms(indicators))
    changes = {}
    for name in names:
        fit = refitter.fit(refitter.terms([*indicators, name]), plain)
        marginal = criterion.covering(refitter, fit)
        changes[name] = marginal(fit) - marginal(plain)
    return changes


def _identifiable(fit: CellFit, names: tuple[str, ...], fixed: Sequence[str]) -> tuple[str, ...]:
    """Without any free factor that the others determine. The last named gives way first."""
    rank = fit.rank(names)
    if rank < len(fit.positions(names)):
        for name in reversed(names):
            others = tuple(other for other in names if other != name)
            if name not in fixed and fit.rank(others) == rank:
                names = others
    return names


def _determined_by(fit: CellFit, name: str, others: tuple[str, ...]) -> tuple[str, ...]:
    """The fewest of `others` from which this factor's level can be told, if it can be."""

    def determined(by: tuple[str, ...]) -> bool:
        return fit.rank((*by, name)) == fit.rank(by)

    if not determined(others):
        return ()
    for other in others:
        if determined(rest := tuple(x for x in others if x != other)):
            others = rest
    return others
