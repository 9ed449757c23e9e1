"""A study's claims beside what a saved tariff expected of them, on the tariff's own basis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from workbench.analysis.review.maturity import as_the_tariff_was, signs_of_immaturity
from workbench.analysis.review.study_risks import rows_as_risks
from workbench.data.portfolio import (
    COUNT,
    EXPOSURE,
    LOSS,
    OFFSET,
    PERIOD,
    TIME,
    Note,
    Portfolio,
    by_peril,
    outcome_column,
)
from workbench.data.terms import DAY
from workbench.errors import InputError
from workbench.losses.basis import Basis, capped_losses
from workbench.losses.development.revaluation import BOOKED
from workbench.losses.fitted_on import FittedOn, booked_total, sizes_of
from workbench.losses.large_claims import claim_sizes
from workbench.losses.recoveries import Recoveries
from workbench.losses.seasons import earned_spans, fit_seasons
from workbench.study.assumptions import unconfirmed
from workbench.study.current.developed import developed_of
from workbench.study.current.in_force import OFFSET_NAME
from workbench.study.fits import book_basis
from workbench.study.stage import OpenStudy
from workbench.tariff.plan import RatingPlan
from workbench.tariff.risks import Risks, read_risks
from workbench.words import listed

_SLACK = DAY / 2
_MATERIAL = 0.02
# These assumptions, if wrong, leave cover without its claims.
_CLAIMS_MISSING = ("cover_run_out", "period_without_claims")
_OFF_THE_ROWS = ("set_aside_rows", "orphan_claims")  # loadings for claims that no row carries
_SIZES = {"claims": "single claims", "averages": "a row's mean claim", "totals": "a row's total"}


class Standing(IntEnum):
    """Where a row stands in time, against the rows that the tariff was fitted on."""

    EARLIER = 0
    FITTED = 1
    NEW = 2


@dataclass(frozen=True, kw_only=True)
class Outturn:
    """For each of the portfolio's rows. Amounts are at ultimate, in the row's own money."""

    portfolio: Portfolio
    risks: Risks
    standing: np.ndarray
    judged: np.ndarray  # the new rows; or all, if none is new
    times: np.ndarray  # on the tariff's scale
    threshold: float | None
    actual: np.ndarray  # capped
    expected: np.ndarray  # NaN where the tariff has no price
    whole: tuple[np.ndarray, np.ndarray]  # the same two, with the large claims
    perils: dict[str, tuple[np.ndarray, np.ndarray]]  # and by peril, where both sides have them
    counts: tuple[np.ndarray, np.ndarray] | None  # and in claims of the tariff's mean size
    log_sizes: tuple[np.ndarray, np.ndarray] | None  # each claim's row, and its excess over then
    volume: np.ndarray  # the exposure at the row's price level, so that rates of all years compare
    rate: np.ndarray  # of the tariff, before any experience factor
    least_dispersion: float  # what the claims' sizes alone imply
    notes: tuple[Note, ...]
    immature: tuple[Note, ...]  # the signs that claims are missing


def outturn_of(tariff: RatingPlan, study: OpenStudy) -> Outturn:
    portfolio, fitted = _as_priced(tariff, developed_of(study)), tariff.fitted_on
    try:
        risks = read_risks(tariff, rows_as_risks(study, tariff))
    except InputError as error:
        raise InputError(f"The tariff cannot read the study's policies. {error}") from None
    shift = _shift_in_time(tariff, portfolio)
    standing = _standing(tariff, portfolio, shift)
    judged = standing == Standing.NEW
    judged |= not judged.any()
    notes = [*_of_the_rows(tariff, portfolio, standing, shift, judged)]

    # The record of the fit, on the study's scale of time.
    record = fitted and _moved(fitted, shift)
    settings = study.settings.development
    developed, done, immature = as_the_tariff_was(portfolio, record, settings, judged)
    immature += signs_of_immaturity(developed, record, settings, judged)
    for each in unconfirmed(study, portfolio.assumptions):
        if each.kind in _CLAIMS_MISSING:
            immature.append(Note(each.kind, each.evidence))
        elif each.kind != "no_development":
            notes.append(Note(each.kind, f"{each.assumed} Settle it with `{each.keys[0]}`."))
    immature += _money_off_the_rows(tariff, portfolio)

    placed = _in_tariff_time(tariff, developed, shift)
    if fitted:
        basis = _basis_for(fitted, placed, notes)
        level = basis.nominal(placed) * _beyond_the_basis(tariff, basis, placed)
        on_basis = basis.apply(placed)
        to_own = 1 / basis.claims_factor(placed) / basis.trend_factor(placed)
        to_own /= basis.season_factor(placed)
        actual = on_basis[outcome_column(on_basis)].to_numpy() * to_own
        whole = capped_losses(placed, None, basis)
    else:
        basis, level = book_basis(study), _level_of_price(tariff, placed)
        actual = capped_losses(developed, basis.threshold, basis)
        whole = capped_losses(developed, None)
        notes.append(_no_record(tariff, basis))

    rows = portfolio.rows
    period = np.full(len(rows), np.nan)
    if shift is not None:
        period = tariff.derivations.calendar.period_at(placed.times())
    period = np.where(standing == Standing.NEW, np.nan, period)
    volume = rows[EXPOSURE].to_numpy() * level
    priced = np.where(risks.problems.flagged, np.nan, risks.offset)
    weight = volume * tariff.experience.factors(risks.client, period)[0]
    rates = {each: each.rate(risks.classes) * priced for each in tariff.components}
    rate = sum((own for each, own in rates.items() if not each.excess), np.zeros(len(rows)))
    loaded = sum(rates.values()) * tariff.loadings.get("large_claims", 1.0)
    capped = {each.peril: own for each, own in rates.items() if not each.excess}
    perils = {}
    if fitted and len(capped) > 1 and set(capped) == set(portfolio.roles.perils):
        for peril in portfolio.roles.perils:
            own = on_basis[by_peril(outcome_column(on_basis), peril)].to_numpy()
            perils[peril] = own * to_own, capped[peril] * weight
    counts = log_sizes = None
    if fitted and fitted.mean_claim and fitted.sizes == sizes_of(placed) and COUNT in rows:
        sizes = basis.sizes(placed)
        assert sizes is not None
        counts = on_basis[COUNT].to_numpy(), rate * weight / to_own / fitted.mean_claim
        log_sizes = sizes.row, np.log(sizes.size) - (fitted.mean_log_size or 0.0)
    return Outturn(
        portfolio=developed,
        risks=risks,
        standing=standing,
        judged=judged,
        times=placed.times(),
        threshold=basis.threshold,
        actual=actual,
        expected=rate * weight,
        whole=(whole, loaded * weight),
        perils=perils,
        counts=counts,
        log_sizes=log_sizes,
        volume=volume,
        rate=rate,
        least_dispersion=_least_dispersion(developed, basis.threshold),
        notes=(*notes, *done),
        immature=tuple(immature),
    )


def _as_priced(tariff: RatingPlan, portfolio: Portfolio) -> Portfolio:
    """With the outcome that the tariff prices, and no offset, since the tariff reads its own."""
    rows = portfolio.rows.drop(columns=OFFSET, errors="ignore")
    needed, key = (LOSS, "loss") if tariff.prices == "amounts" else (COUNT, "claim_count")
    if needed not in rows:
        raise InputError(
            f"The tariff prices {tariff.prices}, and the study has none. Name `columns.{key}`."
        )
    if outcome_column(rows) == needed:
        return replace(portfolio, rows=rows)
    amounts = [name for name in rows if name.startswith((LOSS, BOOKED))]
    counted = all(by_peril(COUNT, peril) in rows for peril in portfolio.roles.perils)
    roles = portfolio.roles if counted else replace(portfolio.roles, perils=())
    return replace(portfolio, rows=rows.drop(columns=amounts), roles=roles, unmodelled={})


def _shift_in_time(tariff: RatingPlan, portfolio: Portfolio) -> float | None:
    """What turns the study's times into the tariff's; None if they have no common scale."""
    theirs, ours = tariff.derivations.calendar, portfolio.calendar
    if PERIOD not in portfolio.rows or theirs.last is None or theirs.dated != ours.dated:
        return None
    if theirs.dated or not (theirs.order and ours.order):
        return 0.0
    # Each lists its periods by name, and counts them from its own first.
    for place, label in enumerate(ours.order):
        if label in theirs.order:
            return (theirs.order.index(label) - place) * theirs.length
    return len(theirs.order) * theirs.length


def _standing(tariff: RatingPlan, portfolio: Portfolio, shift: float | None) -> np.ndarray:
    """A row of which any part was fitted is not new."""
    fitted, calendar, rows = tariff.fitted_on, tariff.derivations.calendar, portfolio.rows
    if shift is None:
        totals = len(rows), rows[EXPOSURE].sum(), booked_total(portfolio)
        same = fitted and np.allclose((fitted.rows, fitted.exposure, fitted.booked), totals, 1e-9)
        return np.full(len(rows), Standing.FITTED if same else Standing.NEW)
    start, until = -np.inf, float(calendar.starts(np.array(calendar.last) + 1))
    if fitted and fitted.start is not None and fitted.until is not None:
        start, until = fitted.start, fitted.until
    periods = rows[PERIOD].to_numpy()
    opens, closes = (portfolio.calendar.starts(periods + step) + shift for step in (0, 1))
    first = np.maximum(earned_spans(portfolio)[0] + shift, opens)
    later, earlier = first > until - _SLACK, closes < start + _SLACK
    return np.select([later, earlier], [Standing.NEW, Standing.EARLIER], Standing.FITTED)


def _moved(fitted: FittedOn, shift: float | None) -> FittedOn:
    if shift is None or fitted.until is None or fitted.valued is None:
        return fitted.model_copy(update={"periods": (), "valued": None})
    periods = tuple(each.model_copy(update={"time": each.time - shift}) for each in fitted.periods)
    times = {"until": fitted.until - shift, "valued": fitted.valued - shift, "periods": periods}
    return fitted.model_copy(update=times)


def _in_tariff_time(tariff: RatingPlan, portfolio: Portfolio, shift: float | None) -> Portfolio:
    """Rows that cannot be dated are taken to be of the time that the tariff was priced for."""
    if shift == 0:
        return portfolio
    times = (tariff.trend.end or 0) + 0.5 if shift is None else portfolio.times() + shift
    return replace(portfolio, rows=portfolio.rows.assign(**{TIME: times}))


def _basis_for(fitted: FittedOn, portfolio: Portfolio, notes: list[Note]) -> Basis:
    """The tariff's basis, for a study whose perils and columns may not be the same."""
    basis, perils = fitted.basis(), portfolio.roles.perils
    spread = basis.spread
    if perils and None in spread:
        spread = dict.fromkeys(perils, spread[None])
    elif not perils and spread.keys() - {None}:
        raise InputError(
            "The tariff spreads its large claims by peril, and the study has no perils. Name "
            "`columns.peril`."
        )
    indexes = basis.peril_indexes and {
        peril: basis.peril_indexes.get(peril, basis.claims_index) for peril in perils
    }
    basis = replace(basis, spread=spread, peril_indexes=indexes)
    factors = portfolio.rows.select_dtypes("category")
    if lacking := [column for column in basis.recoveries.tables if column not in factors]:
        text = (
            f"The tariff credits recoveries by {listed(lacking)}, which the study does not list "
            "under `factors`. Its claims are not credited by class."
        )
        notes.append(Note("recoveries", text))
        basis = replace(basis, recoveries=Recoveries())
    if basis.threshold and (sizes := sizes_of(portfolio)) != fitted.sizes:
        text = (
            f"The tariff's threshold capped {_SIZES[fitted.sizes]}, and here it caps "
            f"{_SIZES[sizes]}. Give the claims in the same form as then."
        )
        notes.append(Note("claim_sizes", text))
    if PERIOD not in portfolio.rows or not portfolio.calendar.dated:
        return replace(basis, seasons=None)
    if basis.seasons is None and (found := fit_seasons(portfolio, basis.apply(portfolio))):
        text = "Claims follow the seasons in these data, and so do the expected claims."
        notes.append(Note("seasons", text))
        basis = replace(basis, seasons=found[0])
    return basis


