"""One variant of a batch, in a process of its own, so that no crash can stop the others."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from workbench._version import __version__
from workbench.errors import InputError, RunError
from workbench.study.workers import lean_process


def run_variant(
    arguments: str, cores: int, version: str, stop: threading.Event | None = None
) -> dict[str, Any]:
    """`run_study` with arguments in JSON, and its outcome: `error`, `warnings` and `reused`."""
    if version != __version__:
        return {"error": f"The worker has version {__version__}, not {version}. Install the same."}
    with tempfile.TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True) as name:
        task, log = Path(name) / "task.json", Path(name) / "log.txt"
        task.write_text(arguments, encoding="utf-8")
        with log.open("wb") as stream:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __spec__.name, str(task), str(os.getpid())],
                env={**os.environ, **lean_process(), "WORKBENCH_JOBS": str(cores)},
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
            )
            while process.poll() is None:
                if (stop or threading.Event()).wait(0.1):
                    process.kill()
        with suppress(FileNotFoundError):
            return dict(json.loads(task.with_stem("outcome").read_bytes()))
        last_words = log.read_bytes().decode(errors="replace").strip().splitlines()[-6:]
        return {"error": "\n".join([f"It stopped with status {process.returncode}.", *last_words])}


def _end_with(parent: int) -> None:
    """Leave no orphan computing when the batch or its worker is killed."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _main(task: Path, parent: int) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    from workbench.errors import WorkbenchWarning
    from workbench.publish.course import UP_TO_DATE
    from workbench.publish.run import run_study

    steps: set[str] = set()
    outcome: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        try:
            arguments = json.loads(task.read_bytes())
            run_study(**arguments, progress=lambda step, _: steps.add(step), resume=True)
        except (InputError, RunError) as error:
            outcome["error"] = str(error)
    ours = (each for each in caught if issubclass(each.category, WorkbenchWarning))
    outcome |= {"warnings": [str(each.message) for each in ours], "reused": UP_TO_DATE in steps}
    task.with_stem("outcome").write_text(json.dumps(outcome), encoding="utf-8")


if __name__ == "__main__":
    _main(Path(sys.argv[1]), int(sys.argv[2]))
