"""Page one: what to price with, how sure that is, what it costs, and what to watch."""

from __future__ import annotations

from collections.abc import Iterator
from math import isfinite
from typing import TYPE_CHECKING

from workbench.analysis.drivers import drivers
from workbench.data.portfolio import CLIENT, COUNT, LOSS, PERIOD, outcome_column
from workbench.models.glmc import LOW_COLLECTIVE
from workbench.recipe.catalogue import YARDSTICKS
from workbench.recipe.choice import name, opening
from workbench.recipe.fitted import MODEL_LABELS
from workbench.validation.comparison import Interval
from workbench.validation.minimax import ordered_gini
from workbench.views.blocks import Blocks, Figure, KeyFigures, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.wording import deviance_change, gini_gain

if TYPE_CHECKING:
    from workbench.study.study import Study

_MOST_CAUTIONS = 4
_HEADLINE_MODELS = ("jewell", "glm", "glmc", "glmm", "frequency_severity", "current_premium")
_GRAVE_NOTES = ("count_without_amount", "amount_without_count", "blank_outcome", "repeated_rows")
_MATERIAL = 0.01  # the share of the money from which an adjustment is worth page one


def summary(study: Study) -> Blocks:
    """The findings of the whole study, in a few paragraphs."""
    watch = list(cautions(study))
    more = len(watch) - _MOST_CAUTIONS
    watch[_MOST_CAUTIONS:] = [f"The appendix has {more} more."] if more > 0 else []
    return Blocks(
        _key_figures(study),
        Text(_portfolio(study), lead="The portfolio."),
        Text(_recommendation(study), lead="Recommendation."),
        Text(_evidence(study), lead="Evidence."),
        Text(_price(study), lead="The price."),
        Text(_drivers(study), lead="Main drivers."),
        Text(" ".join(watch), lead="Cautions.") if watch else None,
        _ranking(study),
    )


def _key_figures(study: Study) -> KeyFigures:
    validation, pricing, currency = study.validation, study.pricing, study.settings.report.currency
    impact, figures = pricing.impact, {"Model": MODEL_LABELS[validation.selected]}
    if scores := validation.holdout.get(validation.selected):
        figures["Hold-out Gini"] = formats.percent(scores["gini"])
        figures["Hold-out actual / expected"] = formats.percent(scores["loss_ratio"])
    if pricing.tariff.prices == "claims":
        figures["Expected claims"] = formats.count(impact.pure)
    elif impact.dislocation and pricing.has_expenses:
        figures["Indicated rate change"] = formats.change(impact.dislocation.indicated_change)
    else:
        figures["Pure premium"] = formats.money(impact.pure, currency, short=True)
    return KeyFigures(figures)


def _ranking(study: Study) -> Figure | None:
    validation = study.validation
    keys = [key for key in validation.holdout if key in (*_HEADLINE_MODELS, validation.selected)]
    ginis = {key: validation.on_holdout.interval(key, "gini") for key in keys}
    keys = sorted((k for k in keys if isfinite(ginis[k].lower)), key=lambda k: -ginis[k].estimate)
    if len(keys) < 2:
        return None
    figure, axes = style.figure(height=0.75 + 0.16 * len(keys))
    for place, key in enumerate(keys):
        chosen, gini = key == validation.selected, ginis[key]
        colour = style.ORANGE if chosen else style.NAVY
        axes.hlines(place, gini.lower, gini.upper, color=colour)
        axes.plot(gini.estimate, place, marker="D" if chosen else "o", color=colour)
    style.level_axis(axes, [MODEL_LABELS[key] for key in keys], "y")
    axes.set_ylim(len(keys) - 0.4, -0.6)
    style.percent_axis(axes, "x")
    axes.set_xlabel("Gini index on the hold-out")
    level = formats.percent(validation.on_holdout.confidence, 0)
    return Figure(
        figure, f"How well each ranks risks, with {level} intervals. The diamond is recommended."
    )


