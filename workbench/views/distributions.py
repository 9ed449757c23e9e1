"""The families of counts and sizes, the Tweedie power, and the two routes to loss cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.analysis.decomposition import decomposition_of
from workbench.analysis.distributions import families_of, power_of
from workbench.data.portfolio import COUNT, LOSS
from workbench.recipe import catalogue
from workbench.recipe.catalogue import Role, by_lead, model_label, with_role
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import (
    FAMILY_NAMES,
    in_currency,
    of_largest_cover,
    rate_axis,
    rate_ticks,
    target_name,
)
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.analysis.decomposition import Decomposition
    from workbench.analysis.distributions import FamilyComparison, Residuals
    from workbench.recipe.fitted import FittedModel, Part
    from workbench.study.study import Study

_NO_COUNTS, _NO_LOSSES = "The study has no claim counts", "The study has no losses"
_CLOSE = 2.0  # a gap in AIC that does not separate two families

_Comparisons = dict[str | None, "FamilyComparison"]
_SERIES = {
    "frequency": "Frequency",
    "severity": "Severity",
    "product": "Frequency × severity",
    "direct": "Tweedie",
}


@exhibit
def counts(study: Study) -> Block:
    """Poisson against negative binomial, with a test of overdispersion and quantile residuals."""
    if COUNT not in study.rows:
        return Skipped(
            "The study has no claim counts, so no count distribution is fitted.", cause=_NO_COUNTS
        )
    found = families_of(study, "frequency")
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
    return Blocks(
        *texts,
        table,
        _residual_figure(largest.residuals, largest.n_rows, what, "Expected claims of the row"),
    )


@exhibit
def sizes(study: Study) -> Block:
    """Gamma against inverse Gaussian and lognormal, by AIC, BIC and quantile residuals."""
    if reason := lacks_both(study):
        return Skipped(f"{reason}, so no distribution of the claim size is fitted.", cause=reason)
    found = families_of(study, "severity")
    if not found:
        return Skipped("There are too few different claim sizes to compare distributions.")
    texts = [_size_finding(study, p, found[p], first=not at) for at, p in enumerate(found)]
    caption = "Distributions of the claim size. The lognormal's likelihood includes its Jacobian."
    peril, largest = next(iter(found.items()))
    return Blocks(
        *texts,
        _family_table(study, found, {"dispersion": "Dispersion"}, caption),
        _residual_figure(
            largest.residuals,
            largest.n_rows,
            f"Quantile residuals of each row's average claim{_of(peril)}",
            f"Fitted severity{in_currency(study)}",
        ),
    )


@exhibit
def power(study: Study) -> Block:
    """The profile likelihood of the Tweedie power, with its 95% interval."""
    if LOSS not in study.rows:
        return Skipped("The study has no losses, so no Tweedie model is fitted.", cause=_NO_LOSSES)

    profile = power_of(study)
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
    caption = f"Profile likelihood of the Tweedie power. {_conditional(study)}".strip()
    cover = of_largest_cover(study)
    return Blocks(Text(text + cover), Figure(drawing, caption + cover, appendix=True))


@exhibit
def residuals(study: Study) -> Block:
    """Randomized quantile residuals of the Tweedie model, and its chance of no loss."""
    if LOSS not in study.rows:
        return Skipped("The study has no losses, so no Tweedie model is fitted.", cause=_NO_LOSSES)
    profile = power_of(study)
    found, (observed, modelled) = profile.residuals, profile.no_loss
    normal, top = found.quantiles.iloc[-1][["normal", "observed"]]
    text = (
        f"The model expects no loss on {formats.percent(modelled)} of the training rows, and "
        f"{formats.percent(observed)} have none. The distribution of its residuals is within "
        f"{formats.fixed(100 * found.distance, 1)} percentage points of the normal. The largest is "
        f"{formats.fixed(top, 1)}, where about {formats.fixed(normal, 1)} is expected."
    )
    if top > normal + 1:
        text += " So the tail is heavier than a Tweedie's. The fitted means stay consistent."
    what = f"Randomized quantile residuals of the Tweedie model{_of(study.recipe.target.peril)}"
    figure = _residual_figure(
        {"tweedie": found}, profile.n_rows, what, f"{rate_axis(study)}, fitted"
    )
    rate_ticks(study, figure.figure.axes[-1], axis="x")
    return Blocks(Text(text, lead=f"Tweedie residuals{_of(study.recipe.target.peril)}."), figure)


def lacks_both(study: Study) -> str:
    """Why frequency and severity cannot be told apart, or nothing if they can."""
    if COUNT not in study.rows:
        return _NO_COUNTS
    return "" if LOSS in study.rows else _NO_LOSSES


def _of(peril: str | None) -> str:
    return "" if peril is None else f" for {peril}"


def _conditional(study: Study) -> str:
    roles = study.training.roles
    grouped = roles.hierarchy or roles.crossed
    return "The likelihood is conditional on the hierarchy's effects." if grouped else ""


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {formats.p_value(value)}"


def _count_finding(study: Study, peril: str | None, result: FamilyComparison) -> Text:
    test, used = result.overdispersion, study.settings.models.frequency
    assert test is not None
    over = test.p_value < 0.05
    text = (
        f"The counts vary {'more than' if over else 'no more than'} a Poisson's "
        f"(likelihood ratio {formats.fixed(test.likelihood_ratio, 1)}, {_p(test.p_value)}; "
        f"score test z = {formats.fixed(test.score, 1)}, {_p(test.score_p_value)}; "
        f"Pearson's dispersion {formats.fixed(test.pearson)}). "
        f"The study's GLMs use the {FAMILY_NAMES[used]}."
    )
    if over and used == "poisson":
        text += (
            " Its means stay consistent, but its own intervals are too narrow; "
            "models.frequency: negative_binomial allows for the extra variance."
        )
    return Text(text, lead=f"Claim counts{_of(peril)}.")


def _size_finding(study: Study, peril: str | None, result: FamilyComparison, first: bool) -> Text:
    aic, used = result.table["aic"].sort_values(), study.settings.models.severity
    best, second = aic.index[:2]
    gap = aic.iloc[1] - aic.iloc[0]
    nearest = min(result.residuals, key=lambda family: result.residuals[family].distance)
    text = (
        f"On {formats.count(result.n_rows, 'row')} with a claim, the {FAMILY_NAMES[best]} has the "
        f"lowest AIC, {formats.fixed(gap, 0 if gap > 10 else 1)} below the {FAMILY_NAMES[second]}'s"
        f"{', which is too close to tell them apart' if gap < _CLOSE else ''}. The residuals of "
        f"the {FAMILY_NAMES[nearest]} are the nearest to normal."
    )
    if not first:
        return Text(text, lead=f"Claim sizes{_of(peril)}.")
    text += f" The study's GLMs use the {FAMILY_NAMES[used]}."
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
    return Table(
        frame, caption, shown, len(found) > 1, bold=best, note=" ".join(filter(None, notes))
    )


def _residual_figure(
    found: dict[str, Residuals], n_rows: int, what: str, fitted_label: str
) -> Figure:
    """One QQ plot for all the families, then each one's residuals against its fitted values."""
    drawing, (qq, *axes) = style.figure(1, 1 + len(found), height=2.2)
    for i, ((family, own), ax) in enumerate(zip(found.items(), axes, strict=True)):
        name, look = capitalized(FAMILY_NAMES[family]), style.series(i)
        qq.plot(own.quantiles["normal"], own.quantiles["observed"], label=name, **look)
        sample = own.sample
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
    sampled = len(sample) < n_rows
    note = (
        f" The scatter plots show {formats.count(len(sample))} rows drawn at random."
        if sampled
        else ""
    )
    if max(-low, high) > reach:
        note += f" The panels stop at ±{reach:.0f}."
    return Figure(
        drawing, f"{what}. Under the right family they follow the diagonal.{note}", appendix=True
    )


