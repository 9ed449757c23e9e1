"""A target's rows collapsed once to cells, on which any set of factors can be refitted.

With a hierarchy the model is GLMC. Its credibility constants are estimated once, beside the
largest set of factors, and its effects again in every refit. The deviance then includes their
shrinkage, so that a factor cannot gain or lose by trading effects with the hierarchy.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from workbench.data.portfolio import CLIENT, COUNT, Roles, by_peril
from workbench.data.target import Target
from workbench.errors import WorkbenchWarning
from workbench.models.engine.cell_loss import CellLoss, PowerLoss, SquaredLoss
from workbench.models.engine.cells import collapse, group
from workbench.models.engine.design import Design, real_and_imaginary, summed_rows
from workbench.models.engine.families import Family, RowScores
from workbench.models.engine.inputs import Observations, encode
from workbench.models.engine.likelihood import Likelihood
from workbench.models.sandwich import MOST_LEVERAGE
from workbench.selection.cell_fit import CellFit, Nodes
from workbench.selection.settings import SelectionSettings

_TOLERANCE = 0.02  # a fit stops after a step that gains less scaled deviance; what is left is tiny
_FEWEST_SPARE_ROWS = 5  # with fewer, the residuals say nothing of the dispersion
_ENTRIES = 500_000  # scores by client are summed this many at a time

Terms = Mapping[str, np.ndarray]  # each cell's level, numbered from 0 with none unused


@dataclass(frozen=True)
class Held:
    """A fit's factors on their own cells, with the hierarchy's effects inside the loss."""

    design: Design
    loss: CellLoss


@dataclass(frozen=True)
class ClientRows:
    """Rows in order of client, for all the clients or for a sample of them."""

    rows: np.ndarray
    cell: np.ndarray
    y: np.ndarray
    starts: np.ndarray  # of each client's rows, then the end of the last
    chance: np.ndarray  # that each client had of being drawn


@dataclass(frozen=True)
class ClientMoments:
    """Sums over the clients of a fit's scores.

    A large client pulls the fit toward itself and so hides its own effect. Its score is divided
    by the root of one less its leverage, which restores its variance (Kauermann and Carroll).
    """

    dispersion: float  # of their totals
    variance: np.ndarray  # in the fixed coefficients, as the hierarchy's effects adjust to them


def claims_of(rows: pd.DataFrame, y: np.ndarray, target: Target) -> np.ndarray:
    """Each row's number of claims; where there are no counts, 1 for a row with a loss."""
    column = by_peril(COUNT, target.peril)
    return rows[column].to_numpy(dtype=float) if column in rows else (y > 0).astype(float)


def recurring_clients(
    rows: pd.DataFrame, roles: Roles, groups: Collection[str | None]
) -> np.ndarray | None:
    """Each row's client, if clients have several rows and are not among a model's `groups`."""
    if CLIENT not in rows or (roles.client and roles.client in groups):
        return None
    clients = encode(rows, CLIENT).used()
    return clients.codes if 1 < len(clients.labels) < len(rows) else None


