"""What a price assumes of the seasons, of an odd year, of a limit, and of each peril's trend."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.portfolio import EXPOSURE, PERIOD, Portfolio, by_peril, outcome_column
from workbench.data.target import covers
from workbench.losses.basis import LARGE_SEGMENT, Basis
from workbench.losses.indexation import Index, risk_volume
from workbench.losses.large_claims import claim_sizes
from workbench.losses.seasons import earned_spans
from workbench.losses.trend import fit_trend
from workbench.words import counted

_FEWEST_YEARS = 4  # with fewer, any one of them may be the odd one
_BEYOND_CHANCE = 3.5  # standard errors, which allows for the number of years or perils tried
_ODD = 0.15  # on the log scale; ordinary years differ by less
_FEWEST_AT_LIMIT = 5
_ALL_SEASONS, _SOME_TWICE = 10.5, 13.5  # months of experience


def assumed_of_level(
    portfolio: Portfolio, basis: Basis, end: float, period_column: str
) -> list[Assumption]:
    """`end` is when the priced claims happen, and `period_column` the one to filter by."""
    rows = basis.apply(portfolio)
    return [
        *_seasons_unseen(portfolio, basis, rows, end),
        *_odd_year(portfolio, rows, period_column),
        *_claims_at_a_limit(portfolio, basis, end),
        *_perils_apart(portfolio, rows, end),
        *_perils_beyond_common_year(portfolio, basis, rows, end),
    ]


def _seasons_unseen(
    portfolio: Portfolio, basis: Basis, rows: pd.DataFrame, end: float
) -> Iterator[Assumption]:
    """Under a year of data misses some seasons, and about one year cannot tell them from trend."""
    first, after = earned_spans(portfolio)
    months = 12 * (after.max() - first.min())
    evidence = f"The experience is only {counted(round(months), 'month')} long."
    if months < _ALL_SEASONS:
        yield Assumption(
            kind="part_of_a_year",
            assumed="The months that the data do not hold cost as much as those that they do.",
            evidence=evidence,
            otherwise="claims follow the seasons",
            effect=None,
            keys=("indexation.seasons",),
        )
    if months < _SOME_TWICE and basis.trend and basis.trend.standard_error:
        losses = rows[outcome_column(rows)].to_numpy()
        moved = (1 + basis.trend.growth) ** (portfolio.times() - end)
        yield Assumption(
            kind="season_or_trend",
            assumed=f"The fitted change of {basis.trend.growth:+.1%} a year is a lasting trend.",
            evidence=f"{evidence} So it sees no season twice.",
            otherwise="that change is the seasons",
            effect=float(np.average(moved, weights=losses)) - 1,
            keys=("indexation.seasons",),
        )


def _odd_year(portfolio: Portfolio, rows: pd.DataFrame, column: str) -> Iterator[Assumption]:
    """A lockdown or a catastrophe: the year that is furthest from the line through the others."""
    calendar, outcome, period = portfolio.calendar, outcome_column(rows), rows[PERIOD].to_numpy()
    year = period if calendar.months == 12 else calendar.years_of(period)
    if len(np.unique(year)) < _FEWEST_YEARS:
        return
    losses, exposure = rows[outcome].to_numpy(), rows[EXPOSURE].to_numpy()
    mix = risk_volume(rows, portfolio.roles, outcome) / rows.groupby(PERIOD)[EXPOSURE].sum()
    volume = exposure * rows[PERIOD].map(mix).to_numpy()
    sums = pd.DataFrame({"loss": losses, "volume": volume, "time": volume * portfolio.times()})
    sums = sums.groupby(year).sum()
    rates = sums["loss"] / sums["volume"]
    dispersion = np.sum((losses - volume * rates[year].to_numpy()) ** 2) / losses.sum()
    sums = sums[sums["loss"] > 0]
    if len(sums) < _FEWEST_YEARS or dispersion < 1e-12 * losses.max():
        return
    logs, weights = np.log(rates[sums.index].to_numpy()), sums["loss"].to_numpy() / dispersion
    times = (sums["time"] / sums["volume"]).to_numpy()
    gaps, scores = np.array([_off_line(at, logs, weights, times) for at in range(len(logs))]).T
    at = int(scores.argmax())
    # Claims that are missing at either end have records of their own.
    starts_late = any(each.kind == "claims_start_late" for each in portfolio.assumptions)
    is_incomplete = gaps[at] < 0 and (at == len(logs) - 1 or (at == 0 and starts_late))
    if scores[at] < _BEYOND_CHANCE or abs(gaps[at]) < _ODD or is_incomplete:
        return
    odd = int(sums.index[at])
    name = calendar.name(odd) if calendar.months == 12 else str(odd)
    yield Assumption(
        kind="odd_year",
        assumed=f"A year such as {name} is as likely again as it was in the experience.",
        evidence=f"At a constant mix of business, its rate is {np.exp(gaps[at]):.0%} of the line "
        "through the other years, which is too far for chance.",
        otherwise="it will not recur, as after a lockdown or a rare catastrophe, or its data are "
        "faulty",
        effect=float(sums["loss"].iloc[at] * np.expm1(-gaps[at]) / losses.sum()),
        keys=(f"data.filter.{column}",),
    )


def _off_line(
    at: int, logs: np.ndarray, weights: np.ndarray, times: np.ndarray
) -> tuple[float, float]:
    """One year's gap to the weighted line through the others, and that in standard errors."""
    others = np.where(np.arange(len(logs)) == at, 0.0, weights)
    times = times - np.average(times, weights=others)
    spread = others @ times**2
    gaps = logs - np.average(logs, weights=others) - times * ((others * times) @ logs / spread)
    scatter = max(others @ gaps**2 / (len(logs) - 3), 1.0)
    own = weights[at] * np.exp(-gaps[at] / 2)  # midway between its losses and those expected
    variance = 1 / own + 1 / others.sum() + times[at] ** 2 / spread
    return gaps[at], abs(gaps[at]) / np.sqrt(scatter * variance)


