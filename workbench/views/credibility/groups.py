"""The hierarchy under each method: its variances, its effects and its credibility."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.appraisal import selected_first
from workbench.analysis.groups import (
    comparable_effects,
    credibility_models,
    low_collective,
    nodes_of,
    variance_components,
    within_groups,
)
from workbench.errors import InputError, suggest
from workbench.recipe import catalogue
from workbench.recipe.catalogue import Role, model_label, name, with_role
from workbench.views.blocks import Blocks, Bullets, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import rate_axis, rate_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.study.study import Study

_MOST_NAMED, _MOST_POINTS = 30, 400


def no_groups(study: Study, what: str) -> Blocks:
    if study.portfolio.roles.hierarchy:
        return Blocks(
            Skipped(
                f"No credibility model was fitted, so there are no {what}.",
                cause="no credibility model",
            )
        )
    return Blocks(
        Skipped(f"The study has no hierarchy, so there are no {what}.", cause="no hierarchy")
    )


@exhibit
def variances(study: Study) -> Blocks:
    """Each level's variance by method, and the exposure that earns a credibility of one half."""
    models = credibility_models(study)
    if not models:
        return no_groups(study, "variance components")
    main, components = selected_first(study, models)[0], variance_components(study)
    records = [
        (study.label(level), model_label(key), *figures, half if np.isfinite(half) else "never")
        for level, key, *figures, half in components.itertuples(index=False)
    ]
    columns = ["Level", "Model", "Variance", "Standard error", "Spread", "Exposure for Z = 0.5"]
    writers: dict[str, Any] = dict.fromkeys(columns[2:4], formats.significant)
    writers |= {columns[4]: formats.percent, columns[5]: formats.compact}
    within = [
        f"{formats.significant(within_groups(m))} ({model_label(k)})" for k, m in models.items()
    ]
    table = Table(
        pd.DataFrame(records, columns=columns),
        "The variance between the groups of each level. The spread is its square root as a share "
        "of a typical group's rate, which puts the methods on one scale.",
        writers,
        appendix=True,
        note="Variances are of the rate for Jewell and the LMM, of the relativity for GLMC, and of "
        f"its logarithm for the GLMM. Within-group variance or dispersion: {', '.join(within)}.",
    )
    parts = [
        f"{formats.percent(spread, 0)} for {study.label(column)}"
        for column, key, spread in components[["level", "model", "spread"]].to_numpy()
        if key == main
    ]
    finding = f"Under {name(main)} on the training rows, the spread between groups is "
    finding += f"{formats.in_words(parts)}."
    if catalogue.GLMC in models and (ratio := low_collective(models[catalogue.GLMC])):
        finding += (
            f" GLMC's groups average {formats.fixed(ratio)} times its collective mean, so it "
            "prices a new or thin top-level group low."
        )
    notes: dict[str, list[str]] = {}
    for key, message in study.recipe.warnings:
        if key in models:
            notes.setdefault(message, []).append(model_label(key))
    items = [f"{formats.in_words(keys)}: {message}" for message, keys in notes.items()]
    return Blocks(Text(finding), table, Bullets(items[:8]) if items else None)


def _level(study: Study, level: str | None, default: int) -> str:
    roles = study.portfolio.roles
    known = [*roles.hierarchy, *filter(None, [roles.crossed])]
    if level is not None and level not in known:
        raise InputError(f"level is '{level}', which is not a grouping. {suggest(level, known)}")
    return level or known[default if roles.hierarchy else 0]


def _thinned(nodes: pd.DataFrame) -> pd.DataFrame:
    """At most so many nodes, evenly spread from the smallest to the largest."""
    ranks = np.linspace(0, len(nodes) - 1, min(len(nodes), _MOST_POINTS)).round().astype(int)
    return nodes.sort_values("weight", kind="stable").iloc[ranks]


@exhibit
def effects(study: Study, level: str | None = None) -> Blocks:
    """The effects of one level's groups by method, with intervals; by default the top level's."""
    models = credibility_models(study)
    if not models:
        return no_groups(study, "group effects")
    level = _level(study, level, 0)
    tables = comparable_effects(study, level)
    if not tables:
        return no_groups(study, f"effects of {study.label(level)}")
    main = selected_first(study, tables)[0]
    shown = tables[main].nlargest(_MOST_NAMED, "weight").sort_values("effect", kind="stable").index
    fig, ax = style.figure(height=2.7)
    for number, (key, nodes) in enumerate(tables.items()):
        x, part = np.arange(len(shown)) + 0.19 * (number - (len(tables) - 1) / 2), nodes.loc[shown]
        look = style.series(number, marker=True) | {"linestyle": "", "markersize": 2.5}
        ax.vlines(x, part["lower"], part["upper"], color=look["color"], linewidth=0.6)
        ax.plot(x, part["effect"], label=model_label(key), **look)
    style.reference_line(ax)
    style.level_axis(ax, shown.get_level_values("node"))
    ax.set(xlabel=study.label(level), ylabel="Rate over the parent's")
    style.legend(ax, below=True)
    caption = f"The effects of {study.label(level)} on the training rows, with 95% intervals."
    if len(shown) < len(tables[main]):
        caption += f" Of {len(tables[main]):,} groups, the {len(shown)} largest are shown."
    if catalogue.GLMC in tables and level not in study.portfolio.roles.hierarchy[1:]:
        caption += " GLMC's are scaled to average 1."
    if with_role(Role.ADDITIVE, tables):
        caption += " The LMM's additive effects are shown against a typical group's rate."
    return Blocks(Figure(fig, caption), Text(_effect_finding(tables, main)))


