"""What the calculator has to say of a risk: beside each cell, and all together at the top."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from xlsxwriter.utility import xl_rowcol_to_cell

from workbench.tariff.workbook.sheets import Worksheet

VALUE, CLASS, REMARK = 1, 2, 3  # the calculator's columns, after the labels


@dataclass(frozen=True)
class Alert:
    row: int
    condition: str
    text: str  # our own words, with no quotation mark
    stops: bool  # whether the risk then has no price
    at_opening: str = ""  # the row's label, if this holds of the risk that the file opens with


def write_alerts(
    sheet: Worksheet, alerts: list[Alert], working: Callable[[int, str], str]
) -> tuple[str, str]:
    """Write each row's first alert that holds. Give the cells that list all faults and warnings.

    Each list is built a row at a time, since a formula's length is limited.
    """
    listed = {True: '""', False: '""'}
    for row in sorted({alert.row for alert in alerts}):
        own, label, said = [a for a in alerts if a.row == row], xl_rowcol_to_cell(row, 0), []
        for stops in (True, False):
            text = '""'
            for alert in (alert for alert in reversed(own) if alert.stops is stops):
                text = f'IF({alert.condition},"{alert.text}",{text})'
            if text != '""':
                said.append(text := working(row, text))
                addition = f'IF({text}="","",{label}&": "&{text}&". ")'
                listed[stops] = working(row, f"{listed[stops]}&{addition}")
        first = f'IF({said[0]}="",{said[-1]},{said[0]})'
        shown = next((alert.text for alert in own if alert.at_opening), "")
        remark = sheet.formula(row, REMARK, first, "fault", shown)
        look = {"type": "formula", "criteria": f'={remark}<>""', "format": sheet.styles["flagged"]}
        sheet.cells.conditional_format(row, VALUE, row, VALUE, look)
    return listed[True], listed[False]
