"""The generalized linear model."""

from typing import Any, Self

import numpy as np
import pandas as pd

from workbench.models.engine.design import Design
from workbench.models.engine.inputs import Observations, observe
from workbench.models.engine.solver import free_covariance, inverse
from workbench.models.regression import Regression


class GLM(Regression):
    """A GLM of a rate, with the exposure as its weight.

    Parameters
    ----------
    factors : list of str or "auto", optional
        Categorical columns. The most exposed level is the base.
        "auto" takes every column that is not named elsewhere, and gives those that hold numbers
        to `numeric`. X may then be an array.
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
    quasi : bool, default False
        Scale a count model's standard errors by Pearson's dispersion, as the others' are.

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
    off_balance_ : float
        The observed over the fitted total, before balancing.
    converged_ : bool
        Whether the fit can be used.
    notes_ : list of str
        Every warning and remark of the fit.

    Examples
    --------
    >>> import pandas as pd
    >>> import workbench as wb
    >>> X = pd.DataFrame({"use": ["private", "private", "business", "business"]})
    >>> frequency, years = [0.1, 0.1, 0.1, 0.3], [300, 200, 100, 100]
    >>> model = wb.GLM(factors=["use"], family="poisson").fit(X, frequency, years)
    >>> model.relativities().set_index("level")["relativity"].round(2).to_dict()
    {'business': 2.0, 'private': 1.0}
    """

    def __init__(
        self,
        factors: Any = None,
        numeric: Any = None,
        interactions: Any = None,
        family: str = "tweedie",
        power: float | None = None,
        balance: bool = False,
        quasi: bool = False,
    ) -> None:
        self.factors = factors
        self.numeric = numeric
        self.interactions = interactions
        self.family = family
        self.power = power
        self.balance = balance
        self.quasi = quasi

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
        likelihood, design = self._prepare(X, y, sample_weight, offset)
        fit, nuisance = likelihood.maximize(design)
        values = nuisance.values
        self._record(likelihood, values, fit.coefficients, fit.eta, nuisance.loglik, design.size)
        covariance = inverse(design.gram(likelihood.loss(values).information(fit.eta)))
        if self.quasi or not self.family_.counts:
            covariance *= self.pearson_dispersion_ / self.dispersion_
        errors = free_covariance(nuisance.hessian, likelihood.at_bound(values))
        converged = fit.converged and nuisance.converged
        self._conclude(covariance, likelihood.describe(values, errors), fit.n_iter, converged)
        return self

    def to_statsmodels(
        self,
        X: pd.DataFrame | None = None,
        y: Any = None,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> Any:
        """The same fit as a statsmodels result on dummy columns, for its diagnostics.

        A count family is stated on the counts, and the lognormal on log y. It is not balanced.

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
        given = self._given_or_own(X, y, sample_weight, offset)
        frame, rows, _ = observe(given[0], given[1], given[2], given[3], self.family_)
        columns = Design(self.layout_.blocks(*self._codes(frame, "error"), len(frame)), len(frame))
        standardize = np.linalg.inv(self.layout_.unstandardize(np.eye(columns.size)))
        dummies = pd.DataFrame(columns.dense() @ standardize, columns=self.coef_.index)
        scale = "X2" if self.quasi or not self.family_.counts else 1.0
        model = self._statsmodels_twin(dummies, rows)
        return model.fit(start_params=self.coef_.to_numpy(), scale=scale, tol=1e-10)

    def _statsmodels_twin(self, dummies: pd.DataFrame, rows: Observations) -> Any:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM as Twin

        family, log = self.family_, families.links.Log()
        if family.counts:
            twin = families.Poisson()
            if family.theta is not None:
                twin = families.NegativeBinomial(alpha=1 / family.theta)
            counts = rows.y * rows.weight
            return Twin(counts, dummies, twin, offset=rows.offset, exposure=rows.weight)
        if family.name == "tweedie":
            twin = families.Tweedie(log, var_power=family.p)
        else:
            others = {"gamma": families.Gamma, "inverse_gaussian": families.InverseGaussian}
            twin = others[family.name](log) if family.p else families.Gaussian()
        response = np.log(rows.y) if family.name == "lognormal" else rows.y
        return Twin(response, dummies, twin, offset=rows.offset, var_weights=rows.weight)
