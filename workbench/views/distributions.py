"""Notebook 02: the families of counts and sizes, the Tweedie power, and the two routes compared."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.data.portfolio import COUNT, LOSS, by_peril
from workbench.views import formats, style
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.wording import in_currency
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.structure.distributions import FamilyComparison
    from workbench.structure.learn import Structure
    from workbench.study.study import Study

FAMILY_NAMES = {
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "gamma": "gamma",
    "inverse_gaussian": "inverse Gaussian",
    "lognormal": "lognormal",
    "tweedie": "Tweedie",
    "gaussian": "Gaussian",
}
_FEWEST_SIZES = 10
_CLOSE = 2.0  # a gap in AIC that does not separate two families

_Comparisons = dict[str | None, "FamilyComparison"]


def counts(study: Study) -> Block:
    """Poisson against negative binomial, with a test of overdispersion and quantile residuals."""
    if COUNT not in study.rows:
        return Skipped("The study has no claim counts, so no count distribution is fitted.")
    found = study.stage("count families", lambda: _compare(study, "frequency"))
    if not found:
        return Skipped("There are too few claims to compare count distributions.")
    texts = [_count_finding(study, peril, result) for peril, result in found.items()]
    shape = {"theta": "θ"}
    table = _family_table(study, found, shape, "Distributions of the claim count.")
    peril, largest = next(iter(found.items()))
    if not largest.residuals:
        skipped = Skipped("The counts are not whole numbers, so they have no quantile residuals.")
        return Blocks(*texts, table, skipped)
    what = f"Randomized quantile residuals of the claim counts{_of(peril)}"
    return Blocks(*texts, table, _residual_figure(largest, what, "Expected claims of the row"))


def sizes(study: Study) -> Block:
    """Gamma against inverse Gaussian and lognormal, by AIC, BIC and quantile residuals."""
    if reason := lacks_both(study):
        return Skipped(f"{reason}, so no distribution of the claim size is fitted.")
    found = study.stage("size families", lambda: _compare(study, "severity"))
    if not found:
        return Skipped("There are too few different claim sizes to compare distributions.")
    texts = [_size_finding(study, peril, result) for peril, result in found.items()]
    caption = "Distributions of the claim size. The lognormal's likelihood includes its Jacobian."
    peril, largest = next(iter(found.items()))
    return Blocks(
        *texts,
        _family_table(study, found, {"dispersion": "Dispersion"}, caption),
        _residual_figure(
            largest,
            f"Quantile residuals of each row's average claim{_of(peril)}",
            f"Fitted severity{in_currency(study)}",
        ),
    )


def power(study: Study) -> Block:
    """The profile likelihood of the Tweedie power, with its 95% interval."""
    if LOSS not in study.rows:
        return Skipped("The study has no losses, so no Tweedie model is fitted.")
    from workbench.structure.distributions import profile_power

    profile = study.stage("power", lambda: profile_power(study.rows, study.recipe.structure))
    decimals = min(max(formats.decimals_for(profile.upper - profile.lower, 2), 2), 4)
    estimate, lower, upper = (
        formats.fixed(value, decimals) for value in (profile.estimate, profile.lower, profile.upper)
    )
    if profile.at_bound:
        nearest = "Poisson" if profile.estimate < 1.5 else "gamma"
        text = (
            f"The likelihood is greatest at the bound p = {estimate}, so the losses behave as a "
            f"{nearest} variable does, and the power has no two-sided interval."
        )
    else:
        shape = formats.significant((2 - profile.estimate) / (profile.estimate - 1), 2)
        text = (
            f"The likelihood peaks at p = {estimate}, with a 95% interval of {lower} to {upper}. "
            f"That is a Poisson number of gamma claims of shape {shape}."
        )
    if given := study.settings.models.power:
        place = "inside" if profile.lower <= given <= profile.upper else "outside"
        text += f" The study fixes p = {given:g}, which is {place} the interval."
    else:
        text += " Each model of the study estimates its own power."

    drawing, ax = style.figure(height=1.7)
    ax.plot(profile.curve.index, profile.curve, **style.series(0))
    ax.axvspan(profile.lower, profile.upper, color=style.LIGHT, zorder=0.5, label="95% interval")
    style.reference_line(ax, -1.92)
    ax.set(xlabel="Tweedie power p", ylabel="Log-likelihood less its maximum")
    style.legend(ax, loc="upper right")
    caption = f"Profile likelihood of the Tweedie power. {_conditional(study)}"
    return Blocks(Text(text), Figure(drawing, caption.strip()))


def lacks_both(study: Study) -> str:
    """Why frequency and severity cannot be told apart, or nothing if they can."""
    if COUNT not in study.rows:
        return "The study has no claim counts"
    return "" if LOSS in study.rows else "The study has no losses"


def _compare(study: Study, kind: Any) -> _Comparisons:
    """By peril, the costliest first."""
    from workbench.structure.distributions import compare_count_families, compare_size_families
    from workbench.structure.target import Target

    rows, seed, found = study.rows, study.settings.seed, {}
    perils: list[str | None] = [None]
    if LOSS in rows and study.training.roles.perils:
        perils = sorted(study.training.roles.perils, key=lambda p: -rows[by_peril(LOSS, p)].sum())
    for peril in perils:
        target = Target(kind, getattr(study.settings.models, kind), peril=peril)
        y = target.of(rows)[1]
        if kind == "frequency" and y.any():
            gross_up = study.recipe.basis.frequency_factor(study.training)
            found[peril] = compare_count_families(rows, _structure(study, target), seed, gross_up)
        elif kind == "severity" and len(np.unique(y.astype(np.float32))) >= _FEWEST_SIZES:
            found[peril] = compare_size_families(rows, _structure(study, target), seed)
    return found


def _structure(study: Study, target: Any) -> Structure:
    """The recipe's own, unless the study does not compare the model that has it."""
    from workbench.structure.learn import learn_structure

    recipe, settings = study.recipe, study.settings
    product = recipe.candidates.get("frequency_severity")
    parts = product.parts if product else []
    for structure in (recipe.structure, *(part.structure for part in parts)):
        if structure.target == target:
            return structure
    roles = study.training.roles
    return learn_structure(
        study.rows, target, roles, settings.bands, settings.zones, settings.selection
    )


