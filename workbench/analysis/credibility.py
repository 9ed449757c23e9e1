"""Credibility in detail: each group's arithmetic, chosen classes, and Bayes against Bühlmann."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.groups import (
    credibility_models,
    groupings,
    nodes_of,
    structure_parameters,
)
from workbench.data.portfolio import COUNT, EXPOSURE, client_codes
from workbench.errors import InputError, suggest
from workbench.models.classical import Buhlmann
from workbench.recipe import catalogue

if TYPE_CHECKING:
    from workbench.study.study import Study

RANGE = (0.05, 0.25, 0.75, 0.95)
_AMPLE = 10  # the largest leaves, or tenth of them, among which the extremes are chosen
_GRID = 4_001


def group_arithmetic(study: Study, key: str, level: str) -> pd.DataFrame:
    """By parent and node, the largest first: `weight`, `own` experience over the parent's rate,
    `credibility` and the `factor` that results.

    Leaves also have their whole `relativity` and, if it was fitted, that of the `plain` GLM with a
    free coefficient for each. The first averages 1 over the exposure, and the two have one
    average over the groups with a claim.
    """
    nodes = nodes_of(credibility_models(study)[key], level)
    table = nodes[["weight", "credibility"]].assign(
        own=nodes["experience"] * nodes["effect"] / nodes["premium"], factor=nodes["effect"]
    )
    hierarchy = study.portfolio.roles.hierarchy
    if level == hierarchy[-1]:
        whole = {"relativity": nodes["relativity"].to_numpy()}
        if plain := study.recipe.candidates.get(catalogue.PLAIN_HIERARCHY):
            leaves = plain.parts[0].rating_tables().nodes[0].levels[-1]
            paths = leaves[list(hierarchy)].to_numpy()
            index = pd.MultiIndex.from_tuples([(" > ".join(p[:-1]), p[-1]) for p in paths])
            whole["plain"] = leaves["relativity"].set_axis(index).reindex(nodes.index).to_numpy()
        # The GLM has no estimate for a group without a claim, whose likelihood peaks at zero.
        claimed = (nodes["observed"] > 0).to_numpy()
        for name, values in whole.items():
            table[name] = values / np.average(whole["relativity"], weights=table["weight"])
        if plain:
            own, credible = (
                table["weight"] @ (table[c] * claimed) for c in ("plain", "relativity")
            )
            table["plain"] = table["plain"].where(claimed) * credible / own
    return table.sort_values("weight", ascending=False, kind="stable")


@dataclass(frozen=True)
class ClassFit:
    """`rates` has the `mean` and the RANGE's quantiles, for "observed" and each model's key."""

    levels: dict[str, str]
    rows: int
    exposure: float
    error: float  # of the observed mean: from its clients' totals, or its rows if that is more
    rates: pd.DataFrame


def class_fits(
    study: Study, keys: Sequence[str], classes: Sequence[Mapping[str, object]] | None
) -> list[ClassFit]:
    """On the training rows. A class names levels of factors, bands, zones or groups.

    By default they are the two largest classes of the first three factors, and the cheapest and the
    dearest of the large leaves of the hierarchy.
    """
    recipe, structure = study.recipe, study.recipe.structure
    rows, y, weights = recipe.target.of(study.rows)
    merged, plain = structure.transform(rows), structure.binning.transform(rows)
    # Where covers differ, the largest pool's own model is set against its own claims.
    parts = {key: recipe.candidates[key].parts[0] for key in keys}
    rates = {"observed": y} | {key: part.predict(rows).rates for key, part in parts.items()}
    if classes is None:
        classes = _typical_classes(study, merged, weights, rates[keys[0]])
    columns = dict.fromkeys([*merged, *structure.selection.grouped])
    clients, found = client_codes(rows), []
    for chosen in classes:
        levels, inside = {c: str(level) for c, level in chosen.items()}, np.ones(len(y), dtype=bool)
        for column, level in levels.items():
            if column not in columns:
                raise InputError(
                    f"classes names '{column}', which is not a rating column. "
                    f"{suggest(column, columns)}"
                )
            forms = [frame[column] for frame in (merged, plain) if column in frame]
            forms = [form.astype("category").cat.rename_categories(str) for form in forms]
            if not (has := np.any([form == level for form in forms], axis=0)).any():
                known = dict.fromkeys(x for form in forms for x in form.unique())
                raise InputError(f"'{column}' has no level '{level}'. {suggest(level, known)}")
            inside &= has
        if not inside.any():
            raise InputError(f"No training row is in the class {levels}. Name fewer columns.")
        w, figures = weights[inside], {}
        for key, values in rates.items():
            ends = np.quantile(values[inside], RANGE, weights=w, method="inverted_cdf")
            figures[key] = [np.average(values[inside], weights=w), *ends]
        gaps = w * (y[inside] - figures["observed"][0])
        totals = np.bincount(clients[inside], gaps)
        table = pd.DataFrame.from_dict(figures, orient="index", columns=["mean", *RANGE])
        error = float(np.sqrt(max(totals @ totals, gaps @ gaps)) / w.sum())
        found.append(ClassFit(levels, int(inside.sum()), float(w.sum()), error, table))
    return found


def _typical_classes(
    study: Study, merged: pd.DataFrame, weights: np.ndarray, rates: np.ndarray
) -> list[dict[str, object]]:
    amounts, chosen = pd.DataFrame({"weight": weights, "total": weights * rates}, merged.index), []
    factors, hierarchy = study.recipe.structure.factors[:3], study.portfolio.roles.hierarchy
    for columns in filter(None, (factors, hierarchy)):
        sums = amounts.groupby([merged[c] for c in columns], observed=True).sum()
        sums = sums.sort_values("weight", ascending=False, kind="stable")
        picked = [0, 1][: len(sums)]
        if columns is hierarchy:
            large = (sums["total"] / sums["weight"]).iloc[: max(_AMPLE, len(sums) // _AMPLE)]
            picked = list(dict.fromkeys([int(large.argmin()), int(large.argmax())]))
        chosen += sums.index.to_frame(index=False).iloc[picked].to_dict("records")
    return chosen


@dataclass(frozen=True)
class BayesGroup:
    label: str
    exposure: float
    observed: float
    credibility: float
    linear: float  # Bühlmann's premium
    conjugate: float  # the posterior mean, by numerical integration
    lognormal: float  # the same, under a lognormal prior of the same mean and variance
    density: pd.Series  # of the conjugate posterior, by rate


@dataclass(frozen=True)
class BayesCheck:
    """Counts are Poisson with a gamma prior. With none, rates are normal with a normal prior."""

    column: str
    counts: bool
    parameters: Buhlmann
    prior: pd.Series
    groups: list[BayesGroup]  # a small, a middling and a large one; none if groups do not differ


def bayes_check(study: Study) -> BayesCheck | None:
    """Bayes' rule on the groups of one column, with no rating factor. None with no such column."""
    if not (columns := groupings(study)):
        return None
    column, hierarchy, counts = columns[0], study.portfolio.roles.hierarchy, COUNT in study.rows
    rows, y, weights = study.recipe.target.of(study.rows)
    total = study.recipe.target.total(rows, COUNT) if counts else y * weights
    path = hierarchy if column in hierarchy else [column]
    sums = pd.DataFrame({"total": total, EXPOSURE: weights}, rows.index)
    sums = sums.groupby([rows[c] for c in path], observed=True).sum()
    sums = sums.sort_values(EXPOSURE, kind="stable")
    exposure, own = sums[EXPOSURE].to_numpy(), (sums["total"] / sums[EXPOSURE]).to_numpy()
    mean = float(np.average(own, weights=exposure))
    within = mean if counts else structure_parameters(study, column)[0].within
    spread = exposure @ (own - mean) ** 2 - (len(own) - 1) * within
    size = exposure.sum() - exposure @ exposure / exposure.sum()
    parameters = Buhlmann(mean, within, max(float(spread / size), 0.0) if size > 0 else 0.0)
    if not parameters.between:
        return BayesCheck(column, counts, parameters, pd.Series(dtype=float), [])
    picked = np.unique(np.round(np.array([0.25, 0.75, 1]) * (len(own) - 1)).astype(int))
    labels = sums.index.get_level_values(-1)
    groups = [_bayes_group(str(labels[i]), exposure[i], own[i], parameters, counts) for i in picked]
    law = _conjugate(parameters, counts)
    rates = np.linspace(max(law.ppf(0.02), 0), law.ppf(0.99), 200)
    return BayesCheck(column, counts, parameters, pd.Series(law.pdf(rates), rates), groups)


