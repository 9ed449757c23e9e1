"""The long work of a study, in pieces that several processes can take, and its length."""

from collections.abc import Callable
from functools import partial

from workbench.data.portfolio import COUNT, LOSS
from workbench.study.fits import final_of, holdout_of, portfolio_of
from workbench.study.research.challengers import challenger_names, entry_of
from workbench.study.stage import OpenStudy, stage
from workbench.study.validation import fits_of, scheme_of, validation_of
from workbench.study.workers import MOST_KERNELS, processes_for, release_memory

_MANY_ROWS = 1_000_000
_TO_START_AND_PUBLISH, _TO_DRAW = 10.0, 12.0


def long_work(study: OpenStudy) -> list[Callable[[], object]]:
    """Each piece stores its result in the cache, and waits only for pieces that come before it."""
    challengers = [partial(entry_of, study, name) for name in challenger_names(study)]
    return [*fits_of(study), partial(_tariff, study), *challengers]


def is_done(study: OpenStudy) -> bool:
    if study.triangles_alone:
        return True
    return bool(validation_of.time_taken(study)) and not challenger_names(study)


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
    kernels = processes_for(len(book), min(study.jobs, MOST_KERNELS))
    alone = _TO_START_AND_PUBLISH + recipe  # reading, scoring and the tariff's fit
    return alone + (fits * recipe + _TO_DRAW + 2 * recipe) / kernels, kernels


def lighten(study: OpenStudy) -> None:
    """Drop the results of a large book from memory. The cache gives back those that are needed."""
    if rows_used(study) > _MANY_ROWS:
        study.computed.clear()
        release_memory()


@stage("rows used", portfolio_of)
def rows_used(study: OpenStudy) -> int:
    return 0 if study.triangles_alone else len(portfolio_of(study).rows)


def _tariff(study: OpenStudy) -> None:
    from workbench.study.pricing import pricing_of

    selected = validation_of(study).selected
    lighten(study)
    final_of(study, selected)
    lighten(study)
    pricing_of(study)
