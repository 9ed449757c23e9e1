"""Quasi-AIC and quasi-BIC, with a design effect for the lasting effect of a client.

A useless factor lowers the scaled deviance by about its degrees of freedom when rows are
independent, and by its design effect times that when a client's rows move together. Charging
each coefficient its design effect (Rao and Scott; Lumley and Scott's dAIC) undoes this.

The study's dispersion already holds what a client's lasting effect does to a typical factor. A
design effect is measured against it, and so counts only what is left: it is about 1 for an
attribute of the client, and less for a factor that changes within clients.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.selection.cell_fit import CellFit, solve_ridged
from workbench.selection.refits import Refitter


@dataclass(frozen=True)
class Criterion:
    """Deviance over the dispersion, plus `charge` for each coefficient times its design effect."""

    name: str
    dispersion: float
    charge: float
    design_effects: Mapping[str, float]
    row_dispersion: float  # were the rows independent; no term is judged by less

    @classmethod
    def of(cls, name: str, refitter: Refitter, full: CellFit) -> Criterion:
        """With the dispersion of the largest model, as every model of a search must share one."""
        charge = 2.0 if name == "aic" else float(np.log(len(refitter.y)))
        dispersion, of_rows = refitter.dispersions(full)
        return cls(name, dispersion, charge, {}, of_rows).covering(refitter, full)

    def covering(
        self, refitter: Refitter, fit: CellFit, names: Iterable[str] | None = None
    ) -> Criterion:
        """The same, with design effects for those terms of `fit`, or `names`, that had none."""
        new = [name for name in names or fit.terms if name not in self.design_effects]
        found = design_effects(refitter, fit, self, new)
        return replace(self, design_effects={**self.design_effects, **found})

    def cost(self, fit: CellFit, names: Iterable[str]) -> float:
        return self.charge * sum(self.design_effects[n] * len(fit.columns[n]) for n in names)

    def __call__(self, fit: CellFit) -> float:
        return fit.deviance / self.dispersion + self.cost(fit, fit.terms)


def design_effects(
    refitter: Refitter, fit: CellFit, criterion: Criterion, names: list[str]
) -> dict[str, float]:
    """For each term given the others: clustered over model variance, averaged over its levels."""
    if refitter.clients is None or not names:
        return dict.fromkeys(names, 1.0)
    variance = score_variance(refitter, fit) / criterion.dispersion
    least = criterion.row_dispersion / criterion.dispersion

    def spent(terms: list[str]) -> np.ndarray:
        kept = np.ix_(*[fit.positions(terms)] * 2)
        effective = np.trace(solve_ridged(fit.information[kept], variance[kept]))
        return np.array([effective, fit.rank(terms)])

    effects, whole = {}, spent(list(fit.terms))
    for name in names:
        effective, nominal = whole - spent([other for other in fit.terms if other != name])
        if not nominal:  # the others determine it, so it is judged alone
            effective, nominal = spent([name]) - spent([])
        effects[name] = max(float(effective / max(nominal, 1)), least)
    return effects


def score_variance(refitter: Refitter, fit: CellFit) -> np.ndarray:
    """The variance of the fixed coefficients' score, summed by client: the sandwich's filling."""
    _, steps, node_steps = fit.partialled
    variance = refitter.client_moments(fit).variance.copy()
    if fit.shrunk:  # the hierarchy's effects are random too
        shrinkage = (steps.T * fit.constants) @ steps
        shrinkage += fit.finest.constant * node_steps.T @ node_steps
        variance += refitter.row_dispersion(fit) * shrinkage
    return variance
