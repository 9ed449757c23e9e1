"""What becomes of each row and its money: used, left out, or set aside and loaded."""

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
_NOT_CHANCE = 1e-6  # of every claim missing a share of the exposure; small, as risks differ


class Fate(IntEnum):
    """From ZERO_EXPOSURE on, a row is set aside: listed, and its money loaded on the rest."""

    USED = 0
    FILTERED = 1
    DUPLICATE = 2
    IDLE = 3
    ZERO_EXPOSURE = 4
    MISSING_EXPOSURE = 5
    NEGATIVE_EXPOSURE = 6
    MISSING_PERIOD = 7
    NEGATIVE_COUNT = 8
    MISSING_OUTCOME = 9


REASONS = {
    Fate.ZERO_EXPOSURE: "a claim and no exposure",
    Fate.MISSING_EXPOSURE: "a missing exposure",
    Fate.NEGATIVE_EXPOSURE: "a negative exposure",
    Fate.MISSING_PERIOD: "a missing period",
    Fate.NEGATIVE_COUNT: "a negative claim count",
    Fate.MISSING_OUTCOME: "a blank outcome where others have 0",
}
ORPHAN = "a claim with no policy"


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


def fate_notes(fate: np.ndarray, money: np.ndarray, first_piece: np.ndarray) -> list[Note]:
    """A note for each fate but the usual one, with its rows and their money."""
    wording = {
        Fate.FILTERED: "The filter left out {}.",
        Fate.DUPLICATE: "Dropped {} that repeated an earlier one.",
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
            f"with an amount than {column} gives. The claims file's number is used."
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


def silent_periods(period: np.ndarray, exposure: np.ndarray, money: np.ndarray) -> list[Note]:
    """Periods with no claim where chance cannot be the cause: their claims are likely missing."""
    code, labels = pd.factorize(period, sort=True)
    sizes, claims = np.bincount(code, exposure), np.bincount(code, money > 0)
    silent = (claims == 0) & ((1 - sizes / sizes.sum()) ** claims.sum() < _NOT_CHANCE)
    if not silent.any():
        return []
    text = (
        f"There is no claim in {', '.join(map(str, labels[silent]))}, with "
        f"{sizes[silent].sum() / sizes.sum():.0%} of the exposure, which lowers every price. "
        "If those claims are not in the data, leave that cover out with `data.filter`."
    )
    warnings.warn(text, DataWarning, stacklevel=2)
    return [Note("cover_without_claims", text, int(silent[code].sum()))]


def silent_cover(
    first: np.ndarray, after: np.ndarray, exposure: np.ndarray, days: np.ndarray
) -> list[Note]:
    """The same for the cover after the last of the claims' `days`, as in policies still running."""
    days = days[~np.isnat(days)].astype("datetime64[D]")
    if not len(days):
        return []
    last = days.max()
    beyond = np.clip((after - last - 1) / (after - first), 0, 1)
    share = float(exposure @ beyond / exposure.sum())
    if share < 0.01 or (1 - share) ** len(days) >= _NOT_CHANCE:
        return []
    text = (
        f"The last claim is dated {last}, and {share:.0%} of the exposure is later, which lowers "
        "every price. Set `data.observed_until` to the last day for which claims are known."
    )
    warnings.warn(text, DataWarning, stacklevel=2)
    return [Note("cover_without_claims", text, int((beyond > 0).sum()))]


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
