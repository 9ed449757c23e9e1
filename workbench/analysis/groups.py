"""The groups of a hierarchy under each credibility model: their variances, effects and rates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from workbench.data.portfolio import CLIENT
from workbench.errors import InputError
from workbench.models.classical import Buhlmann
from workbench.models.credibility import BuhlmannStraub, Jewell
from workbench.models.estimator import Estimator
from workbench.models.glmc import GLMC, LOW_COLLECTIVE
from workbench.models.hierarchical import Hierarchical
from workbench.recipe import catalogue
from workbench.recipe.catalogue import Role, by_lead, spec, with_role
from workbench.study.study import Study

GroupModel = Jewell | Hierarchical


def credibility_models(study: Study) -> dict[str, GroupModel]:
    """The estimators of the models that the report compares on their groups."""
    candidates = study.recipe.candidates
    parts = {key: candidates[key].parts[0] for key in with_role(Role.CREDIBILITY, candidates)}
    return {key: part.credibility for key, part in parts.items() if part.credibility is not None}


def nodes_of(model: GroupModel, level: str) -> pd.DataFrame:
    """The rows of `effects()` for one level, by parent and node."""
    nodes = model.effects()
    return nodes[nodes["level"] == level].set_index(["parent", "node"])


def _mean_rate(study: Study) -> float:
    _, y, weights = study.recipe.target.of(study.rows)
    return float(np.average(y, weights=weights))


def _centre(key: str, model: GroupModel, level: str, mean: float) -> float:
    """What a typical effect is measured against. GLMC's intercept leaves its effects off 1."""
    if isinstance(model, GLMC):
        top = level if level == model.crossed else model.variances_.index[0]
        return float(nodes_of(model, top)["effect"].mean())
    if not (isinstance(model, Jewell) or Role.ADDITIVE in spec(key).roles):
        return 1.0
    # Effects that add are around a typical group's rate, far from the mean if large groups differ.
    nodes = model.effects()
    weights = nodes["weight"] / nodes.groupby("level")["weight"].transform("sum")
    typical = mean - float((weights * nodes["additive"]).sum())
    return typical if typical > 0 else mean


def variance_components(study: Study) -> pd.DataFrame:
    """One row for each `level` and `model`: the `variance`, its standard `error`, its root as a
    share of the rate (`spread`), and the exposure that earns `half` credibility."""
    models, mean, records = credibility_models(study), _mean_rate(study), []
    for level in models[by_lead(models)[0]].variances_.index:
        for key, model in models.items():
            if level in model.variances_.index:
                variance = model.variances_[level]
                errors = {} if isinstance(model, Jewell) else model.parameters_["std_error"]
                error = errors.get(f"variance[{level}]", np.nan)
                spread = np.sqrt(variance) / _centre(key, model, level, mean)
                records.append(
                    (level, key, variance, error, spread, model.half_credibility_[level])
                )
    return pd.DataFrame(records, columns=["level", "model", "variance", "error", "spread", "half"])


def within_groups(model: GroupModel) -> float:
    """The variance within a group; of a mixed model, its dispersion."""
    return model.within_variance_ if isinstance(model, Jewell | GLMC) else model.dispersion_


def low_collective(model: Estimator) -> float | None:
    """GLMC's groups' mean over its collective mean, where that prices thin groups clearly low."""
    ratio = model.mean_over_collective_ if isinstance(model, GLMC) else 1.0
    return ratio if ratio > LOW_COLLECTIVE else None


def comparable_effects(study: Study, level: str) -> dict[str, pd.DataFrame]:
    """By model, one level's nodes with each effect as a rate over its parent's."""
    mean, tables, ranges = _mean_rate(study), {}, ["effect", "lower", "upper"]
    for key, model in credibility_models(study).items():
        if len(nodes := nodes_of(model, level)):
            if Role.ADDITIVE in spec(key).roles:
                nodes[ranges] = 1 + nodes[ranges] / _centre(key, model, level, mean)
            elif isinstance(model, GLMC) and level not in study.portfolio.roles.hierarchy[1:]:
                nodes[ranges] /= _centre(key, model, level, mean)
            tables[key] = nodes
    return tables


class NodeProfiles:
    """A hierarchy's nodes under each credibility model that the study fitted."""

    def __init__(self, study: Study) -> None:
        self.levels, candidates = study.portfolio.roles.hierarchy, study.recipe.candidates
        fitted = credibility_models(study)
        self.models = [key for key in fitted if spec(key).tariff]
        if not self.models:
            lacks = "fits no credibility model" if self.levels else "has no hierarchy"
            raise InputError(f"The study {lacks}, so there are no groups to explore.")
        rows, _, weights = study.recipe.target.of(study.rows)
        self._effects = {key: fitted[key].effects() for key in self.models}
        totals = pd.DataFrame({k: weights * candidates[k].predict(rows).rates for k in self.models})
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
    clients = [CLIENT] if recur else []
    columns = [*roles.hierarchy[-1:], *clients, roles.crossed, roles.area, *roles.factors]
    return [column for column in dict.fromkeys(columns) if column and rows[column].nunique() > 1]


def structure_parameters(study: Study, column: str) -> tuple[Buhlmann, float]:
    """Bühlmann's parameters for the groups of a column, and a median group's exposure.

    For the leaves of the hierarchy they are those of the study's Jewell model, so the variance
    is that between the leaves of one parent.
    """
    model: Jewell | BuhlmannStraub
    jewell = credibility_models(study).get(catalogue.JEWELL)
    if isinstance(jewell, Jewell) and column == study.portfolio.roles.hierarchy[-1]:
        model = jewell
    else:
        model = BuhlmannStraub(group=column).fit(*study.recipe.target.of(study.rows))
    between, nodes = float(model.variances_[column]), model.effects()
    exposure = nodes.loc[nodes["level"] == column, "weight"].median()
    return Buhlmann(model.collective_, model.within_variance_, between), float(exposure)
