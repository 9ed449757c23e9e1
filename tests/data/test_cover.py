"""Exposure from dates."""

from collections import Counter
from datetime import date, timedelta

import pytest
from data_books import assumed, load, note
from hypothesis import given
from hypothesis import strategies as st

import workbench as wb

DATED = {"exposure": None, "start": "start", "end": "end"}
WITH_CLAIMS = DATED | {"claim_date": "day"}


def policy(start="2019-07-01", end="2020-06-30", **more):
    return {"id": [1], "start": [start], "end": [end], **{k: [v] for k, v in more.items()}}


@given(st.dates(date(1995, 1, 1), date(2030, 1, 1)), st.integers(0, 1200))
def test_split_exposure_equals_a_count_of_days(start, length):
    days = [start + timedelta(n) for n in range(length + 1)]
    expected = {
        year: count / date(year, 12, 31).timetuple().tm_yday
        for year, count in Counter(day.year for day in days).items()
    }
    claims = {"id": [1], "day": [days[-1]], "loss": [5]}
    rows = load(
        policy(start, days[-1]), claims, columns=WITH_CLAIMS, data={"end_inclusive": True}
    ).rows
    assert dict(zip(rows["_period"], rows["_exposure"], strict=True)) == pytest.approx(expected)
    assert list(rows["_loss"]) == [0] * (len(expected) - 1) + [5]


@pytest.mark.parametrize(("end", "inclusive"), [("2021-12-31", True), ("2022-01-01", False)])
def test_a_year_of_cover_is_one_however_its_end_is_written(end, inclusive):
    portfolio = load(policy("2021-01-01", end, loss=5), columns=DATED)
    assert list(portfolio.rows["_exposure"]) == [1]
    assert portfolio.derivations.calendar.end_inclusive is inclusive


def test_the_last_day_of_short_terms_is_an_assumption():
    trip = policy("2021-03-01", "2021-03-10", loss=5)
    assert assumed(load(trip, columns=DATED), "end_date").effect == pytest.approx(10 / 9 - 1)


def test_claims_find_their_term_and_one_outside_every_term_has_no_policy():
    policies = {
        "id": [1, 1],
        "start": ["2020-01-01", "2020-05-01"],
        "end": ["2020-04-30", "2020-12-31"],
    }
    claims = {"id": [1] * 3, "day": ["2020-04-30", "2020-05-01", "2021-01-01"], "loss": [1, 2, 4]}
    portfolio = load(policies, claims, columns=WITH_CLAIMS)
    assert (list(portfolio.rows["_loss"]), portfolio.unmodelled) == ([1, 2], {"orphan_claims": 4})
    policies["end"][0] = "2020-05-31"
    with pytest.raises(wb.InputError, match="matches 2 policy rows"):
        load(policies, claims, columns=WITH_CLAIMS)


def test_payroll_and_premium_are_shared_out_and_a_sum_insured_is_by_the_year():
    policies = policy("2021-10-20", "2022-03-14", size=1000, premium=50)  # 73 days in each year
    claims = {"id": [1], "day": ["2022-01-01"], "loss": [5]}
    roles = WITH_CLAIMS | {"exposure": "size", "premium": "premium"}
    portfolio = load(policies, claims, columns=roles)
    assert list(portfolio.rows["_exposure"]) == pytest.approx([500, 500])
    assert list(portfolio.rows["_premium"]) == pytest.approx([25, 25])
    assert portfolio.totals["rows_used"] == 1
    yearly = load(policies, claims, columns=roles | {"exposure_per_year": True})
    assert list(yearly.rows["_exposure"]) == pytest.approx([200, 200])
    earned = load(
        policies,
        claims | {"day": ["2021-11-01"]},
        columns=roles,
        data={"observed_until": "2021-12-31"},
    )
    assert earned.rows[["_exposure", "_premium"]].to_numpy().tolist() == [pytest.approx([500, 25])]


def test_undated_losses_stay_whole_unless_the_study_splits_them():
    policies = policy("2021-10-20", "2022-03-14", loss=10)
    assert load(policies, columns=DATED).rows[["_period", "_loss"]].to_numpy().tolist() == [
        [2021, 10]
    ]
    split = load(policies, columns=DATED, data={"split_years": True})
    assert list(split.rows["_loss"]) == pytest.approx([5, 5])


def test_open_cover_needs_the_last_day_observed():
    policies = policy("2020-01-01", "9999-12-31", loss=5)
    with pytest.raises(wb.InputError, match=r"leaves the cover open.*observed_until"):
        load(policies, columns=DATED)
    for end in ("9999-12-31", None):
        portfolio = load(
            policies | {"end": [end]}, columns=DATED, data={"observed_until": "2021-12-31"}
        )
        assert list(portfolio.rows["_exposure"]) == [2]


def test_a_term_that_is_backwards_or_blank_is_set_aside_with_its_claims():
    policies = {
        "id": [1, 2, 3],
        "start": ["2020-01-01"] * 3,
        "end": ["2020-12-31", "2019-01-31", None],
    }
    claims = {"id": [1, 2, 3], "day": ["2020-06-01"] * 3, "loss": [1, 2, 4]}
    portfolio = load(policies, claims, columns=WITH_CLAIMS)
    assert note(portfolio, "negative_exposure").money == 2
    assert note(portfolio, "missing_exposure").money == 4


def test_the_year_of_cover_joins_a_table_and_never_replaces_a_column():
    table = {"table": "t.csv", "keys": ["id", "year"], "continuous": ["size"]}
    tables = {"t.csv": {"id": [1, 1], "year": [2019, 2020], "size": [7, 8]}}
    portfolio = load(policy(loss=5), columns=DATED, tables=tables, external=table, factors="year")
    assert portfolio.rows.loc[0, ["year", "size"]].tolist() == ["2019", 7]
    with pytest.raises(wb.InputError, match="has a column 'year', which the study also makes"):
        load(policy(loss=5, year=1998), columns=DATED, continuous="year")
