"""How the models were tested, how they scored, and which one is selected."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from workbench.analysis.appraisal import appraise, main_models
from workbench.data.portfolio import LOSS
from workbench.recipe import catalogue
from workbench.recipe.catalogue import MODELS, model_label, name, opening, spec
from workbench.study.research.comparison import challengers_in_sample
from workbench.views.blocks import Blocks, Bullets, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import by_model, gain_words, points, share, where
from workbench.views.validation.outsiders import how_fitted, outsiders

if TYPE_CHECKING:
    from workbench.study.study import Study
    from workbench.study.validation import Validation, Where


@exhibit
def design(study: Study) -> Blocks:
    """The hold-out, the folds, and the terms on which every model is scored."""
    result, currency = study.validation, study.settings.report.currency
    terms, drawn = result.terms, result.on_folds.replicates
    held = len(study.holdout.test)
    splits = (
        f"The hold-out is {study.holdout.description}: {formats.count(held, 'row')}, "
        f"{formats.percent(held / len(study.portfolio.rows), 0)} of the book. The other rows form "
        f"{result.scheme}. {result.scheme_reason} The cap, trend, bands, zones, factors and "
        "models are learned again in each fold."
    )
    if LOSS not in study.portfolio.rows:
        target = "claim counts"
    elif terms.cap is None:
        target = "uncapped losses"
    else:
        target = f"losses capped at {formats.money(terms.cap, currency)} a claim"
    deviance = "the Poisson deviance"
    if terms.power != 1:
        deviance = f"the Tweedie deviance of power {terms.power:.2f}"
    scoring = (
        f"Every model is scored on {target}, by {deviance}. A prediction of zero or less is scored "
        f"at {formats.percent(terms.floor / terms.mean)} of the average rate. Intervals come from "
        f"{formats.count(study.settings.validation.replicates)} paired bootstrap samples of the "
        f"{formats.count(drawn.units)} {drawn.unit}; they hold the fitted models fixed."
    )
    skipped = [f"Nothing could be fitted for {k}: {why}" for k, why in result.skipped_folds.items()]
    return Blocks(
        Text(splits, lead="The test."),
        Text(scoring, lead="The score."),
        Bullets(skipped) if skipped else None,
    )


@exhibit
def scores(study: Study) -> Blocks:
    """Every model's scores in cross-validation and on the hold-out."""
    result = study.validation
    folds, held = by_model(result.cross_validation), by_model(result.holdout)
    metrics = {"gini": "Gini", "deviance": "Deviance", "loss_ratio": "Actual / expected"}
    table = pd.DataFrame(
        {
            f"{heading}, {part}": frame[metric]
            for part, frame in (("folds", folds), ("hold-out", held))
            for metric, heading in metrics.items()
        }
    ).reindex([model_label(key) for key in result.holdout | result.cross_validation])
    table.columns.name = None
    table["Role"] = pd.Series({model_label(key): _role(result, key) for key in result.models})
    by_metric: dict[str, Any] = {
        "Gini": formats.percent,
        "Deviance": _digits(folds["deviance"]),
        "Actual / expected": ".3f",
    }
    faults = [f"{opening(key)} {why}." for key, why in result.faults.items()]
    writers = {
        f"{heading}, {part}": by_metric[heading]
        for heading in by_metric
        for part in ("folds", "hold-out")
    }
    table, bold = table.rename_axis("Model"), [model_label(result.selected)]
    main = table[table.index.isin([model_label(key) for key in main_models(study)])]
    return Blocks(
        Table(
            main,
            "Scores on rows that the models had not seen. A higher Gini, a lower deviance and an "
            "actual / expected nearer 1 are better.",
            writers,
            bold=bold,
            note="Gini is computed within each fold and averaged. Beaten means too far behind "
            "the selectable model with the lowest deviance for the rule to select it, which is no "
            "test of significance. A yardstick cannot be selected.",
        ),
        Text(_ranking_finding(result)),
        _exceptions(result, main_models(study)),
        Bullets(faults) if faults else None,
        Table(table, "The scores of every model and variant.", writers, appendix=True, bold=bold)
        if len(main) < len(table)
        else None,
        _gini_forms(folds, held),
    )