def _beyond_the_basis(tariff: RatingPlan, basis: Basis, portfolio: Portfolio) -> np.ndarray | float:
    """From the start of its trend, a price grows by that, and not by the indexes."""
    trend = tariff.trend
    if trend.start is None:
        return trend.factor
    start = trend.start + 0.5
    times, places = np.unique(portfolio.times().round(3), return_inverse=True)
    grown = basis.rate_at(start) * (1 + trend.annual) ** (times - start)
    indexed = np.array([basis.rate_at(time) for time in times])
    return np.where((times > start) | (basis.year is None), grown / indexed, 1.0)[places]


def _level_of_price(tariff: RatingPlan, portfolio: Portfolio) -> np.ndarray:
    """With no record of its basis, a tariff's index is known only as the loading of that name."""
    trend, loadings = tariff.trend, tariff.loadings
    indexed = np.prod([f for name, f in loadings.items() if name.startswith("Index from ")])
    if trend.start is None:
        return np.full(len(portfolio.rows), indexed * trend.factor)
    return indexed * (1 + trend.annual) ** (portfolio.times() - trend.start - 0.5)


def _no_record(tariff: RatingPlan, basis: Basis) -> Note:
    text = (
        "The tariff does not record its cap, indexes or development. Its expected claims follow "
        "its yearly trend, and the actual ones are developed as the study says."
    )
    if tariff.prices == "amounts":
        cap = f"the study's threshold of {basis.threshold:,.0f}" if basis.threshold else "no cap"
        text += (
            " The level is tested on whole claims, against the price with its large claims, which "
            f"needs no cap but is less certain. The factors are tested under {cap}."
        )
    return Note("no_record", f"{text} A tariff that is fitted again records all three.")


