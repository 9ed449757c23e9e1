"""What a run's own kernels do besides its notebooks. All of it executes in the kernel."""

import gc
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from workbench.study.ahead import long_work
from workbench.study.current.developed import developed_of
from workbench.study.fits import holdout_of, portfolio_of
from workbench.study.study import RESIDENT, Study
from workbench.study.validation import scheme_of
from workbench.study.workers import processes_for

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
    _lighten(RESIDENT[Path(path)])
    return RESIDENT[Path(path)]


def _lighten(study: Study) -> None:
    """Of a very large book, keep only what every job needs."""
    held = study.computed.get(portfolio_of.name)
    if held is not None and processes_for(len(held.rows), 2) == 1:
        kept = [each.name for each in (developed_of, portfolio_of, holdout_of, scheme_of)]
        study.computed = {name: study.computed[name] for name in kept if name in study.computed}


def compute_ahead(path: str, number: int) -> None:
    """Store one of the results that most notebooks wait for. They meet and report any error."""
    with suppress(Exception):
        piece = long_work(study := settle(path))[number]
        _lighten(study)
        piece()
