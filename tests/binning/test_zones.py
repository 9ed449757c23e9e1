import numpy as np
import pandas as pd
import pytest
from smooth_book import place_effect, smooth_book

import workbench as wb
from workbench.binning.binning import Cutter, learn_binning
from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.binning.zones import UNPLACED, default_prefix
from workbench.data.portfolio import COUNT, EXPOSURE, Roles
from workbench.data.target import Target
from workbench.files.labels import MISSING

BOOK = smooth_book(12_000)
ROWS = BOOK.assign(**{EXPOSURE: BOOK["exposure"], COUNT: BOOK["poisson"] * BOOK["exposure"]})
AREAS = BOOK.groupby("area")[["east", "north"]].first().rename(index=str)


def learn(rows, areas=AREAS, **settings):
    coordinates = None if areas is None else ("east", "north")
    roles = Roles(area="area", coordinates=coordinates, areas=areas)
    target = Target("frequency", "poisson")
    return learn_binning(rows, target, roles, BandSettings(), ZoneSettings(**settings))


def postcodes(spread, seed=1):
    rng = np.random.default_rng(seed)
    codes, effects = rng.integers(1000, 5000, 8000), rng.normal(0, spread, 50)
    claims = rng.poisson(np.exp(effects[codes // 100]))
    area = pd.Categorical(codes.astype(str))
    return pd.DataFrame({"area": area, EXPOSURE: 1.0, COUNT: claims}), effects[codes // 100]


def test_zones_rise_from_a_and_follow_the_truth():
    zone = learn(ROWS).transform(ROWS)["area"]
    sums = ROWS.groupby(zone)[[COUNT, EXPOSURE]].sum()
    assert (sums[COUNT] / sums[EXPOSURE]).is_monotonic_increasing
    assert sums[EXPOSURE].min() >= 0.02 * ROWS[EXPOSURE].sum()
    assert np.corrcoef(zone.cat.codes, place_effect(ROWS["east"], ROWS["north"]))[0, 1] > 0.9


def test_equal_exposure_zones():
    zones = Cutter(learn(ROWS), ROWS).zones(ZoneSettings(method="equal_exposure", count=4))
    exposure = ROWS.groupby(zones.assign(ROWS["area"]))[EXPOSURE].sum()
    np.testing.assert_allclose(exposure / exposure.sum(), 0.25, atol=0.015)


def test_an_area_with_no_policies_takes_the_zone_of_its_place():
    zones = learn(ROWS, pd.concat([AREAS, AREAS.rename(index=lambda area: f"twin {area}")])).zones
    assert all(zones.zone_of[f"twin {area}"] == zones.zone_of[area] for area in AREAS.index)
    assert list(zones.assign(["nowhere", None])) == [UNPLACED, UNPLACED]


def test_areas_with_no_coordinates_share_a_zone():
    lost = ROWS["area"].isin(["1001", "1002"])
    rows = ROWS.assign(east=ROWS["east"].mask(lost))
    binning = learn(rows, AREAS.drop(["1001", "1002"]))
    assert list(binning.transform(rows)["area"] == MISSING) == list(lost)
    assert binning.zones.labels[-1] == MISSING


def test_prefixes_are_clustered_where_there_are_no_coordinates():
    rows, truth = postcodes(0.3)
    binning = learn(rows, None)
    zones = binning.zones
    assert (binning.gam, zones.prefix, len(zones.zone_of)) == (None, 2, 40)
    assert np.corrcoef(zones.assign(rows["area"]).codes, truth)[0, 1] > 0.9
    assert list(zones.assign(["12xx", "99"])) == [zones.zone_of["12"], UNPLACED]


def test_prefix_effects_are_those_of_glmc():
    rows = postcodes(0.3)[0]
    rows["prefix"] = rows["area"].astype(str).str[:2]
    glmc = wb.GLMC(hierarchy=["prefix"], family="poisson").fit(rows, rows[COUNT])
    expected = glmc.effects().set_index("node")["effect"]
    found = np.exp(pd.Series(learn(rows, None).zones.effect_of))
    np.testing.assert_allclose(found[expected.index], expected, rtol=0.01)


def test_noise_mostly_gets_one_zone():
    counts = [len(learn(postcodes(0, seed)[0], None).zones.labels) for seed in range(20)]
    assert np.mean(np.array(counts) > 1) <= 0.2


def test_names_are_not_cut_to_a_prefix():
    assert (
        default_prefix(pd.Series([f"{a}{b}ville" for a in "ABCDEFGHIJKL" for b in "abcdefghij"]))
        is None
    )


def test_a_method_that_needs_coordinates_says_so():
    with pytest.raises(wb.InputError, match=r"needs `spatial\.longitude`"):
        learn(ROWS, None, method="natural_breaks")
