"""What a run's own kernels do besides its notebooks. All of it executes in the kernel."""

import gc
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

from workbench.study.ahead import lighten, long_work
from workbench.study.study import RESIDENT, Study

_ALWAYS_NEEDED = (
    "workbench.recipe.recipe",
    "workbench.recipe.boosted",
    "workbench.views.summary",
    "matplotlib.figure",
    "matplotlib.backends.backend_svg",
)


def warm_up() -> None:
    """Load the libraries, and spare the garbage collector from going over them again and again."""
    if gc.get_freeze_count():
        return
    gc.disable()
    for name in _ALWAYS_NEEDED:
        import_module(name)
    gc.freeze()
    gc.set_threshold(10_000)
    gc.enable()


def settle(path: str) -> Study:
    """Open the run's study once, so that each notebook finds what the last one had loaded."""
    if Path(path) not in RESIDENT:
        warm_up()
        os.chdir(Path(path).parent)
        RESIDENT[Path(path)] = Study.open(path)
    lighten(RESIDENT[Path(path)])
    return RESIDENT[Path(path)]


def compute_ahead(path: str, number: int) -> None:
    """Store one of the results that most notebooks wait for. They meet and report any error."""
    with suppress(Exception):
        long_work(settle(path))[number]()


def analyse_ahead(path: str, stage: str) -> None:
    """Likewise, a stage of `workbench.analysis` that one notebook needs."""
    with suppress(Exception):
        resolve_name(f"workbench.analysis.{stage}")(settle(path))