def _claims_at_a_limit(portfolio: Portfolio, basis: Basis, end: float) -> Iterator[Assumption]:
    """Many claims of one amount, year after year, with hardly any above it."""
    sizes = claim_sizes(portfolio)
    if sizes is None or basis.policy_limit or basis.claims_index == Index():
        return
    if basis.trend:  # it was fitted to the limited claims, and so allows for the limit
        return
    single = sizes.count <= 1
    amounts, counts = np.unique(sizes.size[single].round(2), return_counts=True)
    above = counts.sum() - np.cumsum(counts)
    piles = np.flatnonzero((counts >= _FEWEST_AT_LIMIT) & (counts > 2 * above))
    if not len(piles):
        return
    limit, count = float(amounts[piles[0]]), int(counts[piles[0]])
    times = portfolio.times()[sizes.row[single & (sizes.size.round(2) == limit)]]
    if np.ptp(times) < 1:  # the amount may rise each year
        return
    yield Assumption(
        kind="policy_limit",
        assumed=f"Inflation raises every claim, also past {limit:,.0f}.",
        evidence=f"Yet {count:,} claims of different years are exactly that amount, and "
        f"{above[piles[0]] or 'none'} are larger.",
        otherwise="it is a limit that stays as it is",
        effect=basis.share_within(limit, portfolio, basis.grown_by(end)) - 1,
        keys=("large_claims.policy_limit",),
    )


def _perils_apart(portfolio: Portfolio, rows: pd.DataFrame, end: float) -> Iterator[Assumption]:
    """Trends that the basis leaves in each peril, where those differ beyond chance."""
    roles, outcome, times = portfolio.roles, outcome_column(rows), portfolio.times()
    losses, slopes, weights = {}, [], []
    for peril in roles.perils:
        own, covered = rows[by_peril(outcome, peril)].to_numpy(), covers(rows, peril)
        exposure = rows[EXPOSURE].to_numpy()[covered]
        trend = fit_trend(rows[covered], roles, own[covered], exposure, times[covered])
        if trend and trend.standard_error > 0:
            losses[peril] = own
            slopes.append(np.log1p(trend.growth))
            weights.append(trend.standard_error**-2)
    if len(losses) < 2:
        return
    gaps = np.array(slopes) - np.average(slopes, weights=weights)
    scores = np.abs(gaps) / np.sqrt(1 / np.array(weights) - 1 / sum(weights))
    if scores.max() < _BEYOND_CHANCE - 0.5:
        return
    moved = {p: np.exp(gap * (end - times)) for p, gap in zip(losses, gaps, strict=True)}
    segment, effect = _most_moved(portfolio, rows, moved)
    at = int(scores.argmax())
    yield Assumption(
        kind="peril_trends",
        assumed="The perils' costs move together, but for any inflation that each is given.",
        evidence=f"Yet {list(losses)[at]} moves by {np.expm1(gaps[at]):+.1%} a year against the "
        "book as a whole, which is too much for chance.",
        otherwise="each peril keeps its own trend",
        effect=effect,
        keys=("indexation.perils",),
        segment=segment,
    )


def _perils_beyond_common_year(
    portfolio: Portfolio, basis: Basis, rows: pd.DataFrame, end: float
) -> Iterator[Assumption]:
    """A tariff has one trend, so the perils' own inflation stops at the common year."""
    if not basis.peril_indexes:
        return
    book = basis.grown_by(end)
    moved = {
        peril: np.array(replace(basis, claims_index=index).grown_by(end) / book)
        for peril, index in basis.peril_indexes.items()
    }
    segment, effect = _most_moved(portfolio, rows, moved)
    growths = ", ".join(f"{p} {index.growth:+.1%}" for p, index in basis.peril_indexes.items())
    yield Assumption(
        kind="perils_after_common_year",
        assumed=f"After {basis.year}, every peril inflates by the book's "
        f"{basis.claims_index.growth:+.1%} a year.",
        evidence=f"Until then each has its own inflation: {growths}.",
        otherwise="each goes on at its own, as it would with the year priced as the common year",
        effect=effect,
        keys=("indexation.year",),
        segment=segment,
    )


def _most_moved(
    portfolio: Portfolio, rows: pd.DataFrame, factors: dict[str, np.ndarray]
) -> tuple[str, float]:
    """The large segment whose share of the cost moves most, were each peril's to be multiplied."""
    outcome, roles = outcome_column(rows), portfolio.roles
    now = rows[outcome].to_numpy()
    then = now + sum(rows[by_peril(outcome, p)].to_numpy() * (f - 1) for p, f in factors.items())
    shares = pd.DataFrame({"now": now / now.sum(), "then": then / then.sum()})
    effects = {"": 0.0}
    for column in (*roles.factors, *roles.hierarchy[:1], *roles.cover.values()):
        if column != roles.period:
            sums = shares.groupby(rows[column].array, observed=True).sum()
            sums = sums[sums["now"] >= LARGE_SEGMENT]
            for level, ratio in (sums["then"] / sums["now"]).items():
                effects[f"{column} '{level}'"] = float(ratio - 1)
    segment = max(effects, key=lambda name: abs(effects[name]))
    return segment, effects[segment]
