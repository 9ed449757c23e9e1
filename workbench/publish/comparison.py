"""The report that compares the variants of a batch."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from workbench.publish.grid import Variant, in_words
from workbench.recipe.catalogue import model_label
from workbench.report.assembly import block_parts, numbered
from workbench.report.parts import Report, TitlePage
from workbench.views.blocks import Block, Blocks, Figure, Heading, KeyFigures, Table, Text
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


@style.look()
def comparison_report(cover: TitlePage, outcomes: list[VariantResult]) -> Report:
    """Variants are numbered in the order of the batch file."""
    done = {number: each for number, each in enumerate(outcomes, 1) if not each.error}
    body = Blocks(_settings(outcomes), _failures(outcomes), _scores(done) if done else None)
    return numbered(cover, block_parts(_summary(outcomes, done)), block_parts(body), [])


def _summary(outcomes: list[VariantResult], done: dict[int, VariantResult]) -> Block:
    failed = [number for number, each in enumerate(outcomes, 1) if each.error]
    figures = {"Variants finished": f"{len(done)} of {len(outcomes)}"}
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
    ginis = {number: each.score("holdout", "gini") for number, each in done.items()}
    changes = {number: each.rate_change for number, each in done.items()}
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
        known = sorted((value, number) for number, value in values.items() if value is not None)
        if not known:
            continue
        (low, first), (high, last) = ((write(v), n) for v, n in (known[0], known[-1]))
        spread = f"runs from {low} in variant {first} to {high} in variant {last}"
        findings.append(Text(f"{name} {f'is {low} throughout' if low == high else spread}.", lead))
        figures[label] = low if low == high else f"{low} to {high}"
    caution = Text(
        "A batch shows how sensitive the tariff is to a judgement. Each variant is scored on its "
        "own rows and under its own cap, so where those differ, a higher Gini does not mean a "
        "better tariff. Choosing a variant by its hold-out score would spend the hold-out.",
        "Reading the figures.",
    )
    return Blocks(Heading("Summary", 1), KeyFigures(figures), *findings, caution if done else None)


def _settings(outcomes: list[VariantResult]) -> Block:
    rows = {
        number: {
            "Settings": _described(each.variant),
            "Status": "FAILED" if each.error else "done",
            "Folder under variants": each.variant.folder,
        }
        for number, each in enumerate(outcomes, 1)
    }
    failed = [number for number, each in enumerate(outcomes, 1) if each.error]
    caption = "The variants. Each has its own report, tariff and results."
    return Blocks(Heading("Variants", 1), Table(_frame(rows), caption, bold=failed, rest=_REST))


def _described(variant: Variant) -> str:
    settings = in_words(variant.varied)
    return variant.name if settings in variant.name else f"{variant.name} ({settings})"


def _failures(outcomes: list[VariantResult]) -> Block | None:
    failures = [
        Text(" ".join(each.error.split()), f"Variant {number}.")
        for number, each in enumerate(outcomes, 1)
        if each.error
    ]
    return Blocks(Heading("Failures", 1), *failures) if failures else None


def _scores(done: dict[int, VariantResult]) -> Block:
    rows = {
        number: {
            "Selected model": each.model,
            "Rows used": each.results["data"]["rows_used"],
            "Gini, folds": each.score("cross_validation", "gini"),
            "Gini, hold-out": each.score("holdout", "gini"),
            "Loss ratio, hold-out": each.score("holdout", "loss_ratio"),
            "Indicated rate change": each.rate_change,
        }
        for number, each in done.items()
    }
    shown = dict.fromkeys(
        ["Gini, folds", "Gini, hold-out", "Loss ratio, hold-out"], formats.percent
    )
    selected = Table(
        _frame(rows).dropna(axis="columns", how="all"),
        "The model that each variant selects. The loss ratio is observed over predicted.",
        {**shown, "Indicated rate change": formats.change},
        rest=_REST,
    )
    tables = [_by_model(done, where) for where in _SCORES]
    return Blocks(Heading("Results", 1), selected, _chart(done), *tables)


def _by_model(done: dict[int, VariantResult], where: str) -> Block:
    models = dict.fromkeys(model for each in done.values() for model in each.results[where])
    rows = {
        number: {model_label(model): each.score(where, "gini", model) for model in models}
        for number, each in done.items()
    }
    frame = _frame(rows).astype(float)
    if len(done) <= len(models):
        frame = frame.T.add_prefix("Variant ").rename_axis("Model")
    return Table(frame, f"{_SCORES[where]} Gini of every model.", formats.percent, rest=_REST)


def _chart(done: dict[int, VariantResult]) -> Block:
    drawn = dict(list(done.items())[:_DRAWN])
    changes = [each.rate_change for each in drawn.values()]
    priced = any(change is not None for change in changes)
    height = 1.2 + 0.16 * len(drawn)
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
    style.level_axis(left, [f"Variant {number}" for number in drawn], "y")
    left.set_ylim(len(drawn) - 0.5, -0.5)
    style.legend(left, below=True)
    which = "each variant" if len(drawn) == len(done) else f"the first {_DRAWN} variants"
    return Figure(figure, f"The selected model in {which}.")


def _frame(rows: dict[int, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Variant")
