"""The search for factors, their tests and levels, merges, and interactions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.factor_tests import evidence, under_other_family
from workbench.data.portfolio import PERIOD
from workbench.files.labels import MISSING
from workbench.recipe.catalogue import Role, with_role
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import FAMILY_NAMES, rate_axis, rate_ticks, target_name
from workbench.words import capitalized

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.selection.search import ScoredSubset, Search
    from workbench.study.study import Study

_SUBSETS_SHOWN = 4
_PAIRS_SHOWN = 5
_OVERDISPERSED = 1.25
_MOST_LINES = 5
NO_FACTORS = "The study has no factor with more than one level"


@exhibit
def search(study: Study) -> Block:
    """The best subsets of the internal factors, then the screen and search of the external ones."""
    structure = study.recipe.structure
    record, criterion = structure.selection, structure.selection.criterion
    if criterion is None:
        return Blocks(
            Skipped(f"{NO_FACTORS}, so there is nothing to select.", cause="no factors"),
            _set_aside(study),
        )
    name, found = _criterion_name(study), evidence(study)
    model = "GLMC" if structure.roles.hierarchy or structure.roles.crossed else "GLM"
    family = FAMILY_NAMES[structure.target.family]
    if structure.target.family == "tweedie":
        family += f" (p = {formats.fixed(structure.power)})"
    text = f"Each subset is a {family} {model} of the training rows' "
    text += f"{target_name(structure.target)}, judged by its {name}"
    if not found.known_dispersion:
        pearson = study.settings.selection.dispersion == "pearson"
        text += " with Pearson's dispersion" if pearson else " with the dispersion of the scores"
    if found.n_clients:
        text += f", and with errors clustered over {formats.count(found.n_clients, 'client')}"
    sentences = [f"{text}."]
    if found.n_sampled:
        sentences.append(
            "The search uses every client; the intervals and interaction tests below estimate "
            f"their clustering from a weighted sample of {formats.count(found.n_sampled)}."
        )
    sentences += [_searched(kind, each) for kind, each in record.searches.items()]
    sentences.append(f"The search keeps {_names(study, structure.factors)}.")
    if left_out := [n for n in found.factors if n not in structure.factors]:
        sentences.append(f"It leaves out {_names(study, left_out)}.")

    rows = [
        {
            "Search": capitalized(kind),
            "Against the chosen subset": _difference(study, trial, each.best[0]),
            "Coefficients": trial.coefficients,
            f"{capitalized(name)} over chosen": ("" if trial.refitted else "≈ ")
            + formats.fixed(trial.excess, 1),
        }
        for kind, each in record.searches.items()
        for trial in each.best[:_SUBSETS_SHOWN]
        if len(each.best) > 1
    ]
    note = "≈ marks a second-order approximation: only subsets that could win are refitted."
    if model == "GLMC":
        note += (
            " The criterion is conditional on the hierarchy's effects, and counts their shrinkage."
        )
    table = (
        Table(pd.DataFrame(rows), "The best subsets.", appendix=True, note=note) if rows else None
    )
    return Blocks(Text(" ".join(sentences)), _set_aside(study), _screen(study), table)


@exhibit
def tests(study: Study) -> Block:
    """Each factor's likelihood-ratio or F test, horizontal-line test and consistency over time."""
    found, chosen = evidence(study), study.recipe.structure.factors
    if not found.factors:
        return Skipped(f"{NO_FACTORS}, so there is nothing to test.", cause="no factors")
    name = _criterion_name(study)
    statistic, gain = "χ²" if found.known_dispersion else "F", f"{capitalized(name)} gain"
    rows = [
        {
            "Factor": study.label(factor),
            "Decision": _decision(study, factor),
            "d.f.": each.test.degrees,
            "Design effect": each.test.design_effect * found.client_inflation,
            statistic: each.test.statistic
            / (1 if found.known_dispersion else each.test.degrees or 1),
            "p": each.test.p_value,
            gain: -each.test.change,
            "Line test": "pass" if each.passes_line else "fail",
            "Over time, p": each.over_time.p_value if each.over_time else float("nan"),
        }
        for factor, each in found.factors.items()
    ]
    frame = pd.DataFrame(rows).dropna(axis=1, how="all")
    if not found.n_clients:
        frame = frame.drop(columns="Design effect", errors="ignore")
    shown = {statistic: ".1f", gain: ".1f", "Design effect": ".2f"}
    note = "Bands and zones were cut from these same rows, so their p-values are too small."
    binning = study.recipe.structure.binning
    table = Table(
        frame,
        "The training rows' search: each factor given those that it keeps, before the fused lasso.",
        {**shown, "p": formats.p_value, "Over time, p": formats.p_value},
        note=note if binning.bands or binning.zones else "",
    )

    weak = [n for n in chosen if not found.factors[n].test.p_value < 0.05]
    flat = [n for n in chosen if not found.factors[n].passes_line]
    sentences = []
    if chosen and not weak and not flat:
        sentences.append("Every factor that is kept is significant at 5% and passes the line test.")
    if weak:
        sentences.append(f"Kept, but not significant at 5%: {_names(study, weak)}.")
    if flat:
        sentences.append(f"Kept, but failing the line test: {_names(study, flat)}.")
    if "Design effect" in frame and frame["Design effect"].max() >= 1.005:
        sentences.append(
            "A client's rows move together, which multiplies the variance of a factor's estimates "
            f"by up to {formats.fixed(frame['Design effect'].max())}; every test allows for it."
        )
    poisson = study.recipe.structure.target.family == "poisson"
    if (
        poisson
        and found.known_dispersion
        and not found.n_clients
        and found.overdispersion > _OVERDISPERSED
    ):
        sentences.append(
            f"Pearson's dispersion is {formats.fixed(found.overdispersion, 1)} and these Poisson "
            "tests take it as 1, so they overstate the evidence. Set models.frequency: "
            "negative_binomial, or selection.quasi_poisson: true."
        )
    return Blocks(Text(" ".join(sentences), lead="Tests.") if sentences else None, table)


