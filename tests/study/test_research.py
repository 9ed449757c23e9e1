"""A study's rows, folds and models in a researcher's hands, and models of their own in it."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from pypdf import PdfReader
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from validation_books import STUDY, make_book, open_study

import workbench as wb
from workbench.study.workers import WorkersLost
from workbench.views import summary, validation

KEYS = {
    "models.compare": ["glm", "glmc"],
    "spatial": None,
    "large_claims.threshold": 4000,
    "indexation.claims": 0.05,
    "derived": {"age": {"formula": "months / 12"}},
}
PIPELINE = make_pipeline(
    make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["use", "trade"])),
    PoissonRegressor(alpha=1.0, solver="newton-cholesky"),
)
OWN_MODULE = """
from pathlib import Path
from sklearn.dummy import DummyRegressor
from own_level import LEVEL

with Path(__file__).with_name("imports.txt").open("a") as log:
    log.write("x")

def build(times):
    print("A line that is no part of the report")
    return DummyRegressor(strategy="constant", constant=LEVEL * times)
"""
OWN = {"models.challengers": {"mine": {"estimator": "own_model.build", "params": {"times": 2}}}}


class Broken(RegressorMixin, BaseEstimator):
    def __init__(self, how="fit"):
        self.how = how

    def fit(self, X, y, sample_weight=None):
        X["age"], y[:], sample_weight[:] = 0.0, 0.0, 0.0  # no other model may see this
        if self.how == "exit":
            sys.exit("Gave up.")
        if self.how == "fit" or (self.how == "fold" and len(X) < 1000):
            raise RuntimeError("Too <b>few</b> rows.")
        return self

    def predict(self, X):
        return np.full(len(X) + (self.how == "shape"), np.nan if self.how == "nan" else 400.0)


@pytest.fixture(scope="module")
def book():
    book = make_book(firms=600)
    return book.assign(months=12 * book.pop("age"))


@pytest.fixture(scope="module")
def study(book, tmp_path_factory):
    return open_study(tmp_path_factory.mktemp("research"), book, KEYS)


@pytest.fixture(scope="module")
def challenged(study):
    trees = LGBMRegressor(objective="tweedie", n_estimators=30, num_leaves=4, n_jobs=1)
    return study.with_models({"broken": Broken(), "trees": trees, "piped": PIPELINE})


def test_the_rows_are_those_that_the_scores_use(study, book):
    X, y, weight = study.data("holdout")
    last = book[book["year"] == 2022]
    assert list(X) == ["use", "cover", "age", "sector", "trade"]
    assert (X["age"].tolist(), weight.tolist()) == (list(last["months"] / 12), list(last["years"]))
    scores, rates = study.scores(), study.predictions("holdout")
    assert list(scores.index) == list(rates) == ["glm", "glmc"]
    for key, row in scores.iterrows():
        assert wb.gini(y, rates[key], weight) == pytest.approx(row["holdout_gini"])
        assert wb.loss_ratio(y, rates[key], weight) == pytest.approx(row["holdout_loss_ratio"])
    assert scores["selected"].idxmax() == study.tariff.model
    assert len(study.data("all")[0]) == len(X) + len(study.data()[0]) == len(book)


def test_frequency_times_severity_is_the_loss_cost(study):
    cost, frequency, severity = (
        study.data(target=target)[1] for target in ("loss_cost", "frequency", "severity")
    )
    assert np.allclose((frequency * severity).fillna(0), cost)
    counts = study.with_settings({"columns.loss": None, "large_claims": None, "indexation": None})
    with pytest.raises(wb.InputError, match=r"no target 'severity'.*frequency"):
        counts.data(target="severity")


def test_the_folds_serve_scikit_learn_and_give_the_studys_scores(study):
    X, y, weight = study.data()
    folds, rates = study.folds(), study.predictions("folds")["glmc"]
    ginis = [wb.gini(y[test], rates[test], weight[test]) for _, test in folds]
    assert np.mean(ginis) == pytest.approx(study.scores().loc["glmc", "gini"])
    assert len(cross_val_score(DummyRegressor(), X, y, cv=folds)) == 2


def test_a_model_prices_raw_rows_and_shows_its_estimator(study, book):
    model, last = study.model("glmc"), book[book["year"] == 2022]
    assert isinstance(model.estimators["loss_cost"], wb.GLMC)
    expected = pytest.approx(study.predictions()["glmc"].to_numpy(), rel=1e-6)
    assert model.predict(last) == expected
    assert model.predict(study.data("holdout")[0]) == expected
    with pytest.warns(wb.DataWarning, match="1 row at a base level"):
        model.predict(last.head(1).assign(use="farm"))
    with pytest.raises(wb.InputError, match=r"Row 1: .*old"):
        model.predict(last.head(1).assign(months="old"))
    with pytest.raises(wb.InputError, match="no model 'glmm'"):
        study.model("glmm")


def test_a_challenger_is_fitted_with_weights_on_the_studys_basis(challenged, book):
    X, y, weight = challenged.data()
    by_hand = clone(PIPELINE).fit(X, y, poissonregressor__sample_weight=weight)
    expected = pytest.approx(by_hand.predict(challenged.data("holdout")[0]), rel=1e-6)
    assert challenged.predictions()["piped"].to_numpy() == expected
    assert challenged.model("piped").predict(book[book["year"] == 2022]) == expected
    train, test = challenged.folds()[0]
    by_hand.fit(X.iloc[train], y[train], poissonregressor__sample_weight=weight[train])
    made = challenged.predictions("folds")["piped"][test]
    assert made.to_numpy() == pytest.approx(by_hand.predict(X.iloc[test]), rel=1e-6)


def test_a_folds_losses_change_none_of_a_challengers_rates_for_it(study, book, tmp_path):
    keys = KEYS | {"large_claims.threshold": "suggested", "indexation": {"trend": "fitted"}}
    before = study.with_settings(keys).with_models({"piped": PIPELINE}).validation.fold_samples
    other = book.copy()
    other.loc[before[0].positions, "paid"] *= 3
    after = open_study(tmp_path, other, keys).with_models({"piped": PIPELINE}).validation
    same = [
        np.array_equal(old.predictions["piped"], new.predictions["piped"])
        for old, new in zip(before, after.fold_samples, strict=True)
    ]
    assert same == [True, False]


def test_challengers_are_in_every_exhibit_and_change_nothing_else(study, challenged):
    results, plain = challenged.results(), study.results()
    json.dumps(results, allow_nan=False)
    assert results["cross_validation"]["trees"]["gini"] > 0.2
    assert results["tariff"] == plain["tariff"] and results["selected"] == plain["selected"]
    assert {key: results["holdout"][key] for key in plain["holdout"]} == plain["holdout"]
    for view in ("scores", "stability", "selection", "yardsticks", "lorenz", "minimax", "lift"):
        shown = getattr(validation, view)(challenged)
        words = repr(shown) + str([getattr(block, "texts", "") for block in shown])
        assert "trees" in words and "piped" in words, view
    assert "trees: Gini" in repr(summary.summary(challenged))
    assert "broken failed (RuntimeError: Too <b>few" in repr(validation.scores(challenged))


def test_a_challengers_intervals_are_paired_with_the_studys_own(study):
    twin = study.with_models({"a": wb.GLM(["use"], power=1.5), "b": wb.GLM(["use"], power=1.5)})
    assert twin.validation.on_folds.gain("a", "b").gini.upper == 0
    own, drawn = study.validation.on_holdout, twin.validation.on_holdout.replicates.values
    assert np.corrcoef(drawn["a"]["loss_ratio"], drawn["glm"]["loss_ratio"])[0, 1] > 0.7
    assert twin.validation.on_holdout.gain("glmc", "glm") == own.gain("glmc", "glm")


@pytest.mark.parametrize(
    ("how", "fault"),
    [
        ("exit", "failed (SystemExit: Gave up)"),
        ("fold", "failed in fold 1 (RuntimeError"),
        ("nan", "gave a rate that is not finite"),
        ("shape", "failed (ValueError: it gave an array of shape (601,) for 600 rows)"),
    ],
)
def test_a_challenger_that_fails_stops_no_other(study, challenged, how, fault):
    scores = study.with_models({"bad": Broken(how), "piped": PIPELINE}).scores()
    assert scores.loc["bad", "fault"].startswith(fault) and np.isnan(scores.loc["bad", "gini"])
    assert scores.loc["piped"].equals(challenged.scores().loc["piped"])


def test_lost_workers_are_not_a_challengers_failure(study, monkeypatch):
    def lost(*_):
        raise WorkersLost("The scheduler has gone.")

    monkeypatch.setattr("workbench.study.research.challengers.spread", lost)
    with pytest.raises(WorkersLost):
        study.with_models({"piped": PIPELINE}).scores()


def test_any_regressor_is_taken_and_the_report_says_how(study):
    search = GridSearchCV(PIPELINE, {"poissonregressor__alpha": [1.0]}, cv=2)
    models = {"ridge": Ridge(), "near": KNeighborsRegressor(50), "a": PIPELINE, "search": search}
    opened = study.with_models(models)
    assert opened.scores().loc[list(models), "gini"].gt(0.02).all()
    assert opened.predictions()["search"].equals(opened.predictions()["a"])
    said = {block.lead: block.text for block in list(validation.yardsticks(opened))[:-1]}
    assert "dummies" in said["Challenger: ridge."] and "weights" not in said["Challenger: ridge."]
    assert "takes no weights" in said["Challenger: near."]


def test_a_name_or_an_object_that_will_not_do_is_refused(study):
    for models, why in [({"GLM": Ridge()}, "already the name"), ({"a": Ridge}, "Give an object")]:
        with pytest.raises(wb.InputError, match=why):
            study.with_models(models)
    with pytest.raises(wb.InputError, match="'gam' is already the name"):
        study.with_settings({"models.challengers": {"gam": {"estimator": "a.b"}}})


def write_own(folder, level):
    (folder / "own_model.py").write_text(OWN_MODULE, encoding="utf-8")
    (folder / "own_level.py").write_text(f"LEVEL = {level}", encoding="utf-8")


def test_check_imports_no_challenger_and_an_edited_one_is_never_stale(book, tmp_path):
    write_own(tmp_path, 100)
    opened = open_study(tmp_path, book, KEYS | OWN)
    _ = opened.check(), opened.tariff
    assert not (tmp_path / "imports.txt").exists()
    first = opened.predictions()["mine"].mean()
    write_own(tmp_path, 300)
    again = open_study(tmp_path, book, KEYS | OWN)
    assert (first, again.predictions()["mine"].mean()) == pytest.approx((200, 600))
    assert "own_model" not in sys.modules
    absent = again.with_settings({"models.challengers.mine.estimator": "no_such.Model"})
    assert "No module named 'no_such'" in absent.scores().loc["mine", "fault"]


@pytest.mark.slow
def test_a_run_fits_a_challenger_once_and_the_next_run_again(book, tmp_path):
    book.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "book.yaml").write_text(STUDY, encoding="utf-8")
    ratios = []
    for runs, level in enumerate((100, 300), 1):
        write_own(tmp_path, level)
        options = {"overrides": KEYS | OWN, "notebooks": ["06", "09"], "resume": True}
        out = wb.run_study(tmp_path / "book.yaml", out=tmp_path / "out", **options)
        assert (tmp_path / "imports.txt").read_text(encoding="utf-8") == "x" * runs
        results = json.loads((out / "results.json").read_text(encoding="utf-8"))
        ratios.append(results["holdout"]["mine"]["loss_ratio"])
        text = " ".join(page.extract_text() for page in PdfReader(out / "report.pdf").pages)
        assert f"{ratios[-1]:.3f}" in text and "no part of the report" not in text
    assert ratios[0] / ratios[1] == pytest.approx(3)


def test_an_outside_price_is_scored_as_the_premium_is_and_set_against_the_quotes(book, tmp_path):
    rival = (book["truth"] * book["years"] * 1.2).mask(book.index % 7 == 0)
    priced = book.assign(same=book["charged"], Acme=rival)
    keys = {"columns.premium": "charged", "columns.outside_prices": ["same", "Acme"]}
    keys |= {"tariff.commercial.profit": 0.2, "tariff.experience": False}
    opened = open_study(tmp_path, priced, KEYS | keys)
    scores = opened.scores()
    assert scores.loc["same"].equals(scores.loc["current_premium"])
    assert scores["gini"].idxmax() == "Acme" and not scores.loc["Acme", "selected"]
    assert "Acme" in repr(validation.minimax(opened))

    quotes = opened.tariff.quote(priced[priced["year"] == 2022].drop(columns="year")).dropna()
    quotes["cheaper"] = quotes["commercial_premium"] < quotes["Acme"]
    shops = quotes[quotes["use"] == "shop"]
    row = validation.position(opened).to_frame(-1).loc["use: shop"]
    assert row.tolist() == pytest.approx(
        [
            shops["commercial_premium"].sum() / quotes["commercial_premium"].sum(),
            shops["commercial_premium"].sum() / shops["Acme"].sum(),
            shops["cheaper"].mean(),
            shops["experience_premium"].sum() / shops["Acme"].sum(),
        ]
    )


def test_a_figure_gives_the_numbers_that_it_draws(study):
    _, y, weight = study.data("holdout")
    chart = wb.lift_chart(y, study.predictions()["glm"], weight)
    drawn = validation.lift(study, ["glm"], on="holdout").to_frame()
    assert drawn.loc[drawn["series"] == "Observed", "y"].tolist() == pytest.approx(
        chart["observed"].tolist()
    )
    levels = validation.observed_expected(study).to_frame()
    shares = levels[(levels["panel"] == "Cover") & (levels["mark"] == "share of exposure")]
    expected = weight.groupby(study.data("holdout")[0]["cover"]).sum() / weight.sum()
    assert shares.set_index("x_label")["y"].to_dict() == pytest.approx(expected.to_dict())
    assert isinstance(validation.design(study).to_frame(), pd.DataFrame)


def test_displays_are_short(small_study):
    names = [name for name, value in vars(wb.Study).items() if isinstance(value, property)]
    shown = [getattr(small_study, name) for name in names if name != "rows"]
    shown += [small_study.validation.on_folds, small_study.model("glmm")]
    assert len(names) > 8 and max(len(repr(each)) for each in shown) < 500
