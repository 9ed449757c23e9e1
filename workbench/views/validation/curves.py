"""Lorenz curves, the minimax table, lift charts, and observed against expected."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.appraisal import FEWEST_LOSSES, fit_by_level
from workbench.analysis.curves import double_lift_of, lift_of, lorenz_of, minimax_of
from workbench.recipe import catalogue
from workbench.recipe.catalogue import model_label, name, opening, spec
from workbench.views.blocks import Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import outcome, rate_axis, rate_ticks, where
from workbench.views.validation.outsiders import outsiders

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.analysis.curves import Lift
    from workbench.study.study import Study
    from workbench.study.validation import Where
    from workbench.validation.samples import Sample

_MOST_NAMED_LEVELS, _MOST_POINTS = 40, 1000
_PANELS_IN_BODY, _MOST_PANELS = 9, 24


def _models(study: Study, models: Sequence[str] | None, on: Where, most: int = 6) -> list[str]:
    """Those asked for; or the selected model, its most telling rivals, and the user's own."""
    if models is not None:
        return [models] if isinstance(models, str) else list(dict.fromkeys(models))
    scored = study.validation.comparison(on).scores
    own = [key for key in outsiders(study) if key in scored]
    keys = dict.fromkeys((study.validation.selected, *sorted(scored, key=lambda k: spec(k).rival)))
    rivals = [key for key in keys if key in scored and key not in (catalogue.TRUTH, *own)]
    return [*rivals[: max(most - len(own), 2)], *own]


def _no_losses(study: Study, on: Where) -> Skipped:
    return Skipped(f"There are no {outcome(study)} {where(on)} to rank.")


