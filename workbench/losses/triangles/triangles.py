"""Cumulative amounts by origin and age. Times are in months, so that 12 × 2021 opens 2021."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from workbench.errors import InputError

_MAX_YEARS = 100
_UNITS = {12: "year", 6: "half-year", 3: "quarter", 1: "month"}
GRAINS = tuple(_UNITS)


@dataclass(frozen=True, kw_only=True)
class Triangles:
    """Origins are `grain` months long, and so are the steps between ages.

    NaN is unknown, and a zero is a zero.
    """

    starts: np.ndarray  # when each origin opens, in order
    grain: int
    first_age: float  # from an origin's opening to its first column; at most `grain`
    valuation: float  # when the latest amounts stand
    amounts: dict[str, np.ndarray]  # "paid", "incurred" or both
    # An origin's latest age and amounts, where they fall between two columns; else NaN.
    interim_ages: np.ndarray | None = None
    interim: dict[str, np.ndarray] = field(default_factory=dict)
    premium: np.ndarray | None = None
    # The same amounts, split by the age at which the claim was first seen: [origin, first, age].
    cohorts: dict[str, np.ndarray] = field(default_factory=dict)
    # The latest cost of the claims that had been seen by each age.
    reported: dict[str, np.ndarray] = field(default_factory=dict)
    claim_counts: np.ndarray | None = None
    categories: dict[str, Triangles] = field(default_factory=dict)
    finer: Triangles | None = None  # the same movements by month, or as finely as they are dated
    estimated: int = 0  # how many of the oldest origins had their first movements estimated
    undated: bool = False  # the file gives lags or years, and no day of evaluation
    # Of an undated file valued inside a period: the last diagonal's growth over the usual.
    pace: float | None = None
    cut_short: bool = False  # the file goes on beyond the valuation

    @property
    def unit(self) -> str:
        return _UNITS[self.grain]

    @property
    def years(self) -> np.ndarray:
        """The origins' names: the numbers of calendar years, or else text such as 2021Q3."""
        if self.grain == 12 and not (self.starts % 12).any():
            return (self.starts // 12).astype(int)
        return np.array([origin_name(start, self.grain) for start in self.starts])

    @property
    def ages(self) -> np.ndarray:
        """Of each column."""
        return self.first_age + self.grain * np.arange(next(iter(self.amounts.values())).shape[1])

    @property
    def elapsed(self) -> float:
        """The share of the last origin that had run at the valuation."""
        return float(min((self.valuation - self.starts[-1]) / self.grain, 1.0))

    def diagonal(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Each origin's latest age in months, and its amount then."""
        column, amount = latest(self.amounts[kind])
        if self.interim_ages is None:
            return self.ages[column], amount
        between = ~np.isnan(self.interim[kind])
        ages = np.where(between, self.interim_ages, self.ages[column])
        return ages, np.where(between, self.interim[kind], amount)

    def of_counts(self) -> Triangles:
        """The reported claims in place of incurred amounts."""
        assert self.claim_counts is not None
        finer = self.finer.of_counts() if self.finer else None
        counts = {"incurred": self.claim_counts}
        return replace(self, amounts=counts, cohorts={}, reported={}, categories={}, finer=finer)


def origin_name(start: float, grain: int) -> str:
    year, month = divmod(int(start), 12)
    if grain == 12:
        return f"{year}/{(year + 1) % 100:02d}" if month else str(year)
    if grain == 1 or month % grain:
        return f"{year}-{month + 1:02d}"
    return f"{year}{'Q' if grain == 3 else 'H'}{month // grain + 1}"


def latest(triangle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each origin's last known column, and its amount there."""
    age = triangle.shape[1] - 1 - np.argmax(~np.isnan(triangle[:, ::-1]), axis=1)
    return age, triangle[np.arange(len(triangle)), age]


def links(triangle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the totals before and after it of the origins that are known at both."""
    before, after = triangle[:, :-1], triangle[:, 1:]
    both = ~np.isnan(before + after)
    return np.where(both, before, 0).sum(axis=0), np.where(both, after, 0).sum(axis=0)


def known_shares(triangle: np.ndarray) -> np.ndarray:
    """The chain ladder's amount at each age, as a share of that at the last. It may be 0."""
    base, grown = links(triangle)
    back = np.divide(np.maximum(base, 0), grown, out=np.ones(len(base)), where=grown > 0)
    return np.append(back, 1.0)[::-1].cumprod()[::-1]


def missed_amounts(triangle: np.ndarray, late: int) -> np.ndarray:
    """What each of the first `late` origins had run up before its records begin.

    Such an origin has grown as the younger ones did over the same ages, which gives its scale.
    """
    whole, missed = triangle.copy(), np.zeros(len(triangle))
    for row in reversed(range(late)):
        younger = whole[row + 1 :]
        seen = np.flatnonzero(~np.isnan(whole[row]) & ~np.isnan(younger).all(axis=0))
        if len(seen) == 0:
            continue
        first, last = seen[[0, -1]]
        shares = known_shares(younger[:, : last + 1])
        growth, usual = whole[row, last] - whole[row, first], 1 - shares[first]
        if growth > 0 and usual > 0.01:
            at_first = growth * shares[first] / usual
        else:  # too little was left to develop, so it is taken to be like the next origin
            at_first = younger[~np.isnan(younger[:, first]), first][0]
        missed[row] = at_first - whole[row, first]
        whole[row] += missed[row]
    return missed


def check_span(first: float, last: float, file: str) -> None:
    if last - first > 12 * _MAX_YEARS:
        raise InputError(
            f"{file} runs from {first // 12:.0f} to {(last - 1) // 12:.0f}, and a triangle may "
            f"span {_MAX_YEARS} years. Correct the stray date."
        )
