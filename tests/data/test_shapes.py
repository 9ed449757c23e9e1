"""Joins on several columns, perils as columns, declared cover, and arithmetic."""

import numpy as np
import pandas as pd
import pytest
from data_books import assumed, book, load, stored
from pydantic import ValidationError

import workbench as wb
from workbench.data.derived.formulas import parse_formula

PERILS = {"loss": {"dental": "d", "hospital": ["h", "h2"]}}


def test_claims_are_joined_on_several_columns_and_the_client_stays_the_client():
    policies = book(client=[1, 1, 2], car=["A", "B", "A"])
    claims = {"holder": [1, 2, 2], "vehicle": ["b", "A", "B"], "loss": [5, 7, 1]}
    match = {"client": "holder", "car": "vehicle"}
    portfolio = load(policies, claims, columns={"id": "client", "match": match})
    assert list(portfolio.rows["_loss"]) == [0, 5, 7]
    assert (portfolio.rows["_client"].nunique(), portfolio.unmodelled) == (2, {"orphan_claims": 1})
    assert list(load(policies, claims, columns={"id": None, "match": match}).rows["_count"]) == [
        0,
        1,
        1,
    ]
    with pytest.raises(wb.InputError, match=r"matches 2 policy rows.*columns\.match"):
        load(policies, claims, columns={"id": "client", "claim_policy": "holder"})


def test_perils_held_as_columns():
    policies = book(d=[10, None, -5], h=[1, 0, 20], h2=[2, None, 0], nd=[2, 0, 0], nh=[0, 0, 3])
    counts = {"claim_count": {"dental": "nd", "hospital": "nh"}}
    portfolio = load(policies, columns=PERILS | counts)
    assert portfolio.roles.perils == ("dental", "hospital")
    assert portfolio.rows.filter(regex="loss|count").to_dict("list") == {
        "_loss": [13, 0, 15],
        "_loss:dental": [10, 0, 0],
        "_loss:hospital": [3, 0, 15],
        "_count": [3, 0, 3],
        "_count:dental": [2, 0, 0],
        "_count:hospital": [1, 0, 3],
    }
    summed = load(policies, columns={"loss": ["d", "h", "h2"]})
    assert (list(summed.rows["_loss"]), summed.roles.perils) == ([13, 0, 15], ())
    with pytest.raises(wb.InputError, match="An outcome is not known"):
        load(policies, columns=PERILS, continuous="h2")


def test_perils_held_as_columns_of_the_claims_file():
    claims = {"id": [1, 2], "d": [10, None], "h": [1, 4], "h2": [2, 0]}
    portfolio = load(book(id=[1, 2]), claims, columns=PERILS)
    assert portfolio.claims[["_row", "_peril", "_amount"]].to_numpy().tolist() == [
        [0, "dental", 10],
        [0, "hospital", 3],
        [1, "hospital", 4],
    ]


@pytest.mark.parametrize(
    ("values", "cover"),
    [
        (["Y", "n", "N"], "has"),
        ([25_000, 0, None], "has"),
        (["Comp", "TPL", "TPL"], {"column": "has", "levels": "comp"}),
        ([3, 1, 2], "top"),
    ],
)
def test_declared_cover_reaches_a_quote_and_sets_aside_the_claims_outside_it(values, cover):
    policies = book(id=[1, 2, 3], has=values)
    claims = {"id": [1, 2, 2], "peril": ["Damage", "Damage", "Injury"], "loss": [50, 8, 42]}
    roles = {"peril": "peril", "cover": {"damage": cover, "injury": True}}
    derived = {"top": "has >= 3"} if cover == "top" else {}
    portfolio = load(policies, claims, columns=roles, derived=derived)
    assert list(portfolio.rows["_covered:Damage"]) == [True, False, False]
    assert portfolio.rows["_covered:Injury"].all()
    assert portfolio.ledger == {"read": 100, "orphan_claims": -8}
    assert list(portfolio.rejected["reason"]) == ["a peril that the policy does not cover"]
    assert assumed(portfolio, "uncovered_claims").effect == pytest.approx(-0.08)
    (column,) = portfolio.roles.cover.values()
    risks = pd.DataFrame({"has": [*map(str, values[:2]), "Cmop"]})
    made, problems = stored(portfolio).only([column]).apply(risks)
    assert (list(made[column][:2]), list(problems != "")) == (["yes", "no"], [False, False, True])


def test_an_amount_outside_its_cover_in_the_policy_file():
    policies = book(d=[10, 4], h=[1, 5], h2=[0, 0], has=[1, 0])
    portfolio = load(policies, columns=PERILS | {"cover": {"dental": "has"}})
    assert list(portfolio.rows["_loss:dental"]) == [10, 0]
    assert portfolio.ledger == {"read": 20, "orphan_claims": -4}
    with pytest.raises(wb.InputError, match=r"the peril 'dentl'.*'dental'"):
        load(policies, columns=PERILS | {"cover": {"dentl": "has"}})


