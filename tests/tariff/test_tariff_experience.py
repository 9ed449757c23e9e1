"""Experience rating against a naive twin and a known truth."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from tariff_books import policies, predicted

import workbench as wb
from workbench.data.portfolio import CLIENT, EXPOSURE, LOSS, PERIOD
from workbench.study.experience_rating import try_out_of_time
from workbench.tariff import experience
from workbench.tariff.experience import History, rate_experience
from workbench.tariff.settings import ExperienceSettings


def history(rows, power=1.5):
    columns = (rows[name].to_numpy() for name in ("period", "exposure", "loss", "rate"))
    return History.of(rows["client"], *columns, power)


def rated(rows, **settings):
    return rate_experience(history(rows), ExperienceSettings(**settings))


def simulated(clients, variance, seed=3):
    """Tweedie losses of power 1.5 and dispersion 2, with histories of unequal length."""
    rng = np.random.default_rng(seed)
    client = np.repeat(np.arange(clients), rng.integers(1, 6, clients))
    rows = pd.DataFrame({"client": [f"C{n:05d}" for n in client]})
    rows["period"] = 2024 - rows.groupby("client").cumcount()
    rows["exposure"], rows["rate"] = rng.uniform(1, 9, len(rows)), rng.uniform(0.5, 4, len(rows))
    own = rng.gamma(1 / variance, variance, clients)[client] if variance else 1.0
    root = np.sqrt(rows["rate"] * own)
    rows["loss"] = rng.gamma(rng.poisson(rows["exposure"] * root), root)
    return rows


def naive(rows, power):
    """Stassen's appendix 2, with the square in M²'s denominator and Σ(T - 1) for Σ²."""
    rows = rows.assign(w=rows["exposure"] * rows["rate"] ** (2 - power))
    rows["y"] = rows["loss"] / rows["exposure"] / rows["rate"]
    clients = [own for _, own in rows.groupby("client")]
    w = np.array([own["w"].sum() for own in clients])
    mean = np.array([np.average(own["y"], weights=own["w"]) for own in clients])
    squares = sum((c["w"] * (c["y"] - m) ** 2).sum() for c, m in zip(clients, mean, strict=True))
    within = squares / sum(len(own) - 1 for own in clients)
    spread = (w * (mean - np.average(mean, weights=w)) ** 2).sum()
    between = w.sum() / (w.sum() ** 2 - (w**2).sum()) * (spread - (len(w) - 1) * within)
    credibility = between * w / (within + between * w)
    return within, between, credibility, 1 - credibility + credibility * mean


def test_against_the_formulas_and_the_general_estimator():
    rows = simulated(150, 0.3)
    within, between, credibility, factor = naive(rows, 1.5)
    found = rated(rows)
    assert (found.within, found.between) == pytest.approx((within, between))
    np.testing.assert_allclose(found.credibility, credibility, atol=5.1e-5)
    np.testing.assert_allclose(found.factor, factor, atol=5.1e-5)
    ratio, volume = (
        rows["loss"] / rows["exposure"] / rows["rate"],
        rows["exposure"] * rows["rate"] ** 0.5,
    )
    general = wb.BuhlmannStraub(group="client").fit(rows, ratio, sample_weight=volume)
    assert general.variances_["client"] == pytest.approx(found.between)


def test_the_true_variance_is_recovered():
    assert rated(simulated(8000, 0.3)).between == pytest.approx(0.3, rel=0.07)


def test_splitting_a_period_into_rows_changes_nothing():
    rows = simulated(100, 0.3)
    halves = [rows.assign(exposure=rows["exposure"] / 2, loss=rows["loss"] * k) for k in (1, 0)]
    np.testing.assert_allclose(rated(pd.concat(halves)).factor, rated(rows).factor)


def test_no_variance_between_clients_gives_no_factors_unless_one_is_assumed():
    rows = simulated(50, 0).assign(exposure=1.0, rate=1.0).query("period > 2022")
    rows = rows[rows.duplicated("client", keep=False)].assign(
        loss=lambda r: 2.0 * (r["period"] % 2)
    )
    assert "no more than chance" in rated(rows).reason
    assert (rated(rows).factor == 1).all()
    assert rated(rows, variance=1).credibility == pytest.approx(0.5)  # 2 / (2 + Σ²), with Σ² = 2
    assert "no two periods" in rated(rows.query("period == 2024")).reason


def test_floor_ceiling_and_balance():
    rows = simulated(300, 0.5).assign(loss=lambda rows: rows["loss"] * 1.2)
    latest = rows.query("period == 2024")
    expected = latest["exposure"] * latest["rate"]
    free, held = rated(rows), rated(rows, floor=0.8, ceiling=1.3, balance=True)
    assert free.factor.min() < 0.8 and free.factor.max() > 1.3
    assert np.average(free.factor, weights=expected) > 1.05
    assert (held.factor.min(), held.factor.max()) == (0.8, 1.3)
    assert np.average(held.factor, weights=expected) == pytest.approx(1, abs=1e-4)


def test_a_large_book_is_bounded_and_still_never_looks_ahead(monkeypatch):
    monkeypatch.setattr(experience, "MAX_PAST_FACTORS", 100)
    rows = simulated(200, 0.3)
    found, every = rated(rows, max_clients=50), rated(rows, max_clients=10**6)
    assert len(found.clients) == 50 and found.past is None
    assert found.credibility.min() == np.sort(every.credibility)[-50]
    factor, not_kept = found.factors(np.array([0, 0, 0]), np.array([2024, 2025, np.nan]))
    assert factor.tolist() == [1, found.factor[0], found.factor[0]]
    assert not_kept.tolist() == [True, False, False]


def test_a_studys_own_rows_are_rated_on_earlier_periods_alone(dressed, tariff):
    rows = dressed.final.basis.apply(dressed.portfolio).assign(rate=predicted(dressed))
    volume = rows[EXPOSURE] * rows["rate"] ** 0.5
    summed = volume * rows[LOSS] / rows[EXPOSURE] / rows["rate"]
    own = pd.DataFrame({"volume": volume, "summed": summed})
    assert rows.groupby(CLIENT)[PERIOD].is_monotonic_increasing.all()
    earlier = own.groupby(rows[CLIENT]).cumsum() - own
    k = tariff.experience.within / tariff.experience.between
    quotes = tariff.quote(policies().query("units > 0"))
    expected = (earlier["summed"] + k) / (earlier["volume"] + k)
    np.testing.assert_allclose(quotes["experience_factor"], expected, atol=5.1e-5)
    assert (quotes.query("year == 2020")["experience_factor"] == 1).all()
    whole = own.groupby(rows[CLIENT]).sum()
    renewals = tariff.quote(policies().query("year == 2023").assign(year=2024))
    expected = (whole["summed"] + k) / (whole["volume"] + k)
    np.testing.assert_allclose(renewals["experience_factor"], expected, atol=5.1e-5)


def test_it_improves_deviance_out_of_time(book):
    test = book.pricing.experience_test
    assert test.a_priori["deviance"] == pytest.approx(book.validation.holdout["glmc"]["deviance"])
    assert test.experience["deviance"] < test.a_priori["deviance"]
    assert test.experience["gini"] > test.a_priori["gini"]


def test_it_improves_deviance_out_of_time_on_the_default_study():
    path = Path(__file__).parents[2] / "params" / "workers_comp.yaml"
    study = wb.Study.open(path, overrides={"models.compare": ["glmm"]})
    study.computed["validation"] = SimpleNamespace(selected="glmm")  # the folds play no part here
    gain = try_out_of_time(study).gain
    assert gain.deviance.lower > 0 and gain.gini.lower > 0


def test_the_test_is_out_of_time_whatever_the_hold_out(book):
    other = book.with_settings({"validation.holdout": "clients"}).pricing.experience_test
    assert other.period == 2023
    assert other.experience == pytest.approx(book.pricing.experience_test.experience)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"tariff.experience": False}, "switches it off"),
        ({"data.filter": {"year": 2023}}, "one period"),
        ({"hierarchy": ["sector", "client"]}, "already a rating level"),
    ],
)
def test_where_it_does_not_apply_the_factor_is_one_and_says_why(book, changes, reason):
    tariff = book.with_settings(changes).tariff
    assert reason in tariff.experience.reason
    assert (tariff.quote(policies().query("year == 2023"))["experience_factor"] == 1).all()
