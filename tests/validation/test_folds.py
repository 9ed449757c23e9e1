import numpy as np
import pandas as pd
import pytest

from workbench.data.portfolio import CLIENT, EXPOSURE, PERIOD, Portfolio, Roles
from workbench.errors import InputError
from workbench.validation.folds import choose_folds, choose_holdout, rates_clients
from workbench.validation.settings import ValidationSettings


def panel(clients=50, periods=1, rows_each=1, has_id=True, hierarchy=()):
    client = np.tile(np.arange(clients), periods * rows_each)
    names = pd.Categorical([f"c{number:03d}" for number in client])
    rows = pd.DataFrame(
        {
            EXPOSURE: 1.2**client,
            PERIOD: 2001 + np.arange(periods).repeat(clients * rows_each),
            "firm": names,
            "alias": names,
            "sector": pd.Categorical((client % 3).astype(str)),
        }
    )
    rows = rows.assign(**{CLIENT: names}) if has_id else rows
    return Portfolio(rows=rows, roles=Roles(client="firm" if has_id else None, hierarchy=hierarchy))


def splits(portfolio, seed=1, **settings):
    settings = ValidationSettings(**settings)
    holdout = choose_holdout(portfolio, settings, seed)
    training = portfolio.take(holdout.train)
    return holdout, training.rows, choose_folds(training, settings, seed)


@pytest.mark.parametrize(
    ("book", "held_out", "scheme"),
    [
        ({"periods": 8}, "the last period (2008)", "5 folds of whole clients"),
        ({"periods": 3}, "the last period (2003)", "5 folds of whole clients"),
        ({"periods": 2}, "fifth of the clients", "5 folds of whole clients"),
        ({}, "fifth of the clients", "5 folds of whole clients"),
        ({"has_id": False}, "fifth of the rows", "5 folds of random rows"),
        ({"has_id": False, "periods": 3}, "last period", "5 folds of random rows"),
        ({"has_id": False, "periods": 4, "hierarchy": ("sector",)}, "last period", "2 rolling"),
        ({"has_id": False, "periods": 4, "hierarchy": ("firm",)}, "last period", "1 rolling"),
        ({"has_id": False, "periods": 7}, "last period", "4 rolling"),
        ({"periods": 8, "hierarchy": ("sector",)}, "last period", "whole clients"),
        ({"periods": 8, "hierarchy": ("sector", "firm")}, "last period", "5 rolling"),
        ({"periods": 8, "hierarchy": ("sector", "alias")}, "last period", "5 rolling"),
        ({"periods": 3, "hierarchy": ("firm",), "rows_each": 2}, "last period", "1 rolling"),
        ({"periods": 3, "hierarchy": ("firm",)}, "last period", "random rows"),
        ({"clients": 3, "rows_each": 20}, "fifth of the rows", "random rows"),
        ({"clients": 6, "has_id": False}, "fifth of the rows", "2 folds"),
    ],
)
def test_the_scheme_suits_the_data(book, held_out, scheme):
    portfolio = panel(**book)
    holdout, rows, chosen = splits(portfolio)
    assert held_out in holdout.description
    assert scheme in chosen.description
    assert sorted([*holdout.train, *holdout.test]) == list(range(len(portfolio.rows)))
    tested = np.concatenate([fold.test for fold in chosen.folds])
    assert len(set(tested)) == len(tested)
    assert chosen.kind == "periods" or len(tested) == len(rows)
    for fold in chosen.folds:
        learned, scored = rows.iloc[fold.train], rows.iloc[fold.test]
        assert len(learned) and len(scored) and not set(fold.train) & set(fold.test)
        if chosen.kind == "clients":
            assert not set(learned[CLIENT]) & set(scored[CLIENT])
        if chosen.kind == "periods":
            assert learned[PERIOD].max() == scored[PERIOD].min() - 1


def test_held_out_clients_follow_the_seed_and_not_the_row_order():
    def held_out(portfolio, seed):
        return set(portfolio.rows[CLIENT].iloc[splits(portfolio, seed)[0].test])

    portfolio = panel(periods=2)
    shuffled = portfolio.take(np.random.default_rng(0).permutation(100))
    assert len(held_out(portfolio, 1)) == 10
    assert held_out(portfolio, 1) == held_out(shuffled, 1) != held_out(portfolio, 2)


def test_the_largest_clients_go_to_different_folds():
    _, rows, scheme = splits(panel(periods=3))
    largest = {f"c{number:03d}" for number in range(45, 50)}
    assert [len(largest & set(rows[CLIENT].iloc[f.test])) for f in scheme.folds] == [1] * 5


def test_many_short_periods_are_tested_in_runs():
    scheme = splits(panel(clients=5, periods=41), scheme="periods")[2]
    assert [fold.description for fold in scheme.folds][::4] == [
        "periods 2021 to 2024",
        "periods 2037 to 2040",
    ]


@pytest.mark.parametrize(
    ("book", "settings", "message"),
    [
        ({}, {"holdout": "last_period"}, "two periods"),
        ({}, {"scheme": "periods"}, "two periods"),
        ({"has_id": False}, {"scheme": "clients"}, "columns.id"),
        ({"clients": 4}, {}, "There are 4 rows"),
    ],
)
def test_an_impossible_scheme_is_refused(book, settings, message):
    with pytest.raises(InputError, match=message):
        splits(panel(**book), **settings)


@pytest.mark.parametrize(("alone", "expected"), [(5, False), (6, True)])
def test_the_id_rates_when_most_rows_are_in_groups_of_one_client(alone, expected):
    """The label 'x' recurs under each parent, and names a different group there."""
    tops = [f"t{n // 2}" for n in range(alone)] + ["shared"] * (10 - alone)
    clients = [f"c{n // 2}" for n in range(alone)] + [f"d{n}" for n in range(10 - alone)]
    rows = pd.DataFrame({"top": tops, "low": "x", CLIENT: clients}).astype("category")
    assert rates_clients(rows, Roles(hierarchy=("top", "low"), client="id")) is expected
