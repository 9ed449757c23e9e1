"""R's serialization format, which .rda and .rds files hold, as plain Python values.

A workspace holds functions, models and environments beside its tables. Each must be read through
to reach what follows it, and is then dropped. The format is that of R's serialize.c.
"""

from __future__ import annotations

import codecs
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from workbench.files.formats.limits import check_room

_SYMBOL, _PAIRS, _FUNCTION, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _TEXT = range(1, 10)
_LOGICAL, _INTEGER, _REAL, _COMPLEX, _STRINGS, _DOTS, _LIST = 10, 13, 14, 15, 16, 17, 19
_EXPRESSIONS, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(20, 26)
_COMPACT, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_SHARED_CODE, _NEW_SHARED_CODE, _REFERENCE = 243, 244, 255
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like
_PAIRED = (_PAIRS, _FUNCTION, _PROMISE, _CALL, _DOTS)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA_INTEGER = -(2**31)


@dataclass(frozen=True)
class RVector:
    """A vector's values, as an array or as a list of other objects, and its attributes."""

    values: Any
    attributes: dict[Any, Any] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return list(found.values) if isinstance(found, RVector) else []


class _BinaryStream:
    def __init__(self, data: bytes, at: int, order: str) -> None:
        self.data, self.at, self.order = data, at, order
        self._two_integers = struct.Struct(f"{order}ii").unpack_from

    def array(self, kind: str, length: int) -> np.ndarray:
        if length < 0:
            raise ValueError("a vector has a negative length")
        values = np.frombuffer(self.data, self.order + kind, length, self.at)
        self.at += values.nbytes
        return values.astype(kind)

    def text(self, size: int) -> bytes:
        return self.array("u1", size).tobytes()

    def string(self) -> tuple[int, bytes | None]:
        """Its flags, and its bytes unless it is NA."""
        flags, size = self._two_integers(self.data, self.at)
        start = self.at + 8
        self.at = start + max(size, 0)
        return flags, None if size < 0 else self.data[start : self.at]


class _AsciiStream(_BinaryStream):
    """`ascii = TRUE` writes one value a line."""

    def __init__(self, data: bytes, at: int) -> None:
        self.lines, self.at = data[at:].splitlines(), 0

    def array(self, kind: str, length: int) -> np.ndarray:
        words = [word.decode() for word in self.lines[self.at : self.at + length]]
        if len(words) != length:
            raise EOFError("it ends early")
        self.at += length
        if kind == "f8":
            words = ["nan" if word == "NA" else word for word in words]
            return np.array([float.fromhex(w) if "x" in w else float(w) for w in words], kind)
        base = 16 if kind == "u1" else 10
        return np.array([_NA_INTEGER if w == "NA" else int(w, base) for w in words], kind)

    def text(self, size: int) -> bytes:
        self.at += 1
        escaped = self.lines[self.at - 1].replace(b"\\\\", b"\\134").replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def string(self) -> tuple[int, bytes | None]:
        flags, size = self.array("i4", 2)
        return flags, None if size < 0 else self.text(size)


