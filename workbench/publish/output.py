"""The output folder: built aside, put in place when whole, and never at a user's cost.

`manifest.json` lists the checksum of each file that a run wrote. Any other file is the user's,
and so is one of ours that has been edited since: it is never removed or overwritten.
"""

import hashlib
import json
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from workbench.errors import InputError, WorkbenchWarning
from workbench.files.atomic import out_of_room, replacing, take_access
from workbench.files.sources import checksum

RESOLVED = "study.resolved.yaml"  # the study file that executed notebooks open
_MANIFEST = "manifest.json"
_PRIVATE = ".workbench"
_READY = "ready"
_EARLIER = ".earlier"  # inside a run that is moving in: the files that it replaces
_FAILED = "failed"


@contextmanager
def scratch_folder(out: Path) -> Iterator[Path]:
    """An empty folder inside `out`. What killed runs left there is finished or swept first."""
    if any(path.is_file() for path in (out, *out.parents)):
        raise InputError(f"--out {out}: a file has that name. Choose another folder.")
    scratch = out / _PRIVATE / f"scratch-{uuid.uuid4().hex[:12]}"
    in_use = FileLock(f"{scratch}.lock")
    with _lock(out):
        _move_in(out)
        _sweep(scratch.parent)
        in_use.acquire()
        scratch.mkdir()
    try:
        yield scratch
    finally:
        with _lock(out):
            in_use.release()
            _sweep(scratch.parent)


def publish(built: Path, out: Path, manifest: Mapping[str, Any]) -> None:
    """Replace the earlier output with the files under `built`, a folder in the scratch folder.

    One rename commits the run. Each file then moves in by a rename of its own, the manifest last.
    If one cannot, those before it move back. If the process is killed in that instant, the next
    run completes the move.
    """
    files = {name: checksum(built / name) for name in _files(built)}
    write_json({**manifest, "outputs": files}, built / _MANIFEST)
    with _lock(out):
        _move_in(out)
        for name in [*files, _MANIFEST]:
            _check_writable(out / name)
        built.rename(out / _PRIVATE / _READY)
        try:
            _move_in(out)
        except KeyboardInterrupt:
            _move_in(out)
            raise


def whole_manifest(out: Path) -> dict[str, Any]:
    """The manifest, if every file that it lists is there as written; else nothing."""
    manifest = manifest_in(out)
    whole = all(_holds(out / name, digest) for name, digest in manifest.get("outputs", {}).items())
    return manifest if whole else {}


def keep_partial(out: Path, name: str, text: str, *, alone: bool = False) -> Path:
    """Store a file of a failed run; with `alone`, in place of those of earlier failures.

    Its name holds its checksum, which shows later whether the user has edited it.
    """
    content = text.encode(errors="replace")
    path = out / _FAILED / name
    path = path.with_stem(f"{path.stem}.{hashlib.sha256(content).hexdigest()[:8]}")
    with _lock(out):
        if alone:
            _forget_failures(out)
        path.parent.mkdir(exist_ok=True)
        if not path.exists():
            path.write_bytes(content)
    return path


def write_json(value: Any, path: Path) -> None:
    text = json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _lock(out: Path) -> FileLock:
    (out / _PRIVATE).mkdir(parents=True, exist_ok=True)
    return FileLock(out / _PRIVATE / "output.lock")


def _sweep(private: Path) -> None:
    for lock in private.glob("scratch-*.lock"):
        with suppress(Timeout, OSError):
            with FileLock(lock, timeout=0):
                shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
            lock.unlink(missing_ok=True)
    for folder in private.glob("scratch-*"):
        if folder.is_dir() and not Path(f"{folder}.lock").exists():
            shutil.rmtree(folder, ignore_errors=True)


