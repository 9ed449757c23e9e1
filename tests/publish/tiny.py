"""A study and notebooks small enough to run many times."""

import io
import re
import time
from contextlib import suppress

import nbformat
import numpy as np
import pandas as pd
import psutil
from pypdf import PdfReader

STUDY = """\
data: {policies: policies.csv}
columns: {exposure: years, loss: cost, premium: charged}
factors: [region]
large_claims: {threshold: none}
models: {compare: [glm], power: 1.5}
validation: {folds: 2, replicates: 100}
"""


def write_study(folder, extra=""):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    region = rng.integers(3, size=900)
    claims = rng.poisson(0.2 * (1 + region))
    table = {"region": np.array(["north", "east", "west"])[region], "years": 1.0, "charged": 500.0}
    table["cost"] = rng.gamma(2 * claims, 500).round(2)
    pd.DataFrame(table).to_csv(folder / "policies.csv", index=False)
    (folder / "tiny.yaml").write_text(STUDY + extra, encoding="utf-8")
    return folder / "tiny.yaml"


def markdown(text, **fields):
    return nbformat.v4.new_markdown_cell(text, **fields)


def notebook(*cells):
    """Text is a code cell."""
    made = [nbformat.v4.new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=made, metadata={"kernelspec": kernel})


def write_notebook(path, *cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(nbformat.writes(notebook(*cells)), encoding="utf-8")
    return path


def showing(*outputs):
    """A code cell with saved outputs: views' blocks, or dictionaries by MIME type."""
    saved = []
    for output in outputs:
        if isinstance(output, dict):
            saved.append(nbformat.v4.new_output("display_data", output))
            continue
        for data, about in output.outputs():
            saved.append(
                nbformat.v4.new_output("display_data", data, metadata={"workbench": about})
            )
    return nbformat.v4.new_code_cell("secret_code()", outputs=saved)


def pdf_pages(content):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(content)).pages]


def squeezed(text):
    """Without the spaces and soft hyphens that depend on where lines break."""
    return re.sub(r"[\s\u00ad]", "", text)


def quiet(step, share):
    pass


def wait_for_end(process):
    """An orphan that nobody reaps stays a zombie, which has ended too."""
    with suppress(psutil.NoSuchProcess):
        for _ in range(600):
            if process.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.1)
        process.kill()
        raise AssertionError(f"{process} outlived its parent")
