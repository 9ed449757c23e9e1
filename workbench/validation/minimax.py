"""Ordered Lorenz curves and the minimax Gini table (Frees, Meyers and Cummings)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.errors import InputError
from workbench.validation.curves import share_curve
from workbench.validation.ranking import Ranking, checked, require_positive


def _ordered(
    y: ArrayLike, base: ArrayLike, challenger: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[Ranking, np.ndarray, np.ndarray]:
    y, base, challenger, weights = checked(sample_weight, y=y, base=base, challenger=challenger)
    require_positive("base", base)
    return Ranking.of_ratio(challenger, base), y * weights, base * weights


def ordered_lorenz_curve(
    y: ArrayLike,
    base: ArrayLike,
    challenger: ArrayLike,
    sample_weight: ArrayLike | None = None,
    points: int = 201,
) -> pd.DataFrame:
    """The share of `loss` in each share of the base `premium`, by challenger over base rate."""
    return share_curve(*_ordered(y, base, challenger, sample_weight), points, "premium")


def ordered_gini(
    y: ArrayLike,
    base: ArrayLike,
    challenger: ArrayLike,
    sample_weight: ArrayLike | None = None,
    clients: ArrayLike | None = None,
) -> tuple[float, float]:
    """The ordered Lorenz curve's Gini index and its standard error, as fractions.

    Above zero, the challenger finds risks that the base misprices. With `clients`, the error
    allows for dependence among a client's rows.
    """
    ranking, losses, premiums = _ordered(y, base, challenger, sample_weight)
    index, n = ranking.gini(losses, premiums), len(losses)
    if np.isnan(index) or ranking.size == 1:
        return index, 0.0 if ranking.size == 1 else float("nan")
    losses, premiums = losses / losses.mean(), premiums / premiums.mean()
    # Shares up to and including the row, averaged over every order of its ties.
    loss_share = ranking.mid_shares(losses) + losses / (2 * n)
    premium_share = ranking.mid_shares(premiums) + premiums / (2 * n)
    influence = premiums * loss_share + losses * (1 - premium_share)
    influence -= (1 - index) / 2 * (losses + premiums)
    influence -= influence.mean()
    if clients is not None:
        influence = np.bincount(pd.factorize(pd.Series(clients))[0], influence)
    if len(influence) < 2:
        return index, float("nan")
    return index, float(2 * np.sqrt(len(influence) * influence.var(ddof=1)) / n)


@dataclass(frozen=True)
class Minimax:
    """Ordered Gini indices and their standard errors: a row a base, a column a challenger."""

    gini: pd.DataFrame
    error: pd.DataFrame

    @property
    def worst(self) -> pd.Series:
        """For each base, the index of its strongest challenger."""
        return self.gini.mask(np.eye(len(self.gini), dtype=bool)).max(axis=1)

    @property
    def choice(self) -> str | None:
        """The base that is least exposed to adverse selection; None when there is no loss."""
        return None if self.worst.isna().all() else self.worst.idxmin()


def minimax_gini(
    y: ArrayLike,
    predictions: Mapping[str, ArrayLike],
    sample_weight: ArrayLike | None = None,
    clients: ArrayLike | None = None,
) -> Minimax:
    """Every model as the base against every other as the challenger.

    Parameters
    ----------
    y : array-like
        Each row's observed rate: its loss or count over its exposure.
    predictions : mapping of str to array-like
        Each model's predicted rates, all above zero.
    sample_weight : array-like, optional
        Each row's exposure; by default, 1.
    clients : array-like, optional
        Each row's client, so that errors allow for rows that move together.

    Returns
    -------
    Minimax
        The ordered Gini indices as `.gini`, their standard errors as `.error`, and the base
        that is least exposed to adverse selection as `.choice`.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.minimax_gini([1, 2, 6], {"flat": [3, 3, 3], "sharp": [1, 2, 6]}).choice
    'sharp'
    """
    names = list(predictions)
    if len(names) < 2:
        raise InputError(f"A minimax table compares two models or more, and got {len(names)}.")
    index, error = (pd.DataFrame(0.0, index=names, columns=names) for _ in range(2))
    for base, challenger in permutations(names, 2):
        index.loc[base, challenger], error.loc[base, challenger] = ordered_gini(
            y, predictions[base], predictions[challenger], sample_weight, clients
        )
    return Minimax(index, error)