def _of_the_rows(
    tariff: RatingPlan,
    portfolio: Portfolio,
    standing: np.ndarray,
    shift: float | None,
    judged: np.ndarray,
) -> Iterator[Note]:
    if shift is None and (standing == Standing.NEW).all():
        text = (
            "The study's rows cannot be dated against the tariff's, so all are taken to be new, "
            "and of the time that it was priced for. Any that it was fitted on will flatter it."
        )
        yield Note("undated", text)
    if tariff.columns.offset == OFFSET_NAME:
        text = (
            f"The tariff holds changes to the premiums of its day. So '{tariff.columns.premium}' "
            "is taken to hold those earlier rates, and not premiums that this tariff has set since."
        )
        yield Note("built_on_premiums", text)
    theirs, ours = tariff.columns.exposure, portfolio.roles.exposure
    if (theirs or "").casefold() != (ours or "").casefold():
        names = [f"'{name}'" if name else "given by no column" for name in (theirs, ours)]
        text = (
            f"The tariff's exposure is {names[0]}, and the study's is {names[1]}. They are taken "
            "to be in the same unit."
        )
        yield Note("exposure", text)
    if PERIOD in portfolio.rows and portfolio.calendar.dated:
        first, after = (each[judged] for each in earned_spans(portfolio))
        if (months := 12 * (after.max() - first.min())) < 10.5:
            text = f"The rows cover only {months:.0f} of 12 months, so the season may move them."
            yield Note("part_of_a_year", text)


def _money_off_the_rows(tariff: RatingPlan, portfolio: Portfolio) -> Iterator[Note]:
    """Claims that no longer find their policy would look like a fall in the rate."""
    total = portfolio.rows[outcome_column(portfolio.rows)].sum()
    now = sum(portfolio.unmodelled.get(name, 0.0) for name in _OFF_THE_ROWS) / total
    then = np.prod([tariff.loadings.get(name, 1.0) for name in _OFF_THE_ROWS]) - 1
    if now - then > _MATERIAL:
        text = (
            f"Claims with no policy, or on rows set aside, add {now:.0%} to the study's, where the "
            f"tariff allows for {then:.0%}."
        )
        yield Note("money_off_the_rows", text)


def _least_dispersion(portfolio: Portfolio, threshold: float | None) -> float:
    if LOSS not in portfolio.rows:
        return 1.0
    if (sizes := claim_sizes(portfolio)) is None or not len(sizes.size):
        return 0.0
    capped = np.minimum(sizes.size, threshold or np.inf)
    return float(np.average(capped, weights=capped * sizes.count))
