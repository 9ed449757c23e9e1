"""Executing a study's notebooks: the built-in ones side by side, and then the user's in order."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from itertools import count
from operator import call
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from nbformat import NotebookNode

from workbench.publish.kernels.crew import RESIDENT, Crew
from workbench.publish.kernels.documents import with_parameters
from workbench.publish.kernels.kernel import Kernel
from workbench.publish.progress import OnProgress
from workbench.publish.sequence import (
    NEED_NO_FIT,
    NEEDS_SCORES,
    SLOW_ANALYSES,
    UNREAD,
    PlannedNotebook,
)
from workbench.report.assembly import Chapter, convert_prose_ahead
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
        self._label, self._jobs, self._begun = "", len(steps), 0
        self._keys = {step.name: self._key(step) for step in steps if step.name in UNREAD}

    def run(
        self, crew: Crew, fits: int, pieces: int, kernels: int, if_idle: Callable[[], None]
    ) -> list[Chapter]:
        """So many `pieces` of the study's long work, and its notebooks, in up to so many `kernels`.

        The first pieces are `fits`, and the next is the tariff. `if_idle` is called meanwhile,
        where fewer kernels are needed than allowed.
        """
        shared = [step for step in self._steps if step.place != "own"]
        stale = [step for step in shared if not self._is_stored(step)]
        long = sum(step.place == "body" for step in stale)  # others end before a kernel starts
        needed = kernels if pieces else max(min(kernels, long), 1)
        crew.resize(needed)
        futures = self._queue(crew, stale, fits, pieces)
        crew.resize(0)
        convert_prose_ahead([Chapter(s.name, s.source, s.path.parent) for s in self._steps])
        with Kernel(self._resolved.parent, self._study.run) as spare:  # for a damaged entry alone
            for step in shared:
                if step not in stale:
                    self._built_in(step, spare, call)
        if needed < kernels:
            if_idle()
        self._wait(futures, crew)
        for step in self._steps:
            if step.place == "own":
                # A user's notebook may change anything in its process, so it gets its own.
                with Kernel(step.path.parent, self._study.run) as kernel:
                    self._finish(step, self._execute(step, kernel, call))
        return [self._chapters[step.name] for step in self._steps]

    def _queue(
        self, crew: Crew, steps: list[PlannedNotebook], fits: int, pieces: int
    ) -> list[Future[None]]:
        """Submit the jobs so that no kernel waits. Their futures come in the report's order."""
        finished, drawn = count(1), {}

        def fit(number: int, kernel: Kernel) -> None:
            self._ahead("compute_ahead", number, kernel)
            if next(finished) == fits:
                self._ahead("compute_ahead", fits, kernel)

        def draw(some: Iterable[PlannedNotebook]) -> None:
            drawn.update({step.name: crew.submit(partial(self._built_in, step)) for step in some})

        ahead = [crew.submit(partial(fit, number)) for number in range(fits)]
        if pieces:
            draw(step for step in steps if step.name in NEED_NO_FIT)
            names = {step.name for step in steps}
            slow = [stage for name, stage in SLOW_ANALYSES.items() if name in names]
            jobs = [partial(self._ahead, "analyse_ahead", stage) for stage in slow]
            jobs += [partial(self._ahead, "compute_ahead", n) for n in range(fits + 1, pieces)]
            ahead += map(crew.submit, jobs)
            self._jobs += pieces + len(slow)
        rest = [step for step in steps if step.name not in drawn]
        draw(sorted(rest, key=_urgency) if crew.size > 1 else rest)
        return [*ahead, *(drawn[step.name] for step in steps)]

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

    def _ahead(self, function: str, argument: int | str, kernel: Kernel) -> None:
        name = f"{function} {argument}"
        self._events.put(partial(self._advance, name, 0.0, "Fitting and validating the models"))
        kernel.run(f"{RESIDENT}{function}({str(self._resolved)!r}, {argument!r})")
        self._events.put(partial(self._advance, name, 1.0))

    def _built_in(self, step: PlannedNotebook, kernel: Kernel, post: _Post | None = None) -> None:
        tell = post or self._events.put

        def execute() -> NotebookNode:
            kernel.run(f"{RESIDENT}settle({str(self._resolved)!r})")
            return self._execute(step, kernel, tell)

        key = self._keys.get(step.name)
        notebook = self._study.cached(key, execute) if key else execute()
        tell(partial(self._finish, step, notebook))

    def _finish(self, step: PlannedNotebook, notebook: NotebookNode) -> None:
        self._times.setdefault(f"notebook {step.name}", 0.0)
        self._advance_notebook(step, 1.0)
        self._chapters[step.name] = Chapter(step.path.stem, notebook, step.path.parent)
        self._chapters[step.name].read_ahead()

    def _is_stored(self, step: PlannedNotebook) -> bool:
        key = self._keys.get(step.name)
        return key is not None and self._study.seconds_stored(key) is not None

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
        done = sum(self._shares.values()) / self._jobs
        self._tell(self._label, 0.02 + 0.88 * done)


def _urgency(step: PlannedNotebook) -> tuple[bool, int]:
    """The one that needs no tariff; then the longest, so that the kernels finish together."""
    return step.name != NEEDS_SCORES, -len(step.source.cells)
