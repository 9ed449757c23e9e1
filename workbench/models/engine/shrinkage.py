"""Hierarchical credibility on arrays: the variance estimators and the premiums.

Each node's own experience has a precision h: w / σ² at a leaf. With the level's variance v,
its credibility is z = vh / (1 + vh), and it hands its parent the precision (1 - z)·h. That
is z / v, as in Jewell's model, and stays right at v = 0, where the weights pass upward.
"""

from dataclasses import dataclass

import numpy as np

from workbench.models.engine.hierarchy import Tree

METHODS = ("ohlsson", "buhlmann_gisler", "iterative")
_INFLATED = 1.25  # chance alone seldom puts two estimates of σ² so far apart


@dataclass(frozen=True)
class Shrinkage:
    """Lists and arrays run over the levels, top first."""

    tree: Tree
    raw_variances: np.ndarray  # before a negative one is set to zero; NaN where uninformed
    variances: np.ndarray
    precision: list[np.ndarray]
    experience: list[np.ndarray]  # above the leaves, the children's credibility-weighted mean
    mean: float  # the top level's credibility-weighted mean

    def complement(self, level: int) -> np.ndarray:
        """1 - z."""
        return 1 / (1 + self.variances[level] * self.precision[level])

    def premiums(self, collective: float) -> list[np.ndarray]:
        premiums = [np.array([collective])]
        for level, parents in enumerate(self.tree.parents):
            own = self.experience[level]
            premiums.append(own + self.complement(level) * (premiums[-1][parents] - own))
        return premiums[1:]

    def errors(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The root mean squared errors of each node's own effect, and of its premium."""
        own, cumulative, above = [], [], np.zeros(1)
        for level, parents in enumerate(self.tree.parents):
            rest, inherited = self.complement(level), above[parents]
            above = self.variances[level] * rest + rest**2 * inherited
            own.append(np.sqrt(self.variances[level] * rest + (1 - rest) ** 2 * inherited))
            cumulative.append(np.sqrt(above))
        return own, cumulative

    def solve(self, right: np.ndarray, estimate_mean: bool) -> tuple[np.ndarray, np.ndarray]:
        """The leaves' premiums and the collective mean, which is estimated or else zero.

        Each column of `right` stands for the leaves' precision times their experience.
        """
        shrunk: list[np.ndarray] = []
        for level in reversed(range(self.tree.depth)):
            shrunk.insert(0, self.complement(level)[:, None] * right)
            right = self.tree.to_parents(level, shrunk[0])
        effects = mean = right * estimate_mean / (self.complement(0) @ self.precision[0])
        for level, parents in enumerate(self.tree.parents):
            inherited = self.complement(level)[:, None] * effects[parents]
            effects = inherited + self.variances[level] * shrunk[level]
        return effects, mean


def within_variance(
    tree: Tree, weight: np.ndarray, mean: np.ndarray, sum_of_squares: float, n_rows: int
) -> float:
    """σ², from the leaves' weights, means and the rows' sum of squares around those means.

    If every leaf is one row, it is measured within the deepest level that has larger groups.
    """
    floor = 1e-12 * float(weight @ mean**2) / n_rows or 1.0  # rows that never vary
    for level in reversed(range(tree.depth)):
        if len(weight) < n_rows:
            break
        above = tree.to_parents(level, weight)
        means = tree.to_parents(level, weight * mean) / above
        sum_of_squares = float(weight @ (mean - means[tree.parents[level]]) ** 2)
        weight, mean = above, means
    return max(sum_of_squares / max(n_rows - len(weight), 1), floor)


def short_row_inflation(tree: Tree, leaf: np.ndarray, y: np.ndarray, weight: np.ndarray) -> float:
    """How many times too large claims on short exposures make σ²; 1 if not clearly so.

    The usual estimate counts each row's w(y - ȳ)² alike, as Pearson's dispersion does. Weighing
    those by w, as the scores do, is unbiased too, and a day's cover then counts for a day.
    """
    node, level = leaf, tree.depth - 1
    while level >= 0 and tree.sizes[level] == len(y):
        node, level = tree.parents[level].take(node), level - 1
    total = np.bincount(node, weight)
    squares = weight * (y - (np.bincount(node, weight * y) / total).take(node)) ** 2
    plain, weighted = squares.sum(), weight @ squares
    spare = np.subtract(1, weight / total.take(node), out=squares)
    if not weighted > 0 or not spare.sum() > 0:
        return 1.0
    inflation = float(plain / spare.sum() * (weight @ spare) / weighted)
    return inflation if inflation > _INFLATED else 1.0


def inflation_note(inflation: float) -> str:
    return (
        f"Claims on small exposures make the usual variance within a group {inflation:.1f} times "
        "that of the scores, which is used in its place."
    )


def shrink(
    tree: Tree, precision: np.ndarray, experience: np.ndarray, n_rows: int, method: str = "ohlsson"
) -> Shrinkage:
    """Estimate each level's variance in turn, from the leaves up."""
    raw, variances = np.full(tree.depth, np.nan), np.zeros(tree.depth)
    precisions, experiences, uninformed = [precision], [experience], tree.uninformed()
    for level in reversed(range(tree.depth)):
        if not uninformed[level] and len(precision) < n_rows:
            raw[level] = _between(tree.parents[level], precision, experience, method)
            variances[level] = max(raw[level], 0.0)
        passed = precision / (1 + variances[level] * precision)
        precision = tree.to_parents(level, passed)
        experience = tree.to_parents(level, passed * experience) / precision
        precisions.insert(0, precision)
        experiences.insert(0, experience)
    return Shrinkage(tree, raw, variances, precisions[1:], experiences[1:], float(experience[0]))


def _spread(parents: np.ndarray, precision: np.ndarray, experience: np.ndarray) -> np.ndarray:
    """For each parent, its children's weighted squares beyond what noise alone would give."""
    centre = np.bincount(parents, precision * experience) / np.bincount(parents, precision)
    squares = np.bincount(parents, precision * (experience - centre[parents]) ** 2)
    return squares - (np.bincount(parents) - 1)


def _between(
    parents: np.ndarray, precision: np.ndarray, experience: np.ndarray, method: str
) -> float:
    if method == "coskun":  # around the known mean of 1, so no degree of freedom is lost
        return float((precision @ (experience - 1) ** 2 - len(precision)) / precision.sum())
    total, siblings = np.bincount(parents, precision), np.bincount(parents) > 1
    spread = _spread(parents, precision, experience)[siblings]
    scale = np.bincount(parents, precision * (1 - precision / total[parents]))[siblings]
    pooled = float(spread.sum() / scale.sum())
    if method == "buhlmann_gisler":  # the mean of the parents' own estimates
        return float(np.maximum(spread / scale, 0).mean()) or pooled
    if method == "ohlsson" or pooled <= 0:
        return pooled
    from scipy.optimize import brentq

    # Bichsel and Straub's fixed point. The excess falls as v rises, and is positive at 0.
    def excess(ratio: float) -> float:
        weights = precision / (1 + ratio * pooled * precision)
        return float(_spread(parents, weights, experience).sum())

    highest = float(np.ptp(experience)) ** 2 / pooled
    return pooled * brentq(excess, 0, 2 * highest, xtol=1e-14, maxiter=500)


def boundary_notes(fit: Shrinkage) -> list[str]:
    """Why a level's variance is zero."""
    notes = []
    for name, raw in zip(fit.tree.columns, fit.raw_variances, strict=True):
        if np.isnan(raw):
            notes.append(uninformed_note(name))
        elif raw <= 0:
            notes.append(
                f"The variance between the groups of '{name}' is estimated at {raw:.3g} and set "
                "to 0: they differ no more than chance would make them, and get no credibility."
            )
    return notes


def uninformed_note(name: str) -> str:
    return (
        f"The variance between the groups of '{name}' cannot be estimated and is set to 0: "
        "each is its parent's only child, or has only one row."
    )
