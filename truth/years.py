"""Simulated years of one book, some with a planted change. It shares no code with the product."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

CLAIMS = 3_000  # expected in a year
POLICIES = 4_000
KINDS = ("plain", "recurring clients", "heavy tail")
# The verdict that each change calls for.
CHANGES = {
    "unchanged": "keep",
    "15% more claims": "relevel",
    "15% fewer claims": "relevel",
    "15% larger claims": "relevel",
    "reversed factor": "refit",
}
REVERSED = "payment"
_FREQUENCY = {
    "use": {"private": 1.0, "commuting": 1.25, "business": 1.6, "farm": 0.75},
    "payment": {"yearly": 1.0, "monthly": 1.3},
    "garage": {"yes": 1.0, "no": 1.0},
    "region": dict(zip("ABCDEFGH", np.linspace(0.8, 1.25, 8), strict=True)),
}
_SIZE = {"private": 1.0, "commuting": 1.0, "business": 1.3, "farm": 1.15}  # by use
_STAYING = 0.85


@dataclass(frozen=True)
class BookYear:
    """A year's files, and each policy's lasting risk of its own."""

    policies: pd.DataFrame
    claims: pd.DataFrame
    own: np.ndarray


def next_year(
    random: np.random.Generator,
    kind: str,
    last: BookYear | None,
    change: str = "unchanged",
    size: int = POLICIES,
) -> BookYear:
    """The year after `last`, with `size` policies and `CLAIMS` claims before any change."""
    year, recur = 2020 if last is None else last.policies["year"].iloc[0] + 1, "recurring" in kind
    policies = pd.DataFrame({"id": year * 1_000_000 + np.arange(size)})
    for name, levels in _FREQUENCY.items():
        shares = np.linspace(2, 1, len(levels))
        policies[name] = random.choice(list(levels), size, p=shares / shares.sum())
    # Clients that recur differ in size, and by a lasting risk that no factor shows.
    policies["units"] = random.lognormal(-0.32, 0.8, size).round(3) if recur else 1.0
    own = random.gamma(2, 1 / 2, size) if recur else np.ones(size)
    if recur and last is not None:
        stays = random.random(size) < _STAYING
        policies = last.policies[policies.columns].where(pd.Series(stays), policies, axis=0)
        own = np.where(stays, last.own, own)
    policies["year"] = year

    frequency = CLAIMS / size * own * policies["units"].to_numpy()
    for name, levels in _FREQUENCY.items():
        values = np.array(list(levels.values()))
        values = values[::-1] if change == "reversed factor" and name == REVERSED else values
        mean = np.average(values, weights=np.linspace(2, 1, len(values)))
        frequency *= policies[name].map(dict(zip(levels, values / mean, strict=True))).to_numpy()
    frequency *= {"15% more claims": 1.15, "15% fewer claims": 0.85}.get(change, 1.0)
    claims = policies.loc[policies.index.repeat(random.poisson(frequency))]
    if "heavy" in kind:  # Pareto, with an infinite variance
        amounts = 1_000 * random.pareto(1.8, len(claims)) + 10
    else:
        amounts = random.lognormal(6.7, 1.0, len(claims))
    amounts *= claims["use"].map(_SIZE).to_numpy() * (1.15 if change == "15% larger claims" else 1)
    return BookYear(policies, claims[["id", "year"]].assign(amount=amounts.round(2)), own)


def history(random: np.random.Generator, kind: str, years: int, size: int) -> list[BookYear]:
    book: list[BookYear] = []
    for _ in range(years):
        book.append(next_year(random, kind, book[-1] if book else None, size=size))
    return book


def files_of(years: list[BookYear]) -> dict[str, pd.DataFrame]:
    return {
        "policies.csv": pd.concat([each.policies for each in years], ignore_index=True),
        "claims.csv": pd.concat([each.claims for each in years], ignore_index=True),
    }
