"""The tariff's own targets, bands, zones, factors and groups, and how they vary between folds.

These show the selected model as it is refitted on all rows, before any of `tariff.steps`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.exploration import outlines_of
from workbench.analysis.structure import (
    ColumnAcrossFits,
    Kind,
    areas_by_zone,
    by_area,
    printed_cuts,
    tariff_cuts,
    tariff_structure,
)
from workbench.data.portfolio import COUNT, LOSS
from workbench.recipe.catalogue import Role, name, spec
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.maps import draw_map
from workbench.views.presentation.wording import FAMILY_NAMES, NO_PLACE, target_name
from workbench.words import capitalized

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Sequence

    from matplotlib.axes import Axes

    from workbench.study.study import Study

_PANELS = 6  # in the body; the rest go to the appendix
_MOST_CUTS = 9  # that are spelt out
_MOST_LEVELS = 40  # that are drawn
_MOST_MAPS = 6
_SCALED = "A fold's relativities are scaled to the same average."


@exhibit
def targets(study: Study) -> Block:
    """What the tariff's model is fitted to, and by which columns each target is rated."""
    found, key = tariff_structure(study), study.validation.selected
    if not found:
        return Skipped("The selected model could not be refitted on all rows.")
    records = []
    for each in found:
        family = capitalized(FAMILY_NAMES[each.family]) if each.family else "None assumed"
        if each.family == "tweedie":
            family += f", p = {formats.fixed(each.final.power)}"
            if powers := [formats.fixed(fold.power) for fold in each.folds]:
                family += f" ({_span(powers)} in the folds)"
        rated = [study.label(c) for c in (*each.final.columns, *each.final.variances)]
        if each.final.pairs:
            rated.append(formats.count(len(each.final.pairs), "two-way table"))
        said = formats.in_words(rated, limit=14) if rated else "Nothing"
        records.append((capitalized(target_name(each.target)), family, said))
    route = f"models the {target_name(found[0].target, peril=False)} at once"
    if Role.PRODUCT in spec(key).roles:
        route = "multiplies a claim frequency by a severity"
    elif LOSS not in study.rows:
        route = "models the claim frequency"
    if len({each.target.peril for each in found}) > 1:
        route += ", and adds up the perils that a risk covers"
    text = f"It is {name(key)}, which {route}. {_refit(study)}"
    if COUNT in study.rows and LOSS in study.rows:
        text += " The rest of this section compares the two routes on the training rows."
    frame = pd.DataFrame(records, columns=["Target", "Distribution", "Rated by"])
    return Blocks(Text(text, lead="The tariff."), Table(frame, "The tariff's own targets."))


def _refit(study: Study) -> str:
    if not any(each.columns for each in tariff_structure(study)):
        return "It is refitted on all rows."
    if study.settings.tariff.keep_structure:
        return (
            "It keeps the bands, zones and factors that the training rows gave, and its "
            "relativities are refitted on all rows."
        )
    return (
        "It is learned again on all rows, bands, zones and factors included; "
        "tariff.keep_structure: true would keep those of the training rows."
    )


