import numpy as np
import pandas as pd
import pytest

from workbench import InputError
from workbench.data.simulation.book import simulate, write_simulation


@pytest.fixture(scope="module")
def tables():
    return simulate(30_000)


def test_the_book_has_the_promised_shape(tables):
    policies, claims = tables["policies"], tables["claims"]
    assert len(policies) == pytest.approx(200_000, rel=0.03)
    assert (policies["year"].nunique(), policies["industry"].nunique()) == (8, 30)
    assert policies["branch"].nunique() == pytest.approx(300, rel=0.1)
    with_claims = len(claims[["company", "year"]].drop_duplicates())
    assert 1 - with_claims / len(policies) == pytest.approx(0.85, abs=0.015)
    assert tables["financials"]["company"].nunique() == pytest.approx(21_000, rel=0.02)


def test_settled_years_cost_the_true_rate_and_the_last_year_falls_short(tables):
    policies = tables["policies"]
    expected = (policies["true_rate"] * policies["payroll"]).groupby(policies["year"]).sum()
    booked = tables["claims"].groupby("year")["incurred"].sum()
    assert booked.iloc[:4].sum() == pytest.approx(expected.iloc[:4].sum(), rel=0.05)
    assert booked.iloc[-1] < 0.8 * expected.iloc[-1]


def test_movements_add_up_to_each_claim(tables):
    moved = tables["payments"].groupby("claim")[["paid", "incurred"]].sum()
    claims = tables["claims"].set_index("claim")[["paid", "incurred"]]
    np.testing.assert_allclose(moved.loc[claims.index], claims, atol=1e-6)


def test_a_seed_gives_the_same_files(tmp_path):
    write_simulation(tmp_path, 200, seed=3)
    written = pd.read_csv(tmp_path / "claims.csv")["incurred"].tolist()
    assert written == simulate(200, seed=3)["claims"]["incurred"].tolist()
    assert written != simulate(200, seed=4)["claims"]["incurred"].tolist()


def test_too_few_companies_are_refused():
    with pytest.raises(InputError, match="100 or more"):
        simulate(5)
