"""Notebook 02: frequency times severity beside the direct Tweedie model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.structure.candidate import MODEL_LABELS
from workbench.views import formats, style
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.distributions import FAMILY_NAMES, lacks_both
from workbench.views.selection_levels import MOST_PANELS, factor_panels
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.structure.candidate import Candidate, Part
    from workbench.structure.decomposition import Decomposition
    from workbench.study.study import Study

_SERIES = {
    "frequency": "Frequency",
    "severity": "Severity",
    "product": "Frequency × severity",
    "direct": "Tweedie",
}


def side_by_side(study: Study) -> Block:
    """Each route's factors and relativities, and where frequency and severity pull apart."""
    if reason := lacks_both(study):
        return Skipped(f"{reason}, so frequency and severity cannot be modelled apart.")
    candidates, failures = study.recipe.candidates, study.recipe.failures
    direct = next((candidates[key] for key in ("glmm", "glmc", "glm") if key in candidates), None)
    if "frequency_severity" in failures:
        return Skipped(f"Frequency and severity were not fitted. {failures['frequency_severity']}")
    if direct is None or "frequency_severity" not in candidates:
        return Skipped("The study does not fit both frequency-severity and a direct Tweedie model.")
    from workbench.structure.decomposition import decompose

    product, roles = candidates["frequency_severity"], study.training.roles
    result = study.stage("decomposition", lambda: decompose(study.rows, roles, product, direct))
    low, _, high = result.agreement
    summary = Text(
        f"Before it is balanced, frequency times severity gives "
        f"{formats.percent(result.unbalanced)} of the modelled losses. "
        f"For nine tenths of the exposure its rate is between "
        f"{formats.percent(low, 0)} and {formats.percent(high, 0)} of the Tweedie "
        f"{MODEL_LABELS[direct.key]}'s. Validation judges which prices better.",
        lead="The two routes.",
    )
    table = _parts_table(study, product, direct)
    if not result.relativities:
        return Blocks(
            summary, table, Skipped("No model has a factor, so there are no relativities.")
        )
    return Blocks(summary, table, _opposition(study, result), _relativities(study, result, product))


def _parts_table(study: Study, product: Candidate, direct: Candidate) -> Table:
    def describe(part: Part) -> dict[str, object]:
        structure = part.structure
        terms = [study.label(name) for name in structure.factors]
        terms += [" × ".join(map(study.label, pair)) for pair in structure.interactions]
        return {
            "Model": f"{capitalized(FAMILY_NAMES[part.model.family])} {type(part.model).__name__}",
            "Coefficients": len(part.model.coef_),
            "Factors": formats.in_words(terms, limit=14),
        }

    rows = {
        capitalized(part.structure.target.kind) + (f": {peril}" if peril else ""): describe(part)
        for peril, parts in product.components.items()
        for part in parts
    }
    rows["Loss cost"] = describe(direct.parts[0])
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Target")
    return Table(frame, "Each target has its own factors, bands and zones.")


def _opposition(study: Study, result: Decomposition) -> Text:
    lead = "Frequency against severity."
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


def _relativities(study: Study, result: Decomposition, product: Candidate) -> Figure:
    def spread(name: str) -> float:
        table = result.relativities[name]
        return float(np.log(table[list(_SERIES)]).pow(2).sum(axis=1) @ table["exposure"])

    strongest = sorted(result.relativities, key=spread, reverse=True)[:MOST_PANELS]
    shown = [name for name in result.relativities if name in strongest]
    drawing, axes = factor_panels(len(shown))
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
    caption = "Relativities of the two routes, each against its own average over the exposure."
    if len(shown) < len(result.relativities):
        caption += f" The {len(shown)} strongest of {len(result.relativities)} factors are shown."
    if len(product.components) > 1:
        caption += " Perils count by their shares of the claims and of the cost."
    if any(part.structure.interactions for part in product.parts):
        caption += " Interactions are left out."
    return Figure(drawing, caption)
