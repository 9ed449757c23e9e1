"""The report's appendix: whose data these are, the limits of the analysis, and the manifest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from workbench.analysis.development import development_of
from workbench.data.portfolio import LOSS, PERIOD
from workbench.recipe.catalogue import MODELS, model_label
from workbench.study.assumptions import assumptions_of, is_confirmed
from workbench.study.cache import versions
from workbench.views.blocks import Blocks, Bullets, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.exhibit import exhibit
from workbench.views.summary import cautions

if TYPE_CHECKING:
    from workbench.study.study import Study

_MOST_NOTES = 12
_OF_RESERVES = [
    "The chain ladder assumes that claims will develop as they have done. It does not allow for a "
    "change in inflation, in claims handling or in the law.",
    "Mack's standard error holds no error of the model or of the tail.",
]


@exhibit
def credit(study: Study) -> Text:
    """Where the data come from."""
    files = formats.in_words(study.input_hashes())
    source = study.settings.data.credit or "The study file does not name their source."
    kind = "simulated data" if study.simulated else "data"
    return Text(f"The {kind} were read from {files}. {source}")


@exhibit
def limits(study: Study) -> Blocks:
    """The cautions of this study, what the method cannot show, and the final fit's warnings."""
    if study.triangles_alone:
        return Blocks(Bullets(_OF_RESERVES))
    notes = [
        f"{model_label(key) if key in MODELS else 'Recipe'}: {text}"
        for key, text in study.final.warnings
    ]
    for column, label in study.tariff.labels.items():
        notes = [note.replace(f"'{column}'", f"'{label}'") for note in notes]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"And {formats.count(len(notes) - _MOST_NOTES)} more."]
    return Blocks(
        _assumptions(study),
        Bullets([*cautions(study), *_limits(study)]),
        Text("The final fit, on all rows, gave these warnings.") if notes else None,
        Bullets(notes) if notes else None,
    )


def _assumptions(study: Study) -> Table | None:
    rows = [
        (
            f"{each.assumed} {each.evidence}",
            each.consequence,
            each.keys[0],
            is_confirmed(study, each),
        )
        for each in assumptions_of(study)
    ]
    frame = pd.DataFrame(rows, columns=["Assumption", "The other reading", "Key", "Confirmed"])
    caption = "What the study infers and does not read, the largest effect on the price first."
    return Table(frame, caption) if rows else None


def _limits(study: Study) -> Iterator[str]:
    rows, developed = study.portfolio.rows, development_of(study)
    yield (
        "The tariff assumes that the future book behaves like the past one. It does not allow for "
        "clients who leave or join because prices change, nor for changes in cover or law."
    )
    yield (
        "The interval of a relativity takes the bands, zones and factors as given, so it is too "
        "narrow. The out-of-sample scores do allow for those choices, but their intervals resample "
        "clients without refitting, and hold no risk of a bad year."
    )
    if LOSS in rows and not (developed and developed.method):
        yield "Claims are taken at their booked amounts. Any later development is not priced."
    if PERIOD not in rows:
        yield "The data name no periods, so there is no test out of time."
    yield (
        "A relativity shows association, not cause. Whether a factor may lawfully be used, or "
        "stands in for one that may not, is for the signing actuary to judge."
    )


@exhibit
def manifest(study: Study) -> Table:
    """What a reader needs to repeat the study."""
    lines = {f"SHA-256 of {name}": digest for name, digest in study.input_hashes().items()}
    lines["Seed"] = str(study.settings.seed)
    lines["Software"] = ", ".join(f"{name} {number}" for name, number in versions().items())
    return Table(
        pd.DataFrame({"Item": list(lines), "Value": list(lines.values())}),
        "The inputs and software of this study. manifest.json adds every setting and stage time.",
    )
