"""Graduated tables through a study: the tariff is the model, and obeys what the study states."""

import json

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.analysis.graduation import parts_of, two_way_tables
from workbench.data.portfolio import COMPLEMENT
from workbench.errors import InputError
from workbench.recipe.fitted import BinnedModel
from workbench.recipe.fitter import Fitter
from workbench.views import graduated
from workbench.views import tariff as tariff_views

BOTH = ["graduated", "graduated_frequency_severity"]
SIZES = ["small", "medium", "large", "vast"]
STUDY = {
    "data": {"policies": "book.csv"},
    "columns": {"exposure": 1, "claim_count": "claims"},
    "factors": ["fuel", "colour", "size"],
    "continuous": ["age", "score"],
    "selection": {"ordered": {"size": SIZES}},
    "models": {"compare": ["glm", "graduated"]},
    "validation": {"folds": 2, "replicates": 100},
}


def simulated(n=8_000):
    """Young diesel drivers claim most, one score stands far out, and colour means nothing."""
    random = np.random.default_rng(3)
    book = pd.DataFrame(
        {
            "age": random.integers(18, 80, n).astype(float),
            "score": random.integers(1, 13, n),
            "fuel": random.choice(["diesel", "petrol"], n),
            "colour": random.choice(["red", "blue", "green"], n),
            "size": random.choice(SIZES, n),
            "area": random.integers(100, 160, n),
            "year": random.integers(2020, 2024, n),
            "trade": random.choice(list("abcde"), n),
            "office": random.choice(list("vwxyz"), n),
        }
    )
    book["long"], book["lat"] = 3 + book["area"] % 10 / 5, 45 + book["area"] // 10 / 5
    rate = 0.5 * np.exp((50 - book["age"]) / 60 + 0.04 * book["score"] + 0.3 * (book["long"] - 4))
    rate *= np.where((book["age"] < 30) & (book["fuel"] == "diesel"), 2.5, 1)
    rate *= np.where(book["score"] == 5, 2, 1) * 1.08 ** (book["year"] - 2020)
    rate *= book["size"].map(dict(zip(SIZES, [1, 1.3, 1.1, 1.5], strict=True)))
    rate *= np.where(book["trade"] == "a", np.where(book["fuel"] == "petrol", 2, 1), 1.2)
    book["claims"] = random.poisson(rate)
    book["loss"] = random.gamma(book["claims"] * 4, 250 * np.where(book["score"] > 8, 1.4, 1))
    book.loc[book.index[book["claims"] == 0][:5], "age"] = np.nan  # which no severity has seen
    return book


BOOK = simulated()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("graduated") / "study.yaml"
    path.write_text(json.dumps(STUDY), "utf-8")
    return wb.Study.open(path, tables={"book.csv": BOOK})


def chosen(study, key="graduated", **changes):
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    return study.with_settings({"models.compare": [key]} | changes)


def rates(tariff, risks=BOOK):
    return tariff.quote(risks)["model_rate"].to_numpy()


def grid(**values):
    """Every combination of these values, with the other columns as in the book's first row."""
    risks = pd.MultiIndex.from_product(values.values(), names=list(values)).to_frame(index=False)
    return risks.assign(**BOOK.iloc[0].drop(list(values)))


