import numpy as np
import pytest

from workbench.errors import InputError
from workbench.recipe.choice import choose_model
from workbench.validation import bootstrap, metrics
from workbench.validation.bootstrap import Replicates
from workbench.validation.comparison import Comparison, compare
from workbench.validation.ranking import Ranking
from workbench.validation.samples import Sample


def draw(seed, clients=1500, periods=1, name="fold"):
    """Poisson claims; a client's periods are copies, so they add no information."""
    random = np.random.default_rng(seed)
    a, b = random.choice([0.5, 1.0, 2.0], (2, clients))
    w = random.uniform(0.5, 2, clients)
    y, truth, partial = random.poisson(a * b * w / 4) / w, a * b / 4, a * 3.5 / 12
    y, w, truth, partial, ids = (
        np.tile(column, periods) for column in (y, w, truth, partial, np.arange(clients))
    )
    near = truth * np.where(ids % 2, 0.999, 1.001)
    predictions = {"glmm": truth, "glmc": near, "jewell": partial, "gam": truth, "lmm": truth - 0.1}
    return Sample(
        name=name,
        positions=ids,
        y=y,
        weights=w,
        clients=ids,
        has_clients=True,
        predictions=predictions,
        floor=0.003,
    )


def compared(*samples):
    options = {"power": 1.0, "replicates": 400, "confidence": 0.95, "seed": 1}
    return compare(samples, [{"jewell": 2}] * len(samples), **options)


def test_reweighting_equals_resampling_and_the_projection_is_close():
    sample = draw(0)
    y, rates, w = sample.y, sample.rates("jewell"), sample.weights
    draws = np.random.default_rng(0).multinomial(1500, np.full(1500, 1 / 1500), 50).astype(float)
    resampled = []
    for times in draws.astype(int):
        resampled.append(metrics.gini(y.repeat(times), rates.repeat(times), w.repeat(times)))
    arguments = Ranking.of(rates), y * w, w, sample.clients, draws
    assert bootstrap.reweighted_ginis(*arguments) == pytest.approx(resampled, abs=1e-12)
    assert np.std(bootstrap.projected_ginis(*arguments) - resampled) < 0.05 * np.std(resampled)


def test_intervals_of_a_difference_cover_the_truth_when_clients_recur():
    large = draw(999, clients=1_000_000)
    y, w, truth, partial = large.y, large.weights, large.rates("glmm"), large.rates("jewell")
    gini = metrics.gini(truth, truth, w) - metrics.gini(truth, partial, w)
    removed = 1 - metrics.deviance(y, truth, w, power=1) / metrics.deviance(y, partial, w, power=1)
    covered = []
    for seed in range(100):
        sample = draw(seed, clients=700, periods=4)
        for key in ("glmc", "gam", "lmm"):
            del sample.predictions[key]
        gain = compared(sample).gain("glmm", "jewell")
        pairs = (gain.gini, gini), (gain.deviance, removed)
        covered.append([interval.lower < value < interval.upper for interval, value in pairs])
    # Resampling rows would cover 67%. The binomial error of 95% in 100 runs is 2.2 points.
    assert all(0.89 <= share < 1 for share in np.mean(covered, axis=0))


def test_pooling_clients_in_blocks_keeps_the_standard_error(monkeypatch):
    sample = draw(3, clients=6000)
    pooled = compared(sample).replicates.values["glmm"]
    monkeypatch.setattr(bootstrap, "_MOST_BLOCKS", 6000)
    for metric, values in compared(sample).replicates.values["glmm"].items():
        assert pooled[metric].std() == pytest.approx(values.std(), rel=0.15)


def test_gini_is_averaged_over_folds_and_the_rest_is_pooled():
    folds = draw(1, 300, name="a"), draw(2, 900, name="b")
    scores = compared(*folds).scores
    y, rates, w = (np.concatenate(pair) for pair in zip(*map(_columns, folds), strict=True))
    assert scores["glmm"]["gini"] == pytest.approx(
        np.mean([metrics.gini(*_columns(f)) for f in folds])
    )
    assert scores["glmm"]["deviance"] == pytest.approx(metrics.deviance(y, rates, w, power=1))
    assert scores["glmm"]["loss_ratio"] == pytest.approx(metrics.loss_ratio(y, rates, w))
    assert scores["jewell"]["fallbacks"] == 4


