"""The portfolio's aggregate loss, the premium principles, and ruin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import in_currency, money

if TYPE_CHECKING:
    from workbench.losses.risk import RiskMeasures, RiskModel
    from workbench.study.study import Study

_NO_SIZES = "it needs the size of each claim, from a claims file or from amounts with counts."


@exhibit
def aggregate_loss(study: Study) -> Block:
    """A year's total loss, gross and retained: its distribution, risk measures and premiums."""
    model = study.reserving.risk
    if model is None:
        return Skipped(f"No aggregate loss is modelled: {_NO_SIZES}", cause="no sizes")
    drawing, (totals, ruins) = style.figure(1, 2, height=2.2)
    for position, (name, cover) in enumerate(model.covers.items()):
        look = style.series(position) | {"label": name.capitalize()}
        totals.plot(cover.survival[cover.survival > 0], **look)
        ruins.plot(cover.ruin[cover.ruin > 0], **look)
    if (bounded := _with_bound(model)) is not None:
        capital = model.covers[bounded].ruin.index
        bound = np.maximum(_bound(model.covers[bounded], capital.to_numpy()), 1e-8)
        ruins.plot(capital, bound, ":", color=style.INK, label=f"Lundberg bound, {bounded}")
    totals.set(title="Probability of a larger total", xlabel=f"Total loss{in_currency(study)}")
    ruins.set(title="Probability of ruin", xlabel=f"Initial capital{in_currency(study)}")
    for ax in (totals, ruins):
        ax.set(yscale="log", ylabel="Probability")
        ax.locator_params(axis="x", nbins=6)
        style.legend(ax)
    columns = {name.capitalize(): _measures(study, model, c) for name, c in model.covers.items()}
    retained = (
        f" Retained is each claim up to {money(study, model.retention)}." if model.retention else ""
    )
    return Blocks(
        Text(_model_in_words(study, model)),
        Figure(drawing, f"A year's total loss, and ruin over an unlimited horizon.{retained}"),
        Table(
            pd.DataFrame(columns).rename_axis("Measure"),
            f"Risk measures and premium principles for a year's total loss{in_currency(study)}.",
            lambda amount: formats.significant(amount, 4 if amount >= 1e6 else 3),
        ),
        Text(_aggregate_finding(study, model)),
    )


@exhibit
def ruin(study: Study) -> Block:
    """The Cramér-Lundberg probability of ruin, with Lundberg's bound where there is one."""
    model = study.reserving.risk
    if model is None:
        return Skipped(f"No probability of ruin is computed: {_NO_SIZES}", cause="no sizes")
    table = pd.DataFrame(index=pd.Index(model.capitals))
    findings = []
    for name, cover in model.covers.items():
        table[name.capitalize()] = cover.ruin[model.capitals]
        if cover.adjustment_coefficient is None:
            findings.append(
                f"The {name} claims' fitted tail is heavy: there is no adjustment coefficient and "
                "no Lundberg bound, and ruin falls only as a power of the capital."
            )
        else:
            table[f"Lundberg bound, {name}"] = _bound(cover, np.array(model.capitals))
            findings.append(
                f"The {name} claims have an adjustment coefficient: each further "
                f"{money(study, np.log(10) / cover.adjustment_coefficient)} of capital divides "
                "their bound by ten."
            )
    if model.count.family == "negative_binomial":
        findings.append("The model's Poisson claims leave out the variation between periods.")
    table.index = pd.Index(map(formats.count, model.capitals), name=f"Capital{in_currency(study)}")
    loading = formats.stated(study.settings.risk.safety_loading)
    return Blocks(
        Table(
            table,
            f"Probability of ruin when the premium is {loading} above the expected claims.",
            lambda chance: formats.percent(chance, 2) if chance >= 1e-4 else "<0.01%",
        ),
        Text(" ".join(findings)),
    )


def _bound(cover: RiskMeasures, capital: np.ndarray) -> np.ndarray:
    return np.exp(-(cover.adjustment_coefficient or 0.0) * capital)


def _with_bound(model: RiskModel) -> str | None:
    names = [name for name, cover in model.covers.items() if cover.adjustment_coefficient]
    return names[-1] if names else None


def _measures(study: Study, model: RiskModel, cover: RiskMeasures) -> dict[str, float]:
    settings = study.settings.risk
    measures = {"Mean": cover.mean, "Standard deviation": cover.standard_deviation}
    for level in settings.levels:
        measures[f"VaR at {formats.stated(level)}"] = cover.value_at_risk[level]
        measures[f"TVaR at {formats.stated(level)}"] = cover.tail_value_at_risk[level]
    for times, premium in cover.stop_loss.items():
        measures[f"Stop-loss premium over {formats.stated(times)} of the mean"] = premium
    principles = {
        "expected_value": f"Expected-value premium (+{formats.stated(settings.safety_loading)})",
        "standard_deviation": f"Standard-deviation premium (+{settings.deviation_loading:g} σ)",
        "exponential": f"Exponential premium (aversion {model.risk_aversion:.2g})",
    }
    return measures | {label: cover.premiums[name] for name, label in principles.items()}


def _model_in_words(study: Study, model: RiskModel) -> str:
    count, tail, year = model.count, model.claim.tail, study.reserving.basis.year
    law = {
        "poisson": "Poisson",
        "binomial": f"binomial on {formats.count(count.size, 'policy', 'policies')}",
        "negative_binomial": f"negative binomial (θ = {formats.significant(count.size)})",
    }[count.family]
    text = f"The count is {law}, with {formats.count(count.mean, 'claim')} expected"
    text += "." if study.settings.risk.expected_claims else " in a year of the book in force."
    text += " Sizes are those of all rows" + (f", in the money of {year}" if year else "")
    if tail:
        text += (
            f", with a Pareto tail of shape {formats.fixed(tail.shape)} over "
            f"{money(study, tail.threshold)}"
        )
    if np.isfinite(model.claim.limit):
        text += f", up to a limit of {money(study, model.claim.limit)}"
    return " ".join([f"{text}.", *model.notes]).replace("`", "")


def _aggregate_finding(study: Study, model: RiskModel) -> str:
    level = max(study.settings.risk.levels)
    margins = [
        f"{formats.percent(cover.value_at_risk[level] / cover.mean - 1, 0, sign=True)} {name}"
        for name, cover in model.covers.items()
    ]
    text = (
        f"The VaR at {formats.stated(level)} differs from the mean by {formats.in_words(margins)}."
    )
    if (gross := model.covers.get("gross")) and model.claim.heavy:
        text += " A heavy tail has no exponential premium"
        text += "." if np.isfinite(gross.standard_deviation) else ", and this one has no variance."
    if model.methods_gap is None:
        text += " Panjer's recursion is unstable for this count, so the FFT stands alone."
    elif model.methods_gap < 1e-6:
        text += " Panjer's recursion and the FFT agree to six decimals."
    else:
        text += f" Panjer's recursion and the FFT differ by up to {model.methods_gap:.1g}."
    lost = max(cover.lost_mass for cover in model.covers.values())
    mass = formats.percent(lost, 2) if lost >= 1e-4 else "Less than 0.01%"
    return (
        f"{text} {mass} of the probability lies beyond the lattice; the mean, TVaR and stop-loss "
        "premiums count it in full. Errors in the parameters are not included."
    )
