"""The tariff in force against the premium charged, and against the new tariff."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from workbench.study.current.in_force import in_force_of
from workbench.views.blocks import Block, Blocks, Bullets, Skipped, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    from workbench.study.study import Study
    from workbench.tariff.current.rerating import RerateCheck

_NO_TARIFF = Skipped("The study names no tariff in force under current.tariff.", cause="no current")


@exhibit
def rerating(study: Study) -> Block:
    """Whether the tariff in force gives the premium that was charged, and where it does not."""
    if (in_force := in_force_of(study)) is None:
        return _NO_TARIFF
    remarks = [note.text for note in in_force.notes if note.rule != "rerating"]
    listed = Bullets(remarks) if remarks else None
    opening = f"The tariff in force is {in_force.file}."
    if (check := in_force.check) is None:
        stands = in_force.tariff.prices == "amounts" and not study.portfolio.roles.premium
        said = " With no premium column to check it against, its prices stand for the premium."
        return Blocks(Text(opening + said * stands), listed)
    said = (
        f"{opening} Of the {check.rows:,} rows in force that have both premiums,"
        f" {formats.percent(check.agreeing / check.rows)} were charged within 1% of the rerated."
        f" In all they were charged {formats.percent(check.ratio)} of it."
    )
    if check.agreeing == check.rows:
        return Blocks(Text(said, "Rerating gives the premium charged."), listed)
    if in_force.tariff.commercial.capped:
        said += " Rerating leaves out that tariff's caps on changes, which need the premium before."
    if not check.causes:
        said += " No rating column explains the differences, as with individual discounts."
    lead = "Rerating differs from the premium charged."
    return Blocks(Text(said, lead), listed, _causes(study, check), _largest(study, check))


def _causes(study: Study, check: RerateCheck) -> Table | None:
    rows = [
        (
            study.label(each.column) if each.column else "The whole book",
            each.level,
            each.rows,
            each.ratio,
        )
        for each in check.causes
    ]
    frame = pd.DataFrame(rows, columns=["Column", "Class", "Rows", "Charged / rerated"])
    caption = (
        "Where the premium charged differs from the rerated one: the median ratio in each class,"
        " beyond what the columns above it explain."
    )
    return Table(frame, caption, {"Charged / rerated": ".3f"}) if rows else None


def _largest(study: Study, check: RerateCheck) -> Table:
    client = study.label(study.portfolio.roles.client or "")
    names = {"client": client, "row": "Row of data", "charged": "Charged", "rerated": "Rerated"}
    return Table(
        check.largest.rename(columns=names),
        "The rows in force whose rerated premium differs most from the premium charged.",
        {"Row of data": "d", "Charged": ",.2f", "Rerated": ",.2f"},
        appendix=True,
    )
