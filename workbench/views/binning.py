"""The GAM, the bands and zones cut from it, and what the cutting cost.

`target` is "loss_cost", "frequency" or "severity"; by default, the one that the study prices.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.data.areas import read_outlines
from workbench.data.portfolio import MISSING
from workbench.errors import InputError, suggest
from workbench.structure.binning import Binning, Cutter
from workbench.structure.binning_review import (
    BandReview,
    Cost,
    ZoneReview,
    binning_costs,
    review_bands,
    review_zones,
)
from workbench.views import formats
from workbench.views.binning_figures import band_figure, effect_name, shown, zone_figure
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text

if TYPE_CHECKING:
    from workbench.study.study import Study

_PANELS = 9
_TARGETS = {"loss_cost": "loss cost", "frequency": "claim frequency", "severity": "claim severity"}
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


def model(study: Study, target: str | None = None, peril: str | None = None) -> Block:
    """The GAM's smooths: their scale, degrees of freedom and tests."""
    binning = _binning(study, target, peril)
    gam = binning.gam
    if gam is None:
        return Skipped("There is no GAM: the study has no continuous column and no coordinates.")
    summary = gam.smooth_summary()
    names = ["Location" if n == binning.spatial else study.label(n) for n in summary.index]
    table = pd.DataFrame(
        {
            "Smooth": names,
            "Scale": np.where(summary["scale"] == "log", "Log", "Own"),
            "Degrees of freedom": summary["edf"].to_numpy(),
            "χ²": summary["chi_square"].to_numpy(),
            "p": summary["p_value"].to_numpy(),
        }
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
    if (inflation := gam.smoothing_dispersion_ / (gam.pearson_dispersion_ or 1.0)) > 1.1:
        text += (
            " Clients' totals vary more than single rows imply, so smoothness and errors allow for "
            f"{formats.fixed(inflation, 1)} times Pearson's dispersion."
        )
    if not gam.converged_:
        text += " The GAM did not converge, so check the bands and zones before using them."
    caption = "The GAM's smooths. One degree of freedom is a straight line; the test that a smooth "
    caption += "is level is approximate."
    looks: dict = {"Degrees of freedom": ".1f", "χ²": ",.1f", "p": formats.p_value}
    return Blocks(Text(text), Table(table, caption, formats=looks))


def bands(study: Study, target: str | None = None, peril: str | None = None) -> Block:
    """Each continuous column's smooth, observed effects and bands."""
    binning = _binning(study, target, peril)
    if not binning.bands:
        return Skipped("There are no bands: the study has no continuous column.")

    def compute() -> list[BandReview]:
        cutter = Cutter(binning, study.rows)
        return [review_bands(cutter, each) for each in binning.bands.values()]

    reviews = study.stage(f"bands of {_name(binning)}", compute)
    drawn = [review for review in reviews if len(review.curve) > 1]
    caption = (
        f"The effect of each continuous column on {_name(binning)}, against its average, with "
        "the other variables held at the GAM's estimates. The points and steps are the claims' own."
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
        Table(cuts, "The cut points. Each is the lowest value of a band."),
        Table(
            whole.reset_index(drop=True),
            f"Every band of {_name(binning)}, before factors are selected and levels merged.",
            formats=_looks(reviews[0].additive),
            appendix=True,
        ),
    ]


def zones(study: Study, target: str | None = None, peril: str | None = None) -> Block:
    """The effect of place, and the zones cut from it."""
    binning = _binning(study, target, peril)
    if (cut := binning.zones) is None:
        return Skipped("There are no zones: the study has no area and no coordinates.")
    review = study.stage(
        f"zones of {_name(binning)}", lambda: review_zones(Cutter(binning, study.rows), cut)
    )
    findings = Text(_zone_findings(study, review), lead="Zones.")
    if review.areas["effect"].nunique() < 2:
        return findings
    outlines = read_outlines(study.settings.spatial, study.files)
    drawing = zone_figure(review, binning.roles.areas, outlines, study.settings.zones.criterion)
    table = _steps(binning, review.steps, review.additive, "Zone")
    table.insert(1, "Prefixes" if cut.prefix else "Areas", review.steps["areas"].to_numpy())
    caption = (
        f"The zones of {_name(binning)}, with the other variables held at the GAM's estimates."
    )
    return Blocks(
        findings,
        Figure(drawing, f"The effect of place on {_name(binning)}, and the zones cut from it."),
        Table(table, caption, formats=_looks(review.additive)) if len(table) > 1 else None,
    )


def _zone_findings(study: Study, review: ZoneReview) -> str:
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
        text = f"The claims support no difference by place, so {what} make one zone."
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


def cost(study: Study) -> Block:
    """How much of the GAM's gain in deviance the bands and zones keep."""
    binnings = [binning for binning in _binnings(study) if binning.gam is not None]
    if not binnings:
        return Skipped("Binning has no cost to measure: the study has no GAM.")

    def compute() -> list[list[Cost]]:
        holdout = study.recipe.basis.apply(study.portfolio.take(study.holdout.test))
        return [binning_costs(Cutter(b, study.rows), b, [study.rows, holdout]) for b in binnings]

    rows, sentences = [], []
    for binning, costs in zip(binnings, study.stage("binning cost", compute), strict=True):
        for sample, each in zip(["Training", "Hold-out"], costs, strict=True):
            gains = np.array([each.gam_gain, each.banded_gain]) / (each.deviance or np.nan)
            error = np.nan if np.isnan(each.kept) else each.kept_error
            rows.append([_name(binning).capitalize(), sample, *gains, each.kept, error])
        if not np.isnan(costs[1].kept):
            sentences.append(f"{formats.percent(costs[1].kept, 0)} for {_name(binning)}")
    text = "On the hold-out, no GAM clearly beats the categorical factors alone."
    if sentences:
        text = "On the hold-out, the share of the GAM's gain in deviance that the bands and zones "
        text += f"keep is {formats.in_words(sentences)}."
    columns = ["Target", "Rows", "GAM's gain", "Banded gain", "Kept", "Standard error"]
    table = Table(
        pd.DataFrame(rows, columns=columns),
        "The fall in deviance from a model with categorical factors only, for the GAM and for the "
        "same model refitted with bands and zones.",
        formats=dict.fromkeys(columns[2:4], lambda gain: formats.percent(gain, 2))
        | dict.fromkeys(columns[4:], lambda share: formats.percent(share, 0)),
        note="No share is given where the GAM's gain is under two standard errors.",
    )
    return Blocks(Text(text, lead="The cost of binning."), table)


def _binnings(study: Study) -> list[Binning]:
    recipe = study.recipe
    split = recipe.candidates.get("frequency_severity")
    parts = split.parts if split else []
    return [recipe.structure.binning, *(part.structure.binning for part in parts)]


def _binning(study: Study, target: str | None, peril: str | None) -> Binning:
    binnings = _binnings(study)
    target = target or binnings[0].target.kind
    if not (chosen := [binning for binning in binnings if binning.target.kind == target]):
        known = dict.fromkeys(binning.target.kind for binning in binnings)
        raise InputError(f"This study has no target '{target}'. {suggest(target, known)}")
    perils = {binning.target.peril: binning for binning in chosen}
    if peril not in perils:
        hint = "Leave it out." if None in perils else suggest(peril, perils)
        raise InputError(f"peril is {peril!r}, which the target '{target}' does not have. {hint}")
    return perils[peril]


def _name(binning: Binning) -> str:
    target = binning.target
    return _TARGETS[target.kind] + (f" ({target.peril})" if target.peril else "")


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
