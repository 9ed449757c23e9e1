"""Read a table from any supported format into one form: the wanted columns, unconverted."""

from __future__ import annotations

import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as parquet

from workbench.errors import InputError
from workbench.files.clock import set_clocks
from workbench.files.formats.delimited import loose_lines, read_delimited
from workbench.files.formats.limits import check_room, too_large
from workbench.files.formats.page import mark_conventions, mark_lines
from workbench.files.formats.r_files import ZONES, read_data_frame
from workbench.files.formats.spreadsheets.sheet import loose_sheets, read_sheet
from workbench.files.layout import Wanted
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import mark_origin, origin
from workbench.files.sources import Source
from workbench.files.totals import total_rows

_EXCEL = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARQUET = (".parquet", ".pq")
_R = (".rda", ".rdata", ".rds")
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".gz", ".zip")  # any other name is tried as text too
TABLE_SUFFIXES = (*_TEXT, *_EXCEL, *_PARQUET, *_R, ".sas7bdat")
_Parsed = TypeVar("_Parsed")


def read_file(path: Path, source: Source, wanted: Wanted, cache: Path) -> pd.DataFrame:
    """The wanted columns, indexed by line or row number and marked with their origin."""
    suffix = path.suffix.lower()
    try:
        if suffix in _EXCEL:
            return _finished(_parsed(path, lambda: read_sheet(path, source, wanted)), source)
        if suffix in _PARQUET:
            return from_frame(_read_parquet(path, wanted), source, wanted)
        if suffix in _R:
            frame = _parsed(path, lambda: read_data_frame(path, source, wanted, cache))
            return from_frame(frame, source, wanted)
        if suffix == ".sas7bdat":
            return from_frame(_parsed(path, lambda: _read_sas(path, source)), source, wanted)
        return _read_text(path, source, wanted)
    except MemoryError:
        raise too_large(path.name) from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        raise _unreadable(path, error) from error


def read_pages(path: Path, source: Source) -> dict[str, dict[int, dict[int, Any]]]:
    """The cells of a file that may hold several small tables, by sheet, row and column.

    A text file is one sheet with no name.
    """
    if path.suffix.lower() in _EXCEL:
        return _parsed(path, lambda: loose_sheets(path, source.sheet))
    return {"": _parsed(path, lambda: loose_lines(path, source))}


def from_frame(frame: pd.DataFrame, source: Source, wanted: Wanted) -> pd.DataFrame:
    """The wanted columns of a table whose columns already have types."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    whole = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    whole.attrs = {}
    mark_origin(whole, name=wanted.file, decimal=source.decimal)
    places = wanted.positions(list(frame.columns))
    totals = total_rows(whole, _empty_cells(whole))
    columns = {name: frame.iloc[:, place].array for name, place in places.items()}
    table = pd.DataFrame(columns, index=whole.index, copy=False)
    table = table[~totals] if totals.any() else table
    mark_origin(table, **origin(whole))
    mark_lines(table, dict.fromkeys(whole.index[totals].tolist(), "total"), Counter())
    mark_conventions(table, source)
    zones = frame.attrs.get(ZONES, {})
    shown = {name: zones.get(frame.columns[place]) for name, place in places.items()}
    return _finished(table, source, shown)


def _empty_cells(table: pd.DataFrame) -> np.ndarray:
    empty = table.isna().to_numpy(dtype=bool, copy=True)
    for place, kind in enumerate(table.dtypes):
        if kind == "str":
            empty[:, place] |= table.iloc[:, place].array == ""
    return empty


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path.name} could not be read ({error}). Check that it is whole and of the format that "
        "its name says, or save it again."
    )


def _parsed(path: Path, parse: Callable[[], _Parsed]) -> _Parsed:
    try:
        return parse()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file makes a parser fail in many ways
        raise _unreadable(path, error) from error


def _finished(
    table: pd.DataFrame, source: Source, zones: dict[str, str | None] | None = None
) -> pd.DataFrame:
    """With its instants on the right clock, and its `missing` values made blank."""
    if table.empty:
        name = origin(table)["name"]
        raise InputError(f"{name} has no rows under its header. Give a table with data.")
    set_clocks(table, source.timezone, zones)
    if source.missing:
        figures = parse_numbers(pd.Series(source.missing, dtype="str"))[0].dropna()
        for name, column in table.items():
            if pd.api.types.is_numeric_dtype(column.dtype):
                table[name] = column.mask(column.isin(figures))
            else:
                table[name] = column.mask(column.astype("str").str.strip().isin(source.missing))
    return table


def _read_text(path: Path, source: Source, wanted: Wanted) -> pd.DataFrame:
    page = read_delimited(path, source, wanted)
    rows = page.data_rows(source, wanted)
    columns = {name: rows[place] for name, place in page.named(rows, wanted).items()}
    table = pd.DataFrame(columns, copy=False)
    mark_origin(table, **origin(rows))
    return _finished(table, source)


def _read_parquet(path: Path, wanted: Wanted) -> pd.DataFrame:
    # Spark's timestamps hold 9999-12-31, which does not fit Arrow's usual nanoseconds.
    dataset = parquet.ParquetDataset(path, coerce_int96_timestamp_unit="us")
    header = [name for name in dataset.schema.names if not name.startswith("__index_level_")]
    names = [header[place] for place in sorted({0, *wanted.positions(header).values()})]
    files = [fragment.metadata for fragment in dataset.fragments]
    count = sum(file.num_rows for file in files)
    check_room(path.name, 8 * count * (len(names) + 1), f"{count:,} rows")
    of_spark = {c.path for file in files[:1] for c in file.schema if c.physical_type == "INT96"}
    columns = {}
    for name in names if header else ():  # one at a time, to spare memory
        column = dataset.read([name])[0]
        if pa.types.is_decimal(column.type):
            scale, column = column.type.scale, column.cast(pa.large_string())
            column = column.cast(pa.float64()) if scale else column
        if name in of_spark and column.type == pa.timestamp("us"):
            # Spark stores instants in UTC. A column of midnights holds plain days.
            days = pc.all(pc.equal(pc.floor_temporal(column, unit="day"), column)).as_py()
            column = column if days else column.cast(pa.timestamp("us", "UTC"))
        if pa.types.is_integer(column.type) and column.null_count:  # a float would round long ids
            whole = column.cast(pa.int64())
            columns[name] = whole.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
        else:
            columns[name] = column.to_pandas(date_as_object=False)
    return pd.DataFrame(columns, copy=False)


def _read_sas(path: Path, source: Source) -> pd.DataFrame:
    import pyreadstat

    facts = pyreadstat.read_sas7bdat(str(path), encoding=source.encoding, metadataonly=True)[1]
    cells = (facts.number_rows or 0) * (facts.number_columns or 0)
    check_room(path.name, 32 * cells, f"{cells:,} values")
    table, _ = pyreadstat.read_sas7bdat(
        str(path), encoding=source.encoding, dates_as_pandas_datetime=True
    )
    return table.infer_objects()
