"""The report that compares the variants of a batch."""

import textwrap
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from workbench.analysis.review.comparison import FAR
from workbench.analysis.review.variants import VariantPrices
from workbench.publish.grid import Variant, in_words, short_names
from workbench.recipe.catalogue import model_label
from workbench.report.assembly import block_parts, numbered
from workbench.report.parts import Report, TitlePage
from workbench.views.blocks import Block, Blocks, Figure, Heading, KeyFigures, Links, Table, Text
from workbench.views.presentation import formats, style

_SCORES = {"cross_validation": "Cross-validation", "holdout": "Hold-out"}
_DRAWN = 40
_REST = "results.json"


@dataclass
class VariantResult:
    """A variant's `results.json`, or why it has none."""

    variant: Variant
    results: dict[str, Any] = field(default_factory=dict)
    error: str = ""

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.variant.name,
            "folder": f"variants/{self.variant.folder}",
            "settings": self.variant.overrides,
            "status": "failed" if self.error else "done",
            "error": self.error or None,
            "results": self.results or None,
        }

    @property
    def model(self) -> str:
        return model_label(self.results["selected"])

    @property
    def rate_change(self) -> float | None:
        change: float | None = self.results["tariff"].get("indicated_rate_change")
        return change

    def score(self, where: str, metric: str, model: str | None = None) -> float | None:
        scores = self.results[where].get(model or self.results["selected"], {})
        value: float | None = scores.get(metric)
        return value


_Named = dict[str, VariantResult]


@style.look()
def comparison_report(
    cover: TitlePage, outcomes: list[VariantResult], prices: VariantPrices | None = None
) -> Report:
    """Variants stand in the order of the batch file, under the names of `short_names`."""
    named = dict(zip(short_names([each.variant for each in outcomes]), outcomes, strict=True))
    done = {name: each for name, each in named.items() if not each.error}
    body = Blocks(
        _settings(named),
        _failures(named),
        _premiums(prices) if prices else None,
        _scores(done) if done else None,
    )
    return numbered(cover, block_parts(_summary(named, done, prices)), block_parts(body), [])


def _summary(named: _Named, done: _Named, prices: VariantPrices | None) -> Block:
    failed = [f"“{name}”" for name, each in named.items() if each.error]
    figures = {"Variants finished": f"{len(done)} of {len(named)}"}
    findings = []
    if failed:
        which = f"Variant{'s' if len(failed) > 1 else ''} {formats.in_words(failed)}"
        findings.append(Text(f"{which} failed, and no figure here covers that.", "Incomplete."))
    if done:
        models = Counter(each.model for each in done.values()).most_common()
        chosen = formats.in_words(f"{model} in {times}" for model, times in models)
        text = f"Every finished variant selects the same model: {models[0][0]}."
        findings.append(
            Text(text if len(models) == 1 else f"The choice varies: {chosen}.", "Model.")
        )
    ginis = {name: each.score("holdout", "gini") for name, each in done.items()}
    changes = {name: each.rate_change for name, each in done.items()}
    for lead, name, label, values, write in (
        (
            "Ranking.",
            "The selected model's hold-out Gini",
            "Selected model's hold-out Gini",
            ginis,
            formats.percent,
        ),
        ("Price.", "The indicated rate change", "Indicated rate change", changes, formats.change),
    ):
        known = sorted((value, own) for own, value in values.items() if value is not None)
        if not known:
            continue
        (low, first), (high, last) = ((write(v), n) for v, n in (known[0], known[-1]))
        spread = f"runs from {low} with “{first}” to {high} with “{last}”"
        findings.append(Text(f"{name} {f'is {low} throughout' if low == high else spread}.", lead))
        figures[label] = low if low == high else f"{low} to {high}"
    if prices and prices.furthest:
        first, last, share = prices.furthest
        text = f"No risk's premium differs by over {FAR:.0%} between two variants."
        if share:
            text = (
                f"The tariffs that differ most are “{first}” and “{last}”: from one to the other,"
                f" {formats.percent(share, 0 if share > 0.01 else 2)} of the premiums change by"
                f" over {FAR:.0%}."
            )
        findings.append(Text(text, "Premiums."))
        figures[f"Premiums over {FAR:.0%} apart, at most"] = formats.percent(share, 0)
    caution = Text(
        "A batch shows how sensitive the tariff is to a judgement. Each variant is scored on its "
        "own rows and under its own cap, so where those differ, a higher Gini does not mean a "
        "better tariff. Choosing a variant by its hold-out score would spend the hold-out.",
        "Reading the figures.",
    )
    return Blocks(Heading("Summary", 1), KeyFigures(figures), *findings, caution if done else None)


