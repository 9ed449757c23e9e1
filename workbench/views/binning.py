"""The GAM, the bands and zones cut from it, and what the cutting cost.

`target` is "loss_cost", "frequency" or "severity"; by default, the one that the study prices.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.binning import (
    BandReview,
    ZoneReview,
    band_reviews,
    binning_of,
    binnings_of,
    costs_of,
    place_values_of,
    zone_review,
)
from workbench.analysis.exploration import outlines_of
from workbench.analysis.structure import tariff_structure
from workbench.files.labels import MISSING
from workbench.recipe.catalogue import Role, spec
from workbench.views.blocks import Block, Blocks, Bullets, Figure, Skipped, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.binned import band_figure, effect_name, shown, zone_figure
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import NO_PLACE, target_name
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.binning.binning import Binning
    from workbench.data.target import Target
    from workbench.study.study import Study


_PANELS = 9
_TESTED = (
    "The smooths of the training rows. One degree of freedom is a straight line; the test that a "
    "smooth is level is approximate."
)
_TEST_LOOKS: dict = {"Degrees of freedom": ".1f", "χ²": ",.1f", "p": formats.p_value}
_BAND_METHODS = {
    "smooth": "Smooth",
    "quantile": "Equal exposure",
    "experience": "Equal claims",
    "given": "Given",
}
_ZONE_METHODS = {
    "natural_breaks": "the natural breaks of the spatial smooth",
    "equal_exposure": "the spatial smooth, in parts of equal exposure",
    "prefix": "the natural breaks of credibility-weighted effects",
}


@exhibit
def model(study: Study, target: str | None = None, peril: str | None = None) -> Block:
    """The GAM's smooths: their degrees of freedom and tests."""
    binning = binning_of(study, target, peril)
    gam = binning.gam
    if gam is None:
        return Skipped(
            "There is no GAM: the study has no continuous column and no coordinates.",
            cause="no smooth",
        )
    family = gam.family_.name.replace("_", " ")
    family = family.capitalize() if family in ("tweedie", "poisson", "gaussian") else family
    power = f" with power {formats.fixed(gam.power_)}" if gam.family == "tweedie" else ""
    beside = [formats.count(len(gam.factors), "categorical factor")] if gam.factors else []
    if len(gam.variances_):
        groups = formats.in_words(map(study.label, gam.variances_.index))
        beside.append(f"random effects of {groups}")
    text = (
        f"One {family} GAM{power} is fitted to the {_name(binning)} of "
        f"{formats.count(gam.n_rows_, 'training row')}, with smoothness chosen by "
        f"{gam.method.upper()}."
    )
    if beside:
        text += f" Each smooth is net of the others and of {', and '.join(beside)}."
    if (inflation := gam.client_inflation_) > 1.1:
        text += (
            " Clients' totals vary more than single rows imply, so smoothness and errors allow for "
            f"{formats.fixed(inflation, 1)} times the rows' dispersion."
        )
    if not gam.converged_:
        text += " The GAM did not converge, so check the bands and zones before using them."
    return Blocks(Text(text), Table(_tests(study, binning), _TESTED, _TEST_LOOKS))


def _tests(study: Study, binning: Binning) -> pd.DataFrame:
    assert binning.gam is not None
    summary = binning.gam.smooth_summary()
    names = [
        "Location" if name == binning.spatial else study.label(name) + ", logged" * (scale == "log")
        for name, scale in summary["scale"].items()
    ]
    return pd.DataFrame(
        {
            "Smooth": names,
            "Degrees of freedom": summary["edf"].to_numpy(),
            "χ²": summary["chi_square"].to_numpy(),
            "p": summary["p_value"].to_numpy(),
        }
    )


