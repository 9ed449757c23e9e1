"""Experience rating: each client's Bühlmann-Straub factor on its a priori rate.

Given its own risk Λ, with mean 1, a client's ratio y/μ in a period has mean Λ and a variance
inversely proportional to the volume w·μ^(2-p) (Stassen and others, 2017, appendix 2).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.tariff.settings import ExperienceSettings

MAX_PAST_FACTORS = 500_000  # clients × periods; a larger book keeps only its current factors
_DECIMALS = 4


@dataclass(frozen=True)
class History:
    """One entry for each client and period in which it was insured."""

    names: pd.Index  # of the clients
    client: np.ndarray
    period: np.ndarray
    volume: np.ndarray
    ratio: np.ndarray  # of the observed to the a priori rate
    expected: np.ndarray  # the a priori amount

    @classmethod
    def of(
        cls,
        clients: pd.Series,
        periods: np.ndarray,
        exposure: np.ndarray,
        observed: np.ndarray,
        rate: np.ndarray,
        power: float,
    ) -> History:
        """From rows with their observed amounts and a priori rates, on one basis."""
        covered = rate > 0  # a row that covers no peril says nothing of its client
        clients, periods, exposure = clients[covered], periods[covered], exposure[covered]
        observed, rate = observed[covered], rate[covered]
        clients = clients.astype("category").cat.remove_unused_categories()
        period_code, period_values = pd.factorize(periods, sort=True)
        width = len(period_values)
        entry, keys = pd.factorize(clients.cat.codes.to_numpy(np.int64) * width + period_code)
        expected = exposure * rate
        volume = exposure * rate ** (2 - power)
        total = np.bincount(entry, volume)
        ratio = np.bincount(entry, volume * observed / expected) / total
        return cls(
            clients.cat.categories,
            keys // width,
            period_values[keys % width],
            total,
            ratio,
            np.bincount(entry, expected),
        )

    def totals(self, before: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Each client's volume and mean ratio over the periods before the one given."""
        volume = np.where(self.period < before, self.volume, 0.0)
        total = np.bincount(self.client, volume, len(self.names))
        summed = np.bincount(self.client, volume * self.ratio, len(self.names))
        return total, np.divide(summed, total, out=np.ones_like(total), where=total > 0)

    def variances(self) -> tuple[float, float] | None:
        """Σ² within and M² between clients, unbiased, so that M² may be negative.

        None when no client recurs, or there is only one.
        """
        clients, repeats = len(self.names), len(self.client) - len(self.names)
        if repeats == 0 or clients < 2:
            return None
        volume, mean = self.totals()
        within = float(self.volume @ (self.ratio - mean[self.client]) ** 2) / repeats
        whole = volume.sum()
        spread = volume @ (mean - volume @ mean / whole) ** 2
        between = (spread - (clients - 1) * within) / (whole - volume @ volume / whole)
        return within, float(between)


@dataclass(frozen=True, kw_only=True)
class Experience:
    """The clients that a tariff knows, and their factors."""

    clients: pd.Index
    credibility: np.ndarray
    factor: np.ndarray  # for any period after `last_period`
    last_period: int | None = None
    past_periods: tuple[int, ...] = ()
    past: np.ndarray | None = None  # clients × past_periods: the factor from earlier periods alone
    within: float | None = None
    between: float | None = None
    reason: str = ""  # why every factor is 1

    @classmethod
    def without(cls, reason: str, clients: pd.Index | None = None) -> Experience:
        names = pd.Index([], dtype=str) if clients is None else clients
        return cls(
            clients=names,
            credibility=np.zeros(len(names)),
            factor=np.ones(len(names)),
            reason=reason,
        )

    @property
    def applies(self) -> bool:
        return not self.reason

    def is_past(self, client: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The known clients' rows that are priced without all of the study's periods."""
        if not self.applies or self.last_period is None:
            return np.zeros(len(client), dtype=bool)
        return (client >= 0) & (period <= self.last_period)

    def factors(self, client: np.ndarray, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's factor, and the rows in a past period for which none was kept.

        A period of NaN stands for the future.
        """
        factor = np.ones(len(client))
        if not self.applies or self.last_period is None:
            return factor, np.zeros(len(client), dtype=bool)
        known, past = client >= 0, self.is_past(client, period)
        factor[known & ~past] = self.factor[client[known & ~past]]
        if self.past is None:
            return factor, past
        factor[past] = self.past[client[past], np.searchsorted(self.past_periods, period[past])]
        return factor, np.zeros(len(client), dtype=bool)


def rate_experience(history: History, settings: ExperienceSettings) -> Experience:
    """Shrink each client's mean ratio toward 1, by its credibility."""
    variances = history.variances()
    if variances is None:
        return Experience.without("no two periods of one client can be compared", history.names)
    within, between = variances[0], settings.variance or variances[1]
    if between <= 0:
        return Experience.without(
            "clients differ from their a priori rates by no more than chance explains (the"
            f" variance between clients is estimated at {between:.3g})",
            history.names,
        )

    def shrunk(before: float) -> tuple[np.ndarray, np.ndarray]:
        volume, ratio = history.totals(before)
        signal = between * volume
        credibility = np.divide(signal, signal + within, out=signal * 0, where=volume > 0)
        raw = 1 + credibility * (ratio - 1)
        return credibility, _limited(raw, volume > 0, history, before, settings)

    credibility, factor = shrunk(np.inf)
    periods = np.unique(history.period)
    latest = np.full(len(factor), periods[0])
    np.maximum.at(latest, history.client, history.period)
    kept = np.sort(np.lexsort((-credibility, -latest))[: settings.max_clients])
    past = None
    if len(kept) * len(periods) <= MAX_PAST_FACTORS:
        past = np.column_stack([shrunk(period)[1][kept] for period in periods])
    return Experience(
        clients=history.names[kept],
        credibility=credibility[kept].round(_DECIMALS),
        factor=factor[kept],
        last_period=int(periods[-1]),
        past_periods=tuple(periods.tolist()) if past is not None else (),
        past=past,
        within=within,
        between=between,
    )


def _limited(
    raw: np.ndarray,
    rated: np.ndarray,
    history: History,
    before: float,
    settings: ExperienceSettings,
) -> np.ndarray:
    """Factors within the floor and ceiling, and if asked, balanced on the latest book."""
    floor, ceiling = settings.floor or 10.0**-_DECIMALS, settings.ceiling or np.inf
    scale = 1.0
    if settings.balance and rated.any():
        from scipy.optimize import brentq

        latest = history.period == history.period[history.period < before].max()
        weight, own = history.expected[latest], raw[history.client[latest]]

        def off_balance(log_scale: float) -> float:
            return float(weight @ (np.clip(own * np.exp(log_scale), floor, ceiling) - 1))

        if off_balance(-10) < 0 < off_balance(10):
            scale = np.exp(brentq(off_balance, -10, 10))
    return np.where(rated, np.clip((raw * scale).round(_DECIMALS), floor, ceiling), 1.0)
