"""What a study infers and does not read, and whether the level of its price is supported."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields

import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.portfolio import PERIOD
from workbench.study.fits import book_basis, final_of, holdout_of, portfolio_of
from workbench.study.indication.on_level import on_level_of
from workbench.study.pricing import pricing_of
from workbench.study.stage import OpenStudy, stage
from workbench.study.time_assumptions import assumed_of_time
from workbench.study.validation import validation_of

_LARGEST_MISS = 0.15
_COLUMNS = [*(each.name for each in fields(Assumption)), "confirmed"]


def before_fitting(study: OpenStudy) -> list[Assumption]:
    """Those that need no model, the largest effect first."""
    if study.triangles_alone:
        return []
    found = [*portfolio_of(study).assumptions, *book_basis(study).assumptions]
    found += level.assumptions if (level := on_level_of(study)) else ()
    return _by_effect([*found, *assumed_of_time(study)])


def assumptions_of(study: OpenStudy) -> list[Assumption]:
    """All of them, the largest effect first."""
    if study.triangles_alone:
        return []
    pricing = pricing_of(study)
    fitted = _assumed_in_fit(study, pricing.tariff.model)
    return _by_effect([*before_fitting(study), *fitted, *pricing.assumptions])


@stage("assumptions of the fit", final_of)
def _assumed_in_fit(study: OpenStudy, model: str) -> tuple[Assumption, ...]:
    """Stored apart, so that reading them imports no estimator."""
    return final_of(study, model).assumptions


def is_confirmed(study: OpenStudy, assumption: Assumption) -> bool:
    return any(map(study.states, assumption.keys))


def unconfirmed(study: OpenStudy, assumptions: Iterable[Assumption]) -> list[Assumption]:
    return [each for each in assumptions if not is_confirmed(study, each)]


def as_table(study: OpenStudy) -> pd.DataFrame:
    rows = [(*astuple(each), is_confirmed(study, each)) for each in assumptions_of(study)]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"effect": float, "confirmed": bool})


def _by_effect(assumptions: Iterable[Assumption]) -> list[Assumption]:
    """One that cannot be sized comes after those that can."""
    return sorted(dict.fromkeys(assumptions), key=lambda each: -abs(each.effect or 0.0))


@dataclass(frozen=True)
class LevelTest:
    """Actual / expected in the last period, by a recipe that saw only the periods before it."""

    estimate: float
    lower: float
    upper: float

    @property
    def supported(self) -> bool:
        """False if it misses by much, and beyond chance."""
        return abs(self.estimate - 1) <= _LARGEST_MISS or not (self.lower > 1 or self.upper < 1)


def level_test(study: OpenStudy) -> LevelTest | None:
    """None where the hold-out is no later than the training rows, or the model has no score."""
    rows, split, validation = portfolio_of(study).rows, holdout_of(study), validation_of(study)
    if PERIOD not in rows or validation.selected not in validation.holdout:
        return None
    periods = rows[PERIOD].to_numpy()
    if periods[split.test].min() <= periods[split.train].max():
        return None
    return LevelTest(*astuple(validation.on_holdout.interval(validation.selected, "loss_ratio")))
