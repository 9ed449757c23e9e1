"""The fitted models side by side: their fit, their coefficients and their premiums."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.appraisal import (
    QUANTILES,
    appraise,
    classical_credibility,
    classical_standard,
    main_models,
    selected_first,
)
from workbench.data.portfolio import COUNT
from workbench.recipe import catalogue
from workbench.recipe.catalogue import (
    EXTERNAL,
    MODELS,
    Role,
    model_label,
    name,
    opening,
    with_role,
)
from workbench.views.blocks import Blocks, Bullets, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import FAMILY_NAMES, of_largest_cover
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.recipe.fitted import Part
    from workbench.study.study import Study


_MOST_COEFFICIENTS = 60


def _single_parts(study: Study) -> dict[str, Part]:
    """The models that are one estimator; where covers differ, that of the largest."""
    first = {
        key: next(iter(c.components.values()), ()) for key, c in study.recipe.candidates.items()
    }
    return {key: parts[0] for key, parts in first.items() if len(parts) == 1}


def _distributions(parts: list[Part]) -> str:
    if parts[0].family == "tweedie":  # a part for each cover
        return f"Tweedie, p = {formats.in_words(f'{part.power:.2f}' for part in parts)}"
    families = (capitalized(FAMILY_NAMES[part.family]) for part in parts if part.family)
    return " × ".join(dict.fromkeys(families)) or "None assumed"


@exhibit
def comparison(study: Study) -> Blocks:
    """Campo and Antonio's table 3 for this book: each model and set of factors on the hold-out."""
    scores, candidates = appraise(study).holdout, study.recipe.candidates
    models = {key: candidate.parts for key, candidate in candidates.items() if candidate.parts}
    keys = [key for key in models if key in scores]
    if not keys:
        return Blocks(Skipped("The study fits no tariff model to compare here."))
    records = [
        (
            _distributions(models[key]),
            len({name for part in models[key] for name in part.factors}),
            scores[key]["gini"],
            scores[key]["loss_ratio"],
        )
        for key in keys
    ]
    table = pd.DataFrame(
        records,
        pd.Index(map(model_label, keys), name="Model"),
        ["Distribution", "Factors", "Gini", "Actual / expected"],
    )
    caption = (
        f"on the hold-out, which is {study.holdout.description}. These figures take "
        "no part in selecting a model."
    )
    writers: dict[str, Any] = {"Gini": formats.percent, "Actual / expected": ".3f"}
    main = table.loc[[model_label(key) for key in keys if key in main_models(study)]]
    bold = [model_label(study.validation.selected)]
    note = "Each is fitted on the training rows. The model of the tariff is in bold."
    if len(main) == len(table):
        whole = Table(table, f"Each model {caption}", writers, note=note, bold=bold)
        return Blocks(whole, _ingredients(study, scores))
    return Blocks(
        Table(main, f"The main models {caption}", writers, note=note, bold=bold),
        _ingredients(study, scores),
        Table(table, f"Every model and variant {caption}", writers, appendix=True, bold=bold),
    )


def _ingredients(study: Study, scores: dict[str, dict[str, float]]) -> Text | None:
    """What each ingredient adds to the Gini index, all else equal."""
    kind = catalogue.GLMM if catalogue.GLMM in scores else catalogue.GLMC
    structure = study.recipe.structure
    same = set(structure.internal) == set(structure.factors)
    plainer = [row for row in MODELS.values() if row.variant_of == kind and row.without]
    steps = [(kind, catalogue.GLM, "the hierarchy")]
    steps += [
        (kind, row.key, row.without) for row in plainer if not (same and EXTERNAL in row.needs)
    ]
    changes = [
        f"{formats.fixed(100 * gain, 1, sign=True)} points for {what}"
        for full, without, what in steps
        if {full, without} <= set(scores)
        and np.isfinite(gain := scores[full]["gini"] - scores[without]["gini"])
    ]
    if not changes:
        return None
    text = (
        f"Against the same model without {'each' if len(changes) > 1 else 'it'}, the hold-out "
        f"Gini of {name(kind)} changes by "
        f"{formats.in_words(changes)}."
    )
    if same and study.portfolio.roles.external:
        text += " No external factor was chosen, so the internal models are the full ones."
    return Text(f"{text} The validation tests whether such differences are more than noise.")


