import errno
import gzip
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

from workbench import InputError, read_table
from workbench.files.atomic import replacing
from workbench.files.export import without_apostrophes, write_table

TABLE = pd.DataFrame({"=band": ["-25 years", "+65 years", "it's"], "figure": [1.5, 2.25, 3.0]})


@pytest.mark.parametrize("name", ["t.csv", "t.TSV", "t.csv.gz", "t.parquet", "t.pq", "t.xlsx"])
def test_a_file_is_what_its_name_says_and_reads_back(name, tmp_path):
    write_table(TABLE, tmp_path / name)
    assert without_apostrophes(read_table(tmp_path / name)).to_dict("list") == TABLE.to_dict("list")
    if name.endswith(".gz"):
        assert gzip.decompress((tmp_path / name).read_bytes()).startswith(b"'=band,figure\n")


@pytest.mark.parametrize("name", ["t.xls", "t.ods", "t.json", "t.xlsx.gz"])
def test_a_format_that_is_not_written_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_table(TABLE, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_what_a_cell_would_lose_is_written_as_text(tmp_path):
    frame = pd.DataFrame(
        {
            "id": pd.array([202400001234567891, None], dtype="Int64"),
            "key": [Decimal("123456789012345678"), Decimal(1)],
            "start": pd.Timestamp("2024-01-01", tz="Europe/Paris"),
            "built": pd.Timestamp("1850-06-01").date(),
            "small": 7,
        }
    )
    write_table(frame, tmp_path / "t.xlsx")
    _, first, second = openpyxl.load_workbook(tmp_path / "t.xlsx").active.values
    long = ("202400001234567891", "123456789012345678")
    assert first == (*long, "2024-01-01 00:00:00+01:00", "1850-06-01", 7)
    assert second[0] is None


def test_saving_keeps_the_mode_and_follows_a_link(tmp_path):
    live, link = tmp_path / "live.csv", tmp_path / "link.csv"
    live.write_text("old", encoding="utf-8")
    live.chmod(0o640)
    link.symlink_to("live.csv")
    write_table(TABLE, link)
    assert (link.is_symlink(), len(read_table(live))) == (True, 3)
    assert live.stat().st_mode & 0o777 == 0o640


def test_a_full_disk_names_the_file_and_leaves_the_old_one(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("old", encoding="utf-8")
    with pytest.raises(OSError, match=r"t\.csv") as raised, replacing(path):
        raise OSError(errno.ENOSPC, "No space")
    assert raised.value.errno == errno.ENOSPC
    assert [each.read_text(encoding="utf-8") for each in tmp_path.iterdir()] == ["old"]
