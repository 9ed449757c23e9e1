"""What the models with a linear predictor share: predictions, inference and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from workbench.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    InputError,
    suggest,
)
from workbench.models.engine.cells import collapse
from workbench.models.engine.design import Design, DesignBlock, cluster_products
from workbench.models.engine.families import Family
from workbench.models.engine.inputs import Observations, check_frame, encode, observe
from workbench.models.engine.likelihood import Likelihood
from workbench.models.engine.solver import inverse
from workbench.models.engine.terms import Term, Terms, learn_terms, specification
from workbench.models.estimator import Estimator, check_choice, critical_value
from workbench.models.plots import Panel, level_panels
from workbench.models.sandwich import ClientErrors, Sandwich
from workbench.models.tables import NEAR_ZERO, RatingTables, keyed
from workbench.words import listed

_AT_BOUND = {
    "dispersion": "the model fits the rows exactly",
    "power": "the data look Poisson near 1 and gamma near 2, so try that family",
    "theta": "a large theta means that the counts vary no more than a Poisson's",
}


class Regression(Estimator):
    """A subclass's `fit` calls `_begin` and `_prepare`, estimates, and calls `_record`.

    Effects beyond the fixed terms enter a prediction through `_other_effects`.
    """

    factors: Any
    numeric: Any
    interactions: Any
    family: str
    power: float | None
    balance: bool
    _remedy = "Merge thin levels, cap large claims or fix the power."

    def _prepare(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        groups: Sequence[str] = (),
    ) -> tuple[Likelihood, Design]:
        """Check the rows, collapse them (by the further columns too) and lay out the terms."""
        family = Family.named(self.family, self.power)
        factors, numeric, pairs = self._specification()
        if both := [name for name in groups if name in factors]:
            raise InputError(f"{listed(both)} is both a factor and a random effect. Name it once.")
        X, rows, kept = observe(X, y, sample_weight, offset, family)
        cells = collapse(X, rows, [*factors, *groups], numeric, if_worthwhile=True)
        needs_claims = family.log_link and family.allows_zero
        self.layout_: Terms = learn_terms(cells, factors, numeric, pairs, needs_claims)
        for note in self.layout_.notes:
            self._note(note, DataWarning)
        self._saw(X, kept, offset)
        self.base_levels_ = {f: self.layout_.labels[f][at] for f, at in self.layout_.base.items()}
        self.merged_levels_, self.aliased_ = self.layout_.merged, self.layout_.aliased
        self.terms_: dict[str, list[str]] = {name: [] for name in self.aliased_} | {
            term.name: list(term.names) for term in self.layout_.terms
        }
        return Likelihood(family, cells, rows), self.layout_.design(cells)

    def _specification(self) -> tuple[list[str], list[str], list[tuple[str, ...]]]:
        return specification(
            self._argument("factors"), self._argument("numeric"), self.interactions
        )

    def _family(self) -> Family:
        return self.family_

    def _panels(self, confidence: float) -> dict[str, Panel]:
        return level_panels(self.relativities(confidence))

    def _record(
        self,
        likelihood: Likelihood,
        nuisance: np.ndarray,
        coefficients: np.ndarray,
        eta: np.ndarray,
        loglik: float,
        n_mean: float,
        n_variances: int = 0,
    ) -> None:
        """Keep the estimates. `eta` runs over the cells, and `n_mean` counts its parameters."""
        family, rows = likelihood.family_at(nuisance), likelihood.rows
        self.family_, self.dispersion_ = family, likelihood.dispersion(nuisance)
        self.power_ = None if family.name == "negative_binomial" else family.power
        self.theta_ = family.theta
        self.loglik_, self.n_parameters_ = loglik, n_mean + len(nuisance) + n_variances
        self.aic_ = 2 * self.n_parameters_ - 2 * loglik
        self.bic_ = float(np.log(self.n_rows_)) * self.n_parameters_ - 2 * loglik
        self.deviance_ = max(2 * self.dispersion_ * likelihood.loss(nuisance).at(eta).value, 0.0)
        squares = likelihood.row_scores(nuisance, eta).squares()
        spare = self.n_rows_ - n_mean
        self.pearson_dispersion_ = squares / spare if spare > 0 else np.nan
        cells, self.smearing_ = likelihood.cells, 1.0
        if rows.offset is None and family.name != "lognormal":
            fitted = float(cells.weight @ family.mean(eta))
        else:
            mean = family.mean(
                eta.take(cells.index) + (0.0 if rows.offset is None else rows.offset)
            )
            if family.name == "lognormal":  # exp(η) is its median: Duan's smearing gives the mean
                self.smearing_ = float(np.average(rows.y / mean, weights=rows.weight))
            fitted = float(rows.weight @ mean) * self.smearing_
        observed = float(rows.weight @ rows.y)
        self.off_balance_ = observed / fitted if fitted else np.nan  # before any balancing
        values = self.layout_.unstandardize(coefficients)
        if self.balance and family.log_link:
            values[0] += np.log(observed / fitted)
        elif self.balance:
            values[0] += (observed - fitted) / rows.weight.sum()
        self.coef_ = pd.Series(values, index=self.layout_.names, name="estimate")

    def _conclude(
        self, covariance: np.ndarray, parameters: pd.DataFrame, n_iter: int, converged: bool
    ) -> None:
        """Keep the covariance of the design's coefficients, and warn of what needs it."""
        self.covariance_, self.parameters_ = self._labelled(covariance), parameters
        self.n_iter_, self.converged_ = n_iter, bool(converged)
        for name, value in parameters["estimate"][parameters["at_bound"]].items():
            if name in _AT_BOUND:
                message = f"The {name} is at its bound of {value:.3g}: {_AT_BOUND[name]}."
                self._note(message, BoundaryWarning)
        levels = [name for term in self.layout_.terms if not term.numeric for name in term.names]
        low = self.coef_.index.isin(levels) & (self.coef_.to_numpy() < np.log(NEAR_ZERO))
        if self.family_.log_link and low.any():
            self._note(
                f"The relativity of {listed(self.coef_.index[low])} is below {NEAR_ZERO}. If that "
                "rests on a few small claims, merge the level or give it credibility.",
                DataWarning,
            )
        if not converged:
            self._note(
                f"The {type(self).__name__} did not converge in {n_iter} iterations, so do not "
                f"price with it. {self._remedy}",
                ConvergenceWarning,
            )

    def _labelled(self, covariance: np.ndarray) -> pd.DataFrame:
        layout = self.layout_
        matrix = layout.unstandardize(layout.unstandardize(covariance).T)
        return pd.DataFrame(matrix, index=layout.names, columns=layout.names)

    def _other_effects(self, X: pd.DataFrame) -> np.ndarray | float:
        return 0.0

    def _codes(
        self, X: pd.DataFrame, unseen: str
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        check_choice("unseen", unseen, ("error", "base"))
        codes, values = self.layout_.read(check_frame(X))
        for name, column in codes.items():
            new = column < 0
            if unseen == "error" and new.any():
                coded = encode(X, name)
                labels = coded.labels[np.unique(coded.codes[new])]
                raise InputError(
                    f"The factor '{name}' has {listed(labels)} in {new.sum():,} rows, which the "
                    f"model has not seen. {suggest(labels[0], self.layout_.labels[name])} "
                    "Or pass unseen='base' to price such rows at the base level."
                )
            column[new] = self.layout_.base[name]
        return codes, values

    def _predictor(self, X: pd.DataFrame, offset: Any, unseen: str) -> np.ndarray:
        self._check_fitted()
        shift = self._offset(offset, len(check_frame(X)))
        eta = self.layout_.predictor(self.coef_.to_numpy(), *self._codes(X, unseen), len(X))
        return eta + self._other_effects(X) + shift

    def predict(self, X: pd.DataFrame, offset: Any = None, *, unseen: str = "error") -> np.ndarray:
        """Each row's rate. A new level of a factor is an error, unless `unseen="base"`.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        offset : array-like, optional
            A known part of each row's linear predictor, on the link scale.
        unseen : {"error", "base"}
            What becomes of a level of a factor that training did not see.
        """
        self._check_fitted()
        eta = self._predictor(self._frame(X), offset, unseen)
        return self.family_.mean(eta) * self.smearing_

    def unseen_rows(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows have a level of a factor that the model has not seen.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        self._check_fitted()
        X = self._frame(X)
        new = np.zeros(len(X), dtype=bool)
        for name in dict.fromkeys(name for term in self.layout_.terms for name in term.factors):
            coded = encode(X, name)
            if (unknown := self.layout_.labels[name].get_indexer(coded.labels) < 0).any():
                new |= unknown.take(coded.codes)
        return new

    def clustered_covariance(
        self, X: pd.DataFrame, y: Any, sample_weight: Any, clusters: Any, offset: Any = None
    ) -> pd.DataFrame:
        """The sandwich covariance on the training rows, for a client's rows that move together.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        y : array-like
            Each row's observed rate: its loss or count over its exposure.
        sample_weight : array-like
            Each row's exposure.
        clusters : str or array-like
            Each row's client, as a column of `X` or a value for each row.
        offset : array-like, optional
            A known part of each row's linear predictor, on the link scale.
        """
        self._check_fitted()
        X = self._frame(X)
        if isinstance(clusters, str):
            cluster = encode(X, clusters)
        elif len(clusters) == len(X):
            cluster = encode(pd.Series(clusters).to_frame("cluster"), "cluster")
        else:
            raise InputError(f"clusters has {len(clusters):,} values, but X has {len(X):,} rows.")
        X, rows, kept = observe(X, y, sample_weight, offset, self.family_)
        cluster = cluster.take(np.flatnonzero(kept)).used()
        if len(cluster.labels) < 2:
            raise InputError("Clustered errors need at least two clusters.")
        mean = self._fitted_means(X, rows.offset)
        scores, information = self.family_.row_scores(rows.y, mean, rows.weight)
        blocks = self.layout_.blocks(*self._codes(X, "error"), len(X))
        return self._labelled(self._sandwich(X, blocks, scores, information, cluster.codes))

    def _fitted_means(self, X: pd.DataFrame, offset: np.ndarray | None = None) -> np.ndarray:
        """The rates that solve the model's equations: those before balancing."""
        mean = self.family_.mean(self._predictor(X, offset, "error"))
        return mean / self.off_balance_ if self.balance and self.family_.log_link else mean

    def _cluster_errors(
        self, X: pd.DataFrame, y: np.ndarray, weights: np.ndarray, clients: np.ndarray | None
    ) -> None:
        blocks = self.layout_.blocks(*self._codes(X, "error"), len(X))
        rows, mean = Observations(y, weights), self._fitted_means(X)
        if errors := self._on_rows(X, rows, mean, blocks).by_client(clients):
            self._keep_errors(errors)

    def _on_rows(
        self, X: pd.DataFrame, rows: Observations, mean: np.ndarray, blocks: list[DesignBlock]
    ) -> Sandwich:
        return Sandwich(self.family_, rows, mean, blocks, self.dispersion_, X=X)

    def _keep_errors(self, errors: ClientErrors) -> None:
        self.covariance_ = self._labelled(errors.covariance)

    def _sandwich(
        self,
        X: pd.DataFrame,
        blocks: list[DesignBlock],
        scores: np.ndarray,
        information: np.ndarray,
        cluster: np.ndarray,
    ) -> np.ndarray:
        bread = inverse(Design(blocks, len(X)).gram(information))
        return bread @ cluster_products(blocks, scores, cluster) @ bread

    def summary(
        self, confidence: float = 0.95, covariance: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """The coefficients on the link scale, with Wald tests and intervals.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.
        covariance : DataFrame, optional
            The result of `clustered_covariance`, in place of the model's own.
        """
        self._check_fitted()
        error = np.sqrt(np.diag(self.covariance_ if covariance is None else covariance))
        margin, table = critical_value(confidence) * error, self.coef_.to_frame()
        z = self.coef_ / error
        return table.assign(
            std_error=error,
            z=z,
            p_value=2 * ndtr(-z.abs()),
            lower=self.coef_ - margin,
            upper=self.coef_ + margin,
        )

    def _by_level(self, summary: pd.DataFrame) -> list[tuple[Term, pd.DataFrame]]:
        family, values = self.family_, summary[["estimate", "lower", "upper"]].to_numpy()
        columns = ["relativity" if family.log_link else "difference", "lower", "upper"]
        tables = []
        for term, span in self.layout_.spans():
            effects = np.vstack([values[span], np.zeros(3)])[term.column_of]
            with np.errstate(over="ignore"):  # a thin level's interval may have no upper end
                figures = dict(zip(columns, family.mean(effects).T, strict=True))
            tables.append((term, pd.DataFrame(figures | {"exposure": term.exposure})))
        return tables

    def relativities(
        self, confidence: float = 0.95, covariance: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Each level against its factor's base, and each numeric column per unit.

        The Gaussian family adds its effects, so its table has `difference` for `relativity`.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.
        covariance : DataFrame, optional
            The result of `clustered_covariance`, in place of the model's own.
        """
        parts = []
        for term, table in self._by_level(self.summary(confidence, covariance)):
            keys = self.layout_.keys(term)
            per_unit = ["per unit"] if term.numeric else []
            table.insert(0, "level", [":".join([*key, *per_unit]) for key in keys.to_numpy()])
            table.insert(0, "factor", term.name)
            parts.append(table)
        if not parts:
            return pd.DataFrame(
                columns=["factor", "level", "relativity", "lower", "upper", "exposure"]
            )
        return pd.concat(parts, ignore_index=True)

    def rating_tables(self, covariance: pd.DataFrame | None = None) -> RatingTables:
        """The model as a base rate and tables whose look-ups multiply to `predict`."""
        self._check_fitted()
        if not self.family_.log_link:
            raise InputError("A Gaussian model adds its effects, so it has no rating tables.")
        if numeric := [term.name for term in self.layout_.terms if term.numeric]:
            raise InputError(f"A rating table needs levels: band {listed(numeric)} first.")
        factors = {
            term.columns: keyed(self.layout_.keys(term), table)
            for term, table in self._by_level(self.summary(covariance=covariance))
        }
        matrix = (self.covariance_ if covariance is None else covariance).to_numpy()
        covariances: dict[tuple[str, ...], np.ndarray] = {}
        for term, span in self.layout_.spans():
            if len(term.columns) == 1:  # a level with no coefficient takes the padding
                padded = np.pad(matrix[span, span], (0, 1))
                covariances[term.columns] = padded[np.ix_(term.column_of, term.column_of)]
        return RatingTables(self._base_rate(), factors, covariances=covariances)

    def _base_rate(self) -> float:
        return float(self.family_.mean(self.coef_.to_numpy()[:1])[0]) * self.smearing_

    def _facts(self) -> Mapping[str, Any]:
        facts = {"Family": self.family_.name.replace("_", " "), "Rows": self.n_rows_}
        facts |= {"Log-likelihood": self.loglik_, "AIC": self.aic_, "Deviance": self.deviance_}
        converged = "yes" if self.converged_ else "no"
        return facts | {"Base rate": self._base_rate(), "Converged": converged}

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        parameters = self.parameters_.rename_axis("parameter").reset_index()
        return {"Parameters": parameters, "Rating factors": self.relativities()}
