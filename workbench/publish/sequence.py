"""Which notebooks a run executes, in what order, and what each of them reads."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nbformat import NotebookNode

from workbench.errors import InputError, suggest
from workbench.publish.kernels.documents import read_notebook
from workbench.study.study import Study

# Keys that change the price and leave the tariff's tables, which several sections describe.
_PRICING = ("tariff.commercial", "tariff.experience", "tariff.trend", "tariff.effective_date")
# The sections of a study that a built-in notebook does not read. Its outputs are reused when
# only those have changed. A notebook that is not listed is always executed.
UNREAD: dict[str, tuple[str, ...]] = {
    "01_data_preparation": ("notebooks", "tariff"),
    "02_frequency_severity_vs_tweedie": ("notebooks", *_PRICING),
    "03_gam_binning": ("notebooks", *_PRICING),
    "04_factor_selection": ("notebooks", *_PRICING),
    "05_jewell_glmc_glmm": ("notebooks", *_PRICING),
    "05b_graduated_tables": ("notebooks", *_PRICING),
    "06_validation": ("notebooks", "tariff"),
    "07_tariff": ("notebooks",),
    "08_reserving_and_risk": ("notebooks", "tariff"),
}
# These fill the waits for the last fold, the scores and the tariff: first the notebooks that need
# no fit, then each notebook's slowest analysis that needs the recipe alone, then `NEEDS_SCORES`.
NEED_NO_FIT = ("01_data_preparation", "08_reserving_and_risk")
SLOW_ANALYSES = {
    "04_factor_selection": "factor_tests:evidence",
    "05_jewell_glmc_glmm": "appraisal:appraise",
    "03_gam_binning": "binning:costs_of",
}
NEEDS_SCORES = "06_validation"
BY_HAND = "by-hand"  # the tag of a cell that works a step for a reader, and adds nothing to a run
_RESERVING = "08_reserving_and_risk"  # the one analysis that a study of triangles alone has


@dataclass
class PlannedNotebook:
    """A notebook to execute. `name` is its stem in the output, and no other step's."""

    name: str
    path: Path
    source: NotebookNode
    place: Literal["summary", "body", "own", "appendix"]

    @property
    def digest(self) -> str:
        cells = [
            (cell.cell_type, cell.source, cell.metadata.tags, cell.get("attachments"))
            for cell in self.source.cells
        ]
        return hashlib.sha256(json.dumps(cells).encode()).hexdigest()


def notebook_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return (package if (package / "notebooks").is_dir() else package.parent) / "notebooks"


def built_in_notebooks() -> list[Path]:
    """The numbered notebooks, which a run executes."""
    return sorted(notebook_folder().glob("[0-9][0-9]*.ipynb"))


def chosen_notebooks(names: Iterable[str] | None) -> list[Path]:
    """The built-in notebooks with these names or numbers, in running order; by default, all."""
    paths = built_in_notebooks()
    if names is None:
        return paths
    known = {alias: p for p in paths for alias in (p.stem, p.name, p.stem.partition("_")[0])}
    chosen = set()
    for name in names:
        if name.zfill(2) not in known:
            stems = [path.stem for path in paths]
            raise InputError(f"notebooks: '{name}' is not a built-in one. {suggest(name, stems)}")
        chosen.add(known[name.zfill(2)])
    return sorted(chosen)


def steps_of(study: Study, only: Iterable[str] | None = None) -> list[PlannedNotebook]:
    """The analysis, then the study's own notebooks, then the summary and the appendix."""
    steps = [_built_in(path) for path in chosen_notebooks(only)]
    if study.triangles_alone:
        steps = [step for step in steps if step.place != "body" or step.name == _RESERVING]
    position = sum(step.place == "body" for step in steps)
    for offset, written in enumerate(study.settings.notebooks):
        path = (study.path.parent / written).resolve()
        name = path.stem
        while name.casefold() in (step.name.casefold() for step in steps):
            name += "_own"
        steps.insert(position + offset, PlannedNotebook(name, path, read_notebook(path), "own"))
    return steps


def _built_in(path: Path) -> PlannedNotebook:
    source = read_notebook(path)
    for cell in source.cells:
        if BY_HAND in cell.metadata.tags:
            cell.metadata.tags.append("skip-execution")
    if path.stem.endswith("summary"):
        return PlannedNotebook(path.stem, path, source, "summary")
    place: Literal["body", "appendix"] = "appendix" if "appendix" in path.stem else "body"
    return PlannedNotebook(path.stem, path, source, place)
