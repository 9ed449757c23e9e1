"""A fitted trend on simulated rows of known growth, whose mix of business shifts."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from workbench.data.portfolio import COVERED, PERIOD, Roles, by_peril
from workbench.losses.trend import fit_trend, size_slope

ROWS = 30_000


@pytest.fixture
def shifting():
    """The dear half of the market goes from 10% to 60% of the book, and costs twice as much."""
    rng = np.random.default_rng(3)
    year = rng.integers(0, 6, ROWS)
    dear = rng.random(ROWS) < 0.1 + 0.1 * year
    return rng, year, dear, rng.poisson(np.where(dear, 2, 1) * 1.04**year).astype(float)


def growth(year, count, roles, **columns):
    rows = pd.DataFrame({PERIOD: year, **columns})
    return fit_trend(rows, roles, count, np.ones(len(year)), year + 0.5).growth


def coded(prefixes, numbers):
    return pd.Categorical(np.char.add(prefixes, numbers.astype(str)))


def test_unheld_the_shift_passes_for_a_trend(shifting):
    _, year, _, count = shifting
    assert growth(year, count, Roles()) > 0.1


@pytest.mark.parametrize("levels", [3, 2_000])
@pytest.mark.parametrize("roles", [Roles(area="x"), Roles(crossed="x"), Roles(hierarchy=("x",))])
def test_few_or_thin_levels_are_held(shifting, roles, levels):
    rng, year, dear, count = shifting
    place = pd.Categorical(2 * rng.integers(0, levels, ROWS) + dear)
    assert growth(year, count, roles, x=place) == approx(0.04, abs=0.008)


def test_areas_of_one_row_are_held_by_their_regions(shifting):
    _, year, dear, count = shifting
    postcode = coded(np.where(dear, "N", "S"), np.arange(ROWS))
    assert growth(year, count, Roles(area="x"), x=postcode) == approx(0.04, abs=0.008)
    named = pd.Categorical(np.arange(ROWS).astype(str))
    areas = pd.DataFrame({"east": np.arange(ROWS) % 7, "north": 50.0 + dear}, named.astype(str))
    assert growth(year, count, Roles(area="x", areas=areas), x=named) == approx(0.04, abs=0.008)


def test_a_label_under_two_parents_is_two_nodes(shifting):
    rng, year, dear, count = shifting
    parent = rng.random(ROWS) < 0.5
    nodes = {"a": pd.Categorical(parent), "b": pd.Categorical(parent != dear)}
    assert growth(year, count, Roles(hierarchy=("a", "b")), **nodes) == approx(0.04, abs=0.008)


def test_the_perils_covered_are_held(shifting):
    _, year, dear, count = shifting
    cover = {by_peril(COVERED, "theft"): dear}
    assert growth(year, count, Roles(perils=("fire", "theft")), **cover) == approx(0.04, abs=0.008)


def test_a_product_that_replaces_another_is_held_though_it_tells_the_time(shifting):
    rng, year, _, _ = shifting
    new = rng.random(ROWS) < np.array([0, 0.02, 0.3, 0.7, 0.98, 1])[year]
    count = rng.poisson(np.where(new, 2, 1) * 1.04**year).astype(float)
    found = growth(year, count, Roles(factors=("x",)), x=pd.Categorical(new))
    assert found == approx(0.04, abs=0.012)


def test_an_age_and_a_year_of_birth_do_not_absorb_the_trend(shifting):
    rng, year, _, _ = shifting
    age, count = rng.integers(0, 12, ROWS), rng.poisson(1.04**year).astype(float)
    columns = {"age": pd.Categorical(age), "born": pd.Categorical(year - age)}
    assert growth(year, count, Roles(factors=("age", "born")), **columns) == approx(0.04, abs=0.008)


def test_a_season_is_no_trend():
    quarter = np.arange(8)
    times, rate = quarter / 4, np.where(quarter % 4 == 3, 2.0, 1.0) * 1.04 ** (quarter / 4)
    trend = fit_trend(pd.DataFrame({PERIOD: quarter}), Roles(), rate, np.ones(8), times, 4)
    assert trend.growth == approx(0.04)


def test_claim_sizes_grow_within_their_segments(shifting):
    _, year, dear, _ = shifting
    rows = pd.DataFrame({PERIOD: year, "x": pd.Categorical(dear)})
    sizes = np.where(dear, 5, 1) * 1.07**year
    assert size_slope(rows, Roles(factors=("x",)), year + 0.5, sizes, None)[0] == approx(
        np.log(1.07)
    )
    assert size_slope(rows, Roles(), year + 0.5, sizes, dear.astype(int))[0] == approx(np.log(1.07))
