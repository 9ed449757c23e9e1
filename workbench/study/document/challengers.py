"""The study file's `models.challengers`."""

from collections.abc import Iterable
from typing import Any

from pydantic import Field

from workbench._section import Section
from workbench.recipe.catalogue import MODELS


class Challenger(Section):
    """A scikit-learn regressor or pipeline that is scored beside the study's models."""

    estimator: str = Field(
        pattern=r"^\w+(\.\w+)+$",
        description="`module.name` of a class, of a function that returns an estimator, or of an "
        "estimator. A run imports it, and so runs its code; `check` does not.",
    )
    params: dict[str, Any] = Field(default_factory=dict, description="Its arguments.")
    folder: str = Field(
        "", description="Where the module is looked for first, relative to the study."
    )


def name_fault(names: Iterable[str]) -> str:
    """What is wrong with these names for a user's own models and prices, if anything."""
    taken = {each.casefold() for row in MODELS.values() for each in (row.key, row.label)}
    for name in names:
        if not isinstance(name, str) or not name.strip():
            return f"{name!r} is no name for a model. Give it one in text"
        if name.casefold() in taken:
            return f"'{name}' is already the name of a model. Give it another"
        taken.add(name.casefold())
    return ""