@exhibit
def smooths(study: Study) -> Block:
    """The smooths and maps of every target on the training rows, the tariff's own targets first."""
    key = study.validation.selected
    selected = study.recipe.candidates.get(key)
    own = {part.structure.target.name for part in selected.parts} if selected else set()
    binnings = sorted(binnings_of(study), key=lambda binning: binning.target.name not in own)
    if not (binnings := [binning for binning in binnings if binning.background]):
        return Skipped(
            "There is no GAM: the study has no continuous column and no coordinates.",
            cause="no smooth",
        )
    if Role.GRADUATED in spec(key).roles:
        text = (
            "The tariff's model finds its own bands and zones, and is not cut from these smooths."
        )
    elif not any(each.final.columns for each in tariff_structure(study)):
        text = "The tariff's model takes no band or zone from these smooths."
    elif study.settings.tariff.keep_structure:
        text = "The tariff's bands and zones are cut from these smooths, and then merged."
    else:
        text = "The tariff's bands and zones are cut from the like smooths of all rows, and merged."
    findings, figures, tests = [], [], {}
    for binning in binnings:
        target = binning.target
        drawn = [*Blocks(bands(study, target.kind, target.peril))] if binning.bands else []
        drawn += [*Blocks(zones(study, target.kind, target.peril))] if binning.zones else []
        figures += [replace(each, appendix=True) for each in drawn if isinstance(each, Figure)]
        if binning.gam is not None:
            table = tests[capitalized(_name(binning))] = _tests(study, binning)
            clear = formats.in_words(table["Smooth"][table["p"] < 0.05].str.replace(", logged", ""))
            stuck = "" if binning.gam.converged_ else " This GAM did not converge."
            findings.append(f"{capitalized(_name(binning))}: {clear}.{stuck}")
    if not tests:
        return Blocks(Text(text.replace("smooths", "credibility effects")), *figures)
    frame = pd.concat(tests, names=["Target"]).reset_index(level=0).reset_index(drop=True)
    return Blocks(
        Text(f"{text} On the training rows, these smooths differ from level at 5%."),
        Bullets(findings),
        _priced_though_level(study, binnings),
        Table(frame, _TESTED, _TEST_LOOKS, appendix=True),
        *figures,
    )


def _priced_though_level(study: Study, binnings: Sequence[Binning]) -> Text | None:
    """The columns by which the tariff rates a target, though its smooth of them is not clear."""
    rated = {each.target.name: each.final.columns for each in tariff_structure(study)}
    said = []
    for binning in binnings:
        tests = binning.gam.smooth_summary()["p_value"] if binning.gam else pd.Series()
        level = (
            str(binning.roles.area if name == binning.spatial else name)
            for name in tests.index[~(tests < 0.05)]
        )
        if names := [study.label(c) for c in level if c in rated.get(binning.target.name, ())]:
            said.append(f"{_name(binning)} by {formats.in_words(names)}")
    if not said:
        return None
    return Text(
        f"The tariff also rates {'; '.join(said)}. It has the hold-out's rows too, and takes a "
        "table on less evidence than a test at 5% asks for."
    )


@exhibit
def value_of_place(study: Study) -> Block:
    """What the spatial smooth and its zones add to each target's GAM, on the hold-out."""
    roles = study.portfolio.roles
    if not (roles.area or roles.coordinates):
        return Skipped(NO_PLACE, cause="no place")
    if not (values := place_values_of(study)):
        return Skipped("No GAM has a spatial smooth or several zones, so none is tested.")
    frame = pd.DataFrame(
        [
            (
                capitalized(target_name(each.target)),
                "A smooth" if each.form == "smooth" else "Its zones",
                each.deviance,
                each.error,
                each.squared_error,
            )
            for each in values
        ],
        columns=[
            "Target",
            "Place as",
            "Deviance removed",
            "Standard error",
            "Squared error removed",
        ],
    )
    sentences = []
    for form, subject in (("smooth", "The spatial smooth"), ("zones", "Zoning")):
        own = [each for each in values if each.form == form]
        clear = [each for each in own if abs(each.deviance) > 2 * each.error]
        said = [
            f"{verb} {formats.in_words(names)}"
            for verb, sign in (("improves", 1), ("worsens", -1))
            if (names := [target_name(e.target) for e in clear if e.deviance * sign > 0])
        ]
        if len(clear) < len(own):
            said.append("makes no clear change" + " elsewhere" * bool(clear))
        sentences += [f"{subject} {', and '.join(said)}."] if own else []
    table = Table(
        frame,
        "What place removes from the hold-out's deviance and mean squared error, against the same "
        "GAM refitted without it.",
        dict.fromkeys(frame.columns[2:], lambda share: formats.percent(share, 2)),
        appendix=len(frame) > 6,
    )
    text = f"{' '.join(sentences)} A change is clear at two standard errors on the hold-out."
    return Blocks(Text(text, lead="The value of place."), table)


