"""From executed notebooks to one numbered report."""

import base64
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from string import ascii_uppercase
from typing import Any
from urllib.parse import quote, unquote

from bs4 import BeautifulSoup

from workbench.report import markup
from workbench.report.parts import Report, ReportPart, TitlePage, drawn_image, read_image
from workbench.views.blocks import APPENDIX_ROWS, METADATA_KEY, Block

_ANSI = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")
_BARE_OBJECT = re.compile(r"\[?<[\w.]+[ :].*>\]?|Text\(.*\)", re.S)
_PRINTED_LINES = 200
_MARKDOWN = ("text/markdown", "text/latex")


@dataclass
class Chapter:
    """An executed notebook, and the folder that its pictures are relative to."""

    name: str
    notebook: Mapping[str, Any]
    folder: Path | None = None
    ahead: dict[int, list[ReportPart]] = field(default_factory=dict)  # by the number of their cell

    def read_ahead(self) -> None:
        """Read the views' outputs, the slow part, while the report waits for other chapters."""
        for number, cell in enumerate(self.notebook["cells"]):
            outputs = cell.get("outputs", [])
            if all(METADATA_KEY in output.get("metadata", {}) for output in outputs):
                self.ahead[number] = _shown(outputs, {}, self.folder)


def convert_prose_ahead(chapters: Sequence[Chapter]) -> None:
    """Likewise their Markdown, before they are executed. `markup` keeps what it has converted."""
    markup.html_to_typst([part.html for part in chain(*read_parts(chapters)) if part.html])


def read_parts(chapters: Sequence[Chapter], *, show_code: bool = False) -> list[list[ReportPart]]:
    """What each notebook shows: no warnings, and code only on request."""
    texts = list({text: None for chapter in chapters for text in _markdown(chapter.notebook)})
    html = dict(zip(texts, markup.markdown_to_html(texts), strict=True))
    return [list(_notebook_parts(chapter, html, show_code)) for chapter in chapters]


def block_parts(block: Block) -> list[ReportPart]:
    """The parts of a view's result, with no notebook in between."""
    return [part for data, about in block.outputs() for part in _own_parts(data, about)]


def study_report(
    cover: TitlePage, summary: Sequence[Chapter], body: Sequence[Chapter], back: Sequence[Chapter]
) -> Report:
    """One paper: the summary, a numbered section for each notebook, then lettered appendices."""
    chapters = [*summary, *body, *back]
    sections = iter(map(_titled, chapters, map(without_empty_sections, read_parts(chapters))))
    front, middle, end = ([next(sections) for _ in group] for group in (summary, body, back))
    return numbered(cover, [*chain(*front)], _lacking_first(middle), [*chain(*end)])


def _lacking_first(sections: list[list[ReportPart]]) -> list[ReportPart]:
    """A section with nothing to show gives up its heading for one line under the contents."""
    kept, lines = [], []
    for parts in sections:
        if [part.kind for part in parts] == ["heading", "skipped"]:
            lines.append(f"{parts[0].text}. {parts[1].text}")
        else:
            kept += parts
    if not lines:
        return kept
    said = ReportPart(kind="text", lead="Left out.", text="These sections have no input.")
    return [said, ReportPart(kind="bullets", items=lines), *kept]


def review_report(cover: TitlePage, chapter: Chapter) -> Report:
    """One notebook as a paper, whose first section is the summary on page one."""
    parts = without_empty_sections(read_parts([chapter])[0])
    second = [at for at, part in enumerate(parts) if part.level == 1][1]
    return numbered(cover, parts[:second], parts[second:], [])


def notebook_report(chapter: Chapter, cover: TitlePage, *, show_code: bool = False) -> Report:
    """Any notebook as a paper. A lone opening `#` heading is the title, unless one is given."""
    (parts,) = read_parts([chapter], show_code=show_code)
    tops = [part for part in parts if part.level == 1]
    if not cover.title and len(tops) == 1 and tops[0] is parts[0] and not tops[0].html:
        cover.title = parts.pop(0).text
    cover.title = cover.title or chapter.name
    headings = [part for part in parts if part.kind == "heading"]
    highest = min((part.level for part in headings), default=1)
    for part in headings:
        part.level -= highest - 1
    return numbered(cover, [], parts, [])


def numbered(
    cover: TitlePage, summary: list[ReportPart], body: list[ReportPart], back: list[ReportPart]
) -> Report:
    """Move long tables to an appendix, leave a pointer to them, and number everything."""
    moved: list[ReportPart] = []
    pointers: list[tuple[ReportPart, list[ReportPart]]] = []
    summary, body = (_without_moved(parts, moved, pointers) for parts in (summary, body))
    if moved:
        kinds = " and ".join(sorted({f"{part.kind}s" for part in moved}, reverse=True))
        back = [*back, ReportPart(kind="heading", text=f"Detailed {kinds}", level=1), *moved]
    _number([part for part in summary if part.kind != "heading"] + body, lettered=False)
    _number(back, lettered=True)
    for position, part in enumerate([*summary, *body, *back]):
        part.anchor = f"part-{position}"
    for pointer, targets in pointers:
        pointer.anchor, pointer.kind = targets[0].anchor, "pointer"
        pointer.text = _pointer_text(targets)
    return Report(cover, summary, body + back)


