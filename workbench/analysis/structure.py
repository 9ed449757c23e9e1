"""The tariff's own model, target by target, beside the same recipe's fits to fewer rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands
from workbench.binning.zones import Zones
from workbench.files.labels import MISSING
from workbench.models.cuts import printed
from workbench.recipe.outline import PartOutline, RatedColumn, outline
from workbench.selection.choices import rating_columns
from workbench.study.fits import final_of, portfolio_of, recipe_of
from workbench.study.stage import stage
from workbench.study.validation import forecasts_of, validation_of

if TYPE_CHECKING:
    from workbench.data.target import Target
    from workbench.study.study import Study

Kind = Literal["bands", "zones", "levels"]
_TAIL = 0.002  # the share of the weight, at each end, beyond the range that is drawn


@dataclass(frozen=True, kw_only=True)
class ColumnAcrossFits:
    """A rating column of one target. A fit that does not rate by it has None.

    Fits have different base levels, so each fold's relativities are scaled to the final fit's
    geometric mean. A fold without the column is level.
    """

    target: Target
    column: str
    kind: Kind
    final: RatedColumn | None
    training: RatedColumn | None
    folds: list[RatedColumn | None]
    # By the final fit's class: share of the weight, relativity, lower, upper.
    classes: pd.DataFrame
    by_fold: pd.DataFrame  # and each fold's mean relativity over the rows of that class
    # Of bands, from each value at which any fit steps: relativity, lower, upper, and each fold's.
    steps: pd.DataFrame | None
    gap: float  # how far a fold's relativity of a risk lies from the final one: the mean ratio - 1

    @property
    def fold_sizes(self) -> list[int]:
        return [1 if each is None else each.size for each in self.folds]

    @property
    def n_folds_rating(self) -> int:
        return sum(each is not None for each in self.folds)


@dataclass(frozen=True)
class TargetAcrossFits:
    target: Target
    family: str | None
    final: PartOutline
    training: PartOutline | None
    folds: list[PartOutline]  # those in which the model was fitted
    columns: list[ColumnAcrossFits]  # every candidate


@stage("tariff structure", final_of, validation_of)
def tariff_structure(study: Study) -> list[TargetAcrossFits]:
    """The selected model's targets, as refitted on all rows and before any judgement."""
    key = validation_of(study).selected
    final, trained = final_of(study, key), recipe_of(study).candidates.get(key)
    if key not in final.candidates:
        return []
    model, rows = final.candidates[key], final.basis.apply(portfolio_of(study))
    outlines, training = outline(model), outline(trained) if trained else {}
    folds = [made.outlines[key] for _, made in forecasts_of(study)[:-1] if key in made.outlines]
    found = []
    for part in model.parts:
        target, roles = part.structure.target, part.structure.roles
        own, earlier = outlines[target.name], training.get(target.name)
        others = [fold[target.name] for fold in folds if target.name in fold]
        held, _, weights = target.of(rows)
        columns = []
        for name in rating_columns(roles):
            if name not in (*roles.hierarchy, roles.crossed):
                kind: Kind = "bands" if name in roles.continuous else "levels"
                kind = "zones" if name == roles.area else kind
                by_value = pd.Series(weights, held.index).groupby(held[name], dropna=False).sum()
                fits = [fit.columns.get(name) if fit else None for fit in (own, earlier, *others)]
                columns.append(_across(target, name, kind, by_value[by_value > 0], fits))
        found.append(TargetAcrossFits(target, part.family, own, earlier, others, columns))
    return found


def _across(
    target: Target, name: str, kind: Kind, weights: pd.Series, fits: list[RatedColumn | None]
) -> ColumnAcrossFits:
    """`weights` is indexed by the column's raw values. `fits` are final, training, then folds."""
    final, training, *folds = fits
    values, share = pd.Series(weights.index), weights.to_numpy() / weights.sum()
    own = _logs(final, values)
    logs = pd.DataFrame({at: _logs(fold, values) for at, fold in enumerate(folds, 1)}, own.index)
    shifts = _mean(logs.rsub(own, axis=0), share)
    gap = np.expm1(_mean((logs + shifts).sub(own, axis=0).abs(), share).mean())
    classes, by_fold, steps = pd.DataFrame(), pd.DataFrame(), None
    if final is not None:
        level = final.levels(values)
        order = [x for x in dict.fromkeys(final.groups.values()) if x in set(level)]
        shares = pd.Series(share).groupby(level).sum()
        classes = final.figures.reindex(order).assign(share=shares)
        sums = (logs + shifts).mul(share, axis=0).groupby(level).sum(min_count=1)
        known = logs.notna().mul(share, axis=0).groupby(level).sum()
        by_fold = np.exp(sums / known).reindex(order)
        if kind == "bands" and final.cuts:
            steps = _steps(final, folds, shifts, values, share)
    return ColumnAcrossFits(
        target=target,
        column=name,
        kind=kind,
        final=final,
        training=training,
        folds=folds,
        classes=classes,
        by_fold=by_fold,
        steps=steps,
        gap=float(gap),
    )


def _logs(fit: RatedColumn | None, values: pd.Series) -> pd.Series:
    if fit is None:
        return pd.Series(np.zeros(len(values)))
    relativity = fit.at(values)["relativity"]
    return np.log(relativity.where(relativity > 0))


def _mean(frame: pd.DataFrame, share: np.ndarray) -> pd.Series:
    return frame.mul(share, axis=0).sum() / frame.notna().mul(share, axis=0).sum()


def _steps(
    final: RatedColumn,
    folds: list[RatedColumn | None],
    shifts: pd.Series,
    values: pd.Series,
    share: np.ndarray,
) -> pd.DataFrame:
    known = values.notna().to_numpy()
    low, high = np.quantile(
        values[known], [_TAIL, 1 - _TAIL], weights=share[known], method="inverted_cdf"
    )
    cuts = sorted({cut for fit in (final, *folds) if fit for cut in fit.cuts})
    low = low if low < final.cuts[0] else values.min()
    high = max(high, final.cuts[-1] + 0.03 * (final.cuts[-1] - low))
    at = pd.Series([low, *(cut for cut in cuts if low < cut < high), high], dtype=float)
    others = {n: np.exp(_logs(fold, at) + shifts[n]) for n, fold in enumerate(folds, 1)}
    return final.at(at).join(pd.DataFrame(others)).set_axis(at)


def by_area(fit: RatedColumn, areas: pd.Index) -> pd.Series:
    """The relativity of each of these areas, or NaN."""
    assert isinstance(fit.classes, Zones)
    return fit.at(pd.Series(areas))["relativity"].set_axis(areas)


def areas_by_zone(fit: RatedColumn) -> pd.Series:
    """How many areas, or prefixes, each of the model's zones holds."""
    assert isinstance(fit.classes, Zones)
    zones = pd.Series(fit.classes.zone_of).drop(MISSING, errors="ignore")
    return zones.map(fit.groups).value_counts()


def tariff_cuts(study: Study, column: str) -> list[str]:
    """Those of the signed tariff's own variable, as they are printed."""
    variable = study.tariff.variables.get(column)
    return printed(variable.cuts) if variable and variable.cuts else []


def printed_cuts(fit: RatedColumn | None) -> list[str]:
    if fit is None or not isinstance(fit.classes, Bands):
        return []
    spelt = dict(zip(fit.classes.cuts, fit.classes.printed_cuts, strict=True))
    return [spelt[cut] for cut in fit.cuts]
