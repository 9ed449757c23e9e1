"""The basis on which rates are modelled: indexed, capped, and complete with late claims."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    COUNT,
    EXPOSURE,
    LOSS,
    PERIOD,
    REVALUED,
    Note,
    Portfolio,
    by_peril,
    outcome_column,
)
from workbench.errors import DataWarning, InputError
from workbench.losses.indexation import Index, Trend, fit_trend, given_index, size_index
from workbench.losses.large_claims import (
    ClaimSizes,
    ParetoTail,
    claim_sizes,
    fit_pareto,
    suggest_threshold,
)
from workbench.losses.settings import Indexation, LargeClaims


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What was learned from the training rows, and can be applied to any rows.

    A claim is indexed, then capped. A row's total and its count are then raised for unreported
    claims and moved by the `trend` that the indexes leave, both being changes in frequency.
    """

    year: int | None = None
    claims_index: Index = field(default_factory=Index)
    exposure_index: Index = field(default_factory=Index)
    trend: Trend | None = None
    threshold: float | None = None
    tail: ParetoTail | None = None  # set when it gives the large-claim loading
    spread: dict[str | None, float] = field(default_factory=dict)  # pro rata factor by peril
    loadings: dict[str, float] = field(default_factory=dict)
    ledger: dict[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()  # where the study's choice could not be followed

    @property
    def annual_trend(self) -> float:
        """The yearly growth of the rate: claims over exposure, each in its own year's money."""
        left = self.trend.growth if self.trend else 0.0
        return (1 + self.claims_index.growth) * (1 + left) / (1 + self.exposure_index.growth) - 1

    def apply(self, portfolio: Portfolio) -> pd.DataFrame:
        """The rows with exposure, losses and counts on this basis. Premiums stay nominal."""
        rows = portfolio.rows
        frequency = self.frequency_factor(portfolio)
        columns = {EXPOSURE: rows[EXPOSURE].to_numpy() * self.exposure_factor(portfolio)}
        if COUNT in rows:
            columns[COUNT] = rows[COUNT].to_numpy() * frequency
        if LOSS not in rows:
            return rows.assign(**columns)

        sizes = self.sizes(portfolio)
        if sizes is None or sizes.peril is None:
            capped = _capped(portfolio, self.threshold, self.claims_factor(portfolio))
            columns[LOSS] = capped * frequency * self.spread.get(None, 1.0)
            return rows.assign(**columns)

        columns[LOSS] = np.zeros(len(rows))
        amounts, claims = sizes.capped(self.threshold or np.inf), _by_row(sizes, sizes.count, rows)
        for position, peril in enumerate(portfolio.roles.perils):
            own = sizes.peril == position
            loss = _by_row(sizes, amounts * own, rows) * frequency * self.spread.get(peril, 1.0)
            columns[by_peril(LOSS, peril)] = loss
            columns[LOSS] += loss
            share = _by_row(sizes, sizes.count * own, rows) / np.maximum(claims, 1)
            columns[by_peril(COUNT, peril)] = share * columns.get(COUNT, claims * frequency)
        return rows.assign(**columns)

    def nominal(self, portfolio: Portfolio) -> np.ndarray:
        """The factors that turn a rate on this basis into one in each row's money and exposure."""
        moved = self.claims_factor(portfolio) * self._trend_factor(portfolio)
        return self.exposure_factor(portfolio) / moved

    def rate_in(self, period: float) -> float:
        """The factor that turns a rate on this basis into one of that period."""
        claims, left, exposure = (
            index.to_year(self.year, np.array([period]))[0]
            for index in (self.claims_index, self._trend_index, self.exposure_index)
        )
        return float(exposure / claims / left)

    def sizes(self, portfolio: Portfolio) -> ClaimSizes | None:
        """The claims in the common year's money, before capping."""
        sizes = claim_sizes(portfolio)
        return sizes and sizes.indexed(self.claims_factor(portfolio))

    def claims_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self.claims_index, portfolio)

    def exposure_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self.exposure_index, portfolio)

    def frequency_factor(self, portfolio: Portfolio) -> np.ndarray:
        return _unreported_factor(portfolio) * self._trend_factor(portfolio)

    def _trend_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self._factor(self._trend_index, portfolio)

    @property
    def _trend_index(self) -> Index:
        return Index(self.trend.growth if self.trend else 0.0)

    def _factor(self, index: Index, portfolio: Portfolio) -> np.ndarray:
        if self.year is None or index == Index():
            return np.ones(len(portfolio.rows))
        return index.to_year(self.year, portfolio.rows[PERIOD].to_numpy())