def _conjugate(moments: Buhlmann, counts: bool) -> Any:
    from scipy import stats

    mean, variance = moments.mean, moments.between
    if counts:
        return stats.gamma(mean**2 / variance, scale=variance / mean)
    return stats.norm(mean, np.sqrt(variance))


def _bayes_group(
    label: str, exposure: float, own: float, parameters: Buhlmann, counts: bool
) -> BayesGroup:
    from scipy import special, stats

    mean, variance = parameters.mean, parameters.between
    linear, z = float(parameters.premium(own, exposure)), float(parameters.credibility(exposure))
    sigma = np.sqrt(np.log1p(variance / mean**2))
    lognormal = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
    error = np.sqrt(variance * (1 - z) * (linear / mean if counts else 1.0))
    # Even steps follow a narrow posterior, and geometric ones a density that has no limit at zero.
    near = np.linspace(linear - 12 * error, linear + 12 * error, _GRID)
    wide = (linear + 40 * error) * np.geomspace(1e-200, 1, 10 * _GRID)
    rates = np.unique(np.concatenate([near[near > 0] if counts else near, wide]))
    if counts:
        likelihood = special.xlogy(own * exposure, rates) - exposure * rates
    else:
        likelihood = -exposure * (own - rates) ** 2 / (2 * parameters.within)

    def posterior(prior: np.ndarray) -> np.ndarray:
        density = np.exp(likelihood + prior - np.max(likelihood + prior))
        return density / np.trapezoid(density, rates)

    exact, other = (posterior(p.logpdf(rates)) for p in (_conjugate(parameters, counts), lognormal))
    shown = np.linspace(max(linear - 4 * error, linear / 50), linear + 4 * error, 200)
    means = (float(np.trapezoid(rates * density, rates)) for density in (exact, other))
    density = pd.Series(np.interp(shown, rates, exact), shown)
    return BayesGroup(label, exposure, own, z, linear, next(means), next(means), density)
