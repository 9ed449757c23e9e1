"""The long work of a study, in pieces that several processes can take."""

from collections.abc import Callable
from functools import partial

from workbench.study.fits import final_of
from workbench.study.research.challengers import challenger_names, entry_of
from workbench.study.stage import OpenStudy
from workbench.study.validation import fits_of, validation_of


def long_work(study: OpenStudy) -> list[Callable[[], object]]:
    """Each piece stores its result in the cache, and waits only for pieces that come before it."""
    challengers = [partial(entry_of, study, name) for name in challenger_names(study)]
    return [*fits_of(study), partial(_tariff_model, study), *challengers]


def is_done(study: OpenStudy) -> bool:
    return validation_of.is_stored(study) and not challenger_names(study)


def _tariff_model(study: OpenStudy) -> None:
    final_of(study, validation_of(study).selected)