@exhibit
def lorenz(study: Study, models: Sequence[str] | None = None) -> Blocks:
    """Lorenz, gain and ordered Lorenz curves on the hold-out. The first model is the base."""
    keys = _models(study, models, "holdout", most=4)
    sample = study.validation.sample("holdout", keys)
    if not sample.y.any():
        return Blocks(_no_losses(study, "holdout"))
    fig, axes = style.figure(1, 3 if len(keys) > 1 else 2, height=2.6)
    others = [key for key in sample.predictions if key not in keys] if models is None else []
    for key in (*keys, *others):
        look = {"color": style.LIGHT, "linewidth": 0.6, "zorder": 1.5}
        look |= {"label": "Other models"} if key in others[:1] else {}
        if key in keys:
            look = {**style.series(keys.index(key)), "label": model_label(key)}
        curves = lorenz_of(sample, key, keys[0] if key in keys[1:] else None)
        axes[0].plot(curves.rising["exposure"], curves.rising["loss"], **look)
        axes[1].plot(curves.gain["exposure"], curves.gain["loss"], **look)
        if curves.ordered is not None:
            axes[2].plot(curves.ordered["premium"], curves.ordered["loss"], **look)
    titles = {
        "Lorenz curve": "Exposure, lowest rate first",
        "Gain curve": "Exposure, highest rate first",
        "Ordered Lorenz curve": "Base premium, by rate ratio",
    }
    for ax, (title, axis) in zip(axes, titles.items(), strict=False):
        ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.7)
        ax.set(xlabel=axis, xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        ax.set_title(title)
        style.percent_axis(ax, "x")
        style.percent_axis(ax, "y")
    axes[0].set_ylabel(f"Share of {outcome(study)}")
    style.legend(axes[0], below=True)
    caption = "On the hold-out. A curve further from the diagonal ranks risks better."
    if len(keys) > 1:
        caption += (
            f" In the ordered curve the base is {name(keys[0])}, and a rival below the diagonal "
            "could pick off the risks that it overprices."
        )
    return Blocks(Figure(fig, caption))


@exhibit
def minimax(study: Study, models: Sequence[str] | None = None) -> Blocks:
    """Each model's exposure to adverse selection by each other, on the hold-out."""
    keys = _models(study, models, "holdout")
    study.validation.sample("holdout", keys)  # refuses a model that was not scored
    if len(keys) < 2:
        return Blocks(Skipped("A minimax table needs two models."))
    result = minimax_of(study, keys)
    if (choice := result.choice) is None:
        return Blocks(_no_losses(study, "holdout"))

    def cell(base: str, rival: str) -> str:
        index, error = (100 * frame.loc[base, rival] for frame in (result.gini, result.error))
        return "" if base == rival else f"{formats.fixed(index, 1)} ({formats.fixed(error, 1)})"

    table = pd.DataFrame(
        {model_label(rival): [cell(base, rival) for base in keys] for rival in keys},
        index=pd.Index(map(model_label, keys), name="Base"),
    ).assign(Worst=100 * result.worst.to_numpy())
    base = study.validation.selected if study.validation.selected in keys else keys[0]
    rival = result.gini.loc[base].drop(base).idxmax()
    index, error = result.gini.loc[base, rival], result.error.loc[base, rival]
    finding = (
        f"Of these models, {name(choice)} is the least exposed to adverse selection. The strongest "
        f"challenger to {name(base)} is {name(rival)}, with an index of {formats.percent(index)}, "
        f"which is {'more' if index > 2 * error else 'not more'} than two standard errors above "
        "zero."
    )
    caption = (
        "Ordered Gini indices on the hold-out, in percent, with standard errors: a row a base and "
        "a column a challenger. Minimax prefers the base in bold, whose worst index is lowest."
    )
    return Blocks(
        Table(table, caption, {"Worst": ".1f"}, bold=[model_label(choice)]), Text(finding)
    )


def draw_lift(ax: Axes, lift: Lift, title: str) -> None:
    """Draw a lift chart, with its mean squared error and R²."""
    chart, error, explained = lift.chart, lift.error, lift.explained
    ax.plot(chart.index, chart["predicted"], label="Predicted", **style.series(0))
    ax.plot(chart.index, chart["observed"], "o", color=style.ORANGE, label="Observed")
    fit = f"MSE {formats.significant(error)}\nR² {formats.fixed(explained, 3)}"
    ax.text(0.04, 0.96, fit, transform=ax.transAxes, va="top")
    ax.set_title(title)
    ax.set_xticks(sorted({1, (len(chart) + 1) // 2, len(chart)}))


@exhibit
def lift(
    study: Study, models: Sequence[str] | None = None, buckets: int = 10, on: Where = "folds"
) -> Blocks:
    """Lift charts, and the first model's double lift against the others."""
    result, keys = study.validation, _models(study, models, on, most=3)
    every = list(result.comparison(on).scores) if models is None else keys
    charts = {key: lift_of(result.sample(on, [key]), key, buckets) for key in every}
    sample = result.sample(on, keys)
    if not sample.y.any():
        return Blocks(_no_losses(study, on))
    fig, axes = style.panels(len(keys), row_height=2.3, sharey=True)
    draw_lift(axes[0], charts[keys[0]], model_label(keys[0]))
    axes[0].set(xlabel="Bucket, by predicted rate", ylabel=rate_axis(study))
    rate_ticks(study, *axes)
    findings = [_lift_finding(keys[0], charts[keys[0]].chart)]
    nearer = [
        f"than {name(rival)} in {_draw_double_lift(ax, sample, keys[0], rival, buckets)}"
        for ax, rival in zip(axes[1:], keys[1:], strict=True)
    ]
    about = f"{where(on)}, in {formats.count(buckets, 'bucket')} of equal exposure"
    caption = f"Lift {about}."
    if nearer:
        caption += f" A double lift sorts by the rate of {name(keys[0])} over its rival's."
        findings.append(
            f"Of the {buckets} double-lift buckets, it is nearer to the observed rate "
            f"{formats.in_words(nearer)}."
        )
    style.legend(axes[0], axes[-1], below=True)
    rest = None
    if len(every) > 1:
        small, panels = style.panels(len(every), 4, row_height=1.3, sharey=True)
        for ax, key in zip(panels, every, strict=True):
            draw_lift(ax, charts[key], model_label(key))
        rate_ticks(study, *panels)
        small.supylabel(rate_axis(study), fontsize="medium")
        style.legend(panels[0], below=True)
        rest = Figure(small, f"Each model's lift chart {about}.", appendix=True)
    return Blocks(Figure(fig, caption), Text(" ".join(findings)), rest)


def _lift_finding(key: str, chart: pd.DataFrame) -> str:
    low, high = chart.iloc[0], chart.iloc[-1]
    if low["observed"] <= 0:
        return f"The lowest bucket of {name(key)} has no claims."
    observed, predicted = (formats.fixed(high[c] / low[c], 1) for c in ("observed", "predicted"))
    return (
        f"{opening(key)} predicts that its highest bucket has {predicted} times the rate of its "
        f"lowest; the observed ratio is {observed}."
    )


def _draw_double_lift(ax: Axes, sample: Sample, key: str, rival: str, buckets: int) -> int:
    """Draw it, and count the buckets in which the model is nearer than its rival."""
    chart = double_lift_of(sample, key, sample.rates(rival), buckets)
    ax.plot(chart.index, chart["challenger"], **style.series(0))
    ax.plot(chart.index, chart["base"], label="Rival", **style.series(2))
    ax.plot(chart.index, chart["observed"], "o", color=style.ORANGE)
    ax.set_title(f"Double lift: {model_label(rival)}")
    ax.set_xlabel("Bucket, by ratio of rates")
    ax.set_xticks(sorted({1, (buckets + 1) // 2, buckets}))
    misses = chart[["challenger", "base"]].sub(chart["observed"], axis=0).abs()
    return int((misses["challenger"] < misses["base"] * (1 - 1e-6)).sum())


@exhibit
def observed_expected(study: Study, model: str | None = None, on: Where = "holdout") -> Blocks:
    """Actual / expected by the levels of each rating column and of the hierarchy."""
    result = study.validation
    key = model or result.selected
    tables = fit_by_level(study, key, on)
    if not tables:
        return Blocks(Skipped("The study has no rating column to compare the model by."))
    if not any(table["losses"].any() for table in tables.values()):
        return Blocks(_no_losses(study, on))
    hierarchy, fitted = study.portfolio.roles.hierarchy, study.recipe.candidates.get(key)
    used = {column for part in fitted.parts for column in part.factors} if fitted else set()
    order = sorted(tables, key=lambda column: (column not in hierarchy, column not in used))
    about = f"Actual / expected {outcome(study)} for {name(key)} {where(on)}"
    figures: list[Figure] = []
    for columns in (order[:_PANELS_IN_BODY], order[_PANELS_IN_BODY:_MOST_PANELS]):
        if columns:
            fig, axes = style.panels(len(columns), row_height=1.6)
            for ax, column in zip(axes, columns, strict=True):
                _draw_levels(ax, tables[column], named=column not in hierarchy[1:])
                ax.set_title(study.label(column))
            fig.supylabel("Actual / expected", fontsize="medium")
            caption = f"{about}{' by the other columns' * bool(figures)}."
            caption += _marks(study, {column: tables[column] for column in columns})
            figures.append(Figure(fig, caption, appendix=bool(figures)))
    finding = _level_finding(study, tables)
    if on == "folds" and study.portfolio.roles.area in tables:
        finding += " Zones were drawn from these same rows, so they are not tested."
    return Blocks(*figures, Text(finding))


def _marks(study: Study, tables: dict[str, pd.DataFrame]) -> str:
    """What a figure of these tables shows, in sentences that follow its subject."""
    roles, every = study.portfolio.roles, pd.concat(tables.values())
    named = [c for c in tables if c not in roles.hierarchy[1:]]
    said = {
        "Lines are 95% intervals, and bars show exposure.": any(
            len(tables[column]) <= _MOST_NAMED_LEVELS for column in named
        ),
        "A square marks a level that differs from the whole.": every["off"].any(),
        "Bands are cut by exposure, and are not the tariff's.": set(tables) & set(roles.continuous),
        "Zones are those of the training rows.": roles.area in tables,
        "Axes stop at 3.": every[["ratio", "upper"]].max(axis=None) > 3,
    }
    return "".join(f" {sentence}" for sentence, applies in said.items() if applies)


def _draw_levels(ax: Axes, table: pd.DataFrame, named: bool) -> None:
    if named and len(table) <= _MOST_NAMED_LEVELS:
        x = np.arange(len(table))
        ax.vlines(x, table["lower"], table["upper"], color=style.NAVY, linewidth=0.8)
        ax.set_xlim(-0.7, len(table) - 0.3)
        style.exposure_bars(ax, x, table["exposure"])
        style.level_axis(ax, table.index)
        size = 10
    else:
        share = table["exposure"] / table["exposure"].sum()
        table = table.assign(share=share).nlargest(_MOST_POINTS, "share")
        x, size = table["share"].to_numpy(), 4
        ax.set(xscale="log", xlabel="Share of exposure")
        style.percent_axis(ax, "x")
    off, ratio = table["off"].to_numpy(), table["ratio"].to_numpy()
    ax.scatter(x[~off], ratio[~off], size, style.NAVY, linewidths=0, zorder=3)
    ax.scatter(x[off], ratio[off], 1.4 * size, style.ORANGE, marker="s", linewidths=0, zorder=3)
    style.reference_line(ax)
    ax.set_ylim(top=min(ax.get_ylim()[1], 3), bottom=max(ax.get_ylim()[0], -0.05))


def _level_finding(study: Study, tables: dict[str, pd.DataFrame]) -> str:
    tested = sum(int(table["tested"].sum()) for table in tables.values())
    enough = f"{FEWEST_LOSSES} or more rows with a claim"
    if not tested:
        return f"No level has {enough}, so none is tested."
    off = {column: int(table["off"].sum()) for column, table in tables.items()}
    text = (
        f"Of {formats.count(tested, 'level')} with {enough}, {sum(off.values()) or 'none'} "
        f"{'differs' if sum(off.values()) < 2 else 'differ'} from the whole, where chance would "
        f"give about {formats.fixed(0.05 * tested, 1)}"
    )
    columns = [
        f"{off[c]} in {study.label(c)}" for c in sorted(off, key=lambda c: -off[c]) if off[c]
    ]
    return f"{text}: {formats.in_words(columns, limit=4)}." if columns else f"{text}."
