"""What happens to each kind of odd row and claim, and that the money always adds up."""

import numpy as np
import pytest
from data_books import assumed, book, load, note
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench as wb

COUNTED = {"claim_count": "count"}


def test_zero_exposure_without_a_claim_is_left_out_and_counted():
    portfolio = load({"exposure": [1, 0, 0], "loss": [5, 0, 0]}, data={"max_set_aside": 0})
    assert (portfolio.totals["rows_read"], portfolio.totals["rows_used"]) == (3, 1)
    assert note(portfolio, "idle").count == 2
    assert portfolio.rejected.empty


def test_a_claim_without_proper_exposure_is_set_aside_and_loaded():
    portfolio = load({"exposure": [1, 0, None, -1], "loss": [100, 1, 2, 4]})
    assert portfolio.unmodelled == {"set_aside_rows": 7}
    assert portfolio.ledger == {"read": 107, "set_aside_rows": -7}
    assert portfolio.rejected[["line", "reason", "set_aside"]].to_numpy().tolist() == [
        [2, "a claim and no exposure", 1],
        [3, "a missing exposure", 2],
        [4, "a negative exposure", 4],
    ]


@pytest.mark.parametrize("defect", ["year", "exposure"])
@pytest.mark.parametrize("with_claims_file", [False, True])
def test_rows_set_aside_with_their_exposure_take_their_claims_along(defect, with_claims_file):
    loss = np.tile([10, 0, 0, 0], 10)
    claims = {"id": np.flatnonzero(loss), "year": 2020, "loss": 10} if with_claims_file else None

    def without(blank):
        policies = book(id=range(40), year=[2020] * 40, loss=loss)
        policies[defect] = [None if n in blank else each for n, each in enumerate(policies[defect])]
        return load(policies, claims, columns={"period": "year"})

    fair = without([0, 1, 2, 3])
    assert (fair.ledger, fair.unmodelled) == ({"read": 100, "set_aside_with_exposure": -10}, {})
    assert without([0, 4]).unmodelled == {"set_aside_rows": 20}


def test_what_the_row_rules_infer_is_sized_and_a_key_gives_the_other_reading():
    def rate(portfolio):
        cost = portfolio.rows["_loss"].sum() + sum(portfolio.unmodelled.values())
        return cost / portfolio.rows["_exposure"].sum()

    for kind, policies, roles, other in [
        ("blank_outcome", book(loss=[5, 0, None]), {}, "zero"),
        ("blank_outcome", book(loss=[5, 7, None]), {}, "unknown"),
        ("repeated_rows", book(id=[1, 1, 2], loss=[5, 5, 0]), {"id": "id"}, "drop"),
        ("counts_without_amount", book(loss=[8, 0], count=[2, 1]), COUNTED, "average"),
    ]:
        portfolio = load(policies, columns=roles)
        found = assumed(portfolio, kind)
        settled = load(policies, columns=roles, data={found.keys[0].removeprefix("data."): other})
        assert found.effect == pytest.approx(rate(settled) / rate(portfolio) - 1)
    assert not load(book(loss=[5, None, 0], count=[1, 0, 0]), columns=COUNTED).assumptions


def test_recoveries_are_netted_by_policy_and_a_negative_total_is_loaded():
    claims = {"id": [1, 1, 1, 2, 2, 3, 3], "loss": [300, 100, -100, 50, -80, 0.3, -0.1 - 0.2]}
    portfolio = load({"id": [1, 2, 3], "exposure": [1, 1, 1]}, claims)
    assert list(portfolio.claims["_amount"]) == [225, 75]
    assert list(portfolio.rows["_count"]) == [2, 0, 0]
    assert portfolio.unmodelled == pytest.approx({"net_recoveries": -30})
    assert load(book(loss=[10, -4])).ledger == {"read": 6, "net_recoveries": 4}


