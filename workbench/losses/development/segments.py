"""Signs that a large segment develops otherwise than the one pattern that the book was given."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.portfolio import EXPOSURE, PERIOD, Portfolio, outcome_column

_LARGE = 0.10  # of the losses
_MATURE = 1.05  # a period with a smaller factor to ultimate
_BEYOND_CHANCE = 3.5  # standard errors; high, since every large level of every factor is tried
_LEAST_EFFECT = 0.03  # a drift in the mix of other factors can give less


def one_pattern(developed: Portfolio, to_ultimate: pd.Series) -> list[Assumption]:
    """The record for the segment whose developed losses stray most in the young periods."""
    mature = np.abs(np.log(to_ultimate)) < np.log(_MATURE)
    if mature.all() or len(mature) < 2:
        return []
    young = ~developed.rows[PERIOD].isin(mature.index[mature] if mature.any() else mature.index[:1])
    found = list(_strays(developed, young.to_numpy()))
    if not found:
        return []
    segment, ratio, effect = max(found, key=lambda each: abs(each[2]))
    record = Assumption(
        kind="one_pattern",
        assumed="All claims of a period develop by the same factor.",
        evidence=f"After development, the loss rate of {segment} against that of the rest is "
        f"{ratio:.0%} in the young periods of what it is in the mature ones.",
        otherwise="its claims develop at a pace of their own",
        effect=effect,
        keys=("development.category", "development.method"),
        segment=segment,
    )
    return [record]


def _strays(portfolio: Portfolio, young: np.ndarray) -> Iterator[tuple[str, float, float]]:
    """Each such segment, its young relativity over its mature one, and the effect on its total."""
    rows = portfolio.rows
    losses = rows[outcome_column(rows)].to_numpy()
    losses = np.minimum(losses, np.quantile(losses[losses > 0], 0.995))
    for factor in portfolio.roles.factors:
        levels = rows[factor].cat.categories
        cell = 2 * rows[factor].cat.codes.to_numpy().astype(int) + young
        sums = np.stack(
            [np.bincount(cell, x, 2 * len(levels)) for x in (losses, losses**2, rows[EXPOSURE])]
        ).reshape(3, -1, 2)
        for at in np.flatnonzero(sums[0].sum(axis=1) > _LARGE * losses.sum()):
            # Each is by segment and rest, and then by mature and young.
            loss, square, exposure = np.stack([sums[:, at], sums.sum(axis=1) - sums[:, at]], axis=1)
            if not (loss > 1e-9 * losses.sum()).all():
                continue
            relativity = (loss[0] / exposure[0]) / (loss[1] / exposure[1])
            error = np.sqrt((square / loss**2).sum())
            weight = relativity[0] * exposure[0, 1]
            fair = loss[:, 1].sum() * weight / (weight + exposure[1, 1])
            ratio, effect = relativity[1] / relativity[0], (fair - loss[0, 1]) / loss[0].sum()
            if abs(np.log(ratio)) > _BEYOND_CHANCE * error and abs(effect) > _LEAST_EFFECT:
                yield f"{factor} = {levels[at]}", float(ratio), float(effect)
