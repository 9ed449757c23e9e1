"""One portfolio, saved in every way that people save it, gives the same totals and levels."""

import csv
import gzip
import io
import zipfile
from datetime import date

import pandas as pd
import pytest
import xlsxwriter
from data_books import FILES, load, note

import workbench as wb

HEADER, *ROWS = csv.reader((FILES / "book.csv").read_text(encoding="utf-8").splitlines())
TOTAL = ["Total", "", "", "", "", "", "3001391410.75", "7", "1226385.56"]
ROLES = {"exposure": "payroll", "claim_count": "claims", "id": "policy", "period": "start"}


def text(rows=ROWS, header=HEADER, delimiter=",", above=(), below=(), **dialect):
    output = io.StringIO()
    csv.writer(output, delimiter=delimiter, **dialect).writerows([*above, header, *rows, *below])
    return output.getvalue()


def subtotal(rows):
    return ["2020 Total", *[""] * 5, *(sum(float(row[n]) for row in rows) for n in (6, 7, 8))]


def rewritten(change, *places):
    return [[change(c) if n in places else c for n, c in enumerate(row)] for row in ROWS]


def money(form, negative="-{}", marks=",."):
    def write(cell):
        figure = f"{abs(float(cell)):,.2f}".translate(str.maketrans(",.", marks))
        return (negative if float(cell) < 0 else "{}").format(form.format(figure))

    return rewritten(write, 6, 8)


def dated(form):
    return rewritten(lambda cell: date.fromisoformat(cell).strftime(form), 1)


