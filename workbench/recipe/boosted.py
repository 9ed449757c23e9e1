"""Gradient-boosted trees: a yardstick for how much a multiplicative tariff leaves unexplained."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from workbench.data.portfolio import EXPOSURE, Roles, client_codes
from workbench.data.target import Target
from workbench.errors import InputError, WorkbenchWarning
from workbench.models.credibility import Jewell
from workbench.recipe.fitted import FittedModel, Prediction
from workbench.recipe.trees import BINS, ColumnBins, TreeTables, as_features
from workbench.validation.folds import deal, rates_clients

_PARTS = 5  # for out-of-fold credibility; the first also decides when to stop
_MOST_LEVELS = 40  # a column with more enters through its credibility premium
_MOST_ROWS = 1_000_000
_FEWEST_CLAIM_FREE = 30_000


@dataclass(frozen=True, kw_only=True)
class Boosted(FittedModel):
    """Trees on the raw, unbinned columns, which multiply the hierarchy's credibility premium."""

    mean: float
    numbers: tuple[str, ...]
    levels: dict[str, pd.Index]
    experience: dict[tuple[str, ...], Jewell]  # Jewell's model of each many-level column
    hierarchy: tuple[str, ...]
    trees: TreeTables | None = None  # None when there is nothing to split on
    balance: float = 1.0

    def estimators(self, priced: Target) -> dict[str, Any]:
        return {} if self.trees is None else {priced.name: self.trees.trees}

    def predict(self, rows: pd.DataFrame) -> Prediction:
        premiums = {key: self._relative(model, rows) for key, model in self.experience.items()}
        return Prediction.of(self._rates(rows, premiums))

    def _rates(self, rows: pd.DataFrame, premiums: dict[tuple[str, ...], np.ndarray]) -> np.ndarray:
        rates = self.balance * self.mean * premiums.get(self.hierarchy, np.ones(len(rows)))
        if self.trees is None:
            return rates
        return rates * self.trees.predict(self._features(rows, premiums))

    def _relative(self, model: Jewell | None, rows: pd.DataFrame) -> np.ndarray:
        if model is None:
            return np.ones(len(rows))
        return np.maximum(model.predict(rows) / self.mean, 0.01)

    def _features(
        self, rows: pd.DataFrame, premiums: dict[tuple[str, ...], np.ndarray]
    ) -> list[np.ndarray]:
        """Category codes first. A new level is missing, and follows the larger branch."""
        columns = []
        for column, known in self.levels.items():
            values = pd.Categorical(rows[column])
            codes = known.get_indexer(values.categories)
            columns.append(np.where(codes < 0, np.nan, codes).take(values.codes))
        columns += [rows[column].to_numpy(dtype=float) for column in self.numbers]
        return [*columns, *premiums.values()]


def fit_boosted(rows: pd.DataFrame, target: Target, roles: Roles, seed: int) -> Boosted:
    """Boost on every rating column, until the deviance of a fifth of the clients stops falling."""
    rows, y, weights = target.of(rows)
    random = np.random.default_rng([seed, 2])
    if len(rows) > _MOST_ROWS:
        kept = np.sort(random.choice(len(rows), _MOST_ROWS, replace=False))
        sample, y_sample, w_sample = rows.iloc[kept], y[kept], weights[kept]
    else:
        sample, y_sample, w_sample = rows, y, weights
    mean = float(np.average(y, weights=weights))
    if not y_sample.any():
        raise InputError("Boosted trees need a claim to learn from, and these rows have none.")

    numbers, levels, many = _sort_columns(sample, roles)
    experience = {key: own for key in many if (own := _jewell(key, rows, y, weights)) is not None}
    model = Boosted(
        mean=mean, numbers=numbers, levels=levels, experience=experience, hierarchy=roles.hierarchy
    )

    units = np.arange(len(sample)) if rates_clients(sample, roles) else client_codes(sample)
    part = deal(units, sample[EXPOSURE].to_numpy(), _PARTS, [seed, 3])
    # A premium that had seen the row's own loss would teach the trees to over-trust it.
    premiums = {key: np.ones(len(sample)) for key in experience}
    for key, premium in premiums.items():
        groups = sample[list(key)]
        for out in (part == k for k in np.unique(part)):
            others = _jewell(key, groups[~out], y_sample[~out], w_sample[~out])
            premium[out] = model._relative(others, groups[out])

    if numbers or levels or premiums:
        # The Tweedie score equations for a factor on a prior rate g are Poisson's for y / g
        # with the weights w g^(2 - p).
        prior = premiums.get(roles.hierarchy, np.ones(len(sample)))
        power = (target.power or 1.5) if target.kind == "loss_cost" else 1.0
        ratio, weight = y_sample / (mean * prior), w_sample * prior ** (2 - power)
        features = model._features(sample, premiums)
        model = replace(model, trees=_grow(features, ratio, weight, part == 0, len(levels), random))
    # New rows resemble the out-of-fold premiums, so those are the ones to balance on.
    return replace(
        model, balance=mean / np.average(model._rates(sample, premiums), weights=w_sample)
    )


