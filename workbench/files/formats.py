"""Read a table from any supported format into one form: the wanted columns, unconverted."""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from workbench._version import __version__
from workbench.errors import InputError
from workbench.files.atomic import replacing
from workbench.files.date_text import date_orders_seen
from workbench.files.delimited import read_delimited
from workbench.files.excel import read_sheet
from workbench.files.layout import Wanted, choose_table, without_margins
from workbench.files.numeric_text import decimal_marks_seen, parse_numbers
from workbench.files.origin import mark_origin, origin
from workbench.files.r_files import read_data_frames
from workbench.files.sources import Source, checksum

_EXCEL = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SAMPLE = 1_000  # rows that show how a file writes its numbers and dates


def read_file(path: Path, source: Source, wanted: Wanted, cache: Path) -> pd.DataFrame:
    """The wanted columns, indexed by line or row number and marked with their origin."""
    suffix = path.suffix.lower()
    try:
        if suffix in _EXCEL:
            cells, header, numeric = read_sheet(path, source, wanted)
            return _from_cells(cells, header, source, wanted, numeric)
        if suffix in (".parquet", ".pq"):
            return _read_parquet(path, source, wanted)
        if suffix in (".rda", ".rdata", ".rds"):
            return _read_parquet(_parsed_r(path, source, cache), source, wanted)
        if suffix == ".sas7bdat":
            return from_frame(_read_sas(path, source), source, wanted)
        return _from_cells(*read_delimited(path, source, wanted), source, wanted)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        raise _unreadable(path, error) from error


def from_frame(frame: pd.DataFrame, source: Source, wanted: Wanted) -> pd.DataFrame:
    """The wanted columns of a table whose columns already have types."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    rows = pd.RangeIndex(1, len(frame) + 1, name="row")
    places = wanted.positions(list(frame.columns))
    columns = {name: frame.iloc[:, place].array for name, place in places.items()}
    table = pd.DataFrame(columns, index=rows, copy=False)
    return _marked(table, table, source, wanted)


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path.name} could not be read ({error}). Check that it is whole and of the format that "
        "its name says, or save it again."
    )


def _marked(
    table: pd.DataFrame, whole: pd.DataFrame, source: Source, wanted: Wanted
) -> pd.DataFrame:
    """Note how the `whole` file writes numbers and dates, and blank out its `missing` values."""
    if table.empty:
        raise InputError(f"{wanted.file} has no rows under its header. Give a table with data.")
    sample = whole.iloc[:: max(len(whole) // _SAMPLE, 1)]
    texts = [sample[name] for name in sample.columns if sample[name].dtype == "str"]
    mark_origin(table, **origin(whole))
    mark_origin(
        table,
        name=wanted.file,
        decimal=source.decimal,
        date_order=source.date_order,
        decimal_seen="".join(
            sorted(decimal_marks_seen(texts, origin(whole).get("comma_possible", False)))
        ),
        date_order_seen="".join(sorted(date_orders_seen(texts))),
    )
    if source.missing:
        figures = parse_numbers(pd.Series(source.missing, dtype="str"))[0].dropna()
        for name, column in table.items():
            if pd.api.types.is_numeric_dtype(column.dtype):
                table[name] = column.mask(column.isin(figures))
            else:
                table[name] = column.mask(column.astype("str").str.strip().isin(source.missing))
    return table


def _from_cells(
    cells: pd.DataFrame,
    header: list[str],
    source: Source,
    wanted: Wanted,
    numeric: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The table in a page of text. `numeric` says which cells a spreadsheet held as numbers."""
    mark_origin(cells, decimal=source.decimal)
    facts = origin(cells)
    cells = without_margins(cells, [header[place] for place in cells.columns])
    mark_origin(cells, **(facts | origin(cells)))
    if numeric is not None:
        for place, column in cells.items():
            blank = column == ""
            if (numeric[place].loc[cells.index] | blank).all() and not blank.all():
                cells[place] = column.mask(blank).astype(float)
    places = wanted.positions(header)
    if wanted.everything:  # without the empty columns that lie round a table
        places = {
            name: place
            for name, place in places.items()
            if header[place].strip() or (cells[place] != "").any()
        }
    table = pd.DataFrame({name: cells[place] for name, place in places.items()}, copy=False)
    return _marked(table, cells, source, wanted)


def _read_parquet(path: Path, source: Source, wanted: Wanted) -> pd.DataFrame:
    dataset = parquet.ParquetDataset(path)
    header = [name for name in dataset.schema.names if not name.startswith("__index_level_")]
    columns = {}
    for name, place in wanted.positions(header).items():  # one at a time, to spare memory
        column = dataset.read([header[place]])[0]
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.large_string())
            column = (
                column.cast(pa.float64())
                if dataset.schema.field(header[place]).type.scale
                else column
            )
        if pa.types.is_integer(column.type) and column.null_count:  # a float would round long ids
            columns[name] = column.cast(pa.int64()).to_pandas(
                types_mapper=lambda _: pd.Int64Dtype()
            )
        else:
            columns[name] = column.to_pandas(date_as_object=False)
    return from_frame(pd.DataFrame(columns, copy=False), source, wanted)


def _parsed_r(path: Path, source: Source, cache: Path) -> Path:
    """An R data frame as a Parquet file in the cache: parsing R's format is slow."""
    variant = zlib.crc32(f"{source.sheet}|{source.encoding}|{__version__}".encode())
    parsed = cache / "parsed" / f"{checksum(path)[:32]}-{variant:08x}.parquet"
    if parsed.exists():
        return parsed
    try:
        tables = read_data_frames(path, source.encoding)
    except UnicodeError as error:
        remedy = "Set `encoding`, such as cp1252, where the study names the file."
        raise InputError(f"{path.name} holds text that is not {error.args[0]}. {remedy}") from None
    except Exception as error:  # a damaged file makes a parser fail in many ways
        raise _unreadable(path, error) from error
    table = tables[choose_table(path.name, "data frame", list(tables), list(tables), source.sheet)]
    table = table.rename(columns=str).reset_index(drop=True)
    Wanted(path.name, (), (), True).positions(list(table.columns))  # refuses a repeated name
    parsed.parent.mkdir(parents=True, exist_ok=True)
    with replacing(parsed) as partial:
        parquet.write_table(pa.Table.from_pandas(table, preserve_index=False), partial)
    return parsed


def _read_sas(path: Path, source: Source) -> pd.DataFrame:
    import pyreadstat

    try:
        table, _ = pyreadstat.read_sas7bdat(
            str(path), encoding=source.encoding, dates_as_pandas_datetime=True
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise _unreadable(path, error) from error
    return table.infer_objects()
