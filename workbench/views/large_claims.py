"""From booked claims to the losses that are modelled: development, indexation and the cap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis import losses
from workbench.analysis.losses import ThresholdSplit, split_at
from workbench.data.portfolio import LOSS, PERIOD
from workbench.study.fits import training_basis
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

    from workbench.analysis.losses import Diagnostics
    from workbench.losses.basis import Basis
    from workbench.study.study import Study


@exhibit
def development(study: Study) -> Block:
    """Each year's booked and ultimate losses, and in a simulated book the truth."""
    if (portfolio := losses.development_of(study)) is None:
        return Skipped(
            "Claims are modelled as booked: the study has no claim transactions, triangle or "
            "conversion factors."
        )
    if not portfolio.method:
        return Skipped(f"Claims are modelled as booked: {portfolio.remarks[0]}.")
    years = losses.development_by_year(portfolio)
    booked = years["booked"].where(years["booked"] > 0)
    table = pd.DataFrame(
        {
            "Booked": years["booked"],
            "Known claims ×": years["known"] / booked,
            "Unreported ×": years["ultimate"] / years["known"].where(years["known"] > 0),
            "Ultimate": years["ultimate"],
        }
    ).rename_axis("Accident year")
    last = years.index[-1]
    finding = (
        f"Development by {portfolio.method} changes the total by "
        f"{formats.change(years['ultimate'].sum() / booked.sum() - 1)}, and that of {last} by "
        f"{formats.change(years['ultimate'][last] / booked[last] - 1)}."
    )
    if "truth" in years:
        table["Booked / truth"] = years["booked"] / years["truth"]
        table["Ultimate / truth"] = years["ultimate"] / years["truth"]
        before, after = (formats.percent(ratio, 0) for ratio in table.iloc[-1, -2:])
        finding += (
            f" That year's losses were booked at {before} of the simulated true expected cost, "
            f"and now stand at {after}."
        )
    written = {column: ".3f" if "×" in column else ".0%" for column in table}
    unit = _in_currency(study) if LOSS in portfolio.rows else ", in claims"
    return Blocks(
        Table(
            table,
            f"Development to ultimate{unit}. Known claims are revalued before capping, and "
            "unreported ones are added after it.",
            written | {"Booked": ",.0f", "Ultimate": ",.0f"},
        ),
        Text(" ".join([finding, *portfolio.remarks])),
    )


@exhibit
def indexation(study: Study) -> Block:
    """The indexes, and the rate by year before and after them."""
    training, settings = study.training, study.settings.indexation
    if PERIOD not in training.rows or (
        not settings.active and study.portfolio.rows[PERIOD].nunique() < 2
    ):
        return Skipped("Nothing is indexed: the data do not span several periods.")
    basis = training_basis(study)
    if not settings.active:
        opening = "Nothing is indexed: the study gives no index and no trend."
        return Text(f"{opening} {_left(study, basis)}".strip())

    years = losses.indexation_by_year(training, basis)
    drawing, (factors, rates) = style.figure(1, 2, height=1.9)
    shown = {"claims": "Claim sizes", "exposure": "Exposure", "trend": "Remaining trend"}
    for position, (column, label) in enumerate(shown.items()):
        if not np.allclose(years[column], 1):
            factors.plot(years[column], label=label, **style.series(position, marker=True))
    style.reference_line(factors)
    factors.set(title=f"Factors to {basis.year}", ylabel="Factor")
    rates.plot(years["nominal_rate"], label="Own year's money", **style.series(1, marker=True))
    rates.plot(years["indexed_rate"], label="Indexed", **style.series(0, marker=True))
    if not np.allclose(years["constant_mix"], years["indexed_rate"], rtol=0.01, atol=0):
        rates.plot(years["constant_mix"], label="Indexed, same mix", **style.series(3, marker=True))
    rates.set_ylim(bottom=0, top=1.1 * years.iloc[:, -3:].max(axis=None))
    what = "Loss cost" if LOSS in training.rows else "Claims"
    rates.set(title=f"{what} by year", ylabel=f"Per {study.settings.report.exposure_unit}")
    for ax in (factors, rates):
        ax.set_xlabel("Year")
        ax.locator_params(axis="x", integer=True)
        style.legend(ax)
    caption = "Indexation of the training years, on the losses that are modelled."
    return Blocks(Figure(drawing, caption), Text(_indexation_finding(study, basis)))


