"""The rows' likelihood as a function of the cells' means, the dispersion and the shape.

The log-likelihood is `saturated(nuisance) - loss(nuisance).at(eta).value`. The vector
`nuisance` holds what the family has to estimate: log φ, then p or log θ. Rates and
exposures are rescaled inside, so the search is the same in any unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from workbench.models.engine.cell_loss import (
    CellLoss,
    CountGroups,
    NegativeBinomialLoss,
    PowerLoss,
    SquaredLoss,
)
from workbench.models.engine.cells import Cells, distinct, group
from workbench.models.engine.design import Design
from workbench.models.engine.families import Family, RowScores
from workbench.models.engine.inputs import Observations
from workbench.models.engine.solver import (
    Solution,
    allowing_rounding,
    bounded_step,
    differentiate,
    line_search,
    solve,
)
from workbench.models.engine.tweedie import condensed, log_series, series_points

# For each parameter: its lower and upper bound, and the longest step that is trusted.
_RANGES = {
    "dispersion": (-25.0, 25.0, 2.0),
    "power": (1.01, 1.99, 0.15),
    "theta": (np.log(1e-4), np.log(1e6), 2.0),
}
_ETA_STEP = 1 / 64  # a quintic through points so close follows an exponential to 1e-13


@dataclass(frozen=True)
class Nuisance:
    """Estimates of the dispersion and shape, on the scale of the search."""

    values: np.ndarray
    hessian: np.ndarray
    loglik: float
    converged: bool


def _tally(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes, uniques = pd.factorize(values)
    return uniques, np.bincount(codes).astype(float)


class Likelihood:
    def __init__(self, family: Family, cells: Cells, rows: Observations) -> None:
        self.family, self.cells, self.rows = family, cells, rows
        self._series: dict[float, tuple[np.ndarray, np.ndarray]] = {}  # for the latest powers
        shape = family.shape_name
        self.names = ([] if family.counts else ["dispersion"]) + ([shape] if shape else [])
        ranges = np.array([_RANGES[name] for name in self.names]).reshape(-1, 3)
        self.bounds, self.longest_steps = ranges[:, :2], ranges[:, 2]
        exposure = float(cells.weight.sum())
        if family.power == 0:
            self._squared, self.origin = self._squared_loss()
            self._weight_unit, self._rate_unit = exposure / len(rows.y), self._squared.unit
            return
        self._rate_unit = float(cells.total.sum()) / exposure
        self._weight_unit = 1 / self._rate_unit if family.counts else exposure / len(rows.y)
        self.origin = float(np.log(self._rate_unit))  # where the intercept starts
        if rows.offset is not None:
            peak = rows.offset.max()
            self._centre = peak + np.log(rows.weight @ np.exp(rows.offset - peak) / exposure)
            self.origin -= self._centre
        claimed = np.flatnonzero(rows.y > 0)
        self._log_y = np.log(rows.y[claimed] / self._rate_unit)
        self._log_weight = np.log(rows.weight[claimed] / self._weight_unit)

    def _squared_loss(self) -> tuple[SquaredLoss, float]:
        rows, cells = self.rows, self.cells
        y = np.log(rows.y) if self.family.log_link else rows.y
        y = y if rows.offset is None else y - rows.offset
        means = cells.sum(rows.weight * y) / cells.weight
        within = float(rows.weight @ (y - means.take(cells.index)) ** 2)
        centre = float(np.average(means, weights=cells.weight))
        spread = np.sqrt((within + cells.weight @ (means - centre) ** 2) / cells.weight.sum())
        unit = max(float(spread), 1e-5 * abs(centre)) or 1.0
        return SquaredLoss(cells.weight, means, within / 2, unit), centre

    def family_at(self, nuisance: np.ndarray) -> Family:
        if self.family.shape_name is None:
            return self.family
        shape = float(nuisance[-1])
        return self.family.with_shape(float(np.exp(shape)) if "theta" in self.names else shape)

    def _scale(self, nuisance: np.ndarray) -> float:
        return 1.0 if self.family.counts else float(np.exp(nuisance[0]))

    def dispersion(self, nuisance: np.ndarray) -> float:
        """φ in the user's units."""
        if self.family.counts:
            return 1.0
        return self._scale(nuisance) * self.unit(self.family_at(nuisance).p)

    def unit(self, power: float) -> float:
        """What turns a dispersion on the inner scale into one in the user's units."""
        return self._weight_unit * self._rate_unit ** (2 - power)

    def start(self) -> np.ndarray:
        return np.array([1.5 if name == "power" else 0.0 for name in self.names])

    def loss(self, nuisance: np.ndarray) -> CellLoss:
        """The deviance over 2φ."""
        family = self.family_at(nuisance)
        if family.theta is not None:
            return NegativeBinomialLoss(self._count_groups, family.theta)
        if family.p == 0:
            loss, phi = self._squared, self.dispersion(nuisance)
            return replace(loss, weight=loss.weight / phi, constant=loss.constant / phi)
        return self.power_loss(family.p, self._scale(nuisance))

    def power_loss(self, power: float, scale: float = 1.0) -> PowerLoss:
        rows, cells = self.rows, self.cells
        per_weight = 1 / (self._weight_unit * scale)
        per_total = per_weight / self._rate_unit
        up, down = 2 - power, power - 1
        constant, by_power = (each / scale for each in self._own_terms(power))
        if rows.offset is None:
            sums = cells.weight * per_weight, cells.total * per_total
            return PowerLoss(
                power=power,
                weight=sums[0],
                total=sums[1],
                constant=constant,
                origin=self.origin,
                constant_by_power=by_power,
            )
        offset = rows.offset - self._centre
        weight = rows.weight * np.exp(up * offset) * per_weight
        total = rows.weight * rows.y * np.exp(-down * offset) * per_total
        constant += (0.0 if up else weight @ offset) - (0.0 if down else total @ offset)
        sums = cells.sum(weight), cells.sum(total)
        mean_offsets = (
            cells.sum(weight * offset) / sums[0],
            cells.sum(total * offset) / np.where(sums[1] > 0, sums[1], 1),
        )
        return PowerLoss(
            power=power,
            weight=sums[0],
            total=sums[1],
            constant=constant,
            origin=self.origin,
            constant_by_power=by_power,
            offsets=mean_offsets,
        )

    def _own_terms(self, power: float) -> tuple[float, float]:
        """Half the deviance's terms in y alone, and their derivative in p.

        They are w·y^(2-p), with a logarithm where p is 1 or 2.
        """
        (log_y, weights), up, down = self._claim_sizes, 2 - power, power - 1
        own = weights * np.exp(up * log_y)
        own_sum, own_log = float(own.sum()), float(own @ log_y)
        if not (up and down):
            return (own_log if up else -own_log) - own_sum, 0.0
        by_power = own_log / (up * down) + own_sum * (up - down) / (up * down) ** 2
        return -own_sum / (up * down), by_power

    @cached_property
    def _claim_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        return condensed(self._log_y, np.exp(self._log_weight), _ETA_STEP)

    def _loss_by_shape(self, eta: np.ndarray) -> Callable[..., float]:
        """The loss at these means and the unit of dispersion, as a function of any shape."""
        unscaled, rows = [0.0] * (not self.family.counts), self.rows
        if "power" not in self.names:
            return lambda *shape: self.loss(np.array([*unscaled, *shape])).value(eta)
        x, weight, total = eta - self.origin, self.cells.weight, self.cells.total
        if rows.offset is not None:
            x = x.take(self.cells.index) + (rows.offset - self._centre)
            weight, total = rows.weight, rows.weight * rows.y
        claimed = np.flatnonzero(total > 0)
        exposed = condensed(x, weight / self._weight_unit, _ETA_STEP)
        lost = condensed(
            x[claimed], total[claimed] / (self._weight_unit * self._rate_unit), _ETA_STEP
        )

        def value(power: float) -> float:
            up, down = 2 - power, power - 1
            expected = exposed[1] @ np.exp(up * exposed[0]) / up
            observed = lost[1] @ np.exp(-down * lost[0]) / down
            return self._own_terms(power)[0] + float(expected + observed)

        return value

    def row_scores(self, nuisance: np.ndarray, eta: np.ndarray) -> RowScores:
        """The rows' scores in the user's units, where `eta` runs over the cells."""
        rows, cell = self.rows, self.cells.index
        if rows.offset is not None:
            eta, cell = eta.take(cell) + rows.offset, np.arange(len(cell))
        return self.family_at(nuisance).scores_in_cells(rows.y, rows.weight, eta, cell)

    def squares(self, power: float) -> np.ndarray:
        """Each cell's Σwy², on the scale of `power_loss`."""
        rows = self.rows
        values = rows.weight * rows.y**2 / (self._weight_unit * self._rate_unit**2)
        if rows.offset is not None:
            values *= np.exp(-power * (rows.offset - self._centre))
        return self.cells.sum(values)

    @cached_property
    def _count_groups(self) -> CountGroups:
        rows, cells = self.rows, self.cells
        exposure = rows.weight if rows.offset is None else rows.weight * np.exp(rows.offset)
        index, member = group([(cells.index, len(cells)), distinct(exposure)], len(exposure))
        count = np.bincount(index, rows.y * rows.weight)
        return CountGroups(
            cell=cells.index[member],
            exposure=exposure[member],
            n_rows=np.bincount(index).astype(float),
            count=count,
            cell_count=cells.total,
            distinct_counts=self._tallies[0],
            frequencies=self._tallies[1],
            count_log_exposure=float(count @ np.log(exposure[member])),
        )

    @cached_property
    def _tallies(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct counts above zero, or else the distinct weights, and how many of each."""
        rows = self.rows
        return _tally((rows.y * rows.weight)[rows.y > 0] if self.family.counts else rows.weight)

    @cached_property
    def _typical_weight(self) -> np.ndarray:
        """The geometric mean."""
        return np.exp(np.log(self.rows.weight).mean(keepdims=True))

    @cached_property
    def _jacobian(self) -> float:
        if not self.family.log_link:
            return 0.0
        log_y = float(np.log(self.rows.y[self.rows.y > 0]).sum())
        return -1.5 * log_y if self.family.power == 3 else -log_y

    def saturated(self, nuisance: np.ndarray) -> float:
        """The log-likelihood if each row's mean were its own rate."""
        family = self.family_at(nuisance)
        if family.name == "tweedie":
            points, masses = self._series_points(family.p)
            t = points - (nuisance[0] + np.log(2 - family.p))
            return float(masses @ log_series(t, family.p)) + self._jacobian
        if not family.counts and family.name != "gamma":  # a logarithm of w / φ, summed
            at_mean = family.saturated_weights(self._typical_weight / self.dispersion(nuisance))
            return len(self.rows.y) * at_mean.item() + self._jacobian
        values, frequencies = self._tallies
        if family.counts:
            return float(frequencies @ family.saturated_counts(values))
        precision = values / self.dispersion(nuisance)
        return float(frequencies @ family.saturated_weights(precision)) + self._jacobian

    def _series_points(self, power: float) -> tuple[np.ndarray, np.ndarray]:
        """A change of dispersion only shifts these."""
        if power not in self._series:
            t = (2 - power) * self._log_y + self._log_weight
            self._series = dict([*self._series.items()][-3:]) | {power: series_points(t, power)}
        return self._series[power]

    def with_rough_dispersion(self, nuisance: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """A starting φ: the mean deviance, or what makes the expected claims match those seen."""
        if self.family.counts:
            return nuisance
        nuisance = np.array([0.0, *nuisance[1:]])
        loss = self.loss(nuisance)
        total = 2 * loss.at(eta).value
        if self.family.name == "tweedie":
            total = min(total, loss.information(eta).sum() / (2 - self.family_at(nuisance).p))
        n_rows = len(self._log_y) if self.family.name == "tweedie" else len(self.rows.y)
        nuisance[0] = np.clip(np.log(max(total / n_rows, 1e-300)), *self.bounds[0])
        return nuisance

    def estimate(self, eta: np.ndarray, start: np.ndarray, tolerance: float = 1e-4) -> Nuisance:
        """The dispersion and shape of greatest likelihood, for given means."""
        n_scales = int(not self.family.counts)
        unscaled_loss = cache(self._loss_by_shape(eta))

        def objective(at: np.ndarray) -> float:
            return unscaled_loss(*at[n_scales:]) / self._scale(at) - self.saturated(at)

        at, value, hessian = start, objective(start), np.zeros((0, 0))

        def attempt(length: float) -> tuple[float, np.ndarray]:
            trial = np.clip(at + length * step, *self.bounds.T)
            return objective(trial), trial

        for _ in range(60):
            gradient, hessian = differentiate(objective, at, value)
            step = bounded_step(at, gradient, hessian, self.bounds)
            longest = np.abs(step / self.longest_steps).max(initial=0.0)
            # So near the optimum, one more step lands on it.
            if longest < tolerance or abs(gradient @ step) < 1e-9:
                at = np.clip(at + step if longest < max(tolerance, 0.01) else at, *self.bounds.T)
                return Nuisance(at, hessian, -objective(at), True)
            step /= max(longest, 1.0)
            ceiling = allowing_rounding(value, len(self.rows.y))
            if not (found := line_search(attempt, ceiling, tries=20)):
                return Nuisance(at, hessian, -value, abs(gradient @ step) < 1e-3)
            _, value, at = found
        return Nuisance(at, hessian, -value, False)

    def first_coefficients(self, size: int) -> np.ndarray:
        """The overall mean as the intercept, which is the first column."""
        return np.concatenate([[self.origin], np.zeros(size - 1)])

    def maximize(self, design: Design) -> tuple[Solution, Nuisance]:
        """A GLM's coefficients, dispersion and shape."""
        beta = self.first_coefficients(design.size)

        def fit_means(nuisance: np.ndarray, tolerance: float) -> Solution:
            fit = solve(design, self.loss(nuisance), beta, tolerance=tolerance)
            beta[:] = fit.coefficients
            return fit

        return self.alternate(fit_means)

    def alternate(
        self, fit_means: Callable[[np.ndarray, float], Solution]
    ) -> tuple[Solution, Nuisance]:
        """Fit the means and the shape in turn. They are orthogonal, so a few turns suffice."""
        values, has_shape, n_iter = self.start(), self.family.shape_name is not None, 0
        for turn in range(50):
            rough = has_shape and turn == 0
            fit = fit_means(values, 1e-2 if rough else 1e-9)
            start = values if turn else self.with_rough_dispersion(values, fit.eta)
            nuisance = self.estimate(fit.eta, start, tolerance=0.1 if rough else 1e-4)
            n_iter += fit.n_iter
            settled = not has_shape or (turn and abs(nuisance.values[-1] - values[-1]) < 1e-7)
            if settled or (turn and not fit.converged):
                return replace(fit, n_iter=n_iter), nuisance
            values = nuisance.values
        return replace(fit, n_iter=n_iter, converged=False), nuisance

    def at_bound(self, nuisance: np.ndarray) -> np.ndarray:
        return (nuisance <= self.bounds[:, 0]) | (nuisance >= self.bounds[:, 1])

    def describe(self, nuisance: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        """The estimates in the user's units, with standard errors by the delta method."""
        family = self.family_at(nuisance)
        known = {"dispersion": self.dispersion(nuisance), "power": family.p, "theta": family.theta}
        estimates = np.array([known[name] for name in self.names], dtype=float)
        jacobian = np.diag(np.where(np.array(self.names) == "power", 1.0, estimates))
        if "power" in self.names:
            jacobian[0, 1] = -estimates[0] * np.log(self._rate_unit)
        errors = np.sqrt(np.abs(np.diag(jacobian @ covariance @ jacobian.T)))
        at_bound = self.at_bound(nuisance)
        columns = {"std_error": np.where(at_bound, np.nan, errors), "at_bound": at_bound}
        return pd.DataFrame({"estimate": estimates, **columns}, index=self.names)
