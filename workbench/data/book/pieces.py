"""Every piece of cover in the policy file, with its fate and what it cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from workbench.data.assumption import Assumption
from workbench.data.book import row_rules
from workbench.data.book.amounts import added, amounts_in_scope, read_amounts
from workbench.data.book.claims import ClaimLines
from workbench.data.book.exposure import observation
from workbench.data.book.exposure.cover import Cover, read_cover
from workbench.data.book.exposure.reversals import Netting, net_reversals
from workbench.data.book.matching import Finder, claim_periods
from workbench.data.book.perils import DeclaredCover, declared_cover
from workbench.data.book.policies import Policies
from workbench.data.book.row_rules import Fate
from workbench.data.book.scope import repeated_rows
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings, parts_of
from workbench.errors import InputError
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import column_error
from workbench.words import counted


@dataclass(kw_only=True)
class Pieces:
    """Arrays are by piece of cover, unless they are said to be by line of the claims file."""

    policies: Policies
    netting: Netting
    fate: np.ndarray
    copies: np.ndarray  # its row repeats an earlier one
    lines: ClaimLines | None
    # The policy file's amounts by peril, or under None. `money` is the loss, or else the count.
    losses: dict[str | None, np.ndarray] = field(default_factory=dict)
    counts: dict[str | None, np.ndarray] = field(default_factory=dict)
    money: np.ndarray = field(init=False)
    has_claim: np.ndarray = field(init=False)
    blank: np.ndarray = field(init=False)  # nothing says whether it had a claim
    perils: dict[str, DeclaredCover] = field(default_factory=dict)
    uncovered: np.ndarray = field(init=False)  # its money for perils that it does not cover
    # By line: the claim's piece or -1, whether it is after the observation date, and whether its
    # piece does not cover its peril.
    piece: np.ndarray = field(init=False)
    late: np.ndarray = field(init=False)
    outside: np.ndarray = field(init=False)
    notes: list[Note] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)

    @property
    def cover(self) -> Cover:
        return self.netting.cover

    @property
    def count(self) -> np.ndarray | None:
        """Of all perils, as the policy file gives it."""
        return added(self.counts.values()) if self.counts else None


def read_pieces(
    policies: Policies, lines: ClaimLines | None, settings: DataSettings, valuation: date | None
) -> Pieces:
    """Place the rows in time, net their reversals, and give each piece its claims and its fate."""
    data = settings.data
    stated = data.observed_until or valuation
    cover = read_cover(policies.values, policies.scope, policies.number, settings, stated)
    if stated and not data.observed_until and cover.period is not None:
        starts = cover.spans()[0][policies.scope[cover.source]]
        if not (starts < observation.end_of(stated)).any():  # the triangles are of another book
            return read_pieces(policies, lines, settings, None)
    copies = _copies(policies, cover, settings)
    fate = np.where(policies.scope, Fate.USED, Fate.FILTERED).astype(np.int8)
    if data.duplicates == "drop":
        fate[copies] = Fate.DUPLICATE
    cover, until = _observed(cover, fate == Fate.USED, policies, lines, settings, stated)
    fate = fate[cover.source]
    fate[(fate == Fate.USED) & cover.unobserved] = Fate.UNOBSERVED
    rating = policies.table[policies.rating]
    netting = net_reversals(cover, fate == Fate.USED, policies.number, rating)
    fate[netting.absorbed] = Fate.NETTED
    book = Pieces(
        policies=policies,
        netting=netting,
        fate=fate,
        copies=copies[cover.source],
        lines=lines,
        notes=[*cover.notes, *policies.notes],
        assumptions=list(cover.assumptions),
    )
    book.counts = _shared_out(book, parts_of(settings.columns.claim_count))
    if lines is None:
        book.losses = _shared_out(book, parts_of(settings.columns.loss))
        unknown = _take_own_amounts(book, settings)
    else:
        unknown = np.zeros(len(fate), dtype=bool)
        _take_claims(book, lines, until, settings)
    book.counts = {peril: np.nan_to_num(each) for peril, each in book.counts.items()}
    if (count := book.count) is not None:
        book.has_claim |= count != 0
    lowest = np.minimum.reduce(list(book.counts.values())) if book.counts else None
    exposure = book.cover.exposure
    book.fate = row_rules.fates(fate, exposure, cover.period, lowest, book.has_claim, unknown)
    return book


def _copies(policies: Policies, cover: Cover, settings: DataSettings) -> np.ndarray:
    """The rows in scope that repeat an earlier one, the policy included."""
    if policies.number is None:
        return np.zeros(len(policies.scope), dtype=bool)
    keys = policies.number.astype(np.int64)
    if settings.columns.period and cover.period is not None:
        keys = keys * 2**15 + np.nan_to_num(cover.period).astype(np.int64)
    copies = repeated_rows(policies.table, keys, policies.scope)
    if copies.any() and settings.data.duplicates == "stop":
        remedy = "Remove the copies, or set `data.duplicates` to `drop` or `keep`."
        column = policies.table[next(iter(policies.keys))]
        raise column_error(column, copies, "repeats an earlier row", remedy)
    return copies


def _observed(
    cover: Cover,
    live: np.ndarray,
    policies: Policies,
    lines: ClaimLines | None,
    settings: DataSettings,
    stated: date | None,
) -> tuple[Cover, date | None]:
    """The cover as far as it was observed, and the last day of that. `live` is by row."""
    data, columns, calendar = settings.data, settings.columns, cover.calendar
    if cover.period is None or not (calendar.dated or columns.start):
        if data.observed_until:
            raise InputError(
                f"`data.observed_until` is a date, but the periods of '{columns.period}' name no "
                "year. Set `data.periods_start` to the first day of the earliest period."
            )
        return cover, None
    premium = None
    if columns.premium and not columns.start:
        premium = parse_numbers(policies.values[columns.premium])[0].to_numpy()

    def until(day: date, earned: bool | None = data.exposure_earned) -> Cover:
        if columns.start:
            return read_cover(policies.values, policies.scope, policies.number, settings, day)
        is_column = isinstance(columns.exposure, str)
        return observation.cut_at(cover, day, live, premium, earned, is_column)

    seen = until(stated) if stated and not columns.start else cover
    times = None if lines is None or lines.time is None else lines.time[lines.wanted]
    day, seen = _suggested_end(seen, live, times, stated, until, settings)
    return replace(seen, calendar=replace(calendar, observed_until=stated)), day


def _suggested_end(
    seen: Cover,
    live: np.ndarray,
    times: np.ndarray | None,
    stated: date | None,
    until: Callable[..., Cover],
    settings: DataSettings,
) -> tuple[date | None, Cover]:
    """An earlier end than the study gives, where the claims' dates or the exposures show one."""
    if times is not None and (day := observation.end_of_claims(seen, live[seen.source], times)):
        if settings.data.observed_until:
            note = observation.quiet_cover_note(day, seen, live[seen.source])
            return stated, replace(seen, notes=(*seen.notes, note))
        cut = until(day)
        assumed = observation.claims_end_assumed(day, seen, cut, live)
        return day, replace(cut, assumptions=(assumed, *cut.assumptions))
    if stated is None and times is None and (found := observation.end_of_exposure(seen, live)):
        cut = until(found[0], True)
        return None, replace(cut, notes=seen.notes, assumptions=(*seen.assumptions, found[1]))
    return stated, seen


