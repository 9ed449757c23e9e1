"""tariff.xlsx: the rating tables, and a calculator whose live formulas read them."""

from __future__ import annotations

import io
import os
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from workbench.errors import InputError
from workbench.files.atomic import replacing
from workbench.tariff.lines import loading_label
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import (
    PATH_MARK,
    FactorTable,
    HierarchyTable,
    RatingTable,
    all_tables,
)
from workbench.tariff.workbook.calculator import write_calculator
from workbench.tariff.workbook.matching import bare_codes
from workbench.tariff.workbook.sheets import MAX_ROWS, Sources, Styles, Worksheet

MAX_CLIENTS = 250_000  # beyond this, the underwriter types in the experience factor
_Columns = dict[object, tuple[str, list, str]]

_TERMS = {
    "discount_factor": ("Discount factor", "factor"),
    "fixed_expense": ("Fixed expense, a policy", "money"),
    "expense_per_exposure": ("Expense, a unit of exposure", "rate"),
    "variable_expense": ("Variable expenses", "share"),
    "commission": ("Commission", "share"),
    "profit": ("Profit", "share"),
    "new_business": ("Factor for new business", "factor"),
    "max_increase": ("Largest increase (blank for no cap)", "share"),
    "max_decrease": ("Largest decrease (blank for no cap)", "share"),
    "minimum_premium": ("Minimum premium", "money"),
}


def write_workbook(tariff: RatingPlan, path: str | os.PathLike[str]) -> None:
    """Write the workbook. It has no macros, and every name in it is stored as text."""
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        # A fixed date, so that the same tariff gives the same file.
        book.set_properties({"title": tariff.name, "created": datetime(2000, 1, 1, tzinfo=UTC)})
        styles, sources = Styles(book), Sources()
        calculator = Worksheet(book, "Calculator", styles)
        _summary(Worksheet(book, "Tariff", styles), tariff, sources)
        for component in tariff.components:
            for table in component.tables:
                title = component.titled(tariff.title(table))
                plain = re.sub(r"[\[\]:*?/\\'\x00-\x1f\U00010000-\U0010ffff]", " ", title)
                name = f"{len(sources.tables) + 1} {plain}"[:31].strip()
                _table(Worksheet(book, name, styles), title, table, tariff, sources)
        if 0 < len(tariff.experience.clients) <= MAX_CLIENTS:
            _clients(Worksheet(book, "Clients", styles), tariff, sources)
        _lists(Worksheet(book, "Lists", styles), tariff, sources)
        write_calculator(calculator, tariff, sources)
    with replacing(Path(path)) as partial:
        partial.write_bytes(content.getbuffer())


