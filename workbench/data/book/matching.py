"""Find each claim's piece of cover, and never more than one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.book.claims import ClaimLines
from workbench.data.book.exposure.cover import Cover
from workbench.data.book.policies import Policies
from workbench.data.book.row_rules import Fate
from workbench.data.derived.lookup import joint_keys
from workbench.data.period_labels import read_labels
from workbench.data.settings import DataSettings
from workbench.files.levels import match, written
from workbench.files.origin import column_error

_MAX_PAIRS = 50_000_000  # of a claim and a policy row that might be its own


@dataclass(frozen=True)
class _Pairs:
    """Claims, each with every piece of cover that may still be its own."""

    claim: np.ndarray
    piece: np.ndarray

    def any_of_claim(self, marked: np.ndarray) -> np.ndarray:
        """For each pair, whether any pair of the same claim is marked."""
        return np.bincount(self.claim, marked)[self.claim] > 0

    @property
    def several(self) -> np.ndarray:
        return np.bincount(self.claim)[self.claim] > 1

    def only(self, kept: np.ndarray) -> _Pairs:
        return _Pairs(self.claim[kept], self.piece[kept])

    def preferring(self, better: np.ndarray) -> _Pairs:
        """Only the better pairs of each claim that has some."""
        return self.only(better | ~self.any_of_claim(better))


def claim_periods(lines: ClaimLines, among: np.ndarray, cover: Cover) -> np.ndarray | None:
    """The periods that these claims name; None if they name none, or one too long beside a date."""
    if lines.period is None or cover.period is None:
        return None
    column = lines.table[lines.period][among]
    periods, wrong = cover.calendar.read(column)
    if lines.time is not None and wrong.any() and not read_labels(column).wrong.any():
        return None
    cover.calendar.refuse(column, wrong)
    return periods.to_numpy()


@dataclass(frozen=True, kw_only=True)
class Finder:
    """Matches on the policy and period, and tells what is left apart by date and by label."""

    lines: ClaimLines
    among: np.ndarray  # the lines to be placed
    policies: Policies
    cover: Cover
    fate: np.ndarray
    settings: DataSettings

    def pieces(self) -> np.ndarray:
        """The position of each line's piece of cover, or -1."""
        assert self.policies.number is not None
        lines, cover = self.lines, self.cover
        claims = lines.table[self.among]
        time = None if lines.time is None else lines.time[self.among]
        policy = self.policies.numbers_in(claims, self.settings)
        owner = self.policies.number[cover.source]
        period = claim_periods(lines, self.among, cover)
        labelled = period is not None and self.settings.columns.period is not None
        by_dates = time is not None and cover.first is not None and not labelled
        if time is not None and not labelled:
            self._check_dates(claims, time)
            period = None if by_dates or cover.period is None else cover.calendar.period_at(time)

        left, right = [policy], [owner]
        if period is not None and cover.period is not None:
            left.append(np.nan_to_num(period, nan=-1e9))
            right.append(np.nan_to_num(cover.period, nan=-1e9))
        pairs = self._pairs(claims, *joint_keys(left, right))
        pairs = pairs.only(~np.isin(self.fate[pairs.piece], (Fate.DUPLICATE, Fate.NETTED)))
        if time is not None and cover.term:
            pairs = self._by_date(pairs, time, by_dates)
        if labelled and pairs.several.any():
            pairs = self._by_label(pairs, claims[lines.period])
        if time is not None and cover.first is not None and not cover.term:
            pairs = self._by_date(pairs, time, by_dates)
        pairs = pairs.preferring(cover.exposure[pairs.piece] != 0)
        if (doubtful := pairs.several & (self.fate[pairs.piece] == Fate.USED)).any():
            first = pairs.claim[doubtful][0]
            self._refuse(claims, pairs.claim[doubtful], pairs.piece[pairs.claim == first])

        found = self._rows_without_period(policy, owner)
        found[pairs.claim] = pairs.piece
        piece = np.full(len(lines.table), -1)
        piece[self.among] = found
        return piece

    def _rows_without_period(self, policy: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Such a row takes its policy's claims that fit no other, and is set aside with them."""
        piece_of = np.full(owner.max() + 2, -1)
        if self.cover.period is not None:
            blank = np.flatnonzero(np.isnan(self.cover.period) & (self.fate == Fate.USED))
            piece_of[owner[blank]] = blank
        return piece_of[policy]

    def _check_dates(self, claims: pd.DataFrame, time: np.ndarray) -> None:
        columns, cover = self.settings.columns, self.cover
        if cover.closing:
            column = self.policies.table[columns.period]
            remedy = "Give `columns.start` and `end`, or the period in the claims file too."
            fault = "may open its period or close it, so claims cannot be placed by date"
            raise column_error(column, column.notna().to_numpy(), fault, remedy)
        if cover.term is None and not cover.calendar.dated and not np.isnan(time).all():
            fault = f"cannot be placed among the periods of '{columns.period}', which name no year"
            remedy = "Set `data.periods_start` to the first day of the earliest period."
            raise column_error(claims[columns.claim_date], ~np.isnan(time), fault, remedy)

    def _by_date(self, pairs: _Pairs, time: np.ndarray, by_dates: bool) -> _Pairs:
        first, after = (each[pairs.piece] for each in self.cover.spans())
        when, alone = time[pairs.claim], ~pairs.several
        inside = (first <= when) & (when < after)
        if self.cover.term is None:  # a policy's only month may be that in which its year starts
            possible = alone & (np.isnan(when) | ((first <= when) & (when < first + 1)))
        else:  # a row with no proper term keeps its claim, to be set aside with it
            improper = ~(first < after) & ~self.cover.unobserved[pairs.piece]
            possible = np.isnan(when) | improper
        if not by_dates:
            possible |= alone
        return pairs.only(inside | (possible & ~pairs.any_of_claim(inside)))

    def _by_label(self, pairs: _Pairs, column: pd.Series) -> _Pairs:
        """Tell apart the months or quarters of one year."""
        codes, texts = written(self.policies.table[self.settings.columns.period])
        inner, distinct = pd.factorize(texts.array)
        own = inner[codes[self.cover.source[pairs.piece]]]
        pairs = pairs.preferring(match(column, distinct)[pairs.claim] == own)
        labels = read_labels(column)
        starts = np.where(labels.months < 12, self.cover.calendar.label_starts(labels), np.nan)
        first, after = (each[pairs.piece] for each in self.cover.spans())
        when = starts[labels.codes][pairs.claim]
        inside = (first <= when) & (when < after)
        if self.cover.term is None and self.cover.first is not None:
            return pairs.only(inside | np.isnan(when) | ~pairs.several)
        return pairs.preferring(inside)

    def _pairs(self, claims: pd.DataFrame, left: np.ndarray, right: np.ndarray) -> _Pairs:
        """Every claim with every piece of cover that has its key."""
        sizes = np.bincount(right)
        counts = np.where(left >= 0, sizes[left], 0)
        if counts.sum() > max(_MAX_PAIRS, len(left)):
            many = counts > 1
            self._refuse(claims, np.flatnonzero(many), np.flatnonzero(right == left[many][0]))
        claim = np.repeat(np.arange(len(left)), counts)
        within = np.arange(len(claim)) - (np.cumsum(counts) - counts)[claim]
        opening = np.cumsum(sizes) - sizes
        return _Pairs(claim, np.argsort(right, kind="stable")[opening[left[claim]] + within])

    def _refuse(self, claims: pd.DataFrame, doubtful: np.ndarray, pieces: np.ndarray) -> None:
        wrong = np.zeros(len(claims), dtype=bool)
        wrong[doubtful] = True
        index = self.policies.table.index
        lines = ", ".join(map(str, index[np.unique(self.cover.source[pieces])][:4]))
        fault = (
            f"matches {len(pieces):,} policy rows "
            f"({self.settings.data.policy_file}, {index.name} {lines})"
        )
        remedy = (
            "A claim must have one row: give `columns.period` in both files, or `columns.start`, "
            "`end` and `claim_date`, or list the columns that tell the rows apart under "
            "`columns.match`. If the rows are copies, set `data.duplicates: drop`."
        )
        key = next(iter(self.settings.columns.join.values()))
        raise column_error(claims[key], wrong, fault, remedy)
