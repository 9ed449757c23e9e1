"""The error for a user's mistake, and the warnings that the library gives."""

from collections.abc import Iterable
from difflib import get_close_matches

from workbench.words import listed


class InputError(ValueError):
    """Bad input. The message names the file, column and value, and the remedy."""


class RunError(Exception):
    """A run that could not finish, such as one whose notebook failed."""


class WorkbenchWarning(UserWarning):
    """Base class of every warning that the library gives."""


class ConvergenceWarning(WorkbenchWarning):
    """A fit stopped before it converged."""


class BoundaryWarning(WorkbenchWarning):
    """An estimate is at its bound, such as a variance of zero."""


class DataWarning(WorkbenchWarning):
    """The data needed a repair, such as a merged level or a dropped aliased factor."""


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = {str(item).casefold(): str(item) for item in known}
    nearest = get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {listed(names.values(), 30)}."