def _columns(sample):
    return sample.y, sample.rates("glmm"), sample.weights


def test_a_negative_premium_is_scored_at_the_floor_and_counted():
    sample = draw(1)
    raw = sample.predictions["lmm"]
    scores = compared(sample).scores["lmm"]
    assert scores["floored"] == (raw <= 0).sum() > 0
    floored = np.where(raw <= 0, 0.003, raw)
    assert scores["deviance"] == metrics.deviance(sample.y, floored, sample.weights, power=1)


def test_a_fold_with_no_claim_is_left_out_of_gini_alone():
    empty, full = draw(1, 30, name="a"), draw(2, name="b")
    empty.y[:] = 0
    both = compared(empty, full)
    assert both.scores["glmm"]["gini"] == metrics.gini(*_columns(full))
    assert both.ranks_risks("glmm")
    assert compared(empty).gain("glmm", "jewell").gini.sign == 0


@pytest.fixture(scope="module")
def folds():
    comparison = compared(draw(5))
    assert comparison.scores["glmm"]["deviance"] < comparison.scores["glmc"]["deviance"]
    return comparison


YARDSTICKS = {"gam": "is a yardstick", "lmm": "is a yardstick"}


def test_the_simplest_model_that_is_not_beaten_is_selected(folds):
    assert folds.gain("glmm", "jewell").verdict == "better"
    assert folds.gain("jewell", "glmm").verdict == "worse"
    assert folds.gain("glmm", "gam").verdict == "tied"
    choice = choose_model(folds, YARDSTICKS, {})
    assert (choice.selected, choice.best, choice.tied) == ("glmc", "glmm", ("glmc", "glmm"))
    assert "GLMC is within one standard error of the GLMM" in choice.reason
    released = choose_model(folds, YARDSTICKS, {}, within="interval")
    assert "GLMC cannot be told apart from the GLMM" in released.reason
    assert choose_model(folds, YARDSTICKS, {}, prefer_simpler=False).selected == "glmm"


@pytest.mark.parametrize(("behind", "selected"), [(0.9, "glm"), (1.1, "glmm"), (1.8, "glmm")])
def test_a_simpler_model_must_be_within_one_paired_standard_error(behind, selected):
    luck, own = np.random.default_rng(0).normal(size=(2, 1000))
    shared, own = 100 + 10 * luck, (own - own.mean()) / own.std(ddof=1)
    drawn = {"glmm": shared, "glm": shared + behind + own}
    scores = {key: {"deviance": x.mean(), "gini": 0.0} for key, x in drawn.items()}
    values = {key: {"deviance": x, "gini": 0 * x} for key, x in drawn.items()}
    folds = Comparison(scores, {}, Replicates(values, "rows", 500), 0.95)
    assert folds.errors_behind("glm", "glmm") == pytest.approx(behind)
    assert choose_model(folds, {}, {}).selected == selected
    assert choose_model(folds, {}, {}, within="interval").selected == "glm"


def test_a_barred_model_is_never_selected(folds):
    unusable, unproven = {**YARDSTICKS, "glmm": "did not converge"}, {"glmc": "failed in fold 2"}
    assert choose_model(folds, unusable, unproven).selected == "jewell"
    with pytest.raises(InputError, match=r"No model can be selected.*GLMC failed in fold 2"):
        choose_model(folds, {**unusable, "jewell": "failed"}, unproven)


def test_the_study_can_override_the_rule_but_not_export_a_yardstick(folds):
    choice = choose_model(folds, YARDSTICKS, {"jewell": "failed in fold 1"}, select="jewell")
    assert choice.reason == "The study file selects Jewell; the rule would select GLMC."
    with pytest.raises(InputError, match="the GAM is a yardstick"):
        choose_model(folds, YARDSTICKS, {}, select="gam")
    with pytest.raises(InputError, match="Did you mean 'jewell'"):
        choose_model(folds, YARDSTICKS, {}, select="jewel")


def test_a_sample_refuses_a_rate_that_its_deviance_cannot_score():
    y, ones = np.array([-1.0, 0.0, 2.0]), np.ones(3)
    rows = {"positions": np.arange(3), "clients": np.arange(3), "has_clients": False}
    sample = Sample(name="a", y=y, weights=ones, predictions={"m": ones}, floor=0.1, **rows)
    with pytest.raises(InputError, match="y holds -1"):
        sample.scores("m", 1.5)