def _sort_columns(
    rows: pd.DataFrame, roles: Roles
) -> tuple[tuple[str, ...], dict[str, pd.Index], list[tuple[str, ...]]]:
    """The numeric columns, the levels of the few-level columns, and the many-level groupings."""
    numbers = (*roles.continuous, *(roles.coordinates or ()))
    levels, many = {}, [roles.hierarchy] if roles.hierarchy else []
    area = None if roles.coordinates else roles.area
    for column in dict.fromkeys(filter(None, (*roles.factors, roles.crossed, area))):
        seen = pd.Index(np.asarray(rows[column].unique())).sort_values()
        if len(seen) > _MOST_LEVELS:
            many.append((column,))
        elif len(seen) > 1:
            levels[column] = seen
    return tuple(c for c in dict.fromkeys(numbers) if rows[c].nunique() > 1), levels, many


def _jewell(
    columns: tuple[str, ...], rows: pd.DataFrame, y: np.ndarray, w: np.ndarray
) -> Jewell | None:
    """None where the groups are too few or too thin to estimate a variance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # a variance of zero is no fault here
        try:
            return Jewell(hierarchy=list(columns)).fit(rows, y, sample_weight=w)
        except InputError:
            return None


def _grow(
    features: list[np.ndarray],
    y: np.ndarray,
    weights: np.ndarray,
    watched: np.ndarray,
    categorical: int,
    random: np.random.Generator,
) -> TreeTables | None:
    # Claim-free rows carry exposure and little else, so a weighted sample of them serves. The
    # chance grows with the exposure, which keeps every large client.
    free = y == 0
    chance = np.ones(len(y))
    if free.sum() > (wanted := max(_FEWEST_CLAIM_FREE, 2 * (~free).sum())):
        chance[free] = np.minimum(1, wanted * weights[free] / weights[free].sum())
    kept = random.random(len(y)) < chance
    learn, watch = kept & ~watched, kept & watched
    if not (y[learn].any() and y[watch].any()):
        return None
    # In units of the dispersion, the penalty is a normal prior on each leaf's effect.
    dispersion = np.mean(weights * (y - np.average(y, weights=weights)) ** 2) or 1.0
    weights = weights / (chance * dispersion)
    columns = [
        ColumnBins.learn(values[learn], weights[learn], position < categorical)
        for position, values in enumerate(features)
    ]
    if not any(column.varies for column in columns):
        return None
    taught, watching = (
        np.array([own.assign(values[rows]) for own, values in zip(columns, features, strict=True)])
        for rows in (learn, watch)
    )
    trees = HistGradientBoostingRegressor(
        loss="poisson",
        learning_rate=0.2,
        max_iter=200,
        max_leaf_nodes=6,
        max_bins=BINS,
        l2_regularization=300.0,
        categorical_features=np.arange(len(features)) < categorical,
        early_stopping=True,
        n_iter_no_change=10,
        random_state=int(random.integers(2**31)),
    )
    held = {"X_val": as_features(watching), "y_val": y[watch], "sample_weight_val": weights[watch]}
    with threadpool_limits(1):  # the same sums on any machine, and no thread beside another fold
        trees.fit(as_features(taught), y[learn], weights[learn], **held)
        return TreeTables(trees, columns, watching)