def _portfolio(study: Study) -> str:
    rows, totals = study.portfolio.rows, study.portfolio.totals
    text = "The data are simulated: " if study.simulated else "The study uses "
    text += formats.count(len(rows), "row")
    if CLIENT in rows and (clients := rows[CLIENT].nunique()) < len(rows):
        text += f" of {formats.count(clients, 'client')}"
    if PERIOD in rows and (periods := rows[PERIOD].nunique()) > 1:
        text += f" over {periods} periods"
    holdings = [formats.count(rows[COUNT].sum(), "claim")] if COUNT in rows else []
    if LOSS in rows:
        amount = formats.money(totals["loss"], study.settings.report.currency, short=True)
        holdings.append(f"{amount} of losses as read")
    return f"{text}, with {formats.in_words(holdings)}."


def _recommendation(study: Study) -> str:
    validation = study.validation
    reason = validation.reason.replace(opening(validation.selected) + " ", "It ", 1)
    return (
        f"Price with {name(validation.selected)}. {reason} "
        f"The whole recipe was refitted in each of {validation.scheme}."
    )


def _evidence(study: Study) -> str:
    validation, selected = study.validation, study.validation.selected
    if selected not in validation.holdout:
        return f"{opening(selected)} could not be scored on the hold-out."
    level = formats.percent(validation.on_holdout.confidence, 0)
    gini = validation.on_holdout.interval(selected, "gini")
    sentences = [
        f"The hold-out, {validation.holdout_sample.name}, took no part in that choice. "
        f"There, the model's Gini index is {formats.percent(gini.estimate)} ({level} interval "
        f"{formats.percent(gini.lower)} to {formats.percent(gini.upper)})."
    ]
    for other in ("jewell", "current_premium"):
        if gain := validation.gain_over(other):
            verdict = {
                "better": "It beats {}",
                "worse": "It does worse than {}",
                "tied": "It cannot be told apart from {}",
                "mixed": "The measures disagree on it against {}",
            }[gain.verdict].format(name(other))
            sentences.append(f"{verdict}: {_gain(gain.gini, gain.deviance)}.")
    return " ".join(sentences)


def _gain(gini: Interval, deviance: Interval) -> str:
    return f"{gini_gain(gini)}, deviance {deviance_change(deviance)}"


def _price(study: Study) -> str:
    pricing, report = study.pricing, study.settings.report
    impact, moved = pricing.impact, pricing.impact.dislocation
    book = "the whole book" if impact.period is None else "the last period's exposure"
    if pricing.tariff.prices == "claims":
        claims = formats.count(impact.pure, "claim")
        return f"The data hold no amounts, so the tariff prices frequency: {claims} on {book}."

    def money(amount: float) -> str:
        return formats.money(amount, report.currency, short=True)

    text = f"Renewing {book} needs a pure premium of {money(impact.pure)}"
    if pricing.has_expenses:
        text += f", and the commercial premium is {money(impact.charged)}"
    if moved is None:
        return f"{text}. The data hold no current premium, so no rate change is indicated."
    if not pricing.has_expenses:
        ratio = formats.percent(moved.expected_cost / moved.current)
        return (
            f"{text}. Expected claims are {ratio} of the current premium. The study gives no "
            f"expenses, so the indicated change of {formats.change(moved.indicated_change)} is "
            "for claims alone."
        )
    text += (
        f". Against a current premium of {money(moved.current)}, the indicated rate change is "
        f"{formats.change(moved.indicated_change)}"
    )
    charged = formats.change(moved.charged_change)
    same = charged == formats.change(moved.indicated_change)
    return f"{text}." if same else f"{text}, and {charged} after caps and the minimum premium."


def _drivers(study: Study) -> str:
    ranked = drivers(study.tariff)
    if not ranked:
        return (
            "The tariff has no rating factor: every risk has the same rate before its own claims."
        )
    area = study.portfolio.roles.area
    named = [
        f"{' / '.join(study.label(c) + ' zone' * (c == area) for c in driver.columns)} "
        f"(×{formats.significant(driver.ratio, 3)})"
        for driver in sorted(ranked[:4], key=lambda driver: -driver.ratio)
    ]
    return (
        "Comparing the dearest tenth of exposure with the cheapest, all else equal: "
        f"{'; '.join(named)}."
    )


