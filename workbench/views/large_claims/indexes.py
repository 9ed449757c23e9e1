"""The indexes and the trend that bring every period to one level."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.analysis.indexation import indexation_by_year
from workbench.data.portfolio import LOSS, PERIOD
from workbench.study.fits import book_basis, training_basis
from workbench.study.time_assumptions import trend_left
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import rate_ticks

if TYPE_CHECKING:
    from workbench.losses.basis import Basis
    from workbench.study.study import Study


@exhibit
def indexation(study: Study) -> Block:
    """The indexes, and the rate by year before and after them."""
    training, settings = study.training, study.settings.indexation
    is_indexed = settings.active or settings.follows_given_trend
    if PERIOD not in training.rows or (
        not is_indexed and study.portfolio.rows[PERIOD].nunique() < 2
    ):
        return Skipped("Nothing is indexed: the data do not span several periods.")
    basis = training_basis(study)
    if not is_indexed:
        opening = "Nothing is indexed: the study gives no index and no trend."
        return Text(f"{opening} {_left(study)}".strip())

    years, calendar = indexation_by_year(training, basis), training.calendar
    if calendar.months < 12 and calendar.dated:
        years.index = calendar.middles(years.index.to_numpy())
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
    rates.set(
        title=f"{what} by {calendar.unit}", ylabel=f"Per {study.settings.report.exposure_unit}"
    )
    rate_ticks(study, rates)
    for ax in (factors, rates):
        ax.set_xlabel("Year" if calendar.dated else calendar.unit.capitalize())
        ax.locator_params(axis="x", integer=True)
        style.legend(ax)
    caption = "Indexation of the training years, on the losses that are modelled."
    return Blocks(Figure(drawing, caption), Text(_indexation_finding(study, basis)))


def _indexation_finding(study: Study, basis: Basis) -> str:
    given = study.settings.indexation
    parts = []
    if basis.claims_index.growth:
        source = "fitted" if given.claims is None and given.trend == "fitted" else "given"
        parts.append(f"claim sizes by {formats.change(basis.claims_index.growth)} ({source})")
    if basis.exposure_index.growth:
        parts.append(f"exposure by {formats.change(basis.exposure_index.growth)} (given)")
    text = f"Everything is at the level of {basis.year}."
    if parts:
        text += f" A year changes {formats.in_words(parts)}."
    text += f" The rate moves by {formats.change(basis.annual_trend)} a year"
    if basis.trend is None or given.trend != "fitted":
        notes = [note.text for note in basis.notes if note.rule == "no_trend"]
        return " ".join([f"{text}.", *notes, _left(study)]).strip()
    rest = (1 + basis.annual_trend) / (1 + basis.trend.growth)
    lower, upper = (formats.change(rest * (1 + end) - 1) for end in basis.trend.interval())
    text += f", fitted at a constant mix of business (95% interval {lower} to {upper})."
    final = formats.change(book_basis(study).annual_trend)
    same = final == formats.change(basis.annual_trend)
    return text if same else f"{text} With the hold-out it is {final}, which the tariff uses."


def _left(study: Study) -> str:
    """The trend that the tariff leaves unpriced, so it is measured on the tariff's own rows."""
    trend = trend_left(study)[0]
    if trend is None:
        return ""
    lower, upper = trend.interval()
    size = (
        f"{formats.change(trend.growth)} a year (95% interval {formats.change(lower)} to "
        f"{formats.change(upper)})"
    )
    opening = "Over all periods, with the hold-out, the modelled rate"
    if lower <= 0 <= upper:
        return f"{opening} shows no clear trend: {size}."
    return (
        f"{opening} still moves by {size}: an index is missing, recent years are not "
        "fully developed, or the trend should be fitted."
    )
