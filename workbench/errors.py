"""The error for a user's mistake, and the warnings that the library gives."""

from collections.abc import Iterable
from difflib import get_close_matches

from workbench.words import listed


class InputError(ValueError):
    """Bad input. The message names the file, column and value, and the remedy.

    Examples
    --------
    >>> import workbench as wb
    >>> try:
    ...     wb.gini([1, 2], [1])
    ... except wb.InputError as error:
    ...     print(error)
    The lengths differ: y has 2, prediction has 1. Give one value a row in each.
    """


class RunError(Exception):
    """A run that could not finish, such as one whose notebook failed.

    Examples
    --------
    >>> import workbench as wb
    >>> try:
    ...     folder = wb.run_study("study.yaml", progress=lambda *_: None, notebooks=["09"])
    ... except wb.RunError as error:
    ...     print(f"No report: {error}")
    """


class WorkbenchWarning(UserWarning):
    """Base class of every warning that the library gives.

    Examples
    --------
    >>> import warnings
    >>> import workbench as wb
    >>> warnings.simplefilter("ignore", wb.WorkbenchWarning)
    """


class ConvergenceWarning(WorkbenchWarning):
    """A fit stopped before it converged.

    Examples
    --------
    >>> import warnings
    >>> import workbench as wb
    >>> warnings.simplefilter("error", wb.ConvergenceWarning)
    """


class BoundaryWarning(WorkbenchWarning):
    """An estimate is at its bound, such as a variance of zero.

    Examples
    --------
    >>> import warnings
    >>> import workbench as wb
    >>> warnings.simplefilter("ignore", wb.BoundaryWarning)
    """


class DataWarning(WorkbenchWarning):
    """The data needed a repair, such as a merged level or a dropped aliased factor.

    Examples
    --------
    >>> import warnings
    >>> import workbench as wb
    >>> warnings.simplefilter("always", wb.DataWarning)
    """


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = {str(item).casefold(): str(item) for item in known}
    nearest = get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {listed(names.values(), 30)}."
