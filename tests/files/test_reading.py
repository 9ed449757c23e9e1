"""What a file leaves open stops the reading, and nothing in it is lost or guessed."""

import hashlib
import threading
import warnings
from datetime import date
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import rdata
from data_books import FILES
from hypothesis import given
from hypothesis import strategies as st

import workbench as wb
from workbench.data.calendar import periods
from workbench.files.formats import delimited
from workbench.files.levels import match
from workbench.files.reader import Files
from workbench.files.sources import Source
from workbench.files.values import dates, levels, numbers


@pytest.fixture
def read(tmp_path):
    def from_text(content, name="file.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return wb.read_table(tmp_path / name, **options)

    return from_text


@pytest.mark.parametrize(
    ("content", "option", "values"),
    [
        ('a,b\nx,"1,234"\ny,5\n', {"decimal": "."}, [1234, 5]),
        ("a;b\nx;1,234\ny;5\n", {"decimal": ","}, [1.234, 5]),
        ("a;b\nx;1.234\ny;5\n", {"decimal": ","}, [1234, 5]),
        ("a;b\n45.20;1.234\n10.11;5\n", {"decimal": ","}, [1234, 5]),
        ("a,b\nx,03/04/2021\n", {"date_order": "dmy"}, [pd.Timestamp("2021-04-03")]),
        ("a,b\nx,03/04/2021\n", {"date_order": "mdy"}, [pd.Timestamp("2021-03-04")]),
    ],
)
def test_two_readings_stop_and_name_the_key(read, content, option, values):
    with pytest.raises(wb.InputError, match=f"file.csv, column 'b', line 2.*`{next(iter(option))}"):
        read(content)
    assert list(read(content, **option)["b"]) == values


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("a,b\nx,1.234\n", 1.234),
        ("a;b\nx;1.234\ny;12,5\n", 1234),
        ("a;b\nx;1.234\ny;1.000.000\n", 1234),
        ("a;b\n0,5;1.234\n", 1234),
        ("a;b\n0.5;1.234\n", 1.234),
        ('a,b\n0.5,"1,234"\n', 1234),
        ("a;b\nx;0,125\n", 0.125),
        ("b\n1,5\n2,5\n", 1.5),
        ("Regions: North, South\n\na,b\nx,1\n", 1),
        ('a,b\nx,="0123"\n', "0123"),
        ("a,b\n25/12/2020,03/04/2021\n", pd.Timestamp("2021-04-03")),
        ("a,b\n12/25/2020,03/04/2021\n", pd.Timestamp("2021-03-04")),
    ],
)
def test_the_rest_of_the_file_settles_a_reading(read, content, first):
    assert read(content)["b"][0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,1,234.5,6\n7,8,9\n", "line 3: 4 fields where the header has 3"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4: 2 fields"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        ("a,b,c\n1,2,3\n4,5,6\n7", "line 4: 1 fields"),
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("город,b\nМосква,1\n".encode("cp1251"), "set `encoding`"),
        ("a,b\nKołobrzeg,1\n".encode("cp1250"), "set `encoding`"),
        ("a,b\nZürich,1\n".encode("cp850"), "set `encoding`"),
        ("a,b\n花吩,1\n".encode("gbk"), "set `encoding`"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(wb.InputError, match=message):
        read(content)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "rda", "rds", "sas7bdat", "csv.gz"])
def test_a_damaged_file_is_refused(read, suffix):
    with pytest.raises(wb.InputError, match=f"file.{suffix} could not be read"):
        read(b"\x1f\x8b not what it says", f"file.{suffix}")


def test_options(read):
    assert read("a,b\nKołobrzeg,1\n".encode("cp1250"), encoding="cp1250")["a"][0] == "Kołobrzeg"
    assert read("x y\nu v\n1 2\n", delimiter=" ", header_row=2).to_dict("list") == {
        "u": [1],
        "v": [2],
    }
    assert read("a,b\n-999,?\n1,2\n", missing=[-999, "?"]).iloc[0].isna().all()
    with pytest.raises(wb.InputError, match="Did you mean 'decimal'"):
        read("a\n1\n", decimals=",")


def test_codes_and_words_stay_text(read):
    table = read(
        "zip,nace,cover,limit,key,n\n01234,01.10,NA,None,12E3,NA\n75001,01.1,,500,1E10,2\n"
    )
    assert list(table.iloc[0, :5]) == ["01234", "01.10", "NA", "None", "12E3"]
    assert table["nace"][1] == "01.1"
    assert pd.isna(table["cover"][1])
    assert np.isnan(table["n"][0])


@pytest.mark.parametrize(
    "last", ["Total,4,y", "Total loss,30,y", "Total loss,4,", "d,,y", "d,30,", "Sum insured,4,y"]
)
def test_a_last_row_that_only_looks_like_a_total_is_kept(read, last):
    table = read(f"cover,loss,remark\na,5,\nb,6,y\nc,7,y\n{last}\n")
    assert len(table) == 4


def test_a_level_named_like_a_total_may_have_a_gap(read):
    table = read("cover,age,loss\nTPL,30,5\nTotal loss,40,6\nTotal loss,,7\nTPL,50,8\n")
    assert len(table) == 4


def test_a_row_with_a_gap_is_not_a_total_because_one_figure_adds_up(read):
    table = read("region,age,claims,loss\na,30,1,50\nb,40,0,0\nc,45,1,60\n,50,2,70\n")
    assert len(table) == 4


