"""Triangles from a file of cells: the valuation, the padding, and a grid of equal steps."""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.losses.settings.reserving import TriangleFile
from workbench.losses.triangles.cells import read_cells
from workbench.losses.triangles.months import end_of
from workbench.losses.triangles.triangles import (
    GRAINS,
    Triangles,
    check_span,
    links,
    missed_amounts,
    origin_name,
)

_Tables = dict[str, pd.DataFrame]  # by kind, cumulative amounts: origins by times of evaluation


def read_triangle(
    spec: TriangleFile, until: date | None, files: Files, calendar: Calendar
) -> Triangles:
    """The triangles of a long or a wide file, as they stood on a day."""
    name, cells = spec.file.path, read_cells(spec, files, calendar)
    table, grain = cells.table, cells.grain
    check_span(table["start"].min(), table["when"].max(), name)
    kinds = [kind for kind in ("paid", "incurred") if kind in table]
    table = table[table["when"] <= _last_real(table, kinds, grain, spec.cumulative)]
    last = table["when"].max()
    end = np.inf if until is None else round(end_of(until))
    # A last diagonal with no date of its own is as at the valuation.
    inside = cells.undated and last - grain < end < last
    if not inside:
        table = table[table["when"] <= end]
    if table.empty:
        raise InputError(f"{name} has no cell by {until}. Correct `reserving.valuation`.")

    tables = {kind: _accumulate(table, kind, grain, spec) for kind in kinds}
    late = 0 if spec.cumulative else _origins_before_the_records(table, grain)
    if late:
        tables = {kind: _from_the_records(own, table) for kind, own in tables.items()}
    pace = None
    if inside:
        pace = _pace(_on_grid(tables, grain, late).amounts[kinds[0]])
        seems_short = pace < (1 + (end - last + grain) / grain) / 2
        short = seems_short if spec.last_diagonal == "auto" else spec.last_diagonal == "short"
        for own in tables.values():
            own.columns = np.minimum(own.columns, end) if short else own.columns - (last - end)
    triangles = _on_grid(tables, grain, late)
    premium = None
    if cells.premium is not None:
        starts = triangles.starts
        within = starts[np.maximum(np.searchsorted(starts, cells.premium.index, "right") - 1, 0)]
        held = cells.premium.index.isin(table["start"])
        premium = cells.premium[held].groupby(within[held]).sum(min_count=1).reindex(starts)
    return replace(
        triangles,
        premium=None if premium is None else premium.to_numpy(dtype=float),
        undated=cells.undated,
        pace=pace,
        cut_short=bool(end < last and not inside),
    )


def _last_real(table: pd.DataFrame, kinds: list[str], grain: int, cumulative: bool) -> float:
    """The last evaluation, short of a future that is filled with zeros or with the last amounts."""
    totals = table.groupby(["start", "when"])[kinds].sum()
    start, when = (totals.index.get_level_values(name).to_numpy() for name in ("start", "when"))
    nonzero = totals.any(axis=1).to_numpy()
    if not nonzero.any():
        return float(when.max())
    last = when[nonzero].max()
    if not cumulative:  # a quiet last diagonal is real if the file itself is a triangle
        return float(last if when.max() > start.max() + grain or last > start.max() else when.max())
    changed = totals.groupby(level=0).diff().fillna(totals).any(axis=1).to_numpy()
    moved = when[changed & nonzero].max()
    return float(moved if moved <= start[nonzero].max() + grain < last else last)


def _accumulate(table: pd.DataFrame, kind: str, grain: int, spec: TriangleFile) -> pd.DataFrame:
    grouped = table.groupby(["start", "when"])[kind]
    amounts = grouped.sum(min_count=1).unstack()
    if not spec.cumulative:  # an increment that is not listed is a zero
        times = amounts.columns.to_numpy()
        every = np.arange(times[0], times[-1], _step(times, grain))
        amounts = amounts.reindex(columns=np.union1d(times, every))
        ages = amounts.columns.to_numpy() - amounts.index.to_numpy()[:, None]
        within = (ages > 0) & (ages <= (table["when"] - table["start"]).max())
        return amounts.fillna(0.0).cumsum(axis=1).where(within)

    repeats = grouped.count()
    uneven = repeats[repeats > 0].groupby(level=0).nunique() > 1
    if uneven.any():
        raise InputError(
            f"{spec.file.path}: some cells of origin {origin_name(uneven.idxmax(), grain)} have "
            "more rows than others, so they cannot be summed. Remove repeated rows, or pick one "
            "segment with `reserving.triangle.where`."
        )
    if (empty := amounts.isna().all(axis=1)).any():
        raise InputError(
            f"{spec.file.path}: origin {origin_name(empty.idxmax(), grain)} has no {kind} amount. "
            "Fill it in, with 0 if there is none."
        )
    steps = amounts.ffill(axis=1).diff(axis=1).to_numpy()
    if kind == "paid" and (steps < 0).sum() > max((steps > 0).sum(), 10):
        raise InputError(
            f"{spec.file.path}: the paid amounts mostly fall with age, so they are not cumulative. "
            "Set `reserving.triangle.cumulative` to false, or say that they are incurred."
        )
    return amounts


