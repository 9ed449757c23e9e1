"""Developing new claims as a tariff's own were, and the signs that some are still to come."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    COUNT,
    EXPOSURE,
    LOSS,
    PERIOD,
    ROW,
    TIME,
    Note,
    Portfolio,
    outcome_column,
)
from workbench.losses.basis import capped_losses
from workbench.losses.development.development import Developed
from workbench.losses.development.immaturity import OPEN_SHARE, open_share
from workbench.losses.development.revaluation import BOOKED, scale
from workbench.losses.fitted_on import FittedOn, periods_of, valued_at
from workbench.losses.seasons import earned_spans
from workbench.losses.settings.reserving import Development
from workbench.words import first_few

_MATERIAL = 0.02
_MONTH = 1 / 12
_LAST_MONTHS = 3
_BEYOND_CHANCE = 3.0  # standard errors
_SAME_BOOK = 0.02  # by how much a period's exposure may have been corrected since


def as_the_tariff_was(
    portfolio: Portfolio, fitted: FittedOn | None, settings: Development, is_new: np.ndarray
) -> tuple[Portfolio, list[Note], list[Note]]:
    """The portfolio, what was done to it, and the signs that it is still immature.

    A period that the study leaves as booked gets the factors that the tariff's periods had at the
    same age.
    """
    if fitted is None:
        return portfolio, [], []
    if fitted.development != "developed":
        text = (
            "The tariff was fitted to claims as booked, and the study develops its own. So any"
            " development that the tariff's claims lacked shows as a rise in the level."
        )
        return portfolio, [Note("fitted_as_booked", text)] * is_developed(portfolio, is_new), []
    if settings.method == "none":
        text = (
            "The tariff was fitted to claims at ultimate. The study switches development off, so "
            "its claims are taken to be at ultimate already."
        )
        return portfolio, [Note("development_off", text)], []
    if PERIOD not in portfolio.rows or fitted.valued is None:
        text = "The tariff's claims were developed, and these rows have no period to develop by."
        return portfolio, [], [Note("no_age", text)]
    own, then = periods_of(portfolio), _kept(fitted).iloc[::-1]
    ages, known_ages = (valued_at(portfolio) or 0) - own["time"], fitted.valued - then["time"]
    pattern = pd.DataFrame(
        {name: np.interp(ages, known_ages, then[name]) for name in ("known", "unreported")},
        own.index,
    )
    booked = (own[["known", "unreported"]] == 1).all(axis=1)
    booked &= not (isinstance(portfolio, Developed) and portfolio.triangles)
    pattern[~booked] = 1.0
    new = own.index.isin(portfolio.rows[PERIOD][is_new])
    total, signs = pattern.prod(axis=1), []
    if (booked & new & (ages < known_ages.iloc[0] - _MONTH)).any():
        text = (
            f"Some claims are younger than any that the tariff's factors cover, which start at "
            f"{12 * known_ages.iloc[0]:.0f} months from the mean date of accident."
        )
        signs.append(Note("younger_than_pattern", text))
    if (total == 1).all():
        return portfolio, [], signs
    if LOSS in portfolio.rows:
        portfolio = scale(portfolio, pattern[["known"]].set_axis([""], axis=1), settings)
    late = own["unreported"] * pattern["unreported"]
    portfolio = replace(portfolio, unreported={int(p): float(f) for p, f in late.items()})
    name = portfolio.calendar.name
    shown = first_few((f"{name(int(p))} by {f:.3f}" for p, f in total[new][::-1].items()), 4)
    text = (
        f"The study leaves claims as booked, so they are developed by the factors that the tariff's"
        f" own periods had at the same age: {shown}. The age runs to the end of the cover, unless"
        " `data.observed_until` gives a later day."
    )
    return portfolio, [Note("tariff_development", text)], signs


def is_developed(portfolio: Portfolio, among: np.ndarray) -> bool:
    """Whether the latest of these rows were developed, even if a chain ladder added nothing."""
    if PERIOD not in portfolio.rows:
        return False
    if isinstance(portfolio, Developed) and portfolio.triangles:
        return True
    last = periods_of(portfolio).loc[portfolio.rows[PERIOD][among].max()]
    return bool(last["known"] != 1 or last["unreported"] != 1)


def share_not_booked(portfolio: Portfolio, among: np.ndarray) -> float:
    """The part of these rows' ultimate claims that development has added or taken away."""
    rows = portfolio.rows[among]
    booked = rows.get(BOOKED, rows[outcome_column(rows)]).sum()
    ultimate = capped_losses(portfolio, None)[among].sum()
    return float(abs(1 - booked / ultimate)) if ultimate else 0.0


