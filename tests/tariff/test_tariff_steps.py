"""Rating tables equal the model, and every judgement does what it says, for every kind of model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import workbench as wb
from workbench.data.portfolio import COUNT, EXPOSURE, LOSS
from workbench.recipe.recipe import fit_recipe
from workbench.tariff.checks import rating_variables
from workbench.tariff.judgement.steps import take_steps
from workbench.tariff.settings import Step, TariffSettings
from workbench.tariff.tables import HierarchyTable, model_rate
from workbench.tariff.tabulation import tabulate
from workbench.tariff.variables import classify

MODELS = ["jewell", "glm", "glm_hierarchy", "glm_grouped", "glmc", "glmm", "frequency_severity"]
KINDS = [*MODELS, "perils", "counts"]


class Case:
    def __init__(self, study, recipe, key):
        self.rows, roles = study.final.basis.apply(study.portfolio), study.portfolio.roles
        self.candidate = recipe.candidates[key]
        self.components, self.book = tabulate(
            recipe, key, self.rows, roles, rating_variables(roles)
        )
        self.classes = classify(self.book.variables, self.rows)
        self.exposure = self.rows[EXPOSURE].to_numpy()
        self.start = self.after()[0]

    def after(self, *steps):
        return take_steps(self.components, [Step(**step) for step in steps], self.book)

    def rates(self, components, **levels):
        classes = self.classes.copy()
        for column, level in levels.items():
            classes[column] = pd.Categorical([level] * len(classes))
        return model_rate(components, classes)

    def total(self, components):
        return self.exposure @ self.rates(components)


@pytest.fixture(scope="module")
def cases(book, perils, counts):
    chosen = book.with_settings({"selection.fuse": "all", "bands.method": "experience"}).settings
    fitted = fit_recipe(book.portfolio, chosen, MODELS)
    return {
        **{key: Case(book, fitted, key) for key in MODELS},
        "perils": Case(perils, perils.final, "frequency_severity"),
        "counts": Case(counts, counts.final, "glm"),
    }


@pytest.fixture(params=KINDS)
def case(request, cases):
    return cases[request.param]


def relativity(component, column, level):
    return component.table((column,)).to_frame().loc[level, "relativity"]


def test_tables_give_the_models_rates(case):
    expected = case.candidate.predict(case.rows)[0]
    np.testing.assert_allclose(case.rates(case.components), expected, rtol=1e-12)


def test_tables_give_the_models_rates_for_new_combinations_and_new_nodes(case):
    rng, rows = np.random.default_rng(1), case.rows.copy()
    for column in case.book.variables:
        rows[column] = rows[column].array.take(rng.permutation(len(rows)))
    for column in rows.columns.intersection(["sector", "broker"]):
        rows[column] = (
            rows[column].cat.add_categories("new").mask(rng.random(len(rows)) < 0.2, "new")
        )
    rates = model_rate(case.components, classify(case.book.variables, rows))
    np.testing.assert_allclose(rates, case.candidate.predict(rows)[0], rtol=1e-12)


def test_frequency_and_severity_are_cut_wherever_either_is(cases):
    case = cases["perils"]
    own = [set(part.structure.binning.bands["age"].cuts) for part in case.candidate.parts]
    assert len({frozenset(cuts) for cuts in own}) > 1
    assert set(case.book.variables["age"].cuts) == set.union(*own)


def test_tables_hold_the_exposure_and_intervals(case):
    for table in (table for component in case.components for table in component.tables):
        figures = (
            table.figures[table.is_leaf] if isinstance(table, HierarchyTable) else table.figures
        )
        assert figures["exposure"].sum() == pytest.approx(case.exposure.sum())
        assert not (figures["lower"] > figures["fitted"] * (1 + 1e-12)).any()
        assert not (figures["upper"] < figures["fitted"] * (1 - 1e-12)).any()


@pytest.mark.parametrize("rest", ["rebalance", "refit", "keep"])
def test_fix(case, rest):
    after, effects = case.after(
        {"fix": "cover", "level": " basic PLUS", "relativity": 2.5, "rest": rest}
    )
    assert {relativity(component, "cover", "Basic plus") for component in after} == {2.5}
    effect, change = effects[-1], case.total(after) / case.total(case.start) - 1
    assert effect.direct > 0.1
    assert effect.net == pytest.approx(change, abs=1e-12)
    assert change == pytest.approx(effect.direct if rest == "keep" else 0, abs=1e-12)
    y = case.rows[LOSS if LOSS in case.rows else COUNT] / case.exposure
    rounded = np.log(case.rates(after)).round(11)
    assert effect.gini_after == pytest.approx(wb.gini(y, rounded, case.exposure))


def test_a_refit_restores_the_other_factors_totals(cases):
    case = cases["glmm"]
    after, _ = case.after({"fix": "cover", "level": "=1+1", "relativity": 3, "rest": "refit"})
    moved = pd.Series(case.exposure * (case.rates(after) - case.rates(case.start)))
    for column in ("sex", "sector"):
        assert moved.groupby(case.classes[column]).sum().abs().max() < 1e-7 * case.total(after)


def test_bound_by_a_number_in_a_band(case):
    after, _ = case.after({"bound": "age", "level": 19, "min": 1.9})
    youngest = case.book.variables["age"].levels[0]
    assert min(relativity(component, "age", youngest) for component in after) >= 1.9
    assert case.total(after) == pytest.approx(case.total(case.start))


def test_bound_on_a_hierarchy_holds_for_new_nodes_too(case):
    after, effects = case.after({"bound": "trade", "min": 0.9, "max": 1.1})
    for component in after:
        if (table := component.table(("trade",))) is None:
            assert "nothing changes" in effects[-1].description
        else:
            assert table.charged.min() >= 0.9 and table.charged.max() <= 1.1
    assert case.total(after) == pytest.approx(case.total(case.start))


def test_fixing_a_node_moves_the_nodes_below_it(cases):
    case = cases["glmm"]
    (after,), _ = case.after({"fix": "sector", "level": "S1", "relativity": 3, "rest": "keep"})
    ratio = case.rates((after,)) / case.rates(case.start)
    inside = (case.rows["sector"] == "S1").to_numpy()
    before = relativity(case.start[0], "sector", ("S1", ""))
    np.testing.assert_allclose(ratio, np.where(inside, 3 / before, 1))


def test_a_label_under_two_parents_needs_its_path(cases):
    with pytest.raises(wb.InputError, match=r"step 1 \(fix\): 'other' occurs under 4 parents"):
        cases["glmc"].after({"fix": "trade", "level": "other", "relativity": 1})
    (after,), _ = cases["glmc"].after({"fix": "trade", "level": ["S2", "other"], "relativity": 7})
    assert relativity(after, "trade", ("S2", "other")) == 7


def test_merged_levels_cost_the_same_even_in_an_interaction(case):
    after, effects = case.after({"merge": "sex", "levels": ["F", "M"], "name": "all"})
    np.testing.assert_allclose(case.rates(after, sex="F"), case.rates(after, sex="M"))
    assert effects[-1].direct == pytest.approx(0, abs=1e-12)


def test_a_merged_group_is_named_in_later_steps_and_stays_whole_in_a_refit(cases):
    merge = {"merge": "cover", "levels": ["=1+1", "Basic*"], "name": "cheap"}
    (after,), _ = cases["glm"].after(merge, {"drop": "sex"})
    assert relativity(after, "cover", "=1+1") == relativity(after, "cover", "Basic*")
    (after,), _ = cases["glm"].after(merge, {"fix": "cover", "level": "cheap", "relativity": 0.5})
    assert relativity(after, "cover", "=1+1") == relativity(after, "cover", "Basic*") == 0.5


def test_rounding_survives_a_later_refit(case):
    after, _ = case.after({"round": 1, "factor": "cover"}, {"drop": "sex"})
    for table in filter(None, (component.table(("cover",)) for component in after)):
        np.testing.assert_array_equal(table.charged, table.charged.round(1))
    after, _ = case.after({"round": 2})
    for table in (table for component in after for table in component.tables):
        np.testing.assert_array_equal(table.charged, table.charged.round(2))
    assert case.total(after) == pytest.approx(case.total(case.start))


def test_rebase_changes_no_price(case):
    steps = {"rebase": "cover", "level": "<b>Élan</b>"}, {"rebase": "sector", "level": "S3"}
    after, _ = case.after(*steps)
    np.testing.assert_allclose(case.rates(after), case.rates(case.start))
    for component in after:
        if component.table(("cover",)):
            assert relativity(component, "cover", "<b>Élan</b>") == 1


def test_average_out_is_the_mean_over_exposure_with_the_total_kept(case):
    after, _ = case.after({"average_out": "sex"})
    share = case.exposure[case.rows["sex"] == "F"].sum() / case.exposure.sum()
    for old, new in zip(case.start, after, strict=True):
        assert all("sex" not in table.columns for table in new.tables)
        mean = share * case.rates((old,), sex="F") + (1 - share) * case.rates((old,), sex="M")
        mean *= case.total((old,)) / (case.exposure @ mean)
        np.testing.assert_allclose(case.rates((new,)), mean)


def test_dropping_from_a_poisson_glm_is_its_refit(cases):
    case = cases["counts"]
    after, _ = case.after({"drop": "sex"})
    (part,) = case.candidate.parts
    factors = [name for name in part.structure.factors if name != "sex"]
    frame, y = part.structure.transform(case.rows), case.rows[COUNT] / case.exposure
    refitted = wb.GLM(factors=factors, family="poisson").fit(frame, y, sample_weight=case.exposure)
    np.testing.assert_allclose(case.rates(after), refitted.predict(frame), rtol=1e-6)
    averaged, _ = case.after({"average_out": "sex"})
    assert np.abs(case.rates(averaged) / case.rates(after) - 1).max() > 0.05


@pytest.mark.parametrize("column", ["trade", "sector", "broker", "postcode", "age", "rating"])
def test_any_variable_can_be_dropped(case, column):
    after, _ = case.after({"drop": column})
    assert all(column not in table.columns for c in after for table in c.tables)
    assert case.total(after) == pytest.approx(case.total(case.start))


def test_a_period_is_priced_at_its_last_level_unless_averaged_out(cases):
    case = cases["perils"]
    np.testing.assert_allclose(case.rates(case.start), case.rates(case.components, year="2023"))
    after, _ = case.after({"average_out": "year"})
    assert case.total(after) == pytest.approx(case.total(case.components))
    assert case.total(case.start) > 1.05 * case.total(after)


def test_a_step_for_one_peril_leaves_the_other(cases):
    case = cases["perils"]
    after, _ = case.after({"drop": "cover", "peril": "fire"})
    for old, new in zip(case.start, after, strict=True):
        assert np.allclose(case.rates((new,)), case.rates((old,))) == (old.peril != "fire")


STEPS = [
    {"fix": ["sex", "age"], "level": ["M", 70], "relativity": 1.3},
    {"fix": "cover", "level": "Basic*", "relativity": 0.8, "rest": "refit"},
    {"bound": "postcode", "min": 0.9, "max": 1.2, "rest": "refit"},
    {"merge": "age", "levels": [20, 79], "rest": "refit"},
    {"merge": "sector", "levels": ["S0", "S3"], "rest": "refit"},
    {"rebase": "sex", "level": "M"},
    {"round": 3},
    {"average_out": "age"},
    {"average_out": "trade"},
    {"drop": ["sex", "age"]},
    {"drop": "sex"},
]


@settings(max_examples=20)
@given(st.sampled_from(KINDS), st.lists(st.sampled_from(STEPS), max_size=4))
def test_any_sequence_of_steps_keeps_the_total(cases, kind, steps):
    case = cases[kind]
    after, _ = case.after(*steps)
    assert (case.rates(after) > 0).all()
    assert case.total(after) == pytest.approx(case.total(case.start), rel=1e-10)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"drop": "sexx"}, "Did you mean 'sex'"),
        ({"fix": "cover", "level": "Basik plus", "relativity": 1}, "Did you mean 'Basic plus'"),
        ({"merge": "trade", "levels": ["T1", "T99"]}, "'T99' is not a level of 'trade'"),
        ({"drop": "sex", "peril": "flood"}, "'flood' is not a peril"),
    ],
)
def test_a_wrong_name_is_refused_before_any_fit(book, step, message):
    with pytest.raises(wb.InputError, match=f"tariff.steps, step 2.*{message}"):
        book.with_settings({"tariff.steps": [{"round": 2}, step]}).check()


def test_a_wrong_band_and_a_relativity_of_zero_are_refused(cases):
    with pytest.raises(wb.InputError, match=r"'young' is not a level of 'age'.*number inside"):
        cases["glm"].after({"rebase": "age", "level": "young"})
    with pytest.raises(wb.InputError, match="rounded to zero"):
        cases["glm"].after({"fix": "sex", "level": "F", "relativity": 0.01}, {"round": 1})


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"steps": [{"fix": "a", "drop": "b"}]}, "exactly one of"),
        ({"steps": [{"fix": "a", "level": "x"}]}, "needs `relativity`"),
        ({"steps": [{"average_out": "a", "rest": "refit"}]}, "takes no `rest`"),
        ({"steps": [{"bound": "a", "min": 2, "max": 1}]}, "is above `max`"),
        ({"commercial": {"commission": 0.6, "profit": 0.4}}, "take the whole premium"),
        ({"commercial": {"commission": 15}}, "less than 1"),
        ({"loadings": {"other": {"handling": 0.05}}}, "1.05 for 5%"),
    ],
)
def test_incoherent_settings(block, message):
    with pytest.raises(ValidationError, match=message):
        TariffSettings(**block)
