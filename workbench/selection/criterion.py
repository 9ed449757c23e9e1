"""Quasi-AIC and quasi-BIC, with a design effect for the lasting effect of a client.

A useless factor lowers the scaled deviance by about its degrees of freedom when rows are
independent, and by its design effect times that when a client's rows move together. Charging
each coefficient its design effect (Rao and Scott; Lumley and Scott's dAIC) undoes this.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from workbench.selection.cell_fit import CellFit, solve_ridged
from workbench.selection.refits import Refitter

_MOST_LEVERAGE = 0.75  # a client that is nearly all of a level has no residual to scale up
_ENTRIES = 500_000  # scores by client are summed this many at a time


@dataclass(frozen=True)
class Criterion:
    """Deviance over the dispersion, plus `charge` for each coefficient times its design effect."""

    name: str
    dispersion: float
    charge: float
    design_effects: Mapping[str, float]

    @classmethod
    def of(cls, name: str, refitter: Refitter, full: CellFit) -> Criterion:
        """With the dispersion of the largest model, as every model of a search must share one."""
        charge = 2.0 if name == "aic" else float(np.log(len(refitter.y)))
        return cls(name, refitter.dispersion(full), charge, {}).covering(refitter, full)

    def covering(
        self, refitter: Refitter, fit: CellFit, names: Iterable[str] | None = None
    ) -> Criterion:
        """The same, with design effects for those terms of `fit`, or `names`, that had none."""
        new = [name for name in names or fit.terms if name not in self.design_effects]
        found = design_effects(refitter, fit, self.dispersion, new)
        return replace(self, design_effects={**self.design_effects, **found})

    def cost(self, fit: CellFit, names: Iterable[str]) -> float:
        return self.charge * sum(self.design_effects[n] * len(fit.columns[n]) for n in names)

    def __call__(self, fit: CellFit) -> float:
        return fit.deviance / self.dispersion + self.cost(fit, fit.terms)


def design_effects(
    refitter: Refitter, fit: CellFit, dispersion: float, names: list[str]
) -> dict[str, float]:
    """For each term given the others: clustered over model variance, averaged, and at least 1."""
    if refitter.clients is None or not names:
        return dict.fromkeys(names, 1.0)
    variance = score_variance(refitter, fit) / dispersion

    def spent(terms: list[str]) -> np.ndarray:
        kept = np.ix_(*[fit.positions(terms)] * 2)
        effective = np.trace(solve_ridged(fit.information[kept], variance[kept]))
        return np.array([effective, fit.rank(terms)])

    effects, whole = {}, spent(list(fit.terms))
    for name in names:
        effective, nominal = whole - spent([other for other in fit.terms if other != name])
        if not nominal:  # the others determine it, so it is judged alone
            effective, nominal = spent([name]) - spent([])
        effects[name] = max(float(effective / max(nominal, 1)), 1.0)
    return effects


def score_variance(refitter: Refitter, fit: CellFit) -> np.ndarray:
    """The variance of the fixed coefficients' score, summed by client: the sandwich's filling.

    A large client pulls the fit toward itself and so hides its own effect. Its score is divided
    by the root of one less its leverage, which restores its variance (Kauermann and Carroll).
    """
    _, steps, node_steps = fit.partialled
    clients, family = refitter.client_rows, refitter.family
    cell = fit.index.take(clients.cell)
    mean = family.mean(fit.eta).take(cell)
    weight = refitter.weight.take(clients.rows)
    scores = family.scores(clients.y, mean, weight)
    information = family.information(mean, weight)
    indicators, leverage_of = fit.indicators(), fit.leverage()
    directions, variance = np.vstack([steps, node_steps]), np.zeros((fit.n_fixed,) * 2)
    batch = max(_ENTRIES // fit.design.size, 1)
    for first in range(0, len(clients.chance), batch):
        starts = clients.starts[first : first + batch + 1]
        rows = slice(starts[0], starts[-1])
        # With another type of index, each product would first convert all the indicators.
        layout = [x.astype(indicators.indices.dtype) for x in (cell[rows], starts - starts[0])]
        shape = len(starts) - 1, len(fit.eta)
        sums, informed = (
            sparse.csr_array((values[rows], *layout), shape) @ indicators
            for values in (scores, information)
        )
        kept = 1 - np.minimum(leverage_of(informed), _MOST_LEVERAGE)
        kept *= clients.chance[first : first + batch]
        sums.data /= np.sqrt(kept).repeat(np.diff(sums.indptr))
        adjusted = sums @ directions
        variance += adjusted.T @ adjusted
    if fit.shrunk:  # the hierarchy's effects are random too
        shrinkage = (steps.T * fit.constants) @ steps
        shrinkage += fit.finest.constant * node_steps.T @ node_steps
        variance += refitter.pearson(fit) * shrinkage
    return variance
