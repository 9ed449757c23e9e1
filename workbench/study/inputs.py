"""The files that a study reads, and a record of what they held."""

import hashlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from workbench.data.settings import Simulate
from workbench.data.simulation import book, claim_histories, motor
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.files.sources import Source, cache_folder, checksum


def simulated_folder(settings: Simulate) -> Path:
    """A folder in the cache with the simulated files, written on first use."""
    made_by = [checksum(Path(str(module.__file__))) for module in (book, claim_histories, motor)]
    key = hashlib.sha256(repr((made_by, np.__version__, settings)).encode()).hexdigest()
    folder = cache_folder() / "simulated" / key[:16]
    if not folder.is_dir():
        partial = folder.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            if settings.drivers:
                book.write_tables(partial, motor.simulate_motor(settings.drivers, settings.seed))
            else:
                book.write_simulation(partial, settings.companies, settings.seed)
            partial.rename(folder)
        except OSError:
            if not folder.is_dir():  # else another run wrote the same files first
                raise
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return folder


def sources_in(value: Any) -> Iterator[Source]:
    """Every file that some settings name."""
    if isinstance(value, Source):
        yield value
    elif isinstance(value, BaseModel):
        yield from sources_in(vars(value))
    elif isinstance(value, dict):
        yield from sources_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from sources_in(item)


class Snapshot:
    """The checksum of each file, and of each database's rows, when it was first needed."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._hashes: dict[tuple[str | None, ...], str] = {}
        self._stamps: dict[Path, list[tuple[int, int]]] = {}

    def hash_of(self, source: Source) -> str:
        key = source.path, source.database, source.table, source.query
        if key not in self._hashes:
            self._hashes[key] = self._hash(source)
        return self._hashes[key]

    def confirm(self) -> None:
        """Refuse to go on if a file has changed, so that no result is stored under an old hash."""
        for path, stamp in self._stamps.items():
            if _stamp(path) != stamp:
                raise InputError(f"{path} changed after the study was opened. Open it again.")

    def _hash(self, source: Source) -> str:
        if (frame := self._files.in_memory(source)) is not None:
            cells = pd.util.hash_pandas_object(frame, index=True).to_numpy().tobytes()
            return hashlib.sha256(repr(list(frame.dtypes.items())).encode() + cells).hexdigest()
        path = self._files.locate(source)
        self._stamps[path] = _stamp(path)
        if path.is_file():
            return checksum(path)
        parts = [(part.relative_to(path).as_posix(), checksum(part)) for part in _parts(path)]
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _parts(path: Path) -> list[Path]:
    """The file, or the files of a Parquet data set."""
    return [part for part in (path, *sorted(path.rglob("*"))) if part.is_file()]


def _stamp(path: Path) -> list[tuple[int, int]]:
    return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, _parts(path))]
