"""One study over many settings, on local cores or a Dask cluster, with one comparison."""

import json
import os
import threading
import warnings
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from workbench._version import __version__
from workbench.analysis.review.variants import VariantPrices, compare_variants
from workbench.errors import InputError, WorkbenchWarning
from workbench.publish import output
from workbench.publish.cluster import connect
from workbench.publish.comparison import VariantResult, comparison_report
from workbench.publish.grid import Variant, read_grid, short_names
from workbench.publish.progress import OnProgress, reporting
from workbench.publish.variant import run_variant
from workbench.report.cover import cover_of
from workbench.report.html import to_html
from workbench.report.pdf import to_pdf
from workbench.study.study import Study

_Location = str | os.PathLike[str]
_Finished = Generator[tuple[int, dict[str, Any]], None, None]


def run_batch(
    grid: _Location,
    jobs: int | None = None,
    scheduler: str | None = None,
    data: _Location | None = None,
    out: _Location | None = None,
    progress: OnProgress | None = None,
) -> bool:
    """Run every variant that is not up to date, and publish the comparison. True if none failed."""
    if jobs is not None and scheduler is not None:
        raise InputError("Give --jobs for this machine or --scheduler for a cluster, not both.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs}: give 1 or more.")
    path = Path(grid).resolve()
    settings, variants = read_grid(Path(grid))
    study_file = path.parent / settings.study
    study = _first_valid(study_file, data, variants)
    if study.triangles_alone:
        raise InputError(
            f"{study_file.name} has triangles alone, and a batch compares tariffs. Run each "
            "variant with `workbench run` and --set."
        )
    cover = cover_of(study)
    cover = replace(cover, title=settings.title or f"{cover.title}: variants compared")
    folder = (Path(out) if out is not None else Path("reports") / path.stem).resolve()
    tasks = [
        json.dumps(
            {
                "path": str(study_file),
                "data": None if data is None else str(Path(data).resolve()),
                "out": str(folder / "variants" / variant.folder),
                "overrides": variant.overrides,
                "notebooks": variant.notebooks,
            }
        )
        for variant in variants
    ]
    with reporting(progress) as tell, output.scratch_folder(folder) as scratch:
        tell(f"Running {len(variants)} variants", 0.0)
        done: dict[int, VariantResult] = {}
        running = _on_cluster(tasks, scheduler) if scheduler else _locally(tasks, jobs, study.jobs)
        with closing(running):
            for number, told in running:
                done[number] = _outcome(variants[number], told, folder)
                error = done[number].error
                state = f"FAILED\n{error}" if error else "up to date" if told["reused"] else "done"
                tell(f"{variants[number].name}: {state}", len(done) / (len(variants) + 1))
        outcomes = [done[number] for number in range(len(variants))]
        built = scratch / "output"
        built.mkdir()
        prices = _prices(study_file, data, outcomes, folder)
        report = comparison_report(cover, outcomes, prices)
        (built / "report.html").write_bytes(to_html(report).encode(errors="replace"))
        (built / "report.pdf").write_bytes(to_pdf(report))
        listed = [outcome.as_json() for outcome in outcomes]
        results = {"format": 1, "variants": listed, "premiums": prices and prices.summary()}
        output.write_json(results, built / "results.json")
        manifest = {"format": 1, "version": __version__, "batch": settings.model_dump(mode="json")}
        output.publish(built, folder, manifest)
        failed = sum(bool(outcome.error) for outcome in outcomes)
        tell(f"{failed} of {len(outcomes)} variants failed. The comparison is in {folder}", 1.0)
    return not failed


def _first_valid(path: Path, data: _Location | None, variants: list[Variant]) -> Study:
    """A mistake in one variant fails that variant; one that they all share stops the batch."""
    mistakes = []
    for variant in variants:
        try:
            return Study.open(path, data, variant.overrides)
        except InputError as mistake:
            mistakes.append(mistake)
    raise mistakes[0]


def _prices(
    path: Path, data: _Location | None, outcomes: list[VariantResult], folder: Path
) -> VariantPrices | None:
    """The finished variants' tariffs, on the policies in force of the first of them."""
    named = zip(short_names([each.variant for each in outcomes]), outcomes, strict=True)
    done = {name: each.variant for name, each in named if not each.error}
    if len(done) < 2:
        return None
    files = {name: folder / "variants" / own.folder / "tariff.json" for name, own in done.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # that variant's own run gave them
        return compare_variants(files, Study.open(path, data, next(iter(done.values())).overrides))


def _outcome(variant: Variant, told: dict[str, Any], folder: Path) -> VariantResult:
    for message in told.get("warnings", []):
        warnings.warn(f"{variant.name}: {message}", WorkbenchWarning, stacklevel=3)
    if "error" in told:
        return VariantResult(variant, error=told["error"])
    results = folder / "variants" / variant.folder / "results.json"
    if not results.is_file():
        return VariantResult(
            variant, error=f"{results} is not there. Workers must share this folder."
        )
    return VariantResult(variant, json.loads(results.read_bytes()))


def _locally(tasks: list[str], jobs: int | None, cores: int) -> _Finished:
    """`jobs` processes in all: as many variants at once as there are, and the rest within each."""
    at_once = min(jobs or cores, len(tasks))
    each = max(min(jobs or cores, cores) // at_once, 1)
    stop = threading.Event()
    pool = ThreadPoolExecutor(at_once)
    try:
        futures = [pool.submit(run_variant, task, each, __version__, stop) for task in tasks]
        for future in as_completed(futures):
            yield futures.index(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _on_cluster(tasks: list[str], address: str) -> _Finished:
    """The scheduler gives a dead worker's variant to another, which takes up the cached stages."""
    with connect(address) as client:
        import distributed

        numbers = {
            client.submit(run_variant, task, 1, __version__, pure=False): number
            for number, task in enumerate(tasks)
        }
        for future in distributed.as_completed(numbers, loop=client.loop):
            try:
                told = future.result()
            except Exception as error:  # such as a variant that every worker died on
                told = {"error": f"{type(error).__name__}: {error}"}
            yield numbers[future], told