@exhibit
def bands(study: Study) -> Block:
    """The tariff's bands and their relativities, beside those of the training rows and folds."""
    if not (columns := _columns(study, "bands")):
        return Skipped("There are no bands: the study has no continuous column.", cause="no smooth")
    variables, cut = study.tariff.variables, [each for each in columns if each.steps is not None]
    sentences, flat = [], []
    for column in dict.fromkeys(each.column for each in columns):
        if cuts := tariff_cuts(study, column):
            sentences.append(f"{study.label(column)} {_cut_at(cuts)}")
        else:
            flat.append(study.label(column))
    text = f"It cuts {'; '.join(sentences)}." if sentences else ""
    own = {(each.column, c) for each in cut if each.final for c in each.final.cuts}
    if any((column, c) not in own for column, v in variables.items() for c in v.cuts):
        text += " Cuts that no target below has come from large claims or from given tables."
    elif len({each.target for each in cut}) > 1:
        text += " Those are the cuts of all its targets together."
    if flat:
        text += f" It makes no cut in {formats.in_words(flat, 'or')}."
    records = [
        (
            _title(study, each),
            _listed(printed_cuts(each.final)),
            _listed(printed_cuts(each.training)),
            _span(each.fold_sizes),
            each.gap,
        )
        for each in columns
        if each.final or each.training or each.n_folds_rating
    ]
    headings = ["Column", "The tariff's cuts", "On the training rows", "Bands in folds", "Fold gap"]
    table = Table(
        pd.DataFrame(records, columns=headings),
        f"The cuts of the tariff's model, and of the same recipe on fewer rows. {_GAP}",
        {"Fold gap": formats.percent},
        appendix=len(records) > 8,
    )
    caption = f"The tariff's bands{_as_fitted(study)}, with 95% intervals. {_SCALED}"
    return Blocks(
        Text(f"{text.strip()}{_least_steady(study, cut)}", lead="The tariff's bands."),
        *_figures(study, cut, _draw_steps, caption),
        table if records else None,
    )


_GAP = "The fold gap is how far a risk's relativity in a fold lies from the tariff's, on average."


def _cut_at(cuts: Sequence[str]) -> str:
    if len(cuts) > _MOST_CUTS:
        return f"into {len(cuts) + 1} bands"
    return f"at {formats.in_words(cuts, limit=_MOST_CUTS)}"


def _listed(cuts: Sequence[str]) -> str:
    if len(cuts) > _MOST_CUTS:
        return f"{len(cuts)} cuts, from {cuts[0]} to {cuts[-1]}"
    return "; ".join(cuts) or "none"


def _draw_steps(ax: Axes, each: ColumnAcrossFits) -> None:
    assert each.steps is not None
    steps, x = each.steps, each.steps.index.to_numpy()
    ax.fill_between(
        x, steps["lower"], steps["upper"], step="post", color=style.SKY, alpha=0.35, lw=0
    )
    for fold in each.by_fold:
        ax.step(x, steps[fold], where="post", color=style.ORANGE, lw=0.5, alpha=0.8, label="A fold")
    ax.step(x, steps["relativity"], where="post", color=style.NAVY, label="Tariff")
    _limit(ax, steps.drop(columns=["lower", "upper"]), steps)
    if x[0] > 0 and x[-1] > 12 * np.median(x):
        ax.set_xscale("log")


@exhibit
def zones(study: Study) -> Block:
    """The tariff's zones on a map, and how their relativities vary between folds."""
    if not (columns := _columns(study, "zones")):
        return Skipped(NO_PLACE, cause="no place")
    area, zoned = columns[0].column, [each for each in columns if len(each.classes) > 1]
    variable = study.tariff.variables.get(area)
    if variable is None or len(variable.levels) < 2:
        text = f"It does not rate by {study.label(area)}."
    else:
        text = f"It prices {study.label(area)} in {formats.count(len(variable.levels), 'zone')}."
        if len(zoned) > 1:
            text += " Each is a combination of the zones of its targets."
        elif not zoned:
            text += " They come from large claims or from given tables, and not from its model."
    records = [
        (
            capitalized(target_name(each.target)),
            max(len(each.classes), 1),
            _span(map(formats.fixed, each.classes.get("relativity", [1.0]))),
            each.training.size if each.training else 1,
            _span(each.fold_sizes),
            each.gap,
        )
        for each in columns
    ]
    headings = ["Target", "The tariff's zones", "Relativities", "On the training rows"]
    table = Table(
        pd.DataFrame(records, columns=[*headings, "Zones in folds", "Fold gap"]),
        "The zones of the tariff's model, and their number when the same recipe has fewer rows.",
        {"Fold gap": formats.percent},
    )
    return Blocks(
        Text(text, lead="The tariff's zones."),
        _zone_maps(study, zoned[:_MOST_MAPS]) if zoned else None,
        table,
    )


