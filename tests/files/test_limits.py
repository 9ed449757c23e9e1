"""A small file that stands for far more than memory is refused before it is unpacked."""

import gzip
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from file_writers import WRITERS, ods_row, write_ods, write_xlsb

import workbench as wb
from workbench.files.formats import limits

MEGABYTE = 1 << 20


def gzipped(path, head=b"a,b\n"):
    path.write_bytes(gzip.compress(head) + gzip.compress(b"1,2\n" * MEGABYTE, 1) * 2_000)


def zipped(path, name="book.csv"):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(name, "a,b\n1,2\n")
        archive.getinfo(name).file_size = 50_000 * MEGABYTE


def r_sequence(path):
    """1:2e9, which R keeps as three numbers."""

    def symbol(name):
        return struct.pack(">3i", 1, 9, len(name)) + name

    head = b"X\n" + struct.pack(">4i", 3, 0, 0, 5) + b"UTF-8" + struct.pack(">2i", 238, 2)
    state = struct.pack(">3i3di", 254, 14, 3, 2e9, 1, 1, 254)
    path.write_bytes(head + symbol(b"compact_intseq") + state)


BOMBS = {
    "a.csv.gz": gzipped,
    "a.rds": lambda path: gzipped(path, b"X\n"),
    "a.zip": zipped,
    "a.xlsx": lambda path: zipped(path, "xl/workbook.xml"),
    "sequence.rds": r_sequence,
    "lines.csv.gz": lambda path: path.write_bytes(gzip.compress(b"a,b\n" + b"\n" * 4_000_000)),
    "repeated.ods": lambda path: write_ods(
        path, ods_row(["a", "b"]) + ods_row([1, 2], 'table:number-rows-repeated="999999999"')
    ),
    "shared.xlsx": lambda path: WRITERS["xlsx"](path, [["x" * 30_000] * 100] * 100),
    "diagonal.xlsx": lambda path: WRITERS["xlsx"](path, [[None] * n + [1] for n in range(1_200)]),
    "far.xlsb": lambda path: write_xlsb(path, [["a"], *[[]] * 300, [None] * 16_000 + ["x"]]),
    "rows.parquet": lambda path: pd.DataFrame({"a": np.zeros(5_000_000, bool)}).to_parquet(path),
}


@pytest.mark.parametrize("name", BOMBS)
def test_what_does_not_fit_is_refused(tmp_path, monkeypatch, name):
    BOMBS[name](tmp_path / name)
    monkeypatch.setattr(limits, "memory", lambda: 100 * MEGABYTE)
    with pytest.raises(wb.InputError, match=rf"^{name} (unpacks to|holds) "):
        wb.read_table(tmp_path / name)


def test_what_is_packed_too_tightly_is_refused_on_any_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ANY_RATIO", MEGABYTE)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * MEGABYTE))
    with pytest.raises(wb.InputError, match="more than 200 times its size"):
        wb.read_table(tmp_path / "a.gz")
