"""The kernels of a run, which take its fits and its built-in notebooks from one queue."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, Self, TypeVar

from jupyter_core.utils import ensure_event_loop

from workbench.publish.kernel import Kernel
from workbench.study.workers import lean_process

T = TypeVar("T")
_WARM_UP = "import workbench.publish.resident as resident; resident.warm_up()"


class Crew:
    """Each kernel has a thread, which talks to it. Leaving the block ends them all.

    With more than one, they start at once and load their libraries while the study is checked.
    """

    def __init__(self, size: int, cores: int, run: str) -> None:
        variables = lean_process(max(cores // size, 1)) | {"WORKBENCH_JOBS": "1"}
        self.size = size
        # A kernel imports from the folder that it starts in, so that one is empty.
        self._start = TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True)
        self._kernels = [Kernel(Path(self._start.name), run, variables) for _ in range(size)]
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[Kernel], Any]] | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._serve, args=(kernel, size > 1), daemon=True)
            for kernel in self._kernels
        ]
        self._futures: list[Future[Any]] = []

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.cancel()
        self.keep(0)
        for kernel in self._kernels:
            kernel.kill()
        for thread in self._threads:
            thread.join()
        self._start.cleanup()

    def submit(self, job: Callable[[Kernel], T]) -> Future[T]:
        future: Future[T] = Future()
        self._futures.append(future)
        self._jobs.put((future, job))
        return future

    def keep(self, size: int) -> None:
        """Once the jobs submitted so far have been taken, end all kernels but so many."""
        while self.size > size:
            self._jobs.put(None)
            self.size -= 1

    def cancel(self) -> None:
        """Drop the jobs that have not begun."""
        for future in self._futures:
            future.cancel()

    def _serve(self, kernel: Kernel, warm: bool) -> None:
        with closing(ensure_event_loop()), kernel:
            if warm:
                with suppress(Exception):  # its first job will say what is wrong
                    kernel.run(_WARM_UP)
            while queued := self._jobs.get():
                future, job = queued
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(job(kernel))
                    except BaseException as error:
                        future.set_exception(error)
