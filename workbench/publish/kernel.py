"""Executing a notebook through papermill, and being sure that all of it ran."""

import asyncio
import logging
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import nbformat
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.parameterize import parameterize_notebook

from workbench.errors import InputError, RunError
from workbench.files.atomic import out_of_room
from workbench.files.sources import cache_folder
from workbench.study.workers import RUN_VARIABLE

_CELL_SECONDS = 6 * 3600
_START_SECONDS = 180
_RESET = "get_ipython().reset(new_session=True)"
_QUIET = logging.Logger("workbench.kernel", logging.CRITICAL)


class NotebookFailure(RunError):
    """A notebook that stopped early. `notebook` holds what it had done."""

    def __init__(
        self, message: str, name: str, notebook: NotebookNode, reason: str, mistake: str
    ) -> None:
        super().__init__(message)
        self.name, self.reason = name, reason
        self.notebook = notebook
        self.mistake = mistake  # the message of an InputError that the notebook raised


class Kernel:
    """A kernel of this Python, started on first use.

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
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
        notebook.cells[0].metadata.tags = []
        try:
            self._execute("", _Client(notebook, self._started(), None, reset=False))
        except NotebookFailure as failure:
            raise RunError(f"The models could not be fitted. {failure.reason}") from None

    def execute(
        self, name: str, notebook: NotebookNode, on_cell: Callable[[float], None] | None = None
    ) -> NotebookNode:
        """Fill in the notebook's outputs. `on_cell` is told the share of the cells that is done."""
        self._execute(name, _Client(notebook, self._started(), on_cell))
        return notebook

    def _execute(self, name: str, client: "_Client") -> None:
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

    def _started(self) -> Any:
        if self._manager is None:
            # With no folders to search, "python3" can only be the Python that is running.
            self._manager = AsyncKernelManager(
                kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
            )
            if hasattr(self._manager, "transport_encryption") and zmq.has("curve"):
                self._manager.transport_encryption = "auto"
            run_sync(self._manager.start_kernel)(
                cwd=str(self._folder),
                env={**os.environ, **self._variables, "WORKBENCH_CACHE": str(cache_folder())},
                extra_arguments=["--HistoryManager.hist_file=:memory:"],
                stdout=self._log,
                stderr=self._log,
            )
        if self._is_killed:
            raise RunError("The run was stopped.")
        return self._manager


def read_notebook(path: Path) -> NotebookNode:
    """The notebook without its saved outputs."""
    try:
        notebook = nbformat.v4.upgrade(nbformat.reads(path.read_text(encoding="utf-8-sig"), 4))
        for cell in notebook.cells:
            cell.metadata.setdefault("tags", [])
            if cell.cell_type == "code":
                cell.outputs, cell.execution_count = [], None
    except (ValueError, AttributeError, KeyError, nbformat.ValidationError):
        raise InputError(f"{path} is not a notebook. Save it from Jupyter as .ipynb.") from None
    notebook.metadata.pop("widgets", None)
    return notebook


def with_parameters(notebook: NotebookNode, parameters: Mapping[str, Any]) -> NotebookNode:
    """A copy with papermill's injected cell: after the `parameters` cell, or else first."""
    notebook = nbformat.from_dict(notebook)
    notebook.metadata["papermill"] = {}
    if not any("parameters" in cell.metadata.tags for cell in notebook.cells):
        notebook.cells.insert(0, nbformat.v4.new_code_cell(metadata={"tags": ["parameters"]}))
    injected = parameterize_notebook(notebook, parameters, kernel_name="python3", language="python")
    injected.cells = [cell for cell in injected.cells if cell.source or not _is_parameters(cell)]
    return injected


def _is_parameters(cell: NotebookNode) -> bool:
    return "parameters" in cell.metadata.tags


def _end_quietly(**_: object) -> None:
    """Ctrl-C abandons the cell's task, whose error asyncio would otherwise print as a traceback."""
    if task := asyncio.current_task():
        task.add_done_callback(lambda done: done.cancelled() or done.exception())


class _Client(PapermillNotebookClient):
    """papermill lets `sys.exit(0)` pass, and an error that an output widget catches."""

    def __init__(
        self,
        notebook: NotebookNode,
        manager: Any,
        on_cell: Callable[[float], None] | None,
        reset: bool = True,
    ) -> None:
        notebook.metadata.setdefault("papermill", {})
        allowed = os.environ.get("WORKBENCH_CELL_TIMEOUT", "")
        super().__init__(
            NotebookExecutionManager(notebook, progress_bar=False, autosave_cell_every=0),
            km=manager,
            timeout=int(allowed) if allowed.isdecimal() else _CELL_SECONDS,
            startup_timeout=_START_SECONDS,
            iopub_timeout=60,
            record_timing=False,
            log=_QUIET,
            on_cell_execute=_end_quietly,
        )
        self._on_cell, self._reset = on_cell, reset
        self._position = 0
        self._errors: list[tuple[int, dict[str, Any]]] = []

    def papermill_execute_cells(self) -> None:
        if self._reset:
            self.wait_for_reply(self.kc.execute(_RESET, silent=True))
        super().papermill_execute_cells()

    def execute_cell(self, cell: NotebookNode, index: int) -> NotebookNode:
        self._position = index
        if self._on_cell:
            self._on_cell(index / len(self.nb.cells))
        return super().execute_cell(cell, index)

    def process_message(self, message: dict[str, Any], cell: NotebookNode, index: int) -> Any:
        if message["msg_type"] == "error" and "raises-exception" not in cell.metadata.tags:
            self._errors.append((index, message["content"]))
        try:
            return super().process_message(message, cell, index)
        finally:
            # Answering a widget can swallow the signal that the cell's reply has come. Asking
            # for the socket's events makes pyzmq look again.
            self.kc.shell_channel.socket.get(zmq.EVENTS)

    def raise_for_errors(self, name: str) -> None:
        if self._errors:
            self._position, error = self._errors[0]
            number = re.match(r"\[Errno (\d+)\] .*?(?:: '(.*)')?$", error["evalue"])
            if error["ename"] == "OSError" and number:
                code = int(number[1])
                if out_of_room(full := OSError(code, os.strerror(code), number[2])):
                    raise full  # no fault of the notebook, and no room to keep it
            mistake = error["evalue"] if error["ename"] == "InputError" else ""
            raise self.failure(name, f"{error['ename']}: {error['evalue']}", mistake)
        if self.nb.metadata.papermill.get("exception"):
            raise self.failure(name, "It did not run to its end.")

    def failure(self, name: str, reason: str, mistake: str = "") -> NotebookFailure:
        """Cells are counted as in the notebook that the user has, which has no injected one."""
        cells = self.nb.cells[: self._position + 1]
        number = sum("injected-parameters" not in cell.metadata.tags for cell in cells)
        source = re.sub(r"(?m)^", "    ", "\n".join(cells[-1].source.splitlines()[:6]))
        place = f"Notebook {name} failed in cell {max(number, 1)}"
        message = f"{mistake}\n{place}." if mistake else f"{place}:\n{source}\n{reason}"
        return NotebookFailure(message, name, self.nb, reason, mistake)
