"""The course of a run: check the study, execute its notebooks, and publish what they give."""

from __future__ import annotations

import hashlib
import platform
import time
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import nbformat

from workbench.errors import InputError, RunError
from workbench.files.sources import checksum
from workbench.publish import output
from workbench.publish.cluster import cluster_workers, connect
from workbench.publish.execution import REPORT_LIBRARIES, Execution
from workbench.publish.kernels.client import NotebookFailure
from workbench.publish.kernels.crew import Crew
from workbench.publish.progress import OnProgress
from workbench.publish.sequence import PlannedNotebook, steps_of
from workbench.report.assembly import Chapter, study_report
from workbench.report.cover import cover_of
from workbench.report.html import to_html
from workbench.report.markup import TEMPLATES
from workbench.report.parts import Report, TitlePage
from workbench.report.pdf import rehearse, to_pdf
from workbench.study import ahead
from workbench.study.cache import versions
from workbench.study.fits import final_of, recipe_of
from workbench.study.study import Study
from workbench.study.validation import fits_of
from workbench.study.workers import processes_for, release_memory

UP_TO_DATE = "Already up to date"
_LINKED = ("report.pdf", "tariff.xlsx", "tariff.json", "results.json")


def conduct(
    study: Study,
    folder: Path,
    crew: Crew,
    tell: OnProgress,
    notebooks: list[str] | None,
    resume: bool,
    scheduler: str | None,
    started: float,
) -> None:
    """The arguments are those of `run_study`. `started` is by `time.perf_counter`."""
    study.run = crew.run
    tell("Checking the study and its data", 0.0)
    # A copy does the checking, so that its portfolio leaves memory before a kernel loads one.
    checked = study.with_settings({})
    if not ahead.is_done(checked):
        crew.resize(crew.most)  # they load their libraries during the check
    checked.check()
    kernels = processes_for(ahead.rows_used(checked), crew.most)
    crew.resize(min(crew.size, kernels))
    cover, steps = cover_of(study), steps_of(study, notebooks)
    _refuse_own_notebooks_in(folder, steps)
    fingerprint = _fingerprint(study, steps, cover)
    if resume and output.whole_manifest(folder).get("fingerprint") == fingerprint:
        tell(UP_TO_DATE, 1.0)
        return
    pieces = _long_work(checked, scheduler, tell) if scheduler or crew.size > 1 else (0, 0)
    del checked
    release_memory()
    with output.scratch_folder(folder.resolve()) as scratch:
        built = scratch / "output"
        (built / "notebooks").mkdir(parents=True)
        study.write_resolved(built / "notebooks" / output.RESOLVED)
        times = {"check": time.perf_counter() - started}
        execution = Execution(study, steps, built / "notebooks" / output.RESOLVED, tell, times)
        earlier = f"report {[step.name for step in steps]} {study.fingerprint(['tariff'])}"
        try:
            done = execution.run(crew, *pieces, kernels, lambda: _prepare_to_write(study, earlier))
        except NotebookFailure as failure:
            raise _reported(failure, study, folder, built / "notebooks") from None
        finally:
            crew.close()  # before the folder that they work in goes
        for step, chapter in zip(steps, done, strict=True):
            saved = _saved(chapter.notebook, output.RESOLVED)
            (built / "notebooks" / f"{step.name}.ipynb").write_text(saved, "utf-8")
        tell("Writing the tariff, the results and the report", 0.9)
        final = study.with_settings({})
        executed = time.perf_counter()
        report = _report(cover, steps, done)
        _write(final, report, built)
        study.cached(earlier, lambda: report)
        times["report"] = time.perf_counter() - executed
        if final.fingerprint() != study.fingerprint():
            raise InputError("A data file changed during the run. Run the study again.")
        times["total"] = time.perf_counter() - started
        output.publish(built, folder.resolve(), _manifest(final, fingerprint, times))
    tell("Done", 1.0)


def _long_work(study: Study, scheduler: str | None, tell: OnProgress) -> tuple[int, int]:
    """Do it on the cluster, if there is one. Kernels are left so many fits, and pieces."""
    with connect(scheduler) if scheduler else nullcontext() as client:
        if ahead.is_done(study):
            return 0, 0
        if client is None:
            return len(fits_of(study)), len(ahead.long_work(study))
        tell("Fitting and validating the models on the cluster", 0.01)
        with cluster_workers(client, study.portfolio) as study.workers:
            for piece in ahead.long_work(study)[::-1]:  # the last sends all the fits at once
                piece()
    return 0, 0


