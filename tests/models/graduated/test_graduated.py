"""`GraduatedGLM` on simulated books of known true rate."""

import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from graduated_books import COLUMNS, RESPONSES, fit, motor
from pytest import approx
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import workbench as wb
from workbench.models.engine.graduation.axes import banded_axis

ROWS = motor(interaction=0.8, group_sd=0.3)
ROWS["long"], ROWS["lat"] = np.random.RandomState(0).randint(8, size=(2, len(ROWS))) / 2
ROWS["frequency"] += np.random.RandomState(1).poisson(ROWS.w * ROWS.long / 10) / ROWS.w
ROWS.loc[::20, "age"] = ROWS.loc[::50, "lat"] = np.nan
GROUPS = {"hierarchy": ["make", "model"], "crossed": "region", "spatial": ("long", "lat")}


def counts(**arguments):
    return wb.GraduatedGLM(**{**COLUMNS, "family": "poisson", **arguments})


@pytest.fixture(scope="module")
def whole():
    return fit(counts(**GROUPS, interactions=["auto", ("region", "age")]), ROWS)


def look_up(tables, rows):
    rate = tables.base * tables.areas.look_up(rows)
    for key, table in tables.factors.items():
        labels = {}
        for name in key:
            labels[name] = rows[name]
            if name in tables.cuts[key]:
                band = np.digitize(rows[name], tables.cuts[key][name])
                labels[name] = np.where(rows[name].isna(), "(missing)", table[name].unique()[band])
        found = pd.DataFrame(labels).merge(table, how="left")["relativity"]
        rate = rate * found.fillna(1.0).to_numpy()
    return rate * np.prod([nodes.look_up(rows) for nodes in tables.nodes], axis=0)


def test_the_rating_tables_multiply_to_the_prediction(whole):
    few = ROWS.iloc[:300]
    changes = [{}, {"make": "new"}, {"model": "new"}, {"region": "new"}, {"age": 200, "long": 0.6}]
    rows = pd.concat([few.assign(**change) for change in changes], ignore_index=True)
    tables = whole.rating_tables()
    assert look_up(tables, rows) == approx(whole.predict(rows), rel=1e-12)
    assert whole.predict(few.assign(long=0.6)) == approx(whole.predict(few.assign(long=0.5)))
    assert whole.new_nodes(rows).reshape(5, -1).mean(axis=1).tolist() == [0, 1, 1, 1, 0]
    assert len(tables.cuts["fuel", "age"]["age"]) < 16 < len(tables.cuts["age",]["age"])
    for table in [*tables.factors.values(), tables.areas.frame]:
        assert table.exposure.sum() == approx(ROWS.w.sum())
        assert ((table.lower <= table.relativity) & (table.relativity <= table.upper)).all()


def test_the_summary_tells_real_tables_from_idle_ones(whole):
    summary = whole.summary()
    real = ["fuel", "age", "fuel:age", "long,lat", "model", "region"]
    assert (summary.evidence[real] > 3).all() and (summary.edf[real] > 0.9).all()
    assert summary.loc["value", ["cells", "edf", "evidence"]].tolist() == [1, 0, 0]
    assert whole.interactions_ == [("region", "age"), ("fuel", "age")]
    assert whole.variances_.index.tolist() == ["make", "model", "region"]
    assert len(whole.effects()) == 6 + 30 + 10
    assert len(whole.relativities()) == summary.cells[summary.kind.str.endswith("way")].sum()
    rates = whole.predict(ROWS)
    assert whole.deviance_ == approx(
        wb.deviance(ROWS.frequency, rates, ROWS.w, power=1) * ROWS.w.sum()
    )
    assert rates @ ROWS.w == approx(ROWS.frequency @ ROWS.w)


def test_like_risks_cost_the_same_in_new_nodes(whole):
    known = whole.predict(ROWS) @ ROWS.w
    for name in ("make", "model", "region"):
        assert whole.predict(ROWS.assign(**{name: "new"})) @ ROWS.w == approx(known, rel=0.04)


