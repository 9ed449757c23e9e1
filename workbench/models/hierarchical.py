"""What GLMC and GLMM share: fixed terms, times the effects of nested and crossed groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import DataWarning, InputError
from workbench.models.engine.design import DesignBlock
from workbench.models.engine.inputs import Observations, names
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.nested import Groups
from workbench.models.node_effects import NodeEffects
from workbench.models.plots import Panel, group_panels
from workbench.models.regression import Regression
from workbench.models.sandwich import ClientErrors, Sandwich
from workbench.models.tables import RatingTables


class Hierarchical(Regression):
    hierarchy: Any
    crossed: str | None

    def _group_columns(self) -> tuple[list[str], list[str]]:
        hierarchy, crossed = names(self.hierarchy), names(self.crossed)
        if len(crossed) > 1:
            raise InputError(f"crossed is {self.crossed!r}, but takes one column.")
        if crossed and crossed[0] in hierarchy:
            raise InputError(f"'{crossed[0]}' is both crossed and in the hierarchy. Name it once.")
        if not hierarchy and not crossed:
            raise InputError(
                f"{type(self).__name__} needs a hierarchy, such as hierarchy=['industry', "
                "'branch']. Without one, use GLM."
            )
        return (hierarchy, crossed) if hierarchy else (crossed, [])

    def _prepare_groups(
        self, X: Any, y: Any, sample_weight: Any, offset: Any
    ) -> tuple[Likelihood, Groups]:
        hierarchy, crossed = self._group_columns()
        likelihood, design = self._prepare(X, y, sample_weight, offset, hierarchy + crossed)
        groups = Groups.of(likelihood.cells, design, hierarchy, crossed)
        for note in groups.tree.recurring_notes():
            self._note(note, DataWarning)
        return likelihood, groups

    def _keep_nodes(self, nodes: list[NodeEffects]) -> None:
        columns = [name for part in nodes for name in part.tree.columns]
        variances = np.concatenate([part.variances for part in nodes])
        halves = [value for part in nodes for value in part.half_credibility_exposure()]
        self.nodes_, self.half_credibility_ = nodes, pd.Series(halves, index=columns)
        self.variances_ = pd.Series(variances, index=columns, name="variance")

    def _with_variances(self, parameters: pd.DataFrame, errors: Any = np.nan) -> pd.DataFrame:
        at_bound = self.variances_ == 0
        columns = {"std_error": np.where(at_bound, np.nan, errors), "at_bound": at_bound}
        table = pd.DataFrame({"estimate": self.variances_, **columns})
        table = table.rename(index=lambda name: f"variance[{name}]")
        return pd.concat([parameters, table]) if len(parameters) else table

    def _shrinkage(self) -> tuple[np.ndarray, float]:
        """The variances on the link scale, and the dispersion that they were weighed against."""
        return self.variances_.to_numpy(), self.dispersion_

    def _on_rows(
        self, X: pd.DataFrame, rows: Observations, mean: np.ndarray, blocks: list[DesignBlock]
    ) -> Sandwich:
        variances, dispersion = self._shrinkage()
        return Sandwich(
            self.family_,
            rows,
            mean,
            blocks,
            dispersion,
            X=X,
            nodes=self.nodes_,
            variances=variances,
        )

    def _keep_errors(self, errors: ClientErrors) -> None:
        super()._keep_errors(errors)
        self.nodes_ = errors.nodes

    def _other_effects(self, X: pd.DataFrame) -> np.ndarray:
        return np.sum([part.lookup(X) for part in self.nodes_], axis=0)

    def new_nodes(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows are in a group that the model has not seen.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        self._check_fitted()
        X = self._frame(X)
        return np.any([part.is_new(X) for part in self.nodes_], axis=0)

    def effects(self, confidence: float = 0.95) -> pd.DataFrame:
        """A row for each node, top level first, then one for each crossed level.

        level, parent, node: its column, its ancestors' labels and its own.
        weight, observed: its exposure and its exposure-weighted rate.
        experience: its own rate restated for the base class, which its credibility applies to.
        effect, lower, upper: its premium over its parent's (less its parent's, in the LMM).
        additive: its premium less its parent's.
        relativity, premium: its rate in the base class, over the base rate and as it is.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.
        """
        self._check_fitted()
        frames = [x.frame(self._base_rate(), confidence, x.log_link) for x in self.nodes_]
        return pd.concat(frames, ignore_index=True)

    def rating_tables(self, covariance: pd.DataFrame | None = None) -> RatingTables:
        """The model as a base rate and tables whose look-ups multiply to `predict`."""
        tables = super().rating_tables(covariance)
        return replace(tables, nodes=[part.table(tables.base) for part in self.nodes_])

    def _panels(self, confidence: float) -> dict[str, Panel]:
        measure = "relativity" if self.family_.log_link else "difference"
        return super()._panels(confidence) | group_panels(self.effects(confidence), measure)

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        return {**super()._tables(), "Groups": self.effects()}
