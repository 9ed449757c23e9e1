"""The reserving stage: reserves from the study's triangles, and the portfolio's aggregate risk."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, PREMIUM, Portfolio
from workbench.errors import InputError
from workbench.losses.basis import Basis
from workbench.losses.indexation import fit_indexes, risk_volume
from workbench.losses.reserves import Projection, best_estimates, conversion_factors, project
from workbench.losses.risk import RiskModel, assess_risk
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles import Triangles, load_triangles
from workbench.study.fits import book_basis, portfolio_of
from workbench.study.stage import OpenStudy, stage


@dataclass(frozen=True, kw_only=True)
class ReservesAndRisk:
    """Any part is absent if the study lacks its input, or has its reason in `failures`."""

    basis: Basis
    risk: RiskModel | None
    triangles: Triangles | None = None
    projections: dict[str, Projection] = field(default_factory=dict)  # paid, incurred
    volume: str = ""  # what Bornhuetter-Ferguson's prior multiplies: premium or exposure
    best_estimate: pd.DataFrame | None = None  # reserves: booked, known, total, discounted
    conversion_factors: pd.DataFrame | None = None
    failures: dict[str, str] = field(default_factory=dict)


@stage("reserving", book_basis, "risk")
def reserving_of(study: OpenStudy) -> ReservesAndRisk:
    settings, portfolio = study.settings, portfolio_of(study)
    basis = book_basis(study)
    risk = assess_risk(portfolio, basis, settings.risk, settings.large_claims.limit)
    triangles = load_triangles(settings.reserving, study.files)
    if triangles is None:
        return ReservesAndRisk(basis=basis, risk=risk)

    reserving = settings.reserving
    name, volume = _volume(triangles, portfolio, basis, reserving)
    projections, failures = {}, {}
    for kind, triangle in triangles.amounts.items():
        tail = reserving.tail if kind == "paid" else reserving.incurred_tail
        try:
            projections[kind] = project(
                triangle, triangles.years, tail, volume, reserving.expected_loss_ratio
            )
        except InputError as error:
            failures[kind] = str(error)

    best, factors = None, None
    if "paid" in projections:
        kind = "incurred" if "incurred" in projections else "paid"
        try:
            best = _best_estimate(triangles, kind, reserving)
            if kind == "incurred":
                discount = reserving.spot_curve is not None
                factors = conversion_factors(triangles, reserving, discount=discount)
        except InputError as error:
            failures["best_estimate"] = str(error)
    return ReservesAndRisk(
        basis=basis,
        risk=risk,
        triangles=triangles,
        projections=projections,
        volume=name,
        best_estimate=best,
        conversion_factors=factors,
        failures=failures,
    )


def check_losses(study: OpenStudy) -> None:
    """Raise what the indexes, the triangles' files or the count's law would raise in a run."""
    settings = study.settings
    fit_indexes(portfolio_of(study), settings.indexation)
    if settings.development.method == "none" or settings.development.conversion_factors:
        load_triangles(settings.reserving, study.files)  # development has not read them
    if settings.risk.frequency == "binomial":
        reserving_of(study)  # it refuses more claims than policies


def _volume(
    triangles: Triangles, portfolio: Portfolio, basis: Basis, reserving: Reserving
) -> tuple[str, np.ndarray | None]:
    """Cape Cod needs one ratio to hold in every year, so exposure is adjusted for trend and mix."""
    rows = portfolio.rows
    if triangles.premium is not None:
        return "premium", triangles.premium
    if PERIOD not in rows:
        return "", None
    if reserving.expected_loss_ratio is None and LOSS in rows:
        indexed = basis.apply(portfolio)
        to_nominal = rows[EXPOSURE] * basis.nominal(portfolio) / indexed[EXPOSURE]
        volume = (
            risk_volume(indexed, portfolio.roles, LOSS) * to_nominal.groupby(rows[PERIOD]).mean()
        )
        return "exposure", volume.reindex(triangles.years).to_numpy()
    name, column = ("premium", PREMIUM) if PREMIUM in rows else ("exposure", EXPOSURE)
    return name, rows.groupby(PERIOD)[column].sum().reindex(triangles.years).to_numpy()


def _best_estimate(triangles: Triangles, kind: str, reserving: Reserving) -> pd.DataFrame:
    amounts = best_estimates(triangles, kind, reserving)
    if reserving.spot_curve is not None:
        amounts["discounted"] = best_estimates(triangles, kind, reserving, discount=True)["total"]
    reserves = amounts.drop(columns="paid").sub(amounts["paid"], axis=0)
    unknown = (["booked"] if kind == "paid" else []) + (["known"] if not triangles.cohorts else [])
    return reserves.drop(columns=unknown)
