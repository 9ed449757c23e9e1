"""A kernel's process. It can start before papermill is imported, which takes most of a second."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from workbench.errors import RunError
from workbench.files.sources import cache_folder
from workbench.study.workers import RUN_VARIABLE

if TYPE_CHECKING:
    from nbformat import NotebookNode

    from workbench.publish.kernels.client import CheckedClient


class Kernel:
    """A kernel of this Python, started on first use if not before.

    Notebooks that share one pay for their imports once; each starts with no variables.
    """

    def __init__(self, folder: Path, run: str = "", variables: Mapping[str, str] = {}) -> None:
        self._folder = folder
        self._variables = {**variables, "WORKBENCH_BATCH": "1", RUN_VARIABLE: run}
        self._manager: Any = None
        self._channels: Any = None  # kept between notebooks, since connecting takes a while
        self._is_killed = False

    def __enter__(self) -> Self:
        self._log = tempfile.TemporaryFile()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._channels is not None:
            self._channels.stop_channels()
        if self._manager is not None:
            with suppress(RuntimeError):  # it had died
                run_sync(self._manager.shutdown_kernel)(now=kind is not None or self._is_killed)
        self._log.close()

    def kill(self) -> None:
        """From any thread. Whatever it is executing fails."""
        self._is_killed = True
        with suppress(AttributeError, OSError):  # it has not started, or has ended
            self._manager.provisioner.process.kill()

    def run(self, code: str) -> None:
        """Execute some of our own code, and keep no output."""
        from nbformat.v4 import new_code_cell, new_notebook

        from workbench.publish.kernels.client import CheckedClient, NotebookFailure

        notebook = new_notebook(cells=[new_code_cell(code)])
        notebook.cells[0].metadata.tags = []
        try:
            self._execute("", CheckedClient(notebook, self.start(), None, reset=False))
        except NotebookFailure as failure:
            raise RunError(
                f"The models could not be fitted and analysed. {failure.reason}"
            ) from None

    def execute(
        self, name: str, notebook: NotebookNode, on_cell: Callable[[float], None] | None = None
    ) -> NotebookNode:
        """Fill in the notebook's outputs. `on_cell` is told the share of the cells that is done."""
        from workbench.publish.kernels.client import CheckedClient

        self._execute(name, CheckedClient(notebook, self.start(), on_cell))
        return notebook

    def _execute(self, name: str, client: CheckedClient) -> None:
        from nbclient.exceptions import CellTimeoutError, DeadKernelError

        client.kc = self._channels
        client.nb_man.notebook_start()
        try:
            client.execute()
        except CellTimeoutError:
            reason = (
                f"It ran for over {client.timeout} s. Set WORKBENCH_CELL_TIMEOUT to allow more."
            )
            raise client.failure(name, reason) from None
        except (DeadKernelError, RuntimeError) as error:
            if not isinstance(error, DeadKernelError) and client.kc is not None:
                raise
            self._log.seek(0)
            last_words = self._log.read().decode(errors="replace")[-1500:]
            reason = f"Its kernel died, as it does when memory runs out.\n{last_words}".strip()
            raise client.failure(name, reason) from None
        finally:
            client.nb_man.notebook_complete()
            self._channels = client.kc
        client.raise_for_errors(name)

    def start(self, first: str = "") -> Any:
        """Its manager. A kernel that starts now executes `first`, and nobody waits for that."""
        if self._manager is None:
            # With no folders to search, "python3" can only be the Python that is running.
            self._manager = AsyncKernelManager(
                kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
            )
            if hasattr(self._manager, "transport_encryption") and zmq.has("curve"):
                self._manager.transport_encryption = "auto"
            at_start = [f"--IPKernelApp.exec_lines={first}"] if first else []
            run_sync(self._manager.start_kernel)(
                cwd=str(self._folder),
                env={**os.environ, **self._variables, "WORKBENCH_CACHE": str(cache_folder())},
                extra_arguments=["--HistoryManager.hist_file=:memory:", *at_start],
                stdout=self._log,
                stderr=self._log,
            )
        if self._is_killed:
            raise RunError("The run was stopped.")
        return self._manager
