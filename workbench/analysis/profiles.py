"""The training rows level by level, for one rating column."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.exploration import grouped
from workbench.data.portfolio import COUNT, LOSS, PERIOD
from workbench.data.target import Target
from workbench.errors import InputError
from workbench.recipe.catalogue import Role, spec
from workbench.recipe.fitted import BinnedModel, Part
from workbench.selection.choices import rating_columns

if TYPE_CHECKING:
    from workbench.study.study import Study


def profiled_columns(study: Study) -> list[str]:
    roles = study.portfolio.roles
    columns = [*rating_columns(roles), *roles.hierarchy[:1], roles.crossed]
    dated = [PERIOD] if PERIOD in study.rows and roles.period not in columns else []
    return [*dict.fromkeys(filter(None, columns)), *dated]


def measures(study: Study) -> list[str]:
    amounts, counts = LOSS in study.rows, COUNT in study.rows
    return [
        name
        for name, known in {
            "loss_cost": amounts,
            "frequency": counts,
            "severity": amounts and counts,
        }.items()
        if known
    ]


def models_of(study: Study, measure: str, peril: str | None = None) -> dict[str, BinnedModel]:
    """The fitted models that predict this measure for this peril, each cut down to do just that."""
    found = {}
    for key, candidate in study.recipe.candidates.items():
        if not candidate.parts or peril not in (None, *candidate.components):
            continue
        components = candidate.components
        components = components if peril is None else {peril: components[peril]}
        if measure == study.recipe.target.kind:
            found[key] = BinnedModel(components, candidate.scale)
        elif Role.PRODUCT in spec(key).roles and (measure == "frequency" or len(components) == 1):
            parts = {
                name: tuple(part for part in both if part.structure.target.kind == measure)
                for name, both in components.items()
            }
            found[key] = BinnedModel(parts)
    return found


def factor_profile(
    study: Study,
    column: str,
    measure: Any,
    model: str | None = None,
    peril: str | None = None,
    period: int | None = None,
) -> pd.DataFrame:
    """By level: `weight`, the `observed` and `fitted` rates, and the model's `relativity`.

    The relativity, with `lower` and `upper`, is that of all periods. It is NaN where the model
    has no single table for the column.
    """
    rows = study.rows if period is None else study.rows[study.rows[PERIOD] == period]
    rows, y, weights = Target(measure, "", peril=peril).of(rows.reset_index(drop=True))
    if not len(rows):
        raise InputError("These rows have no claim, so they have no severity. Widen the choice.")
    candidate = models_of(study, measure, peril)[model] if model else None
    part = candidate.parts[0] if candidate and len(candidate.parts) == 1 else None
    structure = part.structure if part else study.recipe.structure
    levels = grouped(structure.binning.transform(rows), column)
    fitted = candidate.predict(rows).rates if candidate else np.nan
    sums = pd.DataFrame({"weight": weights, "observed": weights * y, "fitted": weights * fitted})
    table = sums.groupby(levels, observed=True).sum(min_count=1)
    table = table.set_axis(table.index.astype(str))
    table[["observed", "fitted"]] = table[["observed", "fitted"]].div(table["weight"], axis=0)
    if column in structure.selection.grouped:
        order = {label: place for place, label in enumerate(structure.groups(column))}
        table = table.iloc[np.argsort([order.get(x, len(order)) for x in table.index], stable=True)]
    if column == PERIOD:
        named = study.portfolio.calendar.label
        table = table.rename(index=lambda at: named(int(at)) if at.isdigit() else at)
    effects = _relativities(part, column) if part else pd.DataFrame()
    return table.join(effects.reindex(columns=["relativity", "lower", "upper"]).astype(float))


def _relativities(part: Part, column: str) -> pd.DataFrame:
    if part.family == "gaussian":
        return pd.DataFrame()
    if part.credibility and column in part.credibility.variances_:
        nodes = part.credibility.effects().query("level == @column").set_index("node")
        return nodes[["effect", "lower", "upper"]].rename(columns={"effect": "relativity"})
    if column not in part.factors or (table := part.rating_tables().factors.get((column,))) is None:
        return pd.DataFrame()
    groups = part.structure.groups(column)
    table = table.iloc[:, 1:].set_axis(table.iloc[:, 0])
    return table.reindex(list(groups.values())).set_axis(list(groups))
