"""Two tariffs compared: the parts add up, and each change goes to its cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench as wb
from workbench.data.derived.derivations import Derivations
from workbench.data.derived.steps import Levels, Number
from workbench.models.cuts import band_labels
from workbench.tariff.plan import PriceTrend, RoleColumns
from workbench.tariff.settings import Commercial
from workbench.tariff.tables import Component, FactorTable, HierarchyTable, plain_figures
from workbench.tariff.variables import Variable, with_nodes

USES = ("private", "business", "farm")
_random = np.random.default_rng(3)
RISKS = pd.DataFrame(
    {
        "id": [f"P{number}" for number in range(300)],
        "use": _random.choice(USES, 300, p=[0.6, 0.3, 0.1]),
        "age": _random.integers(18, 80, 300),
        "area": _random.choice(list("abcdef"), 300),
        "trade": (trade := _random.integers(0, 6, 300)).astype(str),
        "sector": np.array(["S", "T"])[trade % 2],
        "years": _random.uniform(0.2, 2, 300).round(2),
        "credit": _random.choice([0.8, 1.0], 300),
        "paid": _random.uniform(60, 300, 300).round(2),
    }
)


def bands(*cuts):
    return Variable(column="age", kind="bands", levels=band_labels(cuts, True), cuts=cuts)


def zones(letters):
    zone_of = {area: f"Zone {zone}" for area, zone in zip("abcdef", letters, strict=True)}
    levels = tuple(sorted(set(zone_of.values())))
    return Variable(column="area", kind="zones", levels=levels, zone_of=zone_of)


def levels(column, *names):
    return Variable(column=column, kind="levels", levels=names)


def table(variable, *relativities):
    keys = [(level,) for level in variable.levels]
    return FactorTable((variable.column,), keys, plain_figures(np.array(relativities, float)))


def tree(columns, random):
    leaves = sorted(set(RISKS[list(columns)].itertuples(index=False, name=None)))[1:]
    keys = list(dict.fromkeys(p[:depth] for depth in range(len(columns) + 1) for p in leaves))
    relativity = np.r_[1, random.lognormal(0, 0.3, len(keys) - 1)]
    return HierarchyTable(columns, keys, plain_figures(relativity).assign(new_child=relativity))


def tariff(variables, *components, **rest):
    known = with_nodes({each.column: each for each in variables}, components)
    steps = [Number(c) if v.kind == "bands" else Levels(c) for c, v in known.items()]
    return wb.Tariff(
        name="test",
        model="glm",
        prices="amounts",
        variables=known,
        components=components,
        derivations=Derivations(tuple(steps)),
        columns=RoleColumns(exposure="years", id="id", premium="paid"),
        **rest,
    )


def with_offset(plan):
    steps = Derivations((*plan.derivations.steps, Number("credit")))
    return replace(plan, derivations=steps, columns=replace(plan.columns, offset="credit"))


USE = levels("use", *USES)
PLAIN = tariff(
    [USE, bands(30, 60)],
    Component(None, 100.0, (table(USE, 1, 1.5, 0.8), table(bands(30, 60), 1.4, 1, 1.2))),
)


def drawn(seed):
    """A tariff with a chance of each thing that a tariff can have."""
    random = np.random.default_rng(seed)
    age = bands(*sorted(random.choice(range(20, 75), 3, replace=False).tolist()))
    area, sector = zones(random.choice(list("ABC"), 6)), levels("sector", "S", "T")
    grouping = random.integers(4)
    variables = [USE, age, area, *([sector] if grouping == 0 else [])]

    def component(peril, excess):
        chosen = [each for each in variables if random.random() < 0.7]
        tables = [table(v, *random.lognormal(0, 0.3, len(v.levels))) for v in chosen]
        if grouping > 1:
            tables.append(tree(("sector", "trade")[grouping - 2 :], random))
        if random.random() < 0.4:
            wider = dict(zip(age.levels, ["young", "young", "old", "old"], strict=True))
            pair = FactorTable.of_ones({"use": USES, "age": ("young", "old")})
            pair = pair.with_figures(relativity=random.lognormal(0, 0.2, 6))
            tables.append(replace(pair, wider={"age": wider}))
        if random.random() < 0.3 and USE not in chosen:
            tables.append(table(USE, *random.permutation([0, 1, 1])))
        return Component(peril, random.uniform(20, 100), tuple(tables), excess)

    perils = [[None], ["fire", "theft"], ["fire", "storm"]][random.integers(3)]
    kinds = [False, True][: random.integers(1, 3)]
    terms = {"fixed_expense": 20, "commission": 0.1, "minimum_premium": 70, "max_increase": 0.2}
    terms |= {"max_decrease": 0.1, "discount_factor": 0.97, "profit": 0.04}
    plan = tariff(
        variables,
        *(component(peril, excess) for peril in perils for excess in kinds),
        loadings={name: 1.1 for name in ("large_claims", "Handling") if random.random() < 0.5},
        trend=PriceTrend(random.uniform(0, 0.1), 1.5),
        commercial=Commercial(**{key: v for key, v in terms.items() if random.random() < 0.5}),
    )
    return with_offset(plan) if random.random() < 0.4 else plan


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_the_parts_add_up_for_any_two_tariffs(seed):
    old, new = drawn(seed), drawn(seed + 1)
    compared = wb.compare_tariffs(old, new, RISKS)
    before, after = (each.quote(RISKS)["commercial_premium"] for each in (old, new))
    assert compared.changes["old_premium"].tolist() == before.tolist()
    assert compared.changes["new_premium"].tolist() == after.tolist()
    exact = pytest.approx(after.sum() - before.sum(), abs=1e-11 * before.sum())
    assert compared.parts["amount"].sum() == exact
    assert compared.distribution["risks"].sum() == len(RISKS)
    by_factor = compared.relativities.query("peril == ''").groupby("factor")["new_premium"].sum()
    assert by_factor.to_numpy() == pytest.approx(after.sum())
    # Which tariff is the old one decides the base classes, and nothing else.
    parts, back = compared.parts, wb.compare_tariffs(new, old, RISKS).parts
    lines = parts.index[~parts["is_table"]].difference(["Base rate", "Large claims"])
    assert parts["amount"][lines].tolist() == pytest.approx((-back["amount"][lines]).tolist())


def test_relativities_stand_side_by_side_on_the_cuts_of_both():
    finer = bands(25, 30, 50)
    new = tariff([finer], Component(None, 70.0, (table(finer, 4, 3, 2, 1),)))
    sides = wb.compare_tariffs(PLAIN, new, RISKS).relativities
    age = sides[sides["factor"] == "age"]
    assert age["level"].tolist() == ["under 25", "25 to 29", "30 to 49", "50 to 59", "60 and over"]
    assert age["old"].tolist() == pytest.approx([1.4, 1.4, 1, 1, 1.2])
    assert age["new"].tolist() == pytest.approx([2, 1.5, 1, 0.5, 0.5])
    by_hand = RISKS.groupby(np.searchsorted([25, 30, 50, 60], RISKS["age"], "right"))["years"].sum()
    assert age["exposure"].tolist() == pytest.approx(by_hand.tolist())
    use = sides[sides["factor"] == "use"]
    assert (use["old"].tolist(), use["new"].tolist()) == (pytest.approx([1, 1.5, 0.8]), [1, 1, 1])


def test_zones_are_paired_and_a_two_way_table_keeps_its_wider_bands():
    first, second, age = zones("AAABBB"), zones("AABBBB"), bands(25, 30, 60)
    pair = FactorTable.of_ones({"use": USES, "age": ("young", "old")})
    wider = {"age": dict(zip(age.levels, ["young", "young", "old", "old"], strict=True))}
    pair = replace(pair.with_figures(relativity=np.array([1, 1, 1.3, 1, 1, 1])), wider=wider)
    old = tariff([first], Component(None, 100.0, (table(first, 1, 2),)))
    new = tariff([second, USE, age], Component(None, 100.0, (table(second, 1, 3), pair)))
    sides = wb.compare_tariffs(old, new, RISKS).relativities.set_index("level")
    assert sides.query("factor == 'area'")[["old", "new"]].round(9).T.to_dict("list") == {
        "Zone A → Zone A": [1, 1],
        "Zone A → Zone B": [1, 3],
        "Zone B → Zone B": [2, 3],
    }
    assert len(sides.query("factor == 'use × age'")) == 6
    assert sides.loc["business × under 30", "new"] == pytest.approx(1.3)


def test_a_factor_meets_the_hierarchy_that_replaces_it():
    sector = levels("sector", "S", "T")
    old = tariff([sector], Component(None, 100.0, (table(sector, 1, 2),)))
    new = tariff([], Component(None, 100.0, (tree(("sector", "trade"), np.random.default_rng(1)),)))
    compared = wb.compare_tariffs(old, new, RISKS)
    assert compared.parts.query("is_table").index.tolist() == ["sector > trade"]
    sides = compared.relativities.set_index("level")
    assert sides.index.tolist() == [
        "S",
        "T",
        "S > 2",
        "S > 4",
        "S > (new)",
        "T > 1",
        "T > 3",
        "T > 5",
    ]
    rates = compared.changes.groupby("sector")[["new_premium", "years"]].sum()
    rates = rates["new_premium"] / rates["years"]
    assert sides.loc[["S", "T"], "new"].tolist() == pytest.approx([1, rates["T"] / rates["S"]])


def with_components(plan, change):
    return replace(plan, components=tuple(map(change, plan.components)))


TWO_PERILS = replace(
    PLAIN,
    components=(
        replace(PLAIN.components[0], peril="fire"),
        Component("theft", 40.0, (table(USE, 1, 0.5, 2), table(bands(30, 60), 3, 1, 1))),
        Component("theft", 9.0, (table(USE, 1, 4, 2),), excess=True),
    ),
    commercial=Commercial(fixed_expense=25, commission=0.15),
)


@pytest.mark.parametrize("old", [PLAIN, TWO_PERILS], ids=["plain", "two perils"])
def test_one_change_has_one_part(old):
    def dearer_farms(component):
        own = component.table(("use",))
        return component.with_table(own, own.scaled(np.array([1, 1, 1.25])))

    def rebased(component):
        own = component.table(("use",))
        return component.with_table(own, own.rebased(1)).times(own.relativity[1])

    def terms(**changed):
        return replace(old, commercial=old.commercial.model_copy(update=changed))

    for new, causes in [
        (with_components(old, dearer_farms), ["use"]),
        (with_components(old, lambda each: each.times(1.1)), ["Base rate"]),
        (with_components(old, rebased), []),
        (replace(old, loadings={"Handling": 1.05}), ["Handling"]),
        (replace(old, trend=PriceTrend(0.04, 2)), ["Trend"]),
        (with_offset(old), ["Given relativity"]),
        (terms(fixed_expense=40), ["Fixed expenses"]),
        (terms(profit=0.05), ["Variable expenses, commission and profit"]),
        (terms(minimum_premium=120), ["Minimum premium"]),
        (terms(max_increase=0.1), ["Cap on increases"]),
    ]:
        compared = wb.compare_tariffs(old, new, RISKS)
        assert compared.parts.index.tolist() == causes
        assert set(compared.changes["main_cause"]) - {""} == set(causes)


def test_a_loading_for_large_claims_meets_the_tables_that_replace_it():
    old = replace(PLAIN, loadings={"large_claims": 1.2})
    (capped,) = PLAIN.components
    new = replace(PLAIN, components=(capped, replace(capped.times(0.2), excess=True)))
    compared = wb.compare_tariffs(old, new, RISKS)
    assert compared.parts["change"].abs().to_numpy().max(initial=0) < 1e-12


def test_who_moves_most():
    dearer = PLAIN.components[0].with_table(PLAIN.components[0].tables[0], table(USE, 1, 1.2, 1.2))
    compared = wb.compare_tariffs(PLAIN, replace(PLAIN, components=(dearer,)), RISKS)
    ends = compared.segments.iloc[[0, -1]]
    assert ends["level"].tolist() == ["farm", "business"]
    assert ends["change"].tolist() == pytest.approx([0.5, -0.2])
    assert compared.share_far == (RISKS["use"] != "private").mean()
    counts = compared.distribution["risks"]
    assert counts[["up 30–50%", "within 2.5%", "down 10–20%"]].tolist() == [
        (RISKS["use"] == use).sum() for use in ("farm", "private", "business")
    ]
    moves = compared.changes["new_premium"] - compared.changes["old_premium"]
    extremes = RISKS["id"][[moves.idxmax(), moves.idxmin()]]
    assert compared.movers["id"].iloc[[0, -1]].tolist() == extremes.tolist()


def test_a_risk_that_one_tariff_refuses_is_in_no_total():
    fewer = levels("use", *USES[:2])
    new = tariff([fewer], Component(None, 100.0, (table(fewer, 1, 2),)))
    risks = RISKS.assign(change="mine")
    compared = wb.compare_tariffs(PLAIN, new, risks)
    farms = compared.changes[risks["use"] == "farm"]
    assert farms["new_premium"].isna().all() and farms["old_premium"].notna().all()
    assert farms["problem"].str.startswith("new: use 'farm' is not a level").all()
    assert compared.unpriced["risks"].tolist() == [len(farms)]
    assert compared.old_total == pytest.approx(
        compared.changes["old_premium"].drop(farms.index).sum()
    )
    assert compared.parts["amount"].sum() == pytest.approx(compared.new_total - compared.old_total)
    assert (compared.changes["change_input"] == "mine").all()


@pytest.mark.parametrize(
    ("new", "risks", "message"),
    [
        (replace(PLAIN, prices="claims"), RISKS, "prices amounts and the new one claims"),
        (PLAIN, RISKS.drop(columns="age"), "For the old tariff: .*age"),
        (PLAIN, RISKS.assign(use="boat"), "No risk is priced by both"),
        (PLAIN, RISKS.assign(years=0), "charges these risks nothing"),
        (PLAIN, RISKS.head(0), "has no risks"),
        (PLAIN, [1], "Give a DataFrame"),
        ({}, RISKS, "A tariff is needed"),
    ],
)
def test_what_cannot_be_compared_is_refused(new, risks, message):
    with pytest.raises(wb.InputError, match=message):
        wb.compare_tariffs(PLAIN, new, risks)