def _zone_maps(study: Study, zoned: Sequence[ColumnAcrossFits]) -> Figure:
    places, outlines = study.portfolio.roles.areas, outlines_of(study)
    areas = pd.Index(list(outlines or ()) if outlines or places is None else places.index)
    caption = f"The tariff's zones{_as_fitted(study)}"
    if not len(areas):
        return _figures(study, zoned, _draw_levels, f"{caption}, with 95% intervals. {_SCALED}")[0]
    beside = len(zoned) == 1
    drawing, axes = style.panels(len(zoned) + beside, ncols=3, row_height=2.2)
    for ax, each in zip(axes, zoned, strict=False):
        assert each.final is not None
        draw_map(ax, by_area(each.final, areas), places, outlines=outlines, label="Relativity")
        ax.set_title(capitalized(target_name(each.target)))
    if beside:
        _draw_levels(axes[1], zoned[0])
        style.legend(axes[1], below=True)
    return Figure(drawing, f"{caption}, coloured by their relativities.")


@exhibit
def factors(study: Study) -> Block:
    """The tariff's factors and coefficients with their intervals, and how often folds agree."""
    found = tariff_structure(study)
    every = [each for target in found for each in target.columns]
    if not every:
        return Skipped(
            "The study has no factors, so there is nothing to select.", cause="no factors"
        )
    names = list(dict.fromkeys(each.column for each in every))
    rated = [n for n in names if any(each.final for each in every if each.column == n)]
    text = f"Its model rates by {_labels(study, rated)}." if rated else "Its model has no factor."
    if groups := list(dict.fromkeys(level for each in found for level in each.final.variances)):
        text += f" It also has the groups of {_labels(study, groups)}."
    if left := [n for n in names if n not in rated]:
        text += f" It leaves out {_labels(study, left)}."
    if added := [n for n in left if n in study.tariff.variables]:
        text += (
            f" Large claims, cover or given tables bring {_labels(study, added)} into the price."
        )
    if removed := [n for n in rated if n not in study.tariff.variables]:
        text += f" The final tables no longer have {_labels(study, removed)}."
    doubtful = [e for e in every if e.final and 2 * e.n_folds_rating < len(e.folds)]
    if doubtful:
        titles = formats.in_words((_title(study, each) for each in doubtful), limit=5)
        text += f" Most folds do without {titles}."
    elif rated and any(each.folds for each in every):
        text += " At least half of the folds choose each of its tables too."
    levels = [each for each in every if each.kind == "levels" and len(each.classes) > 1]
    caption = f"The tariff's factors{_as_fitted(study)}, with 95% intervals. {_SCALED}"
    return Blocks(
        Text(text, lead="The tariff's factors."),
        _choices(study),
        *_figures(study, levels, _draw_levels, caption),
        _coefficients(study, [each for each in every if each.final]),
        Text(_what_follows(study)),
    )


def _what_follows(study: Study) -> str:
    roles, target = spec(study.validation.selected).roles, study.recipe.structure.target
    text = f"The rest of this section reviews the search for {target_name(target)} "
    text += "on the training rows"
    if Role.GRADUATED in roles:
        return f"{text}, which the papers' models share. The tariff's model does not use it."
    if Role.PRODUCT in roles:
        return f"{text}. The tariff does not use it: each of its targets has a like search."
    if not any(each.final.columns for each in tariff_structure(study)):
        return f"{text}. The tariff's model takes no factor from it."
    if study.settings.tariff.keep_structure:
        return f"{text}, whose choices the tariff keeps."
    return f"{text}. The tariff repeats it on all rows, and may choose otherwise."


