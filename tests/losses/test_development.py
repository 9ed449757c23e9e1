from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data_books import load
from loss_books import book, files
from pydantic import ValidationError

from workbench import Study
from workbench.analysis.development import development_by_year
from workbench.data.portfolio import AMOUNT, LOSS, REVALUED, Portfolio, Roles, by_peril
from workbench.errors import InputError
from workbench.losses.basis import Basis, capped_losses
from workbench.losses.development import develop
from workbench.losses.settings.reserving import Development, Reserving

PARAMS = Path(__file__).parents[2] / "params"
# Every year is alike, and costs 350 in the end: a claim of 100 that is settled at once, one that
# is booked at 100 and costs 150, and one of 100 that is reported a year late.
MOVES = pd.DataFrame(
    [
        (f"{claim}{year}", year, year + lag, paid, incurred, kind)
        for year in (2020, 2021, 2022)
        for claim, lag, paid, incurred, kind in [
            ("closed", 0, 100, 100, "damage"),
            ("open", 0, 20, 100, "injury"),
            ("open", 1, 130, 50, "injury"),
            ("late", 1, 100, 100, "damage"),
        ]
        if year + lag <= 2022
    ],
    columns=["claim", "accident_date", "date", "paid", "incurred", "kind"],
)
BOOK = book(
    [2020, 2021, 2022],
    [0, 0, 0, 1, 1, 1, 2, 2],
    [100, 150, 100, 100, 150, 100, 100, 100],
    reserve=["0"] * 7 + ["80"],
    kind=["damage", "injury", "damage"] * 2 + ["damage", "Injury "],
)
KEYS = {
    "file": "moves.csv",
    "paid": "paid",
    "incurred": "incurred",
    "claim": "claim",
    "category": "kind",
}
FACTORS = pd.DataFrame({"year": 2022, "kind": ["damage", "injury"], "factor": [3.0, 1.25]})
GIVEN = {
    "reserve": "reserve",
    "category": "kind",
    "conversion_factors": {"file": "factors.csv", "category": "kind"},
}


def run(portfolio=BOOK, without=(), reserving=None, moves=MOVES, factors=FACTORS, **settings):
    keys = {key: value for key, value in KEYS.items() if key not in without}
    reserving = Reserving(transactions=keys, **(reserving or {}))
    return develop(
        portfolio, Development(**settings), reserving, files(moves=moves, factors=factors)
    )


def youngest(portfolio):
    return pytest.approx(list(portfolio.claims[AMOUNT][-2:]))


def ultimates(portfolio):
    return pytest.approx(list(capped_losses(portfolio, None)))


@pytest.mark.parametrize(
    ("settings", "claims"),
    [
        ({}, [125, 125]),
        ({"reserve": "reserve"}, [100, 150]),
        ({"category": "kind", "method": "chain_ladder"}, [125, 125]),
        ({"category": "kind"}, [200 / 1.4, 150 / 1.4]),  # each category reaches its own ultimate
        ({"method": "conversion_factors", "reserve": "reserve", "category": "kind"}, [100, 150]),
    ],
)
def test_known_claims_are_revalued_and_late_ones_added_apart(settings, claims):
    done = run(**settings)
    assert youngest(done) == claims
    assert done.unreported == pytest.approx({2020: 1, 2021: 1, 2022: 1.4})
    assert ultimates(done) == [350] * 3
    assert done.ledger[REVALUED] == pytest.approx(50)
    assert sum(done.ledger.values()) == pytest.approx(done.rows[LOSS].sum())


def test_money_is_never_developed_twice():
    done = run()
    assert run(done) is done
    assert ultimates(run(done.take(np.arange(3)))) == [350] * 3
    assert ultimates(run(without=["claim"])) == [350] * 3
    assert ultimates(run(without=["claim"], unreported={2022: 1.4})) == [350] * 3
    with pytest.raises(ValidationError, match="alternatives"):
        Development(method="chain_ladder", **GIVEN)


def test_given_factors_replace_the_chain_ladder_claim_by_claim():
    done = run(**GIVEN)
    assert (youngest(done), done.unreported) == ([100, 120], {})
    both = run(**GIVEN, unreported="chain_ladder")
    assert (youngest(both), both.unreported[2022]) == ([100, 120], pytest.approx(1.4))
    assert both.remarks == ()


def test_paid_factors_never_fall_on_incurred_amounts():
    done = run(without=["incurred"])
    assert ultimates(done) == [350, 350, 200]
    assert "no triangle is incurred" in done.remarks[0]
    with pytest.raises(InputError, match="no triangle is incurred"):
        run(without=["incurred"], method="chain_ladder")


