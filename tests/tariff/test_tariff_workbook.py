"""The workbook, recalculated by LibreOffice, against `Tariff.quote`."""

import re
import shutil
import subprocess
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from tariff_books import partly_covered, policies, with_node_table, with_offset, with_wider_table

from workbench.tariff.plan import PolicyTerm
from workbench.tariff.workbook import workbook

RISK = {
    "client": "K0003",
    "cover": "=1+1",
    "sex": "M",
    "grade": "2",
    "age": 44,
    "sector": "S1",
    "trade": "other",
    "broker": "B2",
    "postcode": "0311",
    "score_found": "found",
    "rating": "poor",
    "units": 2.5,
    "deductible": 0.9,
    "premium": None,
    "new_business": None,
}
VARIANTS = [
    {},
    {"cover": "Basic*", "premium": 500},  # a wildcard to MATCH, and the cap on increases
    {"cover": " basic  PLUS", "client": "k0004", "age": None, "premium": 90_000},
    {"cover": "<b>Élan</b>", "client": None, "trade": "T99", "grade": 3},
    {"sector": "S9", "broker": "B9", "new_business": "yes", "rating": None},
    {"units": 0.01, "sex": "F", "postcode": "0799", "grade": "3.0"},
    # Codes as a spreadsheet leaves them, and pasted text with its stray spaces.
    {"postcode": 311, "grade": "02", "client": "\u00a0K0004 ", "broker": " b2"},
    {"postcode": "799"},
    {"sector": "S2", "trade": "T5", "age": 95},  # only the sector was changed
    {"cover": "Basic?"},
    {"age": "old"},
    {"units": None},
]


def filled(source, target, tariff, risk):
    """The workbook with a risk typed into the calculator, as an underwriter would."""
    book = openpyxl.load_workbook(source)
    starts = {tariff.label(column): column for column in tariff.variables}
    starts |= {"Exposure (": "units", "Client (": "client", "Current premium": "premium"}
    starts |= {"New business (": "new_business", "Experience factor (": "factor"}
    starts |= {"Months of cover (": "months", "deductible (": "deductible"}
    for label, cell in book["Calculator"].iter_rows(min_row=5, max_col=2):
        if label.value is None:
            break
        column = next(name for start, name in starts.items() if label.value.startswith(start))
        cell.value = risk.get(column)
        if isinstance(cell.value, str):
            cell.data_type = "s"
    # What the drop-down of the lower level of the hierarchy offers.
    for each in book["Calculator"].data_validations.dataValidation:
        if each.formula1.startswith("OFFSET"):
            book["Calculator"]["E1"] = f'=_xlfn.TEXTJOIN("|",TRUE,{each.formula1})'
    book.save(target)


def calculated(path):
    """The calculator's visible cells, and the named ones by name, as the file stores them."""
    book = openpyxl.load_workbook(path, data_only=True, read_only=True)
    cells = [
        cell for row in book["Calculator"].iter_rows() for cell in row if cell.value is not None
    ]
    assert not [cell.coordinate for cell in cells if cell.data_type == "e"]
    values = {
        cell.coordinate: cell.value for cell in cells if cell.column <= 5 and cell.value != ""
    }
    for name, place in book.defined_names.items():
        values[name] = values.get(next(place.destinations)[1].replace("$", ""))
    book.close()
    return values


def check_top_of_sheet(found, tariff, risk, quote):
    """The premium, and a warning wherever `quote` has a note on a value."""
    warnings, note = found["warnings"] or "", quote["quote_note"]
    assert found["B2"] == found[tariff.outputs[-1]]
    for column in tariff.variables:
        noted = re.search(f"(^|; )(new {column} '|{column} is )", note)
        assert bool(noted) == (f"{tariff.label(column)}: " in warnings), (risk, warnings)
    assert ("no current premium" in note) == ("not capped" in warnings)
    assert ("outside the study's range, 18 to 79" in note) == ("range, 18 to 79" in warnings)
    assert (risk["trade"] == "T5") == ("Belongs under another" in warnings)
    trades = policies().loc[lambda rows: rows["sector"] == risk["sector"], "trade"]
    assert set(found.get("E1", "").split("|")) - {""} == set(trades)