def test_the_protocol_of_the_other_estimators(whole):
    assert clone(whole).get_params() == whole.get_params()
    stored = pickle.dumps(whole)
    assert np.array_equal(pickle.loads(stored).predict(ROWS), whole.predict(ROWS))
    assert len(stored) < 100_000 and whole.predict(ROWS.iloc[:0]).shape == (0,)
    assert "fuel:age" in whole._repr_html_()
    with pytest.raises(NotFittedError):
        clone(whole).predict(ROWS)


def test_a_new_level_or_gap_is_an_error_unless_the_base_is_asked_for(whole):
    rows = ROWS.iloc[1:4].assign(fuel=["diesel", "diesl", "petrol"], value=[1e4, 1e4, np.nan])
    assert whole.unseen_rows(rows).tolist() == [False, True, True]
    with pytest.raises(wb.InputError, match=r"'fuel' has 'diesl' in 1 rows.*mean 'diesel'"):
        whole.predict(rows)
    with pytest.raises(wb.InputError, match="'value' is missing in 1 rows"):
        whole.predict(rows.iloc[2:])
    filled = rows.assign(fuel=["diesel", "petrol", "petrol"], value=1e4)
    assert whole.predict(rows, unseen="base") == approx(whole.predict(filled))


@pytest.mark.parametrize("family", RESPONSES)
def test_a_planted_interaction_is_recovered_in_any_unit_and_order(family):
    rows = motor(9, interaction=0.8)
    model = fit(counts(family=family, balance=True), rows)
    rates, y = model.predict(rows), rows[RESPONSES[family]]
    assert model.converged_ and model.interactions_ == [("fuel", "age")]
    logs = pd.Series(np.log(rates)).groupby([rows.age < 35, rows.fuel]).mean()
    assert logs @ np.array([-1, 1, 1, -1]) == approx(0.8, abs=0.2)  # young and diesel together
    assert rates @ rows.w == approx(y @ rows.w)
    assert model.power_ == approx({"poisson": 1, "gamma": 2, "tweedie": 1.5}[family], abs=0.03)
    money, back = 1 if family == "poisson" else 700, rows.iloc[::-1]
    other = clone(model).fit(back, y[::-1] * money / 12, back.w * 12)
    assert other.predict(rows) * 12 / money == approx(rates, rel=1e-4)


def test_pure_noise_is_priced_as_a_flat_rate():
    excess = []
    for seed in range(5):
        rows, test = motor(seed, signal=0), motor(100 + seed, signal=0)
        flat = np.full(len(test), np.average(rows.frequency, weights=rows.w))
        ours = fit(counts(), rows).predict(test)
        ours, flat = (wb.deviance(test.frequency, x, test.w, power=1) for x in (ours, flat))
        excess.append(ours / flat - 1)
    assert np.mean(excess) < 0.001


def test_no_interaction_is_added_where_there_is_none_and_intervals_cover():
    models = [fit(counts(), motor(seed, 4000)) for seed in range(10)]
    assert sum(bool(model.interactions_) for model in models) <= 1
    diesel = pd.concat(model.relativities().query("level == 'diesel'") for model in models)
    assert ((diesel.lower < np.exp(0.3)) & (np.exp(0.3) < diesel.upper)).sum() >= 8


def test_heavy_tailed_sizes_get_no_zigzag_from_a_smooth_effect_or_from_none():
    for seed in range(8):
        rows = motor(seed, 3000)
        sizes = np.random.RandomState(seed).lognormal(0, 1.5, len(rows)).clip(max=33)
        model = counts(family="gamma").fit(rows, sizes * np.exp(((rows.age - 50) / 40) ** 2))
        assert not model.summary().zigzag.any() and model.edf_["age"] > 1