def _effect_finding(tables: dict[str, pd.DataFrame], main: str) -> str:
    nodes = tables[main]
    effect = nodes["effect"].dropna()
    if effect.empty or np.ptp(effect) < 1e-6:
        return f"Under {name(main)} these groups do not differ, so each has the effect 1."
    clear = int(((nodes["lower"] > 1) | (nodes["upper"] < 1)).sum())
    text = (
        f"Under {name(main)} the effects run from {formats.fixed(effect.min())} "
        f"('{effect.idxmin()[1]}') to {formats.fixed(effect.max())} ('{effect.idxmax()[1]}'), and "
        f"the interval excludes 1 for {clear} of {formats.count(len(nodes), 'group')}."
    )
    if (
        main != catalogue.JEWELL
        and catalogue.JEWELL in tables
        and np.ptp(tables[catalogue.JEWELL]["effect"]) > 1e-6
    ):
        agreement = effect.rank().corr(tables[catalogue.JEWELL]["effect"].rank())
        text += f" Their rank correlation with Jewell's is {formats.fixed(agreement)}."
    return text


def _draw_shrinkage(ax: Axes, nodes: pd.DataFrame) -> bool:
    """Draw rows of a model's `effects()`; True if some experience lies above the axis."""
    nodes = _thinned(nodes)
    x, own, premium = nodes["weight"], nodes["experience"], nodes["premium"]
    top = max(own.quantile(0.97), premium.max()) * 1.05
    ax.vlines(x, own.clip(upper=top), premium, color=style.LIGHT, linewidth=0.5)
    ax.plot(
        x,
        own.where(own <= top),
        "o",
        color=style.ORANGE,
        markerfacecolor="none",
        markeredgewidth=0.5,
        markersize=2.5,
        label="Own experience",
    )
    ax.plot(x, premium, "o", color=style.NAVY, markersize=2, label="Credibility-weighted")
    ax.set_xscale("log")
    return bool((own > top).any())


@exhibit
def shrinkage(study: Study, model: str | None = None, level: str | None = None) -> Blocks:
    """Own against credibility-weighted experience, and credibility, by the groups' exposure."""
    models = credibility_models(study)
    if not models:
        return no_groups(study, "credibility factors")
    level = _level(study, level, len(study.portfolio.roles.hierarchy) - 1)
    tables = {key: nodes for key, m in models.items() if len(nodes := nodes_of(m, level))}
    if not tables:
        return no_groups(study, f"credibility factors of {study.label(level)}")
    key = model or selected_first(study, tables)[0]
    if key not in tables:
        raise InputError(f"model is '{key}', which has no such effects. {suggest(key, tables)}")
    nodes, unit = tables[key], study.settings.report.exposure_unit
    fig, (left, right) = style.figure(1, 2, height=2.7, sharex=True)
    cut = _draw_shrinkage(left, nodes)
    left.set_title(f"Experience under {name(key)}")
    left.set_ylabel(rate_axis(study))
    rate_ticks(study, left)
    left.set_ylim(top=left.get_ylim()[1] + 0.15 * np.ptp(left.get_ylim()))
    style.legend(
        left, loc="upper center", ncols=2, columnspacing=0.5, handletextpad=0, borderaxespad=0
    )
    for number, (other, table) in enumerate(tables.items()):
        points = _thinned(table)
        look = style.series(number, marker=True) | {"linestyle": "", "markersize": 1.8}
        right.plot(points["weight"], points["credibility"], label=model_label(other), **look)
    style.reference_line(right, 0.5)
    right.set(ylim=(-0.02, 1.02), ylabel="Credibility Z")
    right.set_title("Credibility by method")
    style.legend(right, markerscale=2)
    fig.supxlabel(f"The group's exposure ({unit})", fontsize="medium")
    caption = (
        f"The groups of {study.label(level)}: the less exposure, the more experience is shrunk."
    )
    if study.recipe.candidates[key].parts[0].factors:
        caption += " Rates are restated for the base class."
    if len(nodes) > _MOST_POINTS:
        caption += f" Of {len(nodes):,} groups, {_MOST_POINTS} are drawn."
    if cut:
        caption += " A line with no circle runs off the axis."
    half, trusted = models[key].half_credibility_[level], nodes["credibility"] >= 0.5
    finding = f"Under {name(key)} the variance is zero, so no exposure earns any credibility."
    if np.isfinite(half):
        share = nodes["weight"][trusted].sum() / nodes["weight"].sum()
        finding = (
            f"Under {name(key)}, a typical group reaches Z = 0.5 at an exposure of "
            f"{formats.compact(half)}. Own experience counts for half or more in "
            f"{formats.count(trusted.sum())} of {formats.count(len(nodes), 'group')}, with "
            f"{'over 99%' if 0.99 < share < 1 else formats.percent(share, 0)} of the exposure."
        )
    return Blocks(Figure(fig, caption), Text(finding))
