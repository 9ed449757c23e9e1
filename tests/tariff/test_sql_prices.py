"""Whole tariffs in SQLite, DuckDB and PostgreSQL, against `Tariff.quote`."""

from dataclasses import fields, replace
from enum import Enum
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sql_engines import DIALECTS, one_at_a_time, rows_with, tariff_of
from tariff_books import (
    COVERS,
    partly_covered,
    policies,
    with_node_table,
    with_offset,
    with_wider_table,
)

import workbench as wb
from workbench.tariff import lines
from workbench.tariff.experience import Experience
from workbench.tariff.plan import RatingPlan, RoleColumns
from workbench.tariff.risks import Risks
from workbench.tariff.sql import script

TESTS = Path(__file__).parents[1]
in_every_run = pytest.mark.parametrize("database", DIALECTS, indirect=True)
AWKWARD = {
    "client": ["k0004", " K 0005\t", "\u00a0K0006\u200b", '="K0007"', "nobody", "", None],
    "cover": [
        *COVERS,
        " basic  PLUS",
        "<B>ÉLAN</B>",
        "<b>E\u0301lan</b>",
        "Basic?",
        "Basic%",
        None,
    ],
    "grade": ["3.0", "03", "4", "1.50", "true"],
    "age": ["17", "1e2", "+44.", " 30.5 ", "NA", "-", None, "old", "4 4", "1e999", "inf", "1.2.3"],
    "sector": ["s2", "S9", None],
    "trade": ["T5", "t1", "T99", "it's", None],
    "broker": [" b2", "B9", "(missing)"],
    "postcode": ["0799", "311", "799", "9911", "03", "07a", None],
    "year": ["2019", "2021", "2023", "2031", "FY2022", "2022-06-30", "2022Q3", None, "soon"],
    "units": ["0", "0.001", "-1", None, "x"],
    "premium": ["500", "90000", "0", "-5", "dear"],
    "new_business": ["Yes", "no", "1", "perhaps"],
    "deductible": ["1.5", "0", "-1", None],
}
RISK = {
    "client": "K0003",
    "cover": "=1+1",
    "sex": "M",
    "grade": "2",
    "age": "44",
    "sector": "S1",
    "trade": "other",
    "broker": "B2",
    "postcode": "0311",
    "year": "2024",
    "units": "2.5",
    "premium": None,
    "new_business": None,
    "deductible": "0.9",
}


@pytest.fixture(scope="module")
def full(tariff):
    return with_offset(with_node_table(with_wider_table(tariff)))


def test_typed_columns_give_the_quoted_prices(database, full, perils, counts):
    risks = policies().iloc[::23].assign(deductible=0.8).astype({"postcode": float})
    others = {"sqlite": [partly_covered(perils.tariff), counts.tariff]}  # its plans are quickest
    for own in (full, *others.get(database.dialect, ())):
        assert database.agrees(own, risks)["quote_problem"].isna().all()


@in_every_run
def test_text_columns_are_read_or_refused_as_quote_does(database, full):
    unread = {"units": ["1,234.50"], "premium": ["$500"], "client": ["Ｋ0004"], "year": ["Jan-22"]}
    changes = {name: values + unread.get(name, []) for name, values in AWKWARD.items()}
    risks = one_at_a_time(RISK, changes | {"age": [*AWKWARD["age"], *full.variables["age"].cuts]})
    found = database.agrees(full, risks, rows_with(risks, **unread))
    reasons = set(found["quote_problem"].dropna())
    assert "units '1,234.50' is not a plain number, such as 1234.5" in reasons
    assert "cover 'Basic?' is not a level of the tariff" in reasons
    assert found["cover"].fillna("").tolist() == risks["cover"].fillna("").tolist()


def test_optional_columns_may_be_absent_and_others_named_in_any_case(database, full):
    risks = one_at_a_time(RISK | {"premium": "900"}, {"rating": ["poor"], "new_business": ["yes"]})
    risks = risks.drop(columns=["client", "year", "units"]).assign(commercial_premium=1.0)
    found = database.agrees(
        full, risks.rename(columns={"new_business": "New Business", "age": "AGE"})
    )
    assert found["quote_problem"].isna().all()
    assert found.iloc[:, -1].tolist() == [1, 1, 1]  # an earlier price, under another name


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_sqlite_does_not_scan_the_risks_for_each_price(database, full):
    database.quotes(full, one_at_a_time(RISK, {}))
    plan = database.read("EXPLAIN QUERY PLAN SELECT * FROM quotes").query("parent == 0")
    assert plan["detail"].str.startswith("SEARCH").any()


def test_a_needed_column_is_named(database):
    found = database.quotes(tariff_of([], {"age": [30.0]}), pd.DataFrame({"years": [1]}))
    assert found["quote_problem"].tolist() == ["the table risks has no column 'age'"]