@exhibit
def large_claims(study: Study, threshold: float | None = None) -> Block:
    """The evidence for the threshold, and what capping does. `threshold` tries another one."""
    training, settings = study.training, study.settings.large_claims
    if LOSS not in training.rows:
        return Skipped("There are no large claims to cap: the study has claim counts alone.")
    basis = training_basis(study)
    evidence = losses.threshold_evidence(study)
    shown = threshold or basis.threshold or (evidence and evidence.suggested)
    if evidence is None or not shown:
        notes = [note.text for note in basis.notes if note.rule == "not_capped"]
        if basis.threshold:
            amount = _money(study, basis.threshold)
            notes = [f"Claims are capped at {amount}; their sizes are too few to plot."]
        return Skipped(notes[0] if notes else "Losses are not capped, as the study asks.")

    split = split_at(evidence.sizes, shown, settings.limit)
    money = f", in the money of {basis.year}" if basis.year else ""
    caption = (
        f"Large claims of the training rows{money}. "
        "The orange line is the threshold, and the bands are 95% intervals. A Pareto tail shows "
        "as a straight mean excess and a level shape. Gertensgarbe's statistic runs forward "
        "(solid) and backward (dashed)."
    )
    unit = study.settings.report.currency
    return Blocks(
        Figure(threshold_plots(evidence, split, unit), caption),
        Text(_cap_finding(study, basis, split, evidence.suggested)),
        Text(_tail_finding(study, split, evidence.change_point)),
    )


def _money(study: Study, amount: float) -> str:
    return formats.money(amount, study.settings.report.currency)


def _in_currency(study: Study) -> str:
    currency = study.settings.report.currency
    return f", in {currency}" if currency else ""


def _indexation_finding(study: Study, basis: Basis) -> str:
    given = study.settings.indexation
    parts = []
    if basis.claims_index.growth:
        source = "fitted" if given.claims is None else "given"
        parts.append(f"claim sizes by {formats.change(basis.claims_index.growth)} ({source})")
    if basis.exposure_index.growth:
        parts.append(f"exposure by {formats.change(basis.exposure_index.growth)} (given)")
    text = f"Everything is at the level of {basis.year}."
    if parts:
        text += f" A year changes {formats.in_words(parts)}."
    text += f" The rate moves by {formats.change(basis.annual_trend)} a year"
    if basis.trend is None:
        notes = [note.text for note in basis.notes if note.rule == "no_trend"]
        return " ".join([f"{text}.", *notes, _left(study, basis)]).strip()
    rest = (1 + basis.annual_trend) / (1 + basis.trend.growth)
    lower, upper = (formats.change(rest * (1 + end) - 1) for end in basis.trend.interval())
    return f"{text}, fitted at a constant mix of business (95% interval {lower} to {upper})."


def _left(study: Study, basis: Basis) -> str:
    trend = losses.remaining_trend(study.training, basis)
    if trend is None:
        return ""
    lower, upper = trend.interval()
    size = (
        f"{formats.change(trend.growth)} a year (95% interval {formats.change(lower)} to "
        f"{formats.change(upper)})"
    )
    if lower <= 0 <= upper:
        return f"The modelled rate shows no clear trend: {size}."
    return (
        f"The modelled rate still moves by {size}: an index is missing, recent years are not "
        "fully developed, or the trend should be fitted."
    )


def _cap_finding(study: Study, basis: Basis, split: ThresholdSplit, suggested: float | None) -> str:
    settings, amount = study.settings.large_claims, _money(study, split.threshold)
    effect = (
        f"{formats.count(split.exceedances, 'claim')} ({formats.percent(split.claim_share)}), "
        f"whose excess is {formats.percent(split.excess_share)} of the money"
    )
    if split.threshold != basis.threshold:
        own = f"caps at {_money(study, basis.threshold)}" if basis.threshold else "does not cap"
        return f"The study {own}. A threshold of {amount} would cap {effect}."
    if settings.threshold == "suggested":
        text = f"The suggested threshold, {amount}, caps {effect}."
        text += " It is suggested afresh in each fold, and on all rows for the tariff."
    else:
        text = f"The study's threshold, {amount}, caps {effect}."
        text += f" The suggestion is {_money(study, suggested)}." if suggested else ""
    if basis.claims_index.growth:
        text += f" In years other than {basis.year} it follows the claims index."
    if study.training.claims is None:
        text += " With no claims file, a row is capped at the threshold times its count."
    loading = formats.change(basis.loadings["large_claims"] - 1)
    if basis.spread:
        raised = [
            formats.change(factor - 1) + (f" for {peril}" if peril else "")
            for peril, factor in basis.spread.items()
        ]
        return f"{text} The excess is spread pro rata: {formats.in_words(raised)}."
    if basis.tail:
        return (
            f"{text} The Pareto tail returns the excess as a loading of {loading}, where "
            f"the observed excess gives {formats.change(split.loading - 1)}."
        )
    text += f" The excess returns as a flat loading of {loading}"
    return (
        f"{text}, since no Pareto tail can be priced."
        if settings.excess == "pareto"
        else f"{text}."
    )


