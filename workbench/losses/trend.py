"""The yearly trend that the data show, at a constant mix of business."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.portfolio import COVERED, PERIOD, Roles, by_peril

# Shares of the variance of time. A column that leaves most of it is always held constant, and
# one that leaves hardly any never is, since it would absorb the trend.
_AMPLE, _SCANT = 0.5, 0.1
_MOST_PASSES = 200
_SETTLED = 1e-16  # the mean squared move of the times in a pass, in years
_SQUARES_A_SIDE = 6
_LONGEST_PREFIX = 3
_ROWS_A_CELL = 16  # with fewer, a pass over cells saves little


@dataclass(frozen=True)
class Trend:
    """A rate's yearly growth at a constant mix of business."""

    growth: float
    standard_error: float  # of log(1 + growth)
    mix: dict[int, float]  # by period, the rate that its mix alone gives, over the book's

    def interval(self, errors: float = 2.0) -> tuple[float, float]:
        """The growth, give or take so many standard errors: by default, its 95% interval."""
        reach = np.array([-errors, errors]) * self.standard_error
        lower, upper = np.expm1(np.log1p(self.growth) + reach)
        return float(lower), float(upper)


@dataclass(frozen=True)
class _Line:
    slope: float
    variance: float  # from the rows
    information: float  # the fitted totals times the squared times that the segments leave
    expected: np.ndarray


@dataclass(frozen=True)
class _JoinedSegments:
    """Some segments, crossed. A pass over them then reads the rows once, and not once each."""

    of_row: np.ndarray
    segments: list[np.ndarray]  # each cell's level

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, values, len(self.segments[0]))


def fit_trend(
    rows: pd.DataFrame,
    roles: Roles,
    total: np.ndarray,
    exposure: np.ndarray,
    times: np.ndarray,
    periods_a_year: int = 1,
) -> Trend | None:
    """The log-linear trend of total / exposure in `times`; None unless two periods have claims.

    It is a quasi-Poisson fit beside everything that is priced, so that growth in a costly segment
    is not taken for a trend that the tariff would then charge again. Each level has a free effect,
    which in this family leaves the slope unbiased however thin the levels are.
    """
    periods = rows[PERIOD].to_numpy()
    if not total.any() or np.ptp(periods[total > 0]) == 0:
        return None
    times = times - np.average(times, weights=exposure)
    columns = [*_seasons(times, periods_a_year), *_priced_classes(rows, roles)]
    held, doubtful = _by_confounding(columns, times, exposure)
    line = _fit_line(held, total, exposure, times)
    while line is None and len(held) > 1:  # the claims are too few to tell trend from mix
        held.pop()
        line = _fit_line(held, total, exposure, times)
    if line is None:
        return None
    for segment in doubtful:
        # It costs precision, so it is held only if it moves the slope beyond chance (Hausman).
        if _share_left([*held, segment], times, exposure) < _SCANT:
            continue
        other = _fit_line([*held, segment], total, exposure, times)
        if other and (other.slope - line.slope) ** 2 > 4 * abs(other.variance - line.variance):
            held, line = [*held, segment], other

    # The larger of two errors: from the rows, and from the periods' scatter about the line.
    code, labels = pd.factorize(periods, sort=True)
    fitted, variance = np.bincount(code, line.expected), line.variance
    if len(labels) > 3:
        seen = fitted > 0
        scatter = np.sum((np.bincount(code, total) - fitted)[seen] ** 2 / fitted[seen])
        variance = max(variance, scatter / (len(labels) - 2) / line.information)
    untrended = np.bincount(code, line.expected * np.exp(-line.slope * times))
    mix = untrended / np.bincount(code, exposure) * exposure.sum() / untrended.sum()
    by_period = {int(label): float(value) or 1.0 for label, value in zip(labels, mix, strict=True)}
    return Trend(float(np.expm1(line.slope)), float(np.sqrt(variance)), by_period)


