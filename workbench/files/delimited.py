"""CSV and its relatives, in any usual encoding and with any usual delimiter."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import zipfile
from collections import Counter
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from workbench.errors import InputError
from workbench.files.layout import Wanted, header_position
from workbench.files.origin import mark_origin
from workbench.files.sources import Source

_SAMPLE_BYTES = 1 << 20
_SAMPLE_ROWS = 300
_LARGE = 20_000_000  # bytes; of a larger file, only the wanted columns and the first are kept
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What another code page looks like when it is read as Windows-1252: a run of odd characters,
# a symbol inside a word, an accented capital after a small letter, or the remains of UTF-8.
_NOT_WESTERN = re.compile(
    r"[¡-ÿ]{4}|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜¡¢¤¥¦§¨ª¬¯±³¸¹¼½¾¿][a-z]|[a-z][ŠŽŒŸÀ-ÖØ-Þ]|Ã[\xa0-¿]|\ufffd"
)


def _contents(path: Path) -> pa.Buffer:
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic[:2] == b"\x1f\x8b":
        with gzip.open(path) as unpacked:
            return pa.py_buffer(unpacked.read())
    if magic == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise InputError(f"{path.name} holds {len(names)} files. Unzip the one you need.")
            return pa.py_buffer(archive.read(names[0]))
    return pa.py_buffer(path.read_bytes())


def _is_utf8(data: pa.Buffer) -> bool:
    offsets = pa.array([0, data.size], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, data).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _as_utf8(data: pa.Buffer, file: str, encoding: str | None) -> pa.Buffer:
    head = data[:4096].to_pybytes()
    encoding = encoding or next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding in (None, "utf-8") and _is_utf8(data):
        return data[3:] if head.startswith(codecs.BOM_UTF8) else data
    remedy = "Save it as UTF-8, or set `encoding` where the study names the file"
    try:
        text = str(data, encoding) if encoding else str(data, "cp1252", "replace")
    except UnicodeError as error:
        raise InputError(f"{file} is not {encoding} text ({error}). {remedy}.") from None
    if encoding is None and (odd := _NOT_WESTERN.search(text)):
        from charset_normalizer import from_bytes

        guess = from_bytes(data[max(odd.start() - 2_000, 0) :][:100_000].to_pybytes()).best()
        raise InputError(
            f"{file} is neither UTF-8 nor, it seems, Windows-1252: line "
            f"{text.count(chr(10), 0, odd.start()) + 1} would hold "
            f"{text[max(odd.start() - 8, 0) : odd.end() + 8]!r}. {remedy}"
            + (f" (it may be {guess.encoding})." if guess else ".")
        )
    return pa.py_buffer(text.removeprefix("\ufeff").encode("utf-8"))


def _first_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of the line on which each ends."""
    reader, rows, ends = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # a quote that never closes; reading the whole file will say where
        pass
    return rows, ends


def _delimiter(lines: list[str]) -> str:
    """The mark that gives the most rows, and a row of names among them, the same width."""
    if lines and (declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0])):
        return declared[1]

    if (
        len(lines) > 1
        and all(re.fullmatch(r"[-\d. ]*(,\d+)?\s*", line) for line in lines[1:])
        and "," not in lines[0]
    ):
        return ";"  # one column, whose commas are decimal marks

    def score(mark: str) -> tuple[bool, int, int]:
        rows = [row for row in _first_rows(lines, mark)[0] if len(row) > 1]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        named = (row for row in rows[:20] if len(row) >= width - 1)
        words = any(not any(re.match(r"\d+\b(?!$)", cell) for cell in row) for row in named)
        return words and count > len(lines) / 10, count, mark != ","

    best = max(",;\t|", key=score)
    return best if score(best)[1] else ","


def _ragged(file: str, line: int, found: int, expected: int, text: str) -> InputError:
    return InputError(
        f"{file}, line {line}: {found} fields where the header has {expected}, in "
        f"{text[:80]!r}. Put quotes round a value that holds the delimiter, complete the line, "
        "or set `delimiter` or `header_row` where the study names the file."
    )


def _is_note(line: str, filled: int) -> bool:
    """A footnote or a short total, as against a row of data that was cut off."""
    return "total" in line.lower() or (filled == 1 and not re.fullmatch(r"\w[\w.-]*\W?", line))