def _summary(sheet: Worksheet, tariff: RatingPlan, sources: Sources) -> None:
    sheet.widths(44, 16, 70)
    sheet.title(f"Tariff {tariff.name}", tariff.subtitle)
    unit = (
        f"{tariff.currency if tariff.prices == 'amounts' else 'claims'} per {tariff.exposure_unit}"
    )

    def line(key: object, label: str, value: float | None, style: str, remark: str = "") -> None:
        row = sheet.next_row()
        sheet.put(row, 0, label)
        sheet.put(row, 1, value, style)
        sheet.put(row, 2, remark, "remark")
        sources.terms[key] = sheet.address(row, 1)

    sheet.heading("Base rate", "", "")
    for component in tariff.components:
        label = component.label or (
            "All claims" if len(tariff.components) == 1 else "Capped claims"
        )
        line(("base", component.label), label, component.base_rate, "rate", unit.strip())
    sheet.heading("Loadings and trend", "", "")
    for name, factor in tariff.loadings.items():
        line(("loading", name), loading_label(name), factor, "factor")
    line("annual", "Yearly trend", tariff.trend.annual, "share")
    line("years", "Years of trend", tariff.trend.years, "factor", tariff.trend.described)
    if tariff.prices == "amounts":
        sheet.heading("Commercial terms", "", "")
        for key, (label, style) in _TERMS.items():
            line(key, label, getattr(tariff.commercial, key), style)
    if tariff.judgements:
        sheet.heading("Judgements already in the tables", "", "  Reason")
        for judgement, reason in zip(tariff.judgements, tariff.reasons, strict=True):
            row = sheet.next_row()
            sheet.cells.merge_range(row, 0, row, 1, None)
            sheet.put(row, 0, judgement, "wrapped")
            sheet.put(row, 2, reason, "wrapped remark")
            sheet.cells.set_row(row, 15 * (1 + max(len(judgement) // 60, len(reason) // 70)))
    if not tariff.experience.applies:
        sheet.heading("Experience rating", "", "")
        sheet.put(sheet.next_row(), 0, f"Every factor is 1: {tariff.experience.reason}.")


def _table(
    sheet: Worksheet, title: str, table: RatingTable, tariff: RatingPlan, sources: Sources
) -> None:
    if len(table.keys) > MAX_ROWS:
        raise InputError(
            f"The table of {title} has {len(table.keys):,} rows, more than a sheet can hold. "
            "Drop its finest level under `tariff.steps`."
        )
    nested = isinstance(table, HierarchyTable)
    sheet.title(
        title,
        "The model's relativity, with its 95% interval, is from before any judgement."
        + (" A leaf's relativity includes its parents'." if nested else "")
        + (" The data are simulated." if tariff.simulated else ""),
    )
    order = list(range(len(table.keys)))
    if isinstance(table, HierarchyTable):  # each node is followed by its own children
        place: dict[tuple[str, ...], tuple[int, ...]] = {(): ()}
        for at, key in enumerate(table.keys[1:]):
            place[key] = (*place[key[:-1]], at)
        order.sort(key=lambda at: place[table.keys[at]])
    keys, figures = [table.keys[at] for at in order], table.figures.iloc[order]
    columns: _Columns = {
        at: (tariff.label(column), [key[at] if at < len(key) else "" for key in keys], "text")
        for at, column in enumerate(table.columns)
    }
    if (figures["group"] != "").any():
        columns["group"] = ("Group", figures["group"].tolist(), "text")
    columns["relativity"] = ("Relativity", figures["relativity"].tolist(), "price")
    if nested:
        columns["new_child"] = ("New node below it", figures["new_child"].tolist(), "price")
    for name, heading in (("fitted", "Model"), ("lower", "Lower"), ("upper", "Upper")):
        columns[name] = (heading, figures[name].tolist(), "factor")
    columns["exposure"] = ("Exposure", figures["exposure"].tolist(), "whole")
    if nested:
        columns["depth"] = ("Depth", [len(key) for key in keys], "whole")
    sources.tables[table] = sheet.columns(columns, filtered=True)


def _clients(sheet: Worksheet, tariff: RatingPlan, sources: Sources) -> None:
    experience = tariff.experience
    sheet.title("Clients", "Experience factors for the period priced. Any other client has 1.")
    columns: _Columns = {
        "client": (tariff.label(str(tariff.columns.id)), experience.clients.tolist(), "text"),
        "factor": ("Experience factor", experience.factor.tolist(), "price"),
        "credibility": ("Credibility", experience.credibility.tolist(), "share"),
    }
    _add_bare(columns, "client", "bare")
    sources.clients = sheet.columns(columns, filtered=True)


def _add_bare(columns: _Columns, key: object, bare_key: object) -> None:
    """Codes as a spreadsheet would shorten them, so that the calculator knows them so too."""
    if bare := bare_codes(columns[key][1]):
        columns[bare_key] = ("Without zeros", bare, "text")


def _lists(sheet: Worksheet, tariff: RatingPlan, sources: Sources) -> None:
    sheet.title("Lists", "The levels, bands and zones that the calculator reads. Do not sort them.")
    columns: _Columns = {}
    for column, variable in tariff.variables.items():
        label = tariff.label(column)
        columns[column, "levels"] = (label, list(variable.levels), "text")
        # With more areas than a sheet has rows, the underwriter types in the zone.
        if variable.kind == "zones" and len(variable.zone_of) <= MAX_ROWS:
            columns[column, "levels"] = (label, list(variable.zone_of), "text")
            columns[column, "zones"] = ("Its zone", list(variable.zone_of.values()), "text")
        areas = tariff.spelling_of(column).known if variable.prefix else ()
        if 0 < len(areas) <= MAX_CLIENTS:
            columns[column, "areas"] = (f"{label}, in full", list(areas), "text")
            _add_bare(columns, (column, "areas"), (column, "bare areas"))
        elif variable.kind != "bands":
            _add_bare(columns, (column, "levels"), (column, "bare"))
        if variable.kind == "bands":
            columns[column, "cuts"] = ("From", [np.nan, *variable.cuts], "plain")
    for number, table in enumerate(all_tables(tariff.components), 1):
        if isinstance(table, FactorTable):
            for column in table.wider:
                levels = list(tariff.variables[column].levels)
                own = table.own_classes(column, levels)
                columns[table, column, "narrow"] = (tariff.label(column), levels, "text")
                columns[table, column, "wide"] = (f"Its class in table {number}", own, "text")
            continue
        for depth, column in enumerate(table.columns[1:], 2):
            paths = sorted((key for key in table.keys if len(key) == depth), key=lambda k: k[:-1])
            parents = [PATH_MARK.join(path[:-1]) for path in paths]
            columns[column, "parents"] = ("Parent", parents, "text")
            columns[column, "children"] = (tariff.label(column), [p[-1] for p in paths], "text")
    sources.lists = sheet.columns(columns)
