"""From the study's files to a portfolio, with every unit of money accounted for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.data import portfolio as names
from workbench.data import row_rules
from workbench.data.calendar import Calendar
from workbench.data.claims import ClaimLines, net_claims, read_claims
from workbench.data.cover import Cover, numbers_in_scope, read_cover
from workbench.data.derived.steps import Sheet
from workbench.data.portfolio import Note, Portfolio, Roles
from workbench.data.rating_columns import declared_roles, rating_columns, raw_columns
from workbench.data.row_rules import Fate
from workbench.data.scope import passing, repeated_rows
from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.files.date_text import parse_dates
from workbench.files.labels import MISSING
from workbench.files.levels import categorical, spell_levels, text_series
from workbench.files.origin import column_error, origin
from workbench.files.reader import Files
from workbench.words import counted, first_few


@dataclass(kw_only=True)
class _Pieces:
    """Every piece of cover in the policy file, with its fate and what it cost."""

    table: pd.DataFrame
    cover: Cover
    client: pd.Categorical | None  # by line of the file
    fate: np.ndarray
    money: np.ndarray  # the loss, or the count in a study of counts alone
    count: np.ndarray | None  # as the policy file gives it
    lines: ClaimLines | None
    notes: list[Note] = field(default_factory=list)


def load_portfolio(settings: DataSettings, files: Files) -> Portfolio:
    """Read, join and check the study's files. Money stays as it was in each year."""
    roles = declared_roles(settings)
    book = _read_book(settings, roles, files)
    ledger, unmodelled, rejected = _account(book, settings)
    used = np.flatnonzero(book.fate == Fate.USED)
    rows, claims = _outcomes(book, used, settings)
    modelled = float(rows[names.LOSS if settings.columns.loss else names.COUNT].sum())
    if (recoveries := float(np.minimum(book.money[used], 0).sum())) < 0:
        ledger["net_recoveries"], unmodelled["net_recoveries"] = -recoveries, recoveries
        below = int((book.money[used] < 0).sum())
        text = f"{counted(below, 'row')} had a negative total after recoveries, fitted as zero."
        book.notes.append(Note("net_recoveries", text, below, recoveries))
    if modelled <= 0:
        raise InputError(
            f"No row in use has a claim in '{settings.columns.loss or settings.columns.claim_count}"
            "', so there is nothing to price. Check that column, and the filter."
        )
    if modelled + sum(unmodelled.values()) <= 0:
        raise InputError(
            f"The amounts in '{settings.columns.loss or settings.columns.claim_count}' add up to "
            "zero or less, so no price follows. Payments must be positive and recoveries negative."
        )
    book.notes += _cover_without_claims(book, used, rows, settings)
    totals, notes = _totals(book, used, settings), book.notes

    source, period = book.cover.source[used], rows.get(names.PERIOD)
    raw = book.table if len(used) == len(book.fate) == len(book.table) else book.table.iloc[source]
    inclusive = book.cover.end_inclusive
    del book
    columns, data = settings.columns, settings.data
    last = None if period is None else int(period.max())
    calendar = Calendar(columns.period, columns.start, data.periods, last, inclusive)
    sheet = Sheet(
        raw=raw, calendar=calendar, widths=dict(data.code_widths), strict=True, known_periods=period
    )
    made, roles, derivations, more = rating_columns(sheet, roles, settings, files)
    if claims is not None and names.PERIL in claims:
        roles = replace(roles, perils=tuple(claims[names.PERIL].cat.categories))
    frame = pd.DataFrame({**{name: each.array for name, each in made.items()}, **rows}, copy=False)
    return Portfolio(
        rows=frame,
        roles=roles,
        claims=claims,
        totals=totals,
        ledger=ledger,
        unmodelled=unmodelled,
        rejected=rejected,
        derivations=derivations,
        notes=(*notes, *more),
    )


