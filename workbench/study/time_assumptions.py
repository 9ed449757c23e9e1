"""What a price assumes of inflation and of its dates. None of it needs a model."""

from __future__ import annotations

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import (
    EXPOSURE,
    LOSS,
    PERIOD,
    PREMIUM,
    Portfolio,
    outcome_column,
)
from workbench.data.renewals import Renewals, renewals_of
from workbench.losses.indexation import fitted_trend
from workbench.losses.trend import Trend, fit_trend
from workbench.study.fits import book_basis, portfolio_of
from workbench.study.level_assumptions import assumed_of_level
from workbench.study.stage import OpenStudy, stage
from workbench.tariff.plan import month_of
from workbench.tariff.renewal.dates import EVENLY, CoverDates, cover_dates, wait_for_renewal
from workbench.tariff.renewal.price_trend import trend_end
from workbench.tariff.settings import TariffSettings

CLEAR_TREND = 2.5  # standard errors
_INFLATION_KEYS = ("indexation.claims", "indexation.trend", "tariff.trend.annual")
_END_KEYS = ("tariff.trend.to", "tariff.trend.years")
_DATE_KEYS = (
    "tariff.trend",
    "tariff.effective_date",
    "tariff.term_months",
    "tariff.months_in_force",
)


@stage("trend left", book_basis)
def trend_left(study: OpenStudy) -> tuple[Trend | None, np.ndarray, np.ndarray]:
    """The trend that the basis leaves; and its modelled losses, with their mean time, by period."""
    portfolio = portfolio_of(study)
    rows = book_basis(study).apply(portfolio)
    period, losses = rows[PERIOD] - rows[PERIOD].min(), rows[outcome_column(rows)].to_numpy()
    totals, moments = np.bincount(period, losses), np.bincount(period, losses * portfolio.times())
    return (
        fitted_trend(portfolio, rows),
        totals[totals > 0],
        moments[totals > 0] / totals[totals > 0],
    )


@stage("time assumptions", trend_left, *_DATE_KEYS)
def assumed_of_time(study: OpenStudy) -> list[Assumption]:
    portfolio, settings = portfolio_of(study), study.settings.tariff
    if PERIOD not in portfolio.rows:
        return _no_periods(portfolio, settings)
    renewals = renewals_of(portfolio, settings.term_months)
    dates = cover_dates(renewals, settings)
    end = trend_end(portfolio, settings.trend, dates, study.settings.data.periods)
    annual = settings.trend.annual
    annual = book_basis(study).annual_trend if annual is None else annual
    found = [*_of_trend(study, end), *_of_premium(portfolio, renewals, settings)]
    period = study.settings.columns.period or str(study.settings.columns.start)
    found += assumed_of_level(portfolio, book_basis(study), end, period)
    if settings.trend.to is None and settings.trend.years is None:
        found += _of_dates(portfolio, renewals, dates, annual, settings)
    return [each for each in found if each.effect is None or abs(each.effect) > MATERIAL]


def _no_periods(portfolio: Portfolio, settings: TariffSettings) -> list[Assumption]:
    annual, years = settings.trend.annual, settings.trend.years
    if annual and years is None and abs(annual) > MATERIAL:
        found = Assumption(
            kind="no_periods",
            assumed="The losses are of one year, which ends as the new rates start.",
            evidence="The study names no period and no dates, so the losses' age is not known.",
            otherwise="the losses are a year older",
            effect=annual,
            keys=("tariff.trend.years", "columns.period"),
        )
        return [found]
    if annual or LOSS not in portfolio.rows:
        return []
    found = Assumption(
        kind="no_periods",
        assumed="The losses are in the money of the cover that is priced: there is no inflation.",
        evidence="The study names no period and no dates, so no trend can be measured.",
        otherwise="claims cost more now than when they were recorded",
        effect=None,
        keys=("tariff.trend.annual", "columns.period"),
    )
    return [found]


def _of_trend(study: OpenStudy, end: float) -> list[Assumption]:
    """That there is no inflation, or none beyond the index; sized by the trend that is left."""
    indexation, annual = study.settings.indexation, study.settings.tariff.trend.annual
    if indexation.trend == "fitted" and book_basis(study).trend is not None:
        return []
    trend, losses, times = trend_left(study)
    amounts, roles = LOSS in portfolio_of(study).rows, portfolio_of(study).roles
    is_given = indexation.claims is not None or annual is not None
    found = []

    if trend is None:
        if amounts and not (indexation.claims or annual):
            evidence = "The claims are of one period, so no trend can be measured."
            found.append(
                _no_inflation(amounts, evidence, "claims grow dearer", None, indexation.trend)
            )
        return found
    lower, upper = trend.interval()
    seen = f"{trend.growth:+.1%} a year (95% interval {lower:+.1%} to {upper:+.1%})"
    is_clear = np.prod(trend.interval(CLEAR_TREND)) > 0
    if trend.growth < 0 and is_clear:
        seen += ", as it would if the latest claims were not fully developed"
    if is_clear and roles.period in (*roles.factors, *roles.continuous):
        losses, times = losses[-1:], times[-1:]  # the period is then priced at its last level

    def effect(growth: float) -> float:
        return float(np.average((1 + growth) ** (end - times), weights=losses)) - 1

    if not (indexation.claims or annual) and (amounts or is_clear):
        # Where the data show no trend, they may still allow one that matters.
        growth = trend.growth if abs(effect(trend.growth)) > MATERIAL else upper
        evidence = f"At a constant mix of business, the rate moves by {seen}."
        otherwise = f"the rate moves by {growth:+.1%} a year"
        found.append(_no_inflation(amounts, evidence, otherwise, effect(growth), indexation.trend))
    if is_given and is_clear:
        unpriced = Assumption(
            kind="unpriced_trend",
            assumed="The rate has no trend beyond the inflation that the study gives.",
            evidence=f"After indexation, at a constant mix of business, it still moves by {seen}.",
            otherwise="that trend is real, and goes on",
            effect=effect(trend.growth),
            keys=("indexation.trend",),
        )
        found.append(unpriced)
    return found


