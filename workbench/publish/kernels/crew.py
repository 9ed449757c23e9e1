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
from uuid import uuid4

from jupyter_core.utils import ensure_event_loop

from workbench.publish.kernels.kernel import Kernel
from workbench.study.workers import lean_process

T = TypeVar("T")
RESIDENT = "import workbench.publish.kernels.resident as resident; resident."  # and then a call


class Crew:
    """Each kernel has a thread, which talks to it. Leaving the block ends them all.

    If there can be more than one, each loads its libraries as it starts, and the first at once.
    """

    def __init__(self, most: int, cores: int) -> None:
        self.most, self.size, self.run = most, 0, uuid4().hex
        self._variables = lean_process(max(cores // most, 1)) | {"WORKBENCH_JOBS": "1"}
        # A kernel imports from the folder that it starts in, so that one is empty.
        self._start = TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True)
        self._members: dict[Kernel, threading.Thread] = {}
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[Kernel], Any]] | None] = SimpleQueue()
        self._futures: list[Future[Any]] = []

    def __enter__(self) -> Self:
        self.resize(1)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.cancel()
        self.resize(0)
        for kernel in self._members:
            kernel.kill()
        for thread in self._members.values():
            thread.join()
        self._start.cleanup()

    def submit(self, job: Callable[[Kernel], T]) -> Future[T]:
        future: Future[T] = Future()
        self._futures.append(future)
        self._jobs.put((future, job))
        return future

    def resize(self, size: int) -> None:
        """Start more kernels now; or end some, once the jobs submitted so far have been taken."""
        while self.size < size:
            kernel = Kernel(Path(self._start.name), self.run, self._variables)
            thread = threading.Thread(target=self._serve, args=(kernel,), daemon=True)
            thread.start()
            self._members[kernel], self.size = thread, self.size + 1
        while self.size > size:
            self._jobs.put(None)
            self.size -= 1

    def cancel(self) -> None:
        """Drop the jobs that have not begun."""
        for future in self._futures:
            future.cancel()

    def _serve(self, kernel: Kernel) -> None:
        with closing(ensure_event_loop()), kernel:
            if self.most > 1:
                with suppress(Exception):  # its first job will say what is wrong
                    kernel.start(f"{RESIDENT}warm_up()")
            while queued := self._jobs.get():
                future, job = queued
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(job(kernel))
                    except BaseException as error:
                        future.set_exception(error)
