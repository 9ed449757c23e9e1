"""A portfolio's collective risk model, and the measures that follow from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.portfolio import COUNT, EXPOSURE, PERIOD, Portfolio
from workbench.data.renewals import renewals_of
from workbench.errors import InputError
from workbench.losses.aggregate import (
    ClaimLaw,
    CountLaw,
    adjustment_coefficient,
    aggregate_loss,
    exponential_premium,
    methods_gap,
    moments,
    ruin_probability,
)
from workbench.losses.basis import Basis
from workbench.losses.indexation import risk_volume
from workbench.losses.large_claims import fit_pareto, suggest_threshold
from workbench.losses.settings.large_claims import Risk

_CURVE_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class RiskMeasures:
    """The measures of the gross loss, or of the retained loss."""

    mean: float
    standard_deviation: float
    value_at_risk: dict[float, float]
    tail_value_at_risk: dict[float, float]
    stop_loss: dict[float, float]  # by priority, as a multiple of the mean
    premiums: dict[str, float]  # expected_value, standard_deviation, exponential
    survival: pd.Series  # P(total > amount), by amount
    lost_mass: float
    adjustment_coefficient: float | None
    ruin: pd.Series  # by initial capital


@dataclass(frozen=True, kw_only=True)
class RiskModel:
    """One year's losses in the common year's money. `covers` may lack gross or retained."""

    count: CountLaw
    claim: ClaimLaw
    retention: float | None
    covers: dict[str, RiskMeasures]
    capitals: list[float]  # those of the ruin table
    risk_aversion: float
    methods_gap: float | None  # between Panjer's recursion and the FFT; None if it is unstable
    notes: tuple[str, ...]


def assess_risk(
    portfolio: Portfolio, basis: Basis, settings: Risk, limit: float | None = None
) -> RiskModel | None:
    """None if the portfolio does not show the size of a claim."""
    sizes = basis.sizes(portfolio)
    if sizes is None or len(sizes.size) == 0:
        return None
    notes = []
    if (averaged := sizes.count[sizes.count > 1].sum() / sizes.count.sum()) > 0.01:
        notes.append(
            f"With no claims file, {averaged:.0%} of claims are known only by their row's "
            "average, which understates their spread."
        )
    threshold = basis.threshold or suggest_threshold(sizes.single)
    try:
        tail = fit_pareto(sizes.size, threshold or np.inf)
    except InputError:
        tail = None
        notes.append(
            "Too few claims are large enough to fit a tail, so no claim exceeds the largest "
            "seen, and the risk is understated."
        )
    frequency = basis.frequency_factor(portfolio)[sizes.row]
    claim = ClaimLaw.observed(sizes.size, sizes.count * frequency, tail).limited(limit)
    claims = np.bincount(sizes.row, sizes.count * frequency, len(portfolio.rows))
    count = _count_law(basis.apply(portfolio).assign(**{COUNT: claims}), portfolio, settings, notes)

    retention = settings.retention or basis.threshold
    laws = {"gross": claim}
    if not np.isfinite(claim.mean):
        laws, retention = {}, retention or threshold
        notes.append(
            "The fitted tail has an infinite mean, so the gross loss has no premium and its ruin "
            "is certain. Give `large_claims.limit` to bound a claim."
        )
    elif tail:
        seen = ClaimLaw.observed(sizes.size, sizes.count * frequency).limited(limit).mean
        if abs(claim.mean / seen - 1) > 0.1:
            notes.append(
                f"The fitted tail makes the mean claim {claim.mean / seen:.1f} times the observed "
                "one, so the gross figures rest on it, and on `large_claims.limit`."
            )
    if retention:
        laws["retained"] = claim.limited(retention)

    # The defaults take their scale from a law that has a variance.
    gauge = claim.limited(retention or threshold)
    mean, deviation = moments(count, gauge)
    aversion = settings.risk_aversion or float(f"{1 / deviation:.2g}")
    unit = float(f"{gauge.second_moment / gauge.mean / settings.safety_loading:.1g}")
    capitals = sorted(set(settings.capital)) or [unit * times for times in (0, 0.5, 1, 2, 4)]
    grid = np.union1d(np.linspace(0, capitals[-1] or unit, _CURVE_POINTS), capitals)
    covers = {name: _cover(count, law, settings, aversion, grid) for name, law in laws.items()}
    try:
        gap = methods_gap(count, gauge, mean + 8 * deviation)
    except InputError:
        gap = None
    return RiskModel(
        count=count,
        claim=claim,
        retention=retention,
        covers=covers,
        capitals=capitals,
        risk_aversion=aversion,
        methods_gap=gap,
        notes=tuple(notes),
    )


def _count_law(
    rows: pd.DataFrame, portfolio: Portfolio, settings: Risk, notes: list[str]
) -> CountLaw:
    """The count for a year of the book in force, at last year's mix and all years' frequency."""
    from scipy.special import chdtrc

    year, book = _years_back(portfolio), renewals_of(portfolio)
    rows = rows.assign(**{PERIOD: year})
    observed, volume = rows.groupby(PERIOD)[COUNT].sum(), risk_volume(rows, portfolio.roles, COUNT)
    expected = (volume * observed.sum() / volume.sum()).to_numpy()
    exposure = portfolio.rows[EXPOSURE].to_numpy()
    renewed = float(expected[-1] * book.exposure_among(len(rows)).sum() / exposure[year == 0].sum())
    mean = settings.expected_claims or renewed
    if settings.frequency == "binomial":
        policies = len(book.rows) * book.times_a_year * mean / renewed
        return CountLaw("binomial", mean, round(policies))

    # A yearly factor with variance 1 / θ on all policies adds to Pearson's statistic.
    pearson, freedom = np.sum((observed - expected) ** 2 / expected), len(expected) - 1
    if settings.frequency != "poisson" and freedom and pearson > freedom:
        size = (expected.sum() - expected @ expected / expected.sum()) / (pearson - freedom)
        if settings.frequency == "negative_binomial" or chdtrc(freedom, pearson) < 0.05:
            return CountLaw("negative_binomial", mean, float(size))
    if settings.frequency == "negative_binomial" or (settings.frequency == "auto" and not freedom):
        why = (
            "The years vary no more than" if freedom else "One year cannot show more variation than"
        )
        notes.append(f"{why} a Poisson count allows, so the count is Poisson.")
    return CountLaw("poisson", mean)


def _years_back(portfolio: Portfolio) -> np.ndarray:
    """Each row's year: 0 for the last twelve months of periods, -1 for those before, and so on."""
    if PERIOD not in portfolio.rows:
        return np.zeros(len(portfolio.rows), dtype=int)
    periods = portfolio.rows[PERIOD].to_numpy()
    return -((periods.max() - periods) // (12 // portfolio.calendar.months))


def _cover(
    count: CountLaw, claim: ClaimLaw, settings: Risk, aversion: float, capitals: np.ndarray
) -> RiskMeasures:
    level = max([*settings.levels, 0.999])
    reach = max(settings.stop_loss, default=0.0) * count.mean * claim.mean
    total = aggregate_loss(count, claim, level, reach)
    first, last = np.searchsorted(total.cdf, [0.001, level])
    shown = np.unique(np.linspace(first, last, _CURVE_POINTS).astype(int))
    return RiskMeasures(
        mean=total.mean,
        standard_deviation=total.standard_deviation,
        value_at_risk={level: total.value_at_risk(level) for level in settings.levels},
        tail_value_at_risk={level: total.tail_value_at_risk(level) for level in settings.levels},
        stop_loss={times: total.stop_loss(times * total.mean) for times in settings.stop_loss},
        premiums={
            "expected_value": (1 + settings.safety_loading) * total.mean,
            "standard_deviation": total.mean
            + settings.deviation_loading * total.standard_deviation,
            "exponential": exponential_premium(count, claim, aversion),
        },
        survival=pd.Series(1 - total.cdf[shown], shown * total.step),
        lost_mass=total.lost_mass,
        adjustment_coefficient=adjustment_coefficient(claim, settings.safety_loading),
        ruin=pd.Series(ruin_probability(claim, settings.safety_loading, capitals), capitals),
    )