def _choices(study: Study) -> Table:
    cells: dict[str, dict[str, str]] = {}
    for each in tariff_structure(study):
        own = cells[capitalized(target_name(each.target))] = {}
        for column in each.columns:
            chosen = "yes" if column.final else "no"
            own[study.label(column.column)] = (
                f"{chosen} ({column.n_folds_rating}/{len(each.folds)})"
            )
        order = [*(column.column for column in each.columns), *each.final.variances]
        for pair in sorted(sorted(pair, key=order.index) for pair in each.final.pairs):
            count = sum(frozenset(pair) in fold.pairs for fold in each.folds)
            own[" × ".join(map(study.label, pair))] = f"yes ({count}/{len(each.folds)})"
    frame = pd.DataFrame(cells).rename_axis("Table")
    return Table(
        frame,
        "Whether the tariff's model has each table and, in brackets, how many of the folds do.",
        appendix=len(frame) > 20,
    )


def _coefficients(study: Study, columns: Sequence[ColumnAcrossFits]) -> Table | None:
    parts = []
    for each in columns:
        assert each.final is not None
        classes = each.classes.index
        if each.kind == "zones":
            held = areas_by_zone(each.final).reindex(classes, fill_value=0)
            classes = pd.Index(f"{zone} ({formats.count(n, 'area')})" for zone, n in held.items())
        figures = {
            "Table": [_title(study, each), *[""] * (len(classes) - 1)],
            "Class": classes,
            **{key.capitalize(): each.classes[key].to_numpy() for key in _FIGURES},
            "Lowest fold": each.by_fold.min(axis=1).to_numpy(dtype=float),
            "Highest fold": each.by_fold.max(axis=1).to_numpy(dtype=float),
        }
        parts.append(pd.DataFrame(figures))
    if not parts:
        return None
    frame = pd.concat(parts, ignore_index=True)
    return Table(
        frame,
        f"The one-way relativities of each target{_as_fitted(study)}, with 95% intervals, and the "
        f"range of the folds over the same risks. {_SCALED}",
        dict.fromkeys(frame.columns[3:], ".3f") | {"Share": formats.percent},
        appendix=True,
        note="A share is of the exposure, or of the claims for a severity.",
        whole=True,
    )


_FIGURES = ("share", "relativity", "lower", "upper")


def _draw_levels(ax: Axes, each: ColumnAcrossFits) -> None:
    largest = each.classes["share"].nlargest(_MOST_LEVELS).index
    classes = each.classes[each.classes.index.isin(largest)]
    x, folds = np.arange(len(classes)), each.by_fold.loc[classes.index]
    style.exposure_bars(ax, x, classes["share"])
    ax.vlines(x, classes["lower"], classes["upper"], color=style.SKY, linewidth=2)
    for fold in folds:
        ax.plot(x + 0.2, folds[fold], "_", color=style.ORANGE, ms=4, mew=0.7, label="A fold")
    ax.plot(x, classes["relativity"], "o", color=style.NAVY, ms=2.8, label="Tariff")
    _limit(ax, folds.join(classes["relativity"]), classes)
    style.level_axis(ax, classes.index)


@exhibit
def groups(study: Study) -> Block:
    """How the tariff prices the hierarchy, and how its variances vary between folds."""
    roles, key = study.portfolio.roles, study.validation.selected
    if not roles.hierarchy:
        return Skipped(
            "The study has no hierarchy, so no group has credibility.", cause="no hierarchy"
        )
    levels, found = _labels(study, roles.hierarchy), tariff_structure(study)
    records = [
        (
            capitalized(target_name(each.target)),
            study.label(level),
            variance,
            each.training.variances.get(level, np.nan) if each.training else np.nan,
            _span(formats.significant(f.variances[level]) for f in each.folds if f.variances),
        )
        for each in found
        for level, variance in each.final.variances.items()
    ]
    if records:
        text = f"It is {name(key)}, which weighs each group of {levels} by its credibility."
    elif set(roles.hierarchy) & set(study.tariff.variables):
        text = f"It is {name(key)}, which prices {levels} with no variance between groups."
    else:
        text = f"It is {name(key)}, which does not rate by {levels}."
    text += " The rest of this section compares the papers' models on the training rows"
    text += ", that one among them." if Role.CREDIBILITY in spec(key).roles else "."
    if Role.CREDIBILITY not in spec(key).roles:
        text += " Their group effects are not the tariff's, which are in its rating tables."
    headings = ["Target", "Level", "The tariff's variance", "On the training rows", "In the folds"]
    table = Table(
        pd.DataFrame(records, columns=headings),
        "The variance between groups in the tariff's model, and in the same recipe on fewer rows.",
        formats.significant,
    )
    return Blocks(Text(text, lead="The tariff."), table if records else None)


