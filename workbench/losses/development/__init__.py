"""Development of a portfolio's claims to their ultimate cost. It is done once, before all else."""

from workbench.losses.development.development import Developed, develop
from workbench.losses.development.revaluation import BOOKED

__all__ = ["BOOKED", "Developed", "develop"]
