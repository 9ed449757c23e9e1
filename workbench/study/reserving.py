"""The reserving stage: reserves from the study's triangles, and the portfolio's aggregate risk."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.calendar import day_before
from workbench.data.period_labels import FIRST_YEAR
from workbench.data.portfolio import EXPOSURE, LOSS, PERIOD, PREMIUM, Portfolio
from workbench.errors import InputError
from workbench.losses.basis import Basis
from workbench.losses.development import Developed
from workbench.losses.indexation import fit_indexes, risk_volume
from workbench.losses.reserves import Projection, best_estimates, conversion_factors, project
from workbench.losses.risk import RiskModel, assess_risk
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles import load_triangles
from workbench.losses.triangles.triangles import Triangles
from workbench.study.fits import book_basis, portfolio_of
from workbench.study.stage import OpenStudy, stage
from workbench.words import brief


@dataclass(frozen=True, kw_only=True)
class ReservesAndRisk:
    """Any part is absent if the study lacks its input, or has its reason in `failures`."""

    basis: Basis = field(default_factory=Basis)
    risk: RiskModel | None = None
    triangles: Triangles | None = None
    projections: dict[str, Projection] = field(default_factory=dict)  # paid, incurred
    volume: str = ""  # what Bornhuetter-Ferguson's prior multiplies: premium or exposure
    best_estimate: pd.DataFrame | None = None  # reserves: booked, known, total, discounted
    conversion_factors: pd.DataFrame | None = None
    failures: dict[str, str] = field(default_factory=dict)

    __repr__ = brief


@stage("reserving", book_basis, "risk")
def reserving_of(study: OpenStudy) -> ReservesAndRisk:
    settings, triangles = study.settings, _triangles_of(study)
    if study.triangles_alone:
        assert triangles is not None
        return _reserves(triangles, settings.reserving, "premium", triangles.premium)
    portfolio, basis = portfolio_of(study), book_basis(study)
    risk = assess_risk(portfolio, basis, settings.risk, settings.large_claims.largest)
    if triangles is None:
        return ReservesAndRisk(basis=basis, risk=risk)
    volume = _volume(triangles, portfolio, basis, settings.reserving)
    return replace(_reserves(triangles, settings.reserving, *volume), basis=basis, risk=risk)


def _triangles_of(study: OpenStudy) -> Triangles | None:
    """Those that developed the portfolio, if any did."""
    reserving = study.settings.reserving
    if study.triangles_alone:
        return load_triangles(reserving, study.files, until=study.settings.data.observed_until)
    portfolio = portfolio_of(study)
    if isinstance(portfolio, Developed) and portfolio.triangles:
        return portfolio.triangles
    calendar = portfolio.calendar
    return load_triangles(reserving, study.files, calendar, calendar.observed_until)


def _reserves(
    triangles: Triangles, reserving: Reserving, name: str, volume: np.ndarray | None
) -> ReservesAndRisk:
    projections, failures = {}, {}
    for kind in triangles.amounts:
        try:
            projections[kind] = project(triangles, kind, reserving, volume)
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
        triangles=triangles,
        projections=projections,
        volume=name,
        best_estimate=best,
        conversion_factors=factors,
        failures=failures,
    )


def triangle_totals(study: OpenStudy) -> dict[str, float | None]:
    """What the triangles hold: their origins, and the totals of their latest diagonals."""
    triangles = reserving_of(study).triangles
    assert triangles is not None
    latest = {kind: float(triangles.diagonal(kind)[1].sum()) for kind in triangles.amounts}
    return {"origins": len(triangles.starts), "paid": None, "incurred": None, **latest}


def reserving_results(study: OpenStudy) -> dict[str, Any] | None:
    """The reserves as `results.json` holds them; None for a study with no triangles."""
    results = reserving_of(study)
    if (triangles := results.triangles) is None:
        return None
    dated = triangles.starts[0] > 12 * FIRST_YEAR
    figures: dict[str, Any] = {
        "valuation": day_before(triangles.valuation / 12).isoformat() if dated else None,
        "origin_months": triangles.grain,
    }
    for kind, projection in results.projections.items():
        figures[kind] = {
            **{name: float(projection.years[name].sum()) for name in ("latest", "ultimate")},
            "reserve": projection.reserve,
            "standard_error": projection.standard_error,
            "factors": projection.pattern.factors.tolist(),
            "tail": projection.pattern.tail,
            "expected_loss_ratio": projection.expected_loss_ratio,
            "origins": projection.years.rename_axis("origin").reset_index().to_dict("records"),
        }
    if results.best_estimate is not None:
        figures["best_estimate"] = results.best_estimate.sum().to_dict()
    return figures | {"failures": results.failures}


def check_triangles(study: OpenStudy) -> None:
    """A study of triangles alone has nothing to report unless one of them can be projected."""
    results = reserving_of(study)
    if not results.projections:
        raise InputError(next(iter(results.failures.values())))


def check_losses(study: OpenStudy) -> None:
    """Raise what the indexes, the triangles' files or the count's law would raise in a run."""
    settings = study.settings
    fit_indexes(portfolio_of(study), settings.indexation)
    if settings.development.method == "none" or settings.development.conversion_factors:
        _triangles_of(study)  # development has not read them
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
        return "exposure", _by_origin(volume, triangles, portfolio)
    name, column = ("premium", PREMIUM) if PREMIUM in rows else ("exposure", EXPOSURE)
    return name, _by_origin(rows.groupby(PERIOD)[column].sum(), triangles, portfolio)


def _by_origin(volume: pd.Series, triangles: Triangles, portfolio: Portfolio) -> np.ndarray:
    """Periods' volumes as those of whole origins, pro rata; NaN for an origin that has none."""
    calendar = portfolio.calendar
    opens = 12 * calendar.starts(volume.index.to_numpy())
    closes = np.minimum(opens + calendar.months, 12 * (calendar.ends or np.inf))
    starts = triangles.starts[:, None]
    shared = np.maximum(np.minimum(closes, starts + triangles.grain) - np.maximum(opens, starts), 0)
    months = np.where(shared.sum(axis=1) > 0.01, shared.sum(axis=1), np.nan)
    return shared @ (volume.to_numpy() / (closes - opens)) * triangles.grain / months


def _best_estimate(triangles: Triangles, kind: str, reserving: Reserving) -> pd.DataFrame:
    amounts = best_estimates(triangles, kind, reserving)
    if reserving.spot_curve is not None:
        amounts["discounted"] = best_estimates(triangles, kind, reserving, discount=True)["total"]
    reserves = amounts.drop(columns="paid").sub(amounts["paid"], axis=0)
    unknown = (["booked"] if kind == "paid" else []) + (["known"] if not triangles.cohorts else [])
    return reserves.drop(columns=unknown)