@exhibit
def bands(study: Study, target: str | None = None, peril: str | None = None) -> Block:
    """Each continuous column's smooth, observed effects and bands."""
    binning = binning_of(study, target, peril)
    if not binning.bands:
        return Skipped("There are no bands: the study has no continuous column.", cause="no smooth")

    reviews = band_reviews(study, target, peril)
    drawn = [review for review in reviews if len(review.curve) > 1]
    caption = (
        f"The effect of each continuous column on {_name(binning)}, against its average, with "
        "the other variables held at the GAM's estimates. The points and steps are the training "
        "rows' own claims, and the steps come before selection and merging."
    )
    figures = [
        Figure(band_figure(drawn[first : first + _PANELS], study.label), caption, first > 0)
        for first in range(0, len(drawn), _PANELS)
    ]
    findings = Text(_band_findings(study, reviews), lead="Bands.")
    return Blocks(findings, *figures, *_band_tables(study, binning, reviews))


def _band_findings(study: Study, reviews: Sequence[BandReview]) -> str:
    def named(chosen: Sequence[BandReview]) -> str:
        return formats.in_words(study.label(review.bands.column) for review in chosen)

    sentences = []
    if cut := [review for review in reviews if _spread(review.steps) > 0]:
        widest = max(cut, key=lambda review: _spread(review.steps))
        effects = _finite(widest.steps)
        low, high = (
            f"{_effect(effects[band], widest.additive)} ({band})"
            for band in (effects.idxmin(), effects.idxmax())
        )
        lead = "has the widest effect, which runs" if len(cut) > 1 else "has an effect that runs"
        sentences.append(f"{named([widest])} {lead} from {low} to {high}.")
    if level := [review for review in reviews if not review.bands.cuts]:
        sentences.append(f"No cut is made in {named(level)}: the claims support a single band.")
    if missing := [review for review in reviews if MISSING in review.steps.index]:
        sentences.append(f"Missing values of {named(missing)} have a band of their own.")
    if aliased := [review for review in reviews if review.missing_aliased]:
        sentences.append(
            f"For {named(aliased)}, the effect of that band cannot be told from the other "
            "variables', which carry it."
        )
    for review in reviews:
        own = study.settings.bands.columns.get(review.bands.column)
        asked = (own and own.count) or study.settings.bands.count or 0
        if review.bands.method != "given" and len(review.bands.labels) < asked:
            sentences.append(
                f"{named([review])} has {formats.count(len(review.bands.labels), 'band')}, not the "
                f"{asked} asked for: its values and the constraints allow no more."
            )
    return " ".join(sentences) or "The bands have no claims to compare."


def _band_tables(study: Study, binning: Binning, reviews: Sequence[BandReview]) -> list[Table]:
    names = [study.label(review.bands.column) for review in reviews]
    cuts = pd.DataFrame(
        {
            "Column": names,
            "Method": [_BAND_METHODS[review.bands.method] for review in reviews],
            "Bands": [len(review.bands.labels) for review in reviews],
            "Cut at": ["; ".join(r.bands.printed_cuts) or formats.DASH for r in reviews],
        }
    )
    parts = [_steps(binning, review.steps, review.additive, "Band") for review in reviews]
    whole = pd.concat(parts, keys=names, names=["Column"]).reset_index(level=0)
    return [
        Table(cuts, "The training rows' cuts before merging. Each is the lowest value of a band."),
        Table(
            whole.reset_index(drop=True),
            f"Every band of {_name(binning)}, before factors are selected and levels merged.",
            formats=_looks(reviews[0].additive),
            appendix=True,
        ),
    ]


@exhibit
def zones(study: Study, target: str | None = None, peril: str | None = None) -> Block:
    """The effect of place, and the zones cut from it."""
    binning = binning_of(study, target, peril)
    if (review := zone_review(study, target, peril)) is None:
        return Skipped(NO_PLACE, cause="no place")
    cut = review.zones
    findings = Text(_zone_findings(study, review, binning.target), lead="Zones.")
    if review.areas["effect"].nunique() < 2:
        return findings
    outlines = outlines_of(study)
    drawing = zone_figure(review, binning.roles.areas, outlines, study.settings.zones.criterion)
    table = _steps(binning, review.steps, review.additive, "Zone")
    table.insert(1, "Prefixes" if cut.prefix else "Areas", review.steps["areas"].to_numpy())
    caption = (
        f"The zones of {_name(binning)}, with the other variables held at the GAM's estimates."
    )
    split = ", and the zones cut from it before selection and merging"
    if review.areas["zone"].nunique() < 2:
        split = ". It is not cut into zones"
    return Blocks(
        findings,
        Figure(
            drawing,
            f"The effect of place on {_name(binning)} in the training rows{split}.",
        ),
        Table(table, caption, formats=_looks(review.additive)) if len(table) > 1 else None,
    )


