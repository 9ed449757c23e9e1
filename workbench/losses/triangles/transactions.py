"""Triangles from claim movements."""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.files.values import levels, numbers
from workbench.losses.settings.reserving import Transactions
from workbench.losses.triangles.months import coarsest_grain, end_of, refuse_blanks, required_spans
from workbench.losses.triangles.triangles import Triangles, check_span, missed_amounts

_MAX_CATEGORIES = 50
_KINDS = ("paid", "incurred")
_MANY_MOVEMENTS = 20


def read_transactions(
    spec: Transactions, until: date | None, files: Files, calendar: Calendar, *, stated: bool
) -> Triangles:
    """Yearly triangles up to a day. Unless that is `stated` as their valuation, the file may end
    before it."""
    name = spec.file.path
    moves = _read(spec, files, calendar)
    months = np.unique(np.ceil(moves["when"]))
    end = float(months[-1]) if until is None else end_of(until)
    if not stated and end - months[-1] > np.diff(months, prepend=months[0]).max() - 1:
        end = min(end, float(months[-1]))
    if len(months) > 2 and (step := coarsest_grain(months)) > 1 and end < months[-1] + step:
        end -= (end - months[-1]) % step  # movements are summed to the ends of quarters or years
    later = moves["when"].to_numpy() > end + 1e-9
    moves = moves[~later]
    if moves.empty:
        raise InputError(f"{name} has no movement by {until}. Correct `reserving.valuation`.")
    first = moves["opening"].min()
    check_span(first, end, name)

    starts = np.arange(first, moves["opening"].max() + 1, 12)
    fine = max(coarsest_grain(np.ceil(moves["when"])), coarsest_grain(np.floor(moves["accident"])))
    recorded = _records_begin(moves)

    def build(own: pd.DataFrame) -> Triangles:
        whole = _build(own, starts, 12, end, recorded)
        complete = own[own["accident"] >= recorded]
        if fine == 12 or complete.empty:
            return whole
        count = np.ceil((end - complete["accident"].min()) / fine - 1e-9)
        finer = _build(complete, end - fine * np.arange(count, 0, -1), fine, end, -np.inf)
        return replace(whole, finer=finer)

    categories = {}
    if spec.category:
        if (found := moves["category"].nunique()) > _MAX_CATEGORIES:
            raise InputError(
                f"{name}, column '{spec.category}' has {found:,} values, and there may be "
                f"{_MAX_CATEGORIES} reserve categories. Name another column."
            )
        groups = moves.groupby("category", observed=True)
        categories = {str(label): build(group) for label, group in groups}
    return replace(build(moves), categories=categories, cut_short=bool(later.any()))


def _read(spec: Transactions, files: Files, calendar: Calendar) -> pd.DataFrame:
    """Each movement's `accident`, its year's `opening` and `when`; its amounts, claim, category."""
    name = spec.file.path
    kinds = {"paid": spec.paid, "incurred": spec.incurred}
    named = [spec.accident_date, spec.date, spec.claim, spec.category, *kinds.values()]
    table = files.read(spec.file, [column for column in named if column], text=True)
    if table.empty:
        raise InputError(f"{name} has no movements. Check `reserving.transactions`.")
    accident = required_spans(table[spec.accident_date], name, calendar).opens
    when = required_spans(table[spec.date], name, calendar).closes
    year = ((accident - calendar.origin % 12) // 12).astype(int)
    opening = 12 * year + calendar.origin % 12
    if (early := when <= opening).any():
        raise InputError(
            f"{name}, column '{spec.date}': the movement on line {table.index[early][0]} is dated "
            f"{table[spec.date][early].iloc[0]}, before its accident year {year[early][0]}. "
            "Correct one of the two."
        )
    accident = np.minimum(accident, when - 0.01)
    moves = pd.DataFrame({"accident": accident, "opening": opening, "when": when})
    for kind, column in kinds.items():
        if column:
            moves[kind] = numbers(table[column]).fillna(0.0).to_numpy(dtype=float)
    if spec.claim:
        refuse_blanks(table[spec.claim], name)
        # An id may start again in each accident year.
        moves["claim"] = pd.factorize(table[spec.claim])[0] * 10_000 + year % 10_000
    if spec.category:
        moves["category"] = levels(table[spec.category]).array
    return moves


def _records_begin(moves: pd.DataFrame) -> float:
    """The opening of the first movement's year, if the file lacks the movements before it."""
    first = moves["opening"].min()
    opening = first + (np.ceil(moves["when"].min()) - 1 - first) // 12 * 12
    younger = moves[moves["accident"] >= opening]
    prompt = (younger["when"] <= younger["opening"] + 12).sum()
    older = len(moves) - len(younger)
    return float(opening) if min(older, prompt) >= _MANY_MOVEMENTS else -np.inf


def _build(
    moves: pd.DataFrame, starts: np.ndarray, grain: int, end: float, recorded: float
) -> Triangles:
    """Ages count back from the valuation, so that the last diagonal is a whole step too."""
    width = int(np.ceil((end - starts[0]) / grain - 1e-9))
    first_age = end - starts[0] - grain * (width - 1)
    shape = (len(starts), width)
    origin = np.floor((moves["accident"].to_numpy() - starts[0]) / grain + 1e-9).astype(int)
    before_end = np.floor((end - moves["when"].to_numpy()) / grain + 1e-9).astype(int)
    age = np.maximum(width - 1 - origin - before_end, 0)
    evaluated = starts[:, None] + first_age + grain * np.arange(width)
    unknown = (evaluated > end + 1e-9) | (evaluated < recorded - 1e-9)
    late = int((starts < recorded).sum())

    def cumulative(at: np.ndarray, money: np.ndarray) -> np.ndarray:
        cells = np.bincount(origin * width + at, money, np.prod(shape)).reshape(shape)
        return np.where(unknown, np.nan, cells.cumsum(axis=1).round(6))  # a reversal leaves a 0

    def completed(triangle: np.ndarray) -> np.ndarray:
        return triangle + missed_amounts(triangle, late)[:, None]

    def first_seen(counted: np.ndarray) -> np.ndarray:
        seen = pd.Series(np.where(counted, age, width - 1 - origin))
        return seen.groupby([moves["claim"].to_numpy(), origin]).transform("min").to_numpy()

    money = {kind: moves[kind].to_numpy() for kind in _KINDS if kind in moves}
    amounts = {kind: completed(cumulative(age, values)) for kind, values in money.items()}
    cohorts, reported, counts = {}, {}, None
    if "claim" in moves:
        for kind, values in money.items():
            first = first_seen(values != 0)
            reported[kind] = completed(cumulative(first, money.get("incurred", values)))
            if grain == 12:
                cube = np.stack([cumulative(age, values * (first == k)) for k in range(width)], 1)
                cube[:late] = np.nan  # when their claims were first seen is not known
                cohorts[kind] = cube
        once = ~moves["claim"].duplicated().to_numpy()
        counts = completed(cumulative(first_seen(np.ones(len(age), dtype=bool)), once))
    return Triangles(
        starts=starts,
        grain=grain,
        first_age=first_age,
        valuation=end,
        amounts=amounts,
        cohorts=cohorts,
        reported=reported,
        claim_counts=counts,
        estimated=late,
    )
