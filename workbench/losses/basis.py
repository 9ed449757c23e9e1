"""The basis on which rates are modelled: indexed, capped, and complete with late claims."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import (
    COUNT,
    EXPOSURE,
    LOSS,
    PERIOD,
    RECOVERED,
    REVALUED,
    Note,
    Portfolio,
    by_peril,
    offsets,
    outcome_column,
)
from workbench.errors import DataWarning, InputError
from workbench.losses.indexation import (
    Indexes,
    fit_indexes,
    fitted_trend,
)
from workbench.losses.large_claims import (
    ClaimSizes,
    ParetoTail,
    claim_sizes,
    fit_pareto,
    suggest_threshold,
)
from workbench.losses.perils import Exclusion, find_exclusions, with_cover
from workbench.losses.recoveries import Recoveries, fit_recoveries
from workbench.losses.seasons import Seasons, fit_seasons
from workbench.losses.settings.indexation import Indexation
from workbench.losses.settings.large_claims import LargeClaims
from workbench.words import counted

LARGE_SEGMENT = 0.1  # of the capped cost


@dataclass(frozen=True, kw_only=True)
class Basis(Indexes):
    """What was learned from the training rows, and can be applied to any rows.

    A claim is indexed, then capped. A row's total and its count are then raised for unreported
    claims, brought to a year's mix of `seasons`, and moved by the `trend` that the indexes leave,
    all being changes in frequency.

    A given relativity multiplies the exposure, so every model fits the rate that is left. For
    counts that is exactly an offset. For a loss cost it is an offset that acts through the number
    of claims: the mean is the same, totals still add up, and no weight depends on the power.
    """

    threshold: float | None = None
    policy_limit: float | None = None  # indexation takes no claim past it
    seasons: Seasons | None = None
    recoveries: Recoveries = field(default_factory=Recoveries)
    tail: ParetoTail | None = None  # set when it gives the large-claim loading
    spread: dict[str | None, float] = field(default_factory=dict)  # pro rata factor by peril
    loadings: dict[str, float] = field(default_factory=dict)
    ledger: dict[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()  # where the study's choice could not be followed
    exclusions: tuple[Exclusion, ...] = ()  # the classes that do not cover a peril

    def apply(self, portfolio: Portfolio) -> pd.DataFrame:
        """The rows with cover, exposure, losses and counts on this basis. Premiums stay nominal."""
        rows, perils = with_cover(portfolio.rows, self.exclusions), portfolio.roles.perils
        frequency = self.frequency_factor(portfolio)
        columns = {EXPOSURE: self.volume(portfolio)}
        for count in (by_peril(COUNT, peril) for peril in (None, *perils)):
            if count in rows:
                columns[count] = rows[count].to_numpy() * frequency
        if LOSS not in rows:
            return rows.assign(**columns)

        weight = frequency * self.recoveries.factor(rows)
        if not perils:
            capped = _capped(portfolio, self.threshold, self)
            columns[LOSS] = capped * weight * self.spread.get(None, 1.0)
            return rows.assign(**columns)

        sizes = claim_sizes(portfolio, per_row=True)
        assert sizes is not None
        sizes = self.indexed(sizes, portfolio).limited(self.policy_limit)
        columns[LOSS] = np.zeros(len(rows))
        amounts, claims = sizes.capped(self.threshold or np.inf), _by_row(sizes, sizes.count, rows)
        for position, peril in enumerate(perils):
            own = sizes.peril == position
            loss = _by_row(sizes, amounts * own, rows) * weight * self.spread.get(peril, 1.0)
            columns[by_peril(LOSS, peril)] = loss
            columns[LOSS] += loss
            if by_peril(COUNT, peril) not in rows:
                share = _by_row(sizes, sizes.count * own, rows) / np.where(claims > 0, claims, 1)
                columns[by_peril(COUNT, peril)] = share * columns.get(COUNT, claims * frequency)
        return rows.assign(**columns)

    def volume(self, portfolio: Portfolio) -> np.ndarray:
        """Each row's exposure on this basis."""
        rows = portfolio.rows
        return rows[EXPOSURE].to_numpy() * self.exposure_factor(portfolio) * offsets(rows)

    def sizes(self, portfolio: Portfolio) -> ClaimSizes | None:
        """The claims in the common year's money, before capping."""
        sizes = claim_sizes(portfolio, per_row=self.threshold is not None)
        return sizes and self.indexed(sizes, portfolio).limited(self.policy_limit)

    def season_factor(self, portfolio: Portfolio) -> np.ndarray:
        return self.seasons.factor(portfolio) if self.seasons else np.ones(len(portfolio.rows))

    def frequency_factor(self, portfolio: Portfolio) -> np.ndarray:
        complete = _unreported_factor(portfolio) * self.season_factor(portfolio)
        return complete * self.trend_factor(portfolio)

    def nominal(self, portfolio: Portfolio) -> np.ndarray:
        return super().nominal(portfolio) * offsets(portfolio.rows) / self.season_factor(portfolio)

    def share_within(self, limit: float, portfolio: Portfolio, growth: float) -> float:
        """The part of the claims' cost that stays within a limit, once `growth` multiplies each."""
        sizes = self.sizes(portfolio)
        assert sizes is not None
        weight = sizes.count * self.frequency_factor(portfolio)[sizes.row]
        grown = sizes.size * growth
        return float(np.minimum(grown, limit) @ weight / (grown @ weight))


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
    basis = basis or Basis()
    capped = _capped(portfolio, cap, basis) * basis.recoveries.factor(portfolio.rows)
    return capped / basis.claims_factor(portfolio) * _unreported_factor(portfolio)


