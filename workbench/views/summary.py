"""Page one: what to price with, how sure that is, what it costs, and what to watch."""

from __future__ import annotations

from math import isfinite
from typing import TYPE_CHECKING

from workbench.analysis.appraisal import main_models
from workbench.analysis.summary.facts import facts_of
from workbench.analysis.summary.findings import Caution, findings, likely_cause
from workbench.data.portfolio import REVALUED
from workbench.recipe import catalogue
from workbench.recipe.catalogue import model_label, name, opening
from workbench.study.assumptions import assumptions_of, level_test, unconfirmed
from workbench.views import reserving
from workbench.views.blocks import Blocks, Bullets, Figure, KeyFigures, Text
from workbench.views.premium import draw_changes, renewed_book
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import deviance_change, gini_gain, where
from workbench.views.validation.outsiders import outsiders
from workbench.words import capitalized

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.analysis.summary.drivers import Driver
    from workbench.analysis.summary.findings import Finding
    from workbench.data.assumption import Assumption
    from workbench.study.study import Study
    from workbench.validation.comparison import Interval

_MOST_CAUTIONS = 4
_GRAVE_EFFECT = 0.25  # of an open assumption on the whole price
_MOST_ASSUMPTIONS = 6
_MOST_OUTSIDERS = 2
_MOST_DRIVERS = 4


@exhibit
def summary(study: Study) -> Blocks:
    """The findings of the whole study, in a few paragraphs."""
    if study.triangles_alone:
        return Blocks(reserving.summary(study))
    watch, open_ones = cautions(study), unconfirmed(study, assumptions_of(study))
    more = len(watch) - _MOST_CAUTIONS
    watch[_MOST_CAUTIONS:] = [f"The appendix has {more} more."] if more > 0 else []
    return Blocks(
        _headline(study),
        _key_figures(study),
        Text(_recommendation(study), lead="Recommendation."),
        Text(_price(study), lead="The price."),
        _chart(study),
        Text(_evidence(study), lead="Evidence."),
        _assumptions(open_ones),
        Text(" ".join(watch), lead="Cautions.") if watch else None,
        Text(_drivers(study), lead="Main drivers."),
        _basis_of_work(study),
    )


def _headline(study: Study) -> Text | None:
    level = level_test(study)
    if level is None or level.supported:
        return None
    actual, lower, upper = (
        formats.percent(x, 0) for x in (level.estimate, level.lower, level.upper)
    )
    return Text(
        f"Claims in {study.validation.holdout_sample.name} were {actual} ({lower} to {upper}) of "
        f"what the earlier periods predicted. {_cause_of_miss(study)}",
        lead="The level of the price is not yet supported.",
    )


def _cause_of_miss(study: Study) -> str:
    if suspect := likely_cause(study):
        return f"The likeliest cause is this assumption: {suspect.assumed}"
    said = "No open assumption explains it, so look for a change in the business or its claims"
    level = level_test(study)
    is_short = level and level.estimate < 1 and REVALUED not in study.portfolio.ledger
    return f"{said}, or for claims still to develop." if is_short else f"{said}."


def _assumptions(open_ones: list[Assumption]) -> Blocks | None:
    if not open_ones:
        return None
    items = [f"{each.assumed} {each.consequence} Key: {each.keys[0]}." for each in open_ones]
    if len(items) > _MOST_ASSUMPTIONS:
        items[_MOST_ASSUMPTIONS:] = [f"The appendix has {len(items) - _MOST_ASSUMPTIONS} more."]
    said = "The study infers these, the largest effect first. Setting the key confirms each."
    if len(open_ones) == 1:
        said = "The study infers this. Setting the key confirms it."
    return Blocks(Text(said, lead="Assumptions."), Bullets(items))


def _key_figures(study: Study) -> KeyFigures:
    validation, pricing, currency = study.validation, study.pricing, study.settings.report.currency
    impact, figures = pricing.impact, {"Model": model_label(validation.selected)}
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