def test_losses_that_match_the_paid_triangle_develop_by_it():
    paid = book([2020, 2021, 2022], [0, 1, 2], [350, 350, 120])
    assert ultimates(run(paid)) == [350] * 3
    assert "paid" in run(paid).method


def test_a_part_of_the_book_develops_in_proportion():
    done = run(book([2019, 2022], [0, 1], [10, 20]))
    assert ultimates(done) == [10, 35]
    assert "differ by" in done.remarks[0]


def test_a_triangle_that_has_not_run_off_is_flagged_until_it_has_a_tail():
    portfolio, moves = BOOK.take(np.array([1, 2])), MOVES[MOVES["accident_date"] > 2020]
    (missing,) = (a for a in run(portfolio, moves=moves).assumptions if a.kind == "no_tail")
    assert (missing.effect, missing.keys) == (pytest.approx(0.75), ("reserving.incurred_tail",))
    done = run(portfolio, moves=moves, reserving={"incurred_tail": 1.1})
    assert ultimates(done) == [385, 385]
    assert "no_tail" not in [each.kind for each in done.assumptions]


def test_only_what_is_still_unpaid_is_discounted():
    done = run(reserving={"spot_curve": 0.21}, discount=True)
    assert ultimates(done) == [350, 350, 120 + 230 / 1.1]


def test_counts_develop_by_reported_counts():
    done = run(Portfolio(rows=BOOK.rows.drop(columns=LOSS), roles=Roles()))
    assert ultimates(done) == [3, 3, 3]


@pytest.mark.parametrize(("exposure", "ultimate"), [(0.5, 100 * 181 / 365 * 2), (1.0, 200)])
def test_a_year_that_is_half_run_is_developed_as_far_as_its_exposure(exposure, ultimate):
    days = ["2020-03-01", "2020-09-01", "2021-03-01", "2021-09-01", "2022-03-01"]
    moves = pd.DataFrame({"claim": range(5), "accident_date": days, "date": days, "incurred": 100})
    portfolio = book([2020, 2021, 2022], [0, 0, 1, 1, 2], [100] * 5, exposure=[1, 1, exposure])
    done = run(portfolio, ["paid", "category"], {"valuation": "2022-06-30"}, moves)
    assert ultimates(done) == [200, 200, max(ultimate, 100)]


def test_a_study_without_the_data_is_left_alone():
    assert develop(BOOK, Development(), Reserving(), files()) is BOOK
    assert ultimates(run(method="none")) == [350, 350, 200]
    later = replace(BOOK, rows=BOOK.rows.assign(_period=[2021, 2022, 2023]))
    assert "no accident year 2023" in run(later).remarks[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reserve": "reserves"}, "Did you mean 'reserve'"),
        ({"discount": True}, "spot_curve"),
        ({"unreported": {2022: 0.2}}, "1 or more"),
        ({"unreported": {22: 1.2}}, "no period of the portfolio"),
        (GIVEN | {"factors": FACTORS[:1]}, "no factor for accident year 2022 and category"),
        (GIVEN | {"factors": FACTORS.assign(factor=108)}, "such as 1.08"),
        (GIVEN | {"factors": FACTORS.assign(kind="injury")}, "repeats accident year"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


def test_development_removes_the_default_studys_last_shortfall():
    study = Study.open(PARAMS / "workers_comp.yaml")
    last = development_by_year(study.portfolio).iloc[-1]
    assert last["booked"] / last["truth"] < 0.8
    assert last["ultimate"] / last["truth"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("trend", "last", "effect"), [(0.9, 1, None), (1.1, 1, None), (1.1, 0.8, 0.04)]
)
def test_a_steady_trend_is_not_taken_for_immaturity_and_does_not_hide_it(trend, last, effect):
    years = np.repeat(np.arange(2018, 2024), 2_000)
    cost = np.tile([0, 200], 6_000) * trend ** (years - 2018.0) * np.where(years == 2023, last, 1)
    rows = book(years, np.flatnonzero(cost), cost[cost > 0])
    found = [each.effect for each in develop(rows, Development(), Reserving(), files()).assumptions]
    assert found == ([pytest.approx(effect, abs=0.005)] if effect else [])


def test_perils_that_are_held_as_columns_are_developed_too():
    rows = {"year": [2020, 2021, 2022], "fire": [250, 350, 50], "theft": [100, 0, 150]}
    perils = {"exposure": 1, "loss": {"fire": "fire", "theft": "theft"}, "period": "year"}
    developed = run(load(rows, columns=perils))
    modelled = Basis().apply(developed)
    assert list(modelled[LOSS]) == ultimates(developed) == [350, 350, 350]
    assert modelled[by_peril(LOSS, "fire")].iloc[-1] == pytest.approx(350 / 4)
