"""A section with no result shrinks to its heading and the reasons, without its method."""

import re

from workbench.publish.parts import Part


def without_empty_sections(parts: list[Part], level: int = 1) -> list[Part]:
    """One notebook's parts. Reasons that follow each other become one paragraph."""
    sections: list[list[Part]] = [[]]
    for part in parts:
        if part.kind == "heading" and part.level == level:
            sections.append([])
        sections[-1].append(part)
    kept = _reasons_joined(sections[0])
    for heading, *content in sections[1:]:
        reasons = [part for part in content if part.kind == "skipped"]
        if reasons and all(part.kind in ("heading", "prose", "skipped") for part in content):
            content = reasons
        kept += [heading, *without_empty_sections(content, level + 1)]
    return kept


def _reasons_joined(parts: list[Part]) -> list[Part]:
    """Of several lines with one cause, the first is enough."""
    kept: list[Part] = []
    for part in parts:
        if not (part.kind == "skipped" and kept and kept[-1].kind == "skipped"):
            kept.append(part)
        elif _cause(part.text) not in kept[-1].text.casefold():
            kept[-1] = Part("skipped", f"{kept[-1].text} {part.text}")
    return kept


def _cause(reason: str) -> str:
    """X, in "X, so Y" and in "Y: X"."""
    return re.split(r": |, since ", reason.partition(", so ")[0])[-1].rstrip(".").casefold()