def _shared_out(
    book: Pieces, names: dict[str | None, tuple[str, ...]]
) -> dict[str | None, np.ndarray]:
    cover, policies = book.cover, book.policies
    return {
        peril: book.netting.gather(values[cover.source] * cover.share)
        for peril, values in read_amounts(policies.values, names, policies.scope).items()
    }


def _take_own_amounts(book: Pieces, settings: DataSettings) -> np.ndarray:
    """Set the money from the policy file's own columns. Returns where the outcome is unknown."""
    parts, count = book.losses or book.counts, book.count
    money, reading = added(parts.values()), settings.data.blank_outcome
    blank = np.isnan(money)
    book.blank = blank & np.isnan(money if count is None else count)
    # A blank is "no claim" in a file that never writes 0, or beside a count that says so.
    writes_zeros = (money[~book.netting.absorbed] == 0).any()
    unknown = book.blank & (writes_zeros if reading == "auto" else reading == "unknown")
    if (taken := blank & ~unknown & (book.fate == Fate.USED)).any():
        text = f"On {counted(taken.sum(), 'row')}, a blank outcome was read as zero."
        book.notes.append(Note("blank_outcome", text, int(taken.sum())))
    parts.update({peril: np.nan_to_num(each) for peril, each in parts.items()})

    book.uncovered = np.zeros(len(money))
    book.perils = declared_cover(book.policies, list(filter(None, parts)), settings)
    for peril, declared in book.perils.items():
        outside = ~declared.covered[book.cover.source] & (book.fate == Fate.USED)
        book.uncovered[outside] += parts[peril][outside]
        for amounts in (parts, book.counts):
            if peril in amounts:
                amounts[peril] = np.where(outside, 0.0, amounts[peril])
    book.money = added(parts.values())
    book.has_claim = book.money != 0
    return unknown


def _take_claims(
    book: Pieces, lines: ClaimLines, until: date | None, settings: DataSettings
) -> None:
    """Set the money from the claims that each piece is found to have."""
    cover, size = book.cover, len(book.fate)
    end = observation.end_of(until) if until else np.inf
    book.late = np.zeros(len(lines.amount), dtype=bool)
    if lines.time is not None:
        book.late = lines.wanted & (lines.time >= end)
    among = lines.wanted & ~book.late
    book.piece = Finder(
        lines=lines,
        among=among,
        policies=book.policies,
        cover=cover,
        fate=book.fate,
        settings=settings,
    ).pieces()
    lost = among & (book.piece < 0)
    if cover.calendar.dated and (periods := claim_periods(lines, lost, cover)) is not None:
        book.late[lost] = cover.calendar.starts(periods) >= end

    book.outside = np.zeros(len(lines.amount), dtype=bool)
    perils = [] if lines.peril is None else list(lines.peril.categories)
    book.perils = declared_cover(book.policies, perils, settings)
    in_use = (book.piece >= 0) & (book.fate[book.piece] == Fate.USED) & (lines.amount != 0)
    for peril, declared in book.perils.items():
        covered = declared.covered[cover.source[book.piece]]
        book.outside |= in_use & (lines.peril == peril) & ~covered
    book.piece[book.outside] = -1
    found = book.piece >= 0
    book.money = np.bincount(book.piece[found], lines.amount[found], size).astype(float)
    book.has_claim = np.bincount(book.piece[found & (lines.amount != 0)], minlength=size) > 0
    book.blank, book.uncovered = np.zeros(size, dtype=bool), np.zeros(size)


def earned_premium(book: Pieces, name: str) -> np.ndarray:
    """Each piece's part of its row's premium."""
    cover, live = book.cover, np.isin(book.fate, (Fate.USED, Fate.NETTED))
    needed = np.bincount(cover.source[live], minlength=len(book.policies.scope)) > 0
    premium = amounts_in_scope(book.policies.values[name], needed)
    return book.netting.gather(premium[cover.source] * cover.earned)
