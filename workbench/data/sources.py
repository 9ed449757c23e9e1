"""The files that a study names: where they are, and the one way in which they are read."""

from __future__ import annotations

import codecs
import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from platformdirs import user_cache_path
from pydantic import Field, ValidationError, field_validator, model_validator

from workbench._section import Section
from workbench.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd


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


@dataclass(frozen=True)
class Files:
    """Finds and reads a study's files. `frames` stand in for the files of the same path."""

    folder: Path
    cache: Path
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def locate(self, source: Source) -> Path:
        """The file on disk, fetched on first use if it has an address."""
        path = self.folder / Path(source.path).expanduser()
        if path.is_dir() and path.suffix.lower() != ".parquet":
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.exists():
            if source.sha256 and (found := checksum(path)) != source.sha256.lower():
                raise InputError(
                    f"{path} has the checksum {found}, not {source.sha256}. "
                    "Restore the file, or change its `sha256` in the study."
                )
            return path
        if source.url:
            return self._download(source)
        beside = sorted(item.name for item in path.parent.iterdir()) if path.parent.is_dir() else []
        raise InputError(
            f"The file {path} does not exist. Correct its path, or give its folder with --data. "
            + (suggest(path.name, beside) if beside else "")
        )

    def _download(self, source: Source) -> Path:
        import pooch

        digest = str(source.sha256).lower()
        folder, name = self.cache / "downloads" / digest[:16], Path(source.path).name
        pooch.get_logger().setLevel("WARNING")
        try:
            return Path(pooch.retrieve(source.url, f"sha256:{digest}", fname=name, path=folder))
        except ValueError as error:
            raise InputError(
                f"The file at {source.url} does not have the checksum {digest}, and was not kept. "
                "Check the `url` and the `sha256`."
            ) from error
        except OSError as error:
            raise InputError(
                f"{name} could not be fetched from {source.url} ({type(error).__name__}). "
                "Download it yourself, and give its folder with --data."
            ) from error

    def read(
        self,
        source: Source,
        columns: Iterable[str] | None = None,
        *,
        optional: Iterable[str] = (),
        others: bool = False,
        text: bool = False,
    ) -> pd.DataFrame:
        """The table; or its `columns`, any of `optional`, and with `others` all the rest.

        Names match whatever their letter case and spaces, and come back as they were asked for.
        With `text`, nothing is converted and the index holds the file's line numbers: that is
        the form for `numbers`, `dates` and `levels`, which then name the file and line at fault.
        """
        from workbench.data import formats
        from workbench.data.layout import Wanted
        from workbench.data.natural_types import with_natural_types

        required = tuple(dict.fromkeys(columns or ()))
        everything = others or columns is None
        wanted = Wanted(Path(source.path).name, required, tuple(optional), everything)
        if source.path in self.frames:
            table = formats.from_frame(self.frames[source.path], source, wanted)
        else:
            table = formats.read_file(self.locate(source), source, wanted, self.cache)
        return table if text else with_natural_types(table)


def read_table(
    path: str | os.PathLike[str],
    columns: Iterable[str] | None = None,
    *,
    text: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, R or SAS file, however it was saved.

    Numbers become numbers and dates become dates; codes such as 01234 and 01.10 stay text, and
    so does `NA` in a column of text. `text=True` converts nothing. The options are `sheet`,
    `encoding`, `delimiter`, `header_row`, `decimal`, `date_order` and `missing`.
    """
    for name in options.keys() - Source.model_fields.keys():
        raise InputError(f"'{name}' is not an option. {suggest(name, Source.model_fields)}")
    try:
        source = Source(path=os.fspath(path), **options)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    return Files(Path(), cache_folder()).read(source, columns, text=text)
