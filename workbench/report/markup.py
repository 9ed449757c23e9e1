"""Markdown and HTML from a notebook, reduced to parts that load nothing and run nothing."""

import base64
import binascii
import json
import re
import subprocess
from collections.abc import Iterator, Mapping
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

from bs4 import BeautifulSoup, Tag
from bs4.element import PreformattedString

from workbench.report.inline import Run, is_styled, one_line, plain, runs
from workbench.report.parts import Image, ReportPart, read_image
from workbench.views.blocks import looks_numeric

TEMPLATES = Path(__file__).parent / "templates"

# Just what Jupyter adds to CommonMark. Pandoc's own additions give ~, ^, : and -- a meaning.
_MARKDOWN = (
    "commonmark+pipe_tables+strikeout+task_lists+autolink_bare_uris+tex_math_dollars"
    "+definition_lists"
)
_DROPPED = re.compile("^(script|style|iframe|object|embed|template|head|button|input|select)$")
_BLOCKS = re.compile("p|h[1-6]|[uod]l|pre|blockquote|table|hr|div")
_AS_KEPT = {"strike": "del", "ins": "u", "kbd": "code", "tt": "code"} | dict.fromkeys(
    [
        "address",
        "article",
        "aside",
        "center",
        "details",
        "figcaption",
        "figure",
        "footer",
        "header",
        "section",
        "summary",
    ],
    "div",
)
_KEPT = re.compile(
    f"{_BLOCKS.pattern}|li|d[td]|t[rhd]|thead|tbody|tfoot|caption|a|b|i|u|s|em|strong|del|sub|sup"
    "|code|br|img|math|semantics|annotation"
    "|m(i|n|o|s|row|text|frac|sqrt|root|su[bp]|subsup|over|under|underover|space|style|padded"
    "|phantom|enclose|table|tr|td)"
)
_ATTRIBUTES = re.compile(
    "colspan|rowspan|start|src|alt|display|displaystyle|encoding|mathvariant|stretchy|form|accent"
    "|accentunder|columnalign|linethickness|minsize|maxsize|width|notation|xmlns"
)
_ALIGNMENT = re.compile(r"text-align: ?(left|right|center)")
_ENVIRONMENT = re.compile(
    r"(\$\$.*?\$\$|```.*?```)|^\\begin\{(\w+\*?)\}.*?\\end\{\2\}", re.S | re.M
)
# Symbols that pandoc writes under names which Typst has since changed.
_RENAMED = {
    r" ?\\\| ?": "|",  # escaped and spaced, a bar is set as a relation
    r"\bsect\b": "inter",
    r"\b(times|dot|plus|minus|div|ast)\.circle\b": r"\1.o",
    r"\bangle\.([lr])\b": r"chevron.\1",
    r"\bplanck\.reduce\b": "planck",
    r"\bbracket\.([lr])\.double\b": r"bracket.\1.stroked",
}
_CONVERTED: dict[tuple[str, str], str] = {}  # by the target format and the text


def markdown_to_html(texts: list[str]) -> list[str]:
    """Each text as HTML with MathML. A bare LaTeX environment is maths, as in Jupyter."""

    def display(found: re.Match[str]) -> str:
        maths = found[1] or f"$${found[0]}$$"
        # A line of a formula that starts with + or - would otherwise open a list.
        return re.sub(r"\n[ \t]*(?=[-+*=>])", " ", maths) if maths[0] == "$" else maths

    # Without a final newline, a table's last row would be a paragraph.
    return _convert([_ENVIRONMENT.sub(display, text) + "\n" for text in texts], _MARKDOWN, "html")


def html_to_typst(texts: list[str]) -> list[str]:
    def rename(maths: re.Match[str]) -> str:
        text = maths[0]
        for old, new in _RENAMED.items():
            text = re.sub(old, new, text)
        return text

    converted = _convert(texts, "html-auto_identifiers", "typst-smart")
    return [re.sub(r"\\.|\$(?:\\.|[^$\\])*\$", rename, text, flags=re.S) for text in converted]


def html_parts(
    html: str, folder: Path | None, attachments: Mapping[str, Any]
) -> Iterator[ReportPart]:
    """Headings, tables, pictures and paragraphs. Pictures come from the notebook or its folder."""
    soup = BeautifulSoup(f"<div>{html}</div>", "html.parser")
    _clean(soup)
    for node in _blocks(soup):
        pictures = []
        for tag in node.find_all("img"):
            image = _picture(str(tag.get("src", "")), folder, attachments)
            caption = str(tag.get("alt", ""))
            if image:
                pictures.append(ReportPart(kind="figure", text=caption, image=image))
            tag.replace_with("" if image else f"[{caption or 'Picture'}: not in the notebook]")
        text = one_line(node)
        if node.name == "table" and not node.find(["math", "a", "table"]):
            yield table_part(node)
        elif text and re.fullmatch("h[1-6]", node.name):
            inner = node.decode_contents() if node.find(["math", "sub", "sup", "del", "s"]) else ""
            yield ReportPart(kind="heading", text=text, level=int(node.name[1]), html=inner)
        elif text:
            yield ReportPart(kind="prose", text=text, html=str(node))
        yield from pictures


