"""Periods of any length, however they are written, and where each row stands in time."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from data_books import assumed, book, load, stored
from hypothesis import given
from hypothesis import strategies as st

import workbench as wb
from workbench.data.calendar import Calendar, day_before, time_of
from workbench.validation.folds import choose_folds, choose_holdout
from workbench.validation.settings import ValidationSettings

WHEN = {"period": "when"}
DATED = {"exposure": None, "start": "start", "end": "end"}
MONTHS = pd.date_range("2020-09-01", periods=18, freq="MS")
QUARTERS = pd.period_range("2020Q3", periods=6, freq="Q")


@pytest.mark.parametrize(
    "form",
    ["%b-%y", "%B %Y", "%y-%b", "%Y-%m", "%Y%m", "%m/%Y", "%m/%y", "%YM%m", "%m%Y", "%d/%m/%Y"],
)
def test_months_however_they_are_written(form):
    policies = book(when=list(MONTHS.strftime(form)), exposure=[1 / 12] * 18)
    middles = 2020 + (8.5 + np.arange(18)) / 12
    by_year = load(policies, columns=WHEN)
    assert list(by_year.rows["_period"]) == list(MONTHS.year)
    assert by_year.calendar.ends == pytest.approx(2022 + 2 / 12)
    by_month = load(policies, columns=WHEN, data={"period_length": "month"})
    periods = by_month.rows["_period"]
    assert [by_month.calendar.label(each) for each in periods] == list(MONTHS.strftime("%Y-%m"))
    assert set(np.diff(periods)) == {1}
    for portfolio in (by_year, by_month):
        np.testing.assert_allclose(portfolio.times(), middles, rtol=0, atol=1e-9)
        np.testing.assert_allclose(portfolio.rows["_term_share"], 1 / 12)


@pytest.mark.parametrize(
    "write",
    [
        lambda y, q: f"{y}Q{q}",
        lambda y, q: f"Q{q} {y}",
        lambda y, q: f"{q}Q{y % 100}",
        lambda y, q: f"Q{q}-{y % 100}",
        lambda y, q: f"{y}-T{q}",
        lambda y, q: f"{y}{q}",
        lambda y, q: y + q / 10,
        lambda y, q: y + (q - 1) / 4,
        lambda y, q: str(pd.Period(year=y, quarter=q, freq="Q").end_time.date()),
    ],
)
def test_quarters_however_they_are_written(write):
    policies = book(when=[write(each.year, each.quarter) for each in QUARTERS])
    for length in (None, "quarter"):
        portfolio = load(policies, columns=WHEN, data={"period_length": length})
        assert list(portfolio.times()) == pytest.approx(2020.625 + np.arange(6) / 4, abs=1e-9)
    assert [portfolio.calendar.label(p) for p in portfolio.rows["_period"]] == list(
        map(str, QUARTERS)
    )


@pytest.mark.parametrize(
    ("labels", "data", "unit", "times"),
    [
        (["FY-21", "FY 22"], {}, "year", [2021.5, 2022.5]),
        (["2020/21", "2021/22"], {}, "year", [2021, 2022]),
        (["2010-11", "2011-12"], {"periods_start": "2010-04-01"}, "year", [2010.75, 2011.75]),
        (["FY21", "FY22"], {"periods_start": "2020-10-01"}, "year", [2021.25, 2022.25]),
        ([202012, 202112], {}, "year", [2020.5, 2021.5]),
        (["2020-07-01", "2021-07-01"], {}, "year", [2021, 2022]),
        (["2021H2", "H1 2022"], {"period_length": "half"}, "half", [2021.75, 2022.25]),
        (["2021Q1", "2021Q4"], {"periods": ["2021Q1", "2021Q4"]}, "quarter", [2021.125, 2021.875]),
        (["Q4", "Q5"], {}, "quarter", [1.125, 1.375]),
        (["Dec", "Jan"], {"periods": ["Dec", "Jan"]}, "month", [1.5 / 12, 2.5 / 12]),
        (["b", "a"], {"periods": ["a", "b"], "period_length": "half"}, "half", [1.25, 0.75]),
        ([4, 5], {"periods_start": "2020-01-01"}, "year", [2020.5, 2021.5]),
    ],
)
def test_other_periods(labels, data, unit, times):
    portfolio = load(book(when=labels), columns=WHEN, data=data)
    assert (portfolio.calendar.unit, list(portfolio.times())) == (unit, pytest.approx(times))
    again = stored(portfolio).calendar
    assert again == portfolio.calendar
    assert list(again.read(pd.Series(labels))[0]) == list(portfolio.rows["_period"])


def test_a_length_that_is_inferred_is_an_assumption():
    monthly = book(when=[1, 2, 3], exposure=[1 / 12] * 3)
    portfolio = load(monthly, columns=WHEN)
    assert portfolio.calendar.unit == "month"
    assert assumed(portfolio, "period_length").keys == ("data.period_length",)
    assert load(monthly, columns=WHEN, data={"period_length": "year"}).calendar.unit == "year"
    assert not load(book(year=[1, 2, 3]), columns={"period": "year"}).assumptions
    assert assumed(load(book(when=["2019/20"]), columns=WHEN), "financial_year")


def test_first_days_of_months_are_monthly_rows_only_where_policies_come_back_monthly():
    policies = book(when=list(MONTHS.astype(str)), id=[1] * 18)
    monthly = load(policies, columns=WHEN | {"id": "id"})
    assert (monthly.times()[0], monthly.assumptions) == (pytest.approx(2020 + 8.5 / 12), ())
    yearly = load(policies, columns=WHEN)
    assert yearly.times()[0] == pytest.approx(2020 + 14 / 12)
    assert assumed(yearly, "row_length").keys == ("data.period_length",)
    written = load(book(when=["Jan-21", "Feb-21"], exposure=[1, 0.5]), columns=WHEN)
    assert "within its month" in assumed(written, "row_length").assumed


@pytest.mark.parametrize(
    ("labels", "data", "message"),
    [
        ([2020, 2021], {"period_length": "quarter"}, "'2020' does not name one quarter"),
        (["2020", "3"], {}, "'3' is not a period"),
        ([1, 2], {"observed_until": "2020-06-30"}, "name no year. Set `data.periods_start`"),
    ],
)
def test_periods_that_cannot_be_placed(labels, data, message):
    with pytest.raises(wb.InputError, match=message):
        load(book(when=labels), columns=WHEN, data=data)


def test_a_yearly_calendar_is_stored_as_in_format_1_and_an_old_one_reads_as_it_did():
    portfolio = load(book(when=["2021Q1", "2021Q2"]), columns=WHEN)
    old = {"period": "when", "start": None, "order": (), "last": 2021, "end_inclusive": True}
    assert portfolio.derivations.to_json() == {"steps": [], "calendar": old, "widths": {}}
    assert list(Calendar(last=21).read(pd.Series(["FY20", "FY21"]))[0]) == [20, 21]


@given(st.dates(date(1900, 1, 2), date(2100, 1, 1)), st.sampled_from([1, 3, 6, 12]))
def test_a_day_has_one_time_and_one_period(day, months):
    assert day_before(time_of(day)) == day - timedelta(1)
    calendar = Calendar(months=months, origin=months // 2)
    period = calendar.period_at(np.array([time_of(day)]))
    assert calendar.first_days(period) <= np.datetime64(day) < calendar.first_days(period + 1)
    assert calendar.periods_of(pd.DatetimeIndex([day])) == period


def test_dated_cover_is_split_by_quarter_and_stands_at_the_middle_of_what_was_earned():
    policies = {"id": [1], "start": ["2021-02-01"], "end": ["2022-01-31"]}
    claims = {"id": [1], "day": ["2021-04-01"], "loss": [5]}
    data = {"period_length": "quarter", "observed_until": "2021-08-31"}
    portfolio = load(policies, claims, columns=DATED | {"claim_date": "day"}, data=data)
    rows = portfolio.rows
    assert list(rows["_loss"]) == [0, 5, 0]
    assert list(rows["_exposure"]) == pytest.approx(np.array([59, 91, 62]) / 365)
    assert list(rows["_term_share"]) == pytest.approx(list(rows["_exposure"]))
    assert list(portfolio.times() * 12 - 2021 * 12) == pytest.approx([2, 4.5, 7])
    assert list(rows["_term_end"] - rows["_term_start"]) == pytest.approx([1] * 3)
    whole = load(policies | {"loss": [5]}, columns=DATED)
    assert list(whole.times()) == pytest.approx([2021 + 7 / 12])


@pytest.mark.parametrize("length", [None, "quarter", "month"])
@pytest.mark.parametrize(
    ("claim", "roles"),
    [
        ({"day": ["2021-02-28"]}, {"claim_date": "day"}),
        ({"when": ["2021-02"]}, {}),
        ({"when": [2021], "day": ["2021-02-01"]}, {"claim_date": "day"}),
    ],
)
def test_a_claim_finds_its_month(claim, roles, length):
    policies = book(id=[1] * 3, when=["Jan-21", "Feb-21", "Mar-21"])
    claims = {"id": [1], "loss": [5], **claim}
    found = load(policies, claims, columns=WHEN | roles, data={"period_length": length})
    assert list(found.rows["_loss"]) == [0, 5, 0]


def test_a_claim_finds_its_financial_year():
    claims = {"id": [1, 1], "day": ["2021-03-31", "2021-04-01"], "loss": [1, 2]}
    roles, data = WHEN | {"claim_date": "day"}, {"periods_start": "2020-04-01"}
    found = load(book(id=[1, 1], when=["2020/21", "2021/22"]), claims, columns=roles, data=data)
    assert list(found.rows["_loss"]) == [1, 2]


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ({"max": 2020}, [0, 1, 2, 3]),
        ({"min": "2021Q4", "below": "Feb-22"}, [13, 14, 15, 16]),
        ({"above": "2021-12-31"}, [16, 17]),
        (["2021Q1", "Feb-22"], [4, 5, 6, 17]),
        ({"drop": [2020, 2021]}, [16, 17]),
    ],
)
def test_a_filter_on_periods_of_any_length(condition, kept):
    policies = book(when=list(MONTHS.strftime("%b-%y")), loss=np.arange(18) + 1)
    portfolio = load(policies, columns=WHEN, data={"filter": {"when": condition}})
    assert list(portfolio.rows["_loss"] - 1) == kept


def test_a_bound_of_two_digits_is_the_number_in_the_label():
    policies = book(when=["FY19", "FY20"])
    portfolio = load(policies, columns=WHEN, data={"filter": {"when": {"min": 20}}})
    assert list(portfolio.rows["_period"]) == [2020]


@pytest.mark.parametrize("length", [None, "quarter"])
def test_a_lag_counts_the_periods_of_the_table_and_growth_is_over_a_year(length):
    quarters = [f"{year}Q{quarter}" for year in (2019, 2020, 2021) for quarter in (1, 2, 3, 4)]
    tables = {
        "yearly.csv": {"id": [1] * 3, "when": [2019, 2020, 2021], "size": [10, 20, 30]},
        "quarterly.csv": {"id": [1] * 12, "when": quarters, "sales": np.arange(12) + 1},
    }
    external = [
        {"table": "yearly.csv", "keys": "id", "lag": 1, "continuous": "size"},
        {
            "table": "quarterly.csv",
            "keys": "id",
            "lag": 1,
            "continuous": "sales",
            "growth": "sales",
        },
    ]
    policies = book(id=[1] * 3, when=["2020Q4", "2021Q1", "2021Q2"])
    data = {"period_length": length}
    portfolio = load(policies, columns=WHEN, data=data, tables=tables, external=external)
    expected = [[10, 7, 4 / 3], [20, 8, 1], [20, 9, 0.8]]
    columns = ["size", "sales", "sales_growth"]
    np.testing.assert_allclose(portfolio.rows[columns], expected)
    np.testing.assert_allclose(
        stored(portfolio).apply(pd.DataFrame(policies))[0][columns], expected
    )
    later = pd.DataFrame({"id": [1], "when": ["2023Q2"]})
    trimmed = stored(portfolio).since_last_period(0)[0]
    assert list(trimmed.apply(later)[0].loc[0, ["size", "sales"]]) == [30, 12]


def test_ages_and_the_period_as_a_rating_column_at_a_quarterly_grain():
    policies = book(when=["2021Q1", "2021Q3"], born=["1980-05-01"] * 2)
    keys = {"columns": WHEN, "data": {"period_length": "quarter"}}
    aged = load(policies, derived={"age": {"age": "born"}}, continuous=["age", "when"], **keys)
    assert aged.rows[["age", "when"]].to_numpy().tolist() == [[40, 2021], [41, 2021.5]]
    quoted = stored(aged).apply(pd.DataFrame({"born": ["1980-09-01"]}))[0]
    assert quoted[["age", "when"]].to_numpy().tolist() == [[41, 2021.75]]
    assert list(load(policies, factors="when", **keys).rows["when"]) == ["2021Q1", "2021Q3"]


def test_the_hold_out_and_the_folds_are_named_by_their_labels():
    policies = book(when=list(map(str, QUARTERS)))
    portfolio = load(policies, columns=WHEN, data={"period_length": "quarter"})
    settings = ValidationSettings(folds=2)
    holdout = choose_holdout(portfolio, settings, 0)
    assert holdout.description == "the last period (2021Q4)"
    folds = choose_folds(portfolio.take(holdout.train), settings, 0).folds
    assert [fold.description for fold in folds] == ["period 2021Q2", "period 2021Q3"]
