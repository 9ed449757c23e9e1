"""Each period's factors to ultimate, under one reading of the losses and the triangles.

A period that is one of the triangles' origins takes that origin's factor. Any other, such as a
quarter, a policy year or a part of a year, takes the share known of its own accidents.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.losses.development.accidents import Accidents
from workbench.losses.emergence import Emergence
from workbench.losses.reserves import best_estimates, pattern_of
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles.triangles import Triangles, known_shares, links

_LEAST_KNOWN = 1e-4  # a smaller share of a period's cost cannot be developed


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the portfolio's losses are, in the terms of the triangles."""

    triangles: Triangles
    kind: str  # paid or incurred
    valued: float  # when the losses stand, in months
    accidents: Accidents
    policy: bool  # the rows are policy periods, and the origins are by accident

    @property
    def origins(self) -> np.ndarray:
        """The origin in which each period opens. Older periods take the oldest."""
        return np.maximum(np.searchsorted(self.triangles.starts, self.accidents.opens + 0.5) - 1, 0)

    @property
    def by_origin(self) -> bool:
        """Whether the periods are the triangles' origins, valued at the same date."""
        triangles, opens = self.triangles, self.accidents.opens
        return (
            not self.policy
            and self.accidents.length == triangles.grain
            and abs(self.valued - triangles.valuation) < 0.5
            and bool(np.isin(opens[opens >= triangles.starts[0]], triangles.starts).all())
        )

    @property
    def interpolated(self) -> bool:
        """Whether the factors rest on a curve drawn between the triangles' ages."""
        source = self.triangles.finer or self.triangles
        if self.by_origin:
            return source.interim_ages is not None
        aligned = (self.valued - source.starts[0] - source.first_age) % source.grain < 0.5
        return source.grain > 1 and (
            self.policy or self.accidents.length < source.grain or not aligned
        )


def period_factors(reading: Reading, reserving: Reserving, discount: bool = False) -> pd.DataFrame:
    """By period, the ultimate of the `known` claims and the `total`, over the amount booked.

    Both are NaN for a period of which nothing can be known yet.
    """
    triangles, kind = reading.triangles, reading.kind
    table = best_estimates(triangles, kind, reserving, discount=discount).iloc[reading.origins]
    known, total = (_ratio(table[column], table["booked"]) for column in ("known", "total"))
    by_curve = np.ones(len(table), dtype=bool)
    if reading.by_origin:
        earned = _earned_shares(reading)
        # An origin's own factor takes its cover to run at least until the valuation.
        ended = reading.accidents.edges[-1] < reading.valued - 0.5
        by_curve = (earned < 1) & (bool(ended or triangles.finer) and not reading.accidents.spills)
        floor = np.minimum(known if triangles.cohorts else 1.0, total)
        total = np.maximum(total * earned, floor)
    if by_curve.any():
        share = _share_known(reading, _emergence(triangles, kind, reserving))
        factor = np.divide(1, share, np.full(len(share), np.nan), where=share > _LEAST_KNOWN)
        if discount:
            plain = best_estimates(triangles, kind, reserving).iloc[reading.origins]
            factor *= _ratio(table["total"], plain["total"])
        seen = _share_known(reading, _reporting(triangles, kind)) if triangles.reported else 1.0
        known, total = np.where(by_curve, factor * seen, known), np.where(by_curve, factor, total)
    known = np.minimum(known, total)
    return pd.DataFrame({"known": known, "total": total}, reading.accidents.periods)


