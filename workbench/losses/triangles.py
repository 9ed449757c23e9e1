"""Yearly run-off triangles, from a long or wide file or from claim movements."""

import re
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from workbench.data.calendar import periods
from workbench.errors import InputError
from workbench.files.levels import match
from workbench.files.reader import Files
from workbench.files.values import dates, levels, numbers
from workbench.losses.settings.reserving import Reserving, Transactions, TriangleFile

_MAX_YEARS = 100
_AGE_HEADER = re.compile(
    r"(?:x|d|dy|dev|development|lag|age|year|yr|months?)?[ _.]*(\d+)(?:\.0)?[ _]*(?:m|months?)?",
    re.IGNORECASE,
)
_MAX_CATEGORIES = 50


@dataclass(frozen=True, kw_only=True)
class Triangles:
    """Cumulative amounts by accident year and age. NaN is unknown, and a zero is a zero."""

    years: np.ndarray  # the accident years, in order
    amounts: dict[str, np.ndarray]  # "paid", "incurred" or both
    premium: np.ndarray | None = None
    # The same amounts, split by the age at which the claim was first seen: [year, first, age].
    cohorts: dict[str, np.ndarray] = field(default_factory=dict)
    claim_counts: np.ndarray | None = None
    categories: dict[str, "Triangles"] = field(default_factory=dict)
    elapsed: float = 1.0  # the share of the last accident year that had run at the valuation