def _tail_finding(study: Study, split: ThresholdSplit, change_point: float | None) -> str:
    tail = split.tail
    if tail is None:
        return f"No tail is fitted. {split.refusal}".replace("`", "")
    error = f" (standard error {formats.fixed(tail.shape_se)})" if tail.shape_se > 0 else ""
    text = (
        f"The generalized Pareto tail has shape {formats.fixed(tail.shape)}{error} and scale "
        f"{_money(study, float(f'{tail.scale:.3g}'))}"
    )
    if tail.infinite_mean:
        text += ": its mean is infinite, so only a limit on each claim can make it insurable."
    elif tail.shape >= 0.5:
        text += ": its variance is infinite, so any loading for the excess is very uncertain."
    else:
        text += "."
    priced = study.settings.large_claims.excess == "pareto"
    if not priced and split.pareto_loading and np.isfinite(split.pareto_loading):
        text += f" It would give a loading of {formats.change(split.pareto_loading - 1)}."
    if change_point:
        text += f" Gertensgarbe's curves cross at {_money(study, float(f'{change_point:.2g}'))}."
    return text


def threshold_plots(
    evidence: Diagnostics, split: ThresholdSplit, unit: str = ""
) -> matplotlib.figure.Figure:
    """Draw the evidence with one threshold marked on it. `unit` names the money."""
    drawing, axes = style.panels(6, row_height=1.65)
    index, excess, hill, crossing, shape, quantiles = axes
    unit = f" ({unit})" if unit else ""

    index.plot(evidence.sequence, ".", color=style.NAVY, markersize=2)
    index.axhline(split.threshold, color=style.ORANGE, linewidth=1)
    index.set(title="Index plot", yscale="log", ylabel=f"Claim{unit}")
    index.set_xlabel("Claim number")
    index.locator_params(axis="x", nbins=4)

    curves = evidence.curves
    _with_band(excess, curves["mean_excess"], curves["mean_excess_error"])
    excess.set(title="Mean excess", ylabel=f"Excess{unit}")
    excess.locator_params(axis="x", nbins=4)
    _with_band(hill, curves["hill"], curves["hill_error"])
    hill.set(title="Hill plot", ylabel="Hill's index", xscale="log")
    _with_band(shape, evidence.shapes["shape"], evidence.shapes["error"])
    shape.set(title="Pareto shape", ylabel="Shape", xscale="log")
    for position, direction in enumerate(evidence.gertensgarbe):
        curve = evidence.gertensgarbe[direction]
        crossing.plot(curve.iloc[::-4], style.DASHES[position], color=style.NAVY)
    crossing.set(title="Gertensgarbe plot", ylabel="Mann-Kendall", xscale="log")
    for ax in (excess, hill, crossing, shape):
        ax.axvline(split.threshold, color=style.ORANGE, linewidth=1)
        ax.set_xlabel(f"Threshold{unit}")

    quantiles.set_title("Pareto QQ plot")
    if split.tail is None:
        _leave_empty(quantiles)
    else:
        ends = [split.threshold, split.quantiles.to_numpy().max()]
        quantiles.plot(ends, ends, color=style.GREY, linewidth=0.7)
        quantiles.plot("fitted", "observed", ".", data=split.quantiles, color=style.NAVY)
        quantiles.set(xscale="log", yscale="log", xlabel=f"Fitted{unit}", ylabel=f"Observed{unit}")
    if evidence.shapes.empty:
        shape.clear()
        shape.set_title("Pareto shape")
        _leave_empty(shape)
    for ax in (hill, crossing, shape, quantiles):
        _few_ticks(ax)
    return drawing


def _with_band(ax: Axes, estimate: pd.Series, error: pd.Series) -> None:
    lower, upper = estimate - 1.96 * error, estimate + 1.96 * error
    ax.fill_between(estimate.index, lower, upper, color=style.LIGHT, linewidth=0)
    ax.plot(estimate, color=style.NAVY)


def _few_ticks(ax: Axes) -> None:
    """At most four round amounts on a logarithmic axis, which is all that a panel has room for."""
    if ax.get_xscale() == "log":
        low, high = ax.get_xlim()
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for steps in ([1, 2, 5], [1, 3], [1]):
            ticks = [tick for tick in np.outer(powers, steps).ravel() if low <= tick <= high]
            if 2 <= len(ticks) <= 4:
                ax.set_xticks(ticks, [formats.compact(tick) for tick in ticks])
                return


def _leave_empty(ax: Axes) -> None:
    ax.text(0.5, 0.5, "No tail can be fitted", ha="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
