"""The generalized linear mixed model, and the linear mixed model as its Gaussian case."""

from contextlib import nullcontext
from typing import Any, Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from workbench.errors import BoundaryWarning, InputError
from workbench.models.engine.cells import Cells
from workbench.models.engine.design import Design, DesignBlock, cluster_products
from workbench.models.engine.families import Family
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import Observations
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.marginal import Marginal, MarginalFit
from workbench.models.engine.nested import Groups, NestedSystem
from workbench.models.engine.shrinkage import uninformed_note
from workbench.models.estimator import check_choice
from workbench.models.hierarchical import Hierarchical
from workbench.models.node_effects import NodeEffects
from workbench.models.posterior_means import at_posterior_means, with_new_children
from workbench.words import listed


class GLMM(Hierarchical):
    """Normal effects on the link scale, fitted by Laplace maximum likelihood.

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
    family : str, default "tweedie"
        tweedie, poisson, negative_binomial, gamma, inverse_gaussian or lognormal, with a log
        link; or gaussian, with the identity.
    power : float, optional
        The Tweedie power. By default it is estimated by maximum likelihood.
    balance : bool, default False
        Shift the intercept until fitted and observed totals agree. A new group is then priced at
        the credibility-weighted mean of those that were seen.
    hierarchy : list of str
        Nested grouping columns, top level first.
    crossed : str, optional
        A second many-level column that is not nested in the hierarchy.
    reml : bool, default False
        Restricted maximum likelihood, for the gaussian and lognormal families.
    price_at : {"mode", "mean"}
        Price a group at the mode of its effect, as R does, or at its posterior mean, as a study
        does. Under a log link the mode is too low for thin groups.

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
    >>> model = wb.GLMM(factors=["size"], hierarchy=["trade"], family="poisson").fit(X, claims)
    >>> model.new_nodes(pd.DataFrame({"trade": ["a", "z"], "size": "small"})).tolist()
    [False, True]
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
        reml: bool = False,
        price_at: str = "mode",
    ) -> None:
        self.factors = factors
        self.numeric = numeric
        self.interactions = interactions
        self.family = family
        self.power = power
        self.balance = balance
        self.hierarchy = hierarchy
        self.crossed = crossed
        self.reml = reml
        self.price_at = price_at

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
        likelihood, groups = self._prepare_groups(X, y, sample_weight, offset)
        pinned = _uninformed(likelihood, groups)
        # A crossed fit turns from NumPy's BLAS to SciPy's and back, and their threads would spin
        # in each other's way.
        with threadpool_limits(1, "blas") if self.crossed else nullcontext():
            fit = Marginal(likelihood, groups, pinned, self.reml).maximize()
        mode, size, loglik = fit.laplace.mode, groups.fixed.size, fit.loglik
        if self.reml:  # the restricted likelihood is that of the user's own columns
            scales = sum(np.log(term.scale) * len(term.names) for term in self.layout_.terms)
            loglik += float(size * np.log(2 * np.pi) / 2 - scales)
        rows, cell = likelihood.rows, likelihood.cells.index
        family, coefficients, eta = likelihood.family_at(fit.nuisance), mode.coefficients, mode.eta
        nodes = _node_effects(fit, likelihood.cells, family)
        if self.price_at == "mean" and family.log_link and fit.variances.any():
            nodes, shift, eta = at_posterior_means(fit, nodes)
            coefficients = np.append(coefficients[0] + shift, coefficients[1:])
        self._record(likelihood, fit.nuisance, coefficients, eta, loglik, size, len(pinned))
        if self.balance and family.log_link:
            if rows.offset is None and family.name != "negative_binomial":
                cells = likelihood.cells  # a cell then counts as one row
                cell, rows = (
                    np.arange(len(eta)),
                    Observations(cells.total / cells.weight, cells.weight),
                )
            rates = np.exp(eta.take(cell) + (0.0 if rows.offset is None else rows.offset))
            rates *= self.smearing_ * self.off_balance_
            nodes = [
                with_new_children(part, leaf.take(cell), rows, rates, family, self.dispersion_)
                for part, (_, leaf) in zip(nodes, groups.placements, strict=True)
            ]
        self._keep_nodes(nodes)
        for name, uninformed in zip(self.variances_.index, pinned, strict=True):
            if uninformed:
                self._note(uninformed_note(name), BoundaryWarning)
            elif self.variances_[name] == 0:
                self._note(
                    f"The variance between the groups of '{name}' is at its bound of 0: they "
                    "differ no more than chance would make them, and get no effect.",
                    BoundaryWarning,
                )
        nuisance = likelihood.describe(fit.nuisance, fit.nuisance_covariance)
        parameters = self._with_variances(nuisance, fit.variance_errors)
        self._conclude(fit.coefficient_covariance, parameters, fit.n_iter, fit.converged)
        return self

    def _check_options(self) -> None:
        check_choice("price_at", self.price_at, ("mode", "mean"))
        family = Family.named(self.family, self.power)
        if family.name == "inverse_gaussian":
            raise InputError(
                "The inverse Gaussian's observed information can be negative, so Laplace's "
                "approximation may not exist. Use the gamma or lognormal family, or GLMC."
            )
        if self.reml and family.power != 0:
            raise InputError(
                f"REML is for the gaussian and lognormal families, not the {family.name}. "
                "Leave reml off."
            )

    def _sandwich(
        self,
        X: pd.DataFrame,
        blocks: list[DesignBlock],
        scores: np.ndarray,
        information: np.ndarray,
        cluster: np.ndarray,
    ) -> np.ndarray:
        """The rows' share of the covariance is clustered; the effects' share is the model's."""
        placements: list[tuple[Tree, np.ndarray]] = []
        for part in self.nodes_:
            leaf = part.tree.locate(X)[-1]
            if leaf.min() < 0 or not np.bincount(leaf, minlength=part.tree.n_leaves).all():
                raise InputError(
                    f"The groups of {listed(part.tree.columns)} differ from the fitted ones. "
                    "Clustered errors need the training rows."
                )
            placements.append((part.tree, leaf))
        crossed = placements[1] if len(placements) > 1 else None
        groups = Groups(*placements[0], Design(blocks, len(X)), crossed)
        weights = information / self.dispersion_
        system = NestedSystem(groups, weights, self.variances_.to_numpy(), with_fixed=True)
        size = groups.fixed.size
        # A row's adjusted columns are its own less what its groups' effects take up.
        falls = zip(placements, system.responses, strict=True)
        taken = [DesignBlock(leaf, -fall) for (_, leaf), fall in falls]
        products = cluster_products([*blocks, *taken], scores / self.dispersion_, cluster)
        adding = np.tile(np.eye(size), 1 + len(taken))
        bread = system.covariance
        return (
            bread + bread @ (adding @ products @ adding.T - system.adjusted_gram(weights)) @ bread
        )