@exhibit
def merges(study: Study) -> Block:
    """The levels that share a relativity: thin ones, the study's groups and the fused lasso's."""

    structure = study.recipe.structure
    record = structure.selection
    if not record.grouped:
        return Skipped(
            "The study has no factors, so there are no levels to merge.", cause="no factors"
        )
    rows = [
        (name, formats.in_words(levels, limit=12), f"the study's group “{group}”")
        for name, groups in study.settings.selection.merge.items()
        for group, levels in groups.items()
        if name in record.grouped
    ]
    for merge in record.merges:
        own = [
            x for x in merge.levels if x != MISSING or merge.factor not in record.candidates.needs
        ]
        levels = formats.in_words((f"“{level}”" for level in own), limit=12)
        into = formats.in_words((f"“{level}”" for level in merge.into), limit=2)
        rows.append(
            (merge.factor, levels, merge.reason + (f": joins {into}" if merge.into else ""))
        )
    rows += [
        (name, "“(missing)”", f"priced by {study.label(indicator)}: joins a typical level")
        for name, indicator in record.candidates.needs.items()
        if name in structure.factors
    ]
    fused = dict.fromkeys(merge.factor for merge in record.merges if merge.fused)
    saved = sum(record.candidates.factors[n].size - record.grouped[n].size for n in fused)
    if study.settings.selection.fuse == "none":
        text = "The study switches the fused lasso off."
    elif fused:
        text = (
            f"The fused lasso saves {formats.count(saved, 'coefficient')}, in "
            f"{_names(study, fused)}. The GLMs are refitted on the merged levels with no penalty."
        )
    else:
        text = "The fused lasso finds no levels whose merging improves the criterion."
    thin = sum(len(merge.levels) for merge in record.merges if not merge.fused)
    if not thin:
        text += " No level is without claims or too thin to estimate."
    for name, factor in record.grouped.items():
        if factor.unplaced:
            levels = formats.in_words((f"“{level}”" for level in factor.unplaced), limit=6)
            text += (
                f" The study calls {study.label(name)} ordered, but the place of {levels} cannot "
                "be told, so none is assumed: list the levels under selection.ordered."
            )
    finding = Text(text)
    if not rows:
        return finding
    order = list(record.grouped)
    frame = pd.DataFrame(
        [
            (study.label(name), levels, capitalized(why))
            for name, levels, why in sorted(rows, key=lambda row: order.index(row[0]))
        ],
        columns=["Factor", "Levels", "Why"],
    )
    return Blocks(
        finding, Table(frame, "Levels that the training rows' search merges.", appendix=True)
    )


