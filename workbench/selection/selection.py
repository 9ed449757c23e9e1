"""Factor selection from start to end: search, fuse levels, add interactions."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.data.portfolio import Roles
from workbench.data.target import Target
from workbench.selection.candidates import CandidateFactors
from workbench.selection.cell_fit import CellFit
from workbench.selection.criterion import Criterion
from workbench.selection.fusion import Fusion, fuse_levels
from workbench.selection.interactions import screen_interactions, with_interactions, worth_adding
from workbench.selection.levels import Factor, Merge
from workbench.selection.refits import Refitter
from workbench.selection.search import Search, screen_external, search_factors
from workbench.selection.settings import SelectionSettings

_MANY_LEVELS = 6  # above this, an unordered factor is fused unless the study says otherwise


@dataclass(kw_only=True)
class Selection:
    """What was chosen, and the record of how."""

    candidates: CandidateFactors  # with their levels as the search saw them
    grouped: dict[str, Factor]  # the same after the fused lasso
    merges: list[Merge]
    chosen: tuple[str, ...] = ()
    forced: tuple[str, ...] = ()
    interactions: tuple[tuple[str, str], ...] = ()
    criterion: Criterion | None = None
    searches: dict[str, Search] = field(default_factory=dict)  # "internal" and "external"
    screen: dict[str, float] = field(default_factory=dict)  # the marginal change in the criterion
    fusion: Fusion = field(default_factory=Fusion)
    fused_away: tuple[str, ...] = ()
    power: float | None = None


def select(
    banded: pd.DataFrame,
    target: Target,
    roles: Roles,
    candidates: CandidateFactors,
    settings: SelectionSettings,
    settled: Collection[str] = (),
) -> Selection:
    """Choose among the `candidates`. The levels of `settled` ones are the study's, and stay."""
    record = Selection(
        candidates=candidates, grouped=dict(candidates.factors), merges=list(candidates.merges)
    )
    levels = candidates.levels(banded, target)
    wanted = {*settings.include, *(name for pair in settings.interactions for name in pair)}
    record.forced = tuple(name for name in levels if name in wanted)
    if not levels:
        return record

    refitter = Refitter(banded, target, levels, roles, settings)
    fit, criterion = _search(refitter, roles, settings, record)
    record.criterion, record.power = criterion, refitter.family.p

    in_pairs = {name for pair in settings.interactions for name in pair}
    stay = {*settled, *settings.merge, *in_pairs, roles.period}
    chains = {
        name: _chain(candidates.factors[name], fit)
        for name in fit.terms
        if name not in stay and _is_fused(candidates.factors[name], settings)
    }
    record.fusion = fuse_levels(refitter, fit, criterion, chains)
    for name, groups in record.fusion.groups.items():
        if len(set(groups)) > 1 or name not in (*record.forced, *candidates.needs.values()):
            _record_fusion(record, name, groups)
    record.chosen = tuple(name for name in levels if name in fit.terms and _varies(record, name))
    record.fused_away = tuple(name for name in fit.terms if name not in record.chosen)

    given = {frozenset(pair): pair for pair in reversed(settings.interactions)}
    record.interactions = tuple(
        pair for pair in reversed(given.values()) if set(pair) <= set(record.chosen)
    )
    for _ in range(settings.add_interactions):
        final = final_fit(refitter, record)
        tests = screen_interactions(refitter, criterion, final, record.chosen, record.interactions)
        if not (pairs := worth_adding(tests)):
            break
        record.interactions += (pairs[0],)
    return record


def final_fit(refitter: Refitter, record: Selection) -> CellFit:
    """The unpenalized refit of the chosen factors on their merged levels."""
    terms = {}
    for name in record.chosen:
        before, after = record.candidates.factors[name], record.grouped[name]
        merged = np.empty(before.size, dtype=np.int16)
        merged[before.group] = after.group
        terms[name] = merged.take(refitter.codes[name])
    return refitter.fit(with_interactions(refitter, terms, record.interactions))


def _search(
    refitter: Refitter, roles: Roles, settings: SelectionSettings, record: Selection
) -> tuple[CellFit, Criterion]:
    internal = [name for name in refitter.codes if name not in roles.external]
    external = [name for name in refitter.codes if name in roles.external]
    needs = record.candidates.needs
    fit = refitter.calibrate(refitter.terms(internal))
    criterion = Criterion.of(settings.criterion, refitter, fit)
    if internal:
        fixed = [name for name in internal if name in record.forced]
        fit, record.searches["internal"] = search_factors(
            refitter, fit, criterion, fixed, needs, settings
        )
    if not external:
        return fit, criterion

    indicators = [name for name in external if name in roles.indicators]
    if settings.search != "none":
        screened = [name for name in external if name not in (*indicators, *record.forced)]
        record.screen = screen_external(refitter, criterion, screened, indicators)
        ranked = sorted(screened, key=lambda name: record.screen[name])[: settings.max_external]
        passed = [name for name in ranked if record.screen[name] < 0]
        external = [name for name in external if name not in screened or name in passed]
    if external:
        fixed = [*fit.terms, *(name for name in external if name in record.forced)]
        full = refitter.fit(refitter.terms([*fit.terms, *external]), fit)
        criterion = criterion.covering(refitter, full)
        fit, record.searches["external"] = search_factors(
            refitter, full, criterion, fixed, needs, settings
        )
    return fit, criterion


def _is_fused(factor: Factor, settings: SelectionSettings) -> bool:
    if factor.size < 3:  # the search has already judged a single step
        return False
    usual = factor.ordered or factor.size > _MANY_LEVELS
    return settings.fuse == "all" or (settings.fuse == "auto" and usual)


def _chain(factor: Factor, fit: CellFit) -> list[int]:
    """Levels with no order of their own are neighbours in the order of their effects."""
    if factor.ordered:
        return factor.sequence()
    effects = fit.levels(factor.name)
    return sorted(factor.sequence(), key=lambda level: effects[level])


def _record_fusion(record: Selection, name: str, groups: np.ndarray) -> None:
    before = record.grouped[name]
    record.grouped[name] = before.regrouped(groups)
    for shared in pd.unique(groups):
        if len(members := np.flatnonzero(groups == shared)) > 1:
            levels = before.members(members.tolist())
            record.merges.append(Merge(name, levels, (), "fused lasso", fused=True))


def _varies(record: Selection, name: str) -> bool:
    return record.grouped[name].size > 1
