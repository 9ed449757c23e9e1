import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from smooth_book import smooth_book

import workbench as wb
from workbench.binning.bands import Bands
from workbench.binning.binning import Cutter, learn_binning
from workbench.binning.settings import BandSettings, ColumnBands, ZoneSettings
from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, Roles
from workbench.data.target import Target
from workbench.files.labels import MISSING
from workbench.models.cuts import band_labels, candidate_cuts, merged_labels, roundest

BOOK = smooth_book(12_000)
ROWS = BOOK.assign(**{EXPOSURE: BOOK["exposure"], COUNT: BOOK["poisson"] * BOOK["exposure"]})
FREQUENCY = Target("frequency", "poisson")


def learn(rows, *columns, target=FREQUENCY, **settings):
    roles = Roles(continuous=columns)
    return learn_binning(rows, target, roles, BandSettings(**settings), ZoneSettings())


def rows_of(x, mean, seed=1):
    return pd.DataFrame({"x": x, EXPOSURE: 1.0, COUNT: np.random.default_rng(seed).poisson(mean)})


@pytest.fixture(scope="module")
def cutter():
    return Cutter(learn(ROWS, "age", "noise"), ROWS)


def shares(bands, amount=EXPOSURE):
    return ROWS.groupby(bands.assign(ROWS[bands.column]))[amount].sum() / ROWS[amount].sum()


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [
        (43, 57, 50),
        (41, 48, 45),
        (46, 48, 47),
        (-3, 9, 0),
        (0.28, 0.31, 0.3),
        (-2700, -2400, -2500),
    ],
)
def test_the_roundest_number(low, high, cut):
    assert roundest(low, high) == cut


@given(
    st.lists(st.floats(-1e12, 1e12, allow_subnormal=False), min_size=1, max_size=150, unique=True)
)
def test_every_candidate_cut_parts_some_values(values):
    values = np.unique(values)
    cuts = candidate_cuts(values, np.ones(len(values)))
    assert np.bincount(np.searchsorted(cuts, values, side="right"), minlength=len(cuts) + 1).all()
    assert len(set(band_labels(cuts))) == len(cuts) + 1


def test_labels_say_exactly_what_a_band_holds():
    assert band_labels([25, 26, 30], True) == ("under 25", "25", "26 to 29", "30 and over")
    assert band_labels([1995, 2005], True)[1] == "1995 to 2004"
    assert band_labels([5000, 2e6], True)[1] == "5,000 to under 2,000,000"
    assert band_labels([-0.5, 1e-5])[1] == "-0.5 to under 0.00001"


def test_bands_are_closed_on_the_left_and_open_at_both_ends():
    bands = Bands("x", (1.0, 2.0), ("a", "b", "c"))
    assert list(bands.assign([-1e9, 1, 1.999, 2, 1e9, np.nan])) == [*"abbcc", MISSING]


def test_a_step_is_found_at_a_round_number():
    x = np.random.default_rng(2).lognormal(11, 1, 30_000)
    cuts = learn(rows_of(x, np.where(x < 50_000, 0.5, 1.0)), "x", count=2).bands["x"].cuts
    assert cuts == (50_000,)


def test_a_mass_at_zero_gets_a_band_of_its_own():
    rng = np.random.default_rng(3)
    x = rng.lognormal(5, 1, 10_000) * (rng.random(10_000) < 0.6)
    first = learn(rows_of(x, np.where(x == 0, 2.0, 1.0)), "x").bands["x"].cuts[0]
    assert first > 0
    assert np.mean((x > 0) & (x < first)) < 0.002


def test_few_values_are_cut_at_the_values():
    x = np.repeat([250.0, 500, 2500], 2000)
    assert learn(rows_of(x, (x / 500) ** -0.4), "x").bands["x"].cuts == (500, 2500)


def test_noise_mostly_gets_one_band():
    x = np.random.default_rng(4).random(2000)
    cut = [bool(learn(rows_of(x, np.ones(2000), s), "x").bands["x"].cuts) for s in range(40)]
    assert np.mean(cut) < 0.3  # AIC keeps one useless parameter 16% of the time


