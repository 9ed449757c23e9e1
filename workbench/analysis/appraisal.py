"""What the notebooks show beside the validation: fits in sample, and the fit by level."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.exploration import grouped
from workbench.data.portfolio import COUNT, LOSS
from workbench.models.classical import full_credibility_standard, limited_fluctuation
from workbench.recipe import catalogue
from workbench.recipe.catalogue import MODELS, Role, by_lead, with_role
from workbench.study.scoring import SCORING_KEYS, Scoring, forecast, holdout_forecast
from workbench.study.stage import stage
from workbench.validation.curves import observed_expected
from workbench.validation.folds import Split
from workbench.validation.metrics import mean_squared_error

if TYPE_CHECKING:
    from workbench.study.study import Study
    from workbench.study.validation import Where
    from workbench.validation.comparison import Scores

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
FEWEST_LOSSES = 30  # below this, a level's standard error is too rough to test it by
_FEW_MODELS = 7
_BANDS = 6  # of a continuous column, in the fit by level


@dataclass(frozen=True)
class Appraisal:
    """How the models fitted outside the hold-out do on their own rows, and on the hold-out."""

    in_sample: Scores
    holdout: Scores  # as in `study.validation`, without the wait for its folds
    parts: pd.DataFrame  # the frequency and severity models: peril, kind, in_sample, holdout
    benchmark: str | None  # Jewell, or else the GLM
    # By model, the quantiles over the hold-out's rows of its rate over the benchmark's, less 1,
    # and `cheaper`: the share of rows below zero.
    relative: pd.DataFrame


@stage("appraisal", holdout_forecast, *SCORING_KEYS)
def appraise(study: Study) -> Appraisal:
    parts = _part_errors(study)
    scoring, split, training = Scoring(study), study.holdout, study.training
    own = Split(split.train, split.train, "the training rows")
    fitted = scoring.sample(own, forecast(study.recipe, training, training))
    held = scoring.sample(split, holdout_forecast(study))
    in_sample, holdout = (
        {key: sample.scores(key, scoring.terms.power) for key in sample.predictions}
        for sample in (fitted, held)
    )
    benchmark = next(iter(with_role(Role.BENCHMARK, holdout)), None)
    relative = {}
    for key in study.recipe.candidates:
        if benchmark and key != benchmark and key in holdout:
            change = held.predictions[key] * held.conversion / held.rates(benchmark) - 1
            relative[key] = [*np.quantile(change, QUANTILES), np.mean(change < -1e-6)]
    table = pd.DataFrame.from_dict(relative, orient="index", columns=[*QUANTILES, "cheaper"])
    return Appraisal(in_sample, holdout, parts, benchmark, table)


def main_models(study: Study) -> list[str]:
    """Those that page one and the report's body compare. The appendix has every variant."""
    result = study.validation
    if len(result.models) <= _FEW_MODELS:
        return result.models
    main = {result.selected, result.choice.best, catalogue.BOOSTED}
    main |= set(with_role(Role.HEADLINE, result.models))
    return [key for key in result.models if key in main or key not in MODELS]


def selected_first(study: Study, keys: Iterable[str]) -> list[str]:
    """The keys, with the model that an exhibit should follow first: the tariff's, if it can."""
    return sorted(by_lead(keys), key=lambda key: key != study.validation.selected)


def classical_standard(study: Study) -> tuple[float, float | None]:
    """The claims that give the study's rate full credibility, and the capped claims' CV.

    With no claim whose own size is known, it is the standard for frequency.
    """
    basis = study.recipe.basis
    sizes = basis.sizes(study.training) if LOSS in study.rows else None
    if sizes is None or len(sizes.single) < 2:
        return full_credibility_standard(), None
    capped = np.minimum(sizes.single, basis.threshold or np.inf)
    variation = float(capped.std(ddof=1) / capped.mean())
    return full_credibility_standard(severity_cv=variation), variation


