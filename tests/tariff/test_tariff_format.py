"""tariff.json is a promise: format 1 keeps its prices, and a damaged file gives none."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tariff_books import policies

import workbench as wb

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format_1"


def test_a_format_1_tariff_gives_its_pinned_quotes():
    pinned = wb.read_table(FIXTURES / "quotes.csv", text=True)
    tariff = wb.Tariff.load(FIXTURES / "tariff.json")
    quotes = tariff.quote(pinned.drop(columns=list(tariff.outputs)), errors="report")
    for name in tariff.outputs:
        np.testing.assert_allclose(quotes[name], pd.to_numeric(pinned[name]), rtol=1e-12)


def test_the_first_pinned_quote_by_hand():
    first = pd.read_csv(FIXTURES / "quotes.csv").iloc[0]
    # 36 years old and basic cover, in zone A, bakers under food, with a good rating.
    rate = 100 * 1.0 * 1.0 * 1.0 * 0.9 * 1.5 * 0.8 + 20 * 1.1
    pure = 10 * rate * 1.1 * 1.05**2
    assert first["model_rate"] == pytest.approx(rate)
    assert first["pure_premium"] == pytest.approx(pure)
    assert first["commercial_premium"] == pytest.approx((pure * 1.2 * 0.98 + 25 + 10) / 0.8)


def test_saving_what_was_loaded_changes_nothing(dressed, tariff, tariff_file, tmp_path):
    tariff.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == tariff_file.read_bytes()
    pd.testing.assert_frame_equal(tariff.quote(policies()), dressed.tariff.quote(policies()))


def test_it_reads_a_class_to_a_line(tariff_file):
    lines = tariff_file.read_text(encoding="utf-8").splitlines()
    assert lines[1] == ' "format": 1,'
    assert any(line.strip().startswith('[["=1+1"], 1.25, ') for line in lines)
    assert max(map(len, lines)) < 200


def edited(folder, place, value):
    document = json.loads((FIXTURES / "tariff.json").read_text(encoding="utf-8"))
    *path, last = [int(key) if key.isdigit() else key for key in place.split(".")]
    holder = reduce(lambda part, key: part[key], path, document)
    if value is ...:
        del holder[last]
    else:
        holder[last] = value
    (folder / "edited.json").write_text(json.dumps(document), encoding="utf-8")
    return folder / "edited.json"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("format", 3, "has format 3, and this version reads up to format 2. Upgrade"),
        ("components.0.tables.0.rows.1.1", 0, "relativity of 0 for cover, which needs `format` 2"),
        ("components.1.excess", True, "component for large claims, which needs `format` 2"),
        ("format", ..., "format: field required"),
        ("components", ..., "is not a tariff"),
        ("commercial.comission", 0.1, "commercial.comission is 0.1: extra inputs"),
        ("commercial.profit", 0.95, "take the whole premium"),
        ("loadings.large_claims", float("nan"), "loadings.large_claims is nan"),
        ("components.0.base_rate", "100", "components.0.base_rate is '100'"),
        ("components.0.tables.0.rows.1.1", -1.2, "tables.0.rows.1.1 is -1.2"),
        ("components.0.tables.0.rows.1", ..., r"has no row for \['full'\]"),
        ("components.0.tables.0.rows.1.0", ["basic"], "listed twice"),
        ("components.0.tables.5.rows.1", ..., "has no parent"),
        ("variables.age.cuts", [60, 30], "cuts must increase"),
        ("variables.age.cuts", [30], "1 cuts make 2 bands"),
        ("variables.postcode.areas.Zone A", ["01", "02"], "the area '02' is listed twice"),
        ("experience.rows.0.2", 0, "experience.rows.0.2 is 0"),
        ("experience.rows.1.0", "A1", "the client 'A1' is listed twice"),
        ("inputs.steps.0.kind", "magic", "`inputs` cannot be read"),
        ("inputs.steps", [], "`inputs` has no step that reads"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, place, value, message):
    with pytest.raises(wb.InputError, match=f"edited.json.*{message}"):
        wb.Tariff.load(edited(tmp_path, place, value))


def test_what_is_not_json_is_refused(tmp_path):
    (tmp_path / "cut.json").write_bytes((FIXTURES / "tariff.json").read_bytes()[:500])
    with pytest.raises(wb.InputError, match="not valid JSON"):
        wb.Tariff.load(tmp_path / "cut.json")
    with pytest.raises(wb.InputError, match=r"absent\.json"):
        wb.Tariff.load(tmp_path / "absent.json")


def test_a_relativity_can_be_edited_or_withdrawn(tmp_path):
    risk = wb.read_table(FIXTURES / "quotes.csv", text=True).head(1)
    dearer = wb.Tariff.load(edited(tmp_path, "components.0.tables.0.rows.0.1", 2))
    assert dearer.quote(risk)["model_rate"].item() == pytest.approx(2 * 108 + 22)
    with pytest.raises(wb.InputError, match="no relativity for this class of cover"):
        wb.Tariff.load(edited(tmp_path, "components.0.tables.0.rows.0.1", None)).quote(risk)


def test_the_display_shows_names_as_text(tariff):
    html = tariff._repr_html_()
    assert "&lt;b&gt;Élan&lt;/b&gt;" in html and "<b>" not in html
    table = tariff.relativities().set_index(["factor", "level"])
    assert table.loc[("cover", "=1+1"), "relativity"] == 1.25
