"""How the models were tested, and how they did."""

from workbench.views.validation.curves import lift, lorenz, minimax, observed_expected
from workbench.views.validation.outsiders import position
from workbench.views.validation.scoreboard import design, scores, selection, stability, yardsticks

__all__ = [
    "design",
    "lift",
    "lorenz",
    "minimax",
    "observed_expected",
    "position",
    "scores",
    "selection",
    "stability",
    "yardsticks",
]