def _of(peril: str | None) -> str:
    return "" if peril is None else f" for {peril}"


def _conditional(study: Study) -> str:
    roles = study.training.roles
    grouped = roles.hierarchy or roles.crossed
    return "The likelihood is conditional on the hierarchy's effects." if grouped else ""


def _p(value: float) -> str:
    text = formats.p_value(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def _count_finding(study: Study, peril: str | None, result: FamilyComparison) -> Text:
    test, used = result.overdispersion, study.settings.models.frequency
    assert test is not None
    over = test.p_value < 0.05
    text = (
        f"The counts vary {'more than' if over else 'no more than'} a Poisson's "
        f"(likelihood ratio {formats.fixed(test.likelihood_ratio, 1)}, {_p(test.p_value)}; "
        f"score test z = {formats.fixed(test.score, 1)}, {_p(test.score_p_value)}; "
        f"Pearson's dispersion {formats.fixed(test.pearson)}). "
        f"The study uses the {FAMILY_NAMES[used]}."
    )
    if over and used == "poisson":
        text += (
            " Its means stay consistent, but its own intervals are too narrow; "
            "models.frequency: negative_binomial allows for the extra variance."
        )
    return Text(text, lead=f"Claim counts{_of(peril)}.")


def _size_finding(study: Study, peril: str | None, result: FamilyComparison) -> Text:
    aic, used = result.table["aic"].sort_values(), study.settings.models.severity
    best, second = aic.index[:2]
    gap = aic.iloc[1] - aic.iloc[0]
    nearest = min(result.residuals, key=lambda family: result.residuals[family].distance)
    text = (
        f"On {formats.count(result.n_rows, 'row')} with a claim, the {FAMILY_NAMES[best]} has the "
        f"lowest AIC, {formats.fixed(gap, 0 if gap > 10 else 1)} below the {FAMILY_NAMES[second]}'s"
        f"{', which is too close to tell them apart' if gap < _CLOSE else ''}. The residuals of "
        f"the {FAMILY_NAMES[nearest]} are the nearest to normal. The study uses the "
        f"{FAMILY_NAMES[used]}."
    )
    if used == "gamma" and best != used:
        text += " A gamma GLM estimates the mean consistently whatever the true shape."
    if study.recipe.basis.threshold:
        text += " Claims are capped, which thins the upper tail under every family."
    return Text(text, lead=f"Claim sizes{_of(peril)}.")


def _family_table(study: Study, found: _Comparisons, shape: dict[str, str], caption: str) -> Table:
    parts, best, notes = [], [], [_conditional(study)]
    for peril, result in found.items():
        table = result.table
        names = {
            f: capitalized(FAMILY_NAMES[f]) + (f": {peril}" if peril else "") for f in table.index
        }
        columns = {"n_parameters": "Parameters", **shape, "loglik": "Log-likelihood"}
        part = table.rename(columns=columns)[list(columns.values())]
        part["AIC"], part["BIC"] = table["aic"], table["bic"]
        part["AIC over best"] = table["aic"] - table["aic"].min()
        parts.append(part.rename(index=names))
        best.append(names[table["aic"].idxmin()])
        notes += [f"{names[f]} did not converge." for f in table.index[~table["converged"]]]
    whole = ["Parameters", "Log-likelihood", "AIC", "BIC", "AIC over best"]
    shown: dict[str, Any] = dict.fromkeys(whole, formats.count)
    shown |= dict.fromkeys(shape.values(), formats.significant)
    frame = pd.concat(parts).rename_axis("Family")
    return Table(frame, caption, shown, bold=best, note=" ".join(filter(None, notes)))


def _residual_figure(result: FamilyComparison, what: str, fitted_label: str) -> Figure:
    """One QQ plot for all the families, then each one's residuals against its fitted values."""
    drawing, (qq, *axes) = style.figure(1, 1 + len(result.residuals), height=2.2)
    for i, ((family, residuals), ax) in enumerate(zip(result.residuals.items(), axes, strict=True)):
        name, look = capitalized(FAMILY_NAMES[family]), style.series(i)
        qq.plot(residuals.quantiles["normal"], residuals.quantiles["observed"], label=name, **look)
        sample = residuals.sample
        ax.scatter(sample["fitted"], sample["residual"], 3, look["color"], alpha=0.4, linewidths=0)
        style.reference_line(ax, 0.0)
        ax.set(title=name, xlabel=fitted_label, xscale="log")
    axes[0].set_ylabel("Residual")
    qq.axline((0, 0), slope=1, color=style.GREY, linewidth=0.7)
    low, high = qq.get_ylim()
    reach = round(2 * max(map(abs, qq.get_xlim())))
    qq.set(title="QQ plot", xlabel="Normal quantile", ylabel="Residual")
    for ax in (qq, *axes):
        ax.set_ylim(max(low, -reach), min(high, reach))
    style.legend(qq, below=True)
    sampled = len(sample) < result.n_rows
    note = f" The scatter plots show {formats.count(len(sample))} rows drawn at random." * sampled
    if max(-low, high) > reach:
        note += f" The panels stop at ±{reach:.0f}."
    return Figure(drawing, f"{what}. Under the right family they follow the diagonal.{note}")
