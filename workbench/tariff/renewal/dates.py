"""When the cover that is priced will run, and so where the trend ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data.calendar import time_of
from workbench.data.portfolio import EXPOSURE
from workbench.data.renewals import Renewals
from workbench.data.terms import DAY
from workbench.tariff.settings import TariffSettings

EVENLY = 0.5  # the mean wait, in years, for policies that are written evenly through one
_NEARLY = 1 / 12


@dataclass(frozen=True)
class CoverDates:
    """All in years."""

    effective: float  # when the rates start
    wait: float  # from then to the mean start of a policy
    term: float

    @property
    def mean_accident(self) -> float:
        return self.effective + self.wait + self.term / 2


def cover_dates(renewals: Renewals, settings: TariffSettings) -> CoverDates:
    """What the study does not state follows from the book to be renewed."""
    effective = time_of(settings.effective_date) if settings.effective_date else renewals.at
    if settings.months_in_force is not None:
        wait = settings.months_in_force / 24
    elif (own := wait_for_renewal(renewals, effective)) is not None:
        wait = own
    else:
        # With nothing known of terms, undated months are priced for the twelve that follow them.
        unsaid = not (renewals.has_dates or settings.effective_date or settings.term_months)
        wait = 0.0 if unsaid else EVENLY
    if not renewals.has_dates and settings.effective_date and settings.months_in_force is None:
        # Rates that start on another day show that the anniversary is not everyone's.
        wait = wait if wait < DAY else EVENLY
    return CoverDates(effective, wait, renewals.terms.months / 12)


def wait_for_renewal(renewals: Renewals, effective: float) -> float | None:
    """The mean time from `effective` to the book's renewals of the next year, if its rows tell."""
    terms = renewals.terms
    term = terms.months / 12
    if not terms.regular or term > 1 or abs(terms.row_months - terms.months) > 0.5:
        return None
    if not renewals.has_dates and term < 1:
        return None
    first = (renewals.starts - effective + DAY / 2) % term - DAY / 2
    wait = float(np.average(first, weights=renewals.rows[EXPOSURE])) + (1 - term) / 2
    return EVENLY if abs(wait - EVENLY) < _NEARLY - DAY else round(wait, 9)
