"""From awkward files to a saved tariff, on books whose cost is known exactly."""

import json

import numpy as np
import pandas as pd
import pytest

import workbench as wb


def quoted(folder, policies, risks, data, **keys):
    document = {
        "data": {"policies": "policies"} | data,
        "models": {"compare": ["glm"], "power": 1.5},
        "validation": {"folds": 2, "replicates": 100},
        "large_claims": {"threshold": "none"},
    }
    (folder / "book.yaml").write_text(json.dumps(document | keys), encoding="utf-8")
    wb.Study.open(folder / "book.yaml", tables={"policies": policies}).tariff.save(
        folder / "t.json"
    )
    return list(wb.Tariff.load(folder / "t.json").quote(pd.DataFrame(risks))["pure_premium"])


@pytest.mark.parametrize("listed", [False, True])
def test_months_and_listed_quarters_get_a_years_inflation_each_year(tmp_path, listed):
    months = pd.period_range("2021-01", "2023-12", freq="M").repeat(10)
    quarters = months.asfreq("Q")
    middle = months.year + ((months.quarter - 0.5) / 4 if listed else (months.month - 0.5) / 12)
    cost = 1200 * 1.06 ** (middle - 2024.5) * np.tile([0.5, 1.5], 180)
    when = quarters.astype(str) if listed else months.strftime("%b-%y")
    found = quoted(
        tmp_path,
        pd.DataFrame({"when": when, "years": 1 / 12, "paid": cost / 12}),
        {"years": [1]},
        {"periods": list(when.unique())} if listed else {},
        columns={"exposure": "years", "loss": "paid", "period": "when"},
        indexation={"claims": 0.06},
        tariff={"effective_date": "2024-01-01", "months_in_force": 0, "term_months": 12},
    )
    assert found == pytest.approx([1200], rel=1e-3)


def test_a_quote_works_out_its_exposure_and_pays_only_for_its_cover(tmp_path):
    plus, luck = np.tile([True, True, False, False], 50), np.tile([0.5, 1.5], 100)
    policies = {"days": 73, "plan": np.where(plus, "Plus", "Basic"), "hospital": 40 * luck}
    found = quoted(
        tmp_path,
        pd.DataFrame(policies | {"dental": np.where(plus, 20 * luck, 0)}),
        {"days": [365, 365, 146], "plan": ["Basic", "Plus", "plus"]},
        {},
        derived={"years": "days / 365"},
        columns={
            "exposure": "years",
            "loss": {"dental": "dental", "hospital": "hospital"},
            "cover": {"dental": {"column": "plan", "levels": ["Plus"]}},
        },
    )
    assert found == pytest.approx([200, 300, 120])