def test_the_rule_selects_it_and_the_file_holds_its_prices(study, tmp_path):
    tariff = study.tariff
    assert tariff.model == "graduated" and set(tariff.variables) == {"fuel", "size", "age", "score"}
    expected = study.final.candidates["graduated"].predict(study.portfolio.rows).rates
    assert rates(tariff) == pytest.approx(expected, rel=1e-12)
    assert expected.sum() == pytest.approx(BOOK["claims"].sum())

    blank = rates(tariff, grid(age=[np.nan, 50]))  # five rows have none, and no claim
    assert 0.3 < blank[0] / blank[1] < 1

    (component,) = tariff.components
    pair = component.table(("fuel", "age"))
    assert pair.shape[1] < len(tariff.variables["age"].levels) / 2
    assert pair.figures["exposure"].sum() == pytest.approx(len(BOOK))
    tariff.save(path := tmp_path / "tariff.json")
    assert json.loads(path.read_text("utf-8"))["format"] == 2
    assert rates(wb.Tariff.load(path)).tolist() == rates(tariff).tolist()

    lines = tariff.explain(grid(age=[22], fuel=["diesel"])).set_index("item")
    assert tuple(lines.loc["Fuel × age", "level"].split(" × ")) in pair.keys
    assert lines.loc["Fuel × age", "factor"] > 1.2
    assert tariff.explain(tariff.typical_risk())["amount"].iloc[-1] > 0


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda classes: classes.popitem(), "is in no class"),
        (lambda classes: classes["(missing)"].append("x"), "'x' is not a level"),
        (lambda classes: classes.update(more=["(missing)"]), "listed twice"),
        (lambda classes: next(iter(classes.values())).extend(classes.pop("(missing)")), "neighb"),
    ],
)
def test_a_file_whose_classes_do_not_divide_the_levels_is_refused(
    study, tmp_path, change, complaint
):
    study.tariff.save(path := tmp_path / "tariff.json")
    document = json.loads(path.read_text("utf-8"))
    change(next(t for t in document["components"][0]["tables"] if "classes" in t)["classes"]["age"])
    path.write_text(json.dumps(document), "utf-8")
    with pytest.raises(InputError, match=complaint):
        wb.Tariff.load(path)


def test_steps_name_a_two_way_tables_own_classes(study):
    pair, risks = study.tariff.components[0].table(("fuel", "age")), BOOK.dropna()
    band = study.tariff.variables["age"].classify(risks["age"])
    own = np.array(pair.own_classes("age", band))
    inside = (own == own[risks["age"] == 50][0]) & (risks["fuel"] == "diesel").to_numpy()
    assert risks["age"][inside].nunique() > 2
    for level in ("50", own[inside][0]):
        step = {"fix": ["age", "fuel"], "level": [level, "diesel"], "relativity": 3, "rest": "keep"}
        moved = rates(study.with_settings({"tariff.steps": [step]}).tariff, risks)
        assert (~np.isclose(moved, rates(study.tariff, risks)) == inside).all()


def test_merged_bands_cost_the_same_and_a_column_can_leave_its_pairs(study):
    steps = [{"merge": "age", "levels": ["20", "45"]}, {"round": 3}]
    merged = study.with_settings({"tariff.steps": steps}).tariff
    young, older = rates(merged, grid(age=[20, 45], fuel=["diesel", "petrol"])).reshape(2, 2)
    assert young == pytest.approx(older)
    for step in ({"average_out": "age"}, {"drop": "age"}):
        tariff = study.with_settings({"tariff.steps": [step]}).tariff
        assert "age" not in tariff.variables
        assert rates(tariff).sum() == pytest.approx(BOOK["claims"].sum())


def test_a_two_way_table_with_a_hierarchy_prices_new_nodes_and_can_be_judged(study, tmp_path):
    own = chosen(
        study, hierarchy=["trade", "office"], continuous=[], factors=["fuel"], selection={}
    )
    own.tariff.save(path := tmp_path / "tariff.json")
    tariff, risks = wb.Tariff.load(path), grid(trade=["a", "b", "new"], fuel=["diesel", "petrol"])
    assert tariff.components[0].table(("fuel", "trade")).levels[1][-1] == "(new)"
    prices = rates(tariff, risks)
    assert prices == pytest.approx(own.final.candidates["graduated"].predict(risks).rates)
    assert prices[1] / prices[0] > 1.6 * prices[3] / prices[2]

    # Next year, with these as the rates in force, and with rates that lack the table.
    own.with_settings({"models.max_interactions": 0}).tariff.save(tmp_path / "flat.json")
    for name in ("tariff.json", "flat.json"):
        changes = {"current.tariff": str(tmp_path / name), "models.complement": "current"}
        own.with_settings(changes).tariff.save(tmp_path / "next.json")
        assert rates(wb.Tariff.load(tmp_path / "next.json"), risks) == pytest.approx(
            prices, rel=0.08
        )

    def after(**step):
        return own.with_settings({"tariff.steps": [step]}).tariff

    shares = BOOK["fuel"].value_counts(normalize=True)[["diesel", "petrol"]]
    rebalanced = rates(after(average_out="fuel"), risks)[::2] / (prices.reshape(3, 2) @ shares)
    assert rebalanced == pytest.approx(rebalanced[0])
    flat = after(average_out="trade")
    assert set(flat.variables) == {"fuel"}
    assert rates(flat).sum() == pytest.approx(BOOK["claims"].sum())
    fixed = after(fix=["trade", "fuel"], level=["(new)", "petrol"], relativity=2, rest="keep")
    assert rates(fixed, risks) / prices == pytest.approx([1, 1, 1, 1, 1, 2])
    merged = rates(after(merge="trade", levels=["a", "b"]), risks)
    assert merged[1] / merged[0] == pytest.approx(merged[3] / merged[2])


