"""Each kind of workbook is read alike, and what a cell does not hold is never taken for zero."""

import re
import zipfile
from datetime import date
from functools import partial

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from data_books import FILES, load
from file_writers import WRITERS, ods_row, write_ods, write_xlsb

import workbench as wb
from workbench.files.origin import origin

SAMPLES = [FILES / f"sheet.{suffix}" for suffix in ("xlsx", "xls", "ods")]
EACH_SAMPLE = pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.suffix)


@EACH_SAMPLE
def test_merged_numbers_codes_formulas_and_a_stray_cell(path):
    table = wb.read_table(path, ["class", "code", "day", "paid", "spare"])
    assert table.drop(columns="spare").to_dict("list") == {
        "class": [1, 1, 2, 2],
        "code": ["01234", "01235", "01236", "01237"],
        "day": list(pd.date_range("2021-04-01", periods=4)),
        "paid": [100.5, 201, 301.5, 402],
    }
    assert table["spare"].isna().all()
    lines = origin(table)["lines"]
    assert lines == {"data": 4, "header": 1, "title": 1, "blank": 65_528, "total": 1, "note": 1}
    whole = wb.read_table(path, sheet="Data")
    assert (len(whole.columns), whole["lookup"][2]) == (7, "#N/A")


@EACH_SAMPLE
def test_an_error_cell_stops_only_the_study_that_needs_it(path):
    read = partial(wb.read_table, path, sheet="Data")
    with pytest.raises(wb.InputError, match="column 'ratio', row 4: '#DIV/0!' is a formula's"):
        read(["ratio"])
    with pytest.raises(wb.InputError, match="column 'lookup', row 6: '#N/A'"):
        read(["lookup"])
    assert list(read(["lookup"], missing=["#N/A"])["lookup"].isna()) == [0, 0, 1, 0]


@EACH_SAMPLE
def test_a_merged_amount_is_not_counted_twice(path):
    with pytest.raises(wb.InputError, match=r"column 'class', row 5: .* is merged over several"):
        load(
            None,
            data={"policies": {"path": str(path), "sheet": "Data"}},
            columns={"exposure": 1, "loss": "class"},
        )


def test_xlsb(tmp_path):
    rows = [["class", "paid"], [1, 10], [None, b"\x07"], [2, 30]]
    write_xlsb(path := tmp_path / "b.xlsb", rows, merged=[(1, 2, 0, 0)])
    assert wb.read_table(path).to_dict("list") == {
        "class": [1, 1, 2],
        "paid": ["10", "#DIV/0!", "30"],
    }


def uncalculated(path, writer, rows):
    """Cells that start with = are formulas, saved by a program that calculates nothing."""
    if writer == "openpyxl":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif writer == "xlsxwriter":
        pd.DataFrame(rows).to_excel(path, header=False, index=False, engine="xlsxwriter")
    elif writer == "xlwt":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, xlwt.Formula(value[1:]) if str(value)[0] == "=" else value)
        book.save(path)
    else:
        text = "".join(map(ods_row, rows))
        formula = r'office:value-type="string"><text:p>(=[^<]*)</text:p>'
        write_ods(path, re.sub(formula, r'table:formula="of:\1">', text))
    return path


@pytest.mark.parametrize(
    ("writer", "suffix"),
    [("openpyxl", "xlsx"), ("xlsxwriter", "xlsx"), ("xlwt", "xls"), ("ours", "ods")],
)
def test_a_formula_with_no_stored_result(tmp_path, writer, suffix):
    rows = [["id", "paid"], ["A", 5], ["B", "=3+4"], ["Total", "=5+7"]]
    with pytest.raises(
        wb.InputError, match=r"'paid', row 3: .* is a formula with no stored result"
    ):
        wb.read_table(uncalculated(tmp_path / f"a.{suffix}", writer, rows), ["paid"])
    rows[2][1] = 7
    table = wb.read_table(uncalculated(tmp_path / f"b.{suffix}", writer, rows), ["paid"])
    assert list(table["paid"]) == [5, 7]


@pytest.mark.parametrize(
    ("sheet", "cell"), [("Data", "XFD1048576"), ("Data", "A1048576"), ("Notes", "XFD1048576")]
)
def test_the_farthest_cell_costs_nothing(tmp_path, sheet, cell):
    with xlsxwriter.Workbook(path := tmp_path / "far.xlsx") as book:
        sheets = {name: book.add_worksheet(name) for name in ("Notes", "Data")}
        for number, row in enumerate([["id", "paid"], ["A", 5], ["B", 7]]):
            sheets["Data"].write_row(number, 0, row)
        sheets["Notes"].write("A1", "notes")
        sheets[sheet].write(cell, "x")
    assert wb.read_table(path).to_dict("list") == {"id": ["A", "B"], "paid": [5, 7]}


def test_cells_with_a_prefix_and_no_reference(tmp_path):
    WRITERS["xlsx"](tmp_path / "a.xlsx", [["id", "paid"], ["A", 5], ["B", 7]])
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode()
            if "worksheets/" in name:
                text = text.replace('"B3"><v>7', '"B3" t="e"><v>#REF!').replace(
                    "xmlns=", "xmlns:x="
                )
                text = re.sub(r"<(/?)(\w)", r"<\1x:\2", re.sub(r' r="\w+"', "", text))
            new.writestr(name, text)
    assert list(wb.read_table(tmp_path / "b.xlsx")["paid"]) == ["5", "#REF!"]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_number_cells_beside_figures_typed_as_text(tmp_path, suffix):
    rows = [["a", "b", "c"], [1.234, 1.234, 950.5], ["12,5", "NA", "25.000"]]
    WRITERS[suffix](path := tmp_path / f"b.{suffix}", rows)
    table = wb.read_table(path, ["a", "b"]).fillna(0)
    assert table.to_dict("list") == {"a": [1.234, 12.5], "b": [1.234, 0]}
    WRITERS[suffix](path, [row[1:] for row in rows])
    with pytest.raises(wb.InputError, match=r"'25\.000' has two readings"):
        wb.read_table(path)
    assert list(wb.read_table(path, decimal=",")["c"]) == [950.5, 25_000]


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_half_converted_dates_are_named(tmp_path, suffix):
    def saved(days):
        table, path = pd.DataFrame({"id": "x", "day": days}), tmp_path / f"b.{suffix}"
        (table.to_excel if suffix == "xlsx" else table.to_csv)(path, index=False)
        return path

    days = pd.date_range("2021-03-08", periods=9)
    halved = [date(d.year, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days]
    with pytest.raises(wb.InputError, match=r"column 'day', \w+ 2: .* day and month swapped"):
        wb.read_table(saved(halved))
    typed = [d.date() if d.day % 2 else f"{d:%d/%m/%Y}" for d in days]
    assert list(wb.read_table(saved(typed))["day"]) == list(days)
