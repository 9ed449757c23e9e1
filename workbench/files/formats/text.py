"""The text in a file, whatever its packing and its encoding."""

from __future__ import annotations

import codecs
import gzip
import re
import zipfile
from pathlib import Path

import pyarrow as pa

from workbench.errors import InputError
from workbench.files.formats.limits import check_archive, check_room, member, unpacked

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What another code page looks like when it is read as Windows-1252: a run of odd characters,
# a symbol inside a word, an accented capital after a small letter, or the remains of UTF-8.
_NOT_WESTERN = re.compile(
    r"[¡-ÿ]{4}|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜¡¢¤¥¦§¨ª¬¯±³¸¹¼½¾¿][a-z]|[a-z][ŠŽŒŸÀ-ÖØ-Þ]|Ã[\xa0-¿]|\ufffd"
)


def _contents(path: Path) -> bytes:
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic[:2] == b"\x1f\x8b":
        with gzip.open(path) as stream:
            return unpacked(path, stream)
    if magic == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise InputError(f"{path.name} holds {len(names)} files. Unzip the one you need.")
            check_archive(path, archive)
            return member(path, archive, names[0])
    check_room(path.name, size := path.stat().st_size, f"{size >> 20:,} MB of text")
    return path.read_bytes()


def _is_utf8(data: bytes) -> bool:
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def read_utf8(path: Path, encoding: str | None) -> bytes:
    """The text of a file, which may be gzipped or zipped, as UTF-8 with no byte-order mark."""
    data, file = _contents(path), path.name
    head = data[:4096]
    encoding = encoding or next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding in (None, "utf-8") and _is_utf8(data):
        return data[3:] if head.startswith(codecs.BOM_UTF8) else data
    remedy = "Save it as UTF-8, or set `encoding` where the study names the file"
    try:
        text = str(data, encoding) if encoding else str(data, "cp1252", "replace")
    except UnicodeError as error:
        raise InputError(f"{file} is not {encoding} text ({error}). {remedy}.") from None
    if encoding is None and (odd := _NOT_WESTERN.search(text)):
        from charset_normalizer import from_bytes

        guess = from_bytes(data[max(odd.start() - 2_000, 0) :][:100_000]).best()
        raise InputError(
            f"{file} is neither UTF-8 nor, it seems, Windows-1252: line "
            f"{text.count(chr(10), 0, odd.start()) + 1} would hold "
            f"{text[max(odd.start() - 8, 0) : odd.end() + 8]!r}. {remedy}"
            + (f" (it may be {guess.encoding})." if guess else ".")
        )
    return text.removeprefix("\ufeff").encode("utf-8")
