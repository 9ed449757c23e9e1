"""A notebook's file, read and given its parameters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from papermill.parameterize import parameterize_notebook

from workbench.errors import InputError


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
