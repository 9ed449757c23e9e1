"""One-way tables and associations."""

import numpy as np
import pandas as pd
import pytest
from data_books import book, load
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency

from workbench.analysis import exploration


def test_a_one_way_table():
    policies = {"exposure": [1, 3, 2], "loss": [10, 50, 0], "n": [1, 2, 0], "a": list("xxy")}
    rows = load(policies, columns={"claim_count": "n"}, factors="a").rows
    table = exploration.one_way(rows, "a")
    assert table.loc["x", ["rows", "frequency", "severity", "loss_cost"]].tolist() == [
        2,
        0.75,
        20,
        15,
    ]
    assert np.isnan(table.loc["y", "severity"])
    assert exploration.claim_free_levels(rows, ["a"]) == [("a", "y")]


@given(
    st.lists(st.floats(-1e7, 1e7) | st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=60)
)
def test_bands_keep_the_order_of_any_numbers(values):
    rows = pd.DataFrame({"x": values, "_exposure": 1.0}).sort_values("x")
    bands = exploration.grouped(rows, "x")
    assert (np.diff(bands.codes) >= 0).all()
    assert list(bands == "(missing)") == list(rows["x"].isna())


def test_bands_share_out_what_a_heavy_value_leaves():
    rows = pd.DataFrame({"x": [50.0] * 1000 + list(range(51, 100)), "_exposure": 1.0})
    assert list(exploration.grouped(rows, "x").value_counts()) == [1000, *[7] * 7, 0]


def test_cramers_v_is_the_corrected_one():
    random = np.random.default_rng(1)
    a, noise = random.integers(0, 4, 500), random.integers(0, 40, 500)
    b = np.where(random.random(500) < 0.4, a % 3, random.integers(0, 3, 500))
    columns = {"a": a, "b": b, "noise": noise, "half": a // 2}
    matrix = exploration.cramers_v(load(book(**columns), factors=list(columns)).rows, list(columns))
    phi2 = chi2_contingency(pd.crosstab(a, b)).statistic / 500
    assert matrix.loc["a", "b"] == pytest.approx(np.sqrt((phi2 - 6 / 499) / (2 - 4 / 499)))
    assert matrix.loc["a", "noise"] < 0.1  # uncorrected, it would be near 0.28
    assert matrix.loc["a", "half"] > 0.99