def _zone_findings(study: Study, review: ZoneReview, target: Target) -> str:
    cut, areas, settings = review.zones, review.areas, study.settings.zones
    placed, effects = areas[areas["zone"] != MISSING], _finite(review.steps)
    what = formats.count(len(placed), "area")
    if cut.prefix:
        what = formats.count(len(placed), f"{cut.prefix}-character prefix", "area prefixes")
    count = placed["zone"].nunique()
    if count > 1:
        chooser = "The study sets" if settings.count else f"{settings.criterion.upper()} chooses"
        low, high = (_effect(e, review.additive) for e in (effects.min(), effects.max()))
        text = f"{chooser} {count} zones for {what}, from {_ZONE_METHODS[cut.method]}. Their "
        text += f"effects run from {low} to {high}."
        if not settings.count and count == settings.max_count:
            text += " That is the most zones allowed."
    else:
        text = f"For the training rows' {target_name(target)}, no split by place pays, so "
        text += f"{what} make one zone."
    if cut.method == "prefix" and count > 1 and _spread(review.steps) > 1.5 * _spread(placed):
        text += " Credibility supports much less than that: the zones' rates are partly chance."
    if count < (settings.count or 0):
        text += f" The areas and the constraints allow no more, though {settings.count} were asked."
    if empty := int((placed["share"] == 0).sum()):
        text += f" The smooth also places {formats.count(empty, 'area')} with no training rows."
    if MISSING in review.steps.index:
        share = formats.percent(review.steps.loc[MISSING, "share"])
        text += f" Rows that cannot be located, {share} of the weight, have a zone of their own."
    return text


@exhibit
def cost(study: Study) -> Block:
    """How much of the GAM's gain in deviance the bands and zones keep."""
    binnings = [binning for binning in binnings_of(study) if binning.gam is not None]
    if not binnings:
        return Skipped("Binning has no cost to measure: the study has no GAM.", cause="no smooth")

    rows, sentences = [], []
    for binning, costs in zip(binnings, costs_of(study), strict=True):
        for sample, each in zip(["Training", "Hold-out"], costs, strict=True):
            gains = np.array([each.gam_gain, each.banded_gain]) / (each.deviance or np.nan)
            error = np.nan if np.isnan(each.kept) else each.kept_error
            rows.append([capitalized(_name(binning)), sample, *gains, each.kept, error])
        if not np.isnan(costs[1].kept):
            sentences.append(f"{formats.percent(costs[1].kept, 0)} for {_name(binning)}")
    text = "On the hold-out, no GAM clearly beats the categorical factors alone."
    if sentences:
        text = (
            "On the hold-out, the share of the GAM's gain in deviance that its own bands and zones "
        )
        text += f"keep is {formats.in_words(sentences)}."
    columns = ["Target", "Rows", "GAM's gain", "Banded gain", "Kept", "Standard error"]
    table = Table(
        pd.DataFrame(rows, columns=columns),
        "The fall in deviance from a model with categorical factors only, for the GAM and for the "
        "same model refitted with bands and zones.",
        formats=dict.fromkeys(columns[2:4], lambda gain: formats.percent(gain, 2))
        | dict.fromkeys(columns[4:], lambda share: formats.percent(share, 0)),
        appendix=True,
        note="No share is given where the GAM's gain is under two standard errors.",
    )
    return Blocks(Text(text, lead="The cost of binning."), table)


def _name(binning: Binning) -> str:
    return target_name(binning.target)


def _steps(binning: Binning, steps: pd.DataFrame, additive: bool, level: str) -> pd.DataFrame:
    share = "Share of claims" if binning.target.kind == "severity" else "Share of exposure"
    return pd.DataFrame(
        {
            level: steps.index,
            share: steps["share"].to_numpy(),
            "Rows with a claim": steps["claims"].to_numpy(dtype=int),
            effect_name(additive): shown(steps["effect"].to_numpy(), additive),
        }
    )


def _looks(additive: bool) -> dict:
    shares = dict.fromkeys(["Share of claims", "Share of exposure"], formats.percent)
    return shares | {effect_name(additive): formats.significant if additive else formats.fixed}


def _finite(steps: pd.DataFrame) -> pd.Series:
    effects = steps["effect"].drop(MISSING, errors="ignore")
    return effects[np.isfinite(effects)]


def _spread(steps: pd.DataFrame) -> float:
    return float(_finite(steps).max() - _finite(steps).min())


def _effect(effect: float, additive: bool) -> str:
    return formats.significant(effect, sign=True) if additive else formats.fixed(np.exp(effect))
