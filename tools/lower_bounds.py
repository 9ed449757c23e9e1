"""Print pip constraints that hold each dependency at its lower bound in pyproject.toml.

It runs before anything is installed, so it needs only the standard library.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"


def lower_bounds() -> dict[str, str | None]:
    """What a user may install, with the least version of each; None where none is stated."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
    bounds: dict[str, str | None] = {}
    for needs in (project["dependencies"], *extras):
        for need in needs:
            least = re.search(r">=\s*([\w.]+)", need)
            bounds[re.split(r"[^\w.-]", need)[0]] = least[1] if least else None
    return bounds


if __name__ == "__main__":
    print(*(f"{name}=={least}" for name, least in lower_bounds().items() if least), sep="\n")