def table_part(table: Tag, *, aligned: bool = False) -> ReportPart:
    """A table as a grid of text. With `aligned`, its cells say which columns are flush left."""
    lines = table.find_all("tr")
    grid: dict[tuple[int, int], list[Run]] = {}
    heads = sum(line.find_parent("thead") is not None for line in lines)
    for row, line in enumerate(lines):
        column = 0
        for cell in line.find_all(["th", "td"]):
            while (row, column) in grid:
                column += 1
            words: list[Run] = [(cell.get_text().strip(), [])] if aligned else runs(cell)
            for down in range(min(_span(cell, "rowspan"), len(lines) - row)):
                for across in range(_span(cell, "colspan")):
                    repeat = not down and (row < heads or not across)
                    grid[row + down, column + across] = words if repeat else []
    columns = range(1 + max((column for _, column in grid), default=0))
    titles: list[list[Run]] = [[] for _ in columns]
    for (row, column), words in sorted(grid.items()):
        if row < heads and words:
            titles[column] += [(" ", []), *words] if titles[column] else words
    body = [[grid.get((row, column), []) for column in columns] for row in range(heads, len(lines))]
    rows = [list(map(plain, row)) for row in body]
    if aligned:
        right = ["left" not in str(cell.get("style")) for cell in lines[0].find_all("th")]
    else:
        right = [looks_numeric([row[column] for row in rows]) for column in columns]
        for column, cell in enumerate(lines[0].find_all("th") if heads == 1 else ()):
            if stated := _ALIGNMENT.search(str(cell.get("style"))):  # as Markdown's |:--| does
                right[column] = stated[1] == "right"
    return ReportPart(
        kind="table",
        text=one_line(table.caption) if table.caption else "",
        items=[plain(title).strip() for title in titles],
        rows=rows,
        styled={
            f"{row},{column}": words
            for row, line in enumerate([titles, *body])
            for column, words in enumerate(line)
            if is_styled(words)
        },
        flush_right=right or [False],
        bold=["bold" in str(line.get("style")) for line in lines[heads:]],
    )


def _convert(texts: list[str], source: str, target: str) -> list[str]:
    """Each text is converted once in a process, since pandoc is slow to start."""
    if new := list({text: None for text in texts if (target, text) not in _CONVERTED}):
        converted = zip(new, _by_pandoc(new, source, target), strict=True)
        _CONVERTED.update({(target, text): result for text, result in converted})
    return [_CONVERTED[target, text] for text in texts]


def _by_pandoc(texts: list[str], source: str, target: str) -> list[str]:
    done = subprocess.run(
        [_pandoc(), "lua", str(TEMPLATES / "convert.lua"), source, target],
        input=json.dumps(texts).encode(),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"pandoc failed: {done.stderr.decode(errors='replace')}")
    converted: list[str] = json.loads(done.stdout)
    return converted


def _pandoc() -> str:
    """The pandoc of pypandoc-binary, whatever other one the machine has."""
    package = find_spec("pypandoc")
    bundled = (
        Path(package.origin).parent.glob("files/pandoc*") if package and package.origin else []
    )
    return next((str(path) for path in bundled if path.stem == "pandoc"), "pandoc")


def _span(cell: Tag, name: str) -> int:
    value = str(cell.get(name, ""))
    return min(max(int(value), 1), 1000) if value.isdecimal() else 1


def _clean(soup: BeautifulSoup) -> None:
    for box in soup.find_all("input", type="checkbox"):
        box.replace_with("[x] " if box.has_attr("checked") else "[ ] ")
    for tag in soup.find_all(_DROPPED):
        tag.extract()
    for comment in soup.find_all(string=lambda text: isinstance(text, PreformattedString)):
        comment.extract()
    for tag in soup.find_all(True):
        tag.name = _AS_KEPT.get(tag.name, tag.name)
        if not _KEPT.fullmatch(tag.name):
            tag.unwrap()
            continue
        link, alignment = str(tag.get("href", "")), _ALIGNMENT.search(str(tag.get("style", "")))
        tag.attrs = {name: tag[name] for name in tag.attrs if _ATTRIBUTES.fullmatch(name)}
        if alignment:
            tag["style"] = alignment[0]
        if tag.name == "a" and link.startswith(("https://", "http://", "mailto:")):
            tag["href"] = link
        elif tag.name == "a":
            tag.unwrap()


def _blocks(parent: Tag) -> Iterator[Tag]:
    """The block elements under `parent`, with loose text gathered into paragraphs."""
    loose = ""
    for node in [*parent.children, None]:
        if node is not None and not (isinstance(node, Tag) and _BLOCKS.fullmatch(node.name)):
            loose += str(node) if isinstance(node, Tag) else escape(str(node))
            continue
        if loose.strip():
            yield from BeautifulSoup(f"<p>{loose}</p>", "html.parser").find_all("p", limit=1)
        loose = ""
        if isinstance(node, Tag):
            yield from _blocks(node) if node.name == "div" else [node]


def _picture(source: str, folder: Path | None, attachments: Mapping[str, Any]) -> Image | None:
    try:
        if source.startswith("attachment:"):
            stored = attachments.get(unquote(source.removeprefix("attachment:")), {})
            data = next(iter(stored.values()), "")
            return read_image(data.encode() if "<" in data else base64.b64decode(data))
        if source.startswith("data:"):
            head, _, data = source.partition(",")
            return read_image((base64.b64decode if "base64" in head else unquote_to_bytes)(data))
        if folder is None or "//" in source.replace("\\", "/"):
            return None
        return read_image((folder / unquote(source)).read_bytes())
    except (OSError, binascii.Error):
        return None
