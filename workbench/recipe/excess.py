"""Returns the excess over the large-claim threshold to the segments that cause it.

A risk's excess is its fitted capped cost, times relativities for how often a claim passes the
threshold, times relativities for how far. The total is the money of the flat loading.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.portfolio import EXPOSURE, Portfolio, Roles, client_codes
from workbench.losses.basis import LARGE_SEGMENT, Basis
from workbench.models.tables import NodeTable, RatingTables, keyed
from workbench.recipe.credible_table import CredibleTable, credible_table
from workbench.recipe.fitted import BinnedModel, FittedModel
from workbench.recipe.kept import with_classes_of
from workbench.recipe.segments import Segments, every_level, segments_of
from workbench.recipe.settings import RecipeSettings
from workbench.selection.structure import Structure

_LEAST_EVIDENCE = 1.5  # to which the log of the number of tables tried is added
_PASSES = 8
_MOST_ELASTIC = 2.0  # a Pareto tail's of shape 0.5, beyond which its variance is infinite
_BEYOND_CHANCE = 3.0  # standard errors


@dataclass(frozen=True)
class Excess:
    """What multiplies the tables of one component of a model, to give the rate of its excess."""

    structure: Structure
    tables: RatingTables


@dataclass(frozen=True, kw_only=True)
class _Exceedances:
    """The claims over the threshold, an entry for each."""

    row: np.ndarray
    peril: np.ndarray
    count: np.ndarray  # with its share of the claims that are not yet reported
    money: np.ndarray  # the excess of that count
    overshoot: np.ndarray  # the log of its size over the threshold

    def of(self, perils: tuple[str | None, ...], roles: Roles) -> _Exceedances:
        if None in perils:
            return self
        own = np.isin(self.peril, [roles.perils.index(str(peril)) for peril in perils])
        return _Exceedances(**{name: values[own] for name, values in vars(self).items()})

    def peril_mean(self, values: np.ndarray) -> np.ndarray:
        """For each claim, the total of `values` in its peril, over the peril's count."""
        totals, counts = np.bincount(self.peril, values), np.bincount(self.peril, self.count)
        return totals[self.peril] / counts[self.peril]


@dataclass(frozen=True, kw_only=True)
class _Allocation:
    """The excess of one component, by row and as tables."""

    claims: _Exceedances
    cost: np.ndarray  # each row's fitted capped cost
    charge: np.ndarray  # and its excess
    segments: list[Segments]
    excess: Excess


def allocate_excess(
    model: FittedModel,
    portfolio: Portfolio,
    basis: Basis,
    rows: pd.DataFrame,
    settings: RecipeSettings,
    *,
    kept: bool = False,
) -> tuple[dict[str | None, Excess], tuple[Assumption, ...]]:
    """By component of the model, its excess; nothing where the flat loading is to be charged.

    `rows` are the portfolio's on the `basis`. The assumptions are those of the threshold.
    Where the structure is `kept`, the excess follows the model's own bands and zones.
    """
    loading = basis.loadings.get("large_claims", 1.0) - 1
    if not (loading > 0 and model.components):
        return {}, ()
    claims, exposure = _exceedances(portfolio, basis), rows[EXPOSURE].to_numpy()
    costs = {
        peril: exposure * BinnedModel({peril: parts}, model.scale).predict(rows).rates
        for peril, parts in model.components.items()
    }
    money = loading * sum(cost.sum() for cost in costs.values())
    claims = replace(claims, money=claims.money * money / claims.money.sum())
    by_segment = settings.large_claims.excess == "segments"
    found = {}
    for peril, (part, *_) in model.components.items():
        own = claims.of(part.structure.target.perils, portfolio.roles)
        structure = every_level(part.structure, rows, costs[peril], settings)
        structure = with_classes_of(model.components[peril], structure) if kept else structure
        tests = len(costs) if by_segment else np.inf
        found[peril] = _allocate(own, costs[peril], structure, rows, tests)

    shares = list(found.values())
    if not (by_segment and _uneven(shares)):
        shares, found = [replace(each, charge=loading * each.cost) for each in shares], {}
    suggested = settings.large_claims.threshold == "suggested"
    assumed = _unreturned(shares, claims, float(basis.threshold or 0)) if suggested else ()
    return {peril: each.excess for peril, each in found.items() if len(each.claims.row)}, assumed


def _exceedances(portfolio: Portfolio, basis: Basis) -> _Exceedances:
    sizes, threshold = basis.sizes(portfolio), basis.threshold
    assert sizes is not None and threshold is not None
    large = sizes.size > threshold
    row = sizes.row[large]
    weight = basis.frequency_factor(portfolio)[row]
    return _Exceedances(
        row=row,
        peril=np.zeros(len(row), dtype=int) if sizes.peril is None else sizes.peril[large],
        # A row whose average claim is large is evidence of one large claim, and no more.
        count=np.minimum(sizes.count[large], 1) * weight,
        money=sizes.excess(threshold)[large] * weight,
        overshoot=np.log(sizes.size[large] / threshold),
    )


