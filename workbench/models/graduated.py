"""Graduated tables: credibility for every table of a tariff."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.errors import BoundaryWarning, ConvergenceWarning, DataWarning, InputError, suggest
from workbench.models.engine.families import Family
from workbench.models.engine.graduation.experience import CellExperience
from workbench.models.engine.graduation.fit import Graduation, TableVerdict
from workbench.models.engine.graduation.layout import TableLayout
from workbench.models.engine.graduation.pairs import add_pairs, require_pairs
from workbench.models.engine.graduation.priors import RandomTable
from workbench.models.engine.graduation.request import TableRequest
from workbench.models.engine.inputs import Observations, cluster_codes, encode, observe
from workbench.models.engine.likelihood import Likelihood, Nuisance
from workbench.models.estimator import Estimator, check_choice
from workbench.models.graduated_tables import FiledModel, GraduatedTables, summarize
from workbench.models.plots import Panel, group_panels, level_panels, places, two_way
from workbench.models.posterior_means import with_new_children
from workbench.models.tables import NEAR_ZERO
from workbench.words import listed

_FAMILIES = ("tweedie", "poisson", "gamma")
_POWER_SETTLED = 0.002


class GraduatedGLM(Estimator):
    """A multiplicative tariff in which every table is shrunk as far as its evidence warrants.

    Continuous columns are cut into narrow bands that lean on their neighbours. Two-way tables are
    shrunk towards no interaction, and a table with no evidence is flat. Nothing needs tuning.

    Parameters
    ----------
    factors : list of str or "auto", optional
        Categorical columns. The most exposed level is the base. The levels of an ordered pandas
        Categorical lean on their neighbours, as bands do.
        "auto" takes every column that is not named elsewhere, and gives those that hold numbers
        to `continuous`. X may then be an array.
    continuous : list of str, optional
        Numeric columns, which are banded at round numbers. A missing value has a band of its own.
    hierarchy : list of str, optional
        Nested grouping columns, top level first.
    crossed : str, optional
        A second many-level column that is not nested in the hierarchy.
    spatial : pair of str, optional
        A longitude and a latitude. A new place is priced as the nearest known one.
    family : {"tweedie", "poisson", "gamma"}
        The distribution, with a log link.
    power : float, optional
        The Tweedie power. By default it is estimated by maximum likelihood.
    interactions : "auto", list or None, default "auto"
        "auto" adds the two-way tables that the data support. A list of pairs gives just those,
        and ``["auto", ("age", "fuel")]`` requires one and searches for more. A pair is made of
        factors, continuous columns, levels of the hierarchy and the crossed factor.
    max_interactions : int, default 8
        The search stops at this many two-way tables, the required ones included.
    forbidden_interactions : list, optional
        Pairs that the search may not add. A single column forbids all of its pairs.
    monotone : dict, optional
        "increasing" or "decreasing" for continuous columns and ordered factors. It holds in the
        whole price, two-way tables included.
    aspect : float, default 1
        The length on the ground of a unit of longitude, in units of latitude.
    balance : bool, default False
        Shift the base rate until fitted and observed totals agree.
    keep : list of str, optional
        Columns whose tables need no evidence to stay. They are still shrunk, if need be to 1.
    least_evidence : float, default 1
        The log evidence that a table's variance needs to be above zero. With the rates in force
        as an offset, most tables need no change, and 6 does better.
    revise : list of str, optional
        The factors that such an offset already rates. Each is expected to be a little off, so an
        unordered one needs no evidence, and moves by its credibility.

    Attributes
    ----------
    interactions_ : list of pairs of str
        The two-way tables: the required ones, then the others in the order found.
    edf_ : Series
        Each table's effective degrees of freedom, by its name in `summary`.
    variances_ : Series
        Between the groups of each level of the hierarchy, the crossed one last.
    smoothing_dispersion_ : float
        The dispersion that weighs the evidence and sets the intervals.
    dispersion_, power_ : float
        The maximum-likelihood dispersion, and the variance power.
    loglik_, aic_, bic_, deviance_ : float
        Of the rows, before balancing. The criteria count effective degrees of freedom.
    off_balance_ : float
        The observed over the fitted total, before balancing.
    converged_ : bool
        Whether the fit can be used.
    notes_ : list of str
        Every warning and remark of the fit.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import workbench as wb
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"age": rng.integers(18, 80, 20_000)})
    >>> X["fuel"] = rng.choice(["diesel", "petrol"], len(X))
    >>> claims = rng.poisson(np.where((X["age"] < 30) & (X["fuel"] == "diesel"), 0.6, 0.2))
    >>> model = wb.GraduatedGLM(factors=["fuel"], continuous=["age"], family="poisson")
    >>> model.fit(X, claims).interactions_
    [('fuel', 'age')]
    >>> model.predict(pd.DataFrame({"age": [24, 50], "fuel": "diesel"})).round(1).tolist()
    [0.6, 0.2]
    """

    def __init__(
        self,
        factors: Any = None,
        continuous: Any = None,
        hierarchy: Any = None,
        crossed: str | None = None,
        spatial: Any = None,
        family: str = "tweedie",
        power: float | None = None,
        interactions: Any = "auto",
        max_interactions: int = 8,
        forbidden_interactions: Any = None,
        monotone: Mapping[str, str] | None = None,
        aspect: float = 1.0,
        balance: bool = False,
        keep: Any = None,
        least_evidence: float = 1.0,
        revise: Any = None,
    ) -> None:
        self.factors = factors
        self.continuous = continuous
        self.hierarchy = hierarchy
        self.crossed = crossed
        self.spatial = spatial
        self.family = family
        self.power = power
        self.interactions = interactions
        self.max_interactions = max_interactions
        self.forbidden_interactions = forbidden_interactions
        self.monotone = monotone
        self.aspect = aspect
        self.balance = balance
        self.keep = keep
        self.least_evidence = least_evidence
        self.revise = revise

    def fit(
        self,
        X: pd.DataFrame,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        clusters: Any = None,
    ) -> Self:
        """Fit the tables to rates with their exposures, and return the model.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        y : array-like
            Each row's observed rate: its loss or count over its exposure.
        sample_weight : array-like
            Each row's exposure.
        offset : array-like, optional
            A known part of each row's log rate. Given the log of the rates in force, the tables
            are changes to those rates, and are shrunk towards no change.
        clusters : str or array-like, optional
            Each row's client, as a column of `X` or a value for each row. Give it where clients
            recur, or their lasting differences will pass for evidence.
        """
        X = self._begin(X, y, sample_weight, offset, clusters)
        check_choice("family", self.family, _FAMILIES)
        if not (isinstance(self.least_evidence, int | float) and self.least_evidence >= 0):
            raise InputError(f"least_evidence is {self.least_evidence!r}. Give 0 or more.")
        family = Family.named(self.family, self.power)
        request = TableRequest.checked({**vars(self), **self._found})
        X, rows, kept = observe(X, y, sample_weight, offset, family)
        claims = rows.y * rows.weight if family.counts else (rows.y > 0).astype(float)
        layout = TableLayout(request, X, rows, claims)
        self._saw(X, kept, offset)
        for note in layout.nodes.tree.recurring_notes() if layout.nodes else ():
            self._note(note, DataWarning)
        clients = layout.unmodelled(cluster_codes(X, clusters, kept))
        experience = CellExperience(rows, layout.cells.index, family.power or 1.5, clients)
        tables = [*layout.one_way.values(), *filter(None, [layout.areas])]
        fit = Graduation(experience, tables, layout.nodes, self.least_evidence)
        likelihood = Likelihood(family, layout.cells, rows)
        fit.learn()
        _settle_power(fit, likelihood)
        fit.prefer_flat()
        require_pairs(fit, layout.margins(request.required))
        if request.room:
            add_pairs(fit, layout.margins(layout.searched()), request.room)
        _settle_power(fit, likelihood)
        converged = fit.solve(list(layout.directions.values()))
        verdicts = fit.verdicts()
        self.filed_ = FiledModel(layout, fit, verdicts)
        self._record_tables(layout, fit, verdicts)
        converged &= self._record_fit(layout, fit, likelihood)
        self.n_iter_, self.converged_ = fit.n_iter, converged
        self._remark(request)
        return self

    def _record_tables(
        self, layout: TableLayout, fit: Graduation, verdicts: Mapping[RandomTable, TableVerdict]
    ) -> None:
        self.summary_ = summarize(self.filed_, layout, fit, verdicts)
        self.edf_ = self.summary_["edf"].astype(float)
        self.interactions_ = [table.columns for table in self.filed_.tables if len(table.axes) == 2]
        variances = {
            name: variance
            for part in self.filed_.nodes
            for name, variance in zip(part.tree.columns, part.variances, strict=True)
        }
        self.variances_ = pd.Series(variances, dtype=float, name="variance")

    def _record_fit(self, layout: TableLayout, fit: Graduation, likelihood: Likelihood) -> bool:
        """Level the filed tables, and measure them. Returns whether the dispersion converged."""
        filed, rows, cell = self.filed_, likelihood.rows, layout.cells.index
        eta = filed.cell_predictor(layout)
        shift = fit.experience.level(eta)  # merging bands has moved the level by a trifle
        eta = eta + shift
        nuisance = _nuisance(likelihood, fit, eta)
        family = likelihood.family_at(nuisance.values)
        self.dispersion_, self.power_ = likelihood.dispersion(nuisance.values), family.p
        self.smoothing_dispersion_, self.loglik_ = fit.dispersion, nuisance.loglik
        self.n_parameters_ = 1 + float(self.edf_.sum()) + len(nuisance.values)
        self.aic_ = 2 * self.n_parameters_ - 2 * self.loglik_
        self.bic_ = float(np.log(self.n_rows_)) * self.n_parameters_ - 2 * self.loglik_
        rates = np.exp(eta).take(cell)
        if rows.offset is not None:
            rates *= np.exp(rows.offset)
        self.deviance_ = float(family.deviances(rows.y, rates, rows.weight).sum())
        self.off_balance_ = float(rows.weight @ rows.y / (rows.weight @ rates))
        balancing = self.off_balance_ if self.balance else 1.0
        filed.intercept += shift + np.log(balancing)
        for at, nodes in enumerate(layout.groups):
            cells, experience = layout.cells, fit.experience
            by_cell = cells.total, cells.sum(rows.weight * rates), experience.at(eta)[1]
            total, fitted, information = map(nodes.sums, by_cell)
            leaves, typical = _as_rows(total, fitted, information, experience.power)
            filed.nodes[at] = with_new_children(
                filed.nodes[at],
                np.arange(len(total)),
                leaves,
                typical * self.off_balance_,
                family,
                fit.dispersion,
            )
        if "power" in likelihood.names and likelihood.at_bound(nuisance.values)[-1]:
            self._note(
                f"The power is at its bound of {family.p:.3g}: the data look Poisson near 1 and "
                "gamma near 2, so try that family.",
                BoundaryWarning,
            )
        return nuisance.converged

    def _remark(self, request: TableRequest) -> None:
        summary = self.summary_
        for name in summary.index[summary["zigzag"].astype(bool)]:
            self.notes_.append(
                f"The table of '{name}' zigzags. If that cannot be explained to a customer, hold "
                "it monotone and compare the two fits."
            )
        found = {table.columns: table for table in self.filed_.tables}
        for pair in request.required:
            if pair not in found or not found[pair].effect.any():
                self.notes_.append(f"The data show no interaction of {listed(pair)}: it is 1.")
        if low := [t.columns[0] for t in found.values() if t.effect.min() < np.log(NEAR_ZERO)]:
            self._note(
                f"A relativity of {listed(low)} is below {NEAR_ZERO}. Check that those risks "
                "have the cover, and that their claims are in the data.",
                DataWarning,
            )
        if not self.converged_:
            self._note(
                f"The GraduatedGLM did not converge in {self.n_iter_} iterations, so do not price "
                "with it. Cap large claims or fix the power.",
                ConvergenceWarning,
            )

    def _unseen(self, codes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """By column, the rows with a new level or a new gap. A new node is neither."""
        groups = set(self.variances_.index)
        return {name: column < 0 for name, column in codes.items() if name not in groups}

    def predict(self, X: pd.DataFrame, offset: Any = None, *, unseen: str = "error") -> np.ndarray:
        """Each row's rate: the product of its look-ups in `rating_tables`.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        offset : array-like, optional
            A known part of each row's log rate.
        unseen : {"error", "base"}
            What becomes of a new level of a factor, or a missing value where training had none.
        """
        self._check_fitted()
        check_choice("unseen", unseen, ("error", "base"))
        X = self._frame(X)
        shift, codes = self._offset(offset, len(X)), self.filed_.read(X)
        for name, new in self._unseen(codes).items():
            if unseen == "error" and new.any():
                raise InputError(
                    f"{self._describe_unseen(X[new], name)} Or pass unseen='base' to price such "
                    "rows at the base level."
                )
        return np.exp(self.filed_.predictor(X, codes) + shift)

    def _describe_unseen(self, rows: pd.DataFrame, name: str) -> str:
        axis = self.filed_.axes.get(name)
        if axis is None or axis.cuts is not None:
            count = f"{len(rows):,} rows"
            return f"'{name}' is missing in {count}, and was in no training row. Fill it in."
        labels = encode(rows, name).used().labels
        return (
            f"The factor '{name}' has {listed(labels)} in {len(rows):,} rows, which the model "
            f"has not seen. {suggest(labels[0], axis.labels)}"
        )

    def unseen_rows(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows have a new level of a factor, or a missing value where training had none.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        self._check_fitted()
        X = self._frame(X)
        none = np.zeros(len(X), dtype=bool)
        return np.any([none, *self._unseen(self.filed_.read(X)).values()], axis=0)

    def new_nodes(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows are in a group that the model has not seen.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        self._check_fitted()
        X = self._frame(X)
        none = np.zeros(len(X), dtype=bool)
        return np.any([none, *(part.is_new(X) for part in self.filed_.nodes)], axis=0)

    def summary(self) -> pd.DataFrame:
        """A row for each table: its `kind`, `cells`, `edf`, `evidence` and `zigzag`.

        The evidence is the log of the Bayes factor for the table against none, given the other
        tables. A table that was removed has an `edf` and an `evidence` of 0.
        """
        self._check_fitted()
        return self.summary_.copy()

    def relativities(self, confidence: float = 0.95) -> pd.DataFrame:
        """The one-way and two-way tables in one frame, with their posterior intervals.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.
        """
        self._check_fitted()
        parts = []
        for columns, table in self.filed_.frames(confidence).items():
            levels = [":".join(key) for key in table.iloc[:, : len(columns)].to_numpy()]
            keys = pd.DataFrame({"factor": ":".join(map(str, columns)), "level": levels})
            parts.append(keys.join(table.iloc[:, len(columns) :]))
        empty = pd.DataFrame(
            columns=["factor", "level", "relativity", "lower", "upper", "exposure"]
        )
        return pd.concat(parts or [empty], ignore_index=True)

    def effects(self, confidence: float = 0.95) -> pd.DataFrame:
        """A row for each node and each crossed level, with the columns of `GLMM.effects`.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.
        """
        self._check_fitted()
        if not self.filed_.nodes:
            raise InputError("The model has no hierarchy and no crossed factor, so no groups.")
        frames = [part.frame(self.filed_.base, confidence) for part in self.filed_.nodes]
        return pd.concat(frames, ignore_index=True)

    def rating_tables(self) -> GraduatedTables:
        """The model as a base rate and tables whose look-ups multiply to `predict`."""
        self._check_fitted()
        return self.filed_.rating_tables()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True  # a missing value has a band of its own
        return tags

    def _part_of_numbers(self, column: pd.Series) -> str:
        return "continuous"

    def _family(self) -> Family:
        return Family.named(self.family, self.power_)

    def _panels(self, confidence: float) -> dict[str, Panel]:
        panels = level_panels(self.relativities(confidence))
        for columns, table in self.filed_.frames(confidence).items():
            if len(columns) == 2:
                panels[":".join(map(str, columns))] = partial(two_way, table)
        if areas := self.rating_tables().areas:
            points, values = areas.frame.iloc[:, :2], areas.frame["relativity"].to_numpy()
            panels[",".join(points)] = partial(places, points, values, "relativity", self.aspect)
        if self.filed_.nodes:
            panels |= group_panels(self.effects(confidence), "relativity")
        return panels

    def _facts(self) -> Mapping[str, Any]:
        facts = {"Family": self.family, "Rows": self.n_rows_, "Deviance": self.deviance_}
        return facts | {
            "Base rate": self.filed_.base,
            "Converged": "yes" if self.converged_ else "no",
        }

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        groups = {"Groups": self.effects()} if self.filed_.nodes else {}
        return {
            "Tables": self.summary().reset_index(),
            "Relativities": self.relativities(),
            **groups,
        }


def _as_rows(
    total: np.ndarray, fitted: np.ndarray, information: np.ndarray, power: float
) -> tuple[Observations, np.ndarray]:
    """For each Σw·y, Σw·μ and Σw·μ^(2-p), the one row and rate μ that have them."""
    rates = (fitted / information) ** (1 / (power - 1)) if power > 1 else np.ones(len(total))
    return Observations(total * rates / fitted, fitted / rates), rates


def _nuisance(likelihood: Likelihood, fit: Graduation, eta: np.ndarray) -> Nuisance:
    """The maximum-likelihood dispersion, and the power if that is not given."""
    start = likelihood.start()
    start[1:] = fit.experience.power
    return likelihood.estimate(eta, likelihood.with_rough_dispersion(start, eta))


def _settle_power(fit: Graduation, likelihood: Likelihood) -> None:
    """Fit the power and the tables in turn. They are orthogonal, so a few turns suffice."""
    for _ in range(10 if "power" in likelihood.names else 0):
        power = float(_nuisance(likelihood, fit, fit.eta).values[-1])
        if abs(power - fit.experience.power) < _POWER_SETTLED:
            return
        fit.use_power(power)
        fit.learn()
