"""What becomes of each row and its money: used, left out, or set aside."""

from __future__ import annotations

import warnings
from enum import IntEnum

import numpy as np
import pandas as pd

from workbench.data.portfolio import Note
from workbench.errors import DataWarning, InputError
from workbench.files.origin import origin
from workbench.words import counted

_COMMON = 0.10  # amounts without a count beyond this share: the columns count different things
_NEARLY_ALL = 0.9


class Fate(IntEnum):
    """From ZERO_EXPOSURE on, a row is set aside, and listed. Before IDLE, it is out of scope."""

    USED = 0
    FILTERED = 1
    DUPLICATE = 2
    UNOBSERVED = 3
    NETTED = 4  # another piece now holds its exposure and its money
    IDLE = 5
    ZERO_EXPOSURE = 6
    MISSING_EXPOSURE = 7
    NEGATIVE_EXPOSURE = 8
    MISSING_PERIOD = 9
    NEGATIVE_COUNT = 10
    MISSING_OUTCOME = 11


REASONS = {
    Fate.ZERO_EXPOSURE: "a claim and no exposure",
    Fate.MISSING_EXPOSURE: "a missing exposure",
    Fate.NEGATIVE_EXPOSURE: "a negative exposure",
    Fate.MISSING_PERIOD: "a missing period",
    Fate.NEGATIVE_COUNT: "a negative claim count",
    Fate.MISSING_OUTCOME: "a blank outcome",
}
ORPHAN = "a claim with no policy"
UNCOVERED = "a peril that the policy does not cover"


def fates(
    fate: np.ndarray,
    exposure: np.ndarray,
    period: np.ndarray | None,
    count: np.ndarray | None,
    has_claim: np.ndarray,
    unknown_outcome: np.ndarray,
) -> np.ndarray:
    """Each row's fate, given those already out of scope. The first rule that applies decides."""
    never = np.zeros(len(fate), dtype=bool)
    rules = {
        Fate.IDLE: (exposure == 0) & ~has_claim,
        Fate.ZERO_EXPOSURE: exposure == 0,
        Fate.MISSING_EXPOSURE: np.isnan(exposure),
        Fate.NEGATIVE_EXPOSURE: exposure < 0,
        Fate.MISSING_PERIOD: never if period is None else np.isnan(period),
        Fate.NEGATIVE_COUNT: never if count is None else count < 0,
        Fate.MISSING_OUTCOME: unknown_outcome,
    }
    fate = fate.copy()
    for outcome, applies in rules.items():
        fate[(fate == Fate.USED) & applies] = outcome
    return fate


def loaded(fate: np.ndarray, has_claim: np.ndarray) -> np.ndarray:
    """The rows set aside whose money is loaded on the rest.

    A row that takes exposure with it takes its claims too, and the rest stay a fair sample. They
    do not if it had none, or if only rows with claims have its defect.
    """
    others = has_claim[fate == Fate.USED]
    usual = others.mean() if len(others) >= 20 else 0.0
    found = fate == Fate.ZERO_EXPOSURE
    for defect in REASONS:
        if len(claimed := has_claim[fate == defect]):
            by_chance = usual > 0.5 and usual ** claimed.sum() > 0.01
            if claimed.mean() >= max(_NEARLY_ALL, (1 + usual) / 2) and not by_chance:
                found |= fate == defect
    return found


def fate_notes(fate: np.ndarray, money: np.ndarray, first_piece: np.ndarray) -> list[Note]:
    """A note for each fate but the usual one, with its rows and their money."""
    wording = {
        Fate.FILTERED: "The filter left out {}.",
        Fate.DUPLICATE: "Dropped {} that repeated an earlier one.",
        Fate.UNOBSERVED: "Left out {} whose cover starts after the observation date.",
        Fate.NETTED: "Netted {} against the policy's other cover, where some of it is reversed.",
        Fate.IDLE: "Left out {} with no exposure and no claim.",
    } | {outcome: f"Set aside {{}} with {reason}." for outcome, reason in REASONS.items()}
    rows = np.bincount(fate[first_piece], minlength=len(Fate))
    amounts = np.bincount(fate, money, minlength=len(Fate))
    return [
        Note(
            each.name.lower(),
            text.format(counted(rows[each], "row")),
            int(rows[each]),
            float(amounts[each]),
        )
        for each, text in wording.items()
        if rows[each]
    ]


def count_notes(
    reported: np.ndarray, count: np.ndarray, loss: np.ndarray, column: str
) -> list[Note]:
    """Where the policy file's count and the amounts disagree. `count` has those with an amount."""
    notes = []
    if (unpaid := (reported > 0) & (loss == 0)).any():
        text = (
            f"{counted(unpaid.sum(), 'row')} had a count and no amount. Frequency and severity "
            f"both count only claims with an amount, so {reported[unpaid].sum():,.0f} reported "
            "claims are left out of the count."
        )
        notes.append(Note("count_without_amount", text, int(unpaid.sum())))
    if (differs := (reported > 0) & (loss > 0) & (reported != count)).any():
        text = (
            f"On {counted(differs.sum(), 'row')}, the claims file has another number of claims "
            f"with an amount than {column} gives: {count[differs].sum():,.0f} against "
            f"{reported[differs].sum():,.0f}. The claims file's number is used."
        )
        notes.append(Note("count_differs", text, int(differs.sum())))
    if (uncounted := (reported == 0) & (loss > 0)).any():
        share = uncounted.sum() / (loss > 0).sum()
        text = f"{counted(uncounted.sum(), 'row')} had an amount and no count: one claim each."
        if share > _COMMON and uncounted.sum() >= 5:
            text += (
                f" That is {share:.0%} of the rows with an amount, so the count {column} and the "
                "amounts do not seem to belong together: check `columns.claim_count`."
            )
            warnings.warn(text, DataWarning, stacklevel=2)
        money = float(loss[uncounted].sum())
        notes.append(Note("amount_without_count", text, int(uncounted.sum()), money))
    return notes


def rejected_lines(
    table: pd.DataFrame, positions: np.ndarray, reasons: object, money: np.ndarray
) -> pd.DataFrame:
    """Some lines of a file as they were written, after where they are and why they are here."""
    lines = table.iloc[positions].astype("str")
    lines.attrs = {}
    front = {
        "file": origin(table)["name"],
        "line": lines.index,
        "reason": reasons,
        "set_aside": money,
    }
    lines = lines.rename(columns={name: f"{name} (in the file)" for name in front})
    return pd.concat([pd.DataFrame(front), lines.reset_index(drop=True)], axis=1)


def check_limit(
    rejected: pd.DataFrame, rows: tuple[int, int], money: tuple[float, float], limit: float
) -> None:
    """Stop if too many of the rows in scope, or too much of the money, was set aside."""
    for what, (part, whole) in {"rows": rows, "claims or their money": money}.items():
        if whole and part / whole > limit * (1 + 1e-12):
            causes = "; ".join(
                f"{len(lines):,} for {reason} (the first is line {lines['line'].iloc[0]} of {file})"
                for (file, reason), lines in rejected.groupby(["file", "reason"], sort=False)
            )
            raise InputError(
                f"{part / whole:.1%} of the {what} would be set aside, and the limit is "
                f"{limit * 100:g}%: {causes}. Correct the data, leave such rows out of scope with "
                "`data.filter`, or raise `data.max_set_aside`."
            )
