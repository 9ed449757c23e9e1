"""The findings of the data notebook, on books whose answers are known."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.views import data, exploration

VIEWS = [
    data.overview,
    data.row_rules,
    data.reconciliation,
    exploration.rates,
    exploration.one_ways,
    exploration.treemap,
    exploration.geography,
    exploration.associations,
]


@pytest.fixture
def study(tmp_path):
    def opened(policies, keys="", columns="exposure: exposure, loss: loss"):
        text = f"data: {{policies: policies.csv}}\ncolumns: {{{columns}}}\n{keys}"
        (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
        return wb.Study.open(
            tmp_path / "study.yaml", tables={"policies.csv": pd.DataFrame(policies)}
        )

    return opened


def test_the_reconciliation_names_each_adjustment(study):
    opened = study({"exposure": [1] * 39 + [0], "loss": [100] * 38 + [-20, 50]})
    lines = [line.split("  ")[0] for line in repr(data.reconciliation(opened)).splitlines()]
    assert lines[0].startswith("The files hold 3,830, and the final model is fitted to 3,800.")
    assert "loadings of +0.8% together" in lines[0]
    assert lines[-3:] == [
        "On rows set aside (loaded)",
        "Net recoveries fitted as zero (loaded)",
        "Modelled",
    ]
    assert "Set aside 1 row with a claim and no exposure (50.00)." in repr(data.row_rules(opened))


def test_the_simulated_money_reconciles_through_development_and_indexation(small_study):
    assert "named adjustments, exactly" in repr(data.reconciliation(small_study))
    assert repr(data.overview(small_study)).startswith("The simulated portfolio")


def test_a_bare_study_of_counts_says_what_it_skips(study):
    opened = study({"n": [0, 1] * 20}, columns="exposure: 1, claim_count: n")
    shown = "\n".join(repr(view(opened)) for view in VIEWS)
    assert shown.count("since the study") == 3
    assert "The files hold 20 claims, and the final model is fitted to them all" in shown
    assert "loss" not in shown


def test_findings_name_the_strongest_factor_its_twin_and_a_level_without_claims(study):
    strong = np.tile(["low", "high", "low", "none"], 100)
    policies = {
        "exposure": 1,
        "loss": pd.Series(strong).map({"low": 1, "high": 6, "none": 0}),
        "weak": np.repeat(["a", "b"], 200),
        "strong": strong,
        "twin": np.char.add("x", strong),
    }
    opened = study(policies, "factors: [weak, strong, twin]")
    shown = repr(exploration.one_ways(opened))
    assert "Taken alone, Strong spreads the loss cost most" in shown
    assert "No claim was seen in Strong none" in shown
    assert "Strong with Twin (1.00)" in repr(exploration.associations(opened))


def test_many_long_names_stay_within_bounds(study):
    random, size = np.random.default_rng(1), 4_000
    leaf = random.integers(0, 2_000, size)
    policies = {
        "exposure": random.gamma(2, size=size),
        "loss": random.poisson(0.3, size) * 100.0,
        "top": [f"$ <b>a very long name of an industry, number {n % 300}" for n in leaf],
        "leaf": leaf,
        "x": random.normal(size=size),
        "y": random.normal(size=size),
        "empty": np.nan,
    }
    keys = "hierarchy: [top, leaf]\ncontinuous: [empty]\nspatial: {longitude: x, latitude: y}"
    opened = study(policies, keys)
    for view in (exploration.one_ways, exploration.treemap, exploration.geography):
        assert (
            sum(len(content) for out, _ in view(opened).outputs() for content in out.values())
            < 600_000
        )