def _files(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def manifest_in(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that can be trusted."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        manifest: dict[str, Any] = json.loads((folder / _MANIFEST).read_bytes())
        names = [Path(name) for name in manifest["outputs"].keys()]  # noqa: SIM118
        if not any(name.anchor or ".." in name.parts for name in names):
            return manifest
    return {}


def _holds(path: Path, digest: str | None) -> bool:
    return digest is not None and path.is_file() and checksum(path) == digest


def _check_writable(path: Path) -> None:
    """Windows refuses to replace a file that a viewer has open; find that out before any moves."""
    try:
        path.parent.mkdir(exist_ok=True)
        if path.is_file():
            path.open("r+b").close()
    except OSError as error:
        if out_of_room(error):
            raise
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Close it, or choose another --out "
        "folder. The earlier output is as it was."
    )


def _move_in(out: Path) -> None:
    """Move a committed run into place, or else leave the earlier one whole.

    Safe to repeat after an interruption at any point.
    """
    ready = out / _PRIVATE / _READY
    if (ready / _MANIFEST).is_file():
        earlier = manifest_in(out)
        old, new = earlier.get("outputs", {}), manifest_in(ready)["outputs"]
        waiting = [*(name for name in new if (ready / name).exists()), _MANIFEST]
        dropped = [name for name in old.keys() - new.keys() if _holds(out / name, old[name])]
        kept: dict[Path, Path] = {}
        try:
            for name in waiting:
                ours = bool(earlier) if name == _MANIFEST else _holds(out / name, old.get(name))
                if not ours and (out / name).exists():
                    kept[out / name] = _set_aside(out / name)
            for name in [*dropped, *waiting]:
                if (out / name).is_file():
                    _duplicate(out / name, ready / _EARLIER / name)
            for name in dropped:
                (out / name).unlink()
            for name in waiting:
                _put(ready / name, out / name)
        except OSError as error:
            _move_back(out, [*old.keys() - new.keys(), *new], kept)
            if out_of_room(error):
                raise
            raise _unwritable(out / name, error) from None
        for path, copy in kept.items():
            warning = f"{path} was not as a run left it, so it is kept as {copy.name}."
            warnings.warn(warning, WorkbenchWarning, stacklevel=2)
        _forget_failures(out)
    shutil.rmtree(ready, ignore_errors=True)


def _move_back(out: Path, names: list[str], kept: dict[Path, Path]) -> None:
    """Undo a move that met a file which cannot be replaced, and give up the new run.

    Until the last step the new run stays whole, so a later run completes it if this is killed.
    """
    ready = out / _PRIVATE / _READY
    new = manifest_in(ready)["outputs"]
    for name in names:
        path, earlier = out / name, ready / _EARLIER / name
        moved = name in new and not (ready / name).exists()
        if moved:
            _duplicate(path, ready / name)
        if earlier.exists() and (moved or not path.exists()):
            _put(earlier, path)
        elif moved:
            path.unlink()
    for path, copy in kept.items():
        copy.rename(path)
    (ready / _MANIFEST).unlink()
    shutil.rmtree(ready, ignore_errors=True)


def _duplicate(path: Path, copy: Path) -> None:
    """A second name for a file's contents, which takes no room where the disk has hard links."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.unlink(missing_ok=True)
    try:
        copy.hardlink_to(path.resolve())
    except OSError:
        shutil.copy2(path, copy)


def _put(source: Path, path: Path) -> None:
    """Move a file in. It keeps the mode of the one that it replaces, and follows a link."""
    path.parent.mkdir(exist_ok=True)
    if path.is_symlink():  # its target may be on another disk
        with replacing(path) as partial:
            shutil.copyfile(source, partial)
        source.unlink()
    else:
        take_access(source, path)
        source.replace(path)


def _set_aside(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


def _forget_failures(out: Path) -> None:
    for path in (out / _FAILED).glob("*.????????.*"):
        if (
            path.is_file()
            and len(path.suffixes[-2]) == 9
            and checksum(path).startswith(path.suffixes[-2][1:])
        ):
            path.unlink()
            with suppress(OSError):
                path.parent.rmdir()
