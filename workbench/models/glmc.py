"""Ohlsson's GLM with hierarchical credibility."""

from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.errors import BoundaryWarning, ConvergenceWarning, InputError
from workbench.models.engine.cells import collapse, distinct, group
from workbench.models.engine.families import DISPERSIONS, Family
from workbench.models.engine.inputs import names, observe
from workbench.models.engine.likelihood import Likelihood, Nuisance
from workbench.models.engine.nested import Groups
from workbench.models.engine.ohlsson import Credible, FixedPoint
from workbench.models.engine.shrinkage import (
    METHODS,
    boundary_notes,
    inflation_note,
    short_row_inflation,
)
from workbench.models.engine.solver import Solution, free_covariance, inverse, solve
from workbench.models.estimator import check_choice
from workbench.models.hierarchical import Hierarchical
from workbench.models.node_effects import NodeEffects

_FAMILIES = ("tweedie", "poisson", "gamma")
LOW_COLLECTIVE = 1.25


class GLMC(Hierarchical):
    """A GLM for the rating factors, with credibility for many-level factors.

    `variances_` are those of the relativities. The likelihood, AIC and standard errors are
    those of the last GLM, which takes the effects as known: compare them with GLMC fits only.

    Parameters
    ----------
    factors : list of str or "auto", optional
        Categorical columns. The most exposed level is the base.
        "auto" takes every column that is not named elsewhere, and gives those that hold numbers
        to `numeric`. X may then be an array.
    numeric : list of str, optional
        Columns that enter the linear predictor as they are.
    interactions : list of pairs of str, optional
        Pairs of those columns.
    family : {"tweedie", "poisson", "gamma"}
        Each has a log link.
    power : float, optional
        The Tweedie power. By default it is estimated by maximum likelihood.
    balance : bool, default False
        Shift the intercept until fitted and observed totals agree.
    hierarchy : list of str
        Nested grouping columns, top level first.
    crossed : str, optional
        A second many-level column that is not nested in the hierarchy.
    method : {"ohlsson", "buhlmann_gisler", "iterative", "coskun"}
        The estimator of the variances. The last is for a single level.
    aggregate_by : str, optional
        A period column. Rows are first summed to tariff class and period.
    collective : {"intercept", "credibility"}
        Shrink towards the GLM's intercept, as Ohlsson does, or the groups' credibility-weighted
        mean. Where the first has no solution, the second is used.
    quasi : bool, default False
        Scale a count model's standard errors by Pearson's dispersion, as the others' are.
    dispersion : {"pearson", "scores"}
        With the second, which a study uses, rows count by their size in the variance within a
        group wherever claims on short exposures inflate the usual estimate.

    Attributes
    ----------
    coef_ : Series
        The coefficients on the link scale, by name.
    dispersion_, power_, theta_ : float or None
        The maximum-likelihood dispersion, the variance power, and the negative binomial's θ.
    parameters_ : DataFrame
        Those estimates and any variances, with `std_error` and `at_bound`.
    loglik_, aic_, bic_, deviance_ : float
        Of the rows, before balancing.
    variances_ : Series
        Between the groups of each level, the crossed one last.
    half_credibility_ : Series
        By level, the exposure at which a typical group's credibility is 0.5.
    off_balance_ : float
        The observed over the fitted total, before balancing.
    converged_ : bool
        Whether the fit can be used.
    notes_ : list of str
        Every warning and remark of the fit.

    Examples
    --------
    >>> import pandas as pd
    >>> import workbench as wb
    >>> X = pd.DataFrame({"trade": list("aabbccdd") * 10, "size": ["small", "large"] * 40})
    >>> claims = [0, 1, 1, 3, 2, 4, 5, 9] * 10
    >>> model = wb.GLMC(factors=["size"], hierarchy=["trade"], family="poisson").fit(X, claims)
    >>> model.effects().sort_values("effect")["node"].tolist()
    ['a', 'b', 'c', 'd']
    """

    _remedy = "Cap large claims, lower the power, or use GLMM."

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
        collective: str = "intercept",
        quasi: bool = False,
        dispersion: str = "pearson",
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
        self.collective = collective
        self.quasi = quasi
        self.dispersion = dispersion

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model to rates with their exposures, and return it.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        y : array-like
            Each row's observed rate: its loss or count over its exposure.
        sample_weight : array-like
            Each row's exposure.
        offset : array-like, optional
            A known part of each row's linear predictor, on the link scale.
        """
        X = self._begin(X, y, sample_weight, offset)
        self._check_options()
        if self.aggregate_by is not None:
            X, y, sample_weight, offset = self._aggregated(X, y, sample_weight, offset)
        likelihood, groups = self._prepare_groups(X, y, sample_weight, offset)
        fixed_point, fit, nuisance = self._iterate(likelihood, groups)
        values, size, cells = nuisance.values, groups.fixed.size, likelihood.cells
        self._record(likelihood, values, fit.coefficients, fit.eta, nuisance.loglik, size)
        nodes = []
        for credible, (_, leaf) in zip(fixed_point.credible, groups.placements, strict=True):
            sums = np.bincount(leaf, cells.weight), np.bincount(leaf, cells.total)
            nodes.append(_node_effects(credible, *sums, self.family_.p))
            for note in boundary_notes(credible.fit):
                self._note(note, BoundaryWarning)
        self._keep_nodes(nodes)
        raw = np.concatenate([x.fit.raw_variances / x.collective**2 for x in fixed_point.credible])
        self.raw_variances_ = pd.Series(raw, index=self.variances_.index, name="variance")
        main = fixed_point.credible[0]
        self.within_variance_ = main.within / main.collective**2 * likelihood.unit(self.family_.p)
        # What gives the leaves their credibility in a model on the log scale.
        information = likelihood.loss(values).information(fit.eta).sum() * self.dispersion_
        self._dispersion_ = float(information / nodes[0].precision[-1].sum())
        covariance = inverse(groups.fixed.gram(likelihood.loss(values).information(fit.eta)))
        if self.quasi or not self.family_.counts:
            covariance *= self.pearson_dispersion_ / self.dispersion_
        errors = free_covariance(nuisance.hessian, likelihood.at_bound(values))
        parameters = self._with_variances(likelihood.describe(values, errors))
        self._conclude(covariance, parameters, fit.n_iter, fit.converged and nuisance.converged)
        return self

    def _iterate(
        self, likelihood: Likelihood, groups: Groups
    ) -> tuple[FixedPoint, Solution, Nuisance]:
        inflation = _inflation(likelihood, groups) if self.dispersion == "scores" else 1.0
        if inflation > 1:
            self.notes_.append(inflation_note(inflation))
        # Under a power above 1 a low group weighs more in the GLM than in the credibility step.
        # That drags the intercept down, without end if the groups differ manyfold.
        for collective in dict.fromkeys([self.collective, "credibility"]):
            own_mean = collective == "credibility"
            fixed_point = FixedPoint(likelihood, groups, self.method, own_mean, inflation)
            fit, nuisance = likelihood.alternate(fixed_point.solve)
            if fit.converged:
                break
        self.collective_used_, main = collective, fixed_point.credible[0]
        if fit.converged and collective != self.collective:
            self._note(
                "Ohlsson's algorithm finds no fixed point here with the GLM's intercept as the "
                "collective mean, so the credibility-weighted mean was used instead.",
                ConvergenceWarning,
            )
        self.mean_over_collective_ = main.fit.mean / main.collective
        if self.mean_over_collective_ > LOW_COLLECTIVE:
            self.notes_.append(
                f"The groups' credibility-weighted mean is {main.fit.mean:.1f} times the GLM's "
                "intercept, towards which they are shrunk, so thin and new top-level groups are "
                "priced low. collective='credibility' and GLMM do not have this bias."
            )
        return fixed_point, fit, nuisance

    def _shrinkage(self) -> tuple[np.ndarray, float]:
        # A lognormal effect with the relativities' coefficient of variation.
        return np.log1p(self.variances_.to_numpy()), self._dispersion_

    def _check_options(self) -> None:
        check_choice("collective", self.collective, ("intercept", "credibility"))
        check_choice("dispersion", self.dispersion, DISPERSIONS)
        check_choice("method", self.method, (*METHODS, "coskun"))
        if Family.named(self.family, self.power).name not in _FAMILIES:
            raise InputError(
                "GLMC needs a variance that is a power of the mean from 1 to 2, which the "
                f"{self.family} family lacks. Use {', '.join(_FAMILIES)}, or another model."
            )
        if self.method == "coskun" and len(self._group_columns()[0]) > 1:
            raise InputError(
                "Coskun's estimator is for one level, but the hierarchy has "
                f"{len(names(self.hierarchy))}. Use method='ohlsson', or name one column."
            )

    def _aggregated(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Any, ...]:
        factors, numeric, _ = self._specification()
        X, rows, _ = observe(X, y, sample_weight, offset, Family.named(self.family, self.power))
        groups = [*names(self.hierarchy), *names(self.crossed), *names(self.aggregate_by)]
        cells = collapse(X, rows, factors + groups, numeric)
        keys = [(cells.index, len(cells))] + (
            [] if rows.offset is None else [distinct(rows.offset)]
        )
        index, member = group(keys, len(X))
        weight, total = np.bincount(index, rows.weight), np.bincount(index, rows.weight * rows.y)
        shift = None if rows.offset is None else rows.offset[member]
        return X.iloc[member], total / weight, weight, shift


def _inflation(likelihood: Likelihood, groups: Groups) -> float:
    """That of the variance within a group, judged beside a first GLM of the factors alone."""
    start, rows, cell = likelihood.start(), likelihood.rows, likelihood.cells.index
    family, first = likelihood.family_at(start), likelihood.first_coefficients(groups.fixed.size)
    eta = solve(groups.fixed, likelihood.power_loss(family.p), first, tolerance=0.01).eta
    if rows.offset is None:
        prior, per_unit = (np.exp(power * eta).take(cell) for power in (1, 2 - family.p))
        weight = rows.weight * per_unit
    else:
        prior = np.exp(eta.take(cell) + rows.offset)
        weight = family.information(prior, rows.weight)
    return short_row_inflation(groups.tree, groups.leaf.take(cell), rows.y / prior, weight)


def _node_effects(
    credible: Credible, exposure: np.ndarray, total: np.ndarray, power: float
) -> NodeEffects:
    # A relativity's error grows as u^(p/2), as the conjugate prior's posterior does.
    fit, relativities, mean = credible.fit, credible.relativities, credible.collective
    own, cumulative = (
        [error / mean * u ** (power / 2 - 1) for error, u in zip(errors, relativities, strict=True)]
        for errors in fit.errors()
    )
    return NodeEffects(
        tree=fit.tree,
        log_link=True,
        variances=fit.variances / mean**2,
        exposure=exposure,
        total=total,
        precision=[precision * mean**2 for precision in fit.precision],
        experience=[experience / mean for experience in fit.experience],
        cumulative=[np.log(u) for u in relativities],
        effect_error=own,
        cumulative_error=cumulative,
    )