@pytest.mark.parametrize("value", [7.0, np.nan])
def test_a_column_that_does_not_vary_has_one_band(value):
    binning = learn(ROWS.assign(x=value), "x")
    assert binning.bands["x"].labels == ("any value",)
    assert binning.transform(ROWS.assign(x=value))["x"].nunique() == 1


def test_constraints_hold(cutter):
    bands = cutter.bands("age", BandSettings(count=12, min_share=0.15))
    assert (len(bands.labels), shares(bands).min() >= 0.15) == (6, True)
    bands = cutter.bands("age", BandSettings(count=12, min_claims=2000))
    assert (ROWS[COUNT] > 0).groupby(bands.assign(ROWS["age"])).sum().min() >= 2000


@pytest.mark.parametrize(("method", "amount"), [("quantile", EXPOSURE), ("experience", COUNT)])
def test_equal_bands(cutter, method, amount):
    bands = cutter.bands("age", BandSettings(method=method, count=5))
    np.testing.assert_allclose(shares(bands, amount), 0.2, atol=0.02)


@pytest.mark.parametrize("method", ["smooth", "quantile"])
def test_monotone_bands_have_monotone_rates(cutter, method):
    def steps(**choices):
        bands = cutter.bands("age", BandSettings(method=method, columns={"age": choices}))
        return np.diff(shares(bands, COUNT) / shares(bands))

    assert steps().max() > 0
    assert len(steps(monotone="decreasing")) > 1
    assert steps(monotone="decreasing").max() < 0


@pytest.mark.parametrize("family", ["poisson", "tweedie", "gamma", "lognormal", "gaussian"])
def test_the_criterion_is_that_of_the_refitted_glm(family):
    rows = ROWS.assign(**{LOSS: BOOK[family] * BOOK["exposure"]})
    binning = learn(rows, "age", target=Target("loss_cost", family), method="quantile")
    cutter, scores, deviances = Cutter(binning, rows), binning.bands["age"].scores, {}
    for count in (2, 6):
        banded = cutter.recut(BandSettings(method="quantile", count=count)).transform(rows)
        glm = wb.GLM(["age"], family=family, power=binning.power)
        deviances[count] = glm.fit(banded, BOOK[family], BOOK["exposure"]).deviance_
    change = (deviances[2] - deviances[6]) / binning.gam.smoothing_dispersion_ - 2 * 4
    assert scores[2] - scores[6] == pytest.approx(change)


def test_recutting_one_column_leaves_the_rest(cutter):
    settings = BandSettings(count=3, columns={"age": {"cuts": [25, 60]}})
    recut = cutter.recut(settings, only="age")
    assert recut.bands["age"].labels == ("under 25", "25 to 59", "60 and over")
    assert recut.bands["noise"] is cutter.binning.bands["noise"]
    assert cutter.recut(settings).bands == learn(ROWS, "age", "noise", **dict(settings)).bands
    assert len(cutter.refit(recut).terms_["age"]) == 2


def test_an_empty_band_of_the_users_is_named(cutter):
    with pytest.warns(wb.DataWarning, match="'age' in '90 and over'"):
        cutter.bands("age", BandSettings(columns={"age": {"cuts": [30, 90]}}))


def test_bad_settings():
    with pytest.raises(wb.InputError, match="Did you mean 'age'"):
        learn(ROWS, "age", columns={"aeg": {"count": 2}})
    with pytest.raises(ValidationError, match="increasing order"):
        ColumnBands(cuts=[3, 1])
    with pytest.raises(ValidationError, match="remove 'count'"):
        ColumnBands(cuts=[1], count=2)


@pytest.mark.parametrize(
    ("cuts", "whole", "middle"),
    [
        ((1.6, 2, 4), False, "2 to under 4"),
        ((1, 2, 4), False, "2 to under 4"),
        ((1, 2, 4), True, "2 to 3"),
    ],
)
def test_merged_bands_name_their_last_value_only_in_a_column_of_whole_numbers(cuts, whole, middle):
    merged = merged_labels(cuts, band_labels(cuts, whole), [2, 4])
    assert merged == ("under 2", middle, "4 and over")
