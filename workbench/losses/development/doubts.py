"""What development assumed, each with the losses' ultimate under the other reading."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.calendar import day_before
from workbench.data.portfolio import LOSS
from workbench.errors import InputError
from workbench.losses.development.factors import Reading
from workbench.losses.development.readings import SAME_BOOK, Reader
from workbench.losses.reserves import fit_pattern

_SHIFT = 1.0  # months by which an interpolated pattern may well be out


def doubts(reader: Reader, reading: Reading) -> list[Assumption]:
    """Those that can move the total by over 1%, or whose effect cannot be sized."""
    finders = (_kind, _date, _periods, _part_period, _last_diagonal, _interpolation, _tail)
    found = (each for finder in finders for each in finder(reader, reading))
    return [each for each in found if each.effect is None or abs(each.effect) > MATERIAL]


def _effect(reader: Reader, reading: Reading, other: Reading) -> float | None:
    ratio = reader.ultimates(other).sum(skipna=False) / reader.ultimates(reading).sum()
    return float(ratio - 1) if np.isfinite(ratio) else None


def _day(time: float) -> str:
    return day_before(time / 12).isoformat()


def _last(reader: Reader) -> str:
    return reader.portfolio.calendar.name(int(reader.booked.index[-1]))


def _gaps(reader: Reader, reading: Reading, other: Reading, own: str, its: str) -> str:
    """How well the losses follow the diagonal under each of two readings."""
    first, second = reader.agreement(reading), reader.agreement(other)
    if min(first.periods, second.periods) == 0:
        return "The losses and the latest diagonal have too few periods in common to show it."
    if min(first.gap, second.gap) < 0.02 or first.periods == 1:
        return (
            f"By period, the losses differ by {first.gap:.1%} from the latest diagonal {own}, "
            f"and by {second.gap:.1%} {its}."
        )
    return (
        f"Scaled to the same total, the losses by period differ by {first.scaled_gap:.1%} from "
        f"the latest diagonal {own}, and by {second.scaled_gap:.1%} {its}."
    )


def _kind(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    if LOSS not in reader.portfolio.rows or reader.settings.reserve:
        return
    kind, triangles = reading.kind, reading.triangles
    rival = "incurred" if kind == "paid" else "paid"
    as_read = reader.kinds_read(triangles) == [kind]
    fit = reader.agreement(reading)
    if rival in triangles.amounts:
        other = replace(reading, kind=rival)
        effect = _effect(reader, reading, other)
        evidence = _gaps(reader, reading, other, f"of {kind} amounts", f"from that of {rival} ones")
        if as_read:
            evidence = f"As read, the losses add up to the latest {kind} diagonal. {evidence}"
    elif as_read or fit.gap < SAME_BOOK:
        return
    elif kind == "paid":
        effect = float(reader.booked.sum() / reader.ultimates(reading).sum() - 1)
        evidence = "The recent periods' losses are as low as the paid triangle would have them."
    else:  # there is no paid pattern, so only a fall in the developed rates can show it
        rates = reader.ultimates(reading) / reader.exposure
        older = rates.index[: len(rates) // 2]
        if len(older) < 2 or not rates.iloc[-1] < 0.75 * rates[older].mean():
            return
        level = np.average(rates[older], weights=reader.exposure[older])
        effect = float(level / np.average(rates, weights=reader.exposure) - 1)
        evidence = (
            f"Developed as incurred, the loss rate of {_last(reader)} is only "
            f"{rates.iloc[-1] / level:.0%} of the oldest periods', and there is no paid triangle."
        )
    yield Assumption(
        kind="paid_or_incurred",
        assumed=f"The losses are {kind} amounts, and develop by the {kind} triangle.",
        evidence=evidence,
        otherwise=f"they are {rival} amounts",
        effect=effect,
        keys=("development.booked",),
    )


def _date(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    if (early := reader.in_mid_period(reading)) is not None:
        yield mid_period(reader, reading, early)
    observed = reader.portfolio.calendar.observed_until
    if reader.reserving.valuation or observed is None:
        return
    for triangles, valued in reader.dates:
        if abs(valued - reading.valued) > 0.5 and reader.agreement(reading).gap >= SAME_BOOK:
            other = reader.reading(triangles, reading.kind, valued, reading.policy)
            if (effect := _effect(reader, reading, other)) is not None:
                yield Assumption(
                    kind="valuation_date",
                    assumed=f"The losses are valued at {_day(reading.valued)}.",
                    evidence=_gaps(reader, reading, other, "then", f"at {_day(valued)}"),
                    otherwise=f"they are valued at {_day(valued)}",
                    effect=effect,
                    keys=("reserving.valuation",),
                )
                return


def mid_period(reader: Reader, reading: Reading, other: Reading) -> Assumption:
    """Of a triangle with no dates, where one of the readings values it inside the last period."""
    return Assumption(
        kind="valuation_date",
        assumed=f"The triangle, which has no dates, is valued at {_day(reading.valued)}.",
        evidence=f"The exposure of {_last(reader)} is {reader.last_share:.0%} of a whole "
        "period's, and its developed loss rate was compared with the one before it.",
        otherwise=f"it is valued at {_day(other.valued)}",
        effect=_effect(reader, reading, other),
        keys=("reserving.valuation", "data.observed_until"),
    )


def _periods(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    usual = reader.dated and reading.accidents.spills
    if reading.policy == usual and (not usual or reader.reserving.transactions):
        return
    other = reader.reading(reading.triangles, reading.kind, reading.valued, not reading.policy)
    words = {
        True: "the rows are policy periods, and the triangles are by accident",
        False: "the rows' periods are of the same kind as the triangles' origins",
    }
    yield Assumption(
        kind="policy_periods",
        assumed=f"{words[reading.policy].capitalize()}.",
        evidence=_gaps(reader, reading, other, "read so", "otherwise"),
        otherwise=words[other.policy],
        effect=_effect(reader, reading, other),
        keys=("development.periods",),
    )


def _part_period(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    valued, policy = reading.valued, reading.policy
    told = any(each.kind == "last_period_in_part" for each in reader.portfolio.assumptions)
    if (told and not policy) or not reader.guesses_earned(valued, policy):
        return
    earned = reader.seems_earned(valued, policy)
    other = reader.reading(reading.triangles, reading.kind, valued, policy, flipped=True)
    words = {
        True: f"is what was earned by {_day(valued)}",
        False: f"is for its whole cover, including that after {_day(valued)}",
    }
    yield Assumption(
        kind="part_period",
        assumed=f"The exposure of {_last(reader)} {words[earned]}.",
        evidence=f"It is {reader.last_share:.0%} of a whole period's, and "
        f"{reader.elapsed(valued, policy):.0%} of its cover had run at the valuation.",
        otherwise=f"it {words[not earned]}",
        effect=_effect(reader, reading, other),
        keys=("columns.start",) if policy else ("data.observed_until", "reserving.valuation"),
    )


def _last_diagonal(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    triangles = reading.triangles
    if triangles.pace is None:
        return
    short = triangles.interim_ages is not None
    rival = reader.load(triangles.valuation, last_diagonal="whole" if short else "short")
    words = {
        True: f"only the triangle's last diagonal is as at {_day(triangles.valuation)}",
        False: f"the triangle's diagonals are all one {triangles.unit} apart",
    }
    yield Assumption(
        kind="short_diagonal",
        assumed=f"{words[short].capitalize()}.",
        evidence=f"The file has no dates, and its last diagonal grows by {triangles.pace:.0%} of "
        "what the earlier ones would give.",
        otherwise=words[not short],
        effect=_effect(reader, reading, replace(reading, triangles=rival)),
        keys=("reserving.triangle.last_diagonal",),
    )


def _interpolation(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    if not reading.interpolated:
        return
    source = reading.triangles.finer or reading.triangles
    # The same accidents, each seen sooner by an amount that is small beside a step.
    now = replace(reading, policy=True)
    sooner = replace(now, valued=reading.valued + _SHIFT * source.grain / 12)
    yield Assumption(
        kind="pattern_within_origin",
        assumed="Between the triangles' ages, claims develop along a smooth curve.",
        evidence=f"The triangles show development only from one {source.unit} to the next, and "
        f"the losses, valued at {_day(reading.valued)}, need it in between.",
        otherwise="claims come in faster, by a twelfth of that step",
        effect=_effect(reader, now, sooner),
        keys=("development.method",),
    )


def _tail(reader: Reader, reading: Reading) -> Iterator[Assumption]:
    triangles, kind = reading.triangles, reading.kind
    if LOSS not in reader.portfolio.rows or reader.reserving.tail_of(kind) != 1:
        return
    triangle, effect = triangles.amounts[kind], None
    factors = fit_pattern(triangle).factors[-(12 // triangles.grain) :]
    evidence = "The triangle has one age, so it shows no development."
    if len(factors):
        effect = float(factors.prod() - 1)
        evidence = f"Amounts still grow by {effect:.1%} in the triangle's last year of age."
        if effect > MATERIAL / 2:
            with suppress(InputError):
                effect = fit_pattern(triangle, "fitted", triangles.grain).tail - 1
    if kind == "paid" and "incurred" in triangles.amounts:
        paid, incurred = (triangles.diagonal(each)[1][0] for each in ("paid", "incurred"))
        if paid > 0 and incurred / paid - 1 > max(effect or 0, MATERIAL):
            effect = float(incurred / paid - 1)
            evidence = f"The oldest origin still has reserves of {effect:.1%} of its payments."
    if effect is None or effect > 0:
        yield Assumption(
            kind="no_tail",
            assumed=f"Claims develop no further after {triangles.ages[-1]:.0f} months, the "
            f"{kind} triangle's last age: there is no tail factor.",
            evidence=evidence,
            otherwise="development goes on beyond that age",
            effect=effect,
            keys=("reserving.tail" if kind == "paid" else "reserving.incurred_tail",),
        )
