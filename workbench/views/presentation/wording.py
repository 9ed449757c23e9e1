"""Words that the views share: amounts, axes, and a gain with its interval."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import pandas as pd

from workbench.data.portfolio import EXPOSURE, LOSS
from workbench.recipe.catalogue import model_label
from workbench.views.presentation import formats, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.data.target import Target
    from workbench.study.study import Study
    from workbench.study.validation import Where
    from workbench.validation.comparison import Gain, Interval, Scores


NO_PLACE = "There are no zones: the study has no area and no coordinates."
FAMILY_NAMES = {
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "gamma": "gamma",
    "inverse_gaussian": "inverse Gaussian",
    "lognormal": "lognormal",
    "tweedie": "Tweedie",
    "gaussian": "Gaussian",
}


def target_name(target: Target, *, peril: bool = True) -> str:
    """Inside a sentence: "frequency (Theft)"."""
    return target.kind.replace("_", " ") + (f" ({target.peril})" if peril and target.peril else "")


def of_largest_cover(study: Study) -> str:
    """A sentence for an exhibit that follows one model, where each cover has its own."""
    peril = study.recipe.target.peril
    return f" This is for {peril}, the largest of the covers." if peril else ""


def by_model(scores: Scores) -> pd.DataFrame:
    """A row a model, under its label."""
    return pd.DataFrame(list(scores.values()), pd.Index(map(model_label, scores), name="Model"))


def where(on: Where) -> str:
    return "in the folds" if on == "folds" else "on the hold-out"


def outcome(study: Study) -> str:
    return "losses" if LOSS in study.portfolio.rows else "claims"


def rate_axis(study: Study) -> str:
    report = study.settings.report
    amount = (report.currency or "Loss") if LOSS in study.portfolio.rows else "Claims"
    return f"{'Loss cost' if in_percent(study) else amount} per {report.exposure_unit}"


def in_percent(study: Study) -> bool:
    """Whether loss cost is a small part of its exposure, as it is of payroll or a sum insured."""
    rows = study.portfolio.rows
    return LOSS in rows and bool(rows[LOSS].sum() < rows[EXPOSURE].sum())


def rate_ticks(study: Study, *axes: Axes, axis: Literal["x", "y"] = "y") -> None:
    """Mark an axis of the priced rate in percent, where that is how it is read."""
    for ax in axes if in_percent(study) else ():
        style.percent_axis(ax, axis)


def frequency_scale(frequency: float) -> tuple[float, str]:
    """The units of exposure to count claims in, so that those on payroll need no exponent."""
    if frequency >= 1e-3:
        return 1.0, ""
    return (1e6, "million") if frequency < 1e-4 else (1e3, "thousand")


def frequency_unit(study: Study, frequency: float) -> tuple[float, str]:
    """That scale, and the unit of a frequency that is multiplied by it."""
    (scale, word), unit = frequency_scale(frequency), study.settings.report.exposure_unit
    return scale, f"Claims per {f'{word} {formats.units(unit)}' if word else unit}"


def rate_writer(study: Study, digits: int = 3) -> Callable[[float], str]:
    """Writes the priced rate in a table: in percent, where that is how it is read."""
    if in_percent(study):
        return lambda rate: f"{formats.significant(100 * rate, digits)}%"
    return lambda rate: formats.significant(rate, digits)


def _bounded(interval: Interval, unit: str, decimals: int) -> str:
    if formats.is_missing(interval.estimate):
        return formats.DASH
    estimate, lower, upper = (
        formats.fixed(100 * v, decimals, sign=True) if abs(v) < 100 else f"{100 * v:.0e}"
        for v in (interval.estimate, interval.lower, interval.upper)
    )
    return f"{estimate}{unit} ({lower} to {upper})"


def points(interval: Interval) -> str:
    """A difference of Gini indices in percentage points: +1.2 (+0.4 to +2.0)."""
    return _bounded(interval, "", 1)


def share(interval: Interval) -> str:
    """A share of deviance: +1.20% (+0.40 to +2.00)."""
    return _bounded(interval, "%", 2)


def gain_words(gain: Gain, other: str) -> str:
    """What follows a model's name to compare it with `other`."""
    verb = {
        "better": f"beats {other}",
        "worse": f"trails {other}",
        "tied": f"cannot be told apart from {other}",
        "mixed": f"beats {other} in one score and trails in the other",
    }[gain.verdict]
    return f"{verb}: {gini_gain(gain.gini)}, deviance removed {share(gain.deviance)}"


def deviance_change(removed: Interval, decimals: int = 1) -> str:
    """A share of deviance removed, as the change in deviance: −1.2% (−2.0% to −0.4%)."""
    changes = (-removed.estimate, -removed.upper, -removed.lower)
    return "{} ({} to {})".format(*(formats.change(value, decimals) for value in changes))


def gini_gain(gain: Interval) -> str:
    return f"Gini {_bounded(gain, ' points', 1)}"


def money(study: Study, amount: float) -> str:
    """An amount in the study's currency, to three digits."""
    return formats.money(amount, study.settings.report.currency, short=True)


def in_currency(study: Study) -> str:
    """What follows a heading of amounts: " (EUR)", or nothing."""
    currency = study.settings.report.currency
    return f" ({currency})" if currency else ""