def classical_credibility(study: Study, standard: float) -> tuple[float, dict[str, np.ndarray]]:
    """By the square-root rule: that of all training rows, and of each factor's levels or groups."""
    frame, hierarchy = study.recipe.structure.transform(study.rows), study.portfolio.roles.hierarchy
    counts = {}
    for column in frame.columns:
        path = hierarchy[: hierarchy.index(column) + 1] if column in hierarchy else [column]
        counts[column] = study.rows[COUNT].groupby([frame[c] for c in path], observed=True).sum()
    by_level = {column: limited_fluctuation(claims, standard) for column, claims in counts.items()}
    return float(limited_fluctuation(study.rows[COUNT].sum(), standard)), by_level


def _part_errors(study: Study) -> pd.DataFrame:
    """Mean squared errors: a frequency's weighted by exposure, and a severity's by claims."""
    records = []
    if candidate := study.recipe.candidates.get(catalogue.FREQUENCY_SEVERITY):
        held_out = study.recipe.basis.apply(study.portfolio.take(study.holdout.test))
        for part in candidate.parts:
            target, errors = part.structure.target, []
            for side in (study.rows, held_out):
                rows, y, w = target.of(side)
                errors.append(
                    mean_squared_error(y, part.predict(rows).rates, w) if len(y) else np.nan
                )
            records.append((target.peril, target.kind, *errors))
    return pd.DataFrame(records, columns=["peril", "kind", "in_sample", "holdout"])


def fit_by_level(study: Study, key: str, on: Where) -> dict[str, pd.DataFrame]:
    """Observed against expected for every rating column, whether or not the model uses it.

    `off` marks a level whose 95% interval excludes the ratio of all the rows. The interval is
    taken on the log scale, since a sum of losses is skewed. Numbers fall in bands of about equal
    exposure, and areas in the finest zones that the model drew on the training rows. The folds
    cannot test a zone, which was drawn where their own losses differ.
    """
    sample, roles = study.validation.sample(on, [key]), study.portfolio.roles
    rows = study.portfolio.rows.iloc[sample.positions].reset_index(drop=True)
    structure, model = study.recipe.structure, study.recipe.candidates.get(key)
    levels = {column: rows[column] for column in roles.factors}
    for column in roles.continuous:
        levels[column] = pd.Series(grouped(rows.astype({column: float}), column, _BANDS))
    structures = [part.structure for part in model.parts] if model else []
    if zonings := [each.binning.zones for each in (*structures, structure) if each.binning.zones]:
        zones = max(zonings, key=lambda each: len(each.labels))
        levels[zones.column] = pd.Series(zones.assign(rows[zones.column]))
    if roles.crossed:
        levels[roles.crossed] = rows[roles.crossed]
    drawn = {roles.area} if on == "folds" else set()
    for depth, column in enumerate(roles.hierarchy):
        # A label may recur under two parents, so a lower node goes by its number.
        path = list(roles.hierarchy[: depth + 1])
        levels[column] = rows.groupby(path, observed=True).ngroup() if depth else rows[column]

    y, rates, weights = sample.y, sample.rates(key), sample.weights
    overall = np.sum(y * weights) / np.sum(rates * weights)
    tables = {}
    for column, values in levels.items():
        table = observed_expected(y, rates, values, weights, sample.clients)
        if column in roles.factors and column in structure.selection.grouped:
            order = {label: place for place, label in enumerate(structure.groups(column))}
            table = table.iloc[np.argsort([order.get(x, len(order)) for x in table.index])].copy()
        spread = np.exp(1.96 * table["error"] / table["ratio"])
        table["lower"], table["upper"] = table["ratio"] / spread, table["ratio"] * spread
        table["tested"] = (
            (table["losses"] >= FEWEST_LOSSES) & spread.notna() & (column not in drawn)
        )
        table["off"] = table["tested"] & ((table["lower"] > overall) | (table["upper"] < overall))
        if len(table) > 1:
            tables[column] = table
    return tables
