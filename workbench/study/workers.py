"""Where a study's fits are made: in this process, in others on this machine, or on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from workbench.data.portfolio import Portfolio

T = TypeVar("T")
Task = Callable[["Portfolio"], T]
"""Work on a study's whole portfolio. It can be pickled, and reads no file."""

# By default glibc hands each large array's pages back to the system, and a fit that makes many
# then spends up to half its time in asking for them again.
KEPT_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_FEWEST_PARALLEL_ROWS = 5_000  # below this, starting a process costs more than a fit
# Over all processes, for about 8 GB, since each holds its own copy.
_MOST_ROWS_AT_ONCE, _MOST_ROWS_ONLY_FITTED = 5_000_000, 20_000_000


class Workers(Protocol):
    """Other processes, which hold the portfolio."""

    is_cluster: bool

    def run(self, tasks: Sequence[Task[T]]) -> Iterable[T]:
        """Their results, in order. Several threads may call it at once."""
        ...


def processes_for(rows: int, jobs: int, *, only_fitting: bool = False) -> int:
    """How many of `jobs` processes may each work on so many rows. A fit needs the least memory."""
    most = _MOST_ROWS_ONLY_FITTED if only_fitting else _MOST_ROWS_AT_ONCE
    return min(jobs, max(1, most // max(rows, 1)))


def local_workers(portfolio: Portfolio, jobs: int) -> LocalWorkers | None:
    """None where one process will do as well."""
    rows = len(portfolio.rows)
    count = processes_for(rows, jobs)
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


def lean_process(threads: int = 1) -> dict[str, str]:
    """The environment of a process that is one of several at work."""
    pools = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")]
    return dict.fromkeys([*pools, "VECLIB_MAXIMUM_THREADS"], str(threads)) | KEPT_PAGES
