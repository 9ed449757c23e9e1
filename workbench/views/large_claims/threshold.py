"""The large-claim threshold: its evidence, and what capping does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.threshold import ThresholdSplit, split_at, threshold_evidence
from workbench.data.portfolio import COUNT, LOSS
from workbench.study.fits import book_basis, training_basis
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

    from workbench.analysis.threshold import Diagnostics
    from workbench.losses.basis import Basis
    from workbench.study.study import Study


@exhibit
def large_claims(study: Study, threshold: float | None = None) -> Block:
    """The evidence for the threshold, and what capping does. `threshold` tries another one."""
    training, settings = study.training, study.settings.large_claims
    if LOSS not in training.rows:
        return Skipped("There are no large claims to cap: the study has claim counts alone.")
    basis = training_basis(study)
    evidence = threshold_evidence(study)
    shown = threshold or basis.threshold or (evidence and evidence.suggested)
    if evidence is None or not shown:
        notes = [note.text for note in basis.notes if note.rule == "not_capped"]
        if basis.threshold:
            amount = _money(study, basis.threshold)
            notes = [f"Claims are capped at {amount}; their sizes are too few to plot."]
        return Skipped(notes[0] if notes else "Losses are not capped, as the study asks.")

    split = split_at(evidence.sizes, shown, settings.largest)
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
        _on_all_rows(study),
    )


def _on_all_rows(study: Study) -> Text | None:
    """The cap of the tariff itself, which the training rows' figures must not be taken for."""
    basis = book_basis(study)
    if not basis.threshold:
        return None
    text = f"It is fitted to all rows, where the threshold is {_money(study, basis.threshold)}"
    if not basis.spread:
        added = formats.change(basis.loadings["large_claims"] - 1)
        text += f" and the excess adds {added} to the capped losses"
    text += "."
    if not (basis.spread or study.settings.tariff.loadings.large_claims):
        text += " The study switches that loading off, so the price leaves it out."
    elif study.settings.large_claims.excess == "segments":
        text += (
            " It charges that to the segments that cause it, or as a flat loading if none shows "
            "evidence."
        )
    return Text(text, lead="The tariff.")


def _money(study: Study, amount: float) -> str:
    return formats.money(amount, study.settings.report.currency)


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
        text = f"On the training rows the suggested threshold, {amount}, caps {effect}."
        text += " It is suggested afresh in each fold."
    else:
        text = f"On the training rows the study's threshold, {amount}, caps {effect}."
        text += f" The suggestion is {_money(study, suggested)}." if suggested else ""
    if basis.claims_index.growth:
        text += f" In years other than {basis.year} it follows the claims index."
    if study.training.claims is None and COUNT not in study.training.rows:
        text += " With no claims file and no count, a row's total is capped as one claim."
    elif study.training.claims is None:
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
    if settings.excess == "segments":
        return f"{text} The excess adds {loading} to the capped losses."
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
        f"Their generalized Pareto tail has shape {formats.fixed(tail.shape)}{error} and scale "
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
