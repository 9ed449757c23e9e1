"""What the row rules inferred, with the price under the other reading, where that matters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.book.accounts import Account
from workbench.data.book.claims import next_amounts, repeated_lines
from workbench.data.book.pieces import Pieces
from workbench.data.book.row_rules import Fate
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings
from workbench.words import counted


def assumed_of_rows(
    book: Pieces, account: Account, unpaid: tuple[float, float], settings: DataSettings
) -> list[Assumption]:
    """`unpaid` is the number of counted claims that have no amount, and of those that have one."""
    found = [
        *_blank_outcomes(book),
        *_repeated_rows(book, settings),
        *_unmatched_reversals(book, settings),
        *_repeated_claims(book, settings),
        *_counts_without_amount(*unpaid, settings),
        *_claims_without_cover(book, account, settings),
    ]
    return [each for each in found if abs(each.effect or 0) > MATERIAL]


def _rate(book: Pieces, pieces: np.ndarray) -> float:
    exposure = book.cover.exposure[pieces].sum()
    return float(book.money[pieces].sum() / exposure) if exposure > 0 else 0.0


def _effect(book: Pieces, otherwise: np.ndarray) -> float | None:
    """The change in the mean rate, were these the pieces in use."""
    rate = _rate(book, book.fate == Fate.USED)
    return _rate(book, otherwise) / rate - 1 if rate > 0 else None


def _rows(book: Pieces, pieces: np.ndarray) -> str:
    return counted(len(np.unique(book.cover.source[pieces])), "row")


def _blank_outcomes(book: Pieces) -> Iterator[Assumption]:
    used, aside = book.fate == Fate.USED, book.fate == Fate.MISSING_OUTCOME
    if aside.any():
        yield Assumption(
            kind="blank_outcome",
            assumed=f"The outcome of {_rows(book, aside)} is unknown, so they are set aside.",
            evidence="It is blank there, and 0 on other rows.",
            otherwise="a blank means no claim",
            effect=_effect(book, used | aside),
            keys=("data.blank_outcome",),
        )
    # Where most rows are blank, the book could not have a claim on every row that is known.
    elif 0 < (zero := used & book.blank).sum() < used.sum() / 2:
        yield Assumption(
            kind="blank_outcome",
            assumed=f"A blank outcome means no claim, on {_rows(book, zero)}.",
            evidence="No count says so, and most rows have an outcome.",
            otherwise="a blank means that it is unknown",
            effect=_effect(book, used & ~zero),
            keys=("data.blank_outcome",),
        )


def _repeated_rows(book: Pieces, settings: DataSettings) -> Iterator[Assumption]:
    used = book.fate == Fate.USED
    if settings.data.duplicates != "keep" or not (copies := book.copies & used).any():
        return
    count = len(np.unique(book.cover.source[copies]))
    text = (
        f"{counted(count, 'row')} repeated an earlier one in every column used, the id included. "
        "They are kept; `data.duplicates: drop` would drop true copies."
    )
    book.notes.append(Note("repeated_rows", text, count))
    yield Assumption(
        kind="repeated_rows",
        assumed="Rows that repeat an earlier one are risks of their own.",
        evidence=f"{counted(count, 'row')} equal another in every column used, the id included.",
        otherwise="they are copies",
        effect=_effect(book, used & ~copies),
        keys=("data.duplicates",),
    )


def _unmatched_reversals(book: Pieces, settings: DataSettings) -> Iterator[Assumption]:
    negative = book.fate == Fate.NEGATIVE_EXPOSURE
    if not negative.any():
        return
    joined, exposure = bool(settings.columns.join), settings.columns.exposure
    yield Assumption(
        kind="negative_exposure",
        assumed=f"The {_rows(book, negative)} of negative exposure cancel no cover in the file.",
        evidence="No row of the same policy has that much cover to reverse."
        if joined
        else "The study names no id by which to find the rows that they reverse.",
        otherwise="they are cancellations of other rows",
        effect=_effect(book, (book.fate == Fate.USED) | negative),
        keys=(
            *(() if joined else ("columns.id",)),
            f"data.filter.{exposure if isinstance(exposure, str) else settings.columns.end}",
        ),
    )


def _repeated_claims(book: Pieces, settings: DataSettings) -> Iterator[Assumption]:
    """Without a number or a date, equal amounts on one policy are too common to mean anything."""
    lines, columns = book.lines, settings.columns
    if lines is None or settings.data.claim_lines != "add":
        return
    if not (columns.claim_id or columns.claim_date):
        return
    in_use = (book.piece >= 0) & (book.fate[book.piece] == Fate.USED)
    extra = repeated_lines(lines, settings) & in_use
    evidence = f"{counted(extra.sum(), 'line')} repeat another's policy, claim and amount."
    otherwise = "they are copies (`distinct`)"
    if columns.claim_id:
        following = next_amounts(lines, settings)
        earlier = in_use & ~np.isnan(following)
        steps = (following - lines.amount)[earlier & (following != lines.amount)]
        if len(steps) >= 20 and (rising := (steps > 0).mean()) > 0.9:
            extra, otherwise = earlier, "they are running balances (`last`)"
            evidence = (
                f"From one line of a claim to its next, {rising:.0%} of the changes are rises."
            )
    if (total := lines.amount[in_use].sum()) > 0:
        yield Assumption(
            kind="repeated_claims",
            assumed="Every line of the claims file is a cost of its own, and all are added.",
            evidence=evidence,
            otherwise=otherwise,
            effect=float(-lines.amount[extra].sum() / total),
            keys=("data.claim_lines",),
        )


def _counts_without_amount(
    unpaid: float, paid: float, settings: DataSettings
) -> Iterator[Assumption]:
    if not unpaid:
        return
    nil = settings.data.counts_without_amount == "nil"
    cost = "nothing", "as much as the others"
    yield Assumption(
        kind="counts_without_amount",
        assumed=f"Claims that are counted but have no amount cost {cost[not nil]}.",
        evidence=f"{unpaid:,.0f} counted claims have no amount, and {paid:,.0f} have one.",
        otherwise=f"they cost {cost[nil]}",
        effect=unpaid / paid if nil else -unpaid / (paid + unpaid),
        keys=("data.counts_without_amount",),
    )


def _claims_without_cover(
    book: Pieces, account: Account, settings: DataSettings
) -> Iterator[Assumption]:
    priced = book.money[book.fate == Fate.USED].sum() + sum(account.unmodelled.values())
    orphans = account.unmodelled.get("orphan_claims", 0.0) - account.uncovered
    if priced <= 0:
        return
    filtered = ", or the filter leaves their policies out" if settings.data.filter else ""
    yield Assumption(
        kind="orphan_claims",
        assumed="Claims that match no policy row arose on the exposure in scope, and load it.",
        evidence=f"They are {orphans / priced:.1%} of the cost; rejected_rows.csv lists them.",
        otherwise=f"their exposure is missing from the policy file{filtered}",
        effect=float(-orphans / priced),
        keys=("tariff.loadings.orphan_claims",),
    )
    yield Assumption(
        kind="uncovered_claims",
        assumed="Claims for a peril that their policy does not cover are a cost of the whole book.",
        evidence=f"They are {account.uncovered / priced:.1%} of the cost, so check `columns.cover`"
        " against rejected_rows.csv.",
        otherwise="such claims will not be paid again",
        effect=float(-account.uncovered / priced),
        keys=("tariff.loadings.orphan_claims",),
    )
