"""Writing a table that someone will open in a spreadsheet."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.errors import InputError
from workbench.files.atomic import replacing

_FORMULA = r"\s*[-+=@]"
_HARMLESS = r"\s*[-+]?[\d\s.,]*(?:[eE][-+]?\d+)?\s?[%€$£]?"  # a number, or a dash for a blank
_ROWS_AT_ONCE = 100_000
_SHEET_ROWS = 1_048_575


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV; or by the file's name, TSV, Parquet or Excel. A failure leaves no half file.

    A spreadsheet would run the CSV cell `=1+1`, so such text gets an apostrophe before it.
    """
    path = Path(path)
    kind = path.suffix.lower()
    if kind == ".xlsx" and len(frame) > _SHEET_ROWS:
        raise InputError(f"{path}: {len(frame):,} rows do not fit a sheet. Write .csv or .parquet.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            if kind == ".parquet":
                frame.to_parquet(partial, index=False)
            elif kind == ".xlsx":
                _write_sheet(frame, partial)
            else:
                _write_text(frame, partial, "\t" if kind == ".tsv" else ",")
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Close it if it is open, or name "
            "another file."
        ) from None


def _write_text(frame: pd.DataFrame, path: Path, mark: str) -> None:
    """Arrow joins the cells, several times faster than `DataFrame.to_csv`."""
    header = _cells(pd.Series(frame.columns, dtype="str"), mark)
    columns = [_cells(frame.iloc[:, at], mark) for at in range(frame.shape[1])]
    plain = all(pc.all(pc.string_is_ascii(c), min_count=0).as_py() for c in (header, *columns))
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        file.write(mark.join(header.to_pylist()) + "\n")
        for start in range(0, len(frame) if columns else 0, _ROWS_AT_ONCE):
            cells = (column.slice(start, _ROWS_AT_ONCE) for column in columns)
            lines = pc.binary_join_element_wise(*cells, pa.scalar(mark, pa.large_string()))
            file.write("\n".join(lines.to_pylist()) + "\n")


def _cells(column: pd.Series, mark: str) -> pa.Array:
    """A column as CSV fields."""
    if column.dtype.kind in "iuf":
        return pc.fill_null(pc.cast(pa.array(column, from_pandas=True), pa.large_string()), "")
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    text = pd.Series(distinct, dtype="str")
    text = text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(_HARMLESS), "'" + text)
    # Semicolons are quoted too: where they part fields, what follows one would start a cell.
    enclosed = text.str.contains(f'[{mark};"\r\n]')
    text = text.mask(enclosed, '"' + text.str.replace('"', '""') + '"')
    return pa.array(text.array, pa.large_string()).take(codes)


def _write_sheet(frame: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file, pd.ExcelWriter(file, engine="xlsxwriter") as writer:
        sheet = writer.book.add_worksheet("Sheet1")
        sheet.add_write_handler(
            str,
            lambda own, row, at, text, *look: own.write_string(row, at, text, *look) if text else 0,
        )
        frame.to_excel(writer, sheet_name="Sheet1", index=False)