def _no_inflation(
    amounts: bool, evidence: str, otherwise: str, effect: float | None, fitting: str
) -> Assumption:
    what = "inflation or other trend in the cost" if amounts else "trend in the number"
    keys = _INFLATION_KEYS if amounts else _INFLATION_KEYS[1:]
    return Assumption(
        kind="no_inflation",
        assumed=f"There is no {what} of claims, up to the cover that is priced.",
        evidence=evidence,
        otherwise=otherwise,
        effect=effect,
        # Asking for a trend that cannot be fitted settles nothing.
        keys=tuple(key for key in keys if key != "indexation.trend" or fitting != "fitted"),
    )


def _of_dates(
    portfolio: Portfolio,
    renewals: Renewals,
    dates: CoverDates,
    annual: float,
    settings: TariffSettings,
) -> list[Assumption]:
    calendar = portfolio.calendar
    start, middle = (month_of(time) for time in (dates.effective, dates.mean_accident))
    ending = f", so the trend of {annual:+.1%} a year runs to {middle}" if calendar.dated else ""
    cover = f"policies of {12 * dates.term:.3g} months"
    found = [
        Assumption(
            kind="effective_date",
            assumed=f"The new rates start {f'in {start}' if calendar.dated else 'as the data end'}"
            f", for {cover}{ending}.",
            evidence="The data do not say when the rates will start."
            if settings.effective_date is None
            else "The study says when the rates start.",
            otherwise="they start six months later",
            effect=(1 + annual) ** 0.5 - 1,
            keys=("tariff.effective_date", *_END_KEYS)
            if calendar.dated
            else (*_END_KEYS, "tariff.effective_date"),
        )
    ]
    if not renewals.has_dates and dates.wait < EVENLY and settings.months_in_force is None:
        found.append(
            Assumption(
                kind="renewal_dates",
                assumed=f"Each row renews on its anniversary{ending}.",
                evidence="The rows have no dates of cover to show when policies start.",
                otherwise="policies are written evenly through the year",
                effect=(1 + annual) ** (EVENLY - dates.wait) - 1,
                keys=("tariff.months_in_force", *_END_KEYS),
            )
        )
    own = wait_for_renewal(renewals, dates.effective)
    if renewals.has_dates and own not in (None, EVENLY) and settings.months_in_force == 12:
        found.append(
            Assumption(
                kind="renewal_dates",
                assumed=f"Policies are written evenly through the year from {start}{ending}.",
                evidence=f"The book in force renews in {month_of(dates.effective + own)} on"
                " average. Without `tariff.months_in_force`, its own dates are used.",
                otherwise="the policies keep their renewal dates",
                effect=(1 + annual) ** (own - dates.wait) - 1,
                keys=_END_KEYS,
            )
        )
    return found


def _of_premium(
    portfolio: Portfolio, renewals: Renewals, settings: TariffSettings
) -> list[Assumption]:
    """A year's premium with no dates may have been earned partly at the year before's rates."""
    rows = portfolio.rows
    if PREMIUM not in rows or renewals.has_dates or renewals.terms.row_months < 12:
        return []
    times = portfolio.times()
    recent = (times > renewals.at - 2) & (rows[PREMIUM] > 0).to_numpy()
    rows = rows[recent]
    premium, exposure = rows[PREMIUM].to_numpy(), rows[EXPOSURE].to_numpy()
    trend = (
        fit_trend(rows, portfolio.roles, premium, exposure, times[recent]) if len(rows) else None
    )
    if trend is None or np.prod(trend.interval(CLEAR_TREND)) <= 0:
        return []
    found = Assumption(
        kind="premium_in_force",
        assumed="The last year's premiums are at the rates now in force.",
        evidence=f"The rows have no dates of cover, and like risks paid {trend.growth:+.1%} on the"
        " year before. Premium that was earned in a calendar year is partly at older rates.",
        otherwise="half of that premium was written at the year before's rates",
        effect=(1 + trend.growth) ** -0.5 - 1,
        # All renewing on one day is the reading that is taken; only dates can give the other.
        keys=("columns.start", *([] if settings.months_in_force else ["tariff.months_in_force"])),
        segment="the book relative to its current premium",
    )
    return [found]