def signs_of_immaturity(
    portfolio: Portfolio, fitted: FittedOn | None, settings: Development, is_new: np.ndarray
) -> Iterator[Note]:
    """Of new rows that nothing has developed. A low rate is no sign, since it may be real."""
    if settings.method == "none" or is_developed(portfolio, is_new):
        return
    new = portfolio.take(np.flatnonzero(is_new))
    if (share := open_share(new, settings.reserve)) > OPEN_SHARE:
        yield Note("open_reserves", f"Open reserves are {share:.0%} of the losses.")
    if fitted and fitted.development == "immature":
        text = "The tariff's own last periods looked immature, and were not developed."
        yield Note("fitted_immature", text)
    if PERIOD not in portfolio.rows:
        return
    if fitted and (grown := _growth_since(portfolio, fitted)) > _MATERIAL:
        text = f"The claims of its last year have grown by {grown:.0%} since the tariff's fit."
        yield Note("grown_since", text)
    if (share := _share_in_last_months(new)) < 1:
        text = (
            f"The last {_LAST_MONTHS} months have {share:.0%} of the claims that the months before "
            "them lead to."
        )
        yield Note("quiet_end", text)


def _kept(fitted: FittedOn) -> pd.DataFrame:
    return pd.DataFrame([each.model_dump() for each in fitted.periods]).sort_values("time")


def _growth_since(portfolio: Portfolio, fitted: FittedOn) -> float:
    """Of the booked claims of the last year that was fitted, if the study has the same cover."""
    if not fitted.periods or fitted.until is None:
        return 0.0
    then, now = (
        each[each["time"].between(fitted.until - 1, fitted.until)].sum()
        for each in (_kept(fitted), periods_of(portfolio))
    )
    if not then["booked"] or abs(now["exposure"] / then["exposure"] - 1) > _SAME_BOOK:
        return 0.0
    return float(now["booked"] / then["booked"] - 1)


def _share_in_last_months(portfolio: Portfolio) -> float:
    """Their claims over those expected at the earlier months' rate; 1 unless beyond chance."""
    rows, claims = portfolio.rows, portfolio.claims
    first, after = earned_spans(portfolio)
    edge = np.quantile(after, 0.99) - _LAST_MONTHS * _MONTH
    if claims is not None and TIME in claims and claims[TIME].nunique() > 12:
        late = np.clip((after - edge) / (after - first), 0, 1)
        times, row = claims[TIME].to_numpy(), claims[ROW].to_numpy()
        inside = (times >= first[row] - _MONTH) & (times <= after[row] + _MONTH)
        found, total = float((times[inside] >= edge).sum()), float(inside.sum())
    else:
        late = (first > edge - _MONTH / 2).astype(float)
        counts = rows.get(COUNT, rows[outcome_column(rows)] > 0).to_numpy(dtype=float)
        found, total = float(counts @ late), float(counts.sum())
    share = float(np.average(late, weights=rows[EXPOSURE]))
    if not 0 < share < 0.8 or total <= found:
        return 1.0
    if (share * total - found) / np.sqrt(total * share * (1 - share)) < _BEYOND_CHANCE:
        return 1.0
    return found / share / ((total - found) / (1 - share))
