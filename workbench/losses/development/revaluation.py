"""Changing the amounts of known claims: by given conversion factors, or to a period's total."""

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.data.calendar import periods
from workbench.data.portfolio import AMOUNT, LOSS, PERIOD, REVALUED, ROW, Portfolio, by_peril
from workbench.errors import InputError, suggest
from workbench.files.levels import match
from workbench.files.reader import Files
from workbench.files.values import levels, numbers
from workbench.losses.settings.reserving import ConversionTable, Development
from workbench.losses.triangles.months import refuse_blanks

BOOKED = "_booked"  # rows: LOSS as it was before development
_MAX_RESERVE_FACTOR = 5


def years_named(portfolio: Portfolio, period: np.ndarray) -> np.ndarray:
    """The year by which a table or a study names each of these periods."""
    calendar = portfolio.calendar
    if not calendar.dated:
        return period
    return np.floor(calendar.starts(period) - calendar.origin % 12 / 12 + 1e-9).astype(np.int64)


def convert(
    portfolio: Portfolio, settings: Development, spec: ConversionTable, files: Files
) -> Portfolio:
    """Multiply each booked reserve by the given factor of its year and category."""
    if LOSS not in portfolio.rows:
        raise InputError("Conversion factors need amounts. Name `columns.loss`, or remove them.")
    if spec.category and not settings.category:
        raise InputError("The conversion factors are by category: name `development.category`.")
    factors = _read_factors(spec, files)
    amount, period = _amounts(portfolio)
    year = period if np.isin(period, factors.index).any() else years_named(portfolio, period)
    reserve = _reserves(portfolio, settings, amount)
    category = _categories(portfolio, settings.category if spec.category else None, factors.columns)
    position = factors.index.get_indexer(year)
    factor = np.where((position < 0) | (category < 0), np.nan, factors.values[position, category])
    if (lost := np.isnan(factor) & (reserve > 0)).any():
        first = np.argmax(lost)
        which = f"accident year {year[first]}"
        if spec.category and settings.category:
            which += f" and category '{_column(portfolio, settings.category).iloc[first]}'"
        raise InputError(
            f"{spec.file.path} has no factor for {which}, which has reserves. "
            "Add a row, with 1 to keep them as booked."
        )
    return _revalued(portfolio, amount + reserve * (np.nan_to_num(factor) - 1))


def scale(portfolio: Portfolio, factors: pd.DataFrame, settings: Development) -> Portfolio:
    """Multiply the total of each period (index) and category (columns) by its factor.

    The change falls on open claims, in proportion to their reserves. Where the reserves are
    unknown, or too small to carry it, it falls on all claims in proportion to their cost.
    """
    if (factors <= 0).any(axis=None):
        raise InputError(
            f"The triangles develop {portfolio.calendar.name(int(factors.min(axis=1).idxmin()))} "
            "to nothing. Check them, or set `development.method` to none."
        )
    amount, period = _amounts(portfolio)
    by_category = settings.category if list(factors.columns) != [""] else None
    category = _categories(portfolio, by_category, factors.columns)
    if by_category and (lost := (category < 0) & (amount > 0)).any():
        label = _column(portfolio, by_category).iloc[np.argmax(lost)]
        raise InputError(
            f"The claims' column '{by_category}' has the category '{label}', and the "
            f"transactions do not. {suggest(label, factors.columns)}"
        )
    position = np.searchsorted(factors.index, period)
    group = position * factors.shape[1] + np.maximum(category, 0)
    growth = factors.to_numpy().ravel() - 1
    reserve = _reserves(portfolio, settings, amount)
    change = np.bincount(group, amount, len(growth)) * growth
    reserved = np.bincount(group, reserve, len(growth))
    carried = (change > -reserved) & (change < (_MAX_RESERVE_FACTOR - 1) * reserved)
    on_reserves = np.divide(change, reserved, out=np.zeros(len(growth)), where=carried)
    added = np.where(carried[group], reserve * on_reserves[group], amount * growth[group])
    return _revalued(portfolio, amount + added)


