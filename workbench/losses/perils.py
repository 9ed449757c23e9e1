"""Which classes of risk do not cover a peril: as declared, or as their lack of claims shows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.portfolio import COUNT, COVERED, EXPOSURE, Roles, by_peril, outcome_column
from workbench.data.target import covers
from workbench.words import listed

_MANY_CLAIMS = 20  # none, where so many are expected, is no luck


@dataclass(frozen=True)
class Exclusion:
    """The classes that do not cover a peril: levels of one column, or paths of a hierarchy."""

    peril: str
    columns: tuple[str, ...]
    classes: tuple[tuple[str, ...], ...]

    def applies(self, rows: pd.DataFrame) -> np.ndarray:
        return pd.MultiIndex.from_frame(rows[list(self.columns)]).isin(self.classes)


def with_cover(rows: pd.DataFrame, exclusions: Iterable[Exclusion]) -> pd.DataFrame:
    """The rows, with a column COVERED for each peril that some class lacks."""
    for each in exclusions:
        covered = covers(rows, each.peril) & ~each.applies(rows)
        rows = rows.assign(**{by_peril(COVERED, each.peril): covered})
    return rows


def pools_by_cover(rows: pd.DataFrame, roles: Roles) -> list[tuple[str, ...]]:
    """The perils with claims, pooled where the same rows cover them, the largest pool first.

    There is no pool where every row covers every peril.
    """
    pools: dict[tuple[str | None, bytes], list[str]] = {}
    perils = roles.perils
    if not roles.cover and all(covers(rows, peril).all() for peril in perils):
        return []
    totals = {peril: rows[by_peril(outcome_column(rows), peril)].sum() for peril in perils}
    for peril, total in totals.items():
        if total > 0:
            cover = roles.cover.get(peril), covers(rows, peril).tobytes()
            pools.setdefault(cover, []).append(peril)
    return sorted(map(tuple, pools.values()), key=lambda pool: -sum(totals[p] for p in pool))


def find_exclusions(
    rows: pd.DataFrame, roles: Roles
) -> tuple[tuple[Exclusion, ...], tuple[Assumption, ...]]:
    """The exclusions that the study declares, and those of its other perils that the rows show."""
    exclusions: list[Exclusion] = []
    assumptions = []
    for peril in roles.perils:
        if column := roles.cover.get(peril):
            exclusions.append(Exclusion(peril, (column,), (("no",),)))
        elif by_peril(COVERED, peril) not in rows and len(roles.perils) > 1:
            for exclusion, expected in _detected(rows, roles, peril):
                exclusions.append(exclusion)
                assumptions.append(_assumed(rows, exclusion, expected))
    return tuple(exclusions), tuple(assumptions)


def _claims(rows: pd.DataFrame, peril: str) -> np.ndarray:
    """Each row's claims; with no counts, 1 for a row with a loss."""
    claimed = rows[by_peril(outcome_column(rows), peril)].to_numpy() > 0
    if by_peril(COUNT, peril) not in rows:
        return claimed.astype(float)
    return np.where(claimed, rows[by_peril(COUNT, peril)], 0.0)


def _detected(rows: pd.DataFrame, roles: Roles, peril: str) -> Iterator[tuple[Exclusion, float]]:
    """The column that lacks most claims comes first, so that its proxies then show nothing."""
    columns: list[tuple[str, ...]] = [
        (name,) for name in roles.factors if name not in (roles.period, roles.area)
    ]
    columns += [roles.hierarchy[:depth] for depth in range(1, len(roles.hierarchy) + 1)]
    columns += [(roles.crossed,)] if roles.crossed else []
    others = [_claims(rows, other) for other in roles.perils if other != peril]
    figures = pd.DataFrame(np.column_stack([_claims(rows, peril), rows[EXPOSURE], *others]))
    left = np.ones(len(rows), dtype=bool)
    while columns:
        found = {}
        for names in columns:
            classes = [rows[name].array[left] for name in names]
            found[names] = _missed(figures[left].groupby(classes, observed=True).sum())
        names = max(columns, key=lambda each: round(found[each].sum(), 6))
        if found[names].empty:
            return
        paths = found[names].index.to_frame().itertuples(index=False, name=None)
        exclusion = Exclusion(peril, names, tuple(paths))
        yield exclusion, float(found[names].sum())
        left &= ~exclusion.applies(rows)
        columns.remove(names)


def _missed(sums: pd.DataFrame) -> pd.Series:
    """The expected claims of each class that has none where many are expected.

    The columns are the peril's claims, the exposure, and each other peril's claims. A class must
    be large both by its exposure and by the claims of some other peril. So a very good risk is not
    taken for one with no cover, and nor is a class whose claims are all missing from the files.
    """
    claimed = sums[0] > 0
    relative = (sums[~claimed] / sums[claimed].sum()).fillna(0.0)
    expected = sums[0].sum() * np.minimum(relative[1], relative.iloc[:, 2:].max(axis=1))
    return expected[expected >= _MANY_CLAIMS]


def _assumed(rows: pd.DataFrame, exclusion: Exclusion, expected: float) -> Assumption:
    peril, outcome = exclusion.peril, outcome_column(rows)
    cost = expected * rows[by_peril(outcome, peril)].sum() / _claims(rows, peril).sum()
    segment = f"{exclusion.columns[-1]} {listed(path[-1] for path in exclusion.classes)}"
    return Assumption(
        kind="peril_not_covered",
        assumed=f"Risks with {segment} do not cover the peril '{peril}', and pay nothing for it.",
        evidence=f"They have no such claim, where about {expected:,.0f} are expected.",
        otherwise="they do cover it, and cost what other risks do",
        effect=float(cost / rows.loc[exclusion.applies(rows), outcome].sum()),
        keys=(f"columns.cover.{peril}",),
        segment=segment,
    )
