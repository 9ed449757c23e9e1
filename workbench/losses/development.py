"""Development of a portfolio's claims to their ultimate cost. It is done once, before all else."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from workbench.data.calendar import periods
from workbench.data.portfolio import AMOUNT, EXPOSURE, LOSS, PERIOD, REVALUED, ROW, Portfolio
from workbench.errors import InputError, suggest
from workbench.files.levels import match
from workbench.files.reader import Files
from workbench.files.values import levels, numbers
from workbench.losses.reserves import best_estimates, category_estimates, fit_pattern, pattern_of
from workbench.losses.settings.reserving import ConversionTable, Development, Reserving
from workbench.losses.triangles import Triangles, latest, load_triangles, refuse_blanks

BOOKED = "_booked"  # rows: LOSS as it was before development
_MAX_RESERVE_FACTOR = 5


@dataclass(frozen=True)
class Developed(Portfolio):
    """A portfolio that has been through development, and so never goes through it again."""

    method: str = ""  # in words; empty if its amounts are still as booked
    remarks: tuple[str, ...] = ()  # cautions; or, with no method, the reason


def develop(
    portfolio: Portfolio, development: Development, reserving: Reserving, files: Files
) -> Portfolio:
    """Revalue the known claims and set the factors for unreported ones, where the study can."""
    if isinstance(portfolio, Developed) or BOOKED in portfolio.rows or portfolio.unreported:
        return portfolio
    if development.method == "none":
        return _developed(portfolio, "", "the study switches development off")
    given = development.unreported if isinstance(development.unreported, dict) else None
    asked = development.method != "auto" or development.discount
    asked |= development.unreported == "chain_ladder"
    if PERIOD not in portfolio.rows and (asked or given or development.conversion_factors):
        raise InputError("`development` needs each row's year. Name it in `columns.period`.")
    if development.conversion_factors and development.unreported != "chain_ladder":
        portfolio = convert(portfolio, development, development.conversion_factors, files)
        portfolio = replace(portfolio, unreported=_checked(given, portfolio))
        return _developed(portfolio, "the given conversion factors")

    triangles = load_triangles(reserving, files)
    obstacle = _obstacle(portfolio, triangles, development)
    if obstacle or triangles is None:
        if asked:
            raise InputError(
                f"Claims cannot be developed: {obstacle}. Correct `reserving`, or set "
                "`development.method` to none."
            )
        if given:
            portfolio = replace(portfolio, unreported=_checked(given, portfolio))
            return _developed(portfolio, "the given factors for unreported claims")
        return _developed(portfolio, "", obstacle) if triangles else portfolio
    done = _by_chain_ladder(portfolio, triangles, development, reserving)
    if development.conversion_factors:  # they revalue the known claims in its place
        portfolio = convert(portfolio, development, development.conversion_factors, files)
        method = "the given conversion factors, and the chain ladder for unreported claims"
        return _developed(replace(portfolio, unreported=done.unreported), method, *done.remarks)
    return done


def _developed(portfolio: Portfolio, method: str, *notes: str) -> Developed:
    parts = {part.name: getattr(portfolio, part.name) for part in fields(Portfolio)}
    return Developed(**parts, method=method, remarks=notes)


def _obstacle(portfolio: Portfolio, triangles: Triangles | None, settings: Development) -> str:
    """Why the triangles cannot develop this portfolio, if they cannot."""
    if triangles is None:
        return "the study has no claim transactions, triangle or conversion factors"
    if PERIOD not in portfolio.rows:
        return "the portfolio has no accident years (`columns.period`)"
    years = np.unique(portfolio.rows[PERIOD])
    uncovered = np.setdiff1d(years[years >= triangles.years[0]], triangles.years)
    if len(uncovered) or years[-1] < triangles.years[0]:
        missing = uncovered[0] if len(uncovered) else years[-1]
        return f"the triangles have no accident year {missing}, which the portfolio has"
    if LOSS not in portfolio.rows:
        if triangles.claim_counts is None:
            return "claim counts develop only by transactions with a `claim` id"
    elif (kind := _booked_kind(portfolio, triangles, settings)) not in triangles.amounts:
        return f"the losses are taken as {kind} (`development.booked`), and no triangle is {kind}"
    elif settings.unreported == "chain_ladder" and not triangles.cohorts:
        return "unreported claims show only in transactions with a `claim` id"
    return ""


def _booked_kind(portfolio: Portfolio, triangles: Triangles, settings: Development) -> str:
    """Paid factors on incurred amounts would count the reserves twice, so paid must be shown."""
    if settings.booked != "auto":
        return settings.booked
    if "paid" not in triangles.amounts or settings.reserve:
        return "incurred"
    gaps = {kind: _gap(portfolio, triangles, kind) for kind in triangles.amounts}
    return "paid" if gaps["paid"] < min(0.02, gaps.get("incurred", np.inf)) else "incurred"


def _gap(portfolio: Portfolio, triangles: Triangles, kind: str) -> float:
    """How far the portfolio's losses are from the latest diagonal, in the years of both."""
    losses = portfolio.rows.groupby(PERIOD)[LOSS].sum()
    gap = (losses - pd.Series(latest(triangles.amounts[kind])[1], triangles.years)).dropna()
    return float(gap.abs().sum() / max(losses[gap.index].sum(), 1e-300))


