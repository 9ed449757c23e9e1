import json

import pandas as pd
import pytest
from loss_books import RAA, triangle

from workbench import InputError, Study
from workbench.publish.sequence import steps_of
from workbench.views import appendix, reserving, risk, summary


@pytest.fixture
def study(tmp_path):
    wide = pd.DataFrame(triangle(RAA), pd.Index(range(1981, 1991), name="origin"), range(1, 11))
    wide.to_csv(tmp_path / "raa.csv")
    (tmp_path / "raa.yaml").write_text("reserving: {triangle: {file: raa.csv}}", encoding="utf-8")
    return Study.open(tmp_path / "raa.yaml")


def test_it_is_checked_and_gives_macks_figures(study):
    assert study.check() == {"origins": 10, "paid": 160_987, "incurred": None}
    results = json.loads(json.dumps(study.results(), allow_nan=False))["reserving"]
    paid = results["paid"]
    assert (round(paid["reserve"]), round(paid["standard_error"])) == (52_135, 26_909)
    assert (results["valuation"], paid["origins"][-1]["origin"]) == ("1990-12-31", 1990)


def test_its_report_has_reserves_and_no_price(study):
    assert [step.name[:2] for step in steps_of(study)] == ["08", "09", "10"]
    views = [summary.summary, reserving.reserves, risk.aggregate_loss, risk.ruin, appendix.limits]
    shown = " ".join(repr(view(study)) for view in views)
    assert "it sets no price" in shown
    assert "reserve is 52.1k" in shown
    with pytest.raises(InputError, match="triangles alone"):
        _ = study.tariff
