"""The prepared portfolio that every later step reads."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.calendar import Calendar
from workbench.data.derived.derivations import Derivations
from workbench.words import brief

# Columns with a role get a reserved name, beside the user's own columns.
EXPOSURE = "_exposure"  # float, above zero
LOSS = "_loss"  # float amount, zero or more; absent in a study of counts alone
COUNT = "_count"  # float; the claims that make up LOSS; absent if unknown
PERIOD = "_period"  # int, in time order; the calendar gives its dates; absent if unknown
# Times are in years, so that 2021.5 is the middle of 2021.
TIME = "_time"  # float; the mean time of the row's earned cover; absent if its period's middle
# A claim's TIME is that of its accident; absent if claims have no dates.
TERM_START, TERM_END = "_term_start", "_term_end"  # floats, of the whole term; absent with no dates
CLIENT = "_client"  # Categorical of text; absent if there is no id
PREMIUM = "_premium"  # float amount now charged; may be absent
OFFSET = "_offset"  # float, above zero; a given relativity of the rate; may be absent
COMPLEMENT = "_complement"  # float, above zero; the rates in force, by peril too; may be absent
TERM_SHARE = "_term_share"  # float; the row's part of its policy's term; absent if all are whole
TRUE_RATE = "_true_rate"  # float, in the row's own money; simulated data only
REPORTED = "_reported"  # float; the policy file's own count, where it differs from COUNT
RECOVERED = "_recovered"  # float; recoveries beyond the row's own claims; may be absent
ROW = "_row"  # claims: the position of the claim's policy row
AMOUNT = "_amount"  # claims: float, above zero; a row's claims add up to its LOSS
COVERED = "_covered"  # by peril: bool, whether the row has that cover; absent unless it is declared
PERIL = "_peril"  # claims: Categorical of text; absent with one peril


REVALUED = "developed"  # the line of a ledger for known claims brought to ultimate


def by_peril(column: str, peril: str | None) -> str:
    """The name of the LOSS or COUNT column of one peril, or of all perils together."""
    return column if peril is None else f"{column}:{peril}"


def outside_price(name: str) -> str:
    """The name in `rows` of a user's column of outside prices."""
    return f"{PREMIUM}:{name}"


def outcome_column(rows: pd.DataFrame) -> str:
    """The column that is priced: the loss, or the count in a study of counts alone."""
    return LOSS if LOSS in rows else COUNT


def offsets(rows: pd.DataFrame) -> np.ndarray:
    """Each row's given relativity, or 1."""
    return rows[OFFSET].to_numpy() if OFFSET in rows else np.ones(len(rows))


def client_codes(rows: pd.DataFrame) -> np.ndarray:
    """A number from 0 for each client; with no id, each row is its own client."""
    if CLIENT not in rows:
        return np.arange(len(rows))
    return pd.factorize(rows[CLIENT], sort=True, use_na_sentinel=False)[0]


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Which of the user's columns may rate a risk.

    Categorical columns are pandas Categoricals of text with no NaN (see MISSING), and
    continuous ones are floats with NaN for a missing value.
    """

    factors: tuple[str, ...] = ()
    continuous: tuple[str, ...] = ()
    external: tuple[str, ...] = ()  # those factors and continuous columns from external tables
    indicators: tuple[str, ...] = ()  # those external factors that say "not found"
    hierarchy: tuple[str, ...] = ()
    crossed: str | None = None
    area: str | None = None
    coordinates: tuple[str, str] | None = None  # longitude, latitude
    areas: pd.DataFrame | None = None  # `coordinates` indexed by area, with or without policies
    client: str | None = None  # the user's name for the id column
    period: str | None = None  # the user's name for the period column
    exposure: str | None = None  # the user's name for the exposure column
    premium: str | None = None  # the user's name for the premium column
    outside_prices: tuple[str, ...] = ()  # the user's names for them
    offset: str | None = None  # the user's name for the column of a given relativity
    rated_now: tuple[str, ...] = ()  # the columns that a complement may already rate
    perils: tuple[str, ...] = ()
    # By peril, the column of `rows` that says "yes" or "no" to its cover. It rates nothing else.
    cover: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Note:
    """Something that preparation found or did, in a sentence, with what it touched."""

    rule: str
    text: str
    count: int = 0  # rows or claims
    money: float | None = None


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """Policy rows in their own year's money, with the account of how they came to be."""

    rows: pd.DataFrame  # with a RangeIndex
    roles: Roles
    claims: pd.DataFrame | None = None  # also keeps the claims file's own columns
    totals: dict[str, float | None] = field(default_factory=dict)  # "data" in results.json
    # Money read, then each named change to it. The values add up to the total of LOSS
    # (of COUNT, in a study of counts alone).
    ledger: dict[str, float] = field(default_factory=dict)
    # Money in scope that no row carries: set_aside_rows, orphan_claims, net_recoveries, and
    # counts_without_amount where the study gives those a cost.
    unmodelled: dict[str, float] = field(default_factory=dict)
    # By period, the factor for claims that are not yet reported. It applies after capping.
    unreported: dict[int, float] = field(default_factory=dict)
    rejected: pd.DataFrame = field(default_factory=pd.DataFrame)
    derivations: Derivations = field(default_factory=Derivations)
    notes: tuple[Note, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    lines: dict[str, dict[str, int]] = field(default_factory=dict)  # by file, its lines by kind
    source: np.ndarray | None = None  # each row's position among those read from the policy file
    last_period: int | None = None  # of the whole book, in a part made by `take`

    __repr__ = brief

    @property
    def calendar(self) -> Calendar:
        return self.derivations.calendar

    def times(self) -> np.ndarray:
        """When each row's losses stand. The rows must have a period."""
        if TIME in self.rows:
            return self.rows[TIME].to_numpy()
        return self.calendar.middles(self.rows[PERIOD].to_numpy())

    def take(self, positions: np.ndarray) -> Portfolio:
        """These rows and their claims alone, holding nothing about the losses of other rows."""
        claims = self.claims
        if claims is not None:
            new_position = np.full(len(self.rows), -1)
            new_position[positions] = np.arange(len(positions))
            claims = claims.assign(**{ROW: new_position[claims[ROW].to_numpy()]})
            claims = claims[claims[ROW] >= 0].reset_index(drop=True)
        rows = self.rows.iloc[positions].reset_index(drop=True)
        part = Portfolio(rows=rows, roles=self.roles, claims=claims, unreported=self.unreported)
        last = self.last_period
        if last is None and PERIOD in self.rows:
            last = int(self.rows[PERIOD].max())
        return replace(part, derivations=self.derivations, last_period=last)