def test_formulas_make_exposure_loss_and_rating_columns_also_in_a_quote():
    policies = {
        "Days Run": [73, 365],
        "mean": [None, 50],
        "n": [0, 3],
        "kw": [60, 90],
        "kg": [1200, 0],
    }
    derived = {"years": "`days run` / 365", "cost": "mean × n", "power": {"formula": "kw / kg"}}
    roles = {"exposure": "years", "loss": "cost", "claim_count": "n"}
    portfolio = load(policies, columns=roles, derived=derived, continuous="power")
    found = portfolio.rows[["_exposure", "_loss", "power"]]
    np.testing.assert_allclose(found, [[0.2, 0, 0.05], [1, 150, np.nan]])
    quoting = stored(portfolio).only(["power"])
    risks = pd.DataFrame({"DAYS RUN": ["146"], "kw": [80], "kg": [1000]})
    assert quoting.with_amounts(risks)["years"][0] == 0.4
    assert quoting.with_amounts(risks.assign(years=2))["years"][0] == 2
    assert "years" not in quoting.with_amounts(risks[["kw", "kg"]])
    assert quoting.apply(risks)[0]["power"][0] == 0.08


def test_a_formula_for_the_amount_of_the_claims_file():
    claims = {"id": [1, 1], "paid": [10, 5], "back": [None, 2]}
    derived = {"net": "paid - coalesce(back, 0)"}
    assert load(book(id=[1]), claims, columns={"loss": "net"}, derived=derived).ledger == {
        "read": 13
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"derived": {"x": "loss / a"}, "continuous": "x"}, "An outcome is not known"),
        ({"derived": {"x": "1 / a"}, "columns": {"exposure": "x"}}, r"row 2.*derived.x.*no value"),
        ({"derived": {"x": "b * 2"}, "columns": {"loss": "x"}}, "column 'b', row 2: 'two'"),
        (
            {
                "derived": {"a": "loss * 2"},
                "columns": {"loss": "a"},
                "data": {"duplicates": "drop"},
            },
            "also makes",
        ),
        ({"derived": {"x": "x + 1"}, "columns": {"exposure": "x"}}, "must come before"),
    ],
)
def test_formulas_that_cannot_be_used(keys, message):
    keys["columns"] = {"id": "id"} | keys.get("columns", {})
    with pytest.raises(wb.InputError, match=message):
        load(book(id=[1, 2], a=[1, 0], b=["1", "two"]), **keys)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-a ^ 2 + 1e1", 1),
        ("MAX(a, b.c, 2) / min(a, 2)", 2),
        ("round(b.c / 8) + floor(-a / 2)", -1),
        ("sqrt(b.c) * exp(log(a)) * abs(-1)", 6),
        ("(a < b.c) * 7", 7),
        ("a ** 9 ** 9 ** 9", np.nan),
    ],
)
def test_arithmetic(formula, value):
    found = parse_formula(formula).values({"a": [3], "b.c": [4]}.get)[0]
    np.testing.assert_allclose(found, [value])


@pytest.mark.parametrize(
    "formula",
    ["print(a)", "(a).real", "a[0]", "a if a else 1", "'a' * 3", "[a]", "a # b", "a % 2", "max(a)",
     "a +", "3", "(" * 240 + "a" + ")" * 240, "-" * 400 + "a", "a + " * 200 + "a"],
)  # fmt: skip
def test_anything_but_arithmetic_is_refused(formula):
    with pytest.raises(ValidationError, match=r"derived\.x\.formula"):
        load(book(a=[1]), derived={"x": formula})


def test_a_level_for_each_policy_is_refused_also_when_rows_are_split():
    policies = book(chassis=[f"V{n}" for n in range(60)]) | {
        "start": "2021-07-01",
        "end": "2022-06-30",
    }
    roles = {"exposure": None, "start": "start", "end": "end"}
    with pytest.raises(wb.InputError, match="'chassis' has 60 levels in 60 rows"):
        load(policies, columns=roles, data={"split_years": True}, factors="chassis")


def test_the_lines_of_every_file_are_counted(tmp_path):
    (tmp_path / "p.csv").write_text("id,exposure\n1,1\n\n2,1\n")
    (tmp_path / "c.csv").write_text("id,loss\n1,5\n2,6\nTotal,11\n")
    portfolio = load(
        None, columns={"id": "id"}, data={"policies": "p.csv", "claims": "c.csv"}, folder=tmp_path
    )
    assert portfolio.lines == {
        "p.csv": {"data": 2, "header": 1, "blank": 1},
        "c.csv": {"data": 2, "header": 1, "total": 1},
    }
