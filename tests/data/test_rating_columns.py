"""Levels, derived columns and external tables, in the study and again for a new risk."""

import json

import numpy as np
import pandas as pd
import pytest
from data_books import book, load, note

import workbench as wb
from workbench.data.derived.codes import nace_levels
from workbench.data.derived.derivations import Derivations

NACE = {name: {"nace": "code", "level": name} for name in ("section", "division", "group", "class")}
ACCOUNTS = {
    "firm": ["a"] * 4 + ["b"] * 2,
    "year": [2017, 2018, 2019, 2020, 2018, 2020],
    "sales": [-10, -5, 10, 12, 0, 7],
    "ebit": [1, 1, 1, 9, 1, 1],
    "interest": [2] * 6,
    "age": [10, 11, 12, 13, 20, 22],
}


def with_accounts(**options):
    policies = book(id=["A", "a", "a", "b", "c"], year=[2019, 2020, 2021, 2021, 2021])
    table = {"table": "accounts.csv", "keys": {"id": "firm"}, "lag": 1, "continuous": ["sales"]}
    roles = {"id": "id", "period": "year"}
    return load(
        policies, columns=roles, tables={"accounts.csv": ACCOUNTS}, external=[table | options]
    )


def stored(portfolio, columns):
    text = json.dumps(portfolio.derivations.only(columns).to_json(), allow_nan=False)
    return Derivations.from_json(json.loads(text))


def test_a_missing_value_is_a_level_of_its_own():
    portfolio = load(
        book(a=["x", " ", None, "NA"], b=["1", "", "NA", "2"]), factors="a", continuous="b"
    )
    assert list(portfolio.rows["a"]) == ["x", "(missing)", "(missing)", "NA"]
    np.testing.assert_array_equal(portfolio.rows["b"], [1, np.nan, np.nan, 2])


def test_spellings_are_merged_and_listed_unless_the_study_says_no():
    policies = book(area=["North East", "north east", "North East", "NORTHEAST", "South"])
    merged = load(policies, factors=["area"])
    assert list(merged.rows["area"].cat.categories) == ["North East", "South"]
    assert "'north east' into 'North East'" in note(merged, "spellings").text
    apart = load(policies, factors=["area"], data={"merge_spellings": False})
    assert len(apart.rows["area"].cat.categories) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"factors": ["loss"]}, "An outcome is not known"),
        ({"continuous": ["LOSS"]}, "An outcome is not known"),
        ({"factors": ["a"], "continuous": ["a"]}, "in `factors` and `continuous`"),
        ({"factors": ["a"], "hierarchy": ["a"]}, "in `factors` and `hierarchy`"),
        ({"factors": ["a", "a"]}, "twice in `factors`"),
        ({"columns": {"claim_count": "loss"}}, "in `columns.loss` and `columns.claim_count`"),
        ({"factors": ["key"]}, "'key' has 60 levels in 60 rows.*columns.id"),
        ({"factors": ["a"], "data": {"max_levels": 2}}, "`data.max_levels` is 2"),
        ({"factors": ["a"], "data": {"max_parameters": 2}}, "`data.max_parameters` is 2"),
        ({"factors": ["kee"]}, "policies.csv has no column 'kee'. Did you mean 'key'"),
        ({"continuous": ["a"]}, "column 'a', row 1: 'x' is not a number"),
        (
            {"derived": {"a": {"prefix": "key", "length": 1}}},
            "has a column 'a', which the study also makes",
        ),
        ({"columns": {"peril": "a"}}, "Set `data.claims`"),
    ],
)
def test_conflicts_are_refused(keys, message):
    with pytest.raises(wb.InputError, match=message):
        load(book(a=list("xyz") * 20, key=range(60)), **keys)


def test_the_exposure_the_id_and_the_period_may_also_rate():
    policies = book(id=[1, 1, 2], year=["FY2020", "FY2021", "FY2021"], exposure=[5, 6, 7])
    roles = {"id": "id", "period": "year"}
    rows = load(policies, columns=roles, factors="year", continuous="exposure", hierarchy="id").rows
    assert rows.loc[0, ["year", "exposure", "id"]].tolist() == ["2020", 5, "1"]


def test_a_label_under_two_parents_is_reported():
    portfolio = load(book(top=list("aab"), leaf=list("xyx")), hierarchy=["top", "leaf"])
    assert note(portfolio, "recurring_children").text.endswith("'x'.")


