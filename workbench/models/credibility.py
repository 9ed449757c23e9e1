"""Jewell's hierarchical credibility model, and Bühlmann-Straub as its one-level case."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.errors import BoundaryWarning, DataWarning, InputError
from workbench.models.engine.cells import collapse
from workbench.models.engine.design import DesignBlock
from workbench.models.engine.families import DISPERSIONS, Family
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import Observations, names, observe
from workbench.models.engine.shrinkage import (
    METHODS,
    boundary_notes,
    inflation_note,
    short_row_inflation,
    shrink,
    within_variance,
)
from workbench.models.estimator import Estimator, check_choice
from workbench.models.node_effects import NodeEffects
from workbench.models.plots import Panel, group_panels
from workbench.models.sandwich import Sandwich
from workbench.models.tables import RatingTables


class _Credibility(Estimator):
    method: str
    collective: str
    dispersion = "pearson"

    def _columns(self) -> list[str]:
        raise NotImplementedError

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model to rates with their exposures, and return it.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        y : array-like
            Each row's observed rate: its loss or count over its exposure.
        sample_weight : array-like
            Each row's exposure.
        offset : array-like, optional
            A known part of each row's linear predictor, on the link scale.
        """
        X = self._begin(X, y, sample_weight, offset)
        check_choice("method", self.method, METHODS)
        check_choice("collective", self.collective, ("credibility", "exposure"))
        check_choice("dispersion", self.dispersion, DISPERSIONS)
        columns = self._columns()
        X, rows, kept = observe(X, y, sample_weight, offset, Family.named("gaussian"))
        cells = collapse(X, rows, columns)
        tree, leaf = Tree.grow(cells.levels, columns)
        leaf, rates = leaf.take(cells.index), rows.y - (0 if rows.offset is None else rows.offset)
        weight, total = np.bincount(leaf, rows.weight), np.bincount(leaf, rows.weight * rates)
        means = total / weight
        squares = float(rows.weight @ (rates - means.take(leaf)) ** 2)
        within = within_variance(tree, weight, means, squares, len(X))
        if self.dispersion == "scores":
            inflation = short_row_inflation(tree, leaf, rates, rows.weight)
            if inflation > 1:
                within /= inflation
                self.notes_.append(inflation_note(inflation))
        fit = shrink(tree, weight / within, means, len(X), self.method)
        for note in tree.recurring_notes():
            self._note(note, DataWarning)
        for note in boundary_notes(fit):
            self._note(note, BoundaryWarning)
        by_exposure = self.collective == "exposure"
        self.collective_ = float(total.sum() / weight.sum()) if by_exposure else fit.mean
        effect_error, cumulative_error = fit.errors()
        self.nodes_ = NodeEffects(
            tree=tree,
            log_link=False,
            variances=fit.variances,
            exposure=weight,
            total=total,
            precision=fit.precision,
            experience=[own - self.collective_ for own in fit.experience],
            cumulative=[premium - self.collective_ for premium in fit.premiums(self.collective_)],
            effect_error=effect_error,
            cumulative_error=cumulative_error,
        )
        self.within_variance_ = within
        self.variances_ = pd.Series(fit.variances, index=columns, name="variance")
        self.raw_variances_ = pd.Series(fit.raw_variances, index=columns, name="variance")
        self.half_credibility_ = pd.Series(self.nodes_.half_credibility_exposure(), index=columns)
        fitted = float(weight @ (self.collective_ + self.nodes_.cumulative[-1]))
        self.off_balance_ = float(total.sum()) / fitted if fitted else np.nan
        self._saw(X, kept, offset)
        self.n_parameters_, self.n_iter_, self.converged_ = tree.depth + 2, 1, True
        return self

    def predict(self, X: pd.DataFrame, offset: Any = None, *, unseen: str = "error") -> np.ndarray:
        """Each row's premium. A new group takes that of its nearest known ancestor.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        offset : array-like, optional
            A known part of each row's linear predictor, on the link scale.
        unseen : {"error", "base"}
            It has no effect, since the model has no fixed factor.
        """
        self._check_fitted()
        check_choice("unseen", unseen, ("error", "base"))
        X = self._frame(X)
        shift = self._offset(offset, len(X))
        return self.collective_ + self.nodes_.lookup(X) + shift

    def _cluster_errors(
        self, X: pd.DataFrame, y: np.ndarray, weights: np.ndarray, clients: np.ndarray | None
    ) -> None:
        sandwich = Sandwich(
            Family.named("gaussian"),
            Observations(y, weights),
            self.predict(X),
            [DesignBlock.intercept(len(X))],
            self.within_variance_,
            X=X,
            nodes=[self.nodes_],
            variances=self.nodes_.variances,
        )
        if errors := sandwich.by_client(clients):
            (self.nodes_,) = errors.nodes

    def unseen_rows(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows have a new level of a fixed factor: none, as there are no such factors.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        return np.zeros(len(self._frame(X)), dtype=bool)

    def new_nodes(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows are in a group that the model has not seen.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        self._check_fitted()
        return self.nodes_.is_new(self._frame(X))

    def effects(self, confidence: float = 0.95) -> pd.DataFrame:
        """A row for each node, top level first.

        level, parent, node: its column, its ancestors' labels and its own.
        weight, observed: its exposure and its exposure-weighted rate.
        experience: what its credibility applies to; above the leaves, its children's
            credibility-weighted mean.
        effect, lower, upper: its premium over its parent's, with an interval.
        additive: its premium less its parent's.
        relativity: its premium over the collective mean.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.
        """
        self._check_fitted()
        return self.nodes_.frame(self.collective_, confidence)

    def summary(self) -> pd.DataFrame:
        """The structural parameters."""
        self._check_fitted()
        estimates = {"collective mean": self.collective_}
        estimates |= {f"variance[{name}]": value for name, value in self.variances_.items()}
        table = pd.Series(estimates | {"within variance": self.within_variance_}, name="estimate")
        return table.to_frame().assign(at_bound=[False, *(self.variances_ == 0), False])

    def relativities(self) -> pd.DataFrame:
        """Each node's premium over the collective mean, with a 95% interval."""
        table, parts = self.rating_tables().nodes[0], []
        for depth, level in enumerate(table.levels, start=1):
            keys = [" > ".join(path) for path in level.iloc[:, :depth].to_numpy()]
            labels = pd.DataFrame({"factor": table.columns[depth - 1], "level": keys})
            parts.append(labels.join(level.iloc[:, depth:].drop(columns="unseen_child")))
        return pd.concat(parts, ignore_index=True)

    def rating_tables(self) -> RatingTables:
        """The collective mean and each node's relativity to it."""
        self._check_fitted()
        if self.collective_ <= 0 or self.collective_ + self.nodes_.cumulative[-1].min() < 0:
            raise InputError("The premiums are not all above 0, so they have no relativities.")
        return RatingTables(self.collective_, {}, [self.nodes_.table(self.collective_)])

    def _family(self) -> Family:
        return Family.named("gaussian")

    def _panels(self, confidence: float) -> dict[str, Panel]:
        return group_panels(self.effects(confidence), "relativity")

    def _facts(self) -> Mapping[str, Any]:
        return {"Rows": self.n_rows_, "Groups": self.nodes_.tree.n_leaves}

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        parameters = self.summary().rename_axis("parameter").reset_index()
        return {"Parameters": parameters, "Groups": self.effects()}


class Jewell(_Credibility):
    """Hierarchical credibility at any depth.

    Parameters
    ----------
    hierarchy : list of str
        Nested grouping columns, top level first.
    method : {"ohlsson", "buhlmann_gisler", "iterative"}
        The estimator of the variances.
    collective : {"credibility", "exposure"}
        What weighs the overall mean. The first balances.
    dispersion : {"pearson", "scores"}
        With the second, which a study uses, rows count by their size in the variance within a
        group wherever claims on short exposures inflate the usual estimate.

    Attributes
    ----------
    collective_ : float
        The collective mean.
    variances_ : Series
        Between the groups of each level.
    half_credibility_ : Series
        By level, the exposure at which a typical group's credibility is 0.5.
    off_balance_ : float
        The observed over the fitted total.
    converged_ : bool
        Whether the fit can be used.
    notes_ : list of str
        Every warning and remark of the fit.

    Examples
    --------
    >>> import pandas as pd
    >>> import workbench as wb
    >>> X = pd.DataFrame({"industry": list("AAAABBBB"), "branch": list("aabbccdd")})
    >>> model = wb.Jewell(hierarchy=["industry", "branch"]).fit(X, [1, 2, 4, 5, 9, 10, 12, 13])
    >>> round(model.collective_, 2)
    7.0
    """

    def __init__(
        self,
        hierarchy: Any = None,
        method: str = "ohlsson",
        collective: str = "credibility",
        dispersion: str = "pearson",
    ) -> None:
        self.hierarchy = hierarchy
        self.dispersion = dispersion
        self.method = method
        self.collective = collective

    def _columns(self) -> list[str]:
        if not names(self.hierarchy):
            raise InputError("Jewell needs a hierarchy, such as hierarchy=['industry', 'branch'].")
        return names(self.hierarchy)


class BuhlmannStraub(_Credibility):
    """Credibility for the groups of one column. With equal weights it is Bühlmann's model.

    Parameters
    ----------
    group : str
        The grouping column.
    method : {"ohlsson", "buhlmann_gisler", "iterative"}
        The estimator of the variances.
    collective : {"credibility", "exposure"}
        What weighs the overall mean. The first balances.

    Attributes
    ----------
    collective_ : float
        The collective mean.
    variances_ : Series
        Between the groups of each level.
    half_credibility_ : Series
        By level, the exposure at which a typical group's credibility is 0.5.
    off_balance_ : float
        The observed over the fitted total.
    converged_ : bool
        Whether the fit can be used.
    notes_ : list of str
        Every warning and remark of the fit.

    Examples
    --------
    >>> import pandas as pd
    >>> import workbench as wb
    >>> X = pd.DataFrame({"fleet": list("aaabbb")})
    >>> model = wb.BuhlmannStraub(group="fleet").fit(X, [9, 11, 13, 13, 15, 17])
    >>> model.predict(X.drop_duplicates()).round(2).tolist()
    [11.33, 14.67]
    """

    def __init__(
        self, group: Any = None, method: str = "ohlsson", collective: str = "credibility"
    ) -> None:
        self.group = group
        self.method = method
        self.collective = collective

    def _columns(self) -> list[str]:
        if len(names(self.group)) != 1:
            raise InputError(
                f"BuhlmannStraub needs one column as its group, not {self.group!r}. "
                "For nested groups use Jewell."
            )
        return names(self.group)