def _saved(notebook: Any, study_file: str) -> str:
    """The notebook as JSON, pointed at a study file that outlives the scratch folder."""
    notebook.metadata.papermill["parameters"] = {"study_file": study_file}
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.tags:
            cell.source = f"# Parameters\nstudy_file = {study_file!r}\n"
    return str(nbformat.writes(notebook)) + "\n"


def _reported(failure: NotebookFailure, study: Study, folder: Path, notebooks: Path) -> Exception:
    settings = (notebooks / output.RESOLVED).read_text(encoding="utf-8")
    study_file = output.keep_partial(folder, output.RESOLVED, settings, alone=True)
    kept = output.keep_partial(folder, failure.name, _saved(failure.notebook, study_file.name))
    said = str(failure).replace(str(notebooks / output.RESOLVED), str(study.path))
    said = said.replace(output.RESOLVED, study.path.name)
    message = f"{said}\nThe notebook, as far as it ran, is in {kept}."
    return InputError(message) if failure.mistake else RunError(message)


def _prepare_to_write(study: Study, earlier: str) -> None:
    """Set the report that is stored as `earlier`, if there is one, and load the results.

    Nothing of either is published. They leave Typst and the imports warm for `_write`.
    """

    def absent() -> Report:
        raise LookupError

    with suppress(Exception):  # `_write` meets any error that matters
        rehearse(study.cached(earlier, absent))
        study.with_settings({}).results()


def _write(study: Study, report: Report, built: Path) -> None:
    report.cover.files = [n for n in _LINKED if not (study.triangles_alone and "tariff" in n)]

    def write_the_rest() -> None:
        (built / "report.html").write_bytes(to_html(report).encode(errors="replace"))
        _write_results(study, built)

    (built / "report.pdf").write_bytes(to_pdf(report, write_the_rest))


def _write_results(study: Study, built: Path) -> None:
    from workbench.files.export import write_table
    from workbench.tariff.workbook.workbook import write_workbook

    if study.triangles_alone:
        output.write_json(study.results(), built / "results.json")
        return
    output.write_json(study.results(), built / "results.json")
    study.tariff.save(built / "tariff.json")
    write_workbook(study.tariff, built / "tariff.xlsx")
    write_table(study.portfolio.rejected, built / "rejected_rows.csv")


def _report(cover: TitlePage, steps: list[PlannedNotebook], done: list[Chapter]) -> Report:
    def chapters(*places: str) -> list[Chapter]:
        return [each for step, each in zip(steps, done, strict=True) if step.place in places]

    return study_report(cover, chapters("summary"), chapters("body", "own"), chapters("appendix"))


def _refuse_own_notebooks_in(folder: Path, steps: list[PlannedNotebook]) -> None:
    for step in steps:
        if step.path == (folder / "notebooks" / f"{step.name}.ipynb").resolve():
            raise InputError(
                f"--out {folder}: the executed copy of {step.path} would replace the notebook "
                "itself. Choose another folder."
            )


def _fingerprint(study: Study, steps: list[PlannedNotebook], cover: TitlePage) -> str:
    """Changes with anything that a run reads, but for what a user's own notebook opens."""
    files = [*sorted(TEMPLATES.iterdir()), *map(Path, cover.fonts)]
    read = [study.fingerprint(), [(step.name, step.digest) for step in steps], cover.logo]
    return hashlib.sha256(repr([*read, *map(checksum, files)]).encode()).hexdigest()


def _manifest(study: Study, fingerprint: str, times: Mapping[str, float]) -> dict[str, Any]:
    libraries = versions(*REPORT_LIBRARIES, own_name="workbench")
    stages = dict(study.stage_times)
    if not study.triangles_alone:  # writing the results loads neither of these
        stages |= recipe_of.time_taken(study) | final_of.time_taken(study, study.tariff.model)
    return {
        "format": 1,
        "name": study.settings.name,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "fingerprint": fingerprint,
        "seed": study.settings.seed,
        "inputs": study.input_hashes(),
        "settings": study.settings.model_dump(mode="json"),
        "versions": libraries | {"python": platform.python_version()},
        "stage_times": {name: round(seconds, 2) for name, seconds in stages.items()},
        "run_times": {name: round(seconds, 2) for name, seconds in times.items()},
    }
