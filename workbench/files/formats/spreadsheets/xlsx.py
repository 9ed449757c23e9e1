"""Excel's .xlsx and .xlsm.

Calamine reads the values quickly. But it shows an error as a blank, hides a code's zeros, and lays
out every cell up to the farthest. So the sheet's XML is searched for these first.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import ElementTree
from python_calamine import CalamineWorkbook
from xlsxwriter.utility import xl_cell_to_rowcol, xl_col_to_name

from workbench.files.formats.limits import check_room, member
from workbench.files.formats.spreadsheets.cells import (
    NO_RESULT,
    PADDED,
    CellFault,
    SheetCells,
    Sheets,
    check_cells,
    padded,
)

_REFERENCE = rb""" r=["']([A-Z]{1,3})(\d{1,7})["']"""


def parts_by_id(path: Path, archive: zipfile.ZipFile, workbook: str) -> dict[str, str]:
    """The files in the archive that the workbook's own file refers to."""
    links = ElementTree.fromstring(member(path, archive, f"xl/_rels/{workbook}.rels"))
    names = {name.lower(): name for name in archive.namelist()}
    targets = {each.get("Id"): posixpath.join("/xl", each.get("Target")) for each in links}
    return {
        key: names.get(posixpath.normpath(name)[1:].lower(), name) for key, name in targets.items()
    }


def _place(letters: bytes, row: bytes) -> tuple[int, int]:
    return xl_cell_to_rowcol((letters + row).decode())


@dataclass(frozen=True)
class _SheetXml:
    text: bytes
    prefix: bytes  # some programs write <x:c> for <c>

    def pattern(self, form: bytes) -> re.Pattern[bytes]:
        return re.compile(re.sub(rb"<(/?)(?=[a-z(])", rb"<\1" + self.prefix, form))

    def cells(self, attribute: bytes = b"") -> Iterator[tuple[tuple[int, int], bytes, bytes]]:
        """The place, attributes and contents of each cell that has contents and this attribute."""
        form = rb"(?s)<c(?=\s)(?=[^>]*?%b)([^>]*[^/>])>(.*?)</c>" % attribute
        for attributes, contents in self.pattern(form).findall(self.text):
            if found := re.search(_REFERENCE, attributes):
                yield _place(*found.groups()), attributes, contents

    def value(self, contents: bytes) -> str | None:
        """The stored value: None if there is none at all, and "" if it is empty."""
        found = self._value.search(contents)
        return (found[1] or b"").decode() if found else None

    @cached_property
    def _value(self) -> re.Pattern[bytes]:
        return self.pattern(rb"<(?:v|t)(?:\s[^>]*?)?(?:/>|>([^<]*))")

    def with_references(self) -> _SheetXml:
        """A cell may leave out its reference, and then follows the one before."""
        row = column = 0

        def complete(tag: re.Match[bytes]) -> bytes:
            nonlocal row, column
            if tag[1] == b"row":
                number = re.search(rb"""\sr=["'](\d+)""", tag[2])
                row, column = int(number[1]) if number else row + 1, 0
                return tag[0]
            attributes = re.sub(rb"\s", b" ", tag[2])
            own = re.search(_REFERENCE, attributes)
            row, column = (n + 1 for n in _place(*own.groups())) if own else (row, column + 1)
            reference = f' r="{xl_col_to_name(column - 1)}{row}"'.encode()
            return b"<" + self.prefix + b"c" + reference + re.sub(_REFERENCE, b"", attributes)

        return replace(self, text=self.pattern(rb"<(row|c)\b([^>]*)").sub(complete, self.text))


class _XlsxBook:
    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self.archive = path, archive
        workbook = self.tree("xl/workbook.xml")
        self.parts = parts_by_id(path, archive, "workbook.xml")
        self.sheets = {
            sheet.get("name"): self.parts[link]
            for sheet in workbook.iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        settings = workbook.find("{*}calcPr")
        self.uncalculated = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")

    def tree(self, name: str) -> Any:
        return ElementTree.fromstring(member(self.path, self.archive, name))

    def part(self, ending: str) -> str | None:
        return next((n for n in self.archive.namelist() if n.lower().endswith(ending)), None)

    def read(self, name: str) -> SheetCells:
        text = member(self.path, self.archive, self.sheets[name])
        if not (opening := re.search(rb"<(\w+:|)sheetData\b", text)):
            return SheetCells.of([])  # a chart
        xml = _SheetXml(text, opening[1])
        count = sum(text.count(b"<" + xml.prefix + b"c" + end) for end in (b" ", b">", b"\n"))
        check_cells(self.path.name, count)
        references = xml.pattern(rb"<c" + _REFERENCE).findall(text)
        if len(references) < count:
            xml = xml.with_references()
            references = xml.pattern(rb"<c" + _REFERENCE).findall(xml.text)
        self._check_shared_text(xml, count)
        values = self._values(name, xml, references, rewritten=xml.text is not text)
        hidden = [*self._padded_codes(xml), *self._faults(xml)]
        ranges = xml.pattern(rb"""<mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""").findall(text)
        merged = [(int(top) - 1, int(end) - 1, _place(left, top)[1]) for left, top, end in ranges]
        return values.overlaid(SheetCells.of(hidden, merged))

    def _check_shared_text(self, xml: _SheetXml, count: int) -> None:
        """Many cells may share one long text, which calamine copies for each."""
        if part := self.part("sharedstrings.xml"):
            texts = re.split(rb"<(?:\w+:)?si\b", member(self.path, self.archive, part))[1:]
            if max(map(len, texts), default=0) * count > 1 << 28:
                shared = xml.pattern(rb"""t=["']s["'][^>]*>\s*<v>(\d+)""").findall(xml.text)
                size = sum(len(texts[int(number)]) for number in shared)
                check_room(self.path.name, 4 * size, f"{size >> 20:,} MB of text")

    def _values(
        self, name: str, xml: _SheetXml, references: list[tuple[bytes, bytes]], rewritten: bool
    ) -> SheetCells:
        """What calamine reads. Cells that lie far apart are moved together for it, and back."""
        letters = sorted({each for each, _ in references}, key=lambda each: (len(each), each))
        numbers = sorted({each for _, each in references}, key=int)
        rows = np.array([int(each) - 1 for each in numbers], dtype=np.int64)
        columns = np.array([_place(each, b"1")[1] for each in letters], dtype=np.int64)
        check_cells(self.path.name, len(rows) * len(columns) // 2)
        extent = (rows.max(initial=0) + 1) * (columns.max(initial=0) + 1)
        if not rewritten and extent <= 2 * len(rows) * len(columns) + 100_000:
            with self.path.open("rb") as stream:
                return _read_values(stream, name)
        new_letters = {old: xl_col_to_name(n).encode() for n, old in enumerate(letters)}
        new_numbers = {old: b"%d" % n for n, old in enumerate(numbers, 1)}
        text = xml.pattern(rb"(<c)" + _REFERENCE).sub(
            lambda c: b'%b r="%b%b"' % (c[1], new_letters[c[2]], new_numbers[c[3]]), xml.text
        )
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
            archive.writestr(self.sheets[name], xml.pattern(rb"<dimension[^>]*/>").sub(b"", text))
            for part in set(self.archive.namelist()) - set(self.sheets.values()):
                archive.writestr(part, member(self.path, self.archive, part))
        moved = _read_values(io.BytesIO(copy.getvalue()), name)
        return SheetCells(rows[moved.rows], columns[moved.columns], moved.values)

    def _padded_codes(self, xml: _SheetXml) -> Iterator[tuple[int, int, Any]]:
        if not (part := self.part("styles.xml")):
            return
        styles = self.tree(part)
        codes = {f.get("numFmtId"): f.get("formatCode") for f in styles.iterfind("*/{*}numFmt")}
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            if PADDED.fullmatch(form := codes.get(style.get("numFmtId")) or ""):
                for place, attributes, contents in xml.cells(rb"""\ss=["']%d["']""" % number):
                    if (value := xml.value(contents)) and not re.search(rb"\st=.[^n]", attributes):
                        yield *place, padded(float(value), form)

    def _faults(self, xml: _SheetXml) -> Iterator[tuple[int, int, CellFault]]:
        if re.search(rb"""t=["']e["']""", xml.text):
            for place, _, contents in xml.cells(rb"""\st=["']e["']"""):
                yield *place, CellFault(xml.value(contents) or "#VALUE!")
        formula = xml.pattern(rb"<f[\s>/]")
        if not formula.search(xml.text):
            return
        results = {
            place: "text" if value == "" and re.search(rb"\st=.str", attributes) else value
            for place, attributes, contents in xml.cells(rb"[^>]*>\s*<f[\s>/]")
            for value in [xml.value(contents)]
        }
        # Some programs store 0 for every formula, and ask Excel to calculate when it opens.
        placeholders = self.uncalculated and set(results.values()) <= {"0", "", None}
        yield from ((*place, NO_RESULT) for place, v in results.items() if placeholders or not v)


def _read_values(stream: Any, name: str) -> SheetCells:
    return SheetCells.of_calamine(CalamineWorkbook.from_filelike(stream).get_sheet_by_name(name))


def xlsx_sheets(path: Path, archive: zipfile.ZipFile) -> Sheets:
    book = _XlsxBook(path, archive)
    return {name: partial(book.read, name) for name in book.sheets}
