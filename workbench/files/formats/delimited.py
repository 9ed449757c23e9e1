"""CSV and its relatives, with any usual delimiter."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from workbench.errors import InputError
from workbench.files.export import GUARDED
from workbench.files.formats.limits import check_room
from workbench.files.formats.page import CellPage
from workbench.files.formats.records import RecordReader, plain_records
from workbench.files.formats.text import read_utf8
from workbench.files.layout import Wanted, header_position
from workbench.files.origin import mark_origin, remark
from workbench.files.sources import Source
from workbench.words import counted, first_few

_SAMPLE_BYTES = 1 << 20
_SAMPLE_ROWS = 300
_LARGE = 20_000_000  # bytes; of a larger file, only the wanted columns and the first are kept
_ROWS_AT_ONCE = 50_000
_MOST_COLUMNS = 16_384  # as many as a spreadsheet has


def _delimiter(lines: list[str]) -> str:
    """The mark that gives the most rows, and a row of names among them, the same width."""
    if lines and (declared := re.fullmatch(r'"?sep=([ !#-~\t])"?\s*', lines[0])):
        return declared[1]

    if (
        len(lines) > 1
        and all(re.fullmatch(r"[-\d. ]*(,\d+)?\s*", line) for line in lines[1:])
        and "," not in lines[0]
    ):
        return ";"  # one column, whose commas are decimal marks

    def score(mark: str) -> tuple[bool, bool, int, bool]:
        records = [row for row, _ in plain_records(lines, mark)]
        rows = [row for row in records if len(row) > 1]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        named = [row for row in rows[:20] if len(row) >= width - 1]
        words = [row for row in named if not any(re.match(r"\d+\b(?!$)", cell) for cell in row)]
        # With the wrong mark, the names stay in one cell that holds the right one.
        apart = any(not re.search(r"[;\t|]", "".join(row)) for row in words)
        common = count > len(records) / 10
        return bool(words) and common, apart and common, count, mark != ","

    scores = {mark: score(mark) for mark in ",;\t|"}
    best = max(scores, key=lambda mark: scores[mark])
    return best if scores[best][2] else ","


@dataclass(frozen=True)
class _Head:
    """The top of a file, down to its header."""

    delimiter: str
    header: list[str]
    lines: Counter[str]  # by kind
    size: int  # in bytes


def _read_head(data: bytes, source: Source, wanted: Wanted) -> _Head:
    above = (source.header_row or 1) - 1
    raw = data[:_SAMPLE_BYTES].splitlines(keepends=True)[: _SAMPLE_ROWS + above]
    lines = [line.decode("utf-8", "ignore").rstrip("\r\n") for line in raw]
    delimiter = source.delimiter or _delimiter(lines[above:])
    widths = Counter(len(row) for row, _ in plain_records(lines[above:], delimiter) if any(row))
    width = max(widths, key=lambda each: (widths[each], each), default=1)
    records = list(RecordReader(lines[above:], delimiter, width, wanted.file, above + 1))
    rows = [row for row, _, _ in records]
    if source.header_row and not (rows and any(rows[0])):
        raise InputError(f"{wanted.file} has no header on line {above + 1}. Correct `header_row`.")
    place = 0 if source.header_row else header_position(rows, wanted)
    (header, start, end), below = records[place], [row for row in rows[place + 1 :] if row != [""]]
    if len(header) > _MOST_COLUMNS or (end == len(raw) and len(data) > _SAMPLE_BYTES):
        raise InputError(f"{wanted.file}, line {start} is too long for a header. Give a table.")
    if below and all(len(row) == len(header) + 1 for row in below):
        quoted = lines[start - 1].startswith('"') and lines[end].startswith('"')
        if not any(row[-1].strip() for row in below):
            header = [*header, ""]  # every line ends with the delimiter
        elif quoted and len({row[0] for row in below}) == len(below):
            header = ["", *header]  # R's row names
    kinds = Counter("title" if x.strip(f' "{delimiter}') else "blank" for x in lines[: start - 1])
    kinds += Counter(header=end - start + 1)
    return _Head(delimiter, header, kinds, sum(map(len, raw[:end])))


def _count_lines(data: bytes, start: int) -> int:
    ends = data.count(b"\n", start)
    if data.find(b"\r", start) >= 0:
        ends += data.count(b"\r", start) - data.count(b"\r\n", start)
    return ends + (len(data) > start and data[-1] not in b"\r\n")


def _read_quickly(data: bytes, head: _Head, keep: list[int], count: int) -> pd.DataFrame | None:
    """The cells, if each of the `count` lines is one whole record, as in most files."""
    if f'{head.delimiter} "'.encode() in data[:_SAMPLE_BYTES]:  # Arrow takes that quote for text
        return None
    names = [str(place) for place in range(len(head.header))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[head.size :]),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=head.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                include_columns=[names[place] for place in keep],
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    first = head.lines.total() + 1
    columns = {place: pd.array(table[str(place)], dtype="str") for place in keep}
    return pd.DataFrame(columns, pd.RangeIndex(first, first + count, name="line"))


def _ragged(file: str, line: int, row: list[str], head: _Head) -> InputError:
    return InputError(
        f"{file}, line {line}: {len(row)} fields where the header has {len(head.header)}, in "
        f"{head.delimiter.join(row)[:80]!r}. Put quotes round a value that holds the delimiter, "
        "complete the line, or set `delimiter` or `header_row` where the study names the file."
    )


def _read_carefully(data: bytes, head: _Head, keep: list[int], file: str) -> CellPage:
    """The cells of a file with line breaks in cells, stray quotes or short lines."""
    lines = [line.decode("utf-8") for line in data[head.size :].splitlines()]
    if lines:
        lines[-1] = lines[-1].rstrip("\x1a")  # DOS ends a file so
    width, kinds = len(head.header), head.lines.copy()
    reader = RecordReader(lines, head.delimiter, width, file, head.lines.total() + 1)
    short: dict[int, list[str]] = {}
    rows: list[list[str]] = []
    parts, numbers, ends_blank = [], [], False

    def convert() -> None:
        parts.append(pd.DataFrame({p: [row[p] for row in rows] for p in keep}, dtype="str"))
        rows.clear()

    for row, line, last in reader:
        if reader.doubts:
            raise reader.doubts[0]
        kinds["continued"] += last - line
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]) or (last > line and len(row) < width):
                raise _ragged(file, line, row, head)
            if len(row) < width and any(cell.strip() for cell in row):
                short[line] = row
        ends_blank = ends_blank or (len(row) >= width and not row[width - 1] and any(row))
        rows.append(row + [""] * (width - len(row)))
        numbers.append(line)
        if len(rows) == _ROWS_AT_ONCE:
            convert()
    convert()
    cells = pd.concat(parts).set_axis(pd.Index(numbers, dtype=np.int64, name="line"))
    if reader.strays:
        places = first_few(map(str, reader.strays))
        remark(cells, f"{file}: a stray quote is read as text, on line {places}.")
    # Some programs leave out trailing blanks. One short row among full ones is a broken line,
    # and a row that is whole but for its quotes shows nothing.
    cut = [row for row in short.values() if sum(map(bool, row)) > 1]
    cut = [row for row in cut if head.delimiter.join(row).count(head.delimiter) + 1 != width]
    if not ends_blank and len(cut) > 1:
        short = {line: row for line, row in short.items() if sum(map(bool, row)) == 1}
    errors = {line: _ragged(file, line, row, head) for line, row in short.items()}
    return CellPage(cells, head.header, kinds, errors)


def _read_body(data: bytes, head: _Head, keep: list[int], file: str) -> CellPage:
    count = _count_lines(data, head.size)
    what = f"{len(data) >> 20:,} MB of text in {counted(count, 'line')}"
    check_room(file, len(data) + count * (16 * len(keep) + 32), what)
    if (cells := _read_quickly(data, head, keep, count)) is not None:
        return CellPage(cells, head.header, head.lines)
    check_room(file, 3 * len(data) + count * (16 * len(keep) + 160), what)
    return _read_carefully(data, head, keep, file)


def loose_lines(path: Path, source: Source) -> dict[int, dict[int, str]]:
    """By line and place, every cell of a small file that need not be one table."""
    data = read_utf8(path, source.encoding)
    if b"\0" in data:
        raise InputError(f"{path.name} is not text. Give a CSV or Excel file.")
    check_room(path.name, 50 * len(data), f"{len(data) >> 20:,} MB of text")
    lines = [line.decode("utf-8").rstrip("\x1a") for line in data.splitlines()]
    records = plain_records(lines, source.delimiter or _delimiter(lines[:_SAMPLE_ROWS]))
    return {
        last + 1: {place: re.sub(GUARDED, r"\1", cell) for place, cell in enumerate(row) if cell}
        for row, last in records
    }


def read_delimited(path: Path, source: Source, wanted: Wanted) -> CellPage:
    """The page of a text file."""
    data = read_utf8(path, source.encoding)
    if data.find(b"\0", 0, _SAMPLE_BYTES) >= 0:
        raise InputError(f"{wanted.file} is not text. Give CSV, Excel, Parquet, R or SAS data.")
    head = _read_head(data, source, wanted)
    everything = keep = list(range(len(head.header)))
    if len(data) > _LARGE and not wanted.everything:
        keep = sorted({0, *wanted.positions(head.header).values()})
    page = _read_body(data, head, keep, wanted.file)
    if keep != everything and (page.cells.iloc[:-_SAMPLE_ROWS] == "").all(axis=1).any():
        page = _read_body(data, head, everything, wanted.file)  # to tell whether they are blank
    for place, column in page.cells.items():
        if column.str.startswith("'").any():
            page.cells[place] = column.str.replace(GUARDED, r"\1", regex=True)
    mark_origin(page.cells, comma_possible=head.delimiter != ",")
    return replace(page, header=[re.sub(GUARDED, r"\1", name) for name in page.header])
