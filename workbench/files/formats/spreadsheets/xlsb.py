"""Excel's binary .xlsb. Calamine reads the values, and its records give errors and merged cells."""

from __future__ import annotations

import struct
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from python_calamine import CalamineWorkbook

from workbench.files.formats.limits import member
from workbench.files.formats.spreadsheets.cells import (
    ERROR_CODES,
    CellFault,
    SheetCells,
    Sheets,
    check_cells,
)
from workbench.files.formats.spreadsheets.xlsx import parts_by_id

_ROW, _ERROR, _FORMULA_ERROR, _SHEET, _MERGED = 0, 3, 11, 156, 176
_VALUES = range(2, 12)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and contents. The kind and the length are written seven bits a byte."""
    at = 0

    def number() -> int:
        nonlocal at
        value = shift = 0
        while True:
            byte, at = data[at], at + 1
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                return value

    while at < len(data):
        kind, size = number(), number()
        at += size
        yield kind, data[at - size : at]


def _read(path: Path, archive: zipfile.ZipFile, name: str, part: str) -> SheetCells:
    faults, merged, row, height, width = [], [], 0, 0, 0
    for kind, record in _records(member(path, archive, part)):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _VALUES:
            (column,) = struct.unpack_from("<I", record)
            height, width = max(height, row + 1), max(width, column + 1)
            if kind in (_ERROR, _FORMULA_ERROR):
                faults.append((row, column, CellFault(ERROR_CODES.get(record[8], "#VALUE!"))))
        elif kind == _MERGED:
            merged.append(struct.unpack_from("<III", record))
    check_cells(path.name, height * width)
    with path.open("rb") as stream:
        sheet = CalamineWorkbook.from_filelike(stream).get_sheet_by_name(name)
    return SheetCells.of_calamine(sheet).overlaid(SheetCells.of(faults, merged))


def xlsb_sheets(path: Path, archive: zipfile.ZipFile) -> Sheets:
    parts, sheets = parts_by_id(path, archive, "workbook.bin"), Sheets()
    for kind, record in _records(member(path, archive, "xl/workbook.bin")):
        if kind == _SHEET:  # two texts, each after its length: the link to its part, and its name
            end = 12 + 2 * struct.unpack_from("<I", record, 8)[0]
            link, name = (text.decode("utf-16-le") for text in (record[12:end], record[end + 4 :]))
            sheets[name] = partial(_read, path, archive, name, parts[link])
    return sheets
