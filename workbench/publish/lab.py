"""JupyterLab on a study: its own copies of the notebooks, and a kernel of this Python."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from nbformat import NotebookNode
from traitlets import default

from workbench.errors import InputError
from workbench.files.sources import cache_folder
from workbench.publish.kernels.documents import read_notebook
from workbench.publish.sequence import built_in_notebooks
from workbench.study.study import Study
from workbench.study.workers import KEPT_PAGES

_START = "start.ipynb"
_EXTENSIONS = Path(__file__).with_name("lab_extension")
_NEW_STUDY = Path("study.yaml")
_RECORD = "workbench_lab"  # in a copy's metadata: what its cells were when it was written


class OwnKernel(KernelSpecManager):
    """With no folders to search, "python3" can only be the Python that is running."""

    @default("kernel_dirs")
    def _kernel_dirs_default(self) -> list[str]:
        return []


@dataclass
class Workspace:
    """The folder of a study's notebooks, and what the user should know about it."""

    folder: Path
    notes: list[str] = field(default_factory=list)
    start_code: list[str] = field(default_factory=list)  # the only cells that are run unasked


def prepare(study: Path | None = None, data: Path | None = None) -> Workspace:
    """Copy the notebooks to `<study>_notebooks` beside the study file, pointed at that file.

    With no study it is `study.yaml` here, which the start notebook can make. A copy is renewed
    only while its cells are as they were written.
    """
    if data is not None and not data.is_dir():
        raise InputError(f"--data {data}: there is no such folder. Check its name.")
    if study is not None or _NEW_STUDY.exists():
        Study.open(study or _NEW_STUDY, data)
    study = (study or _NEW_STUDY).resolve()
    workspace = Workspace(study.with_name(f"{study.stem}_notebooks"))
    workspace.folder.mkdir(exist_ok=True)
    parameters = {"study_file": f"../{study.name}"}
    if data is not None:
        parameters["data_folder"] = str(data.resolve())
    numbered = built_in_notebooks()
    for source in (numbered[0].with_name(_START), *numbered):
        copy, path = _pointed(read_notebook(source), parameters), workspace.folder / source.name
        if note := _place(copy, path):
            workspace.notes.append(note)
        if source.name == _START:
            workspace.start_code = [cell.source for cell in copy.cells if cell.cell_type == "code"]
    return workspace


def _pointed(notebook: NotebookNode, parameters: dict[str, str]) -> NotebookNode:
    for cell in notebook.cells:
        if "parameters" in cell.metadata.tags:
            cell.source = "\n".join(
                f"{name} = {json.dumps(value, ensure_ascii=False)}"
                for name, value in parameters.items()
            )
        elif cell.cell_type == "code" and "data_folder" in parameters:
            cell.source = cell.source.replace("(study_file", "(study_file, data_folder")
    notebook.metadata[_RECORD] = {"cells": _digest(notebook), "parameters": parameters}
    return notebook


def _digest(notebook: NotebookNode) -> str:
    """Of what a person writes. Running a notebook adds outputs, and an empty cell at its end."""
    cells = [
        (cell.cell_type, cell.source, cell.metadata.tags, cell.get("attachments") or None)
        for cell in notebook.cells
        if cell.source.strip()
    ]
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()


def _place(copy: NotebookNode, path: Path) -> str:
    """Write the copy unless the user's work is there. Returns what to tell them, if anything."""
    if os.path.lexists(path):
        try:
            held = read_notebook(path)
        except (InputError, OSError):
            return f"{path.name} cannot be read as a notebook, and is left as it is."
        written, wanted = held.metadata.get(_RECORD, {}), copy.metadata[_RECORD]
        if written == wanted:
            return ""
        if written.get("cells") != _digest(held):
            why = "It is not today's version"
            if written.get("parameters") != wanted["parameters"]:
                why = "It may name another study or data folder, so check its first cell"
            return f"{path.name} has your edits, and is kept. {why}; delete it to get a new copy."
    path.write_text(nbformat.writes(copy) + "\n", encoding="utf-8")
    return ""


def serve(
    workspace: Workspace, port: int | None = None, browser: bool = True, allow_root: bool = False
) -> None:
    """Run JupyterLab until it is shut down. Its address and token are Jupyter's own affair."""
    from jupyterlab.labapp import LabApp

    # Kernels inherit this environment, and start in the notebooks' folder.
    os.environ.pop("WORKBENCH_BATCH", None)
    os.environ.update(KEPT_PAGES)
    os.environ["WORKBENCH_CACHE"] = str(cache_folder())
    os.environ["WORKBENCH_LAB_ROOT"] = str(workspace.folder.parent)
    os.chdir(workspace.folder.parent)
    start = {"path": f"{workspace.folder.name}/{_START}", "code": workspace.start_code}
    arguments = [
        "--ServerApp.root_dir=.",
        f"--ServerApp.kernel_spec_manager_class={__name__}.{OwnKernel.__name__}",
        f"--LabApp.extra_labextensions_path={_EXTENSIONS}",
        f"--LabApp.default_url=/lab/tree/{quote(workspace.folder.name)}/{_START}",
    ]
    if hasattr(KernelManager, "transport_encryption"):  # an older one would start no kernel
        arguments += ["--MappingKernelManager.transport_encryption=auto"]
    arguments += [] if port is None else [f"--port={port}"]
    arguments += ["--ServerApp.allow_root=True"] if allow_root else []
    server = LabApp.initialize_server(argv=arguments + ([] if browser else ["--no-browser"]))
    server.web_app.settings["page_config_data"]["workbenchStart"] = json.dumps(start)
    server.start()
