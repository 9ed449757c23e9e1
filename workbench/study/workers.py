"""Where a study's fits are made: in this process, in others on this machine, or on a cluster."""

from __future__ import annotations

import ctypes
import gc
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol, TypeVar

from workbench.errors import RunError

if TYPE_CHECKING:
    from workbench.data.portfolio import Portfolio

T = TypeVar("T")
Task = Callable[["Portfolio"], T]
"""Work on a study's whole portfolio. It can be pickled, and reads no file."""

RUN_VARIABLE = "WORKBENCH_RUN"  # names the run that a process works for
MOST_KERNELS = 6  # one for the training rows, and one for each of five folds
# By default glibc hands each large array's pages back to the system, and a fit that makes many
# then spends up to half its time in asking for them again.
KEPT_PAGES = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**29)}
_FEWEST_PARALLEL_ROWS = 5_000  # below this, starting a process costs more than a fit
# Over all processes, for about 8 GB, since each holds its own copy.
_MOST_ROWS_AT_ONCE = 20_000_000
_COPIES_SENT = 4  # what sending the rows to a process takes of that


class WorkersLost(RunError):
    """They can no longer be reached, which is no fault of the task."""


class Workers(Protocol):
    """Other processes, which hold the portfolio."""

    is_cluster: bool

    def run(self, tasks: Sequence[Task[T]]) -> Iterable[T]:
        """Their results, in order. Several threads may call it at once."""
        ...


def jobs() -> int:
    """`WORKBENCH_JOBS`, or the number of cores."""
    if (chosen := os.environ.get("WORKBENCH_JOBS", "")).isdigit():
        return max(1, int(chosen))
    from joblib import cpu_count

    return int(cpu_count())


def processes_for(rows: int, jobs: int) -> int:
    """How many of `jobs` processes may each work on so many rows."""
    return min(jobs, max(1, _MOST_ROWS_AT_ONCE // max(rows, 1)))


def local_workers(portfolio: Portfolio, jobs: int) -> LocalWorkers | None:
    """None where one process will do as well."""
    rows = len(portfolio.rows)
    count = processes_for(_COPIES_SENT * rows, jobs)
    return LocalWorkers(portfolio, count) if count > 1 and rows >= _FEWEST_PARALLEL_ROWS else None


class LocalWorkers:
    """Processes on this machine, which start when the first task comes."""

    is_cluster = False

    def __init__(self, portfolio: Portfolio, count: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self._portfolio = portfolio
        self._pool = ProcessPoolExecutor(count, env=lean_process())

    def run(self, tasks: Sequence[Task[T]]) -> list[T]:
        futures = [self._pool.submit(task, self._portfolio) for task in tasks]
        return [future.result() for future in futures]

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


def release_memory() -> None:
    """Arrow and glibc keep the pages that they have used, unless they are told not to."""
    import pyarrow as pa

    gc.collect()
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def lean_process(threads: int = 1) -> dict[str, str]:
    """The environment of a process that is one of several at work."""
    pools = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")]
    return dict.fromkeys([*pools, "VECLIB_MAXIMUM_THREADS"], str(threads)) | KEPT_PAGES
