"""From a triangle to reserves: its pattern, Mack's errors, Bornhuetter-Ferguson, best estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.losses.emergence import Emergence
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles.triangles import Triangles, latest, links

_TAIL_YEARS = 100
_CURVE_ERROR = 0.25  # of an interpolated share before the first age, relative to that share
_VOLUME_ERROR = (
    0.10  # of an origin's size, beyond the scatter of the earlier ones about their trend
)
_RECENT = 5  # origins that give that trend


@dataclass(frozen=True)
class Pattern:
    """`factors[j]` takes the cumulative amount from age j to j + 1, and `beyond` continues it."""

    factors: np.ndarray
    beyond: np.ndarray
    grain: int = 12  # the months in a step

    @property
    def tail(self) -> float:
        return float(self.beyond.prod())

    @property
    def to_ultimate(self) -> np.ndarray:
        """The factor from each age of the triangle to the ultimate."""
        return np.append(self.factors, self.tail)[::-1].cumprod()[::-1]

    def discount(self, ages: np.ndarray, spot_curve: float | dict[float, float]) -> np.ndarray:
        """The present value of one unit of reserve at each age, paid in mid-step by the pattern."""
        steps = np.concatenate([self.factors, self.beyond])
        values = []
        for age in ages:
            flows = np.maximum(np.diff(steps[age:].cumprod(), prepend=1.0), 0)
            present = discount_factors((np.arange(len(flows)) + 0.5) * self.grain / 12, spot_curve)
            values.append(flows @ present / flows.sum() if flows.sum() > 0 else present[0])
        return np.array(values)


def discount_factors(times: np.ndarray, spot_curve: float | dict[float, float]) -> np.ndarray:
    """Spot rates are linear between the given maturities, and flat outside them."""
    curve = spot_curve if isinstance(spot_curve, dict) else {1.0: spot_curve}
    maturities = sorted(curve)
    return (1 + np.interp(times, maturities, [curve[term] for term in maturities])) ** -times


def fit_pattern(triangle: np.ndarray, tail: float | str = 1.0, grain: int = 12) -> Pattern:
    """The chain ladder's pattern. A zero counts in a factor; only NaN is left out."""
    base, grown = links(triangle)
    usable = (base > 0) & (grown >= 0)
    factors = np.divide(grown, base, out=np.ones(len(base)), where=usable)

    age, amount = latest(triangle)
    still = (~np.isnan(np.diff(triangle))).any(axis=0) & (base == grown)
    needed = np.arange(len(base)) >= age[np.nan_to_num(amount) != 0].min(initial=len(base))
    for step in np.flatnonzero(needed & ~usable & ~still):
        raise InputError(
            f"The chain ladder has no factor from age {step + 1} to {step + 2}: the origins "
            f"known at both add up to {base[step]:,.0f} and {grown[step]:,.0f}. "
            "Use a triangle with more business in it, or set `development.method` to none."
        )
    beyond = _decay(factors, grain) if isinstance(tail, str) else np.array([float(tail)])
    return Pattern(factors, beyond, grain)


