"""Simulated books of known true cost. This file shares no code with the product.

A book is made day by day from policy terms and claims, and only then written as an insurer's
extracts. So it holds none of the product's ideas of periods, trend, development or caps.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.stats import norm

TRAITS = (
    "inflation",
    "growth",
    "mix shift",
    "immature",
    "part year",
    "cancellations",
    "sub-year periods",
    "heavy tail",
    "peril not covered",
    "thin and new nodes",
    "recurring clients",
    "short exposures",
)
# These two move the frequency alone, so their relativities are the same under any cap.
FREQUENCY = {
    "use": {"private": 1.0, "commuting": 1.25, "business": 1.6, "farm": 0.75},
    "payment": {"yearly": 1.0, "quarterly": 1.2, "monthly": 1.45},
}
SEGMENTS = ("trade", "use", "payment", "cover")

_YEAR = 365.25
_FIRST_YEAR, _YEARS = 2019, 5
_LIMIT = 400_000.0  # on a claim, before inflation
_REPORTING, _SETTLING = 50.0, 250.0  # mean delays in days
_BOOKED, _PAID = 0.7, 0.2  # of an open claim's ultimate cost
_MONTHS = {"year": 12, "quarter": 3, "month": 1}


@dataclass(frozen=True, kw_only=True)
class SimulatedBook:
    """`renewals` holds next year's risks, each with its `cost` at the prices of `observed`."""

    traits: frozenset[str]
    layout: str  # dated, year, quarter or month
    inflation: float
    observed: pd.Timestamp
    files: dict[str, pd.DataFrame]
    renewals: pd.DataFrame
    # Each term's risk, with the `expected` and the `actual` ultimate cost of its reported claims,
    # at the same prices. Their ratio is the book's luck.
    experience: pd.DataFrame
    # By how much each cause alone misleads someone who takes the files at face value.
    distortions: dict[str, float]

    def inflated(self, effective: pd.Timestamp, months_in_force: int) -> float:
        """The mean price level of yearly policies written evenly for so long from that day."""
        steps = (np.arange(200) + 0.5) / 200
        ahead = (effective - self.observed).days / _YEAR + steps[:, None] * months_in_force / 12
        return float(np.mean((1 + self.inflation) ** (ahead + steps)))


def simulate(
    seed: int, size: int = 5_000, traits: frozenset[str] | None = None, layout: str | None = None
) -> SimulatedBook:
    """A book of about `size` policies a year. Each trait has an even chance unless given."""
    random = np.random.default_rng([seed, 13])
    drawn = frozenset(trait for trait in TRAITS if random.random() < 0.5)
    traits = drawn if traits is None else traits
    layouts = ["quarter", "month"] if "sub-year periods" in traits else ["year", "dated"]
    layout = layout or str(random.choice(layouts))
    inflation = random.uniform(0.03, 0.09) if "inflation" in traits else 0.0
    month = int(random.choice([3, 6, 9])) if "part year" in traits else 12
    observed = pd.Timestamp(_FIRST_YEAR + _YEARS - 1, month, 1) + pd.offsets.MonthEnd(0)
    end = _day(observed) + 1

    size = size // 2 if layout == "month" else size
    terms = _terms(random, traits, layout, size)
    terms = terms[terms["start"] < end].reset_index(drop=True)
    terms["until"] = np.minimum(terms["stop"], end)
    claims = _claims(random, terms, traits)
    claims["level"] = (1 + inflation) ** ((claims["accident"] + 0.5 - end) / _YEAR)
    claims = claims[claims["reported"] < end].reset_index(drop=True)

    expected = _cost(terms, traits) * (terms["until"] - terms["start"]) / _YEAR
    experience = terms[[*SEGMENTS, "industry"]].assign(
        expected=expected * _share_reported(terms, end, traits),
        actual=np.bincount(claims["term"], claims["size"], len(terms)),
    )
    files = _files(terms, claims, layout, end, traits)
    middle = (terms["start"] + terms["until"]) / 2
    level = np.average((1 + inflation) ** ((middle - end) / _YEAR), weights=expected)
    ultimate = claims["size"] @ claims["level"] * expected.sum() / experience["expected"].sum()
    written = (terms["stop"] - terms["start"]).sum() / (terms["until"] - terms["start"]).sum()
    return SimulatedBook(
        traits=traits,
        layout=layout,
        inflation=inflation,
        observed=observed,
        files=files,
        renewals=_renewals(random, terms, end, traits),
        experience=experience,
        distortions={
            "inflation": (1 + inflation) ** 0.5 / level - 1,
            "development": ultimate / files["claims.csv"]["incurred"].sum() - 1,
            "unearned cover": written - 1 if layout == "dated" else 0.0,
        },
    )


def _day(date: pd.Timestamp) -> int:
    return (date - pd.Timestamp(1970, 1, 1)).days


def _dates(days: pd.Series | np.ndarray) -> pd.DatetimeIndex:
    return pd.to_datetime(np.asarray(days), unit="D")


