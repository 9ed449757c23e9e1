"""The reserving stage: reserves from the study's triangles, and the portfolio's aggregate risk."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, PREMIUM, Portfolio
from workbench.errors import InputError
from workbench.losses.basis import Basis, fit_basis, fit_indexes
from workbench.losses.indexation import risk_volume
from workbench.losses.reserves import Projection, best_estimates, conversion_factors, project
from workbench.losses.risk import RiskModel, assess_risk
from workbench.losses.settings import Reserving
from workbench.losses.triangles import Triangles, load_triangles

if TYPE_CHECKING:
    from workbench.study.study import Study


@dataclass(frozen=True)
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


def reserve(study: Study) -> ReservesAndRisk:
    settings, portfolio = study.settings, study.portfolio
    basis = fit_basis(portfolio, settings.indexation, settings.large_claims)
    risk = assess_risk(portfolio, basis, settings.risk, settings.large_claims.limit)
    triangles = load_triangles(settings.reserving, study.files)
    if triangles is None:
        return ReservesAndRisk(basis, risk)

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
    return ReservesAndRisk(basis, risk, triangles, projections, name, best, factors, failures)


def check_losses(study: Study) -> None:
    """Raise what the indexes, the triangles' files or the count's law would raise in a run."""
    settings = study.settings
    fit_indexes(study.portfolio, settings.indexation)
    if settings.development.method == "none" or settings.development.conversion_factors:
        load_triangles(settings.reserving, study.files)  # development has not read them
    if settings.risk.frequency == "binomial":
        study.reserving  # noqa: B018 (it refuses more claims than policies)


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
    unknown = ["booked"] * (kind == "paid") + ["known"] * (not triangles.cohorts)
    return reserves.drop(columns=unknown)