def _digits(values: pd.Series, digits: int = 4) -> Callable[[float], str]:
    """One number of decimals for a column, but an exponent for a model that is far off."""
    typical = float(values.median())
    decimals = max(formats.decimals_for(typical, digits), 0)
    plain = decimals <= 8 and typical < 1e9
    return lambda v: (
        formats.fixed(v, decimals) if plain and v < 1000 * typical else f"{v:.{digits - 1}e}"
    )


def _role(result: Validation, key: str) -> str:
    if key == result.selected:
        return "selected"
    if key in result.faults:
        return "passed over" if key in MODELS else "failed"
    if key not in result.selectable:
        return "yardstick"
    return "not beaten" if key in result.choice.tied else "beaten"


def _ranking_finding(result: Validation) -> str:
    folds = result.on_folds
    fitted = [key for key in folds.scores if spec(key).fit]
    if not any(folds.ranks_risks(key) for key in fitted):
        return (
            "No model's cross-validated Gini is significantly above zero, allowing for the number "
            "of models: these data do not show that any of them ranks risks better than one rate."
        )
    key = result.selected
    if key not in folds.scores:
        return f"{opening(key)} has no cross-validated score."
    gini, ratio = folds.interval(key, "gini"), result.on_holdout.interval(key, "loss_ratio")
    level = {1: "so it underprices those rows", -1: "so it overprices those rows", 0: ""}[
        int(ratio.lower > 1) - int(ratio.upper < 1)
    ]
    return (
        f"{opening(key)} has a cross-validated Gini of {formats.percent(gini.estimate)} "
        f"({formats.percent(gini.lower)} to {formats.percent(gini.upper)}). On the hold-out, "
        f"actual / expected is {formats.fixed(ratio.estimate, 3)} "
        f"({formats.fixed(ratio.lower, 3)} to {formats.fixed(ratio.upper, 3)})"
        f"{', ' + level if level else ''}."
    )


def _exceptions(result: Validation, keys: list[str]) -> Text | None:
    phrases = {
        "floored": "Predictions of zero or less, scored at the floor",
        "fallbacks": "Rows priced at a base level or the average rate, for a value that is new "
        "or blank",
    }
    sentences = []
    for metric, phrase in phrases.items():
        counts = {
            key: scored[metric] + result.cross_validation.get(key, {}).get(metric, 0)
            for key, scored in result.holdout.items()
            if key in keys
        }
        worst = sorted((key for key in counts if counts[key]), key=lambda key: -counts[key])
        if worst:
            items = [f"{formats.count(counts[key])} for {name(key)}" for key in worst]
            sentences.append(
                f"{phrase}, over the folds and the hold-out: {formats.in_words(items, limit=3)}."
            )
    return Text(" ".join(sentences)) if sentences else None


def _gini_forms(folds: pd.DataFrame, held: pd.DataFrame) -> Table:
    forms = {"normalized_gini": "Normalized", "unweighted_gini": "Unweighted"}
    forms |= {"uncapped_gini": "Uncapped"} if "uncapped_gini" in held else {}
    table = pd.DataFrame(
        {
            f"{heading}, {part}": frame[metric]
            for part, frame in (("folds", folds), ("hold-out", held))
            for metric, heading in forms.items()
        }
    ).reindex(held.index)
    return Table(
        table,
        "The other forms of the Gini index. The normalized form divides by a perfect model's, and "
        "the unweighted form (Campo and Antonio's) counts rows and not exposure.",
        formats=formats.percent,
        appendix=True,
        note="Uncapped: the same rates against whole claims." if len(forms) == 3 else "",
    )


