"""The one target on which a study scores its models, and one recipe's predictions of test rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.data.portfolio import (
    COUNT,
    EXPOSURE,
    LOSS,
    TRUE_RATE,
    Portfolio,
    by_peril,
    client_codes,
    outcome_column,
    outside_price,
)
from workbench.errors import InputError
from workbench.losses.basis import Basis, capped_losses
from workbench.recipe.catalogue import MODELS, Role, by_lead, with_role
from workbench.recipe.fitted import Prediction, sharing_frames
from workbench.study.fits import holdout_of, portfolio_of, recipe_of, training_of
from workbench.study.stage import OpenStudy, stage
from workbench.validation.folds import Split
from workbench.validation.samples import Sample

if TYPE_CHECKING:
    from workbench.recipe.outline import PartOutline
    from workbench.recipe.recipe import FittedRecipe


SCORING_KEYS = ("validation.scoring_cap", "validation.scoring_power", "validation.floor")


@dataclass(frozen=True)
class Fault:
    """What went wrong with a model, in words that follow its name."""

    what: str
    why: str = ""

    def worded(self, where: str = "") -> str:
        place = f" in {where}" if where else ""
        return f"{self.what}{place} ({self.why.rstrip('.')})" if self.why else self.what + place


@dataclass(frozen=True)
class Forecast:
    """What one recipe predicts for the test rows of a split, from its training rows alone."""

    basis: Basis
    rates: dict[str, np.ndarray] = field(default_factory=dict)  # on that basis
    fallbacks: dict[str, int] = field(default_factory=dict)  # rows priced at a base level
    faults: dict[str, Fault] = field(default_factory=dict)
    outlines: dict[str, dict[str, PartOutline]] = field(default_factory=dict)  # of a fold's tariffs


@sharing_frames()
def forecast(recipe: FittedRecipe, train: Portfolio, test: Portfolio) -> Forecast:
    result = Forecast(recipe.basis)
    result.faults.update({key: Fault("failed", why) for key, why in recipe.failures.items()})
    rows = recipe.basis.apply(test)
    # No model is shown a test row's losses.
    outcomes = [by_peril(c, peril) for c in (LOSS, COUNT) for peril in (None, *test.roles.perils)]
    rows = rows.drop(columns=outcomes, errors="ignore")
    predictions = ((key, candidate.predict(rows)) for key, candidate in recipe.candidates.items())
    given = _given_prices(recipe.basis, train, test)
    for key, (rates, fell_back) in chain(predictions, given.items()):
        if not (np.abs(rates) < np.finfo(np.float32).max).all():
            result.faults[key] = Fault("gave a rate that is not finite")
            continue
        # Single precision halves the largest array of a study, and no score can tell.
        result.rates[key] = rates.astype(np.float32)
        result.fallbacks[key] = int(fell_back.sum())
        if key in recipe.candidates and not recipe.candidates[key].converged:
            result.faults[key] = Fault("did not converge")
    return result


@stage("hold-out forecast", recipe_of)
def holdout_forecast(study: OpenStudy) -> Forecast:
    return forecast(
        recipe_of(study), training_of(study), portfolio_of(study).take(holdout_of(study).test)
    )


def _rates_of(rows: pd.DataFrame) -> np.ndarray:
    """Loss cost, or claim frequency in a study of counts alone."""
    return (rows[outcome_column(rows)] / rows[EXPOSURE]).to_numpy(dtype=float)


def _given_prices(basis: Basis, train: Portfolio, test: Portfolio) -> dict[str, Prediction]:
    """The current premium, outside prices and the true rate, moved to the recipe's basis.

    All are nominal and uncapped, and a premium holds expenses and profit too. So each is indexed
    as the losses are, and balanced to the training rows' losses as a model is. A row with no
    premium gets the average rate, and counts as a fallback.
    """

    def indexed(portfolio: Portfolio, column: str) -> np.ndarray:
        rates = portfolio.rows[column].to_numpy(dtype=float) / basis.nominal(portfolio)
        return rates if column == TRUE_RATE else rates / portfolio.rows[EXPOSURE].to_numpy()

    found = {}
    columns = {key: row.column for key, row in MODELS.items() if row.column}
    columns |= {name: outside_price(name) for name in train.roles.outside_prices}
    for key, column in columns.items():
        if column not in train.rows:
            continue
        rows, charged, quoted = basis.apply(train), indexed(train, column), indexed(test, column)
        y, weights, known = _rates_of(rows), rows[EXPOSURE].to_numpy(), np.isfinite(charged)
        total, missing = np.sum((charged * weights)[known]), ~np.isfinite(quoted)
        if total > 0 and not missing.all():
            balanced = quoted * np.sum((y * weights)[known]) / total
            rates = np.where(missing, np.average(y, weights=weights), balanced)
            found[key] = Prediction(rates, missing)
    return found


@dataclass(frozen=True)
class ScoringTerms:
    """What is declared for all scores, from the rows outside the hold-out."""

    cap: float | None  # on a claim, in the common year's money
    power: float  # of the Tweedie deviance
    floor: float  # the rate at which a prediction of zero or less is scored
    mean: float  # the training rows' average rate


class Scoring:
    """Every row's observed rate, indexed as the training rows are and under the declared cap."""

    def __init__(self, study: OpenStudy) -> None:
        portfolio, basis, settings = (
            portfolio_of(study),
            recipe_of(study).basis,
            study.settings.validation,
        )
        exposure, cap = portfolio.rows[EXPOSURE].to_numpy(), _scoring_cap(study)
        self._portfolio, self._nominal = portfolio, basis.nominal(portfolio)
        self._clients = client_codes(portfolio.rows).astype(np.int32)
        self.weights = basis.volume(portfolio)
        self.y = capped_losses(portfolio, cap, basis) / exposure / self._nominal
        self._uncapped = None
        if cap is not None:
            self._uncapped = capped_losses(portfolio, None) / exposure / self._nominal
        train = holdout_of(study).train
        mean = float(np.average(self.y[train], weights=self.weights[train]))
        power = settings.scoring_power or _scoring_power(recipe_of(study))
        self.terms = ScoringTerms(cap, power, settings.floor * mean, mean)

    def loading(self, rates: np.ndarray, train: np.ndarray) -> float:
        """The factor that brings the total of some rows' rates to their scored losses."""
        total = np.sum(rates * self.weights[train])
        return float(np.sum(self.y[train] * self.weights[train]) / total) if total > 0 else 1.0

    def sample(self, split: Split, made: Forecast) -> Sample:
        """The test rows of a split of the portfolio, with the move from the recipe's own basis.

        A fold has its own trend and cap. Its rates pass through each row's own money, and are
        loaded by what the declared cap adds to, or takes from, the fold's training losses.
        """
        reindexed = made.basis.nominal(self._portfolio) / self._nominal
        own = _rates_of(made.basis.apply(self._portfolio)) * reindexed
        conversion = reindexed[split.test] * self.loading(own[split.train], split.train)
        return self.of_rates(split, made.rates, conversion)

    def of_rates(
        self, split: Split, rates: dict[str, np.ndarray], conversion: np.ndarray | float
    ) -> Sample:
        test = split.test
        return Sample(
            name=split.description,
            positions=test,
            y=self.y[test],
            weights=self.weights[test],
            clients=self._clients[test],
            has_clients=self._portfolio.roles.client is not None,
            predictions=rates,
            floor=self.terms.floor,
            conversion=conversion,
            uncapped=None if self._uncapped is None else self._uncapped[test],
        )


def _scoring_cap(study: OpenStudy) -> float | None:
    cap = study.settings.validation.scoring_cap
    if cap == "auto":
        return recipe_of(study).basis.threshold
    if cap is None or cap == "none":
        return None
    if recipe_of(study).basis.sizes(portfolio_of(study)) is None:
        raise InputError(
            f"validation.scoring_cap is {cap:g}, but a cap applies to a claim, and the study has "
            "no claim sizes. Name a claims file or a claim count with the loss, or remove the cap."
        )
    return cap


def _scoring_power(recipe: FittedRecipe) -> float:
    """Poisson's for counts; else the power of the fullest Tweedie model, or 1.5 with none.

    A model that lacks the hierarchy takes the groups' differences for noise, and overstates it.
    """
    if recipe.target.kind == "frequency":
        return 1.0
    fitted = [recipe.candidates[key] for key in by_lead(with_role(Role.DIRECT, recipe.candidates))]
    powers = [candidate.model.power_ for candidate in fitted if candidate.converged]
    return float(next((p for p in (*powers, recipe.structure.power) if p and 1 < p < 2), 1.5))
