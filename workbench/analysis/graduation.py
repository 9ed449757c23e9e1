"""A study's graduated tables beside their raw experience, and what plainer ones would cost."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.recipe import catalogue
from workbench.recipe.catalogue import Role, spec, with_role
from workbench.recipe.fitted import FittedModel
from workbench.recipe.graduated import GraduatedPart, refitted
from workbench.study.scoring import Scoring, forecast, holdout_forecast
from workbench.study.stage import stage
from workbench.study.validation import validation_of
from workbench.tariff.tables import HierarchyTable, all_tables
from workbench.tariff.tabulation import tabulate
from workbench.tariff.wider import without_repeats
from workbench.validation.comparison import Interval, compare

if TYPE_CHECKING:
    from workbench.study.study import Study

_FEWER_PAIRS = (0, 1, 2, 4)  # each is a refit
_MOST_ZIGZAGS = 3  # and so is each of these
_FLAT = "a flat rate"


@dataclass(frozen=True)
class TableOverExperience:
    """A one-way table. By class, `frame` has `relativity`, `lower`, `upper`, `weight` and `raw`:
    the relativity at which the class's own claims would be met, given the other tables."""

    part: GraduatedPart
    column: str
    frame: pd.DataFrame
    in_order: int  # how many of the classes, from the first, are neighbours


@dataclass(frozen=True, kw_only=True)
class TariffSize:
    """A tariff that could be chosen, on the hold-out. Gains are shares of deviance removed."""

    key: str
    most_pairs: int | None  # of a graduated model that is held to fewer than it would have
    cells: int
    over_flat: float
    over_graduated: Interval


@dataclass(frozen=True, kw_only=True)
class MonotoneCost:
    """The graduated model with a table that zigzags held to its general direction."""

    column: str
    direction: str
    gain: Interval  # the share of the hold-out's deviance removed, so a cost is negative
    moved: float  # the mean absolute change in the hold-out's prices, weighted by premium


@dataclass(frozen=True)
class PlainerTariffs:
    sizes: list[TariffSize]
    boosted: float | None  # the share of a flat rate's deviance that it removes
    monotone: list[MonotoneCost]


def followed(study: Study) -> str | None:
    """The selected model if it is graduated, or else the graduated one that did best in folds."""
    validation = validation_of(study)
    keys = with_role(Role.GRADUATED, validation.selectable)
    if validation.selected in with_role(Role.GRADUATED, validation.holdout):
        return validation.selected
    return min(keys, key=lambda key: validation.cross_validation[key]["deviance"], default=None)


def parts_of(study: Study, key: str) -> list[GraduatedPart]:
    return [p for p in study.recipe.candidates[key].parts if isinstance(p, GraduatedPart)]


def over_experience(study: Study, part: GraduatedPart) -> list[TableOverExperience]:
    """Each of its one-way tables, on the training rows."""
    rows, y, weights = part.structure.target.of(study.rows)
    classes, expected = part.structure.transform(rows), weights * part.predict(rows).rates
    sums = pd.DataFrame({"weight": weights, "actual": weights * y, "expected": expected})
    found = []
    for name in part.factors:
        table = part.tables.factors[name,]
        frame = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0], name=name))
        own = sums.groupby(classes[name], observed=True).sum()
        own = own.set_axis(own.index.astype(str)).reindex(frame.index)
        raw = frame["relativity"] * own["actual"] / own["expected"]
        factor = part.structure.selection.grouped[name]
        in_order = len(factor.sequence()) if factor.ordered and not factor.unplaced else 0
        frame = frame.assign(weight=own["weight"].fillna(0), raw=raw)
        found.append(TableOverExperience(part, name, frame, in_order))
    return found


def two_way_tables(part: GraduatedPart) -> dict[tuple[str, str], pd.DataFrame]:
    """Each as a grid of relativities over its own bands, with NaN where no row is."""
    fitted, grids = part.model.rating_tables().factors, {}
    for pair in part.structure.interactions:
        table = fitted[pair]
        rows, columns = (table.iloc[:, side].unique() for side in (0, 1))
        figures = table.iloc[:, 2:]
        relativity, exposure = (
            pd.DataFrame(figures[name].to_numpy().reshape(len(rows), -1), rows, columns)
            for name in ("relativity", "exposure")
        )
        for name in pair:
            if not part.model.filed_.axes[name].n_ordered:
                labels = _pooled_labels(relativity)
                relativity = relativity.groupby(labels, sort=False).first()
                exposure = exposure.groupby(labels, sort=False).sum()
            relativity, exposure = relativity.T, exposure.T
        grids[pair] = relativity.where(exposure > 0)
    return grids


def _pooled_labels(grid: pd.DataFrame) -> np.ndarray:
    """The rows' labels, with one for the thin levels that share a row of the model's table."""
    alike = np.unique(grid.to_numpy(), axis=0, return_inverse=True)[1].ravel()
    pooled = alike == np.bincount(alike).argmax()
    label = f"({pooled.sum()} others)"
    return np.where(pooled, label, grid.index) if pooled.sum() > 2 else grid.index.to_numpy()


