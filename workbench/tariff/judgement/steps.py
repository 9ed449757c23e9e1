"""Judgement, as ordered steps on the rating tables, each with its measured effect."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.errors import InputError, suggest
from workbench.tariff.book import Book
from workbench.tariff.judgement import edits
from workbench.tariff.judgement.rebalancing import averaged, rebalance, refit
from workbench.tariff.settings import Step
from workbench.tariff.tables import Component, HierarchyTable, all_tables
from workbench.validation.metrics import gini

_REST = {"refit": "other tables refitted", "rebalance": "base rate rebalanced", "keep": "none"}


@dataclass(frozen=True, kw_only=True)
class StepEffect:
    """What one step did to the premium of the book to be renewed. Changes are fractions."""

    description: str
    why: str
    rest: str  # how the rest of the tariff gave way
    direct: float  # the change in the total before it did
    net: float  # and after
    moved: float  # the mean absolute change, weighted by premium
    largest_fall: float
    largest_rise: float
    gini_before: float
    gini_after: float


@dataclass(frozen=True)
class StepsTaken:
    """The tables after some of the steps."""

    components: tuple[Component, ...]
    effects: tuple[StepEffect, ...]
    held: tuple[frozenset[str], ...]  # by component, the columns that no later refit may move

    def after(self, components: tuple[Component, ...], effect: StepEffect) -> StepsTaken:
        return replace(self, components=components, effects=(*self.effects, effect))


def take_steps(
    components: tuple[Component, ...],
    steps: list[Step],
    book: Book,
    label: Callable[[str], str] = str,
    monotone: Mapping[str, str] | None = None,
    taken: dict[tuple[object, ...], StepsTaken] | None = None,
) -> tuple[tuple[Component, ...], list[StepEffect]]:
    """The tables after every step, with no table of the period left in them.

    Before the steps, the bands of each `monotone` column are put in its direction. Calls that
    differ only in their steps may share `taken`, and then repeat none that they start with.
    """
    taken = {} if taken is None else taken
    # Pricing the last period comes first, so that it cannot undo a rounding, unless a step is
    # about the period itself.
    last_about_period = max(
        (number for number, step in enumerate(steps, 1) if book.period in step.columns), default=0
    )
    done = StepsTaken(components, (), (frozenset(),) * len(components))
    for number in range(len(steps) + 1):
        key = (last_about_period, *(step.model_dump_json() for step in steps[:number]))
        if key in taken:
            done = taken[key]
            continue
        if not number:
            done = _pool(done, monotone or {}, book, label)
        else:
            try:
                done = _take(done, steps[number - 1], book, label)
            except InputError as error:
                kind = steps[number - 1].kind
                raise InputError(f"tariff.steps, step {number} ({kind}): {error}") from None
        if number == last_about_period and rates_by(done.components, book.period):
            period, shares = str(book.period), book.last_period_shares()
            pinned = tuple(averaged(component, period, shares) for component in done.components)
            said = f"Price {label(period)} at its last fitted level, {shares.idxmax()}"
            done = done.after(pinned, _effect(said, "", "none", book, done, pinned, pinned))
        taken[key] = done
    return done.components, list(done.effects)


def _pool(
    done: StepsTaken, monotone: Mapping[str, str], book: Book, label: Callable[[str], str]
) -> StepsTaken:
    for column, direction in monotone.items():
        pooled = tuple(edits.monotone(each, column, direction, book) for each in done.components)
        if any(after is not before for after, before in zip(pooled, done.components, strict=True)):
            said = f"Pool the bands of {label(column)} that are not {direction}"
            done = done.after(pooled, _effect(said, "", "none", book, done, pooled, pooled))
    return done


def rates_by(components: tuple[Component, ...], column: str | None) -> bool:
    return any(column in table.columns for table in all_tables(components))


def _take(so_far: StepsTaken, step: Step, book: Book, label: Callable[[str], str]) -> StepsTaken:
    components, held = so_far.components, [set(columns) for columns in so_far.held]
    perils = list(dict.fromkeys(each.peril for each in components if each.peril is not None))
    if step.peril is not None and step.peril not in perils:
        advice = suggest(step.peril, perils) if perils else "Remove `peril`."
        raise InputError(f"the selected model has no tables for the peril '{step.peril}'. {advice}")

    rest = "keep" if step.kind == "rebase" else step.rest
    rest = rest or ("refit" if step.kind == "drop" else "rebalance")
    # A step on the period is about the past, and any other about the book to be renewed.
    weighed = book if book.period in step.columns else book.renewed()
    classes, exposure = weighed.classes, weighed.exposure
    edited, finished = [], []
    for before, settled in zip(components, held, strict=True):
        after = done = before
        if step.peril in (None, before.peril):
            premium = exposure * before.rate(classes)
            after = edits.edit(before, step, weighed, premium)
            after = done = _measured(after, before, book)
            settled |= _held_by(step, after)
            if after is not before and rest == "refit":
                done = refit(after, classes, exposure, premium, settled)
            elif after is not before and rest == "rebalance":
                done = rebalance(after, classes, exposure, premium)
        edited.append(after)
        finished.append(done)
    said = describe(step, label)
    if all(after is before for after, before in zip(edited, components, strict=True)):
        is_so = step.kind == "monotone" and rates_by(components, step.monotone)
        said += f" ({'it is so' if is_so else 'not in the tariff, so nothing changes'})"
        rest = "keep"
    elif step.kind in ("fix", "bound", "monotone") and _interacts(step, components):
        said += " (its interactions apply on top)"
    result = tuple(finished)
    effect = _effect(said, step.why or "", _REST[rest], book, so_far, tuple(edited), result)
    return replace(so_far.after(result, effect), held=tuple(map(frozenset, held)))


def _measured(after: Component, before: Component, book: Book) -> Component:
    """A table that a step adds shows the exposure of all periods, as the model's own do."""
    had = {table.columns for table in before.tables}
    for table in after.tables:
        if table.columns not in had:
            after = after.with_table(table, book.measured(table))
    return after


