"""The rule that selects a model. It reads the folds' scores, and never the hold-out's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from workbench.errors import InputError, suggest
from workbench.recipe.catalogue import name, opening, spec
from workbench.validation.comparison import Comparison
from workbench.validation.settings import ValidationSettings


class _Nearness(NamedTuple):
    """The words for a model that is near the best, for several such, and for a clear lead."""

    near: str
    alike: str
    clear: str


_WORDS = {
    "one_standard_error": _Nearness(
        "is within one standard error of",
        "are within one standard error of that",
        "by over one standard error",
    ),
    "interval": _Nearness(
        "cannot be told apart from", "cannot be told apart", "in deviance or Gini"
    ),
}


@dataclass(frozen=True)
class Choice:
    """The model to price with, and why."""

    selected: str
    by_rule: str | None  # what the rule gives; it differs where the study file overrides it
    best: str | None  # the lowest deviance among those that may be selected
    tied: tuple[
        str, ...
    ]  # those that are near the best by the rule, itself included, simplest first
    grounds: str  # what follows the selected model's name; or, if `overridden`, a sentence
    overridden: bool = False

    def worded(self, subject: str) -> str:
        """The reason for the choice, with this word for the selected model."""
        return self.grounds if self.overridden else f"{subject} {self.grounds}"

    @property
    def reason(self) -> str:
        return self.worded(opening(self.selected))


def rule(settings: ValidationSettings) -> str:
    text = (
        "Of the models that can be written as rating tables and that converged in every fold, "
        "the best has the lowest cross-validated deviance."
    )
    if settings.prefer_simpler and settings.simpler_within == "interval":
        text += (
            f" The simplest model that it beats in neither deviance nor Gini, by a paired "
            f"{100 * settings.confidence:g}% interval, is selected."
        )
    elif settings.prefer_simpler:
        text += (
            " A simpler model takes its place only if its deviance is within one standard error "
            "of the paired difference."
        )
    return f"{text} The hold-out takes no part."


def choose_model(
    folds: Comparison,
    unusable: Mapping[str, str],
    unproven: Mapping[str, str],
    *,
    prefer_simpler: bool = True,
    within: str = "one_standard_error",
    select: str | None = None,
) -> Choice:
    """Apply the rule, unless the study selects a model.

    Each mapping gives a phrase that follows a model's name. An `unusable` model cannot be exported
    at all. An `unproven` one had trouble in a fold, so only the study file can select it.
    """

    def is_near(key: str, best: str) -> bool:
        if within == "interval":
            return folds.gain(best, key).verdict in ("tied", "worse")
        return folds.errors_behind(key, best) <= 1

    eligible = [key for key in folds.scores if key not in unusable and key not in unproven]
    eligible.sort(key=lambda key: spec(key).complexity)
    best = min(eligible, key=lambda key: folds.scores[key]["deviance"], default=None)
    tied = tuple(key for key in eligible if best and is_near(key, best))
    by_rule = tied[0] if prefer_simpler and tied else best
    if select is not None:
        _check_override(select, [*eligible, *(k for k in unproven if k not in unusable)], unusable)
        reason = f"The study file selects {name(select)}"
        if by_rule is not None:
            same = by_rule == select
            reason += ", as the rule would" if same else f"; the rule would select {name(by_rule)}"
        return Choice(select, by_rule, best, tied, f"{reason}.", overridden=True)
    if by_rule is None or best is None:
        faults = "; ".join(f"{name(k)} {why}" for k, why in {**unproven, **unusable}.items())
        raise InputError(
            f"No model can be selected: {faults}. Fit a simpler model, with fewer factors or "
            "levels, or name one in validation.select."
        )
    grounds = _grounds(by_rule, best, tied, len(eligible), _WORDS[within])
    return Choice(by_rule, by_rule, best, tied, grounds)


def _grounds(
    selected: str, best: str, tied: tuple[str, ...], eligible: int, words: _Nearness
) -> str:
    if eligible == 1:
        return "is the only model that may be selected."
    if selected != best:
        return (
            f"{words.near} {name(best)}, which has the lowest cross-validated deviance, and is "
            "simpler."
        )
    lowest = "has the lowest cross-validated deviance of the selectable models"
    if len(tied) == 1:
        return f"{lowest}, and beats each of the others {words.clear}."
    if tied[0] == best:
        return f"{lowest}, and is the simplest of the {len(tied)} that {words.alike}."
    return f"{lowest}; the study does not ask for a simpler one."


def _check_override(select: str, usable: list[str], unusable: Mapping[str, str]) -> None:
    if select in unusable:
        raise InputError(
            f"validation.select is '{select}', but {name(select)} {unusable[select]}. "
            + suggest("", usable)
        )
    if select not in usable:
        raise InputError(
            f"validation.select is '{select}', which this study does not fit. "
            + suggest(select, usable)
        )
