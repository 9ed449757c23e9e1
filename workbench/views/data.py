"""The portfolio as it was read: its size, what the row rules did, and where the money went."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from workbench.analysis import exploration
from workbench.analysis.exploration import modelled_total
from workbench.data.portfolio import (
    CLIENT,
    COUNT,
    LOSS,
    PERIOD,
    REPORTED,
    REVALUED,
    Roles,
)
from workbench.study.fits import book_basis
from workbench.views.blocks import Block, Blocks, Bullets, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import (
    frequency_scale,
    in_currency,
    in_percent,
    rate_writer,
)

if TYPE_CHECKING:
    from workbench.study.study import Study

_LINES = {
    "read": "In the files as read",
    "filtered_out": "Out of scope: filtered out",
    "duplicate_rows": "Out of scope: duplicate rows",
    "after_observation": "Out of scope: after the observation date",
    "set_aside_with_exposure": "On rows set aside with their exposure",
    "set_aside_rows": "On rows set aside (loaded)",
    "orphan_claims": "Claims with no policy (loaded)",
    "net_recoveries": "Net recoveries fitted as zero (loaded)",
    REVALUED: "Known claims developed to ultimate",
    "indexed": "Indexed to {year}",
    "over_limit": "Indexed past the policy limit",
    "excess": "Excess over the large-claim threshold",
    "unreported": "Claims not yet reported",
    "seasons": "To a whole year's mix of seasons",
    "trended": "Fitted trend to {year}",
    "spread": "Excess spread pro rata",
}


def explored_columns(roles: Roles) -> list[str]:
    """The factors and continuous columns, with the top of the hierarchy and any crossed factor."""
    return [*roles.factors, *roles.continuous, *roles.hierarchy[:1], *filter(None, [roles.crossed])]


@exhibit
def overview(study: Study) -> Block:
    """What the files hold, in all and by period."""
    portfolio, settings = study.portfolio, study.settings
    rows, roles, report = portfolio.rows, portfolio.roles, settings.report
    files = [
        Path(each.path).name for each in (settings.data.policies, settings.data.claims) if each
    ]
    read, used = portfolio.totals["rows_read"], portfolio.totals["rows_used"]
    text = (
        f"The {'simulated ' if study.simulated else ''}portfolio comes from "
        f"{formats.in_words(files)}. Of its {formats.count(read, 'policy row')}, "
        f"{'all' if used == read else formats.count(used)} are used"
    )
    if CLIENT in rows and (clients := rows[CLIENT].nunique()) < len(rows):
        text += f", for {formats.count(clients, 'distinct id')}"
    text += "."
    if report.exposure_unit != "unit of exposure":
        text += f" The unit of exposure is the {report.exposure_unit}."
    offered = [study.label(name) for name in (*roles.factors, *roles.continuous)]
    offered += [study.label(name) for name in (roles.area, roles.crossed) if name]
    if offered:
        text += f" The candidates for rating are {formats.in_words(offered, limit=14)}."
    if roles.hierarchy:
        depths = [roles.hierarchy[: depth + 1] for depth in range(len(roles.hierarchy))]
        sizes = [
            f"{study.label(d[-1])} ({len(exploration.one_way(rows, d)):,} groups)" for d in depths
        ]
        text += f" The hierarchy is {', then '.join(sizes)}."
    if roles.perils:
        text += f" Claims fall under the perils {formats.in_words(roles.perils)}."
    credit = f"Source: {settings.data.credit}" if settings.data.credit else ""
    return Blocks(Text(text), _by_period(study, credit), _by_peril(study))


def _by_period(study: Study, note: str) -> Table:
    rows, roles = study.portfolio.rows, study.portfolio.roles
    table = exploration.one_way(rows).set_axis(["All"])
    if PERIOD in rows and rows[PERIOD].nunique() > 1:
        periods = exploration.one_way(rows, PERIOD)
        names = [study.portfolio.calendar.label(int(period)) for period in periods.index]
        table = pd.concat([periods.set_axis(names), table])
    money = "in each year's own money and " if len(table) > 1 else ""
    developed = (
        " Known claims are at their ultimate cost." if REVALUED in study.portfolio.ledger else ""
    )
    caption = f"The rows in use, {money}before capping.{developed}"
    label = study.label(roles.period) if roles.period else ""
    caption = caption if LOSS in rows else "The rows in use."
    return _experience(study, table.rename_axis(label), caption, note)


def _by_peril(study: Study) -> Table | None:
    if not (perils := study.portfolio.roles.perils):
        return None
    table = exploration.one_way_by_peril(book_basis(study).apply(study.portfolio), perils)
    caption = "Each peril over the rows that cover it, as modelled: after any index and cap."
    return _experience(study, table.rename_axis("Peril"), caption)


def _experience(study: Study, table: pd.DataFrame, caption: str, note: str = "") -> Table:
    currency = in_currency(study)
    headings = {
        "rows": "Rows",
        "exposure": "Exposure",
        "claims": "Claims",
        "loss": f"Losses{currency}",
        "frequency": "Frequency",
        "severity": f"Severity{currency}",
        "loss_cost": "Loss cost" if in_percent(study) else f"Loss cost{currency}",
    }
    scale, word = frequency_scale(table["frequency"].iloc[-1] if "frequency" in table else 1)
    if word:
        table["frequency"] *= scale
        headings["frequency"] = f"Claims per {word}"
    shown = table[[name for name in headings if name in table]].rename(columns=headings)
    writers: dict[str, Callable[[float], str]] = {
        heading: formats.significant if name == "frequency" else _amount
        for name, heading in headings.items()
    }
    writers[headings["loss_cost"]] = rate_writer(study)
    return Table(shown, caption, writers, note=note, bold=["All"])


def _amount(value: float) -> str:
    return (
        formats.count(value) if value % 1 == 0 or abs(value) >= 100 else formats.significant(value)
    )


@exhibit
def row_rules(study: Study) -> Block:
    """Every repair and exclusion, with the rows and the money that it touched."""
    portfolio = study.portfolio
    currency, has_money = study.settings.report.currency, LOSS in portfolio.rows
    items = []
    for note in portfolio.notes:
        size = note.money or 0.0
        worth = formats.money(size, currency) if has_money else formats.count(size, "claim")
        items.append(f"{note.text.removesuffix('.')} ({worth})." if size else note.text)
    if len(portfolio.rejected):
        listed = formats.count(len(portfolio.rejected), "line")
        items.append(f"The file rejected_rows.csv lists what was set aside ({listed}), and why.")
    if not items:
        return Text("Every row passed the checks as it stood, and nothing was set aside.")
    return Blocks(Bullets(items), _count_gap(study))


def _count_gap(study: Study) -> Block | None:
    """Claims without an amount bias frequency only where their share differs by level."""
    rows = study.portfolio.rows
    if REPORTED not in rows or (gap := 1 - rows[COUNT].sum() / max(rows[REPORTED].sum(), 1)) <= 0:
        return None
    table = exploration.count_gaps(rows, explored_columns(study.portfolio.roles))
    if table.empty:
        return None
    worst = table.iloc[0]
    text = (
        f"{formats.percent(gap)} of the reported claims have no amount. The share is highest "
        f"where {study.label(table.index[0])} is {worst['greatest']}, at "
        f"{formats.percent(worst['high'])}. Counting them at the average cost of the others would "
        f"raise the losses by {formats.percent(gap / (1 - gap))} in all."
    )
    shown = table.set_axis(
        ["Least affected level", "Its share", "Most affected level", "Share"], axis=1
    )
    shown = shown.rename(index=study.label).rename_axis("Factor")
    caption = "The share of reported claims with no amount, among levels with 50 claims or more."
    material = gap >= 0.02
    return Blocks(
        Text(text) if material else None,
        Table(shown, caption, formats.percent, appendix=not material),
    )


@exhibit
def reconciliation(study: Study) -> Block:
    """From the money in the files to the money that the final model is fitted to."""
    basis, rows = book_basis(study), study.portfolio.rows
    has_money, currency = LOSS in rows, study.settings.report.currency
    modelled = modelled_total(study)
    lines = {_LINES[name].format(year=basis.year): amount for name, amount in basis.ledger.items()}
    read, residue = next(iter(lines.values())), modelled - sum(lines.values())
    heading = f"Amount{in_currency(study)}" if has_money else "Claims"
    table = pd.DataFrame({heading: [*lines.values(), modelled]}, [*lines, "Modelled"])
    table["Share of the total read"] = table[heading] / read if read else float("nan")

    def said(amount: float) -> str:
        return formats.money(amount, currency) if has_money else formats.count(amount, "claim")

    text = f"The files hold {said(read)}, and the final model is fitted to {said(modelled)}."
    if abs(residue) > 1e-9 * max(map(abs, lines.values())):
        text += f" A difference of {said(residue)} is not explained."
    elif len(lines) == 1:
        whole = "all of it" if has_money else "them all"
        return Text(f"The files hold {said(read)}, and the final model is fitted to {whole}.")
    else:
        text += f" The difference is {formats.count(len(lines) - 1, 'named adjustment')}, exactly."
    loaded = 1.0
    for loading in basis.loadings.values():
        loaded *= loading
    if abs(loaded - 1) > 1e-9:
        text += (
            " What is in scope but not modelled returns to the price through loadings of "
            f"{formats.change(loaded - 1)} together, unless the study switches them off."
        )
    caption = f"Reconciliation of the {'money' if has_money else 'claims'}, over all rows."
    writers = {heading: _amount, "Share of the total read": lambda share: formats.percent(share, 2)}
    return Blocks(Text(text), Table(table, caption, writers, bold=["Modelled"]))
