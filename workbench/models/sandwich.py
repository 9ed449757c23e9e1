"""The errors that a study reports, from the scores of each client's rows taken together.

A client's periods share a lasting effect, and one claim on a day's cover can multiply Pearson's
dispersion. So the coefficients get a sandwich covariance, clustered by client, and the nodes get
their posterior under the dispersion of those same scores.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from workbench.models.engine.design import Design, DesignBlock, real_and_imaginary, summed_rows
from workbench.models.engine.families import Family
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import Observations
from workbench.models.engine.nested import Groups, NestedSystem
from workbench.models.engine.solver import inverse
from workbench.models.node_effects import NodeEffects

MOST_LEVERAGE = 0.75  # a client that is nearly all of a level has no residual to scale up
_FEW_CLAIMANTS = 20  # a sandwich that rests on so many counts as much as the model's variance
_FEWEST_SPARE = 5  # clients beyond the parameters; the residuals of fewer say nothing
_RESOLUTION = 1e-10  # the least share of a premium that credibility leaves to the collective
_STEPS = 100  # of the grids on which a variance's posterior is summed
_ENTRIES = 250_000  # products by client are found this many entries at a time
_CLIENTS = 20_000  # whose rows are summed at a time
_NARROW = 60  # up to so many coefficients, the sandwich is summed from dense rows


@dataclass(frozen=True)
class ClientErrors:
    covariance: np.ndarray  # of the design's coefficients
    nodes: list[NodeEffects]  # with their new errors


class Sandwich:
    """A fitted model on its training rows.

    `blocks` are its fixed columns and `mean` its rates, by row. `variances` are those of the
    `nodes` on the link scale, which were shrunk as if under `dispersion`.
    """

    def __init__(
        self,
        family: Family,
        rows: Observations,
        mean: np.ndarray,
        blocks: list[DesignBlock],
        dispersion: float,
        *,
        X: pd.DataFrame,
        nodes: Sequence[NodeEffects] = (),
        variances: Sequence[float] | np.ndarray = (),
    ) -> None:
        self._counts, self._nodes = family.counts, nodes
        self._scores, self._information = family.row_scores(rows.y, mean, rows.weight)
        self._claimed = rows.y != 0 if family.allows_zero else np.ones(len(mean), dtype=bool)
        self._design, self._variances = Design(blocks, len(mean)), np.asarray(variances, float)
        # Rows that never vary within a group would leave the intercept's information to rounding.
        self._least = _RESOLUTION * self._variances.sum() * self._information.sum()
        self._dispersion = max(dispersion, self._least) or 1.0
        weights, size = self._information / self._dispersion, self._design.size
        if not nodes:
            self._bread = self._of_rows = inverse(self._design.gram(weights))
            self._columns, self._directions = self._design.factored()
            return
        placed: list[tuple[Tree, np.ndarray]] = [(x.tree, x.tree.locate(X)[-1]) for x in nodes]
        self._groups = Groups(*placed[0], self._design, placed[1] if len(placed) > 1 else None)
        random = NestedSystem(self._groups, weights, self._variances)
        system = random.bordered()
        self._bread = system.covariance
        self._of_rows = self._bread @ system.adjusted_gram(weights) @ self._bread
        # The columns run over the blocks' values, the leaves, and then any crossed levels. A step
        # in a coefficient moves them all, since the groups' effects take up some of it.
        groups = [DesignBlock(at, sparse.eye_array(tree.n_leaves)) for tree, at in placed]
        self._columns, columns = Design([*self._design.blocks, *groups], len(mean)).factored()
        self._directions = columns @ np.vstack([np.eye(size), *(-x for x in system.responses)])
        given = [random.posterior.cumulative[levels][-1] for levels in self._groups.levels]
        self._node_variances = columns @ np.concatenate([np.zeros(size), *given])

    def by_client(self, clients: np.ndarray | None) -> ClientErrors | None:
        """`clients` numbers each row's client from 0. None if the rows are too few to tell."""
        for units in (clients, np.arange(len(self._scores))):
            if units is not None:
                scores, information = self._summed(units)
                kept = 1 - self._leverage(information, units)
                if kept.sum() >= _FEWEST_SPARE:
                    return self._errors(scores, units, np.maximum(kept, 1 - MOST_LEVERAGE))
        return None

    def _errors(
        self, sums: sparse.csr_array, clients: np.ndarray, kept: np.ndarray
    ) -> ClientErrors:
        totals = np.bincount(clients, self._scores)
        dispersion = max(
            float(totals @ totals / (np.bincount(clients, self._information) @ kept)),
            float(self._scores @ self._scores / self._information.sum()),
            1.0 if self._counts else max(self._least, 1e-9 * self._dispersion),
        )
        # A large client pulls the fit toward itself, and so hides its own effect. The root of
        # one less its leverage restores its score's variance (Kauermann and Carroll).
        sums.data /= np.repeat(np.sqrt(kept), np.diff(sums.indptr))
        influence = self._directions @ self._bread / self._dispersion
        if len(self._bread) > _NARROW:
            sandwich = influence.T @ ((sums.T.tocsr() @ sums) @ influence)
        else:
            sandwich = sum((x.T @ x for x in _products(sums, influence)), 0 * self._bread)
        # A sandwich is too small where few clients have claimed, and is zero for one client.
        shortfall = np.diag(self._of_rows) * dispersion / self._dispersion - np.diag(sandwich)
        doubt = _FEW_CLAIMANTS / (_FEW_CLAIMANTS + self._claimants(clients))
        sandwich += np.diag(doubt * np.maximum(shortfall, 0))
        of_effects = self._bread - self._of_rows
        return ClientErrors(sandwich + of_effects, self._posterior(dispersion))

    def _summed(self, clients: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """For each client, the sum of its rows' columns times their scores, and their weights."""
        order, parts = np.argsort(clients, kind="stable"), []
        starts = np.append(0, np.cumsum(np.bincount(clients)))
        for first in range(0, len(starts) - 1, _CLIENTS):
            own = starts[first : first + _CLIENTS + 1]
            rows = order[own[0] : own[-1]]
            both = self._scores.take(rows) + 1j / self._dispersion * self._information.take(rows)
            parts.append(real_and_imaginary(summed_rows(self._columns, rows, both, own - own[0])))
        scores, information = (sparse.vstack(each, "csr") for each in zip(*parts, strict=True))
        return scores, information

    def _leverage(self, sums: sparse.csr_array, clients: np.ndarray) -> np.ndarray:
        """The share of a common shift in each client's rows that the fit takes up."""
        values, vectors = np.linalg.eigh(self._bread)
        root = self._directions @ (vectors * np.sqrt(np.maximum(values, 0)))
        taken = np.concatenate([np.einsum("ij,ij->i", x, x) for x in _products(sums, root)])
        if self._nodes:
            squares = sparse.csr_array((sums.data**2, sums.indices, sums.indptr), sums.shape)
            taken += squares @ self._node_variances
        return np.minimum(taken * self._dispersion / np.bincount(clients, self._information), 1.0)

    def _claimants(self, clients: np.ndarray) -> np.ndarray:
        """For each coefficient, about how many clients with a claim tell it from the base."""
        rows = np.flatnonzero(self._claimed)
        share = 1 / np.bincount(clients.take(rows)).take(clients.take(rows))
        gram = Design([block.take(rows) for block in self._design.blocks], len(rows)).gram(share)
        return 1 / np.diag(inverse(gram + 1e-6 * np.eye(len(gram))))

    def _posterior(self, dispersion: float) -> list[NodeEffects]:
        if not self._nodes:
            return []
        weights, nodes, first = self._information / dispersion, [], 0
        precisions = NestedSystem(self._groups, weights, self._variances).precision
        parents = [n for part in self._nodes for n in [1, *part.tree.sizes[:-1]]]
        each = zip(self._variances, precisions, parents, strict=True)
        variances = np.array([_expected_variance(*level) for level in each])
        posterior = NestedSystem(self._groups, weights, variances, with_fixed=True).posterior
        for part in self._nodes:
            levels = slice(first, first := first + part.tree.depth)
            own, cumulative = posterior.errors(variances, levels)
            nodes.append(replace(part, effect_error=own, cumulative_error=cumulative))
        return nodes


def _products(sums: sparse.csr_array, matrix: np.ndarray) -> Iterator[np.ndarray]:
    """`sums @ matrix`, some rows at a time."""
    batch, matrix = max(_ENTRIES // matrix.shape[1], 1), np.ascontiguousarray(matrix)
    for first in range(0, sums.shape[0], batch):
        starts = sums.indptr[first : first + batch + 1]
        entries = slice(starts[0], starts[-1])
        part = sums.data[entries], sums.indices[entries], starts - starts[0]
        yield sparse.csr_array(part, (len(starts) - 1, sums.shape[1])) @ matrix


def _expected_variance(estimate: float, precision: np.ndarray, n_parents: int) -> float:
    """The posterior mean of a level's variance, under a flat prior on its root.

    A few groups say little of their spread. Taking the estimate as known would make their
    intervals too narrow, and of no width at all where it is zero.
    """
    degrees = len(precision) - n_parents
    if degrees < 1:
        return estimate
    noise = 1 / np.quantile(precision, (np.arange(_STEPS) + 0.5) / _STEPS)
    error = np.sqrt(2 / degrees / np.mean((estimate + noise) ** -2.0))
    low, high = np.sqrt([max(estimate - 8 * error, 0), estimate + 8 * error])
    roots = np.linspace(low, high, _STEPS)
    spread = roots[:, None] ** 2 + noise
    loglik = -degrees / 2 * np.mean(np.log(spread) + (estimate + noise) / spread, axis=1)
    return float(np.average(roots**2, weights=np.exp(loglik - loglik.max())))
