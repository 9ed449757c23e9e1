"""A file as a study names it, with the keys that say how to fetch and read it."""

from __future__ import annotations

import codecs
import hashlib
import os
from pathlib import Path
from typing import Any, Literal

from platformdirs import user_cache_path
from pydantic import Field, field_validator, model_validator

from workbench._section import Section


class Source(Section):
    """A file: its path alone, or its path with the keys that say how to fetch and read it."""

    path: str = Field(description="The file, relative to `--data` or else to the study file.")
    url: str | None = Field(None, description="Where to fetch the file if it is not there.")
    sha256: str | None = Field(
        None, pattern="^[0-9a-fA-F]{64}$", description="The checksum that the file must have."
    )
    sheet: str | None = Field(None, description="The Excel sheet, or the table in an R file.")
    encoding: str | None = Field(None, description="The text encoding, such as cp1250.")
    delimiter: str | None = Field(None, description="The character between fields, or `tab`.")
    header_row: int | None = Field(None, ge=1, description="The line that names the columns.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in a date such as 03/04/2021."
    )
    missing: tuple[str, ...] = Field((), description="Texts that stand for a blank, such as -999.")

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": os.fspath(value)} if isinstance(value, str | os.PathLike) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                codecs.lookup(name)
                "a".encode(name)
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding; try utf-8 or cp1252") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        mark = "\t" if mark in ("tab", "\\t") else mark
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise ValueError("give one character, or `tab`")
        return mark

    @model_validator(mode="after")
    def _checked_download(self) -> Source:
        if self.url and not self.url.startswith(("https://", "http://")):
            raise ValueError("`url` must start with https:// or http://")
        if self.url and not self.sha256:
            raise ValueError("a `url` needs the file's `sha256`")
        return self


def cache_folder() -> Path:
    """The folder for downloads and parsed files: WORKBENCH_CACHE, or the user's cache."""
    if chosen := os.environ.get("WORKBENCH_CACHE"):
        return Path(chosen).resolve()
    return user_cache_path("ratemaking-workbench", appauthor=False).resolve()


def checksum(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
