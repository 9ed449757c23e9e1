"""Saving a judgement to a study file that someone else may have changed meanwhile."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

from workbench.errors import InputError
from workbench.study.files import plain, read_yaml, to_yaml
from workbench.study.study import Study

Changes = Mapping[tuple[str, ...], Any]


def on_disk(study: Study) -> Study:
    """The study as its file now has it, reading the same data."""
    folder = {"data.folder": study.settings.data.folder} if study.settings.data.folder else {}
    return Study.open(study.path, overrides=folder, tables=study.files.frames)


def value_at(document: Any, key: tuple[str, ...]) -> Any:
    """What a study file gives for a key, or None."""
    for step in key:
        document = document.get(step) if isinstance(document, Mapping) else None
    return plain(document)


def differences(document: Any, changes: Changes) -> dict[tuple[str, ...], Any]:
    """The changes that alter the file. An empty value is not written for an absent key."""
    return {
        key: value
        for key, value in changes.items()
        if (held := value_at(document, key)) != plain(value) and not (held is None and value == [])
    }


def save_choices(study: Study, changes: Changes) -> dict[tuple[str, ...], Any]:
    """Write these keys alone, and return those that changed.

    They are checked together with all that the file now holds, and against the data. If the
    study would no longer run, nothing is written.
    """
    document, current = read_yaml(study.path), on_disk(study)
    if needed := differences(current.settings.model_dump(), changes):
        current.with_settings(needed).check()
        current.save(needed)
        restore_comments(to_yaml(document), study.path)
    return needed


def restore_comments(before: str, path: Path) -> None:
    """Put each comment line and blank line back above the line that it was above `before`.

    A YAML library ties a comment to the value that precedes it. So a key added to a block would
    land beneath the next block's heading, and a replaced list would take that heading with it.
    """
    document = read_yaml(path)
    (old, above), (new, _) = _split(before), _split(to_yaml(document))
    lines: list[str] = []
    for _, i, j, k, m in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        if i == len(old):  # added at the end: a new block goes beneath the closing comments
            opens = next((n for n in range(k, m) if not new[n].startswith(" ")), m)
            lines += [*new[k:opens], *above[i]]
            above[i] = []
            for line in new[opens:m]:
                lines += [line] if line.startswith(" ") or not lines[-1] else ["", line]
            continue
        for offset in range(max(j - i, m - k)):
            lines += above[i + offset] if i + offset < j else []
            lines += new[k + offset : min(k + offset + 1, m)]
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_text("\n".join([*lines, *above[-1]]) + "\n", encoding="utf-8")
        # Inside a text of several lines, what looks like a comment is not one.
        if plain(read_yaml(partial)) == plain(document):
            partial.replace(path)
    except InputError:
        pass
    finally:
        partial.unlink(missing_ok=True)


def _split(text: str) -> tuple[list[str], list[list[str]]]:
    """The lines that hold something, and the comments above each of them and at the end."""
    lines: list[str] = []
    above: list[list[str]] = [[]]
    for line in text.removesuffix("\n").split("\n"):
        if line.strip() and not line.lstrip().startswith("#"):
            lines.append(line)
            above.append([])
        else:
            above[-1].append(line)
    return lines, above
