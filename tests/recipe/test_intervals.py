"""The tariff, the report and the explorer show one set of intervals, clustered by client."""

import weakref

import numpy as np
import pandas as pd
import pytest
import yaml

import workbench as wb
from workbench.analysis.profiles import factor_profile
from workbench.recipe.fitted import frame_of, sharing_frames

Z = 1.959964


@pytest.fixture(scope="module")
def rows():
    """Level a has the most exposure and b the most claims, so the two parts' bases differ."""
    rng, clients = np.random.default_rng(0), 3000
    level = rng.choice(list("abc"), clients, p=[0.45, 0.35, 0.2])
    frequency = pd.Series(level).map({"a": 0.2, "b": 0.5, "c": 0.3}) * rng.gamma(0.5, 2, clients)
    rows = pd.DataFrame({"id": range(clients), "f": level}).loc[np.repeat(range(clients), 2)]
    rows["year"], rows["n"] = [2021, 2022] * clients, rng.poisson(frequency.repeat(2))
    size = rows["f"].map({"a": 1000, "b": 600, "c": 1500})
    return rows.assign(loss=rng.gamma(rows["n"], size)).reset_index(drop=True)


def study_of(rows, folder, model, **selection):
    rows.to_csv(folder / "policies.csv", index=False)
    roles = {"exposure": 1, "loss": "loss", "claim_count": "n", "id": "id", "period": "year"}
    document = {
        "data": {"policies": "policies.csv"},
        "columns": roles,
        "factors": ["f"],
        "large_claims": {"threshold": "none"},
        "selection": {"include": ["f"], **selection},
        "models": {"compare": [model]},
        "validation": {"folds": 2, "replicates": 100},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(document))
    return wb.Study.open(folder / "study.yaml")


def errors(table):
    return np.log(table["upper"] / table["lower"]) / (2 * Z)


def by_hand(rows):
    """The error of the log of each level's mean over a's, from the clients' totals."""
    totals = rows.groupby(["f", "id"])["loss"].sum().groupby("f")
    variance = totals.var() / totals.size() / totals.mean() ** 2
    return np.sqrt(variance[["b", "c"]] + variance["a"])


@pytest.mark.parametrize("model", ["glm", "frequency_severity"])
def test_a_tariffs_intervals_are_those_of_the_clients_totals(rows, tmp_path, model):
    found = errors(study_of(rows, tmp_path, model).tariff.relativities().set_index("level"))
    assert found["a"] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(found[["b", "c"]], by_hand(rows), rtol=0.05)


def test_the_explorer_and_the_chart_show_them_too_unless_the_study_asks_for_pearsons(
    rows, tmp_path
):
    study = study_of(rows, tmp_path, "glm")
    explored = errors(factor_profile(study, "f", "loss_cost", "glm"))
    charted = errors(study.recipe.candidates["glm"].model.relativities().set_index("level"))
    np.testing.assert_allclose(explored, charted)
    np.testing.assert_allclose(
        explored[["b", "c"]], by_hand(rows.iloc[study.holdout.train]), rtol=0.03
    )

    model = study_of(rows, tmp_path, "glm", dispersion="pearson").recipe.candidates["glm"].model
    bare = wb.GLM(["f"]).fit(*study.recipe.target.of(study.rows))
    np.testing.assert_allclose(model.covariance_, bare.covariance_, rtol=1e-6)


def test_a_frame_is_shared_only_for_the_same_rows_and_while_they_live():
    class Doubling:
        def transform(self, rows):
            return 2 * rows

    structure, rows = Doubling(), pd.DataFrame({"x": [1]})
    with sharing_frames():
        assert frame_of(structure, rows) is frame_of(structure, rows)
        others = [frame_of(structure, rows + n)["x"].item() for n in range(5)]
        assert others == [2, 4, 6, 8, 10]
        kept = weakref.ref(frame_of(structure, rows + 1))
        assert kept() is None
    assert frame_of(structure, rows) is not frame_of(structure, rows)
