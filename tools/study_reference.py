"""Writes the keys in docs/study-file.md from the schema: python -m tools.study_reference"""

import types
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from workbench.files.sources import Source
from workbench.study.document.mistakes import key_paths
from workbench.study.document.schema import Settings

PAGE = Path(__file__).resolve().parent.parent / "docs" / "study-file.md"
MARK = "<!-- The rest of this page is written by: python -m tools.study_reference -->\n"
_WORDS = {str: "text", int: "integer", float: "number", bool: "true or false", date: "date"}


def page() -> str:
    """The page's own introduction, and then a table for each block of keys."""
    fields = dict(key_paths(Settings))
    files = [path for path, field in fields.items() if "file" in _kind(field.annotation).split()]
    blocks: dict[str, list[str]] = {"Top level": []}
    for path, field in fields.items():
        if not any(path[: len(file)] == file and path != file for file in files):
            title = f"`{path[0]}`" if len(path) > 1 else "Top level"
            blocks.setdefault(title, []).append(_line(".".join(path[1:] or path), field))
    blocks["A file"] = [_line(name, field) for name, field in Source.model_fields.items()]
    head = "| Key | Value | Default | Meaning |\n|---|---|---|---|\n"
    tables = [f"\n## {title}\n\n{head}{''.join(lines)}" for title, lines in blocks.items()]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "".join(tables)


def _line(key: str, field: FieldInfo) -> str:
    return f"| `{key}` | {_kind(field.annotation)} | {_default(field)} | {field.description} |\n"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, bool | int | float | str) and value != "":
        return f"`{str(value).lower() if isinstance(value, bool) else value}`"
    return f"`{list(value)}`" if isinstance(value, list | tuple) and value else ""


def _kind(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(parts[0])
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(_kind(p) for p in parts if p is not type(None)))
    if origin in (list, tuple):
        return f"list of {_kind(parts[0])}"
    if origin is dict:
        return f"map to {_kind(parts[1])}"
    if isinstance(annotation, type) and issubclass(annotation, Source):
        return "file"
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return "block"
    return _WORDS.get(annotation, "any")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
