"""What a tariff remembers of its experience, so that later claims can be put on the same basis.

None of it changes a price.
"""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from workbench._section import Section
from workbench.data.calendar import time_of
from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, PERIOD, Portfolio, outcome_column
from workbench.data.terms import DAY
from workbench.losses.basis import Basis
from workbench.losses.development.development import Developed
from workbench.losses.development.revaluation import BOOKED
from workbench.losses.indexation import Index
from workbench.losses.recoveries import Recoveries
from workbench.losses.seasons import Seasons
from workbench.losses.trend import Trend

_Positive = Annotated[float, Field(gt=0)]
_Growth = Annotated[float, Field(gt=-1)]
_WELL_SHORT = 0.15  # chance alone often gives a smaller shortfall
Sizes = Literal["claims", "averages", "totals"]


class KeptIndex(Section):
    growth: _Growth = 0.0
    levels: tuple[tuple[float, _Positive], ...] = ()  # each a time and its level

    @classmethod
    def of(cls, index: Index) -> KeptIndex:
        return cls(growth=index.growth, levels=tuple(index.values.items()))

    def restored(self) -> Index:
        return Index(self.growth, dict(self.levels))


class KeptPeriod(Section):
    """One period as it stood. Times are in years."""

    time: float  # the mean of its cover
    exposure: _Positive  # in its own units
    booked: float = Field(ge=0)  # its losses, or its claims, before development
    known: _Positive  # what took its known claims to ultimate
    unreported: _Positive


class FittedOn(Section):
    """The cap, the indexes and the development behind a tariff's rates, and the rows' extent."""

    rows: int = Field(gt=0)
    exposure: _Positive
    booked: float  # its losses, or its claims, before development
    level_exposure: _Positive  # of the rows that set its level
    gini: float | None = None  # of the model, on the hold-out
    threshold: _Positive | None = None
    policy_limit: _Positive | None = None
    sizes: Sizes = "claims"  # what the threshold was applied to
    # On the basis: the mean capped claim, and the mean logarithm of a whole one.
    mean_claim: _Positive | None = None
    mean_log_size: float | None = None
    year: int | None = None
    time: float = 0.0
    claims_index: KeptIndex = KeptIndex()
    peril_indexes: dict[str, KeptIndex] = Field(default_factory=dict)
    exposure_index: KeptIndex = KeptIndex()
    trend: tuple[_Growth, Annotated[float, Field(ge=0)]] | None = None  # and its standard error
    seasons: Annotated[tuple[_Positive, ...], Field(min_length=12, max_length=12)] | None = None
    spread: tuple[tuple[str | None, _Positive], ...] = ()  # by peril
    recoveries: dict[str, dict[str, _Positive]] = Field(default_factory=dict)
    recoveries_scale: _Positive = 1.0
    start: float | None = None  # of its first period
    until: float | None = None  # the end of its cover or of its last period, whichever is first
    valued: float | None = None  # when its claims stood as booked
    development: Literal["developed", "booked", "immature"] = "booked"
    periods: tuple[KeptPeriod, ...] = ()

    def basis(self) -> Basis:
        return Basis(
            year=self.year,
            time=self.time,
            claims_index=self.claims_index.restored(),
            peril_indexes={peril: own.restored() for peril, own in self.peril_indexes.items()},
            exposure_index=self.exposure_index.restored(),
            trend=Trend(*self.trend, {}) if self.trend else None,
            threshold=self.threshold,
            policy_limit=self.policy_limit,
            seasons=Seasons(self.seasons) if self.seasons else None,
            recoveries=Recoveries(self.recoveries, self.recoveries_scale),
            spread=dict(self.spread),
        )


