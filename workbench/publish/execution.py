"""Executing a study's notebooks: the built-in ones side by side, and then the user's in order."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from operator import call
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from nbformat import NotebookNode

from workbench.publish.crew import RESIDENT, Crew
from workbench.publish.kernel import Kernel, with_parameters
from workbench.publish.progress import OnProgress
from workbench.publish.sequence import NEED_NO_TARIFF, UNREAD, PlannedNotebook
from workbench.report.assembly import Chapter
from workbench.study.cache import versions
from workbench.study.study import Study

REPORT_LIBRARIES = ("statsmodels", "matplotlib", "papermill", "nbconvert", "typst")
_Post = Callable[[Callable[[], None]], None]  # has something done in the caller's thread


class Execution:
    """`times` gains the seconds of each notebook. Progress is told in the caller's thread."""

    def __init__(
        self,
        study: Study,
        steps: list[PlannedNotebook],
        resolved: Path,
        tell: OnProgress,
        times: dict[str, float],
    ) -> None:
        self._study, self._steps, self._resolved = study, steps, resolved
        self._tell, self._times = tell, times
        # What the kernels' threads want done in the caller's; None only wakes it.
        self._events: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._shares: dict[str, float] = {}  # of each job that has begun
        self._chapters: dict[str, Chapter] = {}
        self._label, self._pieces, self._begun = "", 0, 0

    def run(self, crew: Crew, fits: int, pieces: int, kernels: int) -> list[Chapter]:
        """So many `pieces` of the study's long work, and its notebooks, in up to so many `kernels`.

        The first pieces are `fits`. The rest need them all, so a notebook fills that wait.
        """
        self._pieces = pieces
        shared = [step for step in self._steps if step.place != "own"]
        stale = [s for s in shared if s.name not in UNREAD or not self._study.holds(self._key(s))]
        kernels = kernels if pieces else max(min(kernels, len(stale)), 1)
        crew.resize(kernels)
        in_turn = stale if kernels == 1 else sorted(stale, key=_urgency)
        filling = [step for step in in_turn[:1] if step.name in NEED_NO_TARIFF[:2]]

        def fit(numbers: range) -> list[Future[None]]:
            return [crew.submit(partial(self._compute_ahead, number)) for number in numbers]

        def draw(steps: list[PlannedNotebook]) -> dict[str, Future[None]]:
            return {step.name: crew.submit(partial(self._built_in, step)) for step in steps}

        ahead, futures = fit(range(fits)), draw(filling)
        ahead += fit(range(fits, pieces))
        futures |= draw(in_turn[len(filling) :])
        crew.resize(0)
        with Kernel(self._resolved.parent, self._study.run) as spare:  # for a damaged entry alone
            for step in shared:
                if step.name not in futures:
                    self._built_in(step, spare, call)
        self._wait([*ahead, *(futures[step.name] for step in stale)], crew)
        for step in self._steps:
            if step.place == "own":
                # A user's notebook may change anything in its process, so it gets its own.
                with Kernel(step.path.parent, self._study.run) as kernel:
                    self._finish(step, self._execute(step, kernel, call))
        return [self._chapters[step.name] for step in self._steps]

    def _wait(self, futures: list[Future[Any]], crew: Crew) -> None:
        """After a failure the jobs under way finish, so that the earliest failure is reported."""

        def on_done(future: Future[Any]) -> None:
            if not future.cancelled() and future.exception():
                crew.cancel()
            self._events.put(None)

        for future in futures:
            future.add_done_callback(on_done)
        for _ in futures:
            while event := self._events.get():
                event()
        for future in futures:
            if not future.cancelled():
                future.result()

    def _compute_ahead(self, number: int, kernel: Kernel) -> None:
        name = f"piece {number}"
        self._events.put(partial(self._advance, name, 0.0, "Fitting and validating the models"))
        kernel.run(f"{RESIDENT}compute_ahead({str(self._resolved)!r}, {number})")
        self._events.put(partial(self._advance, name, 1.0))

    def _built_in(self, step: PlannedNotebook, kernel: Kernel, post: _Post | None = None) -> None:
        tell = post or self._events.put

        def execute() -> NotebookNode:
            kernel.run(f"{RESIDENT}settle({str(self._resolved)!r})")
            return self._execute(step, kernel, tell)

        notebook = (
            self._study.cached(self._key(step), execute) if step.name in UNREAD else execute()
        )
        tell(partial(self._finish, step, notebook))

    def _finish(self, step: PlannedNotebook, notebook: NotebookNode) -> None:
        self._times.setdefault(f"notebook {step.name}", 0.0)
        self._advance_notebook(step, 1.0)
        self._chapters[step.name] = Chapter(step.path.stem, notebook, step.path.parent)
        self._chapters[step.name].read_ahead()

    def _key(self, step: PlannedNotebook) -> str:
        inputs = self._study.fingerprint(ignoring=UNREAD[step.name])
        return f"notebook {step.digest} {inputs} {versions(*REPORT_LIBRARIES)}"

    def _execute(self, step: PlannedNotebook, kernel: Kernel, post: _Post) -> NotebookNode:
        def on_cell(share: float) -> None:
            post(partial(self._advance_notebook, step, share))

        started = time.perf_counter()
        on_cell(0.0)
        notebook = with_parameters(step.source, {"study_file": str(self._resolved)})
        kernel.execute(step.path.name, notebook, on_cell)
        on_cell(1.0)
        self._times[f"notebook {step.name}"] = time.perf_counter() - started
        return notebook

    def _advance_notebook(self, step: PlannedNotebook, share: float) -> None:
        label = ""
        if step.name not in self._shares:
            self._begun += 1
            label = f"Notebook {self._begun} of {len(self._steps)}: {step.name}"
        self._advance(step.name, share, label)

    def _advance(self, job: str, share: float, label: str = "") -> None:
        self._shares[job], self._label = share, label or self._label
        done = sum(self._shares.values()) / (self._pieces + len(self._steps))
        self._tell(self._label, 0.02 + 0.88 * done)


def _urgency(step: PlannedNotebook) -> tuple[int, int]:
    """Those that fill a wait; then the longest, so that the kernels finish together."""
    return (*NEED_NO_TARIFF, step.name).index(step.name), -len(step.source.cells)
