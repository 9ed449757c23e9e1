"""OpenDocument's .ods, read as a stream: one element may stand for a million empty cells."""

from __future__ import annotations

import re
import zipfile
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.parsers import expat

from workbench.files.formats.spreadsheets.cells import (
    NO_RESULT,
    CellFault,
    SheetCells,
    Sheets,
    check_cells,
)

_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_CELLS = ("table-cell", "covered-table-cell")
_BESIDE_THE_VALUE = ("annotation", "frame", "custom-shape", "shapes", "dde-links")
_SPACES = {"s": " ", "tab": "\t", "line-break": "\n"}


def _value(cell: dict[str, str], text: str | None) -> Any:
    """From a cell's attributes, and the text that it shows if it has any."""
    kind = cell.get("value-type")
    if "error" in cell or ("formula" in cell and _ERROR.fullmatch(text or "")):
        return CellFault(text or "#VALUE!")
    if kind in ("float", "percentage", "currency") and cell.get("value"):
        number = float(cell["value"])
        if re.fullmatch(r"0\d+(\.\d+)?", text or "") and float(str(text)) == number:
            return text  # a code, shown with its zeros
        return number
    if kind == "date" and "date-value" in cell:
        return datetime.fromisoformat(cell["date-value"])
    if kind == "boolean" and "boolean-value" in cell:
        return cell["boolean-value"].lower() == "true"
    if "formula" in cell and text is None and "string-value" not in cell:
        return NO_RESULT
    return cell.get("string-value") or text or ""


class _Contents:
    """Gathers each sheet's cells from the elements of content.xml."""

    def __init__(self, file: str, only: str | None) -> None:
        self.file, self.only = file, only
        self.sheets: Sheets = {}
        self.cells: list[tuple[int, int, Any]] = []
        self.merged: list[tuple[int, int, int]] = []
        self.row_cells: list[tuple[int, Any]] = []
        self.cell: dict[str, str] = {}
        self.text: list[str] | None = None
        self.row = self.column = self.count = self.paragraphs = self.ignoring = 0
        self.repeats = 1

    def start(self, tag: str, named: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if self.ignoring or tag in _BESIDE_THE_VALUE:
            self.ignoring += 1
            return
        given = {key.rpartition(":")[2]: value for key, value in named.items()}
        if tag in _CELLS:
            # LibreOffice gives a second `value-type` of its own, which tells an error.
            error = {"error": ""} if named.get("calcext:value-type") == "error" else {}
            self.cell, self.text = given | error, None
        elif tag == "p":
            self.text = [] if self.text is None else [*self.text, "\n"]
            self.paragraphs += 1
        elif tag in _SPACES:
            self.characters(_SPACES[tag] * min(int(given.get("c", 1)), 1_000))
        elif tag == "table-row":
            self.row_cells, self.column = [], 0
            self.repeats = int(given.get("number-rows-repeated", 1))
        elif tag == "table":
            name = given.get("name", "")
            self.cells, self.merged, self.row = [], [], 0
            self.sheets[name] = partial(SheetCells.of, self.cells, self.merged)
            if self.only is not None and name.strip().casefold() != self.only.strip().casefold():
                self.ignoring = 1

    def characters(self, text: str) -> None:
        if self.paragraphs and self.text is not None and not self.ignoring:
            self.text.append(text)

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if self.ignoring:
            self.ignoring -= 1
        elif tag == "p":
            self.paragraphs -= 1
        elif tag in _CELLS:
            self._end_cell()
        elif tag == "table-row":
            rows = range(self.row, self.row + self.repeats) if self.row_cells else ()
            self.cells += [(row, *cell) for row in rows for cell in self.row_cells]
            self.row += self.repeats

    def _end_cell(self) -> None:
        repeats = int(self.cell.get("number-columns-repeated", 1))
        value = _value(self.cell, None if self.text is None else "".join(self.text))
        if value != "":
            before, self.count = self.count, self.count + repeats * self.repeats
            if self.count >> 16 > before >> 16:
                check_cells(self.file, self.count)
            columns = range(self.column, self.column + repeats)
            self.row_cells += [(column, value) for column in columns]
            if (span := int(self.cell.get("number-rows-spanned", 1))) > 1:
                self.merged += [(self.row, self.row + span - 1, column) for column in columns]
        self.column += repeats


def ods_sheets(path: Path, archive: zipfile.ZipFile, only: str | None) -> Sheets:
    """All sheets are in one file, so those other than the `only` one are passed over."""

    def refuse_entities(*_: Any) -> None:
        raise ValueError("it declares XML entities")

    contents, parser = _Contents(path.name, only), expat.ParserCreate()
    parser.buffer_text, parser.EntityDeclHandler = True, refuse_entities
    parser.StartElementHandler, parser.EndElementHandler = contents.start, contents.end
    parser.CharacterDataHandler = contents.characters
    with archive.open("content.xml") as stream:
        parser.ParseFile(stream)
    return contents.sheets
