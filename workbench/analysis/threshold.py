"""The evidence for a large-claim threshold. Each table has a bounded number of rows."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    PERIOD,
    Portfolio,
)
from workbench.errors import InputError
from workbench.losses.basis import Basis, fit_basis
from workbench.losses.large_claims import (
    MIN_EXCEEDANCES,
    ClaimSizes,
    ParetoTail,
    fit_pareto,
    suggest_threshold,
)
from workbench.study.drafts.edits import Changes
from workbench.study.fits import training_basis
from workbench.study.stage import stage
from workbench.study.study import Study

_LARGEST = 2000  # claims that the plots of order statistics look at


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """What does not depend on the chosen threshold."""

    sizes: ClaimSizes  # in the common year's money; `count` includes unreported claims
    suggested: float | None
    sequence: pd.Series  # the largest claims, by their position in time order
    curves: pd.DataFrame  # by threshold: exceedances, mean_excess and hill, with their errors
    shapes: pd.DataFrame  # by threshold: the Pareto fit's shape and its error
    gertensgarbe: pd.DataFrame  # by claim size: forward, backward
    change_point: float | None


@dataclass(frozen=True, kw_only=True)
class ThresholdSplit:
    """What one threshold does to the claims."""

    threshold: float
    exceedances: int
    claim_share: float
    excess_share: float  # of all money
    loading: float  # all money over capped money
    tail: ParetoTail | None
    refusal: str  # why there is no tail
    pareto_loading: float | None
    quantiles: pd.DataFrame  # fitted, observed


def diagnose(portfolio: Portfolio, basis: Basis) -> Diagnostics | None:
    """None if the portfolio shows fewer than ten different claim sizes."""
    sizes = basis.sizes(portfolio)
    if sizes is None or len(np.unique(sizes.size)) < 10:
        return None
    time = portfolio.rows[PERIOD].to_numpy()[sizes.row] if PERIOD in portfolio.rows else sizes.row
    sequence = pd.Series(sizes.size[np.argsort(time, kind="stable")]).nlargest(_LARGEST // 2)
    ordered = np.sort(sizes.size)
    curves = excess_curves(ordered)
    mann_kendall, change_point = gertensgarbe(ordered[-_LARGEST:])
    weight = sizes.count * basis.frequency_factor(portfolio)[sizes.row]
    return Diagnostics(
        sizes=ClaimSizes(sizes.row, sizes.size, weight),
        suggested=suggest_threshold(sizes.single),
        sequence=sequence.sort_index(),
        curves=curves,
        shapes=_shapes(ordered, curves),
        gertensgarbe=mann_kendall,
        change_point=change_point,
    )


def excess_curves(ordered: np.ndarray, points: int = 150) -> pd.DataFrame:
    """The mean excess and Hill's estimate over thresholds from the upper half of the claims."""
    falling = ordered[::-1]
    most = max(min(len(ordered) // 2, 20 * int(len(ordered) ** 0.5)), 4)
    thresholds = np.unique(falling[np.geomspace(4, most, points).astype(int)])
    above = len(ordered) - np.searchsorted(ordered, thresholds, side="right")
    thresholds, above = thresholds[above > 1], above[above > 1]
    top = falling[: most + 1]
    mean, square, logs = (np.cumsum(x)[above - 1] / above for x in (top, top**2, np.log(top)))
    hill = logs - np.log(thresholds)
    return pd.DataFrame(
        {
            "exceedances": above,
            "mean_excess": mean - thresholds,
            "mean_excess_error": np.sqrt(np.maximum(square - mean**2, 0) / (above - 1)),
            "hill": hill,
            "hill_error": hill / np.sqrt(above),
        },
        thresholds,
    )


def gertensgarbe(ordered: np.ndarray) -> tuple[pd.DataFrame, float | None]:
    """Mann and Kendall's sequential statistic on the gaps between ordered claims, run from each
    end. The claim at which the two last cross marks a change in how the gaps grow."""
    gaps = np.diff(ordered)
    forward, backward = _mann_kendall(gaps), -_mann_kendall(gaps[::-1])[::-1]
    crossings = np.flatnonzero(np.diff(np.sign(forward - backward)))
    curves = pd.DataFrame({"forward": forward, "backward": backward}, ordered[1:])
    return curves, float(curves.index[crossings[-1] + 1]) if len(crossings) else None


def _mann_kendall(series: np.ndarray) -> np.ndarray:
    signs = np.tril(np.sign(series[:, None] - series)).sum(axis=1).cumsum()  # a tie counts 0
    seen = np.arange(1, len(series) + 1)
    return signs / np.sqrt(np.maximum(seen * (seen - 1) * (2 * seen + 5) / 18, 1))


def _shapes(ordered: np.ndarray, curves: pd.DataFrame, fits: int = 25) -> pd.DataFrame:
    thresholds = curves.index[curves["exceedances"] >= MIN_EXCEEDANCES]
    found = {}
    for threshold in thresholds[:: max(len(thresholds) // fits, 1)]:
        with suppress(InputError):
            tail = fit_pareto(ordered, threshold)
            found[threshold] = (tail.shape, tail.shape_se)
    return pd.DataFrame(list(found.values()), np.array(list(found)), ["shape", "error"], float)


def split_at(sizes: ClaimSizes, threshold: float, limit: float | None = None) -> ThresholdSplit:
    """The excess over `threshold`, and the Pareto tail fitted there."""
    large = sizes.size > threshold
    capped, excess = sizes.capped(threshold).sum(), sizes.excess(threshold).sum()
    tail, refusal, pareto_loading, quantiles = None, "", None, pd.DataFrame()
    try:
        tail = fit_pareto(sizes.size, threshold)
    except InputError as error:
        refusal = str(error)
    else:
        expected = sizes.count[large].sum() * tail.mean_excess(limit or np.inf)
        pareto_loading = float(1 + expected / capped)
        observed = np.sort(sizes.size[large])
        shown = len(observed) - np.unique(np.geomspace(1, len(observed), 500).round().astype(int))
        fitted = tail.quantile((shown + 1) / (len(observed) + 1))
        quantiles = pd.DataFrame({"fitted": fitted, "observed": observed[shown]})
    return ThresholdSplit(
        threshold=threshold,
        exceedances=int(large.sum()),
        claim_share=float(large.mean()),
        excess_share=float(excess / (capped + excess)),
        loading=float(1 + excess / capped),
        tail=tail,
        refusal=refusal,
        pareto_loading=pareto_loading,
        quantiles=quantiles,
    )


@stage("threshold evidence", training_basis)
def threshold_evidence(study: Study) -> Diagnostics | None:
    return diagnose(study.training, training_basis(study))


def basis_under(study: Study, changes: Changes) -> Basis:
    """The training rows' basis under other values of some keys."""
    settings = study.with_settings(changes).settings
    return fit_basis(study.training, settings.indexation, settings.large_claims)
