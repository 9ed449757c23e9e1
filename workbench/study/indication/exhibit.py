"""The indicated rate change by the loss ratio method, and how it meets the tariff's own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, PREMIUM, Portfolio, by_peril
from workbench.losses.basis import Basis, capped_losses
from workbench.losses.development import BOOKED
from workbench.study.fits import book_basis, portfolio_of
from workbench.study.indication.on_level import LevelMethod, on_level_of
from workbench.study.pricing import pricing_of, renewals_charged, trend_of
from workbench.study.stage import OpenStudy, stage
from workbench.tariff.renewal.impact import rates_of
from workbench.tariff.settings import Commercial
from workbench.words import brief


def indicated_change(loss_ratio: float, fixed_ratio: float, terms: Commercial) -> float:
    """The change at which the premium covers claims, expenses and profit."""
    return (loss_ratio * terms.discount_factor + fixed_ratio) / terms.retained - 1


class Difference(StrEnum):
    """What parts the loss ratio method from quoting the book to be renewed, in order."""

    TABLES = "tables"  # the tariff's cost of all years' rows, in place of their losses
    MIX = "mix"  # the book to be renewed, in place of all years' rows
    EXPERIENCE = "experience"  # the clients' factors
    IN_FORCE = "premium_in_force"  # as it was charged, in place of at the current level


@dataclass(frozen=True, kw_only=True)
class Indication:
    """The standard exhibit. Rows with no premium are left out of it, with their losses."""

    method: LevelMethod
    # By year, `premium` × `on_level` × `exposure_trend` = `current_premium`, and `booked` ×
    # `development` × `trend` × `large_claims` = `losses`; their ratio is `loss_ratio`.
    years: pd.DataFrame
    total: pd.Series  # the same, for all years
    perils: pd.DataFrame  # by year, each peril's part of `losses`; no columns with one peril
    loadings: dict[str, float]  # those that `losses` do not hold
    fixed_ratio: float  # the fixed expenses of the book to be renewed, at the current level
    terms: Commercial
    reconciliation: dict[Difference, float]  # the indicated change after each
    left_out: int

    __repr__ = brief

    @property
    def loaded_ratio(self) -> float:
        return float(self.total["loss_ratio"] * np.prod(list(self.loadings.values())))

    @property
    def change(self) -> float:
        return indicated_change(self.loaded_ratio, self.fixed_ratio, self.terms)

    @property
    def peril_ratios(self) -> pd.DataFrame:
        """Each peril's losses over the whole premium, by year and then for all years."""
        losses = pd.concat([self.perils, self.perils.sum().to_frame("all").T])
        premium = [*self.years["current_premium"], self.total["current_premium"]]
        return losses.div(premium, axis=0)

    def summary(self) -> dict[str, Any]:
        """The `indication` block of results.json."""
        years = self.years.to_dict("index")
        return {
            "on_level": self.method.value,
            "years": {
                year: figures | {"perils": self.perils.loc[year].to_dict()}
                for year, figures in years.items()
            },
            "loss_ratio": self.loaded_ratio,
            "fixed_expense_ratio": self.fixed_ratio,
            "change": self.change,
            "reconciliation": {kind.value: after for kind, after in self.reconciliation.items()},
        }


@dataclass(frozen=True)
class TrendedLosses:
    """Each row's losses at the level of the cover that is priced."""

    own: np.ndarray  # with its own large claims
    by_peril: dict[str | None, np.ndarray]  # with its share of each peril's
    loadings: tuple[str, ...]  # the names of the tariff's loadings that these hold

    @property
    def total(self) -> np.ndarray:
        return np.sum(list(self.by_peril.values()), axis=0)


def trended_losses(study: OpenStudy, portfolio: Portfolio, basis: Basis) -> TrendedLosses:
    """As the tariff would have them if it stood on this basis."""
    trend, indexes = trend_of(study, basis, pricing_of(study).period_priced)
    factor = trend.factor * np.prod(list(indexes.values()))
    capped = basis.apply(portfolio)
    whole = replace(basis, threshold=None, spread={}).apply(portfolio)
    charged = study.settings.tariff.loadings.large_claims
    returned = (basis.loadings.get("large_claims", 1.0) - 1) * capped[LOSS].sum() if charged else 0
    shed = whole[LOSS].sum() - capped[LOSS].sum()
    losses = {}
    for peril in portfolio.roles.perils or (None,):
        own, before = (each[by_peril(LOSS, peril)].to_numpy() for each in (capped, whole))
        excess = returned * (before.sum() - own.sum()) / shed if returned else 0.0
        losses[peril] = own * factor * (1 + excess / (own.sum() or 1))
    return TrendedLosses(whole[LOSS].to_numpy() * factor, losses, ("large_claims", *indexes))


