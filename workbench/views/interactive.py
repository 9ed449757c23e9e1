"""The widgets, as a notebook calls them.

A batch run (`WORKBENCH_BATCH=1`) builds no widget and shows its static figure. Give
`static=False` where the notebook already shows that figure.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench.errors import InputError
from workbench.views.blocks import Block, Blocks, Skipped
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    from workbench.study.study import Study
    from workbench.tariff.tariff import Tariff


def _in_batch() -> bool:
    return os.environ.get("WORKBENCH_BATCH") == "1"


def _no_figure(name: str) -> Block:
    return Skipped(f"In JupyterLab, this cell shows the {name}.")


def _widget(module: str, name: str, *arguments: Any) -> Any:
    """The widget; or one line, if the study lacks what it works on."""
    try:
        return getattr(import_module(f"workbench.views.widgets.{module}"), name)(*arguments)
    except InputError as error:
        return Skipped(str(error))


@exhibit
def threshold(study: Study, static: bool = True) -> Any:
    """Move the large-claim threshold, and see the tail, the claims capped and the loading."""
    if not _in_batch():
        return _widget("threshold", "Threshold", study)
    from workbench.views.large_claims import large_claims

    return large_claims(study) if static else _no_figure("large-loss threshold")


@exhibit
def band_editor(study: Study, static: bool = True) -> Any:
    """Change the count or the cuts of bands and zones, and see the AIC and the deviance."""
    if not _in_batch():
        return _widget("bands", "BandEditor", study)
    from workbench.views.binning import bands, zones

    return Blocks(bands(study), zones(study)) if static else _no_figure("band and zone editor")


@exhibit
def factor_explorer(study: Study, static: bool = True) -> Any:
    """Exposure, observed and fitted rates and relativities, for any factor, peril or period."""
    if not _in_batch():
        return _widget("factors", "FactorExplorer", study)
    from workbench.views.selection import observed_against_fitted

    return observed_against_fitted(study) if static else _no_figure("factor explorer")


@exhibit
def model_builder(study: Study, static: bool = True) -> Any:
    """Tick factors, choose a model, and compare its Gini and lift with a pinned model's."""
    if not _in_batch():
        return _widget("model_builder", "ModelBuilder", study)
    from workbench.views.validation import lift

    return lift(study) if static else _no_figure("model builder")


@exhibit
def hierarchy_explorer(study: Study, static: bool = True) -> Any:
    """Go down the hierarchy, with each group's experience, credibility and rate by model."""
    if not _in_batch():
        return _widget("hierarchy", "HierarchyExplorer", study)
    from workbench.views.credibility import effects

    return effects(study) if static else _no_figure("hierarchy explorer")


@exhibit
def credibility_calculator(study: Study, static: bool = True) -> Any:
    """Bühlmann's parameters on sliders, with the curve of Z and the crossover."""
    if not _in_batch():
        return _widget("calculator", "CredibilityCalculator", study)
    from workbench.views.credibility.curve import estimated_curve

    return estimated_curve(study) if static else _no_figure("credibility calculator")


@exhibit
def tariff_editor(study: Study, static: bool = True) -> Any:
    """Fix, bound, merge or make monotone, and see Gini, the total premium and the dislocation."""
    if not _in_batch():
        return _widget("tariff_editor", "TariffEditor", study)
    from workbench.views.tariff import rating_tables

    return rating_tables(study) if static else _no_figure("tariff editor")


@exhibit
def quote(priced: Study | Tariff, static: bool = True) -> Any:
    """Enter a risk, and see its price from the base rate on. It takes a study or a tariff."""
    if _in_batch() and not static:
        return _no_figure("quote form")
    tariff: Any = getattr(priced, "tariff", priced)
    if not _in_batch():
        return _widget("quote", "Quote", priced)
    from workbench.views.premium import waterfall

    caption = "The price of a new client of median size in each table's largest class."
    return waterfall(tariff.explain(tariff.typical_risk()), tariff, caption)


@exhibit
def study_builder(
    study_file: str | Path, data: str | Path | None = None, *, run: Callable[..., Path]
) -> Any:
    """Make or review a study file, check it, and give it to `run`. The file need not exist."""
    if _in_batch():
        return _no_figure("study builder")
    folder = None if data is None else Path(data)
    return _widget("study_builder", "StudyBuilder", Path(study_file), folder, run)


@exhibit
def page(
    study_file: str | Path, data: str | Path | None = None, *, run: Callable[..., Path]
) -> Any:
    """Every widget, in tabs over one study. A saved change refreshes the other tabs."""
    if _in_batch():
        return _no_figure("study's page")
    return _widget("page", "LivePage", Path(study_file), None if data is None else Path(data), run)