def _settings(named: _Named) -> Block:
    rows = {
        name: {
            "Settings": in_words(each.variant.varied),
            "Status": "FAILED" if each.error else "done",
            "Folder under variants": each.variant.folder,
        }
        for name, each in named.items()
    }
    failed = [name for name, each in named.items() if each.error]
    table = Table(_frame(rows), "The variants.", bold=failed, rest=_REST)
    reports = {n: f"variants/{v.variant.folder}/report" for n, v in named.items() if not v.error}
    opening = Text("Each has its own tariff and results, and its own report:")
    return Blocks(Heading("Variants", 1), table, *([opening, Links(reports)] if reports else []))


def _failures(named: _Named) -> Block | None:
    failures = [
        Text(" ".join(each.error.split()), f"{name}.") for name, each in named.items() if each.error
    ]
    return Blocks(Heading("Failures", 1), *failures) if failures else None


def _premiums(prices: VariantPrices) -> Block:
    names = {
        "change": "Total change",
        "share_far": f"Risks that move over {FAR:.0%}",
        "lowest": "5th percentile",
        "highest": "95th percentile",
        "cause": "Moved apart most by",
        "left_out": "Risks left out",
    }
    frame = prices.against_first[list(names)]
    frame = frame if frame["left_out"].any() else frame.drop(columns="left_out")
    shown: dict[str, Any] = dict.fromkeys(names.values(), formats.change)
    shown |= {names["share_far"]: formats.percent, names["left_out"]: formats.count}
    table = Table(
        frame.rename(columns=names).rename_axis("Variant"),
        f"The change in premium from “{prices.first}”. The percentiles are of a risk's change.",
        shown,
        rest=_REST,
    )
    said = Text(
        f"Tariffs that score alike can charge very differently. These are compared on the policies"
        f" in force of “{prices.first}”. For the whole account of any two, give their tariff.json"
        " files to workbench compare."
    )
    refused = (
        Text(f"It is not compared. {why}", f"{name}.") for name, why in prices.refused.items()
    )
    return Blocks(Heading("Premiums", 1), said, table if len(frame) else None, *refused)


def _scores(done: _Named) -> Block:
    rows = {
        name: {
            "Selected model": each.model,
            "Rows used": each.results["data"]["rows_used"],
            "Gini, folds": each.score("cross_validation", "gini"),
            "Gini, hold-out": each.score("holdout", "gini"),
            "Actual / expected, hold-out": each.score("holdout", "loss_ratio"),
            "Indicated rate change": each.rate_change,
        }
        for name, each in done.items()
    }
    shown = dict.fromkeys(
        ["Gini, folds", "Gini, hold-out", "Actual / expected, hold-out"], formats.percent
    )
    selected = Table(
        _frame(rows).dropna(axis="columns", how="all"),
        "The model that each variant selects.",
        {**shown, "Indicated rate change": formats.change},
        rest=_REST,
    )
    tables = [_by_model(done, where) for where in _SCORES]
    return Blocks(Heading("Results", 1), selected, _chart(done), *tables)


def _by_model(done: _Named, where: str) -> Block:
    models = dict.fromkeys(model for each in done.values() for model in each.results[where])
    rows = {
        name: {model_label(model): each.score(where, "gini", model) for model in models}
        for name, each in done.items()
    }
    frame = _frame(rows).astype(float)
    if len(done) < len(models):
        frame = frame.T.rename_axis("Model")
    return Table(frame, f"{_SCORES[where]} Gini of every model.", formats.percent, rest=_REST)


def _chart(done: _Named) -> Block:
    drawn = dict(list(done.items())[:_DRAWN])
    changes = [each.rate_change for each in drawn.values()]
    priced = any(change is not None for change in changes)
    names = [textwrap.fill(formats.shorten(name, 110), 40) for name in drawn]
    height = 1.2 + len(drawn) * (0.16 + 0.11 * max(name.count("\n") for name in names))
    figure, axes = style.figure(1, 1 + priced, height=height, sharey=True, squeeze=False)
    left, right, places = axes[0, 0], axes[0, -1], range(len(drawn))
    for index, (where, name) in enumerate(_SCORES.items()):
        ginis = [each.score(where, "gini") for each in drawn.values()]
        look = {**style.series(index, marker=True), "linestyle": "none"}
        left.plot(pd.Series(ginis, dtype=float), places, label=name, **look)
    left.set_xlabel("Gini of the selected model")
    if priced:
        right.barh(places, pd.Series(changes, dtype=float), 0.5, color=style.SKY)
        right.set_xlabel("Indicated rate change")
        style.reference_line(right, 0, "x")
    for ax in figure.axes:
        style.percent_axis(ax, "x")
    left.set_yticks(places, names)
    left.set_ylim(len(drawn) - 0.5, -0.5)
    style.legend(left, below=True)
    which = "each variant" if len(drawn) == len(done) else f"the first {_DRAWN} variants"
    return Figure(figure, f"The selected model in {which}.")


def _frame(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Variant")
