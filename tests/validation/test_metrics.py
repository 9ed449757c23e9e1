import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as sk

from workbench.errors import InputError
from workbench.validation import curves, metrics
from workbench.validation.minimax import minimax_gini, ordered_gini, ordered_lorenz_curve

# Few distinct values, so that most books have ties.
_row = st.tuples(st.sampled_from([0, 0, 1, 2.5, 40]), st.integers(1, 4), st.integers(1, 5))
books = (
    st.lists(_row, min_size=2, max_size=30)
    .map(lambda rows: np.array(rows, dtype=float).T)
    .filter(lambda book: np.ptp(book[0]) > 0)
)
SCORES = [
    metrics.gini,
    metrics.normalized_gini,
    metrics.deviance,
    metrics.mean_squared_error,
    metrics.loss_ratio,
    lambda *book: curves.lorenz_curve(*book).to_numpy(),
    lambda *book: curves.lift_chart(*book, buckets=4).to_numpy(),
    lambda y, p, w: curves.double_lift(y, 5 - p, p, w, buckets=3).to_numpy(),
    lambda y, p, w: ordered_gini(y, 5 - p, p, w)[0],
]


@given(books, st.randoms(use_true_random=False))
def test_row_order_never_matters(book, random):
    shuffled = book[:, random.sample(range(book.shape[1]), book.shape[1])]
    for score in [*SCORES, lambda y, p, w: ordered_gini(y, 5 - p, p, w)[1]]:
        assert score(*shuffled) == pytest.approx(score(*book), abs=1e-12)


@given(books)
def test_an_integer_weight_equals_repeated_rows(book):
    y, prediction, weights = book
    repeats = weights.astype(int)
    for score in SCORES:
        repeated = score(y.repeat(repeats), prediction.repeat(repeats), None)
        assert repeated == pytest.approx(score(*book), abs=1e-12)


@given(books)
def test_gini_is_a_sum_over_pairs_in_which_ties_count_nothing(book):
    y, prediction, w = book
    pairs = np.outer(y * w, w) * np.sign(prediction[:, None] - prediction)
    assert metrics.gini(*book) == pytest.approx(pairs.sum() / (y @ w * w.sum()), abs=1e-12)


@given(books)
def test_gini_reads_ranks_alone(book):
    y, prediction, w = book
    index = metrics.gini(*book)
    assert metrics.gini(y, np.ones(len(y)), w) == 0
    assert metrics.gini(7 * y, np.exp(prediction), w / 1000) == pytest.approx(index, abs=1e-12)
    assert metrics.gini(y, -prediction, w) == pytest.approx(-index, abs=1e-12)
    assert metrics.gini([*y, 9], [*prediction, 2.5], [*w, 0]) == pytest.approx(index, abs=1e-12)
    assert metrics.normalized_gini(y, y, w) == 1
    assert abs(metrics.normalized_gini(*book)) <= 1 + 1e-12


def test_the_three_forms_by_hand():
    y, prediction, w = [0, 1, 3], [1, 3, 2], [2, 1, 1]
    # The curve runs through (1/2, 0), (3/4, 3/4) and (1, 1): its area is 5/16.
    assert metrics.gini(y, prediction, w) == pytest.approx(3 / 8)
    assert metrics.normalized_gini(y, prediction, w) == pytest.approx((3 / 8) / (5 / 8))
    assert metrics.unweighted_gini(y, prediction) == pytest.approx(1 / 6)


@pytest.fixture(scope="module")
def book():
    random = np.random.default_rng(1)
    rate, w = random.choice([0.1, 0.2, 0.5, 1.0], 2000), random.uniform(0.2, 2, 2000)
    return random.poisson(rate * w) / w, rate, w


def test_on_claim_indicators_the_normalized_gini_is_twice_the_auc_less_one(book):
    y, rate, w = book
    auc = sk.roc_auc_score(y > 0, rate, sample_weight=w)
    assert metrics.normalized_gini(y > 0, rate, w) == pytest.approx(2 * auc - 1)


@pytest.mark.parametrize("power", [0, 1, 1.05, 1.77, 2, 3])
def test_deviance_matches_scikit_learn(book, power):
    y, rate, w = book
    y = y + (power >= 2)
    expected = sk.mean_tweedie_deviance(y, rate, sample_weight=w, power=power)
    assert metrics.deviance(y, rate, w, power=power) == pytest.approx(expected)


