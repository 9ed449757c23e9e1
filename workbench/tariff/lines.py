"""The one account of a price: its lines, from the model's rate to the premium charged.

Quotes, explanations, the book's build-up, the workbook and SQL all follow `price_lines`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from workbench.tariff.plan import RatingPlan
from workbench.tariff.settings import Commercial

_LOADING_LABELS = {
    "large_claims": "Large claims",
    "set_aside_rows": "Rows set aside",
    "orphan_claims": "Claims with no policy",
    "net_recoveries": "Net recoveries",
    "counts_without_amount": "Claims counted with no amount",
}


class Kind(Enum):
    """What a line does. Its value is its label, but each loading has a label of its own."""

    MODEL = "Model rate × exposure"
    LOADING = "Loading"
    TREND = "Trend"
    EXPERIENCE = "Experience factor"
    DISCOUNT = "Discounting"
    FIXED_EXPENSE = "Fixed expenses"
    VARIABLE_EXPENSE = "Variable expenses"
    COMMISSION = "Commission"
    PROFIT = "Profit"
    NEW_BUSINESS = "New business"
    CAP_ON_INCREASE = "Cap on increases"
    CAP_ON_DECREASE = "Cap on decreases"
    MINIMUM = "Minimum premium"


@dataclass(frozen=True)
class PriceLine:
    """One step from rate to premium, for some risks. Find a line by its kind, not its label."""

    kind: Kind
    amount: np.ndarray  # each risk's price after it
    factor: np.ndarray | float | None = None  # None where it is no plain multiplier
    loading: str = ""  # its key among the tariff's `loadings`
    output: str = ""  # the column of a quote that holds this amount, if one does

    @property
    def label(self) -> str:
        return loading_label(self.loading) if self.kind is Kind.LOADING else self.kind.value


def loading_label(name: str) -> str:
    return _LOADING_LABELS.get(name, name)


def amount_after(lines: Iterable[PriceLine], kind: Kind) -> np.ndarray:
    """The price after the one line of this kind."""
    (line,) = (line for line in lines if line.kind is kind)
    return line.amount


def price_lines(
    tariff: RatingPlan,
    *,
    rate: np.ndarray,
    exposure: np.ndarray,
    experience: np.ndarray,
    is_new: np.ndarray,
    current: np.ndarray,
    term_share: np.ndarray | float = 1.0,
) -> list[PriceLine]:
    """Every line, whether or not it moves a price. `current` is the amount now charged, or NaN.

    A part of a term bears its `term_share` of the policy's fixed expense and minimum premium.
    """
    lines = [PriceLine(Kind.MODEL, exposure * rate)]
    for name, factor in tariff.loadings.items():
        lines.append(PriceLine(Kind.LOADING, lines[-1].amount * factor, factor, loading=name))
    pure = lines[0].amount * tariff.loading
    cost = pure * experience
    lines.append(PriceLine(Kind.TREND, pure, tariff.trend.factor, output=tariff.outputs[1]))
    lines.append(PriceLine(Kind.EXPERIENCE, cost, experience, output=tariff.outputs[2]))
    if tariff.prices == "amounts":
        after = commercial_premiums(
            tariff.commercial,
            cost=cost,
            exposure=exposure,
            is_new=is_new,
            current=current,
            term_share=term_share,
        )
        lines += [PriceLine(kind, premium) for kind, premium in after.items()]
        lines[-1] = replace(lines[-1], output=tariff.outputs[3])
    return lines


def lines_of(tariff: RatingPlan) -> list[PriceLine]:
    """The tariff's lines for no risk, for an export to write each in its own terms."""
    none = np.empty(0)
    return price_lines(
        tariff, rate=none, exposure=none, experience=none, is_new=none > 0, current=none
    )


def commercial_premiums(
    terms: Commercial,
    *,
    cost: np.ndarray,
    exposure: np.ndarray,
    is_new: np.ndarray,
    current: np.ndarray,
    term_share: np.ndarray | float = 1.0,
) -> dict[Kind, np.ndarray]:
    """The premium after each commercial term, from the experience premium `cost`."""
    after = {Kind.DISCOUNT: cost * terms.discount_factor}
    fixed = terms.fixed_expense * term_share
    net = after[Kind.DISCOUNT] + fixed + terms.expense_per_exposure * exposure
    after[Kind.FIXED_EXPENSE] = net
    # These three are shares of the final premium, so they gross it up together.
    technical = net / terms.retained
    after[Kind.VARIABLE_EXPENSE] = net + technical * terms.variable_expense
    after[Kind.COMMISSION] = after[Kind.VARIABLE_EXPENSE] + technical * terms.commission
    after[Kind.PROFIT] = technical
    premium = after[Kind.NEW_BUSINESS] = np.where(is_new, technical * terms.new_business, technical)

    renews = ~is_new & (current > 0)
    if terms.max_increase is not None:
        premium = np.where(renews, np.minimum(premium, current * (1 + terms.max_increase)), premium)
    after[Kind.CAP_ON_INCREASE] = premium
    if terms.max_decrease is not None:
        premium = np.where(renews, np.maximum(premium, current * (1 - terms.max_decrease)), premium)
    after[Kind.CAP_ON_DECREASE] = premium
    after[Kind.MINIMUM] = np.maximum(premium, terms.minimum_premium * term_share)
    return after