def test_age_is_in_completed_years():
    born = ["1980-06-15", "1980-06-16", "2000-02-29", "1990", None]
    policies = book(born=born, day=["2020-06-15"] * 5, year=[2020] * 5)

    def ages(columns=None, **at):
        derived = {"age": {"age": "born", **at}}
        return list(
            load(policies, columns=columns, derived=derived, continuous="age").rows["age"][:4]
        )

    assert ages(at="day") == ages(at="2020-06-15") == ages({"period": "day"}) == [40, 39, 20, 30]
    assert ages({"period": "year"}) == [39, 39, 19, 30]
    with pytest.raises(wb.InputError, match="needs `at`"):
        ages()
    with pytest.raises(wb.InputError, match="'2000-02-29' is after the row's own date"):
        ages(at="1995-01-01")


@pytest.mark.parametrize(
    "code",
    ["01.11", "0111", "A01.11", "a 0111", "01110", "01.110", "01.11Z", "1.11", "01.11 Cereals"],
)
def test_a_nace_code_however_it_is_spelt(code):
    rows = load(book(code=[code, "45.20"]), derived=NACE, hierarchy=list(NACE)).rows
    assert rows[list(NACE)].to_numpy().tolist() == [
        ["A", "01", "01.1", "01.11"],
        ["G", "45", "45.2", "45.20"],
    ]


def test_nace_codes_stored_as_numbers():
    rows = load(book(code=[1.1, 45.2, 1.11]), derived=NACE, hierarchy=["class"]).rows
    assert list(rows["class"]) == ["01.10", "45.20", "01.11"]
    with pytest.raises(wb.InputError, match=r"'141' is shorter.*code_widths: \{code: 4\}"):
        load(book(code=[141, 4520]), derived=NACE)
    padded = load(
        book(code=[141, 4520]), derived=NACE, hierarchy="class", data={"code_widths": {"code": 4}}
    )
    assert list(padded.rows["class"]) == ["01.41", "45.20"]


@pytest.mark.parametrize("code", ["04.11", "B01.11", "unknown"])
def test_what_is_no_nace_code_stops(code):
    with pytest.raises(wb.InputError, match=f"'{code}' is not a NACE Rev. 2 code"):
        load(book(code=[code]), derived=NACE)


def test_every_published_nace_class_has_its_published_parents(shared):
    classes = wb.read_table(shared / "nace_rev2.csv").query("level == 'class'")
    assert len(classes) == 615
    for level in NACE:
        assert list(nace_levels(classes["code"], level)) == list(classes[level])


def test_hierarchies_from_prefixes_a_mapping_and_dummies():
    policies = book(zip=["01234", "01999", "75001"], shop=[1, 0, 0], farm=[0, 1, 0])
    derived = {
        "district": {"prefix": "zip", "length": 2},
        "state": {"mapping": "states.csv", "key": "district"},
        "trade": {"dummies": ["shop", "farm"]},
    }
    tables = {"states.csv": {"District": [1, 1, 2], "State": ["MA", "MA", "RI"]}}
    portfolio = load(
        policies, tables=tables, derived=derived, hierarchy=["state", "district"], factors="trade"
    )
    assert list(portfolio.rows["state"]) == ["MA", "MA", "(missing)"]
    assert list(portfolio.rows["trade"]) == ["shop", "farm", "(other)"]
    assert note(portfolio, "not_found").count == 1
    rules = stored(portfolio, ["state"])
    assert rules.inputs() == ["zip"]
    assert rules.apply(pd.DataFrame({"ZIP": [1234]}))[0].to_dict("list") == {"state": ["MA"]}
    assert rules.apply(pd.DataFrame({"state": ["ma "]}))[0].to_dict("list") == {"state": ["MA"]}


def test_an_external_table_with_a_lag_growth_and_zombies():
    zombie = {"earnings": "ebit", "interest": "interest", "age": "age"}
    portfolio = with_accounts(growth=["sales"], zombie=zombie)
    rows = portfolio.rows
    np.testing.assert_array_equal(rows["sales"], [-5, 10, 12, 7, np.nan])
    np.testing.assert_allclose(rows["sales_growth"], [0.5, 3, 0.2, np.nan, np.nan])
    assert list(rows["zombie"]) == ["(missing)", "yes", "no", "(missing)", "(missing)"]
    assert list(rows["accounts_found"]) == ["found"] * 4 + ["not found"]
    assert portfolio.roles.external == ("accounts_found", "zombie", "sales", "sales_growth")
    young = with_accounts(zombie=zombie | {"min_age": 13})
    assert list(young.rows["zombie"][:2]) == ["no", "no"]


