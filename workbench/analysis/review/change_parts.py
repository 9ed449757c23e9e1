"""Each risk's change of premium, split into parts that add up to it exactly.

Tables multiply, and share a change in proportion to the logarithms of their own changes (the
logarithmic mean Divisia index), so their order does not matter. Each later line of the price
then scales the parts before it, or adds to them, and has a part of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from workbench.analysis.review.side_by_side import Alignment, Classified, Subject
from workbench.tariff.lines import Kind, PriceLine, amount_after
from workbench.tariff.tables import Component


class OtherCause(Enum):
    """A part of a change that is neither a table nor one line of the price."""

    BASE = "Base rate"
    OFFSET = "Given relativity"
    EXPOSURE = "Exposure"
    GROSS_UP = "Variable expenses, commission and profit"


@dataclass(frozen=True)
class LoadingName:
    """A loading, by its key among a tariff's."""

    name: str


Cause = Subject | OtherCause | LoadingName | Kind
Parts = dict[Cause, np.ndarray]
_LARGE_CLAIMS = LoadingName("large_claims")
_ADDED = (Kind.FIXED_EXPENSE, Kind.CAP_ON_INCREASE, Kind.CAP_ON_DECREASE, Kind.MINIMUM)
_GROSSED = (Kind.VARIABLE_EXPENSE, Kind.COMMISSION, Kind.PROFIT)


@dataclass(frozen=True)
class PricedRisks:
    """One tariff's prices of the risks. They mean nothing for a risk that it refuses."""

    side: Classified
    offset: np.ndarray
    exposure: np.ndarray
    lines: list[PriceLine]


def split_change(old: PricedRisks, new: PricedRisks, alignment: Alignment) -> Parts:
    """By cause, each risk's part of the new premium less the old."""
    parts, before = _of_the_rate(old.side, new.side, alignment)

    def multiplied(cause: Cause, factors: tuple[np.ndarray | float, ...]) -> None:
        nonlocal before
        first, second = (np.broadcast_to(factor, before[0].shape) for factor in factors)
        for each in parts:
            parts[each] = parts[each] * (first + second) / 2
        _add(parts, cause, (second - first) * (before[0] + before[1]) / 2)
        before = before[0] * first, before[1] * second

    multiplied(OtherCause.OFFSET, (old.offset, new.offset))
    multiplied(OtherCause.EXPOSURE, (old.exposure, new.exposure))
    loadings = [each.side.tariff.loadings for each in (old, new)]
    for name in sorted(loadings[0] | loadings[1]):
        multiplied(LoadingName(name), tuple(own.get(name, 1.0) for own in loadings))
    for kind in (line.kind for line in old.lines):
        if kind in (Kind.MODEL, Kind.LOADING, *_GROSSED[:-1]):
            continue
        after = amount_after(old.lines, kind), amount_after(new.lines, kind)
        if kind in _ADDED:
            _add(parts, kind, (after[1] - before[1]) - (after[0] - before[0]))
        else:
            multiplied(OtherCause.GROSS_UP if kind in _GROSSED else kind, _factors(before, after))
        before = after
    return parts


