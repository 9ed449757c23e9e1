"""The book to be renewed: the rows in force at the observation date, as a year's business."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.portfolio import EXPOSURE, PERIOD, PREMIUM, TERM_START, Portfolio, outside_price
from workbench.data.terms import DAY, RowSpans, TermLengths, spans_of, terms_of

_RUN_OFF = 0.8  # a book with less than this left in force has stopped being written
_INSTANT = DAY / 4


@dataclass(frozen=True, kw_only=True)
class Renewals:
    """Each row is whole, as the policy file has it, however much of it was earned."""

    positions: np.ndarray  # among the portfolio's rows
    rows: pd.DataFrame  # with the whole exposure and premium
    starts: np.ndarray  # of each row, in years
    lengths: np.ndarray
    at: float  # when they are in force
    terms: TermLengths
    times_a_year: float  # 12 where each row is a month

    @property
    def has_dates(self) -> bool:
        """Whether the rows have dates of cover, and not merely periods."""
        return TERM_START in self.rows

    def exposure_among(self, rows: int) -> np.ndarray:
        """For each of the portfolio's rows, the exposure that it renews in a year."""
        exposure = np.zeros(rows)
        exposure[self.positions] = self.rows[EXPOSURE].to_numpy() * self.times_a_year
        return exposure


def renewals_of(portfolio: Portfolio, term_months: float | None = None) -> Renewals:
    rows, spans = portfolio.rows, spans_of(portfolio)
    terms = terms_of(portfolio, spans, term_months)
    if TERM_START not in rows:
        spans = replace(spans, end=spans.start + terms.row_months / 12)
    at, positions = _in_force(portfolio, spans)
    book, held = rows.iloc[positions], spans.earned[positions]
    lengths = np.maximum((spans.end - spans.start)[positions], DAY)
    if not terms.regular and terms.row_months == 12:
        # Open-ended cover, or the pieces of adjusted policies: each is renewed for a year.
        held, lengths = held * lengths, np.ones(len(lengths))
    amounts = (EXPOSURE, PREMIUM, *map(outside_price, portfolio.roles.outside_prices))
    book = book.assign(**{name: book[name] / held for name in amounts if name in book})
    times_a_year = 12 / terms.row_months
    if not terms.regular:
        times_a_year = float(np.average(1 / lengths, weights=book[EXPOSURE]))
    return Renewals(
        positions=positions,
        rows=book,
        starts=spans.start[positions],
        lengths=lengths,
        at=at,
        terms=terms,
        times_a_year=times_a_year,
    )


def _in_force(portfolio: Portfolio, spans: RowSpans) -> tuple[float, np.ndarray]:
    """At the end of the data; or if the book has run off by then, when it was last written."""
    rows, calendar = portfolio.rows, portfolio.calendar
    if PERIOD not in rows:
        return 1.0, np.arange(len(rows))
    periods = rows[PERIOD].to_numpy()
    is_split = not calendar.period and (periods > calendar.period_at(spans.start)).any()
    a_year = rows[EXPOSURE].to_numpy() / spans.earned / np.maximum(spans.end - spans.start, DAY)

    def live(at: float) -> np.ndarray:
        moment = at - _INSTANT
        found = (spans.start < moment) & (moment < spans.end)
        return found & (periods == calendar.period_at(np.array(moment))) if is_split else found

    # The last date allows for a few stray rows that start after all the others.
    last_starts = np.quantile(spans.start, [1, 0.99], method="lower") + DAY
    dates = [min(calendar.ends or np.inf, spans.end.max()), *last_starts]
    volumes = np.array([a_year[live(at)].sum() for at in dates])
    if TERM_START not in rows:
        volumes[-1] = 0  # a small last period is still the book
    at = float(dates[np.argmax(volumes >= _RUN_OFF * volumes.max())])
    return at, np.flatnonzero(live(at))
