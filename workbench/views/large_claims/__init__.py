"""From booked claims to the losses that are modelled: development, indexation and the cap."""

from workbench.views.large_claims.indexes import indexation
from workbench.views.large_claims.threshold import large_claims
from workbench.views.large_claims.ultimate import development

__all__ = ["development", "indexation", "large_claims"]