def test_a_recurring_clients_lasting_effect_is_no_evidence():
    random, clients = np.random.RandomState(0), motor(4, 500, signal=0)
    rows = clients.assign(client=range(500), rate=random.gamma(1, 1, 500)).iloc[
        np.arange(5000) % 500
    ]
    rows = rows.assign(frequency=random.poisson(rows.w * rows.rate) / rows.w)
    naive, careful = fit(counts(), rows), fit(counts(), rows, clusters="client")
    assert naive.edf_.sum() > 30 and careful.edf_.sum() < 3 and not careful.interactions_
    scores = (rows.w * (rows.frequency - careful.predict(rows))).groupby(rows.client).sum()
    expected = (scores**2).sum() / (rows.w @ careful.predict(rows))
    assert careful.smoothing_dispersion_ == approx(expected, rel=0.02)
    # A client with an effect of its own is not counted twice.
    own = fit(counts(hierarchy=["client"], interactions=None), rows, clusters=rows.client)
    assert own.smoothing_dispersion_ < 1.2 and own.edf_.drop("client").sum() < 5


def test_with_an_offset_the_tables_shrink_towards_the_rates_in_force():
    rows = motor(5, interaction=0.8)
    in_force = np.log(rows.rate) - 0.1 - 0.4 * (rows.cover == "a")
    model = fit(counts(), rows, offset=in_force)
    assert model.edf_[model.edf_ > 0].index.tolist() == ["cover"]
    assert model.predict(rows, in_force) == approx(rows.rate, rel=0.08)
    with pytest.raises(wb.InputError, match="give offset= here too"):
        model.predict(rows)


def test_pairs_are_required_forbidden_and_limited():
    rows = motor(9, interaction=0.8)

    def pairs(**arguments):
        return fit(counts(**arguments), rows).interactions_

    assert pairs(interactions=None) == pairs(max_interactions=0) == []
    assert (
        pairs(forbidden_interactions=[("age", "fuel")]) == pairs(forbidden_interactions="age") == []
    )
    assert pairs(interactions=["cover:value"]) == [("cover", "value")]
    assert pairs(interactions=["auto", ("cover", "fuel")], max_interactions=1) == [
        ("cover", "fuel")
    ]


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_monotone_holds_in_the_whole_price(direction):
    rows, sign = motor(6, 12_000), 1 if direction == "increasing" else -1
    bumps = 0.9 * (rows.age.between(40, 55) & (rows.fuel == "diesel"))
    bumps -= 0.9 * (rows.age.between(25, 45) & (rows.cover == "a"))
    rows["frequency"] = (
        np.random.RandomState(0).poisson(rows.w * rows.rate * np.exp(bumps)) / rows.w
    )
    rows["age"] *= -sign
    grid = product(["diesel", "petrol"], "abcd", [1e4], np.sort(rows.age.unique()))
    grid = pd.DataFrame(grid, columns=["fuel", "cover", "value", "age"])
    free, held = fit(counts(), rows), fit(counts(monotone={"age": direction}), rows)
    steps = [sign * np.diff(model.predict(grid).reshape(8, -1)) for model in (free, held)]
    assert steps[0].min() < -0.05 and steps[1].min() >= 0 and steps[1].max() > 0.02
    assert set(held.interactions_) == {("fuel", "age"), ("cover", "age")}
    assert held.converged_ and held.edf_.sum() < free.edf_.sum() and held.deviance_ > free.deviance_