def _chart(study: Study) -> Figure | None:
    """Who bears the change; or with no current premium, what moves the price."""
    if moved := study.pricing.impact.dislocation:
        figure, _ = draw_changes(study, moved, height=2.2, each_way=4)
        return Figure(figure, "Who bears the change from the current premium.")
    ranked, ginis = facts_of(study).drivers[: 2 * _MOST_DRIVERS], _ginis(study)
    panels = bool(ranked) + (len(ginis) > 1)
    if not panels:
        return None
    figure, axes = style.panels(
        panels, ncols=2, row_height=0.8 + 0.12 * max(len(ranked), len(ginis))
    )
    said = []
    if ranked:
        _draw_drivers(axes[0], study, sorted(ranked, key=lambda driver: -driver.ratio))
        said.append("What moves the price.")
    if len(ginis) > 1:
        _draw_ginis(axes[-1], ginis, study.validation.selected)
        level = formats.stated(study.validation.on_holdout.confidence)
        said.append(
            f"How well each model ranks risks, with {level} intervals; the diamond is the tariff's."
        )
    return Figure(figure, " ".join(said))


def _draw_drivers(ax: Axes, study: Study, ranked: list[Driver]) -> None:
    ax.barh(range(len(ranked)), [each.ratio - 1 for each in ranked], 0.6, 1, color=style.NAVY)
    style.level_axis(ax, [_driver_name(study, each) for each in ranked], "y")
    ax.set(ylim=(max(len(ranked), 3) - 0.4, -0.6), xlabel="Dearest tenth over cheapest tenth")
    ax.grid(axis="y", visible=False)


def _ginis(study: Study) -> dict[str, Interval]:
    validation = study.validation
    shown = set(main_models(study)) - set(outsiders(study)[_MOST_OUTSIDERS:])
    keys = [key for key in validation.holdout if key in shown]
    ginis = {key: validation.on_holdout.interval(key, "gini") for key in keys}
    keys = sorted((k for k in keys if isfinite(ginis[k].lower)), key=lambda k: -ginis[k].estimate)
    return {key: ginis[key] for key in keys}


def _draw_ginis(ax: Axes, ginis: dict[str, Interval], selected: str) -> None:
    for place, (key, gini) in enumerate(ginis.items()):
        colour = style.ORANGE if key == selected else style.NAVY
        ax.hlines(place, gini.lower, gini.upper, color=colour)
        ax.plot(gini.estimate, place, marker="D" if key == selected else "o", color=colour)
    style.level_axis(ax, map(model_label, ginis), "y")
    ax.set(ylim=(len(ginis) - 0.4, -0.6), xlabel="Gini index on the hold-out")
    style.percent_axis(ax, "x")


def _basis_of_work(study: Study) -> Blocks:
    """What the report is for, what it relies on, and who answers for it."""
    report = study.settings.report
    purpose = report.purpose or "To set the rates of this book. It is no basis for any other use."
    reliance = report.reliance or (
        "They were checked for consistency, and were neither audited nor reconciled to accounts."
    )
    return Blocks(
        Text(purpose, lead="Purpose."),
        Text(f"{_portfolio(study)} {reliance}", lead="Reliance on data."),
        Text(
            f"Prepared by: {report.author or 'not named'}. "
            f"Reviewed by: {report.reviewer or 'not yet reviewed'}.",
            lead="Responsibility.",
        ),
    )


def _portfolio(study: Study) -> str:
    facts = facts_of(study)
    text = "The data are simulated: " if study.simulated else "The study uses "
    text += formats.count(facts.rows, "row")
    if facts.clients and facts.clients < facts.rows:
        text += f" of {formats.count(facts.clients, 'client')}"
    if facts.periods and facts.periods > 1:
        text += f" over {facts.periods} periods"
    holdings = [] if facts.claims is None else [formats.count(facts.claims, "claim")]
    if facts.losses is not None:
        amount = formats.money(facts.losses, study.settings.report.currency, short=True)
        holdings.append(f"{amount} of losses as booked")
    return f"{text}, with {formats.in_words(holdings)}."


