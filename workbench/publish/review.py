"""`workbench compare` and `workbench monitor`: one notebook each, published as a report."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nbformat
from pydantic_core import to_json

from workbench._version import __version__
from workbench.analysis.review.comparison import TariffComparison, compare_tariffs, is_study_file
from workbench.analysis.review.monitor import monitor_tariff
from workbench.errors import InputError, RunError
from workbench.files.export import write_table
from workbench.files.origin import decimal_mark
from workbench.files.sources import checksum
from workbench.publish import output
from workbench.publish.kernels.client import NotebookFailure
from workbench.publish.kernels.documents import read_notebook, with_parameters
from workbench.publish.kernels.kernel import Kernel
from workbench.publish.progress import OnProgress, reporting
from workbench.publish.sequence import notebook_folder
from workbench.report.assembly import Chapter, review_report
from workbench.report.cover import cover_of, today
from workbench.report.html import to_html
from workbench.report.parts import TitlePage
from workbench.report.pdf import to_pdf
from workbench.study.document.yaml_file import plain
from workbench.study.study import Study
from workbench.tariff.quote_files import as_typed
from workbench.views.review.monitoring import reason

_Location = str | os.PathLike[str]
_SIMULATED = ", on simulated data"


def run_comparison(
    old: _Location,
    new: _Location,
    risks: _Location,
    out: _Location,
    data: _Location | None = None,
    progress: OnProgress | None = None,
    **reading: str | None,
) -> TariffComparison:
    """Publish the report, `changes.csv` and `relativities.csv`. `reading` is for `read_table`."""
    given = {key: value for key, value in reading.items() if value is not None}
    study = Study.open(risks, data) if is_study_file(risks) else None
    if data is not None and study is None:
        raise InputError(f"--data is for a study, and {risks} is a file of risks. Leave it out.")
    files = {"old_file": Path(old), "new_file": Path(new)}
    files |= {} if study else {"risks_file": Path(risks)}
    with reporting(progress) as tell:
        tell("Pricing the risks by both tariffs", 0.0)
        job = _Job("compare", Path(out), files, ("risks_file", study) if study else None)
        compared = compare_tariffs(old, new, study or risks, **given)

        def write(built: Path) -> None:
            decimal = decimal_mark(compared.changes)
            write_table(as_typed(compared.changes), built / "changes.csv", decimal)
            write_table(compared.relativities, built / "relativities.csv", decimal)

        simulated = compared.old.simulated or compared.new.simulated
        subtitle = f"From {_short(old)} to {_short(new)}" + (_SIMULATED if simulated else "")
        cover = cover_of(study) if study else TitlePage(title="", date=today())
        cover = replace(cover, title="Two tariffs compared", subtitle=subtitle)
        job.publish(cover, write, tell, reading=given)
    return compared


def run_monitor(
    tariff: _Location,
    study: _Location,
    out: _Location,
    data: _Location | None = None,
    overrides: Mapping[Any, Any] | None = None,
    progress: OnProgress | None = None,
) -> dict[str, Any]:
    """Publish the report and `monitor.json`, and return what that holds."""
    opened = Study.open(study, data, overrides)
    with reporting(progress) as tell:
        tell("Setting the claims against the tariff", 0.0)
        job = _Job("monitor", Path(out), {"tariff_file": Path(tariff)}, ("study_file", opened))
        cover = cover_of(opened)
        found = monitor_tariff(tariff, opened.with_settings({}))
        head = {"format": 1, "verdict": found.verdict, "reason": reason(found)}
        results = json.loads(to_json(plain(head | found.summary()), inf_nan_mode="null"))
        subtitle = f"{_short(tariff)} against {_short(study)}"
        subtitle += _SIMULATED if opened.simulated else ""
        cover = replace(cover, title="A tariff monitored", subtitle=subtitle)
        job.publish(cover, lambda built: output.write_json(results, built / "monitor.json"), tell)
    return dict(results)


def _short(path: _Location) -> str:
    """A file with its folder, since every run's tariff has the same name."""
    return "/".join(Path(path).parts[-2:])


class _Job:
    """One command's notebook, with the files that are its parameters."""

    def __init__(
        self, command: str, out: Path, files: dict[str, Path], study: tuple[str, Study] | None
    ) -> None:
        self.command, self.out, self.study = command, out.resolve(), study
        self.files = {name: path.resolve() for name, path in files.items()}
        self.inputs = self._checksums()
        # Publishing replaces all that the folder's manifest lists, which may be a tariff.
        manifest = output.manifest_in(out)
        if manifest and manifest.get("command") != command:
            raise InputError(
                f"--out {out} holds the output of another command, which this one would replace. "
                "Choose another folder."
            )
        for path in self.files.values():
            if path in (self.out / name for name in manifest.get("outputs", ())):
                raise InputError(f"--out {out} would replace {path.name}. Choose another folder.")

    def _checksums(self) -> dict[str, str]:
        own = {str(path): checksum(path) for path in self.files.values() if path.is_file()}
        return own | (self.study[1].with_settings({}).input_hashes() if self.study else {})

    def publish(
        self, cover: TitlePage, write: Callable[[Path], None], tell: OnProgress, **others: Any
    ) -> None:
        source = notebook_folder() / f"{self.command}.ipynb"
        parameters = {name: str(path) for name, path in self.files.items()} | others
        with output.scratch_folder(self.out) as scratch:
            built = scratch / "output"
            (notebooks := built / "notebooks").mkdir(parents=True)
            write(built)
            cover = replace(cover, files=sorted(path.name for path in built.glob("*.*")))
            if self.study:  # the saved notebook finds it beside itself
                self.study[1].write_resolved(notebooks / output.RESOLVED)
                parameters[self.study[0]] = output.RESOLVED
            notebook = with_parameters(read_notebook(source), parameters)
            label = f"Notebook {self.command}"
            try:
                with Kernel(notebooks) as kernel:
                    kernel.execute(
                        source.name, notebook, lambda done: tell(label, 0.2 + 0.6 * done)
                    )
            except NotebookFailure as failure:
                text = nbformat.writes(failure.notebook)
                kept = output.keep_partial(self.out, source.name, text, alone=True)
                message = f"{failure}\nThe notebook, as far as it ran, is in {kept}."
                raise (InputError if failure.mistake else RunError)(message) from None
            (notebooks / source.name).write_text(nbformat.writes(notebook) + "\n", "utf-8")
            tell("Setting the report", 0.8)
            report = review_report(cover, Chapter(self.command, notebook))
            (built / "report.html").write_bytes(to_html(report).encode(errors="replace"))
            (built / "report.pdf").write_bytes(to_pdf(report))
            if self._checksums() != self.inputs:
                raise InputError(f"A file changed meanwhile. Run `workbench {self.command}` again.")
            manifest = {"format": 1, "command": self.command, "version": __version__}
            output.publish(built, self.out, manifest | {"inputs": self.inputs})
        tell("Done", 1.0)
