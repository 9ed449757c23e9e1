"""The findings of the tariff's notebook follow the results."""

import pytest

from workbench.views import premium, tariff
from workbench.views.presentation import formats


def test_tables_and_judgements(book, dressed):
    shown = tariff.rating_tables(dressed)
    assert formats.cost(dressed.tariff.components[0].base_rate, "$", "unit") in repr(shown)
    assert {"=1+1", "Model, before judgement"} <= set(shown[1].texts)
    steps = repr(tariff.judgement(dressed))
    assert "Fix Cover at 1.25 for =1+1: <i>filed</i>" in steps
    assert "the book to be renewed is unchanged" in steps
    kept = book.with_settings({"tariff.steps": [{"bound": "sex", "min": 3, "rest": "keep"}]})
    assert "to be renewed is changed by +" in repr(tariff.judgement(kept))
    assert "the tables are the model's own" in repr(tariff.judgement(book))


def test_experience(book):
    said = repr(tariff.experience(book))
    assert "900 clients have a factor" in said and "predicts better out of time" in said
    assert formats.change(book.pricing.impact.off_balance) in said
    off = repr(tariff.experience(book.with_settings({"tariff.experience": False})))
    assert "switches it off" in off and "predicts better" in off


def test_the_premium(book, dressed, counts):
    summary, said = dressed.pricing.summary(), repr(premium.build_up(dressed))
    assert (
        f"The indicated rate change is {formats.change(summary['indicated_rate_change'])}" in said
    )
    assert ("In all it costs" in said) == (summary["cost_of_cap"] > 0)
    assert formats.money(abs(summary["cost_of_cap"]), "$", short=True) in said
    assert "before any expenses or profit" in repr(premium.build_up(book))
    assert "no amounts, so there is no premium" in repr(premium.build_up(counts))


def test_dislocation_and_one_price(dressed, perils, counts):
    shown = premium.dislocation(dressed)
    assert "Of 900 clients" in repr(shown) and "Before caps and minimum" in shown[1].texts
    assert "no dislocation" in repr(premium.dislocation(counts))
    labels = premium.one_price(perils).texts
    assert any(label.startswith("Base rate, @theft") for label in labels)


@pytest.mark.parametrize("name", ["Profit", "Cap on reinsurance", "Cap on increases", "Trend"])
def test_a_loading_may_bear_the_name_of_another_line(dressed, name):
    named, plain = (
        dressed.with_settings({"tariff.loadings.other": {each: 1.05}})
        for each in (name, "Handling")
    )
    assert dressed.tariff.commercial.capped
    assert named.pricing.summary()["cost_of_cap"] == plain.pricing.summary()["cost_of_cap"]
    shown, expected = (repr(premium.build_up(study)).split() for study in (named, plain))
    assert " ".join(shown) == " ".join(expected).replace("Handling", name)
