"""A study's premium at the current rate level, by the best method that it has the facts for."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import PERIOD, PREMIUM, TERM_START, Portfolio
from workbench.data.renewals import renewals_of
from workbench.errors import InputError
from workbench.study.current.in_force import in_force_of, premiums_charged
from workbench.study.fits import portfolio_of
from workbench.study.stage import OpenStudy, stage
from workbench.tariff.current.rate_level import from_rate_changes, levels_charged
from workbench.tariff.current.settings import Current


class LevelMethod(StrEnum):
    RERATING = "rerating"
    PARALLELOGRAM = "parallelogram"
    WRITTEN = "written"  # the rate changes since each policy, or each period's, was written
    LIKE_RISKS = "like_risks"  # what like risks paid in the last period, over their own


@dataclass(frozen=True)
class OnLevel:
    """Each row's premium, and the factor that brings it to the current level."""

    method: LevelMethod
    premium: np.ndarray
    factors: np.ndarray
    assumptions: tuple[Assumption, ...] = ()


@stage("on-level premium", portfolio_of, in_force_of, "current", "tariff.term_months")
def on_level_of(study: OpenStudy) -> OnLevel | None:
    """None for a study with no premium."""
    portfolio, current, in_force = portfolio_of(study), study.settings.current, in_force_of(study)
    _check_changes(portfolio, current)
    premium = premiums_charged(study)
    if premium is None or not (paying := premium > 0).any():
        return None
    rows = portfolio.rows
    period = rows[PERIOD].to_numpy() if PERIOD in rows else np.zeros(len(rows))
    if in_force and in_force.tariff.prices == "amounts":
        factors = _rerated_over(premium, in_force.rerated.premium, period)
        return OnLevel(LevelMethod.RERATING, premium, factors)
    if not current.rate_changes:
        levels = levels_charged(portfolio, premium)
        last = levels[paying][period[paying].argmax()]
        return OnLevel(LevelMethod.LIKE_RISKS, premium, last / levels)
    written = from_rate_changes(portfolio, current.rate_changes, 0.0)
    if TERM_START in rows or current.premium_basis == "written":
        return OnLevel(LevelMethod.WRITTEN, premium, written)
    months = renewals_of(portfolio, study.settings.tariff.term_months).terms.months
    earned = from_rate_changes(portfolio, current.rate_changes, months / 12)
    assumed = Assumption(
        kind="premium_is_earned",
        assumed=f"A period's premium was earned in it, by policies of {months:g} months that were "
        "written evenly.",
        evidence="The rows have no dates of cover, so the parallelogram method brings it to the "
        "current level.",
        otherwise="it is the premium of the policies written in that period",
        effect=float(premium[paying] @ earned[paying] / (premium[paying] @ written[paying])) - 1,
        keys=("current.premium_basis",),
        segment="the book relative to its premium at the current level",
    )
    material = (assumed,) if abs(assumed.effect or 0) > MATERIAL else ()
    return OnLevel(LevelMethod.PARALLELOGRAM, premium, earned, material)


def _rerated_over(premium: np.ndarray, rerated: np.ndarray, period: np.ndarray) -> np.ndarray:
    """A row that the tariff cannot price takes the factor of its period, or of the whole book."""
    known = (premium > 0) & (rerated > 0)
    both = pd.DataFrame({"charged": premium, "rerated": rerated}).mul(known, axis=0).fillna(0)
    sums = both.groupby(period).transform("sum")
    whole = both["rerated"].sum() / both["charged"].sum() if known.any() else 1.0
    usual = (sums["rerated"] / sums["charged"]).fillna(whole)
    return np.divide(rerated, premium, out=usual.to_numpy(copy=True), where=known)


def _check_changes(portfolio: Portfolio, current: Current) -> None:
    if not current.rate_changes:
        return
    if PREMIUM not in portfolio.rows and current.tariff is None:
        raise InputError("`current.rate_changes` needs the premium. Name it in `columns.premium`.")
    if PERIOD not in portfolio.rows or not portfolio.calendar.dated:
        raise InputError(
            "`current.rate_changes` has dates, and the rows have none. Name `columns.period`, and "
            "if the periods are only numbered, give their first day as `data.periods_start`."
        )