def _zigzags(parts: list[GraduatedPart]) -> dict[str, str]:
    """The columns whose tables zigzag, those of most evidence first, each with the direction in
    which its tables lean together."""
    evidence: dict[str, float] = {}
    slopes: dict[str, float] = defaultdict(float)
    for part in (part for part in parts if not part.offset):  # changes to rates may turn freely
        summary, tables = part.model.summary(), part.model.rating_tables().factors
        roles = part.structure.roles
        for name in (name for name in part.factors if name not in (roles.period, roles.area)):
            table = tables[name,].iloc[: part.model.filed_.axes[name].n_ordered]
            shares = table["exposure"] / table["exposure"].sum()
            slopes[name] += (
                shares * (shares.cumsum() - (shares + 1) / 2) @ np.log(table["relativity"])
            )
            if summary.loc[name, "zigzag"]:
                evidence[name] = max(evidence.get(name, 0.0), summary.loc[name, "evidence"])
    names = sorted(evidence, key=evidence.__getitem__, reverse=True)[:_MOST_ZIGZAGS]
    return {name: "increasing" if slopes[name] > 0 else "decreasing" for name in names}


def _cells(study: Study, key: str, model: FittedModel) -> int:
    """The rows of its rating tables and its base rates, before any tables of large claims."""
    recipe = replace(study.recipe, candidates={key: model})
    components, book = tabulate(recipe, key, study.rows, study.portfolio.roles, excess=False)
    if book.graduated:
        components = tuple(without_repeats(each, book.variables) for each in components)
    return len(components) + sum(
        int(table.is_leaf.sum()) if isinstance(table, HierarchyTable) else len(table.keys)
        for table in all_tables(components)
    )


@stage("plainer tariffs", validation_of)
def plainer_tariffs(study: Study, key: str) -> PlainerTariffs:
    """The graduated model `key` with fewer two-way tables, and with its zigzags held monotone,
    beside the other tariffs. Each is fitted on the training rows, and scored on the hold-out."""
    settings, recipe, validation = study.settings, study.recipe, validation_of(study)
    model = recipe.candidates[key]

    def with_models(**changes: object) -> FittedModel:
        models = settings.models.model_copy(update=changes)
        return refitted(model, study.rows, settings.model_copy(update={"models": models}))

    pairs = max(sum(len(p.structure.interactions) for p in c) for c in model.components.values())
    counts = [n for n in _FEWER_PAIRS if len(settings.selection.interactions) <= n < pairs]
    fewer = {f"{n} pairs": with_models(max_interactions=n) for n in counts}
    zigzags = _zigzags(parts_of(study, key))
    held = {
        f"{name} held": with_models(monotone=settings.models.monotone | {name: way})
        for name, way in zigzags.items()
    }
    shown = {*with_role(Role.HEADLINE, validation.selectable), validation.selected, key}
    shown |= set(with_role(Role.GRADUATED, validation.selectable))
    others = {each: fitted for each, fitted in recipe.candidates.items() if each in shown}

    test = study.portfolio.take(study.holdout.test)
    made = forecast(replace(recipe, candidates=fewer | held), study.training, test)
    scoring, known = Scoring(study), holdout_forecast(study).rates
    rates = {name: made.rates[name] for name in fewer | held if name not in made.faults}
    rates |= {name: known[name] for name in (*others, catalogue.BOOSTED) if name in known}
    _, y, weights = replace(recipe.target, peril=None, pooled=()).of(study.rows)
    rates[_FLAT] = np.full(len(test.rows), np.average(y, weights=weights))
    sample = scoring.sample(study.holdout, replace(made, rates=rates))
    compared = compare(
        [sample],
        [dict.fromkeys(rates, 0)],
        power=scoring.terms.power,
        replicates=settings.validation.replicates,
        confidence=settings.validation.confidence,
        seed=settings.seed,
    )

    def over_flat(name: str) -> float:
        return 1 - compared.scores[name]["deviance"] / compared.scores[_FLAT]["deviance"]

    points: list[tuple[str, str, int | None, FittedModel]]
    points = [(each, each, None, fitted) for each, fitted in others.items()]
    points += [(name, key, n, fewer[name]) for name, n in zip(fewer, counts, strict=True)]
    sizes = [
        TariffSize(
            key=of,
            most_pairs=n,
            cells=_cells(study, of, fitted),
            over_flat=over_flat(name),
            over_graduated=compared.gain(name, key).deviance,
        )
        for name, of, n, fitted in points
        if name in rates
    ]
    premium = rates[key] * sample.weights
    costs = [
        MonotoneCost(
            column=column,
            direction=zigzags[column],
            gain=compared.gain(name, key).deviance,
            moved=float(np.abs(rates[name] * sample.weights - premium).sum() / premium.sum()),
        )
        for name, column in zip(held, zigzags, strict=True)
        if name in rates
    ]
    boosted = over_flat(catalogue.BOOSTED) if catalogue.BOOSTED in rates else None
    sizes.sort(key=lambda size: (size.cells, spec(size.key).complexity))
    return PlainerTariffs(sizes, boosted, costs)