def _by_chain_ladder(
    portfolio: Portfolio, triangles: Triangles, settings: Development, reserving: Reserving
) -> Developed:
    notes = []
    if LOSS in portfolio.rows:
        kind = _booked_kind(portfolio, triangles, settings)
        table = best_estimates(triangles, kind, reserving, discount=settings.discount)
        method = f"the chain ladder on {kind} amounts"
        if (gap := _gap(portfolio, triangles, kind)) > 0.05:
            notes.append(
                f"The portfolio's losses differ by {gap:.0%} from the triangle's latest diagonal: "
                "the factors hold only if both are of like business, valued at the same date."
            )
        pattern = pattern_of(triangles, kind, reserving)
        if pattern.tail == 1 and (pattern.factors[-1:] > 1.02).any():
            notes.append(
                f"Amounts still grow by {pattern.factors[-1] - 1:.0%} at the triangle's last age: "
                "a tail factor is missing, or the file holds balances where movements are expected."
            )
    else:
        assert triangles.claim_counts is not None
        ages, counts = latest(triangles.claim_counts)
        total = counts * fit_pattern(triangles.claim_counts).to_ultimate[ages]
        table = pd.DataFrame({"booked": counts, "known": counts, "total": total}, triangles.years)
        method = "the chain ladder on reported counts"
    if triangles.elapsed < 1 and _is_earned(portfolio, triangles):
        last = table.index[-1]
        earned = table.loc[last, "total"] * triangles.elapsed
        floor = table.loc[last, "known" if triangles.cohorts else "booked"]
        table.loc[last, "total"] = max(earned, min(floor, table.loc[last, "total"]))
        table["known"] = np.minimum(table["known"], table["total"])
        notes.append(
            f"The exposure of {last} is taken to end at the valuation, {triangles.elapsed:.0%} "
            "into the year, so accidents after it are left out."
        )

    late = _ratio(table["total"], table["known"])
    unreported = {int(year): float(factor) for year, factor in late.items()}
    given = settings.unreported if isinstance(settings.unreported, dict) else None
    if given is not None or settings.unreported == "none":
        unreported = _checked(given, portfolio)
    if LOSS in portfolio.rows:
        # Without claim ids `known` holds the late claims too, which given factors would add again.
        twice = pd.Series({} if triangles.cohorts else unreported, dtype=float)
        twice = twice.reindex(table.index, fill_value=1.0)
        tables = {"": table}
        if settings.method == "conversion_factors":
            method = "conversion factors from the triangles"
            if settings.category:
                tables = _by_category(triangles, kind, settings, reserving)
        factors = {
            name: _ratio(own["known"], own["booked"]) / twice for name, own in tables.items()
        }
        portfolio = scale(portfolio, pd.DataFrame(factors), settings)
        if not triangles.cohorts and not given:
            notes.append(
                "Without claim ids, late claims cannot be told from the growth of known ones, "
                "so all development goes to the known claims."
            )
    if settings.discount:
        method += ", discounted"
    years = set(portfolio.rows[PERIOD].unique())
    unreported = {year: factor for year, factor in unreported.items() if year in years}
    return _developed(replace(portfolio, unreported=unreported), method, *notes)


