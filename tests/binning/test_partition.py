from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workbench.binning.partition import (
    equal_partition,
    natural_breaks,
    optimal_partition,
    optimal_partitions,
)
from workbench.errors import InputError

points = st.lists(st.tuples(st.integers(-20, 20), st.integers(1, 9)), min_size=1, max_size=9)


def squares(values, weights, breaks):
    runs = zip(np.split(values, breaks), np.split(weights, breaks), strict=True)
    return sum(w @ (x - np.average(x, weights=w)) ** 2 for x, w in runs)


@given(points, st.booleans(), st.integers(0, 15))
def test_partition_equals_brute_force(pairs, ordered, least):
    values, weights = np.array(sorted(pairs) if ordered else pairs, dtype=float).T
    found = optimal_partitions(values, weights, len(values), [(weights, least)])
    assert len(found[0]) == 0
    for k in range(2, len(values) + 1):
        allowed = [
            squares(values, weights, breaks)
            for breaks in combinations(range(1, len(values)), k - 1)
            if min(run.sum() for run in np.split(weights, breaks)) >= least
        ]
        assert (len(found) >= k) == bool(allowed)
        if allowed:
            assert len(found[k - 1]) == k - 1
            assert min(run.sum() for run in np.split(weights, found[k - 1])) >= least
            assert squares(values, weights, found[k - 1]) == pytest.approx(min(allowed), abs=1e-9)


@pytest.mark.parametrize("share", [0, 0.03, 0.12])
def test_the_search_on_sorted_values_equals_the_full_search(share):
    rng = np.random.default_rng(1)
    values, weights = np.sort(rng.lognormal(size=300)), rng.lognormal(0, 1.5, 300)
    minimums = [(weights, share * weights.sum())]
    halved = optimal_partitions(values, weights, 9, minimums)
    full = optimal_partitions(-values, weights, 9, minimums)
    assert [list(breaks) for breaks in halved] == [list(breaks) for breaks in full]


def test_natural_breaks_secura(shared):
    # R classInt 0.4.9: classIntervals(r$Loss, 6, style = "fisher")
    losses = pd.read_csv(shared / "secura_re.csv")["Loss"]
    assert list(np.bincount(natural_breaks(losses, None, 6))) == [141, 118, 74, 25, 8, 5]


@given(points, st.integers(1, 4))
def test_an_integer_weight_equals_repeated_values(pairs, k):
    values, weights = np.array(pairs).T
    repeated = natural_breaks(np.repeat(values, weights), None, k)
    assert list(repeated) == list(np.repeat(natural_breaks(values, weights, k), weights))


def test_equal_values_share_a_class():
    assert list(natural_breaks([3, 1, 3, 1], None, 4)) == [1, 0, 1, 0]


def test_a_run_keeps_the_order_of_the_covariate():
    assert list(optimal_partition([5, 5, 0, 0, 5], None, 3)) == [0, 0, 1, 1, 2]


def test_equal_runs_leave_a_mass_alone():
    assert list(equal_partition(np.ones(12), 4)) == [3, 6, 9]
    assert list(equal_partition(np.array([50.0, *[1] * 9]), 4)) == [1, 4, 7]


@pytest.mark.parametrize(
    ("values", "weights", "k"),
    [([], None, 2), ([1, np.nan], None, 2), ([1, 2], [1, -1], 2), ([1, 2], [1], 2), ([1], None, 0)],
)
def test_bad_input(values, weights, k):
    with pytest.raises(InputError, match="partition needs"):
        natural_breaks(values, weights, k)
