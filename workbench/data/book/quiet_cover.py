"""Cover with too few claims for chance. It stays in the study, and lowers every price."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.book.exposure.observation import NOT_CHANCE, share_after
from workbench.data.book.pieces import Pieces
from workbench.data.book.row_rules import Fate
from workbench.data.calendar import day_before
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings
from workbench.errors import DataWarning
from workbench.words import first_few


def assumed_of_quiet_cover(book: Pieces, settings: DataSettings) -> list[Assumption]:
    """That such cover was observed all the same, wherever its claims may be missing."""
    found = [
        *_periods_without_claims(book, settings),
        *_late_start(book, settings),
        *_running_cover(book),
        *_underwriting_years(book),
    ]
    return [each for each in found if each.effect is None or each.effect > MATERIAL]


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
    before = used & ~running
    if not (running.any() and (book.money[before] > 0).any() and cover.calendar.dated):
        return
    claims = np.where(book.has_claim, 1.0, 0.0) if book.count is None else book.count
    if book.lines is not None:
        claims = np.bincount(book.piece[book.piece >= 0], minlength=len(used))
    rates = np.divide(book.money, cover.exposure, out=np.zeros(len(used)), where=used)
    capped = rates.clip(0, np.quantile(rates[rates > 0], 0.95)) * cover.exposure
    for what, values in (("losses", capped), ("claims", claims)):
        found, expected, error = _against_the_rest(values, cover.exposure, running, before)
        if expected - found > 2.5 * error + 1e-9 * expected:
            yield Assumption(
                kind="cover_run_out",
                assumed="Every policy's cover has run to its end, and its claims are known.",
                evidence="The policies in force when the last one started have "
                f"{found / expected:.0%} of the {what} that the others suggest.",
                otherwise="part of their cover is still to be earned",
                effect=float((expected - found) / values[used].sum()),
                keys=("data.observed_until",),
            )
            return


def _against_the_rest(
    values: np.ndarray, exposure: np.ndarray, some: np.ndarray, rest: np.ndarray
) -> tuple[float, float, float]:
    """The total of some pieces, that at the rate of the rest, and the error of the difference."""
    rate, ratio = (
        values[rest].sum() / exposure[rest].sum(),
        exposure[some].sum() / exposure[rest].sum(),
    )
    spread = np.square(values - rate * exposure)[rest].sum()
    return values[some].sum(), rate * exposure[some].sum(), np.sqrt(spread * ratio * (1 + ratio))


def _late_start(book: Pieces, settings: DataSettings) -> Iterator[Assumption]:
    """A claims file that starts well after the cover does, as after a change of system."""
    cover, lines, used = book.cover, book.lines, book.fate == Fate.USED
    if lines is None or lines.time is None or cover.period is None:
        return
    times = lines.time[(book.piece >= 0) & used[book.piece] & ~np.isnan(lines.time)]
    if len(np.unique(times)) < 10 or not (cover.calendar.dated or cover.term):
        return
    first, after = (each[used] for each in cover.spans())
    since = times.min()
    share = 1 - share_after(cover, used, since)
    a_year_on = (times >= first.min() + 1) & (times < since + 1)
    is_season = after.max() >= since + 1 and not a_year_on.any()
    if (1 - share) ** len(times) < NOT_CHANCE and share < 1 and not is_season:
        yield Assumption(
            kind="claims_start_late",
            assumed=f"The cover until {day_before(since)} was observed, and had no claim.",
            evidence=f"It is {share:.0%} of the exposure, which is too much for chance.",
            otherwise="the claims file starts later than the policies",
            effect=share / (1 - share),
            keys=(f"data.filter.{settings.columns.period or settings.columns.start}",),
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
