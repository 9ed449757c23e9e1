"""Credibility group by group: its arithmetic, its fit within classes, and its Bayesian reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.appraisal import selected_first
from workbench.analysis.credibility import RANGE, bayes_check, class_fits, group_arithmetic
from workbench.analysis.groups import comparable_effects, credibility_models
from workbench.data.portfolio import CLIENT
from workbench.errors import InputError, suggest
from workbench.recipe import catalogue
from workbench.recipe.catalogue import by_lead, model_label, name, opening, spec
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.credibility.groups import no_groups
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import (
    frequency_unit,
    of_largest_cover,
    rate_axis,
    rate_ticks,
    rate_writer,
)

if TYPE_CHECKING:
    from workbench.study.study import Study

_WHOLE_LIST = 160  # a longer list of groups is cut to the largest
_MOST_PARENTS, _MOST_CHILDREN, _MOST_POINTS = 30, 20, 600
_HEADINGS = {
    "weight": "Exposure",
    "own": "Own experience",
    "credibility": "Credibility",
    "factor": "Factor",
    "relativity": "Relativity",
    "plain": "Plain GLM",
}


def _followed(study: Study, model: str | None, first: str | None = None) -> str | None:
    """A credibility model whose effects multiply."""
    keys = selected_first(study, (key for key in credibility_models(study) if spec(key).tariff))
    if model is not None and model not in keys:
        raise InputError(f"model is '{model}', which has no such effects. {suggest(model, keys)}")
    return model or next((k for k in (study.validation.selected, first, *keys) if k in keys), None)


@exhibit
def group_factors(study: Study, model: str | None = None) -> Block:
    """Each group's weight, own experience, credibility and factor, beside a plain GLM's."""
    if (key := _followed(study, model, catalogue.GLMC)) is None:
        return no_groups(study, "credibility factors")
    levels = credibility_models(study)[key].variances_.index
    tables = {level: group_arithmetic(study, key, level) for level in levels}
    lists = [_group_table(study, key, level, table) for level, table in tables.items()]
    leaf = study.portfolio.roles.hierarchy[-1]
    if "plain" not in (leaves := tables[leaf]):
        lacking = f"The study does not fit {name(catalogue.PLAIN_HIERARCHY)} to set beside them."
        return Blocks(Text(f"{opening(key)} gives each group a factor. {lacking}"), *lists)

    empty, leaves = int(leaves["plain"].isna().sum()), leaves.dropna(subset="plain")
    near, trusted = (leaves["plain"] / leaves["relativity"] - 1).abs(), leaves["credibility"] >= 0.5
    gaps = [
        f"{formats.percent(near[which].median(), 0)} for the {formats.count(which.sum(), 'group')} "
        f"with a credibility {side} one half"
        for which, side in ((trusted, "of at least"), (~trusted, "under"))
        if which.any()
    ]
    text = (
        f"A plain GLM gives each {study.label(leaf)} a free coefficient. Its relativity differs "
        f"from that of {name(key)} by a median of {', and of '.join(gaps)}."
    )
    if empty:
        text += f" For {formats.count(empty, 'group')} with no claim it has no estimate, and "
        text += "pools them with another."
    drawing, (left, right) = style.figure(1, 2, height=2.2)
    shown = leaves.iloc[:: len(leaves) // _MOST_POINTS + 1]
    top = max(shown["plain"].quantile(0.98), shown["relativity"].max()) * 1.1
    plain, x = shown["plain"].clip(upper=top), shown["weight"]
    left.vlines(x, plain, shown["relativity"], color=style.LIGHT, linewidth=0.5)
    left.plot(x, plain, "o", color=style.ORANGE, mfc="none", mew=0.5, ms=2.5, label="Plain GLM")
    left.plot(x, shown["relativity"], "o", color=style.NAVY, ms=2, label=model_label(key))
    left.set(xscale="log", xlabel="The group's exposure", ylabel="Relativity")
    style.reference_line(left)
    style.legend(left, below=True)
    dots = right.scatter(plain, shown["relativity"], 6, shown["credibility"], vmin=0, vmax=1, lw=0)
    right.axline((1, 1), slope=1, color=style.GREY, linewidth=0.7)
    right.set(xlabel="Plain GLM", ylabel=model_label(key))
    drawing.colorbar(dots, ax=right, label="Credibility", aspect=25).outline.set_visible(False)
    caption = (
        f"The relativities of {study.label(leaf)} with and without credibility, at one "
        f"average, on the training rows.{of_largest_cover(study)}"
    )
    if (shown["plain"] > top).any():
        caption += f" The plain GLM's are drawn no higher than {formats.fixed(top, 1)}."
    return Blocks(Text(text), Figure(drawing, caption), *lists)


def _group_table(study: Study, key: str, level: str, table: pd.DataFrame) -> Table:
    frame = table[[c for c in _HEADINGS if c in table]].rename(columns=_HEADINGS)
    frame.index = pd.Index(
        [" > ".join(filter(None, path)) for path in table.index], name=study.label(level)
    )
    note = "Own experience and the factor are against the parent's rate, given any rating factors."
    if key != catalogue.GLMM:
        note += " The factor is Z × own experience + 1 − Z."
    if "relativity" in table:
        note += " A relativity includes any parent's factor, and is against the book's average."
    return Table(
        frame,
        f"The groups of {study.label(level)} under {name(key)}, on the training rows and the "
        f"largest first.{of_largest_cover(study)}",
        dict.fromkeys(frame, ".2f") | {"Exposure": formats.compact},
        appendix=True,
        note=note,
        rest="this view's to_frame(), in the notebook",
        whole=len(frame) <= _WHOLE_LIST,
    )


@exhibit
def branches(study: Study, model: str | None = None) -> Block:
    """The effects of the hierarchy's second level within each group of its first."""
    hierarchy = study.portfolio.roles.hierarchy
    if (key := _followed(study, model)) is None:
        return no_groups(study, "group effects")
    if len(hierarchy) < 2:
        return Skipped("The hierarchy has one level, so no group lies within another.")
    parent, child = map(study.label, hierarchy[:2])
    nodes = comparable_effects(study, hierarchy[1])[key]
    if np.ptp(nodes["effect"]) < 1e-6:
        return Text(f"Under {name(key)}, the groups of {child} do not differ within {parent}.")
    sizes = nodes["weight"].groupby(level="parent").sum()
    shown = sizes.index[sizes.index.isin(sizes.nlargest(_MOST_PARENTS).index)]
    drawing, axes = style.panels(len(shown), ncols=5, row_height=1.3, sharey=True)
    for ax, label in zip(axes, shown, strict=True):
        own = nodes.loc[label].nlargest(_MOST_CHILDREN, "weight").sort_values("effect")
        x = np.arange(len(own))
        style.reference_line(ax)
        ax.vlines(x, own["lower"], own["upper"], color=style.SKY, linewidth=1.2)
        ax.plot(x, own["effect"], "o", color=style.NAVY, markersize=2)
        style.level_axis(ax, own.index)
        ax.set_xticks(
            x,
            [formats.shorten(n, 8) for n in own.index],
            rotation=90,
            fontsize=4.5,
            ha="center",
            rotation_mode="default",
        )
        ax.set_title(formats.shorten(label, 18))
    axes[0].set_yscale("log")
    drawing.supylabel("Rate over the parent's", fontsize="medium")
    clear = int(((nodes["lower"] > 1) | (nodes["upper"] < 1)).sum())
    text = (
        f"Within their {parent}, the effects of {child} under {name(key)} run from "
        f"{formats.fixed(nodes['effect'].min())} to {formats.fixed(nodes['effect'].max())}, and "
        f"the interval excludes 1 for {clear} of {formats.count(len(nodes), 'group')}."
    )
    caption = (
        f"The effects of {child} within each {parent} under {name(key)}, with 95% intervals, on "
        f"the training rows.{of_largest_cover(study)}"
    )
    if len(shown) < len(sizes) or nodes.groupby(level="parent").size().max() > _MOST_CHILDREN:
        caption += (
            f" At most the {_MOST_PARENTS} largest parents are drawn, and {_MOST_CHILDREN} of each."
        )
    return Blocks(Text(text), Figure(drawing, caption, appendix=True))


