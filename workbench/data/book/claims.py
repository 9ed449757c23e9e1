"""The claims file: its lines, and their amounts after recoveries."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.book.amounts import file_columns, read_amounts, with_formulas
from workbench.data.book.scope import passing
from workbench.data.calendar import time_of
from workbench.data.settings import DataSettings, parts_of
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.files.levels import spell_levels
from workbench.files.reader import Files
from workbench.files.values import dates

_MAX_PERILS = 20


@dataclass(frozen=True, kw_only=True)
class ClaimLines:
    """The lines of the claims file. One with amounts for several perils is there once for each."""

    table: pd.DataFrame
    amount: np.ndarray  # 0 for a blank
    wanted: np.ndarray  # passes the filter on claims, and is not dropped
    dropped: np.ndarray  # as a copy, or as an earlier balance of its claim
    period: str | None  # the name of its period's column, if it has one
    time: np.ndarray | None  # of the accident, in years; NaN where it is blank or not wanted
    peril: pd.Categorical | None


def read_claims(settings: DataSettings, files: Files) -> ClaimLines:
    """Read the claims, with each one's amount, date and peril."""
    data, columns = settings.data, settings.columns
    assert data.claims is not None
    period = columns.claim_period or columns.period
    named = [columns.claim_period, columns.claim_date, columns.claim_id, columns.peril]
    required = [*columns.join.values(), *file_columns(columns.loss_columns, settings)]
    required += [*filter(None, named), *data.claim_filter]
    optional = [*filter(None, [period]), *data.filter]
    table = files.read(data.claims, required, optional=optional, others=True, text=True)
    period = period if period in table.columns else None
    wanted = passing(table, data.claim_filter, period=period, order=data.periods)
    values = with_formulas(table, columns.loss_columns, wanted, settings)
    parts = read_amounts(values, parts_of(columns.loss), wanted)
    amounts, peril = np.nan_to_num(np.column_stack(list(parts.values()))), None
    if None in parts:
        amount = amounts[:, 0]
    else:
        held = amounts != 0
        held[~held.any(axis=1), 0] = True
        line, code = np.nonzero(held)
        table, wanted, amount = table.iloc[line], wanted[line], amounts[held]
        peril = pd.Categorical.from_codes(code, pd.Index(list(parts), dtype="str"))
    if columns.peril:
        peril = spell_levels(table[columns.peril], merge=data.merge_spellings)[0]
    time = None
    if columns.claim_date:
        time = np.full(len(table), np.nan)
        time[wanted] = time_of(dates(table[columns.claim_date][wanted]).to_numpy())
    lines = ClaimLines(
        table=table,
        amount=amount,
        wanted=wanted,
        dropped=np.zeros(len(table), dtype=bool),
        period=period,
        time=time,
        peril=peril,
    )
    if data.claim_lines == "add":
        return lines
    if data.claim_lines == "distinct":
        dropped = repeated_lines(lines, settings)
    else:
        dropped = ~np.isnan(next_amounts(lines, settings))
    return replace(lines, wanted=wanted & ~dropped, dropped=dropped)


def _identity(lines: ClaimLines, settings: DataSettings) -> pd.DataFrame:
    """The columns that tell one claim from another, but for its date and amount."""
    columns = settings.columns
    names = dict.fromkeys(filter(None, [*columns.join.values(), lines.period, columns.claim_id]))
    keys = [spell_levels(lines.table[name], merge=False)[0].codes for name in names]
    keys += [lines.wanted, *([] if lines.peril is None else [lines.peril.codes])]
    return pd.DataFrame(dict(enumerate(keys)))


def repeated_lines(lines: ClaimLines, settings: DataSettings) -> np.ndarray:
    """The wanted lines that repeat an earlier one's policy, number, date, peril and amount."""
    time = 0.0 if lines.time is None else lines.time
    whole = _identity(lines, settings).assign(time=time, amount=lines.amount)
    return whole.duplicated().to_numpy() & lines.wanted


def next_amounts(lines: ClaimLines, settings: DataSettings) -> np.ndarray:
    """The amount on the next wanted line of the same `claim_id`; NaN on a claim's last line."""
    keys = _identity(lines, settings)
    following = pd.Series(lines.amount).groupby([keys[name] for name in keys]).shift(-1)
    numbered = spell_levels(lines.table[settings.columns.claim_id], merge=False)[0] != MISSING
    return np.where(numbered & lines.wanted, following, np.nan)


def _netted(amount: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each group's net, shared over its payments if positive and over its recoveries if not."""
    paid = np.bincount(group, np.maximum(amount, 0))
    recovered = np.bincount(group, np.maximum(-amount, 0))
    net = paid - recovered
    net[np.abs(net) <= 1e-12 * paid] = 0  # a payment and its reversal leave no crumb of a claim
    side = np.where(amount > 0, paid[group], recovered[group])
    kept = np.sign(amount) == np.sign(net[group])
    return (
        np.divide(np.abs(net[group]), side, out=np.zeros(len(amount)), where=kept & (side > 0))
        * amount
    )


def net_claims(
    lines: pd.DataFrame,
    row: np.ndarray,
    amount: np.ndarray,
    peril: pd.Categorical | None,
    settings: DataSettings,
) -> np.ndarray:
    """Each line's amount after recoveries. What is still negative has no claim.

    The lines of one claim are added up on the last of them. A recovery then reduces the row's
    claims of its own peril, and only after them the row's other claims.
    """
    columns, group = settings.columns, row
    if peril is not None:
        if columns.peril and len(peril.categories) > _MAX_PERILS:
            raise InputError(
                f"The column '{columns.peril}' of the claims file has {len(peril.categories):,} "
                f"values. Each peril gets its own models: group them into {_MAX_PERILS} or fewer."
            )
        group = pd.factorize(row * len(peril.categories) + peril.codes)[0]
    if not len(amount):
        return amount
    if columns.claim_id:
        number = spell_levels(lines[columns.claim_id], merge=False)[0]
        alone = len(number.categories) + np.arange(len(number))
        codes = np.where(number == MISSING, alone, number.codes)
        claim = pd.factorize(group * (codes.max() + 1) + codes)[0]
        last = ~pd.Series(claim).duplicated(keep="last").to_numpy()
        amount = np.where(last, np.bincount(claim, _netted(amount, claim))[claim], 0.0)
    return _netted(_netted(amount, group), row)
