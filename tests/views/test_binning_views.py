import numpy as np
import pytest
from scipy.special import xlogy
from smooth_book import smooth_book

import workbench as wb
from workbench.analysis.binning import review_bands
from workbench.binning.binning import Cutter
from workbench.views import binning
from workbench.views.blocks import Figure, Skipped, Table

BOOK = smooth_book()
BOOK["claims"] = (BOOK["poisson"] * BOOK["exposure"]).round().astype(int)
STUDY = """
data: {policies: book.csv}
columns: {exposure: exposure, claim_count: claims}
models: {frequency: poisson, compare: [glm]}
factors: [fuel]
"""


@pytest.fixture
def study_with(tmp_path):
    def make(keys, book=BOOK):
        book.to_csv(tmp_path / "book.csv", index=False)
        (tmp_path / "study.yaml").write_text(STUDY + keys, encoding="utf-8")
        return wb.Study.open(tmp_path / "study.yaml")

    return make


def only(kind, blocks):
    return next(block for block in blocks if isinstance(block, kind))


def test_a_study_with_nothing_to_bin_skips_every_part(study_with):
    study = study_with("")
    for view in (binning.model, binning.bands, binning.zones, binning.cost):
        assert isinstance(view(study), Skipped)


def test_the_findings_follow_the_bands(study_with):
    study = study_with(
        "continuous: [age, same]\nreport: {labels: {age: 'Age $x$'}}\n"
        "bands: {columns: {age: {cuts: [25, 35]}, same: {count: 3}}}",
        BOOK.assign(same=np.where(BOOK["noise"] < 10, np.nan, 1.0)),
    )
    shown = binning.bands(study)
    assert "(35 and over) to" in repr(shown)
    assert "(under 25)." in repr(shown)
    assert "Same has 1 band, not the 3 asked for" in repr(shown)
    assert "Missing values of Same have a band" in repr(shown)
    assert only(Table, shown).frame["Cut at"][0] == "25; 35"
    assert "Age $x$" in only(Figure, shown).texts
    with pytest.raises(wb.InputError, match="no target 'severity'"):
        binning.bands(study, target="severity")


def test_the_steps_are_the_bands_observed_rates(study_with):
    study = study_with("continuous: [age]")
    rows, cut = study.rows, study.recipe.structure.binning
    steps = review_bands(Cutter(cut, rows), cut.bands["age"]).steps
    refit = Cutter(cut, rows).refit(cut).relativities().query("factor == 'age'")
    ratio = np.exp(steps["effect"].to_numpy()) / refit["relativity"].to_numpy()
    np.testing.assert_allclose(ratio, ratio[0], rtol=2e-3)
    assert steps["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("spatial", "finding", "drawn"),
    [
        ("{area: area, longitude: east, latitude: north}", "of the spatial smooth", "Zone"),
        ("{longitude: east, latitude: north}", "areas with no training rows", "Spatial smooth"),
        ("{area: area}", "for 80 areas, from the natural breaks of credib", "Credibility effect"),
    ],
)
def test_zones_are_drawn_with_whatever_locates_them(study_with, spatial, finding, drawn):
    study = study_with(f"spatial: {spatial}")
    shown, zones = binning.zones(study), study.recipe.structure.binning.zones
    assert f"AIC chooses {len(zones.labels)} zones" in repr(shown)
    assert finding in repr(shown)
    assert drawn in only(Figure, shown).texts


def test_no_share_is_claimed_of_a_gain_that_is_noise(study_with):
    assert "no GAM clearly beats" in repr(binning.cost(study_with("continuous: [noise]")))
    table = only(Table, binning.cost(study_with("continuous: [age]"))).frame
    np.testing.assert_allclose(table["Kept"], table["Banded gain"] / table["GAM's gain"])


def test_the_value_of_place_is_the_hold_outs_gain_over_a_gam_without_it(study_with):
    study = study_with("spatial: {area: area, longitude: east, latitude: north}")
    (X, y, weight), (held, observed, exposure) = study.data("training"), study.data("holdout")
    plain = wb.GLM(factors=["fuel"], family="poisson").fit(X, y, weight).predict(held)
    smooth = study.recipe.structure.binning.gam.predict(held)
    without, within = (
        exposure @ (xlogy(observed, observed / rates) - observed + rates)
        for rates in (plain, smooth)
    )
    found = only(Table, binning.value_of_place(study)).frame.set_index("Place as")
    assert found.loc["A smooth", "Deviance removed"] == pytest.approx(
        1 - within / without, rel=1e-4
    )
    assert (found["Deviance removed"] > 0).to_dict() == {"A smooth": True, "Its zones": True}