def _unreported_factor(portfolio: Portfolio) -> np.ndarray:
    """Each row's factor for claims that are not yet reported."""
    if not portfolio.unreported:
        return np.ones(len(portfolio.rows))
    return portfolio.rows[PERIOD].map(portfolio.unreported).fillna(1.0).to_numpy(dtype=float)


def capped_losses(
    portfolio: Portfolio, cap: float | None, basis: Basis | None = None
) -> np.ndarray:
    """Each row's ultimate losses in its own money (its claims, in a study of counts alone).

    With a `basis`, `cap` is in the common year's money and follows the claims index.
    """
    if LOSS not in portfolio.rows:
        return portfolio.rows[COUNT].to_numpy() * _unreported_factor(portfolio)
    factor = (basis or Basis()).claims_factor(portfolio)
    return _capped(portfolio, cap, factor) / factor * _unreported_factor(portfolio)


def _by_row(sizes: ClaimSizes, values: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    return np.bincount(sizes.row, values, minlength=len(rows))


def _capped(portfolio: Portfolio, cap: float | None, factor: np.ndarray) -> np.ndarray:
    sizes = claim_sizes(portfolio) if cap is not None else None
    if cap is None or sizes is None:
        return portfolio.rows[LOSS].to_numpy() * factor
    return _by_row(sizes, sizes.indexed(factor).capped(cap), portfolio.rows)


def fit_basis(portfolio: Portfolio, indexation: Indexation, large_claims: LargeClaims) -> Basis:
    """Learn the indexes, the threshold and the loadings from these rows alone."""
    basis = fit_indexes(portfolio, indexation)
    basis = _with_threshold(basis, portfolio, large_claims)
    if indexation.trend == "fitted":
        rows = basis.apply(portfolio)
        total = rows[outcome_column(rows)].to_numpy()
        trend = fit_trend(rows, portfolio.roles, total, rows[EXPOSURE].to_numpy())
        basis = replace(basis, trend=trend)
        if trend is None:
            basis = _noted(
                basis, "no_trend", "No trend is fitted, since fewer than two periods have claims."
            )
    basis = _with_excess(basis, portfolio, large_claims)
    loadings = basis.loadings | _unmodelled_loadings(portfolio)
    return replace(basis, loadings=loadings, ledger=_ledger(basis, portfolio))


def _noted(basis: Basis, rule: str, text: str) -> Basis:
    return replace(basis, notes=(*basis.notes, Note(rule, text)))


def fit_indexes(portfolio: Portfolio, settings: Indexation) -> Basis:
    """The first step of `fit_basis`: the common year, and the indexes of claims and exposure."""
    rows = portfolio.rows
    if not settings.active:
        return Basis()
    if PERIOD not in rows:
        raise InputError(
            "`indexation` needs each row's year. Name it in `columns.period`, "
            "or remove `indexation`."
        )
    periods = [int(period) for period in rows[PERIOD].unique()]
    year = settings.year
    if year is None:
        year = max(periods) if portfolio.last_period is None else portfolio.last_period
    elif not min(periods) - 50 <= year <= max(periods) + 50:
        raise InputError(
            f"`indexation.year` is {year}, but the periods run from {min(periods)} to "
            f"{max(periods)}. Give it on the same scale as the periods."
        )
    exposure = given_index(settings.exposure, [*periods, year], "indexation.exposure")
    claims = Index()
    if LOSS in rows and settings.claims is not None:
        claims = given_index(settings.claims, [*periods, year], "indexation.claims")
    elif settings.trend == "fitted" and (sizes := claim_sizes(portfolio)):
        claims = size_index(rows[PERIOD].to_numpy()[sizes.row], sizes.size)
    return Basis(year=year, claims_index=claims, exposure_index=exposure)


def _with_threshold(basis: Basis, portfolio: Portfolio, settings: LargeClaims) -> Basis:
    if settings.threshold == "none" or LOSS not in portfolio.rows:
        return basis
    sizes = basis.sizes(portfolio)
    if sizes is None:
        return _noted(
            basis,
            "not_capped",
            "Losses are not capped: with no claims file and no claim count, a row's total "
            "cannot be told from one large claim.",
        )
    if settings.threshold != "suggested":
        return replace(basis, threshold=float(settings.threshold))
    threshold = suggest_threshold(sizes.single)
    if threshold is None:
        return _noted(
            basis,
            "not_capped",
            f"Losses are not capped: the {len(sizes.single):,} claims whose own size is known "
            "are too few, or too alike, to suggest a threshold.",
        )
    return replace(basis, threshold=threshold)


def _with_excess(basis: Basis, portfolio: Portfolio, settings: LargeClaims) -> Basis:
    basis = replace(basis, loadings={"large_claims": 1.0})
    sizes, threshold = basis.sizes(portfolio), basis.threshold
    if sizes is None or threshold is None or len(sizes.size) == 0:
        return basis
    weight = basis.frequency_factor(portfolio)[sizes.row]
    capped, excess = sizes.capped(threshold) * weight, sizes.excess(threshold) * weight
    if settings.excess == "pro_rata":
        perils: tuple[str | None, ...] = portfolio.roles.perils or (None,)
        peril = np.zeros(len(capped), dtype=int) if sizes.peril is None else sizes.peril
        kept, shed = np.bincount(peril, capped), np.bincount(peril, excess)
        spread = {perils[own]: float(1 + shed[own] / kept[own]) for own in np.flatnonzero(kept)}
        return replace(basis, spread=spread)

    returned = excess.sum()
    if settings.excess == "pareto":
        try:
            tail = _priced_tail(sizes, threshold, settings.limit)
        except InputError as error:
            note = f"The observed excess is loaded instead of a Pareto tail's. {error}"
            warnings.warn(note, DataWarning, stacklevel=3)
            basis = _noted(basis, "no_tail", note)
        else:
            large = (sizes.count * weight)[sizes.size > threshold].sum()
            returned = large * tail.mean_excess(settings.limit or np.inf)
            basis = replace(basis, tail=tail)
    return replace(basis, loadings={"large_claims": float(1 + returned / capped.sum())})


def _priced_tail(sizes: ClaimSizes, threshold: float, limit: float | None) -> ParetoTail:
    tail = fit_pareto(sizes.size, threshold)
    if limit is None and tail.infinite_mean:
        raise InputError(
            f"The tail's shape is {tail.shape:.2f}, so its mean is infinite. "
            "Give `large_claims.limit`."
        )
    if limit is not None and limit <= threshold:
        raise InputError(
            f"`large_claims.limit` is below the threshold of {threshold:,.0f}. Lower the threshold."
        )
    return tail


def _unmodelled_loadings(portfolio: Portfolio) -> dict[str, float]:
    """Each loading stands on those before it, so that their product adds the money once.

    The base is booked money, like the unmodelled money, which so develops in proportion.
    """
    rows = portfolio.rows
    base = float(rows[outcome_column(rows)].sum()) - portfolio.ledger.get(REVALUED, 0.0)
    loadings = {}
    # Additions first: net recoveries could otherwise take the running total through zero.
    for name, money in sorted(portfolio.unmodelled.items(), key=lambda item: item[1] < 0):
        loadings[name] = (base + money) / base if base > 0 else 1.0
        base += money
    return {name: loadings[name] for name in portfolio.unmodelled}


def _ledger(basis: Basis, portfolio: Portfolio) -> dict[str, float]:
    column = outcome_column(portfolio.rows)
    known = portfolio.rows[column].to_numpy()
    factor = basis.claims_factor(portfolio)
    capped = _capped(portfolio, basis.threshold, factor) if column == LOSS else known
    ledger = dict(portfolio.ledger) or {"read": float(known.sum())}
    running = known.sum()
    for name, money in (
        ("indexed", known * factor),
        ("excess", capped),
        ("unreported", capped * _unreported_factor(portfolio)),
        ("trended", capped * basis.frequency_factor(portfolio)),
        ("spread", basis.apply(portfolio)[column].to_numpy() if basis.spread else None),
    ):
        if money is not None and abs(change := money.sum() - running) > 1e-12 * running:
            ledger[name] = float(change)
            running += change
    return ledger
