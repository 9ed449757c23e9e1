"""The base class of every block of keys in a study file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """Refuses unknown keys, and reads a number as text where a name or a level is expected."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def block(section: type[Section], description: str) -> Any:
    """The field of a block of keys that may be left out."""
    return Field(default_factory=section, description=description)