@exhibit
def fits(study: Study) -> Blocks:
    """Convergence, likelihood, balance and negative premiums."""
    recipe, parts, fitted = study.recipe, _single_parts(study), appraise(study).in_sample
    models = {key: part.model for key, part in parts.items()}
    table = pd.DataFrame(
        [
            (
                model.n_parameters_,
                model.aic_ if parts[key].family else np.nan,
                model.converged_,
                model.off_balance_,
                fitted.get(key, {}).get("floored", np.nan),
            )
            for key, model in models.items()
        ],
        pd.Index(map(model_label, models), name="Model"),
        ["Parameters", "AIC", "Converged", "Actual / expected", "Rates of zero or less"],
    )
    stuck = [name(key) for key, candidate in recipe.candidates.items() if not candidate.converged]
    sentences = ["Every fitted model converged."]
    if stuck:
        sentences = [f"These did not converge, and cannot be selected: {formats.in_words(stuck)}."]
    if models:
        worst = max(models, key=lambda key: abs(models[key].off_balance_ - 1))
        gap = 1 / models[worst].off_balance_ - 1
        sentences.append(
            "Fitted and observed totals agree without balancing."
            if abs(gap) < 5e-5
            else f"Of those that model the rate at once, {name(worst)} is furthest from the "
            "observed total before balancing, at "
            f"{formats.change(gap, 2)}; a shift of the intercept removes such a gap."
        )
    for key in with_role(Role.ADDITIVE, fitted):
        rows = fitted[key]["floored"]
        count = f"{formats.count(rows, 'row')} ({formats.percent(rows / len(study.rows))})"
        sentences.append(
            f"{opening(key)} adds its effects, and gives {count if rows else 'no row'} "
            "a premium of zero or less."
        )
    if models:
        sentences += filter(None, [of_largest_cover(study).strip()])
    failures = [
        f"{opening(key)} could not be fitted. {why}" for key, why in recipe.failures.items()
    ]
    note = (
        "Compare an AIC only within one kind of model. A graduated model's counts effective "
        "degrees of freedom."
    )
    if study.portfolio.roles.hierarchy:
        note += (
            " GLMC's is that of its last GLM, conditional on the effects, and that of a grouped "
            "hierarchy does not count the search for its groups."
        )
    details = Table(
        table,
        "The fits on the training rows. Actual / expected is taken before balancing."
        + of_largest_cover(study),
        {"AIC": ",.0f", "Actual / expected": ".4f"},
        appendix=True,
        note=note if with_role(Role.OWN_AIC, models) else "",
    )
    return Blocks(
        Text(" ".join(sentences), lead="Convergence and balance."),
        Bullets(failures) if failures else None,
        details if models else None,
    )


@exhibit
def coefficients(study: Study) -> Blocks:
    """The factors' relativities with their intervals, with and without the hierarchy."""
    parts = _single_parts(study)
    tables: dict[str, pd.DataFrame] = {
        key: model.relativities().set_index(["factor", "level"])
        for key in with_role(Role.DIRECT, parts)
        if (model := parts[key].regression)
    }
    tables = {key: table[table["upper"] > table["lower"]] for key, table in tables.items()}
    tables = {key: table for key, table in tables.items() if len(table)}
    if not tables:
        return Blocks(Skipped("No GLM, GLMC or GLMM has a rating factor, so none is shown."))
    main = selected_first(study, tables)[0]
    levels = tables[main].index
    shown = levels[levels.isin(tables[main]["exposure"].nlargest(_MOST_COEFFICIENTS).index)]
    halves = np.array_split(np.arange(len(shown)), 2 if len(shown) > 10 else 1)
    height = 0.9 + (0.1 + 0.03 * len(tables)) * len(halves[0])
    fig, grid = style.figure(1, len(halves), height=height, squeeze=False, sharex=True)
    for ax, half in zip(grid[0], halves, strict=True):
        for number, (key, table) in enumerate(tables.items()):
            part = table.reindex(shown[half])[["relativity", "lower", "upper"]].clip(0.01, 100)
            y = np.arange(len(half)) + 0.25 * (number - (len(tables) - 1) / 2)
            look = style.series(number, marker=True) | {"linestyle": "", "markersize": 2.5}
            ax.hlines(y, part["lower"], part["upper"], color=look["color"], linewidth=0.8)
            ax.plot(part["relativity"], y, label=model_label(key), **look)
        names = [f"{_term(study, factor)}: {level}" for factor, level in shown[half]]
        ax.set_yticks(range(len(names)), [formats.shorten(text, 38) for text in names])
        style.reference_line(ax, 1, "x")
        ax.set(xscale="log", xlabel="Relativity", ylim=(len(halves[0]) - 0.5, -0.5))
    style.legend(grid[0, 0], below=True)
    caption = "The relativities of the papers' models on the training rows, with 95% intervals."
    if len(shown) < len(levels):
        caption += f" Of {len(levels):,} levels, the {len(shown)} largest are shown."
    if study.settings.selection.dispersion != "pearson":
        caption += " They are sandwich intervals, clustered by client where clients recur."
    elif catalogue.GLMC in tables:
        caption += " GLMC's intervals take the group effects as known."
    caption += of_largest_cover(study)
    return Blocks(
        Text(_coefficient_finding(study, tables, main) + of_largest_cover(study)),
        Figure(fig, caption, appendix=True),
    )