def _decision(study: Study) -> str:
    pricing, level = study.pricing, level_test(study)
    moved = pricing.impact.dislocation
    whole_book = (each for each in unconfirmed(study, assumptions_of(study)) if not each.segment)
    is_in_doubt = any(abs(each.effect or 0) > _GRAVE_EFFECT for each in whole_book)
    if is_in_doubt or (level and not level.supported):
        return "Approve the tariff's relativities, and settle its level before it is used."
    if pricing.tariff.prices == "claims":
        return "Approve the tariff as the expected number of claims."
    if not pricing.has_expenses:
        return "Approve the tariff as the expected cost of claims, before expenses and profit."
    if moved is None:
        return "Approve the tariff."
    change = formats.change(moved.charged_change)
    return f"Approve the tariff, which changes the premium in force by {change}."


def _recommendation(study: Study) -> str:
    validation = study.validation
    reason = validation.choice.worded(subject="It")
    said = f"{_decision(study)} Price with {name(validation.selected)}"
    if (given := study.pricing.complement) is None:
        return f"{said}. {reason}"
    needs = " A quote needs the risk's current premium, so new business has no price."
    return f"{said}, shrunk towards the rates in force. {reason}{needs * bool(given.offset)}"


def _evidence(study: Study) -> str:
    validation, selected = study.validation, study.validation.selected
    if selected not in validation.holdout:
        return f"{opening(selected)} could not be scored on the hold-out."
    level = formats.stated(validation.on_holdout.confidence)
    gini = validation.on_holdout.interval(selected, "gini")
    sentences = [
        f"The whole recipe was refitted in each of {validation.scheme} to choose the model. "
        f"The hold-out, {validation.holdout_sample.name}, took no part in that choice. "
        f"There, the model's Gini index is {formats.percent(gini.estimate)} ({level} interval "
        f"{formats.percent(gini.lower)} to {formats.percent(gini.upper)})."
    ]
    for other in (catalogue.JEWELL, catalogue.CURRENT_PREMIUM, *outsiders(study)[:_MOST_OUTSIDERS]):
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
    book = renewed_book(study)
    if pricing.tariff.prices == "claims":
        claims = formats.count(impact.pure, "claim")
        return f"The data hold no amounts, so the tariff prices frequency: {claims} on {book}."

    def money(amount: float) -> str:
        return formats.money(amount, report.currency, short=True, digits=4)  # so changes add up

    text = f"Renewing {book} needs a pure premium of {money(impact.pure)}"
    if len(perils := facts_of(study).perils) > 1:
        largest = sorted(perils, key=perils.__getitem__, reverse=True)
        shares = (f"{formats.percent(perils[peril], 0)} for {peril}" for peril in largest)
        text += f" ({formats.in_words(shares, limit=3)})"
    if moved is None:
        if pricing.has_expenses:
            text += f", and the commercial premium is {money(impact.charged)}"
        return f"{text}. The data hold no current premium, so no rate change is indicated."
    if not pricing.has_expenses:
        ratio = formats.percent(moved.expected_cost / moved.current)
        return (
            f"{text}. Expected claims are {ratio} of the current premium. The study gives no "
            f"expenses, so the indicated change of {formats.change(moved.indicated_change)} is "
            "for claims alone."
        )
    some = f"For all but {moved.without_premium:,} of them" if moved.without_premium else ""
    text += (
        f". {f'{some}, with' if some else 'With'} experience, expenses and profit that is "
        f"{money(moved.technical)}, against {money(moved.current)} now: an indicated rate change "
        f"of {formats.change(moved.indicated_change)}."
    )
    charged = formats.change(moved.charged_change)
    if charged == formats.change(moved.indicated_change):
        return text
    return f"{text} Caps and the minimum premium make it {money(moved.charged)}, or {charged}."


def _drivers(study: Study) -> str:
    ranked = facts_of(study).drivers[:_MOST_DRIVERS]
    given = study.tariff.columns.offset and study.label(study.tariff.columns.offset)
    if (complement := study.pricing.complement) and complement.offset:
        given = "current premium"
    if not ranked and given:
        return f"The tariff has no rating factor: rates differ by each risk's {given} alone."
    if not ranked:
        return (
            "The tariff has no rating factor: every risk has the same rate before its own claims."
        )
    named = [
        f"{_driver_name(study, driver)} (×{formats.significant(driver.ratio, 3)})"
        for driver in sorted(ranked, key=lambda driver: -driver.ratio)
    ]
    return (
        "Comparing the dearest tenth of exposure with the cheapest, all else equal: "
        f"{'; '.join(named)}."
    ) + (f" These apply on top of each risk's {given}." if given else "")


