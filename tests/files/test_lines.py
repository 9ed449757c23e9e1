"""Every line is data or a named other thing: totals add up, and no quote swallows a row."""

from random import Random

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.files.origin import origin
from workbench.files.totals import _labels
from workbench.files.values import numbers, refuse_false_amounts


@pytest.fixture
def read(tmp_path):
    def from_lines(*lines, **options):
        (tmp_path / "c.csv").write_bytes("\n".join(lines).encode() + b"\n")
        return wb.read_table(tmp_path / "c.csv", text=True, **options)

    return from_lines


def test_each_line_is_counted_by_its_kind(read):
    table = read(
        *("Claims of 2021", "", "id,remark,paid", "--,--,--", 'A,"one\ntwo\nthree",10', ""),
        *("id,remark,paid", "B,x,25", "Total,,35", "Source: the claims system"),
    )
    assert list(table.index) == [5, 10]
    assert origin(table)["lines"] == {"data": 2, "header": 1, "title": 1, "blank": 2} | {
        "total": 1,
        "note": 1,
        "rule": 1,
        "repeated header": 1,
        "continued": 2,
    }


@pytest.mark.parametrize("label", ["Total loss", "Total", "Theft total", "Sum insured"])
@pytest.mark.parametrize("ids", ["C{}", "{}"])
def test_claims_of_a_kind_named_like_a_total_are_data(read, label, ids):
    random = Random(0)
    paid = [500, 500, 1000, *(random.randint(100, 5000) for _ in range(60)), 9000]
    kinds = [f"{label}," if x == 1000 or x > 4000 else "Repair,G1" for x in paid]
    lines = [f"{ids.format(n + 1)},{kinds[n]},{x}" for n, x in enumerate(paid)]
    assert numbers(read("claim,kind,garage,paid", *lines)["paid"]).tolist() == paid
    total = f"Total,,,{sum(paid)}"
    assert numbers(read("claim,kind,garage,paid", *lines, total)["paid"]).tolist() == paid


GROUPS = {"N": [(30, 1, 10), (50, 2, 25), (41, 1, 7)], "S": [(20, 3, 11)], "W": [(60, 1, 5)] * 4}


def report(subtotal, grand, above=False):
    lines = []
    for name, rows in GROUPS.items():
        data = [
            f"{name},P{name}{n},{age},{size},{paid}" for n, (age, size, paid) in enumerate(rows)
        ]
        sums = [subtotal.format(name, *(sum(row[n] for row in rows) for n in (1, 2)))]
        sums = sums if subtotal else []
        lines += sums + data if above else data + sums
    return ["region,policy,age,size,paid", *([grand, *lines] if above else [*lines, grand])]


@pytest.mark.parametrize(
    "lines",
    [
        report("{} Total,,,{},{}", "Grand Total,,,11,73"),
        report("{},Total,,{},{}", "Total,,,11,73"),
        report("{},,,{},{}", ",,,11,73"),
        report("Total {},,,{},{}", "Total,,,11,73", above=True),
        report("", "Total,8,47.6,11,73"),
        report("", "Razem,,,11,73"),
        report("", "Total,,,11,73.02"),
    ],
)
def test_rows_that_hold_the_sums_are_totals(read, lines):
    table = read(*lines)
    assert (len(table), numbers(table["paid"]).sum()) == (8, 73)
    assert origin(table)["lines"]["total"] == len(lines) - 9


def test_one_claim_that_happens_to_be_a_sum_is_data(read):
    lines = ["Repair,G1,500", "Repair,G1,500", "Total,,1000", *["Repair,G2,1500"] * 4]
    table = read("kind,garage,paid", *lines)
    assert len(table) == 7
    assert "line 4: named like a total" in origin(table)["remarks"][0]


def test_a_total_needs_neither_a_label_nor_a_blank(read):
    lines = [f"class {n},{n + 1},{n * n + 3}" for n in range(12)]
    assert len(read("class,size,paid", *lines, "All,78,542")) == 12
    assert len(read("class,size,paid", "a,1,10", "b,2,20", "c,3,30")) == 3


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        (report("", "Total,,,11,95"), 10),
        (
            [x.replace("N Total,,,4,42", "N Total,,,5,60") for x in report("{} Total,,,{},{}", "")],
            5,
        ),
    ],
)
def test_a_total_that_does_not_add_up_stops(read, lines, line):
    with pytest.raises(wb.InputError, match=f"c.csv, line {line} looks like a total"):
        read(*lines)