def _uninformed(likelihood: Likelihood, groups: Groups) -> np.ndarray:
    pinned = np.concatenate([tree.uninformed() for tree, _ in groups.placements])
    weight = likelihood.rows.weight
    if likelihood.family.power == 0 and weight.min() == weight.max():
        pinned |= np.array(groups.sizes) == len(weight)  # no different from the residual
    return pinned


def _node_effects(fit: MarginalFit, cells: Cells, family: Family) -> list[NodeEffects]:
    laplace, groups, mode = fit.laplace, fit.laplace.groups, fit.laplace.mode
    posterior, effects = laplace.full_system().posterior, groups.split(mode.effects)
    information, nodes, first = laplace.loss.information(mode.eta), [], 0
    for tree, leaf in groups.placements:
        levels = slice(first, first := first + tree.depth)
        variances, cumulative = fit.variances[levels], tree.accumulate(effects[levels])
        # Own experience is the working response: where a leaf's rows alone would put it.
        precision = [np.bincount(leaf, information)]
        residual = -np.bincount(leaf, mode.slopes.gradient) / precision[0]
        if family.power == 0:
            experience = [cumulative[-1] + residual]
        else:
            experience = [np.exp(cumulative[-1]) * np.maximum(1 + residual, 0)]
        for level in range(tree.depth - 1, 0, -1):
            passed = precision[0] / (1 + variances[level] * precision[0])
            precision.insert(0, tree.to_parents(level, passed))
            experience.insert(0, tree.to_parents(level, passed * experience[0]) / precision[0])
        own_error, cumulative_error = posterior.errors(fit.variances, levels)
        nodes.append(
            NodeEffects(
                tree=tree,
                log_link=family.log_link,
                variances=variances,
                exposure=np.bincount(leaf, cells.weight),
                total=np.bincount(leaf, cells.total),
                precision=precision,
                experience=[np.exp(x) for x in experience]
                if family.name == "lognormal"
                else experience,
                cumulative=cumulative,
                effect_error=own_error,
                cumulative_error=cumulative_error,
                lognormal=family.log_link,
            )
        )
    return nodes
