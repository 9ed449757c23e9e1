"""The book that a study rests on, and what drives its tariff."""

from __future__ import annotations

from dataclasses import dataclass

from workbench.analysis.summary.drivers import Driver, component_shares, drivers
from workbench.data.portfolio import CLIENT, COUNT, LOSS, PERIOD
from workbench.losses.development.revaluation import BOOKED
from workbench.study.fits import portfolio_of
from workbench.study.pricing import pricing_of, renewals_charged
from workbench.study.stage import OpenStudy, stage


@dataclass(frozen=True, kw_only=True)
class BookFacts:
    """Of the rows in use: neither filtered out nor set aside. None where the data lack it."""

    rows: int
    clients: int | None
    periods: int | None
    claims: float | None
    losses: float | None  # as booked, after recoveries against the row's own claims
    drivers: list[Driver]  # on the book to be renewed
    components: list[float]  # the share of its pure premium in each of the tariff's components
    perils: dict[str, float]  # and in each peril, with its large claims


@stage("facts", pricing_of, stored=False)
def facts_of(study: OpenStudy) -> BookFacts:
    portfolio = portfolio_of(study)
    rows, renewed, tariff = portfolio.rows, renewals_charged(study).rows, pricing_of(study).tariff
    shares, perils = component_shares(tariff, renewed), dict[str, float]()
    for component, share in zip(tariff.components, shares, strict=True):
        if component.peril:
            perils[component.peril] = perils.get(component.peril, 0.0) + share
    return BookFacts(
        rows=len(rows),
        clients=rows[CLIENT].nunique() if CLIENT in rows else None,
        periods=rows[PERIOD].nunique() if PERIOD in rows else None,
        claims=float(rows[COUNT].sum()) if COUNT in rows else None,
        losses=float(rows[BOOKED if BOOKED in rows else LOSS].sum()) if LOSS in rows else None,
        drivers=drivers(tariff, renewed),
        components=shares,
        perils=perils,
    )
