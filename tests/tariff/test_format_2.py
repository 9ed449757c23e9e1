"""Format 2: perils that are not covered, a component for large claims, and parts of a term."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import workbench as wb
from workbench.analysis.summary.drivers import table_spread
from workbench.data.calendar import Calendar
from workbench.tariff.book import Book
from workbench.tariff.checks import check_relativities
from workbench.tariff.judgement.steps import take_steps
from workbench.tariff.settings import Step
from workbench.tariff.tables import Component, HierarchyTable, model_rate, plain_figures

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format_2" / "tariff.json"


@pytest.fixture(scope="module")
def motor():
    return wb.Tariff.load(FIXTURE)


def cells(motor):
    classes = pd.DataFrame({"cover": pd.Categorical(["full", "basic"], ["full", "basic"])})
    return Book(motor.variables, classes, np.array([700.0, 300.0]), np.array([2e5, 4e4]))


def test_its_quotes_by_hand(motor):
    risks = pd.DataFrame({"cover": ["full", "basic"] * 2, "years": [1, 1, 1 / 12, 1 / 12]})
    quotes = motor.quote(risks.assign(month="2025-06"))
    assert quotes["model_rate"].tolist() == [300, 130, 300, 130]
    full = (300 * 1.21 + 60) / 0.8
    assert quotes["commercial_premium"].tolist() == approx([full, 300, full / 12, 25])
    assert quotes["quote_note"].str.contains("part of a term").tolist() == [0, 0, 1, 1]


def test_explain_names_the_peril_that_is_not_covered(motor):
    lines = motor.explain({"cover": "basic", "years": 1}).set_index("item")
    assert lines.loc["cover, damage", "level"] == "basic (not covered)"
    assert lines.loc["cover, large claims of liability", "factor"] == 3
    assert lines["amount"].notna().all() and lines["amount"].iloc[-1] == 300


def test_each_newer_thing_alone_needs_format_2(motor, tmp_path):
    liability, large, damage = motor.components
    yearly = replace(motor.derivations, calendar=Calendar(period="year", last=2024))
    plain = replace(motor, components=(liability,), variables={}, term=None, derivations=yearly)
    rated = {"variables": motor.variables}
    for changes, expected in (
        ({}, 1),
        ({"components": (liability, large), **rated}, 2),
        ({"components": (liability, damage), **rated}, 2),
        ({"term": motor.term}, 2),
        ({"derivations": motor.derivations}, 2),
    ):
        tariff = replace(plain, **changes)
        tariff.save(tmp_path / "tariff.json")
        assert json.loads((tmp_path / "tariff.json").read_text("utf-8"))["format"] == expected
        risk = pd.DataFrame({"cover": ["basic"], "years": 0.5})
        again = wb.Tariff.load(tmp_path / "tariff.json")
        pd.testing.assert_frame_equal(again.quote(risk), tariff.quote(risk))


@pytest.mark.parametrize(
    "step",
    [
        {"bound": "cover", "min": 0.5, "max": 2},
        {"fix": "cover", "level": "basic", "relativity": 0.7},
        {"merge": "cover", "levels": ["full", "basic"]},
        {"rebase": "cover", "level": "basic"},
        {"round": 1, "rest": "refit"},
    ],
)
def test_a_step_charges_no_class_for_a_peril_that_it_does_not_cover(motor, step):
    book = cells(motor)
    components, (effect,) = take_steps(motor.components, [Step(**step)], book)
    check_relativities(components)
    assert components[2].rate(book.classes) == approx([190, 0])
    assert effect.net == approx(0, abs=1e-12)
    assert np.isfinite([effect.largest_fall, effect.largest_rise, effect.gini_after]).all()


@pytest.mark.parametrize("kind", ["average_out", "drop"])
def test_a_variable_that_is_taken_out_of_the_price_goes_with_its_zero(motor, kind):
    book = cells(motor)
    components, _ = take_steps(motor.components, [Step(**{kind: "cover"})], book)
    assert model_rate(components, book.classes) == approx(0.7 * 300 + 0.3 * 130)


def test_a_node_that_covers_nothing_stays_at_zero_when_its_level_is_bounded(motor):
    figures = plain_figures(np.array([1.0, 2.0, 0.0])).assign(new_child=[1.0, np.nan, np.nan])
    nodes = HierarchyTable(("cover",), [(), ("full",), ("basic",)], figures)
    book, step = cells(motor), Step(bound="cover", min=0.5, max=1.5, rest="keep")
    (bounded,), (effect,) = take_steps((Component("damage", 100.0, (nodes,)),), [step], book)
    assert bounded.rate(book.classes) == approx([150, 0])
    assert (effect.largest_fall, effect.largest_rise) == approx((-0.25, 0))


def test_a_zero_in_the_rate_of_all_claims_is_refused(motor):
    with pytest.raises(wb.InputError, match="price 'basic' in 'cover' at next to nothing"):
        check_relativities((replace(motor.components[2], peril=None),))


def test_a_tables_spread_is_finite(motor):
    assert np.isfinite([table_spread(t) for each in motor.components for t in each.tables]).all()
    assert set(motor.relativities()["peril"]) == {"large claims of liability", "damage"}