class Refitter:
    """`levels` gives each row's level of every candidate factor, for the rows of the target.

    `y`, `weight` and `family` describe a working model with a power variance function: a lognormal
    is Gaussian on log y, and a negative binomial is a Poisson with weights w / (1 + m / θ).
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        target: Target,
        levels: Mapping[str, np.ndarray],
        roles: Roles,
        selection: SelectionSettings,
    ) -> None:
        rows, y, self.exposure = target.of(rows)
        self.weight = self.exposure
        self.y = np.log(y) if target.family == "lognormal" else y
        self._true_family = Family.named(target.family, target.power)
        working = {"lognormal": "gaussian", "negative_binomial": "poisson"}
        self.family = Family.named(working.get(target.family, target.family), target.power or 1.5)
        self.estimator = selection.dispersion
        self.known_dispersion = target.family == "negative_binomial" or (
            target.family == "poisson"
            and self.estimator == "pearson"
            and not selection.quasi_poisson
        )
        # Counts that seem steadier than a Poisson's owe it to chance, unless the study says not.
        self._least = float(target.family == "poisson" and not selection.quasi_poisson)
        self.convex = self.family.p <= 2
        groups = (*roles.hierarchy, roles.crossed)
        self.clients = recurring_clients(rows, roles, groups) if selection.cluster else None

        trees = [roles.hierarchy, (roles.crossed,) if roles.crossed else ()]
        self._trees = [list(columns) for columns in trees if columns]
        self._groups = rows[[column for tree in self._trees for column in tree]]
        frame = self._groups.copy()
        for name, codes in levels.items():
            frame[name] = pd.Categorical.from_codes(codes, range(int(codes.max()) + 1))
        cells = collapse(
            frame, Observations(self.y, self.weight), list(frame.columns), if_worthwhile=True
        )
        # Each fit copies these. No factor has more levels than a model has coefficients.
        self.codes = {name: cells.levels.pop(name).codes.astype(np.int16) for name in levels}
        self.cells = cells
        self.claims = self.cells.sum(claims_of(rows, y, target))
        self._sums = self.cells.weight, self.cells.total
        self._nodes: list[Nodes] = []
        self._moments: WeakKeyDictionary[CellFit, ClientMoments] = WeakKeyDictionary()
        self._of_rows: WeakKeyDictionary[CellFit, float] = WeakKeyDictionary()

        mean = float(np.average(self.y, weights=self.weight))
        spread = float(np.sqrt(np.average((self.y - mean) ** 2, weights=self.weight)))
        self._unit = 1.0 if self.family.log_link else max(spread, 1e-6 * abs(mean)) or 1.0
        self._guess = np.full(len(self.cells), np.log(mean) if self.family.log_link else mean)
        self._scale = self._null_dispersion()

    def calibrate(self, terms: Terms) -> CellFit:
        """Fit the largest model, and with it what all refits share: the variances, p and θ."""
        fit = self.fit(terms)
        unknown = bool(self._true_family.shape_name)
        for _ in range(2 + unknown if self._trees else 2 * unknown):
            if unknown:
                self._estimate_shape(fit)
            self._scale = self._row_dispersion(fit)
            self._estimate_variances(fit)
            fit = self.fit(terms, fit)
        self._guess = fit.eta.take(fit.index)
        return fit

    def fit(self, terms: Terms, start: CellFit | None = None) -> CellFit:
        keys = [(codes, int(codes.max()) + 1) for codes in terms.values()]
        keys += [(nodes.codes, nodes.size) for nodes in self._nodes]
        index, member = group(keys, len(self.cells))
        fit = CellFit(
            {name: codes[member] for name, codes in terms.items()},
            [nodes.take(member) for nodes in self._nodes],
            self._loss(index, *self._sums),
            index,
        )
        guess = self._guess if start is None else start.eta.take(start.index)
        guess = np.bincount(index, self._sums[0] * guess) / np.bincount(index, self._sums[0])
        fit.converge(guess, _TOLERANCE * self._scale, newton=self.convex)
        return fit

    def extend(self, fit: CellFit, name: str, codes: np.ndarray) -> CellFit:
        """`fit` with one more term, which is given by cell of the refitter."""
        own = np.empty(len(fit.eta), dtype=codes.dtype)
        own[fit.index] = codes
        if np.array_equal(own.take(fit.index), codes):  # it splits none of the fit's cells
            return fit.extended(name, own, _TOLERANCE * self._scale, self.convex)
        terms = {each: levels.take(fit.index) for each, levels in fit.terms.items()}
        return self.fit(terms | {name: codes}, fit)

    @cached_property
    def client_rows(self) -> ClientRows:
        """The rows over which scores are summed by client."""
        assert self.clients is not None
        chance = np.ones(int(self.clients.max()) + 1)
        return self._client_rows(chance, chance > 0)

    def sample_clients(self, fit: CellFit, most: int) -> bool:
        """From now on, cluster over a sample of at most about `most` clients, if there are more.

        A client's chance grows with its squared score and its information, which are what it adds
        to a clustered variance. Dividing by the chance (Horvitz and Thompson) leaves no bias.
        """
        if self.clients is None or self.clients.max() < most:
            return False
        totals, information = (np.bincount(self.clients, each) for each in self._scores(fit))
        squares = totals**2
        share = 3 * squares / (squares.sum() or 1.0) + information / information.sum()
        chance = np.minimum(most * share / share.sum(), 1.0)
        drawn = np.random.default_rng(0).random(len(chance)) < chance
        self.client_rows = self._client_rows(chance, drawn)
        self._moments.clear()
        return True

    def _client_rows(self, chance: np.ndarray, drawn: np.ndarray) -> ClientRows:
        assert self.clients is not None
        rows = np.flatnonzero(drawn.take(self.clients))
        client = self.clients.take(rows)
        rows = rows.take(np.argsort(client, kind="stable"))
        starts = np.append(0, np.cumsum(np.bincount(client, minlength=len(drawn))[drawn]))
        return ClientRows(rows, self.cells.index[rows], self.y[rows], starts, chance[drawn])

    def terms(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        return {name: self.codes[name] for name in names}

    def means(self, fit: CellFit) -> np.ndarray:
        """Each row's fitted rate, or fitted log rate under the lognormal."""
        return self.family.mean(fit.eta).take(fit.index).take(self.cells.index)

    def _scores(self, fit: CellFit) -> RowScores:
        cell = fit.index.take(self.cells.index)
        return self.family.scores_in_cells(self.y, self.weight, fit.eta, cell)

    def hierarchy_offset(self, fit: CellFit) -> np.ndarray:
        """Each cell's sum of the hierarchy's effects, on the link scale."""
        return (fit.eta - fit.fixed_part()).take(fit.index)

    def with_hierarchy_as_offset(self, fit: CellFit) -> Held:
        offset, (weight, total), p = self.hierarchy_offset(fit), self._sums, self.family.p
        if self.family.log_link:
            weight, total = weight * np.exp((2 - p) * offset), total * np.exp((1 - p) * offset)
        else:
            total = total - weight * offset
        keys = [(codes, len(fit.columns[name]) + 1) for name, codes in fit.terms.items()]
        index, member = group(keys, len(fit.eta))
        blocks = [block.take(member) for block in fit.blocks[: len(keys) + 1]]
        return Held(Design(blocks, len(member)), self._loss(index.take(fit.index), weight, total))

    def dispersions(self, fit: CellFit) -> tuple[float, float]:
        """The dispersion that tests use, and what it would be were the rows independent."""
        if self.known_dispersion or (self._least and self.spare_rows(fit) < _FEWEST_SPARE_ROWS):
            return 1.0, 1.0
        of_rows = max(self.row_dispersion(fit), self._least)
        if self.clients is None or self.estimator == "pearson":
            return of_rows, of_rows
        return max(self.client_moments(fit).dispersion, of_rows), of_rows

    def client_moments(self, fit: CellFit) -> ClientMoments:
        known = self._moments.get(fit)
        if known is None:
            known = self._moments[fit] = self._client_moments(fit)
        return known

    def _client_moments(self, fit: CellFit) -> ClientMoments:
        clients, family = self.client_rows, self.family
        indicators, columns = fit.indicators()
        taken_of = fit.leverage(columns)
        directions = columns @ np.vstack(fit.partialled[1:])
        squares, spare, variance = 0.0, 0.0, np.zeros((fit.n_fixed,) * 2)
        batch = max(_ENTRIES // fit.design.size, 1)
        for first in range(0, len(clients.chance), batch):
            starts = clients.starts[first : first + batch + 1]
            rows = slice(starts[0], starts[-1])
            cell, weight = fit.index.take(clients.cell[rows]), self.weight.take(clients.rows[rows])
            by_row = family.scores_in_cells(
                clients.y[rows], weight, fit.eta.take(cell), np.arange(len(cell))
            )
            both, starts = by_row.scores + 1j * by_row.information, starts - starts[0]
            scores, informed = real_and_imaginary(summed_rows(indicators, cell, both, starts))
            totals = np.add.reduceat(both, starts[:-1])
            kept = 1 - np.minimum(taken_of(informed) / totals.imag, MOST_LEVERAGE)
            chance = clients.chance[first : first + batch]
            squares += float(totals.real**2 @ (1 / chance))
            spare += float(totals.imag @ (kept / chance))
            scores.data /= np.repeat(np.sqrt(kept * chance), np.diff(scores.indptr))
            adjusted = scores @ directions
            variance += adjusted.T @ adjusted
        return ClientMoments(squares / spare, variance)

    def spare_rows(self, fit: CellFit) -> float:
        """The residual degrees of freedom."""
        return len(self.y) - fit.rank(fit.terms) - fit.node_degrees

    def row_dispersion(self, fit: CellFit) -> float:
        """Measured on the rows as if they were independent, by the study's estimator."""
        if fit not in self._of_rows:
            self._of_rows[fit] = self._row_dispersion(fit)
        return self._of_rows[fit]

    def _row_dispersion(self, fit: CellFit) -> float:
        if (spare := self.spare_rows(fit)) < _FEWEST_SPARE_ROWS:
            return self._null_dispersion()
        rows = self._scores(fit)
        if self.estimator == "scores":
            # Rows count by their information here, and so do their leverages.
            squares = np.bincount(fit.index, self.cells.sum(rows.information**2))
            left = 1 - fit.taken_up(squares) / rows.information.sum()
            spare = len(self.y) * max(left, 1 - MOST_LEVERAGE)
        return max(rows.squares(self.estimator) / spare, 1e-9 * self._scale)

    def _null_dispersion(self) -> float:
        mean = np.average(self.y, weights=self.weight, keepdims=True)
        rows = self.family.row_scores(self.y, mean, self.weight)
        floor = 1e-9 * float(rows.information.mean()) * self._unit**2
        return max(rows.squares(self.estimator) / max(len(self.y) - 1, 1), floor)

    def _loss(self, index: np.ndarray, weight: np.ndarray, total: np.ndarray) -> CellLoss:
        sums = np.bincount(index, weight), np.bincount(index, total)
        if self.family.log_link:
            return PowerLoss(power=self.family.p, weight=sums[0], total=sums[1])
        mean = sums[1] / sums[0]
        within = float(weight @ (total / weight - mean.take(index)) ** 2)
        return SquaredLoss(sums[0], mean, within / 2, self._unit)

    def _estimate_shape(self, fit: CellFit) -> None:
        likelihood = Likelihood(self._true_family, self.cells, Observations(self.y, self.exposure))
        eta = fit.eta.take(fit.index)
        start = likelihood.with_rough_dispersion(likelihood.start(), eta)
        family = likelihood.family_at(likelihood.estimate(eta, start).values)
        if family.theta is None:
            self.family = family
        else:
            self.weight = self.exposure / (1 + self.exposure * self.means(fit) / family.theta)
            self._sums = self.cells.sum(self.weight), self.cells.sum(self.weight * self.y)

    def _estimate_variances(self, fit: CellFit) -> None:
        """GLMC's credibility step: Jewell's estimators on y / γ, with weights w γ^(2-p)."""
        from workbench.models.credibility import Jewell

        prior, cell = self.family.mean(fit.fixed_part()), fit.index.take(self.cells.index)
        weight = self.family.information(prior, np.ones(len(prior))).take(cell) * self.weight
        prior, relative = prior.take(cell), self.family.log_link
        y = self.y / prior if relative else self.y - prior + self.y.max() - (self.y - prior).min()
        self._nodes = []
        for tree in self._trees:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", WorkbenchWarning)  # the models that follow warn
                variances = (
                    Jewell(tree, dispersion=self.estimator).fit(self._groups, y, weight).variances_
                )
            for depth, column in enumerate(tree, start=1):
                variance = float(variances[column])
                if relative:  # a lognormal effect with this coefficient of variation
                    variance = float(np.log1p(variance / np.average(y, weights=weight) ** 2))
                if variance > 1e-10 * self._unit**2:
                    coded = [self.cells.levels[name] for name in tree[:depth]]
                    codes, nodes = group([(c.codes, len(c.labels)) for c in coded], len(self.cells))
                    self._nodes.append(Nodes(codes, len(nodes), self._scale / variance))
        self._nodes.sort(key=lambda nodes: nodes.size)
