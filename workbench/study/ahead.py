"""The long work of a study, in pieces that several processes can take, and its length."""

from collections.abc import Callable
from functools import partial

from workbench.data.portfolio import COUNT, LOSS
from workbench.study.fits import final_of, holdout_of, portfolio_of
from workbench.study.research.challengers import challenger_names, entry_of
from workbench.study.stage import OpenStudy
from workbench.study.validation import fits_of, scheme_of, validation_of
from workbench.study.workers import processes_for

MOST_KERNELS = 6  # one for the training rows, and one for each of five folds
_TO_START_AND_PUBLISH, _TO_DRAW = 10.0, 12.0


def long_work(study: OpenStudy) -> list[Callable[[], object]]:
    """Each piece stores its result in the cache, and waits only for pieces that come before it."""
    challengers = [partial(entry_of, study, name) for name in challenger_names(study)]
    return [*fits_of(study), partial(_tariff_model, study), *challengers]


def is_done(study: OpenStudy) -> bool:
    return validation_of.is_stored(study) and not challenger_names(study)


def run_seconds(study: OpenStudy) -> tuple[float, int]:
    """Roughly how long a run with no cache takes, and in how many processes.

    The constants are processor seconds, from the studies of `params/` and the benchmarks' books.
    """
    if study.triangles_alone:
        return _TO_START_AND_PUBLISH, 1
    portfolio, rows = portfolio_of(study), len(holdout_of(study).train)
    roles, book = portfolio.roles, portfolio.rows
    smooths = len(roles.continuous) + bool(roles.coordinates)
    has_sizes = LOSS in book and COUNT in book
    targets = 1 + 2 * max(len(roles.perils), 1) * has_sizes
    recipe = targets * (0.3 + 1e-6 * rows * (1.1 + 2.4 * smooths))
    if roles.crossed and roles.hierarchy:
        nodes = sum(book[level].nunique() for level in roles.hierarchy)
        recipe += 1 + 3e-5 * rows + 1e-5 * min(nodes, book[roles.crossed].nunique()) ** 2
    fits = 1 + sum(len(fold.train) for fold in scheme_of(study).folds) / rows
    fitting = processes_for(len(book), min(study.jobs, MOST_KERNELS), only_fitting=True)
    drawing = processes_for(len(book), fitting)
    alone = _TO_START_AND_PUBLISH + recipe  # reading, scoring and the tariff's fit
    return alone + fits * recipe / fitting + (_TO_DRAW + 2 * recipe) / drawing, fitting


def _tariff_model(study: OpenStudy) -> None:
    final_of(study, validation_of(study).selected)
