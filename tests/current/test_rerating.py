"""The tariff in force against the premium column."""

import numpy as np
import pytest
from current_books import LONG, open_book, policies, with_tables
from pytest import approx

import workbench as wb
from workbench import cli
from workbench.study.current.in_force import in_force_of
from workbench.views import current


def test_the_right_tables_give_every_premium(tmp_path):
    study = with_tables(tmp_path)
    check = in_force_of(study).check
    assert check.agreeing == check.rows == (policies()["year"] == 2023).sum()
    assert (check.causes, check.ratio) == ([], approx(1, abs=1e-5))
    assert "Rerating gives the premium charged." in repr(current.rerating(study))


@pytest.mark.parametrize(
    ("old", "new", "causes"),
    [
        ("City,1.4", "City,1.04", [("region", "City", 1.4 / 1.04)]),
        ("rate,,200", "rate,,250", [(None, "", 0.8)]),
        ("fuel,Petrol,1\nfuel,Diesel,1.15\n", "", [("fuel", "Diesel", 1.15)]),
        ("<25,1.8\nage,25-39", "18-25,1.8\nage,26-39", [("age", "25", 1.1 / 1.8)]),
    ],
)
def test_a_wrong_figure_a_missing_table_or_a_wrong_edge_is_found(old, new, causes, tmp_path):
    study = with_tables(tmp_path, LONG.replace(old, new), risks=policies(4000))
    found = [(each.column, each.level, each.ratio) for each in in_force_of(study).check.causes]
    assert found == [(column, level, approx(ratio, abs=1e-3)) for column, level, ratio in causes]
    assert f"{causes[0][2]:.3f}" in repr(current.rerating(study))


def test_check_prints_the_differences_and_the_rows_with_no_price(tmp_path, capsys):
    policies().to_csv(tmp_path / "policies.csv", index=False)
    text = LONG.replace("region,North,0.9\n", "").replace("Diesel,1.15", "Diesel,1")
    cli.check(with_tables(tmp_path, text).path)
    said, north = capsys.readouterr().out, (policies()["region"] == "North").sum()
    assert f"rates.csv cannot price {north} rows: region 'North' is not a level" in said
    assert "fuel 'Diesel' is charged 1.150 times" in said


def test_a_tariff_json_rerates_from_columns_that_the_study_does_not_use(tmp_path):
    terms = {"fixed_expense": 30, "commission": 0.2, "minimum_premium": 200}
    derived = {"derived": {"decade": "floor(age / 10)"}, "factors": ["region", "decade"]}
    old = open_book(tmp_path, derived | {"continuous": [], "tariff.commercial": terms}).tariff
    old.save(tmp_path / "old.json")
    assert set(old.variables) == {"region", "decade"}
    risks = policies().assign(premium=old.quote(policies())["commercial_premium"])
    risks = risks.sample(frac=1, random_state=0)
    risks.iloc[::7, risks.columns.get_loc("years")] = 0  # rows that the study leaves out
    risks.loc[risks["years"] == 0, ["loss", "claims"]] = 0
    check = in_force_of(open_book(tmp_path, {"current": "old.json"}, risks)).check
    assert (check.agreeing, check.ratio) == (check.rows, approx(1))
    with pytest.raises(wb.InputError, match=r"old\.json.*needs the column 'region'"):
        open_book(tmp_path, {"current": "old.json"}, risks.drop(columns="region")).check()


@pytest.mark.slow
def test_with_no_premium_column_the_tariff_stands_for_it(tmp_path):
    charged = with_tables(tmp_path).results()["tariff"]["indicated_rate_change"]
    rerated = with_tables(tmp_path, changes={"columns.premium": None})
    assert rerated.results()["tariff"]["indicated_rate_change"] == approx(charged, abs=1e-4)
    assert np.allclose(rerated.indication.years["on_level"], 1)


def test_the_tariff_is_found_beside_the_study_from_any_folder(tmp_path):
    (tmp_path / "data").mkdir()
    policies().to_csv(tmp_path / "data" / "policies.csv", index=False)
    path = with_tables(tmp_path, changes={"current.rate_changes": {"2022-01-01": "5%"}}).path
    wb.Study.open(path, data=tmp_path / "data").write_resolved(tmp_path / "data" / "copy.yaml")
    copy = wb.Study.open(tmp_path / "data" / "copy.yaml")
    assert copy.current.components[0].base_rate == 200
    assert list(copy.settings.current.rate_changes.values()) == [0.05]