def test_a_lower_level_of_a_hierarchy_joins_a_two_way_table(study, tmp_path):
    book = BOOK.assign(group=BOOK["trade"].map(dict(zip("abcde", "PPPQQ", strict=True))))
    changes = {"hierarchy": ["group", "trade"], "continuous": [], "factors": ["fuel"]}
    changes |= {"selection": {}, "models.compare": ["graduated"]}
    (path := tmp_path / "study.yaml").write_text(json.dumps(STUDY), "utf-8")
    own = wb.Study.open(path, None, changes, tables={"book.csv": book})
    own.tariff.save(path := tmp_path / "tariff.json")
    tariff = wb.Tariff.load(path)
    risks = grid(trade=["a", "b", "new"], fuel=["diesel", "petrol"]).assign(group="P")
    prices = rates(tariff, risks)
    assert tariff.components[0].table(("fuel", "trade")).of_nodes == ("trade",)
    assert prices == pytest.approx(own.final.candidates["graduated"].predict(risks).rates)
    assert prices[1] / prices[0] > 1.6 * prices[3] / prices[2]

    def without(column):
        return own.with_settings({"tariff.steps": [{"average_out": column}]}).tariff

    shares = BOOK["fuel"].value_counts(normalize=True)[["diesel", "petrol"]]
    rebalanced = rates(without("fuel"), risks)[::2] / (prices.reshape(3, 2) @ shares)
    assert rebalanced == pytest.approx(rebalanced[0])
    for column, left in (("trade", {"fuel", "group"}), ("group", {"fuel"})):
        plainer = without(column)
        assert set(plainer.variables) == left
        assert rates(plainer, book).sum() == pytest.approx(BOOK["claims"].sum())


def test_a_two_way_grid_shows_pooled_levels_once(tmp_path):
    book = BOOK.assign(area=BOOK["area"].where(BOOK["trade"] != "a", 99))
    changes = {"factors": ["fuel", "area"], "continuous": [], "selection": {}}
    (path := tmp_path / "study.yaml").write_text(json.dumps(STUDY | changes), "utf-8")
    own = wb.Study.open(path, None, {"models.compare": ["graduated"]}, tables={"book.csv": book})
    (grid,) = two_way_tables(*parts_of(own, "graduated")).values()
    assert grid.shape == (2, 24) and "(38 others)" in grid
    assert grid.loc["petrol", "99"] > 1.3 * grid.loc["diesel", "99"]


@pytest.mark.parametrize("key", BOTH)
def test_it_prices_areas_groups_periods_and_fixed_bands_as_its_model_does(study, key):
    own = chosen(
        study,
        key,
        columns__loss="loss",
        columns__period="year",
        large_claims__threshold="none",
        factors=[*STUDY["factors"], "year"],
        hierarchy=["trade"],
        crossed="office",
        spatial={"area": "area", "longitude": "long", "latitude": "lat"},
        bands__columns={"score": {"cuts": [5, 6, 9]}},
        selection__include=["colour"],
        selection__exclude=["fuel"],
        selection__merge={"size": {"middling": ["medium", "large"]}},
    )
    variables = own.tariff.variables
    assert variables["score"].cuts == (5, 6, 9) and len(variables["area"].levels) > 5
    assert "colour" in variables and not {"fuel", "year"} & set(variables)
    next_year = own.portfolio.rows.assign(year=pd.Categorical(["2024"] * len(BOOK)))
    expected = own.final.candidates[key].predict(next_year)
    assert rates(own.tariff) == pytest.approx(expected.rates, rel=1e-12)
    assert not expected.fell_back.any()
    last = (BOOK["year"] == 2023).to_numpy()
    assert expected.rates[last].sum() == pytest.approx(BOOK["loss"][last].sum(), rel=0.03)
    assert np.ptp(rates(own.tariff, grid(size=["medium", "large"]))) == 0
    assert rates(own.tariff, grid(trade=["new"], office=["new"])) > 0


