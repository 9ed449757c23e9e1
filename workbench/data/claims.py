"""The claims file: find each claim's policy row, never more than one, and net the recoveries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.calendar import periods
from workbench.data.cover import Cover, numbers_in_scope
from workbench.data.derived.lookup import joint_keys
from workbench.data.row_rules import Fate
from workbench.data.scope import passing
from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.files.date_text import parse_dates
from workbench.files.labels import MISSING
from workbench.files.levels import match, match_labels, spell_levels, text_series, written
from workbench.files.origin import column_error
from workbench.files.reader import Files
from workbench.files.values import dates

_MAX_PAIRS = 50_000_000  # of a claim and a policy row that might be its own
_MAX_PERILS = 20


@dataclass(frozen=True)
class ClaimLines:
    """The lines of the claims file."""

    table: pd.DataFrame
    amount: np.ndarray  # 0 for a blank
    wanted: np.ndarray  # passes the filter on claims
    piece: np.ndarray  # the position of its piece of cover, or -1
    filtered_orphan: np.ndarray  # has no policy, and its own columns put it out of scope
    # By piece of cover: the filter leaves it out on a column that the claims file has too.
    filter_settled: np.ndarray


def read_claims(
    policies: pd.DataFrame,
    client: pd.Categorical,
    cover: Cover,
    fate: np.ndarray,
    settings: DataSettings,
    files: Files,
) -> ClaimLines:
    """Read the claims, and give each the piece of cover that it fell in."""
    data, columns = settings.data, settings.columns
    assert data.claims is not None
    key, period = str(columns.claim_policy or columns.id), columns.claim_period or columns.period
    named = [
        columns.loss,
        columns.claim_period,
        columns.claim_date,
        columns.claim_id,
        columns.peril,
    ]
    required = [key, *filter(None, named), *data.claim_filter]
    optional = [*filter(None, [period]), *data.filter]
    table = files.read(data.claims, required, optional=optional, others=True, text=True)
    period = period if period in table.columns else None
    wanted = passing(table, data.claim_filter, period=period, order=data.periods)
    amount = np.nan_to_num(numbers_in_scope(table[columns.loss], wanted))

    piece = np.full(len(table), -1)
    finder = _Finder(
        claims=table[wanted],
        key=key,
        period=period,
        policies=policies,
        client=client,
        cover=cover,
        fate=fate,
        settings=settings,
    )
    piece[wanted] = finder.pieces()
    # An orphan is out of scope if the filter on policies, as far as it can be told, says so.
    orphan = wanted & (piece < 0)
    theirs = {name: str(period) if name == columns.period else name for name in data.filter}
    shared = {name: data.filter[name] for name in theirs if theirs[name] in table.columns}
    filtered, settled = np.zeros(len(table), dtype=bool), np.zeros(len(fate), dtype=bool)
    if shared and orphan.any():
        on_claims = {theirs[name]: condition for name, condition in shared.items()}
        order = data.periods
        filtered[orphan] = ~passing(
            table[orphan], on_claims, period=period, order=order, strict=False
        )
        settled = ~passing(policies, shared, period=columns.period, order=order)[cover.source]
    return ClaimLines(table, amount, wanted, piece, filtered, settled)


@dataclass(frozen=True, kw_only=True)
class _Finder:
    claims: pd.DataFrame
    key: str
    period: str | None
    policies: pd.DataFrame
    client: pd.Categorical
    cover: Cover
    fate: np.ndarray
    settings: DataSettings

    def pieces(self) -> np.ndarray:
        """Match on the id and period, then on the date, then on the period as it is written."""
        columns, cover = self.settings.columns, self.cover
        day = dates(self.claims[columns.claim_date]).to_numpy() if columns.claim_date else None
        first, after = self._days_of_cover() if day is not None else (None, None)
        left, right = [self._clients()], [self.client.codes[cover.source]]
        by_dates = first is not None and not (self.period and columns.period and columns.start)
        if cover.period is not None and not by_dates and (self.period or day is not None):
            if self.period:
                year = periods(self.claims[self.period], self.settings.data.periods).to_numpy()
            else:
                year = pd.DatetimeIndex(day).year.to_numpy(dtype=float)
            left.append(np.nan_to_num(year, nan=-1e9))
            right.append(np.nan_to_num(cover.period, nan=-1e9))
        claim, piece = self._pairs(*joint_keys(left, right))
        original = self.fate[piece] != Fate.DUPLICATE
        claim, piece = claim[original], piece[original]

        def several() -> np.ndarray:
            return np.bincount(claim, minlength=len(self.claims))[claim] > 1

        if day is not None and first is not None and after is not None:
            # A row with no proper term keeps its claim, to be set aside with it, if no other does.
            inside = (first[piece] <= day[claim]) & (day[claim] < after[piece])
            placed = np.bincount(claim[inside], minlength=len(self.claims))[claim] > 0
            unknown = np.isnat(day[claim]) | ~(first[piece] < after[piece])
            keep = inside | (unknown & ~placed) | (~several() & (not by_dates))
            claim, piece = claim[keep], piece[keep]
        if self.period and columns.period and several().any():
            codes, labels = written(self.policies[columns.period])
            inner, distinct = pd.factorize(labels.array)
            same = (
                match(self.claims[self.period], distinct)[claim]
                == inner[codes[cover.source[piece]]]
            )
            placed = np.bincount(claim[same], minlength=len(self.claims))[claim] > 0
            claim, piece = claim[same | ~placed], piece[same | ~placed]
        doubtful = several() & (self.fate[piece] == Fate.USED)
        if doubtful.any():
            self._refuse(claim[doubtful], piece[claim == claim[doubtful][0]])
        found = np.full(len(self.claims), -1)
        found[claim] = piece
        return found

    def _clients(self) -> np.ndarray:
        width = self.settings.data.code_widths.get(str(self.settings.columns.id))
        codes, labels = written(self.claims[self.key], width)
        known = text_series(self.client.categories)
        return match_labels(labels, known, loosely=self.settings.data.merge_spellings)[codes]

    def _days_of_cover(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The terms; if the period is a date, each runs for a year or until the client's next."""
        name = self.settings.columns.period
        if self.cover.first is not None or name is None or self.period:
            return self.cover.first, self.cover.after
        start, wrong = parse_dates(self.policies[name])
        if wrong.any():
            return None, None
        if ((start.dt.month == 12) & (start.dt.day == 31) | start.isna()).all():
            return None, None  # these name the calendar years that they close
        if (start.dt.is_month_end | start.isna()).all():
            remedy = "Give `columns.start` and `end`, or the period in the claims file too."
            fault = "may open its period or close it, so claims cannot be placed by date"
            raise column_error(self.policies[name], start.notna().to_numpy(), fault, remedy)
        terms = pd.DataFrame({"client": self.client.codes, "start": start.to_numpy()})
        distinct = terms.drop_duplicates().sort_values("start")
        distinct["next"] = distinct.groupby("client")["start"].shift(-1)
        following = terms.merge(distinct, how="left")["next"].to_numpy()
        return start.to_numpy(), np.fmin(following, (start + pd.DateOffset(years=1)).to_numpy())

    def _pairs(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every claim with every piece of cover that has its key."""
        sizes = np.bincount(right)
        counts = np.where(left >= 0, sizes[left], 0)
        if counts.sum() > max(_MAX_PAIRS, len(left)):
            self._refuse(np.flatnonzero(counts > 1), np.flatnonzero(right == left[counts > 1][0]))
        claim = np.repeat(np.arange(len(left)), counts)
        within = np.arange(len(claim)) - (np.cumsum(counts) - counts)[claim]
        opening = np.cumsum(sizes) - sizes
        return claim, np.argsort(right, kind="stable")[opening[left[claim]] + within]

    def _refuse(self, claims: np.ndarray, pieces: np.ndarray) -> None:
        wrong = np.zeros(len(self.claims), dtype=bool)
        wrong[claims] = True
        index = self.policies.index
        lines = ", ".join(map(str, index[np.unique(self.cover.source[pieces])][:4]))
        fault = (
            f"matches {len(pieces):,} policy rows "
            f"({self.settings.data.policies.path}, {index.name} {lines})"
        )
        remedy = (
            "A claim must have one row: give `columns.period` in both files, or `columns.start`, "
            "`end` and `claim_date`. If the rows are copies, set `data.duplicates: drop`."
        )
        raise column_error(self.claims[self.key], wrong, fault, remedy)


def _netted(amount: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each group's net, shared over its payments if positive and over its recoveries if not."""
    paid = np.bincount(group, np.maximum(amount, 0))
    recovered = np.bincount(group, np.maximum(-amount, 0))
    net = paid - recovered
    net[np.abs(net) <= 1e-12 * paid] = 0  # a payment and its reversal leave no crumb of a claim
    side = np.where(amount > 0, paid[group], recovered[group])
    kept = np.sign(amount) == np.sign(net[group])
    return (
        np.divide(np.abs(net[group]), side, out=np.zeros(len(amount)), where=kept & (side > 0))
        * amount
    )


def net_claims(
    lines: pd.DataFrame, row: np.ndarray, amount: np.ndarray, settings: DataSettings
) -> tuple[np.ndarray, pd.Categorical | None]:
    """Each line's amount after recoveries, and its peril. What is still negative has no claim.

    The lines of one claim are added up on the last of them. A recovery then reduces the row's
    claims of its own peril, and only after them the row's other claims.
    """
    columns, peril, group = settings.columns, None, row
    if columns.peril:
        peril = spell_levels(lines[columns.peril], merge=settings.data.merge_spellings)[0]
        if len(peril.categories) > _MAX_PERILS:
            raise InputError(
                f"The column '{columns.peril}' of the claims file has {len(peril.categories):,} "
                f"values. Each peril gets its own models: group them into {_MAX_PERILS} or fewer."
            )
        group = pd.factorize(row * len(peril.categories) + peril.codes)[0]
    if not len(amount):
        return amount, peril
    if columns.claim_id:
        number = spell_levels(lines[columns.claim_id], merge=False)[0]
        alone = len(number.categories) + np.arange(len(number))
        codes = np.where(number == MISSING, alone, number.codes)
        claim = pd.factorize(group * (codes.max() + 1) + codes)[0]
        last = ~pd.Series(claim).duplicated(keep="last").to_numpy()
        amount = np.where(last, np.bincount(claim, _netted(amount, claim))[claim], 0.0)
    return _netted(_netted(amount, group), row), peril