def _by_row(sizes: ClaimSizes, values: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    return np.bincount(sizes.row, values, minlength=len(rows))


def _capped(portfolio: Portfolio, cap: float | None, basis: Basis) -> np.ndarray:
    """Each row's indexed losses, within the policy limit and the `cap`."""
    by_claim = cap is not None or basis.policy_limit or basis.peril_indexes
    if not by_claim or (sizes := claim_sizes(portfolio, per_row=True)) is None:
        return portfolio.rows[LOSS].to_numpy() * basis.claims_factor(portfolio)
    sizes = basis.indexed(sizes, portfolio).limited(basis.policy_limit)
    return _by_row(sizes, sizes.capped(np.inf if cap is None else cap), portfolio.rows)


def fit_basis(portfolio: Portfolio, indexation: Indexation, large_claims: LargeClaims) -> Basis:
    """Learn the indexes, the threshold and the loadings from these rows alone."""
    return with_loadings(capped_basis(portfolio, indexation, large_claims), portfolio, large_claims)


def capped_basis(portfolio: Portfolio, indexation: Indexation, large_claims: LargeClaims) -> Basis:
    """The first half, up to the trend. It is the same however the excess is charged."""
    limit = _policy_limit(portfolio, large_claims)
    basis = Basis(**vars(fit_indexes(portfolio, indexation, limit)), policy_limit=limit)
    basis = _with_cover(_with_threshold(basis, portfolio, large_claims), portfolio)
    if indexation.seasons != "none" and (found := fit_seasons(portfolio, basis.apply(portfolio))):
        basis = _assuming(replace(basis, seasons=found[0]), *found[1])
    if indexation.trend == "fitted":
        trend = fitted_trend(portfolio, basis.apply(portfolio))
        basis = replace(basis, trend=trend)
        if trend is None:
            basis = _noted(
                basis, "no_trend", "No trend is fitted, since fewer than two periods have claims."
            )
    return basis


def with_loadings(basis: Basis, portfolio: Portfolio, large_claims: LargeClaims) -> Basis:
    """The second half: the excess, recoveries and unmodelled money, with the ledger of them all."""
    basis = _with_excess(basis, portfolio, large_claims)
    if RECOVERED in portfolio.rows and LOSS in portfolio.rows:
        modelled = basis.apply(portfolio)[LOSS].to_numpy()
        basis = replace(basis, recoveries=fit_recoveries(portfolio, modelled))
    if basis.threshold is not None and claim_sizes(portfolio) is None:
        basis = _assuming(basis, *_rows_are_claims(basis, portfolio))
    loadings = basis.loadings | _unmodelled_loadings(portfolio)
    return replace(basis, loadings=loadings, ledger=_ledger(basis, portfolio))


def _policy_limit(portfolio: Portfolio, settings: LargeClaims) -> float | None:
    if not isinstance(settings.policy_limit, float):
        return None
    if claim_sizes(portfolio) is None:
        raise InputError(
            f"`large_claims.policy_limit` is {settings.policy_limit:,.0f}, but a limit applies to "
            "a claim, and the study has no claim sizes. Give `data.claims`, or "
            "`columns.claim_count` with the loss."
        )
    return settings.policy_limit


def _noted(basis: Basis, rule: str, text: str) -> Basis:
    return replace(basis, notes=(*basis.notes, Note(rule, text)))


def _assuming(basis: Basis, *assumptions: Assumption) -> Basis:
    return replace(basis, assumptions=(*basis.assumptions, *assumptions))


def _with_cover(basis: Basis, portfolio: Portfolio) -> Basis:
    if not portfolio.roles.perils:
        return basis
    exclusions, assumed = find_exclusions(basis.apply(portfolio), portfolio.roles)
    return _assuming(replace(basis, exclusions=exclusions), *assumed)


def _with_threshold(basis: Basis, portfolio: Portfolio, settings: LargeClaims) -> Basis:
    if settings.threshold == "none" or LOSS not in portfolio.rows:
        return basis
    sizes = basis.sizes(portfolio)
    if settings.threshold != "suggested":
        if sizes is None and settings.per_row is False:
            raise InputError(
                f"`large_claims.threshold` is {settings.threshold:,.0f}, but the study has no "
                "claims to cap, and `large_claims.per_row` is false. Give `data.claims` or "
                "`columns.claim_count`, or set the threshold to `none`."
            )
        return replace(basis, threshold=float(settings.threshold))
    if sizes is None:
        return _noted(
            basis,
            "not_capped",
            "Losses are not capped: with no claims file and no claim count, a row's total "
            "cannot be told from one large claim.",
        )
    threshold = suggest_threshold(sizes.single)
    if threshold is None:
        return _noted(
            basis,
            "not_capped",
            f"Losses are not capped: the {len(sizes.single):,} claims whose own size is known "
            "are too few, or too alike, to suggest a threshold.",
        )
    return replace(basis, threshold=threshold)


def _rows_are_claims(basis: Basis, portfolio: Portfolio) -> tuple[Assumption, ...]:
    """A row's total may be many small claims, which no threshold would have touched.

    Its effect is on the large level whose experience the cap and a flat loading move most.
    """
    sizes, rows, roles = basis.sizes(portfolio), portfolio.rows, portfolio.roles
    assert sizes is not None and basis.threshold is not None
    whole = _by_row(sizes, sizes.size, rows)
    capped = _by_row(sizes, sizes.capped(basis.threshold), rows)
    shed = 1 - capped.sum() / whole.sum() if whole.any() else 0.0
    money = pd.DataFrame({"whole": whole, "loaded": capped / (1 - shed)})
    effects = {}
    for column in (*roles.factors, *roles.hierarchy[:1]):
        sums = money.groupby(rows[column].array, observed=True).sum()
        large = sums[sums["loaded"] >= LARGE_SEGMENT * whole.sum()]
        for level, ratio in (large["whole"] / large["loaded"]).items():
            effects[f"{column} '{level}'"] = float(ratio - 1)
    segment = max(effects, key=lambda name: abs(effects[name]), default="")
    if not abs(effects.get(segment, shed)) > MATERIAL:
        return ()
    over = counted(int((sizes.size > basis.threshold).sum()), "total")
    assumption = Assumption(
        kind="row_is_one_claim",
        assumed=f"The threshold of {basis.threshold:,.0f} caps each row's total as one claim.",
        evidence=f"The study has no claims file and no claim count. The threshold takes {shed:.1%} "
        f"of the money, from {over}.",
        otherwise="those totals are many small claims, which are not capped",
        effect=effects.get(segment),
        keys=("large_claims.per_row", "columns.claim_count", "data.claims"),
        segment=segment,
    )
    return (assumption,)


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
            tail = _priced_tail(sizes, threshold, settings.largest)
        except InputError as error:
            note = f"The observed excess is loaded instead of a Pareto tail's. {error}"
            warnings.warn(note, DataWarning, stacklevel=3)
            basis = _noted(basis, "no_tail", note)
        else:
            large = (sizes.count * weight)[sizes.size > threshold].sum()
            returned = large * tail.mean_excess(settings.largest or np.inf)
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
    indexed = limited = capped = known
    if column == LOSS:
        indexed = _capped(portfolio, None, replace(basis, policy_limit=None))
        limited, capped = (_capped(portfolio, cap, basis) for cap in (None, basis.threshold))
    complete = capped * _unreported_factor(portfolio)
    ledger = dict(portfolio.ledger) or {"read": float(known.sum())}
    running = known.sum()
    for name, money in (
        ("indexed", indexed),
        ("over_limit", limited),
        ("excess", capped),
        ("unreported", complete),
        ("seasons", complete * basis.season_factor(portfolio)),
        ("trended", capped * basis.frequency_factor(portfolio)),
        ("spread", basis.apply(portfolio)[column].to_numpy() if basis.spread else None),
    ):
        if money is not None and abs(change := money.sum() - running) > 1e-12 * running:
            ledger[name] = float(change)
            running += change
    return ledger
