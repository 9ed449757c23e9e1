"""Executing a study's notebooks: the built-in ones side by side, and then the user's in order."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from nbformat import NotebookNode

from workbench.publish.crew import Crew
from workbench.publish.kernel import Kernel, with_parameters
from workbench.publish.progress import OnProgress
from workbench.publish.sequence import NEED_NO_MODEL, UNREAD, PlannedNotebook
from workbench.study.cache import versions
from workbench.study.study import Study

REPORT_LIBRARIES = ("statsmodels", "matplotlib", "papermill", "nbconvert", "typst")
_RESIDENT = "import workbench.publish.resident as resident; resident."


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
        self._label, self._pieces, self._begun = "", 0, 0

    def run(self, crew: Crew, pieces: int, drawing: int) -> list[NotebookNode]:
        """So many `pieces` of the study's long work; then its notebooks, in `drawing` kernels."""
        self._pieces = pieces
        ahead = [crew.submit(partial(self._compute_ahead, number)) for number in range(pieces)]
        crew.keep(drawing)
        shared = [step for step in self._steps if step.place != "own"]
        in_turn = shared if crew.size == 1 else sorted(shared, key=_urgency)
        futures = {step.name: crew.submit(partial(self._built_in, step)) for step in in_turn}
        crew.keep(0)
        self._wait([*ahead, *(futures[step.name] for step in shared)], crew)
        done = {name: future.result() for name, future in futures.items()}
        for step in self._steps:
            if step.place == "own":
                # A user's notebook may change anything in its process, so it gets its own.
                with Kernel(step.path.parent, self._study.run) as kernel:
                    done[step.name] = self._execute(step, kernel, lambda event: event())
        return [done[step.name] for step in self._steps]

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
        kernel.run(f"{_RESIDENT}compute_ahead({str(self._resolved)!r}, {number})")
        self._events.put(partial(self._advance, name, 1.0))

    def _built_in(self, step: PlannedNotebook, kernel: Kernel) -> NotebookNode:
        def execute() -> NotebookNode:
            kernel.run(f"{_RESIDENT}settle({str(self._resolved)!r})")
            return self._execute(step, kernel, self._events.put)

        if step.name not in UNREAD:
            return execute()
        inputs = self._study.fingerprint(ignoring=UNREAD[step.name])
        key = f"notebook {step.digest} {inputs} {versions(*REPORT_LIBRARIES)}"
        notebook = self._study.cached(key, execute)
        self._times.setdefault(f"notebook {step.name}", 0.0)
        self._events.put(partial(self._advance_notebook, step, 1.0))
        return notebook

    def _execute(
        self, step: PlannedNotebook, kernel: Kernel, post: Callable[[Callable[[], None]], None]
    ) -> NotebookNode:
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


def _urgency(step: PlannedNotebook) -> tuple[bool, int]:
    """Those that fill the wait for the tariff's model; then the longest, to finish together."""
    return step.name not in NEED_NO_MODEL, -len(step.source.cells)
