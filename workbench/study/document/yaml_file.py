"""Reading and editing a study file, with its comments and order kept."""

import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.constructor import RoundTripConstructor
from ruamel.yaml.representer import RoundTripRepresenter

from workbench.errors import InputError
from workbench.files.atomic import replacing
from workbench.files.sources import Source
from workbench.study.document.comments import restore_comments

_MAX_DEPTH = 40
_MAX_REPEATED = 100_000  # values that aliases stand for; a long text counts as several
_MAX_BYTES = 5 * 2**20


class _AsWritten:
    """A number that keeps its spelling, since `01234` and `47.10` may be codes, zeros and all."""

    tag: str
    text: str

    def __str__(self) -> str:
        return self.text


class _Integer(_AsWritten, int):
    tag = "tag:yaml.org,2002:int"


class _Real(_AsWritten, float):
    tag = "tag:yaml.org,2002:float"


class _Constructor(RoundTripConstructor):
    def number(self, node: Any) -> Any:
        value = plain(RoundTripConstructor.yaml_constructors[node.tag](self, node))
        if str(value) != node.value:
            value = _Integer(value) if isinstance(value, int) else _Real(value)
            value.text = node.value
        return value


class _Representer(RoundTripRepresenter):
    def number(self, value: _AsWritten) -> Any:
        return self.represent_scalar(value.tag, value.text)


for _kind in (_Integer, _Real):
    _Constructor.add_constructor(_kind.tag, _Constructor.number)
    _Representer.add_representer(_kind, _Representer.number)


def _yaml() -> YAML:
    yaml = YAML()
    yaml.Constructor, yaml.Representer = _Constructor, _Representer
    yaml.preserve_quotes = True
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _load(text: str, source: str) -> Any:
    """Refuse what is too deep, or multiplies itself, before any of it is built."""
    anchors: dict[str | None, tuple[int, int]] = {}  # the size and depth of what each names
    names: list[str | None] = []  # of the lists and maps that are open
    sizes, depths, repeated = [0], [0], 0
    for event in _yaml().parse(text):
        place = f"{source}, line {event.start_mark.line + 1}"
        size, depth, name = 0, 0, None
        if isinstance(event, events.CollectionStartEvent):
            sizes, depths, names = [*sizes, 1], [*depths, 0], [*names, event.anchor]
            anchors[event.anchor] = (0, _MAX_DEPTH)  # an alias inside it would never end
        elif isinstance(event, events.CollectionEndEvent):
            size, depth, name = sizes.pop(), depths.pop() + 1, names.pop()
        elif isinstance(event, events.ScalarEvent):
            size, name = 1 + len(event.value) // 100, event.anchor
        elif isinstance(event, events.AliasEvent):
            size, depth = anchors.get(event.anchor, (0, 0))
            repeated += size
        anchors[name] = size, depth
        sizes[-1], depths[-1] = sizes[-1] + size, max(depths[-1], depth)
        if len(names) + depth > _MAX_DEPTH:
            raise InputError(
                f"{place}: lists and keys are nested over {_MAX_DEPTH} deep. Look for a bracket "
                "that is not closed, or an alias inside what it names."
            )
        if repeated > _MAX_REPEATED:
            raise InputError(
                f"{place}: the aliases (*name) stand for over {_MAX_REPEATED:,} values. "
                "Put a long table in a file of its own."
            )
    return _yaml().load(text)


