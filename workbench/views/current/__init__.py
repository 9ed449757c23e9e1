"""The rates in force: whether they rerate the book, the indicated change, and the relativities."""

from workbench.views.current.in_force import complement, relativities, rerating
from workbench.views.current.indication import indicated_change, loss_ratios, sensitivity

__all__ = [
    "complement",
    "indicated_change",
    "loss_ratios",
    "relativities",
    "rerating",
    "sensitivity",
]