def _uneven(shares: list[_Allocation]) -> bool:
    """Whether a factor, or the peril, shows that one loading would charge the wrong risks."""
    if any(each.excess.tables.factors or each.excess.tables.nodes for each in shares):
        return True
    if any(((each.cost > 0) != (shares[0].cost > 0)).any() for each in shares):
        return True  # the covers differ
    counts = np.array([each.claims.count.sum() for each in shares])
    costs = np.array([each.cost.sum() for each in shares])
    overshoots = np.array([each.claims.count @ each.claims.overshoot for each in shares])
    tables = credible_table(counts, costs), credible_table(counts, overshoots)
    return max(table.evidence for table in tables) > _LEAST_EVIDENCE + np.log(len(tables))


def _allocate(
    claims: _Exceedances, cost: np.ndarray, structure: Structure, rows: pd.DataFrame, tests: float
) -> _Allocation:
    """`tests` is the number of components that are searched, each a chance of a false find."""
    segments = segments_of(structure, rows)
    effects: dict[int, CredibleTable] = {}
    if len(claims.row) and segments and np.isfinite(tests):
        bar = _LEAST_EVIDENCE + np.log(tests * len(segments))
        roles = structure.roles
        rated = roles.client in (*roles.hierarchy, roles.crossed)
        clients = np.arange(len(rows)) if rated and roles.client else client_codes(rows)
        often = _how_often(claims, cost, clients, segments, bar)
        far = _how_far(claims, segments, bar, set(often))
        for at in sorted({*often, *far}):
            both = [tables[at] for tables in (often, far) if at in tables]
            effects[at] = CredibleTable(
                sum(table.evidence for table in both),
                np.prod([table.relativity for table in both], axis=0),
                np.sqrt(np.sum([table.error**2 for table in both], axis=0)),
            )
    charge = cost * _product(segments, effects)
    base = float(claims.money.sum() / charge.sum())
    tables = _as_tables(base, segments, effects)
    structure = replace(structure, factors=tuple(name for (name,) in tables.factors))
    excess = Excess(structure, tables)
    return _Allocation(
        claims=claims, cost=cost, charge=base * charge, segments=segments, excess=excess
    )


def _product(segments: list[Segments], tables: dict[int, CredibleTable]) -> np.ndarray | float:
    product: np.ndarray | float = 1.0
    for at, table in tables.items():
        product = product * table.relativity[segments[at].codes]
    return product


def _how_often(
    claims: _Exceedances,
    cost: np.ndarray,
    clients: np.ndarray,
    segments: list[Segments],
    bar: float,
) -> dict[int, CredibleTable]:
    """Relativities of the number of large claims to the capped cost.

    Each claim counts for the mean excess of its peril. A client's claims may come together, so
    the dispersion is that of clients' totals where that is the greater.
    """
    size = claims.count * claims.peril_mean(claims.money)
    observed = np.bincount(claims.row, size, len(cost))

    def dispersion(fitted: np.ndarray) -> float:
        residuals = np.bincount(clients, observed - fitted * size.sum() / fitted.sum())
        return max(size @ size, residuals @ residuals) / size.sum()

    return _search(observed, cost, segments, lambda at: bar, dispersion)


def _how_far(
    claims: _Exceedances, segments: list[Segments], bar: float, known: set[int]
) -> dict[int, CredibleTable]:
    """Relativities of the mean excess. A table `known` to tell large claims needs no new proof.

    One vast claim would rule the mean of the amounts, so this works on their logarithms. In a
    Pareto tail the overshoot is exponential, which has the likelihood of a count whose expected
    value is the overshoot. The mean excess moves with the mean overshoot by an elasticity.
    """
    count, overshoot = claims.count, claims.overshoot
    relative = overshoot / claims.peril_mean(count * overshoot)
    spread = max(float(np.average((relative - 1) ** 2, weights=count)), 1.0)
    dispersion = spread * (count @ count) / count.sum()
    among = [replace(each, codes=each.codes[claims.row]) for each in segments]
    found = _search(
        count, count * relative, among, lambda at: 0.0 if at in known else bar, lambda _: dispersion
    )
    elasticity = (count @ (overshoot * np.exp(overshoot))) / (count @ np.expm1(overshoot))
    elasticity = min(float(elasticity), _MOST_ELASTIC)
    return {
        at: CredibleTable(table.evidence, table.relativity**-elasticity, table.error * elasticity)
        for at, table in found.items()
    }