def _squared(body: pa.Buffer, delimiter: str, width: int, file: str, first: int) -> pa.Buffer:
    """The same lines, each with the header's number of fields. This way is slow but forgiving."""
    text = io.StringIO(str(body, "utf-8").rstrip("\x1a"), newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    output = io.StringIO()
    writer = csv.writer(output, delimiter=delimiter)
    short: list[tuple[tuple[str, int, int, int, str], int]] = []
    ends_blank, since_full = False, 0
    try:
        for row in reader:
            line, filled = first + reader.line_num - 1, sum(bool(cell.strip()) for cell in row)
            fault = (file, line, len(row), width, delimiter.join(row))
            if any(cell.strip() for cell in row[width:]) or (
                len(row) != width and "\n" in fault[4]
            ):
                raise _ragged(*fault)
            if len(row) >= width and filled:
                ends_blank, since_full = ends_blank or not row[width - 1].strip(), len(short)
            elif filled:
                short.append((fault, filled))
            writer.writerow((row + [""] * width)[:width])
    except csv.Error as error:
        raise InputError(
            f"{file}, line {first + reader.line_num}: {error}. Close the quote."
        ) from None
    # Some programs leave out trailing blanks. One short row among full ones is a broken line.
    notes = [f for f, filled in short[since_full:] if _is_note(f[4], filled)]
    broken = [fault for fault, _ in short if fault not in notes]
    if broken and (ends_blank or len(broken) == 1):
        raise _ragged(*broken[0])
    return pa.py_buffer(output.getvalue().encode("utf-8"))


def _parse(body: pa.Buffer, delimiter: str, width: int, keep: list[int]) -> pa.Table:
    names = [str(place) for place in range(width)]
    return arrow_csv.read_csv(
        pa.BufferReader(body),
        arrow_csv.ReadOptions(column_names=names, block_size=1 << 23),
        arrow_csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
        ),
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()),
            include_columns=[names[place] for place in keep],
            check_utf8=False,
        ),
    )


def read_delimited(path: Path, source: Source, wanted: Wanted) -> tuple[pd.DataFrame, list[str]]:
    """The cells under the header as text, by line and column number, and the header."""
    data = _as_utf8(_contents(path), wanted.file, source.encoding)
    head = data[:_SAMPLE_BYTES].to_pybytes()
    if b"\0" in head:
        raise InputError(f"{wanted.file} is not text. Give CSV, Excel, Parquet, R or SAS data.")
    raw_lines = head.splitlines(keepends=True)[: _SAMPLE_ROWS + (source.header_row or 0)]
    lines = [line.decode("utf-8", "ignore") for line in raw_lines]
    above = (source.header_row or 1) - 1
    delimiter = source.delimiter or _delimiter(lines[above:])
    rows, ends = _first_rows(lines[above:], delimiter)
    if source.header_row and not (rows and any(rows[0])):
        raise InputError(f"{wanted.file} has no header on line {above + 1}. Correct `header_row`.")
    place = 0 if source.header_row else header_position(rows, wanted)
    header, below, first = rows[place], [r for r in rows[place + 1 :] if r], above + ends[place] + 1
    if below and all(len(row) == len(header) + 1 for row in below):
        quoted = lines[first - 2].startswith('"') and lines[first - 1].startswith('"')
        if not any(row[-1].strip() for row in below):
            header = [*header, ""]  # every line ends with the delimiter
        elif quoted and len({row[0] for row in below}) == len(below):
            header = ["", *header]  # R's row names
    keep = list(range(len(header)))
    if data.size > _LARGE and not wanted.everything:
        keep = sorted({0, *wanted.positions(header).values()})

    body = data[sum(map(len, raw_lines[: first - 1])) :]
    body = body if body.size else pa.py_buffer(b"\n")
    try:
        if f'{delimiter} "'.encode() in head:
            raise pa.ArrowInvalid("a space before a quote")
        table = _parse(body, delimiter, len(header), keep)
    except pa.ArrowInvalid:
        body = _squared(body, delimiter, len(header), wanted.file, first)
        table = _parse(body, delimiter, len(header), keep)
    cells = pd.DataFrame({place: pd.array(table[str(place)], dtype="str") for place in keep})
    cells.index = pd.RangeIndex(first, first + len(cells), name="line")
    for cell in cells.iloc[-1]:  # an open quote would take in the rest of the file unnoticed
        if cell.count("\n") and cell.count(delimiter) >= len(header) - 1 > 0:
            raise InputError(
                f"{wanted.file}, line {cells.index[-1]}: the quote before {cell[:30]!r} never "
                "closes. Close it or remove it."
            )
    mark_origin(cells, comma_possible=delimiter != ",")
    return cells, header
