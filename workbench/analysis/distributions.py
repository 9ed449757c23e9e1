"""Which family suits the claim counts and the claim sizes, and the Tweedie power's profile.

Rival families are fitted as GLMs with the same factors. The hierarchy's effects, where there
are any, are one offset that they share, so their likelihoods are conditional on those effects.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from workbench.data.portfolio import LOSS, by_peril
from workbench.data.target import Target
from workbench.errors import WorkbenchWarning
from workbench.models.engine.inputs import encode
from workbench.models.glm import GLM
from workbench.recipe import catalogue
from workbench.selection.refits import Refitter
from workbench.selection.settings import SelectionSettings
from workbench.selection.structure import Structure, learn_structure
from workbench.study.fits import recipe_of, rows_of
from workbench.study.stage import stage
from workbench.study.study import Study

_FEWEST_SIZES = 10
_QUANTILES = 200
_SCATTER = 1200
_CHI_SQUARED_95 = float(special.chdtri(1, 0.05))
_MOST_TERMS = 2_000
_POWERS = (1.01, 1.99)


@dataclass(frozen=True)
class Residuals:
    """Quantile residuals (Dunn and Smyth), which are standard normal under the right family."""

    quantiles: pd.DataFrame  # normal, observed
    sample: pd.DataFrame  # fitted, residual
    distance: float  # Kolmogorov's, from the standard normal


@dataclass(frozen=True)
class Overdispersion:
    """Tests of a Poisson variance m against m + m² / θ."""

    pearson: float
    score: float  # Dean and Lawless's, standard normal
    score_p_value: float
    likelihood_ratio: float
    p_value: float  # half that of χ², since 1 / θ = 0 is on the boundary


@dataclass(frozen=True)
class FamilyComparison:
    table: pd.DataFrame  # by family: parameters, loglik, aic, bic, dispersion, theta, converged
    residuals: dict[str, Residuals]  # empty for counts that are not whole numbers
    n_rows: int
    overdispersion: Overdispersion | None = None


@dataclass(frozen=True)
class PowerProfile:
    curve: pd.Series  # by power: the log-likelihood, less its maximum
    estimate: float
    lower: float
    upper: float
    at_bound: bool
    residuals: Residuals  # at the estimate
    n_rows: int
    no_loss: tuple[float, float]  # the share of rows without a loss: observed, and as modelled


class _FamilyRows:
    """A target's rows with a structure's factors, on which any family can be fitted."""

    def __init__(self, rows: pd.DataFrame, structure: Structure, target: Target) -> None:
        self.structure = structure
        rows, self.y, self.weight = target.of(rows)
        self.frame = structure.transform(rows)
        self.offset: np.ndarray | None = None
        if structure.roles.hierarchy or structure.roles.crossed:
            levels = {name: encode(self.frame, name).used().codes for name in structure.factors}
            plain = SelectionSettings.model_validate({"cluster": False})
            refitter = Refitter(rows, target, levels, structure.roles, plain)
            fit = refitter.calibrate(refitter.codes)
            self.offset = refitter.hierarchy_offset(fit).take(refitter.cells.index)

    def fit(self, family: str, power: float | None = None) -> GLM:
        terms = {"factors": self.structure.factors, "interactions": self.structure.interactions}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", WorkbenchWarning)  # the tables say the same
            model = GLM(**terms, family=family, power=power)  # type: ignore[arg-type]
            return model.fit(self.frame, self.y, self.weight, self.offset)

    def means(self, model: GLM) -> np.ndarray:
        """For the lognormal, the medians."""
        return model.predict(self.frame, self.offset) / model.smearing_


def compare_count_families(
    rows: pd.DataFrame, structure: Structure, seed: int, gross_up: np.ndarray | float = 1.0
) -> FamilyComparison:
    """Poisson against negative binomial.

    `gross_up` is the factor by which each row's count was raised, for unreported claims and trend.
    It moves to the exposure, since only the whole claims that were seen have a count distribution.
    """
    design = _FamilyRows(rows, structure, replace(structure.target, family="poisson"))
    design.weight = design.weight / gross_up
    counts = design.y * design.weight
    models = {family: design.fit(family) for family in ("poisson", "negative_binomial")}
    means = {family: design.means(model) * design.weight for family, model in models.items()}

    residuals = {}
    if np.allclose(counts, whole := np.round(counts), rtol=0, atol=1e-6):
        draw = np.random.default_rng(seed).random(len(whole))
        for family, mean in means.items():
            tails = _count_tails(whole, mean, models[family].theta_, draw)
            residuals[family] = _residuals(*tails, mean, seed)
    mean = means["poisson"]
    score = float(((counts - mean) ** 2 - counts).sum() / np.sqrt(2 * mean @ mean))
    ratio = max(2 * (models["negative_binomial"].loglik_ - models["poisson"].loglik_), 0.0)
    tests = Overdispersion(
        models["poisson"].pearson_dispersion_,
        score,
        float(special.ndtr(-score)),
        ratio,
        float(special.chdtrc(1, ratio)) / 2 if ratio else 1.0,
    )
    return FamilyComparison(_table(models), residuals, len(counts), tests)


def compare_size_families(rows: pd.DataFrame, structure: Structure, seed: int) -> FamilyComparison:
    """Gamma against inverse Gaussian and lognormal, all as densities of the average claim."""
    design = _FamilyRows(rows, structure, replace(structure.target, family="gamma"))
    models = {name: design.fit(name) for name in ("gamma", "inverse_gaussian", "lognormal")}
    residuals = {}
    for family, model in models.items():
        mean = design.means(model)
        tails = _size_tails(family, design.y, mean, model.dispersion_ / design.weight)
        residuals[family] = _residuals(*tails, mean * model.smearing_, seed)
    return FamilyComparison(_table(models), residuals, len(design.y))


def profile_power(rows: pd.DataFrame, structure: Structure, seed: int = 1) -> PowerProfile:
    """The Tweedie log-likelihood at each power, maximised over the coefficients and dispersion."""
    from scipy.interpolate import PchipInterpolator

    power = structure.power if structure.target.family == "tweedie" else None
    design = _FamilyRows(rows, structure, replace(structure.target, family="tweedie", power=power))
    best = design.fit("tweedie")
    estimate, error = float(best.power_ or 0), best.parameters_.at["power", "std_error"]
    at_bound = bool(best.parameters_.at["power", "at_bound"])
    step = float(error) if np.isfinite(error) and error > 0 else 0.005
    drops = {estimate: 0.0}
    for side in (-1, 1):
        for multiple in (1.5, 3.0, 6.0, 12.0, 24.0, 48.0):
            power = float(np.clip(estimate + side * multiple * step, *_POWERS))
            if min(abs(power - other) for other in drops) > 1e-9:
                drops[power] = max(best.loglik_ - design.fit("tweedie", power).loglik_, 0.0)
                if drops[power] > _CHI_SQUARED_95 * 0.75:
                    break
    powers = np.array(sorted(drops))
    # The signed root of the likelihood ratio is nearly linear, so few fits trace it well.
    roots = np.sign(powers - estimate) * np.sqrt([2 * drops[power] for power in powers])
    grid = np.linspace(powers[0], powers[-1], 201)
    root = PchipInterpolator(powers, roots)(grid)
    ends = np.array([-1, 1]) * np.sqrt(_CHI_SQUARED_95)
    lower, upper = np.interp(ends, np.maximum.accumulate(root), grid)
    mean, dispersion = design.means(best), best.dispersion_ / design.weight
    draw = np.random.default_rng(seed).random(len(mean))
    nothing = np.exp(-(mean ** (2 - estimate)) / (dispersion * (2 - estimate)))
    return PowerProfile(
        curve=pd.Series(-(root**2) / 2, grid),
        estimate=estimate,
        lower=lower,
        upper=upper,
        at_bound=at_bound,
        residuals=_residuals(
            *tweedie_tails(design.y, mean, dispersion, estimate, draw), mean, seed
        ),
        n_rows=len(mean),
        no_loss=(float(np.mean(design.y == 0)), float(nothing.mean())),
    )


def tweedie_tails(
    y: np.ndarray, mean: np.ndarray, dispersion: np.ndarray, power: float, draw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chances below and above each rate, that of no loss being split at random by `draw`.

    Each is a sum over the Poisson number of gamma claims, from below to above the numbers that
    the mean and the rate itself suggest. Where those are many, evenly spaced ones stand for all.
    """
    claims, suggested = (rate ** (2 - power) / (dispersion * (2 - power)) for rate in (mean, y))
    nothing, lost = np.exp(-claims), np.flatnonzero(y > 0)
    below, above = draw * nothing, 1 - draw * nothing
    size = y / (dispersion * (power - 1) * mean ** (power - 1))
    fewest, most = np.minimum(claims, suggested)[lost], np.maximum(claims, suggested)[lost]
    count = np.maximum(np.floor(fewest - 8 * np.sqrt(fewest)), 1)
    last = most + 8 * np.sqrt(most) + 8
    step = np.where(count > 1, np.ceil((last - count) / _MOST_TERMS), 1)
    below[lost], above[lost] = nothing[lost], 0.0
    while len(lost):
        expected, shape = claims[lost], count * (2 - power) / (power - 1)
        chance = step * np.exp(count * np.log(expected) - expected - special.gammaln(count + 1))
        below[lost] += chance * special.gammainc(shape, size[lost])
        above[lost] += chance * special.gammaincc(shape, size[lost])
        more = count + step <= last
        lost, count, last, step = lost[more], (count + step)[more], last[more], step[more]
    return below, above


