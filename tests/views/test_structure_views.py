"""The sections that lead with the tariff agree with it, on a book whose covers differ."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.analysis.decomposition import decomposition_of
from workbench.analysis.exploration import voronoi_cells
from workbench.analysis.structure import tariff_structure
from workbench.data.portfolio import EXPOSURE
from workbench.data.simulation.motor import simulate_motor
from workbench.recipe.recipe import fit_recipe
from workbench.views import binning, data, premium, structure, tariff
from workbench.views.blocks import Figure, Table

PARAMS = Path(__file__).parents[2] / "params"


@pytest.fixture(scope="module")
def study():
    small = {"data.simulate.drivers": 4000, "validation.folds": 2, "validation.replicates": 100}
    small |= {"models.compare": ["frequency_severity", "glm"], "large_claims.threshold": "none"}
    small |= {"continuous": ["age"], "factors": ["use"], "models.power": 1.5}
    small |= {"validation.select": "frequency_severity"}
    return wb.Study.open(PARAMS / "motor_perils.yaml", overrides=small)


def tables(blocks):
    return [block for block in blocks if isinstance(block, Table)]


def test_the_motor_book_has_claims_only_where_it_has_cover():
    book = simulate_motor(20_000)
    policies, claims = book["policies"], book["claims"].merge(book["policies"])
    assert claims.groupby("peril")["cover"].nunique().to_dict() == {
        "Liability": 3,
        "Own damage": 1,
        "Theft": 2,
    }
    expected = policies["true_rate"] @ policies["exposure"]
    assert abs(claims["amount"].sum() - expected) < 3 * np.sqrt((claims["amount"] ** 2).sum())


def test_the_sections_name_the_tariffs_own_targets_cuts_and_zones(study):
    perils = ("Liability", "Own damage", "Theft")
    names = {f"{kind} ({peril})" for kind in ("Frequency", "Severity") for peril in perils}
    assert set(structure.targets(study).to_frame()["Target"]) == names

    shown, variables = structure.bands(study), study.tariff.variables
    frame = tables(shown)[0].frame
    listed = frame.loc[frame["Column"].str.startswith("Driver's age"), "The tariff's cuts"]
    cuts = {float(cut) for cell in listed if cell != "none" for cut in cell.split(";")}
    assert cuts == set(variables["age"].cuts) != set()
    assert f"Driver's age at {variables['age'].cuts[0]:g}" in repr(shown)
    assert f"in {len(variables['postcode'].levels)} zones" in repr(structure.zones(study))
    assert "no difference by place" not in repr(binning.smooths(study))


def test_the_coefficients_multiply_to_the_tariffs_table(study):
    frame = tables(structure.factors(study))[-1].frame
    frame = frame.assign(Table=frame["Table"].where(frame["Table"] != "").ffill())
    own = frame[frame["Table"].str.match(r"Use: \w+ \(Own damage\)")]
    product = own.groupby("Class")["Relativity"].prod()
    component = next(each for each in study.tariff.components if each.peril == "Own damage")
    signed = component.table(("use",)).to_frame()["relativity"]
    assert product.to_dict() == pytest.approx(signed.to_dict())


def test_a_folds_relativities_are_those_of_its_own_fit(study):
    name = "frequency, Own damage"
    recipe = fit_recipe(study.training.take(study.folds()[0][0]), study.settings)
    parts = recipe.candidates["frequency_severity"].parts
    part = next(each for each in parts if each.structure.target.name == name)
    rows, _, weights = part.structure.target.of(study.final.basis.apply(study.portfolio))
    effect = np.log(part.predict(rows).rates / part.predict(rows.assign(age=40.0)).rates)

    found = next(each for each in tariff_structure(study) if each.target.name == name)
    age = next(each for each in found.columns if each.column == "age")
    final = np.log(age.final.at(rows["age"])["relativity"].to_numpy())
    effect += np.average(final - effect, weights=weights)
    level = age.final.levels(rows["age"]).to_numpy()
    means = [np.average(effect[level == x], weights=weights[level == x]) for x in age.classes.index]
    assert np.ptp(means) > 0
    assert age.by_fold[1].to_numpy() == pytest.approx(np.exp(means))


def test_the_two_routes_agree_where_covers_differ(study):
    rows, fitted = study.rows, study.recipe.candidates
    product, direct = (fitted[key].predict(rows).rates for key in ("frequency_severity", "glm"))
    found = decomposition_of(study, "glm")
    assert found.unbalanced == pytest.approx(1 / fitted["frequency_severity"].scale)
    middle = np.quantile(product / direct, 0.5, weights=rows[EXPOSURE], method="inverted_cdf")
    assert found.agreement[1] == pytest.approx(middle)


def test_every_target_has_its_smooths_and_map(study):
    captions = [block.caption for block in binning.smooths(study) if isinstance(block, Figure)]
    for name in ("frequency (Theft)", "severity (Own damage)"):
        assert any(f"column on {name}" in caption for caption in captions)
    assert any("place on frequency (Theft)" in caption for caption in captions)


def test_every_class_of_every_rating_table_is_printed(tmp_path):
    cells = pd.MultiIndex.from_product([range(130), range(4), range(11)], names=list("abc"))
    book = cells.to_frame(index=False).assign(exposure=1.0)
    book["claims"] = np.random.default_rng(1).poisson(2 + book["b"] * book["c"] / 10)
    book.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "study.yaml").write_text(
        "data: {policies: book.csv}\ncolumns: {exposure: exposure, claim_count: claims}\n"
        "factors: [a, b, c]\nselection: {search: none, fuse: none, interactions: [[b, c]]}\n"
        "models: {compare: [glm]}\nvalidation: {folds: 2, replicates: 100}"
    )
    study = wb.Study.open(tmp_path / "study.yaml")
    one_way, grid = tables(tariff.rating_tables(study))
    assert one_way.outputs()[0][0]["text/html"].count("<tr") == 1 + 130 + 4 + 11
    signed = study.tariff.components[0].table(("b", "c")).to_frame()["relativity"]
    assert grid.frame.T.stack().to_dict() == signed.to_dict()


@pytest.mark.parametrize("shape", ["scattered", "a line", "one place"])
def test_a_voronoi_cell_holds_its_own_point_and_no_other(shape):
    from matplotlib.path import Path as Outline

    points = np.random.default_rng(1).random((60, 2)) * [3, 1.5] + [3, 50]
    points[:, 1] = 50 if shape == "a line" else points[:, 1]
    points = points[[0, 0]] if shape == "one place" else points
    cells = voronoi_cells(points)
    inside = np.array([Outline(cell).contains_points(points) for cell in cells])
    assert (inside == (points[:, None] == points).all(axis=2)).all()
    assert np.ptp(np.concatenate(cells), axis=0).max() < 5


def test_each_peril_has_its_own_experience_and_base_rate(study):
    book = simulate_motor(4000)
    own = tables(data.overview(study))[1].frame
    paid = book["claims"].groupby("peril")["amount"].sum()
    assert own["Losses (EUR)"].to_dict() == pytest.approx(paid.to_dict())
    assert own.loc["Own damage", "Rows"] == (book["policies"]["cover"] == "Comprehensive").sum()
    bases = tables(tariff.rating_tables(study))[0].frame
    assert bases["Base rate"].to_dict() == {c.peril: c.base_rate for c in study.tariff.components}
    assert bases.iloc[:, 1].to_dict() == pytest.approx((paid / paid.sum()).to_dict(), abs=0.02)


def test_large_claims_that_share_their_perils_tables_are_shown_once(study, monkeypatch):
    before, signed = tables(tariff.rating_tables(study))[1].frame, study.tariff
    parts = [(c, replace(c.times(0.1), excess=True)) for c in signed.components]
    doubled = replace(signed, components=sum(parts, ()))
    monkeypatch.setitem(study.computed, "pricing", replace(study.pricing, tariff=doubled))
    monkeypatch.delitem(study.computed, "facts")
    monkeypatch.setattr(type(study), "tariff", doubled)
    said, bases, _, printed = tariff.rating_tables(study)
    assert "shown once" in said.text and len(bases.frame) == 6 and printed.frame.equals(before)
    labels = [t for t in premium.one_price(study).texts if "arge claims" in t]
    assert labels == [f"Large claims of {c.peril}" for c in signed.components]
