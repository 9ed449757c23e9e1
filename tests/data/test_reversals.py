"""Cancellations that are booked as rows of negative exposure."""

import numpy as np
import pytest
from data_books import assumed, load
from hypothesis import given, settings
from hypothesis import strategies as st

ROLES = {"id": "id", "period": "year", "premium": "premium"}


def table(*rows):
    names = "id", "year", "car", "exposure", "loss", "premium"
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def test_a_reversal_goes_to_the_risk_that_it_cancels_with_its_premium():
    policies = table(
        (1, 2020, "a", 1, 40, 100),
        (1, 2020, "b", 2, 0, 500),
        (1, 2020, "a", -0.25, 0, -25),
        (2, 2020, "a", 1, 0, 100),
        (2, 2021, "a", -0.5, 0, -50),  # booked in the next year
        (3, 2020, "a", 1, 9, 100),
        (3, 2020, "a", -1, -9, -100),
    )
    portfolio = load(policies, columns=ROLES, factors="car", data={"max_set_aside": 0})
    assert portfolio.rows[["car", "_exposure", "_loss", "_premium"]].to_numpy().tolist() == [
        ["a", 0.75, 40, 75],
        ["b", 2, 0, 500],
        ["a", 0.5, 0, 50],
    ]


def test_a_claim_finds_its_row_among_a_reversal_and_a_reissue():
    policies = {
        "id": [1, 1, 1],
        "start": ["2021-01-01", "2021-07-01", "2021-07-01"],
        "end": ["2021-12-31"] * 3,
        "car": ["old", "old", "new"],
        "exposure": [1, -0.5, 0.5],
    }
    claims = {"id": [1, 1], "day": ["2021-06-30", "2021-07-01"], "loss": [1, 2]}
    roles = {"start": "start", "end": "end", "claim_date": "day"}
    rows = load(policies, claims, columns=roles, factors="car").rows
    assert rows[["car", "_exposure", "_loss", "_time"]].to_numpy().tolist() == [
        ["old", 0.5, 1, 2021.25],
        ["new", 0.5, 2, 2021.75],
    ]


def test_a_reversal_of_nothing_is_set_aside_as_an_assumption():
    policies = table((1, 2020, "a", 1, 5, 1), (2, 2020, "a", 1, 5, 1), (3, 2020, "a", -0.4, 0, 1))
    portfolio = load(policies, columns=ROLES)
    assert list(portfolio.rejected["reason"]) == ["a negative exposure"]
    assert assumed(portfolio, "negative_exposure").effect == pytest.approx(2 / 1.6 - 1)


TERMS = st.tuples(
    st.integers(0, 2), st.integers(2020, 2021), st.sampled_from("ab"), st.integers(0, 4)
)


@settings(max_examples=12)
@given(st.lists(TERMS, max_size=8), st.randoms(use_true_random=False))
def test_each_class_keeps_its_net_exposure_in_any_order_of_rows(terms, random):
    rows = [(9, 2020, "a", 1.0, 7, 1)]
    for client, year, car, quarters in terms:
        rows += [(client, year, car, 1.0, 0, 1), (client, year, car, -quarters / 4, 0, 0)]
    random.shuffle(rows)
    policies = table(*rows)
    found = load(policies, columns=ROLES, factors="car", data={"max_set_aside": 0}).rows
    for car in "ab":
        net = np.sum(policies["exposure"], where=np.array(policies["car"]) == car)
        assert found["_exposure"][found["car"] == car].sum() == pytest.approx(net)