@pytest.mark.slow
def test_libreoffice_gives_the_quoted_premiums(
    require, tariff, perils, counts, tmp_path, monkeypatch
):
    soffice = shutil.which("soffice") or shutil.which("libreoffice")
    require(soffice, "LibreOffice is not installed")
    on_a_cut = {"age": tariff.variables["age"].cuts[1]}
    cases = [(tariff, RISK | variant) for variant in [*VARIANTS, on_a_cut]]
    cases += [(perils.tariff, RISK), (counts.tariff, RISK | {"units": 1})]
    cases.append((partly_covered(perils.tariff), RISK | {"sex": "F"}))
    monthly = replace(tariff, term=PolicyTerm(months=12, row_months=1, exposure=9))
    cases.append((monthly, RISK))
    wider = with_offset(with_wider_table(tariff))
    cases += [(wider, RISK | {"cover": "Basic*"}), (wider, RISK | {"age": 75})]
    for by_node in (with_node_table(tariff), with_node_table(tariff, pooled=True)):
        cases += [(by_node, RISK), (by_node, RISK | {"sector": "new"})]
    sources = {}
    for number, (own, risk) in enumerate(cases):
        if own not in sources:
            sources[own] = tmp_path / f"{len(sources)}.source.xlsx"
            own.save(sources[own])
        filled(sources[own], tmp_path / f"{number}.xlsx", own, risk)
    # As it is delivered; and with too many clients to list, so that the factor is typed in.
    previews = {}
    for own in (wider, monthly):
        previews[f"{len(cases)}.xlsx"] = calculated(sources[own])
        openpyxl.load_workbook(sources[own]).save(tmp_path / f"{len(cases)}.xlsx")  # drops results
        cases.append((own, own.typical_risk()))
    monkeypatch.setattr(workbook, "MAX_CLIENTS", 10)
    tariff.save(tmp_path / "large.xlsx")
    factor = tariff.quote(pd.DataFrame([RISK]))["experience_factor"][0]
    typed = RISK | {"factor": factor, "new_business": "no"}
    filled(tmp_path / "large.xlsx", tmp_path / f"{len(cases)}.xlsx", tariff, typed)
    cases.append((tariff, RISK))

    # With more areas than a sheet has rows, the zone is typed in.
    zones = tariff.variables["postcode"]
    many = replace(zones, zone_of=zones.zone_of | {f"x{n}": zones.levels[0] for n in range(99)})
    monkeypatch.setattr(workbook, "MAX_ROWS", 90)
    replace(tariff, variables=tariff.variables | {"postcode": many}).save(tmp_path / "areas.xlsx")
    typed |= {"postcode": zones.zone_of["03"]}
    filled(tmp_path / "areas.xlsx", tmp_path / f"{len(cases)}.xlsx", tariff, typed)
    cases.append((tariff, RISK))

    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [soffice, profile, "--headless", "--convert-to", "xlsx", "--outdir", "done"]
    files = [f"{number}.xlsx" for number in range(len(cases))]
    subprocess.run([*command, *files], cwd=tmp_path, check=True, capture_output=True, timeout=600)
    refused = 0
    for file, (own, risk) in zip(files, cases, strict=True):
        quote = own.quote(pd.DataFrame([risk]), errors="report").iloc[0]
        found = calculated(tmp_path / "done" / file)
        prices = {name: found[name] for name in own.outputs}
        if quote["quote_problem"]:
            refused += 1
            assert not any(prices.values()), risk
            assert found["B2"] == "No price" and found["warnings"].count(". ") == 1, risk
            continue
        assert prices == pytest.approx(quote[list(own.outputs)].to_dict(), rel=1e-9), risk
        if file in previews:
            near = {at: pytest.approx(v) for at, v in found.items() if isinstance(v, float)}
            assert previews[file] == found | near
        elif own is tariff:
            check_top_of_sheet(found, own, risk, quote)
    assert refused == 4


def test_names_stay_text_and_levels_have_drop_downs(tariff, tmp_path):
    tariff.save(tmp_path / "tariff.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tariff.xlsx")
    cells = [(sheet.title, cell) for sheet in book for row in sheet for cell in row]
    assert {title for title, cell in cells if cell.data_type == "f"} == {"Calculator"}
    for name in ("=1+1", "=Sex", "+handling", "<b>Élan</b>"):
        assert {cell.data_type for _, cell in cells if cell.value == name} == {"s"}
    lists = book["Calculator"].data_validations.dataValidation
    assert len(lists) == len([v for v in tariff.variables.values() if v.kind != "bands"]) + 1
    assert all(sheet.protection.sheet and not sheet.protection.password for sheet in book)
    unlocked = [(title, cell) for title, cell in cells if not cell.protection.locked]
    assert {(title, cell.column, cell.data_type == "f") for title, cell in unlocked} == {
        ("Calculator", 2, False)
    }
    assert len(unlocked) == len(tariff.variables) + 4
    assert (tariff.judgements[0], None, "<i>filed</i>") in book["Tariff"].values
    assert book["Clients"].max_row - 4 == policies()["client"].nunique()