def _titled(chapter: Chapter, parts: list[ReportPart]) -> list[ReportPart]:
    if parts and parts[0].level != 1:
        title = re.sub(r"^\d+[_ -]*", "", chapter.name).replace("_", " ") or chapter.name
        return [ReportPart(kind="heading", text=title[0].upper() + title[1:], level=1), *parts]
    return parts


def _without_moved(
    parts: list[ReportPart],
    moved: list[ReportPart],
    pointers: list[tuple[ReportPart, list[ReportPart]]],
) -> list[ReportPart]:
    kept: list[ReportPart] = []
    for part in parts:
        if not part.appendix:
            kept.append(part)
            continue
        moved.append(part)
        if not (pointers and kept and kept[-1] is pointers[-1][0]):
            kept.append(ReportPart(kind="text"))
            pointers.append((kept[-1], []))
        pointers[-1][1].append(part)
    return kept


def _pointer_text(targets: list[ReportPart]) -> str:
    if len(targets) == 1:
        opening = re.split(r"(?<=[a-z)]{2})\. |(?<=.{30})[,;:] ", targets[0].text)[0].rstrip(".")
        return f"{opening}: see {targets[0].number} in the appendix."
    spans = []
    for kind in ("table", "figure"):
        numbers = [part.number.split()[-1] for part in targets if part.kind == kind]
        if len(numbers) > 1:
            link = "and" if len(numbers) == 2 else "to"
            spans.append(f"{kind.title()}s {numbers[0]} {link} {numbers[-1]}")
        elif numbers:
            spans.append(f"{kind.title()} {numbers[0]}")
    return f"The detail is in the appendix: {', and '.join(spans)}."


def _number(parts: Iterable[ReportPart], *, lettered: bool) -> None:
    section = subsection = 0
    counts: Counter[str] = Counter()
    prefix = ""
    for part in parts:
        if part.kind == "heading" and part.level == 1:
            section, subsection = section + 1, 0
            part.number = ascii_uppercase[(section - 1) % 26] if lettered else str(section)
            prefix = part.number
            if lettered:
                part.appendix = True
                counts.clear()
        elif part.kind == "heading" and part.level == 2 and section:
            subsection += 1
            part.number = f"{prefix}.{subsection}"
        elif part.kind in ("figure", "table"):
            counts[part.kind] += 1
            place = f"{prefix}." if lettered else ""
            part.number = f"{part.kind.title()}\u00a0{place}{counts[part.kind]}"


def _markdown(notebook: Mapping[str, Any]) -> Iterator[str]:
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            yield cell["source"]
        for output in cell.get("outputs", []):
            yield from (text for mime, text in output.get("data", {}).items() if mime in _MARKDOWN)


def _notebook_parts(
    chapter: Chapter, html: Mapping[str, str], show_code: bool
) -> Iterator[ReportPart]:
    for number, cell in enumerate(chapter.notebook["cells"]):
        tags = {tag.replace("_", "-") for tag in cell["metadata"].get("tags", [])}
        if "remove-cell" in tags:
            continue
        if cell["cell_type"] == "markdown":
            attachments = cell.get("attachments", {})
            yield from markup.html_parts(html[cell["source"]], chapter.folder, attachments)
        elif cell["cell_type"] == "code":
            if show_code and cell["source"].strip():
                yield ReportPart(kind="code", text=cell["source"])
            if "remove-output" not in tags:
                yield from chapter.ahead.pop(number, []) or _shown(
                    cell["outputs"], html, chapter.folder
                )


def _shown(
    outputs: Iterable[Mapping[str, Any]], html: Mapping[str, str], folder: Path | None
) -> list[ReportPart]:
    return [part for output in _joined(outputs) for part in _output_parts(output, html, folder)]


