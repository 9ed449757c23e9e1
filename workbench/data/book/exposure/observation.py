"""The end of the experience: the observation date, as stated or as the data suggest it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.book.exposure.cover import Cover
from workbench.data.book.exposure.earning import CutRows
from workbench.data.calendar import day_before, time_of
from workbench.data.portfolio import Note
from workbench.errors import DataWarning

NOT_CHANCE = 1e-6  # of every claim missing a share of the exposure; small, as risks differ
_SHORT = 0.85  # of the year before: a last period's rows with less exposure are earned in part
_FEW = 10  # rows or dates, which show nothing


def end_of(day: date) -> float:
    """The time at which a day ends."""
    return time_of(min(day, date.max - timedelta(1)) + timedelta(1))


def cut_at(
    cover: Cover,
    day: date,
    live: np.ndarray,
    premium: np.ndarray | None,
    stated: bool | None,
    is_column: bool,
) -> Cover:
    """Rows with a period and no dates, as far as they were earned by the end of this day.

    Unless it is `stated`, their size shows whether their exposure is already the earned part.
    """
    first, after = cover.spans()
    end = end_of(day)
    if not (after > end).any():
        return cover
    part = np.nan_to_num(np.clip((end - first) / (after - first), 0, 1), nan=1.0)
    cover = replace(cover, first=first, after=np.clip(end, first, after), unobserved=part == 0)
    live = live & (cover.exposure > 0)
    rows = CutRows.among(live, part, first)
    as_read = np.where(part == 0, 0.0, cover.exposure)
    if not rows.cut.any():
        return replace(cover, exposure=as_read)
    earned = stated
    if earned is None:
        earned = rows.look_earned(cover.exposure) if is_column else False
    if earned is None:  # with no earlier rows, only equal exposures are plainly whole
        earned = bool(np.ptp(cover.exposure[rows.cut]) > 0)
    earned_premium = None if premium is None else rows.look_earned(premium)
    how = "taken as already earned" if earned else "cut to the part that was earned"
    text = f"The exposure of the rows that run past {day} is {how}."
    assumed = rows.assumed(cover.exposure, live, earned) if is_column else ()
    return replace(
        cover,
        exposure=as_read if earned else cover.exposure * part,
        earned=1.0 if (earned if earned_premium is None else earned_premium) else part,
        notes=(*cover.notes, Note("observed", text, int(rows.cut.sum()))),
        assumptions=(*cover.assumptions, *assumed),
    )


def share_after(cover: Cover, live: np.ndarray, time: float) -> float:
    """The share of the live pieces' exposure that is later than this time."""
    first, after = cover.spans()
    live = live & (cover.exposure > 0) & (after > first)
    later = np.clip((after[live] - time) / (after - first)[live], 0, 1)
    return float(np.average(later, weights=cover.exposure[live])) if live.any() else 0.0


def end_of_claims(cover: Cover, live: np.ndarray, times: np.ndarray) -> date | None:
    """The day on which the claims stop, if the cover goes on and chance cannot be the cause.

    It is the end of the last claim's month, unless the rest of that month is too quiet as well.
    """
    first, after = (each[live & (cover.exposure > 0)] for each in cover.spans())
    times = times[times >= np.nanmin(first, initial=np.inf)]
    if len(np.unique(times)) < _FEW:
        return None
    last = day_before(float(times.max())) + timedelta(1)
    beyond = share_after(cover, live, end_of(last))
    if beyond < MATERIAL or (1 - beyond) ** len(times) >= NOT_CHANCE:
        return None
    since, until = end_of(last) - 1, np.nanmax(after) - 1
    if np.nanmin(first) <= since and not ((times >= since) & (times < until)).any():
        return None  # the same season was as quiet a year before
    month_end = (np.floor(times.max() * 12 + 1e-6) + 1) / 12
    expected = len(times) * (beyond - share_after(cover, live, month_end)) / (1 - beyond)
    only_months = len(np.unique(times)) == len(np.unique(np.floor(times * 12 + 1e-6)))
    return day_before(month_end) if expected < 5 or only_months else last


def quiet_cover_note(day: date, cover: Cover, live: np.ndarray) -> Note:
    """A warning that the claims stop well before the observation date that the study states."""
    text = (
        f"No claim is dated after {day}, and {share_after(cover, live, end_of(day)):.0%} of the "
        "exposure is later, which lowers every price. Check that `data.observed_until` is the last "
        "day for which claims are known."
    )
    warnings.warn(text, DataWarning, stacklevel=2)
    return Note("cover_without_claims", text, int((live & (cover.spans()[1] > end_of(day))).sum()))


def claims_end_assumed(day: date, before: Cover, after: Cover, live: np.ndarray) -> Assumption:
    """That the experience ends with the claims. `live` marks the policy file's rows in scope."""
    whole, kept = (
        np.nansum(np.maximum(each.exposure, 0)[live[each.source]]) for each in (before, after)
    )
    return Assumption(
        kind="observation_date",
        assumed=f"Claims are known until {day}, so any later cover is left out.",
        evidence="No claim is dated later, though "
        f"{share_after(before, live[before.source], end_of(day)):.0%} of the cover is.",
        otherwise="the later cover was observed, and had no claim",
        effect=float(kept / whole - 1) or None,
        keys=("data.observed_until",),
    )


def end_of_exposure(cover: Cover, live: np.ndarray) -> tuple[date, Assumption] | None:
    """The day to which a last period seems earned, if its rows are far smaller than before."""
    if cover.period is None or cover.first is not None:
        return None
    live = live & (cover.exposure > 0)
    calendar, last = cover.calendar, np.nanmax(cover.period[live], initial=-np.inf)
    now, before = (cover.exposure[live & (cover.period == each)] for each in (last, last - 1))
    if min(len(now), len(before)) < _FEW or not calendar.dated:
        return None
    logs = np.log(now), np.log(before)
    error = np.sqrt(sum(each.var() / len(each) for each in logs))
    # Rows that were in force throughout show the part best; lapses shorten the others.
    part = float(np.quantile(now, 0.9) / np.quantile(before, 0.9))
    months = max(round(part * calendar.months), 1)
    clear = logs[1].mean() - logs[0].mean() > 4 * error and now.sum() < before.sum()
    if not clear or part > _SHORT or months == calendar.months:
        return None
    day = day_before(float(calendar.starts(last)) + months / 12)
    return day, Assumption(
        kind="last_period_in_part",
        assumed=f"{calendar.label(int(last))} is earned only until {day}.",
        evidence=f"Its larger rows have {part:.0%} of the exposure of those of the period before. "
        "Its losses are dated, trended and developed accordingly.",
        otherwise="it is a whole period of smaller risks",
        effect=None,
        keys=("data.observed_until",),
    )
