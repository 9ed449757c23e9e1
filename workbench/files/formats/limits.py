"""How much a file may unpack to. A small file can stand for more than any machine holds."""

from __future__ import annotations

import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from workbench.errors import InputError

_MEGABYTE = 1 << 20
_ANY_RATIO = 256 * _MEGABYTE  # up to this size, a file may be packed however tightly
_TIGHTEST = 200  # real data pack to a fifth or a thirtieth of their size
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SMALLER = "Keep only the rows and columns that the study needs, or use a larger machine."


def memory() -> int:
    """The bytes that this process may take: the machine's, its container's, or its own cap."""
    limits = [psutil.virtual_memory().total]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text(encoding="ascii")))
    if sys.platform == "linux":
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(max(cap - process.memory_info().vms, 0))
    return int(min(limits))


def too_large(file: str, what: str = "is too large") -> InputError:
    return InputError(
        f"{file} {what} for the {memory() / 2**30:.1f} GB of memory at hand. {_SMALLER}"
    )


def check_room(file: str, size: float, what: str) -> None:
    """Refuse `what` the file holds if its `size` in bytes is over half of the memory."""
    if size > 16 * _MEGABYTE and size > memory() / 2:
        raise too_large(file, f"holds {what}, which is too much")


def _check_unpacked(path: Path, size: int) -> None:
    if size > max(_ANY_RATIO, _TIGHTEST * path.stat().st_size):
        raise InputError(
            f"{path.name} unpacks to over {size // _MEGABYTE:,} MB, more than {_TIGHTEST} times "
            "its size, which real data rarely do. If it is what you meant, save it unpacked."
        )
    if size > 16 * _MEGABYTE and size > memory() / 4:
        raise too_large(path.name, f"unpacks to over {size // _MEGABYTE:,} MB, which is too much")


def unpacked(path: Path, stream: Any) -> bytes:
    """All that a stream of this file unpacks to. It stops as soon as that is too much."""
    parts, size = [], 0
    while part := stream.read(16 * _MEGABYTE):
        _check_unpacked(path, size := size + len(part))
        parts.append(part)
    return b"".join(parts)


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse a zip file or a workbook by the sizes that it declares."""
    _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{path.name} has a password. Save it without one.")


def member(path: Path, archive: zipfile.ZipFile, name: str) -> bytes:
    """One file of an archive, which may be larger than it declares."""
    with archive.open(name) as stream:
        return unpacked(path, stream)
