"""Stage results on disk, under a hash of everything that they depend on.

The cache belongs to one user and one version of the code, and may be deleted at any time. It is
never written beside a study or a report, so opening someone else's study loads no pickle.
"""

import hashlib
import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from io import BufferedIOBase
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from workbench._version import __version__
from workbench.files.atomic import replacing
from workbench.files.sources import cache_folder

T = TypeVar("T")

_CHECKSUM_BYTES = 32
_SIZE_LIMIT = 8 * 2**30
_ABANDONED_AFTER = 24 * 3600
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "scikit-learn")


def versions(*others: str, own_name: str = "Ratemaking Workbench") -> dict[str, str]:
    """Of this package, of the libraries that compute its results, and of any `others`."""
    return {own_name: __version__} | {name: version(name) for name in (*_LIBRARIES, *others)}


@cache
def code_hash() -> str:
    """Changes with the package's source, and with the libraries that compute results."""
    package = Path(__file__).resolve().parent.parent
    digest = hashlib.sha256(repr(versions()).encode())
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()


def holds(key: str) -> bool:
    return (cache_folder() / "stages" / f"{key}.pickle").is_file()


def cached(key: str, compute: Callable[[], T]) -> T:
    """The stored result for `key`, computed first if there is none.

    An entry appears by an atomic rename, so a killed run leaves none half written. The lock makes
    a second run wait for the first, and the system releases it if the first dies.
    """
    folder = cache_folder() / "stages"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = folder / f"{key}.pickle"
    with FileLock(folder / f"{key}.lock"):
        # An entry that is absent, or that was damaged from outside, is computed again.
        with suppress(Exception), path.open("rb") as file:
            if file.read(_CHECKSUM_BYTES) == _checksum(key, file):
                file.seek(_CHECKSUM_BYTES)
                result: T = pickle.load(file)
                os.utime(path)
                return result
        result = compute()
        with replacing(path) as partial, partial.open("w+b") as file:
            file.seek(_CHECKSUM_BYTES)
            pickle.dump(result, file, protocol=pickle.HIGHEST_PROTOCOL)
            checksum = _checksum(key, file)
            file.seek(0)
            file.write(checksum)
    _prune(folder)
    return result


def _checksum(key: str, file: BufferedIOBase) -> bytes:
    """Of an entry's key and its pickle, which follows the checksum itself in the file."""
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
    kept = 0
    for _, size, path in sorted(entries, reverse=True):
        kept += size
        if kept > _SIZE_LIMIT:
            with suppress(OSError):
                path.unlink()
