"""Where the money that no row in use carries has gone: out of scope, set aside, or loaded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.book import row_rules
from workbench.data.book.claims import ClaimLines
from workbench.data.book.matching import claim_periods
from workbench.data.book.pieces import Pieces
from workbench.data.book.row_rules import Fate
from workbench.data.book.scope import passing
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.words import counted

_LOADED = ("set_aside_rows", "orphan_claims")


@dataclass(frozen=True)
class Account:
    """The ledger down to the rows in use, the money to be loaded, and the lines set aside."""

    ledger: dict[str, float]
    unmodelled: dict[str, float]
    rejected: pd.DataFrame
    uncovered: float  # the part of the orphans' money whose policy does not cover its peril


def account(book: Pieces, settings: DataSettings) -> Account:
    """Follow the money, and stop if too much of it, or too many rows, were set aside."""
    fate, money, source, lines = book.fate, book.money, book.cover.source, book.lines
    table, first_piece = book.policies.table, np.diff(source, prepend=-1) > 0
    book.notes += row_rules.fate_notes(fate, money, first_piece)
    in_scope, aside = (fate == Fate.USED) | (fate >= Fate.IDLE), fate >= Fate.ZERO_EXPOSURE
    loaded = row_rules.loaded(fate, book.has_claim)
    removed = {
        "filtered_out": money[fate == Fate.FILTERED].sum(),
        "duplicate_rows": money[fate == Fate.DUPLICATE].sum(),
        "after_observation": money[fate == Fate.UNOBSERVED].sum(),
        "set_aside_with_exposure": money[aside & ~loaded].sum(),
        "set_aside_rows": money[loaded].sum(),
        "orphan_claims": 0.0,
    }
    listed = np.flatnonzero(aside & first_piece)
    reasons = pd.Series(fate[listed]).map(row_rules.REASONS).astype("str").array
    amounts = np.bincount(source[aside], money[aside], minlength=len(table))[source[listed]]
    rejected = [row_rules.rejected_lines(table, source[listed], reasons, amounts)]
    lost, stake = np.abs(money[aside]).sum(), np.abs(money[in_scope]).sum()

    if lines is None:
        by_row = np.bincount(source, book.uncovered, len(table))
        places = np.flatnonzero(by_row)
        holder, uncovered, borne = table, by_row[places], np.zeros(0)
    else:
        places = np.flatnonzero(book.outside)
        holder, uncovered = lines.table, lines.amount[places]
        borne = _account_for_claims(book, lines, stake, removed, rejected, settings)
    if len(places):
        text = (
            f"Set aside {counted(len(places), 'claim' if lines else 'amount')} for a peril that "
            "the policy does not cover, to be loaded like a claim with no policy."
        )
        book.notes.append(Note("uncovered_claims", text, len(places), float(uncovered.sum())))
        rejected.append(row_rules.rejected_lines(holder, places, row_rules.UNCOVERED, uncovered))
    strays = np.concatenate([borne, uncovered])
    removed["orphan_claims"] = strays.sum()

    filled = [each for each in rejected if len(each)]
    listing = pd.concat(filled, ignore_index=True) if filled else rejected[0]
    rows = len(listed), int((in_scope & first_piece).sum())
    at_stake = lost + np.abs(strays).sum(), stake + np.abs(strays).sum()
    row_rules.check_limit(listing, rows, at_stake, settings.data.max_set_aside)
    if not (fate == Fate.USED).any():
        observed = " that is not after the observation date" if Fate.UNOBSERVED in fate else ""
        raise InputError(
            f"No row of {settings.data.policy_file} has exposure{observed}. Check that column."
        )
    read = money.sum() + uncovered.sum() if lines is None else lines.amount.sum()
    ledger = {"read": float(read)}
    ledger |= {name: -float(amount) for name, amount in removed.items() if amount}
    unmodelled = {name: -ledger[name] for name in _LOADED if name in ledger}
    return Account(ledger, unmodelled, listing, float(uncovered.sum()))


def _account_for_claims(
    book: Pieces,
    lines: ClaimLines,
    stake: float,
    removed: dict[str, float],
    rejected: list[pd.DataFrame],
    settings: DataSettings,
) -> np.ndarray:
    """Book the claims that have no row, and return what the scope bears of each orphan."""
    for rule, marked, text in (
        ("filtered_claims", ~lines.wanted & ~lines.dropped, "The filter on claims left out {}."),
        ("repeated_claims", lines.dropped, "Dropped {} that another line repeats or updates."),
        ("late_claims", book.late, "Left out {} after the observation date."),
    ):
        if count := int(marked.sum()):
            amount = float(lines.amount[marked].sum())
            book.notes.append(Note(rule, text.format(counted(count, "claim")), count, amount))
    orphan = lines.wanted & (book.piece < 0) & ~book.late & ~book.outside
    removed["after_observation"] += lines.amount[book.late].sum()
    removed["filtered_out"] += lines.amount[~lines.wanted & ~lines.dropped].sum()
    removed["duplicate_rows"] += lines.amount[lines.dropped].sum()
    share = 1.0
    if orphan.any() and settings.data.filter:
        possible = _passes_shared(lines, orphan, settings)
        if (book.fate == Fate.FILTERED).any():
            # An orphan's policy may be one that the filter leaves out: the scope bears its share.
            rival = (book.piece >= 0) & (book.fate[book.piece] == Fate.FILTERED)
            then = _in_scope_then(book, lines, orphan | rival)
            possible &= then
            rival &= then & ~_settled(book, lines, settings)[book.piece]
            if rivals := np.abs(np.bincount(book.piece[rival], lines.amount[rival])).sum():
                share = stake / (stake + rivals)
        removed["filtered_out"] += lines.amount[orphan & ~possible].sum()
        orphan &= possible
    amounts = lines.amount[orphan]
    removed["filtered_out"] += (1 - share) * amounts.sum()
    if orphan.any():
        text = f"{counted(len(amounts), 'claim')} matched no policy row."
        text += f" The rows in scope bear {share:.1%} of their money." if share < 1 else ""
        book.notes.append(Note("orphan_claims", text, len(amounts), float(amounts.sum())))
        places = np.flatnonzero(orphan)
        rejected.append(row_rules.rejected_lines(lines.table, places, row_rules.ORPHAN, amounts))
    return share * amounts


def _shared_filter(lines: ClaimLines, settings: DataSettings) -> dict[str, str]:
    """The filter's columns that the claims file has too, with its names for them."""
    renamed = settings.columns.join | {str(settings.columns.period): lines.period}
    theirs = {name: renamed.get(name) or name for name in settings.data.filter}
    return {ours: name for ours, name in theirs.items() if name in lines.table.columns}