def _read_policies(settings: DataSettings, roles: Roles, files: Files) -> pd.DataFrame:
    data, columns = settings.data, settings.columns
    if data.claims and not (columns.id and columns.loss):
        raise InputError(
            "A claims file needs `columns.id` to join on and `columns.loss`. Set both."
        )
    for key in ("peril", "claim_date", "claim_id", "claim_policy", "claim_period"):
        if getattr(columns, key) and not data.claims:
            raise InputError(f"`columns.{key}` is a column of the claims file. Set `data.claims`.")
    for given, key, needed, what in (
        (data.claim_filter, "claim_filter", data.claims, "`data.claims`"),
        (data.duplicates != "keep", "duplicates", columns.id, "`columns.id`"),
        (
            data.split_years,
            "split_years",
            columns.start and not columns.period,
            "dates and no period",
        ),
        (data.observed_until, "observed_until", columns.start, "`columns.start` and `end`"),
    ):
        if given and not needed:
            raise InputError(f"`data.{key}` needs {what}. Give that, or remove the key.")
    required, optional = raw_columns(settings, roles)
    named = [roles.exposure, None if data.claims else columns.loss, columns.claim_count, columns.id]
    named += [columns.period, columns.premium, columns.true_rate, columns.start, columns.end]
    required = [*filter(None, named), *required, *data.filter]
    whole_rows = data.duplicates != "keep"
    return files.read(data.policies, required, optional=optional, others=whole_rows, text=True)


def _clients(column: pd.Series, settings: DataSettings) -> tuple[pd.Categorical, list[Note]]:
    """The ids. Rows without one are strangers to each other, and match no claim."""
    data = settings.data
    width = data.code_widths.get(str(column.name))
    client, merged = spell_levels(column, merge=data.merge_spellings, width=width)
    notes = []
    if merged:
        text = f"{counted(len(merged), 'id')} written in several cases or spacings counted as one."
        notes.append(Note("spellings", text, len(merged)))
    if (blank := client == MISSING).any():
        own = f"{MISSING} " + text_series(column.index[blank].astype("str"))
        codes = np.where(blank, len(client.categories) - 2 + np.cumsum(blank), client.codes)
        client = categorical(codes, pd.concat([text_series(client.categories[:-1]), own]))
        text = f"{counted(blank.sum(), 'row')} had no id; each is a client of its own."
        notes.append(Note("missing_id", text, int(blank.sum())))
    return client, notes


def _layout_notes(table: pd.DataFrame) -> list[Note]:
    facts = origin(table)
    skipped = [f"{table.index.name} {line} ({what})" for line, what in facts.get("skipped", [])]
    text = f"Not read as data in {facts['name']}: {first_few(skipped)}."
    return [Note("layout", text, len(skipped))] if skipped else []


def _read_book(settings: DataSettings, roles: Roles, files: Files) -> _Pieces:
    data, columns = settings.data, settings.columns
    table = _read_policies(settings, roles, files)
    scope = passing(table, data.filter, period=columns.period, order=data.periods)
    if not scope.any():
        raise InputError(f"`data.filter` leaves no row of {data.policies.path}. Widen it.")
    cover = read_cover(table, scope, settings)
    fate = np.where(scope, Fate.USED, Fate.FILTERED).astype(np.int8)
    client, notes = None, [*_layout_notes(table), *cover.notes]
    if columns.id:
        client, more = _clients(table[columns.id], settings)
        keys = client.codes.astype(np.int64)
        if columns.period and cover.period is not None:
            keys = keys * 4096 + np.nan_to_num(cover.period).astype(np.int64)
        copies = repeated_rows(table, keys, scope)
        notes += more
        if copies.any() and data.duplicates == "stop":
            remedy = "Remove the copies, or set `data.duplicates` to `drop` or `keep`."
            raise column_error(table[columns.id], copies, "repeats an earlier row", remedy)
        if data.duplicates == "drop":
            fate[copies] = Fate.DUPLICATE
        elif copies.any():
            text = (
                f"{counted(copies.sum(), 'row')} repeated an earlier one in every column used, the "
                "id included. They are kept; `data.duplicates: drop` would drop true copies."
            )
            notes.append(Note("repeated_rows", text, int(copies.sum())))
    fate = fate[cover.source]

    def shared_out(name: str) -> np.ndarray:
        return numbers_in_scope(table[name], scope)[cover.source] * cover.share

    count = shared_out(columns.claim_count) if columns.claim_count else None
    lines, unknown = None, np.zeros(len(fate), dtype=bool)
    if data.claims and client is not None:
        lines = read_claims(table, client, cover, fate, settings, files)
        notes += _layout_notes(lines.table)
        found = lines.piece >= 0
        money = np.bincount(lines.piece[found], lines.amount[found], minlength=len(fate))
        has_claim = np.bincount(lines.piece[found & (lines.amount != 0)], minlength=len(fate)) > 0
    else:
        money = shared_out(str(columns.loss or columns.claim_count))
        # A blank is "no claim" in a file that never writes 0, or beside a count that says so.
        blank = np.isnan(money)
        if (money == 0).any():
            unknown = blank & np.isnan(money if count is None else count)
        if (taken := blank & ~unknown & (fate == Fate.USED)).any():
            text = f"On {counted(taken.sum(), 'row')}, a blank outcome was read as zero."
            notes.append(Note("blank_outcome", text, int(taken.sum())))
        money = np.nan_to_num(money)
        has_claim = money != 0
    if count is not None:
        count = np.nan_to_num(count)
        has_claim |= count != 0
    fate = row_rules.fates(fate, cover.exposure, cover.period, count, has_claim, unknown)
    return _Pieces(
        table=table,
        cover=cover,
        client=client,
        fate=fate,
        money=money.astype(float),
        count=count,
        lines=lines,
        notes=notes,
    )


