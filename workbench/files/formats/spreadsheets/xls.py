"""Excel's older .xls, through xlrd."""

from __future__ import annotations

import io
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xlrd
from xlrd.compdoc import CompDoc

from workbench.files.formats.spreadsheets.cells import (
    ERROR_CODES,
    NO_RESULT,
    PADDED,
    CellFault,
    SheetCells,
    Sheets,
    check_cells,
    padded,
)

_FORMULA, _END, _SHEET = 0x06, 0x0A, 0x85
_EMPTY_TEXT, _CALCULATE_ON_LOAD = b"\x03\0\0\0\0\0\xff\xff", 2


def _records(stream: bytes, at: int, kind: int) -> list[bytes]:
    """The records of one kind, from here to the end of the sheet or of the workbook's head."""
    found = []
    while at + 4 <= len(stream):
        this, size = struct.unpack_from("<HH", stream, at)
        at += 4 + size
        if this == _END:
            break
        if this == kind:
            found.append(stream[at - size : at])
    return found


def _uncalculated(stream: bytes, number: int) -> list[tuple[int, int, CellFault]]:
    """A program that calculates nothing stores an empty text, or a zero, for every formula."""
    sheets = [each for each in _records(stream, 0, _SHEET) if each[5] == 0]  # not charts
    if number >= len(sheets):
        return []
    start = struct.unpack_from("<I", sheets[number])[0]
    formulas = [struct.unpack_from("<HH2x8sH", f) for f in _records(stream, start, _FORMULA)]
    for _, _, result, flags in formulas:
        if result != _EMPTY_TEXT and (any(result) or not flags & _CALCULATE_ON_LOAD):
            return []
    return [(row, column, NO_RESULT) for row, column, _, _ in formulas]


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return CellFault(ERROR_CODES.get(cell.value, "#VALUE!"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        with suppress(OverflowError):
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        if form and PADDED.fullmatch(form.format_str or ""):
            return padded(cell.value, form.format_str)
    return cell.value


def _read(path: Path, book: Any, stream: bytes, number: int) -> SheetCells:
    sheet = book.sheet_by_index(number)
    used = [row for row in range(sheet.nrows) if sheet.row_len(row)]
    check_cells(path.name, sum(map(sheet.row_len, used)) // 2)
    cells = [
        (row, column, _value(book, sheet.cell(row, column)))
        for row in used
        for column, value in enumerate(sheet.row_values(row))
        if value != ""
    ]
    merged = [(top, end - 1, left) for top, end, left, _ in sheet.merged_cells]
    book.unload_sheet(number)
    return SheetCells.of([*cells, *_uncalculated(stream, number)], merged)


def xls_sheets(path: Path) -> Sheets:
    data, log = path.read_bytes(), io.StringIO()
    book = xlrd.open_workbook(
        file_contents=data, logfile=log, formatting_info=True, on_demand=True, ragged_rows=True
    )
    if data.startswith(xlrd.compdoc.SIGNATURE):
        container = CompDoc(data, logfile=log)
        data = container.get_named_stream("Workbook") or container.get_named_stream("Book")
    return {name: partial(_read, path, book, data, n) for n, name in enumerate(book.sheet_names())}
