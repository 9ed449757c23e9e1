"""Rating tables as people type them become an ordinary tariff."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from current_books import LONG, open_book, policies, rates, with_tables
from pytest import approx

import workbench as wb
from workbench.study.current.in_force import in_force_of
from workbench.tariff.current.typed_classes import typed_bands

LAYOUTS = {
    "long": LONG,
    "long, with names given once and blank lines": """Motor rates in force
Effective 1 January 2023

Rating factor,Band,Exposure,Current relativity,Proposed relativity
Driver's age,under 25,10,1.8,2
,25 to 39,20,1.1,1
,40 – 64,30,1.0,1
,65 and over,40,1.3,1

FUEL,petrol,50,1,1
,diesel,50,1.15,1

Region,North,1,0.9,1
,City,1,1.4,1
,All other,1,1,1

Base rate,€200.00
""",
    "long, in another language": "Merkmal;Klasse;Faktor\n"
    + LONG.partition("\n")[2].replace(",", ";").replace(".", ","),
    "long, with from and to": """variable,level,from,to,factor
base,,,,200
age,,,24,1.8
age,,25,39,1.1
age,,40,64,1
age,,65,,1.3
fuel,Petrol,,,1
fuel,Diesel,,,1.15
region,North,,,0.9
region,South,,,1
region,City,,,1.4
""",
    "one under another": """Base premium per 100 years:,"20,000"

Table 1: Age
Band,Relativity
18-24,180%
25-39,110%
40-64,100%
>64,130%

Fuel,Loading
Petrol,0%
Diesel,+15%
Region,Factor
North,0.9
South,1
City,1.4
Source: the rate manual
""",
    "side by side": """Base rate,,Age from,Age to,Factor,,Fuel,Factor,Region,Factor
200,,18,24,1.8,,Petrol,1,North,0.9
,,25,39,1.1,,Diesel,1.15,South,1
,,40,64,1,,,,City,1.4
,,65,99,1.3,,,,,
""",
    "a grid, and a table on its side": """Base rate,200

age \\ fuel,Petrol,Diesel
<=24,1.8,2.07
<=39,1.1,1.265
<=64,1,1.15
over 64,1.3,1.495

Region,North,South,City
Relativity,0.9,1,1.4
""",
    "rates by class, and a pair in two columns": """region,Base rate
North,180
South,200
City,280

fuel,age,relativity
Petrol,18,1.8
,25,1.1
,40,1
,65,1.3
Diesel,18,2.07
,25,1.265
,40,1.15
,65,1.495
""",
    "long, in another order": "".join(
        ",,".join(line.split(",")[::-1]) + "\n" for line in LONG.splitlines()
    ),
    "discounts, surcharges and a spacer": """Base rate,280

Age,,Surcharge
<25,,80%
25-39,,10%
40-64,,0%
65+,,30%

Fuel,Loading
Petrol,1
Diesel,1.15