@exhibit
def within_classes(study: Study, classes: Sequence[Mapping[str, Any]] | None = None) -> Block:
    """Observed rates against each credibility model's, within chosen classes."""
    if not (keys := by_lead(credibility_models(study))):
        return no_groups(study, "classes to compare")
    found = class_fits(study, keys, [classes] if isinstance(classes, Mapping) else classes)
    if not found:
        raise InputError("classes is empty. Write classes=[{'column': 'level'}], or leave it out.")
    drawing, axes = style.panels(len(found), ncols=2, row_height=1.6)
    records = {}
    for number, (ax, each) in enumerate(zip(axes, found, strict=True), 1):
        rates, y = each.rates, np.arange(len(each.rates))
        low, lower, upper, high = (rates[q] for q in RANGE)
        ax.hlines(y, low, high, color=style.NAVY, linewidth=0.8)
        ax.hlines(y, lower, upper, color=style.NAVY, linewidth=5)
        ax.plot(rates["mean"], y, "D", color=style.ORANGE, markersize=3.5)
        observed, margin = rates["mean"].iloc[0], 1.96 * each.error
        ax.axvspan(max(observed - margin, 0), observed + margin, color=style.LIGHT, zorder=0.5)
        style.level_axis(ax, ["Observed", *map(model_label, keys)], "y")
        ax.set(ylim=(len(y) - 0.5, -0.5), title=f"Class {number}")
        said = "; ".join(f"{study.label(column)}: {level}" for column, level in each.levels.items())
        records[f"{number}. {said}"] = [each.rows, observed, each.error, *rates["mean"].iloc[1:]]
    rate_ticks(study, *axes, axis="x")
    drawing.supxlabel(rate_axis(study), fontsize="medium")
    headings = ["Rows", "Observed", "Standard error", *map(model_label, keys)]
    frame = pd.DataFrame.from_dict(records, orient="index", columns=headings).rename_axis("Class")
    gaps = frame[headings[3:]].sub(frame["Observed"], axis=0).abs()
    inside = gaps.le(1.96 * frame["Standard error"], axis=0).sum()
    counts = (f"{n} for {name(key)}" for key, n in zip(keys, inside, strict=True))
    chosen = "" if classes else ", among them the cheapest and the dearest of the large groups"
    text = (
        f"Of {formats.count(len(found), 'class', 'classes')}{chosen}, the mean fitted rate lies "
        f"within the observed rate's 95% interval in {formats.in_words(counts)}."
    )
    caption = (
        "Observed and fitted rates within classes of the training rows: the mean, the middle half "
        "of the exposure, and the range from 5% to 95%. The grey band is the observed mean's 95% "
        f"interval.{of_largest_cover(study)}"
    )
    return Blocks(
        Text(text, lead="Observed against fitted."),
        Figure(drawing, caption, appendix=True),
        Table(
            frame,
            f"The mean rates of those classes ({rate_axis(study)}).",
            dict.fromkeys(headings[1:], rate_writer(study)),
            appendix=True,
        ),
    )


