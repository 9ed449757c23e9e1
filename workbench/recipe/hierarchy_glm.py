"""The two ways to price a hierarchy without credibility: as a plain factor, or in a few groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.binning.partition import natural_breaks
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import encode
from workbench.models.estimator import Estimator
from workbench.models.glm import GLM
from workbench.models.glmc import GLMC
from workbench.models.tables import NodeTable, RatingTables

_NODE = "hierarchy node"
_SHARED = [
    *("loglik_", "aic_", "bic_", "power_", "dispersion_", "deviance_", "n_parameters_"),
    *("n_iter_", "off_balance_", "notes_", "converged_"),
]


class HierarchyGLM(Estimator):
    """A GLM with a coefficient for each leaf, or for each of at most `groups` groups of leaves.

    Groups are the natural breaks of the leaves' GLMC effects. A new node takes the
    exposure-weighted mean relativity under its nearest known ancestor.
    """

    def __init__(
        self,
        factors: Any = None,
        interactions: Any = None,
        hierarchy: Any = None,
        groups: int | None = None,
        family: str = "tweedie",
        power: float | None = None,
        balance: bool = False,
        dispersion: str = "pearson",
    ) -> None:
        self.factors = factors
        self.interactions = interactions
        self.hierarchy = hierarchy
        self.groups = groups
        self.family = family
        self.power = power
        self.balance = balance
        self.dispersion = dispersion

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        X = self._begin(X, y, sample_weight, offset)
        self.drop_rows()
        leaf, leaves = _paths(X, self.hierarchy)
        exposure = np.bincount(leaf, sample_weight)
        labels = np.array([" > ".join(path) for path in leaves.to_numpy()])
        if self.groups:
            effects = self._credible_effects(X, y, sample_weight, offset, leaves)
            count = min(self.groups, len(np.unique(effects)))
            labels = np.char.add(
                "group ", (natural_breaks(effects, exposure, count) + 1).astype(str)
            )
        levels, level_of = np.unique(labels, return_inverse=True)
        self.glm_ = GLM(
            factors=[*(self.factors or ()), _NODE],
            interactions=self.interactions,
            family=self.family,
            power=self.power,
            balance=self.balance,
        )
        nodes = pd.Categorical.from_codes(level_of[leaf], levels)
        self.glm_.fit(X.assign(**{_NODE: nodes}), y, sample_weight, offset).drop_rows()
        self._leaves_, self._labels_ = leaves.assign(exposure=exposure), labels
        self._tabulate_nodes()
        for name in _SHARED:
            setattr(self, name, getattr(self.glm_, name))
        return self

    def _tabulate_nodes(self) -> None:
        fitted = self.glm_.rating_tables().factors.get((_NODE,))
        if fitted is None:  # the other factors already tell the leaves apart
            leaves = self._leaves_.assign(relativity=1.0, lower=np.nan, upper=np.nan)
        else:
            figures = fitted.set_index(_NODE).loc[self._labels_, ["relativity", "lower", "upper"]]
            leaves = self._leaves_.assign(**{name: figures[name].to_numpy() for name in figures})
        self.nodes_ = _node_table(leaves, list(self.hierarchy))

    def _cluster_errors(
        self, X: pd.DataFrame, y: np.ndarray, weights: np.ndarray, clients: np.ndarray | None
    ) -> None:
        levels, level_of = np.unique(self._labels_, return_inverse=True)
        nodes = pd.Categorical.from_codes(level_of[_paths(X, self.hierarchy)[0]], levels)
        self.glm_._cluster_errors(X.assign(**{_NODE: nodes}), y, weights, clients)
        self._tabulate_nodes()

    def _credible_effects(
        self, X: pd.DataFrame, y: Any, weights: Any, offset: Any, leaves: pd.DataFrame
    ) -> np.ndarray:
        # Only the order of the effects matters here, so the power need not be estimated.
        tweedie = self.family == "tweedie"
        credibility = GLMC(
            factors=self.factors,
            hierarchy=self.hierarchy,
            collective="credibility",
            dispersion=self.dispersion,
            family="tweedie" if tweedie else "poisson",
            power=(self.power or 1.5) if tweedie else None,
        )
        (nodes,) = credibility.fit(X, y, weights, offset).rating_tables().nodes
        return np.log(nodes.look_up(leaves)).round(9)

    def _at_base(self, X: pd.DataFrame) -> pd.DataFrame:
        base = [self.glm_.base_levels_[_NODE]]
        return X.assign(**{_NODE: pd.Categorical.from_codes(np.zeros(len(X), np.int8), base)})

    def predict(self, X: pd.DataFrame, offset: Any = None, *, unseen: str = "error") -> np.ndarray:
        leaf, leaves = _paths(X, self.hierarchy)
        rates = self.glm_.predict(self._at_base(X), offset, unseen=unseen)
        return rates * self.nodes_.look_up(leaves)[leaf]

    def unseen_rows(self, X: pd.DataFrame) -> np.ndarray:
        return self.glm_.unseen_rows(self._at_base(X))

    def rating_tables(self) -> RatingTables:
        tables = self.glm_.rating_tables()
        factors = {key: table for key, table in tables.factors.items() if key != (_NODE,)}
        return replace(tables, factors=factors, nodes=[self.nodes_])

    def _facts(self) -> Mapping[str, Any]:
        return self.glm_._facts()

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        return self.glm_._tables()


def _paths(X: pd.DataFrame, hierarchy: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's leaf, and the leaves with their paths as text."""
    tree, leaf = Tree.grow({name: encode(X, name) for name in hierarchy}, hierarchy)
    return leaf, tree.keys(tree.depth - 1)


def _node_table(leaves: pd.DataFrame, hierarchy: list[str]) -> NodeTable:
    sums = pd.DataFrame({"priced": leaves["relativity"] * leaves["exposure"]})
    sums["exposure"] = leaves["exposure"]
    levels = []
    for depth in range(1, len(hierarchy)):
        total = sums.groupby([leaves[name] for name in hierarchy[:depth]]).sum()
        level = pd.DataFrame({"relativity": total["priced"] / total["exposure"]})
        levels.append(level.assign(lower=np.nan, upper=np.nan, exposure=total["exposure"]))
    levels = [*(level.reset_index() for level in levels), leaves]
    return NodeTable(
        tuple(hierarchy),
        [level.assign(unseen_child=level["relativity"]) for level in levels],
        float(sums["priced"].sum() / sums["exposure"].sum()),
    )
