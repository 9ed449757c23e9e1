"""Cancellations that are booked as rows of negative exposure, netted against what they reverse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.book.exposure.cover import Cover

_ROUNDING = 0.005  # of a row: by so much may its reversal exceed it, as 366/365 does a year


@dataclass(frozen=True)
class Netting:
    """The cover after netting, and the piece that now holds each piece's amounts."""

    cover: Cover
    into: np.ndarray

    @property
    def absorbed(self) -> np.ndarray:
        return self.into != np.arange(len(self.into))

    def gather(self, amounts: np.ndarray) -> np.ndarray:
        """Each piece's amount, with those of the pieces that it absorbed. A blank adds nothing."""
        if not self.absorbed.any():
            return amounts
        size, known = len(amounts), ~np.isnan(amounts)
        total = np.bincount(self.into[known], amounts[known], size).astype(float)
        gross = np.bincount(self.into[known], np.abs(amounts[known]), size)
        total[np.abs(total) <= 1e-12 * gross] = 0
        return np.where(known | (gross > 0), total, np.nan)


def net_reversals(
    cover: Cover, live: np.ndarray, policy: np.ndarray | None, rating: pd.DataFrame
) -> Netting:
    """Net each live piece of negative exposure against cover of its own `policy`.

    It goes to the rows of its period or term with the same values in `rating`, which become one;
    else to the largest row of that period or term; else to the largest of the period before.
    It stays as it is where it would take back more than there was.
    """
    into, exposure = np.arange(len(live)), cover.exposure
    if policy is None or not (live & (exposure < 0)).any():
        return Netting(cover, into)
    owner = policy[cover.source]
    if cover.term is not None:  # a term that runs backwards is a slip, and no reversal
        live = live & (cover.term[0] < cover.term[1])
    places = np.flatnonzero(live & np.isin(owner, owner[live & (exposure < 0)]) & (exposure != 0))
    if not len(places := places[~np.isnan(exposure[places])]):
        return Netting(cover, into)
    pieces = pd.DataFrame(
        {"policy": owner[places], "size": exposure[places], "period": 0.0, "term": 0.0}, places
    )
    if cover.period is not None:
        pieces["period"] = cover.period[places]
    pieces["risk"] = 0
    if len(rating.columns):
        values = rating.iloc[cover.source[places]]
        pieces["risk"] = values.groupby(list(values), dropna=False, sort=False).ngroup().to_numpy()
    tiers = [["policy", "period", "risk"], ["policy", "period"]]
    if cover.term is not None:  # a reversal runs to the end of the term that it cancels
        pieces["term"] = cover.term[1][places]
        term = ["policy", "term", *(["period"] if isinstance(cover.share, np.ndarray) else [])]
        tiers = [[*term, "risk"], term, *tiers[1:]]
    for keys in tiers:
        pieces = _absorb(pieces, keys, into, merge="risk" in keys)
    pieces.loc[pieces["size"] < 0, "period"] -= 1
    _absorb(pieces, ["policy", "period"], into, merge=False)
    while (into[into] != into).any():
        into = into[into]
    return Netting(_netted(cover, into), into)


def _absorb(
    pieces: pd.DataFrame, keys: Sequence[str], into: np.ndarray, merge: bool
) -> pd.DataFrame:
    """Let the largest piece of each group absorb its reversals, and with `merge` the rest too."""
    group = pieces.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    size, place = pieces["size"].to_numpy(), pieces.index.to_numpy()
    order = np.lexsort((-size, group))
    largest = order[np.diff(group[order], prepend=-1) > 0]
    moving = np.ones(len(size), dtype=bool) if merge else size < 0
    moving[largest] = False
    net = size[largest] + np.bincount(group[moving], size[moving], len(largest))
    fits = (size[largest] > 0) & (net >= -_ROUNDING * size[largest])
    fits &= np.bincount(group, size < 0) > 0
    moving &= fits[group]
    into[place[moving]] = place[largest[group[moving]]]
    size = size.copy()
    size[largest[fits]] = np.maximum(net[fits], 0)
    return pieces.assign(size=size)[~moving]


def _netted(cover: Cover, into: np.ndarray) -> Cover:
    moved = np.flatnonzero(into != np.arange(len(into)))
    hosts, exposure = into[moved], cover.exposure.copy()
    np.add.at(exposure, hosts, cover.exposure[moved])
    exposure[hosts] = np.where(exposure[hosts] > 1e-9 * cover.exposure[hosts], exposure[hosts], 0)
    exposure[moved] = 0
    if cover.term is None or cover.first is None or cover.after is None:
        return replace(cover, exposure=exposure)
    # Cover that was cancelled from some day on ends then.
    first, after = cover.first.copy(), cover.after.copy()
    added = cover.exposure[moved] > 0
    np.minimum.at(first, hosts[added], first[moved[added]])
    since = cover.first[moved]
    left = cover.exposure[hosts] * (since - first[hosts]) / (after - first)[hosts]
    ended = ~added & (since > first[hosts]) & (exposure[hosts] <= left * (1 + 10 * _ROUNDING))
    np.minimum.at(after, hosts[ended], since[ended])
    return replace(cover, exposure=exposure, first=first, after=after)
