"""The words of an element with their styles, so that 10² never reads 102, nor two lines as one."""

import re
from collections.abc import Iterator

from bs4 import Tag

Run = tuple[str, list[str]]  # words, and the tags that style them; a line break is "\n"

_STYLES = {"strong": "b", "em": "i", "del": "s"} | {
    name: name for name in ("b", "i", "u", "s", "sub", "sup", "code")
}
_OWN_LINE = re.compile("br|hr|p|div|h[1-6]|li|d[td]|pre|blockquote|tr|t[dh]|caption")
_MARKS = {"sup": "^", "sub": "_"}


def runs(element: Tag) -> list[Run]:
    """Spaces are closed up, as a browser does."""
    found: list[Run] = []

    def end_line() -> None:
        if found and found[-1][0] != "\n":
            words, styles = found.pop()
            found.extend([(words.rstrip(" "), styles)] if words.strip(" ") else [])

    for words, styles in _pieces(element, []):
        opens = not found or found[-1][0].endswith((" ", "\n"))
        if words == "\n":
            end_line()
            found += [(words, [])] if found and found[-1][0] != "\n" else []
        elif words := words.lstrip(" ") if opens else words:
            found.append((words, styles))
    end_line()
    return found[:-1] if found and found[-1][0] == "\n" else found


def _pieces(element: Tag, styles: list[str]) -> Iterator[Run]:
    for node in element.children:
        if not isinstance(node, Tag):
            lines = str(node).split("\n") if element.find_parent("pre") else [str(node)]
            for place, line in enumerate(lines):
                yield from [("\n", [])] if place else []
                yield re.sub(r"[ \t\r\n\f]+", " ", line), styles
            continue
        edge: list[Run] = [("\n", [])] if _OWN_LINE.fullmatch(node.name) else []
        yield from edge
        yield from _pieces(node, [*styles, _STYLES[node.name]] if node.name in _STYLES else styles)
        yield from edge


def plain(styled: list[Run]) -> str:
    """For where no style can be set: 10^2, x_1."""
    return "".join("".join(_MARKS.get(s, "") for s in styles) + words for words, styles in styled)


def one_line(element: Tag) -> str:
    return " ".join(plain(runs(element)).split())


def is_styled(styled: list[Run]) -> bool:
    return any(styles or words == "\n" for words, styles in styled)
