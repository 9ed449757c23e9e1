"""Writing a table that someone will open in a spreadsheet."""

from __future__ import annotations

import gzip
import io
import os
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.errors import InputError
from workbench.files.atomic import out_of_room, replacing
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import mark_origin

_FORMULA = r"\s*[-+=@]"
GUARDED = f"^'({_FORMULA})"  # the apostrophe that keeps a spreadsheet from running such text
_HARMLESS = r"\s*[-+]?[\d\s.,]*(?:[eE][-+]?\d+)?\s?[%€$£]?"  # a number, or a dash for a blank
_DELIMITERS = {"": ",", ".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t"}
_PARQUET = (".parquet", ".pq")
_ROWS_AT_ONCE = 100_000
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_575, 16_384, 32_767
_SHEET_DIGITS = 15


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str], decimal: str = ".") -> None:
    """Write what the file's name says: CSV or TSV (also gzipped), Parquet or Excel.

    A failure leaves no half file. A spreadsheet would run the CSV cell `=1+1`, so such text gets
    an apostrophe before it. With a `decimal` comma, semicolons part the fields of a CSV.
    """
    path = Path(path)
    check_format(path)
    kind = path.suffix.lower()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            if kind in _PARQUET:
                _with_numbers(frame, decimal).to_parquet(partial, index=False)
            elif kind == ".xlsx":
                partial.write_bytes(_sheet(_with_numbers(frame, decimal), path))
            else:
                mark = _DELIMITERS[_text_suffix(path)]
                mark = ";" if mark == decimal else mark
                _write_text(frame, partial, mark, decimal, packed=kind == ".gz")
    except OSError as error:
        if out_of_room(error):
            raise
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Close it if it is open, or name "
            "another file."
        ) from None


def check_format(path: Path) -> None:
    """Refuse a name that promises a format which is not written."""
    if path.suffix.lower() not in (*_PARQUET, ".xlsx") and _text_suffix(path) not in _DELIMITERS:
        raise InputError(
            f"{path}: a {''.join(path.suffixes[-1 - (path.suffix == '.gz') :])} file cannot be "
            "written. End its name in .csv, .tsv, .csv.gz, .parquet or .xlsx."
        )


def without_apostrophes(frame: pd.DataFrame) -> pd.DataFrame:
    """A table's text as it was before `write_table` guarded it from spreadsheets."""
    frame = frame.copy(deep=False)
    for at, dtype in enumerate(frame.dtypes):
        if dtype == "str" and frame.iloc[:, at].str.startswith("'").any():
            frame.isetitem(at, frame.iloc[:, at].str.replace(GUARDED, r"\1", regex=True))
    return frame.set_axis(
        frame.columns.astype("str").str.replace(GUARDED, r"\1", regex=True), axis=1
    )


def _with_numbers(frame: pd.DataFrame, decimal: str) -> pd.DataFrame:
    """Outside its own file, the text 1,125 would no longer show that its comma is the decimal."""
    frame = frame.copy(deep=False)
    for at, dtype in enumerate(frame.dtypes if decimal == "," else ()):
        column = frame.iloc[:, at]
        if dtype == "str" and column.str.contains(r"\d,\d|\d\.\d{3}").any():
            mark_origin(column, decimal=decimal)
            values, wrong = parse_numbers(column)
            if not (wrong.any() or column.str.match(r"0\d").any()):
                frame.isetitem(at, values)
    return frame


def _text_suffix(path: Path) -> str:
    name = path.name.lower()
    return Path(name.removesuffix(".gz")).suffix


def _write_text(frame: pd.DataFrame, path: Path, mark: str, decimal: str, *, packed: bool) -> None:
    """Arrow joins the cells, several times faster than `DataFrame.to_csv`."""
    header = _cells(pd.Series(frame.columns, dtype="str"), mark, decimal)
    columns = [_cells(frame.iloc[:, at], mark, decimal) for at in range(frame.shape[1])]
    plain = all(pc.all(pc.string_is_ascii(c), min_count=0).as_py() for c in (header, *columns))
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    encoding = "utf-8" if plain else "utf-8-sig"
    with path.open("wb") as raw:
        stream: Any = gzip.GzipFile("", "wb", 6, raw, mtime=0) if packed else raw
        with io.TextIOWrapper(stream, encoding, newline="") as file:
            file.write(mark.join(header.to_pylist()) + "\n")
            for start in range(0, len(frame) if columns else 0, _ROWS_AT_ONCE):
                cells = (column.slice(start, _ROWS_AT_ONCE) for column in columns)
                lines = pc.binary_join_element_wise(*cells, pa.scalar(mark, pa.large_string()))
                file.write("\n".join(lines.to_pylist()) + "\n")


def _cells(column: pd.Series, mark: str, decimal: str) -> pa.Array:
    """A column as CSV fields."""
    if column.dtype.kind in "iuf":
        figures = pc.fill_null(pc.cast(pa.array(column, from_pandas=True), pa.large_string()), "")
        return figures if decimal == "." else pc.replace_substring(figures, ".", decimal)
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    text = pd.Series(distinct, dtype="str")
    text = text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(_HARMLESS), "'" + text)
    # Semicolons are quoted too: where they part fields, what follows one would start a cell.
    enclosed = text.str.contains(f'[{mark};"\r\n]')
    text = text.mask(enclosed, '"' + text.str.replace('"', '""') + '"')
    return pa.array(text.array, pa.large_string()).take(codes)


def _sheet(frame: pd.DataFrame, path: Path) -> bytes:
    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"{path}: {len(frame):,} rows of {frame.shape[1]:,} columns do not fit a sheet. "
            "Write .csv or .parquet."
        )
    frame = frame.copy(deep=False)
    for at, name in enumerate(frame.columns):
        column = frame.iloc[:, at]
        if column.dtype == "str" and column.str.len().max() > _CELL_CHARACTERS:
            raise InputError(
                f"{path}: the column '{name}' has a text of over {_CELL_CHARACTERS:,} characters, "
                "which does not fit a cell. Write .csv or .parquet."
            )
        if column.dtype != "str" and column.dtype.kind not in "fb":
            values = column.astype(object).dropna()
            if any(map(_lost_in_a_cell, values.unique() if column.dtype != object else values)):
                frame.isetitem(at, column.astype(object).map(str, na_action="ignore"))
    content, options = io.BytesIO(), {"options": {"in_memory": True}}
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs=options) as writer:
        sheet = writer.book.add_worksheet("Sheet1")
        sheet.add_write_handler(
            str,
            lambda own, row, at, text, *look: own.write_string(row, at, text, *look) if text else 0,
        )
        frame.to_excel(writer, sheet_name="Sheet1", index=False)
    return content.getvalue()


def _lost_in_a_cell(value: object) -> bool:
    """A sheet's numbers have 15 digits, and its dates have no zone and begin in 1900."""
    if isinstance(value, date):
        return value.year < 1900 or (isinstance(value, datetime) and value.tzinfo is not None)
    if isinstance(value, Decimal):
        return len(value.normalize().as_tuple().digits) > _SHEET_DIGITS
    return isinstance(value, int) and abs(value) >= 10**_SHEET_DIGITS