def _account(
    book: _Pieces, settings: DataSettings
) -> tuple[dict[str, float], dict[str, float], pd.DataFrame]:
    """The ledger down to the rows in use, the money to be loaded, and the lines set aside."""
    fate, money, source, lines = book.fate, book.money, book.cover.source, book.lines
    first_piece = np.diff(source, prepend=-1) > 0
    book.notes += row_rules.fate_notes(fate, money, first_piece)
    in_scope, aside = (fate == Fate.USED) | (fate >= Fate.IDLE), fate >= Fate.ZERO_EXPOSURE
    removed = {
        "filtered_out": money[fate == Fate.FILTERED].sum(),
        "duplicate_rows": money[fate == Fate.DUPLICATE].sum(),
        "set_aside_rows": money[aside].sum(),
        "orphan_claims": 0.0,
    }
    listed = np.flatnonzero(aside & first_piece)
    reasons = pd.Series(fate[listed]).map(row_rules.REASONS).astype("str").array
    amounts = np.bincount(source[aside], money[aside], minlength=len(book.table))[source[listed]]
    rejected = row_rules.rejected_lines(book.table, source[listed], reasons, amounts)
    lost, stake = np.abs(money[aside]).sum(), np.abs(money[in_scope]).sum()

    if lines is not None:
        orphan = lines.wanted & (lines.piece < 0) & ~lines.filtered_orphan
        # An orphan's policy may be one that the filter leaves out, so the scope bears its share.
        rivals = np.abs(money[(fate == Fate.FILTERED) & ~lines.filter_settled]).sum()
        share = stake / (stake + rivals) if rivals else 1.0
        orphaned = lines.amount[orphan]
        removed["orphan_claims"] = share * orphaned.sum()
        removed["filtered_out"] += lines.amount[~lines.wanted | lines.filtered_orphan].sum()
        removed["filtered_out"] += (1 - share) * orphaned.sum()
        lost, stake = (total + share * np.abs(orphaned).sum() for total in (lost, stake))
        if dropped := int((~lines.wanted).sum()):
            text = f"The filter on claims left out {counted(dropped, 'claim')}."
            book.notes.append(
                Note("filtered_claims", text, dropped, lines.amount[~lines.wanted].sum())
            )
        if orphan.any():
            text = f"{counted(len(orphaned), 'claim')} matched no policy row."
            text += f" The rows in scope bear {share:.1%} of their money." if share < 1 else ""
            book.notes.append(Note("orphan_claims", text, len(orphaned), float(orphaned.sum())))
            positions = np.flatnonzero(orphan)
            more = row_rules.rejected_lines(lines.table, positions, row_rules.ORPHAN, orphaned)
            rejected = pd.concat([rejected, more], ignore_index=True) if len(rejected) else more

    rows = len(listed), int((in_scope & first_piece).sum())
    row_rules.check_limit(rejected, rows, (lost, stake), settings.data.max_set_aside)
    if not (fate == Fate.USED).any():
        raise InputError(
            f"No row of {settings.data.policies.path} has exposure. Check that column."
        )
    ledger = {"read": float(money.sum() if lines is None else lines.amount.sum())}
    ledger |= {name: -float(amount) for name, amount in removed.items() if amount}
    loaded = [name for name in ("set_aside_rows", "orphan_claims") if name in ledger]
    return ledger, {name: -ledger[name] for name in loaded}, rejected


