"""Jewell, GLMC and the GLMM side by side."""

from workbench.views.credibility.groups import effects, shrinkage, variances
from workbench.views.credibility.models import (
    classical,
    coefficients,
    comparison,
    fits,
    relative_premiums,
)

__all__ = [
    "classical",
    "coefficients",
    "comparison",
    "effects",
    "fits",
    "relative_premiums",
    "shrinkage",
    "variances",
]
