"""From the expected cost of claims to the premium charged."""

import numpy as np

from workbench.tariff.settings import Commercial


def commercial_stages(
    terms: Commercial,
    cost: np.ndarray,
    exposure: np.ndarray,
    is_new: np.ndarray,
    current: np.ndarray,
) -> dict[str, np.ndarray]:
    """The premium after each commercial term, in order. The last is the premium charged.

    `cost` is the experience premium, and `current` the amount now charged (NaN if none).
    """
    stages = {"Discounting": cost * terms.discount_factor}
    stages["Fixed expenses"] = (
        stages["Discounting"] + terms.fixed_expense + terms.expense_per_exposure * exposure
    )
    # These three are shares of the final premium, so they gross it up together.
    technical = stages["Fixed expenses"] / terms.retained
    stages["Variable expenses"] = stages["Fixed expenses"] + technical * terms.variable_expense
    stages["Commission"] = stages["Variable expenses"] + technical * terms.commission
    stages["Profit"] = technical
    premium = stages["New business"] = np.where(is_new, technical * terms.new_business, technical)
    renews = ~is_new & (current > 0)
    if terms.max_increase is not None:
        premium = np.where(renews, np.minimum(premium, current * (1 + terms.max_increase)), premium)
    stages["Cap on increases"] = premium
    if terms.max_decrease is not None:
        premium = np.where(renews, np.maximum(premium, current * (1 - terms.max_decrease)), premium)
    stages["Cap on decreases"] = premium
    stages["Minimum premium"] = np.maximum(premium, terms.minimum_premium)
    return stages
