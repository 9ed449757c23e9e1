import numpy as np
import pandas as pd
import pytest

from workbench.data.portfolio import COUNT, EXPOSURE, Roles
from workbench.data.target import Target
from workbench.recipe import boosted
from workbench.validation.metrics import gini

TARGET = Target("frequency", "poisson")


def book(seed, rows=12_000):
    """An interaction with no main effects, times the effect of one of 300 makes."""
    random = np.random.default_rng(seed)
    age, urban, make = (
        random.random(rows),
        random.integers(2, size=rows),
        random.integers(300, size=rows),
    )
    rate = np.where((age > 0.5) == urban, 0.6, 0.2) * np.where(make % 2, 1.5, 0.5)
    exposure = random.uniform(0.2, 1, rows)
    columns = {
        "age": np.where(age < 0.02, np.nan, age),
        "urban": pd.Categorical(urban.astype(str)),
        "make": pd.Categorical(make.astype(str)),
        EXPOSURE: exposure,
        COUNT: random.poisson(rate * exposure).astype(float),
    }
    return pd.DataFrame(columns), rate


@pytest.mark.parametrize("claim_free", [30_000, 100])
def test_it_finds_what_a_main_effects_tariff_cannot(monkeypatch, claim_free):
    monkeypatch.setattr(boosted, "_FEWEST_CLAIM_FREE", claim_free)
    (train, _), (test, truth) = book(1), book(2)
    roles = Roles(factors=("urban", "make"), continuous=("age",))
    model, weights = boosted.fit_boosted(train, TARGET, roles, seed=1), test[EXPOSURE]
    main_effects = gini(truth, test["make"].astype(int) % 2, weights)
    assert gini(truth, model.predict(test).rates, weights) > 1.2 * main_effects
    assert model.predict(test).rates @ weights == pytest.approx(truth @ weights, rel=0.05)


def test_new_levels_and_the_unit_of_exposure_change_nothing_else():
    train, _ = book(1, 3000)
    roles = Roles(factors=("urban",), continuous=("age",), hierarchy=("make",))
    model = boosted.fit_boosted(train, TARGET, roles, seed=1)
    days = boosted.fit_boosted(train.assign(**{EXPOSURE: train[EXPOSURE] * 256}), TARGET, roles, 1)
    assert 256 * days.predict(train).rates == pytest.approx(model.predict(train).rates)
    new = train.head(5).assign(urban=pd.Categorical(["new"] * 5), make=pd.Categorical(["new"] * 5))
    assert (model.predict(new).rates > 0).all()


def test_with_nothing_to_split_on_it_gives_the_mean():
    train, _ = book(1, 50)
    model = boosted.fit_boosted(train.assign(age=1.0), TARGET, Roles(continuous=("age",)), seed=1)
    assert model.predict(train).rates == pytest.approx(train[COUNT].sum() / train[EXPOSURE].sum())


def test_the_tables_price_as_the_trees_do():
    (train, _), (test, _) = book(1, rows=4000), book(2, rows=1500)
    test["urban"] = pd.Categorical(np.where(test.index % 7, test["urban"], "new"))
    test.loc[:20, "age"] = np.linspace(-1, 2, 21)
    roles = Roles(factors=("urban", "make"), continuous=("age",))
    model = boosted.fit_boosted(train, TARGET, roles, seed=1)
    assert model.trees.tabulated
    from_tables = model.predict(test).rates
    model.trees.tabulated = False
    assert from_tables == pytest.approx(model.predict(test).rates, rel=1e-12)
    assert len(np.unique(from_tables)) > 20
