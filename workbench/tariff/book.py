"""A study's rows as tariff cells, on which judgements are balanced and measured."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from workbench.data.portfolio import EXPOSURE, outcome_column
from workbench.errors import InputError
from workbench.models.engine.cells import group
from workbench.tariff.tables import FactorTable, HierarchyTable, RatingTable
from workbench.tariff.variables import Variable, classify

_Table = TypeVar("_Table", bound=RatingTable)
_TRACE = 1e-13


@dataclass(frozen=True)
class Book:
    """Exposure and observed losses (or counts) on the model's basis, for each cell of `classes`."""

    variables: dict[str, Variable]
    classes: pd.DataFrame
    exposure: np.ndarray
    observed: np.ndarray
    period: str | None = None  # the period's column, where it is one of `variables`
    last_level: str | None = None  # its class in the last period
    renewing: np.ndarray | None = None  # the exposure to be renewed, where it is not all of it
    graduated: bool = False  # whether two-way tables are filed over classes of their own

    def with_renewals(self, rows: pd.DataFrame, renewing: np.ndarray) -> Book:
        """The book of these rows, with the exposure that each of them renews."""
        cell, classes = cells_of(classify(self.variables, rows))
        exposure, observed, renewing = (
            np.bincount(cell, each)
            for each in (rows[EXPOSURE], rows[outcome_column(rows)], renewing)
        )
        return replace(
            self, classes=classes, exposure=exposure, observed=observed, renewing=renewing
        )

    def renewed(self) -> Book:
        """Weighted by the exposure to be renewed.

        Every cell keeps a trace of its past, which weighs the classes that renew nothing.
        """
        if self.renewing is None:
            return self
        return replace(self, exposure=self.renewing + _TRACE * self.exposure, renewing=None)

    def shares(self, column: str) -> pd.Series:
        """The exposure of each level."""
        levels = self.classes[column].cat
        totals = np.bincount(levels.codes, self.exposure, len(levels.categories))
        return pd.Series(totals, levels.categories)

    def last_period_shares(self) -> pd.Series:
        return pd.Series({self.last_level: 1.0})

    def measured(self, table: _Table) -> _Table:
        """The table with the exposure of each of its classes."""
        totals = np.bincount(table.positions(self.classes), self.exposure, len(table.keys))
        if isinstance(table, HierarchyTable):
            totals = table.summed_up(totals)
        return table.with_figures(exposure=totals)

    def new_table(self, columns: tuple[str, ...]) -> FactorTable:
        """A table of ones, for a judgement on variables that the model does not use."""
        for column in columns:
            if column not in self.variables or self.variables[column].kind == "nodes":
                raise InputError(
                    f"the selected model has no table for '{column}'. Remove the step, or keep"
                    " the variable in the model under `selection`."
                )
        return self.measured(FactorTable.of_ones({c: self.variables[c].levels for c in columns}))


def cells_of(classes: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's cell, and the classes of each cell."""
    columns = (classes[name].cat for name in classes)
    # A blank has the code -1, and is a class of its own.
    coded = ((each.codes.to_numpy() + 1, len(each.categories) + 1) for each in columns)
    cell, member = group(coded, len(classes))
    return cell, classes.iloc[member].reset_index(drop=True)
