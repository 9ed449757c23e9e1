import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loss_books import book

from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, PERIOD, Portfolio, Roles, by_peril
from workbench.errors import DataWarning, InputError
from workbench.losses.basis import capped_losses, fit_basis
from workbench.losses.settings.indexation import Indexation
from workbench.losses.settings.large_claims import LargeClaims
from workbench.losses.trend import fit_trend

NO_INDEX, NO_CAP = Indexation(), LargeClaims(threshold="none")
CLAIMS = st.lists(
    st.tuples(st.integers(0, 5), st.floats(0.01, 1e7), st.sampled_from("ab")), min_size=1
)


def drawn(claims):
    row, amount, peril = zip(*claims, strict=True)
    return book([2020, 2020, 2021, 2021, 2022, 2022], row, amount, perils=peril)


@given(CLAIMS, st.floats(1, 1e6), st.sampled_from(["flat", "pro_rata"]), st.floats(0, 0.9))
def test_modelled_money_times_the_loadings_is_the_money_in_scope(claims, cap, excess, share):
    portfolio = drawn(claims)
    known = portfolio.rows[LOSS].sum()
    other = {"net_recoveries": -share * known, "orphan_claims": 70.0, "set_aside_rows": 5.0}
    portfolio = replace(portfolio, unmodelled=other)
    basis = fit_basis(portfolio, NO_INDEX, LargeClaims(threshold=cap, excess=excess))
    priced = basis.apply(portfolio)[LOSS].sum() * math.prod(basis.loadings.values())
    assert priced == pytest.approx(known + sum(other.values()), rel=1e-9)
    assert list(basis.loadings) == ["large_claims", *other]


@given(CLAIMS, st.floats(1, 1e6), st.sampled_from(["flat", "pro_rata"]))
def test_the_ledger_ends_at_the_money_modelled_and_perils_add_up(claims, cap, excess):
    portfolio = replace(drawn(claims), unreported={2022: 1.2})
    indexation = Indexation(claims=0.05, exposure=0.02, trend="fitted")
    basis = fit_basis(portfolio, indexation, LargeClaims(threshold=cap, excess=excess))
    rows = pickle.loads(pickle.dumps(basis)).apply(portfolio)
    scale = max(map(abs, basis.ledger.values()))
    assert sum(basis.ledger.values()) == pytest.approx(rows[LOSS].sum(), abs=1e-9 * scale)
    for column in (LOSS, COUNT):
        parts = sum(rows[by_peril(column, peril)] for peril in portfolio.roles.perils)
        np.testing.assert_allclose(parts, rows[column])


def test_a_claim_is_indexed_then_capped_then_raised_for_late_claims():
    portfolio = replace(book([2020, 2021], [0, 0, 1], [95, 50, 300]), unreported={2021: 1.5})
    basis = fit_basis(portfolio, Indexation(claims=0.1), LargeClaims(threshold=100))
    rows = basis.apply(portfolio)
    assert list(rows[LOSS]) == pytest.approx([100 + 55, 150])
    assert list(rows[COUNT]) == [2, 1.5]
    assert basis.loadings == {"large_claims": pytest.approx((104.5 + 55 + 450) / 305)}
    assert list(capped_losses(portfolio, 100, basis)) == pytest.approx([100 / 1.1 + 50, 150])
    assert list(capped_losses(portfolio, None)) == [145, 450]


def test_without_a_claims_file_a_row_is_capped_at_the_threshold_times_its_count():
    portfolio = replace(book([1, 1], [0, 0, 1, 1], [150, 10, 400, 100]), claims=None)
    basis = fit_basis(portfolio, NO_INDEX, LargeClaims(threshold=100))
    assert list(basis.apply(portfolio)[LOSS]) == [160, 200]


def test_totals_of_unknown_or_many_claims_are_not_taken_for_large_claims():
    loss = np.random.default_rng(1).lognormal(12, 2, 500)
    rows = pd.DataFrame({EXPOSURE: 1.0, LOSS: loss})
    for table in (rows, rows.assign(**{COUNT: 40.0})):
        portfolio = Portfolio(rows=table, roles=Roles())
        basis = fit_basis(portfolio, NO_INDEX, LargeClaims())
        assert basis.threshold is None
        assert "not capped" in basis.notes[0].text
        np.testing.assert_array_equal(basis.apply(portfolio)[LOSS], loss)