def _driver_name(study: Study, driver: Driver) -> str:
    area = study.portfolio.roles.area
    return " / ".join(study.label(c) + (" zone" if c == area else "") for c in driver.columns)


def cautions(study: Study) -> list[str]:
    """What a signatory should know, the gravest first."""
    return [_worded(study, finding) for finding in findings(study)]


def _worded(study: Study, finding: Finding) -> str:
    size, models = finding.size, formats.in_words(map(name, finding.models), limit=3)
    match finding.kind:
        case Caution.DATA_NOTE:
            return finding.text
        case Caution.FAULT:
            return f"{capitalized(models)} {finding.text}."
        case Caution.LOW_COLLECTIVE:
            return (
                f"GLMC shrinks towards a mean that is {formats.percent(1 - 1 / size, 0)} below its "
                "groups' own, so it prices thin and new top-level groups low. The study key "
                "models.glmc_collective changes that."
            )
        case Caution.CURRENT_WINS:
            assert finding.gain is not None
            gain = _gain(finding.gain.gini, finding.gain.deviance)
            remedy = "" if study.states("models.complement") else " Try models.complement: current."
            return (
                f"{capitalized(where(finding.on))}, the tariff does worse than the current "
                f"premium: {gain}.{remedy}"
            )
        case Caution.TREND_UNPRICED:
            return (
                f"The rate shows a clear trend of {formats.change(size)} a year, which the price "
                "leaves out."
            )
        case Caution.RECOVERIES:
            return (
                f"Recoveries beyond their own rows' claims come to {formats.percent(size)} of the "
                "losses in use."
            )
        case Caution.NO_RANKING:
            return (
                "Out of sample, the tariff does not rank risks significantly better than a "
                "flat rate."
            )
        case Caution.LEVEL_MISSED:
            return (
                f"Hold-out claims were {formats.percent(size, 0)} of those expected, "
                f"beyond chance between clients. {_cause_of_miss(study)}"
            )
        case Caution.UNEVEN_SPLIT:
            return (
                f"Claims in the random hold-out were {formats.percent(size, 0)} of those expected, "
                "which is more than the intervals put down to chance: a few claims weigh heavily."
            )
        case Caution.TRAILS_BEST:
            assert finding.gain is not None
            gain = _gain(finding.gain.gini, finding.gain.deviance)
            return f"On the hold-out it trails {models}: {gain}."
        case Caution.OPEN_TO_RIVAL:
            return (
                f"On the hold-out, a rival pricing with {models} could pick off overpriced risks "
                f"(ordered Gini {formats.percent(size)}), so consider selecting that model instead."
            )
        case Caution.BOOSTED_WINS:
            return (
                "Boosted trees beat the tariff in cross-validation (Gini "
                f"{formats.fixed(100 * size, 1, sign=True)} points), so some structure is left "
                "unpriced."
            )
        case Caution.ZIGZAG:
            return (
                f"The price by {study.label(finding.column)} zigzags: it both rises and falls by "
                f"as much as ×{formats.fixed(size, 1)} between neighbouring bands. The key "
                "models.monotone holds it to one direction."
            )
        case Caution.EXPERIENCE_WORSE:
            return "Experience rating is applied, but it predicted the last period worse than none."
        case Caution.UNMODELLED:
            return (
                f"Claims that no usable policy row carries come to {formats.percent(size)} of "
                "those in use."
            )
        case Caution.LARGE_LOADING:
            added = formats.percent(size, 0)
            return f"Large claims add {added} to the capped losses, and rest on few claims."
        case Caution.WAIVED:
            return (
                "The study switches off a loading, so the premium does not equal the losses "
                "in scope."
            )
        case Caution.SHORT:
            amount = formats.money(size, study.settings.report.currency, short=True)
            return f"The premium charged is {amount} short of the indicated premium."
        case Caution.PASSED_OVER:
            return f"Passed over for a fault in fitting: {models}."