def _outcomes(
    book: _Pieces, used: np.ndarray, settings: DataSettings
) -> tuple[dict[str, np.ndarray], pd.DataFrame | None]:
    """The columns with a role, for the rows in use, and those rows' claims."""
    columns, cover, source = settings.columns, book.cover, book.cover.source[used]
    rows, claims = {names.EXPOSURE: cover.exposure[used]}, None
    reported = None if book.count is None else book.count[used]
    loss = np.maximum(book.money[used], 0)
    if book.lines is not None:
        claims = _claims_in_use(book, book.lines, used, settings)
        loss = np.bincount(claims[names.ROW], claims[names.AMOUNT], len(used)).astype(float)
        rows[names.COUNT] = np.bincount(claims[names.ROW], minlength=len(used)).astype(float)
    elif reported is not None:
        share = cover.share[used] if isinstance(cover.share, np.ndarray) else 1.0
        rows[names.COUNT] = np.where(loss > 0, np.where(reported > 0, reported, share), 0.0)
    if columns.loss:
        rows[names.LOSS] = loss
        if reported is not None and (reported != rows[names.COUNT]).any():
            rows[names.REPORTED] = reported
            name = str(columns.claim_count)
            book.notes += row_rules.count_notes(reported, rows[names.COUNT], loss, name)
    if cover.period is not None:
        rows[names.PERIOD] = cover.period[used].astype(np.int64)
    if book.client is not None:
        present = np.bincount(book.client.codes[source], minlength=len(book.client.categories)) > 0
        codes = (np.cumsum(present) - 1)[book.client.codes[source]]
        rows[names.CLIENT] = pd.Categorical.from_codes(codes, book.client.categories[present])
    needed = np.bincount(source, minlength=len(book.table)) > 0
    if columns.premium:
        premium = numbers_in_scope(book.table[columns.premium], needed)[cover.source]
        rows[names.PREMIUM] = (premium * cover.earned)[used]
        if gaps := int((~(rows[names.PREMIUM] > 0)).sum()):
            text = f"{counted(gaps, 'row')} had a premium that is blank, zero or negative."
            book.notes.append(Note("no_premium", text, gaps))
    if isinstance(cover.earned, np.ndarray) and (cover.earned[used] != 1).any():
        rows[names.TERM_SHARE] = cover.earned[used]
    if columns.true_rate:
        rows[names.TRUE_RATE] = numbers_in_scope(book.table[columns.true_rate], needed)[source]
    return rows, claims


def _claims_in_use(
    book: _Pieces, lines: ClaimLines, used: np.ndarray, settings: DataSettings
) -> pd.DataFrame:
    row_of_piece = np.full(len(book.fate) + 1, -1)
    row_of_piece[used] = np.arange(len(used))
    row = row_of_piece[lines.piece]
    table, gross, row = lines.table[row >= 0], lines.amount[row >= 0], row[row >= 0]
    amount, peril = net_claims(table, row, gross, settings)
    if nil := int((gross == 0).sum()):
        text = f"Did not count {counted(nil, 'line')} of the claims file with no amount."
        book.notes.append(Note("nil_claims", text, nil))
    if back := int((gross < 0).sum()):
        text = f"Netted {counted(back, 'negative amount')} against the same policy row's claims."
        book.notes.append(Note("recoveries", text, back, float(gross[gross < 0].sum())))
    kept = amount > 0
    claims = table[kept].reset_index(drop=True)
    claims[names.ROW], claims[names.AMOUNT] = row[kept], amount[kept]
    if peril is not None and len((peril := peril[kept].remove_unused_categories()).categories) > 1:
        claims[names.PERIL] = peril
    return claims


def _cover_without_claims(
    book: _Pieces,
    used: np.ndarray,
    rows: dict[str, np.ndarray],
    settings: DataSettings,
) -> list[Note]:
    cover, exposure, day = book.cover, rows[names.EXPOSURE], settings.columns.claim_date
    if day and book.lines and cover.first is not None:
        assert cover.after is not None
        days = parse_dates(book.lines.table[day])[0].to_numpy()[np.isin(book.lines.piece, used)]
        if notes := row_rules.silent_cover(cover.first[used], cover.after[used], exposure, days):
            return notes
    if names.PERIOD not in rows:
        return []
    return row_rules.silent_periods(rows[names.PERIOD], exposure, book.money[used])


def _totals(book: _Pieces, used: np.ndarray, settings: DataSettings) -> dict[str, float | None]:
    """The totals of the files as they were read."""
    lines, count = book.lines, None
    if book.count is not None:
        count = float(book.count.sum())
    elif lines is not None:
        count = len(lines.amount)
    loss = book.money.sum() if lines is None else lines.amount.sum()
    return {
        "rows_read": len(book.table),
        "rows_used": int((np.diff(book.cover.source[used], prepend=-1) > 0).sum()),
        "exposure": float(np.nansum(book.cover.exposure)),
        "loss": float(loss) if settings.columns.loss else None,
        "claim_count": round(count) if count and abs(count - round(count)) < 1e-6 else count,
    }
