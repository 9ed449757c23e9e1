"""Credibility in closed form: limited fluctuation, Bühlmann's premium, and the conjugate pairs."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isfinite, sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from workbench.errors import InputError


def _require(holds: bool, name: str, value: object, rule: str) -> None:
    if not holds:
        raise InputError(f"{name} is {value}, and must be {rule}.")


def _positive(**parameters: float) -> None:
    for name, value in parameters.items():
        _require(isfinite(value) and value > 0, name, value, "a number above zero")


def _amounts(name: str, values: ArrayLike, least: float = 0.0) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    bad = array[~(np.isfinite(array) & (array >= least))]
    if bad.size:
        _require(False, name, f"{bad[0]:g}", "finite" if least == -inf else f"{least:g} or more")
    return array


def full_credibility_standard(
    probability: float = 0.9,
    tolerance: float = 0.05,
    *,
    severity_cv: float = 0.0,
    count_dispersion: float = 1.0,
) -> float:
    """The expected claims that keep a total near its mean, by limited fluctuation.

    Parameters
    ----------
    probability : float, default 0.9
        How often the total must be that near.
    tolerance : float, default 0.05
        How near, as a share of the mean.
    severity_cv : float, default 0
        The claim size's coefficient of variation, for loss cost or severity.
    count_dispersion : float, default 1
        The count's variance over its mean. For severity alone, give 0.

    Returns
    -------
    float
        A number of claims.

    Examples
    --------
    >>> import workbench as wb
    >>> round(wb.full_credibility_standard())
    1082
    """
    _require(0 < probability < 1, "probability", probability, "between 0 and 1")
    _positive(tolerance=tolerance)
    spread = _amounts("count_dispersion", count_dispersion)
    spread = spread + _amounts("severity_cv", severity_cv) ** 2
    return float((NormalDist().inv_cdf((1 + probability) / 2) / tolerance) ** 2 * spread)


def limited_fluctuation(claims: ArrayLike, standard: float) -> np.ndarray:
    """Partial credibility by the square-root rule, which is 1 from the standard upward.

    Parameters
    ----------
    claims : array-like
        The claims observed.
    standard : float
        The claims that earn full credibility.

    Returns
    -------
    ndarray
        The credibility of each.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.limited_fluctuation([250, 2000], 1000).tolist()
    [0.5, 1.0]
    """
    _positive(standard=standard)
    return np.minimum(1.0, np.sqrt(_amounts("claims", claims)) / sqrt(standard))


@dataclass(frozen=True)
class Buhlmann:
    """The best premium that is linear in a risk's own experience, for given structure parameters.

    `within` is the expected variance of one unit of a risk's experience, and `between` is the
    variance of the risks' true means about the collective `mean`.
    """

    mean: float
    within: float
    between: float

    def __post_init__(self) -> None:
        _amounts("mean", self.mean, -inf)
        _positive(within=self.within)
        _amounts("between", self.between)

    @property
    def crossover(self) -> float:
        """The exposure at which own experience and the collective weigh the same: Z = 0.5."""
        return self.within / self.between if self.between else inf

    def credibility(self, exposure: ArrayLike) -> np.ndarray:
        exposure = _amounts("exposure", exposure)
        return exposure / (exposure + self.crossover)

    def premium(self, own_mean: ArrayLike, exposure: ArrayLike) -> np.ndarray:
        credibility = self.credibility(exposure)
        return credibility * _amounts("own_mean", own_mean, -inf) + (1 - credibility) * self.mean


# Each pair below is a distribution of a risk's parameter. `update` applies Bayes' rule to the
# total of the observations and their number (or exposure), and `premium` is the expected next
# observation. By Jewell's theorem, that is exactly the premium of the prior's `buhlmann()`.


@dataclass(frozen=True)
class PoissonGamma:
    """Poisson claim counts, whose frequency is gamma with this shape and rate.

    Parameters
    ----------
    shape : float
        Of the prior: as many claims as it is worth.
    rate : float
        Of the prior: as much exposure as it is worth.

    Attributes
    ----------
    premium : float
        The expected next observation.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.PoissonGamma(shape=2, rate=20).update(total=3, exposure=5).premium
    0.2
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        _positive(shape=self.shape, rate=self.rate)

    @property
    def premium(self) -> float:
        return self.shape / self.rate

    def update(self, total: float, exposure: float) -> PoissonGamma:
        """The posterior, by Bayes' rule.

        Parameters
        ----------
        total : float
            The sum of the observations.
        exposure : float
            Their number, or their exposure.
        """
        _check_experience(total, exposure)
        return PoissonGamma(self.shape + total, self.rate + exposure)

    def buhlmann(self) -> Buhlmann:
        """The linear credibility premium, which here equals the Bayesian one."""
        return Buhlmann(self.premium, self.premium, self.shape / self.rate**2)


