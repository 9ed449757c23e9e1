"""Bands of a continuous column."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.binning.experience import TermExperience
from workbench.binning.partition import equal_partition, optimal_partitions
from workbench.binning.settings import BandSettings, ColumnBands
from workbench.errors import DataWarning
from workbench.files.labels import MISSING
from workbench.models.cuts import band_labels, candidate_cuts, printed


@dataclass(frozen=True)
class Bands:
    """Each cut is the lowest value of a band. The first and last bands have no outer limit."""

    column: str
    cuts: tuple[float, ...]
    labels: tuple[str, ...]
    method: str = "given"
    scores: dict[int, float] = field(default_factory=dict)  # the criterion, by number of bands

    @property
    def printed_cuts(self) -> list[str]:
        return printed(self.cuts)

    def assign(self, values: ArrayLike) -> pd.Categorical:
        """Each value's band. A missing value has a band of its own."""
        x = np.asarray(values, dtype=float)
        codes, missing = np.zeros(len(x), np.min_scalar_type(-len(self.labels) - 1)), np.isnan(x)
        for cut in self.cuts:  # for a tariff's few cuts, several times faster than a search
            codes += x >= cut
        codes[missing] = len(self.labels)
        return pd.Categorical.from_codes(
            codes, [*self.labels, *([MISSING] if missing.any() else [])]
        )


def learn_bands(
    column: str, values: np.ndarray, experience: TermExperience, settings: BandSettings, flat: bool
) -> Bands:
    """Band a column, given the `experience` of each value and whether its smooth is `flat`.

    The `values` are distinct and in order, with any NaN last.
    """
    own = settings.columns.get(column, ColumnBands())
    method, count = own.method or settings.method, own.count or settings.count
    known = ~np.isnan(values)
    distinct = values[known]
    whole = bool(np.all(distinct == np.round(distinct)))
    if own.cuts is not None:
        bands = Bands(column, tuple(own.cuts), band_labels(own.cuts, whole))
        _warn_of_empty(bands, distinct)
        return bands
    by_value = experience.take(known)
    if (
        len(distinct) < 2
        or not by_value.claims.any()
        or (flat and method == "smooth" and not count)
    ):
        return Bands(column, (), band_labels(()), method)

    most = count or settings.max_count
    windows = 50 if method == "smooth" else 100
    spread = by_value.amount if method == "experience" else by_value.weight
    cuts = candidate_cuts(distinct, spread, max(windows, 4 * most))
    slices = by_value.pooled(np.searchsorted(cuts, distinct, side="right"), len(cuts) + 1)
    share = settings.min_share if own.min_share is None else own.min_share
    minimums = [
        (slices.weight, share * experience.weight.sum()),
        (slices.claims, settings.min_claims),
    ]
    if method == "smooth":
        effect = slices.smooth()
        if own.monotone:
            from scipy.optimize import isotonic_regression

            rising = own.monotone == "increasing"
            effect = isotonic_regression(effect, weights=slices.information, increasing=rising).x
        options = optimal_partitions(effect, slices.information, most, minimums)
    else:
        amounts = slices.amount if method == "experience" else slices.weight
        options = [equal_partition(amounts, k, minimums) for k in range(1, most + 1)]
    if own.monotone or (method == "smooth" and not count):
        options = [slices.without_reversals(breaks, own.monotone) for breaks in options]

    breaks, scores = slices.choose(options, settings.criterion, count)
    chosen = tuple(float(cut) for cut in cuts[breaks - 1])
    return Bands(column, chosen, band_labels(chosen, whole), method, scores)


def _warn_of_empty(bands: Bands, distinct: np.ndarray) -> None:
    used = set(np.searchsorted(bands.cuts, distinct, side="right"))
    empty = [f"'{label}'" for band, label in enumerate(bands.labels) if band not in used]
    if empty:
        warnings.warn(
            f"No training row has '{bands.column}' in {', '.join(empty)}, so a risk there is "
            "priced as in a neighbouring band. Remove a cut from "
            f"`bands.columns.{bands.column}.cuts`.",
            DataWarning,
            stacklevel=3,
        )