def _joined(outputs: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The outputs without the error stream, and with printed text in one piece."""
    joined: list[dict[str, Any]] = []
    for output in outputs:
        if output.get("name") == "stdout" and joined and joined[-1].get("name") == "stdout":
            joined[-1]["text"] += output["text"]
        elif output.get("name") != "stderr":
            joined.append(dict(output))
    return joined


def _output_parts(
    output: Mapping[str, Any], html: Mapping[str, str], folder: Path | None
) -> list[ReportPart]:
    if output["output_type"] == "stream":
        return _printed(output["text"])
    if output["output_type"] == "error":
        return _printed(f"{output['ename']}: {output['evalue']}")
    data = output["data"]
    if METADATA_KEY in output.get("metadata", {}):
        return _own_parts(data, output["metadata"][METADATA_KEY])
    for mime in ("image/svg+xml", "image/png", "image/jpeg", "image/gif"):
        if mime in data:
            content = data[mime].encode() if "svg" in mime else base64.b64decode(data[mime])
            if image := read_image(content):
                return [ReportPart(kind="figure", image=image)]
    for mime in ("text/html", *_MARKDOWN):
        if mime in data:
            source = data[mime] if mime == "text/html" else html[data[mime]]
            if parts := list(markup.html_parts(source, folder, {})):
                return [_cut(part) for part in parts]
    plain = data.get("text/plain", "")
    is_widget = "application/vnd.jupyter.widget-view+json" in data
    return [] if is_widget or _BARE_OBJECT.fullmatch(plain) else _printed(plain)


def _cut(part: ReportPart) -> ReportPart:
    if len(part.rows) > APPENDIX_ROWS:
        part.note = f"The first {APPENDIX_ROWS} of {len(part.rows):,} rows."
        part.rows, part.bold = part.rows[:APPENDIX_ROWS], part.bold[:APPENDIX_ROWS]
    return part


def _printed(text: str) -> list[ReportPart]:
    # A progress bar rewrites its line; only the last state counts.
    lines = [line.rstrip("\r").rpartition("\r")[2] for line in _ANSI.sub("", text).split("\n")]
    if len(lines) > _PRINTED_LINES:
        lines = [*lines[:_PRINTED_LINES], f"… and {len(lines) - _PRINTED_LINES:,} more lines"]
    shown = _CONTROL.sub("", "\n".join(lines)).strip("\n")
    return [ReportPart(kind="code", text=shown)] if shown.strip() else []


def _own_parts(data: Mapping[str, str], about: Mapping[str, Any]) -> list[ReportPart]:
    """The output of one of `views.blocks`, whose metadata says what it is."""
    kind, plain = about["kind"], data.get("text/plain", "")
    if kind == "figure":
        image = drawn_image(data["image/svg+xml"].encode())
        return [
            ReportPart(
                kind="figure", text=about["caption"], image=image, appendix=about["appendix"]
            )
        ]
    if kind == "table":
        part = markup.table_part(BeautifulSoup(data["text/html"], "html.parser"), aligned=True)
        part.appendix, part.note = about["appendix"], about["note"]
        return [part]
    if kind == "text":
        return [
            ReportPart(
                kind="text", text=plain.removeprefix(about["lead"]).strip(), lead=about["lead"]
            )
        ]
    if kind == "bullets":
        return [ReportPart(kind="bullets", items=list(about["items"]))] if about["items"] else []
    if kind == "links":
        # Quoted again, whatever a notebook's metadata holds is a relative path and no address.
        rows = [[text, "./" + quote(unquote(path))] for text, path in about["links"]]
        return [ReportPart(kind="links", rows=rows)]
    if kind == "key_figures":
        return [ReportPart(kind="key_figures", rows=[list(pair) for pair in about["figures"]])]
    if kind in ("heading", "skipped"):
        return [
            ReportPart(
                kind=kind, text=plain, level=about.get("level", 0), cause=about.get("cause", "")
            )
        ]
    return []


def without_empty_sections(parts: list[ReportPart], level: int = 1) -> list[ReportPart]:
    """One notebook's parts. A subsection with nothing to show loses its heading, and the reasons
    of all such become one paragraph at the end of their section."""
    sections: list[list[ReportPart]] = [[]]
    for part in parts:
        if part.kind == "heading" and part.level == level:
            sections.append([])
        sections[-1].append(part)
    kept, lacking = _reasons_joined(sections[0]), []
    for heading, *content in sections[1:]:
        reasons = [part for part in content if part.kind == "skipped"]
        if not reasons or any(part.kind not in ("heading", "prose", "skipped") for part in content):
            kept += [heading, *without_empty_sections(content, level + 1)]
        elif level == 1:
            kept += [heading, *_reasons_joined(reasons)]
        else:
            lacking += reasons
    said: set[str] = set()
    return _once(kept, said) + _reasons_joined(_once(lacking, said))


def _once(parts: list[ReportPart], said: set[str]) -> list[ReportPart]:
    """Without the reasons whose cause is in `said`, which gains the causes of the others."""
    kept = []
    for part in parts:
        if part.level == 1:
            said.clear()
        if not (part.cause and part.cause in said):
            kept.append(part)
            said.add(part.cause)
    return kept


def _reasons_joined(parts: list[ReportPart]) -> list[ReportPart]:
    """Of several lines with one cause, the first is enough."""
    kept: list[ReportPart] = []
    causes: set[str] = set()
    for part in parts:
        cause = part.cause or part.text
        if not (part.kind == "skipped" and kept and kept[-1].kind == "skipped"):
            kept.append(part)
            causes.clear()
        elif cause not in causes:
            kept[-1] = replace(kept[-1], text=f"{kept[-1].text} {part.text}")
        causes.add(cause)
    return kept
