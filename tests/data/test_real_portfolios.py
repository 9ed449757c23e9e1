"""The studies in params/ read the public portfolios to the figures that their sources give."""

from pathlib import Path

import numpy as np
import pytest

import workbench as wb
from workbench.views import data, exploration

PARAMS = Path(__file__).parents[2] / "params"


def study(shared, name, **overrides):
    folder = shared if name == "property_fund" else shared / "original"
    return wb.Study.open(PARAMS / f"{name}.yaml", data=folder, overrides=overrides)


@pytest.mark.parametrize(
    ("name", "read", "used", "claims", "loss"),
    [
        ("us_workers_comp", 847, 845, None, 1_325_165_164),
        ("belgian_motor", 163_212, 163_212, 20_215, 26_464_969.92),
        ("mine_injuries", 53_746, 53_746, 25_287, None),
        ("health", 20_190, 20_190, 2_276, 2_028_477.40),
        ("property_fund", 5_639, 5_639, 6_258, 84_691_249.10),
    ],
)
def test_totals(shared, name, read, used, claims, loss):
    totals = study(shared, name).portfolio.totals
    assert (totals["rows_read"], totals["rows_used"], totals["claim_count"]) == (read, used, claims)
    assert totals["loss"] == (loss and pytest.approx(loss, abs=0.005))


def test_belgian_postcodes_find_their_outlines(shared):
    outlines = {"spatial.boundaries": str(shared / "be_postcode_boundaries.geojson.gz")}
    belgian = study(shared, "belgian_motor", **outlines)
    assert len(belgian.portfolio.roles.areas) >= 1_146
    shades = exploration.geography(belgian).figure.axes[0].collections[0].get_array()
    assert shades.count() >= 583


@pytest.fixture(scope="module")
def french(shared):
    return study(shared, "french_motor")


def test_the_french_report_shows_what_the_two_files_disagree_on(french):
    shown = repr(data.row_rules(french))
    assert "195 claims matched no policy row (EUR\xa0788,714)" in shown
    assert "9,116 rows had a count and no amount" in shown
    assert "highest where Car's age is < 1" in shown
    assert len(french.portfolio.rejected) == 195


def test_french_frequency_times_severity_is_the_losses_for_new_cars_too(french):
    rows = french.portfolio.rows.assign(new=lambda rows: rows["VehAge"] == 0)
    paid = rows[rows["_loss"] > 0]
    severity = wb.GLM(factors=["new"], family="gamma")
    severity.fit(paid, paid["_loss"] / paid["_count"], sample_weight=paid["_count"])

    def priced_over_paid(count):
        frequency = wb.GLM(factors=["new"], family="poisson")
        frequency.fit(rows, rows[count] / rows["_exposure"], sample_weight=rows["_exposure"])
        priced = frequency.predict(rows) * severity.predict(rows) * rows["_exposure"]
        return np.bincount(rows["new"], priced) / np.bincount(rows["new"], rows["_loss"])

    assert priced_over_paid("_count") == pytest.approx([1, 1], rel=1e-6)
    assert priced_over_paid("_reported")[1] > 4  # what the policy file's own count would do
