"""Stages: functions of a study whose results are cached under the keys that they declare."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from threadpoolctl import threadpool_limits

from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.files.sources import cache_folder
from workbench.study import cache
from workbench.study.document.schema import Settings, parse_settings
from workbench.study.inputs import Snapshot, simulated_folder, sources_in
from workbench.study.workers import RUN_VARIABLE, jobs

if TYPE_CHECKING:
    import pandas as pd

    from workbench.study.workers import Workers

T = TypeVar("T")
P = ParamSpec("P")
S = TypeVar("S", bound="OpenStudy")


class OpenStudy:
    """What a stage is given: a study's settings, its files and its cache."""

    def __init__(
        self,
        path: Path,
        document: Any,
        tables: Mapping[str, pd.DataFrame] | None = None,
        estimators: Mapping[str, Any] | None = None,
    ) -> None:
        """Use `Study.open`."""
        self.path = path
        self.settings: Settings = parse_settings(document, path.name, path.stem)
        self.stage_times: dict[str, float] = {}
        self.estimators = dict(estimators or {})  # the challengers that were given in Python
        self.run = os.environ.get(RUN_VARIABLE, "")  # tells the run that opened it from any other
        self.workers: Workers | None = None  # else this process makes the fits
        self._document = document
        self._tables = {name: table.copy() for name, table in (tables or {}).items()}
        self.computed: dict[str, Any] = {}  # each stage's result, by its name and arguments

    @cached_property
    def files(self) -> Files:
        data, home = self.settings.data, self.path.parent
        folder = simulated_folder(data.simulate) if data.simulate else home / (data.folder or "")
        return Files(folder, cache_folder(), self._tables, home)

    @cached_property
    def _snapshot(self) -> Snapshot:
        return Snapshot(self.files)

    def input_hashes(self) -> dict[str, str]:
        """The SHA-256 of each file that the study names."""
        return {source.path: self._snapshot.hash_of(source) for source in sources_in(self.settings)}

    def inputs_changed(self) -> bool:
        """Whether a file that has been read has changed since."""
        try:
            if "_snapshot" in vars(self):
                self._snapshot.confirm()
        except (InputError, OSError):
            return True
        return False

    @property
    def simulated(self) -> bool:
        return bool(self.settings.data.simulate or self.settings.columns.true_rate)

    @property
    def triangles_alone(self) -> bool:
        """Whether the study has no policies, and so gives reserves and no tariff."""
        return self.settings.data.policies is None

    @property
    def jobs(self) -> int:
        """How many processes a stage may use: `WORKBENCH_JOBS`, or one for each core."""
        return jobs()

    def states(self, key: str) -> bool:
        """Whether the study gives a dotted key a value, and does not leave it to be inferred."""
        value: Any = self.settings
        for step in key.split("."):
            given = value.model_fields_set if isinstance(value, BaseModel) else value
            if not isinstance(given, set | dict) or step not in given:
                return False
            value = value[step] if isinstance(value, dict) else getattr(value, step)
        return value not in (None, "auto", "suggested")

    def label(self, column: str) -> str:
        """The name of a column as a reader sees it."""
        if column in self.settings.report.labels:
            return self.settings.report.labels[column]
        if column.replace("_", "").isalnum() and (column.islower() or column.isupper()):
            words = column.replace("_", " ").strip()
            return words.capitalize() if words.isascii() and len(words) > 3 else words
        return column

    def fingerprint(self, ignoring: Iterable[str] = ()) -> str:
        """A hash of the code, the data and the settings, less some blocks or keys of `tariff`."""
        # A challenger's code may have changed, so no two runs of one count as the same.
        salt = self.run if self.settings.models.challengers else ""
        keys = {*Settings.model_fields, "complement_inputs"} - set(ignoring)
        if "tariff" in keys:
            keys.remove("tariff")
            keys |= {f"tariff.{key}" for key in type(self.settings.tariff).model_fields}
        return self._key(salt, keys - set(ignoring))

    def cached(
        self, name: str, compute: Callable[[], T], keys: Iterable[str] = (), salt: str = ""
    ) -> T:
        """`compute()`, stored under its name, the values of these dotted keys, and the `salt`."""

        def confirmed() -> T:
            result = compute()
            self._snapshot.confirm()
            return result

        result, self.stage_times[name] = cache.cached(self._key(name + salt, keys), confirmed)
        return result

    def seconds_stored(self, name: str, keys: Iterable[str] = ()) -> float | None:
        """How long the entry that `cached` would find took to compute; None if there is none."""
        return cache.seconds(self._key(name, keys))

    def reuse(self, other: OpenStudy) -> None:
        """Take what `other`, a study of the same files, holds of the stages that read the same."""

        def differs(key: str) -> bool:
            ours, theirs = (reduce(getattr, key.split("."), s.settings) for s in (self, other))
            return bool(ours != theirs)

        self.files, self._snapshot = other.files, other._snapshot
        changed = set(filter(differs, set().union(*(each.keys for each in STAGES.values()))))
        stale = tuple(f"{name} " for name, each in STAGES.items() if each.keys & changed)
        self.computed |= {
            name: held for name, held in other.computed.items() if not f"{name} ".startswith(stale)
        }

    def _key(self, name: str, keys: Iterable[str]) -> str:
        # The data's folder is left out: the files count by what they hold.
        data = self.settings.data.model_copy(update={"folder": None})
        # Nor do the study's own models depend on the challengers.
        models = self.settings.models.model_copy(update={"challengers": {}})
        settings = self.settings.model_copy(update={"data": data, "models": models})
        values = {key: reduce(getattr, key.split("."), settings) for key in sorted(set(keys))}
        hashes = [self._snapshot.hash_of(source) for source in sources_in(values)]
        described = json.dumps([cache.code_hash(), name, _as_json(values), hashes])
        return hashlib.sha256(described.encode()).hexdigest()


