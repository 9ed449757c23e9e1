"""Booked losses beside their ultimate cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from workbench.analysis.development import development_by_year, development_of
from workbench.data.portfolio import LOSS
from workbench.views.blocks import Block, Blocks, Skipped, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    from workbench.study.study import Study


@exhibit
def development(study: Study) -> Block:
    """Each period's booked and ultimate losses, and in a simulated book the truth."""
    if (portfolio := development_of(study)) is None:
        return Skipped(
            "Claims are modelled as booked: the study has no claim transactions, triangle or "
            "conversion factors."
        )
    if not portfolio.method:
        return Skipped(f"Claims are modelled as booked: {portfolio.remarks[0]}.")
    years = development_by_year(portfolio)
    booked = years["booked"].where(years["booked"] > 0)
    table = pd.DataFrame(
        {
            "Booked": years["booked"],
            "Known claims ×": years["known"] / booked,
            "Unreported ×": years["ultimate"] / years["known"].where(years["known"] > 0),
            "Ultimate": years["ultimate"],
        }
    )
    calendar, last = portfolio.calendar, years.index[-1]
    finding = (
        f"Development by {portfolio.method} changes the total by "
        f"{formats.change(years['ultimate'].sum() / booked.sum() - 1)}, and that of "
        f"{calendar.name(last)} by "
        f"{formats.change(years['ultimate'][last] / booked[last] - 1)}."
    )
    if "truth" in years:
        table["Booked / truth"] = years["booked"] / years["truth"]
        table["Ultimate / truth"] = years["ultimate"] / years["truth"]
        before, after = (formats.percent(ratio, 0) for ratio in table.iloc[-1, -2:])
        finding += (
            f" That {calendar.unit}'s losses were booked at {before} of the simulated true "
            f"expected cost, and now stand at {after}."
        )
    heading = f"{'Policy' if portfolio.policy_periods else 'Accident'} {calendar.unit}"
    table = table.rename(index=calendar.label).rename_axis(heading)
    currency = study.settings.report.currency
    written = {column: ".3f" if "×" in column else ".0%" for column in table}
    unit = (f", in {currency}" if currency else "") if LOSS in portfolio.rows else ", in claims"
    return Blocks(
        Table(
            table,
            f"Development to ultimate{unit}. Known claims are revalued before capping, and "
            "unreported ones are added after it.",
            written | {"Booked": ",.0f", "Ultimate": ",.0f"},
        ),
        Text(" ".join([finding, *portfolio.remarks])),
    )