def latest(triangle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each accident year's last known age, counted from 0, and its amount at that age."""
    age = triangle.shape[1] - 1 - np.argmax(~np.isnan(triangle[:, ::-1]), axis=1)
    return age, triangle[np.arange(len(triangle)), age]


def refuse_blanks(column: pd.Series, file: str) -> np.ndarray:
    """The values of a parsed column that must be complete."""
    if column.isna().any():
        raise InputError(
            f"{file}, column '{column.name}': line {column.index[column.isna()][0]} is blank. "
            "Fill it in, or remove the line."
        )
    return column.to_numpy()


def check_span(first: int, last: int, file: str) -> None:
    if last - first >= _MAX_YEARS:
        raise InputError(
            f"{file} runs from {first} to {last}, and a triangle may span {_MAX_YEARS} years. "
            "Correct the stray date."
        )


def read_triangle(spec: TriangleFile, valuation: int | date | None, files: Files) -> Triangles:
    """The triangles of a long or a wide file, cut at the valuation year."""
    name = spec.file.path
    kinds = {"paid": spec.paid, "incurred": spec.incurred}
    named = [spec.origin, spec.development, spec.premium, *kinds.values(), *spec.where]
    table = files.read(spec.file, [column for column in named if column], text=True)
    wide = files.read(spec.file, text=True) if spec.development is None else None
    for column, value in spec.where.items():
        table = table[np.asarray(match(table[column], [value])) == 0]
        if table.empty:
            raise InputError(
                f"{name} has no row left with {column} = '{value}'. "
                "Correct `reserving.triangle.where`."
            )
    origin = refuse_blanks(periods(table[spec.origin]), name).astype(int)
    if table[spec.origin].nunique() > len(np.unique(origin)):
        raise InputError(
            f"{name}, column '{spec.origin}' has several origins in a year, so the triangle is "
            "not yearly. Sum it to accident years, or give `reserving.transactions`."
        )
    if wide is None:
        cells = pd.DataFrame({kind: numbers(table[c]) for kind, c in kinds.items() if c})
        cells["origin"] = origin
        cells["label"] = _labels(table[spec.development], name)
    else:
        cells = _melt(wide.loc[table.index], origin, spec)
    premium = pd.Series(numbers(table[spec.premium]).to_numpy(), origin) if spec.premium else None

    kept = [kind for kind in kinds if kind in cells]
    cells = cells.dropna(subset=kept, how="all")
    if cells.empty:
        raise InputError(f"{name} has no amounts. Check the columns of `reserving.triangle`.")
    cells["age"] = _ages(cells["origin"].to_numpy(), cells["label"].to_numpy(), name)
    calendar = cells["origin"] + cells["age"]
    end = valuation.year if isinstance(valuation, date) else valuation
    if end is not None:
        if end < calendar.min():
            raise InputError(f"{name} has no cell by {end}. Correct `reserving.valuation`.")
        cells = cells[calendar <= end]
    check_span(cells["origin"].min(), (cells["origin"] + cells["age"]).max(), name)

    years = np.unique(cells["origin"])
    amounts = {kind: _accumulate(cells, kind, years, spec) for kind in kept}
    if premium is None:
        return Triangles(years=years, amounts=amounts)
    if wide is None:  # repeated at each age, so the first age counts it once
        label = pd.Series(_labels(table[spec.development], name), origin)
        premium = premium[(label == label.groupby(level=0).transform("min")).to_numpy()]
    by_year = premium.groupby(level=0).sum(min_count=1).reindex(years)
    return Triangles(years=years, amounts=amounts, premium=by_year.to_numpy(dtype=float))


def _labels(column: pd.Series, name: str) -> np.ndarray:
    """Development labels as numbers; evaluation dates become their years."""
    try:
        return refuse_blanks(numbers(column), name).astype(float)
    except InputError:
        return refuse_blanks(periods(column), name).astype(float)


def _melt(table: pd.DataFrame, origin: np.ndarray, spec: TriangleFile) -> pd.DataFrame:
    headers = {column: _AGE_HEADER.fullmatch(str(column).strip()) for column in table.columns}
    ages = {column: int(found[1]) for column, found in headers.items() if found}
    if len(ages) < 2:
        raise InputError(
            f"{spec.file.path} has no headers such as 1, 2, 3 or 12, 24, 36, so it is not a wide "
            "triangle. For a long one, name `development` and `paid` or `incurred`."
        )
    if min(ages.values()) < 1000 < max(ages.values()):
        raise InputError(
            f"{spec.file.path} has both ages and the year {max(ages.values())} among its headers. "
            "Rename the columns that are not part of the triangle."
        )
    return pd.concat(
        [
            pd.DataFrame({spec.holds: numbers(table[column]), "origin": origin, "label": label})
            for column, label in ages.items()
        ],
        ignore_index=True,
    )


def _ages(origin: np.ndarray, label: np.ndarray, name: str) -> np.ndarray:
    """Ages from 0, out of calendar years, of lags from 0 or 1, or of months."""
    first = pd.Series(label).groupby(origin).min()
    if label.min() > 1000 or (len(first) > 1 and (first == first.index).all()):
        age = label - origin
    else:
        steps = np.diff(np.unique(label))
        step = steps.min() if len(steps) else (1 if label[0] <= 1 else 12)
        start = label.min()
        # A triangle that lacks its first ages still starts them from 1, or from 12 months.
        start -= step * max(np.ceil(start / step) - 1, 0)
        age = (label - start) / (step if step in (1, 12) else np.nan)
    wrong = ~((age >= 0) & (age == np.round(age)))
    if wrong.any():
        raise InputError(
            f"{name}: development {label[wrong][0]:g} of accident year {origin[wrong][0]} is not "
            "a whole number of years on. Give yearly lags (1, 2, 3), months (12, 24, 36) or "
            "calendar years."
        )
    return age.astype(int)


def _accumulate(
    cells: pd.DataFrame, kind: str, years: np.ndarray, spec: TriangleFile
) -> np.ndarray:
    ages = np.arange(cells["age"].max() + 1)
    grouped = cells.groupby(["origin", "age"])[kind]
    triangle = grouped.sum(min_count=1).unstack().reindex(index=years, columns=ages).to_numpy()
    if not spec.cumulative:  # an increment that is not listed is a zero
        known = years[:, None] + ages <= (cells["origin"] + cells["age"]).max()
        return np.where(known, np.nancumsum(triangle, axis=1), np.nan)

    repeats = grouped.count()
    uneven = repeats[repeats > 0].groupby(level=0).nunique() > 1
    if uneven.any():
        raise InputError(
            f"{spec.file.path}: some cells of accident year {uneven.idxmax()} have more rows than "
            "others, so they cannot be summed. Remove repeated rows, or pick one segment with "
            "`reserving.triangle.where`."
        )
    empty = np.isnan(triangle).all(axis=1)
    if empty.any():
        raise InputError(
            f"{spec.file.path}: accident year {years[empty][0]} has no {kind} amount. "
            "Fill it in, with 0 if there is none."
        )
    triangle = _without_padding(triangle, years)
    steps = np.diff(triangle)
    if kind == "paid" and (steps < 0).sum() > max((steps > 0).sum(), 10):
        raise InputError(
            f"{spec.file.path}: the paid amounts mostly fall with age, so they are not cumulative. "
            "Set `reserving.triangle.cumulative` to false, or say that they are incurred."
        )
    return triangle


def _without_padding(triangle: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Blank the future, if a spreadsheet has filled all of it with zeros."""
    future = years[:, None] + np.arange(triangle.shape[1]) > years[-1]
    if future.any() and (triangle[future] == 0).all():
        return np.where(future, np.nan, triangle)
    return triangle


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
        return Triangles(
            years=years, amounts={k: cumulative(0 * age, v).sum(axis=1) for k, v in money.items()}
        )
    cohorts = {kind: cumulative(first_age(values != 0), values) for kind, values in money.items()}
    reported = moves.groupby("claim")[["origin", "age"]].min()
    counts = np.zeros(shape[:2])
    np.add.at(counts, (reported["origin"].to_numpy() - years[0], reported["age"].to_numpy()), 1)
    return Triangles(
        years=years,
        amounts={kind: cube.sum(axis=1) for kind, cube in cohorts.items()},
        cohorts=cohorts,
        claim_counts=np.where(future, np.nan, counts.cumsum(axis=1)),
    )
