"""`columns.offset`: a given relativity goes through every fit into the quote."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import workbench as wb
from workbench.errors import InputError
from workbench.study.document.yaml_file import write_yaml

FACTORS = pd.DataFrame({"deductible": [250, 1000, 5000], "given": [1.0, 0.7, 0.3]})


def book(rows=1000):
    """Shops take high deductibles, and more do so each year. The true trend is nil."""
    random = np.random.default_rng(3)
    year, shop = random.integers(2020, 2024, rows), random.random(rows) < 0.5
    step = random.binomial(2, 0.05 + 0.4 * shop + 0.15 * (year - 2020))
    risks = pd.DataFrame(
        {
            "year": year,
            "use": np.where(shop, "shop", "home"),
            "deductible": FACTORS["deductible"].to_numpy()[step],
            "units": random.uniform(200, 600, rows),
            "premium": 100.0,
        }
    )
    risks["true"] = np.where(shop, 2.0, 1.0) * FACTORS["given"].to_numpy()[step]
    risks["claims"] = random.poisson(risks["true"] * risks["units"])
    risks["loss"] = random.gamma(risks["claims"] * 4, 25)
    return risks


@pytest.fixture(scope="module")
def opened(tmp_path_factory, _scratch_cache):
    path = tmp_path_factory.mktemp("offset") / "study.yaml"
    columns = {"exposure": "units", "loss": "loss", "claim_count": "claims", "period": "year"}
    document = {
        "data": {"policies": "p.csv"},
        "columns": columns | {"offset": "given", "premium": "premium"},
        "derived": {"given": {"mapping": "d.csv", "key": "deductible"}},
        "factors": ["use"],
        "large_claims": {"threshold": "none"},
        "models": {"compare": ["frequency_severity"]},
        "validation": {"folds": 2, "replicates": 100},
    }
    write_yaml(document, path)
    return lambda changes=None, risks=None: wb.Study.open(
        path,
        overrides=changes,
        tables={"p.csv": book() if risks is None else risks, "d.csv": FACTORS},
    )


@pytest.mark.parametrize("model", ["glm", "frequency_severity"])
def test_quotes_from_raw_columns_are_the_true_cost(opened, model, tmp_path):
    study, risks = opened({"models.compare": [model], "indexation.trend": "fitted"}), book()
    assert study.tariff.trend.annual == approx(0, abs=0.005)
    assert study.results()["holdout"][model]["loss_ratio"] == approx(1, abs=0.02)
    study.tariff.save(tmp_path / "tariff.json")
    assert json.loads((tmp_path / "tariff.json").read_text("utf-8"))["format"] == 2
    quotes = wb.Tariff.load(tmp_path / "tariff.json").quote(risks)
    assert quotes["model_rate"].to_numpy() == approx(100 * risks["true"], rel=0.015)
    renewed = quotes.loc[risks["year"] == 2023, "commercial_premium"].sum()
    assert study.pricing.impact.charged == approx(renewed)


def test_counts_are_fitted_exactly_as_with_a_log_offset(opened):
    study, risks = opened({"columns.loss": None, "models.compare": ["glm"]}), book()
    offset = np.log(risks["deductible"].map(FACTORS.set_index("deductible")["given"]))
    twin = wb.GLM(factors=["use"], family="poisson")
    twin.fit(risks, risks["claims"] / risks["units"], risks["units"], offset=offset)
    assert study.tariff.quote(risks)["model_rate"].to_numpy() == approx(twin.predict(risks, offset))


@pytest.mark.slow
def test_a_judgement_keeps_the_total_with_the_offset(opened):
    step = {"fix": "use", "level": "shop", "relativity": 1.2}
    judged = opened({"tariff.steps": [step]}).pricing.impact.charged
    assert judged == approx(opened().pricing.impact.charged)


def test_explain_shows_it_and_a_quote_refuses_a_bad_one(opened):
    tariff = opened().tariff
    lines = tariff.explain({"use": "shop", "deductible": 5000, "units": 1}).set_index("item")
    assert lines.loc["Given", "factor"] == 0.3
    assert lines.loc["Given", "amount"] == approx(lines.loc["Model rate × exposure", "amount"])
    risks = pd.DataFrame({"use": "home", "given": ["0.5", "0", "", "half"]})
    assert tariff.quote(risks, errors="report")["quote_problem"].tolist() == [
        "",
        "given is not above zero",
        "given is blank, and a relativity is needed",
        "given 'half' is not a number like the others",
    ]
    with pytest.raises(InputError, match="deductible"):
        tariff.quote(risks[["use"]])


def test_a_study_refuses_an_offset_that_is_no_relativity(opened):
    logs = book().assign(log_given=-0.3)
    with pytest.raises(InputError, match=r"log_given.*not its logarithm"):
        opened({"columns.offset": "log_given"}, logs).check()
    with pytest.raises(InputError, match="An outcome is not known"):
        opened({"columns.offset": "claims"}).check()
