"""A Dask cluster: the connection to its scheduler, and its workers as those of a study."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

from workbench.errors import InputError, RunError
from workbench.study.cache import code_hash, versions
from workbench.study.workers import Task, WorkersLost
from workbench.words import install_extra

if TYPE_CHECKING:
    from workbench.data.portfolio import Portfolio

T = TypeVar("T")
_CONNECT_SECONDS = 15
# A fit changes its process's warning filters and thread limits, so a worker makes one at a time.
_ONE_AT_A_TIME = threading.Lock()


def connect(address: str) -> Any:
    """A client of the scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise InputError(f"--scheduler needs Dask. {install_extra('dask')}") from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Check the address."
        ) from None


class ClusterWorkers:
    """The scheduler gives a dead worker's tasks to another, and the portfolio to any that joins."""

    is_cluster = True

    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name

    def run(self, tasks: Sequence[Task[T]]) -> Iterator[T]:
        import distributed

        # Dask would search a bare `partial` for its own graphs, and name the task after its type.
        futures = [
            self._client.submit(_Errand(task, self._name, code_hash()), key=f"fit-{uuid4().hex}")
            for task in tasks
        ]
        try:
            for future in futures:
                yield future.result()
        except distributed.KilledWorker:
            raise RunError(
                "A fit ended every worker that tried it, as it does when memory runs out. Give "
                "each worker more, with --memory-limit."
            ) from None
        except distributed.CancelledError:
            raise WorkersLost(
                "The Dask scheduler has gone. Run again: the finished fits are kept."
            ) from None


@contextmanager
def cluster_workers(client: Any, portfolio: Portfolio) -> Iterator[ClusterWorkers]:
    """Each worker is sent the portfolio once, and drops it when this client leaves or dies."""
    import distributed

    name, owner = f"portfolio-{uuid4().hex}", client.id

    class Holder(distributed.WorkerPlugin):
        def __init__(self, held: Portfolio) -> None:
            self.portfolio = held

    class Janitor(distributed.SchedulerPlugin):
        def remove_client(self, scheduler: Any, client: str) -> None:
            if client == owner:
                self.leaving = asyncio.ensure_future(scheduler.unregister_worker_plugin(None, name))
                self.leaving.add_done_callback(lambda _: scheduler.remove_plugin(name))

    client.register_plugin(Janitor(), name)
    try:
        client.register_plugin(Holder(portfolio), name)
    except (ImportError, AttributeError) as error:
        raise _other_code(f"cannot read the portfolio ({error})") from None
    yield ClusterWorkers(client, name)


class _Errand:
    def __init__(self, task: Task[Any], name: str, code: str) -> None:
        self.task, self.name, self.code = task, name, code

    def __call__(self) -> Any:
        import distributed

        if code_hash() != self.code:
            theirs = ", ".join(f"{name} {version}" for name, version in versions().items())
            raise _other_code(f"has other code or libraries than this machine ({theirs})")
        holder: Any = distributed.get_worker().plugins[self.name]
        with _ONE_AT_A_TIME:
            return self.task(holder.portfolio)


def _other_code(fault: str) -> InputError:
    return InputError(f"--scheduler: a worker {fault}. Install the same versions on every machine.")
