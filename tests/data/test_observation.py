"""One observation date bounds exposure and claims, whether it is stated or seen in the data."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from data_books import assumed, book, load, note

import workbench as wb

YEARLY = {"period": "year"}
DATED = {"exposure": None, "start": "start", "end": "end"}
MIDYEAR = {"observed_until": "2024-06-30"}


def rate(portfolio):
    cost = portfolio.rows["_loss"].sum() + sum(portfolio.unmodelled.values())
    return cost / portfolio.rows["_exposure"].sum()


@pytest.fixture(scope="module")
def running():
    """Yearly policies from 2022 to mid-2024, and their claims: 1 a year, at even intervals."""
    start = pd.date_range("2022-01-01", "2024-06-30")
    end = start + pd.DateOffset(years=1) - pd.Timedelta(days=1)
    policies = pd.DataFrame({"id": np.arange(len(start)), "start": start, "end": end})
    delay = pd.to_timedelta(policies["id"] * 137 % 365, unit="D")
    return policies, pd.DataFrame({"id": policies["id"], "day": start + delay, "loss": 1.0})


def test_claims_after_the_date_load_nothing_and_count_toward_no_limit(running):
    keys = {"columns": DATED | {"claim_date": "day"}}
    portfolio = load(*running, data=MIDYEAR | {"max_set_aside": 0}, **keys)
    late = (running[1]["day"] > "2024-06-30").sum()
    assert portfolio.ledger == {"read": len(running[1]), "after_observation": -late}
    assert (portfolio.unmodelled, portfolio.assumptions) == ({}, ())
    assert rate(portfolio) == pytest.approx(1, abs=0.01)
    assert (portfolio.calendar.observed_until, portfolio.calendar.ends) == (
        date(2024, 6, 30),
        2024.5,
    )
    assert rate(load(*running, valuation=date(2024, 6, 30), **keys)) == rate(portfolio)


@pytest.mark.filterwarnings("ignore:There is no claim in 2025")
def test_cover_after_the_last_claim_is_left_out_as_an_assumption(running):
    policies, claims = running
    claims, roles = claims[claims["day"] <= "2024-06-30"], DATED | {"claim_date": "day"}
    guessed = load(policies, claims, columns=roles)
    assert rate(guessed) == rate(load(policies, claims, columns=roles, data=MIDYEAR))
    assert (guessed.calendar.observed_until, guessed.calendar.ends) == (None, 2024.5)
    with pytest.warns(wb.DataWarning, match="No claim is dated after 2024-06-30"):
        whole = load(policies, claims, columns=roles, data={"observed_until": "2025-12-31"})
    effect = assumed(guessed, "observation_date").effect
    assert effect == pytest.approx(rate(whole) / rate(guessed) - 1)


def test_cover_before_the_first_claim_is_an_assumption(running):
    policies, claims = running
    keys = {"columns": DATED | {"claim_date": "day"}, "data": MIDYEAR}
    late = load(policies, claims[claims["day"] >= "2022-10-01"], **keys)
    effect = assumed(late, "claims_start_late").effect
    assert rate(late) * (1 + effect) == pytest.approx(1, abs=0.01)


def test_running_cover_shows_in_the_money_where_every_row_has_a_loss(running):
    earned = load(running[0].assign(loss=1), columns=DATED, data=MIDYEAR).rows["_exposure"]
    portfolio = load(running[0].assign(loss=earned), columns=DATED)
    effect = assumed(portfolio, "cover_run_out").effect
    assert rate(portfolio) * (1 + effect) == pytest.approx(1, abs=0.01)


def test_a_quiet_season_is_not_the_end_of_the_claims():
    summers = [day for year in (2022, 2023) for day in pd.date_range(f"{year}-05-01", periods=90)]
    claims = {"id": [1] * 180, "day": summers, "loss": [1] * 180}
    policies = book(id=[1, 1], year=[2022, 2023])
    portfolio = load(policies, claims, columns=YEARLY | {"claim_date": "day"})
    assert (rate(portfolio), portfolio.assumptions) == (90, ())


def test_undated_losses_on_cover_that_is_still_running_are_an_assumption(running):
    policies, claims = running
    run_out = load(policies.assign(loss=1), columns=DATED)
    assert not run_out.assumptions
    known = policies.assign(loss=(claims["day"] <= "2024-06-30").astype(int))
    portfolio = load(known, columns=DATED)
    effect = assumed(portfolio, "cover_run_out").effect
    assert effect == pytest.approx(rate(run_out) / rate(portfolio) - 1, rel=0.01)
    assert rate(load(known, columns=DATED, data=MIDYEAR)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("last", "other"), [(1.0, 1.5 / 2 - 1), (0.5, 1.5 / 1.25 - 1)])
def test_a_year_that_the_date_cuts_holds_what_was_earned(last, other):
    policies = {
        "year": [2023, 2024, 2025],
        "exposure": [1, last, 1],
        "loss": [10, 5, 7],
        "premium": [20] * 3,
    }
    roles = YEARLY | {"premium": "premium"}
    portfolio = load(policies, columns=roles, data=MIDYEAR)
    assert portfolio.rows[
        ["_exposure", "_premium", "_time", "_term_share"]
    ].to_numpy().tolist() == [
        [1, 20, 2023.5, 1],
        [0.5, 10, 2024.25, 0.5],
    ]
    assert portfolio.ledger == {"read": 22, "after_observation": -7}
    assert assumed(portfolio, "exposure_earned").effect == pytest.approx(other)
    stated = load(policies, columns=roles, data=MIDYEAR | {"exposure_earned": last == 1})
    assert rate(stated) / rate(portfolio) - 1 == pytest.approx(other)


@pytest.mark.parametrize("already_earned", [False, True])
def test_a_dated_policys_exposure_is_cut_once(running, already_earned):
    policies = running[0].assign(loss=1)
    part = load(policies, columns=DATED, data=MIDYEAR).rows["_term_share"]
    payroll = np.random.default_rng(0).lognormal(10, 1.5, len(part))
    policies["payroll"] = payroll * part if already_earned else payroll
    portfolio = load(policies, columns=DATED | {"exposure": "payroll"}, data=MIDYEAR)
    np.testing.assert_allclose(portfolio.rows["_exposure"], payroll * part)
    assert [each.kind for each in portfolio.assumptions] == ["exposure_earned"] * already_earned


def test_the_valuation_of_triangles_from_before_the_portfolio_bounds_nothing():
    portfolio = load(book(year=[2020, 2021]), columns=YEARLY, valuation=date(1997, 12, 31))
    assert (len(portfolio.rows), portfolio.calendar.observed_until) == (2, None)


def test_claims_that_fall_after_their_year_show_underwriting_years(running):
    policies, claims = (each.assign(year=running[0]["start"].dt.year) for each in running)
    roles = YEARLY | {"exposure": 1, "claim_date": "day"}
    assert assumed(load(policies, claims, columns=roles), "underwriting_years").effect is None


def test_a_last_year_of_short_rows_is_earned_in_part_but_one_of_fewer_rows_is_not():
    size = np.minimum(np.linspace(0.1, 3, 200), 1)

    def portfolio(last):
        years = [2023] * len(size) + [2024] * len(last)
        return load(book(year=years, exposure=[*size, *last]), columns=YEARLY)

    short = portfolio(np.minimum(size, 0.75))
    assert "until 2024-09-30" in assumed(short, "last_period_in_part").assumed
    assert (short.times()[-1], short.calendar.ends) == (2024.375, 2024.75)
    assert short.rows["_exposure"].iloc[-1] == 0.75
    assert not portfolio(size[::2]).assumptions


def test_a_period_with_no_claim_is_an_assumption():
    policies = book(year=[2022] * 50 + [2023] * 25, loss=[1] * 50 + [0] * 25)
    with pytest.warns(wb.DataWarning, match="no claim in 2023"):
        portfolio = load(policies, columns=YEARLY)
    assert assumed(portfolio, "period_without_claims").effect == pytest.approx(0.5)


@pytest.mark.parametrize("dated", [False, True])
def test_orphans_of_a_period_that_is_filtered_out_load_nothing(dated):
    policies = {"id": [1, 1], "year": [2003, 2004], "exposure": [1, 1]}
    policies |= {"start": ["2003-01-01", "2004-01-01"], "end": ["2003-12-31", "2004-12-31"]}
    days = ["2003-06-01", "2004-06-01", "2004-06-01", "2003-02-01"]
    claims = {"id": [1, 1, 9, 8], "day": days, "loss": [100, 300, 50, 2]}
    roles = (DATED if dated else YEARLY) | {"claim_date": "day"}
    data = {"filter": {"year": [2003]}, "max_set_aside": 0.02}
    portfolio = load(policies, claims, columns=roles, data=data)
    assert (portfolio.unmodelled, note(portfolio, "orphan_claims").count) == (
        {"orphan_claims": 2},
        1,
    )
    assert assumed(portfolio, "orphan_claims").effect == pytest.approx(-2 / 102)