@exhibit
def interactions(study: Study) -> Block:
    """Pairs of factors, each added alone to the model."""

    structure, found = study.recipe.structure, evidence(study)
    if len(structure.factors) < 2:
        return Skipped(
            "The search keeps fewer than two factors, so no interaction is screened.",
            cause="no factors",
        )

    def pairs(chosen: Iterable[tuple[str, str]]) -> str:
        return formats.in_words((" × ".join(map(study.label, pair)) for pair in chosen), limit=3)

    used = f"The search keeps {pairs(structure.interactions)}." if structure.interactions else ""
    if not found.interactions:
        return Skipped(f"No pair of factors has the claims to test an interaction. {used}".strip())
    worthwhile = found.worthwhile
    text = f"Of {formats.count(len(found.interactions), 'pair')} screened, "
    text += f"{pairs(worthwhile)} " if worthwhile else "none "
    text += (
        "lower the criterion and are " if len(worthwhile) > 1 else "lowers the criterion and is "
    )
    text += f"significant at 5% over the whole screen. {used or 'The search keeps no interaction.'}"
    if set(map(frozenset, worthwhile)) - set(map(frozenset, structure.interactions)):
        text += " A pair enters when selection.interactions names it."
    if with_role(Role.GRADUATED, study.recipe.candidates):
        text += " A graduated model looks for two-way tables of its own."
    gain = f"{capitalized(_criterion_name(study))} gain"
    frame = pd.DataFrame(
        [
            (pairs([pair]), test.degrees, test.p_value, -test.change)
            for pair, test in list(found.interactions.items())[:_PAIRS_SHOWN]
        ],
        columns=["Interaction", "d.f.", "p", gain],
    )
    table = Table(
        frame,
        "The most significant interactions.",
        {"p": formats.p_value, gain: ".1f"},
        appendix=True,
    )
    return Blocks(Text(text), table)


@exhibit
def other_family(study: Study) -> Block:
    """What the recipe selects under a Gaussian model, or the reverse if that is the study's."""

    structure = study.recipe.structure
    if not structure.selection.grouped:
        return Skipped(
            "The study has no factors to select under a Gaussian model either.", cause="no factors"
        )
    name, other = under_other_family(study)
    family = FAMILY_NAMES[name]
    changes = _changes(study, other, structure.factors, "adds", "drops")
    text = f"Banded and selected under a {family} model, the recipe "
    text += f"{changes}." if changes else "keeps the same factors."
    return Text(text, lead=f"{capitalized(family)} comparison.")


def _names(study: Study, names: Iterable[str]) -> str:
    return formats.in_words(map(study.label, names), limit=14) if list(names) else "no factor"


def _criterion_name(study: Study) -> str:
    name = study.settings.selection.criterion.upper()
    return name if evidence(study).known_dispersion else f"quasi-{name}"


def _searched(kind: str, found: Search) -> str:
    free = formats.count(len(found.free), f"free {kind} factor")
    if found.method == "none" or not found.free:
        return f"The study keeps the {kind} factors with no search."
    if found.method == "best subsets":
        return f"Every subset of the {free} was scored."
    return f"A {found.method} search scored {formats.count(found.n_tried)} subsets of the {free}."


def _changes(study: Study, new: Iterable[str], old: Iterable[str], plus: str, minus: str) -> str:
    sides = {plus: [n for n in new if n not in old], minus: [n for n in old if n not in new]}
    return ", and ".join(f"{verb} {_names(study, names)}" for verb, names in sides.items() if names)


def _difference(study: Study, trial: ScoredSubset, best: ScoredSubset) -> str:
    return capitalized(_changes(study, trial.factors, best.factors, "with", "without")) or "Chosen"


