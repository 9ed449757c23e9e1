"""Saving a judgement to a study file that someone else may have changed meanwhile."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from workbench.study.document.yaml_file import plain
from workbench.study.study import Study
from workbench.study.validation import scheme_of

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
    current = on_disk(study)
    if needed := differences(current.settings.model_dump(), changes):
        changed = current.with_settings(needed)
        changed.check()
        if not changed.triangles_alone:
            scheme_of(changed)  # it refuses folds that the data cannot give
        current.save(needed)
    return needed
