"""Each figure on page one, against a computation from `quote` and the raw rows."""

import re

import numpy as np
import pandas as pd
import pytest
from validation_books import open_study

from workbench.analysis.summary.facts import facts_of
from workbench.views import large_claims, summary
from workbench.views.presentation import formats

STUDY = """
data: {policies: book.csv, claims: claims.csv}
columns: {exposure: years, loss: paid, id: id, period: year, premium: premium}
factors: [power, bonus]
models: {compare: [glm]}
selection: {include: [power, bonus]}
validation: {folds: 2, replicates: 200}
tariff:
  experience: false
  commercial: {fixed_expense: 20, profit: 0.1, max_increase: 0.15}
"""
BOOKS = {
    "plain": {},
    "filtered": {"data.filter": {"line": ["motor"]}},
    "by peril": {"columns.peril": "peril", "models.compare": ["frequency_severity"]},
    "two-way": {"selection.interactions": [["power", "bonus"]]},
    "one period": {"data.filter": {"year": [2023]}},
    "recoveries": {"data.claims": "recovered.csv"},
    "counts": {
        "data.claims": None,
        "columns": {"exposure": "years", "claim_count": "n", "id": "id", "period": "year"},
        "tariff": None,
    },
}


def simulated(size=5_000, growth=0.0, hidden=0.0):
    """Bonus drives the large peril, and power the small one. `hidden` is known to the premium."""
    random = np.random.default_rng(0)
    choices = {"power": ["low", "high"], "bonus": ["good", "bad"], "line": ["motor", "home"]}
    book = pd.DataFrame({name: random.choice(each, size) for name, each in choices.items()})
    book = book.assign(id=np.arange(size), year=2021 + np.arange(size) % 3)
    book["years"] = random.choice([0.5, 1], size)
    level = (1 + growth) ** (book["year"] - 2021) * np.exp(random.normal(0, hidden, size))
    perils = {
        "liability": (0.25 * np.where(book["bonus"] == "bad", 2, 1), 3000),
        "keys": (0.05 * np.where(book["power"] == "high", 5, 1), 60),
    }
    parts = []
    for peril, (frequency, mean) in perils.items():
        rows = book.loc[book.index.repeat(random.poisson(frequency * level * book["years"]))]
        paid = random.gamma(8, mean / 8, len(rows)).round(2)
        parts.append(rows[["id", "year"]].assign(peril=peril, paid=paid))
    claims = pd.concat(parts, ignore_index=True)
    book["n"] = book["id"].map(claims["id"].value_counts()).fillna(0)
    known = perils["liability"][0] / 0.375 * level if hidden else 1
    book["premium"] = 1300 * book["years"] * known
    return book, claims


def opened(folder, book, claims, keys):
    back = book.loc[book["n"] == 0, ["id", "year"]].head(150).assign(peril="keys", paid=-900.0)
    claims.to_csv(folder / "claims.csv", index=False)
    pd.concat([claims, back]).to_csv(folder / "recovered.csv", index=False)
    return open_study(folder, book, keys, STUDY)


def short(amount, digits=4):
    return formats.money(amount, short=True, digits=digits)


