"""Whether a study will run: its settings against its data, with nothing fitted."""

from __future__ import annotations

from typing import TYPE_CHECKING

from workbench.binning.binning import check_binning
from workbench.data.portfolio import PERIOD
from workbench.errors import InputError, suggest
from workbench.models.tables import check_node_columns
from workbench.recipe.catalogue import YARDSTICKS, inapplicable, models_to_fit
from workbench.recipe.fitted import MODEL_LABELS
from workbench.selection.choices import check_selection
from workbench.study.reserving import check_losses
from workbench.tariff.checks import check_tariff

if TYPE_CHECKING:
    from workbench.study.study import Study


def check_study(study: Study) -> None:
    study.input_hashes()
    portfolio, settings = study.portfolio, study.settings
    try:
        _check_own_files(study)
        _check_models(study)
        check_node_columns([*settings.hierarchy, settings.crossed or ""])
        check_losses(study)
        check_binning(portfolio.roles, settings.bands, settings.zones)
        check_selection(portfolio.rows, portfolio.roles, settings.selection)
        check_tariff(portfolio, settings.tariff, settings.selection)
        study.holdout  # noqa: B018 (it refuses a hold-out that the data cannot give)
    except InputError as error:
        raise InputError(f"{study.path.name}: {error}") from None


def _check_own_files(study: Study) -> None:
    report = study.settings.report
    named = {
        "notebooks": study.settings.notebooks,
        "report.fonts": report.fonts,
        "report.logo": [report.logo] if report.logo else [],
    }
    for key, names in named.items():
        for name in names:
            if not (study.path.parent / name).exists():
                raise InputError(
                    f"`{key}` names '{name}', which does not exist. Give its path from the "
                    "study file's folder."
                )


def _check_models(study: Study) -> None:
    settings = study.settings
    chosen = settings.validation.select
    tariffs = [key for key in MODEL_LABELS if key not in YARDSTICKS]
    if chosen and chosen not in tariffs:
        raise InputError(
            f"`validation.select` is '{chosen}', which is not a model that can be written as "
            f"rating tables. {suggest('', tariffs)}"
        )
    needs = inapplicable(study.portfolio, settings)
    if chosen in needs:
        raise InputError(
            f"`validation.select` is '{chosen}', which needs {needs[chosen]}. Add that, or select "
            "another model."
        )
    fitted = models_to_fit(study.portfolio, settings)
    if chosen and chosen not in fitted:
        raise InputError(f"`validation.select` is '{chosen}'. Add it to `models.compare` too.")
    if YARDSTICKS.issuperset(fitted):
        raise InputError("`models.compare` names no model that can price these data. Add `glm`.")
    if settings.models.glmc_on_classes and PERIOD not in study.portfolio.rows:
        raise InputError("`models.glmc_on_classes` sums by period. Name one in `columns.period`.")
    if settings.models.glmc == "coskun" and len(settings.hierarchy) > 1:
        raise InputError("`models.glmc: coskun` is for one level. Use `ohlsson`, or one level.")
