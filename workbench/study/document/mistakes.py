"""A failed check of the schema, put in words that say where it is and what to do."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from workbench.errors import suggest


def explain(error: ValidationError, schema: type[BaseModel], document: Any, source: str) -> str:
    """One line for each mistaken key."""
    found: dict[tuple[Any, ...], list[Any]] = {}
    for problem in error.errors():
        found.setdefault(_keys(document, problem), []).append(problem)
    lines = []
    for keys, problems in found.items():
        # A value that may take several forms fails as each. The deepest failure is the meant one.
        if keys and any(other[: len(keys)] == keys and other != keys for other in found):
            continue
        line = _line(document, keys)
        lines.append(f"{source}{f', line {line}' if line else ''}: {_say(keys, problems, schema)}")
    return "\n".join(lines)


def _keys(document: Any, problem: Any) -> tuple[Any, ...]:
    """The problem's place in the file, without the names that pydantic gives to a union's forms."""
    keys, holder = [], document
    for step in problem["loc"]:
        if _has(holder, step):
            keys.append(step)
            holder = holder[step]
    return (*keys, problem["loc"][-1]) if problem["type"] == "missing" else tuple(keys)


def _has(holder: Any, step: Any) -> bool:
    if isinstance(holder, list):
        return isinstance(step, int) and step < len(holder)
    return isinstance(holder, dict) and step in holder


def _line(document: Any, keys: tuple[Any, ...]) -> int | None:
    line, holder = None, document
    for step in keys:
        if not _has(holder, step):
            break
        places = getattr(getattr(holder, "lc", None), "data", None) or {}
        line = places[step][0] + 1 if step in places else None
        holder = holder[step]
    return line


def _say(keys: tuple[Any, ...], problems: list[Any], schema: type[BaseModel]) -> str:
    name = ".".join(map(str, keys))
    kinds = {problem["type"] for problem in problems}
    if "extra_forbidden" in kinds:
        return f"'{name}' is not a known key. {_nearest(keys, schema)}"
    if "missing" in kinds:
        return f"the key '{name}' is required. Add it."
    own = [problem["msg"] for problem in problems if problem["type"] == "value_error"]
    if own:
        reason = own[0].removeprefix("Value error, ")
        return f"{name}: {reason}" if name else reason
    wanted = " or ".join(dict.fromkeys(map(_wanted, problems)))
    value = problems[0]["input"]
    return f"'{name}' is {'empty' if value is None else repr(value)}, but should {wanted}."


def _wanted(problem: Any) -> str:
    if problem["type"] in ("list_type", "tuple_type"):
        return "be a list in square brackets"
    if problem["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "be a block of keys"
    message = str(problem["msg"]).split(", unable to parse")[0]
    return message.partition(" should ")[2] or f"be valid ({message})"


def _nearest(keys: tuple[Any, ...], schema: type[BaseModel]) -> str:
    """Offer the same key in another block, or else the nearest key in this one."""
    paths = list(key_paths(schema))
    named = [step for step in keys[:-1] if any(step in path for path, _ in paths)]
    siblings = [path[-1] for path, _ in paths if list(path[:-1]) == named]
    offer = suggest(keys[-1], siblings)
    elsewhere = sorted((path for path, _ in paths if path[-1] == keys[-1]), key=len)
    if elsewhere and not offer.startswith("Did"):
        return f"Did you mean '{'.'.join(elsewhere[0])}'?"
    return offer


def key_paths(
    schema: type[BaseModel], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every key of a schema, as its path and its pydantic field."""
    for name, field in schema.model_fields.items():
        path = (*above, field.alias or name)
        yield path, field
        for section in _sections(field.annotation):
            yield from key_paths(section, path)


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _sections(part)
