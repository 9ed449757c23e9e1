"""What a signatory should know, as records. `views.summary` words them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from workbench.analysis.appraisal import main_models
from workbench.analysis.groups import low_collective
from workbench.analysis.summary.facts import facts_of
from workbench.data.assumption import Assumption
from workbench.data.portfolio import PERIOD, Note, Portfolio, outcome_column
from workbench.recipe import catalogue
from workbench.recipe.catalogue import spec
from workbench.study.assumptions import assumptions_of, level_test, unconfirmed
from workbench.study.study import Study
from workbench.study.time_assumptions import CLEAR_TREND, trend_left
from workbench.study.validation import Where
from workbench.validation.comparison import Gain
from workbench.validation.minimax import ordered_gini

_GRAVE_NOTES = ("count_without_amount", "amount_without_count", "blank_outcome", "repeated_rows")
# A note is not said again where page one lists the assumption that it gave rise to.
_ASSUMED_AS = {
    "cover_without_claims": "period_without_claims",
    "count_without_amount": "counts_without_amount",
    "blank_outcome": "blank_outcome",
    "repeated_rows": "repeated_rows",
}
_MATERIAL = 0.01  # the share of the money from which an adjustment is worth page one


class Caution(Enum):
    """The kinds of finding, with what `Finding.size` is."""

    DATA_NOTE = auto()
    FAULT = auto()
    LOW_COLLECTIVE = auto()  # the groups' mean over the collective mean
    CURRENT_WINS = auto()
    NO_RANKING = auto()
    TREND_UNPRICED = auto()  # the yearly change that is left in the rate
    LEVEL_MISSED = auto()  # the last period's actual / expected
    UNEVEN_SPLIT = auto()  # that of a random hold-out
    TRAILS_BEST = auto()
    OPEN_TO_RIVAL = auto()  # the rival's ordered Gini index
    BOOSTED_WINS = auto()  # by this much Gini
    ZIGZAG = auto()  # the ratio by which neighbouring bands both rise and fall
    EXPERIENCE_WORSE = auto()
    UNMODELLED = auto()  # as a share of the money modelled
    RECOVERIES = auto()  # those beyond their rows' own claims, as such a share
    LARGE_LOADING = auto()  # what large claims add to the total
    WAIVED = auto()
    SHORT = auto()  # the amount by which the premium charged falls short
    PASSED_OVER = auto()


@dataclass(frozen=True)
class Finding:
    kind: Caution
    size: float = float("nan")
    models: tuple[str, ...] = ()  # the keys of those that it is about
    gain: Gain | None = None
    on: Where = "holdout"  # where that gain is measured
    column: str = ""
    text: str = ""  # of a note or a fault, which was worded where it arose


def findings(study: Study) -> Iterator[Finding]:
    """The gravest first."""
    validation, portfolio, pricing = study.validation, study.portfolio, study.pricing
    selected = validation.selected
    assumed = {each.kind for each in assumptions_of(study)}
    notes = [note for note in portfolio.notes if _ASSUMED_AS.get(note.rule) not in assumed]
    for note in notes:
        if note.rule == "cover_without_claims":
            yield Finding(Caution.DATA_NOTE, text=note.text)
    if selected in validation.faults:
        yield Finding(Caution.FAULT, models=(selected,), text=validation.faults[selected])
    for part in study.final.candidates[selected].parts:
        if low := low_collective(part.model):
            yield Finding(Caution.LOW_COLLECTIVE, low)
    yield from _on_the_scores(study)
    yield from _on_the_trend(study)
    for driver in facts_of(study).drivers:
        if driver.zigzag:
            yield Finding(Caution.ZIGZAG, driver.zigzag, column=driver.columns[0])
    test = pricing.experience_test
    if (
        pricing.tariff.experience.applies
        and not isinstance(test, str)
        and test.gain.verdict == "worse"
    ):
        yield Finding(Caution.EXPERIENCE_WORSE)
    yield from _on_the_data(portfolio, notes)
    large = study.final.basis.loadings["large_claims"] - 1
    if large > 10 * _MATERIAL and study.settings.tariff.loadings.large_claims:
        yield Finding(Caution.LARGE_LOADING, large)
    if pricing.waived:
        yield Finding(Caution.WAIVED)
    if (moved := pricing.impact.dislocation) and pricing.has_expenses:
        short = moved.technical - moved.charged
        if short > _MATERIAL * moved.technical:
            yield Finding(Caution.SHORT, short)
    if others := tuple(key for key in validation.faults if key != selected and spec(key).tariff):
        yield Finding(Caution.PASSED_OVER, models=others)


def likely_cause(study: Study) -> Assumption | None:
    """The open assumption that best explains why the last period missed its prediction.

    One that is too high has an unpriced trend behind it. One that is too low may also be
    immature, or not yet earned.
    """
    level = level_test(study)
    if level is None:
        return None
    for each in unconfirmed(study, assumptions_of(study)):
        blocks = {key.partition(".")[0] for key in each.keys}
        if "indexation" in blocks and (each.effect or 0) * (level.estimate - 1) > 0:
            return each
        if level.estimate < 1 and ("development" in blocks or "data.observed_until" in each.keys):
            return each
    return None


def _on_the_scores(study: Study) -> Iterator[Finding]:
    validation, selected = study.validation, study.validation.selected
    for on in ("folds", "holdout"):
        gain = validation.gain_over(catalogue.CURRENT_PREMIUM, on)
        if gain and gain.verdict == "worse":
            yield Finding(Caution.CURRENT_WINS, gain=gain, on=on)
            break
    scored = selected in validation.cross_validation
    if scored and facts_of(study).drivers and not validation.on_folds.ranks_risks(selected):
        yield Finding(Caution.NO_RANKING)
    if selected in validation.holdout:
        ratio = validation.on_holdout.interval(selected, "loss_ratio")
        level = level_test(study)  # one that is not supported is the headline
        if (ratio.lower > 1 or ratio.upper < 1) and (level is None or level.supported):
            yield Finding(Caution.LEVEL_MISSED if level else Caution.UNEVEN_SPLIT, ratio.estimate)
    yield from _on_the_rivals(study)
    boosted = validation.gain_over(catalogue.BOOSTED, "folds")
    if boosted and boosted.verdict == "worse":
        yield Finding(Caution.BOOSTED_WINS, -boosted.gini.estimate)


def _on_the_trend(study: Study) -> Iterator[Finding]:
    """A clear trend that is left out of the price, whether or not a key confirms that."""
    portfolio, roles = study.portfolio, study.portfolio.roles
    if PERIOD not in portfolio.rows:
        return
    trend = trend_left(study)[0]
    is_factor = roles.period in study.tariff.variables and study.tariff.trend.annual
    if trend and not is_factor and min(ends := trend.interval(CLEAR_TREND)) * max(ends) > 0:
        yield Finding(Caution.TREND_UNPRICED, trend.growth)


def _on_the_rivals(study: Study) -> Iterator[Finding]:
    """Whether the hold-out favours the folds' best model, or another that could be selected."""
    validation, selected = study.validation, study.validation.selected
    best = validation.choice.best
    if best and (gain := validation.gain_over(best)) and gain.verdict == "worse":
        yield Finding(Caution.TRAILS_BEST, models=(best,), gain=gain)
        return
    sample, clear = validation.holdout_sample, {}
    for key in main_models(study):
        if key in validation.selectable and validation.gain_over(key):
            rates = sample.rates(selected), sample.rates(key)
            index, error = ordered_gini(sample.y, *rates, sample.weights, sample.clients)
            if index > 3 * error:  # three, since there are several rivals
                clear[key] = index
    if clear:
        rival = max(clear, key=clear.__getitem__)
        yield Finding(Caution.OPEN_TO_RIVAL, clear[rival], (rival,))


def _on_the_data(portfolio: Portfolio, notes: list[Note]) -> Iterator[Finding]:
    total = portfolio.rows[outcome_column(portfolio.rows)].sum()
    shares = {name: abs(amount) / total for name, amount in portfolio.unmodelled.items()}
    if (lost := shares.get("set_aside_rows", 0) + shares.get("orphan_claims", 0)) > _MATERIAL:
        yield Finding(Caution.UNMODELLED, lost)
    if (recovered := shares.get("net_recoveries", 0)) > _MATERIAL:
        yield Finding(Caution.RECOVERIES, recovered)
    for note in notes:
        if note.rule in _GRAVE_NOTES and note.count > _MATERIAL * len(portfolio.rows):
            yield Finding(Caution.DATA_NOTE, text=note.text)