def _by_category(
    triangles: Triangles, kind: str, settings: Development, reserving: Reserving
) -> dict[str, pd.DataFrame]:
    if not triangles.categories:
        raise InputError(
            "Conversion factors by category need `reserving.transactions.category`. "
            "Name it, or remove `development.category`."
        )
    return {
        name: category_estimates(name, own, kind, reserving, settings.discount)
        for name, own in triangles.categories.items()
    }


def _is_earned(portfolio: Portfolio, triangles: Triangles) -> bool:
    """Whether the last year's exposure is nearer the elapsed share of a year's than the whole."""
    exposure = portfolio.rows.groupby(PERIOD)[EXPOSURE].sum()
    if len(exposure) < 2 or exposure.index[-1] != triangles.years[-1]:
        return exposure.index[-1] == triangles.years[-1]
    return bool(exposure.iloc[-1] / exposure.iloc[-2] < np.sqrt(triangles.elapsed))


def _ratio(above: pd.Series, below: pd.Series) -> pd.Series:
    return (above / below.where(below > 0)).fillna(1.0)


def _checked(unreported: dict[int, float] | None, portfolio: Portfolio) -> dict[int, float]:
    for year, factor in (unreported or {}).items():
        if factor < 1:
            raise InputError(
                f"`development.unreported` is {factor:g} for {year}. Give all claims over "
                "reported claims, which is 1 or more."
            )
    if unreported and not portfolio.rows[PERIOD].isin(list(unreported)).any():
        raise InputError(
            f"`development.unreported` names {min(unreported)} and no period of the portfolio. "
            "Correct its years."
        )
    return dict(unreported or {})


def convert(
    portfolio: Portfolio, settings: Development, spec: ConversionTable, files: Files
) -> Portfolio:
    """Multiply each booked reserve by the given factor of its year and category."""
    if LOSS not in portfolio.rows:
        raise InputError("Conversion factors need amounts. Name `columns.loss`, or remove them.")
    if spec.category and not settings.category:
        raise InputError("The conversion factors are by category: name `development.category`.")
    factors = _read_factors(spec, files)
    amount, year = _amounts(portfolio)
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
    """Multiply the total of each year (index) and category (columns) by its factor.

    The change falls on open claims, in proportion to their reserves. Where the reserves are
    unknown, or too small to carry it, it falls on all claims in proportion to their cost.
    """
    if (factors <= 0).any(axis=None):
        raise InputError(
            f"The triangles develop accident year {factors.min(axis=1).idxmin()} to nothing. "
            "Check them, or set `development.method` to none."
        )
    amount, year = _amounts(portfolio)
    by_category = settings.category if list(factors.columns) != [""] else None
    category = _categories(portfolio, by_category, factors.columns)
    if by_category and (lost := (category < 0) & (amount > 0)).any():
        label = _column(portfolio, by_category).iloc[np.argmax(lost)]
        raise InputError(
            f"The claims' column '{by_category}' has the category '{label}', and the "
            f"transactions do not. {suggest(label, factors.columns)}"
        )
    position = np.searchsorted(factors.index, year)  # older years take the oldest one's factor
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
    """The amount and year of each claim or, with no claims file, of each row."""
    year = portfolio.rows[PERIOD].to_numpy()
    if portfolio.claims is None:
        return portfolio.rows[LOSS].to_numpy(dtype=float), year
    return portfolio.claims[AMOUNT].to_numpy(dtype=float), year[portfolio.claims[ROW].to_numpy()]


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


def _revalued(portfolio: Portfolio, amount: np.ndarray) -> Portfolio:
    rows, claims, loss = portfolio.rows, portfolio.claims, amount
    if claims is not None:
        claims = claims.assign(**{AMOUNT: amount})
        loss = np.bincount(claims[ROW].to_numpy(), amount, minlength=len(rows))
    ledger = portfolio.ledger or {"read": float(rows[LOSS].sum())}
    return replace(
        portfolio,
        rows=rows.assign(**{BOOKED: rows[LOSS], LOSS: loss}),
        claims=claims,
        ledger=ledger | {REVALUED: float(loss.sum() - rows[LOSS].sum())},
    )
