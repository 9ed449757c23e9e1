"""Whether new claims bear out each of a tariff's tables, and need no other."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from workbench.analysis.review.outturn import Outturn
from workbench.analysis.review.ratios import MATERIAL_GAP, Misfit, RowClaims, class_test, slope_test
from workbench.analysis.review.side_by_side import Alignment, Classified, CommonClasses
from workbench.data.portfolio import EXPOSURE
from workbench.files.labels import MISSING
from workbench.models.cuts import rough_bands
from workbench.study.stage import OpenStudy
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import HierarchyTable, all_tables

_FALSE_ALARM = 0.01  # the chance that any table of an unchanged book fails
_BANDS = 5  # of a number that the tariff does not rate


@dataclass(frozen=True, kw_only=True)
class FactorCheck:
    """One table of the tariff, its perils, or a column of the study that it does not rate."""

    title: str
    columns: tuple[str, ...]
    kind: Literal["table", "perils", "unrated", "barred"]  # a barred column may not be priced
    classes: pd.DataFrame  # actual / expected once the level is put right, as `RowClaims.by` gives
    borne_out: float  # the share of a table's spread; NaN for anything else
    misfit: Misfit  # with the p-value allowing for the number of tests
    judged: bool = False  # whether judgement has moved the table from the model's

    @property
    def fails(self) -> bool:
        return self.misfit.p_value < _FALSE_ALARM and self.misfit.gap > MATERIAL_GAP

    @property
    def is_reversed(self) -> bool:
        return self.fails and self.borne_out < -0.25

    @property
    def furthest(self) -> pd.Series:
        """The class whose gap is least likely to be chance."""
        return self.classes.iloc[int(self.classes["score"].abs().argmax())]


def doubt_of_tables(tariff: RatingPlan, exposure: float) -> float:
    """What multiplies the variance of claims on this exposure, for the tariff's own error.

    It is at most 2: new claims that outweigh those which were fitted should overrule them.
    """
    then = tariff.fitted_on.exposure if tariff.fitted_on else 0.0
    for table in () if then else all_tables(tariff.components):
        own = table.figures["exposure"].fillna(0)
        then = own.iloc[0] if isinstance(table, HierarchyTable) else own.sum()
    return 1 + exposure / max(then, exposure)


def check_factors(
    tariff: RatingPlan,
    study: OpenStudy,
    outturn: Outturn,
    used: np.ndarray,
    claims: RowClaims,
) -> list[FactorCheck]:
    """Of the `used` rows, whose capped `claims` these are. The worst comes first."""
    doubt = doubt_of_tables(tariff, outturn.portfolio.rows[EXPOSURE].to_numpy()[used].sum())
    claims, checks, tests = claims.relevelled(), [], 0
    capped = [each for each in tariff.components if not each.excess]
    classes = outturn.risks.classes[used].reset_index(drop=True)
    side = Classified(replace(tariff, components=tuple(capped)), classes)
    alignment = Alignment({"": side}, outturn.volume[used])
    for subject in alignment.subjects:
        own = alignment.classes(subject)
        borne_out, sloped = slope_test(claims, alignment.blended(subject, capped, side))
        misfits = class_test(claims, own, doubt), sloped
        figures = (t.figures for t in all_tables(side.tariff.components) if subject.holds(t))
        moved = (~np.isclose(f["relativity"], f["fitted"], 0.02, equal_nan=True) for f in figures)
        checks.append(
            FactorCheck(
                title=alignment.title(subject),
                columns=subject.columns,
                kind="table",
                classes=claims.by(own),
                borne_out=borne_out,
                misfit=min(misfits, key=lambda each: (each.gap <= MATERIAL_GAP, each.p_value)),
                judged=bool(tariff.judgements) and any(each.any() for each in moved),
            )
        )
        tests += 2

    def check(
        title: str,
        columns: tuple[str, ...],
        kind: Literal["perils", "unrated", "barred"],
        rows: RowClaims,
        own: CommonClasses,
    ) -> FactorCheck:
        return FactorCheck(
            title=title,
            columns=columns,
            kind=kind,
            classes=rows.by(own),
            borne_out=np.nan,
            misfit=class_test(rows, own, doubt),
        )

    settings = study.settings
    removed = (s.columns for s in settings.tariff.steps if s.kind in ("drop", "average_out"))
    barred = {*settings.selection.exclude, *(own[0] for own in removed if len(own) == 1)}
    for column, own in _unrated(tariff, outturn, used):
        kind: Literal["unrated", "barred"] = "barred" if column in barred else "unrated"
        checks.append(check(study.label(column), (column,), kind, claims, own))
        tests += kind == "unrated"
    if perils := outturn.perils:
        actual, expected = (np.concatenate([p[at][used] for p in perils.values()]) for at in (0, 1))
        stacked = RowClaims(actual, expected, np.tile(claims.client, len(perils)), 0.0)
        own = CommonClasses(np.repeat(np.arange(len(perils)), used.sum()), list(perils))
        checks.append(check("Peril", (), "perils", stacked.relevelled(), own))
        tests += 1

    checks = [
        replace(
            each,
            classes=each.classes[each.classes[["actual", "expected"]].any(axis=1)],
            misfit=replace(each.misfit, p_value=min(each.misfit.p_value * max(tests, 1), 1.0)),
        )
        for each in checks
    ]
    # One wrong table drags those that go with it, but by less.
    return sorted(checks, key=lambda c: (not c.fails, -c.misfit.gap * c.fails, c.misfit.p_value))


def _unrated(
    tariff: RatingPlan, outturn: Outturn, used: np.ndarray
) -> Iterator[tuple[str, CommonClasses]]:
    roles, rows = outturn.portfolio.roles, outturn.portfolio.rows
    for column in (*roles.factors, *roles.continuous, *roles.hierarchy[:1], roles.crossed):
        if column is None or column in tariff.variables or column == roles.period:
            continue
        values = rows[column][used]
        if column not in roles.continuous:
            yield column, CommonClasses(values.cat.codes.to_numpy(int), list(values.cat.categories))
        elif values.notna().any():
            bands = rough_bands(values, _BANDS).add_categories(MISSING).fillna(MISSING)
            yield column, CommonClasses(bands.codes.astype(int), list(bands.categories))