def test_a_recovery_goes_first_to_its_own_claim_and_peril():
    claims = {
        "id": [1] * 5,
        "claim": ["a", "a", "b", "c", "c"],
        "peril": ["Fire", "Fire", "Fire", "theft", "Theft "],
        "loss": [100, 20, 50, 40, -10],
    }
    policies = {"id": [1], "exposure": [1]}
    by_peril = load(policies, claims, columns={"peril": "peril"})
    assert list(by_peril.claims["_amount"]) == [100, 20, 50, 30]
    assert by_peril.roles.perils == ("Fire", "Theft")
    by_claim = load(policies, claims, columns={"claim_id": "claim"})
    assert dict(by_claim.claims[["claim", "_amount"]].to_numpy()) == {"a": 120, "b": 50, "c": 30}


def test_a_claim_with_no_policy_is_reported_and_loaded():
    claims = {"id": ["a", "zz", None], "loss": [100, 3, 4]}
    portfolio = load({"id": ["A ", None, None], "exposure": [1, 1, 1]}, claims)
    assert (note(portfolio, "orphan_claims").count, portfolio.unmodelled) == (
        2,
        {"orphan_claims": 7},
    )
    assert list(portfolio.rows["_loss"]) == [100, 0, 0]
    assert portfolio.rows["_client"].nunique() == 3
    assert list(portfolio.rejected["file"]) == ["claims.csv"] * 2


def test_frequency_counts_the_claims_that_have_an_amount():
    portfolio = load(book(loss=[90, 0, 40, None], count=[3, 2, 0, 1]), columns=COUNTED)
    assert list(portfolio.rows["_count"]) == [3, 0, 1, 0]
    assert portfolio.totals["claim_count"] == 6
    assert note(portfolio, "count_without_amount").count == 2
    assert note(portfolio, "amount_without_count").money == 40


def test_many_amounts_without_a_count_say_that_the_columns_differ():
    with pytest.warns(wb.DataWarning, match="do not seem to belong together"):
        load(book(count=[1] * 5 + [0] * 5), columns=COUNTED)


def test_a_blank_outcome_is_zero_only_in_a_file_that_writes_no_zeros():
    assert len(load(book(loss=[5, None, None])).rows) == 3
    assert list(load(book(loss=[5, 0, None])).rejected["line"]) == [3]


def test_counts_alone():
    policies = {"exposure": [1, 0, 1], "count": [4, 2, -1]}
    portfolio = load(policies, columns={"loss": None, **COUNTED})
    assert portfolio.ledger == {"read": 5, "set_aside_rows": -1}
    assert "_loss" not in portfolio.rows


def test_a_claim_that_matches_several_rows_stops_the_run():
    policies = {"id": [7, 7], "year": [2020, 2021], "exposure": [1, 1]}
    with pytest.raises(wb.InputError, match=r"'7' matches 2 policy rows \(policies.csv, row 1, 2"):
        load(policies, {"id": [7], "loss": [5]}, columns={"period": "year"})
    for claims, roles in [
        ({"year": ["FY2021"]}, {}),
        ({"ay": [2021]}, {"claim_period": "ay"}),
        ({"day": ["2021-02-01"]}, {"claim_date": "day"}),
    ]:
        found = load(
            policies, {"id": [7], "loss": [5], **claims}, columns={"period": "year", **roles}
        )
        assert list(found.rows["_loss"]) == [0, 5]


def test_claims_match_on_quarters_and_on_renewal_dates():
    policies = {"id": [1, 1], "when": ["2020Q1", "2020Q2"], "exposure": [1, 1]}
    found = load(policies, {"id": [1], "when": ["2020Q2"], "loss": [5]}, columns={"period": "when"})
    assert list(found.rows["_loss"]) == [0, 5]
    policies["when"] = ["2020-07-01", "2021-07-01"]
    claims = {"id": [1, 1], "day": ["2021-06-30", "2022-01-05"], "loss": [1, 2]}
    found = load(policies, claims, columns={"period": "when", "claim_date": "day"})
    assert list(found.rows["_loss"]) == [1, 2]


