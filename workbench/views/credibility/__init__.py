"""Jewell, GLMC and the GLMM side by side."""

from workbench.views.credibility.details import bayes, branches, group_factors, within_classes
from workbench.views.credibility.groups import effects, shrinkage, variances
from workbench.views.credibility.models import (
    classical,
    coefficients,
    comparison,
    fits,
    relative_premiums,
)

__all__ = [
    "bayes",
    "branches",
    "classical",
    "coefficients",
    "comparison",
    "effects",
    "fits",
    "group_factors",
    "relative_premiums",
    "shrinkage",
    "variances",
    "within_classes",
]