def record_of_fit(
    portfolio: Portfolio,
    basis: Basis,
    *,
    gini: float | None,
    level_of_last_period: bool,
    taken_as_booked: bool,
) -> FittedOn:
    """`taken_as_booked` is whether the study says that its claims need no development."""
    rows, calendar, trend = portfolio.rows, portfolio.calendar, basis.trend
    exposure, periods = float(rows[EXPOSURE].sum()), periods_of(portfolio)
    start = until = None
    if len(periods):
        start = float(calendar.starts(periods.index[0]))
        until = min(float(calendar.starts(periods.index[-1] + 1)), calendar.ends or np.inf)
    development: Literal["developed", "booked", "immature"] = "booked"
    if isinstance(portfolio, Developed) and portfolio.method:
        development = "developed"
    elif not taken_as_booked and _looks_immature(portfolio, periods):
        development = "immature"
    last = level_of_last_period and len(periods)
    mean_claim = mean_log_size = None
    if not last and COUNT in rows and (sizes := basis.sizes(portfolio)):
        loss, count = basis.apply(portfolio)[[LOSS, COUNT]].sum()
        mean_claim, mean_log_size = loss / count if count else None, np.log(sizes.size).mean()
    return FittedOn(
        rows=len(rows),
        exposure=exposure,
        booked=booked_total(portfolio),
        level_exposure=periods["exposure"].iloc[-1] if last else exposure,
        gini=gini if gini is not None and np.isfinite(gini) else None,
        threshold=basis.threshold,
        policy_limit=basis.policy_limit,
        sizes=sizes_of(portfolio),
        mean_claim=mean_claim,
        mean_log_size=mean_log_size,
        year=basis.year,
        time=basis.time,
        claims_index=KeptIndex.of(basis.claims_index),
        peril_indexes={peril: KeptIndex.of(own) for peril, own in basis.peril_indexes.items()},
        exposure_index=KeptIndex.of(basis.exposure_index),
        trend=(trend.growth, np.nan_to_num(trend.standard_error, posinf=1.0)) if trend else None,
        seasons=basis.seasons.index if basis.seasons else None,
        spread=tuple(basis.spread.items()),
        recoveries=basis.recoveries.tables,
        recoveries_scale=basis.recoveries.scale,
        start=start,
        until=until,
        valued=valued_at(portfolio),
        development=development,
        periods=tuple(KeptPeriod(**each) for each in periods.to_dict("records")),
    )


def _looks_immature(portfolio: Portfolio, periods: pd.DataFrame) -> bool:
    """By its open reserves, or by a last year that falls well short of the earlier ones."""
    for each in portfolio.assumptions:
        if each.kind == "no_development" and len(periods):
            last_year = periods["booked"][periods["time"] > periods["time"].max() - 0.99].sum()
            missing = (each.effect or 0.0) * periods["booked"].sum()
            return each.effect is None or bool(missing > _WELL_SHORT * (last_year + missing))
    return False


def booked_total(portfolio: Portfolio) -> float:
    rows = portfolio.rows
    return float(rows.get(BOOKED, rows[outcome_column(rows)]).sum())


def periods_of(portfolio: Portfolio) -> pd.DataFrame:
    """By period, the figures of a `KeptPeriod`. It is empty where the rows have no period."""
    rows = portfolio.rows
    if PERIOD not in rows:
        return pd.DataFrame(columns=list(KeptPeriod.model_fields))
    outcome = outcome_column(rows)
    figures = {
        "time": portfolio.times() * rows[EXPOSURE],
        "exposure": rows[EXPOSURE],
        "booked": rows.get(BOOKED, rows[outcome]),
        "known": rows[outcome],
    }
    sums = pd.DataFrame(figures).groupby(rows[PERIOD].to_numpy()).sum()
    known = (sums["known"] / sums["booked"]).where((sums["known"] > 0) & (sums["booked"] > 0), 1.0)
    unreported = [portfolio.unreported.get(int(period), 1.0) for period in sums.index]
    return sums.assign(time=sums["time"] / sums["exposure"], known=known, unreported=unreported)


def valued_at(portfolio: Portfolio) -> float | None:
    """The date of the triangles, or the observation date, or else the end of the cover."""
    calendar = portfolio.calendar
    if PERIOD not in portfolio.rows:
        return None
    if isinstance(portfolio, Developed) and portfolio.triangles and calendar.dated:
        return portfolio.triangles.valuation / 12
    if calendar.observed_until and calendar.dated:
        return round(time_of(calendar.observed_until) + DAY, 2)
    return calendar.ends or float(calendar.starts(portfolio.rows[PERIOD].max() + 1))


def sizes_of(portfolio: Portfolio) -> Sizes:
    if portfolio.claims is not None or LOSS not in portfolio.rows:
        return "claims"
    return "averages" if COUNT in portfolio.rows else "totals"
