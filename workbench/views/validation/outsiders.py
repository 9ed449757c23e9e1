"""A user's own models, and outside prices, against the selected model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from workbench.analysis.position import position_against
from workbench.study.research.challengers import challenger_names, entry_of
from workbench.views.blocks import Block, Blocks, Skipped, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    from workbench.analysis.position import Position
    from workbench.study.study import Study

_LEAST_SEGMENT = 0.02  # of our premium
_SHOWN = 5  # segments at each end
_HEADINGS = {
    "share": "Share of our premium",
    "ratio": "Ours / theirs",
    "cheaper": "We are cheaper",
    "loss_ratio": "Loss ratio at their price",
}


def outsiders(study: Study) -> list[str]:
    """The keys of the study's challengers and outside prices."""
    return [*challenger_names(study), *study.portfolio.roles.outside_prices]


def how_fitted(study: Study, key: str) -> str:
    """What a reader must know of a challenger's fit, in sentences that follow others."""
    entry = entry_of(study, key)
    said = [] if entry.weighted else ["It takes no weights, so every row counted alike."]
    if entry.encoded:
        said.append("It takes numbers alone, so it had dummies for levels and medians for blanks.")
    return "".join(f" {each}" for each in (*said, *(f"It warned: {w}" for w in entry.warnings)))


@exhibit
def position(study: Study) -> Blocks:
    """Our premium against each outside price, by segment. It is empty if the study names none."""
    names = study.portfolio.roles.outside_prices
    if names and study.tariff.prices == "claims":
        return Blocks(Skipped("The tariff has no amounts to set against outside prices."))
    return Blocks(*(_against(study, name, position_against(study, name)) for name in names))


def _against(study: Study, name: str, found: Position | None) -> Block:
    if found is None:
        return Skipped(f"No row in force has a price in “{name}”.")
    whole = found.whole
    said = (
        f"On the {formats.count(whole['rows'], 'row')} in force with such a price, our premium is "
        f"{formats.fixed(whole['ratio'], 2)} times theirs, and is the lower for "
        f"{formats.percent(whole['cheaper'], 0)}. At their prices we would expect a loss ratio of "
        f"{formats.percent(whole['loss_ratio'], 0)}. Their prices are taken as they stand, with no "
        "trend."
    )
    if found.unpriced:
        said += f" {formats.count(found.unpriced, 'other row')} had none."
    table = found.segments[list(_HEADINGS)].rename(columns=_HEADINGS)
    table.index = pd.Index(
        [f"{study.label(c)}: {level}" for c, level in table.index], name="Segment"
    )
    sizeable = table[found.segments["share"].between(_LEAST_SEGMENT, 0.999).to_numpy()]
    ends = sizeable.sort_values(_HEADINGS["ratio"], kind="stable")
    if len(ends) > 2 * _SHOWN:
        ends = pd.concat([ends.head(_SHOWN), ends.tail(_SHOWN)])
    writers = dict.fromkeys(table, ".0%") | {_HEADINGS["ratio"]: ".2f"}
    caption = (
        f"Where we are cheapest and dearest against “{name}”, among segments with "
        f"{_LEAST_SEGMENT:.0%} of our premium or more."
    )
    every = f"Our position against “{name}” in every segment."
    return Blocks(
        Text(said, lead=f"Against {name}."),
        Table(ends, caption, writers) if len(ends) else None,
        Table(table, every, writers, appendix=True) if len(table) > len(ends) else None,
    )
