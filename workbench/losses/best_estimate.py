"""Best estimates by accident year: of the known claims, and of those not yet reported."""

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.losses.pattern import Pattern, fit_pattern
from workbench.losses.settings import Reserving
from workbench.losses.triangles import Triangles, latest


def pattern_of(triangles: Triangles, kind: str, reserving: Reserving) -> Pattern:
    tail = reserving.tail if kind == "paid" else reserving.incurred_tail
    return fit_pattern(triangles.amounts[kind], tail)


def best_estimates(
    triangles: Triangles, kind: str, reserving: Reserving, *, discount: bool = False
) -> pd.DataFrame:
    """By accident year, from the triangle `kind`: `booked`, and the best estimates of the
    `known` claims and of the `total`; also `paid`, where there is a paid triangle.

    Claims known at some age develop as claims of earlier years did that were known by that
    age. Without claim ids the two kinds of development cannot be told apart, and all of it
    goes to the known claims.
    """
    pattern = pattern_of(triangles, kind, reserving)
    ages, booked = latest(triangles.amounts[kind])
    total = booked * pattern.to_ultimate[ages]
    known = total.copy()
    if kind in triangles.cohorts:
        reported_by = triangles.cohorts[kind].cumsum(axis=1)
        for position in np.flatnonzero(booked != 0):
            age = ages[position]
            cohort = fit_pattern(reported_by[: position + 1, age, age:], pattern.tail)
            known[position] = min(booked[position] * cohort.to_ultimate[0], total[position])
    table = pd.DataFrame({"booked": booked, "known": known, "total": total}, triangles.years)
    if "paid" in triangles.amounts:
        table["paid"] = latest(triangles.amounts["paid"])[1]
    if not discount:
        return table
    if reserving.spot_curve is None or "paid" not in table:
        raise InputError(
            "Discounting needs `reserving.spot_curve`, and paid amounts for the timing. "
            "Give them, or remove `development.discount`."
        )
    present = pattern_of(triangles, "paid", reserving).discount(ages, reserving.spot_curve)
    for column in ("known", "total"):
        table[column] = table["paid"] + (table[column] - table["paid"]) * present
    return table


def conversion_factors(
    triangles: Triangles, reserving: Reserving, *, discount: bool = False
) -> pd.DataFrame:
    """Known claims' best-estimate reserve over their booked reserve: years by categories.

    It is NaN where nothing is reserved. With no categories, the one column is "All claims".
    """
    columns = {}
    for name, own in (triangles.categories or {"All claims": triangles}).items():
        table = category_estimates(name, own, "incurred", reserving, discount)
        reserve = table["booked"] - table["paid"]
        is_open = reserve > 1e-6 * table["booked"].abs()
        columns[name] = (table["known"] - table["paid"]) / reserve.where(is_open)
    return pd.DataFrame(columns)


def category_estimates(
    name: str, triangles: Triangles, kind: str, reserving: Reserving, discount: bool
) -> pd.DataFrame:
    """`best_estimates` of one reserve category, which an error names."""
    try:
        return best_estimates(triangles, kind, reserving, discount=discount)
    except InputError as error:
        raise InputError(f"Reserve category '{name}': {error}") from None
