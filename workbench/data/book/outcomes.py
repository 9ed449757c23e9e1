"""The columns with a role, for the rows in use, and those rows' claims."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.data import portfolio as names
from workbench.data.book import row_rules
from workbench.data.book.amounts import numbers_in_scope
from workbench.data.book.claims import ClaimLines, net_claims
from workbench.data.book.exposure.cover import Cover
from workbench.data.book.pieces import Pieces, earned_premium
from workbench.data.portfolio import Note, by_peril
from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.words import counted

_Columns = dict[str, np.ndarray]


def role_columns(
    book: Pieces, used: np.ndarray, settings: DataSettings
) -> tuple[_Columns, pd.DataFrame | None]:
    """The columns of the pieces `used`, and their claims if there is a claims file."""
    columns, cover, source = settings.columns, book.cover, book.cover.source[used]
    rows, claims = {names.EXPOSURE: cover.exposure[used]}, None
    if book.lines is None:
        rows |= _own_outcomes(book, used)
    else:
        claims = _claims_in_use(book, book.lines, used, settings)
        rows[names.COUNT] = np.bincount(claims[names.ROW], minlength=len(used)).astype(float)
        loss = np.bincount(claims[names.ROW], claims[names.AMOUNT], len(used))
        rows[names.LOSS] = loss.astype(float)
    count = book.count if columns.loss else None
    if count is not None and ((reported := count[used]) != rows[names.COUNT]).any():
        rows[names.REPORTED], name = reported, " + ".join(columns.count_columns)
        book.notes += row_rules.count_notes(reported, rows[names.COUNT], rows[names.LOSS], name)
    if cover.period is not None:
        rows[names.PERIOD] = cover.period[used].astype(np.int64)
    if (client := book.policies.client) is not None:
        present = np.bincount(client.codes[source], minlength=len(client.categories)) > 0
        codes = (np.cumsum(present) - 1)[client.codes[source]]
        rows[names.CLIENT] = pd.Categorical.from_codes(codes, client.categories[present])
    if columns.premium:
        rows[names.PREMIUM] = earned_premium(book, columns.premium)[used]
        if gaps := int((~(rows[names.PREMIUM] > 0)).sum()):
            text = f"{counted(gaps, 'row')} had a premium that is blank, zero or negative."
            book.notes.append(Note("no_premium", text, gaps))
    for name in columns.outside_prices:
        price = earned_premium(book, name)[used]
        rows[names.outside_price(name)] = np.where(price > 0, price, np.nan)  # 0 is no offer
        if not (price > 0).any():
            raise InputError(
                f"The column '{name}' of {settings.data.policy_file} has no price above zero. "
                "Remove it from `columns.outside_prices`."
            )
    if cover.period is not None:
        rows |= _times(cover, used)
    if columns.true_rate:
        table = book.policies.table
        needed = np.bincount(source, minlength=len(table)) > 0
        rows[names.TRUE_RATE] = numbers_in_scope(table[columns.true_rate], needed)[source]
    for peril, declared in book.perils.items():
        rows[by_peril(names.COVERED, peril)] = declared.covered[source]
    return rows, claims


def _times(cover: Cover, used: np.ndarray) -> _Columns:
    """When each row's cover was earned, and how much of a term that is."""
    assert cover.period is not None
    calendar, rows = cover.calendar, {}
    if cover.first is None and calendar.months == 12:
        return {}
    first, after = (each[used] for each in cover.spans())
    # With no dates of cover, a policy is taken to run for a year.
    share = np.asarray(cover.earned)[used] if cover.term else np.round(after - first, 12)
    if (share != 1).any():
        rows[names.TERM_SHARE] = share
    if calendar.dated:
        middle = (first + after) / 2
        if not np.allclose(middle, calendar.middles(cover.period[used]), rtol=0, atol=1e-9):
            rows[names.TIME] = middle
        if cover.term:
            rows[names.TERM_START], rows[names.TERM_END] = (each[used] for each in cover.term)
    return rows


def _own_outcomes(book: Pieces, used: np.ndarray) -> _Columns:
    """Losses and counts from the policy file, in all and for each peril that it holds."""
    counts = {peril: each[used] for peril, each in book.counts.items()}
    rows: _Columns = {}
    if book.losses:
        share = book.cover.share[used] if isinstance(book.cover.share, np.ndarray) else 1.0
        total = np.maximum(book.money[used], 0)
        paid = {peril: np.maximum(each[used], 0) for peril, each in book.losses.items()}
        gross = sum(paid.values())
        # A peril's net recovery reduces the row's other perils.
        kept = np.divide(total, gross, out=np.zeros(len(used)), where=total > 0)
        losses = {peril: each * kept for peril, each in paid.items() if peril} | {None: total}
        if counts and counts.keys() != paid.keys():
            counts = {None: np.sum(list(counts.values()), axis=0)}
        counts = {
            peril: np.where(losses[peril] > 0, np.where(each > 0, each, share), 0.0)
            for peril, each in counts.items()
        }
        rows = {by_peril(names.LOSS, peril): each for peril, each in losses.items()}
    if counts and None not in counts:
        counts[None] = np.sum(list(counts.values()), axis=0)
    return {by_peril(names.COUNT, peril): each for peril, each in counts.items()} | rows


def _claims_in_use(
    book: Pieces, lines: ClaimLines, used: np.ndarray, settings: DataSettings
) -> pd.DataFrame:
    row_of_piece = np.full(len(book.fate) + 1, -1)
    row_of_piece[used] = np.arange(len(used))
    row = row_of_piece[book.piece]
    among = row >= 0
    table, gross, row = lines.table[among], lines.amount[among], row[among]
    peril = None if lines.peril is None else lines.peril[among].remove_unused_categories()
    amount = net_claims(table, row, gross, peril, settings)
    if nil := int((gross == 0).sum()):
        text = f"Did not count {counted(nil, 'line')} of the claims file with no amount."
        book.notes.append(Note("nil_claims", text, nil))
    if back := int((gross < 0).sum()):
        text = f"Netted {counted(back, 'negative amount')} against the same policy row's claims."
        book.notes.append(Note("recoveries", text, back, float(gross[gross < 0].sum())))
    kept = amount > 0
    claims = table[kept].reset_index(drop=True)
    claims[names.ROW], claims[names.AMOUNT] = row[kept], amount[kept]
    if lines.time is not None:
        claims[names.TIME] = lines.time[among][kept]
    if peril is not None:
        peril = peril[kept].remove_unused_categories()
        if len(peril.categories) > 1 or book.perils:
            claims[names.PERIL] = peril
    return claims