def _term(study: Study, term: str) -> str:
    columns = {":".join(pair): pair for pair in study.recipe.structure.interactions}.get(
        term, [term]
    )
    return formats.shorten(" × ".join(map(study.label, columns)), 24)


def _coefficient_finding(study: Study, tables: dict[str, pd.DataFrame], main: str) -> str:
    table = tables[main]
    clear = int(((table["lower"] > 1) | (table["upper"] < 1)).sum())
    text = (
        f"In {name(main)} of the training rows, the interval excludes 1 for {clear} of "
        f"{formats.count(len(table), 'level')}. The intervals do not allow for the search that "
        "chose the factors and bands."
    )
    if main != catalogue.GLM and catalogue.GLM in tables:
        moves = np.log(table["relativity"] / tables[catalogue.GLM]["relativity"]).dropna()
        if len(moves) and moves.abs().max() > 0.005:
            factor, level = most = moves.abs().idxmax()
            before, after = (
                formats.fixed(tables[k].loc[most, "relativity"]) for k in (catalogue.GLM, main)
            )
            text += (
                f" Allowing for the hierarchy moves {_term(study, factor)} '{level}' most, "
                f"from {before} to {after}."
            )
    return text


@exhibit
def relative_premiums(study: Study) -> Blocks:
    """Each model's premium against Jewell's (the GLM's, with no hierarchy), on the hold-out."""
    appraisal = appraise(study)
    table, benchmark = appraisal.relative, appraisal.benchmark
    if benchmark is None or table.empty:
        return Blocks(Skipped("Relative premiums need Jewell or the GLM, and one other model."))
    table = table.loc[[key for key in table.index if key in main_models(study)] or table.index]
    fig, ax = style.figure(height=0.75 + 0.14 * len(table))
    y, (low, lower, middle, upper, high) = np.arange(len(table)), (table[q] for q in QUANTILES)
    ax.hlines(y, low, high, color=style.NAVY, linewidth=0.8)
    ax.hlines(y, lower, upper, color=style.NAVY, linewidth=5)
    ax.plot(middle, y, "|", color=style.ORANGE, markersize=7, markeredgewidth=1.5)
    style.level_axis(ax, map(model_label, table.index), "y")
    style.reference_line(ax, 0, "x")
    style.percent_axis(ax, "x")
    ax.set(xlabel=f"Premium against that of {name(benchmark)}", ylim=(len(table) - 0.5, -0.5))
    key = selected_first(study, table.index)[0]
    finding = (
        f"{opening(key)} is cheaper than {name(benchmark)} for "
        f"{formats.percent(table['cheaper'][key], 0)} of the rows. Nine rows in ten move "
        f"by between {formats.change(low[key], 0)} and {formats.change(high[key], 0)}."
    )
    caption = (
        "Relative premiums over the hold-out's rows: the median, the middle half, and the range "
        "from 5% to 95%."
    )
    return Blocks(Figure(fig, caption), Text(finding))


@exhibit
def classical(study: Study) -> Blocks:
    """Limited-fluctuation credibility of each rating column's levels."""
    if COUNT not in study.rows:
        return Blocks(Skipped("Limited-fluctuation credibility needs claim counts."))
    standard, variation = classical_standard(study)
    total, (overall, by_level) = study.rows[COUNT].sum(), classical_credibility(study, standard)
    text = (
        "For the observed rate to lie within 5% of its mean nine times in ten, a Poisson frequency "
        "needs 1,082 claims"
    )
    if variation is not None:
        text += (
            f", and loss cost needs {formats.count(standard)}, since the modelled claim sizes have "
            f"a coefficient of variation of {formats.fixed(variation)}"
        )
    text += (
        f". The training rows hold {formats.count(total, 'claim')}, for a credibility of "
        f"{formats.fixed(overall)} by the square-root rule."
    )
    records = {}
    for column, z in by_level.items():
        records[study.label(column)] = (len(z), int((z == 1).sum()), np.median(z), z.min())
    columns = ["Levels", "Fully credible", "Median credibility", "Lowest credibility"]
    table = pd.DataFrame.from_dict(records, orient="index", columns=columns).rename_axis("Column")
    caption = (
        "Limited-fluctuation credibility of the levels that the training rows' search keeps. "
        "Unlike Bühlmann's, it ignores how much the levels differ."
    )
    writers = dict.fromkeys(columns[2:], ".2f")
    return Blocks(Text(text), Table(table, caption, writers, appendix=True) if records else None)
