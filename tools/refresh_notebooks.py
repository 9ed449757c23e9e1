"""Execute notebooks on the small study and save their outputs, which the tests compare with.

python -m tools.refresh_notebooks [NOTEBOOK ...]
"""

import json
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from workbench.errors import InputError, RunError
from workbench.files.sources import cache_folder
from workbench.publish.kernels.documents import read_notebook
from workbench.publish.kernels.kernel import Kernel

ROOT = Path(__file__).resolve().parent.parent
_PICTURES = ("image/svg+xml", "image/png", "image/jpeg")


def refresh(path: Path) -> None:
    """The file is left as it was if a cell fails, warns, or shows a path of this machine."""
    with Kernel(path.parent) as kernel:
        notebook = kernel.execute(path.name, read_notebook(path))
    _tidy(notebook)
    for number, cell in enumerate(notebook.cells, 1):
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise RunError(f"{path.name}, cell {number}, warns:\n{output.text}")
            if place := machine_path_in(json.dumps(output), path.parent):
                raise RunError(f"{path.name}, cell {number}, shows the path {place}.")
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")


def machine_path_in(text: str, *others: Path) -> Path | None:
    """The first folder of this machine that some JSON text names."""
    folders = [ROOT, Path.home(), Path(sys.prefix), Path(tempfile.gettempdir()), cache_folder()]
    quoted = ((folder, json.dumps(str(folder / "_"))[1:-2]) for folder in (*folders, *others))
    plain = re.sub(r"[A-Za-z0-9+/]{70,}", "", text)  # base64 holds short strings by chance
    return next((folder for folder, start in quoted if len(start) > 1 and start in plain), None)


def _tidy(notebook: NotebookNode) -> None:
    """Keep nothing that differs between two runs, and each picture in one format."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        for key in ("papermill", "execution", *([] if cell.metadata.tags else ["tags"])):
            cell.metadata.pop(key, None)
        for output in cell.get("outputs", []):
            for mime in [mime for mime in _PICTURES if mime in output.get("data", {})][1:]:
                del output.data[mime]


def main(arguments: list[str]) -> int:
    paths = [Path(name).resolve() for name in arguments] or sorted(ROOT.glob("notebooks/*.ipynb"))
    status = 0
    for path in paths:
        try:
            refresh(path)
            print(f"{path.name}: {path.stat().st_size / 1000:,.0f} kB")
        except (InputError, RunError) as error:
            print(error, file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