def _step(times: np.ndarray, grain: int) -> int:
    """The usual step between evaluations."""
    gaps = np.diff(np.unique(times))
    return next(g for g in GRAINS if g <= np.median(gaps)) if len(gaps) > 1 else grain


def _origins_before_the_records(table: pd.DataFrame, grain: int) -> int:
    """How many origins had begun to develop before the file's first increments."""
    first = table.groupby("start")["when"].min()
    step, opening = _step(table["when"].to_numpy(), grain), first.min()
    late = first.index < opening - step
    # In a sparse file, a first increment that is not listed is only a zero.
    listed = (first - first.index <= max(step, grain))[~late]
    return int(late.sum()) if len(listed) > 1 and listed.mean() >= 0.8 else 0


def _from_the_records(amounts: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """With a zero where the records begin, so that their first increments count."""
    opening = amounts.columns[0] - _step(table["when"].to_numpy(), 12)
    zeros = pd.DataFrame({opening: np.where(amounts.index < opening, 0.0, np.nan)}, amounts.index)
    return pd.concat([zeros, amounts], axis=1)


def _pace(triangle: np.ndarray) -> float:
    """The last diagonal's growth, over what the diagonals before it would have given."""
    known = ~np.isnan(triangle)
    diagonal = np.add.outer(*map(np.arange, triangle.shape))
    on_last = known & (diagonal == diagonal[known].max())
    base, grown = links(np.where(on_last, np.nan, triangle))
    actual, usual = 0.0, 0.0
    for row, age in zip(*np.nonzero(on_last), strict=True):
        if age == 0 and row and known[row - 1, 0]:
            actual, usual = actual + triangle[row, 0], usual + triangle[row - 1, 0]
        elif age and base[age - 1] > 0 and known[row, age - 1]:
            before = triangle[row, age - 1]
            actual += triangle[row, age] - before
            usual += before * (grown[age - 1] / base[age - 1] - 1)
    return actual / usual if usual > 0 else 1.0


def _on_grid(tables: _Tables, grain: int, late: int) -> Triangles:
    """The evaluations that are a whole origin's length apart, and any later one beside them."""
    first = next(iter(tables.values()))
    times, complete = first.columns.to_numpy(), first.index[min(late, len(first) - 1)]
    if (step := _step(times, grain)) > grain:  # origins are summed to the evaluations' step
        grain = step
        tables = {kind: _summed(own, grain) for kind, own in tables.items()}
    starts = next(iter(tables.values())).index.to_numpy()
    phases = pd.Series(times % grain).value_counts()
    own_phase = times[-1] % grain
    regular = phases[own_phase] >= max(phases.max() - 1, 2) or len(times) == 1
    phase = own_phase if regular else phases.idxmax()
    first_age = (phase - starts[0] - 1) % grain + 1
    ages = times - starts[:, None]
    filled = np.any([own.notna().to_numpy() for own in tables.values()], axis=0)
    on_grid = filled & (times % grain == phase)
    rows, columns = np.nonzero(on_grid)
    at = ((ages[on_grid] - first_age) // grain).astype(int)
    newest = filled.shape[1] - 1 - np.argmax(filled[:, ::-1], axis=1)
    each = np.arange(len(starts))
    between = ~on_grid[each, newest]
    late = int((starts < complete).sum())
    amounts, interim = {}, {}
    for kind, own in tables.items():
        triangle = np.full((len(starts), at.max() + 1), np.nan)
        triangle[rows, at] = own.to_numpy()[rows, columns]
        missed = missed_amounts(triangle, late)
        amounts[kind] = triangle + missed[:, None]
        interim[kind] = np.where(between, own.to_numpy()[each, newest] + missed, np.nan)
    return Triangles(
        starts=starts,
        grain=grain,
        first_age=float(first_age),
        valuation=float(times[-1]),
        amounts=amounts,
        interim_ages=np.where(between, ages[each, newest], np.nan) if between.any() else None,
        interim=interim if between.any() else {},
        estimated=late,
    )


def _summed(amounts: pd.DataFrame, grain: int) -> pd.DataFrame:
    """Longer origins. One is unknown where any part of it that has begun is unknown."""
    starts = amounts.index.to_numpy()
    begun = amounts.columns.to_numpy() > starts[:, None]
    longer = starts - starts % grain
    gaps = (amounts.isna() & begun).groupby(longer).any()
    return amounts.groupby(longer).sum(min_count=1).mask(gaps)