def test_an_external_table_on_two_keys():
    cars = {
        "make": ["VW", "VW", "Kia", "Kia"],
        "model": ["Up", "Golf", "Up", "Up"],
        "kw": [44, 80, 60, 60],
    }
    policies = book(make=["vw", "Kia", "Kia"], model=["GOLF", "Up", "Golf"])
    keys = {"external": [{"table": "cars.csv", "keys": ["make", "model"], "continuous": ["kw"]}]}
    rows = load(policies, tables={"cars.csv": cars}, **keys).rows
    np.testing.assert_array_equal(rows["kw"], [80, 60, np.nan])
    with pytest.raises(wb.InputError, match=r"cars.csv, column 'make', row 4: 'Kia' repeats"):
        load(policies, tables={"cars.csv": cars | {"kw": [44, 80, 60, 61]}}, **keys)
    with pytest.raises(wb.InputError, match=r"is not in cars.csv"):
        load(book(make=["Fiat"], model=["Uno"]), tables={"cars.csv": cars}, **keys)


def test_a_new_risk_is_looked_up_as_in_the_study_or_taken_as_given():
    rules = stored(with_accounts(growth=["sales"]), ["sales", "accounts_found"])
    assert "sales_growth" not in json.dumps(rules.to_json())
    risks = pd.DataFrame(
        {"id": ["a", "a", "a", "z"], "year": ["2020", "2030", "", "2020"]}, [5, 6, 7, 8]
    )
    frame, problems = rules.apply(risks)
    np.testing.assert_array_equal(frame["sales"], [10, 12, 12, np.nan])
    assert (list(frame.index), set(problems)) == ([5, 6, 7, 8], {""})
    frame, problems = rules.apply(pd.DataFrame({"sales": ["3", "", "many"]}))
    assert list(frame["accounts_found"][:2]) == ["found", "not found"]
    assert list(problems[:2]) == ["", ""]
    assert problems[2].startswith("sales 'many' is not a number")
    with pytest.raises(wb.InputError, match="has no column 'id'"):
        rules.apply(pd.DataFrame({"year": [2020]}))


def test_stored_derivations_rebuild_the_simulated_portfolio(small_study):
    portfolio = small_study.portfolio
    columns = [name for name in portfolio.rows if not name.startswith("_")]
    raw = small_study.files.read(small_study.settings.data.policies, text=True)
    frame, _ = stored(portfolio, columns).apply(raw)
    pd.testing.assert_frame_equal(frame[columns].reset_index(drop=True), portfolio.rows[columns])


def test_coordinates_from_a_table_include_areas_with_no_policy():
    centres = {"zip": [1234, 5678], "x": [4.0, 5.0], "y": [50.0, 51.0]}
    spatial = {"area": "zip", "longitude": "x", "latitude": "y", "centroids": "centres.csv"}
    portfolio = load(book(zip=["01234", "99999"]), tables={"centres.csv": centres}, spatial=spatial)
    assert portfolio.roles.areas.T.to_dict("list") == {"01234": [4, 50], "5678": [5, 51]}
    np.testing.assert_array_equal(portfolio.rows["x"], [4, np.nan])


def test_coordinates_from_outlines(tmp_path):
    triangle = {"type": "Polygon", "coordinates": [[[3, 50], [3, 53], [6, 50], [3, 50]]]}
    features = [{"properties": {"ZIP": 1000.0}, "geometry": triangle}]
    (tmp_path / "a.geojson").write_text(json.dumps({"features": features}), encoding="utf-8")
    portfolio = load(
        book(zip=[1000]), folder=tmp_path, spatial={"area": "zip", "boundaries": "a.geojson"}
    )
    assert list(portfolio.roles.areas.loc["1000"]) == pytest.approx([4, 51])


def test_coordinates_alone_give_grid_squares():
    points = np.random.default_rng(1).uniform([-3, 50], [3, 52], (200, 2))
    points[0] = np.nan
    policies = book(x=points[:, 0], y=points[:, 1])
    portfolio = load(policies, spatial={"longitude": "x", "latitude": "y"})
    squares = portfolio.rows["grid_square"]
    assert squares[0] == "(missing)"
    assert np.abs(portfolio.roles.areas.loc[squares[1:]].to_numpy() - points[1:]).max() <= 0.05
    again, _ = stored(portfolio, ["grid_square"]).apply(pd.DataFrame(policies))
    assert list(again["grid_square"]) == list(squares)


def test_a_mapping_may_give_numbers():
    tables = {"m.csv": {"car": ["a", "b"], "kw": [55.5, None]}}
    derived = {"kw": {"mapping": "m.csv", "key": "car"}}
    rows = load(book(car=list("abc")), tables=tables, derived=derived, continuous="kw").rows
    np.testing.assert_array_equal(rows["kw"], [55.5, np.nan, np.nan])
