"""Whether a study will run: its settings against its data, with nothing fitted."""

from __future__ import annotations

from workbench.binning.binning import check_binning
from workbench.data.portfolio import PERIOD
from workbench.errors import InputError, suggest
from workbench.models.engine.inputs import encode
from workbench.models.tables import check_node_columns
from workbench.recipe.catalogue import (
    GRADUATED,
    MODELS,
    Role,
    inapplicable,
    models_to_fit,
    with_role,
)
from workbench.selection.choices import check_selection, declared_factor, rating_columns
from workbench.study.fits import holdout_of, portfolio_of
from workbench.study.indication.on_level import on_level_of
from workbench.study.reserving import check_losses, check_triangles
from workbench.study.stage import OpenStudy
from workbench.tariff.checks import check_tariff


def check_study(study: OpenStudy) -> None:
    study.input_hashes()
    settings = study.settings
    portfolio = None if study.triangles_alone else portfolio_of(study)
    try:
        _check_own_files(study)
        if portfolio is None:
            check_triangles(study)
            return
        _check_models(study)
        check_node_columns([*settings.hierarchy, settings.crossed or ""])
        check_losses(study)
        check_binning(portfolio.roles, settings.bands, settings.zones)
        check_selection(portfolio.rows, portfolio.roles, settings.selection)
        _check_shapes(study)
        check_tariff(portfolio, settings.tariff, settings.selection, settings.data.periods)
        on_level_of(study)  # it reads the tariff in force, and rerates the book
        holdout_of(study)  # it refuses a hold-out that the data cannot give
    except InputError as error:
        raise InputError(f"{study.path.name}: {error}") from None


def _check_own_files(study: OpenStudy) -> None:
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


def _check_models(study: OpenStudy) -> None:
    settings = study.settings
    chosen = settings.validation.select
    tariffs = [key for key, row in MODELS.items() if row.tariff]
    if chosen and chosen not in tariffs:
        raise InputError(
            f"`validation.select` is '{chosen}', which is not a model that can be written as "
            f"rating tables. {suggest('', tariffs)}"
        )
    needs = inapplicable(portfolio_of(study), settings.models)
    if chosen in needs:
        raise InputError(
            f"`validation.select` is '{chosen}', which needs {needs[chosen]}. Add that, or select "
            "another model."
        )
    fitted = models_to_fit(portfolio_of(study), settings.models)
    if chosen and chosen not in fitted:
        omitted = chosen in settings.models.omit
        remedy = "Remove it from `models.omit`" if omitted else "Add it to `models.compare` too"
        raise InputError(f"`validation.select` is '{chosen}'. {remedy}.")
    if not set(tariffs) & set(fitted):
        raise InputError("`models.compare` names no model that can price these data. Add `glm`.")
    if settings.models.complement and not with_role(Role.GRADUATED, [chosen] if chosen else fitted):
        raise InputError(
            f"`models.complement` shrinks graduated tables alone, and the study "
            f"{f'selects {chosen!r}' if chosen else 'fits none'}. Name `{GRADUATED}` in "
            f"`{'validation.select' if chosen else 'models.compare'}`, or remove the complement."
        )
    if settings.models.glmc_on_classes and PERIOD not in portfolio_of(study).rows:
        raise InputError("`models.glmc_on_classes` sums by period. Name one in `columns.period`.")
    if settings.models.glmc == "coskun" and len(settings.hierarchy) > 1:
        raise InputError("`models.glmc: coskun` is for one level. Use `ohlsson`, or one level.")


def _check_shapes(study: OpenStudy) -> None:
    """Refuse a direction or a forbidden pair that the study's columns cannot have."""
    settings, rows, roles = study.settings, portfolio_of(study).rows, portfolio_of(study).roles
    models, known = settings.models, rating_columns(roles)
    barred = [
        set([each] if isinstance(each, str) else each) for each in models.forbidden_interactions
    ]
    pairable = (*known, *roles.hierarchy, *filter(None, [roles.crossed]))
    for name in sorted(set().union(*barred) - set(pairable)):
        raise InputError(
            f"`models.forbidden_interactions` names '{name}', which is not a rating column. "
            f"{suggest(name, pairable)}"
        )
    for pair in settings.selection.interactions:
        if any(columns <= set(pair) for columns in barred):
            raise InputError(
                f"{list(pair)} is required by `selection.interactions` and forbidden by "
                "`models.forbidden_interactions`. Remove it from one of them."
            )
    for name, direction in models.monotone.items():
        if name not in (*roles.factors, *roles.continuous):
            raise InputError(
                f"`models.monotone` names '{name}', which is not a continuous column or a factor. "
                f"{suggest(name, (*roles.continuous, *roles.factors))}"
            )
        if (own := settings.bands.columns.get(name)) and own.monotone not in (None, direction):
            raise InputError(
                f"'{name}' is {direction} in `models.monotone` and {own.monotone} in "
                "`bands.columns`. Remove one of them."
            )
        if name in roles.factors:
            levels = list(encode(rows, name).labels)
            factor = declared_factor(name, levels, levels, settings.selection)
            if not factor.ordered or factor.unplaced:
                raise InputError(
                    f"`models.monotone` names the factor '{name}', whose levels have no order. "
                    f"List them, lowest first, as `selection.ordered.{name}`."
                )