def test_pro_rata_keeps_the_excess_in_its_own_peril():
    portfolio = book([1, 1, 1], [0, 1, 2], [400, 50, 80], perils=["injury", "injury", "glass"])
    basis = fit_basis(portfolio, NO_INDEX, LargeClaims(threshold=100, excess="pro_rata"))
    assert list(basis.apply(portfolio)[LOSS]) == pytest.approx([300, 150, 80])
    assert basis.loadings == {"large_claims": 1.0}


def pareto_book(shape):
    amounts = 100 * (1 - np.linspace(0, 1, 4002)[1:-1]) ** -shape
    return book([1], np.zeros(4000), amounts)


def test_the_pareto_loading_is_near_the_true_one():
    basis = fit_basis(pareto_book(0.5), NO_INDEX, LargeClaims(threshold=400, excess="pareto"))
    assert basis.loadings["large_claims"] == pytest.approx(200 / 175, rel=0.01)


def test_an_infinite_mean_is_flagged_and_a_limit_makes_it_finite():
    settings = {"threshold": 1000, "excess": "pareto"}
    with pytest.warns(DataWarning, match="mean is infinite"):
        basis = fit_basis(pareto_book(1.5), NO_INDEX, LargeClaims(**settings))
    flat = fit_basis(pareto_book(1.5), NO_INDEX, LargeClaims(threshold=1000))
    assert basis.loadings == flat.loadings
    limited = fit_basis(pareto_book(1.5), NO_INDEX, LargeClaims(**settings, limit=1e5))
    assert limited.loadings["large_claims"] == pytest.approx(
        2800 / (300 * 10 ** (1 / 3) - 200), rel=0.03
    )


def inflating():
    """Claims grow by 6% a year and payroll by 2%, and nothing else changes."""
    years = np.arange(2018, 2024)
    amounts = np.outer(1.06 ** (years - 2018), [10, 20, 500]).ravel()
    return book(years, np.repeat(range(6), 3), amounts, exposure=1000 * 1.02 ** (years - 2018))


@pytest.mark.parametrize(
    "indexation",
    [
        Indexation(claims=0.06, exposure=0.02),
        Indexation(
            claims={year: 7 * 1.06 ** (year - 2000) for year in range(2015, 2025)}, exposure=0.02
        ),
        Indexation(exposure=0.02, trend="fitted"),
        Indexation(claims=0.06, trend="fitted"),
        Indexation(trend="fitted"),
    ],
)
def test_the_rate_is_level_and_trends_by_claims_over_payroll(indexation):
    portfolio = inflating()
    basis = fit_basis(portfolio.take(np.arange(4)), indexation, LargeClaims(threshold=100))
    rows = basis.apply(portfolio)  # with two periods that the basis has not seen
    last = portfolio.rows.iloc[-1]
    rate = (rows[LOSS] / rows[EXPOSURE]).to_numpy()
    assert basis.year == 2023
    assert basis.annual_trend == pytest.approx(1.06 / 1.02 - 1, abs=1e-6)
    np.testing.assert_allclose(rate, (30 * 1.06**5 + 100) / last[EXPOSURE], rtol=1e-5)
    nominal = rate * basis.nominal(portfolio) * portfolio.rows[EXPOSURE]
    np.testing.assert_allclose(nominal, capped_losses(portfolio, 100, basis))


def test_the_trend_is_a_poisson_glms_and_not_the_change_in_mix():
    import statsmodels.formula.api as smf
    from statsmodels.genmod.families import Poisson

    rng = np.random.default_rng(1)
    year = rng.integers(0, 6, 5000)
    risky = rng.random(5000) < 0.1 + 0.1 * year
    rows = pd.DataFrame({PERIOD: year, "kind": pd.Categorical(risky), "own": pd.Categorical(year)})
    count = rng.poisson(np.where(risky, 3, 1) * 1.02**year).astype(float)
    trend = fit_trend(rows, Roles(factors=("kind", "own")), count, np.ones(5000), year + 0.5)
    fit = smf.glm("y ~ t + kind", rows.assign(y=count, t=year), family=Poisson()).fit()
    assert np.log1p(trend.growth) == pytest.approx(fit.params["t"], abs=1e-5)
    assert trend.interval()[0] < 0.02 < trend.interval()[1] < 0.04
    assert trend.mix[5] / trend.mix[0] == pytest.approx(2.2 / 1.2, rel=0.06)