def _read_factors(spec: ConversionTable, files: Files) -> pd.DataFrame:
    name = spec.file.path
    named = [column for column in (spec.year, spec.category, spec.factor) if column]
    table = files.read(spec.file, named, text=True)
    given = pd.DataFrame(
        {
            "year": refuse_blanks(periods(table[spec.year]), name).astype(int),
            "category": levels(table[spec.category]).astype(str).array if spec.category else "",
            "factor": refuse_blanks(numbers(table[spec.factor]), name),
        },
        table.index,
    )
    if (wrong := ~given["factor"].between(0, 20, inclusive="neither")).any():
        raise InputError(
            f"{name}, column '{spec.factor}': line {wrong.idxmax()} has "
            f"{given['factor'][wrong].iloc[0]:g}. Give a multiplier, such as 1.08 for +8%."
        )
    if (repeated := given.duplicated(["year", "category"])).any():
        raise InputError(
            f"{name}: line {repeated.idxmax()} repeats accident year "
            f"{given['year'][repeated].iloc[0]}. Remove it, or name the table's `category` column."
        )
    return given.pivot(index="year", columns="category", values="factor")


def _amounts(portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """The amount and period of each claim or, with no claims file, of each row."""
    period = portfolio.rows[PERIOD].to_numpy()
    if portfolio.claims is None:
        return portfolio.rows[LOSS].to_numpy(dtype=float), period
    return portfolio.claims[AMOUNT].to_numpy(dtype=float), period[portfolio.claims[ROW].to_numpy()]


def _column(portfolio: Portfolio, name: str) -> pd.Series:
    if portfolio.claims is None:
        raise InputError(
            f"`development` names the column '{name}', which belongs in a claims file, and the "
            "study has none. Give `data.claims`, or remove the key."
        )
    own = {str(c).strip().casefold(): c for c in portfolio.claims if not str(c).startswith("_")}
    if name.strip().casefold() not in own:
        raise InputError(
            f"The claims file has no column '{name}', which `development` names. "
            + suggest(name, own.values())
        )
    return portfolio.claims[own[name.strip().casefold()]]


def _reserves(portfolio: Portfolio, settings: Development, amount: np.ndarray) -> np.ndarray:
    """Booked reserves, within the claim's amount, which recoveries may have lowered."""
    if settings.reserve is None:
        return np.zeros(len(amount))
    reserve = numbers(_column(portfolio, settings.reserve)).fillna(0.0).to_numpy(dtype=float)
    return np.clip(reserve, 0, amount)


def _categories(portfolio: Portfolio, column: str | None, known: pd.Index) -> np.ndarray:
    if column is None:
        return np.zeros(len(_amounts(portfolio)[0]), dtype=int)
    return match(_column(portfolio, column), known)


def other_categories(portfolio: Portfolio, name: str, known: list[str]) -> list[str]:
    """Those in a column of the claims file that are not among the `known`."""
    column = _column(portfolio, name)
    return list(levels(column, merge=False)[match(column, known) < 0].astype(str).unique())


def _revalued(portfolio: Portfolio, amount: np.ndarray) -> Portfolio:
    rows, claims, loss = portfolio.rows, portfolio.claims, amount
    if claims is not None:
        claims = claims.assign(**{AMOUNT: amount})
        loss = np.bincount(claims[ROW].to_numpy(), amount, minlength=len(rows))
    changed = {BOOKED: rows[LOSS], LOSS: loss}
    if claims is None:  # the perils' own columns must go on adding up to the total
        growth = (loss / rows[LOSS]).fillna(1.0)
        own = (by_peril(LOSS, peril) for peril in portfolio.roles.perils)
        changed |= {name: rows[name] * growth for name in own}
    ledger = portfolio.ledger or {"read": float(rows[LOSS].sum())}
    return replace(
        portfolio,
        rows=rows.assign(**changed),
        claims=claims,
        ledger=ledger | {REVALUED: float(loss.sum() - rows[LOSS].sum())},
    )
