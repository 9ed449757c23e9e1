"""What every kind of workbook is read into: the cells that hold something, and no others."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.files.formats.limits import check_room

PADDED = re.compile(r"0{2,}(\\?\.0+)?")  # a format such as 00000, which shows 1234 as 01234
_CELL_BYTES = 200  # as a Python object, as text and in a table
ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
ERROR_CODES |= {42: "#N/A"}


class CellFault(str):
    """A cell that shows an error such as #DIV/0!, or a formula that was never calculated."""


NO_RESULT = CellFault("#NO RESULT")


@dataclass(frozen=True)
class SheetCells:
    """Values by row and column, both from 0. Of two for one cell, the later holds."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    merged: Sequence[tuple[int, int, int]] = ()  # top row, bottom row and first column

    @classmethod
    def of(
        cls, cells: Sequence[tuple[int, int, Any]], merged: Sequence[tuple[int, int, int]] = ()
    ) -> SheetCells:
        table = np.array(cells, dtype=object).reshape(-1, 3)
        return cls(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2], merged)

    @classmethod
    def of_calamine(cls, sheet: Any) -> SheetCells:
        if not sheet.height:
            return cls.of([])
        grid = np.array(sheet.to_python(), dtype=object)
        rows, columns = np.nonzero(grid != "")
        return cls(rows + sheet.start[0], columns + sheet.start[1], grid[rows, columns])

    def overlaid(self, others: SheetCells) -> SheetCells:
        return SheetCells(
            np.concatenate([self.rows, others.rows]),
            np.concatenate([self.columns, others.columns]),
            np.concatenate([self.values, others.values]),
            [*self.merged, *others.merged],
        )


Sheets = dict[str, Callable[[], SheetCells]]  # by name; a sheet is read only if it is needed


def check_cells(file: str, count: int) -> None:
    check_room(file, count * _CELL_BYTES, f"a sheet of {count:,} cells")


def padded(value: float, form: str) -> float | str:
    """A number as a `PADDED` format shows it, unless that would round it."""
    whole, _, decimals = form.replace("\\", "").partition(".")
    places = len(decimals)
    shown = value / 10**places if "\\" in form else value  # 00\.00 shows 111 as 01.11
    text = f"{shown:0{len(whole) + places + bool(places)}.{places}f}"
    return text if float(text) == shown else value