def _count_tails(
    count: np.ndarray, mean: np.ndarray, theta: float | None, draw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chances below and above each count, its own being split at random by `draw`."""
    from scipy import stats

    law = stats.poisson(mean) if theta is None else stats.nbinom(theta, theta / (theta + mean))
    own = law.pmf(count)
    return law.cdf(count - 1) + draw * own, law.sf(count) + (1 - draw) * own


def _size_tails(
    family: str, size: np.ndarray, mean: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chances below and above each size. `dispersion` is φ over the number of claims."""
    from scipy import stats

    if family == "gamma":
        law = stats.gamma(1 / dispersion, scale=mean * dispersion)
    elif family == "inverse_gaussian":
        law = stats.invgauss(mean * dispersion, scale=1 / dispersion)
    else:
        law = stats.lognorm(np.sqrt(dispersion), scale=mean)
    return law.cdf(size), law.sf(size)


def _residuals(below: np.ndarray, above: np.ndarray, fitted: np.ndarray, seed: int) -> Residuals:
    # The smaller tail keeps its digits where the other rounds to 1.
    depth = -special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
    residual, n = np.where(below < above, -depth, depth), len(below)
    ordered, normal = np.sort(residual), special.ndtri((np.arange(n) + 0.5) / n)
    evenly = np.linspace(normal[0], normal[-1], _QUANTILES)
    shown = np.unique(np.minimum(np.searchsorted(normal, evenly), n - 1))
    sample = np.random.default_rng(seed).choice(n, min(n, _SCATTER), replace=False)
    gap = np.abs(special.ndtr(ordered) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return Residuals(
        pd.DataFrame({"normal": normal[shown], "observed": ordered[shown]}),
        pd.DataFrame({"fitted": fitted[sample], "residual": residual[sample]}),
        float(gap),
    )


def _table(models: dict[str, GLM]) -> pd.DataFrame:
    attributes = ["n_parameters", "loglik", "aic", "bic", "dispersion", "theta", "converged"]
    return pd.DataFrame(
        [{name: getattr(model, f"{name}_") for name in attributes} for model in models.values()],
        index=list(models),
    ).astype({"theta": float})


@stage("families", recipe_of, rows_of)
def families_of(
    study: Study, kind: Literal["frequency", "severity"]
) -> dict[str | None, FamilyComparison]:
    """By peril, the costliest first."""

    rows, seed, found = study.rows, study.settings.seed, {}
    perils: list[str | None] = [None]
    if LOSS in rows and study.training.roles.perils:
        perils = sorted(study.training.roles.perils, key=lambda p: -rows[by_peril(LOSS, p)].sum())
    for peril in perils:
        target = Target(kind, getattr(study.settings.models, kind), peril=peril)
        y = target.of(rows)[1]
        if kind == "frequency" and y.any():
            gross_up = study.recipe.basis.frequency_factor(study.training)[target.covered(rows)]
            found[peril] = compare_count_families(rows, _structure(study, target), seed, gross_up)
        elif kind == "severity" and len(np.unique(y.astype(np.float32))) >= _FEWEST_SIZES:
            found[peril] = compare_size_families(rows, _structure(study, target), seed)
    return found


def _structure(study: Study, target: Target) -> Structure:
    """The recipe's own, unless the study does not compare the model that has it."""

    recipe, settings = study.recipe, study.settings
    product = recipe.candidates.get(catalogue.FREQUENCY_SEVERITY)
    parts = product.parts if product else []
    for structure in (recipe.structure, *(part.structure for part in parts)):
        if structure.target == target:
            return structure
    roles = study.training.roles
    return learn_structure(
        target.insured(study.rows),
        target,
        roles,
        settings.bands,
        settings.zones,
        settings.selection,
    )


@stage("power", recipe_of, rows_of)
def power_of(study: Study) -> PowerProfile:
    return profile_power(study.rows, study.recipe.structure, study.settings.seed)
