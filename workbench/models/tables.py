"""A fitted model as multiplicative look-up tables: base x one relativity from each table."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from workbench.errors import InputError

NEAR_ZERO = 0.01  # a fit warns of a relativity below it


def keyed(keys: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """A table's key columns beside its figures. A key named like a figure gains "(level)"."""
    if clashes := {name: f"{name} (level)" for name in keys if name in figures}:
        keys = keys.rename(columns=clashes)
    return pd.concat([keys, figures], axis=1)


def check_node_columns(columns: Iterable[str]) -> None:
    """Nodes are looked up by their columns' names, so none may be that of a figure."""
    for name in columns:
        if name in ("relativity", "unseen_child", "lower", "upper", "exposure"):
            raise InputError(f"Rating tables have a column '{name}' of their own. Rename yours.")


@dataclass(frozen=True)
class NodeTable:
    """The relativities of a hierarchy, or of a crossed factor.

    `levels[d]` has a row for each node at depth d: the first d + 1 key columns as text, then
    `relativity` (cumulative from the top), `unseen_child` (cumulative, for a new node under
    it), `lower`, `upper` and `exposure`. A risk takes one figure: the relativity of its leaf,
    else the `unseen_child` of its deepest known ancestor, else `unseen`.
    """

    columns: tuple[str, ...]
    levels: list[pd.DataFrame]
    unseen: float

    def __post_init__(self) -> None:
        check_node_columns(self.columns)

    def look_up(self, paths: pd.DataFrame) -> np.ndarray:
        """The figure of each of these paths, which are text under `columns`."""
        found = np.full(len(paths), self.unseen)
        for depth, level in enumerate(self.levels, 1):
            keys = list(self.columns[:depth])
            figure = "relativity" if depth == len(self.levels) else "unseen_child"
            known = paths[keys].merge(level, on=keys, how="left")[figure].to_numpy()
            found = np.where(np.isnan(known), found, known)
        return found


@dataclass(frozen=True)
class RatingTables:
    """`factors` maps a factor, or the pair of an interaction, to its table.

    A table has the key columns as text, then `relativity`, `lower`, `upper` and `exposure`.
    An interaction lists every pair of known levels. `covariances` has, for a single factor, that
    of the logarithms of its table's relativities.
    """

    base: float
    factors: dict[tuple[str, ...], pd.DataFrame] = field(default_factory=dict)
    nodes: list[NodeTable] = field(default_factory=list)
    covariances: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict)

    def against(self, column: str, level: str) -> "RatingTables":
        """The same prices, with a factor's relativities and intervals against another level."""
        table, covariance = self.factors.get((column,)), self.covariances.get((column,))
        if table is None or covariance is None or level not in set(table.iloc[:, 0]):
            return self
        at = list(table.iloc[:, 0]).index(level)
        unit, own = float(table["relativity"].iloc[at]), np.diag(covariance)
        covariance = covariance - covariance[at] - covariance[:, [at]] + own[at]
        margin = ndtri(0.975) * np.sqrt(np.maximum(np.diag(covariance), 0))
        ratio = table["relativity"] / unit
        with np.errstate(over="ignore"):  # a thin level's interval may have no upper end
            ends = {"lower": ratio * np.exp(-margin), "upper": ratio * np.exp(margin)}
        return replace(
            self,
            base=self.base * unit,
            factors=self.factors | {(column,): table.assign(relativity=ratio, **ends)},
            covariances=self.covariances | {(column,): covariance},
        )