def _columns(study: Study, kind: Kind) -> list[ColumnAcrossFits]:
    return [
        each for found in tariff_structure(study) for each in found.columns if each.kind == kind
    ]


def _labels(study: Study, columns: Iterable[str]) -> str:
    return formats.in_words(map(study.label, columns), limit=14)


def _title(study: Study, each: ColumnAcrossFits) -> str:
    """With the target, where the model has several."""
    several = len(tariff_structure(study)) > 1
    return study.label(each.column) + (f": {target_name(each.target)}" if several else "")


def _as_fitted(study: Study) -> str:
    said = " before judgement" if study.settings.tariff.steps else ""
    shrunk = Role.GRADUATED in spec(study.validation.selected).roles
    if study.settings.models.complement and shrunk:
        said += ", as changes to the rates in force"
    return said


def _span(values: Iterable[object]) -> str:
    """The least and the greatest of some numbers, which may be written already."""
    ordered = sorted(map(str, values), key=lambda x: float(x.replace(",", "").replace("−", "-")))
    return " to ".join(dict.fromkeys(ordered[:1] + ordered[-1:])) or formats.DASH


def _least_steady(study: Study, columns: Sequence[ColumnAcrossFits]) -> str:
    if not (measured := [each for each in columns if each.gap > 0]):
        return ""
    worst = max(measured, key=lambda each: each.gap)
    return (
        f" The folds differ most from the tariff in {_title(study, worst)}, by "
        f"{formats.percent(worst.gap)} of a risk's relativity on average."
    )


def _limit(ax: Axes, marks: pd.DataFrame, ends: pd.DataFrame) -> None:
    """A thin class's interval may run off the panel, so that it flattens nothing."""
    style.reference_line(ax)
    low, high = marks.min(axis=None), marks.max(axis=None)
    low = max(np.fmin(ends["lower"].min(), low), low / 1.5)
    high = min(np.fmax(ends["upper"].max(), high), high * 1.5)
    margin = 0.06 * (high - low) or 0.05
    ax.set_ylim(max(low - margin, 0), high + margin)


def _figures(
    study: Study,
    columns: Sequence[ColumnAcrossFits],
    draw: Callable[[Axes, ColumnAcrossFits], None],
    caption: str,
) -> list[Figure]:
    """The strongest few for the body, and then the others for the appendix."""

    def strength(at: int) -> float:
        share, logs = columns[at].classes["share"], np.log(columns[at].classes["relativity"])
        return float((share * (logs - (share * logs).sum()) ** 2).sum())

    ranked = sorted(range(len(columns)), key=strength, reverse=True)
    rest = sorted(ranked[_PANELS:])
    pages = [sorted(ranked[:_PANELS])]
    pages += [rest[at : at + style.MOST_PANELS] for at in range(0, len(rest), style.MOST_PANELS)]
    figures: list[Figure] = []
    for page in filter(None, pages):
        drawing, axes = style.panels(len(page), ncols=4 if len(page) == 4 else 3, row_height=1.9)
        for ax, at in zip(axes, page, strict=True):
            draw(ax, columns[at])
            ax.set_title(_title(study, columns[at]))
        drawing.supylabel("Relativity", fontsize="medium")
        style.legend(*axes, below=True)
        said = f"The weaker tables. {caption}" if figures else caption
        figures.append(Figure(drawing, said, appendix=bool(figures)))
    return figures