def test_duplicate_rows():
    policies, roles = book(id=[1, 1, 2, 2], car=list("aabc")), {"id": "id"}
    assert note(load(policies, columns=roles, factors=["car"]), "repeated_rows").count == 1
    dropped = load(policies, columns=roles, data={"duplicates": "drop"})
    assert (dropped.ledger, dropped.unmodelled) == ({"read": 4, "duplicate_rows": -1}, {})
    with pytest.raises(wb.InputError, match="row 2: '1' repeats an earlier row"):
        load(policies, columns=roles, data={"duplicates": "stop"})
    joined = load(policies, {"id": [1], "loss": [9]}, data={"duplicates": "drop"})
    assert list(joined.rows["_loss"]) == [9, 0, 0]


@pytest.mark.parametrize(
    ("exposure", "loss", "message"),
    [([None] * 2, [0, 0], "10.0% of the rows"), ([0, 1], [2, 0], "10.0% of the claims or their")],
)
def test_more_than_the_limit_set_aside_stops_the_run(exposure, loss, message):
    policies = {"exposure": [1] * 18 + exposure, "loss": [1] * 18 + loss}
    with pytest.raises(wb.InputError, match=f"{message}.*line 19 of policies.csv.*max_set_aside"):
        load(policies, data={"max_set_aside": 0.05})
    assert load(policies, data={"max_set_aside": 0.1}).totals["rows_read"] == 20


def test_filtered_rows_are_neither_loaded_nor_checked():
    policies = {"exposure": ["1", "0", "?"], "loss": [5, 50, 500], "line": ["Car", "Van", "Van"]}
    portfolio = load(policies, data={"filter": {"line": "car"}, "max_set_aside": 0})
    assert (portfolio.ledger, portfolio.unmodelled) == ({"read": 555, "filtered_out": -550}, {})


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ({"size": {"min": 2, "below": 10}}, [2, 3]),
        ({"size": {"above": 2, "missing": True}}, [3, 4, 5]),
        ({"size": {"missing": False}, "kind": {"drop": "b"}}, [1, 3]),
        ({"size": [1, 10]}, [1, 4]),
        ({"day": {"max": "2020-03-01"}}, [1, 2]),
        ({"day": {"min": 2021}}, [4, 5]),
        ({"day": [2021]}, [4, 5]),
    ],
)
def test_filters(condition, kept):
    days = ["2019-05-01", "2020-03-01", "2020-03-02", "2021-01-01", "2021-05-01"]
    policies = book(loss=[1, 2, 3, 4, 5], size=[1, 2, 9, 10, None], kind=list("ababa"), day=days)
    portfolio = load(policies, data={"filter": condition}, columns={"period": "day"})
    assert list(portfolio.rows["_loss"]) == kept


def test_a_slip_in_a_filter_stops():
    with pytest.raises(wb.InputError, match=r"no row has the value 'Privat'.*'Private'"):
        load(book(use=["Private", "Work"]), data={"filter": {"use": ["Privat", "Work"]}})


def test_the_scope_bears_only_its_share_of_orphan_claims():
    policies = {
        "id": [1, 2, 1],
        "year": [2021, 2021, 2019],
        "line": list("aba"),
        "exposure": [1] * 3,
    }
    claims = {
        "id": [1, 2, 1, 9, 9],
        "year": [2021, 2021, 2019, 2021, 2019],
        "loss": [10, 30, 99, 8, 7],
    }
    scope = {"filter": {"line": "a", "year": {"min": 2020}}}
    assert load(policies, claims, columns={"period": "year"}, data=scope).unmodelled == {
        "orphan_claims": 2
    }


