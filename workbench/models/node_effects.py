"""The fitted effects of a hierarchy: their look-up, their table and their rating table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.models.engine.hierarchy import Tree
from workbench.models.estimator import critical_value
from workbench.models.tables import NodeTable, keyed


@dataclass(frozen=True, kw_only=True)
class NodeEffects:
    """Lists run over the levels. Effects and their errors are on the link scale."""

    tree: Tree
    log_link: bool
    variances: np.ndarray
    exposure: np.ndarray  # of each leaf: Σw
    total: np.ndarray  # of each leaf: Σwy
    precision: list[np.ndarray]  # of each node's own experience
    experience: list[np.ndarray]  # its ratio to the base, or its difference without a log link
    cumulative: list[np.ndarray]
    effect_error: list[np.ndarray]
    cumulative_error: list[np.ndarray]
    lognormal: bool = False  # a new node then expects exp(σ² / 2) for each unseen level
    new_child: np.ndarray | None = None  # or this over its parent, by the levels that are known
    skew: list[np.ndarray] | None = None  # how far `cumulative` is above its interval's middle

    def _unseen(self, known_levels: int) -> float:
        if self.new_child is not None:
            return float(self.new_child[known_levels])
        return float(self.variances[known_levels:].sum()) / 2 if self.lognormal else 0.0

    def _skew(self, level: int) -> np.ndarray:
        if self.skew is None or level < 0:
            return np.zeros(self.tree.sizes[level] if level >= 0 else 1)
        return self.skew[level]

    def lookup(self, X: pd.DataFrame) -> np.ndarray:
        """Each row's effect; a new node takes what its nearest known ancestor leads to expect."""
        result = np.full(len(X), self._unseen(0))
        for level, node in enumerate(self.tree.locate(X)):
            values = self.cumulative[level] + self._unseen(level + 1)
            result = np.where(node < 0, result, values.take(node))
        return result

    def is_new(self, X: pd.DataFrame) -> np.ndarray:
        return self.tree.locate(X)[-1] < 0

    def half_credibility_exposure(self) -> list[float]:
        """For each level, the exposure at which a typical node has a credibility of one half."""
        per_unit = self.variances * [h.sum() for h in self.precision] / self.exposure.sum()
        return [1 / x if x > 0 else np.inf for x in per_unit]

    def _rates(self, base: float | np.ndarray, effect: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return base * np.exp(effect) if self.log_link else base + effect

    def frame(self, base: float, confidence: float, multiplicative: bool = True) -> pd.DataFrame:
        """A row for each node; `effects` of any hierarchical model describes the columns."""
        tree, parts, above = self.tree, [], np.array([base])
        exposures, totals = tree.totals(self.exposure), tree.totals(self.total)
        paths = pd.Index([""], dtype=str)
        for level, parents in enumerate(tree.parents):
            premium, parent = self._rates(base, self.cumulative[level]), above[parents]
            margin = critical_value(confidence) * self.effect_error[level]
            skew = self._skew(level) - self._skew(level - 1)[parents]
            ends = (self._rates(premium, end - skew) for end in (-margin, margin))
            bands = np.array([premium, *ends])
            effect, lower, upper = _ratio(bands, parent) if multiplicative else bands - parent
            odds, own = self.variances[level] * self.precision[level], self.experience[level]
            labels = tree.labels[level].take(tree.codes[level])
            columns = {
                "level": tree.columns[level],
                "parent": paths.take(parents),
                "node": labels,
                "weight": exposures[level],
                "observed": totals[level] / exposures[level],
                "experience": base * own if self.log_link else base + own,
                "credibility": odds / (1 + odds),
                "effect": effect,
                "lower": np.maximum(lower, 0) if multiplicative else lower,
                "upper": upper,
                "additive": premium - parent,
                "relativity": _ratio(premium, base),
                "premium": premium,
            }
            parts.append(pd.DataFrame(columns))
            above, paths = premium, paths.take(parents) + " > " + labels if level else labels
        return pd.concat(parts, ignore_index=True)

    def table(self, base: float) -> NodeTable:
        levels = []
        for level, exposure in enumerate(self.tree.totals(self.exposure)):
            effect = self.cumulative[level]
            margin = critical_value(0.95) * self.cumulative_error[level]
            shifts: dict[str, float | np.ndarray] = {
                "relativity": 0.0,
                "unseen_child": self._unseen(level + 1),
            }
            shifts |= {"lower": -margin - self._skew(level), "upper": margin - self._skew(level)}
            columns = {
                name: np.maximum(self._rates(base, effect + shift) / base, 0)
                for name, shift in shifts.items()
            }
            figures = pd.DataFrame(columns | {"exposure": exposure})
            levels.append(keyed(self.tree.keys(level), figures))
        return NodeTable(self.tree.columns, levels, float(np.exp(self._unseen(0))))


def _ratio(top: np.ndarray, bottom: float | np.ndarray) -> np.ndarray:
    return top / np.where(np.asarray(bottom) > 0, bottom, np.nan)