def size_slope(
    rows: pd.DataFrame,
    roles: Roles,
    times: np.ndarray,
    sizes: np.ndarray,
    peril: np.ndarray | None,
) -> tuple[float, float]:
    """Claims inflation: the slope of log size within segments, and its standard error.

    Large claims cannot move it. `rows` has the policy row of each claim.
    """
    if len(rows) == 0 or np.ptp(rows[PERIOD].to_numpy()) == 0:
        return 0.0, np.inf
    times, weights = times - times.mean(), np.ones(len(times))
    columns = [*([] if peril is None else [peril]), *_priced_classes(rows, roles)]
    held = _by_confounding(columns, times, weights)[0]
    left, logs = _within(_crossed(held), times, weights, passes=30), np.log(sizes)
    slope = left @ logs / (left @ times)
    scatter = np.var(logs - slope * times) * len(logs) / max(len(logs) - 2, 1e-9)
    return float(slope), float(np.sqrt(scatter / (left @ times)))


def is_told_by_a_class(rows: pd.DataFrame, roles: Roles, values: np.ndarray) -> bool:
    """Whether a factor or a number that rates the risks explains most of the values' variance."""
    values, weights = values - values.mean(), np.ones(len(values))
    columns = [name for name in (*roles.factors, *roles.continuous) if name != roles.period]
    return bool(values.any()) and any(
        _share_left([_classes(rows[name])], values, weights) < _AMPLE for name in columns
    )


def _fit_line(
    segments: list[np.ndarray], total: np.ndarray, exposure: np.ndarray, times: np.ndarray
) -> _Line | None:
    """Marginal totals for the segments, and Newton's step along the time that they leave."""
    crossed = _crossed(segments)
    totals = [cells.sums(total) for cells in crossed]
    expected, slope, left = exposure.astype(float), 0.0, times
    for _ in range(_MOST_PASSES):
        for cells, observed in zip(crossed, totals, strict=True):
            fitted, factor = cells.sums(expected), np.ones(len(observed))
            for level in cells.segments:
                wanted, found = np.bincount(level, observed), np.bincount(level, fitted * factor)
                factor *= _over(wanted, found)[level]
            expected *= factor.take(cells.of_row)
        left = _within(crossed, left, expected)
        information = float(expected @ left**2)
        if information <= 1e-3 * (expected @ times**2):
            return None
        step = float(np.clip((total - expected) @ left / information, -0.2, 0.2))
        slope += step
        expected *= np.exp(step * left)
        if abs(step) < 1e-7:
            break
    variance = float(np.sum(((total - expected) * left) ** 2)) / information**2
    return _Line(slope, variance, information, expected)


def _over(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(below)), where=below > 0)


