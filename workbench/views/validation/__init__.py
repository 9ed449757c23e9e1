"""How the models were tested, and how they did."""

from workbench.views.validation.curves import lift, lorenz, minimax, observed_expected
from workbench.views.validation.scoreboard import design, scores, selection, stability, yardsticks

__all__ = [
    "design",
    "lift",
    "lorenz",
    "minimax",
    "observed_expected",
    "scores",
    "selection",
    "stability",
    "yardsticks",
]
