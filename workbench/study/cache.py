"""Stage results on disk, under a hash of everything that they depend on.

The cache belongs to one user and one version of the code, and may be deleted at any time. It is
never written beside a study or a report, so opening someone else's study loads no pickle.
"""

import hashlib
import mmap
import os
import pickle
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from io import BufferedIOBase
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from workbench._version import __version__
from workbench.files.atomic import replacing
from workbench.files.sources import cache_folder

T = TypeVar("T")

_CHECKSUM_BYTES = 32
_SECONDS = struct.Struct("d")
_LARGE_ARRAY, _ALIGNED = 2**20, 64  # in bytes
_MAPPED = 2**26  # of a larger entry, only the arrays that are used take up memory
_SIZE_LIMIT = 8 * 2**30
_ABANDONED_AFTER = 24 * 3600
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "scikit-learn")
_FOUND_WHOLE: set[tuple[bytes, int, int]] = set()
_version = cache(version)  # each lookup reads files


def versions(*others: str, own_name: str = "Ratemaking Workbench") -> dict[str, str]:
    """Of this package, of the libraries that compute its results, and of any `others`."""
    return {own_name: __version__} | {name: _version(name) for name in (*_LIBRARIES, *others)}


@cache
def code_hash() -> str:
    """Changes with the package's source, and with the libraries that compute results."""
    package = Path(__file__).resolve().parent.parent
    digest = hashlib.sha256(repr(versions()).encode())
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()


def seconds(key: str) -> float | None:
    """How long the stored result took to compute; None if there is none. It is not loaded."""
    with suppress(OSError, struct.error), _path(key).open("rb") as file:
        file.seek(_CHECKSUM_BYTES)
        return _read_seconds(file)
    return None


def cached(key: str, compute: Callable[[], T]) -> tuple[T, float]:
    """The stored result for `key`, computed first if there is none, and how long that took.

    An entry appears by an atomic rename, so a killed run leaves none half written. The lock makes
    a second run wait for the first, and the system releases it if the first dies.
    """
    path = _path(key)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        # An entry that is absent, or that was damaged from outside, is computed again.
        with suppress(Exception), path.open("rb") as file:
            if _is_whole(key, file):
                file.seek(_CHECKSUM_BYTES)
                took, stored = _read_seconds(file), _load(file)
                os.utime(path)
                return stored, took
        started = time.perf_counter()
        result = compute()
        took = time.perf_counter() - started
        with replacing(path) as partial, partial.open("w+b") as file:
            file.seek(_CHECKSUM_BYTES)
            file.write(_SECONDS.pack(took))
            _dump(result, file)
            checksum = _checksum(key, file)
            file.seek(0)
            file.write(checksum)
    _prune(path.parent)
    return result, took


def _path(key: str) -> Path:
    return cache_folder() / "stages" / f"{key}.pickle"


def _read_seconds(file: BufferedIOBase) -> float:
    return float(_SECONDS.unpack(file.read(_SECONDS.size))[0])


def _dump(result: object, file: BufferedIOBase) -> None:
    """The large arrays follow the pickle, so that they can be used where they lie."""
    arrays: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if is_large := buffer.raw().nbytes >= _LARGE_ARRAY:
            arrays.append(buffer.raw())
        return not is_large

    rest = pickle.dumps(result, protocol=5, buffer_callback=stays_inside)
    pickle.dump((rest, [len(array) for array in arrays]), file, protocol=5)
    for array in arrays:
        file.write(bytes(-file.tell() % _ALIGNED))
        file.write(array)


def _load(file: BufferedIOBase) -> Any:
    rest, sizes = pickle.load(file)
    arrays: list[memoryview | bytearray] = []
    whole = None
    if sum(sizes) >= _MAPPED:  # a change to an array stays in this process
        whole = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    for size in sizes:
        start = file.seek(-file.tell() % _ALIGNED, os.SEEK_CUR)
        arrays.append(whole[start : start + size] if whole else bytearray(file.read(size)))
        file.seek(start + size)
    return pickle.loads(rest, buffers=arrays)


def _is_whole(key: str, file: BufferedIOBase) -> bool:
    """A process reads a large entry through only once."""
    stated, status = file.read(_CHECKSUM_BYTES), os.fstat(file.fileno())
    entry = stated, status.st_ino, status.st_size
    if entry not in _FOUND_WHOLE and stated != _checksum(key, file):
        return False
    if status.st_size >= _MAPPED:
        _FOUND_WHOLE.add(entry)
    return True


def _checksum(key: str, file: BufferedIOBase) -> bytes:
    """Of an entry's key, and of all that follows the checksum itself in the file."""
    digest = hashlib.sha256(key.encode())
    file.seek(_CHECKSUM_BYTES)
    while block := file.read(2**20):
        digest.update(block)
    return digest.digest()


def _prune(folder: Path) -> None:
    """Remove the least recently used entries beyond the size limit, and what dead runs left."""
    entries = []
    for path in folder.iterdir():
        with suppress(OSError):
            status = path.stat()
            if path.suffix == ".pickle":
                entries.append((status.st_mtime, status.st_size, path))
            elif time.time() - status.st_mtime > _ABANDONED_AFTER:
                path.unlink()
    # A run takes its results back from here, so all those of the largest book must fit.
    kept, limit = 0, max([_SIZE_LIMIT, *(8 * size for _, size, _ in entries)])
    for _, size, path in sorted(entries, reverse=True):
        kept += size
        if kept > limit:
            with suppress(OSError):
                path.unlink()
