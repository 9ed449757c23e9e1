"""The table in a workbook: its sheet, its header, and its cells as a person sees them."""

from __future__ import annotations

import re
import zipfile
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.files.formats.limits import check_archive, check_room
from workbench.files.formats.page import CellPage
from workbench.files.formats.spreadsheets.cells import (
    NO_RESULT,
    CellFault,
    SheetCells,
    Sheets,
    check_cells,
)
from workbench.files.layout import Wanted, choose_table, header_position
from workbench.files.numeric_text import are_numbers
from workbench.files.origin import column_error, mark_origin, origin, remark
from workbench.files.sources import Source
from workbench.words import listed

_FIRST_ROWS = 300


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


@dataclass(frozen=True)
class _SheetValues:
    """A sheet without its empty rows, and with at most one empty column between two others."""

    values: np.ndarray
    rows: np.ndarray  # the sheet's number for each, from 1
    merged: dict[int, list[tuple[int, int]]]  # by column: the rows that were filled, and the next

    @classmethod
    def of(cls, sheet: SheetCells, file: str) -> _SheetValues:
        rows, row_places = np.unique(sheet.rows, return_inverse=True)
        columns = np.unique(sheet.columns)
        # Columns keep their numbers, by which messages name them, up to the first wide gap.
        places = np.cumsum(np.where((gaps := np.diff(columns, prepend=-1)) > 20, 2, gaps)) - 1
        shape = len(rows), int(places.max(initial=0)) + 1
        check_cells(file, shape[0] * shape[1] // 2)
        size = sum(len(value) for value in sheet.values if isinstance(value, str))
        check_room(file, 2 * size, f"{size >> 20:,} MB of text")
        values = np.full(shape, "", dtype=object)
        values[row_places, places[np.searchsorted(columns, sheet.columns)]] = sheet.values
        place_of = dict(zip(columns.tolist(), places.tolist(), strict=True))
        merged: dict[int, list[tuple[int, int]]] = {}
        for top, bottom, column in sheet.merged:
            first, end = np.searchsorted(rows, [top, bottom + 1])
            if end - first > 1 and rows[first] == top and column in place_of:
                place = place_of[column]
                values[first + 1 : end, place] = values[first, place]
                merged.setdefault(place, []).append((top + 2, bottom + 2))
        return cls(values, rows + 1, merged)

    def texts(self, start: int, stop: int) -> list[list[str]]:
        return [list(map(_cell_text, row)) for row in self.values[start:stop]]

    def fitness(self, wanted: Wanted) -> tuple[int, bool]:
        """How many wanted columns it names, and whether it looks like a table at all."""
        first = self.texts(0, 50)
        wide = sum(sum(map(bool, row)) > 1 for row in first)
        return max(map(wanted.found_in, first)), wide > 1

    def header_place(self, source: Source, wanted: Wanted) -> int:
        if source.header_row:
            if source.header_row not in self.rows:
                raise InputError(
                    f"{wanted.file} has no header in row {source.header_row}. Correct `header_row`."
                )
            return int(np.searchsorted(self.rows, source.header_row))
        first: list[list[str]] = []
        places = {}
        for place, row in enumerate(self.texts(0, _FIRST_ROWS)):
            if place and self.rows[place] > self.rows[place - 1] + 1:
                first.append([])  # a blank row sets the header apart from a title
            places[len(first)] = place
            first.append(row)
        return places[header_position(first, wanted)]


def _sheets(path: Path, only: str | None, opened: ExitStack) -> Sheets:
    """By what the file is, whatever its name says."""
    from workbench.files.formats.spreadsheets import ods, xls, xlsb, xlsx

    with path.open("rb") as stream:
        start = stream.read(2)
    if not start:
        raise InputError(f"{path.name} is empty. Give a table with a header row.")
    if start != b"PK":
        return xls.xls_sheets(path)
    archive = opened.enter_context(zipfile.ZipFile(path))
    check_archive(path, archive)
    if "content.xml" in archive.namelist():
        return ods.ods_sheets(path, archive, only)
    if "xl/workbook.bin" in archive.namelist():
        return xlsb.xlsb_sheets(path, archive)
    return xlsx.xlsx_sheets(path, archive)


def _chosen_grid(path: Path, source: Source, wanted: Wanted) -> _SheetValues:
    with ExitStack() as opened:
        sheets = _sheets(path, source.sheet, opened)
        names = list(sheets)
        if source.sheet is not None:
            name = choose_table(wanted.file, "sheet", names, [], source.sheet)
            return _SheetValues.of(sheets[name](), wanted.file)
        grids = {name: _SheetValues.of(read(), wanted.file) for name, read in sheets.items()}
    scores = {name: grid.fitness(wanted) for name, grid in grids.items() if len(grid.rows)}
    fitting = [name for name in scores if scores[name] == max(scores.values())]
    return grids[choose_table(wanted.file, "sheet", names, fitting, None)]


def loose_sheets(path: Path, only: str | None) -> dict[str, dict[int, dict[int, Any]]]:
    """By sheet, row and column, every cell that holds something. A number cell stays a number."""
    with ExitStack() as opened:
        sheets = _sheets(path, only, opened)
        names = [choose_table(path.name, "sheet", list(sheets), [], only)] if only else sheets
        grids = {name: _SheetValues.of(sheets[name](), path.name) for name in names}
    return {
        name: {
            int(number): {
                place: cell if type(cell) in (int, float) else _cell_text(cell)
                for place, cell in enumerate(row)
                if cell != ""
            }
            for number, row in zip(grid.rows, grid.values, strict=True)
        }
        for name, grid in grids.items()
    }


def _column_texts(values: np.ndarray, numeric: np.ndarray) -> tuple[list[str], bool]:
    """A column as text, and whether all of its decimal marks are those of number cells.

    Beside figures that were typed as text, such as 25.000 or 12,5, the number cell 1.234 is
    written 1234e-3. That reads the same whichever mark the text has, and says nothing of it.
    """
    texts = list(map(_cell_text, values))
    if not numeric.any():
        return texts, False
    typed = {value for value in values[~numeric] if isinstance(value, str)}
    marked = [text for text in typed if re.search(r"\d[.,]\d", text)]
    marked = [text for text, number in zip(marked, are_numbers(marked), strict=True) if number]
    if any(re.search(r",|^\W*[1-9]\d{0,2}(\.\d{3})+\W*$", text) for text in marked):
        for place in np.flatnonzero(numeric):
            if "." in texts[place]:
                sign, digits, exponent = Decimal(texts[place]).as_tuple()
                texts[place] = f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    return texts, not marked


def _refuse_faults(column: pd.Series, values: np.ndarray, missing: tuple[str, ...]) -> None:
    faults = np.array([type(v) is CellFault and v not in missing for v in values], dtype=bool)
    if not faults.any():
        return
    if values[np.argmax(faults)] is NO_RESULT:
        fault = "is a formula with no stored result"
        remedy = "Open the file in a spreadsheet, have it calculate everything, and save it."
    else:
        fault = "is a formula's error"
        remedy = "Correct it; or if it means a blank, list it under `missing` for the file."
    raise column_error(column, faults, fault, remedy)


def read_sheet(path: Path, source: Source, wanted: Wanted) -> pd.DataFrame:
    """The wanted columns: as floats where every cell is a number, and otherwise as text."""
    grid = _chosen_grid(path, source, wanted)
    place = grid.header_place(source, wanted)
    values, index = grid.values[place + 1 :], pd.Index(grid.rows[place + 1 :], name="row")
    numeric = np.frompyfunc(lambda cell: type(cell) in (int, float), 1, 1)(values).astype(bool)
    columns = {p: _column_texts(values[:, p], numeric[:, p]) for p in range(values.shape[1])}
    cells = pd.DataFrame({p: texts for p, (texts, _) in columns.items()}, index, dtype="str")
    with_points = [p for p, (_, certain) in columns.items() if certain]
    mark_origin(cells, excel=True, comma_possible=True, number_cells=with_points)
    others = Counter(title=place, header=1, blank=int(grid.rows[-1]) - len(grid.rows))
    page = CellPage(cells, grid.texts(place, place + 1)[0], others)

    def refuse_faults(lines: pd.Index) -> None:
        named = replace(wanted, everything=False).positions(page.header)
        for name, p in named.items():
            column = cells[p].loc[lines].rename(name)
            _refuse_faults(column, values[index.get_indexer(lines), p], source.missing)

    try:
        rows = page.data_rows(source, wanted)
    except InputError:  # if a total does not add up, a faulty cell is the likelier cause
        refuse_faults(index)
        raise
    refuse_faults(rows.index)

    kept, places = index.get_indexer(rows.index), page.named(rows, wanted)
    table = pd.DataFrame({name: rows[p] for name, p in places.items()}, copy=False)
    merged = {
        name: ranges
        for name, p in places.items()
        if (ranges := [each for each in grid.merged.get(p, ()) if each[0] > grid.rows[place] + 1])
    }
    mark_origin(table, **origin(rows))
    mark_origin(table, number_cells=[name for name, p in places.items() if p in with_points])
    for name, p in places.items():
        blank = (rows[p] == "").to_numpy()
        if (numeric[kept, p] | blank).all() and not blank.all():
            table[name] = np.where(blank, np.nan, values[kept, p]).astype(float)
    if merged:
        mark_origin(table, merged=merged)
        remark(table, f"{wanted.file}: merged cells fill the rows under them in {listed(merged)}.")
    return table