class _ObjectReader:
    """A list of pairs becomes a dict, a symbol its name, and what is not data None."""

    def __init__(self, stream: _BinaryStream, file: str, encoding: str | None) -> None:
        self.stream, self.file, self.encoding = stream, file, encoding or "utf-8"
        self.references: list[Any] = []
        if stream.array("i4", 3)[0] >= 3:  # the format's version; from 3 on, an encoding follows
            native = stream.text(self.integer()).decode()
            # R with no locale names ASCII, and passes on the bytes that it was given.
            self.encoding = encoding or ("utf-8" if native.startswith("ANSI_X3") else native)

    def integer(self) -> int:
        return int(self.stream.array("i4", 1)[0])

    def length(self) -> int:
        length = self.integer()
        return (self.integer() << 32) + self.integer() % 2**32 if length == -1 else length

    def strings(self, length: int) -> list[str | None]:
        found: list[str | None] = []
        for _ in range(length):
            flags, text = self.stream.string()
            code = "utf-8" if flags & _UTF_8 else "cp1252" if flags & _LATIN_1 else self.encoding
            found.append(None if text is None else text.decode(code))
        return found

    def item(self, flags: int | None = None) -> Any:
        flags = self.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return None
        if kind == _REFERENCE:
            return self.references[((flags >> 8) or self.integer()) - 1]
        if kind == _SYMBOL:
            self.references.append(self.strings(1)[0])
            return self.references[-1]
        if kind in _PAIRED:
            pairs = self.pairs(flags)
            return pairs if kind == _PAIRS else None
        if kind == _COMPACT:
            return RVector(self.expanded(self.item()[0], self.item()), self.item() or {})
        if kind == _ENVIRONMENT or kind in _NAMED_ENVIRONMENTS:
            return self.skip_environment(kind)
        values = self.vector(kind)
        attributes = self.item() if flags & _HAS_ATTRIBUTES else None
        return None if values is None else RVector(values, attributes or {})

    def pairs(self, flags: int) -> dict[Any, Any]:
        """By tag, or else by place. A loop, since a workspace may hold thousands of objects."""
        found: dict[Any, Any] = {}
        while flags & 0xFF in _PAIRED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            found[tag if isinstance(tag, str) else len(found)] = self.item()
            flags = self.integer()
        if (last := self.item(flags)) is not None:
            found[len(found)] = last
        return found

    def vector(self, kind: int) -> Any:
        stream = self.stream
        if kind == _REAL:
            return stream.array("f8", self.length())
        if kind in (_INTEGER, _LOGICAL):
            values = stream.array("i4", self.length())
            if kind == _LOGICAL:
                return pd.arrays.BooleanArray(values != 0, values == _NA_INTEGER)
            return pd.arrays.IntegerArray(values, values == _NA_INTEGER)
        if kind == _STRINGS:
            return pd.array(self.strings(self.length()), dtype="str")
        if kind in (_LIST, _EXPRESSIONS):
            return [self.item() for _ in range(self.length())]
        self.skip(kind)
        return None

    def expanded(self, form: str, state: Any) -> Any:
        """The values of a vector that R keeps in short, such as 1:1000."""
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.values
            check_room(self.file, 16 * length, f"a column of {length:,.0f} rows")
            values = start + step * np.arange(int(length))
            return pd.array(values.astype("i4"), "Int32") if form == "compact_intseq" else values
        if not form.startswith(("wrap_", "deferred_string")):
            return []
        values = (state.values[0] if isinstance(state, RVector) else state[0]).values
        if form == "deferred_string":  # as.character() of numbers
            return pd.array([None if pd.isna(v) else f"{v:.15g}" for v in values], dtype="str")
        return values

    def skip(self, kind: int) -> None:
        if kind in (_SPECIAL, _BUILTIN, _TEXT):
            if (size := self.integer()) >= 0:
                self.stream.text(size)
        elif kind == _RAW:
            self.stream.array("u1", self.length())
        elif kind == _COMPLEX:
            self.stream.array("f8", 2 * self.length())
        elif kind in (_POINTER, _WEAK_REFERENCE):
            self.references.append(None)
            for _ in range(2 if kind == _POINTER else 0):
                self.item()
        elif kind == _BYTE_CODE:
            self.integer()
            self.skip_byte_code()
        elif kind != _S4:
            raise ValueError(f"it holds an R object of the unknown type {kind}")

    def skip_environment(self, kind: int) -> None:
        self.references.append(None)
        self.integer()
        if kind == _ENVIRONMENT:
            for _ in ("enclosure", "frame", "table", "attributes"):
                self.item()
        else:
            self.strings(self.integer())

    def skip_byte_code(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTE_CODE:
                self.skip_byte_code()
            else:
                self.skip_code(kind)

    def skip_code(self, kind: int) -> None:
        """One constant of compiled code, whose calls may share their parts."""
        while kind != _SHARED_CODE:
            if kind == _NEW_SHARED_CODE:
                _, kind = self.integer(), self.integer()
            if kind in (_PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.item()
            elif kind not in (_PAIRS, _CALL):
                self.item()
                return
            self.item()
            self.skip_code(self.integer())
            kind = self.integer()
        self.integer()


def read_objects(data: bytes, file: str, encoding: str | None) -> dict[Any, Any]:
    """The objects of an .rda by name, or the one object of an .rds under the name ""."""
    workspace = data.startswith(b"RD")
    start = data.index(b"\n") + 1 if workspace else 0
    form, at = data[start : start + 1], data.find(b"\n", start, start + 3) + 1
    if not at or form not in (b"X", b"B", b"A"):
        raise ValueError("it is not in R's format")
    order = ">" if form == b"X" else "<"
    stream = _AsciiStream(data, at) if form == b"A" else _BinaryStream(data, at, order)
    found = _ObjectReader(stream, file, encoding).item()
    return (found or {}) if workspace else {"": found}