def _search(
    observed: np.ndarray,
    offset: np.ndarray,
    segments: list[Segments],
    bar: Callable[[int], float],
    dispersion: Callable[[np.ndarray], float],
) -> dict[int, CredibleTable]:
    """Add the table of most evidence while one passes its `bar`, refitting those already in."""
    tables: dict[int, CredibleTable] = {}
    counts = [each.sums(observed) for each in segments]

    def fit(at: int, fitted: np.ndarray, scale: float) -> CredibleTable:
        own = segments[at]
        return credible_table(counts[at] / scale, own.sums(fitted), own.ordered)

    while True:
        fitted = offset * _product(segments, tables)
        scale = dispersion(fitted)
        tried = {at: fit(at, fitted, scale) for at in range(len(segments)) if at not in tables}
        passed = [at for at, table in tried.items() if table.evidence > bar(at)]
        if not passed:
            return {at: table for at, table in tables.items() if table.evidence > 0}
        best = max(passed, key=lambda at: tried[at].evidence - bar(at))
        tables[best] = tried[best]
        for _ in range(_PASSES if len(tables) > 1 else 1):
            scale = dispersion(offset * _product(segments, tables))
            for at in tables:
                others = {other: table for other, table in tables.items() if other != at}
                tables[at] = fit(at, offset * _product(segments, others), scale)


def _as_tables(
    base: float, segments: list[Segments], effects: dict[int, CredibleTable]
) -> RatingTables:
    factors: dict[tuple[str, ...], pd.DataFrame] = {}
    covariances: dict[tuple[str, ...], np.ndarray] = {}
    for at, table in effects.items():
        if not segments[at].nested_in:
            factors[segments[at].column,] = _frame(segments[at], table.relativity, table.error)
            covariances[segments[at].column,] = np.diag(table.error**2)
    nodes = []
    for columns in dict.fromkeys(filter(None, (segments[at].nested_in for at in effects))):
        depths = [at for at, each in enumerate(segments) if each.nested_in == columns]
        levels = []
        for at in depths:
            own, above = segments[at], [a for a in depths if a <= at and a in effects]
            relativity, variance = np.ones(len(own.keys)), np.zeros(len(own.keys))
            for ancestor in above:
                position = np.zeros(len(own.keys), dtype=np.intp)
                position[own.codes] = segments[ancestor].codes
                relativity *= effects[ancestor].relativity[position]
                variance += effects[ancestor].error[position] ** 2
            levels.append(
                _frame(own, relativity, np.sqrt(variance)).assign(unseen_child=relativity)
            )
        nodes.append(NodeTable(columns, levels, 1.0))
    return RatingTables(base, factors, nodes, covariances)


def _frame(segments: Segments, relativity: np.ndarray, error: np.ndarray) -> pd.DataFrame:
    width = np.exp(ndtri(0.975) * error)
    figures = {"relativity": relativity, "lower": relativity / width, "upper": relativity * width}
    return keyed(segments.keys, pd.DataFrame(figures))


def _unreturned(
    shares: list[_Allocation], claims: _Exceedances, threshold: float
) -> tuple[Assumption, ...]:
    """A suggested threshold moves the price of a large segment that pays for more excess than it
    had, or for less, by more than chance allows. This is the record of the one that it moves most.
    """
    cost = np.sum([each.cost for each in shares], axis=0)
    charge = np.sum([each.charge for each in shares], axis=0)
    gaps = []
    for segments in shares[0].segments:
        capped, charged = segments.sums(cost), segments.sums(charge)
        had, share = segments.sums(claims.money, claims.row), charged / charged.sum()
        squares = segments.sums(claims.money**2, claims.row)
        # The greater of its variance were the charge right, and of that which its claims show.
        variance = np.maximum(
            share * (1 - share) * squares.sum(),
            (1 - share) ** 2 * squares + share**2 * (squares.sum() - squares),
        )
        moved = np.abs(had - charged) > _BEYOND_CHANCE * np.sqrt(variance)
        for at in np.flatnonzero(moved & (capped >= LARGE_SEGMENT * capped.sum())):
            name = f"{segments.column} '{segments.keys.iloc[at, -1]}'"
            effect = (had[at] - charged[at]) / (capped[at] + charged[at])
            gaps.append((abs(effect), float(effect), name, had[at] / had.sum(), share[at]))
    if not gaps or max(gaps)[0] <= MATERIAL:
        return ()
    _, effect, name, caused, paid = max(gaps)
    assumption = Assumption(
        kind="suggested_threshold",
        assumed=f"Claims are capped at the suggested {threshold:,.0f}, and the excess is shared.",
        evidence=f"Risks with {name} had {caused:.0%} of the excess, and pay {paid:.0%} of it.",
        otherwise="no claim is capped",
        effect=effect,
        keys=("large_claims.threshold",),
        segment=name,
    )
    return (assumption,)
