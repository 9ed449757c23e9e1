"""Runs each contender in a process of its own, with the same threads, and watches its memory."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import psutil

from benchmarks.books import BOOKS, Unavailable, data_file
from benchmarks.french_counts import FILES, PROGRAMS
from benchmarks.personal_lines import write_study

ROOT = Path(__file__).resolve().parent.parent
_R_PACKAGES = {"glmmTMB": "glmmTMB", "bam": "mgcv"}

Result = dict[str, float]  # seconds, megabytes, and whichever objectives the program reports


@dataclass(frozen=True)
class Fit:
    """A model, in the arguments of our own estimator, fitted by a program to a book."""

    program: str
    book: str
    model: dict[str, Any]


@dataclass(frozen=True)
class Command:
    """A `workbench` command, timed whole, with an empty cache or with the one `after` leaves.

    In an argument, `{scratch}` is a temporary folder and `{data}` that of the public portfolios.
    """

    arguments: tuple[str, ...]
    after: "Command | None" = None
    commit: str | None = None  # of this repository, whose code runs in place of today's


@dataclass(frozen=True)
class Refit:
    """The slowest answer of a widget in `benchmarks.refits` to a change of its controls."""

    widget: str


@dataclass(frozen=True)
class WholeStudy:
    """A run with default settings and no cache, on a simulated motor book of so many rows."""

    rows: int
    commit: str | None = None


@dataclass(frozen=True)
class FrenchCounts:
    """A program of `benchmarks.french_counts`, fitted once and timed in processor seconds."""

    program: str


Contender = Fit | Command | Refit | WholeStudy | FrenchCounts


class Runner:
    """A contender that several comparisons share is run once."""

    def __init__(self, scratch: Path, data: Path, threads: int) -> None:
        self._scratch, self._data = scratch, data
        compileall.compile_dir(ROOT / "workbench", quiet=1)  # as an installed package is
        limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "WORKBENCH_JOBS")
        self._environment = {**os.environ, **dict.fromkeys(limits, str(threads))}
        self._results: dict[str, Result] = {}
        self._books: dict[str, Any] = {}
        self._caches: dict[Command, str] = {}

    def run(self, contender: Contender) -> Result:
        if isinstance(contender, WholeStudy):
            return self._whole_study(contender)
        if isinstance(contender, Refit):
            command = [sys.executable, "-m", "benchmarks.refits", contender.widget]
            output, peak = self._watch(command, WORKBENCH_CACHE=str(self._scratch / "refits"))
            return {**json.loads(output.splitlines()[-1]), "megabytes": peak}
        if repr(contender) not in self._results:
            if isinstance(contender, FrenchCounts):
                result = self._french_counts(contender.program)
            elif isinstance(contender, Fit):
                result = self._fit(contender)
            else:
                result = self._command(contender)
            self._results[repr(contender)] = result
        return self._results[repr(contender)]

    def _french_counts(self, program: str) -> Result:
        if program in PROGRAMS:
            _require(PROGRAMS[program][0])
        for name in FILES:
            data_file(self._data, name)
        command = [sys.executable, "-m", "benchmarks.french_counts", program, self._data.resolve()]
        output, peak = self._watch(command)
        return {**json.loads(output.splitlines()[-1]), "megabytes": peak}

    def _whole_study(self, study: WholeStudy) -> Result:
        folder = self._scratch / f"personal_lines_{study.rows}"
        if not folder.is_dir():
            write_study(study.rows, folder)
        out = folder / (study.commit or "out")
        arguments = ("run", str(folder / "study.yaml"), "--out", str(out))
        result = self.run(Command(arguments, commit=study.commit))
        return {**result, "html_megabytes": (out / "report.html").stat().st_size / 1e6}

    def _command(self, command: Command) -> Result:
        if command.after is not None:
            self.run(command.after)
        cache = (
            self._caches[command.after] if command.after else tempfile.mkdtemp(dir=self._scratch)
        )
        self._caches[command] = cache
        if "{data}" in str(command.arguments) and not self._data.is_dir():
            raise Unavailable("there is no --data folder")
        places = {"scratch": self._scratch, "data": self._data.resolve()}
        arguments = [part.format(**places) for part in command.arguments]
        root = self._checkout(command.commit) if command.commit else ROOT
        start = time.perf_counter()
        _, peak = self._watch(
            [sys.executable, "-m", "workbench", *arguments], root, WORKBENCH_CACHE=cache
        )
        return {"seconds": time.perf_counter() - start, "megabytes": peak}

    def _checkout(self, commit: str) -> Path:
        if not (folder := self._scratch / commit).is_dir():
            command = ["git", "archive", "--format=zip", f"--output={folder}.zip", commit]
            if not shutil.which("git") or subprocess.run(command, cwd=ROOT).returncode:
                raise Unavailable(f"git cannot give commit {commit}")
            shutil.unpack_archive(f"{folder}.zip", folder)
            compileall.compile_dir(folder / "workbench", quiet=1)
        return folder

    def _fit(self, fit: Fit) -> Result:
        _require(fit.program)
        if fit.book not in self._books:
            self._books[fit.book] = BOOKS[fit.book](self._data)
        categorical = [*fit.model.get("factors", []), *fit.model.get("hierarchy", [])]
        categorical += [fit.model["crossed"]] if "crossed" in fit.model else []
        numeric = [*fit.model.get("smooth", []), *fit.model.get("spatial", []), "y", "w"]
        rows = self._books[fit.book][categorical + numeric]
        if fit.program in _R_PACKAGES:
            paths = self._scratch / "rows.csv", self._scratch / "model.json"
            rows.to_csv(paths[0], index=False, encoding="utf-8")
            paths[1].write_text(json.dumps(fit.model), encoding="utf-8")
            command = ["Rscript", ROOT / "benchmarks" / "peers.R", fit.program, *paths]
        else:
            path = self._scratch / "rows.parquet"
            text = rows.astype(dict.fromkeys(categorical, str))
            text.astype(dict.fromkeys(categorical, "category")).to_parquet(path)
            command = [sys.executable, "-m", "benchmarks.adapters", fit.program, path]
            command.append(json.dumps(fit.model))
        output, peak = self._watch(command)
        return {**json.loads(output.splitlines()[-1]), "megabytes": peak}

    def _watch(
        self, command: list[Any], root: Path = ROOT, **environment: str
    ) -> tuple[str, float]:
        """A command's output, and the peak resident megabytes of it and its children."""
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            settings = self._environment | {"PYTHONPATH": str(root)} | environment
            process = subprocess.Popen(
                command, stdout=output, stderr=errors, env=settings, cwd=root
            )
            peak, family = 0, []
            for tick in takewhile(lambda _: process.poll() is None, count()):
                with suppress(psutil.Error):
                    if tick % 10 == 0:  # finding them takes time from the work that is measured
                        parent = psutil.Process(process.pid)
                        family = [parent, *parent.children(recursive=True)]
                    peak = max(peak, sum(map(_resident_bytes, family)))
                time.sleep(0.05)
            output.seek(0)
            errors.seek(0)
            if process.returncode:
                raise RuntimeError(errors.read().decode("utf-8", "replace")[-2000:])
            return output.read().decode("utf-8", "replace").strip(), peak / 1e6


def _resident_bytes(process: psutil.Process) -> int:
    with suppress(psutil.Error):  # it has ended
        return int(process.memory_info().rss)
    return 0


def _require(program: str) -> None:
    if program not in _R_PACKAGES:
        if find_spec(program) is None:
            raise Unavailable(f"{program} is not installed")
        return
    package = _R_PACKAGES[program]
    probe = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        raise Unavailable(f"R with {package} and jsonlite is not installed")
