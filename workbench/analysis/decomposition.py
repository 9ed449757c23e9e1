"""Frequency times severity beside the direct model of loss cost, factor by factor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands
from workbench.data.portfolio import EXPOSURE, LOSS, Roles
from workbench.files.labels import MISSING, natural_order
from workbench.models.cuts import band_labels
from workbench.models.engine.inputs import encode
from workbench.recipe import catalogue
from workbench.recipe.fitted import FittedModel, Part
from workbench.selection.choices import rating_columns
from workbench.study.fits import recipe_of, rows_of
from workbench.study.stage import stage
from workbench.study.study import Study

_MOVED = 0.02  # a relativity within this of 1, on the log scale, pulls neither way


@dataclass(frozen=True)
class Decomposition:
    """`relativities` has, for each factor, a row a level: exposure, frequency, severity, product
    and direct. Each is relative to its own exposure-weighted geometric mean, so that models with
    different bands and base levels can be compared."""

    relativities: dict[str, pd.DataFrame]
    opposed: pd.DataFrame  # factor, level, frequency, severity, product; the strongest first
    unbalanced: float  # frequency times severity over the losses, before the product is balanced
    agreement: tuple[float, float, float]  # 5%, 50% and 95% of exposure: product over direct


def decompose(
    rows: pd.DataFrame, roles: Roles, product: FittedModel, direct: FittedModel
) -> Decomposition:
    """Perils are summed, each by its share of the claims or of the cost, where it is covered."""
    exposure = rows[EXPOSURE].to_numpy()
    parts = [*product.parts, *direct.parts]
    frames = {id(part): part.structure.transform(rows) for part in parts}
    rates = {id(part): part.predict(rows).rates for part in parts}
    pairs = list(product.components.values())
    costs = [rates[id(frequency)] * rates[id(severity)] for frequency, severity in pairs]
    claims = np.array([exposure @ rates[id(frequency)] for frequency, _ in pairs])
    money = np.array([exposure @ cost for cost in costs])
    by_cover = np.array([rates[id(part)] for part in direct.parts])

    needs = {
        name: indicator
        for part in parts
        for name, indicator in part.structure.selection.candidates.needs.items()
    }
    tables = {}
    for name in rating_columns(roles):
        if not any(name in part.structure.factors for part in parts):
            continue
        labels, level = _common_levels(rows, name, parts)
        weight = np.bincount(level, exposure)
        # Models share the effect of a missing record differently between an external factor and
        # its indicator, so all of it is shown under the indicator.
        shown = np.array([label != MISSING or name not in needs for label in labels])
        linked = [name, *(other for other, indicator in needs.items() if indicator == name)]
        effects = {}
        for part in parts:
            effect = sum(_log_relativities(part, frames[id(part)], each) for each in linked)
            mean = np.bincount(level, exposure * effect) / weight
            effects[id(part)] = np.exp(mean - np.average(mean, weights=weight * shown))
        frequency = np.average([effects[id(f)] for f, _ in pairs], axis=0, weights=claims)
        cost = np.average([effects[id(f)] * effects[id(s)] for f, s in pairs], 0, money)
        columns = {"frequency": frequency, "severity": cost / frequency, "product": cost}
        whole = np.average([effects[id(part)] for part in direct.parts], 0, by_cover @ exposure)
        columns |= {"direct": whole, "exposure": weight}
        tables[name] = pd.DataFrame(columns, index=pd.Index(labels, name="level"))[shown]

    insured = by_cover.any(axis=0)
    ratio = product.scale * np.sum(costs, 0)[insured] / (direct.scale * by_cover.sum(0)[insured])
    low, middle, high = np.quantile(
        ratio, [0.05, 0.5, 0.95], weights=exposure[insured], method="inverted_cdf"
    )
    return Decomposition(
        tables, _opposed(tables), float(money.sum() / rows[LOSS].sum()), (low, middle, high)
    )


def _log_relativities(part: Part, frame: pd.DataFrame, name: str) -> np.ndarray:
    """Each row's main effect of one factor."""
    assert part.regression is not None
    table = part.regression.relativities()
    table = table[table["factor"] == name]
    if table.empty:
        return np.zeros(len(frame))
    position = encode(frame, name).among(pd.Index(table["level"]))
    return np.log(np.append(table["relativity"].to_numpy(dtype=float), 1.0)).take(position)


def _common_levels(rows: pd.DataFrame, name: str, parts: list[Part]) -> tuple[list, np.ndarray]:
    """The levels on which to compare: the cuts of all the models, or the most detailed zones."""
    structures = [part.structure for part in parts if name in part.structure.factors]
    first = structures[0]
    if name in first.binning.bands:
        values = rows[name].to_numpy(dtype=float)
        cuts = sorted({cut for each in structures for cut in each.binning.bands[name].cuts})
        whole = bool(np.all(np.isnan(values) | (values == np.round(values))))
        column = Bands(name, tuple(cuts), band_labels(cuts, whole)).assign(values)
        order = list(column.categories)
    elif name == first.roles.area:
        zonings = [each.binning.zones for each in structures if each.binning.zones]
        column = max(zonings, key=lambda zones: len(zones.labels)).assign(rows[name])
        order = list(column.categories)
    else:
        column = rows[name]
        order = [*first.groups(name), *natural_order(encode(rows, name).labels)]
    coded = encode(pd.DataFrame({name: column}), name).used()
    labels = [label for label in dict.fromkeys(order) if label in coded.labels]
    return labels, coded.among(pd.Index(labels))


def _opposed(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """For each factor, the level where frequency and severity cancel most, by exposure."""
    found = []
    for name, table in tables.items():
        up, down = np.log(table["frequency"]), np.log(table["severity"])
        cancelled = np.minimum(up.abs(), down.abs()).where(up * down < 0, 0.0)
        money = (
            (cancelled * table["exposure"])
            .where(cancelled > _MOVED, 0.0)
            .drop(MISSING, errors="ignore")
        )
        if money.max() > 0:
            level = money.idxmax()
            found.append((money[level], name, level, *table.loc[level].iloc[:3]))
    columns = ["factor", "level", "frequency", "severity", "product"]
    return pd.DataFrame([row[1:] for row in sorted(found, reverse=True)], columns=columns)


@stage("decomposition", recipe_of, rows_of)
def decomposition_of(study: Study, direct: str) -> Decomposition:
    """The study's frequency-severity model beside the direct model of this key."""
    fitted = study.recipe.candidates
    return decompose(
        study.rows, study.training.roles, fitted[catalogue.FREQUENCY_SEVERITY], fitted[direct]
    )