def test_rows_that_were_sorted_above_the_header_are_no_title(read):
    lines = ["a,1,10", "b,1,20", "c,1,45", "id,size,paid", "x,1,5"]
    with pytest.raises(wb.InputError, match="rows of data above its header"):
        read(*lines, columns=["paid"])
    assert origin(read(*lines, header_row=4))["lines"] == {"data": 1, "header": 1, "title": 3}


def test_a_line_that_was_cut_off_is_no_total(read):
    with pytest.raises(wb.InputError, match="line 4: 2 fields"):
        read("id,kind,paid", "A,Repair,10", "B,Repair,25", "C,Total loss")


def with_remarks(remarks, mark=","):
    rows = [[n, remarks.get(n, "none"), "x", n * 10] for n in range(1, 9)]
    return [mark.join(map(str, row)) for row in [["id", "remark", "kind", "paid"], *rows]]


@pytest.mark.parametrize(
    "remarks",
    [
        {2: '"Big Al', 6: 'alloy 19"'},
        {2: '"', 3: '"'},
        {2: '"never closed'},
        {2: '"Big Al', 5: '"properly quoted"'},
        {8: '"'},
    ],
)
@pytest.mark.parametrize("mark", ",\t")
def test_a_stray_quote_swallows_no_line(read, remarks, mark):
    table = read(*with_remarks(remarks, mark))
    assert numbers(table["paid"]).sum() == 360
    assert list(table.index) == list(range(2, 10))


def test_a_stray_quote_in_a_title_leaves_the_header(read):
    table = read('"Extract', *with_remarks({4: 'alloy 19"'}))
    assert list(table["id"]) == list("12345678")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["name,town", 'a,"x', "b,y", 'c,z"', "d,w"], "line 2: a quote closes only on line 4"),
        (["id|a|b|paid|c", *['1|"|"|10|"'] * 4], "line 2: a quote closes only on line 3"),
        (["id,a,b,paid", '1,",",10', '2,",",20', '3,",",30'], "line 2: 3 fields"),
    ],
)
def test_quotes_with_two_readings_stop(read, lines, message):
    with pytest.raises(wb.InputError, match=message):
        read(*lines)


def test_an_error_names_the_files_own_line_after_line_breaks_in_cells(read):
    table = read('remark,"sum\ninsured"', '"a\r\nb",1', '"c\n\nd",2', "e,x")
    with pytest.raises(wb.InputError, match="column 'sum insured', line 8: 'x'"):
        numbers(table["sum insured"])


@pytest.mark.parametrize("lines", [["a;b", "1.6;25.000", "2.0;950"], ["a,b", "x,€25.000"]])
def test_a_point_that_may_part_thousands_stops(read, lines):
    with pytest.raises(wb.InputError, match=r"25\.000' has two readings"):
        numbers(read(*lines)["b"])
    assert numbers(read(*lines, decimal=",")["b"]).iloc[0] == 25_000


def test_a_comma_after_groups_of_spaces_is_the_decimal_mark(read):
    assert list(numbers(read("a;b", "x;42 657,881")["b"])) == [42657.881]


def test_a_failed_lookup_is_no_amount(read):
    with pytest.raises(wb.InputError, match="line 3: '#N/A' is a lookup that failed"):
        refuse_false_amounts(read("a,b", "x,1", "y,#N/A")["b"])
    refuse_false_amounts(read("a,b", "x,1", "y,#N/A", missing=["#N/A"])["b"])


def test_the_apostrophe_that_guards_a_spreadsheet_is_dropped(read):
    assert read("'=a,b", "'-25 ans,'tis").to_dict("list") == {"=a": ["-25 ans"], "b": ["'tis"]}


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_a_total_is_found_whatever_type_its_label_has(dtype):
    names = pd.Series(["North", None, "South", "Total", "East"], dtype=dtype)
    table = pd.DataFrame({"region": names, "loss": [10.0, 4.0, 25.0, 39.0, 7.0]})
    assert _labels(table, np.zeros(5, dtype=bool)).tolist() == [0, 0, 0, 2, 0]