def _decay(factors: np.ndarray, grain: int) -> np.ndarray:
    """Factors past the last age, from a straight line through log(factor - 1)."""
    growing = np.flatnonzero(factors > 1.00001)
    if len(factors) > 1 and (factors[-2:] <= 1.00001).all():
        return np.ones(1)  # development has ended within the triangle
    if len(growing) > 1:
        slope, intercept = np.polyfit(growing, np.log(factors[growing] - 1), 1)
        if slope < -0.05 * grain / 12:
            steps = np.arange(_TAIL_YEARS * 12 // grain)
            return 1 + np.exp(intercept + slope * (len(factors) + steps))
    raise InputError(
        "The development factors do not decay towards 1, so no tail can be fitted. "
        "Give `reserving.tail` and `reserving.incurred_tail` as numbers."
    )


@dataclass(frozen=True)
class Projection:
    """`years` has `latest`, `to_ultimate`, `ultimate`, `reserve` and `standard_error`, and with
    a volume `bornhuetter_ferguson`, an ultimate. The errors take the tail factor as known."""

    years: pd.DataFrame
    pattern: Pattern
    standard_error: float  # of the total; NaN if too few years show any variance
    expected_loss_ratio: float | None

    @property
    def reserve(self) -> float:
        return float(self.years["reserve"].sum())

    @property
    def no_error(self) -> str:
        """Why there is no standard error, if there is none."""
        return (
            "too few years have developed to show a variance"
            if np.isnan(self.standard_error)
            else ""
        )


def project(
    triangles: Triangles, kind: str, reserving: Reserving, volume: np.ndarray | None = None
) -> Projection:
    """Project one triangle. With no `expected_loss_ratio`, Cape Cod's is the prior."""
    amount = triangles.diagonal(kind)[1]
    if not amount.any():
        raise InputError("The triangle has no amounts on its latest diagonal. Check its file.")
    pattern = pattern_of(triangles, kind, reserving)
    columns, to_ultimate = _standing(triangles, kind, pattern)
    ultimate = amount * to_ultimate
    # An amount between two ages has the error of its equivalent at the earlier one.
    at_column = pattern.to_ultimate[columns]
    equivalent = np.divide(ultimate, at_column, out=amount.astype(float), where=at_column > 0)
    errors, total_error = _mack(triangles.amounts[kind], pattern, columns, equivalent)
    table = pd.DataFrame(
        {
            "latest": amount,
            "to_ultimate": to_ultimate,
            "ultimate": ultimate,
            "reserve": ultimate - amount,
            "standard_error": errors,
        },
        triangles.years,
    )
    if volume is None or not ((volume >= 0).all() and volume.any() and to_ultimate.all()):
        return Projection(table, pattern, total_error, None)
    ratio = reserving.expected_loss_ratio or amount.sum() / (volume / to_ultimate).sum()
    table["bornhuetter_ferguson"] = amount + ratio * volume * (1 - 1 / to_ultimate)
    return Projection(table, pattern, total_error, ratio)


def _standing(triangles: Triangles, kind: str, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """The column that each origin has reached, and its factor from its latest age to ultimate."""
    ages = triangles.diagonal(kind)[0]
    columns = np.maximum(np.searchsorted(triangles.ages, ages + 1e-6) - 1, 0)
    to_ultimate = pattern.to_ultimate[columns]
    between = np.abs(ages - triangles.ages[columns]) > 1e-6
    if between.any() and pattern.to_ultimate.all():
        curve = Emergence.of(1 / pattern.to_ultimate, triangles.first_age, triangles.grain)
        known = curve.known(ages - triangles.grain, ages)
        if len(ages) > 1 and between[-2:].all() and ages[-1] < triangles.first_age:
            known[-2:] += _first_step(triangles, kind, pattern, known) * np.array([-1, 1])
        to_ultimate = np.divide(1, known, out=to_ultimate, where=between & (known > 0))
    return columns, to_ultimate


def _first_step(triangles: Triangles, kind: str, pattern: Pattern, known: np.ndarray) -> float:
    """What the data add to the interpolated share `known` of an origin below the first age.

    A curve through whole steps says little about the first months, so two signs are weighed in,
    each by its precision. In any part of a year, that part of one origin's ultimate comes in over
    all ages together: what the older origins have gained less than the curve says, the youngest
    has gained more. And its ultimate is likely to continue the trend of theirs.
    """
    triangle, (ages, amount) = triangles.amounts[kind], triangles.diagonal(kind)
    columns, before = latest(triangle)
    older = (before > 0) & (ages > triangles.ages[columns]) & (columns < len(pattern.factors))
    if not (older[-2] and known[-1] > 0):
        return 0.0
    columns, before = columns[older], before[older]
    shares = 1 / pattern.to_ultimate[columns]
    gap = np.sum(known[older] - shares * amount[older] / before)
    noise = np.sum(shares**2 * _variances(triangle, pattern.factors)[0][columns] / before)
    signs = [(known[-1] + gap, noise)]
    recent = slice(-_RECENT - 1, -1)
    if len(amount) > 3 and (amount[-_RECENT - 1 :] > 0).all() and (known[recent] > 0).all():
        times = triangles.starts[recent] - triangles.starts[-1]
        logs = np.log(amount[recent] / known[recent])
        line = np.polyfit(times, logs, 1)
        scatter = 2 * np.var(logs - np.polyval(line, times), ddof=2) + _VOLUME_ERROR**2
        signs.append((amount[-1] / np.exp(line[1]), scatter * known[-1] ** 2))
    share, doubt = known[-1], (_CURVE_ERROR * known[-1]) ** 2
    for sign, variance in signs:
        # A sign that is far out has another cause, such as a jump in the volume of business.
        if (sign - share) ** 2 < 2.5**2 * (doubt + variance):
            weight = doubt / (doubt + variance)
            share, doubt = share + weight * (sign - share), doubt * (1 - weight)
    return float(max(share, known[-1] / 2) - known[-1])


def _mack(
    triangle: np.ndarray, pattern: Pattern, ages: np.ndarray, amount: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each origin's error and the total's, by Mack's (1999) recursion, which has no division."""
    process, estimation = _variances(triangle, pattern.factors)
    projected, squared, total = amount.astype(float), np.zeros(len(amount)), 0.0
    for age, factor in enumerate(pattern.factors):
        moving = ages <= age
        now = projected[moving]
        if now.any():
            squared[moving] *= factor**2
            squared[moving] += np.abs(now) * process[age] + now**2 * estimation[age]
            # The years share the estimated factor, so its error acts on their sum.
            total = total * factor**2 + np.abs(now).sum() * process[age]
            total += now.sum() ** 2 * estimation[age]
            projected[moving] *= factor
    return np.sqrt(squared) * pattern.tail, float(np.sqrt(total)) * pattern.tail


def _variances(triangle: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each age, Mack's σ² and the variance of the estimated factor.

    Under his model an amount of zero has no variance, so it counts in the factor and not in
    σ². A negative amount weighs by its size.
    """
    process, estimation = np.full((2, len(factors)), np.nan)
    for age, factor in enumerate(factors):
        before, after = triangle[:, age], triangle[:, age + 1]
        used = ~np.isnan(before + after) & (before != 0)
        before, after = before[used], after[used]
        if len(before) > 1:
            scatter = np.sum((after - factor * before) ** 2 / np.abs(before))
            process[age] = scatter / (len(before) - 1)
        elif age > 1 and np.isfinite(process[age - 2]):  # his rule for the last age
            older, last = process[age - 2 : age]
            process[age] = min(last**2 / older, older, last) if older > 0 else 0.0
        elif age:
            process[age] = process[age - 1]
        weight = np.abs(before).sum() / before.sum() ** 2 if before.sum() else 0.0
        estimation[age] = process[age] * weight
    return process, estimation


def pattern_of(triangles: Triangles, kind: str, reserving: Reserving) -> Pattern:
    return fit_pattern(triangles.amounts[kind], reserving.tail_of(kind), triangles.grain)


def best_estimates(
    triangles: Triangles, kind: str, reserving: Reserving, *, discount: bool = False
) -> pd.DataFrame:
    """By origin, from the triangle `kind`: `booked`, and the best estimates of the
    `known` claims and of the `total`; also `paid`, where there is a paid triangle.

    Claims known at some age develop as claims of earlier years did that were known by that
    age. Without claim ids the two kinds of development cannot be told apart, and all of it
    goes to the known claims.
    """
    pattern = pattern_of(triangles, kind, reserving)
    ages, to_ultimate = _standing(triangles, kind, pattern)
    booked = triangles.diagonal(kind)[1]
    total = booked * to_ultimate
    known = total.copy()
    if kind in triangles.cohorts:
        reported_by = triangles.cohorts[kind].cumsum(axis=1)
        for position in np.flatnonzero(booked != 0):
            age = ages[position]
            seen = reported_by[: position + 1, age, age:].copy()
            # Origins whose first movements are missing lend the growth of all their claims.
            late = min(triangles.estimated, position + 1)
            seen[:late] = triangles.amounts[kind][:late, age:]
            cohort = fit_pattern(seen, pattern.tail)
            known[position] = min(booked[position] * cohort.to_ultimate[0], total[position])
    table = pd.DataFrame({"booked": booked, "known": known, "total": total}, triangles.years)
    if "paid" in triangles.amounts:
        table["paid"] = triangles.diagonal("paid")[1]
    if not discount:
        return table
    if reserving.spot_curve is None or "paid" not in table:
        raise InputError(
            "Discounting needs `reserving.spot_curve`, and paid amounts for the timing. "
            "Give them, or remove `development.discount`."
        )
    present = pattern_of(triangles, "paid", reserving).discount(ages, reserving.spot_curve)
    for column in ("known", "total"):
        table[column] = table["paid"] + (table[column] - table["paid"]) * present
    return table


def conversion_factors(
    triangles: Triangles, reserving: Reserving, *, discount: bool = False
) -> pd.DataFrame:
    """Known claims' best-estimate reserve over their booked reserve: years by categories.

    It is NaN where nothing is reserved. With no categories, the one column is "All claims".
    """
    columns = {}
    for name, own in (triangles.categories or {"All claims": triangles}).items():
        table = category_estimates(name, own, "incurred", reserving, discount)
        reserve = table["booked"] - table["paid"]
        is_open = reserve > 1e-6 * table["booked"].abs()
        columns[name] = (table["known"] - table["paid"]) / reserve.where(is_open)
    return pd.DataFrame(columns)


def category_estimates(
    name: str, triangles: Triangles, kind: str, reserving: Reserving, discount: bool
) -> pd.DataFrame:
    """`best_estimates` of one reserve category, which an error names."""
    try:
        return best_estimates(triangles, kind, reserving, discount=discount)
    except InputError as error:
        raise InputError(f"Reserve category '{name}': {error}") from None