@pytest.mark.parametrize("seed", range(2))
def test_any_mixture_of_awkward_values_gets_the_quoted_price(database, full, seed):
    rng = np.random.default_rng([seed, len(database.dialect)])
    risks = policies().sample(400, random_state=rng).assign(new_business=None, deductible=1.1)
    risks = risks.astype("str").reset_index(drop=True)
    for name, values in AWKWARD.items():
        chosen = rng.choice(np.array(values, dtype=object), len(risks))
        risks[name] = risks[name].mask(rng.random(len(risks)) < 0.12, chosen)
    absent = ["premium", "new_business", "year"] if seed else []
    found = database.agrees(full, risks.drop(columns=absent))
    assert 0.2 < found["quote_problem"].isna().mean() < 0.9


@in_every_run
def test_released_tariffs_give_their_released_prices(database):
    folder = TESTS / "fixtures" / "format_1"
    released, quotes = wb.Tariff.load(folder / "tariff.json"), folder / "quotes.csv"
    risks = pd.read_csv(quotes, dtype=str)
    found = database.agrees(released, risks.drop(columns=list(released.outputs)))
    for name in released.outputs:
        np.testing.assert_allclose(found[name].astype(float), risks[name].astype(float), rtol=1e-12)
    monthly = wb.Tariff.load(TESTS / "fixtures" / "format_2" / "tariff.json")
    risk = {"cover": "full", "years": "0.25", "month": "2025-03"}
    changes = {"cover": ["basic"], "years": ["2"], "month": ["2029-01", "2025", "202502"]}
    database.agrees(monthly, one_at_a_time(risk, changes))


@in_every_run
def test_a_users_text_stays_text(database):
    names = ['it\'s "x"; --', "Größe $$ %s", "a\\b ?:c1_x"]
    levels = [
        "'); DROP TABLE risks; --",
        "\\",
        "\\'",
        "a\r\nb;\n.quit",
        "$$",
        "%s ?",
        "ЖУК",
        "😀",
        "*/",
    ]
    clients = pd.Index(levels)
    experience = Experience(
        clients=clients, credibility=np.ones(9), factor=1 + np.arange(9) / 10, last_period=2020
    )
    tariff = tariff_of(
        [],
        {names[0]: levels, names[1]: [1.0]},
        columns=RoleColumns(id=names[2]),
        experience=experience,
        loadings={levels[0]: 1.1},
    )
    tariff = replace(tariff, name="x\nDROP TABLE risks; --")
    typed = [*levels, "жук", "\\\\"]
    risks = pd.DataFrame({names[0]: typed, names[1].upper(): 2.0, names[2]: typed})
    risks = risks.rename(
        columns={names[1].upper(): "GRÖßE $$ %S" if database.dialect != "sqlite" else names[1]}
    )
    found = database.agrees(tariff, risks)
    assert found["commercial_premium"].nunique() == len(levels)
    database.run(tariff.to_sql(database.dialect))  # it replaces itself
    assert len(database.read("SELECT * FROM quotes WHERE quote_problem IS NULL")) == 10


def test_a_flat_rate_and_no_risks(database):
    flat, risks = tariff_of([], {}), pd.DataFrame({"any": [1]})
    assert database.agrees(flat, risks)["commercial_premium"].tolist() == [100]
    database.run("DELETE FROM risks")
    assert database.read("SELECT * FROM quotes").empty


def test_what_sql_has_no_form_for_is_refused_by_name(tariff, monkeypatch):
    with pytest.raises(wb.InputError, match="Did you mean 'postgresql'"):
        tariff.to_sql("postgres")
    with pytest.raises(wb.InputError, match="null character"):
        tariff_of([], {"a": ["x\0y"]}).to_sql("sqlite")

    class Soundex:
        column = "cover"

    steps = (Soundex(), *tariff.derivations.steps)
    with pytest.raises(wb.InputError, match=r"The step Soundex .* cannot be written in SQL"):
        replace(tariff, derivations=replace(tariff.derivations, steps=steps)).to_sql("sqlite")
    tax = lines.PriceLine(Enum("Kind", {"TAX": "Tax"}).TAX, np.empty(0))
    monkeypatch.setattr(script, "lines_of", lambda own: [*lines.lines_of(own), tax])
    with pytest.raises(wb.InputError, match=r"The line 'Tax' .* cannot be written in SQL"):
        tariff.to_sql("sqlite")


def test_a_new_part_of_a_tariff_is_not_left_out_of_sql():
    """Whoever adds one must price it in `tariff/sql`, or list it here as changing no price."""
    source = "".join(path.read_text("utf-8") for path in Path(script.__file__).parent.glob("*.py"))
    parts = {each.name for kind in (RatingPlan, RoleColumns, Risks) for each in fields(kind)}
    descriptions = {"model", "judgements", "typical_exposure", "currency", "exposure_unit"}
    descriptions.add("fitted_on")  # the basis on which it is monitored
    assert {name for name in parts if f".{name}" not in source} <= descriptions