@pytest.mark.parametrize("kind", BOOKS)
def test_the_figures_are_those_of_the_quotes_and_the_rows(kind, tmp_path):
    book, claims = simulated()
    study = opened(tmp_path, book, claims, BOOKS[kind])
    page = repr(summary.summary(study))
    for column, (kept,) in BOOKS[kind].get("data.filter", {}).items():
        book = book[book[column] == kept]
    claims = claims[claims["id"].isin(book["id"])]
    assert f"uses {len(book):,} rows" in page and f"with {len(claims):,} claims" in page

    renewed = book[book["year"] == 2023].drop(columns="year")
    quotes, pure = study.tariff.quote(renewed), study.tariff.outputs[1]
    for driver in facts_of(study).drivers:
        (column,) = driver.columns
        totals = [
            study.tariff.quote(renewed.assign(**{column: level}))[pure].sum()
            for level in renewed[column].unique()
        ]
        assert driver.ratio == pytest.approx(max(totals) / min(totals))
        assert f"{column.title()} (×{formats.significant(driver.ratio, 3)})" in page
    assert [each.columns for each in facts_of(study).drivers] == [("bonus",), ("power",)]
    if kind == "counts":
        assert f"{quotes[pure].sum():,.0f} claims on the {len(renewed):,} rows" in page
        return

    assert f"{short(claims['paid'].sum(), 3)} of losses" in page
    technical = ((quotes["experience_premium"] + 20) / 0.9).sum()
    now, charged = renewed["premium"].sum(), quotes["commercial_premium"].sum()
    split = ""
    if kind == "by peril":
        paid = claims.groupby("peril")["paid"].sum() / claims["paid"].sum()
        split = f" ({paid['liability']:.0%} for liability and {paid['keys']:.0%} for keys)"
    assert (
        f"pure premium of {short(quotes[pure].sum())}{split}. With experience, expenses and profit"
        f" that is {short(technical)}, against {short(now)} now: an indicated rate change of"
        f" {formats.change(technical / now - 1)}. Caps and the minimum premium make it"
        f" {short(charged)}, or {formats.change(charged / now - 1)}."
    ) in page
    assert f"changes the premium in force by {formats.change(charged / now - 1)}." in page
    drawn = summary.summary(study).to_frame(3).query("mark == 'bar' and y_label == 'Bonus: good'")
    good = quotes[quotes["bonus"] == "good"]
    assert drawn["value"].item() == pytest.approx(
        good["commercial_premium"].sum() / good["premium"].sum() - 1,
        abs=1e-6,  # it has six decimals
    )
    share = formats.percent(150 * 900 / claims["paid"].sum())
    assert (f"own rows' claims come to {share}" in page) == (kind == "recoveries")
    assert "no usable policy row" not in page


def test_it_says_when_the_current_premium_wins_in_the_folds(tmp_path):
    study = opened(tmp_path, *simulated(hidden=0.5), {})
    gain = study.validation.gain_over("current_premium", "folds")
    assert gain.verdict == "worse"
    points = formats.fixed(100 * gain.gini.estimate, 1)
    said = f"In the folds, the tariff does worse than the current premium: Gini {points} points"
    assert said in repr(summary.summary(study))


@pytest.mark.parametrize("keys", [{}, {"indexation.trend": "none", "tariff.trend.annual": 0}])
def test_a_clear_trend_that_is_not_priced_is_named_whatever_the_keys_confirm(keys, tmp_path):
    page = repr(summary.summary(opened(tmp_path, *simulated(growth=0.2), keys)))
    (growth,) = re.findall(r"clear trend of \+([\d.]+)% a year", page)
    assert float(growth) == pytest.approx(20, abs=5)


def test_the_trend_that_is_reported_counts_the_last_year(tmp_path):
    book, claims = simulated()
    claims.loc[claims["year"] == 2023, "paid"] *= 1.5
    said = repr(large_claims.indexation(opened(tmp_path, book, claims, {})))
    assert "with the hold-out, the modelled rate still moves by +2" in said


def test_it_says_who_answers_for_the_work(tmp_path):
    study = opened(tmp_path, *simulated(), {})
    assert "Reviewed by: not yet reviewed." in repr(summary.summary(study))
    keys = {"author": "Pricing", "reviewer": "Risk", "purpose": "A filing.", "reliance": "Audited."}
    page = repr(summary.summary(study.with_settings({"report": keys})))
    assert "Purpose. A filing." in page and "as booked. Audited." in page
    assert "Prepared by: Pricing. Reviewed by: Risk." in page


def test_a_level_in_grave_doubt_is_not_recommended_until_a_key_settles_it(tmp_path):
    book, claims = simulated(size=1_500)
    study = opened(tmp_path, book, claims.iloc[::2], {"columns.claim_count": "n"})
    assert "and settle its level before it is used" in repr(summary.summary(study))
    settled = study.with_settings({"data.counts_without_amount": "nil"})
    assert "Approve the tariff, which changes" in repr(summary.summary(settled))


def test_it_cautions_of_a_table_that_zigzags(tmp_path):
    book, claims = simulated()
    book["step"] = book["id"] // 3 % 6
    claims["paid"] *= np.where(claims["id"] // 3 % 2, 3, 1)
    keys = {"factors": [], "continuous": ["step"], "bands.columns.step.cuts": [1, 2, 3, 4, 5]}
    study = opened(tmp_path, book, claims, keys | {"selection": {"search": "none", "fuse": "none"}})
    rates = study.tariff.quote(pd.DataFrame({"step": range(6), "years": 1}))["model_rate"]
    moves = rates / rates.shift()
    said = f"rises and falls by as much as ×{min(moves.max(), 1 / moves.min()):.1f}"
    assert any(said in each for each in summary.cautions(study))