def _screen(study: Study) -> Block | None:
    record = study.recipe.structure.selection
    if not record.screen:
        return None
    searched = record.searches["external"].free if "external" in record.searches else ()
    ranked = sorted(record.screen, key=lambda name: record.screen[name])
    gains = (f"{study.label(n)} {formats.fixed(-record.screen[n], 1)}" for n in ranked)
    passed = [name for name in ranked if name in searched]
    return Text(
        f"Alone, each external variable gains this much {_criterion_name(study)}: "
        f"{formats.in_words(gains, limit=12)}. The screen passes {_names(study, passed)}.",
        lead="External screen.",
    )


def _set_aside(study: Study) -> Text | None:
    """The columns that never reached the search, and the aliased ones."""
    record, sentences = study.recipe.structure.selection, []
    if excluded := study.settings.selection.exclude:
        sentences.append(f"The study excludes {_names(study, excluded)}.")
    if single := [name for name, factor in record.candidates.factors.items() if factor.size < 2]:
        sentences.append(
            f"For the training rows' {target_name(study.recipe.structure.target)}, banding and "
            f"merging leave a single level in {_names(study, single)}."
        )
    for each in record.searches.values():
        sentences += [
            f"{study.label(name)} is aliased with {_names(study, others)}, which the criterion "
            "prefers or the study names first."
            for name, others in each.aliased.items()
        ]
    return Text(" ".join(sentences), lead="Not searched.") if sentences else None


def _decision(study: Study, name: str) -> str:
    structure = study.recipe.structure
    record = structure.selection
    if name in record.forced:
        return "forced in"
    if name in structure.factors:
        needed = [n for n, indicator in record.candidates.needs.items() if indicator == name]
        return "needed" if set(needed) & set(structure.factors) else "kept"
    if name in record.fused_away:
        return "fused away"
    if any(name in each.aliased for each in record.searches.values()):
        return "aliased"
    searched = any(name in each.free for each in record.searches.values())
    return "dropped" if searched else "screened out"


@exhibit
def intervals(study: Study) -> Block:
    """Each level's relativity and 95% interval, and the step that the search gives it."""
    found = evidence(study)
    if not found.factors:
        return Skipped(f"{NO_FACTORS}, so there are no relativities to draw.", cause="no factors")
    names, rest = _shown(study, list(found.factors))
    drawing, axes = style.factor_panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        table, x = found.factors[name].levels, _levels(study, ax, name)
        effect = table["effect"].to_numpy()
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        if found.log_link:  # an interval with no end runs off the panel
            upper = np.minimum(upper, 4 * effect.max())
        ax.vlines(x, lower, upper, color=style.NAVY, linewidth=0.9)
        ax.plot(
            x,
            effect,
            "o",
            color=style.NAVY,
            markersize=2.8,
            label="Before merging, with its interval",
        )
        if table["merged"].notna().all():
            edges = np.arange(len(x) + 1) - 0.5
            ax.stairs(
                table["merged"], edges, baseline=None, color=style.ORANGE, label="After merging"
            )
        else:
            ax.set_title(f"{study.label(name)} (left out)")
        style.reference_line(ax, float(found.log_link))
    axes[0].set_ylabel("Relativity" if found.log_link else "Difference")
    style.legend(*axes, below=True)
    errors = ", clustered by client" if found.n_clients else ""
    return Figure(
        drawing,
        "The levels of the training rows' search. Each is against the most exposed one, with its "
        f"95% interval{errors}. A factor fails the horizontal-line test if the grey line passes "
        f"through every interval.{rest}",
        appendix=True,
    )


