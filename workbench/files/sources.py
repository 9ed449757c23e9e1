"""A file as a study names it, with the keys that say how to fetch and read it."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
from pathlib import Path
from typing import Any, ClassVar, Literal
from zoneinfo import available_timezones

from platformdirs import user_cache_path
from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from workbench._section import Section


class Source(Section):
    """A file: its path alone, or its path with the keys that say how to fetch and read it.

    Or a table or a query in a database, whose `path` is only its name in messages and reports.
    """

    model_config = ConfigDict(hide_input_in_errors=True)
    beside_study: ClassVar[bool] = False  # whether it is sought there before the data's folder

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

    timezone: str | None = Field(
        None, description="The clock on which to read times stored in UTC, such as Europe/Paris."
    )
    database: str | None = Field(
        None, description="In place of `path`: the environment variable with a database's address."
    )
    table: str | None = Field(None, description="With `database`: the table or view to read.")
    query: str | None = Field(None, description="With `database`: the SELECT to run.")

    @model_validator(mode="before")
    @classmethod
    def _with_path(cls, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return {"path": os.fspath(value)}
        if isinstance(value, dict) and {"database", "table", "query"} & value.keys():
            digest = hashlib.sha256(str(value.get("query")).encode()).hexdigest()
            return {"path": value.get("table") or f"query_{digest[:6]}", **value}
        return value

    @field_validator("path", "database")
    @classmethod
    def _no_address(cls, text: str | None, about: ValidationInfo) -> str | None:
        """An address may hold a password, so the message does not repeat it."""
        if about.field_name == "path" and re.match(r"\w[\w+]+://", text or ""):
            raise ValueError(
                "this is an address, not a path. For a download use `url`; for a database, put the "
                "address in an environment variable, and give that variable's name as `database`"
            )
        if about.field_name == "database" and text and not re.fullmatch(r"[A-Za-z_]\w*", text):
            raise ValueError(
                "give the name of an environment variable that holds the address, such as "
                "PRICING_DB. The address itself must stay out of the study file"
            )
        return text

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in available_timezones():
            raise ValueError(f"'{name}' is not a time zone; try UTC or Europe/Paris")
        return name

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

    @model_validator(mode="after")
    def _complete_database(self) -> Source:
        if (self.table or self.query) and not self.database:
            raise ValueError("`table` and `query` need `database`; in a file, use `sheet`")
        if self.database and bool(self.table) == bool(self.query):
            raise ValueError("`database` needs one of `table` and `query`")
        for key in ("url", "sha256", "sheet", "encoding", "delimiter", "header_row"):
            if self.database and getattr(self, key):
                raise ValueError(f"`{key}` is for a file, and does not go with `database`")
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
