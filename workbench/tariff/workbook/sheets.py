"""Writing cells of a workbook: text stays text, and each range remembers where it is."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

from workbench.errors import InputError
from workbench.tariff.tables import RatingTable

MAX_ROWS = 1_048_576 - 4  # of a sheet, under its title and headings
_NAVY = "#17406d"
_RATE = "[<1]0.00000000;#,##0.0000"
_INPUT = {"bg_color": "#fff8dc", "border": 1, "border_color": "#b0b0b0", "align": "right"}
_RED = "#b00020"
_BANNER = {"bold": True, "font_size": 14, "bg_color": "#e8eef5", "valign": "vcenter"}
_LOOKS: dict[str, dict[str, Any]] = {
    "text": {"num_format": "@"},
    "plain": {},
    "title": {"bold": True, "font_size": 14, "font_color": _NAVY},
    "remark": {"font_color": "#666666", "indent": 1},
    "subtitle": {"font_color": "#666666"},
    "fault": {"font_color": _RED, "indent": 1},
    "heading": {"bold": True, "font_color": "white", "bg_color": _NAVY},
    "heading right": {"bold": True, "font_color": "white", "bg_color": _NAVY, "align": "right"},
    "rate": {"num_format": _RATE},
    "factor": {"num_format": "0.0000"},
    "price": {"num_format": "0.0000", "bold": True},
    "share": {"num_format": "0.0%"},
    "whole": {"num_format": "#,##0"},
    "money": {"num_format": "#,##0.00"},
    "total": {"bold": True, "top": 1},
    "total rate": {"bold": True, "top": 1, "num_format": _RATE},
    "total money": {"bold": True, "top": 1, "num_format": "#,##0.00"},
    "input text": {**_INPUT, "locked": False, "num_format": "@"},
    "input number": {**_INPUT, "locked": False},
    "flagged": {"bg_color": "#fde0e0", "font_color": _RED},
    "banner": _BANNER,
    "banner money": {**_BANNER, "num_format": "#,##0.00", "align": "right"},
    "banner rate": {**_BANNER, "num_format": _RATE, "align": "right"},
    "banner remark": {**_BANNER, "bold": False, "font_size": 11, "indent": 1},
    "warning": {"bold": True, "font_color": _RED, "text_wrap": True, "valign": "top"},
    "wrapped": {"text_wrap": True, "valign": "top"},
    "wrapped remark": {"text_wrap": True, "valign": "top", "font_color": "#666666", "indent": 1},
}


class Styles(dict[str, Any]):
    def __init__(self, book: Any) -> None:
        super().__init__({name: book.add_format(look) for name, look in _LOOKS.items()})


@dataclass(frozen=True)
class Span:
    """A column of values on some sheet. As text, it is its address."""

    address: str
    size: int

    def __str__(self) -> str:
        return self.address


@dataclass
class Sources:
    """Where the calculator finds what the other sheets hold."""

    terms: dict[object, str] = field(default_factory=dict)
    tables: dict[RatingTable, dict[object, Span]] = field(default_factory=dict)
    lists: dict[object, Span] = field(default_factory=dict)
    clients: dict[object, Span] = field(default_factory=dict)


class Worksheet:
    """A worksheet that is filled from the top down."""

    def __init__(self, book: Any, name: str, styles: Styles) -> None:
        self.book, self.name, self.styles = book, name, styles
        self.cells = book.add_worksheet(name)
        self.cells.hide_gridlines(2)
        self.cells.fit_to_pages(1, 0)
        self.cells.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        # Against slips, and with no password. Columns can still be widened, and tables filtered.
        self.cells.protect("", {"autofilter": True, "format_columns": True, "format_rows": True})
        self._row = -1

    def next_row(self) -> int:
        self._row += 1
        return self._row

    def address(self, row: int, column: int) -> str:
        return f"'{self.name}'!{xl_rowcol_to_cell(row, column, True, True)}"

    def put(self, row: int, column: int, value: str | float | None, style: str = "plain") -> None:
        if isinstance(value, str) and value:
            self.cells.write_string(row, column, value, self.styles[style])
        elif not isinstance(value, str) and value is not None and math.isfinite(value):
            self.cells.write_number(row, column, value, self.styles[style])
        else:
            self.cells.write_blank(row, column, None, self.styles[style])

    def formula(
        self, row: int, column: int, text: str, style: str = "plain", shown: str | float = ""
    ) -> str:
        """Write a formula, and give its cell. A preview, which computes nothing, shows `shown`."""
        if isinstance(shown, str):  # xlsxwriter would store the text of an error as that error
            shown = f"{shown} " if shown.startswith("#") else shown
        else:
            shown = float(shown) if math.isfinite(shown) else ""
        self.cells.write_formula(row, column, f"={text}", self.styles[style], shown)
        return str(xl_rowcol_to_cell(row, column, True, True))

    def widths(self, *widths: float) -> None:
        for column, width in enumerate(widths):
            self.cells.set_column(column, column, width)

    def title(self, title: str, subtitle: str) -> None:
        self.put(self.next_row(), 0, title, "title")
        self.put(self.next_row(), 0, subtitle, "subtitle")

    def heading(self, *headings: str, right: tuple[int, ...] = ()) -> int:
        self.next_row()
        row = self.next_row()
        for column, text in enumerate(headings):
            self.put(row, column, text, "heading right" if column in right else "heading")
        return row

    def columns(
        self, columns: dict[object, tuple[str, list, str]], filtered: bool = False
    ) -> dict[object, Span]:
        """Write each heading with its values in its style, side by side."""
        specs = list(columns.values())
        numeric = tuple(at for at, spec in enumerate(specs) if spec[2] != "text")
        top = self.heading(*(spec[0] for spec in specs), right=numeric)
        self.cells.freeze_panes(top + 1, 0)
        self.cells.repeat_rows(top)
        spans = {}
        for at, (key, (heading, values, style)) in enumerate(columns.items()):
            if len(values) > MAX_ROWS:
                raise InputError(
                    f"The list of {heading} has {len(values):,} rows, more than a sheet can hold. "
                    "Quote from tariff.json, or drop that variable under `tariff.steps`."
                )
            longest = max(map(len, values[:2000]), default=0) if style == "text" else 14
            self.cells.set_column(at, at, min(max(longest, len(heading) + 2) + 2, 50))
            for row, value in enumerate(values, top + 1):
                self.put(row, at, value, style)
            cells = xl_range_abs(top + 1, at, top + max(len(values), 1), at)
            spans[key] = Span(f"'{self.name}'!{cells}", len(values))
        if filtered:
            self.cells.autofilter(top, 0, top + len(specs[0][1]), len(specs) - 1)
        return spans
