"""What the portfolio's losses are: paid or incurred, valued when, by accident or policy period.

What the study does not state is read from how well the losses follow each latest diagonal.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from workbench.data.calendar import day_before
from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, TERM_START, Portfolio, outcome_column
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.losses.development.accidents import Accidents, accidents_of
from workbench.losses.development.factors import Reading, expected_booked, period_factors
from workbench.losses.settings.reserving import Development, Reserving
from workbench.losses.triangles import load_triangles
from workbench.losses.triangles.months import end_of
from workbench.losses.triangles.triangles import Triangles

SAME_BOOK = 0.005  # a smaller gap from the diagonal is the same money
_LIKE_BOOK = 0.10  # a smaller gap, after scaling, is a part of the same book
# How many times better a reading must fit, for each way in which it departs from the usual one.
_PAID, _OTHER_DATE, _OTHER_PERIODS = 1.5, 3.0, 4.0


@dataclass(frozen=True)
class Agreement:
    """How closely the losses follow a latest diagonal, over the `periods` that both have."""

    periods: int = 0
    gap: float = np.inf  # the absolute differences, as a share of the losses
    scaled_gap: float = np.inf  # the same, once the diagonal is scaled to the losses' total
    misfit: float = np.inf  # a chi-squared of the scaled differences


@dataclass(frozen=True)
class Reader:
    """Weighs the readings of one portfolio."""

    portfolio: Portfolio
    settings: Development
    reserving: Reserving
    files: Files
    triangles: Triangles  # up to the valuation or the observation date

    @cached_property
    def booked(self) -> pd.Series:
        rows = self.portfolio.rows
        return rows.groupby(PERIOD)[outcome_column(rows)].sum()

    @cached_property
    def exposure(self) -> pd.Series:
        return self.portfolio.rows.groupby(PERIOD)[EXPOSURE].sum()

    @property
    def dated(self) -> bool:
        return TERM_START in self.portfolio.rows

    @cached_property
    def _accidents(self) -> dict[bool, Accidents]:
        plain = accidents_of(self.portfolio)
        spread = plain if self.dated else accidents_of(self.portfolio, policy_periods=True)
        return {False: plain, True: spread}

    def load(self, until: float | None = None, **changes: str) -> Triangles:
        """The triangles at another time, or with other keys of the triangle file."""
        reserving = self.reserving
        if changes and reserving.triangle:
            file = reserving.triangle.model_copy(update=changes)
            reserving = reserving.model_copy(update={"triangle": file})
        day = None if until is None else day_before(until / 12)
        triangles = load_triangles(reserving, self.files, self.portfolio.calendar, day)
        assert triangles is not None
        return triangles if LOSS in self.portfolio.rows else triangles.of_counts()

    def reading(
        self, triangles: Triangles, kind: str, valued: float, policy: bool, flipped: bool = False
    ) -> Reading:
        """With the exposure earned as `seems_earned` guesses it, unless that is `flipped`."""
        accidents = self._accidents[policy]
        if self.guesses_earned(valued, policy) and self.seems_earned(valued, policy) != flipped:
            accidents = accidents.until(valued)
        return Reading(
            triangles=triangles, kind=kind, valued=valued, accidents=accidents, policy=policy
        )

    def elapsed(self, valued: float, policy: bool) -> float:
        """The share of the last period's cover that had run when the losses were valued."""
        return float(self._accidents[policy].share_by(valued)[-1])

    def guesses_earned(self, valued: float, policy: bool) -> bool:
        """Whether nothing says if the last period's exposure stops at the valuation."""
        told = self.dated or (self.portfolio.calendar.observed_until is not None and not policy)
        return not told and 0 < self.elapsed(valued, policy) < 0.99

    @cached_property
    def last_share(self) -> float:
        """The last period's exposure, over a whole one's at the book's recent growth."""
        sizes = self.exposure.to_numpy()
        if len(sizes) < 2:
            return 0.0
        growth = np.clip(sizes[-2] / sizes[-3], 0.8, 1.5) if len(sizes) > 2 else 1.0
        return float(sizes[-1] / (sizes[-2] * growth))

    def seems_earned(self, valued: float, policy: bool) -> bool:
        return bool(self.last_share < np.sqrt(self.elapsed(valued, policy)))

    def factors(self, reading: Reading) -> pd.DataFrame:
        return period_factors(reading, self.reserving, self.settings.discount)

    def ultimates(self, reading: Reading) -> pd.Series:
        """By period; NaN where this reading gives none."""
        try:
            return self.booked * self.factors(reading)["total"]
        except InputError:
            return self.booked * np.nan

    def agreement(self, reading: Reading, developed: bool = False) -> Agreement:
        """With the diagonal as it stands, or as `developed` to ultimate."""
        try:
            expected = expected_booked(reading, self.reserving)
            if developed:
                expected = expected * self.factors(reading)["total"].to_numpy()
        except InputError:
            return Agreement()
        both = expected > 0
        booked, expected = self.booked.to_numpy()[both], expected[both]
        if not booked.sum() > 0:
            return Agreement()
        scaled = expected * booked.sum() / expected.sum()
        return Agreement(
            periods=len(booked),
            gap=np.abs(booked - expected).sum() / booked.sum(),
            scaled_gap=np.abs(booked - scaled).sum() / booked.sum(),
            misfit=np.sum((booked - scaled) ** 2 / scaled) / booked.sum(),
        )

    def choose(self) -> Reading:
        """The reading that the study states, or else the one that the losses bear out.

        Its kind may be one of which there is no triangle.
        """
        triangles, dates, policies = self.triangles, self.dates, self._policies()
        kinds = self._kinds(triangles)
        weighed = []
        for kind, when, policy in product(kinds, dates, policies):
            reading = self.reading(when[0], kind, when[1], policy)
            departs = (when is not dates[0], policy != policies[0])
            if kind not in triangles.amounts:  # incurred losses are near the paid ultimates
                fit = replace(self.agreement(replace(reading, kind="paid"), True), gap=np.inf)
            elif any(departs) and self.ultimates(reading).isna().any():
                continue
            else:
                fit = self.agreement(reading)
            handicap = np.prod(
                [_PAID, _OTHER_DATE, _OTHER_PERIODS], where=[kind != kinds[0], *departs]
            )
            weighed.append((reading, fit, handicap, 3 if any(departs) else 2))
        usual = weighed[0][0]
        if same := [each for each in weighed if each[1].gap < SAME_BOOK]:
            return min(same, key=lambda each: (each[1].gap + 1e-6) * each[2])[0]
        like = [e for e in weighed if e[1].scaled_gap < _LIKE_BOOK and e[1].periods >= e[3]]
        if like:
            return min(like, key=lambda each: (each[1].misfit + 1e-6) * each[2])[0]
        if len(kinds) > 1 and self._seems_paid(usual):
            return replace(usual, kind="paid")
        return usual

    @cached_property
    def dates(self) -> list[tuple[Triangles, float]]:
        """The times at which the losses may be valued, each with its triangles; the usual first."""
        day = self.reserving.valuation_day or self.portfolio.calendar.observed_until
        triangles = self.triangles
        found = [(triangles, triangles.valuation)]
        if day and end_of(day) > triangles.valuation + 0.5:
            found.insert(0, (triangles, end_of(day)))
        if triangles.cut_short and self.reserving.valuation is None:
            later = self.load()
            found.append((later, later.valuation))
        return found

    def in_mid_period(self, reading: Reading) -> Reading | None:
        """If nothing is dated and the last exposure is short: the triangles as at that point."""
        triangles, accidents = reading.triangles, reading.accidents
        told = self.reserving.valuation or self.portfolio.calendar.observed_until
        last = accidents.opens[-1]
        if told or not (triangles.undated and reading.by_origin) or accidents.spills:
            return None
        run = accidents.edges[-1] - last
        if run > triangles.grain - 0.5:  # the calendar has the whole period
            run = (self.last_share or 1) * triangles.grain
        if triangles.valuation != last + triangles.grain or not 0.5 < run < 0.85 * triangles.grain:
            return None
        with suppress(InputError):
            earlier = self.load(last + round(run))
            return self.reading(earlier, reading.kind, earlier.valuation, reading.policy)
        return None

    def jump(self, reading: Reading) -> float:
        """How far the last period's developed rate is from the one before it, as a logarithm."""
        rates = (self.ultimates(reading) / self.exposure).to_numpy()[-2:]
        return float(abs(np.log(rates[-1] / rates[0]))) if (rates > 0).all() else np.inf

    def _policies(self) -> list[bool]:
        if self.settings.periods != "auto":
            return [self.settings.periods == "policy"]
        if self.dated:
            return [True, False] if self._accidents[False].spills else [False]
        return [False, True]

    def _kinds(self, triangles: Triangles) -> list[str]:
        if LOSS not in self.portfolio.rows:
            return ["incurred"]
        if self.settings.booked != "auto":
            return [self.settings.booked]
        if self.settings.reserve or "paid" not in triangles.amounts:
            return ["incurred"]
        return self.kinds_read(triangles) or ["incurred", "paid"]

    def kinds_read(self, triangles: Triangles) -> list[str]:
        """Those whose latest diagonal adds up to the losses as read, before any filter."""
        read = self.portfolio.ledger.get("read", self.booked.sum())
        totals = {kind: triangles.diagonal(kind)[1].sum() for kind in sorted(triangles.amounts)}
        return [kind for kind, total in totals.items() if abs(total - read) < 1e-4 * abs(read)]

    def _seems_paid(self, usual: Reading) -> bool:
        """With triangles of another book: whether paid factors give much the steadier rates."""
        paid = replace(usual, kind="paid")
        if self.agreement(paid).gap < 0.02:
            return self.agreement(paid).gap < self._gap_if_any(usual)
        rival = self.ultimates(usual) if usual.kind in usual.triangles.amounts else self.booked
        return self._scatter(self.ultimates(paid)) < self._scatter(rival) / 4

    def _gap_if_any(self, reading: Reading) -> float:
        return self.agreement(reading).gap if reading.kind in reading.triangles.amounts else np.inf

    def _scatter(self, losses: pd.Series) -> float:
        """Of the periods' rates about a steady trend."""
        rates = (losses / self.exposure).to_numpy()
        if len(rates) < 4 or not (rates > 0).all():
            return np.inf
        weights = np.sqrt(self.exposure.to_numpy())
        return float(np.polyfit(losses.index, np.log(rates), 1, w=weights, full=True)[1].sum())
