"""The study's dispersion: its definition, its tests' level, and short exposures."""

import numpy as np
import pytest
from scipy import stats
from selection_books import TWEEDIE, book, labelled, learn

from workbench.binning.settings import BandSettings
from workbench.data.portfolio import CLIENT, COUNT, EXPOSURE, Roles
from workbench.errors import DataWarning
from workbench.models.credibility import Jewell
from workbench.models.glm import GLM
from workbench.models.glmc import GLMC
from workbench.selection.criterion import Criterion
from workbench.selection.interactions import compare_fits
from workbench.selection.refits import Refitter
from workbench.selection.settings import SelectionSettings

EFFECTS = {"a": [0, 0.3, -0.2], "b": [0, 0.25]}
NESTED = ["industry", "branch"]


def written_off(rows, count=10):
    """Some policies end on their first day, with a claim."""
    short = np.flatnonzero(rows[COUNT])[:count]
    return rows.assign(**{EXPOSURE: rows[EXPOSURE].mask(rows.index.isin(short), 1 / 365)})


@pytest.mark.parametrize("years", [1, 4])
def test_it_is_the_squared_scores_of_clients_over_the_information_left(years):
    rows = book(0, EFFECTS, 60, years=years, client_variance=1.0, rate=2.0)
    _, y, w = TWEEDIE.of(rows)
    mean = GLM(list(EFFECTS), power=1.5).fit(rows, y, w).predict(rows)
    client, information = rows[CLIENT].cat.codes, w * mean**0.5
    a, b = rows["a"].cat.codes, rows["b"].cat.codes
    X = np.column_stack([a >= 0, a == 1, a == 2, b]).astype(float)
    leverage = information * np.diag(X @ np.linalg.solve(X.T * information @ X, X.T))
    squares = np.sum(np.bincount(client, w * (y - mean) / mean**0.5) ** 2)
    left = np.bincount(client, information) @ (1 - np.bincount(client, leverage))
    found = learn(rows, EFFECTS).selection.criterion.dispersion
    assert found == pytest.approx(squares / left, rel=1e-3)


def test_ten_short_policies_do_not_flatten_the_tariff():
    rows = book(0, EFFECTS, 10_000, rate=0.1)
    clean, short = learn(rows, EFFECTS), learn(written_off(rows), EFFECTS)
    assert short.factors == clean.factors == ("a", "b")
    dispersion = clean.selection.criterion.dispersion
    assert short.selection.criterion.dispersion == pytest.approx(dispersion, rel=0.02)
    released = learn(written_off(rows), EFFECTS, dispersion="pearson")
    assert released.selection.criterion.dispersion > 3 * dispersion


def test_nor_do_they_flatten_a_smooth():
    rows = book(0, {"age": np.linspace(0.3, -0.3, 30)}, 10_000, rate=0.1)
    rows = written_off(rows.assign(age=rows["age"].cat.codes.astype(float)), 20)
    roles = Roles(continuous=("age",))
    assert learn(rows, roles, bands=BandSettings()).factors == ("age",)
    assert learn(rows, roles, dispersion="pearson").factors == ()


@pytest.mark.filterwarnings("ignore::workbench.errors.BoundaryWarning")
@pytest.mark.parametrize("model", [Jewell(NESTED), GLMC(hierarchy=NESTED, power=1.5)], ids=repr)
def test_nor_do_they_take_the_credibility_from_a_hierarchy(model):
    def variance(rows, dispersion):
        fitted = model.set_params(dispersion=dispersion).fit(*TWEEDIE.of(rows))
        return fitted.variances_["branch"]

    rows = book(0, {}, 4000, branch_sd=0.3)
    clean = variance(rows, "pearson")
    assert variance(rows, "scores") == clean
    assert variance(written_off(rows, 20), "scores") == pytest.approx(clean, rel=0.1)
    assert variance(written_off(rows, 20), "pearson") < clean / 2


@pytest.mark.parametrize("kind", ["short", "attribute of the client", "changes within a client"])
def test_a_random_factor_is_rejected_one_time_in_twenty(kind):
    if kind == "short":
        rows = written_off(book(1, {}, 2000))
    else:
        rows = book(1, {}, 500, years=4, client_variance=1.0)
    rng, client, p_values = np.random.default_rng(0), rows[CLIENT].cat.codes.to_numpy(), []
    for _ in range(100):
        level = rng.integers(3, size=len(rows))
        level = level[client] if kind == "attribute of the client" else level
        refitter = Refitter(rows, TWEEDIE, {"x": level}, Roles(), SelectionSettings())
        full = refitter.fit(refitter.codes)
        criterion = Criterion.of("aic", refitter, full)
        p_values.append(compare_fits(refitter, criterion, refitter.fit({}), full, "x").p_value)
    assert stats.binomtest(int(np.sum(np.array(p_values) < 0.05)), 100, 0.05).pvalue > 0.01
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def sized(names):
    """A factor whose last level is too thin to stand alone."""
    rows = book(0, {"size": [0, 0.5, 1.0, 1.5]}, 2000)
    codes = rows["size"].cat.codes.to_numpy().copy()
    codes[np.flatnonzero(codes == 3)[:3]] = 4
    return rows.assign(size=labelled(codes).rename_categories(names))


def test_a_thin_top_class_joins_its_neighbour_and_not_the_bottom_one():
    structure = learn(sized(["<5", "6-8", "9-12", "13-24", ">25"]), ["size"], ordered=["size"])
    groups = structure.groups("size")
    assert list(groups) == ["<5", "6-8", "9-12", "13-24", ">25"]
    assert groups[">25"] == groups["13-24"] != groups["<5"]


def test_an_order_that_cannot_be_told_is_named_and_not_assumed():
    rows = sized(["kiosk", "shop", "store", "mall", "depot"])
    with pytest.warns(DataWarning, match="selection.ordered.*'size'.*'depot'.*lowest first"):
        structure = learn(rows, ["size"], ordered=["size"])
    assert structure.merges == learn(rows, ["size"]).merges


def test_a_word_among_ordered_amounts_is_nobodys_neighbour():
    rows = sized(["<5", "5-9", "other", "10-24", "25+"])
    with pytest.warns(DataWarning, match="the spelling of 'other' shows no place"):
        groups = learn(rows, ["size"], ordered=["size"]).groups("size")
    assert groups["25+"] == groups["10-24"] and groups["other"] == "other"
