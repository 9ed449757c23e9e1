"""Telling the user how far a run has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

OnProgress = Callable[[str, float], None]
"""Called with the current step, and the share of the work that is done, from 0 to 1."""


@contextmanager
def reporting(callback: OnProgress | None) -> Iterator[OnProgress]:
    """The callback; or without one, a bar on a terminal and a line for each step in a log."""
    if callback is not None:
        yield callback
        return
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = SpinnerColumn("line"), BarColumn(), TimeElapsedColumn()
    label = TextColumn("{task.description}", markup=False)
    started, last = time.monotonic(), ""
    bar = Progress(*columns, label, console=console, transient=True, refresh_per_second=4)
    task = bar.add_task("", total=1)

    def show(step: str, share: float) -> None:
        nonlocal last
        bar.update(task, description=step, completed=share)
        if step != last:
            console.print(f"{time.monotonic() - started:5.0f} s  {step}")
        last = step

    if console.is_terminal:
        with bar:
            yield show
    else:
        yield show
