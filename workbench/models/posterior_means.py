"""What a log-link GLMM expects a node to cost: a known one, and one that it has not seen.

A thin node's mode is below its mean by up to half its level's variance, and a well-exposed
node's is not. One balancing factor on the modes therefore overcharges the large to make up for
the small.
"""

from dataclasses import replace

import numpy as np

from workbench.models.engine.design import Design, DesignBlock
from workbench.models.engine.families import Family
from workbench.models.engine.inputs import Observations
from workbench.models.engine.marginal import MarginalFit
from workbench.models.engine.nested import NestedSystem
from workbench.models.node_effects import NodeEffects

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_TOLERANCE = 1e-4  # on a step in any cell's predictor
_MOST_STEPS = 60


def at_posterior_means(
    fit: MarginalFit, nodes: list[NodeEffects]
) -> tuple[list[NodeEffects], float, np.ndarray]:
    """The nodes at their means, the shift of the intercept, and each cell's new predictor.

    The posterior is taken as the normal that lies nearest to it (the variational one), given the
    factors and the variances. Its centre solves the model's equations on average over itself.
    """
    laplace, own = fit.laplace, fit.laplace.groups
    n_cells, depth = len(own.leaf), own.tree.depth
    intercept = Design([DesignBlock.intercept(n_cells)], n_cells)
    groups = own.with_fixed(intercept)
    shift, effects = 0.0, laplace.mode.effects
    fixed = laplace.mode.eta - groups.times(effects)
    system = laplace.mode.system
    for _ in range(_MOST_STEPS):
        doubts = system.posterior.cumulative
        doubt = doubts[depth - 1].take(groups.leaf)
        if groups.crossed is not None:
            doubt = doubt + doubts[-1].take(groups.crossed)
        moved = shift + groups.times(effects)
        centre, spread = fixed + moved, np.sqrt(np.maximum(doubt, 0))
        gradient, curvature = np.zeros(n_cells), np.zeros(n_cells)
        for point, mass in zip(_POINTS, _MASSES / _MASSES.sum(), strict=True):
            slopes = laplace.loss.at(centre + point * spread)
            gradient = gradient + mass * slopes.gradient
            curvature = curvature + mass * slopes.curvature
        system = NestedSystem(groups, curvature, fit.variances)
        (goal,), scaled = system.bordered().solve(curvature * moved - gradient)
        step = goal - shift, scaled * np.repeat(fit.variances, groups.sizes) - effects
        distance = float(np.abs(step[0] + groups.times(step[1])).max())
        length = 1 / max(distance, 1.0)
        shift, effects = shift + length * step[0], effects + length * step[1]
        if distance < _TOLERANCE:
            break
    means, first, centres = [], 0, groups.split(effects)
    for part in nodes:
        levels = slice(first, first := first + part.tree.depth)
        skew = [each / 2 for each in doubts[levels]]
        sums = [a + b for a, b in zip(part.tree.accumulate(centres[levels]), skew, strict=True)]
        means.append(replace(part, cumulative=sums, skew=skew))
    return means, float(shift), fixed + shift + groups.times(effects) + doubt / 2


def with_new_children(
    nodes: NodeEffects,
    leaf: np.ndarray,
    rows: Observations,
    rates: np.ndarray,
    family: Family,
    dispersion: float,
) -> NodeEffects:
    """The nodes, with new ones priced as like risks cost. `leaf` and `rates` run over the rows.

    In theory a new node costs exp(σ² / 2) times its ancestor. But balancing has put some of that
    into every rate, so what is left is measured: it is the known nodes' claims over what their
    ancestors' rates would give, with a node counting less as its credibility grows.
    """
    tree, shifts = nodes.tree, np.zeros(nodes.tree.depth + 1)
    ancestors = [leaf]
    for parents in tree.parents[:0:-1]:
        ancestors.insert(0, parents.take(ancestors[0]))
    for known in range(tree.depth):
        if not nodes.variances[known:].any():
            break
        above = nodes.cumulative[known - 1].take(ancestors[known - 1]) if known else 0.0
        prior = rates * np.exp(above - nodes.cumulative[-1].take(leaf))
        information = family.information(prior, rows.weight) / dispersion
        sums = [np.bincount(leaf, x) for x in (information, *(rows.weight * [rows.y, prior]))]
        for level in reversed(range(known, tree.depth)):
            passed = 1 / (1 + np.expm1(nodes.variances[level]) * sums[0])
            sums = [tree.to_parents(level, passed * x) for x in sums]
        shifts[known] = np.log(sums[1].sum() / sums[2].sum())
    return replace(nodes, new_child=shifts)