@exhibit
def selection(study: Study, on: Where = "folds") -> Blocks:
    """Each model against the selected one, with paired intervals, and the rule's verdict."""
    result = study.validation
    comparison, selected = result.comparison(on), result.selected
    verdict = Text(f"{result.rule} {result.reason}", lead=f"Selected: {model_label(selected)}.")
    others = [key for key in comparison.scores if key != selected]
    if not others or selected not in comparison.scores:
        return Blocks(verdict, Skipped("There is no other model to compare it with."))
    every = {key: comparison.gain(key, selected) for key in others}
    others = [key for key in others if key in main_models(study)] or others
    gains = [every[key] for key in others]
    close = [
        key
        for key, gain in zip(others, gains, strict=True)
        if gain.verdict == "tied" and _role(result, key) == "beaten"
    ]
    if close:
        verdict.text += (
            f" By the {formats.stated(comparison.confidence)} intervals {where(on)}, it cannot be "
            f"told apart from {formats.in_words(map(name, close), 'or')}."
        )
    is_cut = False
    fig, axes = style.figure(1, 2, height=0.9 + 0.145 * len(others), sharey=True)
    titles = {"gini": "Gini gained (percentage points)", "deviance": "Deviance removed (%)"}
    for ax, (metric, title) in zip(axes, titles.items(), strict=True):
        intervals = 100 * pd.DataFrame([getattr(gain, metric) for gain in gains])
        clear = [getattr(gain, metric).sign != 0 for gain in gains]
        # One model that is far off must not squeeze the others into a line.
        edge = max(3 * intervals["lower"].abs().quantile(0.75), intervals["upper"].max(), 1e-3)
        shown = intervals.clip(lower=-edge)
        ax.hlines(shown.index, shown["lower"], shown["upper"], color=style.NAVY, linewidth=1)
        inside = intervals["estimate"] >= -edge
        faces = pd.Series([style.NAVY if sure else "white" for sure in clear])[inside]
        estimates = shown["estimate"][inside]
        ax.scatter(estimates, estimates.index, 16, list(faces), edgecolors=style.NAVY, zorder=3)
        cut = shown.index[intervals["lower"] < -edge]
        is_cut |= len(cut) > 0
        ax.plot([-edge] * len(cut), cut, "<", color=style.NAVY)
        style.reference_line(ax, 0, "x")
        ax.set_xlabel(title)
    style.level_axis(axes[0], map(model_label, others), "y")
    axes[0].set_ylim(len(others) - 0.5, -0.5)
    table = pd.DataFrame(
        [(points(g.gini), share(g.deviance), _VERDICTS[g.verdict]) for g in every.values()],
        index=pd.Index(map(model_label, every), name="Model"),
        columns=["Gini gained (points)", "Deviance removed", "Verdict"],
    )
    about = (
        f"against {name(selected)} {where(on)}, with paired "
        f"{formats.stated(comparison.confidence)} intervals."
    )
    return Blocks(
        Figure(
            fig,
            f"The main models {about} Right of zero is better; a hollow mark's interval includes "
            f"zero{', and a triangle marks one that runs off the axis' * is_cut}. {_OF_WHOSE}",
        ),
        verdict,
        _benchmark(result),
        Table(table, f"Every model {about}", appendix=True, note=_OF_WHOSE),
    )


_OF_WHOSE = "Deviance removed is a share of that of the model compared against."
_VERDICTS = {
    "better": "better",
    "worse": "worse",
    "mixed": "better in one, worse in the other",
    "tied": "cannot be told apart",
}


def _benchmark(result: Validation) -> Text | None:
    """Whether these data agree with the literature, in which GLMC and the GLMM beat Jewell."""
    folds = result.on_folds
    sentences = [
        f"{opening(key)} {gain_words(folds.gain(key, catalogue.JEWELL), 'Jewell')}."
        for key in (catalogue.GLMC, catalogue.GLMM)
        if {key, catalogue.JEWELL} <= set(folds.scores)
    ]
    return Text(" ".join(sentences), lead="Against Jewell, in the folds.") if sentences else None