def _factors(
    before: tuple[np.ndarray, ...], after: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """What a line multiplies by in each tariff. Where one has no price, the other's factor."""
    first, second = (a / np.where(b > 0, b, np.nan) for a, b in zip(after, before, strict=True))
    first, second = np.where(before[0] > 0, first, second), np.where(before[1] > 0, second, first)
    return np.nan_to_num(first, nan=1.0), np.nan_to_num(second, nan=1.0)


def _add(parts: Parts, cause: Cause, amounts: np.ndarray) -> None:
    parts[cause] = parts[cause] + amounts if cause in parts else amounts


def _of_the_rate(
    old: Classified, new: Classified, alignment: Alignment
) -> tuple[Parts, tuple[np.ndarray, np.ndarray]]:
    """Components are matched one to one if they can be, else by peril, else taken together."""
    keys: tuple[Callable[[Component], Hashable], ...]
    keys = (lambda each: each.label, lambda each: each.peril, lambda _: None)
    ours, theirs = old.tariff.components, new.tariff.components
    key = next(key for key in keys if set(map(key, ours)) == set(map(key, theirs)))
    parts: Parts = {OtherCause.BASE: np.zeros(len(old.classes))}
    rates = np.zeros(len(old.classes)), np.zeros(len(old.classes))
    for name in dict.fromkeys(map(key, ours)):
        first, second = (
            _LogRate.of([c for c in side.tariff.components if key(c) == name], side, alignment)
            for side in (old, new)
        )
        weight = _log_mean(second.rate, first.rate)
        for cause in first.logs:
            _add(parts, cause, weight * (second.logs[cause] - first.logs[cause]))
        # Cover that only one tariff gives is the doing of the tables that withhold it.
        for lacking, whole in ((first, second.rate), (second, -first.rate)):
            for cause, share in lacking.withheld.items():
                _add(parts, cause, np.where(lacking.rate == 0, share * whole, 0.0))
        rates = rates[0] + first.rate, rates[1] + second.rate
    return parts, rates


@dataclass(frozen=True)
class _LogRate:
    """The sum of some components, whose logarithm is the sum of `logs` wherever it is above 0."""

    rate: np.ndarray
    logs: Parts
    withheld: Parts  # each table's share in a rate of 0

    @classmethod
    def of(cls, components: list[Component], side: Classified, alignment: Alignment) -> _LogRate:
        """Each table moves a component from what it is with every table at its base class."""
        rows = len(side.classes)
        moves: Parts = {subject: np.zeros(rows) for subject in alignment.subjects}
        withheld: Parts = {subject: np.zeros(rows) for subject in alignment.subjects}
        rate, whole = np.zeros(rows), 0.0
        for component in components:
            own = component.base_rate * side.product(component.tables)
            base, ratios = _from_base(component, side, alignment)
            zeros = np.maximum(sum((ratio == 0 for ratio in ratios.values()), np.zeros(rows)), 1)
            weight = _log_mean(own, np.full(rows, base))
            for subject, ratio in ratios.items():
                share = (ratio == 0) / zeros
                moves[subject] += weight * np.log(np.where(ratio > 0, ratio, 1)) - share * base
                withheld[subject] += share / len(components)
            rate, whole = rate + own, whole + base

        # Tables of large claims stand on the capped rate, as a loading for them does.
        perils, capped = {each.peril for each in components}, whole
        if any(each.excess for each in components):
            under = (c for c in side.tariff.components if c.peril in perils and not c.excess)
            capped = sum(_from_base(each, side, alignment)[0] for each in under) or whole
        scale = _log_mean(rate, np.full(rows, whole))
        logs = {cause: move / np.where(scale > 0, scale, np.inf) for cause, move in moves.items()}
        logs[OtherCause.BASE] = np.full(rows, np.log(capped))
        logs[_LARGE_CLAIMS] = np.full(rows, np.log(whole / capped))
        return cls(rate, logs, withheld)


def _from_base(
    component: Component, side: Classified, alignment: Alignment
) -> tuple[float, dict[Subject, np.ndarray]]:
    """The base rate and each risk's relativities, restated on the common base classes."""
    base, ratios = component.base_rate, {}
    for subject in alignment.subjects:
        if any(map(subject.holds, component.tables)):
            relativity = subject.relativity(component, side)
            at_base = alignment.at_base(subject, relativity)
            base, ratios[subject] = base * at_base, relativity / at_base
    return base, ratios


def _log_mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """What turns the difference of two logarithms into that of the numbers; 0 if one is 0."""
    both = (first > 0) & (second > 0)
    change = np.where(both, (first - second) / np.where(both, second, 1), 0.0)
    logs = np.log1p(change)
    return np.where(both, second * np.divide(change, logs, np.ones(len(logs)), where=logs != 0), 0)
