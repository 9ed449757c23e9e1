"""Replacing a file in one step, so that no reader and no failure ever meets half of it."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def out_of_room(error: OSError) -> bool:
    """Whether a write failed for a full disk or a quota, which is no mistake of the user's."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def take_access(new: Path, old: Path) -> None:
    """Give a file the mode of the one that it replaces, and its group where that is allowed."""
    with suppress(OSError):
        if hasattr(os, "chown"):
            os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` unless the block raises.

    It keeps the mode of the file that it replaces, and a link keeps pointing to it.
    """
    target = Path(os.path.realpath(path))
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # a pipe or a device, such as /dev/stdout, is written and never replaced
        return
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if target.is_file():  # private from its first byte, if the old one was
            partial.touch(mode=0o600)
        yield partial
        take_access(partial, target)
        partial.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise
    finally:
        with suppress(OSError):
            partial.unlink()
