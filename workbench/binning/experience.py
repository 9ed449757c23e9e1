"""Claims against the rest of a model, in sums that score any grouping without the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.binning.partition import run_of
from workbench.models.engine.cell_loss import PowerLoss
from workbench.models.engine.families import Family

_SUMS = ("weight", "claims", "amount", "observed", "expected", "information", "_effect")


@dataclass(frozen=True, kw_only=True)
class TermExperience:
    """An entry a row, or a group of rows, for one term of a model with the others held still.

    With μ the mean without the term, `observed` is Σwyμ^(1-p)/φ and `expected` is Σwμ^(2-p)/φ.
    Their ratio is the group's refitted relativity. Where effects add, as for a Gaussian or
    log y, they are Σw(y - μ)/φ and Σw/φ, and the ratio is the refitted difference.
    """

    power: float
    n_rows: int
    weight: np.ndarray
    claims: np.ndarray  # rows with a claim
    amount: np.ndarray  # Σwy
    observed: np.ndarray
    expected: np.ndarray
    information: np.ndarray  # Fisher's, so that squared error in the effect is lost deviance
    _effect: np.ndarray  # the term's own effect, times the information

    @classmethod
    def of_rows(
        cls,
        family: Family,
        dispersion: float,
        y: np.ndarray,
        weight: np.ndarray,
        eta: np.ndarray,
    ) -> TermExperience:
        """Against the whole linear predictor `eta`, as if the term had no effect."""
        power, precision = family.p, weight / (dispersion or 1.0)
        if power == 0:
            observed = precision * ((np.log(y) if family.log_link else y) - eta)
            expected = precision
        else:
            expected, observed = PowerLoss(power=power, weight=precision, total=precision * y).sums(
                eta
            )
        sums = weight, (y != 0).astype(float), weight * np.abs(y), observed, expected, expected
        named = dict(zip(_SUMS, (*sums, np.zeros(len(y))), strict=True))
        return cls(power=power, n_rows=len(y), **named)

    def without(self, effect: np.ndarray, point: np.ndarray) -> TermExperience:
        """With a term taken out of the mean, given each entry's `point` and its `effect` there."""
        own = self.information * effect.take(point)
        if self.power == 0:
            return replace(self, observed=self.observed + own, _effect=own)
        observed = self.observed * np.exp((self.power - 1) * effect).take(point)
        expected = self.expected * np.exp((self.power - 2) * effect).take(point)
        return replace(self, observed=observed, expected=expected, _effect=own)

    def pooled(self, groups: np.ndarray, count: int) -> TermExperience:
        """The sums of groups 0 to `count` - 1. An entry in a later group is left out."""
        sums = {name: np.bincount(groups, getattr(self, name), count)[:count] for name in _SUMS}
        return replace(self, **sums)  # type: ignore[arg-type]

    def take(self, chosen: np.ndarray) -> TermExperience:
        return replace(self, **{name: getattr(self, name)[chosen] for name in _SUMS})

    def smooth(self) -> np.ndarray:
        """The term's mean effect, on the link scale."""
        return self._effect / self.information

    def refitted(self) -> np.ndarray:
        """The effect that fits each group's own claims, on the link scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.observed / self.expected
            return np.log(ratio) if self.power else ratio

    def gain(self) -> float:
        """The fall in scaled deviance from giving each group its refitted effect."""
        ratio, p = self.observed / self.expected, self.power
        if p == 0:
            return float(self.expected @ ratio**2)
        name = {1.0: "poisson", 2.0: "gamma", 3.0: "inverse_gaussian"}.get(p, "tweedie")
        return float(Family(name, p).deviances(ratio, np.ones(len(ratio)), self.expected).sum())

    def without_reversals(self, breaks: np.ndarray, direction: str | None) -> np.ndarray:
        """Merge neighbouring runs whose own claims step against `direction`, or the smooth's."""
        while len(breaks):
            runs = self.pooled(run_of(breaks, len(self.weight)), len(breaks) + 1)
            wanted = {"increasing": 1, "decreasing": -1}.get(direction or "")
            steps = np.diff(runs.observed / runs.expected)
            steps *= wanted or np.sign(np.diff(runs.smooth()))
            if steps.min() > 0:
                break
            breaks = np.delete(breaks, np.argmin(steps))
        return breaks

    def choose(
        self, options: Sequence[np.ndarray], criterion: str, count: int | None
    ) -> tuple[np.ndarray, dict[int, float]]:
        """The best of these partitions, and by number of runs the criterion above the least.

        Given a `count`, it is the partition with the most runs, which may fall short of it.
        """
        cost = 2.0 if criterion == "aic" else float(np.log(self.n_rows))
        best: dict[int, tuple[float, np.ndarray]] = {}
        for breaks in options:
            k = len(breaks) + 1
            score = cost * k - self.pooled(run_of(breaks, len(self.weight)), k).gain()
            if k not in best or score < best[k][0]:
                best[k] = score, breaks
        lowest = min(best, key=lambda k: best[k][0])
        scores = {k: best[k][0] - best[lowest][0] for k in sorted(best)}
        return best[max(best) if count else lowest][1], scores
