"""Keeping each comment of a YAML file above the line that it describes.

A YAML library ties a comment to the value that precedes it. So a key added to a block would land
beneath the next block's heading, and a replaced list would take that heading with it.
"""

from difflib import SequenceMatcher


def restore_comments(before: str, after: str) -> str:
    """`after`, with each comment line and blank line above the line that it was above `before`."""
    (old, above), (new, _) = _split(before), _split(after)
    lines: list[str] = []
    for _, i, j, k, m in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        if i == len(old):  # added at the end: a new block goes beneath the closing comments
            opens = next((n for n in range(k, m) if not new[n].startswith(" ")), m)
            lines += [*new[k:opens], *above[i]]
            above[i] = []
            for line in new[opens:m]:
                lines += [line] if line.startswith(" ") or not lines[-1] else ["", line]
            continue
        for offset in range(max(j - i, m - k)):
            lines += above[i + offset] if i + offset < j else []
            lines += new[k + offset : min(k + offset + 1, m)]
    return "\n".join([*lines, *above[-1]]) + "\n"


def _split(text: str) -> tuple[list[str], list[list[str]]]:
    """The lines that hold something, and the comments above each of them and at the end."""
    lines: list[str] = []
    above: list[list[str]] = [[]]
    for line in text.removesuffix("\n").split("\n"):
        if line.strip() and not line.lstrip().startswith("#"):
            lines.append(line)
            above.append([])
        else:
            above[-1].append(line)
    return lines, above
