"""Laplace's approximation to a GLMM's marginal likelihood, with its analytic gradient.

    -log L = loss(Xβ + Zû) + ûᵀD⁻¹û / 2 + log|I + DZᵀHZ| / 2 - saturated

where û is the mode and H the observed information there. The determinant depends on β
through H, so β is maximized here and not taken at the joint mode.
"""

from dataclasses import dataclass

import numpy as np

from workbench.models.engine.cell_loss import CellLoss, PowerLoss, Slopes
from workbench.models.engine.design import Design
from workbench.models.engine.nested import Groups, NestedSystem
from workbench.models.engine.solver import LARGEST_STEP, allowing_rounding, line_search


@dataclass(frozen=True, kw_only=True)
class Mode:
    coefficients: np.ndarray
    effects: np.ndarray
    scaled: np.ndarray  # each effect over its variance, which has a limit at zero
    eta: np.ndarray
    slopes: Slopes
    system: NestedSystem
    converged: bool


def find_mode(
    groups: Groups,
    loss: CellLoss,
    variances: np.ndarray,
    coefficients: np.ndarray,
    effects: np.ndarray,
    joint: bool = False,
    tolerance: float = 1e-10,
) -> Mode:
    """Newton's method for the effects, and if `joint` for the coefficients too."""
    spread = np.repeat(variances, groups.sizes)
    penalty = np.divide(0.5, spread, out=np.zeros(len(spread)), where=spread > 0)
    fixed, effects = groups.fixed.times(coefficients), effects * (spread > 0)
    if isinstance(loss, PowerLoss) and groups.crossed is None and not joint:
        effects = _mode_on_leaves(groups, loss, variances, fixed, effects)
    random = groups.times(effects)
    slopes = loss.at(fixed + random)
    distance = np.inf

    def attempt(length: float) -> tuple[float, Slopes]:
        trial = loss.at(fixed + random + length * (moves[0] + moves[1]))
        return trial.value + penalty @ (effects + length * change) ** 2, trial

    system = NestedSystem(groups, slopes.curvature, variances, with_fixed=joint)
    for _ in range(100):
        if slopes.curvature is not system.weights:  # a Gaussian's never changes
            system = NestedSystem(groups, slopes.curvature, variances, with_fixed=joint)
        step, scaled = system.solve(slopes.curvature * random - slopes.gradient)
        change = spread * scaled - effects
        moves = groups.fixed.times(step) if joint else 0.0, groups.times(change)
        largest = max(np.abs(moves[0] + moves[1]).max(), np.abs(change).max())
        last, distance = distance, largest / loss.unit
        if distance < tolerance or last / 2 < distance < 1e-5:  # or rounding has taken over
            break
        length, size = min(1.0, LARGEST_STEP / distance), slopes.curvature.sum() * loss.unit**2
        ceiling = allowing_rounding(slopes.value + penalty @ effects**2, size)
        if not (found := line_search(attempt, ceiling, length)):
            break
        length, _, trial = found
        fixed, random = fixed + length * moves[0], random + length * moves[1]
        effects, slopes = effects + length * change, trial
        coefficients = coefficients + length * step if joint else coefficients
    converged = bool(distance < max(tolerance, 1e-5))
    return Mode(
        coefficients=coefficients,
        effects=effects,
        scaled=scaled,
        eta=fixed + random,
        slopes=slopes,
        system=system,
        converged=converged,
    )


def _mode_on_leaves(
    groups: Groups, loss: PowerLoss, variances: np.ndarray, fixed: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """Given the coefficients, a leaf's cells collapse to one, and the search costs little."""
    n_leaves = groups.tree.n_leaves
    if 3 * n_leaves > len(fixed):
        return effects
    expected, observed = loss.sums(fixed)
    collapsed = PowerLoss(
        power=loss.power, weight=groups.by_leaf(expected), total=groups.by_leaf(observed)
    )
    leaves = Groups(groups.tree, np.arange(n_leaves), Design([], n_leaves), None)
    return find_mode(leaves, collapsed, variances, np.zeros(0), effects, tolerance=1e-11).effects


class Laplace:
    """The objective at one point, without the saturated term.

    With `restricted`, a Gaussian model's coefficients are integrated out too (REML).
    """

    def __init__(self, groups: Groups, loss: CellLoss, mode: Mode, restricted: bool) -> None:
        self.groups, self.loss, self.mode = groups, loss, mode
        self._variances, self._system = mode.system.variances, mode.system
        if restricted:
            self._system = mode.system.bordered()
        spread = np.repeat(self._variances, groups.sizes)
        penalty = np.divide(mode.effects**2, spread, out=np.zeros(len(spread)), where=spread > 0)
        self.value = mode.slopes.value + (penalty.sum() + self._system.log_determinant) / 2

    def gradient(self) -> tuple[np.ndarray, np.ndarray, float, float]:
        """The derivatives in the coefficients, the variances, log φ and the shape."""
        groups, mode, slopes = self.groups, self.mode, self.mode.slopes
        details = self._details = self.loss.details(mode.eta)
        leverage = self._leverage = mode.system.leverage()
        # The determinant pulls on each η. One more solve carries that pull through the mode.
        pull = leverage * details.third / 2
        adjoint = mode.system.solve(pull)[1]
        carried = self._carried = groups.times(np.repeat(self._variances, groups.sizes) * adjoint)
        by_coefficient = groups.fixed.transposed(
            slopes.gradient + pull - slopes.curvature * carried
        )
        traces = np.array([part.sum() for part in self._system.posterior.information])
        products = [part.sum() for part in groups.split(mode.scaled * (adjoint - mode.scaled / 2))]
        freedom = self._variances @ traces + self._system.n_fixed
        by_dispersion = carried @ slopes.gradient - slopes.value - freedom / 2
        by_shape = 0.0
        if (shape := details.by_shape) is not None:
            by_shape = shape.value + leverage @ shape.curvature / 2 - carried @ shape.gradient
        return by_coefficient, traces / 2 + products, float(by_dispersion), float(by_shape)

    def full_system(self) -> NestedSystem:
        return self._system.bordered()

    def coefficient_hessian(self) -> np.ndarray:
        """The second derivatives in the coefficients, after `gradient`.

        The determinant's share keeps the products within each leaf of the larger tree.
        """
        system, details = self.full_system(), self._details
        hessian = system.fixed_information()
        if not details.third.any():
            return hessian
        weights = self._leverage * details.fourth / 2 - details.third * self._carried
        variance = system.eliminated.posterior[1][-1]
        sums = variance[:, None] * system.adjusted_sums(details.third)[self.groups.largest]
        return hessian + system.adjusted_gram(weights) - sums.T @ sums / 2
