"""The generalized additive model."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from workbench.errors import DataWarning, InputError, suggest
from workbench.models.engine.design import DesignBlock
from workbench.models.engine.families import DISPERSIONS, Family
from workbench.models.engine.hierarchy import Tree
from workbench.models.engine.inputs import cluster_codes, named_table, names, observe
from workbench.models.engine.smooths.bases import Curve, DistinctPoints, Surface, is_skewed
from workbench.models.engine.smooths.fit import Fit
from workbench.models.engine.smooths.smoothness import METHODS
from workbench.models.engine.smooths.terms import (
    RandomTerm,
    SmoothTerm,
    aic_alone,
    assemble,
    near_claims,
    read_points,
)
from workbench.models.engine.solver import free_covariance
from workbench.models.estimator import check_choice, critical_value
from workbench.models.plots import Panel, curve, group_panels, places
from workbench.models.regression import Regression
from workbench.words import listed

_POINT = "\0point of {}"  # a column name that no file has
_FEWEST_TO_SMOOTH = 10  # distinct values, for `factors="auto"`
_Smooths = list[tuple[SmoothTerm, DesignBlock]]


class GAM(Regression):
    """A GLM with penalized smooths.

    Parameters
    ----------
    factors : list of str or "auto", optional
        Categorical columns. The most exposed level is the base.
        "auto" takes every column that is not named elsewhere, and gives those that hold numbers
        to `smooth` (under 10 values, to `numeric`). X may then be an array.
    numeric : list of str, optional
        Columns that enter the linear predictor as they are.
    interactions : list of pairs of str, optional
        Pairs of those columns.
    family : str, default "tweedie"
        tweedie, poisson, negative_binomial, gamma, inverse_gaussian or lognormal, with a log
        link; or gaussian, with the identity.
    power : float, optional
        The Tweedie power. By default it is estimated by maximum likelihood.
    balance : bool, default False
        Shift the intercept until fitted and observed totals agree.
    smooth : list of str, optional
        Columns that each get a cubic spline, level beyond the training range. Missing values
        get an indicator.
    spatial : pair of str, optional
        A longitude and a latitude, which get a thin-plate spline.
    hierarchy : list of str, optional
        Nested columns with random effects, so that a smooth does not stand in for them.
    crossed : str, optional
        A second many-level column that is not nested in the hierarchy.
    method : {"reml", "gcv", "ubre"}
        How the smoothness is chosen.
    basis_size : int, default 10
        The most degrees of freedom of a smooth, plus one.
    spatial_basis_size : int, default 30
        The same for the spatial smooth.
    aspect : float, default 1
        The length on the ground of a unit of longitude, in units of latitude.
    log_scale : bool, default True
        Try a skewed column on the log scale too, and keep the lower AIC.
    quasi : bool, default False
        Scale a count model's standard errors by Pearson's dispersion, as the others' are.
    dispersion : {"pearson", "scores"}
        What scales the smoothness and the errors. One claim on a short exposure can multiply
        Pearson's dispersion; that of the scores, which a study uses, weighs rows by their size.

    Attributes
    ----------
    coef_ : Series
        The coefficients on the link scale, by name.
    dispersion_, power_, theta_ : float or None
        The maximum-likelihood dispersion, the variance power, and the negative binomial's θ.
    parameters_ : DataFrame
        Those estimates, with `std_error` and `at_bound`.
    loglik_, aic_, bic_, deviance_ : float
        Of the rows, before balancing.
    edf_ : Series
        Each smooth's effective degrees of freedom.
    variances_ : Series
        Between the groups of each level, the crossed one last.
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
    >>> X = pd.DataFrame({"age": np.arange(20.0, 80.0)})
    >>> frequency = 0.1 + ((X["age"] - 50) / 100) ** 2
    >>> model = wb.GAM(smooth=["age"], family="poisson").fit(X, frequency, np.full(60, 5000))
    >>> model.predict(pd.DataFrame({"age": [30, 50]})).round(2).tolist()
    [0.14, 0.1]
    """

    def __init__(
        self,
        factors: Any = None,
        numeric: Any = None,
        interactions: Any = None,
        family: str = "tweedie",
        power: float | None = None,
        balance: bool = False,
        smooth: Any = None,
        spatial: Any = None,
        hierarchy: Any = None,
        crossed: str | None = None,
        method: str = "reml",
        basis_size: int = 10,
        spatial_basis_size: int = 30,
        aspect: float = 1.0,
        log_scale: bool = True,
        quasi: bool = False,
        dispersion: str = "pearson",
    ) -> None:
        self.factors = factors
        self.numeric = numeric
        self.interactions = interactions
        self.family = family
        self.power = power
        self.balance = balance
        self.smooth = smooth
        self.spatial = spatial
        self.hierarchy = hierarchy
        self.crossed = crossed
        self.method = method
        self.basis_size = basis_size
        self.spatial_basis_size = spatial_basis_size
        self.aspect = aspect
        self.log_scale = log_scale
        self.quasi = quasi
        self.dispersion = dispersion

    def fit(
        self,
        X: pd.DataFrame,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        clusters: Any = None,
    ) -> Self:
        """Fit to the rates `y` with exposures `sample_weight`; `offset` is on the link scale.

        `clusters` is a column of X or a value a row, such as the client, whose rows move
        together. Smoothness and standard errors then allow for the dispersion of its totals.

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
        clusters : str or array-like
            Each row's client, as a column of `X` or a value for each row.
        """
        X = self._begin(X, y, sample_weight, offset, clusters)
        family = Family.named(self.family, self.power)
        X, rows, kept = observe(X, y, sample_weight, offset, family)
        claimed = (rows.y > 0) | (not family.log_link)
        grids = {
            c: DistinctPoints(near_claims(read_points(X, c), claimed)) for c in self._smoothed()
        }
        frame = X.copy(deep=False)
        for columns, grid in grids.items():
            grid.pool(rows.weight)
            points = pd.Categorical.from_codes(grid.codes, range(len(grid.points)))
            frame[_POINT.format(columns)] = points
        hierarchy, crossed = names(self.hierarchy), names(self.crossed)
        groups = [*hierarchy, *crossed, *map(_POINT.format, grids)]
        likelihood, fixed = self._prepare(frame, rows.y, rows.weight, rows.offset, groups)
        self.n_left_out_, cells = len(kept) - len(X), likelihood.cells

        paths = [hierarchy[: depth + 1] for depth in range(len(hierarchy))] + [[c] for c in crossed]
        random = sorted((Tree.grow(cells.levels, p) for p in paths), key=lambda x: x[0].n_leaves)
        nodes = [node for _, node in random]
        smooths: _Smooths = []
        for columns, grid in grids.items():
            if grid.known:
                term = self._term(columns, grid, grid.totals(rows.weight), self.log_scale)
                codes = cells.levels[_POINT.format(columns)].codes
                smooths.append((term, DesignBlock(codes, term.smooth.basis(grid.points))))
            else:
                self._note(f"{listed(columns)} has no values, so it has no smooth.", DataWarning)
        # Under a log link only the cells with a claim pin a free coefficient down.
        informative = np.flatnonzero((cells.n_claimed > 0) | (not likelihood.family.log_link))
        cluster = cluster_codes(X, clusters, kept)
        problem = assemble(fixed, smooths, nodes, informative)
        fit = Fit(likelihood, problem, self.method, self.quasi, cluster, self.dispersion)
        if any(_is_logged(term) for term, _ in smooths):
            fit.run(roughly=True)
            if self._prefer_own_scales(fit, smooths, grids):
                fit.switch(assemble(fixed, smooths, nodes, informative))
        fit.run()
        self._keep(fit, fixed.size, smooths, [RandomTerm(tree) for tree, _ in random])
        if self.balance and any(grid.pooled for grid in grids.values()):
            self._rebalance(self.predict(X, rows.offset), rows.y, rows.weight)
        return self

    def _part_of_numbers(self, column: pd.Series) -> str:
        return "smooth" if column.nunique() >= _FEWEST_TO_SMOOTH else "numeric"

    def _smoothed(self) -> list[tuple[str, ...]]:
        check_choice("method", self.method, METHODS)
        check_choice("dispersion", self.dispersion, DISPERSIONS)
        for name in ("basis_size", "spatial_basis_size"):
            size = getattr(self, name)
            if not isinstance(size, int | np.integer) or not 3 <= size <= 300:
                raise InputError(f"{name} is {size!r}. Give a whole number from 3 to 300.")
        if not 0 < self.aspect < np.inf:
            raise InputError(f"aspect is {self.aspect!r}. Give a number above 0.")
        smooth, spatial = names(self._argument("smooth")), names(self.spatial)
        if len(spatial) not in (0, 2):
            raise InputError(f"spatial is {self.spatial!r}. Give a (longitude, latitude) pair.")
        others = [*names(self._argument("factors")), *names(self._argument("numeric"))]
        if twice := [name for name in (*smooth, *spatial) if name in others]:
            raise InputError(f"{listed(twice)} is smoothed, and a factor or numeric. Name it once.")
        return [(name,) for name in smooth] + ([tuple(spatial)] if spatial else [])

    def _term(
        self, columns: tuple[str, ...], grid: DistinctPoints, weights: np.ndarray, may_log: bool
    ) -> SmoothTerm:
        if len(columns) == 2:
            size = self.spatial_basis_size
            return SmoothTerm(
                columns=columns, smooth=Surface(grid.points, weights, size, self.aspect)
            )
        log = may_log and is_skewed(grid.points, weights)
        return SmoothTerm(columns=columns, smooth=Curve(grid.points, weights, self.basis_size, log))

    def _prefer_own_scales(
        self, fit: Fit, smooths: _Smooths, grids: Mapping[tuple[str, ...], DistinctPoints]
    ) -> bool:
        """Undo the log of each column whose own scale fits its partial residuals better."""
        (gradient, weights), changed = fit.slopes(expected=True), False
        for i, (term, block) in enumerate(smooths):
            if _is_logged(term):
                grid = grids[term.columns]
                plain = self._term(
                    term.columns, grid, block.sums(fit.likelihood.cells.weight), False
                )
                curvature, effect = block.sums(weights), block.basis[:, term.kept]
                slope = block.sums(gradient) - curvature * (effect @ fit.coefficients[term.span])
                known = [values[: grid.known] for values in (grid.points, slope, curvature)]
                if aic_alone(plain.smooth, *known) < aic_alone(term.smooth, *known):
                    smooths[i] = plain, DesignBlock(block.codes, plain.smooth.basis(grid.points))
                    changed = True
        return changed

    def _keep(self, fit: Fit, n_fixed: int, smooths: _Smooths, random: list[RandomTerm]) -> None:
        likelihood, posterior = fit.likelihood, fit.posterior()
        edf, nuisance = posterior.edf, likelihood.estimate(fit.eta, fit.nuisance)
        for term, block in smooths:
            term.keep(fit.coefficients, posterior.covariance, edf, block.basis)
            if dropped := term.dropped():
                self.aliased_[term.name] = dropped
            if "trend" in dropped:
                self._note(
                    f"The smooth of '{term.name}' has no linear trend of its own: other terms "
                    "already hold it, or too few rows have a claim.",
                    DataWarning,
                )
        self.smooths_ = {term.name: term for term, _ in smooths}
        self.edf_ = pd.Series({n: term.edf for n, term in self.smooths_.items()}, dtype=float)
        self.smoothing_dispersion_ = float(fit.dispersion)
        self.client_inflation_ = float(fit.dispersion / (fit.of_rows or fit.dispersion or 1.0))
        self.random_, variances = random, {}
        for level, shape in zip(random[::-1], fit.problem.shapes[::-1], strict=False):
            variance = variances[level.tree.columns[-1]] = 1 / posterior.penalty[shape > 0][0]
            # Under a log link, a new node's expected rate is exp(σ²/2) times its parent's.
            new = variance / 2 * likelihood.family.log_link
            level.effects = np.append(fit.coefficients[shape > 0], new)
        order = [*names(self.hierarchy), *names(self.crossed)]
        self.variances_ = pd.Series(variances, dtype=float).reindex(order)
        values, fixed = nuisance.values, fit.coefficients[:n_fixed]
        n_mean = float(edf.sum())
        self._record(likelihood, values, fixed, fit.eta, nuisance.loglik, n_mean)
        errors = free_covariance(nuisance.hessian, likelihood.at_bound(values))
        self._conclude(
            posterior.covariance[:n_fixed, :n_fixed],
            likelihood.describe(values, errors),
            fit.n_iter,
            fit.converged and nuisance.converged,
        )

    def _rebalance(self, fitted: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        """The fit saw pooled values, and a prediction sees each row's own."""
        observed, expected = np.average(y, weights=weights), np.average(fitted, weights=weights)
        log_link = self.family_.log_link
        self.coef_.iloc[0] += np.log(observed / expected) if log_link else observed - expected

    def _other_effects(self, X: pd.DataFrame) -> np.ndarray | float:
        terms: list[SmoothTerm | RandomTerm] = [*self.smooths_.values(), *self.random_]
        return sum((term.effect(X) for term in terms), np.zeros(len(X)))

    def _without_smooths(self, X: pd.DataFrame) -> np.ndarray:
        """The rest of the linear predictor, with a new level at the base."""
        eta = self.layout_.predictor(self.coef_.to_numpy(), *self._codes(X, "base"), len(X))
        return sum((term.effect(X) for term in self.random_), eta)

    def _new_gaps(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        return {
            name: np.isnan(read_points(X, term.columns)).any(axis=1)
            for name, term in self.smooths_.items()
            if not term.smooth.has_missing
        }

    def _predictor(self, X: pd.DataFrame, offset: Any, unseen: str) -> np.ndarray:
        eta = super()._predictor(X, offset, unseen)
        for name, gaps in self._new_gaps(X).items() if unseen == "error" else ():
            if gaps.any():
                raise InputError(
                    f"'{name}' is missing in {gaps.sum():,} rows, and was in no training row. "
                    "Fill it in, or pass unseen='base' to give such rows its average effect."
                )
        return eta

    def unseen_rows(self, X: pd.DataFrame) -> np.ndarray:
        """Which rows have a new level of a factor, or a missing value where training had none.

        Parameters
        ----------
        X : DataFrame
            The rating columns.
        """
        X = self._frame(X)
        return np.any([super().unseen_rows(X), *self._new_gaps(X).values()], axis=0)

    def smooth_effect(self, name: str, at: Any = None, confidence: float = 0.95) -> pd.DataFrame:
        """A smooth on the link scale, centred on the training rows, with its pointwise band.

        Parameters
        ----------
        name : str
            The smooth's column. The spatial smooth is named "longitude,latitude".
        at : DataFrame or array-like, optional
            Where to evaluate it; by default, across the training range.
        confidence : float, default 0.95
            The level of the intervals.
        """
        self._check_fitted()
        if name not in self.smooths_:
            raise InputError(f"There is no smooth of '{name}'. {suggest(name, self.smooths_)}")
        term = self.smooths_[name]
        if at is None and isinstance(term.smooth, Curve):
            at = term.smooth.spread(200)
        if (table := named_table(at)) is not None:
            at = table
        else:
            if len(term.columns) == 2:
                raise InputError(f"Give at= a DataFrame with the columns {listed(term.columns)}.")
            at = pd.DataFrame({term.columns[0]: np.ravel(at)})
        basis, effect = term.smooth.basis(read_points(at, term.columns)), term.effect(at)
        error = np.sqrt(np.einsum("ij,ij->i", basis @ term.covariance, basis))
        margin = critical_value(confidence) * error
        return at[list(term.columns)].assign(
            effect=effect, std_error=error, lower=effect - margin, upper=effect + margin
        )

    def smooth_summary(self) -> pd.DataFrame:
        """Each smooth's scale and degrees of freedom, and an approximate test that it is level."""
        self._check_fitted()
        terms = self.smooths_.values()
        table = pd.DataFrame(
            {
                "scale": ["log" if _is_logged(term) else "own" for term in terms],
                "edf": self.edf_,
                "chi_square": pd.Series([term.wald() for term in terms], self.edf_.index, float),
            }
        ).rename_axis("smooth")
        return table.assign(p_value=chdtrc(np.maximum(table["edf"], 1), table["chi_square"]))

    def rating_tables(self, covariance: pd.DataFrame | None = None) -> NoReturn:
        raise InputError(
            "A GAM has no rating tables. Band its smooths, and fit a GLM to the bands."
        )

    def clustered_covariance(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError("A GAM allows for clusters as it is fitted: pass clusters= to fit.")

    def _panels(self, confidence: float) -> dict[str, Panel]:
        panels, log_link = super()._panels(confidence), self.family_.log_link
        measure = "relativity" if log_link else "difference"
        for name, term in self.smooths_.items():
            if isinstance(term.smooth, Surface):
                points = pd.DataFrame(term.smooth.knots, columns=list(term.columns))
                values = self.family_.mean(term.effect(points))
                panels[name] = partial(places, points, values, measure, self.aspect)
            else:
                smooth = self.smooth_effect(name, confidence=confidence)
                panels[name] = partial(curve, smooth, log_link, _is_logged(term))
        for level in self.random_:  # these have no intervals
            nodes = level.tree.keys(level.tree.depth - 1).iloc[:, -1]
            effects = pd.DataFrame({"level": level.tree.columns[-1], "node": nodes})
            effect = self.family_.mean(level.effects[:-1])
            panels |= group_panels(
                effects.assign(effect=effect, lower=effect, upper=effect), measure
            )
        return panels

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Smooths": self.smooth_summary().reset_index(), **super()._tables()}


def _is_logged(term: SmoothTerm) -> bool:
    return isinstance(term.smooth, Curve) and term.smooth.log
