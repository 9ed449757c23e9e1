"""Triangles from a file of claim movements."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.periods import periods
from workbench.data.sources import Files
from workbench.data.values import dates, levels, numbers
from workbench.errors import InputError
from workbench.losses.settings import Reserving, Transactions
from workbench.losses.triangles import Triangles, check_span, read_triangle, refuse_blanks

_MAX_CATEGORIES = 50


def load_triangles(reserving: Reserving, files: Files) -> Triangles | None:
    """The study's triangles, from whichever file it names; None if it names none."""
    if reserving.transactions:
        return _from_transactions(reserving.transactions, reserving.valuation, files)
    if reserving.triangle:
        return read_triangle(reserving.triangle, reserving.valuation, files)
    return None


def _from_transactions(spec: Transactions, valuation: int | date | None, files: Files) -> Triangles:
    name = spec.file.path
    kinds = {"paid": spec.paid, "incurred": spec.incurred}
    named = [spec.accident_date, spec.date, spec.claim, spec.category, *kinds.values()]
    table = files.read(spec.file, [column for column in named if column], text=True)
    origin = refuse_blanks(periods(table[spec.accident_date]), name).astype(int)
    when = _movement_dates(table[spec.date], name)
    if (early := when.year < origin).any():
        raise InputError(
            f"{name}, column '{spec.date}': the movement on line {table.index[early][0]} is "
            f"dated {when[early][0].date()}, before its accident year {origin[early][0]}. "
            "Correct one of the two."
        )
    if valuation is None:
        end = when.max() + pd.offsets.MonthEnd(0)
    else:
        end = pd.Timestamp(date(valuation, 12, 31) if isinstance(valuation, int) else valuation)

    # Ages count anniversaries of the valuation, so that the last diagonal is a whole year too.
    late = when.month * 100 + when.day > end.month * 100 + end.day
    moves = pd.DataFrame({"origin": origin, "age": np.asarray(when.year + late) - origin})
    for kind, column in kinds.items():
        if column:
            moves[kind] = numbers(table[column]).fillna(0.0).to_numpy(dtype=float)
    if spec.claim:
        refuse_blanks(table[spec.claim], name)
        # An id may start again in each accident year.
        moves["claim"] = pd.factorize(table[spec.claim])[0] * 10_000 + origin % 10_000
    if spec.category:
        moves["category"] = levels(table[spec.category]).array
    moves = moves[np.asarray(when <= end)]
    if moves.empty:
        raise InputError(f"{name} has no movement by {end.date()}. Correct `reserving.valuation`.")
    check_span(moves["origin"].min(), end.year, name)

    years = np.arange(moves["origin"].min(), moves["origin"].max() + 1)
    whole = _build(moves, years, end.year)
    categories = {}
    if spec.category:
        if (found := moves["category"].nunique()) > _MAX_CATEGORIES:
            raise InputError(
                f"{name}, column '{spec.category}' has {found:,} values, and there may be "
                f"{_MAX_CATEGORIES} reserve categories. Name another column."
            )
        groups = moves.groupby("category", observed=True)
        categories = {str(label): _build(group, years, end.year) for label, group in groups}
    elapsed = end.day_of_year / (365 + end.is_leap_year) if years[-1] == end.year else 1.0
    return replace(whole, categories=categories, elapsed=elapsed)


def _movement_dates(column: pd.Series, name: str) -> pd.DatetimeIndex:
    """Dates; a bare year stands for its last day."""
    if column.dropna().head(100).astype(str).str.fullmatch(r"\s*[12]\d{3}(\.0)?\s*").all():
        year = refuse_blanks(periods(column), name).astype(int)
        after = (year - 1969).astype("datetime64[Y]").astype("datetime64[D]")
        return pd.DatetimeIndex(after - np.timedelta64(1, "D"))
    return pd.DatetimeIndex(refuse_blanks(dates(column), name)).normalize()


def _build(moves: pd.DataFrame, years: np.ndarray, valuation_year: int) -> Triangles:
    ages = valuation_year - years[0] + 1
    shape = (len(years), ages, ages)
    future = years[:, None] + np.arange(ages) > valuation_year
    origin, age = moves["origin"].to_numpy() - years[0], moves["age"].to_numpy()

    def cumulative(first: np.ndarray, money: np.ndarray) -> np.ndarray:
        cell = np.ravel_multi_index((origin, first, age), shape)
        cube = np.bincount(cell, money, np.prod(shape)).reshape(shape).cumsum(axis=2)
        return np.where(future[:, None, :], np.nan, cube.round(6))  # a reversal leaves a true 0

    def first_age(counted: np.ndarray) -> np.ndarray:
        seen = pd.Series(np.where(counted, age, ages - 1))
        return seen.groupby(moves["claim"].to_numpy()).transform("min").to_numpy()

    money = {kind: moves[kind].to_numpy() for kind in ("paid", "incurred") if kind in moves}
    if "claim" not in moves:
        return Triangles(years, {k: cumulative(0 * age, v).sum(axis=1) for k, v in money.items()})
    cohorts = {kind: cumulative(first_age(values != 0), values) for kind, values in money.items()}
    reported = moves.groupby("claim")[["origin", "age"]].min()
    counts = np.zeros(shape[:2])
    np.add.at(counts, (reported["origin"].to_numpy() - years[0], reported["age"].to_numpy()), 1)
    return Triangles(
        years,
        {kind: cube.sum(axis=1) for kind, cube in cohorts.items()},
        cohorts=cohorts,
        claim_counts=np.where(future, np.nan, counts.cumsum(axis=1)),
    )
