"""The curves and tables that compare models on rows that they have not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.study.study import Study
from workbench.validation.curves import double_lift, gain_curve, lift_chart, lift_fit, lorenz_curve
from workbench.validation.minimax import Minimax, minimax_gini, ordered_lorenz_curve
from workbench.validation.samples import Sample

_POINTS = 101


@dataclass(frozen=True)
class Lorenz:
    rising: pd.DataFrame  # the Lorenz curve
    gain: pd.DataFrame
    ordered: pd.DataFrame | None  # against the base, if one was given


@dataclass(frozen=True)
class Lift:
    chart: pd.DataFrame
    error: float  # mean squared, over the buckets
    explained: float  # R²


def lorenz_of(sample: Sample, key: str, base: str | None = None) -> Lorenz:
    y, rates, weights = sample.y, sample.rates(key), sample.weights
    curve, ordered = lorenz_curve(y, rates, weights, _POINTS), None
    if base is not None:
        ordered = ordered_lorenz_curve(y, sample.rates(base), rates, weights, _POINTS)
    return Lorenz(curve, gain_curve(curve), ordered)


def lift_of(sample: Sample, key: str, buckets: int = 10) -> Lift:
    chart = lift_chart(sample.y, sample.rates(key), sample.weights, buckets)
    return Lift(chart, *lift_fit(chart))


def double_lift_of(sample: Sample, key: str, rival: np.ndarray, buckets: int = 10) -> pd.DataFrame:
    """A model as the `challenger`, against a `base` of the rival's rates."""
    return double_lift(sample.y, rival, sample.rates(key), sample.weights, buckets)


def minimax_of(study: Study, keys: Sequence[str]) -> Minimax:
    """On the hold-out, with errors clustered as the bootstrap's are."""
    sample = study.validation.sample("holdout", keys)
    clients = sample.clients if study.validation.on_holdout.replicates.unit == "clients" else None
    return minimax_gini(sample.y, {key: sample.rates(key) for key in keys}, sample.weights, clients)
