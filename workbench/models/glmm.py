"""The generalized linear mixed model, and the linear mixed model as its Gaussian case."""

from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.errors import BoundaryWarning, InputError
from workbench.models.engine.cells import Cells
from workbench.models.engine.design import Design, DesignBlock, cluster_products
from workbench.models.engine.families import Family
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.marginal import Marginal, MarginalFit
from workbench.models.engine.nested import Groups, NestedSystem
from workbench.models.engine.shrinkage import uninformed_note
from workbench.models.hierarchical import Hierarchical
from workbench.models.node_effects import NodeEffects
from workbench.words import listed


class GLMM(Hierarchical):
    """Normal effects on the link scale, fitted by Laplace maximum likelihood.

    It takes the arguments of GLM, and:
    hierarchy: columns, top level first.
    crossed: a second many-level column that is not nested in them.
    reml: restricted maximum likelihood, for the gaussian and lognormal families.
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

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit to the rates `y` with exposures `sample_weight`; `offset` is on the link scale."""
        self._begin()
        self._check_options()
        likelihood, groups = self._prepare_groups(X, y, sample_weight, offset)
        pinned = _uninformed(likelihood, groups)
        fit = Marginal(likelihood, groups, pinned, self.reml).maximize()
        mode, size, loglik = fit.laplace.mode, groups.fixed.size, fit.loglik
        if self.reml:  # the restricted likelihood is that of the user's own columns
            scales = sum(np.log(term.scale) * len(term.names) for term in self.layout_.terms)
            loglik += float(size * np.log(2 * np.pi) / 2 - scales)
        self._record(
            likelihood, fit.nuisance, mode.coefficients, mode.eta, loglik, size, len(pinned)
        )
        self._keep_nodes(_node_effects(fit, likelihood.cells, self.family_))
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
        size, directions = groups.fixed.size, system.directions
        # A row's adjusted columns are its own less what its groups' effects take up.
        taken = [DesignBlock(groups.leaf, -system.posterior.response @ directions)]
        taken += [DesignBlock(level, directions[size:]) for _, level in placements[1:]]
        products = cluster_products([*blocks, *taken], scores / self.dispersion_, cluster)
        adding = np.tile(np.eye(size), 1 + len(taken))
        bread = system.covariance[:size, :size]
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
        own = zip(variances, posterior.information[levels], strict=True)
        nodes.append(
            NodeEffects(
                tree,
                family.log_link,
                variances,
                np.bincount(leaf, cells.weight),
                np.bincount(leaf, cells.total),
                precision,
                [np.exp(x) for x in experience] if family.name == "lognormal" else experience,
                cumulative,
                [np.sqrt(np.maximum(v - v * v * part, 0)) for v, part in own],
                [np.sqrt(np.maximum(part, 0)) for part in posterior.cumulative[levels]],
                lognormal=family.log_link,
            )
        )
    return nodes