def _clients(
    random: np.random.Generator, count: int, age: int, traits: frozenset[str], layout: str
) -> pd.DataFrame:
    def draw(levels: dict[str, float]) -> np.ndarray:
        shares = np.linspace(2, 1, len(levels))
        return random.choice(list(levels), count, p=shares / shares.sum())

    costly = 0.1 + 0.12 * age if "mix shift" in traits else 0.25
    sizes = 1 / np.arange(4.0, 124.0)  # a few large branches, and many thin ones
    return pd.DataFrame(
        {
            "trade": np.where(random.random(count) < costly, "roofer", "office"),
            **{name: draw(levels) for name, levels in FREQUENCY.items()},
            "cover": random.choice(["basic", "full"], count, p=[0.4, 0.6]),
            "node": random.choice(len(sizes), count, p=sizes / sizes.sum()),
            "own": random.gamma(2, 1 / 2, count) if "recurring clients" in traits else 1.0,
            "anniversary": 0 if layout == "year" else random.integers(0, 365, count),
        }
    )


def _terms(
    random: np.random.Generator, traits: frozenset[str], layout: str, size: int
) -> pd.DataFrame:
    """One row for each policy term: its risk, and its days as written and as really covered."""
    growth = random.uniform(0.1, 0.3) if "growth" in traits else 0.0
    years, kept, named = [], pd.DataFrame(), 0
    for age in range(_YEARS):
        wanted = round(size * (1 + growth) ** (age - _YEARS // 2))
        new = _clients(random, wanted - len(kept), age, traits, layout)
        new["id"] = [f"P{number:06}" for number in named + np.arange(len(new))]
        named += len(new)
        book = pd.concat([kept, new], ignore_index=True) if len(kept) else new
        first, after = (_day(pd.Timestamp(_FIRST_YEAR + age + step, 1, 1)) for step in (0, 1))
        start, written = first + book["anniversary"], after + book["anniversary"]
        if "short exposures" in traits:
            short = random.random(len(book)) < 0.15
            written = written.mask(short, start + random.integers(1, 15, len(book)))
        cancelled = random.random(len(book)) < (0.15 if "cancellations" in traits else 0)
        early = start + np.ceil((written - start) * random.random(len(book))).astype(int)
        stop = written.mask(cancelled, early)
        years.append(book.assign(start=start, written=written, stop=stop))
        stays = random.random(len(book)) < (0.8 if "recurring clients" in traits else 0)
        kept = book[stays & (stop == after + book["anniversary"])]
    terms = pd.concat(years, ignore_index=True)

    spread = 1.0 if "thin and new nodes" in traits else 0.0
    industry, branch = (random.normal(0, spread * s, n) for s, n in ((0.3, 8), (0.25, 120)))
    node = terms.pop("node").to_numpy()
    return terms.assign(
        industry=[f"I{number % 8}" for number in node],
        branch=[f"B{number:03}" for number in node],
        of_industry=np.exp(industry)[node % 8],
        of_branch=np.exp(branch - (spread * 0.25) ** 2 / 2)[node],
        frequency=0.25 * 5_000 / size,  # so that every layout has as many claims
    )


def _perils(risks: pd.DataFrame, traits: frozenset[str]) -> dict[str, tuple]:
    """By peril: each risk's yearly frequency, and the mean and spread of its log claim size."""
    roofer = (risks["trade"] == "roofer").to_numpy()
    frequency = risks["frequency"] * risks["of_industry"] * risks["of_branch"]
    for name, relativities in FREQUENCY.items():
        frequency = frequency * risks[name].map(relativities)
    frequency = frequency.to_numpy() * np.where(roofer, 1.5, 1.0)
    spread = np.where(roofer & ("heavy tail" in traits), 1.6, 0.8)
    perils = {"damage": (frequency, np.where(roofer, 7.2, 7.0), spread)}
    if "peril not covered" in traits:
        covered = np.where(risks["cover"] == "full", 0.4 * frequency, 0.0)
        perils["theft"] = covered, np.full(len(risks), 7.5), np.full(len(risks), 0.6)
    return perils


def _cost(risks: pd.DataFrame, traits: frozenset[str]) -> np.ndarray:
    """A year's expected claims, at the prices of the observation date."""
    total = np.zeros(len(risks))
    for frequency, mean, spread in _perils(risks, traits).values():
        limit = (np.log(_LIMIT) - mean) / spread
        below = np.exp(mean + spread**2 / 2) * norm.cdf(limit - spread)
        total += frequency * (below + _LIMIT * norm.sf(limit))
    return total


def _claims(
    random: np.random.Generator, terms: pd.DataFrame, traits: frozenset[str]
) -> pd.DataFrame:
    start, days = terms["start"].to_numpy(), (terms["until"] - terms["start"]).to_numpy()
    parts = []
    for peril, (frequency, mean, spread) in _perils(terms, traits).items():
        counts = random.poisson(frequency * terms["own"] * days / _YEAR)
        term = np.repeat(np.arange(len(terms)), counts)
        size = np.minimum(random.lognormal(mean[term], spread[term]), _LIMIT)
        accident = start[term] + random.integers(0, days[term])
        parts.append(
            pd.DataFrame({"term": term, "peril": peril, "accident": accident, "size": size})
        )
    claims, slow = pd.concat(parts, ignore_index=True), 1.0 if "immature" in traits else 0.0
    delays = random.exponential([slow * _REPORTING, slow * _SETTLING], (len(claims), 2))
    claims["reported"] = claims["accident"] + delays[:, 0].round().astype(int)
    claims["settled"] = claims["reported"] + delays[:, 1].round().astype(int)
    return claims


def _share_reported(terms: pd.DataFrame, end: int, traits: frozenset[str]) -> pd.Series | float:
    if "immature" not in traits:
        return 1.0
    late = np.exp((terms["until"] - end) / _REPORTING) - np.exp((terms["start"] - end) / _REPORTING)
    return 1 - late * _REPORTING / (terms["until"] - terms["start"])


def _label(days: np.ndarray, layout: str) -> pd.Index:
    dates = _dates(days)
    if layout == "quarter":
        return dates.year.astype(str) + "Q" + dates.quarter.astype(str)
    return dates.strftime("%b-%y") if layout == "month" else dates.year


def _files(
    terms: pd.DataFrame, claims: pd.DataFrame, layout: str, end: int, traits: frozenset[str]
) -> dict[str, pd.DataFrame]:
    """The extracts: policies, claims as booked at the observation date, and their movements."""
    risk = ["id", *SEGMENTS, "industry", "branch"]
    cost, settled = claims["size"] * claims["level"], claims["settled"] < end
    booked = pd.DataFrame(
        {
            "id": terms["id"].to_numpy()[claims["term"]],
            "peril": claims["peril"],
            "incurred": (cost * np.where(settled, 1, _BOOKED)).round(2),
        }
    )
    if layout == "dated":
        policies = terms[risk].assign(start=_dates(terms["start"]), end=_dates(terms["stop"] - 1))
        booked["accident_date"] = _dates(claims["accident"])
    else:
        policies = _by_period(terms, risk, layout, end)
        booked["period"] = _label(claims["accident"].to_numpy(), layout)
    if "peril not covered" in traits:
        policies["has_theft"] = np.where(policies["cover"] == "full", "yes", "no")

    def moves(day: str, paid: float, incurred: float) -> pd.DataFrame:
        dates = {"accident_date": _dates(claims["accident"]), "date": _dates(claims[day])}
        money = {"paid": (paid * cost).round(2), "incurred": (incurred * cost).round(2)}
        return pd.DataFrame({"claim": claims.index + 1, **dates, **money})

    first, last = moves("reported", _PAID, _BOOKED), moves("settled", 1 - _PAID, 1 - _BOOKED)
    movements = pd.concat([first, last[settled]], ignore_index=True)
    return {"policies.csv": policies, "claims.csv": booked, "movements.csv": movements}


def _by_period(terms: pd.DataFrame, risk: list[str], layout: str, end: int) -> pd.DataFrame:
    """Earned exposure by client and period. A cancellation is a second row, which is negative."""
    months = pd.date_range(f"{_FIRST_YEAR}-01-01", periods=12 * _YEARS + 1, freq="MS")
    edges = np.unique(np.minimum([_day(month) for month in months[:: _MONTHS[layout]]], end))
    parts = []
    for first, after in pairwise(edges):
        start = np.maximum(terms["start"], first)
        written, covered = (np.minimum(terms[day], after) - start for day in ("written", "stop"))
        rows = terms[risk].assign(period=_label(np.array([first]), layout)[0])[covered > 0]
        charged = (
            rows.assign(years=written / _YEAR).groupby([*risk, "period"], as_index=False).sum()
        )
        reversals = rows.assign(years=(covered - written) / _YEAR)
        parts += [charged, reversals[reversals["years"] < 0]]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _renewals(
    random: np.random.Generator, terms: pd.DataFrame, end: int, traits: frozenset[str]
) -> pd.DataFrame:
    """The risks in force at the observation date; with nodes, a fifth are in branches still new."""
    risks = terms[terms["stop"] >= end].reset_index(drop=True)
    new = random.random(len(risks)) < (0.2 if "thin and new nodes" in traits else 0)
    risks["branch"] = risks["branch"].mask(new, "new " + risks["branch"])
    risks["of_branch"] = risks["of_branch"].mask(new, 1.0)
    risks["has_theft"] = np.where(risks["cover"] == "full", "yes", "no")
    shown = risks[[*SEGMENTS, "has_theft", "industry", "branch"]]
    return shown.assign(years=1.0, node=np.where(new, "new", "known"), cost=_cost(risks, traits))