@exhibit
def observed_against_fitted(study: Study) -> Block:
    """Observed and fitted rates by level, also for the factors that were left out."""
    found = evidence(study)
    if not found.factors:
        return Skipped(f"{NO_FACTORS}, so there are no levels to compare.", cause="no factors")
    names, rest = _shown(study, list(found.factors))
    drawing, axes = style.factor_panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        table, x = found.factors[name].levels, _levels(study, ax, name)
        for i, column in enumerate(("observed", "fitted")):
            look = style.series(i, marker=len(x) <= 30)
            ax.plot(x, table[column], label=column.capitalize(), markersize=2.8, **look)
    rate_ticks(study, *axes)
    drawing.supylabel(rate_axis(study), fontsize="medium")
    style.legend(axes[0], below=True)

    def gaps(name: str) -> tuple[float, str, str]:
        table = found.factors[name].levels
        ample = table[(table["exposure"] >= 0.05 * table["exposure"].sum()) & (table["fitted"] > 0)]
        gap = ample["observed"] / ample["fitted"] - 1
        return (gap[gap.abs().idxmax()], name, gap.abs().idxmax()) if len(gap) else (0.0, name, "")

    gap, name, level = max(map(gaps, found.factors), key=lambda item: abs(item[0]))
    text = Text(
        "Among the levels with at least 5% of the exposure, the observed rate is furthest from "
        f"the fitted at {study.label(name)} “{level}” ({formats.change(gap)}).",
        lead="Observed against fitted.",
    )
    caption = f"Observed and fitted rates by level on the training rows, before balancing.{rest}"
    return Blocks(text if level else None, Figure(drawing, caption, appendix=True))


@exhibit
def over_time(study: Study) -> Block:
    """Each chosen factor's relativities by period: lines that keep their order are consistent."""
    if PERIOD not in study.rows or study.rows[PERIOD].nunique() < 2:
        return Skipped("The training rows have one period, so consistency over time is not tested.")
    found = evidence(study)
    tested = {name: each.over_time for name, each in found.factors.items() if each.over_time}
    if not tested:
        return Skipped(
            "The search keeps no factor whose consistency over time could be tested.",
            cause="no factors",
        )
    names, rest = _shown(study, list(tested))
    drawing, axes = style.panels(len(names), row_height=2.3)
    for name, ax in zip(names, axes, strict=True):
        table = found.factors[name].by_period
        assert table is not None
        ranked = table.mean().sort_values(ascending=False).index
        picked = np.unique(np.linspace(0, len(ranked) - 1, _MOST_LINES).round().astype(int))
        for i, level in enumerate(ranked[picked]):
            label = formats.shorten(level, 30)
            ax.plot(np.arange(len(table)), table[level], label=label, **style.series(i))
        ax.set_title(study.label(name))
        style.level_axis(ax, map(study.portfolio.calendar.label, table.index))
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low) * len(picked))
        style.legend(ax, loc="upper left", fontsize=5.5, labelspacing=0.2, borderpad=0)
    axes[0].set_ylabel("Relativity" if found.log_link else "Difference")

    testable = {name: test for name, test in tested.items() if test.degrees}
    moving = [study.label(n) for n, t in testable.items() if t.p_value * len(testable) < 0.05]
    text = "There are too few claims in a period to test whether relativities change."
    if moving:
        text = f"The relativities of {formats.in_words(moving)} change between periods"
    elif testable:
        text = "No factor's relativities change between periods"
    if testable:
        tests = formats.count(len(testable), "test")
        text += f" by more than chance explains, at 5% over the {tests}."
    caption = (
        f"Relativities by period, against each period's average, for up to {_MOST_LINES} levels "
        f"from the highest to the lowest.{rest}"
    )
    figure = Figure(drawing, caption, appendix=True)
    return Blocks(Text(text, lead="Consistency over time."), figure)


def _shown(study: Study, names: list[str]) -> tuple[list[str], str]:
    """At most a page of factors, the chosen and most significant first; and a note if not all."""
    chosen, factors = study.recipe.structure.factors, evidence(study).factors
    ranked = sorted(names, key=lambda n: (n not in chosen, np.nan_to_num(factors[n].test.change)))
    shown = [name for name in names if name in ranked[: style.MOST_PANELS]]
    note = f" The {len(shown)} strongest of {len(names)} factors are shown."
    return shown, note if len(shown) < len(names) else ""


def _levels(study: Study, ax: Axes, name: str) -> np.ndarray:
    table = evidence(study).factors[name].levels
    x = np.arange(len(table))
    style.exposure_bars(ax, x, table["exposure"], label="Exposure")
    style.level_axis(ax, table.index)
    ax.set_title(study.label(name))
    return x
