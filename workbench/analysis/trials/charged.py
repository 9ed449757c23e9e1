"""The relativities that are now charged, on the classes of a study's own tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.review.side_by_side import Alignment, Classified, Subject
from workbench.data.portfolio import EXPOSURE, PREMIUM
from workbench.data.renewals import renewals_of
from workbench.study.current.in_force import in_force_of
from workbench.study.fits import portfolio_of
from workbench.tariff.tables import HierarchyTable, RatingTable, all_tables
from workbench.tariff.variables import classify

if TYPE_CHECKING:
    from workbench.study.pricing import ModelTables
    from workbench.study.stage import OpenStudy
    from workbench.tariff.plan import RatingPlan

_TOLERANCE = 1e-8
_MOST_PASSES = 200


def class_totals(table: RatingTable, classes: pd.DataFrame, amounts: np.ndarray) -> np.ndarray:
    """The sum of some risks' amounts in each class. A node's includes those below it."""
    position = table.positions(classes)
    totals = np.bincount(position[position >= 0], amounts[position >= 0], len(table.keys))
    return table.summed_up(totals) if isinstance(table, HierarchyTable) else totals


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _is_pair(table: RatingTable) -> bool:
    return len(table.columns) > 1 and not isinstance(table, HierarchyTable)


class ChargedRelativities:
    """Those of the tariff in force, averaged over the book to be renewed.

    With no such tariff, they are those that its premiums imply, by Bailey's marginal totals.
    """

    def __init__(self, study: OpenStudy, tariff: RatingPlan, model: ModelTables) -> None:
        renewals = renewals_of(portfolio_of(study), study.settings.tariff.term_months)
        rows, in_force = renewals.rows, in_force_of(study)
        premium = rows[PREMIUM].to_numpy() if PREMIUM in rows else np.zeros(len(rows))
        priced = (in_force.rerated.rate[renewals.positions] if in_force else premium) > 0
        rows, self._premium, self._in_force = rows[priced], premium[priced], None
        self._classes = classify(model.book.variables, rows)
        given = rows[tariff.columns.offset] if tariff.columns.offset else 1.0
        self._exposure = (rows[EXPOSURE] * given).to_numpy()
        if in_force:
            theirs = in_force.rerated.classes.iloc[renewals.positions[priced]]
            self._in_force = Classified(in_force.tariff, theirs.reset_index(drop=True))
        elif priced.any():
            self._fit(
                {table.columns: table for table in all_tables(model.components + tariff.components)}
            )

    def _fit(self, tables: dict[tuple[str, ...], RatingTable]) -> None:
        """Two-way tables take what the others leave."""
        single = {
            columns: table.positions(self._classes) + 1
            for columns, table in tables.items()
            if not _is_pair(table)
        }
        self._implied = {columns: np.ones(len(self._premium)) for columns in single}
        fitted = self._exposure * (self._premium.sum() / self._exposure.sum())
        for _ in range(_MOST_PASSES):
            largest = 0.0
            for columns, at in single.items():
                move = ratio(np.bincount(at, self._premium), np.bincount(at, fitted))[at]
                self._implied[columns] *= move
                fitted *= move
                largest = max(largest, np.abs(move - 1).max())
            if largest < _TOLERANCE:
                break
        self._left = self._premium / fitted

    def _by_risk(self, table: RatingTable, part: str) -> np.ndarray:
        if (side := self._in_force) is None:
            return self._implied.get(table.columns, self._left)
        every = side.tariff.components
        components = [each for each in every if part and each.label == part] or every
        subject = Subject(table.columns, nested=not _is_pair(table))
        return Alignment({"": side}, self._exposure).blended(subject, components, side)

    def of(self, table: RatingTable, part: str) -> np.ndarray:
        """By class of a table of the component `part`, against the table's own base.

        A class with no such risk has none.
        """
        if not len(self._exposure):
            return np.full(len(table.keys), np.nan)
        own = self._by_risk(table, part)
        weight = class_totals(table, self._classes, self._exposure)
        means = ratio(class_totals(table, self._classes, self._exposure * own), weight)
        fitted = table.figures["fitted"].to_numpy()
        known = (means > 0) & (fitted > 0)
        # With no base class, as in a hierarchy, the two are given the same mean.
        base = known & (fitted == 1) & (not isinstance(table, HierarchyTable))
        base = base if base.any() else known
        return means * ratio(weight[base] @ fitted[base], weight[base] @ means[base])
