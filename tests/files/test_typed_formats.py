"""R's and Spark's files give the columns, and the days, that their authors saw."""

import time

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest
from data_books import FILES

import workbench as wb
from workbench.files.origin import origin
from workbench.files.values import dates


def days(column):
    return list(dates(column).dropna().dt.strftime("%Y-%m-%d"))


@pytest.mark.parametrize("name", ["workspace.RData", "ascii.RData"])
def test_each_kind_of_column_in_a_workspace(name):
    table = wb.read_table(FILES / name, sheet="book", text=True)
    assert days(table.pop("local")) == ["2021-01-01", "2021-07-01"]
    assert days(table.pop("zoned"))[0] == "2021-01-01"
    assert days(table.pop("parsed")) == ["2021-02-01", "9999-12-31"]
    assert days(table.pop("end")) == ["2021-12-31", "9999-12-31"]
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "id": [1, 2, 3],
        "code": ["10", "20", "30"],
        "loss": [1.5, None, 3],
        "scaled": [-1, 0, 1],
        "level": ["a b\\é", None, "c"],
        "pair.x": [1, 2, 3],
        "pair.y": [4, 5, 6],
        "sorted": [1, 2, 3],
        "covers": ["fire", "fire, theft", None],
    }


def test_the_columns_choose_among_a_workspaces_tables():
    assert list(wb.read_table(FILES / "workspace.RData", ["rate"])["rate"]) == [0.1, 0.2]
    with pytest.raises(wb.InputError, match=r"Set `sheet`.*'rates', 'book'"):
        wb.read_table(FILES / "workspace.RData")


@pytest.mark.parametrize("zone", ["Europe/Brussels", "America/Los_Angeles"])
def test_local_midnights_keep_their_day_on_any_machine(require, zone):
    require(hasattr(time, "tzset"), "this system cannot change a process's time zone")
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            table = wb.read_table(FILES / "ascii.RData")
    finally:
        time.tzset()
    assert days(table["local"]) == ["2021-01-01", "2021-07-01"]
    assert "Set `timezone`" in origin(table)["remarks"][0]
    assert days(wb.read_table(FILES / "ascii.RData", timezone="UTC")["local"])[0] == "2020-12-31"


@pytest.mark.parametrize("damage", [lambda b: b[:50], lambda b: b.replace(b"\xf8?", b"\xf9?")])
def test_a_damaged_copy_of_an_r_file_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path))
    first = wb.read_table(FILES / "ascii.RData")
    (copy,) = (tmp_path / "parsed").iterdir()
    whole = copy.read_bytes()
    assert damage(whole) != whole
    copy.write_bytes(damage(whole))
    pd.testing.assert_frame_equal(wb.read_table(FILES / "ascii.RData"), first)
    assert copy.read_bytes() == whole


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        (["2021-01-01T00", "9999-12-31T00"], ["2021-01-01", "9999-12-31"]),
        (
            ["2020-12-31T23", "2021-06-30T22", "9999-12-31T00"],
            ["2021-01-01", "2021-07-01", "9999-12-31"],
        ),
        (["2021-01-01T12", "2021-07-01T12"], ["2021-01-01", "2021-07-01"]),
        (["2021-01-01T23", "2021-01-02T09"], ["2021-01-01", "2021-01-02"]),
    ],
)
def test_instants_in_utc(tmp_path, stored, meant):
    table = pa.table({"end": np.array(stored, "datetime64[us]"), "id": ["x"] * len(stored)})
    parquet.write_table(
        table, tmp_path / "b.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    text = "".join(f"x,{each}:00:00Z\n" for each in stored)
    (tmp_path / "b.csv").write_text(f"id,end\n{text}", encoding="utf-8")
    for name in ("b.parquet", "b.csv"):
        assert days(wb.read_table(tmp_path / name)["end"]) == meant


def test_a_long_id_with_blanks_keeps_its_digits(tmp_path):
    parquet.write_table(pa.table({"id": [10**17 + 1, None]}), tmp_path / "b.parquet")
    assert wb.read_table(tmp_path / "b.parquet")["id"][0] == 10**17 + 1