def expected_booked(reading: Reading, reserving: Reserving) -> np.ndarray:
    """Each period's part of the latest diagonal; NaN where the two cannot be compared."""
    triangles, accidents = reading.triangles, reading.accidents
    source = triangles if reading.by_origin else triangles.finer or triangles
    amounts, middles = source.diagonal(reading.kind)[1], accidents.middles
    origin = np.searchsorted(source.starts, middles) - 1
    inside = (origin >= 0) & (middles < source.starts[origin] + source.grain)
    covered = inside & (middles < source.valuation) & accidents.exposure.any(axis=0)
    months = np.bincount(origin[covered], np.diff(accidents.edges)[covered], len(amounts))
    whole = months > 0.85 * np.minimum(source.grain, source.valuation - source.starts)
    whole[: source.estimated] = False
    if reading.by_origin:
        comparable = whole[reading.origins] & (accidents.opens >= source.starts[0])
        return np.where(comparable, amounts[reading.origins], np.nan)

    curve, edges = _emergence(triangles, reading.kind, reserving), accidents.edges
    then, now = (
        accidents.exposure * curve.known(time - edges[1:], time - edges[:-1])
        for time in (source.valuation, reading.valued)
    )
    weight = np.bincount(origin[inside], then.sum(axis=0)[inside], len(amounts))
    usable = inside & (whole & (weight > 0))[origin]
    rate = np.divide(amounts[origin], weight[origin], np.zeros(len(origin)), where=usable)
    return np.where(now @ ~usable < 0.02 * now.sum(axis=1), now @ rate, np.nan)


def _ratio(above: pd.Series, below: pd.Series) -> np.ndarray:
    return (above / below.where(below > 0)).fillna(1.0).to_numpy()


def _earned_shares(reading: Reading) -> np.ndarray:
    """How much of a whole origin's cover each period's exposure stands for.

    Earlier periods show it, by how much they had earned at the same age.
    """
    accidents, shares = reading.accidents, np.ones(len(reading.accidents.periods))
    opens, exposure = accidents.opens, accidents.exposure
    end = accidents.edges[-1]
    span = accidents.length + (12 if accidents.spills else 0)
    unfinished = opens + span > end + 0.3
    # The first period of an extract builds up slowly, and that of a triangle need not.
    at_opening = accidents.share_by(opens + accidents.length / 12)
    building = (
        (at_opening < 1 / 36) & (opens > reading.triangles.starts[0]) & (not accidents.spills)
    )
    examples = ~unfinished & ~building
    examples &= opens >= reading.triangles.starts[0]
    # An interpolated factor already takes accidents to be even over the origin.
    examples &= accidents.spills or reading.triangles.interim_ages is None
    for period in np.flatnonzero(unfinished):
        age = end - opens[period]
        if examples.any():
            earned = accidents.share_by(opens + age)
            shares[period] = np.average(earned[examples], weights=exposure.sum(axis=1)[examples])
        else:
            shares[period] = age / span
    return shares


def _share_known(reading: Reading, curve: Emergence) -> np.ndarray:
    accidents = reading.accidents
    lags = reading.valued - accidents.edges
    return accidents.exposure @ curve.known(lags[1:], lags[:-1]) / accidents.exposure.sum(axis=1)


def _emergence(triangles: Triangles, kind: str, reserving: Reserving) -> Emergence:
    to_ultimate = pattern_of(triangles, kind, reserving).to_ultimate
    shares = np.divide(1, to_ultimate, np.ones(len(to_ultimate)), where=to_ultimate > 0)
    if triangles.finer is None:
        return Emergence.of(shares, triangles.first_age, triangles.grain)
    # The finer triangle ends with the oldest origin whose movements are all there.
    return _finer_curve(triangles.finer, kind, shares[-1 - triangles.estimated])


def _reporting(triangles: Triangles, kind: str) -> Emergence:
    """The share of the ultimate that belongs to claims which have been seen."""
    if triangles.finer is None:
        shares = known_shares(triangles.reported[kind])
        return Emergence.of(shares, triangles.first_age, triangles.grain)
    return _finer_curve(replace(triangles.finer, amounts=triangles.finer.reported), kind, 1.0)


def _finer_curve(finer: Triangles, kind: str, at_the_end: float) -> Emergence:
    """The last ages rest on the first few months' claims alone, so their growth is left out."""
    triangle = finer.amounts[kind]
    oldest = max(1, min(12 // finer.grain, len(triangle) // 4))
    enough = links(triangle)[1] >= finer.diagonal(kind)[1][:oldest].sum() / 2
    enough[: len(enough) - oldest] = True
    ages = 1 + np.argmin(np.append(enough, False))
    return Emergence.of(known_shares(triangle[:, :ages]) * at_the_end, finer.first_age, finer.grain)
