"""Signs that losses which are taken as booked have yet to develop."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, PERIOD, Portfolio, outcome_column
from workbench.files.numeric_text import parse_numbers

_RESERVE = re.compile(r"reserv|outstanding|rbns|^o/?s(?![a-z])", re.IGNORECASE)
OPEN_SHARE = 0.10  # of the losses; such reserves move the price by 1% if they are a tenth out
_BEYOND_CHANCE = 2.3  # standard errors
_YOUNG_YEARS = 3
_STEEPEST = 0.20  # a yearly change; a steeper one is a break in the data, and no trend


def no_development(
    portfolio: Portfolio, reserve: str | None, obstacle: str = ""
) -> list[Assumption]:
    """The record, if there is evidence for it, or an `obstacle` to using the study's triangles."""
    shortfall, reserved = _shortfall(portfolio), open_share(portfolio, reserve)
    signs = [f"The triangles are not used: {obstacle}."] if obstacle else []
    if shortfall:
        signs.append(shortfall[1])
    if reserved > OPEN_SHARE:
        signs.append(f"Open reserves are {reserved:.0%} of the losses.")
    if not signs:
        return []
    record = Assumption(
        kind="no_development",
        assumed="Claims are taken as booked, with no development of the recent periods and no "
        "claims still to be reported.",
        evidence=" ".join(signs),
        otherwise="the recent periods develop to the level of the earlier ones"
        if shortfall
        else "claims develop further",
        effect=shortfall[0] if shortfall else None,
        keys=("development.method", "development.unreported"),
    )
    return [record]


def open_share(portfolio: Portfolio, reserve: str | None) -> float:
    """Of the losses, by the named column of reserves or one that looks like it; else 0."""
    claims = portfolio.claims
    if claims is None or LOSS not in portfolio.rows:
        return 0.0
    for name in map(str, claims):
        if name.strip().casefold() == (reserve or "").casefold() or _RESERVE.search(name):
            try:
                values, wrong = parse_numbers(claims[name])
            except ValueError:
                continue
            if not wrong.any() and 0 < (share := values.sum() / portfolio.rows[LOSS].sum()) < 2:
                return float(share)
    return 0.0


def _shortfall(portfolio: Portfolio) -> tuple[float, str] | None:
    """The rise in the total if the last periods reached the earlier ones' trend, and the sign."""
    rows, calendar = portfolio.rows, portfolio.calendar
    if PERIOD not in rows:
        return None
    period = rows[PERIOD].to_numpy()
    # Years counted back from the last period; or quarters, in a history of under three years.
    months = 12 if (np.ptp(period) + 1) * calendar.months > 24 else 3
    age = (period.max() - period) * calendar.months // max(months, calendar.months)
    losses = rows[outcome_column(rows)].to_numpy()
    if not losses.any() or len(np.unique(age)) < 2:
        return None
    capped = np.minimum(losses, np.quantile(losses[losses > 0], 0.99))
    measures = [("loss rate" if LOSS in rows else "claim frequency", capped)]
    if LOSS in rows and COUNT in rows:
        measures.append(("claim frequency", rows[COUNT].to_numpy()))
    for what, values in measures:
        table = pd.DataFrame({"exposure": rows[EXPOSURE], "amount": values, "age": age})
        table["time"] = portfolio.times() * table["exposure"]
        rate = table["amount"].sum() / table["exposure"].sum()
        expected = rate * table["exposure"]
        dispersion = ((table["amount"] - expected) ** 2).sum() / expected.sum()
        if dispersion < 1e-12 * values.max():  # every row has the same rate
            continue
        totals = table.groupby("age").sum()
        totals["time"] /= totals["exposure"]
        if (found := _below_trend(totals, dispersion)) is not None:
            effect = float((found - totals["amount"][found.index]).sum() / totals["amount"].sum())
            first = period[age == found.index[0]].min()
            span = " to ".join(dict.fromkeys(calendar.name(int(p)) for p in (first, period.max())))
            level = totals["amount"].iloc[0] / found.iloc[0]
            sign = f"The {what} of {span} is {level:.0%} of what the earlier periods lead to."
            if effect > MATERIAL:
                return effect, sign
    return None


def _below_trend(totals: pd.DataFrame, dispersion: float) -> pd.Series | None:
    """The amounts expected of the youngest ages, as long as each falls short beyond chance."""
    for young in range(min(_YOUNG_YEARS, max(len(totals) - 2, 1)), 0, -1):
        older, recent = totals.iloc[young:], totals.iloc[:young]
        older = older[older["amount"] > 0]
        if older.empty:
            continue
        line, variance, scatter = _projected(older, recent["time"].to_numpy(), dispersion)
        expected = np.exp(line) * recent["exposure"]
        error = np.sqrt(scatter * (dispersion * expected + variance * expected**2))
        scores = ((expected - recent["amount"]) / error).to_numpy()
        if scores[0] > _BEYOND_CHANCE and (scores > 1.5).all():
            return expected
    return None


def _projected(
    older: pd.DataFrame, times: np.ndarray, dispersion: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The log rate at these times and its variance, by the older periods' clear trend or mean.

    The last figure is how many times more those periods scatter about it than chance would have.
    """
    rates, weights = np.log(older["amount"] / older["exposure"]), older["amount"] / dispersion
    level, centre = (np.average(each, weights=weights) for each in (rates, older["time"]))
    line, variance = np.full(len(times), level), np.full(len(times), 1 / weights.sum())
    rates, ago = rates - level, older["time"] - centre

    def scatter(residuals: pd.Series, fitted: int) -> float:
        return max(1.0, float((weights * residuals**2).sum()) / max(len(older) - fitted, 1))

    if (spread := (weights * ago**2).sum()) > 1e-12:
        slope = (weights * ago * rates).sum() / spread
        left = scatter(rates - slope * ago, 2)
        if 2 * np.sqrt(left / spread) < abs(slope) < _STEEPEST:
            return line + slope * (times - centre), variance + (times - centre) ** 2 / spread, left
    return line, variance, scatter(rates, 1)
