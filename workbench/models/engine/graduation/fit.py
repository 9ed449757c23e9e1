"""The fit: Newton steps on all the tables at once, with their variances learned between steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from workbench.models.engine.graduation.bundles import add_looked_up
from workbench.models.engine.graduation.equations import (
    CrossTables,
    NormalEquations,
    RandomNodes,
    stacked,
)
from workbench.models.engine.graduation.evidence import (
    HURDLE,
    TableEvidence,
    learn_variances,
    needed_evidence,
)
from workbench.models.engine.graduation.experience import CellExperience
from workbench.models.engine.graduation.monotone import Direction, constrain
from workbench.models.engine.graduation.priors import RandomTable

_LONGEST_STEP = 1.5  # of any cell's log rate
_STALE = (0.05, 0.7)  # the typical and the largest move in log rates that outdate the cross tables
_FIRST_STEPS, _ENTRY_ROUNDS, _LEARNING_ROUNDS, _MOST_STEPS = 2, 10, 25, 100
_FEW_ROWS = 3
_LEARNED, _SOLVED = 4e-3, 1e-6  # typical moves in log rates


@dataclass(frozen=True)
class TableVerdict:
    """What the whole fit says of one table."""

    edf: float
    evidence: float  # the log of its Bayes factor against no such table, given the others
    covariance: np.ndarray  # of its coefficients


def _largest(moves: np.ndarray) -> float:
    return float(max(moves.max(), -moves.min()))


class Graduation:
    """The state of a fit. `eta` is each cell's log rate, without the offset."""

    def __init__(
        self,
        experience: CellExperience,
        tables: Sequence[RandomTable],
        nodes: RandomNodes | None,
        hurdle: float = HURDLE,
    ) -> None:
        self.experience, self.tables, self.nodes = experience, list(tables), nodes
        cells = np.zeros(len(experience.weight), dtype=np.int8)
        constant = RandomTable(columns=(), codes=cells, basis=np.ones((1, 1)), roots={})
        self._stacks = stacked([constant, *(table for table in tables if not table.is_pair)])
        self.intercept = experience.level(np.zeros(len(cells)))
        self.eta = np.full(len(cells), self.intercept)
        self.n_iter, self._edf, self._hurdle = 0, 1.0, hurdle
        self.least_evidence = hurdle
        self._sums: CrossTables | None = None
        self._summed_at = self.eta
        self._kept: tuple[tuple[object, ...], NormalEquations] | None = None
        self._aimed_at: np.ndarray | None = None  # the `eta` of those equations' right side
        self._binding: np.ndarray | None = None  # the monotone constraints that held the last step
        # A flat rate's residuals hold every real effect too. On a book of few rows they would
        # drown those effects for good, so the first steps are taken with less dispersion.
        flat = 0.0 if experience.whole_counts else experience.dispersion(self.eta, 1.0) / 4
        self.dispersion = experience.bounded(flat, self.eta)

    def use_power(self, power: float) -> None:
        self.experience, self._sums = self.experience.with_power(power), None
        self.dispersion = self.experience.dispersion(self.eta, self._edf)

    def learn(self) -> None:
        """Find the variances and the dispersion, with the effects that go with them."""
        for turn in range(_LEARNING_ROUNDS):
            before = self.dispersion
            if self.n_iter >= _FIRST_STEPS:
                self.dispersion = self.experience.dispersion(self.eta, self._edf)
            equations = self._equations(turn < _ENTRY_ROUNDS)
            self._learn_tables(equations, turn < _ENTRY_ROUNDS)
            moved = self._move(equations)
            steady = moved < _LEARNED and abs(self.dispersion / before - 1) < 0.01
            if steady and self.n_iter > _FIRST_STEPS:
                return

    def prefer_flat(self) -> None:
        """Where the whole fit beats a flat rate by no more than the luckiest of its parts would,
        ask that much evidence of each part from now on."""
        posterior = self._equations().posterior()
        explained = (posterior.factor.T @ posterior.mean)[1:]  # the intercept comes first
        evidence = explained @ explained / 2 - np.log(np.diag(posterior.factor)[1:]).sum()
        variances = [v for table in self.tables for v in table.variances.values()]
        if self.nodes is not None:
            evidence, variances = (
                evidence + self.nodes.evidence.sum(),
                [*variances, *self.nodes.variances],
            )
        needed = needed_evidence(len(variances))
        if evidence - HURDLE * max(int(np.count_nonzero(variances)) - 1, 0) < needed:
            self._hurdle = max(needed, self._hurdle)
            self.learn()

    def step(self) -> None:
        """One Newton step, with the variances as they are."""
        self._move(self._equations())

    def remove(self, table: RandomTable) -> None:
        self.eta = self.eta - table.effects.take(table.codes)
        self.tables.remove(table)
        self.learn()

    def prospects(self) -> Callable[[RandomTable], TableEvidence]:
        """What the data would say of any one more table."""
        equations = self._equations()
        return partial(equations.prospect, equations.posterior())

    def solve(self, directions: Sequence[Direction] = ()) -> bool:
        """Find the effects for the variances as they are. Returns whether they converged."""
        last = np.inf
        for _ in range(_MOST_STEPS):
            moved = self._move(self._equations(), directions)
            if moved < _SOLVED:
                self._sums = None  # intervals need the weights of the solution itself
                return True
            if moved > last / 2:
                self._sums = None
            last = moved
        return False

    def verdicts(self) -> dict[RandomTable, TableVerdict]:
        """Each table's verdict. A binding direction takes degrees of freedom away, but narrows
        no interval: it is the user's choice, and no knowledge of the risk."""
        equations = self._equations()
        posterior, kept = equations.posterior(), [table for table in equations.spans if table.kept]
        verdicts = {
            table: TableVerdict(0.0, 0.0, np.zeros((table.size,) * 2)) for table in self.tables
        }
        bound = pinned = np.zeros((len(posterior.mean), 0))
        if self._binding is not None and len(self._binding):
            bound = linalg.orth(posterior.spread(self._binding))
            pinned = linalg.solve_triangular(posterior.factor, bound, lower=True, trans="T")
        lost, start = np.sum(pinned * (posterior.factor @ bound - pinned), axis=1), 1
        for table, (mean, covariance) in zip(kept, posterior.last(len(kept)), strict=True):
            own = slice(start, start := start + len(mean))
            edf = len(mean) - np.trace(covariance) - lost[own].sum()
            # Savage and Dickey's ratio: the prior's density at a flat table over the posterior's.
            factor, root = np.linalg.cholesky(covariance), table.root()
            seen = linalg.solve_triangular(factor, mean, lower=True)
            evidence = seen @ seen / 2 + np.log(np.diag(factor)).sum()
            verdicts[table] = TableVerdict(
                max(float(edf), 0.0), float(evidence), root @ covariance @ root.T
            )
        return verdicts

    def leaf_weights(self) -> np.ndarray:
        assert self.nodes is not None
        curvature = self.experience.curvature(*self.experience.at(self.eta))
        return self.nodes.sums(curvature) / self.dispersion

    def _typical(self, moves: np.ndarray) -> float:
        assert self._sums is not None
        squares = np.einsum("i,i,i", self._sums.weights, moves, moves)
        return float(np.sqrt(squares / self._sums.total))

    def _cross_tables(self) -> CrossTables:
        if self._sums is not None and self._aimed_at is not self.eta:
            drift = self.eta - self._summed_at
            if self._typical(drift) > _STALE[0] or _largest(drift) > _STALE[1]:
                self._sums = None
        if self._sums is None:
            self._kept = None
            weights = self.experience.curvature(*self.experience.at(self.eta))
            self._sums, self._summed_at = CrossTables(weights, self.nodes), self.eta
        return self._sums

    def _equations(self, nodes_may_enter: bool | None = None) -> NormalEquations:
        """The working equations at `eta`. With the argument, the nodes learn their variances."""
        sums, nodes = self._cross_tables(), self.nodes
        actual, expected = self.experience.at(self.eta)
        if nodes is not None and nodes_may_enter is not None:
            weights, scores = sums.leaf_weights, nodes.sums(actual - expected)
            nodes.learn_variances(
                weights / self.dispersion, scores / self.dispersion, self._hurdle, nodes_may_enter
            )
        pairs = [table for table in self.tables if table.is_pair]
        state = (self.dispersion, *pairs, *(() if nodes is None else nodes.variances.tolist()))
        if self._kept is None or self._kept[0] != state:
            stacks = self._stacks | {pair: [pair] for pair in pairs}
            self._kept = state, NormalEquations(stacks, nodes, sums, self.dispersion)
            self._aimed_at = None
        if self._aimed_at is not self.eta:
            right = self.eta - self.intercept
            right *= sums.weights
            right += actual
            right -= expected
            self._kept[1].aim(right)
            self._aimed_at = self.eta
        return self._kept[1]

    def _learn_tables(self, equations: NormalEquations, may_enter: bool) -> None:
        assert self._sums is not None
        spans = {table: span for table, span in equations.spans.items() if not table.is_pair}
        evidence = equations.evidence(slice(0, max(span.stop for span in spans.values())))
        pairs, self._edf = equations.pairs_evidence(), 1.0
        if self.nodes is not None:
            self._edf += self.nodes.edf(self._sums.leaf_weights / self.dispersion).sum()
        for table, span in list(equations.spans.items())[1:]:
            before, own = dict(table.variances), pairs.get(table) or evidence.of(span)
            learn_variances(table, own, self._hurdle, self._entering(table) if may_enter else [])
            self._edf += float(np.vdot(table.covariance(table.variances), own.information))
            # Each one-way table learns from those before it. Pairs are large, and learn at once.
            if table.variances != before and not table.is_pair:
                changes = {part: v - before[part] for part, v in table.variances.items()}
                evidence.add(table.covariance(changes), span)

    def _entering(self, table: RandomTable) -> list[str]:
        """Smooth shapes go first, so that a rough one must earn its evidence beside them. With
        few rows to a band it cannot wait, or the dispersion would take its place."""
        waits = self.n_iter < _FIRST_STEPS and len(self.experience.cell) >= _FEW_ROWS * table.size
        return [part for part in table.roots if not (waits and part in table.doubts)]

    def _move(self, equations: NormalEquations, directions: Sequence[Direction] = ()) -> float:
        """Step to the solution of the equations, or towards it. Returns the typical full move."""
        posterior = equations.posterior()
        target, self._binding = constrain(posterior, equations.spans, directions, self._binding)
        eta = np.full(len(self.eta), self.intercept)
        for stack, span in equations.stacks.items():
            if target[span].any():
                add_looked_up(eta, stack.basis @ target[span], stack.codes)
        if self.nodes is not None:
            effects = equations.node_effects(target)
            add_looked_up(eta, self.nodes.tree.accumulate(effects)[-1], self.nodes.leaf)
        change = eta - self.eta
        share = _LONGEST_STEP / max(_largest(change), _LONGEST_STEP)
        self.eta = eta if share == 1 else self.eta + share * change
        self.intercept += share * target[0]
        for table in self.tables:
            table.coefficients += share * (target[equations.spans[table]] - table.coefficients)
        if self.nodes is not None:
            for old, new in zip(self.nodes.effects, effects, strict=True):
                old += share * (new - old)
        self.n_iter += 1
        return self._typical(change) if share == 1 else np.inf
