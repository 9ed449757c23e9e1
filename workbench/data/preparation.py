"""From the study's files to a portfolio, with every unit of money accounted for."""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from workbench.data import portfolio as names
from workbench.data.book.accounts import Account, account
from workbench.data.book.claims import read_claims
from workbench.data.book.doubts import assumed_of_rows
from workbench.data.book.exposure.cover import Cover
from workbench.data.book.outcomes import role_columns
from workbench.data.book.pieces import Pieces, read_pieces
from workbench.data.book.policies import read_policies
from workbench.data.book.quiet_cover import assumed_of_quiet_cover
from workbench.data.book.row_rules import Fate
from workbench.data.calendar import Calendar
from workbench.data.derived.steps import Sheet
from workbench.data.portfolio import Note, Portfolio, Roles, by_peril
from workbench.data.rating_columns import declared_roles, rating_columns, raw_columns
from workbench.data.reading import CountedFiles
from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.words import counted


def load_portfolio(
    settings: DataSettings, files: Files, valuation: date | None = None
) -> Portfolio:
    """Read, join and check the study's files. Money stays as it was in each period.

    `valuation` is the observation date, unless the study gives `data.observed_until`.
    """
    if settings.data.policies is None:
        raise InputError(
            "This study has triangles alone, so it has no portfolio or tariff. Name a policy file "
            "in `data.policies`."
        )
    roles, files = declared_roles(settings), CountedFiles(**vars(files))
    policies = read_policies(settings, files, *raw_columns(settings, roles))
    lines = read_claims(settings, files) if settings.data.claims else None
    book = read_pieces(policies, lines, settings, valuation)
    money, used = account(book, settings), np.flatnonzero(book.fate == Fate.USED)
    rows, claims = role_columns(book, used, settings)
    unpaid = _close_account(book, money, rows, settings)
    assumptions = (
        *book.assumptions,
        *assumed_of_quiet_cover(book, settings),
        *assumed_of_rows(book, money, unpaid, settings),
    )
    roles = _with_perils(roles, book, rows, claims)

    table, cover = policies.table, book.cover
    sheet = Sheet(
        raw=table if len(used) == len(book.fate) == len(table) else table.iloc[cover.source[used]],
        calendar=_calendar(cover, used),
        widths=dict(settings.data.code_widths),
        strict=True,
        known_periods=rows.get(names.PERIOD),
        known_starts=cover.spans()[0][used] if cover.term else None,
    )
    source = cover.source[used].astype(np.int32)
    totals, notes = _totals(book, money, used, settings), book.notes
    covers = [each.step for each in book.perils.values() if each.step]
    del book, policies, cover, table, lines
    made, roles, derivations, more = rating_columns(sheet, roles, covers, settings, files)
    if roles.offset:
        rows[names.OFFSET] = made[roles.offset].to_numpy()
    frame = pd.DataFrame({**{name: each.array for name, each in made.items()}, **rows}, copy=False)
    return Portfolio(
        rows=frame,
        roles=roles,
        claims=claims,
        totals=totals,
        ledger=money.ledger,
        unmodelled=money.unmodelled,
        rejected=money.rejected,
        derivations=derivations,
        notes=(*files.notes, *notes, *more),
        assumptions=assumptions,
        lines=files.lines,
        source=source,
    )


def other_columns(
    portfolio: Portfolio, settings: DataSettings, files: Files, names: list[str]
) -> pd.DataFrame:
    """For the portfolio's rows, those of these columns that the policy file has, unconverted."""
    rating, optional = raw_columns(settings, declared_roles(settings))
    return read_policies(settings, files, rating, [*optional, *names]).values.iloc[portfolio.source]


def _close_account(
    book: Pieces, money: Account, rows: dict[str, np.ndarray], settings: DataSettings
) -> tuple[float, float]:
    """Add what the rows in use could not hold. Returns the counts without an amount, and with."""
    columns, net = settings.columns, book.money[book.fate == Fate.USED]
    if (recoveries := float(np.minimum(net, 0).sum())) < 0:
        money.ledger["net_recoveries"], money.unmodelled["net_recoveries"] = -recoveries, recoveries
        below = int((net < 0).sum())
        text = f"{counted(below, 'row')} had a negative total after recoveries, fitted as zero."
        book.notes.append(Note("net_recoveries", text, below, recoveries))
        if settings.data.recoveries == "segments":
            rows[names.RECOVERED] = np.maximum(-net, 0)
    modelled = float(rows[names.LOSS if columns.loss else names.COUNT].sum())
    named = " + ".join(columns.loss_columns or columns.count_columns)
    if modelled <= 0:
        raise InputError(
            f"No row in use has a claim in '{named}', so there is nothing to price. Check that "
            "column, and the filter."
        )
    if modelled + sum(money.unmodelled.values()) <= 0:
        raise InputError(
            f"The amounts in '{named}' add up to zero or less, so no price follows. Payments must "
            "be positive and recoveries negative."
        )
    if names.REPORTED not in rows:
        return 0.0, 0.0
    unpaid = float(np.maximum(rows[names.REPORTED] - rows[names.COUNT], 0)[net >= 0].sum())
    paid = float(rows[names.COUNT].sum())
    if unpaid and settings.data.counts_without_amount == "average":
        money.unmodelled["counts_without_amount"] = modelled * unpaid / paid
    return unpaid, paid


def _with_perils(
    roles: Roles, book: Pieces, rows: dict[str, np.ndarray], claims: pd.DataFrame | None
) -> Roles:
    """The perils that have a claim in use. Any other has nothing to price, and leaves `rows`."""
    outcome = names.LOSS if names.LOSS in rows else names.COUNT
    if claims is not None:
        perils = list(claims[names.PERIL].cat.categories) if names.PERIL in claims else []
        named = list(book.perils)
    else:
        named = list(filter(None, book.losses or book.counts))
        perils = [peril for peril in named if rows[by_peril(outcome, peril)].any()]
    for peril in (each for each in named if each not in perils):
        book.notes.append(Note("peril_without_claims", f"{peril} has no claim, and no price."))
        book.perils.pop(peril, None)
    if len(perils) == 1 and not book.perils:
        perils = []
    for peril in set(named) - set(perils):
        for column in (names.LOSS, names.COUNT, names.COVERED):
            rows.pop(by_peril(column, peril), None)
    cover = {peril: each.step.column for peril, each in book.perils.items() if each.step}
    return replace(roles, perils=tuple(perils), cover=cover)


def _calendar(cover: Cover, used: np.ndarray) -> Calendar:
    if cover.period is None:
        return cover.calendar
    calendar, last = cover.calendar, cover.period[used].max()
    own = cover.after is not None and calendar.dated
    ends = cover.spans()[1][used].max() if own else calendar.starts(last + 1)
    return replace(calendar, last=int(last), ends=float(ends))


def _totals(
    book: Pieces, money: Account, used: np.ndarray, settings: DataSettings
) -> dict[str, float | None]:
    """The totals of the files as they were read."""
    count = None
    if not settings.columns.loss:
        count = money.ledger["read"]
    elif book.count is not None:
        count = float(book.count.sum())
    elif book.lines is not None:
        count = len(book.lines.amount)
    return {
        "rows_read": len(book.policies.table),
        "rows_used": int((np.diff(book.cover.source[used], prepend=-1) > 0).sum()),
        "exposure": float(np.nansum(book.cover.exposure)),
        "loss": money.ledger["read"] if settings.columns.loss else None,
        "claim_count": round(count) if count and abs(count - round(count)) < 1e-6 else count,
    }
