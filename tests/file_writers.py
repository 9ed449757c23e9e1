"""Write rows, of which the first is the header, in each format that has a writer at hand."""

import csv
import gzip
import io
import sqlite3
import struct
import zipfile
from contextlib import closing
from xml.sax.saxutils import escape

import pandas as pd
import rdata
import xlsxwriter
import xlwt


def _text(rows, mark):
    csv.writer(output := io.StringIO(), delimiter=mark).writerows(rows)
    return output.getvalue()


def _frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def _zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


def _cells(rows):
    return [(r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row) if v is not None]


def _xlsx(path, rows):
    with xlsxwriter.Workbook(path, {"strings_to_formulas": False, "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for cell in _cells(rows):
            sheet.write(*cell)


def _xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for cell in _cells(rows):
        sheet.write(*cell)
    book.save(path)


def write_ods(path, rows_xml):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = f'<office:spreadsheet><table:table table:name="Data">{rows_xml}</table:table>'
    body = f"<office:body>{body}</office:spreadsheet></office:body>"
    _zip(
        path, {"content.xml": f"<office:document-content {spaces}>{body}</office:document-content>"}
    )


def ods_row(values, attributes=""):
    def cell(value):
        if isinstance(value, int | float):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        lines = "".join(f"<text:p>{escape(line)}</text:p>" for line in (value or "").split("\n"))
        return f'<table:table-cell office:value-type="string">{lines}</table:table-cell>'

    return f"<table:table-row {attributes}>{''.join(map(cell, values))}</table:table-row>"


def write_xlsb(path, rows, merged=()):
    """The fewest records of the format that make a workbook. Bytes stand for an error's code."""

    def record(kind, content=b""):
        def number(n):
            return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + number(n >> 7)

        return number(kind) + number(len(content)) + content

    def text(value):
        data = value.encode("utf-16-le")
        return struct.pack("<I", len(data) // 2) + data

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        if isinstance(value, str):
            return record(6, place + text(value))
        if isinstance(value, bytes):
            return record(3, place + value)
        return b"" if value is None else record(5, place + struct.pack("<d", value))

    extent = struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1)
    sheet = record(129) + record(148, extent) + record(145)
    for number, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", number) + bytes(13))
        sheet += b"".join(cell(*each) for each in enumerate(row))
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", *each)) for each in merged)
    book = record(131) + record(143) + record(156, bytes(8) + text("r1") + text("Data"))

    def links(kind, target):
        spaces = "http://schemas.openxmlformats.org"
        return (
            f'<Relationships xmlns="{spaces}/package/2006/relationships"><Relationship Id="r1" '
            f'Type="{spaces}/officeDocument/2006/relationships/{kind}" Target="{target}"/>'
            "</Relationships>"
        )

    _zip(
        path,
        {
            "_rels/.rels": links("officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + record(144) + record(157, bytes(26)) + record(132),
            "xl/_rels/workbook.bin.rels": links("worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(130),
        },
    )


def _sqlite(path, rows):
    with closing(sqlite3.connect(path)) as database:
        _frame(rows).to_sql("book", database, index=False)


def _for_r(rows):
    table = _frame(rows)
    texts = table.select_dtypes(exclude="number")
    return table.astype(dict.fromkeys(texts, pd.StringDtype("python")))


PAGES = {
    "csv": lambda path, rows: path.write_bytes(_text(rows, ",").encode()),
    "txt": lambda path, rows: path.write_bytes(_text(rows, "\t").encode("utf-16")),
    "csv.gz": lambda path, rows: path.write_bytes(gzip.compress(_text(rows, ";").encode())),
    "zip": lambda path, rows: _zip(path, {"book.txt": _text(rows, "|")}),
    "xlsx": _xlsx,
    "xls": _xls,
    "xlsb": write_xlsb,
    "ods": lambda path, rows: write_ods(path, "".join(map(ods_row, rows))),
}
TYPED = {
    "parquet": lambda path, rows: _frame(rows).to_parquet(path),
    "rds": lambda path, rows: rdata.write_rds(path, _for_r(rows)),
    "rda": lambda path, rows: rdata.write_rda(path, {"book": _for_r(rows)}),
    "sqlite": _sqlite,
}
WRITERS = PAGES | TYPED