def test_an_error_counts_lines_as_an_editor_does(read):
    table = read("Title\n\na,b\n1,2\n\n3,x\n", text=True)
    with pytest.raises(wb.InputError, match=r"file.csv, column 'b', line 6: 'x' is not a number"):
        numbers(table["b"])


def test_a_large_file_keeps_only_what_is_wanted(read, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    table = read("id,x,Loss\na,1,5\nb,2,6\nTotal,,11\n", columns=["loss"])
    assert table.to_dict("list") == {"loss": [5, 6]}


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", " .", "'."]),
    st.sampled_from(["{}", "€{}", "{} EUR", "US$ {}"]),
    st.sampled_from(["-{}", "({})", "{}-"]),
)
def test_any_written_amount_reads_back(cents, marks, form, negative):
    figures = [f"{abs(c) / 100:,.2f}".translate(str.maketrans(",.", marks)) for c in cents]
    texts = [
        (negative if c < 0 else "{}").format(form.format(f))
        for c, f in zip(cents, figures, strict=True)
    ]
    assert list(numbers(pd.Series(texts))) == [c / 100 for c in cents]


@pytest.mark.parametrize("text", ["1,23,4", "12 34", "1.2.3", "inf", "1e999", "--5", "5k", "1,5"])
def test_what_is_not_a_number_like_the_others_stops(text):
    with pytest.raises(wb.InputError, match="row 3"):
        numbers(pd.Series(["1.5", "2.25", text]))


def test_other_numbers():
    texts = ["12.5%", "1e3", "$ -", "12,34,567.5", "１２", "n/a"]
    np.testing.assert_array_equal(numbers(pd.Series(texts)), [0.125, 1e3, 0, 1234567.5, 12, np.nan])


@pytest.mark.parametrize(
    "text",
    ["3 avril 2021", "Sat, April 3rd, 2021", "03APR2021:00:00:00", "3.4.21", "2021/4/3 9:05 PM"],
)
def test_date_spellings(text):
    assert dates(pd.Series([text]))[0].date() == date(2021, 4, 3)


def test_dates_in_two_orders_stop():
    with pytest.raises(wb.InputError, match="'12/25/2021' is not a date"):
        dates(pd.Series(["25/12/2021", "26/12/2021", "12/25/2021"]))


def test_a_period_is_its_year():
    texts = ["2019", "FY2019", "2019/20", "Q3 2019", "201907", "03/04/2019", "03/04/19", "2019.0"]
    assert set(periods(pd.Series(texts))) == {2019}
    assert list(periods(pd.Series(["Y2", "Y10"]))) == [2, 10]
    assert list(periods(pd.Series(["late", "Early"]), ["early", "late"])) == [2, 1]
    for text in ("late", "44114"):
        with pytest.raises(wb.InputError, match=r"data.periods"):
            periods(pd.Series([text]))


def test_levels_are_in_natural_order_with_blanks_last():
    assert list(levels(pd.Series(["B10", None, "B2"])).cat.categories) == ["B2", "B10", "(missing)"]
    assert list(levels(pd.Series([10, -1, 2.5])).cat.categories) == ["-1", "2.5", "10"]


def test_keys_match_loosely_only_where_one_fits():
    assert list(match(pd.Series([" ab 1", "x", "X", "q"]), ["AB1", "x", "X"])) == [0, 1, 2, -1]
    assert list(match(pd.Series(["ＡＢ１"]), ["x", "ab1"])) == [1]
    assert list(match(pd.Series([1234, 7]), ["01234", "07", "007"])) == [0, -1]
    assert list(match(pd.Series(["0123", "45"]), ["0123", "045"])) == [0, -1]


@pytest.mark.parametrize("name", ["book.rds", "book.rda"])
def test_r_files_are_read_as_the_rdata_package_reads_them(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it reads a Date as its count of days
        read = rdata.read_rda if name.endswith("rda") else rdata.read_rds
        theirs = read(FILES / name, default_encoding="utf-8")
    theirs = theirs["book"] if name.endswith("rda") else theirs
    ours = wb.read_table(FILES / name, text=True)
    ours["start"] = (ours["start"] - pd.Timestamp(0)).dt.days
    assert ours.to_dict("list") == theirs.to_dict("list")


@pytest.mark.parametrize(("name", "twin"), [("usMSHA1316", ".csv.gz"), ("freMTPL2sev", ".csv")])
def test_published_r_files_equal_their_csv_copies(shared, name, twin):
    from_r = wb.read_table(shared / "original" / f"{name}.rda")
    pd.testing.assert_frame_equal(from_r, wb.read_table(shared / f"{name}{twin}"), rtol=1e-12)


def test_a_download_is_checked_and_fetched_once(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=str(FILES)))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    digest = hashlib.sha256((FILES / "book.rds").read_bytes()).hexdigest()
    files = Files(tmp_path, tmp_path / "cache")
    source = Source(path="book.rds", url=f"{address}/book.rds", sha256=digest)
    try:
        with pytest.raises(wb.InputError, match="does not have the checksum"):
            files.locate(source.model_copy(update={"url": f"{address}/book.csv"}))
        with pytest.raises(wb.InputError, match=r"could not be fetched.*--data"):
            files.locate(source.model_copy(update={"url": f"{address}/absent"}))
        fetched = files.locate(source)
    finally:
        server.shutdown()
        server.server_close()
    assert files.locate(source) == fetched
    assert len(files.read(source)) == 6
    (tmp_path / "book.rds").write_bytes(b"another file")
    with pytest.raises(wb.InputError, match="has the checksum"):
        files.locate(source)