def test_counts_pass_through_and_ignore_claims_inflation():
    portfolio = Portfolio(rows=inflating().rows.drop(columns=LOSS), roles=Roles())
    basis = fit_basis(portfolio, Indexation(claims=0.06), LargeClaims(threshold=1))
    pd.testing.assert_frame_equal(basis.apply(portfolio), portfolio.rows)
    assert (basis.annual_trend, basis.threshold, basis.loadings) == (0, None, {"large_claims": 1})


def test_a_book_without_claims_has_a_neutral_basis():
    basis = fit_basis(book([1, 2], [], []), Indexation(trend="fitted"), LargeClaims(threshold=5))
    assert (basis.annual_trend, basis.loadings) == (0, {"large_claims": 1})
    assert "No trend" in basis.notes[0].text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"claims": {2018: 1, 2019: 1.1}}, "no index for 2020"),
        ({"claims": 0.03, "year": 23}, "same scale"),
        (
            {"exposure": {year: 0.001 + year % 2 / 50 for year in range(2018, 2024)}},
            "not yearly rates",
        ),
    ],
)
def test_a_wrong_index_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit_basis(inflating(), Indexation(**settings), NO_CAP)


def test_indexation_needs_periods():
    with pytest.raises(InputError, match=r"columns\.period"):
        fit_basis(
            Portfolio(rows=inflating().rows.drop(columns=PERIOD), roles=Roles()),
            Indexation(claims=0.03),
            NO_CAP,
        )


def totals_alone(**columns):
    rows = pd.DataFrame({EXPOSURE: 1.0, **columns})
    return Portfolio(rows=rows, roles=Roles(factors=("f",) if "f" in rows else ()))


def test_a_stated_threshold_caps_each_row_where_no_claim_is_known_and_says_so():
    portfolio = totals_alone(**{LOSS: [100.0, 0, 900, 100], "f": pd.Categorical(list("aabb"))})
    basis = fit_basis(portfolio, Indexation(), LargeClaims(threshold=300))
    assert list(basis.apply(portfolio)[LOSS]) == [100, 0, 300, 100]
    assert basis.loadings["large_claims"] == pytest.approx(1100 / 500)
    (assumed,) = basis.assumptions
    assert (assumed.segment, assumed.effect) == ("f 'a'", pytest.approx(100 / 220 - 1))
    assert not fit_basis(portfolio, Indexation(), LargeClaims(threshold=1000)).assumptions
    assert fit_basis(portfolio, Indexation(), LargeClaims()).threshold is None
    with pytest.raises(InputError, match="no claims to cap"):
        fit_basis(portfolio, Indexation(), LargeClaims(threshold=300, per_row=False))


@pytest.mark.parametrize(
    ("counts", "fire"),
    [
        ({}, [300, 300]),
        ({COUNT: [2.0, 2]}, [600, 300]),
        ({COUNT: [2.0, 3], "_count:fire": [2.0, 2], "_count:theft": [0.0, 1]}, [600, 500]),
    ],
)
def test_perils_held_as_columns_are_capped_each_by_its_own_count(counts, fire):
    losses = {LOSS: [900.0, 600], "_loss:fire": [900.0, 500], "_loss:theft": [0.0, 100]}
    portfolio = replace(totals_alone(**losses, **counts), roles=Roles(perils=("fire", "theft")))
    rows = fit_basis(portfolio, Indexation(), LargeClaims(threshold=300)).apply(portfolio)
    assert (list(rows["_loss:fire"]), list(rows["_loss:theft"])) == (fire, [0, 100])
    assert list(rows[LOSS]) == [fire[0], fire[1] + 100]
    assert list(rows["_count:fire"] + rows["_count:theft"]) == counts.get(COUNT, [1, 2])