def _crossed(segments: Sequence[np.ndarray]) -> list[_JoinedSegments]:
    """The segments in their order, with neighbours crossed for as long as the cells stay few."""
    crossed: list[_JoinedSegments] = []
    for segment in segments:
        size = int(segment.max()) + 1
        if crossed and (room := len(crossed[-1].segments[0]) * size) <= 4 * len(segment):
            pairs = crossed[-1].of_row * size + segment
            is_used = np.zeros(room, dtype=bool)
            is_used[pairs] = True
            if len(used := np.flatnonzero(is_used)) * _ROWS_A_CELL <= len(segment):
                levels = [*(each[used // size] for each in crossed[-1].segments), used % size]
                crossed[-1] = _JoinedSegments((np.cumsum(is_used) - 1).take(pairs), levels)
                continue
        crossed.append(_JoinedSegments(segment, [np.arange(size)]))
    return crossed


def _within(
    crossed: Sequence[_JoinedSegments], times: np.ndarray, weights: np.ndarray, passes: int = 1
) -> np.ndarray:
    """The times less each segment's mean time."""
    sizes = [cells.sums(weights) for cells in crossed]
    for _ in range(passes):
        moved = 0.0
        for cells, size in zip(crossed, sizes, strict=True):
            moments, taken = cells.sums(weights * times), np.zeros(len(size))
            for level in cells.segments:
                left = np.bincount(level, moments - size * taken)
                taken += _over(left, np.bincount(level, size))[level]
            times, moved = times - taken.take(cells.of_row), moved + size @ taken**2
        if moved < _SETTLED * sizes[0].sum():
            break
    return times


def _share_left(segments: Sequence[np.ndarray], times: np.ndarray, weights: np.ndarray) -> float:
    if len(segments) == 1:
        moments, sizes = (np.bincount(segments[0], each) for each in (weights * times, weights))
        return float(1 - moments @ _over(moments, sizes) / (weights @ times**2))
    left = _within(_crossed(segments), times, weights, passes=5)
    return float(weights @ left**2 / (weights @ times**2))


def _by_confounding(
    columns: list[np.ndarray], times: np.ndarray, weights: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The whole book and the columns that can be held constant; and those that mostly tell time."""
    shares = [_share_left([code], times, weights) for code in columns]
    ranked = [(shares[at], columns[at]) for at in np.argsort(shares, kind="stable")[::-1]]
    held = [np.zeros(len(times), dtype=np.intp)]
    held += [code for share, code in ranked if share >= _AMPLE]
    doubtful = [code for share, code in ranked if _SCANT <= share < _AMPLE]
    # Several may tell the time together, as an age and a year of birth do.
    while len(held) > 2 and _share_left(held, times, weights) < _AMPLE / 2:
        doubtful.insert(0, held.pop())
    return held, doubtful


def _seasons(times: np.ndarray, periods_a_year: int) -> list[np.ndarray]:
    """The time of year, once there are two years to tell it from the trend."""
    steps = np.floor((times - times.min()) * periods_a_year + 0.5).astype(np.intp)
    if periods_a_year == 1 or steps.max() + 1 < 2 * periods_a_year:
        return []
    return [steps % periods_a_year]


def _priced_classes(rows: pd.DataFrame, roles: Roles) -> Iterator[np.ndarray]:
    """A code for each row under each thing that can bear on its price, but for the period."""
    for column in filter(None, (*roles.factors, *roles.continuous, roles.crossed)):
        if column != roles.period:
            yield _classes(rows[column])
    yield from _paths([_classes(rows[column]) for column in roles.hierarchy])
    covers = [name for peril in roles.perils if (name := by_peril(COVERED, peril)) in rows]
    yield from _paths([rows[name].to_numpy(dtype=np.intp) for name in covers])[-1:]
    if roles.area:
        yield from _places(rows[roles.area], roles.areas)


def _paths(codes: list[np.ndarray]) -> list[np.ndarray]:
    """Each level with those above it, since a label may recur under two parents."""
    paths = codes[:1]
    for code in codes[1:]:
        paths.append(pd.factorize(paths[-1] * (code.max() + 1) + code)[0])
    return paths


def _places(area: pd.Series, coordinates: pd.DataFrame | None) -> Iterator[np.ndarray]:
    """The areas, and the regions that stand in for them where they are too thin to be held."""
    code, names = _classes(area), area.cat.categories.astype(str)
    yield code
    if coordinates is not None:
        across, up = (_classes(at, _SQUARES_A_SIDE) for _, at in coordinates.reindex(names).items())
        yield (across * (_SQUARES_A_SIDE + 1) + up)[code]
        return
    for length in range(1, _LONGEST_PREFIX + 1):
        region, regions = pd.factorize(names.str[:length])
        if 1 < len(regions) < len(names) / 2:
            yield region[code]


def _classes(column: pd.Series, most: int = 20) -> np.ndarray:
    """A factor's levels, or classes of a number and one more for a missing one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(dtype=np.intp)
    values = column.to_numpy(dtype=float)
    known = np.sort(values[~np.isnan(values)])  # quantiles are then found much sooner
    cuts = np.quantile(known, np.arange(1, most + 1) / most) if len(known) else known
    classes = np.zeros(len(values), dtype=np.int8)
    for cut in cuts:  # a binary search among so few takes longer
        classes += ~(values <= cut)
    return classes.astype(np.intp)