def test_directions_hold_in_the_whole_price_with_large_claims_too(study):
    own = chosen(
        study,
        BOTH[1],
        columns__loss="loss",
        large_claims__threshold=1_500,
        bands__columns={"age": {"monotone": "decreasing"}},
        models__monotone={"score": "increasing", "size": "increasing"},
    )
    assert [each.excess for each in own.tariff.components] == [False, True]
    assert own.tariff.components[0].table(("fuel", "age"))
    values = {"age": range(18, 80), "score": range(1, 13), "size": SIZES}
    prices = rates(own.tariff, grid(**values, fuel=["diesel", "petrol"])).reshape(62, 12, 4, 2)
    for axis, sign in enumerate([-1, 1, 1]):
        steps = sign * np.diff(np.log(prices), axis=axis)
        assert steps.min() > -1e-9 and steps.max() > 0.01


def test_pairs_are_required_forbidden_and_counted(study):
    def pairs(offset=None, **changes):
        own = chosen(study, **changes)
        rows = own.rows.assign(**{offset or "unused": np.where(own.rows["score"] == 5, 2.0, 1.0)})
        model = Fitter(rows, own.portfolio.roles, own.settings).graduated()
        assert isinstance(model, BinnedModel)
        assert model.predict(rows).rates.sum() == pytest.approx(rows["_count"].sum())
        return model.model

    for barred in (["age"], [["age", "fuel"]]):
        assert pairs(models__forbidden_interactions=barred).interactions_ == []
    required = pairs(selection__interactions=[["colour", "size"]], models__max_interactions=1)
    assert required.interactions_ == [("colour", "size")]
    assert pairs(validation__select={"graduated": 0}).interactions_ == []
    assert not pairs(COMPLEMENT).summary().loc["score", "zigzag"]  # the offset has the odd score


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"models.monotone": {"colour": "increasing"}}, "selection.ordered.colour"),
        ({"models.monotone": {"agee": "increasing"}}, "Did you mean 'age'"),
        ({"models.forbidden_interactions": [["age", "fule"]]}, "'fule'"),
        (
            {"models.forbidden_interactions": ["age"], "selection.interactions": [["age", "fuel"]]},
            "required by",
        ),
        ({"validation.select": {"glm": 2}}, "graduated: 2"),
        ({"validation.select": "graduated", "models.omit": ["graduated"]}, "models.omit"),
    ],
)
def test_a_shape_that_cannot_be_had_is_refused(study, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        study.with_settings(changes).check()


def test_the_report_shows_the_tables_a_zigzags_cost_and_the_key_of_each_size(study):
    assert "too little evidence for Colour" in repr(graduated.evidence(study))
    said = repr(graduated.zigzags(study))
    assert "Score zigzags" in said and "{score: increasing}" in said and "deviance by +" in said
    sizes = graduated.accuracy_and_size(study)[1].frame.set_index("validation.select")
    plain, full = sizes.loc["{graduated: 0}"], sizes.loc["graduated"]
    assert plain["Cells"] < full["Cells"] and plain["Removed"] < full["Removed"]
    assert len(graduated.one_way(study)[0].figure.axes) == 4
    assert graduated.two_way(study)[0].figure.axes[0].images
    assert "Figure" in repr(tariff_views.rating_tables(study))
    assert "no graduated model" in repr(graduated.evidence(chosen(study, "glm")))
