"""The evidence on each candidate factor, for the report. Selection itself needs none of it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.data.portfolio import PERIOD
from workbench.errors import WorkbenchWarning
from workbench.models.estimator import critical_value
from workbench.selection.candidates import with_band_names
from workbench.selection.cell_fit import CellFit, solve_ridged
from workbench.selection.criterion import Criterion, score_variance
from workbench.selection.interactions import (
    LEVEL,
    TermTest,
    compare_fits,
    screen_interactions,
    try_interaction,
    worth_adding,
)
from workbench.selection.levels import Factor
from workbench.selection.refits import Refitter
from workbench.selection.selection import final_fit
from workbench.selection.settings import SelectionSettings
from workbench.selection.structure import Structure, learn_structure
from workbench.study.fits import recipe_of, rows_of
from workbench.study.stage import stage
from workbench.study.study import Study

_MOST_PERIODS = 12  # more are pooled into this many runs
_MOST_CLIENTS = 200_000  # with more, the tests' clustered errors come from a sample


@dataclass(frozen=True)
class FactorEvidence:
    """A factor on its levels before the fused lasso, given the other factors that were chosen.

    `levels` has each level's exposure, observed and fitted rates, and its effect against the most
    exposed level with a 95% interval: a relativity, or a difference under the identity link.
    `merged` is that effect in the final model.
    """

    test: TermTest
    levels: pd.DataFrame
    passes_line: bool  # no horizontal line from the base level lies within every interval
    over_time: TermTest | None = None  # of the interaction with the period
    by_period: pd.DataFrame | None = None  # the effect of each merged level, by period


@dataclass(frozen=True, kw_only=True)
class Evidence:
    factors: dict[str, FactorEvidence] = field(default_factory=dict)
    interactions: dict[tuple[str, str], TermTest] = field(default_factory=dict)
    log_link: bool = True
    known_dispersion: bool = False
    n_clients: int = 0  # by which errors are clustered; 0 if they are not
    overdispersion: float = 1.0  # the rows' measured dispersion over the one that the tests use
    client_inflation: float = 1.0  # the tests' dispersion over that of independent rows
    n_sampled: int = 0  # the clients that the clustered errors rest on, if not all of them

    @property
    def worthwhile(self) -> list[tuple[str, str]]:
        """The interactions that the screen would add."""
        return worth_adding(self.interactions)


def examine_factors(
    rows: pd.DataFrame, structure: Structure, settings: SelectionSettings
) -> Evidence:
    """Test every candidate factor of a structure on the rows that it was learned from."""
    record, roles = structure.selection, structure.roles
    if record.criterion is None:
        return Evidence()
    banded = structure.binning.transform(rows)
    target = replace(structure.target, power=structure.power)
    levels = record.candidates.levels(banded, target)
    period, periods = _periods(target.of(rows)[0])
    dated = {PERIOD: period} if len(periods) > 1 else {}
    refitter = Refitter(banded, target, levels | dated, roles, settings)
    refitter.calibrate(refitter.terms([name for name in levels if name not in roles.external]))

    criterion, chosen = record.criterion, list(record.chosen)
    fit, final = refitter.fit(refitter.terms(chosen)), final_fit(refitter, record)
    sampled = refitter.sample_clients(fit, _MOST_CLIENTS)
    factors = {name: _given_others(refitter, structure, name, fit, final) for name in levels}
    overdispersion = refitter.row_dispersion(fit) / criterion.dispersion
    del fit  # of a large book, each fit takes much memory
    if dated and chosen:
        factors |= _over_time(refitter, structure, factors, final, periods)
    main_effects = (
        final_fit(refitter, replace(record, interactions=())) if record.interactions else final
    )
    del final
    return Evidence(
        factors=factors,
        interactions=screen_interactions(refitter, criterion, main_effects, chosen),
        log_link=refitter.family.log_link,
        known_dispersion=refitter.known_dispersion,
        n_clients=0 if refitter.clients is None else int(refitter.clients.max()) + 1,
        overdispersion=overdispersion,
        client_inflation=criterion.dispersion / criterion.row_dispersion,
        n_sampled=len(refitter.client_rows.chance) if sampled else 0,
    )


def _given_others(
    refitter: Refitter, structure: Structure, name: str, fit: CellFit, final: CellFit
) -> FactorEvidence:
    """`fit` has the chosen factors before the fused lasso, and `final` after it."""
    criterion, chosen = structure.selection.criterion, list(fit.terms)
    assert criterion is not None
    if name in chosen:
        smaller, larger = refitter.fit(refitter.terms([x for x in chosen if x != name]), fit), fit
    else:
        smaller, larger = fit, refitter.fit(refitter.terms([*chosen, name]), fit)
    test = compare_fits(refitter, criterion, smaller, larger, name)
    variances = _covariances(refitter, criterion, larger)
    table = _level_table(refitter, structure, name, larger, variances, final)
    neutral = float(refitter.family.log_link)
    apart = (table["lower"] > neutral) | (table["upper"] < neutral)
    return FactorEvidence(test, table, bool(apart.any()))


def _over_time(
    refitter: Refitter,
    structure: Structure,
    factors: dict[str, FactorEvidence],
    final: CellFit,
    periods: list[int],
) -> dict[str, FactorEvidence]:
    """The evidence on each chosen factor, with that on its interaction with the period."""
    criterion, found = structure.selection.criterion, {}
    assert criterion is not None
    terms = {name: codes.take(final.index) for name, codes in final.terms.items()}
    yearly = refitter.fit(terms | refitter.terms([PERIOD]), final)
    for name in structure.selection.chosen:
        if name != structure.roles.period:
            test = try_interaction(refitter, criterion, yearly, terms[name], refitter.codes[PERIOD])
            table = _by_period(refitter, yearly, name).set_axis(periods)
            table.columns = pd.Index(dict.fromkeys(structure.groups(name).values()))
            found[name] = replace(factors[name], over_time=test, by_period=table)
    return found


def _periods(rows: pd.DataFrame) -> tuple[np.ndarray, list[int]]:
    """Each row's run of periods, and the first period of each run."""
    if PERIOD not in rows:
        return np.zeros(0, dtype=np.intp), []
    codes, periods = pd.factorize(rows[PERIOD], sort=True)
    length = -(-len(periods) // _MOST_PERIODS)
    return (codes // length).astype(np.int8), [int(period) for period in periods[::length]]


def _covariances(refitter: Refitter, criterion: Criterion, fit: CellFit) -> list[np.ndarray]:
    """The model's own covariance of the fixed coefficients, and the clustered one if any."""
    bread = solve_ridged(fit.information, np.eye(fit.n_fixed))
    if refitter.clients is None:
        return [criterion.dispersion * bread]
    return [criterion.row_dispersion * bread, bread @ score_variance(refitter, fit) @ bread]


def _level_table(
    refitter: Refitter,
    structure: Structure,
    name: str,
    fit: CellFit,
    covariances: list[np.ndarray],
    final: CellFit,
) -> pd.DataFrame:
    record, family, cells = structure.selection, refitter.family, refitter.cells
    factor, codes = record.candidates.factors[name], refitter.codes[name]
    exposure = np.bincount(codes, cells.weight)
    base = int(np.argmax(exposure))
    contrasts = np.zeros((factor.size, fit.n_fixed))
    contrasts[np.arange(1, factor.size), fit.columns[name]] = 1
    contrasts -= contrasts[base].copy()
    # The wider of the two errors: a sandwich is too small for a level with few claims.
    variance = np.max([((contrasts @ matrix) * contrasts).sum(axis=1) for matrix in covariances], 0)
    effect = contrasts @ fit.coefficients[: fit.n_fixed]
    margin = critical_value(1 - LEVEL) * np.sqrt(np.maximum(variance, 0))
    merged = np.full(factor.size, np.nan)
    if name in final.terms:
        merged[factor.group] = final.levels(name)[record.grouped[name].group]
    fitted = cells.weight * family.mean(final.eta).take(final.index)
    with np.errstate(over="ignore"):  # an aliased level's interval has no upper end
        columns = {
            "exposure": exposure,
            "observed": np.bincount(codes, cells.total) / exposure,
            "fitted": np.bincount(codes, fitted) / exposure,
            "effect": family.mean(effect),
            "lower": family.mean(effect - margin),
            "upper": family.mean(effect + margin),
            "merged": family.mean(merged - merged[base]),
        }
    return pd.DataFrame(columns, index=_names(structure, factor))


def _names(structure: Structure, factor: Factor) -> list[str]:
    if factor.name in structure.binning.bands:
        factor = with_band_names(factor, structure.binning.bands[factor.name])
    return factor.names(structure.selection.candidates.exposure[factor.name])


def _by_period(refitter: Refitter, fit: CellFit, name: str) -> pd.DataFrame:
    """Each level's effect in each period, all else held, against the period's average effect."""
    level, period = fit.terms[name], fit.terms[PERIOD].astype(np.intp)
    shape = int(period.max()) + 1, int(level.max()) + 1

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(period * shape[1] + level, values, shape[0] * shape[1]).reshape(shape)

    information = summed(fit.loss.information(fit.eta))
    score = -summed(fit.loss.at(fit.eta).gradient)
    step = np.divide(score, information, out=np.full(shape, np.nan), where=information > 0)
    effects = fit.levels(name) - np.average(fit.levels(name), weights=information.sum(axis=0))
    if refitter.family.log_link:  # one plus the step is observed over expected
        return pd.DataFrame(np.exp(effects) * np.where(step > 1e-9 - 1, 1 + step, np.nan))
    return pd.DataFrame(effects + step)


@stage("factor tests", recipe_of, rows_of)
def evidence(study: Study) -> Evidence:
    """The tests of every candidate factor of the study."""
    return examine_factors(study.rows, study.recipe.structure, study.settings.selection)


@stage("other family", recipe_of, rows_of)
def under_other_family(study: Study) -> tuple[str, tuple[str, ...]]:
    """The Gaussian family, or the usual one if the study is Gaussian, with what it selects."""
    settings, target = study.settings, study.recipe.target
    if study.recipe.structure.target.family != "gaussian":
        target = replace(target, family="gaussian", power=None)
    choices = study.training.roles, settings.bands, settings.zones, settings.selection
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # nothing is priced from it
        return target.family, learn_structure(target.insured(study.rows), target, *choices).factors