@exhibit
def side_by_side(study: Study) -> Block:
    """Each route's factors and relativities, and where frequency and severity pull apart."""
    if reason := lacks_both(study):
        return Skipped(
            f"{reason}, so frequency and severity cannot be modelled apart.", cause=reason
        )
    candidates, failures = study.recipe.candidates, study.recipe.failures
    key = next(iter(by_lead(with_role(Role.DIRECT, candidates))), None)
    if catalogue.FREQUENCY_SEVERITY in failures:
        return Skipped(
            f"Frequency and severity were not fitted. {failures[catalogue.FREQUENCY_SEVERITY]}"
        )
    if key is None or catalogue.FREQUENCY_SEVERITY not in candidates:
        return Skipped("The study does not fit both frequency-severity and a direct Tweedie model.")

    product, direct = candidates[catalogue.FREQUENCY_SEVERITY], candidates[key]
    result = decomposition_of(study, key)
    low, _, high = result.agreement
    summary = Text(
        f"Before it is balanced, frequency times severity gives "
        f"{formats.percent(result.unbalanced)} of the modelled losses. "
        f"For nine tenths of the exposure its rate is between "
        f"{formats.percent(low, 0)} and {formats.percent(high, 0)} of the Tweedie "
        f"{model_label(key)}'s. Validation judges which prices better.",
        lead="The two routes.",
    )
    table = _parts_table(study, product, direct)
    if not result.relativities:
        return Blocks(
            summary, table, Skipped("No model has a factor, so there are no relativities.")
        )
    return Blocks(summary, table, _opposition(study, result), _relativities(study, result, product))


