"""`tariff.keep_structure`: the final fit has the training rows' classes, and all rows' rates."""

import numpy as np
import pandas as pd
import pytest
from smooth_book import smooth_book

import workbench as wb
from workbench.recipe.outline import outline

STUDY = """
data: {policies: book.csv}
columns: {exposure: exposure, loss: loss, claim_count: claims, period: year}
factors: [fuel]
continuous: [age, noise]
spatial: {area: area, longitude: east, latitude: north}
indexation: {trend: none}
large_claims: {threshold: none}
validation: {folds: 2, replicates: 100}
models: {power: 1.4}
tariff: {keep_structure: true}
"""


def changing_book():
    """In the last year, which is held out, `noise` starts to matter."""
    book, rng = smooth_book(3000), np.random.default_rng(2)
    year = rng.choice([2021, 2022, 2023], len(book))
    mean = book["truth"] * np.where((year == 2023) & (book["noise"] > 50), 3, 1)
    claims = rng.poisson(mean * book["exposure"])
    book = book.assign(year=year, claims=claims, loss=rng.gamma(2.0 * claims, 50))
    return book.astype({"fuel": str, "area": str})


def opened(folder, book, key, **changes):
    book.to_csv(folder / "book.csv", index=False)
    (folder / "study.yaml").write_text(STUDY, encoding="utf-8")
    return wb.Study.open(folder / "study.yaml", overrides={"models.compare": [key], **changes})


def classes(model):
    return {
        (target, name): (column.cuts, column.size, getattr(column.classes, "zone_of", None))
        for target, part in outline(model).items()
        for name, column in part.columns.items()
    }


@pytest.mark.parametrize("key", ["glm", "frequency_severity", "graduated"])
def test_the_tariff_has_the_training_rows_classes_and_all_rows_total(key, tmp_path):
    book = changing_book()
    study = opened(tmp_path, book, key)
    reviewed = classes(study.recipe.candidates[key])
    assert classes(study.final.candidates[key]) == reviewed
    cuts = {cut for (_, name), (own, *_) in reviewed.items() if name == "age" for cut in own}
    assert study.tariff.variables["age"].cuts == tuple(sorted(cuts)) != ()
    assert "noise" not in study.tariff.variables
    rates = study.final.candidates[key].predict(study.portfolio.rows).rates
    assert rates @ book["exposure"] == pytest.approx(book["loss"].sum())
    if key == "glm":
        assert "noise" in study.with_settings({"tariff.keep_structure": False}).tariff.variables


def test_a_kept_glm_is_the_plain_fit_on_those_classes(tmp_path):
    book = changing_book()
    study = opened(tmp_path, book, "glm")
    frame = study.recipe.structure.transform(study.portfolio.rows)
    twin = wb.GLM(factors=list(frame), family="tweedie", power=1.4, balance=True)
    twin.fit(frame, book["loss"] / book["exposure"], book["exposure"])
    rates = study.final.candidates["glm"].predict(study.portfolio.rows).rates
    assert rates == pytest.approx(twin.predict(frame), rel=1e-6)


@pytest.mark.parametrize("key", ["glm", "graduated"])
def test_what_only_the_hold_out_has_is_priced_and_named(key, tmp_path):
    book = changing_book()
    late = book.index[book["year"] == 2023]
    book.loc[late[:200], "fuel"] = "electric"
    book.loc[late[:200], "loss"] *= 3
    book.loc[late[200], ["fuel", "claims", "loss"]] = "steam", 0, 0
    book.loc[late[201], "age"] = np.nan
    book.loc[late[202], "area"] = "9999"  # at the place of another area
    study = opened(tmp_path, book, key, **{"selection.include": ["fuel", "area"]})

    risks = pd.DataFrame([book.loc[late[0]]] * 4).assign(
        fuel=["electric", "steam", "diesel", "petrol"]
    )
    electric, steam, *known = study.tariff.quote(risks)["pure_premium"]
    assert electric > 2 * max(known) and steam in known
    assert np.isfinite(study.tariff.quote(book)["pure_premium"]).all()
    zone_of, twin = study.tariff.variables["area"].zone_of, changing_book().loc[late[202], "area"]
    assert zone_of["9999"] == zone_of[twin]
    said = " ".join(text for _, text in study.final.warnings)
    assert "'steam' of 'fuel' is in no training row, and is priced as" in said
    assert "'(missing)' of 'age'" in said


def test_large_claims_add_no_cut_to_a_kept_column(tmp_path):
    book = changing_book()
    large = (book["age"] > 70) & (book["claims"] == 1) & (book.index % 2 == 0)
    book.loc[large, "loss"] = 5_000
    study = opened(tmp_path, book, "glm", **{"large_claims.threshold": 250})
    (excess,) = [each for each in study.tariff.components if each.excess]
    assert excess.table(("age",)) is not None
    kept = outline(study.recipe.candidates["glm"])["loss_cost"].columns["age"].cuts
    assert study.tariff.variables["age"].cuts == kept
