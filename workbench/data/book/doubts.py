"""What the row rules inferred, with the price under the other reading, where that matters."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.book.accounts import Account
from workbench.data.book.observation import NOT_CHANCE
from workbench.data.book.pieces import Pieces
from workbench.data.book.row_rules import Fate
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings
from workbench.errors import DataWarning
from workbench.words import counted, first_few


def assumed_of_rows(
    book: Pieces, account: Account, unpaid: tuple[float, float], settings: DataSettings
) -> list[Assumption]:
    """`unpaid` is the number of counted claims that have no amount, and of those that have one."""
    found = [
        *_blank_outcomes(book),
        *_repeated_rows(book, settings),
        *_unmatched_reversals(book, settings),
        *_periods_without_claims(book, settings),
        *_running_cover(book),
        *_counts_without_amount(*unpaid, settings),
        *_claims_without_cover(book, account, settings),
    ]
    return [*_underwriting_years(book), *(x for x in found if abs(x.effect or 0) > MATERIAL)]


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


def _periods_without_claims(book: Pieces, settings: DataSettings) -> Iterator[Assumption]:
    """Where chance cannot be the cause, the claims of a period are likely missing."""
    cover, used = book.cover, book.fate == Fate.USED
    if cover.period is None:
        return
    periods, code = np.unique(cover.period[used], return_inverse=True)
    sizes, claims = np.bincount(code, cover.exposure[used]), np.bincount(code, book.money[used] > 0)
    silent = (claims == 0) & ((1 - sizes / sizes.sum()) ** claims.sum() < NOT_CHANCE)
    if not silent.any():
        return
    named = first_few(cover.calendar.label(int(period)) for period in periods[silent])
    share = sizes[silent].sum() / sizes.sum()
    text = (
        f"There is no claim in {named}, with {share:.0%} of the exposure, which lowers every "
        "price. If those claims are not in the data, leave that cover out with `data.filter`."
    )
    warnings.warn(text, DataWarning, stacklevel=2)
    book.notes.append(Note("cover_without_claims", text, int(silent[code].sum())))
    keys = [f"data.filter.{settings.columns.period or settings.columns.start}"]
    yield Assumption(
        kind="period_without_claims",
        assumed=f"The cover of {named} was observed, and had no claim.",
        evidence=f"It is {share:.0%} of the exposure, which is too much for chance.",
        otherwise="its claims are missing from the data",
        effect=float(share / (1 - share)),
        keys=(*keys, *(["data.observed_until"] if silent[-1] and cover.calendar.dated else [])),
    )


def _running_cover(book: Pieces) -> Iterator[Assumption]:
    """With no observation date and no claim dates, the newest policies may not have run out."""
    cover, used = book.cover, book.fate == Fate.USED
    dated_claims = book.lines is not None and book.lines.time is not None
    if cover.first is None or cover.calendar.observed_until or dated_claims:
        return
    first, after = cover.term or cover.spans()
    newest = first[used].max()
    running = used & (after > newest) & (after - first > 0.4)
    claims = np.where(book.has_claim, 1.0, 0.0) if book.count is None else book.count
    if book.lines is not None:
        claims = np.bincount(book.piece[book.piece >= 0], minlength=len(used))
    before, exposure = used & ~running, cover.exposure
    if not (running.any() and claims[before].any()) or not cover.calendar.dated:
        return
    ratio = exposure[running].sum() / exposure[before].sum()
    found, expected = claims[running].sum(), claims[before].sum() * ratio
    if expected - found > 2.5 * np.sqrt(expected * (1 + ratio)):
        yield Assumption(
            kind="cover_run_out",
            assumed="Every policy's cover has run to its end, and its claims are known.",
            evidence=f"The policies in force when the last one started have {found:,.0f} claims, "
            f"where the others suggest {expected:,.0f}.",
            otherwise="part of their cover is still to be earned",
            effect=float((expected - found) / claims[used].sum()),
            keys=("data.observed_until",),
        )


def _underwriting_years(book: Pieces) -> Iterator[Assumption]:
    """Claims that are dated after their own row's period show that it is when cover began."""
    cover, lines = book.cover, book.lines
    if lines is None or lines.time is None or cover.period is None:
        return
    if cover.term or not cover.calendar.dated:
        return
    placed = (book.piece >= 0) & (book.fate[book.piece] == Fate.USED)
    later = lines.time[placed] >= cover.spans()[1][book.piece[placed]]
    if later.sum() >= 10 and later.mean() > 0.15:
        yield Assumption(
            kind="underwriting_years",
            assumed="Each row's exposure was earned within its own period.",
            evidence=f"Yet {later.mean():.0%} of the claims are dated after their row's period. If "
            "the last periods are not fully earned, the price is too low.",
            otherwise="a period is that in which the cover starts",
            effect=None,
            keys=("columns.start", "data.period_length"),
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
