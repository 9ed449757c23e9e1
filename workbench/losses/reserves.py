"""Reserves from one triangle: the chain ladder with Mack's errors, and Bornhuetter-Ferguson.

The `chainladder` package computes them where it can. It reads a zero as a missing cell and
loses the errors after a flat stretch, so such triangles go through Mack's recursion here.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.losses.pattern import Pattern, fit_pattern
from workbench.losses.triangles import latest


@dataclass(frozen=True)
class Projection:
    """`years` has `latest`, `to_ultimate`, `ultimate`, `reserve` and `standard_error`, and with
    a volume `bornhuetter_ferguson`, an ultimate. The errors take the tail factor as known."""

    years: pd.DataFrame
    pattern: Pattern
    standard_error: float  # of the total; NaN if too few years show any variance
    expected_loss_ratio: float | None
    by_package: bool

    @property
    def reserve(self) -> float:
        return float(self.years["reserve"].sum())

    @property
    def no_error(self) -> str:
        """Why there is no standard error, if there is none."""
        return "too few years have developed to show a variance" * bool(
            np.isnan(self.standard_error)
        )


def project(
    triangle: np.ndarray,
    years: np.ndarray,
    tail: float | str = 1.0,
    volume: np.ndarray | None = None,
    expected_loss_ratio: float | None = None,
) -> Projection:
    """Project a cumulative triangle. With no `expected_loss_ratio`, Cape Cod's is the prior."""
    ages, amount = latest(triangle)
    if not amount.any():
        raise InputError("The triangle has no amounts on its latest diagonal. Check its file.")
    pattern = fit_pattern(triangle, tail)
    to_ultimate = pattern.to_ultimate[ages]
    if volume is not None and not ((volume >= 0).all() and volume.any() and to_ultimate.all()):
        volume = None
    prior = None
    if volume is not None:
        expected_loss_ratio = expected_loss_ratio or amount.sum() / (volume / to_ultimate).sum()
        prior = expected_loss_ratio * volume

    by_package = is_regular(triangle, pattern)
    method = _by_package if by_package else _by_recursion
    columns, total_error = method(triangle, pattern, prior)
    table = pd.DataFrame({"latest": amount, "to_ultimate": to_ultimate, **columns}, years)
    table.insert(3, "reserve", table["ultimate"] - amount)
    ratio = None if prior is None else expected_loss_ratio
    return Projection(table, pattern, total_error, ratio, by_package)


def is_regular(triangle: np.ndarray, pattern: Pattern) -> bool:
    """A plain triangle of four years or more, all above zero, with some scatter at every age."""
    size = len(triangle)
    if size < 4 or triangle.shape != (size, size):
        return False
    past = np.add.outer(np.arange(size), np.arange(size)) < size
    plain = (triangle[past] > 0).all() and np.isnan(triangle[~past]).all()
    scale = np.nanmax(triangle)
    return bool(plain and (_variances(triangle, pattern.factors)[0] > 1e-12 * scale).all())


def _by_package(
    triangle: np.ndarray, pattern: Pattern, prior: np.ndarray | None
) -> tuple[dict[str, np.ndarray], float]:
    def vector(result: Any) -> np.ndarray:
        return np.nan_to_num(np.asarray(result.values, dtype=float)[0, 0, :, -1])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its notices concern its own use of pandas and NumPy
        import chainladder as cl

        origin, age = np.nonzero(~np.isnan(triangle))
        cells = {"origin": 1950 + origin, "valued": 1950 + origin + age}
        frame = pd.DataFrame(cells).astype(str).assign(amount=triangle[origin, age])
        data = cl.Triangle(  # type: ignore[abstract]
            frame, origin="origin", development="valued", columns="amount", cumulative=True
        )
        developed = cl.Development(sigma_interpolation="mack").fit_transform(data)
        mack = cl.MackChainladder().fit(developed)
        columns = {
            "ultimate": vector(mack.ultimate_) * pattern.tail,
            "standard_error": vector(mack.mack_std_err_) * pattern.tail,
        }
        if prior is not None:
            weight = data.latest_diagonal.copy()
            weight.values = prior.reshape(weight.shape)
            tailed = cl.TailConstant(tail=pattern.tail).fit_transform(developed)
            blend = cl.BornhuetterFerguson(apriori=1.0).fit(tailed, sample_weight=weight)
            columns["bornhuetter_ferguson"] = vector(blend.ultimate_)
        return columns, float(np.ravel(mack.total_mack_std_err_)[0]) * pattern.tail


def _by_recursion(
    triangle: np.ndarray, pattern: Pattern, prior: np.ndarray | None
) -> tuple[dict[str, np.ndarray], float]:
    """Mack's (1999) recursion, which divides by no amount and no factor."""
    ages, amount = latest(triangle)
    process, estimation = _variances(triangle, pattern.factors)
    projected, squared, total = amount.astype(float), np.zeros(len(amount)), 0.0
    for age, factor in enumerate(pattern.factors):
        moving = ages <= age
        now = projected[moving]
        if now.any():
            squared[moving] *= factor**2
            squared[moving] += np.abs(now) * process[age] + now**2 * estimation[age]
            # The years share the estimated factor, so its error acts on their sum.
            total = total * factor**2 + np.abs(now).sum() * process[age]
            total += now.sum() ** 2 * estimation[age]
            projected[moving] *= factor
    columns = {
        "ultimate": projected * pattern.tail,
        "standard_error": np.sqrt(squared) * pattern.tail,
    }
    if prior is not None:
        columns["bornhuetter_ferguson"] = amount + prior * (1 - 1 / pattern.to_ultimate[ages])
    return columns, float(np.sqrt(total)) * pattern.tail


def _variances(triangle: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each age, Mack's σ² and the variance of the estimated factor.

    Under his model an amount of zero has no variance, so it counts in the factor and not in
    σ². A negative amount weighs by its size.
    """
    process, estimation = np.full((2, len(factors)), np.nan)
    for age, factor in enumerate(factors):
        before, after = triangle[:, age], triangle[:, age + 1]
        used = ~np.isnan(before + after) & (before != 0)
        before, after = before[used], after[used]
        if len(before) > 1:
            scatter = np.sum((after - factor * before) ** 2 / np.abs(before))
            process[age] = scatter / (len(before) - 1)
        elif age > 1 and np.isfinite(process[age - 2]):  # his rule for the last age
            older, last = process[age - 2 : age]
            process[age] = min(last**2 / older, older, last) if older > 0 else 0.0
        elif age:
            process[age] = process[age - 1]
        weight = np.abs(before).sum() / before.sum() ** 2 if before.sum() else 0.0
        estimation[age] = process[age] * weight
    return process, estimation