def _passes_shared(lines: ClaimLines, among: np.ndarray, settings: DataSettings) -> np.ndarray:
    """Which of these claims pass the filter on policies, as far as their own columns tell."""
    data, passed = settings.data, np.zeros(len(among), dtype=bool)
    shared = {name: data.filter[ours] for ours, name in _shared_filter(lines, settings).items()}
    passed[among] = passing(
        lines.table[among], shared, period=lines.period, order=data.periods, strict=False
    )
    return passed


def _settled(book: Pieces, lines: ClaimLines, settings: DataSettings) -> np.ndarray:
    """The pieces that the filter leaves out on a column that the claims file has too."""
    data, table = settings.data, book.policies.table
    shared = {name: data.filter[name] for name in _shared_filter(lines, settings)}
    passed = passing(table, shared, period=settings.columns.period, order=data.periods)
    return ~passed[book.cover.source]


def _in_scope_then(book: Pieces, lines: ClaimLines, among: np.ndarray) -> np.ndarray:
    """Whether any cover in scope was in force at each claim's date, or else in its period."""
    cover, then = book.cover, np.ones(len(among), dtype=bool)
    if cover.period is None:
        return then
    live = (book.fate == Fate.USED) | (book.fate >= Fate.IDLE)
    if (periods := claim_periods(lines, among, cover)) is not None:
        then[among] = np.isnan(periods) | np.isin(periods, cover.period[live])
    if lines.time is not None and (cover.calendar.dated or cover.term):
        first, after = cover.spans()
        live &= first < after
        begun, ended = (np.sort(t[live]).searchsorted(lines.time, "right") for t in (first, after))
        then &= np.isnan(lines.time) | (begun > ended)
    return then
