"""Ohlsson's GLM with hierarchical credibility."""

from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.errors import BoundaryWarning, InputError
from workbench.models.cells import collapse, distinct, group
from workbench.models.estimator import check_choice
from workbench.models.families import Family
from workbench.models.hierarchical import Hierarchical
from workbench.models.inputs import names, observe
from workbench.models.node_effects import NodeEffects
from workbench.models.ohlsson import Credible, FixedPoint
from workbench.models.shrinkage import METHODS, boundary_notes
from workbench.models.solver import free_covariance, inverse
from workbench.models.terms import specification

_FAMILIES = ("tweedie", "poisson", "gamma", "inverse_gaussian")


class GLMC(Hierarchical):
    """A GLM for the rating factors, with credibility for many-level factors.

    It takes the arguments of GLM, and:
    hierarchy: columns, top level first.
    crossed: a second many-level column that is not nested in them.
    method: the variance estimator: one of Jewell's, or "coskun" for a single level.
    aggregate_by: a period column. Rows are first summed to tariff class and period.

    `variances_` are those of the relativities. The likelihood, AIC and standard errors are
    those of the last GLM, which takes the effects as known: compare them with GLMC fits only.
    """

    def __init__(
        self,
        factors: Any = None,
        numeric: Any = None,
        interactions: Any = None,
        family: str = "tweedie",
        power: float | None = None,
        balance: bool = False,
        hierarchy: Any = None,
        crossed: str | None = None,
        method: str = "ohlsson",
        aggregate_by: str | None = None,
        quasi: bool = False,
    ) -> None:
        self.factors = factors
        self.numeric = numeric
        self.interactions = interactions
        self.family = family
        self.power = power
        self.balance = balance
        self.hierarchy = hierarchy
        self.crossed = crossed
        self.method = method
        self.aggregate_by = aggregate_by
        self.quasi = quasi

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit to the rates `y` with exposures `sample_weight`; `offset` is on the log scale."""
        self._begin()
        self._check_options()
        if self.aggregate_by is not None:
            X, y, sample_weight, offset = self._aggregated(X, y, sample_weight, offset)
        likelihood, groups = self._prepare_groups(X, y, sample_weight, offset)
        fixed_point = FixedPoint(likelihood, groups, self.method)
        fit, nuisance = likelihood.alternate(fixed_point.solve)
        values, size, cells = nuisance.values, groups.fixed.size, likelihood.cells
        self._record(likelihood, values, fit.coefficients, fit.eta, nuisance.loglik, size)
        nodes = []
        for credible, (_, leaf) in zip(fixed_point.credible, groups.placements, strict=True):
            sums = np.bincount(leaf, cells.weight), np.bincount(leaf, cells.total)
            nodes.append(_node_effects(credible, *sums, self.family_.p))
            for note in boundary_notes(credible.fit):
                self._note(note, BoundaryWarning)
        self._keep_nodes(nodes)
        raw = np.concatenate([part.fit.raw_variances for part in fixed_point.credible])
        self.raw_variances_ = pd.Series(raw, index=self.variances_.index, name="variance")
        self.within_variance_ = fixed_point.credible[0].within * likelihood.unit(self.family_.p)
        covariance = inverse(groups.fixed.gram(likelihood.loss(values).information(fit.eta)))
        if self.quasi or not self.family_.counts:
            covariance *= self.pearson_dispersion_ / self.dispersion_
        errors = free_covariance(nuisance.hessian, likelihood.at_bound(values))
        parameters = self._with_variances(likelihood.describe(values, errors))
        self._conclude(covariance, parameters, fit.n_iter, fit.converged and nuisance.converged)
        return self

    def _check_options(self) -> None:
        check_choice("method", self.method, (*METHODS, "coskun"))
        if Family.named(self.family, self.power).name not in _FAMILIES:
            raise InputError(
                f"GLMC needs a variance that is a power of the mean, which the {self.family} "
                f"family lacks. Use {', '.join(_FAMILIES)}, or use GLMM."
            )
        if self.method == "coskun" and len(self._group_columns()[0]) > 1:
            raise InputError(
                "Coskun's estimator is for one level, but the hierarchy has "
                f"{len(names(self.hierarchy))}. Use method='ohlsson', or name one column."
            )

    def _aggregated(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Any, ...]:
        factors, numeric, _ = specification(self.factors, self.numeric, self.interactions)
        X, rows, _ = observe(X, y, sample_weight, offset, Family.named(self.family, self.power))
        groups = [*names(self.hierarchy), *names(self.crossed), *names(self.aggregate_by)]
        cells = collapse(X, rows, factors + groups, numeric)
        keys = [(cells.index, len(cells))] + ([] if offset is None else [distinct(rows.offset)])
        index, member = group(keys, len(X))
        weight, total = np.bincount(index, rows.weight), np.bincount(index, rows.weight * rows.y)
        shift = None if rows.offset is None else rows.offset[member]
        return X.iloc[member], total / weight, weight, shift


def _node_effects(
    credible: Credible, exposure: np.ndarray, total: np.ndarray, power: float
) -> NodeEffects:
    # A relativity's error grows as u^(p/2), as the conjugate prior's posterior does.
    fit, relativities = credible.fit, credible.relativities
    own, cumulative = (
        [error * u ** (power / 2 - 1) for error, u in zip(errors, relativities, strict=True)]
        for errors in fit.errors()
    )
    return NodeEffects(
        fit.tree,
        True,
        fit.variances,
        exposure,
        total,
        fit.precision,
        fit.experience,
        [np.log(u) for u in relativities],
        own,
        cumulative,
    )