Region,Discount
City,0
South,0.285714286
North,0.357142857
""",
    "perils": "peril,factor,level,relativity\nfire,base rate,,50\ntheft,base rate,,150\n"
    + "".join(f",{line}\n" for line in LONG.splitlines()[2:]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_rates(layout, tmp_path):
    study, risks = with_tables(tmp_path, LAYOUTS[layout]), policies()
    study.current.save(tmp_path / "tariff.json")
    quotes = wb.Tariff.load(tmp_path / "tariff.json").quote(risks)
    assert quotes["model_rate"].to_numpy() == approx(rates(risks))
    assert not any("Not read" in remark for remark in in_force_of(study).remarks)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None, *row])
    book.save(path)


def test_a_sheet_for_each_table_with_a_fee_and_a_minimum(tmp_path):
    workbook(
        tmp_path / "rates.xlsx",
        Summary=[["Base rate", 200], ["Policy fee", 20], ["Minimum premium", 180], ["Edition", 7]],
        Age=[["Band", "Relativity"], ["<25", 1.8], ["25-39", 1.1], ["40-64", 1], ["65+", 1.3]],
        Others=[[], ["Fuel and region"], [None, "North", "South", "City"]]
        + [[fuel, 0.9 * f, f, 1.4 * f] for fuel, f in (("Petrol", 1), ("Diesel", 1.15))],
    )
    study, risks = open_book(tmp_path, {"current": "rates.xlsx"}), policies()
    expected = np.maximum(rates(risks) * risks["years"] + 20, 180)
    assert study.current.quote(risks)["commercial_premium"].to_numpy() == approx(expected)
    assert in_force_of(study).remarks == (
        "Not read: rates.xlsx, sheet 'Summary', row 4 ('Edition').",
    )


def band_of(labels, values):
    (classes,) = typed_bands(
        [dict.fromkeys(labels, "here")], pd.Series(values, name="x", dtype=float)
    )
    label_of = {level: label for label, levels in classes.named.items() for level in levels}
    found = classes.variable.classify(pd.Series(values, dtype=float))
    return [labels.index(label_of[level]) if level in label_of else None for level in found]


@pytest.mark.parametrize(
    ("labels", "values", "bands"),
    [
        (["18-25", "26-35", "36+"], [17, 18, 25, 25.5, 26, 36], [None, 0, 0, 0, 1, 2]),
        (["<25", "25-35", "35-50"], [24, 25, 35, 50, 51], [0, 1, 2, 2, None]),
        (["≤25", "25-35", "over 35"], [25, 26, 35, 36], [0, 1, 1, 2]),
        (["25 or less", "26 to under 30", "30 or more"], [25, 26, 29.9, 30], [0, 1, 1, 2]),
        (["<25", ">25"], [24, 25, 26], [0, None, 1]),
        (["1-3", "7-9"], [3, 4, 7], [0, None, 1]),
        (["(0, 1k]", "(1k, 2.5k]"], [0, 1000, 1000.01, 2500], [None, 0, 1, 1]),
        (["[0, 10)", "[10, inf)"], [0, 9.99, 10], [0, 0, 1]),
        (["0 - 9,999", "10,000 - 49,999", "50,000+"], [9999.5, 10000, 50000], [0, 1, 2]),
        (["0", "1", "2", "3+", "unknown"], [0, 1, 2, 3, 9, np.nan], [0, 1, 2, 3, 3, 4]),
        (["18+", "25+"], [18, 24, 25], [0, 0, 1]),
        (["0-2 years", "3-5 years", "6 years and older"], [2, 3, 6], [0, 1, 2]),
        (["-10 to -1", "0 to 5"], [-10, -1, 0], [0, 0, 1]),
    ],
)
def test_a_value_falls_in_the_band_that_a_reader_would_give_it(labels, values, bands):
    assert band_of(labels, values) == bands


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("25-39", "22-39", r"line 4: the bands '<25' and '22-39' of age overlap"),
        ("25-39", "young", r"line 4: 'young' is not a band of age"),
        ("fuel,", "fule,", r"line 7: the table 'fule' names no column.*Did you mean 'fuel'"),
        ("Diesel,1.15", "Diesel,1,15", r"line 8: '15' stands under no heading"),
        ("Diesel,1.15", "Diesel,tbc", r"line 8: 'tbc' is not a number"),
        ("Diesel,1.15", "Diesel,-0.1", r"line 8: '-0.1'.* gives no price above zero"),
        ("Diesel", "petrol", r"line 8: fuel 'Petrol' has the relativity 1.15 here, and 1 at"),
        ("Base rate,,200\n", "", r"rates.csv has no base rate"),
        (LONG, "nothing here\n", r"rates.csv has no rating table"),
    ],
)
def test_a_mistake_is_named_with_its_place(old, new, message, tmp_path):
    with pytest.raises(wb.InputError, match=message):
        with_tables(tmp_path, LONG.replace(old, new)).check()


def test_a_band_that_a_spreadsheet_made_a_date_is_refused(tmp_path):
    rows = [["Base rate", 1], [], ["Age", "Factor"], [datetime.date(2024, 1, 5), 1.2], ["6+", 1]]
    workbook(tmp_path / "rates.xlsx", Rates=rows)
    with pytest.raises(wb.InputError, match=r"sheet 'Rates', row 4.*may have made a date of it"):
        open_book(tmp_path, {"current": "rates.xlsx"}).check()