def test_the_curves_enclose_the_gini_index(book):
    lorenz = curves.lorenz_curve(*book, points=5001)
    gain = curves.gain_curve(lorenz)
    index = metrics.gini(*book)
    assert 1 - 2 * np.trapezoid(lorenz.loss, lorenz.exposure) == pytest.approx(index, abs=1e-6)
    assert 2 * np.trapezoid(gain.loss, gain.exposure) - 1 == pytest.approx(index, abs=1e-6)
    y, rate, w = book
    ordered = ordered_lorenz_curve(y, np.sqrt(rate), rate, w, points=5001)
    area = 1 - 2 * np.trapezoid(ordered.loss, ordered.premium)
    assert area == pytest.approx(ordered_gini(y, np.sqrt(rate), rate, w)[0], abs=1e-6)


def test_lift_buckets_split_a_large_row_and_keep_the_totals():
    chart = curves.lift_chart([1, 5], [2, 4], [3, 1], buckets=2)
    assert chart.to_dict("list") == {"exposure": [2, 2], "observed": [1, 3], "predicted": [2, 3]}
    assert curves.lift_fit(chart) == pytest.approx((0.5, 0.5))
    assert np.isnan(curves.lift_fit(curves.lift_chart([1, 5], [2, 2]))[1])


def test_observed_against_expected_has_the_error_of_a_ratio(book):
    y, rate, w = book
    table = curves.observed_expected(y, 2 * rate, np.where(rate > 0.3, "high", "low"), w)
    high = rate > 0.3
    claims = (y * w)[high].sum()
    assert table.loc["high", "ratio"] == pytest.approx(claims / (2 * rate * w)[high].sum())
    assert table.loc["high", "error"] == pytest.approx(0.5 / np.sqrt(claims), rel=0.08)


def test_repeating_a_clients_rows_adds_no_certainty(book):
    y, rate, w = book
    clients, twice = np.tile(np.arange(len(y)), 2), [np.tile(column, 2) for column in book]
    once = curves.observed_expected(y, rate, rate, w)
    both = curves.observed_expected(twice[0], twice[1], twice[1], twice[2], clients)
    assert both["error"].to_numpy() == pytest.approx(once["error"].to_numpy())
    error = ordered_gini(twice[0], np.sqrt(twice[1]), twice[1], twice[2], clients)[1]
    assert error == pytest.approx(ordered_gini(y, np.sqrt(rate), rate, w)[1], rel=0.01)


def test_a_multiple_of_the_base_finds_nothing():
    base = np.random.default_rng(2).uniform(1, 9, 500)
    assert ordered_gini(base**2, base, 1.1 * base) == (0, 0)


def test_gini_minimax_belgium(shared):
    # R, cplm 0.7.12.1: gini("amount", c("flat", "by_age", "by_bm"), data = g), in percent.
    index = [
        [0, 16.3497071241, 20.5822475371],
        [-4.75104476952, 0, 13.092373931],
        [-7.13011878407, 1.43496787299, 0],
    ]
    error = [
        [0, 1.272482723, 1.14941568697],
        [1.30771101702, 0, 1.23708552512],
        [1.12535383799, 1.2075290174, 0],
    ]
    g = pd.read_csv(shared / "beMTPL97.csv.gz")
    rates = {
        "flat": np.ones(len(g)),
        "by_age": np.exp(-0.015 * g.ageph + 1e-9 * g.id),
        "by_bm": np.exp(0.06 * g.bm + 1e-9 * (1 + np.pi) * g.id),
    }
    table = minimax_gini(g.amount / g.expo, rates, g.expo)
    assert 100 * table.gini.to_numpy() == pytest.approx(np.array(index), abs=1e-3)
    assert 100 * table.error.to_numpy() == pytest.approx(np.array(error), rel=0.01)
    assert table.choice == "by_bm"


def test_with_no_loss_there_is_no_gini():
    assert np.isnan(metrics.gini([0, 0], [1, 2]))
    assert minimax_gini([0, 0], {"a": [1, 2], "b": [2, 1]}).choice is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.gini([1, 2], [1]), "y has 2, prediction has 1"),
        (lambda: metrics.gini([1, 2], [1, np.nan]), "prediction holds nan at position 1"),
        (lambda: metrics.gini([1, 2], [1, 2], [1, -1]), "sample_weight holds -1"),
        (lambda: metrics.gini([], []), "no exposure"),
        (lambda: metrics.gini(["a"], [1]), "y must hold numbers"),
        (lambda: metrics.deviance([1, 2], [1, -3]), "prediction holds -3"),
        (lambda: metrics.deviance([0, 2], [1, 3], power=2), "y holds 0"),
        (lambda: ordered_gini([1, 2], [1, 0], [1, 1]), "base holds 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
