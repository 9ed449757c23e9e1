"""The training rows level by level: one rating column, or the groups under one node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.exploration import grouped
from workbench.data.portfolio import CLIENT, COUNT, LOSS, PERIOD
from workbench.data.target import Target
from workbench.errors import InputError
from workbench.models.classical import Buhlmann
from workbench.models.credibility import BuhlmannStraub
from workbench.recipe.fitted import Candidate, Part
from workbench.selection.choices import rating_columns

if TYPE_CHECKING:
    from workbench.study.study import Study

_CREDIBILITY_MODELS = ("jewell", "glmc", "glmm")


def profiled_columns(study: Study) -> list[str]:
    roles = study.portfolio.roles
    columns = [*rating_columns(roles), *roles.hierarchy[:1], roles.crossed]
    dated = [PERIOD] if PERIOD in study.rows and roles.period not in columns else []
    return [*dict.fromkeys(filter(None, columns)), *dated]


def measures(study: Study) -> list[str]:
    amounts, counts = LOSS in study.rows, COUNT in study.rows
    return ["loss_cost"] * amounts + ["frequency"] * counts + ["severity"] * (amounts and counts)


def models_of(study: Study, measure: str, peril: str | None = None) -> dict[str, Candidate]:
    """The fitted models that predict this measure for this peril, each cut down to do just that."""
    found = {}
    for key, candidate in study.recipe.candidates.items():
        if not isinstance(candidate, Candidate) or peril not in (None, *candidate.components):
            continue
        components = candidate.components
        components = components if peril is None else {peril: components[peril]}
        if measure == study.recipe.target.kind:
            found[key] = replace(candidate, components=components)
        elif key == "frequency_severity" and (measure == "frequency" or len(components) == 1):
            parts = {
                name: tuple(part for part in both if part.structure.target.kind == measure)
                for name, both in components.items()
            }
            found[key] = replace(candidate, components=parts, scale=1.0)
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
    fitted = candidate.predict(rows)[0] if candidate else np.nan
    sums = pd.DataFrame({"weight": weights, "observed": weights * y, "fitted": weights * fitted})
    table = sums.groupby(levels, observed=True).sum(min_count=1)
    table = table.set_axis(table.index.astype(str))
    table[["observed", "fitted"]] = table[["observed", "fitted"]].div(table["weight"], axis=0)
    if column in structure.selection.grouped:
        order = {label: place for place, label in enumerate(structure.groups(column))}
        table = table.iloc[np.argsort([order.get(x, len(order)) for x in table.index], stable=True)]
    effects = _relativities(part, column) if part else pd.DataFrame()
    return table.join(effects.reindex(columns=["relativity", "lower", "upper"]).astype(float))


def _relativities(part: Part, column: str) -> pd.DataFrame:
    model, structure = part.model, part.structure
    if getattr(model, "family", None) == "gaussian":
        return pd.DataFrame()
    if column in getattr(model, "variances_", ()):
        nodes = model.effects().query("level == @column").set_index("node")
        return nodes[["effect", "lower", "upper"]].rename(columns={"effect": "relativity"})
    if column not in structure.factors or column not in (getattr(model, "factors", None) or ()):
        return pd.DataFrame()
    table, groups = model.relativities().query("factor == @column"), structure.groups(column)
    return table.set_index("level").reindex(list(groups.values())).set_axis(list(groups))


class NodeProfiles:
    """A hierarchy's nodes under each credibility model that the study fitted."""

    def __init__(self, study: Study) -> None:
        self.levels, candidates = study.portfolio.roles.hierarchy, study.recipe.candidates
        self.models = [key for key in _CREDIBILITY_MODELS if key in candidates]
        if not self.models:
            lacks = "fits no credibility model" if self.levels else "has no hierarchy"
            raise InputError(f"The study {lacks}, so there are no groups to explore.")
        rows, _, weights = study.recipe.target.of(study.rows)
        self._effects = {key: candidates[key].model.effects() for key in self.models}
        totals = pd.DataFrame({k: weights * candidates[k].predict(rows)[0] for k in self.models})
        leaves = [rows[level] for level in self.levels]
        self._totals = totals.groupby(leaves, observed=True).sum()

    def under(self, path: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
        """By model, the rows of `effects()` for the children of a node, the largest first.

        `fitted` is added: the model's average rate over the group's own rows.
        """
        level, totals = self.levels[len(path)], self._totals
        for depth, label in enumerate(path):
            totals = totals[totals.index.get_level_values(depth) == label]
        totals = totals.groupby(level=len(path), observed=True).sum()
        totals = totals.set_axis(totals.index.astype(str))
        tables = {}
        for key, effects in self._effects.items():
            nodes = effects[(effects["level"] == level) & (effects["parent"] == " > ".join(path))]
            nodes = nodes.set_index("node").sort_values("weight", ascending=False, kind="stable")
            tables[key] = nodes.assign(fitted=totals[key] / nodes["weight"])
        return tables


def groupings(study: Study) -> list[str]:
    """The columns whose groups can give Bühlmann's parameters, the most natural first."""
    roles, rows = study.portfolio.roles, study.rows
    recur = CLIENT in rows and rows[CLIENT].nunique() < len(rows)
    columns = [*roles.hierarchy[-1:], CLIENT * recur, roles.crossed, roles.area, *roles.factors]
    return [column for column in dict.fromkeys(columns) if column and rows[column].nunique() > 1]


def structure_parameters(study: Study, column: str) -> tuple[Buhlmann, float]:
    """Bühlmann's parameters for the groups of a column, and a median group's exposure.

    For the leaves of the hierarchy they are those of the study's Jewell model, so the variance
    is that between the leaves of one parent.
    """
    jewell = study.recipe.candidates.get("jewell")
    if jewell and column == study.portfolio.roles.hierarchy[-1]:
        model = jewell.model
    else:
        model = BuhlmannStraub(group=column).fit(*study.recipe.target.of(study.rows))
    between, nodes = float(model.variances_[column]), model.effects()
    exposure = nodes.loc[nodes["level"] == column, "weight"].median()
    return Buhlmann(model.collective_, model.within_variance_, between), float(exposure)