@dataclass(frozen=True)
class BinomialBeta:
    """Trials that each give a claim or none, with a probability that is beta(a, b).

    Parameters
    ----------
    a : float
        As many claims as the prior is worth.
    b : float
        As many claim-free trials as it is worth.

    Attributes
    ----------
    premium : float
        The expected next observation.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.BinomialBeta(a=1, b=9).update(total=3, exposure=10).premium
    0.2
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        _positive(a=self.a, b=self.b)

    @property
    def premium(self) -> float:
        return self.a / (self.a + self.b)

    def update(self, total: float, exposure: float) -> BinomialBeta:
        """The posterior, by Bayes' rule.

        Parameters
        ----------
        total : float
            The sum of the observations.
        exposure : float
            Their number, or their exposure.
        """
        _check_experience(total, exposure)
        _require(total <= exposure, "total", total, f"at most the {exposure:g} trials")
        return BinomialBeta(self.a + total, self.b + exposure - total)

    def buhlmann(self) -> Buhlmann:
        """The linear credibility premium, which here equals the Bayesian one."""
        spread = self.premium * (1 - self.premium)
        between = spread / (self.a + self.b + 1)
        return Buhlmann(self.premium, spread - between, between)


@dataclass(frozen=True)
class NormalNormal:
    """Normal observations of variance `within`, whose mean is normal with variance `between`.

    Parameters
    ----------
    mean : float
        The collective mean.
    within : float
        The variance of one observation, given the risk.
    between : float
        The variance of the risks' means.

    Attributes
    ----------
    premium : float
        The expected next observation.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.NormalNormal(mean=500, within=80_000, between=5_000).buhlmann().crossover
    16.0
    """

    mean: float
    within: float
    between: float

    def __post_init__(self) -> None:
        _amounts("mean", self.mean, -inf)
        _positive(within=self.within, between=self.between)

    @property
    def premium(self) -> float:
        return self.mean

    def update(self, total: float, exposure: float) -> NormalNormal:
        """The posterior, by Bayes' rule.

        Parameters
        ----------
        total : float
            The sum of the observations.
        exposure : float
            Their number, or their exposure.
        """
        _check_experience(total, exposure, least=-inf)
        precision = 1 / self.between + exposure / self.within
        mean = (self.mean / self.between + total / self.within) / precision
        return NormalNormal(mean, self.within, 1 / precision)

    def buhlmann(self) -> Buhlmann:
        """The linear credibility premium, which here equals the Bayesian one."""
        return Buhlmann(self.mean, self.within, self.between)


@dataclass(frozen=True)
class ExponentialGamma:
    """Exponential claim sizes, whose rate (one over the mean) is gamma with this shape and rate.

    Parameters
    ----------
    shape : float
        Of the prior. The premium is finite above 1.
    rate : float
        Of the prior, in money.

    Attributes
    ----------
    premium : float
        The expected next observation.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.ExponentialGamma(shape=3, rate=2000).update(total=6000, exposure=2).premium
    2000.0
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        _positive(shape=self.shape, rate=self.rate)

    @property
    def premium(self) -> float:
        return self.rate / (self.shape - 1) if self.shape > 1 else inf

    def update(self, total: float, exposure: float) -> ExponentialGamma:
        """The posterior, by Bayes' rule.

        Parameters
        ----------
        total : float
            The sum of the observations.
        exposure : float
            Their number, or their exposure.
        """
        _check_experience(total, exposure)
        return ExponentialGamma(self.shape + exposure, self.rate + total)

    def buhlmann(self) -> Buhlmann:
        """The linear credibility premium, which here equals the Bayesian one."""
        _require(self.shape > 2, "shape", self.shape, "above 2 for the variances to be finite")
        between = self.premium**2 / (self.shape - 2)
        return Buhlmann(self.premium, between + self.premium**2, between)


def _check_experience(total: float, exposure: float, least: float = 0.0) -> None:
    _amounts("total", total, least)
    _amounts("exposure", exposure)
    _require(exposure > 0 or total == 0, "total", total, "zero where there is no exposure")
