"""Spreadsheets: the cells of one sheet as the text that a person sees in them."""

from __future__ import annotations

import re
import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

from workbench.errors import InputError
from workbench.files.layout import Wanted, choose_table, header_position
from workbench.files.origin import mark_origin
from workbench.files.sources import Source

_PADDED = re.compile(r"0{2,}(\\?\.0+)?")  # a format such as 00000, which shows 1234 as 01234


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


def _hides_something(path: Path) -> bool:
    """Whether the workbook has padded codes or error values, which calamine does not show."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as book:
        parts = [n for n in book.namelist() if re.match(r"xl/(styles|worksheets/[^/]*)\.xml", n)]
        return any(re.search(rb'formatCode="00| t="e"', book.read(name)) for name in parts)


def _restore(rows: list[list[Any]], path: Path, sheet: str) -> None:
    from openpyxl import load_workbook

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that do not matter here
        page = load_workbook(stream, read_only=True, data_only=True)[sheet]
        page.reset_dimensions()
        for row, cells in zip(rows, page.iter_rows(min_row=1, min_col=1), strict=False):
            for place, cell in enumerate(cells[: len(row)]):
                if cell.data_type == "e":
                    row[place] = str(cell.value)
                elif type(cell.value) in (int, float) and _PADDED.fullmatch(cell.number_format):
                    row[place] = _padded(cell.value, cell.number_format)


def _padded(value: float, form: str) -> float | str:
    whole, _, decimals = form.replace("\\", "").partition(".")
    places = len(decimals)
    shown = value / 10**places if "\\" in form else value  # 00\.00 shows 111 as 01.11
    text = f"{shown:0{len(whole) + places + bool(places)}.{places}f}"
    return text if float(text) == shown else value


def read_sheet(
    path: Path, source: Source, wanted: Wanted
) -> tuple[pd.DataFrame, list[str], pd.DataFrame]:
    """The cells under the header as text, the header, and which cells held numbers."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except CalamineError as error:
        raise OSError(error) from error
    scores = {
        name: (
            max(map(wanted.found_in, page.to_python(nrows=50))),
            min(page.height, page.width) > 1,
        )
        for name, page in sheets.items()
        if page.height
    }
    fitting = [name for name in scores if scores[name] == max(scores.values())]
    name = choose_table(wanted.file, "sheet", list(sheets), fitting, source.sheet)
    rows = sheets[name].to_python(skip_empty_area=False)
    if _hides_something(path):
        _restore(rows, path, name)
    for (top, column), (bottom, _) in sheets[name].merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:  # a level that is merged down over its rows
            if column < len(row) and isinstance(rows[top][column], str):
                row[column] = rows[top][column]

    first = [list(map(_cell_text, row)) for row in rows[: 300 + (source.header_row or 0)]]
    place = source.header_row - 1 if source.header_row else header_position(first, wanted)
    if place >= len(rows) - 1:
        raise InputError(f"{wanted.file} has no rows under its header, row {place + 1}. Add some.")
    index = pd.RangeIndex(place + 2, len(rows) + 1, name="row")
    columns = dict(enumerate(zip(*rows[place + 1 :], strict=True)))
    texts = {number: list(map(_cell_text, column)) for number, column in columns.items()}
    numeric = {n: [type(cell) in (int, float) for cell in column] for n, column in columns.items()}
    cells = pd.DataFrame(texts, index, dtype="str")
    mark_origin(cells, excel=True)
    return cells, first[place], pd.DataFrame(numeric, index)
