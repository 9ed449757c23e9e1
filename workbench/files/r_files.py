"""R's .rda and .rds files.

The rdata package reads them all, but builds several objects for each string, which takes most
of a minute for a million. So the usual file, of plain data frames, takes a short cut here.
"""

from __future__ import annotations

import bz2
import gzip
import lzma
import struct
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
_SYMBOL, _PAIRS, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST = 1, 2, 10, 13, 14, 16, 19
_NULL, _REFERENCE = 254, 255
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA_INTEGER = -(2**31)
_TWO_INTEGERS = struct.Struct(">ii")


def _days(values: Any, _: Any) -> np.ndarray:
    counts = np.floor(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        return counts.astype("datetime64[D]").astype("datetime64[s]")


def _instants(values: Any, attributes: Any) -> Any:
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return pd.to_datetime(np.asarray(values), unit="s", utc=True).tz_convert(zone).array


def _long_integers(values: Any, _: Any) -> Any:
    """The bit64 package keeps a 64-bit integer in the bytes of a double."""
    integers = np.ascontiguousarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


_CLASSES = {"Date": _days, "POSIXct": _instants, "integer64": _long_integers}


@dataclass
class _Reader:
    """Reads R's binary serialization, and raises NotImplementedError at anything unusual."""

    data: bytes
    encoding: str
    at: int = 0
    symbols: list[str] = field(default_factory=list)

    def array(self, kind: str, length: int) -> np.ndarray:
        if length < 0:
            raise NotImplementedError("a long vector")
        values = np.frombuffer(self.data, f">{kind}", length, self.at)
        self.at += values.nbytes
        return values.astype(kind)

    def integer(self) -> int:
        return int(self.array("i4", 1)[0])

    def strings(self, length: int) -> list[str | None]:
        data, at, unpack = self.data, self.at, _TWO_INTEGERS.unpack_from
        found: list[str | None] = []
        for _ in range(length):
            flags, size = unpack(data, at)
            at += 8
            if size < 0:
                found.append(None)
            else:
                code = (
                    "utf-8" if flags & _UTF_8 else "cp1252" if flags & _LATIN_1 else self.encoding
                )
                found.append(data[at : at + size].decode(code))
                at += size
        self.at = at
        return found

    def item(self) -> Any:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return {}
        if kind == _REFERENCE:
            return self.symbols[((flags >> 8) or self.integer()) - 1]
        if kind == _SYMBOL:
            self.symbols.append(str(self.strings(1)[0]))
            return self.symbols[-1]
        if kind == _PAIRS and flags & _HAS_TAG and not flags & _HAS_ATTRIBUTES:
            return {self.item(): self.item(), **self.item()}
        values = self.vector(kind)
        return self.with_class(values, self.item() if flags & _HAS_ATTRIBUTES else {})

    def vector(self, kind: int) -> Any:
        if kind == _REAL:
            return self.array("f8", self.integer())
        if kind in (_INTEGER, _LOGICAL):
            values = self.array("i4", self.integer())
            if kind == _LOGICAL:
                return pd.arrays.BooleanArray(values != 0, values == _NA_INTEGER)
            return pd.arrays.IntegerArray(values, values == _NA_INTEGER)
        if kind == _STRINGS:
            return pd.array(self.strings(self.integer()), dtype="str")
        if kind == _LIST:
            return [self.item() for _ in range(self.integer())]
        raise NotImplementedError(f"an R object of type {kind}")

    @staticmethod
    def with_class(values: Any, attributes: dict[str, Any]) -> Any:
        classes = list(attributes.get("class", ()))
        if "dim" in attributes and len(attributes["dim"]) > 1:
            raise NotImplementedError("a matrix")
        if "data.frame" in classes:
            table = pd.DataFrame(dict(enumerate(values)))
            return table.set_axis(list(attributes["names"]), axis=1)
        if "factor" in classes:
            codes = values.to_numpy(dtype=np.int64, na_value=0) - 1
            return pd.Categorical(attributes["levels"].take(codes, allow_fill=True))
        for name in _CLASSES.keys() & classes:
            plain = (
                values
                if isinstance(values, np.ndarray)
                else values.to_numpy(float, na_value=np.nan)
            )
            return _CLASSES[name](plain, attributes)
        return values


def read_quickly(path: Path, encoding: str | None = None) -> Any:
    """The objects of an .rda by name, or the one object of an .rds."""
    data = path.read_bytes()
    data = _UNPACKERS[data[:2]].decompress(data) if data[:2] in _UNPACKERS else data
    start = 5 if data.startswith(b"RDX") else 0
    if data[start : start + 2] != b"X\n":
        raise NotImplementedError("not the binary format")
    reader = _Reader(data, encoding or "utf-8", start + 2)
    if reader.array("i4", 3)[0] >= 3:  # the format's version; from 3 on, an encoding follows
        native = reader.array("u1", reader.integer()).tobytes().decode()
        reader.encoding = encoding or native
    return reader.item()


def read_thoroughly(path: Path, encoding: str | None = None) -> Any:
    """The same from any R file, by the rdata package."""
    import rdata

    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of R classes that are read as their plain values
        return read(path, constructor_dict=classes, default_encoding=encoding or "utf_8")


def read_data_frames(path: Path, encoding: str | None) -> dict[str, pd.DataFrame]:
    """The data frames in an R file, by name."""
    try:
        found = read_quickly(path, encoding)
    except (NotImplementedError, LookupError, RecursionError):
        found = read_thoroughly(path, encoding)
    found = found if isinstance(found, dict) else {path.stem: found}
    return {str(name): each for name, each in found.items() if isinstance(each, pd.DataFrame)}