@exhibit
def yardsticks(study: Study) -> Blocks:
    """The selected model against the current premium, the flexible models and the true rate."""
    result, findings = study.validation, []
    capped = result.terms.cap is not None
    prices = study.portfolio.roles.outside_prices
    leads = {key: row.measures for key, row in MODELS.items() if row.measures}
    leads |= {
        key: f"{'Outside price' if key in prices else 'Challenger'}: {key}."
        for key in outsiders(study)
    }
    for key in sorted(leads, key=lambda key: key != catalogue.CURRENT_PREMIUM):
        folds, held = result.gain_over(key, "folds"), result.gain_over(key)
        if folds is None or held is None:
            continue
        text = f"In the folds, {name(result.selected)} {gain_words(folds, name(key))}."
        if held.verdict != folds.verdict:
            text += f" On the hold-out it {gain_words(held, name(key))}."
        if key == catalogue.CURRENT_PREMIUM:
            text += " The premium is rescaled to the training losses, so only its structure counts."
        elif key in prices:
            text += " That price is rescaled to the training losses, so only its structure counts."
        elif key not in MODELS:
            text += how_fitted(study, key)
        if (spec(key).column or key in prices) and capped:
            own, other = (
                formats.percent(result.cross_validation[model]["uncapped_gini"])
                for model in (result.selected, key)
            )
            text += (
                f" {opening(key)} is for uncapped claims; on those, its Gini in the folds is "
                f"{other} and the model's is {own}."
            )
        findings.append(Text(text, lead=leads[key]))
    if catalogue.CURRENT_PREMIUM not in result.holdout:
        return Blocks(*findings, Skipped("The data have no current premium to compare with."))
    return Blocks(*findings)


@exhibit
def stability(study: Study) -> Blocks:
    """Errors in and out of sample, and those of the frequency and severity models apart."""
    result, measured = study.validation, appraise(study)
    in_sample = measured.in_sample | challengers_in_sample(study)
    inside, held = by_model(in_sample), by_model(result.holdout)
    table = pd.DataFrame(
        {
            "MSE, in sample": inside["mse"],
            "MSE, folds": by_model(result.cross_validation)["mse"],
            "MSE, hold-out": held["mse"],
            "Gini, in sample": inside["gini"],
            "Gini, hold-out": held["gini"],
        }
    ).reindex(held.index)
    for peril, kind, *errors in measured.parts.itertuples(index=False):
        row = f"{kind.capitalize()} alone" + (f", {peril}" if pd.notna(peril) else "")
        table.loc[row, ["MSE, in sample", "MSE, hold-out"]] = errors
    folds, main = result.cross_validation, main_models(study)
    drops = {k: v["gini"] - folds[k]["gini"] for k, v in in_sample.items() if k in folds}
    drops = {key: drop for key, drop in drops.items() if pd.notna(drop) and key in main}
    finding = None
    if result.selected in drops:
        text = (
            f"The Gini of {name(result.selected)} is "
            f"{formats.percent(measured.in_sample[result.selected]['gini'])} on its own rows and "
            f"{formats.percent(folds[result.selected]['gini'])} in the folds."
        )
        worst = max(drops, key=lambda key: drops[key])
        if worst != result.selected and drops[worst] > 0:
            text += f" {opening(worst)} loses most, {formats.fixed(100 * drops[worst], 1)} points."
        finding = Text(text, lead="Overfitting.")
    writers = {c: formats.percent if "Gini" in c else _four_digits for c in table}
    caption = (
        "Mean squared error of the rate, and Gini, in and out of sample. A few large claims can "
        "move the squared error of every model at once, so compare models within a column."
    )
    return Blocks(finding, Table(table, caption, formats=writers, appendix=True))


def _four_digits(value: float) -> str:
    return formats.significant(value, 4)
