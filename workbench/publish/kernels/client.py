"""Executing a notebook through papermill, and being sure that all of it ran."""

import asyncio
import logging
import os
import re
from collections.abc import Callable
from typing import Any

import zmq
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager

from workbench.errors import RunError
from workbench.files.atomic import out_of_room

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


def _end_quietly(**_: object) -> None:
    """Ctrl-C abandons the cell's task, whose error asyncio would otherwise print as a traceback."""
    if task := asyncio.current_task():
        task.add_done_callback(lambda done: done.cancelled() or done.exception())


class CheckedClient(PapermillNotebookClient):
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
