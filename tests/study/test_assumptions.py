"""What is inferred reaches check, results.json and page one, and holds up a strict run."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.cli import main
from workbench.publish import run
from workbench.views import appendix, summary

STUDY = """
data: {policies: book.csv}
columns: {exposure: years, loss: amount, claim_count: claims, period: year}
factors: [use]
large_claims: {threshold: none}
development: {method: none}
models: {compare: [glm]}
validation: {folds: 2, replicates: 200}
"""
INFLATION = 0.1
NO_INFLATION = ["--set", "indexation.claims=0", "--set", "indexation.trend=none"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Five simulated years, with claims inflation of which the study says nothing."""
    folder, random = tmp_path_factory.mktemp("assumed"), np.random.default_rng(4)
    book = pd.DataFrame({"year": np.repeat(range(2020, 2025), 1_500), "years": 1})
    book["use"] = random.choice(["private", "business"], len(book))
    book["claims"] = random.poisson(np.where(book["use"] == "business", 2, 1))
    book["amount"] = random.gamma(
        5 * book["claims"], 200 * (1 + INFLATION) ** (book["year"] - 2025)
    )
    book.to_csv(folder / "book.csv", index=False)
    (folder / "study.yaml").write_text(STUDY, encoding="utf-8")
    return folder / "study.yaml"


@pytest.fixture
def command(path, monkeypatch, capsys, tmp_path):
    """A command on the study. A run writes its results, and leaves out the slow notebooks."""

    def results_alone(study, data, out, overrides, scheduler):
        results = wb.Study.open(study, data, overrides).results()
        (tmp_path / "results.json").write_text(json.dumps(results), encoding="utf-8")
        return tmp_path

    def call(verb, *arguments):
        monkeypatch.setattr(run, "run_study", results_alone)
        monkeypatch.setattr(sys, "argv", ["workbench", verb, str(path), *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return call


def test_the_effect_of_an_assumption_is_the_price_under_the_other_reading(path):
    study = wb.Study.open(path)
    first = study.assumptions().iloc[0]
    indexed = study.with_settings({"indexation.claims": INFLATION})
    prices = [each.results()["tariff"]["pure_premium"] for each in (study, indexed)]
    assert (first["kind"], first["confirmed"]) == ("no_inflation", False)
    assert first["effect"] == pytest.approx(prices[1] / prices[0] - 1, abs=0.03)
    assert study.results()["assumptions"][0]["assumed"] == first["assumed"]
    assert first["evidence"] in repr(appendix.limits(study))


def test_page_one_opens_with_a_level_that_is_not_supported_and_its_cause(path):
    study = wb.Study.open(path)
    headline = repr(summary.summary(study)[0])
    assert headline.startswith("The level of the price is not yet supported.")
    assert study.assumptions()["assumed"][0] in headline
    indexed = study.with_settings({"indexation.claims": INFLATION})
    assert "not yet supported" not in repr(summary.summary(indexed))
    assert (study.results()["level"]["supported"], indexed.results()["level"]["supported"]) == (
        False,
        True,
    )


def test_a_random_hold_out_is_no_test_of_the_level(path):
    assert wb.Study.open(path, overrides={"validation.holdout": "rows"}).results()["level"] is None


def test_a_key_confirms_only_when_it_is_stated(path):
    def states(key, value):
        return wb.Study.open(path, overrides={key: value}).states(key)

    assert states("development.booked", "paid") and states("indexation.trend", "none")
    assert not states("development.booked", "auto") and not states("indexation.claims", None)
    assert not wb.Study.open(path).states("indexation.trend")
    assert wb.Study.open(path, overrides={"tariff.trend": 0.03}).states("tariff.trend.annual")


def test_check_prints_the_assumption_with_its_key(command):
    status, said = command("check")
    assert status == 0 and "Assumed: " in said and "`indexation." in said
    assert "book.csv has 7,501 lines" in said
    assert "Assumed: " not in command("check", *NO_INFLATION)[1]


def test_a_strict_run_exits_3_until_the_price_is_out_of_doubt(command):
    assert command("run")[0] == 0
    status, said = command("run", "--strict")
    assert status == 3 and "Wrote the report" in said and "Assumed: " in said
    status, said = command("run", "--strict", *NO_INFLATION)
    assert status == 3 and "not yet supported" in said and "Assumed: " not in said
    facts = ["--set", f"indexation.claims={INFLATION}", "--set", "tariff.effective_date=2025-01-01"]
    assert command("run", "--strict", *facts, "--set", "tariff.months_in_force=0")[0] == 0