def _held_by(step: Step, component: Component) -> set[str]:
    """The columns whose tables no later refit may move."""
    if step.kind == "round" and not step.columns:
        return {column for table in component.tables for column in table.columns}
    nested = isinstance(component.table(step.columns), HierarchyTable)
    settled = step.kind in ("fix", "bound", "monotone", "round")
    return set(step.columns) if settled or (step.kind == "merge" and nested) else set()


def _interacts(step: Step, components: tuple[Component, ...]) -> bool:
    return any(
        set(step.columns) < set(table.columns) and not isinstance(table, HierarchyTable)
        for table in all_tables(components)
    )


def describe(step: Step, label: Callable[[str], str]) -> str:
    """A step in words, without its reason."""

    def named(level: str | list[str] | None) -> str:
        return " / ".join(level) if isinstance(level, list) else str(level)

    factor = " × ".join(map(label, step.columns))
    if step.kind == "fix":
        said = f"Fix {factor} at {step.relativity:g} for {named(step.level)}"
    elif step.kind == "bound":
        limits = [f"at least {step.min:g}"] if step.min else []
        limits += [f"at most {step.max:g}"] if step.max else []
        where = f" for {named(step.level)}" if step.level else ""
        said = f"Hold {factor}{where} to {' and '.join(limits)}"
    elif step.kind == "merge":
        said = f"Merge {' and '.join(map(named, step.levels or []))} in {factor}"
    elif step.kind == "monotone":
        said = f"Make {factor} {step.direction}"
    elif step.kind == "round":
        said = f"Round {factor or 'the relativities'} to {step.round} decimal"
        said += "" if step.round == 1 else "s"
    elif step.kind == "rebase":
        said = f"Rebase {factor} on {named(step.level)}"
    else:
        said = f"{'Drop' if step.kind == 'drop' else 'Average out'} {factor}"
    return f"{said}, for the peril {step.peril}" if step.peril else said


def _effect(
    description: str,
    why: str,
    rest: str,
    book: Book,
    so_far: StepsTaken,
    *stages: tuple[Component, ...],
) -> StepEffect:
    """`stages` are the tables once edited, and once the rest has given way."""
    before, edited, after = _rates((so_far.components, *stages), book)
    gini_before = so_far.effects[-1].gini_after if so_far.effects else gini_on(book, before)
    renewing = book.exposure if book.renewing is None else book.renewing
    total = renewing @ before
    change = np.divide(after, before, out=np.ones(len(before)), where=before > 0) - 1
    return StepEffect(
        description=description,
        why=why,
        rest=rest,
        direct=float(renewing @ edited / total - 1),
        net=float(renewing @ after / total - 1),
        moved=float(renewing @ np.abs(after - before) / total),
        largest_fall=float(min(change.min(), 0)),
        largest_rise=float(max(change.max(), 0)),
        gini_before=gini_before,
        gini_after=gini_on(book, after) if np.ptp(change) > 1e-13 else gini_before,
    )


def _rates(versions: tuple[tuple[Component, ...], ...], book: Book) -> list[np.ndarray]:
    """The model rate under each. The tables that all versions of a part have are read once."""
    totals = [np.zeros(len(book.exposure)) for _ in versions]
    for same in zip(*versions, strict=True):
        shared = [t for t in same[0].tables if all(t in each.tables for each in same)]
        common = Component(None, 1.0, tuple(shared)).rate(book.classes)
        for total, each in zip(totals, same, strict=True):
            own = tuple(table for table in each.tables if table not in shared)
            total += replace(each, tables=own).rate(book.classes) * common
    return totals


def gini_on(book: Book, rate: np.ndarray) -> float:
    # Rates that are equal on paper must tie, whatever the order of their multiplication.
    rank = np.log(np.maximum(rate, np.finfo(float).tiny)).round(11)
    return gini(book.observed / book.exposure, rank, book.exposure)