@pytest.mark.parametrize(("later", "reading", "right"), [(10, "distinct", 300), (15, "last", 450)])
def test_claims_listed_twice_or_as_running_balances(later, reading, right):
    claims = {"id": 1, "claim": [*range(30)] * 2, "loss": [10] * 30 + [later] * 30}
    added = load(book(id=[1]), claims, columns={"claim_id": "claim"})
    found = assumed(added, "repeated_claims")
    assert added.rows["_loss"].sum() * (1 + found.effect) == pytest.approx(right)
    once = load(book(id=[1]), claims, columns={"claim_id": "claim"}, data={"claim_lines": reading})
    assert (once.ledger, once.assumptions) == ({"read": right + 300, "duplicate_rows": -300}, ())


def test_a_filter_on_claims():
    claims = {"id": [1, 1], "loss": [5, 70], "status": ["open", "void"]}
    portfolio = load(book(id=[1]), claims, data={"claim_filter": {"status": {"drop": "void"}}})
    assert portfolio.ledger == {"read": 75, "filtered_out": -70}


AMOUNTS = st.sampled_from([0.0, None]) | st.integers(-500, 5_000).map(lambda cents: cents / 100)
POLICIES = st.lists(
    st.tuples(
        st.sampled_from([1, 1, 1, 0.5, 0, -1, None]), AMOUNTS, st.integers(0, 2), st.integers(0, 3)
    ),
    min_size=1,
    max_size=12,
)
CLAIMS = st.lists(st.tuples(st.integers(0, 14), AMOUNTS, st.sampled_from("xy")), max_size=20)


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")
@settings(max_examples=80)
@given(POLICIES, st.none() | CLAIMS)
def test_the_money_reconciles_for_any_portfolio(policies, claims):
    exposure, loss, count, line = zip((1, 1000.0, 1, 1), *policies, strict=True)
    frame = {
        "id": range(len(loss)),
        "exposure": exposure,
        "loss": loss,
        "count": count,
        "line": line,
    }
    roles = dict(COUNTED)
    if claims is not None:
        owner, loss, peril = zip((0, 1000.0, "x"), *claims, strict=True)
        claims, roles["peril"] = {"id": owner, "loss": loss, "peril": peril}, "peril"
    portfolio = load(frame, claims, columns=roles, data={"filter": {"line": {"min": 1}}})

    rows, ledger, read = portfolio.rows, portfolio.ledger, sum(filter(None, loss))
    assert ledger["read"] == portfolio.totals["loss"] == pytest.approx(read)
    assert sum(ledger.values()) == pytest.approx(rows["_loss"].sum())
    in_scope = rows["_loss"].sum() + sum(portfolio.unmodelled.values())
    left_out = ledger.get("filtered_out", 0) + ledger.get("set_aside_with_exposure", 0)
    assert in_scope == pytest.approx(read + left_out)
    assert (rows["_exposure"] > 0).all()
    assert (rows["_loss"] >= 0).all()
    assert ((rows["_count"] > 0) == (rows["_loss"] > 0)).all()
    if claims is not None:
        for client, total in zip(rows["_client"], rows["_loss"], strict=True):
            own = [amount or 0 for i, amount in zip(owner, loss, strict=True) if str(i) == client]
            assert total == pytest.approx(max(sum(own), 0), abs=1e-9)
        assert (portfolio.claims["_amount"] > 0).all()
        by_row = np.bincount(portfolio.claims["_row"], portfolio.claims["_amount"], len(rows))
        np.testing.assert_allclose(by_row, rows["_loss"])


def test_periods_dated_at_their_close_never_take_the_next_years_claims():
    policies = {"id": [1, 1], "when": ["2020-12-31", "2021-12-31"], "exposure": [1, 1]}
    claims = {"id": [1], "day": ["2021-03-01"], "loss": [5]}
    roles = {"period": "when", "claim_date": "day"}
    assert list(load(policies, claims, columns=roles).rows["_loss"]) == [0, 5]
    with pytest.raises(wb.InputError, match="may open its period or close it"):
        load(policies | {"when": ["2020-06-30", "2021-06-30"]}, claims, columns=roles)


def test_a_book_whose_amounts_are_negative_in_all_has_no_price():
    with pytest.raises(wb.InputError, match="add up to zero or less"):
        load(book(loss=[1, -9]))
