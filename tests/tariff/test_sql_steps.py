"""Each kind of derived column and each calendar, in the three engines, against `Tariff.quote`."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sql_engines import one_at_a_time, rows_with, tariff_of

from workbench.data.calendar import Calendar
from workbench.data.derived.lookup import Lookup
from workbench.data.derived.steps import (
    Age,
    Covered,
    Dummies,
    Formula,
    GridSquare,
    Nace,
    Period,
    PeriodStart,
    Prefix,
)
from workbench.files.labels import MISSING
from workbench.tariff.plan import PolicyTerm, PriceTrend, RoleColumns
from workbench.tariff.settings import Commercial

AGES = np.arange(1.0, 60).tolist()
TERMS = Commercial(fixed_expense=60, minimum_premium=90, max_increase=0.2)


def test_formulas_have_numpys_values(database):
    formulas = [
        "a / b",
        "min(a / b, 3, -b)",
        "coalesce(a / b, 7) + -a * 2",
        "max(log(a), -9) - sqrt(abs(b))",
        "a ** b",
        "min(exp(a * b), 5) + sqrt(b)",
        "round(a) + floor(b) + 1 / 2",
        "(a > b) + 2 * (a == b) + 4 * (a != 1)",
    ]
    steps = [Formula(f"f{n}", formula) for n, formula in enumerate(formulas)]
    tariff = tariff_of(steps, {step.column: np.arange(-10.01, 10, 0.2).tolist() for step in steps})
    values = [np.nan, -900, -2.5, -1, 0, 0.5, 1, 3, 900]
    database.agrees(tariff, pd.DataFrame(itertools.product(values, values), columns=["a", "b"]))


def test_a_value_on_a_cut_is_in_the_band_above(database):
    rng = np.random.default_rng(1)
    cuts = np.unique([*rng.uniform(0, 9, 60), *rng.uniform(0, 9, 60).round(6), 1e-7, 1e20])
    tariff = tariff_of([], {"x": cuts.tolist()})
    database.agrees(tariff, pd.DataFrame({"x": [*cuts, *(cuts * (1 - 1e-15))]}))
    database.agrees(tariff, pd.DataFrame({"x": [repr(round(x, 6)) for x in cuts.tolist()]}))


def test_codes_dummies_covers_and_squares(database):
    grid = GridSquare("square", "lon", "lat", 0.1)
    steps = [
        Prefix("start", "code", 2),
        *(Nace(level, "nace", level) for level in ("section", "group", "subclass")),
        Dummies("kind", ("city", "town"), ("City", "Town")),
        Covered("fire", "sum"),
        Covered("theft", "plan", ("Full", "02"), ("Basic",), blanks=True),
        grid,
    ]
    classes = {
        "start": ["01", "12", "MÜ", "AB", MISSING],
        "section": ["A", "C", "G", MISSING],
        "group": ["01.1", "10.7", "45.2", "10", "C", MISSING],
        "subclass": ["01.11", "10.71", "10.71C", "45.2", "45.20", "10.71001", "10", "C", MISSING],
        "kind": ["City", "Town", "(other)"],
        "fire": ["no", "yes"],
        "theft": ["no", "yes"],
        "square": [*grid.centres(np.array([43, -1, 2]), np.array([508, 508, 508])).index, MISSING],
    }
    tariff = tariff_of(steps, classes, widths={"code": 4})
    risk = {"code": "1234", "nace": "10.71", "city": "1", "town": "0", "sum": "yes", "plan": "Full"}
    changes = {
        "code": ["150", "a-b.c", "mü 12", "1 2", "zz", "ж1", None],
        "nace": [
            *("1.11", "0111", "C10.71", "c 10.71", "A10.71", "1071C", "10.71 Bakeries", "10", "C"),
            *("10.71 c - Bread", "10.71.001", "10.71.0011", "45.2", "04.10", "Z", "10.71X2", None),
        ],
        "city": ["0", "X", "2", None],
        "town": ["true"],
        "sum": ["0", "25000.5", "No", "-3", "some", None],
        "plan": ["basic", "2", "Gold", None],
        "lon": ["-0.05", "0.3", "9", "east", None],
    }
    risks = one_at_a_time(risk | {"lon": "4.35", "lat": "50.85"}, changes)
    assert database.agrees(tariff, risks)["commercial_premium"].nunique() > 15
    typed = {"code": [150.0, 1234], "nace": [45.2, 1.11], "city": [True, False], "sum": [0, 9]}
    given = risks.head(2).assign(**typed, square=classes["square"][1]).drop(columns=["lon", "lat"])
    assert database.agrees(tariff, given)["quote_problem"].isna().all()


@pytest.mark.parametrize("inclusive", [True, False])
def test_ages_cover_and_parts_of_a_term(database, inclusive):
    tariff = tariff_of(
        [Age("age", "born"), Age("then", "born", "2020-02-29"), Age("held", "born", "to")],
        {"age": AGES, "then": AGES, "held": AGES},
        calendar=Calendar(start="from", last=2023, end_inclusive=inclusive),
        amounts=(Formula("units", "staff * hours"), Formula("paid", "12 * monthly")),
        columns=RoleColumns(exposure="units", end="to", premium="paid"),
        term=PolicyTerm(months=12, row_months=1, end="to"),
        trend=PriceTrend(0.05, 1, 2023),
        commercial=TERMS,
    )
    risk = {"born": "1980-03-01", "from": "2024-02-29", "to": "2024-12-31"}
    changes = {
        "born": ["1980-02-29", "1981-02-29", "1980", "19800228", "2021-01-01", "2022-06-01", None],
        "from": ["2023-12-31 23:59:59", "2024-03-01T00:00Z", "2025-01-01", "2024-13-01", "0", None],
        "to": ["2024-02-28", "2028-02-29", "2024-03-31", "9999-12-31", "31/12/2024", None],
        "staff": ["0", None],
        "monthly": ["1", "NA"],
    }
    risks = one_at_a_time(risk | {"staff": "3", "hours": "0.5", "monthly": "500"}, changes)
    database.agrees(tariff, risks, rows_with(risks, to=["31/12/2024"]))
    if inclusive:
        dates = {name: pd.to_datetime([day]) for name, day in risk.items()}
        database.agrees(tariff, pd.DataFrame(dates).assign(units=2, age=7))
    else:
        database.agrees(tariff, risks.head(8).drop(columns=["from", "staff", "hours"]))


CALENDARS = {
    "years from July": (Calendar(last=2022, origin=6), ["2021/22", "2022-23", "AY 2020", "2022"]),
    "quarters": (Calendar(last=8091, months=3), ["2022Q3", "q1 2021", "2021-11", "2022", "2022H1"]),
    "months": (
        Calendar(last=24275, months=1),
        ["2022-03", "202110", "2021M07", "2011-12", "2021-13"],
    ),
    "counted": (Calendar(last=3), ["1", "Y2", "year 3", "7", "2021Q1"]),
    "listed": (Calendar(order=("Early", "Mid", "Late"), last=3), ["early", "Mid", "Late", "Never"]),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_periods_and_what_is_looked_up_by_them(database, name):
    calendar, labels = CALENDARS[name]
    calendar, periods = replace(calendar, period="when"), np.arange(-25, 1) + calendar.last
    keys = pd.DataFrame({"firm": pd.Categorical(["007", "É"] * len(periods))})
    values = pd.DataFrame({"size": np.arange(len(keys), dtype=float)})
    steps = [Lookup(keys=keys, values=values, periods=periods.repeat(2), lag=1, indicator="seen")]
    classes = {"size": AGES, "seen": ["found", "not found"]}
    if calendar.dated:
        monthly = np.arange(len(keys)) + 2020 * 12
        index = values.set_axis(["index"], axis=1)
        steps += [Lookup(keys=keys[[]], values=index, periods=monthly, months=1, last=24275)]
        steps += [Age("age", "born")]
        classes |= {"index": AGES, "age": AGES}
    if name == "months":
        steps += [PeriodStart("when")]
        classes |= {"when": np.arange(2021.01, 2023, 1 / 12).tolist()}
    else:
        steps += [Period("when")]
        classes |= {"when": list(dict.fromkeys(calendar.order or map(calendar.level, periods)))}
    tariff = tariff_of(steps, classes, calendar=calendar)
    risk = {"firm": "7", "when": labels[0], "born": "1990-05-05"}
    changes = {"when": [*labels, "2022-05-06", None], "firm": ["é", "8", None]}
    found = database.agrees(tariff, one_at_a_time(risk, changes))
    assert found["commercial_premium"].nunique() >= 4
