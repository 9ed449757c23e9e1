"""A book's rows at the rates in force, and where that differs from what they were charged."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data.portfolio import CLIENT, EXPOSURE, PERIOD, PREMIUM, TERM_SHARE, Portfolio
from workbench.tariff.checks import rating_variables
from workbench.tariff.lines import price_lines
from workbench.tariff.plan import RatingPlan
from workbench.tariff.risks import read_risks
from workbench.tariff.tables import model_rate

AGREEMENT = 0.01  # premiums that differ by less are taken to agree, as after rounding
_FEWEST_ROWS = 5  # of a level, for it to explain a difference
_MOST_CAUSES = 3
_MOST_VALUES = 100
_LISTED = 10


@dataclass(frozen=True, kw_only=True)
class Rerated:
    """A portfolio's rows as a tariff reads them."""

    values: pd.DataFrame  # its rating columns
    classes: pd.DataFrame
    rate: np.ndarray  # the model's rate, with any offset; NaN for a row that it cannot price
    premium: np.ndarray  # for the row's earned exposure, before any cap on the change
    unpriced: dict[str, int]  # rows, by reason


def rerate(tariff: RatingPlan, risks: pd.DataFrame, portfolio: Portfolio) -> Rerated:
    """`risks` are the portfolio's rows, each of which is priced as a renewal."""
    rows, columns = portfolio.rows, replace(tariff.columns, exposure=None, end=None, premium=None)
    read = read_risks(replace(tariff, columns=columns, term=None), risks)
    rate = model_rate(tariff.components, read.classes) * read.offset
    rate[read.problems.flagged] = np.nan
    lines = price_lines(
        tariff,
        rate=rate,
        exposure=rows[EXPOSURE].to_numpy(),
        experience=tariff.experience.factors(read.client, read.period)[0],
        is_new=np.zeros(len(rows), dtype=bool),
        current=np.full(len(rows), np.nan),
        term_share=rows[TERM_SHARE].to_numpy() if TERM_SHARE in rows else 1.0,
    )
    values = tariff.derivations.apply(tariff.derivations.with_amounts(risks))[0]
    reasons = pd.Series(read.problems.texts[read.problems.flagged]).value_counts()
    return Rerated(
        values=values.reset_index(drop=True),
        classes=read.classes,
        rate=rate,
        premium=lines[-1].amount,
        unpriced=reasons.to_dict(),
    )


@dataclass(frozen=True)
class Discrepancy:
    """A class whose rows are typically charged `ratio` times their rerated premium."""

    column: str | None  # None for the whole book
    level: str
    rows: int
    ratio: float


@dataclass(frozen=True, kw_only=True)
class RerateCheck:
    """The book in force: the premium column against the tariff, on the rows that have both."""

    rows: int
    agreeing: int
    charged: float
    rerated: float
    causes: list[Discrepancy]  # each is what those before it leave
    largest: pd.DataFrame  # the `client`, `row`, `charged` and `rerated` that differ most
    by_period: pd.DataFrame  # of all rows: `charged`, `rerated`, and the share `agreeing`

    @property
    def ratio(self) -> float:
        return self.charged / self.rerated


def check_rerating(
    rerated: Rerated, portfolio: Portfolio, in_force: np.ndarray
) -> RerateCheck | None:
    """`in_force` are the positions of the book to be renewed. None if none has both premiums."""
    rows = portfolio.rows
    both = pd.DataFrame({"charged": rows[PREMIUM], "rerated": rerated.premium})
    both = both[(both > 0).all(axis=1)]
    both["agreeing"] = (both["charged"] / both["rerated"] - 1).abs() <= AGREEMENT
    now = both.loc[both.index.intersection(pd.Index(in_force))]
    if now.empty:
        return None
    period = rows[PERIOD] if PERIOD in rows else pd.Series(0, rows.index)
    sums = {"charged": "sum", "rerated": "sum", "agreeing": "mean"}
    gaps = (now["charged"] - now["rerated"]).abs()[~now["agreeing"]].nlargest(_LISTED).index
    largest = now.loc[gaps, ["charged", "rerated"]]
    largest.insert(0, "row", (gaps if portfolio.source is None else portfolio.source[gaps]) + 1)
    if CLIENT in rows:
        largest.insert(0, "client", rows[CLIENT][gaps].astype("str"))
    segments = [(name, codes[now.index]) for name, codes in _segments(rerated, portfolio)]
    return RerateCheck(
        rows=len(now),
        agreeing=int(now["agreeing"].sum()),
        charged=float(now["charged"].sum()),
        rerated=float(now["rerated"].sum()),
        causes=_causes(np.log(now["charged"] / now["rerated"]), segments),
        largest=largest.reset_index(drop=True),
        by_period=both.groupby(period).agg(sums),
    )


def _segments(rerated: Rerated, portfolio: Portfolio) -> list[tuple[str, pd.Series]]:
    """The tariff's classes, and then every rating column, which may show a table that it lacks."""
    found = list(rerated.classes.items())
    columns = {name: portfolio.rows[name] for name in rating_variables(portfolio.roles)}
    for name, values in (dict(rerated.values.items()) | columns).items():
        if values.dtype == "category":
            found.append((name, values))
        elif values.nunique() <= _MOST_VALUES:
            found.append((name, values.astype("category").cat.rename_categories("{:.10g}".format)))
        else:
            tenths = pd.qcut(values, 10, duplicates="drop")
            names = [f"{each.left:.4g} to {each.right:.4g}" for each in tenths.cat.categories]
            found.append((name, tenths.map(dict(zip(tenths.cat.categories, names, strict=True)))))
    return found


def _causes(gaps: pd.Series, segments: list[tuple[str, pd.Series]]) -> list[Discrepancy]:
    """Take out the medians of whichever column explains most, while one explains much.

    Medians are not moved by a few individual discounts, and find one mistyped figure exactly.
    """
    causes: list[Discrepancy] = []
    whole = (None, pd.Series("", gaps.index))
    for _ in range(_MOST_CAUSES):
        tried = []
        for name, levels in (whole, *segments):
            groups = gaps.groupby(levels, observed=True)
            table = pd.DataFrame({"gap": groups.median(), "rows": groups.size()})
            table = table[(table["rows"] >= _FEWEST_ROWS) & (table["gap"].abs() > AGREEMENT)]
            left = gaps - levels.map(table["gap"]).astype(float).fillna(0)
            tried.append((gaps.abs().sum() - left.abs().sum(), name, table, left))
        best = max(gain for gain, *_ in tried)
        if best <= 0.1 * gaps.abs().sum():
            break
        # Of those that explain about as much, the one that names the fewest levels.
        close = (each for each in tried if each[0] >= 0.9 * best)
        _, name, table, gaps = min(close, key=lambda each: len(each[2]))
        table = table.loc[(table["gap"].abs() * table["rows"]).nlargest(_LISTED).index]
        causes += [
            Discrepancy(name, str(level), int(rows), float(np.exp(gap)))
            for level, gap, rows in table.itertuples()
        ]
    return causes
