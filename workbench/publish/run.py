"""The start of a run. It imports little, so that a kernel can load while the rest does."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from workbench.publish.kernels.crew import Crew
from workbench.publish.progress import OnProgress, reporting
from workbench.study.workers import MOST_KERNELS, jobs

_Location = str | os.PathLike[str]


def run_study(
    path: _Location,
    data: _Location | None = None,
    out: _Location | None = None,
    overrides: Mapping[Any, Any] | None = None,
    progress: OnProgress | None = None,
    *,
    notebooks: Iterable[str] | None = None,
    resume: bool = False,
    scheduler: str | None = None,
) -> Path:
    """Run a study's notebooks, and publish its report and tariff.

    Parameters
    ----------
    path : path
        The study file.
    data : path, optional
        The folder of the study's files.
    out : path, optional
        The output folder; by default, `reports/<name>`.
    overrides : mapping, optional
        Dotted keys and the values that replace the file's.
    progress : callable, optional
        `progress(step, share)` replaces the display on the terminal.
    notebooks : list of str, optional
        Some of the built-in notebooks, by name or number.
    resume : bool, default False
        Leave an output that is whole and up to date as it is.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then fit the folds, perils and challengers.

    Returns
    -------
    Path
        The output folder.

    Examples
    --------
    >>> import workbench as wb
    >>> folder = wb.run_study("study.yaml", out="out", progress=lambda *_: None, notebooks=["09"])
    >>> (folder / "report.pdf").is_file()
    True
    """
    started = time.perf_counter()
    notebooks = None if notebooks is None else list(notebooks)
    kernels = 1 if notebooks == [] else min(jobs(), MOST_KERNELS)
    with reporting(progress) as tell, Crew(kernels, jobs()) as crew:
        from workbench.publish.course import conduct
        from workbench.study.study import Study

        study = Study.open(path, data, overrides)
        folder = Path(out) if out is not None else Path("reports") / study.settings.name
        conduct(study, folder, crew, tell, notebooks, resume, scheduler, started)
    return folder
