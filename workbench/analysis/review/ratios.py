"""Actual / expected with its interval, and the tests of a rating table.

A sum of claims is taken to vary as a multiple, the dispersion, of a Poisson count. That gives it
the skew which a normal interval lacks. The dispersion is measured between clients, so it holds
whatever a client's rows have in common.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from workbench.analysis.review.side_by_side import CommonClasses
from workbench.models.engine.cells import group

CONFIDENCE = 0.95
Z = float(special.ndtri(0.5 + CONFIDENCE / 2))
MATERIAL_GAP = 0.03  # a smaller error of a price calls for nothing, however certain it is
_FEWEST_CLIENTS = 20  # with fewer, rows are taken as independent
_THIN = 10  # claims of equal size; classes that expect less are tested together
_LEEWAY = 0.5  # the share of a table's spread by which it may be too flat or too steep


@dataclass(frozen=True)
class RowClaims:
    """Each row's actual and expected claims, and its client."""

    actual: np.ndarray
    expected: np.ndarray
    client: np.ndarray
    least_dispersion: float

    @classmethod
    def of(
        cls, actual: np.ndarray, expected: np.ndarray, client: np.ndarray, least_dispersion: float
    ) -> RowClaims:
        codes, distinct = pd.factorize(client)
        codes = codes if len(distinct) >= _FEWEST_CLIENTS else np.arange(len(client))
        return cls(actual, expected, codes, least_dispersion)

    @property
    def ratio(self) -> float:
        return float(self.actual.sum() / self.expected.sum())

    def relevelled(self) -> RowClaims:
        """With as much expected in all as there is."""
        return replace(self, expected=self.expected * (self.ratio or 1.0))

    def total(self) -> pd.Series:
        return self.by(CommonClasses(np.zeros(len(self.actual), dtype=int), [""])).iloc[0]

    def by(self, classes: CommonClasses) -> pd.DataFrame:
        """`actual`, `expected`, their `ratio` from `lower` to `upper`, and the `score` of its gap.

        A class is given its own dispersion or that of all classes, whichever is higher, since one
        that has had no large claim yet may have one.
        """
        size = len(classes.names)
        cell, member = group(
            [(classes.codes, size), (self.client, len(self.client))], len(self.client)
        )
        cells = CommonClasses(classes.codes[member], classes.names)
        own, due = np.bincount(cell, self.actual), np.bincount(cell, self.expected)
        actual, expected = cells.totals(own), cells.totals(due)
        ratio = _over(actual, expected)
        weight = _over(due, expected[cells.codes])
        squares = _over((own - ratio[cells.codes] * due) ** 2, (1 - weight).round(12))
        variance, measured = cells.totals(squares), cells.totals(weight**2) < 1 - 1e-9
        pooled = float(_over(variance.sum(), actual[measured].sum()))
        if not pooled and size > 1:  # each class is one client
            pooled = self.total()["dispersion"]
        pooled = max(pooled, self.least_dispersion)
        dispersion = np.maximum(_over(variance, actual), pooled or np.inf)
        # A few large clients measure their own scatter poorly.
        freedom = np.maximum(_over(1.0, cells.totals(weight**2)) - 1, 4)
        dispersion *= (special.stdtrit(freedom, 0.5 + CONFIDENCE / 2) / Z) ** 2

        count, tail = actual / dispersion, (1 - CONFIDENCE) / 2
        with np.errstate(invalid="ignore", divide="ignore"):
            lower = np.nan_to_num(special.gammaincinv(count, tail) * dispersion, posinf=0)
            upper = special.gammaincinv(count + 1, 1 - tail) * dispersion
            per = np.where(expected > 0, expected, np.nan)
            deviance = 2 * (special.xlogy(actual, actual / per) - actual + per) / dispersion
        figures = {
            "actual": actual,
            "expected": expected,
            "ratio": actual / per,
            "lower": lower / per,
            "upper": upper / per,
            "score": np.sign(actual - expected) * np.sqrt(np.maximum(np.nan_to_num(deviance), 0)),
            "dispersion": dispersion,
        }
        return pd.DataFrame(figures, pd.Index(classes.names))


@dataclass(frozen=True)
class Misfit:
    """One test of a table. `gap` is the typical error of a price, net of chance."""

    p_value: float = 1.0
    gap: float = 0.0


def class_test(claims: RowClaims, classes: CommonClasses, doubt: float) -> Misfit:
    """Whether relevelled classes differ from what is expected, with `doubt` times the variance."""
    table = claims.by(classes)
    thin = (table["expected"] < _THIN * table["dispersion"].min()).to_numpy()
    if thin.sum() > 1:
        place = np.where(thin, np.argmax(thin), np.arange(len(thin)))
        table = claims.by(CommonClasses(place[classes.codes], classes.names))
    table = table[(table["expected"] > 0) & np.isfinite(table["dispersion"])]
    if len(table) < 2:
        return Misfit()
    p_value = special.chdtrc(len(table) - 1, (table["score"] ** 2).sum() / doubt)
    share = table["expected"] / table["expected"].sum()
    chance = doubt * (1 - share) * table["dispersion"] / table["expected"]
    return Misfit(
        float(p_value), float(np.sqrt(max(share @ ((table["ratio"] - 1) ** 2 - chance), 0)))
    )


def slope_test(claims: RowClaims, relativity: np.ndarray) -> tuple[float, Misfit]:
    """The share of a table's spread that the claims bear out, and whether that is far from all.

    It is 1 for a table that is right, 0 for one that tells nothing, and below 0 for one that runs
    the wrong way. One slope sees such a fault in many thin classes, where no single class would.
    """
    expected = claims.expected
    logs = np.log(np.where(relativity > 0, relativity, 1.0))
    logs -= np.average(logs, weights=expected)
    information = float(expected @ logs**2)
    if information < 1e-12 * expected.sum():
        return np.nan, Misfit()
    slope = float((claims.actual - expected) @ logs / information)
    scores = np.bincount(claims.client, (claims.actual - expected * (1 + slope * logs)) * logs)
    variance = max(scores @ scores / information**2, claims.total()["dispersion"] / information)
    p_value = min(2 * special.ndtr((_LEEWAY - abs(slope)) / np.sqrt(variance)), 1)
    return 1 + slope, Misfit(
        float(p_value), abs(slope) * float(np.sqrt(information / expected.sum()))
    )


def _over(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """The quotient, or 0 where there is none."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0.0)