def accident_years(portfolio: Portfolio) -> pd.Categorical:
    """Each row's year as a heading. Shorter periods that have dates are taken together."""
    rows, calendar = portfolio.rows, portfolio.calendar
    if PERIOD not in rows:
        return pd.Categorical(["undated"] * len(rows))
    periods, label = rows[PERIOD].to_numpy(), calendar.label
    is_part = calendar.months < 12 and calendar.dated
    codes, years = pd.factorize(calendar.years_of(periods) if is_part else periods, sort=True)
    return pd.Categorical.from_codes(codes, [str(y) if is_part else label(y) for y in years])


@stage("indication", pricing_of, on_level_of)
def indication_of(study: OpenStudy) -> Indication | None:
    """None for a study with no amounts, or with no premium on the book to be renewed."""
    pricing, level = pricing_of(study), on_level_of(study)
    tariff, moved = pricing.tariff, pricing.impact.dislocation
    if level is None or moved is None:
        return None
    portfolio, basis = portfolio_of(study), book_basis(study)
    rows, losses = portfolio.rows, trended_losses(study, portfolio, basis)
    indexed, paying = basis.exposure_factor(portfolio), level.premium > 0
    sums = pd.DataFrame(
        {
            "premium": level.premium,
            "levelled": level.premium * level.factors,
            "current_premium": level.premium * level.factors * indexed,
            "booked": rows.get(BOOKED, rows[LOSS]),
            "ultimate": capped_losses(portfolio, None),
            "trended": losses.own,
            "losses": losses.total,
        }
    )[paying]
    year = accident_years(portfolio)[paying]
    perils = pd.DataFrame({p: each for p, each in losses.by_peril.items() if p}, rows.index)[paying]

    renewals = renewals_charged(study)
    renewing = paying[renewals.positions]
    book, at = renewals.rows[renewing], renewals.positions[renewing]
    at_level = float(book[PREMIUM] @ level.factors[at]) * renewals.times_a_year
    terms, rates = tariff.commercial, rates_of(tariff, rows) * tariff.loading
    fixed = moved.technical * terms.retained - moved.expected_cost * terms.discount_factor
    fixed = fixed if terms.fixed_expense or terms.expense_per_exposure else 0.0
    past = float((rates * indexed * rows[EXPOSURE])[paying].sum())
    renewed = float(rates[at] @ book[EXPOSURE]) * renewals.times_a_year
    ratios = {
        Difference.TABLES: (past / sums["current_premium"].sum(), fixed / at_level),
        Difference.MIX: (renewed / at_level, fixed / at_level),
        Difference.EXPERIENCE: (moved.expected_cost / at_level, fixed / at_level),
        Difference.IN_FORCE: (moved.expected_cost / moved.current, fixed / moved.current),
    }
    return Indication(
        method=level.method,
        years=_with_factors(sums.groupby(year, observed=True).sum()),
        total=_with_factors(sums.sum().to_frame().T).iloc[0],
        perils=perils.groupby(year, observed=True).sum(),
        loadings={n: f for n, f in tariff.loadings.items() if n not in losses.loadings},
        fixed_ratio=fixed / at_level,
        terms=terms,
        reconciliation={kind: indicated_change(*each, terms) for kind, each in ratios.items()},
        left_out=int((~paying).sum()),
    )


def _with_factors(sums: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "premium": sums["premium"],
            "on_level": sums["levelled"] / sums["premium"],
            "exposure_trend": sums["current_premium"] / sums["levelled"],
            "current_premium": sums["current_premium"],
            "booked": sums["booked"],
            "development": sums["ultimate"] / sums["booked"],
            "trend": sums["trended"] / sums["ultimate"],
            "large_claims": sums["losses"] / sums["trended"],
            "losses": sums["losses"],
            "loss_ratio": sums["losses"] / sums["current_premium"],
        }
    ).set_axis(sums.index.astype(str))
