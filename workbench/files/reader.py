"""The one way in which a file is found, fetched and read."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from workbench.errors import InputError, suggest
from workbench.files.atomic import out_of_room
from workbench.files.sources import Source, cache_folder, checksum

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Files:
    """Finds and reads a study's files. `frames` stand in for the files of the same path."""

    folder: Path
    cache: Path
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    home: Path | None = None  # the study file's folder
    fetched: dict[tuple[str | None, ...], pd.DataFrame] = field(  # from databases
        default_factory=dict, repr=False, compare=False
    )

    def in_memory(self, source: Source) -> pd.DataFrame | None:
        """The table of a source that is not read from disk: a frame, or a database's rows.

        A database is asked once, so the rows that a study's cache keys describe are those it reads.
        """
        if source.path in self.frames or not source.database:
            return self.frames.get(source.path)
        from workbench.files.formats.database import fetch

        key = source.database, source.table, source.query
        if key not in self.fetched:
            self.fetched[key] = fetch(source)
        return self.fetched[key]

    def locate(self, source: Source) -> Path:
        """The file on disk, fetched on first use if it has an address."""
        if source.database:
            raise InputError(f"{source.path} must be a file, and cannot come from a database.")
        path = self.folder / Path(source.path).expanduser()
        if source.beside_study and self.home and (self.home / source.path).exists():
            path = self.home / source.path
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
            if out_of_room(error):
                raise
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
        from workbench.files.formats import tables
        from workbench.files.layout import Wanted
        from workbench.files.natural_types import with_natural_types

        required = tuple(dict.fromkeys(columns or ()))
        everything = others or columns is None
        wanted = Wanted(Path(source.path).name, required, tuple(optional), everything)
        if (frame := self.in_memory(source)) is not None:
            table = tables.from_frame(frame, source, wanted)
        else:
            table = tables.read_file(self.locate(source), source, wanted, self.cache)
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
    so does `NA` in a column of text.

    Parameters
    ----------
    path : path
        The file.
    columns : list of str, optional
        Those to read, whatever their letter case; by default, all.
    text : bool, default False
        Convert nothing.
    **options : optional
        `sheet`, `encoding`, `delimiter`, `header_row`, `decimal`, `date_order`, `timezone` and
        `missing`, which settle a file that is ambiguous.

    Returns
    -------
    DataFrame
        The table, without its titles and totals.

    Examples
    --------
    >>> from pathlib import Path
    >>> import workbench as wb
    >>> _ = Path("risks.csv").write_text("postcode;payroll\\n0123;1.234,50\\n", encoding="utf-8")
    >>> wb.read_table("risks.csv").to_dict("records")
    [{'postcode': '0123', 'payroll': 1234.5}]
    """
    for name in options.keys() - Source.model_fields.keys():
        raise InputError(f"'{name}' is not an option. {suggest(name, Source.model_fields)}")
    try:
        source = Source(path=os.fspath(path), **options)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    return Files(Path(), cache_folder()).read(source, columns, text=text)