def read_yaml(path: Path) -> CommentedMap:
    """The keys in a YAML file."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's name and folder.") from None
    if len(content) > _MAX_BYTES:
        raise InputError(
            f"{path} is larger than {_MAX_BYTES // 2**20} MB, so it is no study file. Name data "
            "files inside the study."
        )
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
        document = _load(text, str(path))
    except InputError:
        raise
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    except (YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{path}{place}: not valid YAML ({getattr(error, 'problem', error)}). Indent with "
            "spaces, write each key once, and put single quotes around text with : # [ { or \\."
        ) from None
    if not isinstance(document, CommentedMap):
        raise InputError(f"{path} holds no keys. `workbench init DATA_FILE` drafts a study file.")
    return document


def _to_yaml(document: Any) -> str:
    stream = io.StringIO()
    _yaml().dump(document, stream)
    return stream.getvalue()


def write_yaml(document: Any, path: Path, *, edited_from: Any = None) -> None:
    """Replace the file in one step. Comments stay where they were in `edited_from`."""
    text = _to_yaml(document)
    if edited_from is not None:
        restored = restore_comments(_to_yaml(edited_from), text)
        # Inside a text of several lines, what looks like a comment is not one.
        with suppress(YAMLError, ValueError):
            if plain(_yaml().load(restored)) == plain(_yaml().load(text)):
                text = restored
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` texts as changes, each value read as YAML."""
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as models.power=1.6.")
        try:
            changes[key.strip()] = plain(_load(value, f"--set {key.strip()}"))
        except InputError:
            raise
        except (YAMLError, ValueError):
            raise InputError(
                f"--set {assignment}: the value is not valid YAML. Put quotes around text."
            ) from None
    return changes


def plain(value: Any) -> Any:
    """The value in Python's own types, without YAML's comments or NumPy's scalars."""
    if isinstance(value, _AsWritten):
        return value
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return next((kind(value) for kind in (bool, int, float, str) if isinstance(value, kind)), value)


def changed(document: Any, changes: Mapping[Any, Any]) -> Any:
    """A copy with each key set. A key is dotted text, or a tuple where a name holds a dot."""
    document = deepcopy(document)
    for key, value in changes.items():
        steps = key.split(".") if isinstance(key, str) else list(key)
        if len(steps) > _MAX_DEPTH:
            raise InputError(f"Cannot set {steps[0]}…: a key has at most {_MAX_DEPTH} parts.")
        holder = document
        for depth, step in enumerate(steps):
            if isinstance(holder, list) and str(step).isdigit() and int(step) < len(holder):
                step = int(step)
            elif not isinstance(holder, dict):
                raise InputError(
                    f"Cannot set {'.'.join(steps)}: {'.'.join(steps[:depth])} has no part "
                    f"'{step}'. Set {'.'.join(steps[:depth])} as a whole."
                )
            if depth == len(steps) - 1:
                held = holder.get(step) if isinstance(holder, dict) else None
                holder[step] = _on_one_line(plain(value), held)
            else:
                if isinstance(holder, dict) and holder.get(step) is None:
                    holder[step] = CommentedMap()
                elif isinstance(holder[step], str) and steps[depth + 1] in Source.model_fields:
                    holder[step] = CommentedMap(path=holder[step])  # a file named by its path alone
                holder = holder[step]
    return document


def _on_one_line(value: Any, held: Any) -> Any:
    """A list of plain values is written as a person would: [a, b, c].

    In a list of blocks, those that the file `held` keep their form, and a new one takes a line.
    """
    if value and isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return _blocks(value, held if isinstance(held, CommentedSeq) else CommentedSeq())
    if isinstance(value, list) and not any(isinstance(item, dict | list) for item in value):
        value = CommentedSeq(value)
        value.fa.set_flow_style()
    return value


def _blocks(items: list[dict[Any, Any]], held: CommentedSeq) -> CommentedSeq:
    blocks, unused = CommentedSeq(), dict(enumerate(map(plain, held)))
    for at, item in enumerate(items):
        was = next((n for n, old in unused.items() if old == item), None)
        if was is None:
            blocks.append(CommentedMap(item))
            blocks[at].fa.set_flow_style()
            continue
        del unused[was]
        blocks.append(held[was])
        if was in held.ca.items:  # the comment at the end of its line
            blocks.ca.items[at] = held.ca.items[was]
    return blocks
