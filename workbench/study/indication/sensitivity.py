"""How far the indicated change moves with the trend, development and the large-claim threshold.

Each case learns the basis again, so a fitted trend answers to a change of development or of the
cap. No model is refitted: the tariff's cost moves as the total of the trended losses does.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.data.portfolio import LOSS, PERIOD
from workbench.errors import DataWarning
from workbench.losses.basis import Basis, capped_basis, capped_losses, fit_basis, with_loadings
from workbench.losses.development import BOOKED
from workbench.study.fits import book_basis, portfolio_of
from workbench.study.indication.exhibit import accident_years, indication_of, trended_losses
from workbench.study.pricing import pricing_of
from workbench.study.stage import OpenStudy, stage

_TREND_POINTS = (-0.02, -0.01, 0.01, 0.02)
_MORE_DEVELOPMENT = 0.25
_UNDEVELOPED = 0.1


class Varied(StrEnum):
    """What a case changes, and so what its `value` is."""

    TREND = "trend"  # the yearly trend
    DEVELOPMENT = "development"  # the change in the money that development adds
    LAST_YEAR = "last_year"  # with no development, the growth of the last year's losses
    THRESHOLD = "threshold"  # the cap; None for no cap
    PARETO = "pareto"  # the cap, over which a Pareto tail gives the excess


@dataclass(frozen=True)
class Sensitivity:
    varied: Varied
    value: float | None
    cost: float  # the change in the expected cost of claims
    indicated_change: float  # of the book to be renewed
    shape: float | None = None  # of a Pareto tail


class _VariedBasis(NamedTuple):
    varied: Varied
    value: float | None
    basis: Basis
    unreported: dict[int, float]


@stage("varied bases", book_basis)
def _varied_bases(study: OpenStudy) -> list[_VariedBasis]:
    """No commercial term bears on them."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return [*_developments(study), *_caps(study)]


@stage("sensitivities", indication_of, _varied_bases)
def sensitivities_of(study: OpenStudy) -> list[Sensitivity]:
    """Empty where there is no indication."""
    indication, moved = indication_of(study), pricing_of(study).impact.dislocation
    if indication is None or moved is None:
        return []
    losses = trended_losses(study, portfolio_of(study), book_basis(study)).total
    claims = moved.expected_cost * indication.terms.discount_factor / indication.terms.retained
    found = []
    for case in (*_trends(study, losses), *_rebased(study)):
        cost = float(case.total / losses.sum()) - 1
        change = moved.indicated_change + cost * claims / moved.current
        found.append(Sensitivity(case.varied, case.value, cost, change, case.shape))
    return found


class _VariedLosses(NamedTuple):
    varied: Varied
    value: float | None
    total: float  # of the trended losses
    shape: float | None = None


def _trends(study: OpenStudy, losses: np.ndarray) -> Iterator[_VariedLosses]:
    portfolio, trend = portfolio_of(study), pricing_of(study).tariff.trend
    years = np.full(len(losses), trend.years)
    if trend.end is not None:
        years = trend.end + 0.5 - portfolio.times()
    for annual in (trend.annual + points for points in _TREND_POINTS):
        moved = ((1 + annual) / (1 + trend.annual)) ** years
        yield _VariedLosses(Varied.TREND, annual, losses @ moved)


def _rebased(study: OpenStudy) -> Iterator[_VariedLosses]:
    for varied, value, basis, unreported in _varied_bases(study):
        portfolio = replace(portfolio_of(study), unreported=unreported)
        total = float(trended_losses(study, portfolio, basis).total.sum())
        shape = basis.tail.shape if basis.tail and varied is Varied.PARETO else None
        yield _VariedLosses(varied, value, total, shape)


def _developments(study: OpenStudy) -> Iterator[_VariedBasis]:
    portfolio, settings = portfolio_of(study), study.settings
    if PERIOD not in (rows := portfolio.rows):
        return
    ultimate = pd.Series(capped_losses(portfolio, None)).groupby(rows[PERIOD]).sum()
    added = (1 - rows.get(BOOKED, rows[LOSS]).groupby(rows[PERIOD]).sum() / ultimate).fillna(0)
    if added.abs().max() > 1e-9:
        sizes = (-_MORE_DEVELOPMENT, _MORE_DEVELOPMENT)
        cases = [(Varied.DEVELOPMENT, size, 1 + size * added) for size in sizes]
    else:
        year = accident_years(portfolio).codes
        is_last = ultimate.index.isin(rows[PERIOD][year == year.max()])
        cases = [(Varied.LAST_YEAR, _UNDEVELOPED, added + 1 + _UNDEVELOPED * is_last)]
    for varied, size, factors in cases:
        late = {int(p): portfolio.unreported.get(p, 1.0) * f for p, f in factors.items()}
        varied_book = replace(portfolio, unreported=late)
        basis = fit_basis(varied_book, settings.indexation, settings.large_claims)
        yield _VariedBasis(varied, size, basis, late)


def _caps(study: OpenStudy) -> Iterator[_VariedBasis]:
    portfolio, threshold = portfolio_of(study), book_basis(study).threshold
    if threshold is None:
        return
    indexation, large_claims = study.settings.indexation, study.settings.large_claims

    @cache
    def capped_at(cap: float | None) -> Basis:
        own = large_claims.model_copy(update={"threshold": cap or "none"})
        return capped_basis(portfolio, indexation, own)

    for cap in (threshold / 2, threshold * 2, None):
        basis = with_loadings(capped_at(cap), portfolio, large_claims)
        yield _VariedBasis(Varied.THRESHOLD, cap, basis, portfolio.unreported)
    if large_claims.excess == "pareto":
        return
    with_tail = large_claims.model_copy(update={"excess": "pareto"})
    for cap in (threshold / 2, threshold, threshold * 2):
        basis = with_loadings(capped_at(cap), portfolio, with_tail)
        if basis.tail:
            yield _VariedBasis(Varied.PARETO, cap, basis, portfolio.unreported)