def cautions(study: Study) -> Iterator[str]:
    """What a signatory should know, the gravest first."""
    validation, portfolio, pricing = study.validation, study.portfolio, study.pricing
    selected = validation.selected
    yield from (note.text for note in portfolio.notes if note.rule == "cover_without_claims")
    if selected in validation.faults:
        yield f"{opening(selected)} {validation.faults[selected]}."
    for part in study.final.candidates[selected].parts:
        if (low := getattr(part.model, "mean_over_collective_", 1.0)) > LOW_COLLECTIVE:
            yield (
                f"GLMC shrinks towards a mean that is {formats.percent(1 - 1 / low, 0)} below its "
                "groups' own, so it prices thin and new top-level groups low. The study key "
                "models.glmc_collective changes that."
            )
    scored = selected in validation.cross_validation
    if scored and drivers(study.tariff) and not validation.on_folds.ranks_risks(selected):
        yield "Out of sample, the tariff does not rank risks significantly better than a flat rate."
    if selected in validation.holdout:
        ratio = validation.on_holdout.interval(selected, "loss_ratio")
        if ratio.lower > 1 or ratio.upper < 1:
            yield (
                f"Hold-out claims were {formats.percent(ratio.estimate, 0)} of those expected, "
                "beyond chance between clients: check the trend and development."
            )
    yield from _on_the_simpler_choice(study)
    if (boosted := validation.gain_over("boosted", "folds")) and boosted.verdict == "worse":
        yield (
            "Boosted trees beat the tariff in cross-validation (Gini "
            f"{formats.fixed(-100 * boosted.gini.estimate, 1, sign=True)} points), so some "
            "structure is left unpriced."
        )
    test = pricing.experience_test
    if (
        pricing.tariff.experience.applies
        and not isinstance(test, str)
        and test.gain.verdict == "worse"
    ):
        yield "Experience rating is applied, but it predicted the last period worse than none."
    yield from _on_the_data(study)
    large = pricing.tariff.loadings.get("large_claims", 1.0) - 1
    if large > 10 * _MATERIAL:
        added = formats.percent(large, 0)
        yield f"Large claims add {added} to every price, and rest on few claims."
    if pricing.waived:
        yield "The study switches off a loading, so the premium does not equal the losses in scope."
    if (moved := pricing.impact.dislocation) and pricing.has_expenses:
        short = moved.technical - moved.charged
        if short > _MATERIAL * moved.technical:
            amount = formats.money(short, study.settings.report.currency, short=True)
            yield f"The premium charged is {amount} short of the indicated premium."
    if others := [key for key in validation.faults if key not in (selected, *YARDSTICKS)]:
        yield f"Passed over for a fault in fitting: {formats.in_words(map(name, others), limit=3)}."
    if PERIOD not in portfolio.rows and not pricing.tariff.trend.annual:
        yield "The data name no periods, so the tariff has no trend and no test out of time."


def _on_the_simpler_choice(study: Study) -> Iterator[str]:
    """Whether the hold-out favours the model that had the lowest deviance in the folds."""
    validation, best = study.validation, study.validation.choice.best
    if best is None or (gain := validation.gain_over(best)) is None:
        return
    if gain.verdict == "worse":
        yield f"On the hold-out it trails {name(best)}: {_gain(gain.gini, gain.deviance)}."
        return
    sample = validation.holdout_sample
    rates = sample.rates(validation.selected), sample.rates(best)
    index, error = ordered_gini(sample.y, *rates, sample.weights, sample.clients)
    if index > 3 * error:
        yield (
            f"On the hold-out, a rival pricing with {name(best)} could pick off overpriced risks "
            f"(ordered Gini {formats.percent(index)}), so consider selecting that model instead."
        )


def _on_the_data(study: Study) -> Iterator[str]:
    portfolio = study.portfolio
    total = portfolio.rows[outcome_column(portfolio.rows)].sum()
    unmodelled = sum(map(abs, portfolio.unmodelled.values())) / total
    if unmodelled > _MATERIAL:
        yield (
            f"Claims that no usable policy row carries come to {formats.percent(unmodelled)} of "
            "those modelled."
        )
    for note in portfolio.notes:
        if note.rule in _GRAVE_NOTES and note.count > _MATERIAL * len(portfolio.rows):
            yield note.text
