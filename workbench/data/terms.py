"""How long a policy runs, and how much of that one row is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    CLIENT,
    EXPOSURE,
    PERIOD,
    TERM_END,
    TERM_SHARE,
    TERM_START,
    TIME,
    Portfolio,
)

DAY = 1 / 365  # in years
_ROW_MONTHS = (1, 3, 6, 12)  # of a row with no dates
_COMMON = 0.2  # of the exposure; rarer lengths are cancellations and adjustments, and no terms
_LONGEST_PART = 3  # months; a longer dated row is a term of its own, unless the study says not


@dataclass(frozen=True)
class RowSpans:
    """When each row of the policy file starts and ends, in years, observed or not."""

    start: np.ndarray
    end: np.ndarray
    earned: np.ndarray  # the part of that which the portfolio's row holds


@dataclass(frozen=True, kw_only=True)
class TermLengths:
    """The usual length of a row and of a policy, in months."""

    row_months: float
    months: float
    regular: bool = True  # whether most rows have one of a few lengths

    @property
    def share_of_a_row(self) -> float:
        """The part of a term that a whole row is."""
        return self.row_months / self.months if self.in_parts else 1.0

    @property
    def in_parts(self) -> bool:
        """Whether a policy has several rows in one term, such as one for each month."""
        return self.row_months < 0.75 * self.months


def spans_of(portfolio: Portfolio) -> RowSpans:
    """Rows with no period are one year, from time 0."""
    rows, calendar = portfolio.rows, portfolio.calendar
    ones = np.ones(len(rows))
    if PERIOD not in rows:
        return RowSpans(np.zeros(len(rows)), ones, ones)
    if TERM_START in rows:
        earned = rows[TERM_SHARE].to_numpy() if TERM_SHARE in rows else ones
        return RowSpans(rows[TERM_START].to_numpy(), rows[TERM_END].to_numpy(), earned)
    length, ends = _undated_months(portfolio) / 12, calendar.ends or np.inf
    if TIME in rows:
        times = portfolio.times()
        start = times - np.minimum(length / 2, ends - times)
    else:
        start = calendar.starts(rows[PERIOD].to_numpy())
    earned = np.clip((ends - start) / length, DAY, 1)
    return RowSpans(start, start + length, np.where(earned > 1 - 1e-6, 1.0, earned))


def _undated_months(portfolio: Portfolio) -> int:
    rows = portfolio.rows
    if TERM_SHARE not in rows:
        return 12 if TIME in rows else portfolio.calendar.months
    longest = 12 * rows[TERM_SHARE].max()
    return next((months for months in _ROW_MONTHS if longest < months + 0.01), 12)


def terms_of(portfolio: Portfolio, spans: RowSpans, stated: float | None) -> TermLengths:
    """The term is as `stated`; else that of the rows, or a year where they are its parts."""
    rows = portfolio.rows
    if TERM_START not in rows:
        months = round(12 * float(spans.end[0] - spans.start[0]))
        if months < 12 and _each_client_once(rows, spans):
            months = 12  # the period is when the policy was written
        return TermLengths(row_months=months, months=stated or 12)
    recent = spans.end > spans.start.max() - 2
    lengths, weights = 12 * (spans.end - spans.start)[recent], rows[EXPOSURE].to_numpy()[recent]
    whole = np.where(np.abs(lengths - lengths.round()) < 0.1, lengths.round(), 0).astype(np.intp)
    shares = np.bincount(whole, weights) / weights.sum()
    common = (shares[whole] >= _COMMON) & (whole > 0)
    if not common.any():
        mean = float(np.average(lengths, weights=weights))
        usual = mean if mean <= _LONGEST_PART else 12
        return TermLengths(row_months=usual, months=stated or usual, regular=False)
    usual = round(float(np.average(whole[common], weights=weights[common])), 6)
    is_part = usual <= _LONGEST_PART and _follow_on(rows, spans)
    return TermLengths(row_months=usual, months=stated or (12 if is_part else usual))


def _each_client_once(rows: pd.DataFrame, spans: RowSpans) -> bool:
    if CLIENT not in rows or np.ptp(spans.start) < 0.5:
        return False
    times = pd.Series(spans.start).groupby(rows[CLIENT].cat.codes.to_numpy()).agg(["min", "max"])
    return bool((times["max"] - times["min"] < DAY).mean() > 0.9)


def _follow_on(rows: pd.DataFrame, spans: RowSpans) -> bool:
    """Whether most rows start where the client's last one ends; with no id, on a month's first."""
    if CLIENT not in rows:
        months = 12 * spans.start
        return bool(np.isclose(months, months.round(), rtol=0, atol=1e-3).mean() > 0.8)
    client = rows[CLIENT].cat.codes.to_numpy(dtype=np.int64) * 2**24
    first, after = (client + (times / DAY).round() for times in (spans.start, spans.end))
    return bool(np.isin(first, after).mean() > 0.5)


def exposure_of_a_term(portfolio: Portfolio, terms: TermLengths) -> float | None:
    """Where exposure is time in force, that of a whole term; None where it is a size."""
    exposure, a_row = portfolio.rows[EXPOSURE], terms.row_months / 12
    full = float(exposure.quantile(0.99))
    for a_year in (1, 12, 365):  # in years, months or days
        if 0.9 <= full / (a_row * a_year) <= 1.06:
            return a_year * terms.months / 12
    if np.isclose(exposure, full).mean() > 0.9:
        return full * terms.months / terms.row_months
    return None