def _as_json(value: Any) -> Any:
    """Each block dumps itself: an older pydantic builds a deferred class only when asked so."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, dict):
        return {str(key): _as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    return to_jsonable_python(value)


class Stage(Generic[S, P, T]):
    """A function of a study, and of plain arguments such as a model's key. See `stage`."""

    def __init__(
        self,
        name: str,
        function: Callable[Concatenate[S, P], T],
        keys: frozenset[str],
        stored: bool,
    ) -> None:
        self.name, self.function, self.keys, self.stored = name, function, keys, stored
        self.__doc__ = function.__doc__

    def __call__(self, study: S, /, *arguments: P.args, **named: P.kwargs) -> T:
        name = self._entry(arguments, named)
        if name not in study.computed:
            compute = partial(self.function, study, *arguments, **named)
            study.computed[name] = (
                study.cached(name, partial(_on_one_thread, compute), self.keys)
                if self.stored
                else compute()
            )
        result: T = study.computed[name]
        return result

    def time_taken(self, study: S, /, *arguments: P.args, **named: P.kwargs) -> dict[str, float]:
        """The stored result's name and seconds, without loading it; empty if there is none."""
        name = self._entry(arguments, named)
        seconds = study.seconds_stored(name, self.keys)
        return {} if seconds is None else {name: seconds}

    def _entry(self, arguments: Iterable[object], named: Mapping[str, object]) -> str:
        shown = [*map(repr, arguments), *(f"{key}={value!r}" for key, value in named.items())]
        return " ".join([self.name, *shown])


def _on_one_thread(compute: Callable[[], T]) -> T:
    """Threads split a long sum, so its last digits would depend on the process that stored it."""
    with threadpool_limits(1):
        return compute()


STAGES: dict[str, Stage] = {}  # those of the modules that have been imported


def stage(
    name: str, *reads: str | Stage, stored: bool = True
) -> Callable[[Callable[Concatenate[S, P], T]], Stage[S, P, T]]:
    """Declare a stage by what it `reads`: dotted keys, and other stages with all of their keys.

    An undeclared key would be answered from a stale entry, so a test runs every stage and fails
    on one. A stage that is not `stored` is cheap, and is kept in memory alone.
    """
    keys = frozenset(
        key for each in reads for key in ([each] if isinstance(each, str) else each.keys)
    )

    def declare(function: Callable[Concatenate[S, P], T]) -> Stage[S, P, T]:
        STAGES[name] = declared = Stage(name, function, keys, stored)
        return declared

    return declare
