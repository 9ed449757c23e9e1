"""From booked losses to ultimate: which method applies, and its factors on each period."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import LOSS, PERIOD, Portfolio
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.losses.development.doubts import doubts, mid_period
from workbench.losses.development.factors import Reading
from workbench.losses.development.immaturity import no_development
from workbench.losses.development.readings import Reader
from workbench.losses.development.revaluation import (
    BOOKED,
    convert,
    other_categories,
    scale,
    years_named,
)
from workbench.losses.development.segments import one_pattern
from workbench.losses.settings.reserving import Development, Reserving
from workbench.losses.triangles import load_triangles
from workbench.losses.triangles.triangles import Triangles
from workbench.words import brief

_CLEARLY = 0.15  # how much less the last rate must jump, for a valuation that nothing states


@dataclass(frozen=True)
class Developed(Portfolio):
    """A portfolio that has been through development, and so never goes through it again."""

    method: str = ""  # in words; empty if its amounts are still as booked
    remarks: tuple[str, ...] = ()  # cautions; or, with no method, the reason
    triangles: Triangles | None = None  # those that developed its amounts
    policy_periods: bool = False  # its periods are those in which cover starts

    __repr__ = brief


def develop(
    portfolio: Portfolio, development: Development, reserving: Reserving, files: Files
) -> Portfolio:
    """Revalue the known claims and set the factors for unreported ones, where the study can."""
    if isinstance(portfolio, Developed) or BOOKED in portfolio.rows or portfolio.unreported:
        return portfolio
    if development.method == "none":
        portfolio = _assuming(portfolio, no_development(portfolio, development.reserve))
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

    calendar = portfolio.calendar
    triangles = load_triangles(reserving, files, calendar, calendar.observed_until)
    reading: Reading | str = _obstacle(portfolio, triangles, development)
    if triangles and not reading:
        own = triangles if LOSS in portfolio.rows else triangles.of_counts()
        reader = Reader(portfolio, development, reserving, files, own)
        reading = _reading(reader)
    if isinstance(reading, str):
        if asked:
            raise InputError(
                f"Claims cannot be developed: {reading}. Correct `reserving`, or set "
                "`development.method` to none."
            )
        if given:
            portfolio = replace(portfolio, unreported=_checked(given, portfolio))
            return _developed(portfolio, "the given factors for unreported claims")
        signs = no_development(portfolio, development.reserve, reading if triangles else "")
        portfolio = _assuming(portfolio, signs)
        return _developed(portfolio, "", reading) if triangles else portfolio
    done = _by_chain_ladder(reader, reading)
    if development.conversion_factors:  # they revalue the known claims in its place
        portfolio = convert(portfolio, development, development.conversion_factors, files)
        portfolio = replace(portfolio, unreported=done.unreported, assumptions=done.assumptions)
        method = "the given conversion factors, and the chain ladder for unreported claims"
        return replace(_developed(portfolio, method, *done.remarks), triangles=done.triangles)
    return done


def _developed(portfolio: Portfolio, method: str, *notes: str) -> Developed:
    parts = {part.name: getattr(portfolio, part.name) for part in fields(Portfolio)}
    return Developed(**parts, method=method, remarks=notes)


def _assuming(portfolio: Portfolio, found: list[Assumption]) -> Portfolio:
    return replace(portfolio, assumptions=(*portfolio.assumptions, *found)) if found else portfolio


def _obstacle(portfolio: Portfolio, triangles: Triangles | None, settings: Development) -> str:
    """What the study lacks for a chain ladder, if anything."""
    if triangles is None:
        return "the study has no claim transactions, triangle or conversion factors"
    if PERIOD not in portfolio.rows:
        return "the portfolio has no accident years (`columns.period`)"
    if LOSS not in portfolio.rows:
        if triangles.claim_counts is None:
            return "claim counts develop only by transactions with a `claim` id"
    elif settings.unreported == "chain_ladder" and not triangles.cohorts:
        return "unreported claims show only in transactions with a `claim` id"
    return ""


def _reading(reader: Reader) -> Reading | str:
    """How the triangles develop this portfolio, or else why they cannot."""
    portfolio, triangles = reader.portfolio, reader.triangles

    def lacking(period: int) -> str:
        name = portfolio.calendar.name(period)
        return f"the triangles have no accident {triangles.unit} {name}, which the portfolio has"

    periods = reader.booked.index.to_numpy()
    opens = (12 * portfolio.calendar.starts(periods)).round()
    if (
        opens[0] >= triangles.valuation
        or opens[-1] + portfolio.calendar.months <= triangles.starts[0]
    ):
        return lacking(periods[0])
    if (unseen := opens >= max(valued for _, valued in reader.dates)).any():
        return lacking(periods[unseen][0])
    reading = reader.choose()
    if (kind := reading.kind) not in triangles.amounts:
        return f"the losses are taken as {kind} (`development.booked`), and no triangle is {kind}"
    return reading


def _by_chain_ladder(reader: Reader, reading: Reading) -> Developed:
    portfolio, settings = reader.portfolio, reader.settings
    guesses = []
    early = reader.in_mid_period(reading)
    if early is not None and reader.jump(early) < reader.jump(reading) - _CLEARLY:
        guesses, reading = [mid_period(reader, early, reading)], early
    factors, triangles = _factors(reader, reading), reading.triangles
    assumed = [each for each in guesses if abs(each.effect or 1) > MATERIAL]
    assumed += doubts(reader, reading)

    notes = []
    method = f"the chain ladder on {reading.kind} amounts"
    if LOSS not in portfolio.rows:
        factors["known"], method = 1.0, "the chain ladder on reported counts"
    elif 0.05 < (gap := reader.agreement(reading).gap) < np.inf:
        notes.append(
            f"The portfolio's losses differ by {gap:.0%} from the triangle's latest diagonal: "
            "the factors hold only if both are of like business, valued at the same date."
        )
    if reading.policy:
        notes.append("Each policy period is developed by the dates on which its cover was earned.")

    late = (factors["total"] / factors["known"].where(factors["known"] > 0)).fillna(1.0)
    unreported = {int(period): float(factor) for period, factor in late.items()}
    given = settings.unreported if isinstance(settings.unreported, dict) else None
    if given is not None or settings.unreported == "none":
        unreported = _checked(given, portfolio)
    if LOSS in portfolio.rows:
        # Without claim ids `known` holds the late claims too, which given factors would add again.
        twice = pd.Series({} if triangles.cohorts else unreported, dtype=float)
        twice = twice.reindex(factors.index, fill_value=1.0)
        known = {"": factors["known"]}
        if settings.method == "conversion_factors":
            method = "conversion factors from the triangles"
            if settings.category:
                known = _by_category(reader, reading)
        elif settings.method == "auto" and settings.category and triangles.categories:
            method += ", by category"
            known = _totals_by_category(reader, reading, factors)
        portfolio = scale(portfolio, pd.DataFrame(known).div(twice, axis=0), settings)
        if len(known) == 1:
            assumed += one_pattern(portfolio, factors["total"])
        if not triangles.cohorts and not given:
            notes.append(
                "Without claim ids, late claims cannot be told from the growth of known ones, "
                "so all development goes to the known claims."
            )
    if settings.discount:
        method += ", discounted"
    portfolio = _assuming(replace(portfolio, unreported=unreported), assumed)
    by_policy = reading.policy or reading.accidents.spills
    done = replace(_developed(portfolio, method, *notes), policy_periods=by_policy)
    return replace(done, triangles=triangles) if LOSS in portfolio.rows else done


def _factors(reader: Reader, reading: Reading) -> pd.DataFrame:
    factors = reader.factors(reading)
    if (blind := factors["total"].isna()).any():
        raise InputError(
            f"The {reading.kind} triangle shows nothing of accidents as young as those of "
            f"{reader.portfolio.calendar.name(int(blind.idxmax()))}, so they cannot be developed. "
            "Set `data.observed_until` to an earlier day, or give a longer `data.period_length`."
        )
    return factors


def _by_category(reader: Reader, reading: Reading) -> dict[str, pd.Series]:
    if not reading.triangles.categories:
        raise InputError(
            "Conversion factors by category need `reserving.transactions.category`. "
            "Name it, or remove `development.category`."
        )
    known = {}
    for name, own in reading.triangles.categories.items():
        try:
            known[name] = reader.factors(replace(reading, triangles=own))["known"].fillna(1.0)
        except InputError as error:
            raise InputError(f"Reserve category '{name}': {error}") from None
    return known


def _totals_by_category(
    reader: Reader, reading: Reading, factors: pd.DataFrame
) -> dict[str, pd.Series]:
    """Factors that take each category to its own ultimate, once the book's late claims are added.

    A category with too little in its triangle, or with none, develops as the whole book does.
    """
    categories, column = reading.triangles.categories, str(reader.settings.category)
    others = other_categories(reader.portfolio, column, list(categories))
    totals = dict.fromkeys([*categories, *others], factors["total"])
    for name, own in categories.items():
        with suppress(InputError):
            total = reader.factors(replace(reading, triangles=own))["total"]
            totals[name] = total.where(total > 0, factors["total"])
    return {name: total * factors["known"] / factors["total"] for name, total in totals.items()}


def _checked(unreported: dict[int, float] | None, portfolio: Portfolio) -> dict[int, float]:
    """The study's factors, which name years, by period."""
    if not unreported:
        return {}
    for year, factor in unreported.items():
        if factor < 1:
            raise InputError(
                f"`development.unreported` is {factor:g} for {year}. Give all claims over "
                "reported claims, which is 1 or more."
            )
    periods = np.unique(portfolio.rows[PERIOD])
    for names in (years_named(portfolio, periods), periods):
        pairs = zip(periods.tolist(), names.tolist(), strict=True)
        if found := {period: unreported[name] for period, name in pairs if name in unreported}:
            return found
    raise InputError(
        f"`development.unreported` names {min(unreported)} and no period of the portfolio. "
        "Correct its years."
    )