TEXTS = {
    "plain": text(),
    "old Mac lines": text(lineterminator="\r"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "tabs": text(delimiter="\t"),
    "bars": text(delimiter="|"),
    "declared delimiter": "sep=;\n" + text(delimiter=";"),
    "decimal commas": text(rewritten(lambda c: c.replace(".", ","), 6, 8), delimiter=";"),
    "euros": text(money("{} €", marks=".,"), delimiter=";"),
    "French spaces": text(money("{}", "−{}", marks="\u202f,"), delimiter=";"),
    "Swiss francs": text(money("CHF {}", marks="'.")),
    "dollars and brackets": text(money("${}", "({})")),
    "trailing minus": text(money("{}", "{}-")),
    "formatted level": text(rewritten(lambda c: f"${int(c):,}", 5)),
    "codes as floats": text(rewritten(lambda c: f"{c}.0", 4, 5)),
    "title": text(above=[["Policy extract, 2021"], ["Printed:", "2022-01-05"], []]),
    "padded title": text(above=[["Extract"] + [""] * 8, [""] * 9]),
    "blank rows": text([*ROWS[:2], [], [""] * 9, ["  "], *ROWS[2:]], below=[[], []]),
    "totals": text(below=[TOTAL]),
    "unlabelled totals": text(below=[["", *TOTAL[1:]]]),
    "totals and a note": text(below=[[], TOTAL, ["Source: the policy system"]]),
    "subtotals": text([*ROWS[:3], subtotal(ROWS[:3]), *ROWS[3:]], below=[TOTAL]),
    "two files joined": text([*ROWS[:3], HEADER, *ROWS[3:]]),
    "ruled": text([["---"] * 9, *ROWS]),
    "stray spaces": text(rewritten(" {}\xa0".format, *range(9)), [f" {h} " for h in HEADER]),
    "spaces before quotes": text(money("{}"), quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "capitals": text(header=[name.upper() for name in HEADER]),
    "trailing delimiter": text([[*row, ""] for row in ROWS]),
    "R row names": text([[n, *row] for n, row in enumerate(ROWS)], quoting=csv.QUOTE_ALL),
    **{
        form: text(dated(form))
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%d%b%Y",
            "%B %d, %Y",
            "%d-%b-%y",
        )
    },
    "times": text(dated("%Y-%m-%dT00:00:00Z")),
}


def check(path):
    portfolio = load(
        None,
        data={"policies": str(path)},
        columns=ROLES,
        factors=["region", "deductible", "zone"],
        hierarchy=["postcode"],
    )
    assert portfolio.totals == pytest.approx(
        {"rows_read": 6, "rows_used": 6, "exposure": 3001391410.75, "loss": 1226385.56}
        | {"claim_count": 7},
        rel=1e-14,
    )
    for place in (2, 3, 4, 5):
        assert list(portfolio.rows[HEADER[place]]) == [row[place] for row in ROWS]
    assert list(portfolio.rows["_period"]) == [2020] * 3 + [2021] * 3
    return portfolio


def check_table(path):
    table = wb.read_table(path).rename(columns=str.lower)
    assert list(table["postcode"]) == [row[3] for row in ROWS]
    assert list(table["region"]) == [row[2] for row in ROWS]
    assert list(table["loss"]) == [float(row[8]) for row in ROWS]
    assert table["zone"].dtype == table["claims"].dtype == "int64"
    return table


@pytest.mark.parametrize("form", TEXTS)
def test_text(tmp_path, form):
    (path := tmp_path / "book.csv").write_bytes(TEXTS[form].encode())
    check(path)
    table = check_table(path)
    if form != "%Y%m%d":  # with no role to say otherwise, that is a number
        assert list(table["start"]) == [pd.Timestamp(row[1]) for row in ROWS]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    (path := tmp_path / "book.txt").write_bytes(TEXTS["euros"].encode(encoding))
    check(path)


def test_compressed(tmp_path):
    (tmp_path / "book.tsv.gz").write_bytes(gzip.compress(TEXTS["tabs"].encode("utf-16")))
    with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
        archive.writestr("book.csv", TEXTS["plain"])
    check(tmp_path / "book.tsv.gz")
    check(tmp_path / "book.zip")


@pytest.mark.parametrize("name", ["book.rds", "book.rda", "compact.rda", "book.sas7bdat"])
def test_files_that_other_programs_wrote(name):
    check(FILES / name)
    check_table(FILES / name)


@pytest.mark.parametrize("zone", ["int32", "float64", "category", "str", "Int64"])
def test_parquet_and_frames(tmp_path, zone):
    table = wb.read_table(FILES / "book.csv").astype({"zone": zone})
    table.set_index("policy").to_parquet(tmp_path / "book.parquet")
    from_frame = load(table, columns=ROLES, factors=["zone"])
    assert from_frame.rows["zone"].equals(check(tmp_path / "book.parquet").rows["zone"])


def workbook(path, spoil=None):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "Read me first")
        sheet = book.add_worksheet("Policies")
        day, code = (book.add_format({"num_format": form}) for form in ("dd/mm/yyyy", "00000"))
        sheet.merge_range(0, 1, 0, 5, "Policy extract")
        sheet.write_row(2, 1, HEADER)
        for line, row in enumerate(ROWS, 3):
            sheet.write_row(line, 1, [*row[:3], None, *map(float, row[4:])])
            sheet.write_datetime(line, 2, date.fromisoformat(row[1]), day)
            sheet.write_number(line, 4, int(row[3]), code)
        sheet.write(10, 1, "Total")
        sheet.write_formula(10, 9, "=SUM(J4:J9)", None, 1226385.56)
        if spoil:
            spoil(book, sheet)
    return path


def test_excel_with_a_title_padded_codes_and_a_total(tmp_path):
    path = workbook(tmp_path / "book.xlsx")
    assert "row 11 (a total)" in note(check(path), "layout").text
    assert list(check_table(path).columns) == HEADER


def test_an_error_value_in_excel_is_not_a_blank(tmp_path):
    path = workbook(
        tmp_path / "b.xlsx", lambda _, s: s.write_formula(4, 9, "=1/0", None, "#DIV/0!")
    )
    with pytest.raises(wb.InputError, match="column 'loss', row 5: '#DIV/0!'"):
        check(path)


def test_two_sheets_that_fit_need_a_name(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "two.xlsx") as writer:
        for name in ("2020", "2021"):
            pd.DataFrame({"a": [int(name)], "b": [1]}).to_excel(
                writer, sheet_name=name, index=False
            )
    with pytest.raises(wb.InputError, match=r"Set `sheet`.*'2020', '2021'"):
        wb.read_table(path)
    assert wb.read_table(path, sheet=2021)["a"][0] == 2021


def test_a_level_merged_over_its_rows_fills_them(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "merged.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["region", "loss"])
        sheet.write_column(1, 1, [1, 2])
        sheet.merge_range(1, 0, 2, 0, "North")
    assert list(wb.read_table(path)["region"]) == ["North", "North"]