def test_a_zigzag_is_flagged_and_keeps_its_narrow_bands_in_a_pair():
    rows = motor(7, 12_000)
    rate = rows.rate * np.exp((rows.age // 2 % 2) * np.where(rows.fuel == "diesel", 1.4, 0.5))
    rows = rows.assign(
        age=rows.age // 2, frequency=np.random.RandomState(0).poisson(rows.w * rate) / rows.w
    )
    model = fit(counts(), rows)
    assert model.summary().query("zigzag").index.tolist() == ["age"]
    assert "'age' zigzags" in model.notes_[0]
    assert np.sqrt(np.mean(np.log(model.predict(rows) / rate) ** 2)) < 0.12
    assert not fit(counts(monotone={"age": "decreasing"}), rows).summary().zigzag.any()
    assert not fit(counts(), motor(7, 12_000)).summary().zigzag.any()


def test_an_ordered_factor_can_be_monotone():
    rows = motor(8)
    rows["stage"] = pd.cut(rows.age, 8, labels=list("hgfedcba"))
    table = fit(
        wb.GraduatedGLM(["stage"], family="poisson", monotone={"stage": "decreasing"}), rows
    )
    table = table.relativities()
    assert table.level.tolist() == list("hgfedcba")
    assert table.relativity.is_monotonic_decreasing and table.relativity[0] > 1.4


def test_cuts_are_round_and_a_heavy_tie_is_one_band():
    values = np.random.default_rng(0).lognormal(9, 1, 20_000)
    values[:6000], values[6000:9000] = 0, 10_000
    axis, band = banded_axis(pd.DataFrame({"x": values}), "x", np.ones(len(values)))
    assert 35 <= len(axis) <= 46 and np.bincount(band).min() > 0
    long = [cut for cut in axis.cuts if float(f"{cut:.3g}") != cut]
    assert len(long) == 1 and 10_000 < long[0] < 10_050  # the one that closes the tie's band
    for tie in (0, 10_000):
        assert np.mean(values[band == band[values == tie][0]] == tie) > 0.99


def test_neighbouring_bands_that_round_alike_are_merged():
    X = pd.DataFrame({"age": np.arange(20, 60)})
    truth = 0.1 * np.exp(np.clip(X.age - 40, 0, None) / 400)
    model = wb.GraduatedGLM(continuous=["age"], family="poisson").fit(
        X, truth, np.full(40, 1e7 / 3)
    )
    rounded = model.relativities().relativity.round(2).tolist()
    assert rounded == [1.0, 1.01, 1.02, 1.03, 1.04, 1.05]
    assert model.predict(X) == approx(truth, rel=0.006)


def test_a_small_table_of_many_claims_is_believed():
    X = pd.DataFrame({"class": list("abc")})
    model = wb.GraduatedGLM(["class"], family="poisson").fit(X, [0.1, 0.2, 0.4], [1e5] * 3)
    assert model.predict(X) == approx([0.1, 0.2, 0.4], rel=0.005)
    X, random = pd.DataFrame({"age": range(30)}), np.random.default_rng(0)
    jagged = np.exp(random.normal(0, 0.2, 30))
    model = wb.GraduatedGLM(continuous=["age"], family="poisson")
    model.fit(X, random.poisson(2000 * jagged) / 2000, np.full(30, 2000))
    assert model.predict(X) == approx(jagged, rel=0.08)


@pytest.mark.parametrize(
    ("n_rows", "family"), [*product([1, 5], RESPONSES), (2, "gamma"), (40, "poisson")]
)
def test_a_tiny_or_idle_book_is_priced(n_rows, family):
    rows = ROWS.query("frequency > 0 and cost > 0 and lat >= 0").iloc[:n_rows]
    rows = rows.assign(value=np.nan, cover="a")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.BoundaryWarning)
        model = fit(counts(**GROUPS, family=family, monotone={"age": "decreasing"}), rows)
    assert np.isfinite(model.predict(rows)).all() and "<table" in model._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "gaussian"}, "must be one of 'tweedie', 'poisson', 'gamma'"),
        ({"hierarchy": ["fuel"]}, "'fuel' is in more than one"),
        ({"continuous": ["make"]}, "'make' must hold numbers"),
        ({"factors": ["value"], "continuous": []}, "6,000 levels"),
        ({"spatial": "long"}, "Give a .longitude, latitude. pair"),
        ({"interactions": ["age"]}, "not a pair of columns"),
        ({"interactions": [("age", "fual")]}, "Did you mean 'fuel'"),
        (
            {"interactions": ["age:fuel"], "forbidden_interactions": ["age"]},
            "required and forbidden",
        ),
        ({"forbidden_interactions": ("age", "fuel")}, "to forbid that pair"),
        ({"hierarchy": ["make", "model"], "interactions": ["make:model"]}, "two levels of the"),
        ({"max_interactions": -1}, "0 or more"),
        ({"monotone": {"age": "up"}}, "Give 'increasing' or 'decreasing'"),
        ({"monotone": {"aeg": "increasing"}}, "Did you mean 'age'"),
        ({"monotone": {"cover": "increasing"}}, "has no order"),
    ],
)
def test_bad_arguments_are_named_with_their_remedy(arguments, message):
    with pytest.raises(wb.InputError, match=message):
        counts(**arguments).fit(ROWS, ROWS.frequency, ROWS.w)