def _parts_table(study: Study, product: FittedModel, direct: FittedModel) -> Table:
    def describe(part: Part) -> dict[str, object]:
        structure, model = part.structure, part.regression
        assert model is not None
        terms = [study.label(name) for name in structure.factors]
        terms += [" × ".join(map(study.label, pair)) for pair in structure.interactions]
        return {
            "Model": f"{capitalized(FAMILY_NAMES[model.family])} {type(model).__name__}",
            "Coefficients": len(model.coef_),
            "Factors": formats.in_words(terms, limit=14),
        }

    rows = {
        capitalized(target_name(part.structure.target)): describe(part) for part in product.parts
    }
    rows |= {capitalized(target_name(p.structure.target)): describe(p) for p in direct.parts}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Target")
    return Table(
        frame,
        "The two routes on the training rows. Each target has its own factors, bands and zones.",
        appendix=True,
    )


def _opposition(study: Study, result: Decomposition) -> Text:
    lead = "Frequency against severity, on the training rows."
    if result.opposed.empty:
        return Text("At no level do they move more than 2% in opposite directions.", lead=lead)
    cases = [
        f"At {study.label(row['factor'])} “{row['level']}”, frequency is "
        f"{formats.change(row['frequency'] - 1, 0)} from the average and severity "
        f"{formats.change(row['severity'] - 1, 0)}, which leaves "
        f"{formats.change(row['product'] - 1, 0)}."
        for _, row in result.opposed.head(2).iterrows()
    ]
    names = formats.in_words(map(study.label, result.opposed["factor"]))
    return Text(
        f"They pull against each other in {names}. {' '.join(cases)} A direct model sees only "
        "what is left.",
        lead=lead,
    )


def _relativities(study: Study, result: Decomposition, product: FittedModel) -> Figure:
    def spread(name: str) -> float:
        table = result.relativities[name]
        return float(np.log(table[list(_SERIES)]).pow(2).sum(axis=1) @ table["exposure"])

    strongest = sorted(result.relativities, key=spread, reverse=True)[: style.MOST_PANELS]
    shown = [name for name in result.relativities if name in strongest]
    drawing, axes = style.factor_panels(len(shown))
    for name, ax in zip(shown, axes, strict=True):
        table = result.relativities[name]
        x = np.arange(len(table))
        style.exposure_bars(ax, x, table["exposure"], label="Exposure")
        for i, (column, label) in enumerate(_SERIES.items()):
            look = style.series(i, marker=len(table) <= 12)
            ax.plot(x, table[column], label=label, linewidth=1.0, markersize=2.5, **look)
        style.reference_line(ax)
        style.level_axis(ax, table.index)
        ax.set_title(study.label(name))
    axes[0].set_ylabel("Relativity")
    style.legend(axes[0], below=True)
    caption = "Relativities of the two routes on the training rows, each against its own average."
    if len(shown) < len(result.relativities):
        caption += f" The {len(shown)} strongest of {len(result.relativities)} factors are shown."
    if len(product.components) > 1:
        caption += " Perils count by their shares of the claims and of the cost."
    if any(part.structure.interactions for part in product.parts):
        caption += " Interactions are left out."
    return Figure(drawing, caption, appendix=len(shown) > 6)
