"""Which models a study compares. It depends on the study's columns, and never on its losses."""

from __future__ import annotations

from typing import TYPE_CHECKING

from workbench.data.portfolio import COUNT, LOSS, Portfolio
from workbench.recipe.fitted import MODEL_LABELS

if TYPE_CHECKING:
    from workbench.study.document.schema import Settings

_MOST_PLAIN_LEAVES = 1_000

# These cannot be written as multiplicative tables, so they cannot be selected.
YARDSTICKS = frozenset(
    {"linear", "lmm", "lmm_no_factors", "lmm_internal", "gam", "boosted"}
    | {"current_premium", "true_rate"}
)


def inapplicable(portfolio: Portfolio, settings: Settings) -> dict[str, str]:
    """The models that this study cannot have, each with what it needs."""
    roles, rows = portfolio.roles, portfolio.rows
    smooth = bool(roles.continuous or roles.coordinates)
    rated = smooth or bool(roles.factors or roles.area)
    needs: dict[str, str] = {}
    for key in MODEL_LABELS:
        if key.startswith(("jewell", "glm_", "glmc", "glmm", "lmm")) and not roles.hierarchy:
            needs[key] = "a `hierarchy`"
        elif key.endswith("_no_factors") and not rated:
            needs[key] = "some factors to leave out"
        elif key.endswith("_internal") and not roles.external:
            needs[key] = "an `external` table to leave out"
    if LOSS not in rows or COUNT not in rows:
        needs["frequency_severity"] = "both losses and claim counts"
    if roles.hierarchy and len(rows[roles.hierarchy[-1]].cat.categories) > _MOST_PLAIN_LEAVES:
        needs["glm_hierarchy"] = f"a hierarchy of at most {_MOST_PLAIN_LEAVES:,} leaves"
    if not smooth:
        needs["gam"] = "a `continuous` column or coordinates"
    if not (rated or roles.hierarchy):
        needs["boosted"] = "some factors"
    if settings.models.family != "gaussian" or roles.hierarchy:
        needs["linear"] = "`models.family: gaussian` and no hierarchy"
    return needs


def models_to_fit(portfolio: Portfolio, settings: Settings) -> list[str]:
    """The keys of the models that the recipe fits, from the simplest to the yardsticks."""
    left_out = {*inapplicable(portfolio, settings), "current_premium", "true_rate"}
    wanted = set(settings.models.compare or MODEL_LABELS)
    return [key for key in MODEL_LABELS if key in wanted - left_out]
