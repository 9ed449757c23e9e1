"""A study's current, indicated and proposed relativities, on the book to be renewed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pandas as pd

from workbench.analysis.review.side_by_side import Alignment, Classified
from workbench.data.portfolio import EXPOSURE, PREMIUM, offsets
from workbench.study.current.complement import for_claims
from workbench.study.current.in_force import in_force_of
from workbench.study.pricing import pricing_of, renewals_charged
from workbench.study.stage import OpenStudy
from workbench.tariff.current.typed import TYPED
from workbench.tariff.judgement.rebalancing import refit
from workbench.tariff.plan import RatingPlan
from workbench.tariff.renewal.impact import rates_of
from workbench.tariff.tables import Component, FactorTable, HierarchyTable, all_tables
from workbench.tariff.variables import classify


class CurrentSide(Enum):
    """Where the current relativities come from."""

    TARIFF = auto()
    PREMIUM = auto()  # those at which each class pays what it does
    UNCHANGED = auto()  # all 1, as the new tables are changes to each risk's own premium


@dataclass(frozen=True)
class ThreeRelativities:
    """`frame` has a row for each class of a one-way table, and for the top of a hierarchy.

    Beside `table`, `level` and the three relativities, it has the class's share of `exposure`,
    and the `change` in its share of the book's cost, which takes in every other table.
    """

    source: CurrentSide
    frame: pd.DataFrame
    has_pairs: bool


def three_relativities(study: OpenStudy) -> ThreeRelativities | None:
    """None for a study that knows nothing of the rates in force."""
    pricing, in_force, renewals = pricing_of(study), in_force_of(study), renewals_charged(study)
    tariff, rows = pricing.tariff, renewals.rows.reset_index(drop=True)
    exposure, share = rows[EXPOSURE].to_numpy(), renewals.terms.share_of_a_row
    if in_force:
        classes = in_force.rerated.classes.iloc[renewals.positions].reset_index(drop=True)
        source, current = CurrentSide.TARIFF, Classified(in_force.tariff, classes)
        cost = exposure * in_force.rerated.rate[renewals.positions]
        if in_force.tariff.model == TYPED:  # its rates hold the fixed expenses, and the new do not
            fee = in_force.tariff.commercial.fixed_expense * share
            cost = for_claims(study, cost + fee, exposure, share)
    elif pricing.impact.dislocation is None:
        return None
    else:
        cost = for_claims(study, rows[PREMIUM].to_numpy(), exposure, share)
        source, current = CurrentSide.PREMIUM, _implied(tariff, rows, cost)
        if pricing.complement:
            flat = replace(tariff, components=(Component(None, 1.0, ()),))
            source, current = CurrentSide.UNCHANGED, replace(current, tariff=flat)
    sides = {"current": current} | {
        name: Classified(each, classify(each.variables, rows))
        for name, each in (("indicated", pricing.unjudged), ("proposed", tariff))
    }
    known = cost > 0
    before, after = (np.where(known, each, 0) for each in (cost, exposure * rates_of(tariff, rows)))
    alignment = Alignment(sides, exposure)
    frame = alignment.relativities({"before": before / before.sum(), "after": after / after.sum()})
    shown = {
        each.columns[0] for each in alignment.subjects if each.nested or len(each.columns) == 1
    }
    shown -= {study.settings.columns.period_name}
    frame = frame[(frame["peril"] == "") & frame["factor"].isin(shown) & (frame["exposure"] > 0)]
    frame = frame.assign(
        table=frame["factor"].map(study.label),
        exposure=frame["exposure"] / exposure.sum(),
        change=frame["after"] / frame["before"].where(frame["before"] > 0) - 1,
    )
    columns = ["table", "level", "exposure", *sides, "change"]
    has_pairs = any(len(each.columns) > 1 and not each.nested for each in alignment.subjects)
    return ThreeRelativities(source, frame[columns].reset_index(drop=True), has_pairs)


def _implied(tariff: RatingPlan, rows: pd.DataFrame, cost: np.ndarray) -> Classified:
    """One-way tables over the tariff's classes, on which each class has the `cost` that it pays."""
    tables = {}
    for table in all_tables(tariff.components):
        for column in table.columns[: 1 if isinstance(table, HierarchyTable) else None]:
            ones = FactorTable.of_ones({column: tariff.variables[column].levels})
            # A refit keeps classes together that start alike.
            tables[column] = ones.scaled(1 + 1e-9 * np.arange(1, len(ones.keys) + 1))
    classes, paying = classify(tariff.variables, rows), cost > 0
    volume = (rows[EXPOSURE].to_numpy() * offsets(rows))[paying]
    start = Component(None, cost[paying].sum() / volume.sum(), tuple(tables.values()))
    fitted = refit(start, classes[paying], volume, cost[paying], set())
    for table in fitted.tables:  # each stands on the proposed table's base class, or around 1
        own, (column,) = table.lookup(classes[paying]), table.columns
        twin = tariff.components[0].table((column,))
        base = twin.lookup(classes[paying]) == 1 if isinstance(twin, FactorTable) else own < 0
        level = own[base].mean() if base.any() else np.average(own, weights=volume)
        fitted = fitted.with_table(table, table.scaled(1 / level))
    return Classified(replace(tariff, components=(fitted,)), classes)
