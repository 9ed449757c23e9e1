"""The data frames in R's .rda and .rds files, with their columns as R shows them."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import lzma
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.files.atomic import replacing
from workbench.files.formats import r_objects
from workbench.files.formats.limits import unpacked
from workbench.files.formats.r_objects import RVector, read_objects
from workbench.files.layout import Wanted, choose_table
from workbench.files.sources import Source, checksum

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
_FIRST_DAY, _LAST_DAY, _DAY = -354_285, 2_932_896, 86_400  # the years 1000 and 9999, from 1970
ZONES = "zones"  # in a table's attrs: by column of instants, R's time zone, or "" for none


def _floats(values: Any) -> np.ndarray:
    plain = values if isinstance(values, np.ndarray) else values.to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(plain), np.nan, plain)  # R's NA is a signalling NaN


def _moments(seconds: np.ndarray) -> np.ndarray:
    """Seconds since 1970. An infinite date, which stands for no end, is 31 December 9999."""
    micros = np.round(np.clip(seconds, _FIRST_DAY * _DAY, _LAST_DAY * _DAY) * 1e6)
    with np.errstate(invalid="ignore"):
        return micros.astype("datetime64[us]")


def _clock_times(vector: RVector) -> np.ndarray:
    """A POSIXlt holds the fields of the clock and the calendar, as R shows them."""
    fields = np.broadcast_arrays(*(_floats(each.values) for each in vector.values[:6]))
    second, minute, hour, day, month, year = fields
    months = np.nan_to_num((year - 70) * 12 + month).astype("int64").astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype("int64") + day - 1
    return _moments(days * _DAY + np.nan_to_num(hour * 3600 + minute * 60 + second))


def _column(vector: RVector) -> Any:
    values, classes = vector.values, vector.texts("class")
    if "factor" in classes:  # after addNA(), one of its levels is NA
        codes = values.to_numpy(dtype=np.int64, na_value=0) - 1
        return pd.Categorical(vector.attributes["levels"].values.take(codes, allow_fill=True))
    if "Date" in classes:
        return _moments(np.floor(_floats(values)) * _DAY)
    if "POSIXct" in classes:
        return pd.DatetimeIndex(_moments(_floats(values)), tz="UTC").array
    if "POSIXlt" in classes:
        return _clock_times(vector)
    if "integer64" in classes:  # the bit64 package keeps an integer in the bytes of a double
        integers = np.ascontiguousarray(values, dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
    if isinstance(values, list):
        return pd.array([_list_text(each) for each in values], dtype="str")
    return _floats(values) if isinstance(values, np.ndarray) else values


def _list_text(cell: Any) -> str | None:
    """A cell of a list column, with commas between its values."""
    values = _column(cell) if isinstance(cell, RVector) and not _is_table(cell) else ()
    return ", ".join(str(value) for value in values if not pd.isna(value)) or None


def _is_table(found: Any) -> bool:
    return isinstance(found, RVector) and "data.frame" in found.texts("class")


def _columns(table: RVector) -> Iterator[tuple[str, Any, RVector]]:
    """Each column's name, values and vector. A matrix or a table in it gives several."""
    for name, vector in zip(map(str, table.texts("names")), table.values, strict=True):
        if _is_table(vector):
            for inner, values, inner_vector in _columns(vector):
                yield f"{name}.{inner}", values, inner_vector
        elif isinstance(vector, RVector):
            values, shape = _column(vector), vector.texts("dim")
            if len(shape) < 2 or len(values) == shape[0]:  # scale() gives a matrix of one column
                yield name, values, vector
                continue
            titles = vector.texts("dimnames")[1:2]
            for place in range(len(values) // shape[0]):
                title = titles[0].values[place] if titles and titles[0] else place + 1
                yield f"{name}.{title}", values[place * shape[0] :][: shape[0]], vector


def _frame(table: RVector, file: str) -> pd.DataFrame:
    columns = list(_columns(table))
    names = [name for name, _, _ in columns]
    Wanted(file, (), (), True).positions(names)  # refuses a repeated name
    frame = pd.DataFrame({name: values for name, values, _ in columns})
    frame.attrs[ZONES] = {}
    for name, _, vector in columns:
        if "POSIXct" in vector.texts("class"):
            zone = next(iter(vector.texts("tzone")), "")
            frame.attrs[ZONES][name] = zone = zone if zone in available_timezones() else ""
            frame[name] = _shown_in(frame[name], zone or "UTC")
    return frame


def _shown_in(instants: pd.Series, zone: str) -> pd.Series:
    """On 31 December 9999 there is no room to move, and no clock is meant."""
    dated = ~(instants.dt.year > 2900)
    if zone == "UTC" or dated.all():
        return instants.dt.tz_convert(zone)
    local = instants.where(dated).dt.tz_convert(zone).dt.tz_localize(None)
    return local.where(dated, instants.dt.tz_localize(None))


def _tables(path: Path, encoding: str | None) -> dict[str, RVector]:
    """The data frames by name, with those in a named list."""
    with path.open("rb") as stream:
        unpacker = _UNPACKERS.get(stream.read(2))
    with unpacker.open(path) if unpacker else path.open("rb") as stream:
        data = unpacked(path, stream)
    try:
        objects = read_objects(data, path.name, encoding)
    except UnicodeError as error:
        remedy = "Set `encoding`, such as cp1252, where the study names the file."
        raise InputError(f"{path.name} holds text that is not {error.args[0]}. {remedy}") from None
    tables = {}
    for name, found in objects.items():
        if _is_table(found):
            tables[name or path.stem] = found
        elif isinstance(found, RVector) and not found.texts("class"):
            inner = zip(found.texts("names"), found.values, strict=False)
            tables |= {f"{name}${key}".lstrip("$"): each for key, each in inner if _is_table(each)}
    return tables


def read_data_frame(path: Path, source: Source, wanted: Wanted, cache: Path) -> pd.DataFrame:
    """The data frame that the study names, or else the one that has the wanted columns.

    Parsing R's format is slow, so a copy is kept in the cache. Its name ends with its own
    checksum, and a copy that does not match is made again.
    """
    made_by = [checksum(Path(str(file))) for file in (__file__, r_objects.__file__)]
    described = repr((checksum(path), source.sheet, source.encoding, made_by))
    folder, key = cache / "parsed", hashlib.sha256(described.encode()).hexdigest()[:32]
    for copy in folder.glob(f"{key}-*.parquet"):
        with suppress(OSError):
            if copy.stem == f"{key}-{checksum(copy)[:32]}":
                return pd.read_parquet(copy)
            copy.unlink()

    tables = _tables(path, source.encoding)
    scores = {n: (wanted.found_in(t.texts("names")), "$" not in n) for n, t in tables.items()}
    fitting = [name for name in tables if scores[name] == max(scores.values())]
    name = choose_table(path.name, "data frame", list(tables), fitting, source.sheet)
    frame = _frame(tables[name], path.name)
    if source.sheet or len(tables) == 1:
        with suppress(OSError):  # with no room for a copy, the file is parsed each time
            content = frame.to_parquet(index=False)
            folder.mkdir(parents=True, exist_ok=True)
            copy = folder / f"{key}-{hashlib.sha256(content).hexdigest()[:32]}.parquet"
            with replacing(copy) as partial:
                partial.write_bytes(content)
    return frame