@exhibit
def bayes(study: Study) -> Block:
    """Bayes' premium against Bühlmann's for three of the book's groups: Jewell's theorem."""
    if (found := bayes_check(study)) is None:
        return Skipped("Bayesian credibility needs a column with several groups.")
    label = (
        "the clients" if found.column == CLIENT else f"the groups of {study.label(found.column)}"
    )
    if not found.groups:
        return Text(
            f"With no rating factor, {label} differ by no more than chance. The prior is then one "
            "point, and Bayes and Bühlmann both charge the collective rate."
        )
    frame = pd.DataFrame(
        [
            (g.exposure, g.observed, g.credibility, g.linear, g.conjugate, g.lognormal)
            for g in found.groups
        ],
        pd.Index([g.label for g in found.groups], name="Group"),
        ["Exposure", "Observed", "Credibility", "Bühlmann", "Bayes, conjugate", "Bayes, lognormal"],
    )
    exact, other = ((frame[c] / frame["Bühlmann"] - 1).abs().max() for c in frame.columns[4:])
    pair = (
        "Poisson counts with a gamma prior" if found.counts else "normal rates with a normal prior"
    )
    text = (
        f"As an illustration, {label} are taken as {pair}, with no rating factor. For "
        f"{formats.count(len(frame), 'group')}, the posterior mean by numerical "
        f"integration is within {formats.percent(max(exact, 1e-4), 2)} of Bühlmann's premium. "
        "Under a lognormal prior with the same mean and variance, which is not conjugate, it "
        f"differs by up to {formats.percent(other)}.{of_largest_cover(study)}"
    )
    drawing, ax = style.figure(height=2.2)
    if found.counts:
        scale, unit = frequency_unit(study, found.parameters.mean)
    else:
        scale, unit = 1.0, rate_axis(study)
        rate_ticks(study, ax, axis="x")
    curves = {"Prior": found.prior} | {f"Posterior of {g.label}": g.density for g in found.groups}
    for number, (curve, density) in enumerate(curves.items()):
        ax.plot(scale * density.index, density / density.max(), label=curve, **style.series(number))
    for number, group in enumerate(found.groups, 1):
        ax.plot(scale * group.linear, 0, "^", color=style.series(number)["color"], markersize=5)
    ax.set(xlabel=unit, ylabel="Density over its peak")
    style.legend(ax, below=True)
    caption = "The conjugate prior and each posterior. A triangle marks Bühlmann's premium."
    writers: dict[str, Any] = dict.fromkeys(
        frame,
        (lambda rate: formats.significant(scale * rate, 4))
        if found.counts
        else rate_writer(study, 4),
    )
    return Blocks(
        Text(text),
        Figure(drawing, caption + of_largest_cover(study), appendix=True),
        Table(
            frame,
            f"Bühlmann's premium, and Bayes' under two priors ({unit}).",
            writers | {"Exposure": formats.compact, "Credibility": ".2f"},
            appendix=True,
        ),
    )
